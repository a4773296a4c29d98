"""A fault's properties, from the fields and the spellings of the published maps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array
from ..._wording import listed
from ...model.faults.fault import Fault

#: The fields that may hold each property, in order of preference: our own name, then those of the
#: USGS, of GEM and of New Zealand's community fault model.
FIELDS = {
    "name": ("name", "FaultName", "fz_name", "catalog_id", "FaultID", "id"),
    "id": ("id", "FaultID", "catalog_id", "Fault_ID"),
    "dip": ("dip", "DipDeg", "average_dip", "Dip_pref"),
    "dip_direction": ("dip_direction", "DipDir", "dip_dir"),
    "rake": ("rake", "average_rake", "Rake_pref"),
    "slip_rate": ("slip_rate", "SlipRate", "net_slip_rate", "SR_pref"),
    "slip_rate_std": ("slip_rate_std", "SlipRateStdDev"),
    "slip_rate_min": ("slip_rate_min", "LowRate", "SR_min"),
    "slip_rate_max": ("slip_rate_max", "HighRate", "SR_max"),
    "locking_depth": ("locking_depth",),
    "locking_depth_km": ("locking_depth_km",),
    "creep": ("creep",),
    "slip_type": ("slip_type", "Dom_sense"),
    "strike_slip_rate": ("strike_slip_rate",),
    "shortening_rate": ("shortening_rate",),
    "vertical_rate": ("vertical_rate", "vert_slip_rate"),
}
COMPONENTS = ("strike_slip_rate", "shortening_rate", "vertical_rate")
#: A shapefile cuts the names of its fields to this many letters.
SHAPEFILE_NAME = 10

BLANKS = {"", "-", "na", "n/a", "nan", "<na>", "none", "null", "unknown", "unspecified"}
COMPASS = ["N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE"]
COMPASS += ["S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW"]
#: Each word for a sense of slip, as strike slip plus i times dip slip.
SENSES: dict[str, complex] = {"sinistral": 1, "left": 1, "dextral": -1, "right": -1}
SENSES |= {"reverse": 1j, "thrust": 1j, "normal": -1j}
#: The second word of "dextral-normal" turns the rake by 30°, since the first one dominates.
SECOND_SENSE = np.tan(np.radians(30))
#: Degrees: a thrust is a reverse fault with a low dip.
THRUST_DIP = 30.0
#: A component that carries less than this share of the slip says too little of the whole rate.
TELLING_SHARE = 0.25
#: The range that a map gives for a rate is taken to span so many standard deviations.
RANGE_IN_STDS = 4
#: Metres. No fault is locked to so small a depth, so the number must be in kilometres.
LIKE_KILOMETRES = 100
#: A dip and two rates that are misprinted in GEM's map, where its users cannot correct them.
MISPRINTS = {"(900.0,,)": "90", "(0.2., 0.01, 1.)": "0.2", "(0.1.,0.,0.5)": "0.1"}


def match_columns(columns: Sequence[str], names: Sequence[str]) -> list[str]:
    """The columns that have these names, in any case, and whole or as a shapefile cuts them."""
    return [
        column
        for name in map(str.lower, names)
        for column in columns
        if str(column).strip().lower() in (name, name[:SHAPEFILE_NAME])
    ]


def choose_columns(columns: Sequence[str], fields: Mapping[str, Any]) -> dict[str, list[str]]:
    """The columns to try for each property. ``fields`` names the user's own, or None for none."""
    chosen = {key: match_columns(columns, names) for key, names in FIELDS.items()}
    # In a shapefile both depths have one name, which then stands for metres.
    in_metres = chosen["locking_depth"]
    chosen["locking_depth_km"] = [c for c in chosen["locking_depth_km"] if c not in in_metres]
    for key, name in fields.items():
        if key not in FIELDS:
            raise ValueError(f"A fault has no property {key!r}. Use {', '.join(FIELDS)}.")
        own = match_columns(columns, [name]) if isinstance(name, str) else []
        if isinstance(name, str) and not own:
            raise ValueError(
                f"The fault map has no field {name!r} for the {key}. It has {listed(columns, 30)}."
            )
        if key == "locking_depth_km" and own:
            chosen["locking_depth"] = []
        chosen[key] = own
    return chosen


def stated_values(
    properties: Mapping[str, Any], columns: Mapping[str, list[str]]
) -> dict[str, tuple[str, str]]:
    """For each property that a feature states, the column that it stands in and its text."""
    stated: dict[str, tuple[str, str]] = {}
    for key, candidates in columns.items():
        for column in candidates:
            text = " ".join(str(properties.get(column)).replace("\0", " ").split())
            if text.lower() not in BLANKS:
                stated.setdefault(key, (column, text))
    return stated


def is_fold(slip_type: str) -> bool:
    return slip_type.lower() in ("anticline", "syncline", "monocline")


def is_megathrust(stated: Mapping[str, tuple[str, str]]) -> bool:
    """Whether a trace is that of a subduction interface, for which no one plane can stand."""
    words = " ".join(stated[key][1] for key in ("name", "slip_type") if key in stated).lower()
    is_flat = re.fullmatch(r"\(?0(\.0*)?(,.*)?", stated.get("dip", ("", ""))[1])
    is_named = re.search("subduction|megathrust", words)
    return bool(is_named or (is_flat and re.search("interface|trench|thrust|reverse", words)))


def make_fault(name: str, traces: Sequence[Array], stated: Mapping[str, tuple[str, str]]) -> Fault:
    """A fault from its stated values. Its rake, dip and rate are inferred if they can be."""
    numbers: dict[str, Any] = {}
    for key in stated.keys() - {"name", "id", "slip_type"}:
        column, text = stated[key]
        try:
            numbers[key] = (_azimuth if key == "dip_direction" else _number)(text)
        except ValueError:
            raise ValueError(
                f"Fault {name!r} has {text!r} as its {column}. Give a number with a decimal "
                "point and no unit, or leave it empty."
            ) from None
    numbers = {key: number for key, number in numbers.items() if number is not None}
    if 0 < numbers.get("locking_depth", 0) < LIKE_KILOMETRES:
        raise ValueError(
            f"Fault {name!r} has a locking_depth of {numbers['locking_depth']:g}, which looks like "
            "kilometres. Give metres, or give the field as locking_depth_km."
        )
    if "locking_depth_km" in numbers:
        numbers.setdefault("locking_depth", 1000 * numbers.pop("locking_depth_km"))
    words = re.findall("[a-z]+", stated.get("slip_type", ("", ""))[1].lower())
    first, second, *_ = *dict.fromkeys(SENSES[word] for word in words if word in SENSES), 0, 0
    if slip := first + SECOND_SENSE * second:
        numbers.setdefault("rake", np.angle(slip, deg=True).round())
    if "thrust" in words and slip == 1j and "strike" not in words:
        numbers.setdefault("dip", THRUST_DIP)
    components = np.array([numbers.pop(key, np.nan) for key in COMPONENTS])
    low, high = (numbers.pop(key, np.nan) for key in ("slip_rate_min", "slip_rate_max"))
    if high > low:
        numbers.setdefault("slip_rate_std", (high - low) / RANGE_IN_STDS)
    elif "slip_rate" in numbers and (width := _range(stated["slip_rate"][1])):
        numbers.setdefault("slip_rate_std", width / RANGE_IN_STDS)
    if numbers.get("slip_rate_std", 0) < 0:  # a code for "unknown"
        del numbers["slip_rate_std"]
    identifier = stated["id"][1].removesuffix(".0") if "id" in stated else None
    fault = Fault(name, tuple(traces), **numbers, id=identifier)
    if fault.slip_rate is None and not np.isnan(components).all():
        return replace(fault, slip_rate=_net_rate(fault, components))
    return fault


def _net_rate(fault: Fault, components: Array) -> float | None:
    """The rate along the rake that gives the known strike slip, shortening and uplift."""
    known = ~np.isnan(components)
    share = 1.0
    if fault.rake is not None:
        rake, dip = np.radians([fault.rake, fault.assumed_dip])
        shares = np.array([np.cos(rake), np.sin(rake) * np.cos(dip), np.sin(rake) * np.sin(dip)])
        share = float(np.linalg.norm(shares[known]))
    return float(np.linalg.norm(components[known])) / share if share > TELLING_SHARE else None


def _number(text: str) -> float | None:
    """A plain number, or of GEM's "(best,least,most)" the best, or else the others' mean."""
    text = MISPRINTS.get(text, text).replace("−", "-")
    if not (text.startswith(("(", "[")) or text.endswith(")")):
        return float(text)
    best, *bounds = (part.strip() for part in text.strip("()[]").split(","))
    given = [float(part) for part in ([best] if best else bounds) if part]
    return sum(given) / len(given) if given else None


def _range(text: str) -> float:
    """The width of the range in "(best,least,most)", or 0 if there is none."""
    bounds = [
        part for part in MISPRINTS.get(text, text).strip("()[]").split(",")[1:] if part.strip()
    ]
    try:
        return abs(float(bounds[1]) - float(bounds[0]))
    except (IndexError, ValueError):
        return 0.0


def _azimuth(text: str) -> float | None:
    """Degrees from a number or a point of the compass; None for a fault that has no side."""
    letters = re.sub(r"(?<=[NS])O[RU]TH|(?<=[EW])[AE]ST|[\s-]", "", text.upper())
    if letters in COMPASS:
        return 22.5 * COMPASS.index(letters)
    return None if "VERTICAL" in letters or "VARIABLE" in letters else _number(text)
