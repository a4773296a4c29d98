"""Columns that are taken by their order, and the checks of that guess against the file."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..._wording import listed
from ..text.sheet import Sheet
from .header import Header, is_unit_row, prose_words
from .labels import words_of
from .names import Column, Found, example, match_labels
from .words import key

#: Keeps those of the layouts, given by title, that the numbers in the sheet make likely.
Narrow = Callable[[Sheet, dict[str, Found]], dict[str, Found]]

#: A line of this many words above as many columns is a header: a title would not fit by chance.
_NO_COINCIDENCE = 6
_DISTINCTIVE_WIDTH = 12  # columns


class UnknownColumnsError(ValueError):
    """It cannot be told which column is which."""


def choose_layout(
    sheet: Sheet,
    layouts: Mapping[str, str],
    schema: Sequence[Column],
    format: str | None,
    narrow: Narrow | None,
) -> tuple[str, Found]:
    """The title and the positions of the one layout that fits."""
    if format:
        layouts = {title: names for title, names in layouts.items() if title.split()[0] == format}
    placed = {title: _place(layout, sheet, schema) for title, layout in layouts.items()}
    fitting = {title: found for title, found in placed.items() if found}
    if not (format and len(fitting) == 1):
        spare = {column.name for column in schema if column.spare}
        sound = {title: found for title, found in fitting.items() if _possible(sheet, found)}
        usable = {
            t: found for t, found in fitting.items() if _possible_without(spare, sheet, found)
        }
        fitting = (narrow(sheet, sound) or narrow(sheet, usable)) if narrow else sound
    where = f"line {sheet.start + 1}"
    remedy = f"Add a header, or name them in order, as in --columns {example(schema)}"
    if not fitting:
        for line in sheet.preamble[:2]:
            if len(match_labels(words := words_of(line.text), schema)) > 2:
                remedy = (
                    f"Line {line.number} has {len(words)} labels. Give it one for each column, or "
                    f"name them in order, as in --columns {example(schema)}"
                )
        known = f"the {format} format" if format else "any known order"
        raise UnknownColumnsError(
            f"{where}: its {sheet.width} columns do not fit {known}. {remedy}."
        )
    (title, found), *others = fitting.items()
    if any(other != found for _, other in others):
        choices = [repr(layouts[title]) for title in fitting]
        if title != layouts[title]:
            choices = [f"{title} ({layouts[title]})" for title in fitting]
            remedy = f"Choose with --format {title.split()[0]}, or name them with --columns"
        raise UnknownColumnsError(
            f"{where}: the columns could be {' or '.join(choices)}. {remedy}."
        )
    return title, found


def _possible(sheet: Sheet, found: Found) -> bool:
    """Whether nine in ten of the sigmas are positive, and of the correlations within ±1."""
    for name, index in found.items():
        if name.startswith(("sigma", "correlation")):
            values = sheet.numbers(index)
            # From -99 down, a negative number is a placeholder.
            wrong = (values < 0) & (values > -99) if name.startswith("sigma") else abs(values) > 1
            count = np.isfinite(values).sum()
            if wrong.sum() > max(0.1 * count, 1 if count > 3 else 0):
                return False
    return True


def _possible_without(spare: set[str], sheet: Sheet, found: Found) -> bool:
    """Whether a layout may stand although a spare column, such as a vertical sigma, is impossible.

    That takes other evidence: a width that few layouts have, or horizontal sigmas that are alike.
    """
    needed = {name: index for name, index in found.items() if name not in spare}
    if "sigma_north" not in needed or not _possible(sheet, needed):
        return False
    sigmas = needed["sigma_east"], needed["sigma_north"]
    return sheet.width >= _DISTINCTIVE_WIDTH or are_alike(sheet, *sigmas)


def are_alike(sheet: Sheet, first: int, second: int) -> bool:
    """Whether two columns are positive, and within a factor of two in most rows, as sigmas are."""
    a, b = sheet.numbers(first), sheet.numbers(second)
    return bool(((a > 0) & (b > 0)).mean() > 0.8 and ((a < 2 * b) & (b < 2 * a)).mean() > 0.6)


def _place(layout: str, sheet: Sheet, schema: Sequence[Column]) -> Found | None:
    """The positions, if the layout has numbers and names where the table has them."""
    kinds = {column.name: column.kind for column in schema}
    names = [word.strip("[]") for word in layout.split()]
    required = [word for word in layout.split() if not word.startswith("[")]
    filled = [i for i in range(sheet.width) if any(row[i] for row in sheet.sample)]
    positions = list(range(filled[0], filled[-1] + 1))
    ends_in_name = len(positions) > len(names) and kinds.get(names[-1]) == "text"
    last = positions[len(names) - 1] if ends_in_name else -1
    if ends_in_name and sheet.column(last) and not sheet.is_numeric(last):
        positions = positions[: len(names)]  # more words of the name follow, or remarks
    if not len(required) <= len(positions) <= len(names):
        return None
    found = {name: index for index, name in zip(positions, names, strict=False) if name in kinds}
    for name, index in found.items():
        cells, numeric = sheet.column(index), sheet.is_numeric(index)
        if kinds[name] == "text" and numeric and not all(map(str.isalnum, cells)):
            return None
        if kinds[name] in ("number", "angle") and cells and not numeric:
            return None
        if index in sheet.attached and not name.startswith("sigma"):
            return None
    return found


def check_header(
    sheet: Sheet, header: Header, found: Found, schema: Sequence[Column]
) -> str | None:
    """Hold a layout against a header that was understood in part or not at all.

    The result is a warning if the layout may stand all the same, and None if it may not.
    """
    named = match_labels(header.labels, schema)
    positions = [column for column in schema if column.kind == "angle"]
    may_be_title = sheet.width < _NO_COINCIDENCE and len(named) < 2
    if may_be_title and not any(column.name in named for column in positions):
        named = {}
    elif disagrees(named, found) or not _is_english(header, named, positions):
        return None
    guessed = [
        f"{header.labels[index] or index + 1} as {name}"
        for name, index in found.items()
        if name not in named and index < len(header.labels)
    ]
    return (
        f"Line {header.lines[0]} seems to be a header, but was not understood. By their order, "
        f"the columns were taken so: {listed(guessed, 20)}. If that is wrong, give --columns."
    )


def _is_english(header: Header, named: Found, positions: list[Column]) -> bool:
    """Whether the header is in English, with a known longitude and latitude.

    Only then is the usual order a fair guess. In other languages, north often comes first.
    """
    return "".join(header.labels).isascii() and all(
        column.name in named and column.is_spelt(header.labels[named[column.name]])
        for column in positions
    )


def disagrees(named: Found, found: Found) -> bool:
    """Whether a header and a layout differ on the place of a column, or on what is in a place."""
    return any(
        found.get(name) != index and (name in found or index in found.values())
        for name, index in named.items()
    )


def check_titles(sheet: Sheet, found: Found, schema: Sequence[Column]) -> str | None:
    """Hold a layout against the lines above, when none of them has a word for each column.

    It is an error if one lists the required columns in another order. The result is a warning if
    the nearest line could be a header.
    """
    required = [column for column in schema if column.required and column.name in found]
    for line in sheet.near_lines:
        words = [word for word in re.split(r"[\s,;|]+", line.text) if len(key(word)) > 1]
        words = words if len(words) <= 2 * sheet.width + 4 else []
        named, others = match_labels(words, required), match_labels(words, schema)
        reordered = sorted(named, key=named.__getitem__) != sorted(named, key=found.__getitem__)
        # It may list other kinds of column, such as VX, VY and VZ in place of east and north.
        replaced = len(others) > 3 and any(
            column.name not in named and others.keys() & set(column.unless) - set(found)
            for column in required
        )
        if reordered or replaced:
            raise UnknownColumnsError(
                f"line {line.number}: this seems to name the columns in an unusual order, but not "
                f"with one word for each. Name them in order, as in --columns {example(schema)}."
            )
        if len(named) == len(required):
            return None
    for line in sheet.preamble[:2]:  # a row of units may come between
        words = words_of(line.text)
        # Some languages take several words for each label.
        most_words = (2 if line.text.isascii() else 4) * sheet.width
        as_many = max(sheet.width - 2, 3) <= len(words) <= most_words
        # One word of prose is too little to excuse a line with exactly one word for each column.
        is_title = prose_words(line.text) > (len(words) == sheet.width)
        if as_many and not is_title and not is_unit_row(words):
            return (
                f"Line {line.number} may be a header, but was not understood, so the columns were "
                "taken by their order. If the summary shows them wrongly, give --columns."
            )
    return None
