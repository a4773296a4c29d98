"""The region, spacing and mask of a grid: from the options, or else from the stations."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._typing import Coordinates
from ..geodesy.surface import EARTH_RADIUS, Surface, is_other_map, parse_crs, wrap_longitude
from ..io.blocks import read_area
from ..io.grids.nodes import read_nodes
from . import console
from .network import Bounds, enclose, is_polar, narrowing, near_the_rest, usual_reach

_NODES_A_SIDE = 300
_DEGREES = {"": 1.0, "d": 1.0, "deg": 1.0, "°": 1.0, "m": 1 / 60, "s": 1 / 3600}
_METRES = {"km": 1000.0, "k": 1000.0, "e": 1.0}  # k and e are GMT's


@dataclass(frozen=True)
class Extent:
    """Where the nodes lie, and which of them are kept."""

    region: Bounds
    shape: tuple[int, int]
    #: From a station, in metres.
    max_distance: float | None
    #: "hull", or the path of some polygons.
    mask: str | None = None
    #: The axes of another grid, if the nodes are its.
    like: xr.Dataset | None = None

    def arguments(self, thinning: float = 1) -> dict[str, Any]:
        """Those of an estimator's ``grid``, for all the nodes or for so many times fewer a side."""
        kept = {"max_distance": self.max_distance} | ({"mask": self.mask} if self.mask else {})
        if self.like is not None:
            steps = (min(math.ceil(thinning), size - 1) for size in self.shape)
            return kept | {"like": self.like.thin(dict(zip(self.like.indexes, steps, strict=True)))}
        shape = tuple(max(round(size / thinning), 2) for size in self.shape)
        return kept | {"region": self.region, "shape": shape}

    def __str__(self) -> str:
        west, east, south, north = self.region
        rows, columns = self.shape
        steps = {
            f"{(east - west) / (columns - 1):.5g}": 0,
            f"{(north - south) / (rows - 1):.5g}": 0,
        }
        mask = f", blank beyond {self.max_distance / 1e3:g} km" if self.max_distance else ""
        if self.mask:
            mask += f", blank outside {'the hull' if self.mask == 'hull' else self.mask}"
        return (
            f"{rows:,} x {columns:,} nodes, region {'/'.join(f'{e:.10g}' for e in self.region)}, "
            f"spacing {'/'.join(steps)}{mask}"
        )


def choose_extent(
    coordinates: tuple[ArrayLike, ArrayLike],
    crs: str | None,
    region: str | None = None,
    spacing: str | None = None,
    max_distance: str | None = None,
    *,
    like: str | None = None,
    mask: str | None = None,
    tracks: Sequence[Coordinates] = (),
    side: int | None = None,
) -> Extent:
    """Turn the options of the same names into a grid's extent.

    Call it before fitting, so that a mistake in an option is reported at once. The default region
    holds the pixels of any ``tracks`` too, and the default spacing gives ``side`` nodes a side.
    """
    points = tuple(np.unique(np.asarray(coordinates, dtype=float), axis=1))
    if points[0].size < 2:
        raise ValueError("All the stations are at one position. A grid needs several.")
    if like and (region or spacing):
        raise ValueError("--like gives the region and the spacing. Omit it, or omit them.")
    surface = Surface.around(crs, points)
    geographic, unit = surface.geographic, _metres_per_unit(surface)
    near = near_the_rest(surface, points)
    mapped = tuple(axis[near] for axis in points)
    network = enclose(surface, mapped)
    covered = enclose(surface, tuple(np.hstack([mapped, *tracks])))

    nodes = read_nodes(like) if like else None
    if nodes is not None:
        own = parse_crs(nodes["crs"].attrs["crs_wkt"]) if "crs" in nodes else None
        if own and surface.crs and is_other_map(own, surface.crs):
            raise ValueError(
                f"{like} is in {own.name}, and the stations are in {surface.crs.name}. Give the "
                "stations in the grid's system, or bring the grid to theirs with gdalwarp."
            )
        north, east = nodes.indexes.values()
        bounds, shape = _bounds(nodes), (north.size, east.size)
    else:
        usual = np.clip(4 * math.sqrt(near.size), _NODES_A_SIDE, 2000)
        bounds, shape = _lattice(surface, covered, region, spacing, side or usual)
    outside = _beyond(points, bounds, geographic) * unit
    if not (region or like) and (count := np.count_nonzero(outside > 1e-6 * surface.extent)):
        console.say(f"  Stations far from the rest, used but not mapped: {count}.")

    area = (network[1] - network[0]) * (network[3] - network[2]) * unit**2
    reach: float | None
    if max_distance is None:
        reach = usual_reach(surface, mapped, area * (narrowing(network) if geographic else 1))
    else:
        reach = _parse_distance(max_distance)
    gaps = [outside.min(), *(_beyond(each, bounds, geographic).min() * unit for each in tracks)]
    if reach is not None and min(gaps) > reach:
        raise ValueError(
            f"No station is in or near the {'--like grid' if like else '--region'}, so the whole "
            f"grid would be blank. The stations cover {'/'.join(f'{e:.7g}' for e in network)} "
            "(W/E/S/N)."
        )
    if mask:
        _check_mask(mask, surface)
    return Extent(bounds, shape, None if mask and not max_distance else reach, mask, nodes)


def distance_outside(
    points: Coordinates, crs: str | None, region: str | None, like: str | None
) -> np.ndarray:
    """The metres from each point to the ``--region``, or else to the ``--like`` grid."""
    surface = Surface.around(crs, points)
    bounds = _parse_region(region, surface.geographic) if region else _bounds(read_nodes(str(like)))
    return _beyond(points, bounds, surface.geographic) * _metres_per_unit(surface)


def _bounds(nodes: xr.Dataset) -> Bounds:
    north, east = nodes.indexes.values()
    return east.min(), east.max(), north.min(), north.max()


def parse_length(text: str) -> float:
    """A positive length with its unit in metres, or NaN."""
    return quantity(text, _METRES | {"m": 1.0})


def parse_resolution(text: str | None) -> float | str | None:
    """``--resolution`` in metres, or "auto"."""
    if text is None or text.lower() == "auto":
        return text and "auto"
    if math.isnan(width := parse_length(text)):
        raise ValueError(
            f"--resolution takes auto, or a positive width and its unit (100km, 800m), not {text}."
        )
    return width


def parse_depth(flag: str, text: str) -> float:
    """A depth or a thickness in metres."""
    if math.isnan(depth := parse_length(text)) or depth < 100:
        raise ValueError(f"{flag} takes 100 m or more with its unit, such as 15km; not {text}.")
    return depth


def _metres_per_unit(surface: Surface) -> float:
    return math.radians(EARTH_RADIUS) if surface.geographic else surface.unit


def _lattice(
    surface: Surface, network: Bounds, region: str | None, spacing: str | None, nodes: float
) -> tuple[Bounds, tuple[int, int]]:
    """The region and the shape."""
    geographic = surface.geographic
    bounds = _parse_region(region, geographic) if region else network
    if spacing:
        steps = _parse_spacing(spacing, geographic, _metres_per_unit(surface), bounds)
    else:
        steps = _default_steps(bounds, nodes, geographic)
    west, east, south, north = bounds = bounds if region else _snap(bounds, steps, geographic)
    shape = round((north - south) / steps[1]) + 1, round((east - west) / steps[0]) + 1
    if spacing and (min(shape) < 2 or (not region and max(shape) < 4)):
        hint = " (m is arc-minutes; 0.5km is 500 metres)" if geographic and "m" in spacing else ""
        raise ValueError(f"--spacing {spacing} is too wide for the region{hint}. Use a finer one.")
    if shape[0] * shape[1] > 1e10 or max(shape) > 1e7:
        raise ValueError(
            f"--spacing {spacing} makes {shape[0]:,} x {shape[1]:,} nodes, far more than can be "
            "computed or stored. Use a coarser spacing or a smaller --region."
        )
    return bounds, (max(shape[0], 2), max(shape[1], 2))


def _check_mask(mask: str, surface: Surface) -> None:
    try:
        if mask != "hull":
            read_area(mask, surface)
    except (OSError, ValueError) as error:
        raise ValueError(f"--mask takes hull, or a GeoJSON file of polygons. {error}") from None


def _parse_region(text: str, geographic: bool) -> Bounds:
    try:
        west, east, south, north = map(float, re.split("[/, ]+", text.replace("−", "-").strip()))
    except ValueError:
        raise ValueError(f"--region takes W/E/S/N, such as 44/64/25/40, not {text!r}.") from None
    if geographic and east < west and east + 360 - west <= 180:  # as in 170/-170
        east += 360
    if not (west < east and south < north and math.isfinite(east - west + north - south)):
        raise ValueError(f"--region {text} is not W/E/S/N with west < east and south < north.")
    if geographic and (south < -90 or north > 90 or east - west > 360):
        raise ValueError(f"--region {text} is not on the Earth. Give W/E/S/N in degrees.")
    return west, east, south, north


def quantity(text: str, factors: dict[str, float]) -> float:
    """A positive number times the factor of its suffix, or NaN."""
    match = re.fullmatch(r"(\d*\.?\d+\.?(?:e[+-]?\d+)?) ?(\D*)", text.strip().lower())
    try:
        value = float(match[1]) * factors[match[2]] if match else math.nan
    except (KeyError, ValueError):
        return math.nan
    return value if 1e-100 < value < math.inf else math.nan


def _parse_spacing(text: str, geographic: bool, unit: float, bounds: Bounds) -> tuple[float, float]:
    shrink = narrowing(bounds) if geographic else 1.0
    own = _DEGREES if geographic else {"": 1.0, "m": 1 / unit}
    parts = text.split("/")
    east, north = (
        quantity(part, own | {suffix: size / length for suffix, size in _METRES.items()})
        for part, length in ((parts[0], unit * shrink), (parts[-1], unit))
    )
    if len(parts) > 2 or math.isnan(east + north):
        examples = "0.1 (degrees), 1m (arc-minute), 30s" if geographic else "500, 500m"
        raise ValueError(
            f"--spacing takes a step above zero such as {examples} or 5km, not {text}."
        )
    return east, north


def _parse_distance(text: str) -> float | None:
    if text.lower() in ("none", "off", "inf"):
        return None
    distance = parse_length(text)
    if math.isnan(distance):
        raise ValueError(
            f"--max-distance takes a length and its unit (50km, 800m) or none, not {text}."
        )
    return distance


def _default_steps(bounds: Bounds, nodes: float, geographic: bool) -> tuple[float, float]:
    """One round step for both axes or, near a pole, one for each."""
    width, height = bounds[1] - bounds[0], bounds[3] - bounds[2]
    if not (geographic and is_polar(bounds)):
        width = height = max(width, height)
    return _round_step(width / nodes), _round_step(height / nodes)


def _round_step(step: float) -> float:
    power = 10.0 ** math.floor(math.log10(step))
    return min((power * k for k in (1, 2, 2.5, 5, 10)), key=lambda r: abs(math.log(r / step)))


def _snap(bounds: Bounds, steps: tuple[float, float], geographic: bool) -> Bounds:
    """Widen to whole multiples of the spacing."""
    west, south = (math.floor(e / s + 1e-9) * s for e, s in zip(bounds[::2], steps, strict=True))
    east, north = (math.ceil(e / s - 1e-9) * s for e, s in zip(bounds[1::2], steps, strict=True))
    if geographic:
        east, south, north = min(east, west + 360), max(south, -90.0), min(north, 90.0)
    return round(west, 10), round(east, 10), round(south, 10), round(north, 10)


def _beyond(points: Coordinates, bounds: Bounds, geographic: bool) -> np.ndarray:
    """How far each point is outside a region, in the unit of the northing."""
    (easting, northing), (west, east, south, north) = points, bounds
    middle = (west + east) / 2
    easting = wrap_longitude(easting, middle) if geographic else easting
    across = np.maximum(np.abs(easting - middle) - (east - west) / 2, 0)
    across *= np.cos(np.radians(northing)) if geographic else 1.0
    return np.hypot(across, northing - np.clip(northing, south, north))
