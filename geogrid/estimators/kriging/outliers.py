"""The record of down-weighted observations, and its use in a later fit."""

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
    """See ``outliers_`` of :class:`geogrid.Kriging`."""
    rows = np.flatnonzero(data.inflation > 1)
    names = [
        one.functional.channels if one.functional.weights is None else one.groups
        for one in data.sets
    ]
    kinds = np.concatenate(
        [np.array(own)[one.group_index].ravel() for own, one in zip(names, data.sets, strict=True)]
    )
    station = data.station[rows]
    columns = {"station": np.hstack([one.rows for one in data.sets])[station]}  # type: ignore[misc]
    columns |= {"component": kinds[rows], **_places(data, rows)}
    columns |= {"value": data.values[rows], "factor": data.inflation[rows]}
    if data.sets[0].functional.owner is not None:
        columns["set"] = np.hstack([np.full(len(one), one.owner) for one in data.sets])[station]
    order = [name for name in ("set", "station") if name in columns]
    return pd.DataFrame(columns).sort_values(order, kind="stable", ignore_index=True)


def warn_of_gross_outliers(table: pd.DataFrame) -> None:
    """Warn of values whose variance was raised a thousandfold: they are as good as dropped."""
    if (gross := table[table["factor"] > 1e3]).empty:
        return
    easting, northing, value = gross.loc[gross["factor"].idxmax()].iloc[2:5]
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
