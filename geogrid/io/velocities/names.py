"""The columns that a velocity file may have, and which of them are read when it has several."""

from dataclasses import replace

import numpy as np

from ..columns import Column, Found, match_labels, split_unit
from ..columns.common import STATION, USE, is_switch
from ..columns.names import label_meaning
from ..columns.words import key
from ..formats.orders import is_geocentric
from ..mistaken import refuse_series
from ..positions import LATITUDE, LONGITUDE
from ..text.sheet import Sheet


def _velocity(name: str, way: str, *others: str, required: bool = False) -> Column:
    letter = way[0]
    rates = [f"{way} velocity", f"d{letter}/dt", f"d{way}/dt", f"{letter}dot"]
    aliases = [*rates, *others, f"d{letter}", f"u{letter}"]
    return Column(name, aliases, required=required, unless=("vz", "speed"), spare=name == "up")


def _sigma(name: str, way: str, of: str, *others: str) -> Column:
    letter = way[0]
    aliases = [f"sigma {way} velocity", f"s{letter}d", f"dv{letter}", f"ev{letter}", f"sigma {way}"]
    return Column(name, [*aliases, *others], required=False, sigma_of=of, spare=of == "up")


def _optional(name: str, *aliases: str) -> Column:
    return Column(name, aliases, required=False, spare=name.startswith("correlation"))


_LOCAL = [
    STATION,
    replace(LONGITUDE, aliases=[*LONGITUDE.aliases, "l"]),  # L and B, as in German and Chinese
    replace(LATITUDE, aliases=[*LATITUDE.aliases, "b"]),
    _velocity("east", "east", "longitude velocity", "east", required=True),
    _velocity("north", "north", "latitude velocity", "north", required=True),
    _velocity("up", "up", "height velocity", "dh/dt", "up", "vv"),
    _sigma("sigma_east", "east", "east", "uve", "me", "delta ve"),
    _sigma("sigma_north", "north", "north", "uvn", "mn", "delta vn"),
    _sigma("sigma_up", "up", "up", "sigma height velocity", "dvh", "sigma h"),
    _optional(
        "correlation", "corr east north", "corr v east north", "corr", "rne", "ren", "cen", "cne"
    ),
]
#: The columns of the result.
COLUMNS = [column.name for column in _LOCAL]

_XYZ = ["vx", "vy", "vz", "sigma_x", "sigma_y", "sigma_z", "correlation_xy"]
#: The names that these take when x, y and z only stand for east, north and up.
XYZ_AS_LOCAL = dict(zip(_XYZ, COLUMNS[3:], strict=True))
_GEOCENTRIC = [*_XYZ, "correlation_xz", "correlation_yz"]
_POLAR = ["speed", "azimuth", "sigma_speed", "sigma_azimuth"]
_SPEED = ["horizontal speed", "horizontal velocity", "speed", "velocity magnitude", "velocity"]

SCHEMA = [
    *_LOCAL,
    USE,
    Column("source", kind="text", required=False, remark=True),
    _optional("z", "z"),
    *(_velocity(f"v{axis}", axis) for axis in "xyz"),
    *(_sigma(f"sigma_{axis}", axis, f"v{axis}") for axis in "xyz"),
    *(
        _optional(f"correlation_{a}{b}", f"corr {a}{b}", f"r{a}{b}", f"r{b}{a}", f"c{a}{b}")
        for a, b in ("xy", "xz", "yz")
    ),
    _optional("speed", *_SPEED),
    _optional("azimuth", "azimuth", "velocity azimuth", "heading", "azm"),
    Column(
        "sigma_speed", ["sigma speed", "sigma velocity", "sigma"], required=False, sigma_of="speed"
    ),
    Column("sigma_azimuth", required=False, sigma_of="azimuth"),
    _optional("major", "major", "sigma major", "sma", "semia", "emaj"),
    _optional("minor", "minor", "sigma minor", "smi", "smb", "semib", "emin"),
    _optional("angle", "angle", "theta"),
]
#: How GMT and oceanographers call the components, in a table that has both u and v.
_UVW = [
    _optional("east", "u"),
    _optional("north", "v"),
    _optional("up", "w"),
    _optional("sigma_east", "su", "du"),
    _optional("sigma_north", "sv", "dv"),
    _optional("sigma_up", "sw", "dw"),
]
_WAYS = {
    "sigma_east": ["x", "e", "ew", "east"],
    "sigma_north": ["y", "n", "ns", "north"],
    "sigma_up": ["v", "h", "z", "u", "ud", "up"],
}
#: No velocity or displacement is this large in its own unit, and nearly every map coordinate is.
_MAP_COORDINATE = 10_000


def interpret(sheet: Sheet, labels: list[str], found: Found) -> Found:
    """Keep one description of the position, one of the velocity and one of its error."""
    if {"pid", "meanveloc"} <= {key(label)[:9] for label in labels}:
        raise ValueError(
            "an EGMS table has one component of motion. Grid it with `geogrid surface`, or give "
            "it with --insar."
        )
    refuse_series(sheet, labels, found)
    if "use" in found and not is_switch(sheet, found["use"]):
        found = _without(found, ["use"])
    if on_map := _map_coordinates(sheet, labels):
        # Their labels must not be taken for velocities too, so others get the chance.
        labels = ["" if index in on_map.values() else label for index, label in enumerate(labels)]
        found = _released(found, on_map)
        found = on_map | _released(match_labels(labels, SCHEMA), found) | found
    if not _is_in_space(sheet, found):
        found = _without(found, ["z"])
    uvw = match_labels(labels, _UVW)
    if _has(uvw, "east", "north") and not found.keys() & {"east", "north", "vx"}:
        found = _released(found, uvw) | uvw
    if _has(found, "east", "north"):  # local components win
        if "vx" not in found:  # beside east and north, z is up
            found = _renamed(found, {"vz": "up", "sigma_z": "sigma_up"})
        if not found.keys() & {"vx", "vy"}:
            found = _renamed(found, XYZ_AS_LOCAL)
        if {"e", "n", "v"} <= {key(split_unit(label)[0]) for label in labels}:  # V for vertical
            found = _renamed(found, {"speed": "up", "sigma_speed": "sigma_up"})
        used = []
    elif _has(found, "vx", "vy", "vz"):
        found, used = _without(found, COLUMNS[3:]), _GEOCENTRIC
    elif _has(found, "vx", "vy"):
        found, used = _renamed(found, XYZ_AS_LOCAL), []
    else:
        found = _with_speed(labels, found)
        used = _POLAR if _has(found, "speed", "azimuth") else []
    if not found.keys() & {"sigma_east", "sigma_north"} and not used:
        found = _with_errors(labels, found)
    if _has(found, "major", "minor") and "sigma_east" not in found and not used:
        used = ["major", "minor", "angle" if "angle" in found else "azimuth"]
    kept = (*COLUMNS, "z", "use", "source", *used)
    return {name: index for name, index in found.items() if name in kept}


def _map_coordinates(sheet: Sheet, labels: list[str]) -> Found:
    """The columns that are called just East and North, if their numbers are positions."""
    bare = match_labels(labels, [Column("longitude", ["east"]), Column("latitude", ["north"])])
    sizes = [np.median(np.nan_to_num(abs(sheet.numbers(index)))) for index in bare.values()]
    return bare if len(bare) == 2 and min(sizes) > _MAP_COORDINATE else {}


def _is_in_space(sheet: Sheet, found: Found) -> bool:
    """Whether the position is geocentric X, Y and Z."""
    axes = ("longitude", "latitude", "z")
    if not _has(found, *axes):
        return False
    x, y, z = (sheet.numbers(found[name]) for name in axes)
    return bool((is_geocentric(x, y, z) & (np.hypot(x, y) > _MAP_COORDINATE)).mean() > 0.5)


def _with_speed(labels: list[str], found: Found) -> Found:
    """Beside an azimuth, Vh is the horizontal speed and not the rate of the height."""
    label = dict(enumerate(labels)).get(found.get("up", -1), "")
    if "speed" in found or "height" not in label_meaning(label).concepts:
        return found
    return _renamed(found, {"up": "speed", "sigma_up": "sigma_speed"})


def _with_errors(labels: list[str], found: Found) -> Found:
    """An e may stand for error, as in ee, en and eu. Alone, en could be a covariance."""
    free = {
        key(split_unit(label)[0]): i for i, label in enumerate(labels) if i not in found.values()
    }
    errors = {
        name: free[f"e{way}"] for name, ways in _WAYS.items() for way in ways if f"e{way}" in free
    }
    return errors | found if _has(errors, "sigma_east", "sigma_north") else found


def _has(found: Found, *names: str) -> bool:
    return all(name in found for name in names)


def _without(found: Found, names: list[str]) -> Found:
    return {name: index for name, index in found.items() if name not in names}


def _released(found: Found, others: Found) -> Found:
    """The columns, without those whose places `others` take."""
    return {name: index for name, index in found.items() if index not in others.values()}


def _renamed(found: Found, names: dict[str, str]) -> Found:
    """The columns under new names, except where such a name is taken."""
    free = {old: new for old, new in names.items() if new not in found}
    return {free.get(name, name): index for name, index in found.items()}
