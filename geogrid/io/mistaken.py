"""Files that are given as a table of stations and are something else, and what to do with them."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from .columns import Column, Found, match_labels
from .columns.layouts import UnknownColumnsError
from .columns.names import label_meaning
from .columns.words import is_displacement, key
from .formats.source import START
from .table import Table
from .text.files import read_file
from .text.sheet import Sheet

_SERIES = (
    "this is a time series, with positions at many epochs and no rates. "
    "Estimate the rates with `geogrid velocities` or estimate_velocities, and give their table."
)
_RASTER = (
    "this is a grid or another file of arrays, not a table of stations. If it holds InSAR "
    "velocities, give it with --insar, or to read_insar. A table must be text, such as CSV."
)
_LINES = (
    "it has lines or polygons, and no points. Stations must be points. "
    "Give fault traces with --fault-map, and the outlines of blocks with --faults."
)
_LINE_OF_SIGHT = (
    "these are rates along a line of sight, with no east and north. "
    "Give them with --insar, or to read_insar."
)
_RASTER_START = rb"CDF[\1\2\5]|\x89HDF|II[*+]\0|MM\0[*+]|DS(AA|BB|RB)|(?i:ncols\s+\d)"
#: GMT's segments, a table with the two ends of each segment, KML, and well-known text.
_LINE_SIGNS = (
    rb"(?im)^>.*\n([ \t]*[-+.\d]+([ \t,]+[-+.\d]+){1,2}\s*\n){2}"
    rb"|\blon[a-z_]*1\b.*\blon[a-z_]*2\b|<LineString>|LINESTRING ?\("
)
_TIME = Column(
    "time",
    [
        *("date", "epoch", "time", "t", "year", "yr", "decimal year", "dec year", "decyr"),
        *("datetime", "timestamp", "mjd", "yyyymmdd", "yyyy.yyyy", "datum", "fecha", "day"),
    ],
)
_YEAR = r"(19[7-9]|20[0-9])\d"
_EPOCH = re.compile(rf"{_YEAR}(\.\d+|[-/.]\d\d?[-/.]\d\d?([T ].*)?|[01]\d[0-3]\d)")
_FEWEST_EPOCHS = 3
#: If its distinct places are under this share of its rows, a table lists most stations repeatedly.
_RECURRING = 0.6
_POSITIONS = ["longitude", "latitude", "easting", "northing"]


@contextmanager
def naming_other_kinds(path: str | os.PathLike) -> Iterator[None]:
    """If a file that is refused is a grid, a fault map or a track, say so instead."""
    try:
        yield
    except ValueError as error:
        file = Path(path).expanduser()
        if advice := _advice(file, error):
            raise ValueError(f"{file}: {advice}") from None
        raise


def _advice(file: Path, error: ValueError) -> str | None:
    start, problem = b"", str(error)
    with suppress(ValueError, OSError):
        start = read_file(file).content[:START] if file.is_file() else b""
    if re.match(_RASTER_START, start):
        return _RASTER
    not_understood = isinstance(error, UnknownColumnsError) or "no rows of numbers" in problem
    has_lines = not_understood and re.search(_LINE_SIGNS, start)
    if has_lines or re.search(r"has no points|no layer of points\.", problem):
        return _LINES
    if re.search(r"no column for east or north among .*(\b|_)(v?los|incidence)", problem, re.I):
        return _LINE_OF_SIGHT
    return None


def refuse_series(sheet: Sheet, labels: list[str], found: Found) -> None:
    """Refuse a time series by its first rows. `found` has the columns that the labels name."""
    time = match_labels(labels, [_TIME]).get("time")
    if not found.keys() & {"value", "east", "vx", "speed"}:
        dated = sum(bool(_EPOCH.fullmatch(re.sub(r"^[A-Za-z]_?", "", label))) for label in labels)
        if dated >= _FEWEST_EPOCHS or _stations_recur(sheet, found, time):
            raise ValueError(_SERIES)
    if not _has_places(sheet, labels, found) and _starts_with_epochs(sheet, time):
        raise ValueError(_SERIES)


def _stations_recur(sheet: Sheet, found: Found, time: int | None) -> bool:
    """Whether the same positions, or else the cells before the epoch, come with several epochs."""
    for index in range(1, sheet.width):
        cells = sheet.column(index)
        if len(set(cells)) >= _FEWEST_EPOCHS and (
            index == time or all(map(_EPOCH.fullmatch, cells))
        ):
            position = [found[name] for name in _POSITIONS if name in found] or range(index)
            places = {tuple(row[i] for i in position if i < len(row)) for row in sheet.sample}
            return len(places) <= _RECURRING * len(sheet.sample)
    return False


def _starts_with_epochs(sheet: Sheet, time: int | None) -> bool:
    """Whether epochs come before the measurements. Names that all differ show a network."""
    for index in range(sheet.width):
        cells = sheet.column(index)
        if len(set(cells)) < _FEWEST_EPOCHS:
            continue
        if index == time or (all(map(_EPOCH.fullmatch, cells)) and _advance(cells)):
            return True
        is_names = len(set(cells)) == len(cells) and all(cell[0].isalpha() for cell in cells)
        if is_names or (sheet.is_numeric(index) and time is None):
            break
    return False


def _advance(epochs: list[str]) -> bool:
    """Whether epochs mostly rise in small steps, which tells them from coordinates near 2000."""
    steps = np.diff([float(re.sub(r"[-/]|[T ].*|\.(?=.*\.)", "", epoch)) for epoch in epochs])
    small = len(epochs[0].partition(".")[0]) > 4 or np.median(steps) <= 1
    return bool((steps > 0).mean() > 0.7 and small)


def _has_places(sheet: Sheet, labels: list[str], found: Found) -> bool:
    """Whether the column of longitudes or eastings holds different places."""
    index = found.get("easting", found.get("longitude"))
    if index is None:
        return False
    values = sheet.numbers(index)
    values = values[~np.isnan(values)]
    if not len(values):
        return True  # they may be in degrees and minutes
    on_map = abs(values).max() > 1e4
    # In a time series, a column that is called just East is the displacement.
    if not on_map and labels[index:] and label_meaning(labels[index]).concepts == ("east",):
        return False
    return bool(np.ptp(values) > (10 if on_map else 1e-4))


def refuse_repeated_epochs(table: Table, position: list[str], value: str) -> None:
    """Refuse a table that has a column of times, no rates, and several rows for each station."""
    label = table.labels.get(value, "")
    is_rate = "velocity" in label_meaning(label).concepts and not is_displacement(label)
    if is_rate or "/" in table.units.get(value, "") or key(label).endswith(("dt", "dot")):
        return
    has_time = match_labels(table.unused, [_TIME]) or any(
        {"date", "epoch", "time"} & set(re.split(r"[\W_]+", other.lower()))
        for other in table.unused
    )
    if has_time:
        rows = table.data.drop_duplicates()
        places = rows[position].round(4).drop_duplicates()  # a position may move with the epoch
        if len(places) <= _RECURRING * len(rows):
            raise ValueError(f"{table.path}: {_SERIES}")
