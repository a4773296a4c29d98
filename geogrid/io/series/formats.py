"""The series that the analysis centres publish, each known by its content."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..parquet import is_parquet
from ..text.files import read_file
from .days import from_calendar, from_mjd
from .parquet import read_frame
from .tables import HEAD, VARIABLES, NotASeriesError, Positions, parse_table, read_named

_NUMBER = r"[ \t]+-?\d*\.\d+"
_YEAR = r"^ *(?:19|20)\d\d\.\d+"
_NGL = r"^\S+ +\d\d[A-Z]{3}\d\d +\d{4}\.\d+ +\d{5} +\d+ +\d"
#: A frame in a file's name, or NGL's two letters for a plate.
_FRAME = re.compile(r"(?i:(?<=[._-])(?:IGS|IGb|ITRF|NAM|GOM)\d+)|(?<=\.)[A-Z]{2}(?=\.tenv)")


def read_positions(path: Path, units: str | None) -> Positions:
    """Read one file of any format, or a folder of Parquet parts."""
    try:
        content = b"" if path.is_dir() else read_file(path).content
    except ValueError as error:  # such as an archive of other files
        raise NotASeriesError(str(error).removeprefix(str(path)).lstrip(": ")) from None
    in_parquet = path.is_dir() or is_parquet(content)
    head = "" if in_parquet else content[:HEAD].decode("latin-1")
    for first_row, reader in _READERS.items():
        if row := re.search(first_row, head, re.MULTILINE):
            positions = reader(content[row.start() :])
            break
    else:
        table = read_frame(content or path) if in_parquet else parse_table(content)
        positions = read_named(table, units)
    if head.startswith("PBO Station Position"):
        _read_pbo_header(head, positions)
    if not positions.frame and (frame := _FRAME.search(path.name)):
        positions.frame = frame[0]
    # Archives add to a name of four characters: bjfsCleanUnf.neu, MRHK_GOM20_neu_cm.col.
    stem = path.name.partition(".")[0]
    code = re.match(r"(\w{4})(?:Clean|Raw|_(?:IGS|IGb|ITRF|NAM|GOM)\d)", stem)
    positions.name = positions.name or (code[1].upper() if code else stem)
    return positions


def _read_pbo_header(head: str, positions: Positions) -> None:
    if name := re.search(r"4-character ID *[:,] *(\w+)", head):
        positions.name = name[1]
    if frame := re.search(r"Reference Frame *[:,] *(\w+)", head):
        positions.frame = frame[1]
    if place := re.search(r"(\S+) North Latitude, *(\S+) East Longitude", head):
        for axis, degrees in zip(("latitude", "longitude"), place.groups(), strict=True):
            positions.columns[axis] = np.full(len(positions.columns["time"]), float(degrees))


def _columns(rows: bytes, used: list[int], named: bool = False) -> dict[int, Any]:
    """Some columns of numbers, and the first as categories if it is `named`."""
    types = dict.fromkeys(used, "float64") | ({0: "category"} if named else {})
    try:
        table = pd.read_csv(
            io.BytesIO(rows), sep=r"\s+", header=None, usecols=list(types), dtype=types, comment="#"
        )
    except ValueError as error:
        raise ValueError(f"a row is damaged ({error}). Correct it, or remove it.") from None
    columns = {index: table[index].values for index in types}
    if (is_short := np.isnan(columns[max(used)])).any():
        raise ValueError(
            f"row {is_short.argmax() + 1} is cut short. Remove it, or download the file again."
        )
    return columns


def _in_mm(columns: dict[int, np.ndarray], order: list[int]) -> dict[str, np.ndarray]:
    return {name: 1e3 * columns[index] for name, index in zip(VARIABLES, order, strict=True)}


def _tenv3(rows: bytes) -> Positions:
    cells = _columns(rows, [3, *range(6, 13), 14, 15, 16, 20, 21], named=True)
    station = cells[0].codes
    first = np.unique(station, return_index=True)[1][station]  # each station's first row
    if (cells[6] != cells[6][first]).any():
        raise ValueError("the reference meridian changes, so east jumps. Keep the rows of one.")
    for whole in (7, 9, 11):
        position = cells[whole] + cells[whole + 1]
        cells[whole] = position - position[first]
    columns = _in_mm(cells, [7, 9, 11, 14, 15, 16])
    columns |= {"station": cells[0], "latitude": cells[20], "longitude": cells[21]}
    return Positions(columns | {"time": from_mjd(cells[3])}, "NGL's tenv3: east, north, up, in m")


def _tenv(rows: bytes) -> Positions:
    order = [6, 7, 8, 10, 11, 12]
    cells = _columns(rows, [3, *order], named=True)
    columns = _in_mm(cells, order) | {"station": cells[0], "time": from_mjd(cells[3])}
    return Positions(columns, "NGL's tenv: east, north, up, in m")


def _pos(rows: bytes) -> Positions:
    order = [16, 15, 17, 19, 18, 20]
    cells = _columns(rows, [2, 12, 13, *order])
    columns = _in_mm(cells, order) | {"latitude": cells[12], "longitude": cells[13]}
    return Positions(columns | {"time": from_mjd(cells[2])}, "PBO's pos: north, east, up, in m")


def _jpl(rows: bytes) -> Positions:
    order = [1, 2, 3, 4, 5, 6]
    cells = _columns(rows, [*order, 11, 12, 13])
    columns = _in_mm(cells, order) | {"time": from_calendar(cells[11], cells[12], cells[13])}
    return Positions(columns, "JPL's series: east, north, up, in m")


def _neu(rows: bytes) -> Positions:
    order = [4, 3, 5, 7, 6, 8]
    cells = _columns(rows, [1, 2, *order])
    if np.median(cells[6]) > 0.1:
        raise ValueError(
            "the sigmas are too large for metres, which SOPAC's neu has. "
            "Save it as a table whose header gives the axes and the unit."
        )
    columns = _in_mm(cells, order) | {"time": from_calendar(cells[1], 1, cells[2])}
    return Positions(columns, "SOPAC's neu: north, east, up, in m")


#: What the rows of each format look like.
_READERS = {
    rf"{_NGL}{_NUMBER}(?: +-?\d+{_NUMBER}){{3}}(?:{_NUMBER}){{10}}": _tenv3,
    rf"{_NGL}(?:{_NUMBER}){{10}}\s*$": _tenv,
    rf"^ *\d{{8}} \d{{6}}(?:{_NUMBER}){{22}}": _pos,
    rf"\A{_YEAR}(?:{_NUMBER}){{10}} +\d{{4}}(?: +\d+){{5}}\s*$": _jpl,
    rf"\A(?:#.*\n)*{_YEAR} +\d{{4}} +\d{{1,3}}(?:{_NUMBER}){{6}}\s*$": _neu,
}
