"""The full covariance matrix of a plane network's coordinates, from a text file."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._wording import listed
from ..geodesy.units import METRES
from .text.lines import comment_mark, is_content, read_lines, split
from .text.numbers import find_style, is_number, parse_numbers
from .text.rows import plain_names
from .text.sheet import find_sheet

ORDERS = ("enen", "nene", "eenn", "nnee")
#: A sigma above this many metres was probably written in another unit.
LARGEST_SIGMA = 0.2
#: Rounding to three digits leaves an asymmetry or a negative eigenvalue below this share of the
#: largest value.
_ROUNDING = 5e-3
_AXIS = r"(?P<axis>e|east|easting|n|north|northing|x|y|u|up|h|height|z)"
_LABELS = [
    re.compile(rf"(?P<name>.+?)[ _.:/(\[-]+{_AXIS}[)\]]?", re.IGNORECASE),
    re.compile(rf"{_AXIS}[ _.:/(\[-]+(?P<name>.+?)[)\]]?", re.IGNORECASE),
]
_ORDER_HELP = (
    "Give the order of its rows (--covariance-order): enen for the east and north of each station "
    "in turn, eenn for all eastings and then all northings, or nene or nnee."
)


class _Row(NamedTuple):
    line: int
    label: str
    cells: list[str]


def read_covariance(
    path: str | PathLike[str],
    stations: Iterable[str],
    *,
    order: str | None = None,
    units: str | None = None,
    encoding: str | None = None,
) -> np.ndarray:
    """Read the covariance of one epoch's coordinates, as :func:`align_epochs` takes it.

    The file is a text table of the whole matrix, or of its lower or upper triangle. Its rows or
    columns may have labels such as ``P1_east``, ``P1 N`` or ``e(P1)``. They may then be in any
    order, and heights and other stations are passed over.

    Parameters
    ----------
    path : str or path
        The file.
    stations : iterable of str
        The names of the stations. A matrix with no labels must have just these, in this order.
    order : {"enen", "nene", "eenn", "nnee"}, optional
        How east and north follow each other along the rows, shown for two stations. It is needed
        if there are no labels, or if they say x and y.
    units : {"m", "cm", "mm"}, optional
        The length whose square the values are in. By default it is the metre, and a matrix with
        standard deviations above 0.2 is refused.
    encoding : str, optional
        The code page, if the names are not in Unicode.

    Returns
    -------
    numpy.ndarray
        In m², with the eastings of ``stations`` stacked over their northings.
    """
    if order not in (None, *ORDERS):
        raise ValueError(f"The order of a covariance is one of {listed(ORDERS)}, not {order}.")
    if units not in (None, *METRES):
        raise ValueError(f"A covariance is in the square of mm, cm or m, not of {units}.")
    lines, warning = read_lines(Path(path), encoding)
    if warning:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    try:
        delimiter = find_sheet("\n".join(lines)).delimiter
        rows = _matrix_rows(lines, delimiter)
        matrix, names = _symmetric(rows), [str(name) for name in stations]
        labels = _labels(lines, delimiter, rows)
        wanted = _by_label(labels, names, order) if labels else _by_order(rows, names, order)
        matrix = _semi_definite(matrix[np.ix_(wanted, wanted)])
        if units is None and (sigma := np.sqrt(np.median(np.diag(matrix)))) > LARGEST_SIGMA:
            raise ValueError(
                f"the standard deviations are about {sigma:.2g}, which is large for metres. Give "
                "their unit (--covariance-units): mm, cm or m."
            )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return matrix * METRES[units or "m"] ** 2


def _matrix_rows(lines: list[str], delimiter: str | None) -> list[_Row]:
    """The rows of the matrix. Its shape is judged from the last, since a title may hold numbers."""
    rows = []
    for line, text in enumerate(lines, 1):
        cells = list(filter(None, split(text, delimiter))) if is_content(text) else []
        # A label such as "101 E" may begin with a number, so it runs to the last word.
        start = next((i + 1 for i in reversed(range(len(cells))) if not is_number(cells[i])), 0)
        if cells[start:]:
            rows.append(_Row(line, " ".join(plain_names(cells[:start])), cells[start:]))
    widths = [len(row.cells) for row in reversed(rows)]
    size = max(widths, default=0)
    shapes = [[size] * size, list(range(size, 0, -1)), list(range(1, size + 1))]
    if size < 2 or widths[:size] not in shapes or size in widths[size:]:
        short = [row.line for row in rows if len(row.cells) < size]
        where = f" Line {short[0]} has fewer." if 0 < len(short) < size / 2 else ""
        raise ValueError(
            f"{len(rows)} rows of up to {size} numbers are neither a square matrix nor a triangle "
            f"of one.{where} Give each row one line, with no gaps and no text but a leading label."
        )
    return rows[-size:]


def _symmetric(rows: list[_Row]) -> np.ndarray:
    """The whole matrix, from a square or from a triangle."""
    cells = [cell for row in rows for cell in row.cells]
    lines = [row.line for row in rows for _ in row.cells]
    values, size = parse_numbers(cells, lines, find_style(cells))[0], len(rows)
    if np.isnan(values).any():
        first = np.isnan(values).argmax()
        raise ValueError(f"line {lines[first]}: {cells[first]} is no number. Correct it.")
    if values.size < size**2:
        triangle = np.tril_indices(size) if len(rows[0].cells) == 1 else np.triu_indices(size)
        matrix = np.empty((size, size))
        matrix[triangle] = matrix.T[triangle] = values
        return matrix
    matrix = values.reshape(size, size)
    if not (np.tril(matrix, -1).any() and np.triu(matrix, 1).any()):  # a triangle, filled with 0
        return matrix + matrix.T - np.diag(np.diag(matrix))
    skew = np.abs(matrix - matrix.T)
    if skew.max() > _ROUNDING * np.abs(matrix).max():
        one, other = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"the matrix is not symmetric: lines {rows[one].line} and {rows[other].line} differ "
            "on their covariance. Give its rows and columns in one order."
        )
    return (matrix + matrix.T) / 2


def _labels(lines: list[str], delimiter: str | None, rows: list[_Row]) -> list[str]:
    """The labels of the rows, or else those of the columns, or none."""
    if any(row.label for row in rows):
        return [row.label for row in rows]
    for line in reversed(lines[: rows[0].line - 1]):
        text = line.replace(comment_mark(line.removeprefix('"')), "", 1)
        cells = plain_names(list(filter(None, split(text, delimiter))))[-len(rows) :]
        if len(cells) == len(rows) and any(all(map(form.fullmatch, cells)) for form in _LABELS):
            return cells
    return []


def _by_order(rows: list[_Row], names: list[str], order: str | None) -> np.ndarray:
    """The rows of the eastings and then of the northings, in a matrix with no labels."""
    if len(rows) != 2 * len(names):
        raise ValueError(
            f"the matrix has {len(rows)} rows, and {len(names)} stations take {2 * len(names)}. "
            "Give an east and a north for each, or label the rows, as in P1_east."
        )
    if order is None:
        raise ValueError(f"the matrix has no labels such as P1_east. {_ORDER_HELP}")
    index = np.arange(len(rows))
    by_axis = index.reshape(2, -1) if order[0] == order[1] else index.reshape(-1, 2).T
    return (by_axis if order[0] == "e" else by_axis[::-1]).ravel()


def _by_label(labels: list[str], names: list[str], order: str | None) -> np.ndarray:
    """The same in a matrix with labels."""
    readings = [[form.fullmatch(label) for label in labels] for form in _LABELS]
    matches = max(readings, key=lambda each: sum(map(bool, each)))
    if None in matches:
        raise ValueError(
            f"the label {labels[matches.index(None)]!r} does not name a station and an axis as "
            "the others do. Write each as P1_east or P1_north."
        )
    keys = [(match["name"], match["axis"][0].lower()) for match in matches if match]
    if letters := [axis for _, axis in keys if axis in "xy"]:
        if order is None:
            raise ValueError(f"x is east in some countries, and north in others. {_ORDER_HELP}")
        east = letters[0] if order[0] == "e" else {"x": "y", "y": "x"}[letters[0]]
        meaning = {"x": "n", "y": "n", east: "e"}
        keys = [(name, meaning.get(axis, axis)) for name, axis in keys]
    if repeated := [label for row, label in enumerate(labels) if keys.index(keys[row]) != row]:
        raise ValueError(f"there are two rows for {listed(repeated)}. Keep one.")
    # Letter case counts only if it tells two stations apart.
    rows = {(name.casefold(), axis): row for row, (name, axis) in enumerate(keys)}
    if len(rows) == len(keys) and len(set(map(str.casefold, names))) == len(names):
        wanted = [name.casefold() for name in names]
    else:
        rows, wanted = {key: row for row, key in enumerate(keys)}, names
    lacking = [not {(key, "e"), (key, "n")} <= rows.keys() for key in wanted]
    if any(lacking):
        raise ValueError(
            f"the matrix lacks the east or north of {listed(np.array(names)[lacking])}. Spell the "
            "names as in the coordinates, and give zeros for a station that was held fixed."
        )
    return np.array([rows[name, axis] for axis in "en" for name in wanted])


def _semi_definite(matrix: np.ndarray) -> np.ndarray:
    """The matrix without the negative eigenvalues that rounding gives that of a free network."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * values[-1]:
        raise ValueError(
            "this is no covariance matrix, as it gives some combination of the coordinates a "
            "negative variance. Check its signs, and save it with more digits."
        )
    return matrix - (vectors * np.minimum(values, 0)) @ vectors.T
