"""The record of down-weighted observations, which finds them again in any subset of the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ..._wording import warn
from ...geodesy.surface import wrap_longitude
from ...model.data import Data

Records = Sequence[Mapping[str, Any]]


def _places(data: Data, rows: Array) -> dict[str, Array]:
    surface = data.surface
    easting, northing = surface.coordinates(data.position[data.station[rows]])
    return {surface.dims[1]: easting, surface.dims[0]: northing}


def outlier_table(data: Data) -> pd.DataFrame:
    rows = np.flatnonzero(data.inflation > 1)
    names = [
        one.functional.channels if one.functional.weights is None else one.groups
        for one in data.sets
    ]
    kinds = np.concatenate(
        [np.array(own)[one.group_index].ravel() for own, one in zip(names, data.sets, strict=True)]
    )
    columns = {"station": data.station[rows], "component": kinds[rows]} | _places(data, rows)
    table = pd.DataFrame(columns | {"value": data.values[rows], "factor": data.inflation[rows]})
    return table.sort_values("station", kind="stable", ignore_index=True)


def warn_of_gross_outliers(table: pd.DataFrame) -> None:
    """A row whose variance is a thousandfold is as good as dropped, and may have been real."""
    if (gross := table[table["factor"] > 1e3]).empty:
        return
    _, _, easting, northing, value, _ = gross.loc[gross["factor"].idxmax()]
    warn(
        f"{len(gross)} observed value(s) contradict all others so far that they were given almost "
        f"no weight; the worst is {value:g} at ({easting:g}, {northing:g}). They are listed in "
        "outliers_. If they are real, fit with robust=False."
    )


def with_outliers(data: Data, records: Records) -> Data:
    """Inflate the noise of the rows that have the place and the value of a record."""
    if not records:
        return data
    factors = np.ones(data.values.size)
    suspects = np.flatnonzero(np.isin(data.values, [record["value"] for record in records]))
    by_value = pd.Series(suspects).groupby(data.values[suspects]).indices
    for record in (record for record in records if record["value"] in by_value):
        rows = suspects[by_value[record["value"]]]
        offsets = [
            wrap_longitude(axis - record[name], 0) for name, axis in _places(data, rows).items()
        ]
        factors[rows[np.hypot(*offsets) < 1e-6]] = record["factor"]
    return data.inflated(factors)
