"""How the coordinates of a grid or a table lie on the page, and on the Earth."""

import json
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pyproj

from .._typing import Array
from ..geodesy.surface import EARTH_RADIUS, Surface, wrap_longitude

#: West, east, south and north.
Box = tuple[float, float, float, float]

_NAMES = [("longitude", "latitude"), ("easting", "northing"), ("lon", "lat"), ("x", "y")]
#: Data that lie wholly beyond this latitude are drawn about the pole, if a degree of longitude is
#: this many times as long on one edge as on the other. No one aspect would be true for them.
_POLAR_LATITUDE, _POLAR_STRETCH = 45.0, 2.5


@dataclass(frozen=True)
class Chart:
    """The page is in the data's own coordinates, but near a pole it is stereographic, in metres."""

    geographic: bool
    #: The system of plane coordinates, if they have a known one.
    crs: pyproj.CRS | None = None
    #: Whether the place is known and on this planet, so that coastlines belong on the map.
    on_earth: bool = False
    #: Whether vectors and azimuths on a projected map are from true north.
    true_axes: bool = False
    #: 1 or -1 for a map about the north or the south pole, and the meridian that is upright on it.
    pole: int = 0
    meridian: float = 0.0
    #: The unit of plane coordinates, and the radius of the planet in metres.
    unit: str = "m"
    radius: float = EARTH_RADIUS

    @classmethod
    def of(cls, source: Any) -> "Chart":
        """The chart that suits a grid or a table."""
        mapping = getattr(source, "variables", {}).get("crs")
        text = None if mapping is None else mapping.attrs.get("crs_wkt")
        crs = pyproj.CRS(text) if text else None
        radius = crs.ellipsoid.semi_major_metre if crs and crs.ellipsoid else 0.0
        on_earth = abs(radius / EARTH_RADIUS - 1) < 0.01
        east, north = coordinate_names(source)
        if not is_geographic(source):
            on_earth = on_earth and crs is not None and crs.is_projected
            unit = getattr(source[east], "attrs", {}).get("units", "m")
            return cls(False, crs, on_earth, on_earth and _has_true_axes(source), unit=unit)
        chart = cls(True, on_earth=on_earth or crs is None)
        if radius and not on_earth:
            chart = replace(chart, radius=radius)
        latitude = np.asarray(source[north], float)
        pole = 1 if np.nanmax(latitude) > 0 else -1
        outer, inner = np.nanmin(pole * latitude), np.nanmax(pole * latitude)
        parallels = np.cos(np.radians([outer, inner]))
        if outer < _POLAR_LATITUDE or parallels[0] < _POLAR_STRETCH * parallels[1]:
            return chart
        west, east_edge = longitude_range(np.asarray(source[east], float))
        meridian = 0.0 if east_edge - west > 180 else (west + east_edge) / 2
        return replace(chart, pole=pole, meridian=meridian)

    @property
    def in_degrees(self) -> bool:
        """Whether the axes of the page are longitude and latitude."""
        return self.geographic and not self.pole

    def place(self, x: Array, y: Array) -> tuple[Array, Array]:
        """From the data's coordinates to the page."""
        if not self.pole:
            return x, y
        radius = 2 * EARTH_RADIUS * np.tan(np.radians(90 - self.pole * y) / 2)
        angle = np.radians(x - self.meridian)
        return radius * np.sin(angle), -self.pole * radius * np.cos(angle)

    def locate(self, x: Array, y: Array) -> tuple[Array, Array]:
        """From the page to the data's coordinates."""
        if not self.pole:
            return x, y
        colatitude = 2 * np.degrees(np.arctan(np.hypot(x, y) / (2 * EARTH_RADIUS)))
        longitude = self.meridian + np.degrees(np.arctan2(x, -self.pole * y))
        return longitude, self.pole * (90 - colatitude)

    def north(self, x: Array, y: Array) -> Array:
        """The direction on the page of the vectors' north, in radians clockwise from the top."""
        if self.pole:
            return -self.pole * np.radians(x - self.meridian)
        if not self.true_axes:
            return np.zeros(np.shape(x))
        longitude, latitude = _from_degrees(self.crs).transform(x, y, direction="INVERSE")
        below, above = (
            np.array(self.place_degrees(longitude, np.clip(latitude + step, -90, 90)))
            for step in (-1e-4, 1e-4)
        )
        return np.arctan2(*(above - below))

    def place_degrees(self, longitude: Array, latitude: Array) -> tuple[Array, Array]:
        """From longitude and latitude to the page."""
        if self.geographic:
            return self.place(longitude, latitude)
        return _from_degrees(self.crs).transform(longitude, latitude)

    def metres_per_unit(self, x: float, y: float) -> float | None:
        """The length on the ground of one unit along the page's x, if it is known."""
        if self.in_degrees:
            return np.radians(self.radius) * np.cos(np.radians(y))
        if self.pole:
            return self.radius / EARTH_RADIUS / (1 + (x**2 + y**2) / (2 * EARTH_RADIUS) ** 2)
        if self.crs is None:
            return 1.0 if self.unit in ("m", "metre") else None
        if not self.on_earth:
            return self.crs.axis_info[0].unit_conversion_factor
        ends = _from_degrees(self.crs).transform([x, x + 1], [y, y], direction="INVERSE")
        return pyproj.Geod(ellps="WGS84").line_length(*ends)

    def degrees_of(self, view: Box) -> Box:
        """The longitudes and latitudes that a window of the page holds."""
        if self.in_degrees:
            return view
        if not self.pole:
            corners = view[0], view[2], view[1], view[3]
            west, south, east, north = _from_degrees(self.crs).transform_bounds(
                *corners, direction="INVERSE"
            )
            return west, east + 360 * (east < west), south, north
        longitude, latitude = self.locate(
            *np.mgrid[view[0] : view[1] : 41j, view[2] : view[3] : 41j]
        )
        if view[0] < 0 < view[1] and view[2] < 0 < view[3]:
            longitude, latitude = np.array([-180, 180]), np.append(latitude, 90 * self.pole)
        return longitude.min(), longitude.max(), latitude.min(), latitude.max()


def coordinate_names(source: Any) -> tuple[str, str]:
    """The names of the horizontal coordinates of a table or grid, which must be on a map."""
    dims = getattr(source, "dims", ())
    for pair in sorted(_NAMES, key=lambda pair: pair[0] not in dims):
        if all(name in getattr(source, "coords", ()) or name in source for name in pair):
            return pair
    raise ValueError(
        "A map needs coordinates named 'longitude' and 'latitude', or 'easting' and 'northing'."
    )


def is_geographic(source: Any) -> bool:
    """Whether the coordinates are degrees, by their name or their unit."""
    east = coordinate_names(source)[0]
    units = str(getattr(source[east], "attrs", {}).get("units"))
    return east.startswith("lon") or units.startswith("degree")


def longitude_range(longitude: Array) -> tuple[float, float]:
    """The western and eastern ends of some longitudes, the short way round."""
    known = longitude[np.isfinite(longitude)]
    points = known, np.zeros_like(known)
    return Surface.around("EPSG:4326", points).region(points)[:2]


def gathered(longitude: Array) -> Array:
    """The same meridians without a jump. Numbers that have none are kept."""
    return wrap_longitude(longitude, np.mean(longitude_range(longitude)))


def _has_true_axes(grid: Any) -> bool:
    try:
        return json.loads(grid.attrs["parameters"])["axes"] == "true"
    except (KeyError, TypeError, ValueError):  # another program's grid
        return False


@cache
def _from_degrees(crs: pyproj.CRS) -> pyproj.Transformer:
    """Longitudes run on past 180°, so that no coastline jumps to the far side of a cylinder."""
    return pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True, force_over=True)
