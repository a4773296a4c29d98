"""Terrain models, on the coordinates of the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyproj
from scipy import ndimage

from ..._typing import Array
from ..._wording import length, warn
from ...geodesy.surface import EARTH_RADIUS, Surface, is_other_map, parse_crs, wrap_longitude
from ..positions import GEOGRAPHIC
from .sources import Relief, open_relief

#: West, east, south and north.
Bounds = tuple[float, ...]

#: A finer model is averaged down to so many cells. It is read in strips of as many.
_MOST_CELLS = 4_000_000
#: What stands for no height in files that do not declare it. 9999 is GRAVSOFT's.
_NO_DATA = -99999, -32768, -32767, -9999, 9999, 32767, 65535, 99999
_LOWEST, _HIGHEST = -11_500, 9_000
#: Rounded coordinates may be this share of a cell from their even places.
_ROUNDING = 0.2
_DEGREE = np.radians(EARTH_RADIUS)


def read_terrain(
    source: Any, surface: Surface, region: tuple[float, ...], margin: float
) -> tuple[str, Array, Array, Array]:
    """A name, the ascending and even easting and northing, and the heights (rows, columns).

    They cover as much of the region, and of ``margin`` metres around it, as the source does.
    """
    wanted = _widened(region, margin, surface)
    with open_relief(source) as relief:
        relief = _placed(relief, surface, region)
        window = _moved(wanted, surface.crs, relief.crs)
        x, y, heights = _read(relief, window)
    if is_other_map(relief.crs, surface.crs):
        x, y, heights = _resampled(x, y, heights, relief, surface, wanted)
    return relief.name, x, y, _filled(heights, relief.name)


def _widened(region: Bounds, margin: float, surface: Surface) -> Bounds:
    west, east, south, north = region
    along = across = margin / (_DEGREE if surface.geographic else surface.unit)
    if surface.geographic:
        across = min(along / np.cos(np.radians(max(-south, north))), 180 - (east - west) / 2)
        return west - across, east + across, max(south - along, -90), min(north + along, 90)
    return west - across, east + across, south - along, north + along


def _moved(bounds: Bounds, crs: Any, target: Any) -> Bounds:
    """The bounds in another system that hold these."""
    if not is_other_map(crs, target):
        return bounds
    transformer = pyproj.Transformer.from_crs(crs, target, always_xy=True)
    west, east, south, north = bounds
    west, south, east, north = transformer.transform_bounds(west, south, east, north)
    return west, east + 360 * (east < west), south, north


def _placed(relief: Relief, surface: Surface, region: Bounds) -> Relief:
    """The relief with the system and the order of axes that put it under the data.

    One that states no system is in that of the data, or else in degrees.
    """
    is_on_earth = surface.crs is not None and surface.crs.geodetic_crs is not None
    if relief.in_degrees and not is_on_earth:
        raise ValueError(
            f"The terrain {relief.name} is in degrees, and the stations are on a plane that could "
            "be anywhere. Give their crs=."
        )
    systems = [(relief.crs or surface.crs) if is_on_earth else None]
    if relief.crs is None and is_on_earth and not surface.geographic:
        systems.append(parse_crs(GEOGRAPHIC))
    orders = [relief, relief.transposed()] if relief.any_order else [relief]
    choices = [replace(one, crs=crs) for crs in systems for one in orders]
    shares = np.array([_share(one, _moved(region, surface.crs, one.crs)) for one in choices])
    if not shares.any():
        own = relief.x.min(), relief.x.max(), relief.y.min(), relief.y.max()
        spans = ["/".join(f"{edge:.7g}" for edge in bounds) for bounds in (own, region)]
        raise ValueError(
            f"The terrain {relief.name} covers {spans[0]} (W/E/S/N), and misses the stations, "
            f"which cover {spans[1]}. Check the coordinates of both, and their systems."
        )
    if np.sum(shares >= 0.9 * shares.max()) > 1:
        raise ValueError(
            f"The terrain {relief.name} covers the stations whichever way its coordinates are "
            "read. Name them in a first line, such as: longitude latitude height."
        )
    return choices[shares.argmax()]


def _share(relief: Relief, region: Bounds) -> float:
    """How much of a region, in the relief's system, the relief covers."""
    x, y = relief.x, relief.y
    if not np.isfinite(region).all():
        return 0.0
    if relief.in_degrees:
        if np.abs(x).max() > 361 or np.abs(y).max() > 91:
            return 0.0
        x = wrap_longitude(x, np.mean(region[:2]))
    share = 1.0
    for axis, (low, high) in ((x, region[:2]), (y, region[2:])):
        gaps = np.abs(np.linspace(low, high, 101)[:, None] - axis).min(axis=1)
        share *= np.mean(gaps <= _step(axis))
    return share


def _step(axis: Array) -> float:
    return float(np.median(np.diff(np.unique(axis))))


def _within(axis: Array, low: float, high: float, name: str) -> tuple[Array, Array]:
    """The indices of the nodes in a range and just beyond it, ascending, and their even places."""
    step = _step(axis)
    index = np.flatnonzero((axis > low - 2.5 * step) & (axis < high + 2.5 * step))
    index = index[np.argsort(axis[index], kind="stable")]
    # A global grid may have one meridian at both its ends.
    index = index[np.diff(axis[index], prepend=-np.inf) > 0.01 * step]
    if len(index) < 3:
        raise _too_small(name)
    even = np.linspace(axis[index[0]], axis[index[-1]], len(index))
    if np.abs(even - axis[index]).max() > _ROUNDING * step:
        raise ValueError(
            f"The terrain {name} is not a grid: its nodes are not evenly spaced. Resample it, as "
            "gdalwarp or gmt surface can."
        )
    return index, even


def _too_small(name: str) -> ValueError:
    return ValueError(
        f"The terrain {name} has fewer than 3 by 3 cells around the stations. Give a wider one."
    )


def _read(relief: Relief, window: Bounds) -> tuple[Array, Array, Array]:
    """The axes and the heights in metres within some bounds, with NaN in the gaps."""
    x = wrap_longitude(relief.x, np.mean(window[:2])) if relief.in_degrees else relief.x
    columns, x = _within(x, window[0], window[1], relief.name)
    rows, y = _within(relief.y, window[2], window[3], relief.name)
    size = min(int(np.ceil(np.sqrt(x.size * y.size / _MOST_CELLS))), x.size // 3, y.size // 3)
    if size > 1:
        warn(
            f"The terrain {relief.name} has {x.size * y.size:,} cells around the stations. They "
            f"are averaged {size} by {size}, to cells of {length(size * _metres(y, relief.crs))}."
        )
    columns, x, rows, y = (a[: a.size // size * size] for a in (columns, x, rows, y))
    runs = np.split(columns, np.flatnonzero(np.abs(np.diff(columns)) > 1) + 1)
    count, strips = size * max(_MOST_CELLS // (size * x.size), 1), []
    for strip in np.split(rows, range(count, rows.size, count)):
        heights = _in_metres(np.hstack([relief.cells(strip, run) for run in runs]), relief)
        blocks = np.ma.masked_invalid(heights).reshape(-1, size, x.size // size, size)
        strips.append(blocks.mean(axis=(1, 3)).filled(np.nan))
    return x.reshape(-1, size).mean(axis=1), y.reshape(-1, size).mean(axis=1), np.vstack(strips)


def _metres(northing: Array, crs: Any) -> float:
    """The length of a cell."""
    unit = crs.axis_info[0].unit_conversion_factor if crs else 1.0  # metres, or radians
    return (northing[1] - northing[0]) * unit * (EARTH_RADIUS if crs and crs.is_geographic else 1)


def _in_metres(values: Array, relief: Relief) -> Array:
    is_gap = np.isin(values, _NO_DATA) | (np.abs(values) > 1e30)
    heights = np.where(is_gap, np.nan, values) * relief.metres
    if (wild := heights[(heights < _LOWEST) | (heights > _HIGHEST)]).size:
        raise ValueError(
            f"The terrain {relief.name} has a height of {wild[np.abs(wild).argmax()]:,.0f} m, "
            "which is not on the Earth. Give metres, or state its unit or its no-data value."
        )
    return heights


def _resampled(
    x: Array, y: Array, heights: Array, relief: Relief, surface: Surface, wanted: Bounds
) -> tuple[Array, Array, Array]:
    """The heights on square cells of the data's system, with the area of the relief's own."""
    covered = np.array(_moved((x[0], x[-1], y[0], y[-1]), relief.crs, surface.crs))
    if surface.geographic:
        covered[:2] += wrap_longitude(covered[0], np.mean(wanted[:2])) - covered[0]
    west, south = np.maximum(covered[::2], wanted[::2])
    east, north = np.minimum(covered[1::2], wanted[1::2])
    width = _metres(x, relief.crs) * (np.cos(np.radians(y.mean())) if relief.in_degrees else 1)
    cell = np.sqrt(width * _metres(y, relief.crs))
    along = across = cell / (_DEGREE if surface.geographic else surface.unit)
    if surface.geographic:
        across /= np.cos(np.radians((south + north) / 2))
    easting = np.linspace(west, east, max(round((east - west) / across) + 1, 3))
    northing = np.linspace(south, north, max(round((north - south) / along) + 1, 3))
    if west >= east or south >= north:
        raise _too_small(relief.name)

    transformer = pyproj.Transformer.from_crs(surface.crs, relief.crs, always_xy=True)
    own_x, own_y = transformer.transform(*np.meshgrid(easting, northing))
    own_x = wrap_longitude(own_x, x.mean()) if relief.in_degrees else own_x
    index = np.array([(own_y - y[0]) / (y[1] - y[0]), (own_x - x[0]) / (x[1] - x[0])])
    values = ndimage.map_coordinates(heights, index, order=1, mode="nearest")
    is_inside = np.all((index >= -1) & (index <= np.reshape(heights.shape, (2, 1, 1))), axis=0)
    return easting, northing, np.where(is_inside, values, np.nan)


def _filled(heights: Array, name: str) -> Array:
    is_gap = np.isnan(heights)
    if is_gap.all():
        raise ValueError(f"The terrain {name} has only gaps around the stations. Give another.")
    if not is_gap.any():
        return heights
    warn(
        f"The terrain {name} has no height in {is_gap.sum():,} of the {is_gap.size:,} cells around "
        "the stations. Each takes that of the nearest cell. If they are sea, give them its depth."
    )
    nearest = ndimage.distance_transform_edt(is_gap, return_distances=False, return_indices=True)
    return heights[tuple(nearest)]
