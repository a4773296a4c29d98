"""The record of down-weighted observations, and its use in a later fit."""

from collections.abc import Mapping, Sequence
from numbers import Real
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


def _components(data: Data) -> Array:
    """Each row's component, or the kind of an observation that is not one."""
    names = [
        one.functional.channels if one.functional.weights is None else one.groups
        for one in data.sets
    ]
    return np.concatenate(
        [np.array(own)[one.group_index].ravel() for own, one in zip(names, data.sets, strict=True)]
    )


def outlier_table(data: Data) -> pd.DataFrame:
    """See ``outliers_`` of :class:`geogrid.Kriging`."""
    rows = np.flatnonzero(data.inflation > 1)
    station = data.station[rows]
    columns = {"station": np.hstack([one.rows for one in data.sets])[station]}  # type: ignore[misc]
    columns |= {"component": _components(data)[rows], **_places(data, rows)}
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
    """Inflate the noise of the rows that have a record's place, component and value."""
    if not records:
        return data
    for record in records:
        _check(record, data.surface.dims)
    factors, components = np.ones(data.values.size), _components(data)
    suspects = np.flatnonzero(np.isin(data.values, [record["value"] for record in records]))
    by_value = pd.Series(suspects).groupby(data.values[suspects]).indices
    for record in (record for record in records if record["value"] in by_value):
        rows = suspects[by_value[record["value"]]]
        east, north = (axis - record[name] for name, axis in _places(data, rows).items())
        east = wrap_longitude(east, 0) if data.surface.geographic else east
        is_same = components[rows] == record.get("component", components[rows])
        factors[rows[is_same & (np.hypot(east, north) < 1e-6)]] = record["factor"]
    return data.inflated(factors)


def _check(record: Mapping[str, Any], dims: Sequence[str]) -> None:
    needed = [*dims[::-1], "value", "factor"]
    if not all(isinstance(record.get(name), Real) for name in needed) or not record["factor"] >= 1:
        raise ValueError(
            f"Each record of robust= needs numbers for {', '.join(needed)}, with a factor of 1 or "
            f"more, as in outliers_. One is {dict(record)}."
        )


def warn_of_unmatched(records: Records, table: pd.DataFrame) -> None:
    """Warn of given outliers that are not in the data. It is no error, as a fold may lack them."""
    found = set(zip(table["value"], table["factor"], strict=True))
    lost = [r for r in records if r["factor"] > 1 and (r["value"], r["factor"]) not in found]
    if lost:
        warn(
            f"{len(lost)} record(s) of robust= match no observed value and were not used, such as "
            f"{dict(lost[0])}. Its place, component and value must be those of the data."
        )
