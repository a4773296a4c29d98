"""The SSC lists of the ITRF and of EUREF: a line of position, and then a line of velocity."""

import re

import numpy as np

from ..._wording import listed
from ..text.files import File
from .solutions import SiteSolution, from_solutions
from .source import START, Source

_DOMES = r"\s*(\d{5}[MS]\d{3})"
_SIX_NUMBERS = r"((?:\s+[+-]?\d*\.\d+){6})"
#: The last word before the coordinates is the code of the station.
_POSITION = re.compile(rf"{_DOMES}.{{0,60}}?\s(\S+){_SIX_NUMBERS}(?:\s.*)?")
_VELOCITY = re.compile(rf"{_DOMES}{_SIX_NUMBERS}(?:\s.*)?")


def recognises(text: str) -> bool:
    """Whether the text has the header of an SSC list."""
    return bool(re.search(r"^ *DOMES NB.*X/Vx", text[:START], re.MULTILINE))


def read(text: str, file: File) -> Source:
    """One solution for each DOMES number."""
    lines = text.split("\n")
    solutions, unread = [], {n for n, line in enumerate(lines, 1) if re.match(_DOMES, line)}
    for number in sorted(unread):
        position = _POSITION.fullmatch(lines[number - 2])
        velocity = _VELOCITY.fullmatch(lines[number - 1])
        if position and velocity and position[1] == velocity[1]:
            place, rate = (
                list(map(float, numbers.split())) for numbers in (position[3], velocity[2])
            )
            site, covariance = f"{position[1]} {position[2]}", np.diag(np.square(rate[3:]))
            solutions.append(
                SiteSolution(number, position[2], site, place[:3], rate[:3], covariance)
            )
            unread -= {number - 1, number}
    if not solutions:
        raise ValueError("this SSC list has no position that is followed by its velocity.")
    source = from_solutions("SSC", solutions)
    if unread:
        skipped = listed((f"line {number}" for number in sorted(unread)), 100)
        source.warnings.append(f"Skipped {skipped}: not a position with its velocity.")
    return source
