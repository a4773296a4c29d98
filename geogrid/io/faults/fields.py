"""Which field of a map holds which property of a fault, by the words in its name."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from ..._wording import listed

#: The words that name each property, in order of preference.
_STEMS = {
    "name": "name, zone name, section name, label",
    "id": "id, catalog id",
    "dip": "dip",
    "dip_direction": "dip direction",
    "rake": "rake",
    "slip_rate": "slip rate, sr, rate",
    "locking_depth": "locking depth",
    "upper_depth": "upper depth",
    "creep": "creep",
    "slip_type": "slip type, slip sense, sense, type",
    "strike_slip_rate": "strike slip rate, ss rate",
    "dip_slip_rate": "dip slip rate, ds rate",
    "shortening_rate": "shortening rate",
    "vertical_rate": "vertical rate, vertical slip rate",
}
#: Other spellings of those words, and of those that say which of a property's values it is.
_SPELLINGS = {
    "zone": "fz parent",
    "section": "segment seg",
    "direction": "dir direct azimuth az side",
    "locking": "lock locked",
    "sense": "kinematics kinematic mechanism style regime movement motion",
    "shortening": "extension convergence heave horizontal",
    "vertical": "vert uplift throw",
    "min": "minimum low lower least",
    "max": "maximum high upper up top most",
    "std": "stddev stdev dev sd sig sigma err error unc uncertainty",
    "km": "kilometres",
    "cm": "",
    "m": "metres",
    "myr": "ma",
    "kyr": "ka ky",
    # These add nothing.
    "": "pref preferred avg ave average mean amean median int best mid dom dominant fault source "
    "net total geol geologic angle deg degrees mm yr year a y per s of",
}
_WORDS = {word: word for stems in _STEMS.values() for word in re.findall("[a-z]+", stems)}
_WORDS |= {
    word: meant for meant, rest in _SPELLINGS.items() for word in [meant, *rest.split()] if word
}
_FUSED = re.compile("|".join(sorted((w for w in _WORDS if w[1:]), key=len, reverse=True)))
#: A field with one of these words is about a property, or is another quantity.
_ABOUT = re.compile(
    "q|n|qual|quality|flag|code|refs?|src|method|notes?|comments?|time|timeframe|age|sec|old|last|"
    "moment|strain|state|country|region|author|file|layer"
)
_BOUNDS, _UNITS = ("min", "max", "std"), ("km", "cm", "m", "myr", "kyr")
#: A shapefile cuts the names of its fields to this many letters.
_SHAPEFILE_NAME = 10

KEYS = [*_STEMS, "locking_depth_km", *(f"slip_rate_{bound}" for bound in _BOUNDS)]


class FieldMeaning(NamedTuple):
    """What a field's name says."""

    #: A property, and perhaps ``_min``, ``_max`` or ``_std``.
    key: str
    #: Lower is likelier to be meant.
    rank: int


@cache
def words(name: str) -> tuple[str, ...]:
    """The words of a name in their usual spellings, however they are joined or cut short."""
    parts = [
        part.lower()
        for part in re.findall("[A-Z]{2,}(?=m[aei])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    ]
    found: list[str] = []
    for part in parts:
        fused = _FUSED.findall(part)
        found += [part] if part in _WORDS or "".join(fused) != part else fused
    if len(name) == _SHAPEFILE_NAME and found and found[-1] not in _WORDS.keys() - {"ma"}:
        whole = {_WORDS[word] for word in _WORDS if word.startswith(found[-1])} - {"", "myr"}
        whole = whole & {"depth", "rate", "direction"} or whole
        found[-1] = whole.pop() if len(whole) == 1 else found[-1]
    return tuple(filter(None, (_WORDS.get(word, word) for word in found)))


@cache
def meaning(name: str) -> FieldMeaning | None:
    """The property in a field. One unknown word is allowed, such as a publisher's prefix."""
    own = set(words(name)) - set(_UNITS)
    if any(map(_ABOUT.fullmatch, own)):
        return None
    unknown = own - _WORDS.keys()
    if own - unknown == {"max", "depth"} and re.search("up|top", name.lower()):
        return FieldMeaning("upper_depth", len(unknown))
    bound = [word for word in _BOUNDS if word in own]
    for key, stems in _STEMS.items():
        for rank, stem in enumerate(stems.split(", ")):
            if own - unknown - set(bound) == set(stem.split()) and len([*unknown, *bound[1:]]) < 2:
                return FieldMeaning(
                    "_".join([key, *bound]), rank + 10 * len(unknown) - (name == key)
                )
    return None


def resembles(name: str) -> str | None:
    """The property that a field may hold, though its name is not understood."""
    own = set(words(name))
    if any(map(_ABOUT.fullmatch, own)) or own & {"std", "creep", "direction", "type", "sense"}:
        return None
    patterns = {"slip_rate": r"rate|slip|\bsr\b", "dip": "dip", "rake": "rake"}
    return next((key for key, text in patterns.items() if re.search(text, " ".join(own))), None)


def match_columns(columns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The columns that have these names, in any case, and whole or as a shapefile cuts them."""
    return [
        column
        for name in map(str.lower, names)
        for column in columns
        if column.strip().lower() in (name, name[:_SHAPEFILE_NAME])
    ]


def choose_columns(columns: Sequence[str], fields: Mapping[str, Any]) -> dict[str, list[str]]:
    """The columns to try for each property. ``fields`` names the user's own, or None for none."""
    chosen: dict[str, list[str]] = {}
    known = {column: found for column in columns if (found := meaning(column))}
    for column in sorted(known, key=lambda column: known[column].rank):
        chosen.setdefault(known[column].key, []).append(column)
    for key, name in fields.items():
        if key not in KEYS:
            raise ValueError(f"A fault has no property {key!r}. Use {', '.join(KEYS)}.")
        own = match_columns(columns, [name]) if isinstance(name, str) else []
        if isinstance(name, str) and not own:
            raise ValueError(
                f"The fault map has no field {name!r} for the {key}. It has {listed(columns, 30)}."
            )
        for overruled in (key.removesuffix("_km"), f"{key}_min", f"{key}_max"):
            if overruled not in fields:
                chosen.pop(overruled, None)
        chosen[key] = own
    return chosen
