"""The SSC lists of the ITRF and of EUREF: a line of position, and then a line of velocity."""

import re
from dataclasses import replace

import numpy as np

from ..._wording import listed
from ..text.files import File
from .solutions import SiteSolution, from_solutions
from .source import START, Source

_DOMES = r"\s*(\d{5}[MS]\d{3})"
_SIX_NUMBERS = r"((?:\s+[+-]?\d*\.\d+){6})"
#: The last word before the coordinates is the code of the station.
_POSITION = re.compile(rf"{_DOMES}.{{0,60}}?\s(\S+){_SIX_NUMBERS}(?:\s.*)?")
#: EUREF may put the class of the station, such as A or C1, before its velocity.
_VELOCITY = re.compile(rf"{_DOMES}(?:\s+[A-Za-z]\w*)?{_SIX_NUMBERS}(?:\s.*)?")


def recognises(text: str) -> bool:
    """Whether the text has the header of an SSC list."""
    return bool(re.search(r"^ *DOMES NB.*X/Vx", text[:START], re.MULTILINE))


def read(text: str, file: File) -> Source:
    """One solution for each DOMES number."""
    lines = text.split("\n")
    solutions, unread = [], {n for n, line in enumerate(lines, 1) if re.match(_DOMES, line)}
    rounded = []
    for number in sorted(unread):
        position = _POSITION.fullmatch(lines[number - 2])
        velocity = _VELOCITY.fullmatch(lines[number - 1])
        if position and velocity and position[1] == velocity[1]:
            place, rate = (
                list(map(float, numbers.split())) for numbers in (position[3], velocity[2])
            )
            # A sigma that was rounded to zero would give its station nearly all the weight.
            last_digit = [10.0 ** -len(word.partition(".")[2]) for word in velocity[2].split()[3:]]
            covariance = np.diag(np.maximum(rate[3:], last_digit) ** 2)
            rounded += [position[2]] * rate[3:].count(0)
            site = f"{position[1]} {position[2]}"
            solutions.append(
                SiteSolution(number, position[2], site, place[:3], rate[:3], covariance)
            )
            unread -= {number - 1, number}
    if not solutions:
        raise ValueError("this SSC list has no position that is followed by its velocity.")
    has_sigmas = len(rounded) < 3 * len(solutions)
    if not has_sigmas:
        solutions = [replace(solution, covariance=None) for solution in solutions]
    source = from_solutions("SSC", solutions)
    if not has_sigmas:
        source.warnings.append("No sigma is above zero, so all were left out.")
    elif rounded:
        source.notes.append(
            f"Sigmas printed as zero were raised to 1 in the last digit: {listed(rounded)}."
        )
    if unread:
        skipped = listed((f"line {number}" for number in sorted(unread)), 100)
        source.warnings.append(f"Skipped {skipped}: not a position with its velocity.")
    return source
