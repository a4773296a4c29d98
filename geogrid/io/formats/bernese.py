"""Bernese: geocentric velocities in a .VEL file, and their positions in the .CRD file beside it."""

import re
from pathlib import Path
from typing import NamedTuple

from ..._wording import listed
from ..text.decoding import decode, plain_characters
from ..text.files import File
from .solutions import SiteSolution, from_solutions
from .source import START, Source

_HEADER = re.compile(r"^ *NUM +STATION NAME +(V?)X ?\(M.*\n", re.MULTILINE | re.IGNORECASE)
_NUMBER = r"\s+([+-]?\d*\.\d+)"
#: A serial number, a name, three numbers, and then the flag and the plate, which may be blank.
_ROW = re.compile(rf"\s*\d+\s+(\S+(?: {{1,8}}\S+){{0,3}}?){_NUMBER * 3}(\s.*)?")
#: A plate with no flag before it: four capitals beyond the flag's field, or a name of NUVEL-1A.
_PLATE_ALONE = re.compile(
    r"\s{7,}[A-Z]{4}|\s+(AFRC|ANTA|ARAB|AUST|CARB|COCO|EURA|INDI|JUFU|NAZC|NOAM|PCFC|PHIL|SOAM)"
)


class _SiteRow(NamedTuple):
    line: int
    values: list[float]
    flagged: bool


def recognises(text: str) -> bool:
    """Whether the text has the header of a Bernese file of coordinates or velocities."""
    return bool(_HEADER.search(text[:START]))


def read(text: str, file: File) -> Source:
    """The stations that are in both files, whichever of the two was named."""
    named_velocities = _holds_velocities(text)
    other, name = _other_file(file, ".crd" if named_velocities else ".vel")
    if not recognises(other) or _holds_velocities(other) == named_velocities:
        raise ValueError(f"{name} is not the Bernese file that goes with it.")
    own, unread = _rows(text)
    others = _rows(other)[0]
    velocities, positions = (own, others) if named_velocities else (others, own)
    # Bernese flags the stations that it has estimated. The others keep a plate model's velocity.
    flagged = {station for station, row in velocities.items() if row.flagged} or set(velocities)
    solutions = [
        SiteSolution(
            row.line, _code(station), station, positions[station].values, velocities[station].values
        )
        for station, row in own.items()
        if station in flagged and station in positions
    ]
    if not solutions:
        raise ValueError(f"none of its stations is in {name}. Put the right file beside it.")
    source = from_solutions("Bernese", solutions)
    source.notes.append(f"Read together with {name}.")
    left_out = {
        "not a row, or a station named before": [f"line {line}" for line in unread],
        "no flag, so the velocity is a priori and was not estimated": [
            station for station in velocities if station not in flagged
        ],
        "no position": sorted(flagged - set(positions)),
    }
    source.warnings += [f"Skipped {listed(v, 100)}: {why}." for why, v in left_out.items() if v]
    return source


def _holds_velocities(text: str) -> bool:
    header = _HEADER.search(text)
    return bool(header and header[1])


def _other_file(file: File, suffix: str) -> tuple[str, str]:
    """The text and name of the file with the same name, or of the only one with this suffix."""
    namesake = file.namesake(suffix)
    names = [namesake] if namesake else file.companions(suffix)
    if len(names) != 1:
        raise ValueError(
            "Bernese keeps velocities and positions in two files. Put the other one beside this, "
            f"as {file.path.stem}{suffix.upper()}."
        )
    return plain_characters(decode(file.read_companion(names[0]))[0]), Path(names[0]).name


def _rows(text: str) -> tuple[dict[str, _SiteRow], list[int]]:
    """The rows by station, and the numbers of the lines that are no rows."""
    header = _HEADER.search(text)
    assert header is not None
    rows, unread = {}, []
    first = text.count("\n", 0, header.end()) + 1
    for number, line in enumerate(text[header.end() :].split("\n"), first):
        if (match := _ROW.fullmatch(line)) and (station := " ".join(match[1].split())) not in rows:
            rest = (match[5] or "").rstrip()
            flagged = bool(rest) and not _PLATE_ALONE.fullmatch(rest)
            rows[station] = _SiteRow(number, [float(match[group]) for group in (2, 3, 4)], flagged)
        elif line.strip():
            unread.append(number)
    return rows, unread


def _code(station: str) -> str:
    """The code of four characters, without the DOMES number or the like that may follow it."""
    return station[:4] if station[4:5] == " " else station
