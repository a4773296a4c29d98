"""The shape of the table in a text: its delimiter, its width, and where its rows begin."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from . import limits
from .lines import SEPARATOR, blocks, comment_mark, is_blank, is_content, split, split_lines
from .numbers import Style, is_missing, is_number, parse_numbers, value_and_sigma

_HEAD = 4_000_000  # characters within which the rows of a table must begin
SAMPLE = 400  # rows from which the shape of the table is judged
_SAMPLE_SIZE = 100_000  # characters, so that fewer rows are taken from a very wide table
_FEWEST_SAMPLED = 10


class Line(NamedTuple):
    """A line above the rows: a title, a comment or a header."""

    number: int
    text: str  # without its comment mark
    mark: str


@dataclass
class Sheet:
    """A table as text. A delimiter of None means white space."""

    text: str = field(repr=False)
    delimiter: str | None
    start: int  # how many lines stand above the first row
    width: int  # the usual number of cells in a row
    sample: list[list[str]]  # the first rows of that width
    preamble: list[Line] = field(default_factory=list)  # the nearest to the rows comes first
    #: The columns of sigmas that were cut from the cells before them, as from ``2.4 ± 0.2``.
    attached: list[int] = field(default_factory=list)
    #: Whether so many rows are short that the file's writer must leave out empty last cells.
    ragged: bool = False

    def cells(self, line: str) -> list[str]:
        """The cells of one row."""
        usual = self.width - len(self.attached)
        cells = _split_to_width(line, self.delimiter, usual)
        if self.attached and self.delimiter is None and len(cells) != usual:
            return [part for cell in cells for part in value_and_sigma(cell) if part]
        return _detached(cells, self.attached)

    @property
    def near_lines(self) -> list[Line]:
        """The part of the preamble in which a header is looked for."""
        lines = self.preamble[:SAMPLE]
        sizes = accumulate(len(line.text) for line in lines)
        return lines[: max(2, sum(size <= _SAMPLE_SIZE for size in sizes))]

    def column(self, index: int) -> list[str]:
        """The sampled cells of one column, without the missing values."""
        return self._columns[index] if index < self.width else []

    def is_numeric(self, index: int) -> bool:
        """Whether most of a column is numbers."""
        return index in self._numeric

    @cached_property
    def _columns(self) -> list[list[str]]:
        columns = zip(*self.sample, strict=True)
        return [[cell for cell in cells if not is_missing(cell)] for cells in columns]

    @cached_property
    def _numeric(self) -> set[int]:
        columns = enumerate(self._columns)
        return {index for index, cells in columns if 2 * sum(map(is_number, cells)) > len(cells)}

    def numbers(self, index: int) -> np.ndarray:
        """A rough reading of one column, with a value or NaN for each sampled row."""
        cells = [row[index] if index < len(row) else "" for row in self.sample]
        return parse_numbers(cells, range(len(cells)), Style({".", ","}, set()))[0]


def find_sheet(text: str, delimiter: str | None = None, *, only_rows: bool = False) -> Sheet:
    """Work out the shape of a table. With `only_rows`, nothing but rows is in the text."""
    lines = split_lines(next(blocks(text, size=_HEAD), ("", True))[0], delimiter)
    content = dict(_first_content(lines))
    delimiter = delimiter or _find_delimiter(list(content.values()))
    rows = {index: split(line, delimiter) for index, line in content.items()}
    counts = {index: sum(map(is_number, cells)) for index, cells in rows.items()}
    if not any(counts.values()):
        raise ValueError("there are no rows of numbers. It must be a text table, one row a line.")
    # Each row votes by its count of numbers, so that a long title cannot outvote a short table.
    votes: Counter[int] = Counter()
    for index, cells in rows.items():
        votes[len(cells)] += counts[index] ** 2
    width = votes.most_common(1)[0][0]
    if delimiter == "\t":
        rows = {index: _split_to_width(line, "\t", width) for index, line in content.items()}
        counts = {index: sum(map(is_number, cells)) for index, cells in rows.items()}
    start = 0 if only_rows else _first_row(rows, counts, width, delimiter)
    sample = [
        c for index, c in rows.items() if index >= start and len(c) == width and counts[index]
    ]
    paired = [i for i in range(width) if _mostly_paired([row[i] for row in sample])]
    attached = [index + 1 + earlier for earlier, index in enumerate(paired)]
    sample = [_detached(row, attached) for row in sample]
    preamble = list(_preamble(lines, start))
    short = sum(len(cells) < width for index, cells in rows.items() if index >= start)
    ragged = short > max(len(sample) / 4, 2)
    return Sheet(text, delimiter, start, width + len(attached), sample, preamble, attached, ragged)


def sheet_of_columns(columns: Iterable[list[str]]) -> Sheet:
    """The shape of a table that is not text, from the first `SAMPLE` cells of each column."""
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Sheet("", SEPARATOR, 0, len(rows[0]), rows)


def _first_content(lines: list[str]) -> Iterator[tuple[int, str]]:
    count = size = 0
    for index, line in enumerate(lines):
        if count == SAMPLE or (size > _SAMPLE_SIZE and count >= _FEWEST_SAMPLED):
            return
        if is_content(line):
            limits.check_columns(max(len(line.split()), *(line.count(d) + 1 for d in ",;\t|")))
            count, size = count + 1, size + len(line)
            yield index, line


def _first_row(
    rows: dict[int, list[str]], counts: dict[int, int], width: int, delimiter: str | None
) -> int:
    """The index of the first line of data. `counts` has the count of numbers in each line."""
    full = [index for index, cells in rows.items() if len(cells) == width and counts[index]]
    usual = sorted(counts[index] for index in full)[len(full) // 2]
    start = next(index for index in full if counts[index] >= usual)
    # A header may be mostly numbers, if they are dates. Its words give it away.
    fullest = max(reversed(full), key=counts.__getitem__)
    while start < fullest and _names_numbers(rows[start], rows[fullest]):
        start = full[full.index(start) + 1]
    # Rows with gaps may come before the first full one, but a header or a title ends them.
    for index in reversed([index for index in rows if index < start]):
        aligned = delimiter is not None and len(rows[index]) == width
        has_numbers = 2 * counts[index] > usual or (counts[index] and aligned)
        if not has_numbers or _names_numbers(rows[index], rows[fullest]):
            break
        start = index
    return start


def _names_numbers(line: list[str], row: list[str]) -> bool:
    """Whether a line has two or more words in places where a row of data has numbers."""
    words = (
        cell[:1].isalpha() and not is_missing(cell) and not is_number(cell) and is_number(below)
        for cell, below in zip(line, row, strict=False)
    )
    return sum(words) >= 2


def _preamble(lines: list[str], start: int) -> Iterator[Line]:
    for index in range(start - 1, -1, -1):
        if not is_blank(line := lines[index]):
            mark = comment_mark(line.removeprefix('"'))
            yield Line(index + 1, line.replace(mark, "", 1), mark)


def _mostly_paired(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(bool(value_and_sigma(cell)[1]) for cell in present) > len(present)


def _detached(cells: list[str], attached: list[int]) -> list[str]:
    """The row, with each sigma that is attached to a value in a cell of its own."""
    for index in attached:
        if index <= len(cells):
            cells = [*cells[: index - 1], *value_and_sigma(cells[index - 1]), *cells[index:]]
    return cells


def _split_to_width(line: str, delimiter: str | None, width: int) -> list[str]:
    """The cells of a line in which spaces may stand where other rows have tabs."""
    cells = split(line, delimiter)
    if delimiter == "\t" and any(map(_has_spaced_decimal, cells)):
        words = split(line, None)
        return words if len(words) == width else cells
    return cells


def _has_spaced_decimal(cell: str) -> bool:
    """Whether a cell is several words, of which one is a number with decimals."""
    if " " not in cell or is_number(cell):
        return False
    return any(is_number(word) and re.search(r"[.,]\d", word) for word in cell.split())


def _find_delimiter(lines: list[str]) -> str | None:
    """The first delimiter that cuts the lines with most of the digits into clean cells."""
    digits = [sum(map(str.isdigit, line)) for line in lines]
    for delimiter in ";|\t,":
        clean = [delimiter in line and _cuts_cleanly(line, delimiter) for line in lines]
        if 2 * sum(count for count, ok in zip(digits, clean, strict=True) if ok) <= sum(digits):
            continue
        if delimiter == "\t" and _tabs_only_align(lines, clean):
            return None
        return delimiter
    return None


def _cuts_cleanly(line: str, delimiter: str) -> bool:
    cells = split(line, delimiter)
    has_numbers = len(cells) > 1 and any(map(is_number, cells))
    return has_numbers and not any(_runs_together(cell, delimiter) for cell in cells)


def _runs_together(cell: str, delimiter: str) -> bool:
    """Whether a cell is really several numbers, so that the delimiter is the wrong one."""
    words = re.split(r"\s+|(?<=\d),(?=-?\d+\.)" if delimiter == "\t" else r"\s+", cell)
    if len(words) < 2 or "°" in cell or value_and_sigma(cell)[1]:
        return False
    if delimiter != "," and is_number(cell):
        return False
    numbers = [word for word in words if is_number(word)]
    decimals = [word for word in numbers if "." in word.rstrip(".")]
    return delimiter in "\t," and (len(numbers) == len(words) or len(decimals) > 1)


def _tabs_only_align(lines: list[str], is_data: list[bool]) -> bool:
    """Whether the number of tabs varies from row to row while the number of words does not."""
    data = [line for line, keep in zip(lines, is_data, strict=True) if keep]
    tabs, words = {line.count("\t") for line in data}, {len(split(line, None)) for line in data}
    return len(tabs) > 1 and len(words) == 1
