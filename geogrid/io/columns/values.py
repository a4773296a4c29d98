"""From the cells of the wanted columns to numbers, dates and names."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..parquet import has_numbers, to_cells, to_numbers
from ..text.dates import parse_dates
from ..text.numbers import DecimalMarks, Style, find_style, is_missing, is_overflow, parse_numbers
from ..text.rows import Rows, has_station_codes, plain_names
from ..text.sheet import Sheet
from .header import Header
from .names import Column, Found

_STYLE_SAMPLE = 400  # rows that show how the numbers of a table are written


class Values(NamedTuple):
    """The columns, indexed by line number, and what went wrong in them."""

    data: pd.DataFrame
    #: For each column, the cells that are neither a value nor a sign for a missing one, by line.
    garbled: dict[str, dict[int, str]]
    #: For each column, the lines on which stars stand for a number that was too large.
    overflowed: dict[str, list[int]]
    warnings: list[str]


def cut_rows(sheet: Sheet, header: Header | None, wanted: Sequence[Column], found: Found) -> Rows:
    """The rows of the sheet, ready to be read."""
    remarks = [found[column.name] for column in wanted if column.remark]
    columns = [index for index in found.values() if index not in remarks]
    texts = [found[c.name] for c in wanted if c.kind == "text" and not c.remark]
    width = len(header.labels) if header else sheet.width
    last = max(found.values())
    ends_in_name = sheet.delimiter is None and texts == [last] and not sheet.is_numeric(last)
    unlabelled = not header or not any(header.labels[last:])
    if ends_in_name and unlabelled and not has_station_codes(sheet, last):
        width = last + 1  # a last name of several words is one column
    return Rows(sheet, max(width, last + 1), columns, texts, remarks)


def read_values(
    rows: Iterable[tuple[Sequence[int], Mapping[int, list[str]]]],
    sheet: Sheet,
    wanted: Sequence[Column],
    found: Found,
    date_order: str | None,
) -> Values:
    """Parse the rows a block at a time, so that only their values stay in memory."""
    values = Values(pd.DataFrame(), defaultdict(dict), defaultdict(list), [])
    numeric = [column for column in wanted if column.kind in ("number", "angle")]
    dates: dict[str, list[str]] = {column.name: [] for column in wanted if column.kind == "date"}
    frames, style, marks, warnings = [], None, DecimalMarks(), dict[str, str]()
    for lines, by_position in rows:
        cells = {name: by_position[index] for name, index in found.items()}
        style = style or _style([cells[column.name] for column in numeric], sheet)
        index = pd.Index(lines, dtype="int64", name="line")
        block: dict[str, np.ndarray | pd.Series] = {}
        for column in wanted:
            own = cells[column.name]
            if column.kind == "text":
                block[column.name] = pd.Series(plain_names(own), index=index, dtype=str)
            elif column.kind == "date":
                dates[column.name] += own  # a later date may settle the order of day and month
            else:
                try:
                    parsed, warning = parse_numbers(own, lines, style, angle=column.kind == "angle")
                except ValueError:
                    if not column.spare:
                        raise
                    parsed, warning = np.full(len(own), np.nan), None
                block[column.name] = parsed
                _record_gaps(values, column.name, own, parsed, lines)
                if warning:
                    warnings.setdefault(column.name, warning)
        marks.watch([(cells[c.name], np.asarray(block[c.name])) for c in numeric], lines)
        frames.append(pd.DataFrame(block, index=index))
    data = pd.concat(frames)
    for name, own in dates.items():
        lines = data.index.tolist()
        years, warning = parse_dates(own, lines, date_order)
        data[name], warnings[name] = years, warning or ""
        _record_gaps(values, name, own, years, lines)
    values.warnings.extend(filter(None, [*warnings.values(), marks.warning()]))
    return values._replace(data=data[[column.name for column in wanted]])


def read_arrays(
    arrays: Sequence[Any],
    sheet: Sheet,
    wanted: Sequence[Column],
    found: Found,
    date_order: str | None,
) -> Values:
    """Take the numbers of Parquet's columns as they are, and parse the others as cells."""
    numeric = [column.name for column in wanted if column.kind in ("number", "angle")]
    numeric = [name for name in numeric if has_numbers(arrays[found[name]])]
    others = [column for column in wanted if column.name not in numeric]
    places = {column.name: found[column.name] for column in others}
    cells = {index: to_cells(arrays[index]) for index in places.values()}
    lines = range(1, len(arrays[0]) + 1)
    values = read_values([(lines, cells)], sheet, others, places, date_order)
    for name in numeric:
        numbers = to_numbers(arrays[found[name]])
        infinite = np.flatnonzero(np.isinf(numbers))
        values.garbled[name] = {lines[row]: str(numbers[row]) for row in infinite}
        numbers[infinite] = np.nan
        values.data[name] = numbers
    return values._replace(data=values.data[[column.name for column in wanted]])


def _style(columns: list[list[str]], sheet: Sheet) -> Style:
    style = find_style(cell for column in columns for cell in column[:_STYLE_SAMPLE])
    if not style.decimal and not style.thousands and sheet.delimiter == ";":
        style.decimal.update(".,")  # semicolons are the delimiter where the comma is decimal
    return style


def _record_gaps(
    values: Values, name: str, cells: list[str], parsed: np.ndarray, lines: Sequence[int]
) -> None:
    for row in np.flatnonzero(np.isnan(parsed)).tolist():
        if is_overflow(cells[row]):
            values.overflowed[name].append(lines[row])
        elif not is_missing(cells[row]):
            values.garbled[name][lines[row]] = cells[row][:40]
