"""The tables of marks and of levelled differences, checked and brought to one form."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Array, Indices
from ..._wording import listed
from ...geodesy.surface import Sites
from ...solvers.sampling import linked_groups

#: The default sigma of a section, in metres, is this times the square root of its length in km.
_SIGMA_OF_A_KILOMETRE = 1e-3
# Shorter sections count as this long, in metres, since even one instrument set-up has an error.
_SHORTEST_SECTION = 10.0
#: In years. Runs of one section that are closer in time are its forward and back runs.
ONE_VISIT = 0.01
#: In years. Levelling that repeats no section and takes less than this is one epoch.
CAMPAIGN = 1.0
_DATUM = ["height", "sigma_height", "date", "velocity", "sigma_velocity"]


def decimal_years(dates: Any) -> Array:
    """Convert decimal years, datetimes or ISO 8601 text to decimal years; NaN where missing.

    >>> decimal_years([1990.25, "2021-07-02T12:00", None]).tolist()
    [1990.25, 2021.5, nan]
    """
    dates = pd.Series(dates).reset_index(drop=True)
    years = np.full(len(dates), np.nan)
    if dates.dtype.kind != "M":
        years[:] = pd.to_numeric(dates, errors="coerce").astype(float)
    others = np.isnan(years) & dates.notna().to_numpy()
    if others.any():
        times = pd.to_datetime(dates[others], format="ISO8601", errors="coerce", utc=True).dt
        days = times.day_of_year - 1 + (times.hour + times.minute / 60) / 24
        years[others] = times.year + days / (365 + times.is_leap_year)
    wrong = dates.notna().to_numpy() & ~(np.abs(years - 2000) < 1000)
    if wrong.any():
        raise ValueError(
            f"{dates[wrong].iloc[0]} is not a date. Give a decimal year such as 1987.5, a "
            "datetime, or text such as 1987-07-01."
        )
    return years


def one_year(date: Any) -> float:
    """One date as a decimal year."""
    years = decimal_years([date] if np.ndim(date) == 0 else [np.nan])
    if np.isnan(years[0]):
        raise ValueError(f"{date!r} is not one date. Give a year such as 1987.5, or 1987-07-01.")
    return float(years[0])


def _table(source: Any, what: str, required: list[str], optional: list[str]) -> pd.DataFrame:
    """The named columns, with numbers as floats and dates as years."""
    if not isinstance(source, pd.DataFrame | Mapping):
        raise ValueError(f"The {what} must be a table with the columns {', '.join(required)}.")
    table = pd.DataFrame(source)
    table = table.reset_index() if table.index.name in set(required) - set(table) else table
    if lacking := [name for name in required if name not in table]:
        raise ValueError(
            f"The {what} have no column {' or '.join(lacking)}, only {listed(table)}. Rename "
            f"them to {', '.join(required)}."
        )
    if table.empty:
        raise ValueError(f"There are no {what}. Give a table with some rows.")
    table = table.reindex(columns=required + optional)
    for name, column in table.items():
        if name == "date":
            table[name] = decimal_years(column)
        elif name not in ("mark", "from", "to"):
            table[name] = pd.to_numeric(column, errors="coerce").astype(float)
        bad = table[name].isna() & (column.notna() | (name in required))
        bad |= table[name].isin([np.inf, -np.inf])
        if str(name).startswith(("sigma", "length")):
            bad |= table[name] <= 0 if what == "observations" else table[name] < 0
        if bad.any():
            raise ValueError(
                f"The {what} have a {name} of {column[bad].iloc[0]} (rows "
                f"{listed(table.index[bad])}). Correct it, or drop those rows."
            )
    return table


def read_marks(source: Any, geographic: bool, fixed: Mapping[Any, float] | None) -> pd.DataFrame:
    """Check the marks: names, coordinates, and any known heights and velocities.

    A missing sigma becomes zero, which means that the height or velocity is exact.
    """
    axes, degrees = ["easting", "northing"], ["longitude", "latitude"]
    if set(degrees) <= set(getattr(source, "keys", list)()):
        if not geographic and not set(axes) <= set(source.keys()):
            raise ValueError("The marks have a longitude and a latitude. Give crs='EPSG:4326'.")
        axes = degrees if geographic else axes
    marks = _table(source, "marks", ["mark", *axes], _DATUM)
    if geographic:
        marks = marks.rename(columns=dict(zip(axes, degrees, strict=True)))
    marks = marks.drop_duplicates(ignore_index=True)
    if (twice := marks["mark"].duplicated()).any():
        raise ValueError(
            f"These marks are listed twice and differ: {listed(marks['mark'][twice])}. "
            "Keep one row for each."
        )
    if fixed is not None and not isinstance(fixed, Mapping):
        raise ValueError("fixed maps the name of a mark to its height, as in fixed={'A': 12.345}.")
    for name, height in (fixed or {}).items():
        row = marks["mark"] == name
        if not (row.any() and isinstance(height, Real) and np.isfinite(float(height))):
            raise ValueError(
                f"Cannot fix {name} at {height}. Give a name from the marks and a height in m."
            )
        marks.loc[row, _DATUM] = height, 0.0, np.nan, 0.0, 0.0
    return marks.fillna({"sigma_height": 0.0, "sigma_velocity": 0.0})


def read_observations(source: Any) -> pd.DataFrame:
    required = ["from", "to", "date", "height_difference"]
    observations = _table(source, "observations", required, ["sigma", "length"])
    if (looped := observations["from"].to_numpy() == observations["to"].to_numpy()).any():
        raise ValueError(
            f"Sections lead from a mark to itself: {listed(observations['from'][looped])}. "
            "Correct the names, or drop those rows."
        )
    return observations


class Sections(NamedTuple):
    """The observations as arrays, with their marks by number. Lengths and heights are in metres."""

    marks: Sites
    #: For each mark, the number of the connected network that it is in.
    part: Indices
    start: Indices
    end: Indices
    date: Array
    difference: Array
    sigma: Array
    length: Array

    @property
    def levelled(self) -> Array:
        """Whether each mark is in any section."""
        return np.bincount(self.part)[self.part] > 1


def locate_sections(marks: pd.DataFrame, sites: Sites, observations: pd.DataFrame) -> Sections:
    names, ends = pd.Index(marks["mark"]), observations[["from", "to"]].to_numpy().T
    start, end = index = names.get_indexer(ends.ravel()).reshape(2, -1)
    if np.any(index < 0):
        raise ValueError(
            f"The observations name marks that have no position: {listed(ends[index < 0])}. "
            "Add them to the marks, or correct their spelling."
        )
    distance = np.linalg.norm(sites.position[end] - sites.position[start], axis=1)
    length = np.where(observations["length"].isna(), distance, observations["length"])
    length = np.maximum(length, _SHORTEST_SECTION)
    sigma = _SIGMA_OF_A_KILOMETRE * np.sqrt(length / 1e3)
    sigma = np.where(observations["sigma"].isna(), sigma, observations["sigma"])
    part = linked_groups(np.array([start, end]), len(marks))
    date, difference = observations[["date", "height_difference"]].to_numpy().T
    return Sections(sites, part, start, end, date, difference, sigma, length)
