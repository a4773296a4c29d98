"""The properties of a map's faults. An odd value costs that property of that fault, with a note."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ..._wording import warn
from ...model.faults.fault import PROPERTIES, Fault
from .fields import words
from .values import BLANKS, MISPRINTS, Value, between, millimetres_a_year, read_azimuth, read_value

#: For each property that a feature states, the column that it stands in and its text.
Stated = Mapping[str, tuple[str, str]]

COMPONENTS = ("strike_slip_rate", "shortening_rate", "vertical_rate", "dip_slip_rate")
_TEXTS = ("name", "id", "slip_type")
#: Each word for a sense of slip, as strike slip plus i times dip slip.
SENSES: dict[str, complex] = {"sinistral": 1, "left": 1, "dextral": -1, "right": -1}
SENSES |= {"reverse": 1j, "thrust": 1j, "normal": -1j}
_CODES = {"ll": "left", "rl": "right", "nn": "normal", "n": "normal", "rr": "reverse"}
_CODES |= {"r": "reverse", "t": "thrust", "ss": "strike"}
_FOLDS = {"anticline", "syncline", "monocline", "fold", "antiform", "synform"}
#: The second word of "dextral-normal" turns the rake by 30°, since the first one dominates.
SECOND_SENSE = np.tan(np.radians(30))
#: Degrees: the usual dips of a thrust, and of a fault with both strike slip and dip slip.
THRUST_DIP, OBLIQUE_DIP = 30.0, 65.0
#: A component that carries less than this share of the slip says too little of the whole rate.
TELLING_SHARE = 0.25
#: No fault is locked to so few metres or so many kilometres.
_METRES_OR_KILOMETRES = 100
#: mm/yr. No fault is faster than the first. A map with none faster than the second is in doubt.
_FASTEST, _SLOW = 300, 0.1
#: A map is refused if over half of a property's values are impossible, and they are this many.
_MANY = 3
_LIKELY_CAUSES = {
    "dip": "It may be a strike or a dip direction",
    "slip_rate": "It may be in another unit, such as m/Myr, or have a sign for the sense of slip",
    "creep": "It may be a percentage, or a rate",
}


def stated_values(properties: Mapping[str, Any], columns: Mapping[str, list[str]]) -> Stated:
    stated: dict[str, tuple[str, str]] = {}
    for key, candidates in columns.items():
        for column in candidates:
            text = text_of(properties.get(column))
            if text and (key != "slip_type" or _tells_type(text)):
                stated.setdefault(key, (column, text))
    return stated


def text_of(value: Any) -> str:
    """A value as one line of text, which is empty if the value is missing."""
    text = " ".join(str(value).replace("\0", " ").split())
    return "" if text.lower() in BLANKS else text


def _type_words(text: str) -> list[str]:
    return re.findall("[a-z]+", _CODES.get(text.lower(), text.lower()))


def _tells_type(text: str) -> bool:
    known = {*SENSES, *_FOLDS, "strike", "oblique", "subduction", "megathrust", "interface"}
    return not known.isdisjoint(_type_words(text))


def _text(stated: Stated, key: str) -> str:
    return stated[key][1] if key in stated else ""


def is_fold(stated: Stated) -> bool:
    own = set(_type_words(_text(stated, "slip_type")))
    return bool(own & _FOLDS) and own.isdisjoint(SENSES)


def is_megathrust(stated: Stated) -> bool:
    """Whether a trace is that of a subduction interface, for which no one plane can stand."""
    text = f"{_text(stated, 'name')} {_text(stated, 'slip_type')}".lower()
    is_flat = re.fullmatch(r"\(?0(\.0*)?(,.*)?", _text(stated, "dip"))
    is_named = re.search("subduction|megathrust", text)
    return bool(is_named or (is_flat and re.search("interface|trench|thrust|reverse", text)))


@dataclass
class Properties:
    """Makes the faults of one map, and keeps account of all that was odd or was assumed."""

    source: str
    #: The names of the faults to which each remark applies.
    remarks: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    #: How many values of each property were read from each column.
    used: Counter[tuple[str, str]] = field(default_factory=Counter)
    #: For each property, which of its values were possible, and the field of one that was not.
    _possible: dict[str, list[bool]] = field(default_factory=lambda: defaultdict(list))
    _culprit: dict[str, str] = field(default_factory=dict)

    def numbers(self, name: str, stated: Stated) -> dict[str, float]:
        """A feature's numbers, in degrees, metres and mm/yr as far as it tells its units."""
        values: dict[str, Value] = {}
        for key, (column, text) in stated.items():
            try:
                if key not in _TEXTS and (value := self._value(name, key, column, text)):
                    values[key.removesuffix("_km")] = value
            except ValueError:
                self.remarks[f"with no number as their {column}"].append(f"{name} ({text!r})")
        for key in ("dip", "dip_direction", "rake", "slip_rate", "locking_depth", *COMPONENTS):
            low, high, std = (values.get(f"{key}_{end}") for end in ("min", "max", "std"))
            if low and high:
                middle = between(low.best, high.best, is_angle=key in ("rake", "dip_direction"))
                values[key] = Value(values.get(key, middle).best, middle.std)
            if key in values and std and std.best >= 0:  # a negative one is a code for "unknown"
                values[key] = Value(values[key].best, std.best)
        numbers = {key: value.best for key, value in values.items() if not key.endswith("_std")}
        if "slip_rate" in values and (spread := values["slip_rate"].std) is not None:
            numbers["slip_rate_std"] = abs(spread)
        return numbers

    def _value(self, name: str, key: str, column: str, text: str) -> Value | None:
        if text in MISPRINTS:
            self.remarks[f"with {text} read as {MISPRINTS[text]}"].append(name)
        if key == "dip" and text.lower().endswith("vertical"):
            return Value(90)
        is_azimuth = key.startswith("dip_direction")
        value = read_azimuth(text) if is_azimuth else read_value(text, is_angle="rake" in key)
        if value is None or not ("rate" in key or "depth" in key):
            return value
        if "rate" in key:
            size = millimetres_a_year(text if re.search("[a-z]{2}", text) else column)
        else:
            size = 1.0 if value.best > _METRES_OR_KILOMETRES else 1e3
            is_km = key.endswith("_km") or "km" in words(column)
            if key.startswith("locking") and value.best and is_km != (size > 1):
                unit = "kilometres" if size > 1 else "metres"
                self.remarks[f"with a locking depth that was taken for {unit}"].append(name)
        return Value(size * value.best, value.std and size * value.std)

    def mend_units(self, rows: Sequence[dict[str, float]]) -> None:
        """Warn of the units that the numbers of the whole map suggest, and convert radians."""
        dips, rakes, rates = (
            [abs(row[key]) for row in rows if row.get(key)] for key in ("dip", "rake", "slip_rate")
        )
        if dips and max(dips) < 1.58:
            keys = ["dip"] + ["rake"] * (max(rakes, default=0) < 6.3)
            for row in rows:
                row |= {key: float(np.degrees(row[key]).round(2)) for key in keys if key in row}
            warn(f"No dip in {self.source} is over π/2, so its angles were read as radians.")
        if rates and max(rates) < _SLOW:
            warn(
                f"The fastest fault in {self.source} has a slip rate of {max(rates):g} mm/yr. If "
                "its rates are in m/yr, convert them to mm/yr."
            )
        for unit in ("kilometres", "metres"):
            if f"with a locking depth that was taken for {unit}" in self.remarks:
                warn(
                    f"Locking depths in {self.source} were read as {unit}, as their size suggests."
                )

    def fault(
        self, name: str, traces: Sequence[Array], stated: Stated, numbers: dict[str, float]
    ) -> Fault:
        """A fault whose rake, dip and rate are inferred if they can be."""
        given: dict[str, Any] = {key: numbers[key] for key in PROPERTIES if key in numbers}
        if "dip_direction" in given and abs(given["dip_direction"]) < 720:
            given["dip_direction"] %= 360
        for key, number in list(given.items()):
            is_possible = PROPERTIES[key][0](number) and (key != "slip_rate" or number < _FASTEST)
            # Maps write 0 for an unknown dip, which says nothing against the field.
            self._possible[key].append(is_possible or number == 0)
            if not is_possible:
                self.remarks[f"with an impossible {key}, unused"].append(f"{name} ({number:g})")
                self._culprit[key] = stated.get(key, (key,))[0]
                del given[key]
        self.used.update(
            (key, column)
            for key, (column, _) in stated.items()
            if key in (*_TEXTS, *given)
            or (key not in PROPERTIES and key.removesuffix("_km") in numbers)
        )
        self._add_sense(name, _type_words(_text(stated, "slip_type")), given)
        fault = Fault(
            name, tuple(traces), **given, id=_text(stated, "id").removesuffix(".0") or None
        )
        if fault.dip == 90 and abs(np.sin(np.radians(fault.rake or 0))) > 0.5:
            remark = "vertical, and so unable to shorten or stretch the ground by their dip slip"
            self.remarks[remark].append(name)
        components = np.array([numbers.get(key, np.nan) for key in COMPONENTS])
        if fault.slip_rate is None and np.any(abs(components) < _FASTEST):
            return replace(fault, slip_rate=_net_rate(fault, components))
        return fault

    def _add_sense(self, name: str, type_words: list[str], given: dict[str, Any]) -> None:
        first, second, *_ = *dict.fromkeys(SENSES[w] for w in type_words if w in SENSES), 0, 0
        slip = first + SECOND_SENSE * second
        if slip and not slip.real and {"strike", "oblique"} & set(type_words):
            # Either sense of strike slip may go with this dip slip, so the data must give the rake.
            if "rake" not in given and "dip" not in given:
                given["dip"] = OBLIQUE_DIP
                self.remarks[f"oblique, with an assumed dip of {OBLIQUE_DIP:g}°"].append(name)
            return
        if slip and "rake" in given and (np.exp(1j * np.radians(given["rake"])) / slip).real < 0.01:
            remark = "with a rake that their type of slip contradicts, so that the type was used"
            self.remarks[remark].append(f"{name} ({given.pop('rake'):g}°)")
        if slip and "rake" not in given:
            given["rake"] = np.angle(slip, deg=True).round()
            self.remarks["with a rake assumed from their type of slip"].append(name)
        if "thrust" in type_words and slip == 1j and "dip" not in given:
            given["dip"] = THRUST_DIP
            self.remarks[f"thrusts with an assumed dip of {THRUST_DIP:g}°"].append(name)

    def refuse_if_impossible(self) -> None:
        for key, column in self._culprit.items():
            count, total = self._possible[key].count(False), len(self._possible[key])
            if count >= _MANY and count > total / 2:
                raise ValueError(
                    f"{count:,} of the {total:,} values of {column} in "
                    f"{self.source} are impossible as a {key}, which is {PROPERTIES[key][1]}. "
                    f"{_LIKELY_CAUSES.get(key, 'It may be another quantity')}. Mend it, or name "
                    f"the right field or none, as in fault_fields={{{key!r}: None}}."
                )


def _net_rate(fault: Fault, components: Array) -> float | None:
    """The rate along the rake that gives the known strike slip, shortening, uplift or dip slip."""
    known = abs(components) < _FASTEST
    known[1:3] &= not known[3]  # The dip slip holds both of those.
    share = 1.0
    if fault.rake is not None:
        rake, dip = np.radians([fault.rake, fault.assumed_dip])
        shares = np.array([np.cos(rake), *np.sin(rake) * np.array([np.cos(dip), np.sin(dip), 1])])
        share = float(np.linalg.norm(shares[known]))
    return float(np.linalg.norm(components[known])) / share if share > TELLING_SHARE else None
