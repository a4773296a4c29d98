"""Numbers as people write them: decimal commas, grouped digits, degrees and minutes."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

MISSING = frozenset(
    {"", "-", "--", "—", ".", "?", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none"}
)

_NUMBER = re.compile(
    r"[+-]?(\d+[.,]?\d*|[.,]\d+|\d{1,3}(,\d\d)*([ ,.'’]\d{3})+([.,]\d*)?)([eEdD][+-]?\d+)?"
)
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART}(?: ?[°º˚:] ?(?:{_PART} ?['′’:]? ?(?:{_PART} ?(?:\"|″|'')?)?)?)?"
    r" ?([NSEW]?)"
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal, or a thousand?


def is_number(cell: str) -> bool:
    """Whether a cell is a number under any convention. Names such as N12 are not."""
    if _NUMBER.fullmatch(_undecorated(cell)):
        return True
    return bool(re.search("[°º˚.,]", cell) and _ANGLE.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks, "." or ",", that these cells prove to be in use."""
    marks = set()
    for cell in map(_undecorated, cells):
        found = re.findall("[.,]", cell)
        if found and _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell):
            last = found[-1]
            marks.add(last if found.count(last) == 1 else ".,".replace(last, ""))
    return marks


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], file_marks: set[str], *, angle: bool = False
) -> np.ndarray:
    """One column as floats, with NaN for whatever is no finite number.

    `file_marks` are the decimal marks seen in the whole table. They settle a column, such as
    one of ``1,234`` and ``5,678``, that does not show its own.
    """
    if file_marks != {","}:
        try:
            values = np.array(cells, dtype=float)
            return np.where(np.isfinite(values), values, np.nan)
        except ValueError:
            pass
    own_marks = decimal_marks(cells)
    marks = own_marks or file_marks
    values = np.full(len(cells), np.nan)
    for row, original in enumerate(cells):
        cell = _undecorated(original)
        if _GROUPED.fullmatch(cell):
            mark = cell[-4]
            if mark in marks or (mark == "." and not marks) or angle:
                values[row] = float(cell.replace(",", "."))
            elif own_marks or (mark == "," and marks):
                values[row] = float(cell.replace(mark, "")) if _is_large(cells) else np.nan
            else:
                raise ValueError(
                    f"line {lines[row]}: {cell} could be {cell.replace(',', '.')} or "
                    f"{cell.replace(mark, '')}. Save the numbers with a decimal point "
                    "throughout, and no thousands separator."
                )
        elif _NUMBER.fullmatch(cell):
            values[row] = _plain_number(cell)
        elif angle:
            values[row] = _degrees(original)
    return np.where(np.isfinite(values), values, np.nan)


def _is_large(cells: Sequence[str]) -> bool:
    """Whether 1,234 is at home here as a thousand, and not a slip among values like 1.5."""
    return any(
        _GROUPED.fullmatch(cell) is None and re.match(r"[+-]?(\d{3}|\d+[.,]\d{3}[.,])", cell)
        for cell in cells[:200]
    ) or all(_GROUPED.fullmatch(cell) for cell in cells[:200])


def _undecorated(cell: str) -> str:
    """Without a spreadsheet's text guard, and with accountants' minus signs put in front."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("٫", ".")
    cell = cell.removeprefix("'")
    if cell.startswith('="'):
        return cell[1:].strip('"')
    if cell.startswith("(") and cell.endswith(")"):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def _plain_number(cell: str) -> float:
    marks = re.findall("[.,]", cell)
    decimal = marks[-1] if marks and marks.count(marks[-1]) == 1 else None
    for separator in {" ", "'", "’", ".", ","} - {decimal}:
        cell = cell.replace(str(separator), "")
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _degrees(cell: str) -> float:
    if (match := _ANGLE.fullmatch(cell.upper())) is None:
        return np.nan
    before, *parts, after = match.groups()
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if minutes >= 60 or seconds > 60:
        return np.nan
    sign = -1 if {before, after} & {"-", "S", "W"} else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)
