"""The one reader behind every table that geogrid takes."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from .._wording import listed
from ..geodesy.units import METRES
from .columns import Column, ColumnChoice
from .columns.common import STATION
from .columns.header import Header, find_header
from .columns.identify import Identified, Interpret, Request, identify
from .columns.layouts import Narrow, UnknownColumnsError
from .columns.values import Values, cut_rows, read_arrays, read_values
from .formats import open_tables
from .formats.source import Source
from .parquet import to_cells
from .text.rows import Rows
from .text.sheet import SAMPLE, Sheet, find_sheet, sheet_of_columns

__all__ = ["STATION", "ColumnChoice", "Table", "name_lines", "read_table"]

#: The most line numbers that a message lists when their rows were left out.
LEFT_OUT = 100


@dataclass
class Table:
    """What was read from a file, and what the user should be told about it."""

    path: Path
    data: pd.DataFrame  # the columns that were found, indexed by line number
    layout: str | None = None  # the title of the layout, if the columns were taken by position
    labels: dict[str, str] = field(default_factory=dict)  # what the header calls each column
    units: dict[str, str] = field(default_factory=dict)  # where the header gives them
    preamble: str = ""  # the titles and comments above the data
    notes: list[str] = field(default_factory=list)  # how the file was understood
    warnings: list[str] = field(default_factory=list)  # what was skipped, changed or assumed
    format: str | None = None  # what the file was recognised as, if not as a plain table
    crs: str | None = None  # the system of the coordinates, if the file states one
    #: For each column, the lines on which stars stand for a number that was too large.
    overflowed: dict[str, list[int]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)  # the labels of the columns that were not read

    def error(self, problem: str, line: int | None = None) -> ValueError:
        """An error that names the file and the line, by default the first row."""
        return ValueError(f"{self.path}, line {line or self.data.index[0]}: {problem}")

    def skip(self, rows: "np.ndarray | pd.Series", reason: str) -> None:
        """Drop the rows where `rows` is true, and say which and why."""
        rows = np.asarray(rows, dtype=bool)
        if rows.all():
            raise self.error(f"no row can be used: {reason}. Check the order with --columns.")
        if rows.any():
            self.warnings.append(
                f"Skipped {name_lines(self.data.index[rows], LEFT_OUT)}: {reason}."
            )
            self.data = self.data[~rows].copy()

    def name_rows(self, lines: pd.Index) -> str:
        """A count of rows for a message, with a few of their stations, or else of their lines."""
        names = self.data.loc[lines, "station"] if "station" in self.data else ()
        which = listed(filter(None, names), 5) or name_lines(lines, 5)
        if any(names) and len(lines) <= 5:
            which += f" on {name_lines(lines)}"
        return f"{len(lines):,} row{'s' * (len(lines) > 1)} ({which})"

    def convert(self, name: str, wanted: str, assumed: str | None = None) -> None:
        """Bring a length or speed to a unit from that in its header, or else from `assumed`."""
        given = self.units.get(name, assumed or wanted)
        if name not in self.data or given == wanted:
            return
        (old, _, old_time), (new, _, new_time) = (unit.partition("/") for unit in (given, wanted))
        if not ({old, new} <= set(METRES) and old_time == new_time):
            raise ValueError(
                f"{self.path}: {self.labels.get(name, name)} is in {given}, which cannot be turned "
                f"into {wanted}. Correct the header, or choose another column with its option."
            )
        self.data[name] *= METRES[old] / METRES[new]


def name_lines(lines: Iterable[int], most: int = 8) -> str:
    """Line numbers for a message.

    >>> name_lines([4]), name_lines(range(1, 30))
    ('line 4', 'lines 1, 2, 3, 4, 5, 6, 7, 8 and 21 more')
    """
    lines = list(lines)
    return f"line{'s' * (len(lines) > 1)} {listed(lines, most)}"


def read_table(
    path: str | os.PathLike,
    schema: Sequence[Column],
    *,
    layouts: Mapping[str, str] | Sequence[str] = (),
    columns: ColumnChoice | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    format: str | None = None,
    narrow: Narrow | None = None,
    interpret: Interpret | None = None,
) -> Table:
    """Read the columns of `schema` from a table, in any format and however it was saved.

    Rows that lack a required value are skipped, and listed in the table's warnings.

    Parameters
    ----------
    path
        The file, plain or compressed, or a folder of Parquet parts. ``book.xlsx?Rates`` names a
        sheet or a layer in a file.
    schema
        The columns wanted.
    layouts
        The column orders that a file with no header may have, each as names with spaces
        between them: ``"easting northing - value [station]"``. A dash is a column to pass over,
        and brackets mark last columns that may be absent. Exactly one must fit. A mapping
        gives them titles, of which the first word is their `format`.
    columns
        The user's ``--columns``: names in the order of the file, or ``NAME=COLUMN`` pairs.
    encoding, date_order
        The user's ``--encoding`` and ``--date-order``.
    format
        Take the columns by position, from the layouts of this format.
    narrow
        Given the sheet and the layouts that fit it, keeps those that its numbers make likely.
    interpret
        Given the sheet, its labels and the columns found by name, decides which of them to read.
    """
    path = Path(path).expanduser()
    titled = layouts if isinstance(layouts, Mapping) else {layout: layout for layout in layouts}
    request = Request(schema, titled, columns, format, narrow, interpret)
    try:
        source, sheet, identified = _first_readable(open_tables(path, encoding), request)
        table = Table(path, pd.DataFrame(), identified.layout, format=source.format, crs=source.crs)
        if identified.layout and isinstance(layouts, Mapping):
            table.format = table.format or identified.layout.split()[0]
        table.warnings += source.warnings + identified.warnings
        _describe(table, source, sheet, identified)
        wanted = [column for column in schema if column.name in identified.found]
        if source.arrays:
            values = read_arrays(source.arrays, sheet, wanted, identified.found, date_order)
        else:
            rows = cut_rows(sheet, identified.header, wanted, identified.found)
            values = read_values(rows, sheet, wanted, identified.found, date_order)
            _report_rows(table, rows)
        _fill(table, values, wanted)
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        kind = UnknownColumnsError if isinstance(error, UnknownColumnsError) else ValueError
        raise kind(f"{path}{',' if str(error).startswith('line') else ':'} {error}") from None
    return table


def _first_readable(
    sources: Iterator[Source], request: Request
) -> tuple[Source, Sheet, Identified]:
    """The first table of a file that has the columns wanted. A workbook may hold several."""
    errors = []
    for source in sources:
        try:
            sheet, identified = _understand(source, request)
        except ValueError as error:
            if isinstance(error, UnknownColumnsError):  # a wrong encoding may be the cause
                error.args = (" ".join([str(error), *source.warnings]),)
            errors.append(error)
            continue
        for other in sources:
            with suppress(ValueError):
                _understand(other, request)
                source.warnings.append(
                    f"Only {source.part!r} was read. For {other.part!r}, put ?{other.part} after "
                    "the name of the file."
                )
        return source, sheet, identified
    # A sheet of notes has no rows at all, and is not the one that the user needs to hear about.
    raise next((error for error in errors if isinstance(error, UnknownColumnsError)), errors[0])


def _understand(source: Source, request: Request) -> tuple[Sheet, Identified]:
    if source.arrays:
        sheet = sheet_of_columns(to_cells(array[:SAMPLE]) for array in source.arrays)
    else:
        sheet = find_sheet(source.text, source.delimiter, only_rows=bool(source.labels))
    header = Header([0], source.labels) if source.labels else find_header(sheet, request.schema)
    return sheet, identify(sheet, header, request)


def _describe(table: Table, source: Source, sheet: Sheet, identified: Identified) -> None:
    """Record the labels and units, and say how the columns were understood."""
    found, header = identified.found, identified.header
    labels = dict(enumerate(header.labels if header else []))
    parts = []
    for name, index in sorted(found.items(), key=lambda item: item[1]):
        if header and (label := labels.get(index)):
            table.labels[name] = label
            if unit := header.units[index] or source.units.get(label.lower()):
                table.units[name] = unit
        label = table.labels.get(name, "")
        parts.append(name if label == name else f"{name}={label or index + 1}")
    table.notes += [f"Format: {table.format}."] if table.format else []
    table.notes += [*source.notes, f"Columns: {', '.join(parts)}."]
    table.unused = [label for i, label in labels.items() if label and i not in found.values()]
    if table.unused and table.layout is None:
        table.notes.append(f"Not used: {listed(table.unused)}.")
    table.preamble = "\n".join(line.text for line in sheet.preamble)
    own = header.lines if header else []
    if titles := [
        line.number for line in sheet.preamble if not line.mark and line.number not in own
    ]:
        table.notes.append(f"Passed over {name_lines(sorted(titles))}: text above the table.")


def _report_rows(table: Table, rows: Rows) -> None:
    for reason, lines in rows.skipped.items():
        table.warnings.append(f"Skipped {name_lines(sorted(lines), LEFT_OUT)}: {reason}.")
    for mark, lines in rows.commented.items():
        if mark == "#":
            table.notes.append(f"Passed over {name_lines(lines, LEFT_OUT)}: marked as comment.")
        else:  # other marks may be meant as a flag on the station
            table.warnings.append(
                f"Skipped {name_lines(lines, LEFT_OUT)}: a row that starts with {mark} is taken "
                "as a comment. Remove the mark to use the row."
            )


def _fill(table: Table, values: Values, wanted: list[Column]) -> None:
    """Put the values in the table, without the rows that lack a required one."""
    table.data, table.overflowed = values.data, dict(values.overflowed)
    table.warnings += values.warnings
    for column in sorted(wanted, key=lambda column: not column.required):
        own = table.data[column.name]
        garbled = pd.Series(values.garbled[column.name], dtype=object)
        garbled = garbled[garbled.index.isin(own.index)] if len(garbled) else garbled
        reason = f"no {column.name}"
        if len(garbled):
            kind = "date" if column.kind == "date" else "number"
            reason = f"{column.name} is not a {kind} ({garbled.iloc[0]!r})"
        if len(garbled) > max(len(values.data) / 4, 2):
            if not column.spare:
                raise table.error(f"{reason}. Check the order with --columns.", garbled.index[0])
            table.data[column.name] = np.nan
            table.warnings.append(f"Left out a column: in {len(garbled):,} rows, {reason}.")
        elif column.required:
            table.skip(own == "" if column.kind == "text" else own.isna(), reason)
        elif len(garbled):
            table.warnings.append(f"Left empty on {name_lines(garbled.index, LEFT_OUT)}: {reason}.")
