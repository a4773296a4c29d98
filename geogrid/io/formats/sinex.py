"""SINEX: geocentric positions and velocities, with their covariance if the file has it."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._wording import listed
from ..text.files import File
from ..text.lines import blocks
from .solutions import SiteSolution, from_solutions
from .source import START, Source

_POSITION, _VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
_METRES = {"m": 1.0, "m/y": 1.0, "m/yr": 1.0, "mm": 1e-3, "mm/y": 1e-3}
#: The most parameters of a normal matrix that is inverted here, which takes 0.5 GB a copy.
_LARGEST_INVERSE = 8000


class _Estimate(NamedTuple):
    line: int
    parameter: int  # its row and column in the matrix
    value: float
    sigma: float
    metres: float  # in its unit


def recognises(text: str) -> bool:
    """Whether the text has the first line of SINEX, or starts with a block of one."""
    return bool(re.search(r"^(%=SNX|\+SOLUTION/ESTIMATE)", text[:START], re.MULTILINE))


def read(text: str, file: File) -> Source:
    """One solution for each site."""
    estimates = _estimates(text)
    whole = {key: own for key, own in estimates.items() if len(own) == 6}
    if not whole:
        raise ValueError(
            "this SINEX file has no site with both a position and a velocity (STAX to VELZ). "
            "Use a multi-year solution."
        )
    velocities = [[own[kind] for kind in _VELOCITY] for own in whole.values()]
    covariances, note = _covariances(text, velocities)
    solutions = [
        SiteSolution(
            own["VELX"].line,
            key[0],
            " ".join(key[:2]),
            [own[kind].value * own[kind].metres for kind in _POSITION],
            [own[kind].value * own[kind].metres for kind in _VELOCITY],
            covariance,
        )
        for (key, own), covariance in zip(whole.items(), covariances, strict=True)
    ]
    source = from_solutions("SINEX", solutions)
    source.notes.append(note)
    if left_out := sorted({key[0] for key in estimates} - {key[0] for key in whole}):
        source.warnings.append(f"Skipped {listed(left_out, 100)}: no velocity, or no position.")
    return source


def _block(text: str, name: str) -> tuple[str, Iterator[tuple[int, list[str]]]] | None:
    """The rest of a block's title, and the number and the words of each of its lines."""
    if (title := re.search(rf"^\+{name}\b(.*)\n", text, re.MULTILINE)) is None:
        return None
    first = text.count("\n", 0, title.end()) + 1
    if (end := text.find(f"\n-{name}", title.end() - 1)) < 0:
        raise ValueError(f"line {first - 1}: {name} has no end. Copy or download the file again.")
    lines = (line for block, _ in blocks(text[title.end() : end]) for line in block.split("\n"))
    rows = ((number, line.split()) for number, line in enumerate(lines, first))
    return title[1], ((number, words) for number, words in rows if words and words[0][0] != "*")


def _number(word: str) -> float:
    return float(word.upper().replace("D", "E"))


def _estimates(text: str) -> dict[tuple[str, ...], dict[str, _Estimate]]:
    """The estimates by kind, for each site code, point code and solution number."""
    estimates: dict[tuple[str, ...], dict[str, _Estimate]] = defaultdict(dict)
    _, rows = _block(text, "SOLUTION/ESTIMATE") or ("", [])
    for line, words in rows:
        try:
            if words[1] in _POSITION + _VELOCITY:
                parameter, kind, code, *rest, _, unit, _, value, sigma = words
                numbers = int(parameter), _number(value), _number(sigma), _METRES[unit.lower()]
                estimates[(code, *rest)][kind] = _Estimate(line, *numbers)
        except (ValueError, LookupError):
            raise _damaged(line) from None
    return estimates


def _covariances(text: str, velocities: list[list[_Estimate]]) -> tuple[np.ndarray, str]:
    """The covariance of each velocity, (n, 3, 3), and a note on where it came from."""
    parameters, _, sigma, metres = np.moveaxis(np.array(velocities)[..., 1:], -1, 0)
    stated = np.eye(3) * sigma[:, None] ** 2
    scale = metres[:, :, None] * metres[:, None]
    if (block := _block(text, "SOLUTION/MATRIX_ESTIMATE")) is None:
        return (
            stated * scale,
            "There is no covariance block, so the sigmas are those of X, Y and Z.",
        )
    title, rows = block
    indices = parameters.astype(int)
    if "INFO" in title:
        matrices = _from_normal_matrix(rows, indices)
    else:
        matrices = _diagonal_blocks(rows, indices)
    if "CORR" in title:  # its diagonal holds the standard deviations
        deviation = np.einsum("nii->ni", matrices).copy()
        matrices[:, np.eye(3, dtype=bool)] = 1
        matrices *= deviation[:, :, None] * deviation[:, None]
    given = (np.einsum("nii->ni", matrices) > 0).all(axis=1)
    note = "Each site's covariance is from the matrix; that between sites is not used."
    return np.where(given[:, None, None], matrices, stated) * scale, note


def _diagonal_blocks(rows: Iterator[tuple[int, list[str]]], indices: np.ndarray) -> np.ndarray:
    """The (n, 3, 3) parts of a matrix, of which the file has one triangle."""
    place = {int(index): divmod(at, 3) for at, index in enumerate(indices.flat)}
    matrices = np.zeros((len(indices), 3, 3))
    for row, column, value in _entries(rows):
        if row in place and column in place and place[row][0] == place[column][0]:
            (site, i), (_, j) = place[row], place[column]
            matrices[site, i, j] = matrices[site, j, i] = value
    return matrices


def _from_normal_matrix(rows: Iterator[tuple[int, list[str]]], indices: np.ndarray) -> np.ndarray:
    entries = np.fromiter(_entries(rows), dtype=(float, 3))
    where = entries[:, :2].astype(int).T - 1
    size = max(where.max(initial=0) + 1, indices.max())
    remedy = "Save the solution with its covariance, or remove the block to use the sigmas alone."
    if size > _LARGEST_INVERSE or min(where.min(initial=0), indices.min() - 1) < 0:
        raise ValueError(f"its normal matrix goes beyond {_LARGEST_INVERSE:,} rows. {remedy}")
    normal = np.zeros((size, size))
    normal[where[0], where[1]] = normal[where[1], where[0]] = entries[:, 2]
    try:
        covariance = np.linalg.inv(normal)
    except np.linalg.LinAlgError:
        raise ValueError(f"its normal matrix is singular. {remedy}") from None
    return covariance[indices[:, :, None] - 1, indices[:, None] - 1]


def _entries(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, int, float]]:
    """A line has a row, a column, and the values of up to three columns from there on."""
    for line, words in rows:
        try:
            row, first = int(words[0]), int(words[1])
            for column, word in enumerate(words[2:], first):
                yield row, column, _number(word)
        except (ValueError, IndexError):
            raise _damaged(line) from None


def _damaged(line: int) -> ValueError:
    return ValueError(f"line {line}: this is not valid SINEX. Correct it, or fetch the file again.")
