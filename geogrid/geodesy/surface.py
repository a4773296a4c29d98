"""The plane and the sphere, and sites on them.

Every site has a Cartesian position in metres and its own east, north and up axes, so the layers
above never meet a longitude: 180° and the poles are places like any other.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._storable import Storable
from .._typing import Array, Coordinates
from .._wording import warn

if TYPE_CHECKING:
    import pyproj

#: The mean radius of the GRS80 ellipsoid, in metres.
EARTH_RADIUS = 6_371_008.8
#: How many results :meth:`Sites.recent` keeps: enough for all the terms of one model.
_RECENT = 32


@dataclass(frozen=True, eq=False)
class Sites(Storable):
    """Points on a surface."""

    surface: Surface
    #: (n, 3) metres: Earth-centred, or easting, northing and height.
    position: Array
    #: (n, 3, 3): the east, north and up unit vectors of each site.
    axes: Array
    #: (n,) metres.
    height: Array
    #: (n,) the number of the fault block that holds each site.
    block: Array
    #: (n, k) the covariates of a model's trend. Sites with none count as having the usual values.
    covariates: Array | None = None

    def __len__(self) -> int:
        return len(self.position)

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getitem__(self, index: Any) -> Sites:
        arrays = [self.position, self.axes, self.height, self.block]
        arrays += [] if self.covariates is None else [self.covariates]
        position, *others = arrays
        position = position[index]
        # What is the same at every site, as the axes are on the plane, goes on taking no memory.
        others = [
            array[index] if array.strides[0] else _repeated(array, len(position))
            for array in others
        ]
        chosen = Sites(self.surface, position, *others)
        chosen.carried.update({key: array[..., index] for key, array in self.carried.items()})
        return chosen

    @cached_property
    def _recent(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def carried(self) -> dict[Any, Array]:
        """Results (..., n) for these sites, which every selection from them inherits."""
        return {}

    def recent(self, key: Any, compute: Callable[[], Any]) -> Any:
        """``compute()``, or its result from an earlier call. Only the latest results are kept."""
        kept = self._recent
        result = kept.pop(key, None)
        kept[key] = result = compute() if result is None else result
        for stale in list(kept)[:-_RECENT]:
            kept.pop(stale, None)  # Another thread may have removed it.
        return result

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_recent": {}}

    def in_block(self, block: Any) -> Sites:
        """The same sites, counted to the given block or blocks."""
        return replace(self, block=np.broadcast_to(block, len(self)))

    def turning_to(self, others: Sites) -> Array:
        """The matrices (2, 2, n) that bring east and north here to the axes of nearby sites.

        They matter even at one position, if that is a pole, where east depends on the longitude.
        """
        return np.einsum("nik,njk->ijn", others.axes[:, :2], self.axes[:, :2])

    @staticmethod
    def join(parts: Sequence[Sites]) -> Sites:
        names = ["position", "axes", "height", "block"]
        names += ["covariates"] * all(part.covariates is not None for part in parts)
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        if not parts[0].surface.curved:
            arrays["axes"] = _repeated(np.eye(3)[None], len(arrays["position"]))
        return Sites(parts[0].surface, **arrays)


def _repeated(array: Array, count: int) -> Array:
    """The first row of an array, so many times, in no memory."""
    return np.broadcast_to(array[:1], (count, *array.shape[1:]))


@dataclass(frozen=True, eq=False)
class Surface(Storable):
    """The plane or the sphere, with an origin and a scale that suit one network."""

    crs: pyproj.CRS | None
    #: Whether the coordinates are degrees.
    geographic: bool
    #: Whether sites lie on the sphere: for degrees, and for a map whose distortion is taken out.
    curved: bool
    #: Metres in one unit of a plane coordinate.
    unit: float
    #: Whether the third coordinate is a height to be used; if not, it is ignored, as in Verde.
    solid: bool
    #: The middle of the network, its east, north and up axes, and its radius in metres.
    centre: Array
    frame: Array
    extent: float

    @classmethod
    def around(
        cls, crs: Any, coordinates: Coordinates, *, solid: bool = False, axes: str | None = None
    ) -> Surface:
        """The surface of a CRS (None for plain metres), centred on the given points."""
        crs = parse_crs(crs)
        geographic = crs is not None and crs.is_geographic
        curved = geographic or axes == "true"
        if curved and (crs is None or crs.geodetic_crs is None):
            raise ValueError("axes='true' needs to know the map. Give its crs, as 'EPSG:32639'.")
        unit = 1.0 if crs is None or geographic else crs.axis_info[0].unit_conversion_factor
        surface = cls(crs, geographic, curved, unit, solid, np.zeros(3), np.eye(3), 1.0)
        position = surface.sites(coordinates).position
        centre, frame = position.mean(axis=0), surface.frame
        if curved:
            frame = local_axes(*np.atleast_1d(*longitude_latitude(centre)))[0]
            centre = EARTH_RADIUS * frame[2]
        extent = float(np.linalg.norm(position - centre, axis=1).max())
        extent = extent if extent > 1e-12 * np.abs(centre).max() else 1.0
        return replace(surface, centre=centre, frame=frame, extent=extent)

    @property
    def dims(self) -> tuple[str, str]:
        return ("latitude", "longitude") if self.geographic else ("northing", "easting")

    def sites(self, coordinates: Coordinates) -> Sites:
        """Sites from flat arrays of coordinates."""
        easting, northing = coordinates[:2]
        count = len(easting)
        height = coordinates[2] if self.solid else np.broadcast_to(0.0, count)
        if self.curved:
            if not self.geographic:
                easting, northing = self._through_map(easting, northing, "FORWARD")
            if count and np.abs(northing).max() > 90 + 1e-9:
                raise ValueError(
                    f"A latitude of {northing[np.abs(northing).argmax()]:g} is beyond the poles. "
                    "With a geographic CRS, give (longitude, latitude) in degrees and in that "
                    "order; for metres, give their projected CRS, or none."
                )
            axes = local_axes(easting, northing)
            position = axes[:, 2] * (EARTH_RADIUS + height)[:, None]
        else:
            axes = np.broadcast_to(np.eye(3), (count, 3, 3))
            position = np.array([easting * self.unit, northing * self.unit, height]).T
        return Sites(self, position, axes, height, np.broadcast_to(0, count))

    def sites_at(self, position: Array, height: Array | None = None) -> Sites:
        """The sites straight above or below Cartesian positions; by default, at height zero."""
        height = np.zeros(len(position)) if height is None else height
        if self.curved:  # without going through the coordinates, which a map may not have there
            sites = replace(self, geographic=True).sites((*longitude_latitude(position), height))
            return replace(sites, surface=self)
        return self.sites((*self.coordinates(position), height))

    def coordinates(self, position: Array, meridian: Any = None) -> tuple[Array, Array]:
        """The horizontal coordinates of positions.

        Longitudes lie within 180° of ``meridian``, or by default of the network's centre.
        """
        if not self.curved:
            return position[..., 0] / self.unit, position[..., 1] / self.unit
        longitude, latitude = longitude_latitude(position)
        if not self.geographic:
            return self._through_map(longitude, latitude, "INVERSE")
        meridian = longitude_latitude(self.centre)[0] if meridian is None else meridian
        return wrap_longitude(longitude, meridian), latitude

    def _through_map(self, first: Array, second: Array, direction: str) -> tuple[Array, Array]:
        """From the map's coordinates to degrees, or with ``"INVERSE"`` from degrees to the map."""
        result = _to_degrees(self.crs).transform(first, second, direction=direction)
        if not np.isfinite(result).all():
            raise ValueError(f"Some points are off the map of {self.crs}. Check the crs.")
        return result

    def region(self, coordinates: Coordinates) -> tuple[float, float, float, float]:
        """West, east, south and north of the points, the short way round the Earth."""
        easting, northing = coordinates[:2]
        west, east = easting.min(), easting.max()
        if self.geographic:
            ordered = np.unique(easting % 360)
            gaps = np.diff(ordered, append=ordered[0] + 360)
            width = 360 - gaps.max()
            if width < east - west - 1e-9:
                west = ordered[(gaps.argmax() + 1) % ordered.size]
                west -= 360 * (west > 180)
                east = west + width
        return float(west), float(east), float(northing.min()), float(northing.max())

    def line(self, ends: Any, size: int) -> tuple[Coordinates, Array]:
        """Evenly spaced points on the shortest line between two, and their distances in metres."""
        (west, east), (south, north) = ends
        if size < 2:
            raise ValueError(f"A profile needs a size of 2 or more, not {size}.")
        if not self.geographic:
            length = self.unit * np.hypot(east - west, north - south)
            easting, northing, distance = np.linspace(
                (west, south, 0), (east, north, length), size
            ).T
            if self.curved:
                steps = np.diff(self.sites((easting, northing, 0 * easting)).position, axis=0)
                distance = np.append(0, np.linalg.norm(steps, axis=1).cumsum())
            return (easting, northing), distance
        import pyproj

        sphere = pyproj.Geod(a=EARTH_RADIUS, f=0)
        azimuth, _, length = sphere.inv(west, south, east, north)
        distance = np.linspace(0, length, size)
        start = np.full((3, size), [[west], [south], [azimuth]], float)
        longitude, latitude, _ = sphere.fwd(start[0], start[1], start[2], distance)
        return (wrap_longitude(longitude, west), latitude), distance

    def check_scale(self, coordinates: Coordinates) -> None:
        """Object to plane coordinates that look like degrees, or like the output of a scaler."""
        if self.geographic:
            return
        west, east, south, north = self.region(coordinates)
        margin = 0.25 * max(east - west, north - south)
        at_origin = west - margin <= 0 <= east + margin and south - margin <= 0 <= north + margin
        flat = np.array(coordinates[:2])
        is_standard = np.allclose([flat.mean(axis=1), flat.std(axis=1) - 1], 0, atol=1e-6)
        is_unit_box = np.allclose([west, east, south, north], [0, 1, 0, 1], atol=1e-9)
        if (is_standard or is_unit_box) and np.unique(flat[0]).size > 3 and (flat % 1).any():
            like, remedy = "standardised values", "Leave out the scaler, and give metres."
        elif max(-west, east) <= 360 and max(-south, north) <= 90 and not at_origin:
            like, remedy = "degrees", "For longitude and latitude, give crs='EPSG:4326'."
        else:
            return
        message = (
            f"The coordinates ({west:g} to {east:g}, {south:g} to {north:g}) look like {like} but "
            f"are read as plane lengths. {remedy}"
        )
        if self.crs is not None:
            raise ValueError(message)
        warn(message)


@lru_cache
def _to_degrees(crs: pyproj.CRS) -> pyproj.Transformer:
    import pyproj

    degrees = pyproj.crs.GeographicCRS(datum=crs.datum)  # the map's own may be in grads
    return pyproj.Transformer.from_crs(crs, degrees, always_xy=True)


def parse_crs(crs: Any) -> pyproj.CRS | None:
    """A geographic (in degrees) or plane CRS from anything that pyproj reads."""
    if crs is None:
        return None
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            f"crs={crs!r} is not a known coordinate reference system. Give a code such as "
            "'EPSG:4326', or None for plane coordinates in metres."
        ) from error
    in_degrees = parsed.is_geographic and parsed.axis_info[0].unit_name.lower() == "degree"
    if not (in_degrees or parsed.is_projected or parsed.is_engineering):
        raise ValueError(
            f"crs={crs!r} is neither projected nor geographic in degrees. Convert the coordinates "
            "to one that is, such as 'EPSG:4326'."
        )
    return parsed


def is_other_map(one: pyproj.CRS | None, other: pyproj.CRS | None) -> bool:
    """Whether both are known, and their coordinates differ by more than a datum of degrees does."""
    if one is None or other is None or (one.is_geographic and other.is_geographic):
        return False
    return not one.equals(other, ignore_axis_order=True)


def local_axes(longitude: Array, latitude: Array) -> Array:
    """East, north and up unit vectors, (n, 3, 3), at positions in degrees."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    sin_lon, cos_lon, sin_lat, cos_lat = np.sin(lon), np.cos(lon), np.sin(lat), np.cos(lat)
    axes = [
        [-sin_lon, cos_lon, np.zeros_like(lon)],
        [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
    ]
    return np.moveaxis(np.array(axes), -1, 0)


def longitude_latitude(position: Array) -> tuple[Array, Array]:
    """Degrees from Earth-centred vectors of any length."""
    x, y, z = np.moveaxis(position, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrap_longitude(longitude: Array, middle: Any) -> Array:
    """The same meridians, within 180° of ``middle``."""
    return longitude - 360 * np.round((longitude - middle) / 360)
