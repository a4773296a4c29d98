"""The orders of columns in velocity files that have no header, and how to tell them apart."""

import numpy as np

from ..columns import Found
from ..columns.common import is_switch
from ..text.sheet import Sheet

_PLACE = "longitude latitude"
_HORIZONTAL = f"{_PLACE} east north"
_SIGMAS = "sigma_east sigma_north"
_INTERLEAVED = f"{_PLACE} east sigma_east north sigma_north"
_GEOCENTRIC = f"station {_PLACE} z vx vy vz"  # X and Y are read into longitude and latitude

#: By title. The first word of a title is the value of ``--format``.
ORDERS = {
    "globk": f"{_HORIZONTAL} - - {_SIGMAS} correlation up - sigma_up [station]",
    "psvelo": f"{_HORIZONTAL} {_SIGMAS} correlation [station]",
    "ellipse": f"{_HORIZONTAL} major minor angle [station]",
    "gpsgridder": f"{_HORIZONTAL} [station]",
    "gpsgridder with sigmas": f"{_HORIZONTAL} {_SIGMAS} [station]",
    "strain2d": f"{_HORIZONTAL} up {_SIGMAS} sigma_up [station]",
    "strain2d with names first": f"station {_HORIZONTAL} up {_SIGMAS} sigma_up",
    "strain2d with correlation": f"{_HORIZONTAL} up {_SIGMAS} sigma_up correlation [station]",
    "straintool": f"station {_HORIZONTAL} {_SIGMAS} correlation [-]",
    "straintool without sigmas": f"station {_HORIZONTAL}",
    "straintool without correlation": f"station {_HORIZONTAL} {_SIGMAS}",
    "visr": f"station {_INTERLEAVED} [correlation]",
    "visr with verticals": f"station {_INTERLEAVED} correlation up sigma_up",
    "visr with epochs": f"station {_INTERLEAVED} correlation - - -",
    "visr with names last": f"{_INTERLEAVED} correlation [station]",
    "visr without correlation": f"{_INTERLEAVED} [station]",
    "velmap": f"{_HORIZONTAL} up {_SIGMAS} sigma_up correlation - - [station]",
    "blocks": f"{_HORIZONTAL} {_SIGMAS} correlation - use [station]",
    "midas": f"station {'- ' * 7}east north up {_SIGMAS} sigma_up {'- ' * 10}latitude longitude -",
    "pbo": f"station {'- ' * 6}latitude longitude {'- ' * 10}north east up sigma_north "
    "sigma_east sigma_up correlation - - - -",
    "geocentric": f"{_GEOCENTRIC} [-]",
    "geocentric with sigmas": f"{_GEOCENTRIC} sigma_x sigma_y sigma_z",
}

#: Orders that no program defines. They need the evidence of more than a few rows with sigmas.
_UNUSUAL = {"strain2d with names first", "visr with names last", "visr without correlation"}
_FEW_ROWS = 3
#: The logarithm of the largest ratio between the sigmas of east and north that is taken for real.
_MOST_UNLIKE = np.log(10)


def narrow(sheet: Sheet, fitting: dict[str, Found]) -> dict[str, Found]:
    """Keep the orders that the numbers bear out.

    VISR and StrainTool differ only in whether the sigma of east or the north velocity comes first.
    The two sigmas of a station are alike, and that tells them apart.
    """
    unlike = {title: _unlikeness(sheet, found) for title, found in fitting.items()}
    likely = [t for t in fitting if unlike[t] < _MOST_UNLIKE and _plausible(sheet, fitting[t])]
    likely = [t for t in likely if t not in _UNUSUAL or _has_evidence(sheet, fitting[t])]
    if "blocks" in likely:
        return {"blocks": fitting["blocks"]}  # its rivals have a correlation there, which is not 1
    with_sigmas = [unlike[title] for title in likely if "sigma_east" in fitting[title]]
    # An order loses only if its sigmas are clearly less alike than the best order's, and
    # otherwise the user is asked. The fewer the rows, the wider the margin must be.
    worst = 2 * min(with_sigmas, default=0) + 0.2 + 2 / len(sheet.sample)
    return {title: fitting[title] for title in likely if unlike[title] <= worst}


def is_geocentric(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether each point is within 50 km of the Earth's surface, as X, Y and Z in metres."""
    return abs(np.hypot(np.hypot(x, y), z) - 6368e3) < 50e3


def _has_evidence(sheet: Sheet, found: Found) -> bool:
    return bool((sheet.numbers(found["sigma_north"]) > 0).sum() > _FEW_ROWS)


def _unlikeness(sheet: Sheet, found: Found) -> float:
    """The median size of the logarithm of the ratio of the two horizontal sigmas."""
    if "sigma_east" not in found:
        return 0.0
    east, north = (abs(sheet.numbers(found[name])) for name in _SIGMAS.split())
    with np.errstate(all="ignore"):
        ratio = np.where(east == north, 0.0, abs(np.log(east / north)))
    return float(np.median(ratio[~np.isnan(ratio)])) if not np.isnan(ratio).all() else 0.0


def _plausible(sheet: Sheet, found: Found) -> bool:
    """Whether the names, the ellipses and the kind of position are what the order says."""
    if "station" in found and sheet.is_numeric(found["station"]):
        names = sheet.column(found["station"])
        # A short row of nothing but numbers starts with the longitude, and names seldom repeat.
        leads_short_row = found["station"] == 0 and not found.keys() & {"correlation", "up", "z"}
        if leads_short_row or len(set(names)) <= len(names) / 2:
            return False
    if "use" in found:  # Blocks has a whole number, and then a switch that is on for some
        before, use = sheet.numbers(found["use"] - 1), sheet.numbers(found["use"])
        return is_switch(sheet, found["use"]) and 1 in use and not (before % 1 > 0).any()
    last = sheet.width - 1
    if "station" not in found and found.get("correlation") == last and not sheet.column(last):
        return False  # a last column of nothing but NONE or NaN stands for the names
    if "major" in found:
        major, minor, angle = (sheet.numbers(found[name]) for name in ("major", "minor", "angle"))
        is_ellipse = (major >= minor) & (minor >= 0) & (abs(angle) <= 360)
        return bool(is_ellipse.mean() > 0.9 and (abs(angle) > 1).mean() > 0.25)
    third = found.get("z", found["latitude"] + 1)
    position = (sheet.numbers(index) for index in (found["longitude"], found["latitude"], third))
    return bool(is_geocentric(*position).mean() > 0.5) == ("z" in found)
