"""The rows of a sheet as columns of cells, a block at a time, and the lines that were left out."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from .lines import blocks, comment_mark, is_content, split_lines
from .numbers import is_missing, is_number
from .sheet import Sheet

_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|mean|average|median|summe|gesamt|moyenne", re.I)
#: The start of a line that may be blank, a comment or a rule.
_ODD_START = re.compile(r"\n[ \t]*+(?![-+]?[\w.])")
_STATION_CODE = re.compile(r"[A-Z0-9_]{4,9}\*?")
_END_OF_ROW = "\0"  # decoded text never has this character


class Rows:
    """Cuts the `wanted` columns out of rows that are `width` cells wide.

    `texts` are those of the wanted columns that hold names. `free` are further columns of free
    text, which never cost a row. Iteration gives, for each block of the text, the line numbers and
    the cells of each column.
    """

    def __init__(
        self,
        sheet: Sheet,
        width: int,
        wanted: list[int],
        texts: list[int],
        free: Sequence[int] = (),
    ) -> None:
        self.sheet, self.width, self.wanted, self.texts = sheet, width, wanted, texts
        self._given, self._ends_freely = [*wanted, *free], width - 1 in free
        #: The numbers of the lines that could not be used, by reason.
        self.skipped: dict[str, list[int]] = defaultdict(list)
        #: The numbers of the lines that are rows of data behind a comment mark, by mark.
        self.commented: dict[str, list[int]] = defaultdict(list)
        self._wanted_numbers = [index for index in wanted if index not in texts]
        # A row must reach the last wanted number that all the sampled rows have. If it is
        # shorter, there is no telling which cell it has lost.
        always = [i for i in self._wanted_numbers if len(sheet.column(i)) == len(sheet.sample)]
        self._shortest = max(always, default=-1) + 1 if len(sheet.sample) > 3 else 0
        self._remarks = self._first_remark()
        self._numeric = {i for i in range(width) if sheet.is_numeric(i) and i not in texts}
        self._usual_numbers = sum(map(is_number, sheet.sample[len(sheet.sample) // 2]))

    def __iter__(self) -> Iterator[tuple[Sequence[int], dict[int, list[str]]]]:
        for line in reversed(self.sheet.preamble):
            if line.mark:
                self._note_comment(line.number, line.text, line.mark)
        offset = 0
        for _ in range(self.sheet.start):
            offset = self.sheet.text.index("\n", offset) + 1
        first, kept = self.sheet.start + 1, 0
        for block, is_last in blocks(self.sheet.text, offset):
            count = block.count("\n") + 1
            # The last block is read line by line, since it may end in a row of totals.
            cells = None if is_last else self._cut_at_once(block, count)
            lines: Sequence[int] = range(first, first + count)
            if cells is None:
                lines, cells = self._cut_by_line(block, first, is_last)
            first, kept = first + count, kept + len(lines)
            if lines:
                yield lines, cells
        for reason, numbers in self.skipped.items():
            if not kept or len(numbers) > max(kept / 3, 2):
                raise ValueError(
                    f"line {numbers[0]}: {reason}. Give every row the same columns, with NaN for a "
                    "missing value and quotes around a name that has spaces or commas."
                )

    def _cut_at_once(self, block: str, count: int) -> dict[int, list[str]] | None:
        """The quick way, for a block of nothing but plain rows of the right width."""
        delimiter = self.sheet.delimiter
        special = ['"', "#", "***", "±", "+-", "+/-", *([" "] if delimiter == "\t" else [])]
        if self.sheet.attached or any(mark in block for mark in special):
            return None
        if _ODD_START.search(f"\n{block}"):
            return None
        gap, step = delimiter or " ", self.width + 1
        cells = block.replace("\n", f"{gap}{_END_OF_ROW}{gap}").split(delimiter)
        ends = cells[self.width :: step]
        if len(cells) != count * step - 1 or ends.count(_END_OF_ROW) != count - 1:
            return None
        if delimiter is None:
            return {index: cells[index::step] for index in self._given}
        return {index: list(map(str.strip, cells[index::step])) for index in self._given}

    def _cut_by_line(
        self, block: str, first: int, is_last: bool
    ) -> tuple[list[int], dict[int, list[str]]]:
        lines, rows = [], []
        mend = self._mend_words if self.sheet.delimiter is None else self._mend_delimited
        for number, line in enumerate(split_lines(block, self.sheet.delimiter), first):
            if not is_content(line):
                if mark := comment_mark(line):
                    self._note_comment(number, line.replace(mark, "", 1), mark)
                continue
            row = self.sheet.cells(line)
            if (mended := row if len(row) == self.width else mend(row)) is None:
                reason = (
                    f"{len(row)} column{'s' * (len(row) != 1)} where the table has {self.width}"
                )
                self.skipped[reason].append(number)
            else:
                last = self.width - 1
                if (
                    self._ends_freely and row[:last] == mended[:last]
                ):  # it takes the rest of the row
                    mended[last] = (self.sheet.delimiter or " ").join(filter(None, row[last:]))
                lines.append(number)
                rows.append(mended)
        while is_last and len(rows) > 1 and (word := self._summary_word(rows[-1])):
            self.skipped[f"{word!r} is a summary of the rows above"].append(lines.pop())
            rows.pop()
        return lines, {index: [row[index] for row in rows] for index in self._given}

    def _note_comment(self, number: int, text: str, mark: str) -> None:
        """Record a comment that has the numbers of a row, so that no row vanishes unmentioned."""
        cells = self.sheet.cells(text)
        numbers = sum(map(is_number, cells))
        fits = len(cells) == self.width and sum(is_number(cells[i]) for i in self.wanted) >= 2
        if fits or numbers >= max(self._usual_numbers - 1, 2):
            self.commented[mark[0]].append(number)

    def _summary_word(self, row: list[str]) -> str | None:
        """The word by which a row calls itself a total. Capitals may be a station's code."""
        words = [row[index] for index in (0, *self.texts)]
        words = [word.rstrip(":") for word in words if not (word.isupper() and len(word) <= 4)]
        return next(filter(_SUMMARY.fullmatch, words), None)

    def _first_remark(self) -> int | None:
        """The column from which on a row is free text that is not wanted, such as a reference."""
        last = max(self.wanted)
        if last in self.texts and has_station_codes(self.sheet, last):
            return last + 1
        return next((i for i in range(last + 1, self.width) if not self.sheet.is_numeric(i)), None)

    def _mend_delimited(self, row: list[str]) -> list[str] | None:
        """A row with too many or too few cells as `width` cells, if it can be read only one way.

        Spreadsheets add and drop empty last cells, and a last remark may have commas in it.
        """
        remarks = self.width if self._remarks is None else self._remarks
        is_text = remarks < self.width < len(row) and row[remarks]
        if is_text and self._is_whole_up_to(row, remarks):
            return row[: self.width]
        if any(row[self.width :]) or len(row) < self._shortest:
            return None
        if len(row) > self.width and self.sheet.delimiter == "," and self._has_split_number(row):
            return None
        return None if self._may_have_lost_a_cell(row) else self._padded(row)

    def _may_have_lost_a_cell(self, row: list[str]) -> bool:
        """Whether a short row may lack a wanted number, so that the cells after it have moved."""
        if len(row) >= self.sheet.width:
            return False
        # Had it lost one, a word would now stand among the numbers, unless only numbers follow.
        following = range(max(self._wanted_numbers, default=0), len(row) + 1)
        unseen = len(following) > 1 and self._numeric.issuperset(following)
        return not self._fits(row) or (unseen and not self.sheet.ragged)

    def _mend_words(self, row: list[str]) -> list[str] | None:
        """A row with too many or too few words as `width` cells, if it can be read only one way."""
        extra = len(row) - self.width
        if self._remarks is not None and self._is_whole_up_to(row, self._remarks):
            return self._padded(row[: self._remarks])
        if extra == -1 and self.width - 1 in self.texts and is_number(row[-1]):
            return [*row, ""]  # no name
        if extra > 0 and len(self.texts) == 1:
            start, end = self.texts[0], self.texts[0] + extra + 1
            if not any(map(_is_decimal, row[start:end])):  # a name of several words
                return [*row[:start], " ".join(row[start:end]), *row[end:]]
        if self.width - 1 not in self.texts and self._is_whole_up_to(row, self.width):
            return row[: self.width]  # a remark, or a name that other rows lack
        return None

    def _is_whole_up_to(self, row: list[str], end: int) -> bool:
        """Whether the first cells have numbers and names where they belong, and then words."""
        number_follows = len(row) > end and is_number(row[end])
        return len(row) >= end and self._fits(row[:end]) and not number_follows

    def _fits(self, row: list[str]) -> bool:
        """Whether the columns of numbers have no words in this row, and the others no decimals."""
        return all(
            is_number(cell) if index in self._numeric else not _is_decimal(cell)
            for index, cell in enumerate(row)
            if not is_missing(cell) and self.sheet.column(index)
        )

    def _padded(self, row: list[str]) -> list[str]:
        return (row + [""] * self.width)[: self.width]

    def _has_split_number(self, row: list[str]) -> bool:
        """Whether a decimal comma may have cut a number in two, and shifted the cells after it."""
        return any(
            re.fullmatch(r"[+-]?\d+,\d+", f"{whole},{fraction}")
            and any("." in cell for cell in self.sheet.column(index))
            for index, (whole, fraction) in enumerate(pairwise(row))
        )


def has_station_codes(sheet: Sheet, index: int) -> bool:
    """Whether a column is codes such as ``TEHN_GPS``, so that later words are not part of them."""
    cells = sheet.column(index)
    return all(map(_STATION_CODE.fullmatch, cells)) and 2 * len(set(cells)) > len(cells)


def _is_decimal(word: str) -> bool:
    return is_number(word) and ("." in word or "," in word)


def plain_names(cells: list[str]) -> list[str]:
    """Names without what spreadsheets add: guards that keep them text, and 12.0 for 12."""
    if all(re.fullmatch(r"\d+[.,]0", cell) for cell in cells):
        return [cell[:-2] for cell in cells]
    joined = "".join(cells)
    if joined.isascii() and "'" not in joined and '"' not in joined:
        return cells
    return [unicodedata.normalize("NFC", _unguarded(cell)) for cell in cells]


def _unguarded(cell: str) -> str:
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell
