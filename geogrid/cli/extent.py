"""The region, spacing and mask of a grid: from the options, or else from the stations."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..io.positions import is_geographic
from . import console

Bounds = tuple[float, float, float, float]

_METRES_PER_DEGREE = 111_195.0
_NODES_A_SIDE = 300
_DEGREES = {"": 1.0, "d": 1.0, "deg": 1.0, "°": 1.0, "m": 1 / 60, "s": 1 / 3600}
_METRES = {"km": 1000.0, "k": 1000.0, "e": 1.0}  # k and e are GMT's


@dataclass(frozen=True)
class Extent:
    """Where the nodes lie, and how far from a station (in metres) they are kept."""

    region: Bounds
    shape: tuple[int, int]
    max_distance: float | None

    def __str__(self) -> str:
        west, east, south, north = self.region
        rows, columns = self.shape
        steps = {
            f"{(east - west) / (columns - 1):.5g}": 0,
            f"{(north - south) / (rows - 1):.5g}": 0,
        }
        mask = f", blank beyond {self.max_distance / 1e3:g} km" if self.max_distance else ""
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
) -> Extent:
    """Turn ``--region``, ``--spacing`` and ``--max-distance`` into a grid's extent.

    Call it before fitting, so that a mistake in an option is reported at once.
    """
    geographic = is_geographic(crs)
    unit = _METRES_PER_DEGREE if geographic else _metres_per_unit(crs)
    easting, northing = np.unique(np.asarray(coordinates, dtype=float), axis=1)
    if easting.size < 2:
        raise ValueError("All the stations are at one position. A grid needs several.")
    easting = _unwrap(easting) if geographic else easting
    near = _near_the_rest(easting, northing)
    network = _enclose(easting[near], northing[near], geographic)
    bounds = _parse_region(region, geographic) if region else network
    if spacing:
        steps = _parse_spacing(spacing, geographic, unit, bounds)
    else:
        side = max(bounds[1] - bounds[0], bounds[3] - bounds[2])
        nodes = np.clip(4 * math.sqrt(easting.size), _NODES_A_SIDE, 2000)
        steps = (_round_step(side / nodes),) * 2
    if not region:
        bounds = _snap(bounds, steps, geographic)
        if not near.all():
            console.say(f"  Stations far from the rest, used but not mapped: {np.sum(~near)}.")
    west, east, south, north = bounds
    shape = round((north - south) / steps[1]) + 1, round((east - west) / steps[0]) + 1
    if spacing and (min(shape) < 2 or (not region and max(shape) < 4)):
        hint = " (m is arc-minutes; 0.5km is 500 metres)" if geographic and "m" in spacing else ""
        raise ValueError(f"--spacing {spacing} is too wide for the region{hint}. Use a finer one.")
    if shape[0] * shape[1] > 1e10 or max(shape) > 1e7:
        raise ValueError(
            f"--spacing {spacing} makes {shape[0]:,} x {shape[1]:,} nodes, far more than can be "
            "computed or stored. Use a coarser spacing or a smaller --region."
        )
    reach: float | None
    if max_distance is None:
        reach = _usual_reach(easting[near], northing[near], network, geographic, unit)
    else:
        reach = _parse_distance(max_distance)
    if region and reach is not None:
        _check_overlap(easting, northing, bounds, reach / unit, geographic, network)
    return Extent(bounds, (max(shape[0], 2), max(shape[1], 2)), reach)


def _metres_per_unit(crs: str | None) -> float:
    if crs is None:
        return 1.0
    import pyproj

    return pyproj.CRS.from_user_input(crs).axis_info[0].unit_conversion_factor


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


def _quantity(text: str, factors: dict[str, float]) -> float:
    """A positive number times the factor of its suffix, or NaN."""
    match = re.fullmatch(r"(\d*\.?\d+\.?(?:e[+-]?\d+)?) ?(\D*)", text.strip().lower())
    try:
        value = float(match[1]) * factors[match[2]] if match else math.nan
    except (KeyError, ValueError):
        return math.nan
    return value if 1e-100 < value < math.inf else math.nan


def _parse_spacing(text: str, geographic: bool, unit: float, bounds: Bounds) -> tuple[float, float]:
    narrowing = _narrowing(bounds) if geographic else 1.0
    own = _DEGREES if geographic else {"": 1.0, "m": 1 / unit}
    parts = text.split("/")
    east, north = (
        _quantity(part, own | {suffix: size / length for suffix, size in _METRES.items()})
        for part, length in ((parts[0], unit * narrowing), (parts[-1], unit))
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
    distance = _quantity(text, _METRES | {"m": 1.0})
    if math.isnan(distance):
        raise ValueError(
            f"--max-distance takes a length and its unit (50km, 800m) or none, not {text}."
        )
    return distance


def _narrowing(bounds: Bounds) -> float:
    """A degree of longitude in the middle of a region, in degrees of latitude."""
    return math.cos(math.radians((bounds[2] + bounds[3]) / 2))


def _unwrap(longitude: np.ndarray) -> np.ndarray:
    """Longitudes that run on without a jump: the circle is cut at its widest gap."""
    around = np.sort(longitude % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if np.ptp(longitude) <= 360 - gaps.max() + 1e-9:
        return longitude
    start = around[(gaps.argmax() + 1) % around.size]
    if gaps.max() < 30:  # all round the Earth
        return (longitude + 180) % 360 - 180
    return (longitude % 360 - start) % 360 + start - 360 * (start >= 180)


def _near_the_rest(easting: np.ndarray, northing: np.ndarray) -> np.ndarray:
    """False for the few stations that would leave most of the map empty."""
    count = easting.size
    trim = max(count // 20, min(count // 8, 3))
    ends = [np.sort(axis)[[trim, count - 1 - trim]] for axis in (easting, northing)]
    margin = max(high - low for low, high in ends) * (0.5 if count >= 50 else 2.0)
    inside = [
        (axis >= low - margin) & (axis <= high + margin)
        for axis, (low, high) in zip((easting, northing), ends, strict=True)
    ]
    return inside[0] & inside[1]


def _enclose(easting: np.ndarray, northing: np.ndarray, geographic: bool) -> Bounds:
    margin = 0.02 * max(np.ptp(easting), np.ptp(northing))
    west, east = easting.min() - margin, easting.max() + margin
    if geographic and east - west > 270:  # round a pole, or round the Earth
        west, east, margin = -180.0, 180.0, 0.02 * (np.ptp(northing) or 1)
        south = -90.0 if northing.max() < -50 else max(northing.min() - margin, -90.0)
        north = 90.0 if northing.min() > 50 else min(northing.max() + margin, 90.0)
        return west, east, south, north
    return west, east, northing.min() - margin, northing.max() + margin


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


def _usual_reach(
    easting: np.ndarray, northing: np.ndarray, network: Bounds, geographic: bool, unit: float
) -> float:
    """Wide enough to close the ordinary gaps of the network, be it clustered or in lines."""
    area = (network[1] - network[0]) * (network[3] - network[2])
    if geographic:
        longitude, latitude = np.radians(easting), np.radians(northing)
        ring = np.cos(latitude)
        axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        points, area = np.degrees(np.column_stack(axes)), area * _narrowing(network)
    else:
        points = np.column_stack([easting, northing])
    # The rows of one site, or of a tight cluster, say nothing of the gaps.
    cells = np.round(points / (np.ptp(points, axis=0).max() / 1000 or 1))
    points = points[np.unique(cells, axis=0, return_index=True)[1]]
    some = points[:: len(points) // 5000 + 1]
    third_neighbour = KDTree(points).query(some, k=[min(4, len(points))])[0]
    reach = 1.25 * unit * max(np.quantile(third_neighbour, 0.9), math.sqrt(area / len(points)))
    return float(f"{reach:.2g}")


def _check_overlap(
    easting: np.ndarray,
    northing: np.ndarray,
    bounds: Bounds,
    reach: float,
    geographic: bool,
    network: Bounds,
) -> None:
    west, east, south, north = bounds
    offset = easting - (west + east) / 2
    offset = (offset + 180) % 360 - 180 if geographic else offset
    across = np.maximum(np.abs(offset) - (east - west) / 2, 0)
    across *= np.cos(np.radians(northing)) if geographic else 1.0
    if np.hypot(across, northing - np.clip(northing, south, north)).min() > reach:
        raise ValueError(
            "No station is in or near the --region, so the whole grid would be blank. The "
            f"stations cover {'/'.join(f'{edge:.7g}' for edge in network)} (W/E/S/N)."
        )
