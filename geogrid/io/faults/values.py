"""Numbers as maps write them: with ranges, errors, units and words."""

import re
from typing import NamedTuple

import numpy as np

#: The range that a map gives for a rate is taken to span so many standard deviations.
RANGE_IN_STDS = 4
BLANKS = {"", "-", "?", "na", "n/a", "nan", "<na>", "none", "null", "unknown", "unspecified"}
#: Numbers that stand for a missing value.
_NO_DATA = {-99, -999, -9999, -99999, 999, 9999, 99999}
#: A dip and two rates that are misprinted in GEM's map, where its users cannot correct them.
MISPRINTS = {"(900.0,,)": "90", "(0.2., 0.01, 1.)": "0.2", "(0.1.,0.,0.5)": "0.1"}
_COMPASS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE"]
_COMPASS += ["S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]

_NUMBER = r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)"
_UNIT = r"\s*(?:°|deg\w*|[kcm]?m ?(?:/|per )? ?(?:[km]?(?:yr|year|y|a)(?:-1)?)?)?\s*"
_ROUGHLY = r"(?:~|≈|>=?|≥|ca?\.? |about |(?:greater|more) than )? ?"
_FORMS = {
    "one": f"{_ROUGHLY}{_NUMBER}{_UNIT}[nsew]{{0,3}}\\??",
    "under": f"(?:<=?|≤|less than |up to ) ?{_NUMBER}{_UNIT}",
    "range": f"(?:between |~ ?)?{_NUMBER}{_UNIT}(?:-|to|and|\\.\\.) ?{_NUMBER}{_UNIT}[nsew]{{0,3}}",
    "error": f"{_NUMBER}{_UNIT}(?:±|\\+/?-) ?{_NUMBER}{_UNIT}",
}


class Value(NamedTuple):
    best: float
    std: float | None = None


def between(low: float, high: float, *, is_angle: bool = False) -> Value:
    """The middle of a range. That of two rakes or azimuths is on the shorter arc."""
    width = (high - low + 180) % 360 - 180 if is_angle else high - low
    return Value(low + width / 2, abs(width) / RANGE_IN_STDS or None)


def read_value(text: str, *, is_angle: bool = False) -> Value | None:
    """None for a missing value, and a ValueError for text that is no number."""
    text = re.sub("[−–—]", "-", MISPRINTS.get(text, text)).lower()
    if text.startswith(("(", "[")) or (text.endswith(")") and "(" not in text):
        return _best_least_most(text, is_angle)
    for form, pattern in _FORMS.items():
        if match := re.fullmatch(pattern, text):
            first, *rest = (float(number.replace(",", ".")) for number in match.groups())
            if first in _NO_DATA:
                return None
            if form in ("range", "under"):
                return between(*sorted([first, *(rest or [0])]), is_angle=is_angle)
            return Value(first, *rest)
    raise ValueError(text)


def _best_least_most(text: str, is_angle: bool) -> Value | None:
    """GEM's "(best,least,most)", of which any may be missing."""
    best, *bounds = (part.strip() for part in text.strip("()[]").split(","))
    given = [float(part) for part in bounds if part]
    middle = between(given[0], given[-1], is_angle=is_angle) if given else None
    return Value(float(best), middle.std if middle else None) if best else middle


def read_azimuth(text: str) -> Value | None:
    """Degrees, or one or two points of the compass. None for a fault that has no one side."""
    letters = re.sub(r"(?<=[NS])O[RU]TH|(?<=[EW])[AE]ST|[\s-]", "", text.upper())
    if "VERTICAL" in letters or "VARIABLE" in letters:
        return None
    points = re.split("/|,|TO|OR", letters)
    if not set(points) <= set(_COMPASS):
        return read_value(text, is_angle=True)
    first, last = (22.5 * _COMPASS.index(point) for point in (points[0], points[-1]))
    return between(first, last, is_angle=True) if np.cos(np.radians(last - first)) > -0.1 else None


def millimetres_a_year(text: str) -> float:
    """The size of the unit of a rate that a value or a field's name states. By default, 1."""
    unit = re.search(
        r"(?<![a-z])([kcm]?)m[\s_/]*(?:per)?[\s_]*([km]?)(?:yr?|year|a)\b", text.lower()
    )
    if not unit:
        return 1.0
    return {"k": 1e6, "": 1e3, "c": 10, "m": 1}[unit[1]] / {"": 1, "k": 1e3, "m": 1e6}[unit[2]]
