"""From geocentric vectors, speeds with azimuths, and error ellipses to east, north and up."""

import re

import numpy as np
import pandas as pd

from ...geodesy.surface import local_axes
from ..columns.names import label_meaning
from ..formats.orders import is_geocentric
from ..positions import is_geographic
from ..table import Table, name_lines
from .names import XYZ_AS_LOCAL

_POSITION = ["longitude", "latitude"]
_LOCAL, _LOCAL_SIGMAS = ["east", "north", "up"], ["sigma_east", "sigma_north", "sigma_up"]
_XYZ, _XYZ_SIGMAS = ["vx", "vy", "vz"], ["sigma_x", "sigma_y", "sigma_z"]
_XYZ_CORRELATIONS = ["correlation_xy", "correlation_xz", "correlation_yz"]
#: The ground moves less vertically than horizontally. So take VX, VY and VZ as geocentric, and
#: divide the typical vertical that results by the typical VZ. A ratio below the first number shows
#: that they are geocentric, and one above the second that they are east, north and up.
_GEOCENTRIC_BELOW, _LOCAL_ABOVE = 0.7, 4.0
_ENOUGH_TO_JUDGE = 5  # stations


def locate_geocentric(table: Table, crs: str | None) -> bool:
    """Turn positions that are geocentric X, Y and Z into degrees, and say whether they were."""
    if "z" not in table.data:
        return False
    import pyproj

    if crs is not None and (crs.lower() == "plane" or not is_geographic(crs)):
        raise table.error(f"the positions are geocentric, and become degrees. Omit --crs {crs}.")
    axes = [*_POSITION, "z"]
    table.skip(~is_geocentric(*table.data[axes].to_numpy().T), "the position is not on the Earth")
    to_degrees = pyproj.Transformer.from_crs("EPSG:4978", "EPSG:4979", always_xy=True)
    degrees = to_degrees.transform(*table.data[axes].to_numpy().T)
    for name, values in zip(_POSITION, degrees[:2], strict=True):
        table.data[name], table.labels[name], table.units[name] = values, name, "degrees"
    table.notes.append("Geocentric positions were turned into longitude and latitude.")
    return True


def insist_on_geocentric(table: Table) -> None:
    """On the user's word, take the three components of a file with no header as X, Y and Z."""
    if table.layout and "up" in table.data:
        names = zip([*_LOCAL, *_LOCAL_SIGMAS], [*_XYZ, *_XYZ_SIGMAS], strict=True)
        table.data = table.data.rename(columns=dict(names))
    if "vz" not in table.data:
        raise table.error("the velocities are not VX, VY and VZ. Omit --format geocentric.")


def to_local(table: Table, crs: str | None, *, geocentric: bool) -> None:
    """Give the table east, north and up. `geocentric` says that VX, VY and VZ are known to be."""
    if "vz" in table.data:
        table.skip(table.data[_XYZ].isna().any(axis=1), "no velocity")
        if geocentric or (is_geographic(crs) and _looks_geocentric(table)):
            _from_geocentric(table, crs)
        else:
            table.data = table.data.rename(columns=XYZ_AS_LOCAL)
            table.notes.append("The components x, y and z were taken as east, north and up.")
    elif "speed" in table.data:
        _from_speed(table)
    elif "major" in table.data:
        _from_ellipse(table)
    elif table.layout and "up" in table.data and is_geographic(crs):
        _warn_if_geocentric(table)
    _drop_horizontal_speed(table)


def _looks_geocentric(table: Table) -> bool:
    """Some people write Vx, Vy and Vz for east, north and up, so the numbers have to decide."""
    if re.search(r"geocentric|\becef\b|cartesian", table.preamble, re.IGNORECASE):
        return True
    radial, third = _two_verticals(table, _XYZ)
    if radial < _GEOCENTRIC_BELOW * third:
        return True
    labels = [table.labels.get(name, name) for name in _XYZ]
    if radial >= _LOCAL_ABOVE * third:
        table.warnings.append(
            f"Took {', '.join(labels)} as east, north and up: as geocentric components, they would "
            f"give verticals of {radial:.2g} {table.units['up']}. "
            "If they are geocentric, give --format geocentric."
        )
        return False
    pairs = ",".join(f"{name}={label}" for name, label in zip(_LOCAL, labels, strict=True))
    raise table.error(
        f"{', '.join(labels)} could be geocentric, or east, north and up, and the numbers do not "
        f'show which. Give --format geocentric, or --columns "{pairs}".'
    )


def _two_verticals(table: Table, names: list[str]) -> tuple[float, float]:
    """The typical size of the vertical if three columns are geocentric, and if they are local."""
    data = table.data[[*_POSITION, *names]].dropna()
    up, velocity = local_axes(*data[_POSITION].to_numpy().T)[:, 2], data[names].to_numpy()
    radial = pd.Series((up * velocity).sum(axis=1))
    return radial.abs().median(), data[names[2]].abs().median()


def _warn_if_geocentric(table: Table) -> None:
    """Without a header, only the numbers can show that the three components are X, Y and Z."""
    radial, third = _two_verticals(table, _LOCAL)
    speed = np.hypot(table.data["east"], table.data["north"]).median()
    if len(table.data) >= _ENOUGH_TO_JUDGE and _LOCAL_ABOVE * radial < third > speed / _LOCAL_ABOVE:
        table.warnings.append(
            f"The verticals are about {third:.2g} {table.units['up']}, and would be {radial:.2g} "
            "if the velocities were geocentric. If they are, give --format geocentric."
        )


def _from_geocentric(table: Table, crs: str | None) -> None:
    if not is_geographic(crs):
        raise table.error("geocentric velocities need positions in degrees, or as X, Y and Z.")
    data = table.data
    axes = local_axes(*data[_POSITION].to_numpy().T)
    data[_LOCAL] = np.einsum("nij,nj->ni", axes, data[_XYZ].to_numpy())
    table.notes.append("Geocentric velocities were turned to east, north and up.")
    if not set(_XYZ_SIGMAS) <= set(data):
        return
    stated = data.reindex(columns=_XYZ_CORRELATIONS).fillna(0.0).to_numpy()
    if (impossible := (abs(stated) > 1).any(axis=1)).any():
        stated = np.where(impossible[:, None], 0.0, stated)
        table.warnings.append(
            f"Set the correlations to 0 on {name_lines(data.index[impossible])}: "
            "one was not between -1 and 1."
        )
    correlation = np.tile(np.eye(3), (len(data), 1, 1))
    rows, columns = np.triu_indices(3, 1)
    correlation[:, rows, columns] = correlation[:, columns, rows] = stated
    scaled = axes * data[_XYZ_SIGMAS].where(data[_XYZ_SIGMAS] >= 0).to_numpy()[:, None]
    _set_errors(table, scaled @ correlation @ scaled.transpose(0, 2, 1))
    if not stated.any():
        table.notes.append("The errors of X, Y and Z were taken as uncorrelated.")


def _from_speed(table: Table) -> None:
    table.skip(table.data[["speed", "azimuth"]].isna().any(axis=1), "no speed or no azimuth")
    data = table.data
    if (negative := data["speed"] < 0).any():
        raise table.error(
            f"{table.labels.get('speed', 'the speed')} is negative, so it is no speed. "
            "Say which column is which with --columns.",
            negative.idxmax(),
        )
    radians = _radians_in(table, "azimuth")
    azimuth, speed = radians * data["azimuth"].to_numpy(), data["speed"].to_numpy()
    data["east"], data["north"] = speed * np.sin(azimuth), speed * np.cos(azimuth)
    table.notes.append("The azimuth was taken as clockwise from north.")
    if "sigma_speed" in data and "sigma_east" not in data:
        along = across = data["sigma_speed"].to_numpy()
        if "sigma_azimuth" in data:
            across = speed * radians * data["sigma_azimuth"].to_numpy()
        _set_errors(table, _ellipse(along, across, np.pi / 2 - azimuth))


def _from_ellipse(table: Table) -> None:
    data = table.data
    if "angle" in data:
        angle = _radians_in(table, "angle") * data["angle"].to_numpy()
        table.notes.append("The error ellipses were taken as 1 sigma, anticlockwise from east.")
    elif "azimuth" in data:
        angle = np.pi / 2 - _radians_in(table, "azimuth") * data["azimuth"].to_numpy()
        table.notes.append("The error ellipses were taken as 1 sigma, clockwise from north.")
    else:
        data["sigma_east"] = data["sigma_north"] = np.hypot(data["major"], data["minor"]) / 2**0.5
        table.warnings.append(
            "The error ellipses have no angle, so they were taken as circles. "
            "Name it with --columns azimuth=COLUMN, or angle=COLUMN if it counts from east."
        )
        return
    _set_errors(table, _ellipse(data["major"].to_numpy(), data["minor"].to_numpy(), angle))


def _radians_in(table: Table, name: str) -> float:
    """The radians in the unit of a column of angles."""
    label, unit = table.labels.get(name, name), table.units.get(name, "").lower()
    if name == "azimuth" and re.search(r"ccw|counter|anti|from e", f"{label} {unit}".lower()):
        raise table.error(f"{label} does not count clockwise from north. Convert it to an azimuth.")
    if re.match(r"rad", unit):
        return 1.0
    return np.pi / 200 if re.fullmatch(r"gons?|grads", unit) else np.pi / 180


def _ellipse(along: np.ndarray, across: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """The (n, 2, 2) covariance of ellipses whose first axis is `angle` anticlockwise from east."""
    cos, sin = np.cos(angle), np.sin(angle)
    axes = np.moveaxis(np.array([[along * cos, -across * sin], [along * sin, across * cos]]), -1, 0)
    return axes @ axes.transpose(0, 2, 1)


def _set_errors(table: Table, covariance: np.ndarray) -> None:
    with np.errstate(invalid="ignore", divide="ignore"):  # the screening reports such sigmas
        sigma = np.sqrt(np.einsum("nii->ni", covariance))
        table.data["correlation"] = covariance[:, 0, 1] / (sigma[:, 0] * sigma[:, 1])
    table.data[_LOCAL_SIGMAS[: sigma.shape[1]]] = sigma


def _drop_horizontal_speed(table: Table) -> None:
    """Vh or V may be the vertical or the horizontal speed. The numbers show which."""
    label, data = table.labels.get("up", ""), table.data
    concepts = label_meaning(label).concepts
    if "up" in data and ("height" in concepts or concepts == ("velocity",)):
        speed = np.hypot(data["east"], data["north"])
        if np.isclose(data["up"], speed, rtol=0.02, atol=0.1).mean() > 0.9:
            table.data = data.drop(columns=["up", "sigma_up"], errors="ignore")
            table.notes.append(f"{label} is the horizontal speed, and was not taken as a vertical.")
