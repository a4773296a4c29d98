"""The form in which every format hands over its table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..._wording import listed
from ..text import limits
from ..text.decoding import plain_characters
from ..text.lines import SEPARATOR

#: The characters at the start of a text in which a format looks for its signs.
START = 20_000
_LONGEST_CELL = 200  # characters; only a description is longer, and none is wanted


@dataclass
class Source:
    """A table as text, with what the file says about it.

    Each row is on the line that it has in the file, so that messages can point to it.
    """

    text: str = field(repr=False)
    format: str | None = None
    delimiter: str | None = None  # None if it has to be found
    #: The labels of the columns. If there are any, the text is nothing but rows.
    labels: list[str] = field(default_factory=list)
    #: Of Parquet, an Arrow array for each label. They are read in place of the text.
    arrays: list[Any] = field(default_factory=list, repr=False)
    #: The units that the format defines, by label in lower case.
    units: dict[str, str] = field(default_factory=dict)
    crs: str | None = None
    part: str = ""  # the name of the sheet or layer
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def from_rows(format: str, rows: Iterable[Iterable[Any]], labels: Sequence[str] = ()) -> Source:
    """A source from rows of Python values. None is an empty cell."""
    limits.check_columns(len(labels))
    text = "\n".join(SEPARATOR.join(map(_cell, row)) for row in rows)
    return Source(plain_characters(text), format, SEPARATOR, list(labels))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return str(value)
    return "" if value is None else " ".join(str(value)[:_LONGEST_CELL].split())


def chosen_parts(names: list[str], part: str | None, kind: str) -> list[str]:
    """The sheets or layers to read: all of them, or the one that the user named."""
    chosen = [name for name in names if part is None or name.lower() == part.lower()]
    if not chosen:
        called = f" called {part!r}. It has {listed(names, 30)}" if names else ""
        raise ValueError(f"there is no {kind}{called}.")
    return chosen
