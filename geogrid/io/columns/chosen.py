"""The columns that the user names with ``--columns``."""

import re
from collections.abc import Mapping, Sequence

from .header import Header
from .names import Column, Found, match_labels
from .units import split_unit
from .words import key

ColumnChoice = str | Sequence[str] | Mapping[str, str | int]

_SKIP = {"", "-", "_", "skip"}


def column_items(columns: ColumnChoice | None) -> list[str]:
    """Each name, or each NAME=COLUMN pair. Text with no comma or pair is split at its spaces."""
    if isinstance(columns, Mapping):
        return [f"{name}={label}" for name, label in columns.items()]
    if isinstance(columns, str):
        return columns.split("," if re.search("[,=]", columns) else None)
    return list(columns or ())


def chosen_names(columns: ColumnChoice | None) -> set[str]:
    """The names that the user gave, without their columns."""
    return {item.partition("=")[0].strip() for item in column_items(columns)}


def user_columns(
    columns: ColumnChoice,
    header: Header | None,
    schema: Sequence[Column],
    width: int,
) -> tuple[Found, bool]:
    """The positions that the user gave, and whether the header is to supply the others.

    It is after NAME=COLUMN pairs, and is not after a list of names in the order of the file.
    """
    items = column_items(columns)
    paired = any("=" in item for item in items)
    found: Found = {}
    for index, item in enumerate(items):
        word, equals, label = (part.strip() for part in item.partition("="))
        if paired and not equals:
            raise ValueError("--columns takes names in order, or NAME=COLUMN pairs, not both.")
        if word.lower() in _SKIP:
            continue
        own_names = [column.name for column in schema if column.name == word]
        name = next(iter(own_names or match_labels([word], schema)), None)
        if name is None:
            raise ValueError(
                f"--columns has the unknown name {word!r}. Use "
                f"{', '.join(column.name for column in schema)}, or - for a column to skip."
            )
        position = _position(label, header) if paired else index
        if name in found or position in found.values():
            raise ValueError(f"--columns names {item.strip()} twice.")
        if not 0 <= position < width:
            raise ValueError(f"--columns puts {word} in column {position + 1} of only {width}.")
        found[name] = position
    return found, paired


def _position(label: str, header: Header | None) -> int:
    labels = header.labels if header else []
    is_date = len(label) >= 4 and label in labels  # a column may be called 2020 or 20200105
    if label.isdecimal() and not is_date:
        return int(label) - 1
    for spell in (str, key, lambda text: key(split_unit(text)[0])):
        if spell(label) in (spelt := [spell(other) for other in labels]):
            return spelt.index(spell(label))
    raise ValueError(
        f"--columns refers to {label!r}, but the header has {', '.join(labels) or 'no names'}. "
        "Give one of its names, or the number of the column, counting from 1."
    )
