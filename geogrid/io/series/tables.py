"""Series in tables with named columns, long or wide."""

import io
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._wording import listed
from ...geodesy.units import METRES
from ..columns.common import LATITUDES, LONGITUDES, STATION
from ..columns.labels import words_of
from ..columns.units import split_unit
from .days import to_days

AXES = ["east", "north", "up"]
VARIABLES = [*AXES, *(f"sigma_{axis}" for axis in AXES)]
_NAMES = {
    "station": "|".join(STATION.aliases),
    "time": "date|time|epoch|datetime|timestamp|t|day|mjd|yyyymmdd|yymmmdd|yyyy yyyy|decyr"
    "|(dec(imal)? ?)?(year|yr)",
    "longitude": "|".join(LONGITUDES),
    "latitude": "|".join(LATITUDES),
    "east": "d?(e|east|ew)|easting|ue",
    "north": "d?(n|north|ns)|northing|un",
    "up": "d?(u|up|ud|h)|vertical|height|uu",
    "magnitude": "magnitude|mag",
}
_SIGMA = r"sigma|sig|std(?: ?dev(?:iation)?)?|sd|err(?:or)?|uncertainty|s"
_DATED = re.compile(r"[A-Za-z]?_?((?:19|20)\d\d(?:-?\d\d-?\d\d|\.\d+))")
#: A label with one of these words must not be taken for a scalar.
_HORIZONTAL = re.compile(r"(?i)(?:^|_|\b)(?:east|north|[enxy])(?:_|\(|$)")
_MISSING = ["", "NA", "N/A", "NaN", "nan", "NULL"]
#: The top of a file, in bytes, in which its header must lie.
HEAD = 16_384


class NotASeriesError(ValueError):
    """A file holds something else. In a folder it is passed over, which a faulty series is not."""


@dataclass
class Positions:
    """What one file holds."""

    #: ``time``, some of `VARIABLES` in mm, and perhaps ``station``, ``longitude`` and ``latitude``.
    columns: dict[str, np.ndarray]
    layout: str  # the format, the order of its axes and its unit
    frame: str | None = None
    name: str | None = None  # of the station, if no column has it
    warnings: list[str] = field(default_factory=list)


@lru_cache(maxsize=256)
def meaning(label: str) -> str | None:
    """The name in `_NAMES` or `VARIABLES` that a label stands for.

    >>> meaning("sigma-NS(cm)"), meaning("Decimal-Year"), meaning("Quality")
    ('sigma_north', 'time', None)
    """
    words = re.sub(r"[\W_]+", " ", split_unit(label)[0].lower()).strip()
    words = re.sub(r" (disp|displacement|pos|position)\b", "", words)
    for name, pattern in _NAMES.items():
        if re.fullmatch(pattern, words):
            return name
    for axis in AXES:
        if re.fullmatch(rf"({_SIGMA}) ?({_NAMES[axis]})|({_NAMES[axis]}) ?({_SIGMA})", words):
            return f"sigma_{axis}"
    return "sigma_up" if re.fullmatch(_SIGMA, words) else None


def named_columns(table: pd.DataFrame) -> dict[str, Any]:
    """The first label of the table that has each meaning."""
    return {name: label for label in table.columns[::-1] if (name := meaning(str(label)))}


def parse_table(content: bytes) -> pd.DataFrame:
    """The rows below the first line that names a column of times, or has dates for labels."""
    lines = content[: content.find(b"\n", HEAD) + 1 or None].splitlines(keepends=True)
    for number, raw in enumerate(lines[:-1]):
        line = raw.decode("utf-8-sig", "replace").lstrip("#%* ").rstrip("\r\n")
        separator = next((mark for mark in "\t;," if mark in line), None)
        labels = [x.strip(' "') for x in line.split(separator)] if separator else words_of(line)
        meanings = [meaning(label) for label in labels]
        is_dated = any(meanings) and sum(map(bool, map(_DATED.fullmatch, labels))) > 2
        if len(labels) < 2 or not ("time" in meanings or is_dated):
            continue
        # A title may have the word "time" too, but no date stands under it.
        below = next(filter(bytes.strip, lines[number + 1 :]), b"").decode("latin-1")
        cells = dict(zip(meanings, below.split(separator), strict=False))
        if below[:1] not in "#%" and (is_dated or re.match(r'[ "]*\d', cells.get("time", ""))):
            break
    else:
        raise NotASeriesError(
            "this is not a time series in a known format. "
            "A table needs a header that names its columns, such as date, east, north, up."
        )
    table = pd.read_csv(
        io.BytesIO(content[sum(map(len, lines[: number + 1])) :]),
        sep=separator or r"\s+",
        header=None,
        skipinitialspace=True,
        encoding_errors="replace",
        low_memory=False,
        dtype={index: str for index, name in enumerate(meanings) if name == "station"},
        keep_default_na=False,  # a station may be called NA
        na_values={i: _MISSING for i, name in enumerate([*meanings, None]) if name != "station"},
    )
    if table.shape[1] < len(labels) or table.iloc[:, len(labels) :].notna().any(axis=None):
        raise NotASeriesError(
            f"the header has {len(labels)} labels for {table.shape[1]} columns. Give each a label."
        )
    if len(set(filter(None, labels))) < len(list(filter(None, labels))):
        raise ValueError("two columns have the same label. Rename one.")
    table.columns = pd.Index([*labels, *[""] * (table.shape[1] - len(labels))])
    return table.drop(columns="", errors="ignore")


def read_named(table: pd.DataFrame, units: str | None) -> Positions:
    """A table with a row for each epoch, for each station, or for each of both."""
    found = named_columns(table)
    others = [label for label in table if not meaning(label)]
    dated = [label for label in others if _DATED.fullmatch(label)]
    if len(dated) > 2:
        return _row_per_station(table, found, dated, units)
    if "time" not in found:
        raise NotASeriesError("no column is named date or time. Rename the one that is.")
    if not found.keys() & set(AXES):
        others = [label for label in others if table[label].dtype.kind in "if"]
        if len(others) > 1 and "station" not in found:
            return _row_per_epoch(table, found["time"], others, units)
        if len(others) != 1 or _HORIZONTAL.search(others[0]):
            raise NotASeriesError("no column is named east, north or up. Rename those that are.")
        found["up"] = others.pop()
    columns = {"time": to_days(table[found["time"]])}
    columns |= {
        n: table[found[n]].to_numpy() for n in ("station", "longitude", "latitude") if n in found
    }
    read = [name for name in VARIABLES if name in found and name.removeprefix("sigma_") in found]
    stated: dict[str, str] = {}
    for name in read:
        # A sigma that states no unit has that of its component.
        stated[name] = _unit(found[name], stated.get(name.removeprefix("sigma_"), units))
        columns[name] = _millimetres(table[found[name]], stated[name])
    axes = sorted(set(read) & set(AXES), key=lambda name: table.columns.get_loc(found[name]))
    layout = "a table of " + ", ".join(axes)
    layout += f", in {listed(stated.values())}"
    positions = Positions(columns, layout + (f"; not read: {listed(others)}" if others else ""))
    if re.search("compaction|subsidence|settlement", found.get("up", ""), re.IGNORECASE):
        positions.warnings.append(
            f"{found['up']} is read as up, with its sign unchanged. Negate it if positive is down"
        )
    return positions


def _row_per_epoch(
    table: pd.DataFrame, time: str, labels: list[str], units: str | None
) -> Positions:
    """Columns such as ``P401`` for a scalar, or ``P401_east`` and ``P401_sigma_east``."""
    stations: dict[str, dict[str, np.ndarray]] = {}
    for label in labels:
        station, name = split_unit(label)[0], "up"
        for gap in re.finditer(r"[\W_]", station):
            if (suffix := meaning(station[gap.end() :])) in VARIABLES:
                station, name = station[: gap.start()], str(suffix)
                break
        if _HORIZONTAL.search(station):
            raise ValueError(f"{label} is unclear. Name it east or north, or as in P401_east.")
        if name in stations.setdefault(station, {}):
            raise ValueError(f"two columns give {name} of {station}. Remove one.")
        stations[station][name] = _millimetres(table[label], _unit(label, units))
    days, missing = to_days(table[time]), np.full(len(table), np.nan)
    columns = {
        "time": np.tile(days, len(stations)),
        "station": np.repeat(list(stations), len(days)),
    }
    for name in set().union(*stations.values()):
        columns[name] = np.concatenate([own.get(name, missing) for own in stations.values()])
    unit = listed(_unit(label, units) for label in labels)
    positions = Positions(columns, f"a table with columns for each station, in {unit}")
    if unread := [label for label in table if label not in labels and meaning(label) != "time"]:
        positions.warnings.append(f"did not read {listed(unread)}: not a station's numbers")
    return positions


def _row_per_station(
    table: pd.DataFrame, found: dict[str, Any], labels: list[str], units: str | None
) -> Positions:
    dates = pd.Series([_DATED.sub(r"\1", label) for label in labels])
    days = to_days(dates.astype(float) if "." in dates[0] else dates)
    unit = _unit(labels[0], units)
    each = {"station": np.arange(1, len(table) + 1).astype(str)}
    each |= {
        n: table[found[n]].to_numpy() for n in ("station", "longitude", "latitude") if n in found
    }
    columns = {name: np.tile(values, len(days)) for name, values in each.items()}
    columns["time"] = np.repeat(days, len(table))
    columns["up"] = np.concatenate([_millimetres(table[label], unit) for label in labels])
    return Positions(columns, f"a table of up with a column for each date, in {unit}")


def _unit(label: str, units: str | None) -> str:
    unit = split_unit(label)[1] or units
    if not unit:
        raise ValueError(
            f"the header gives no unit for {label}. Write it there, or give one such as units='mm'."
        )
    if unit not in METRES:
        raise NotASeriesError(f"{label} is not a length. Give positions in {listed(METRES)}.")
    return unit


def _millimetres(cells: pd.Series, unit: str) -> np.ndarray:
    try:
        return cells.to_numpy(float) * (METRES[unit] / METRES["mm"])
    except ValueError as error:
        raise ValueError(f"in {cells.name}, {error}. Correct the cell, or empty it.") from None
