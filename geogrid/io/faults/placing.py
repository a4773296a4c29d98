"""Bring the traces of a map to the coordinates of the data, and find those near the network."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyproj
import shapely

from ..._typing import Array
from ...geodesy.surface import EARTH_RADIUS, Surface, is_other_map, wrap_longitude
from ...model.faults.fault import Fault
from .sources import UNREADABLE, Layer

#: Metres. A fault this far from the network, at some seven locking depths, strains it by 2% of its
#: peak, and so smoothly that the rest of the model takes it up.
MARGIN = 100e3
WGS84 = "EPSG:4326"

Region = tuple[float, float, float, float]


class Placement:
    """The lines of a layer in the data's coordinates, and whether each is near the network."""

    def __init__(self, layer: Layer, surface: Surface, region: Region) -> None:
        lines = [line for feature in layer.features for line in feature.lines]
        owner = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        points = np.concatenate(lines)
        #: The CRS from which the lines were transformed, if they were.
        self.source = _foreign_crs(layer, points, surface, region)
        self._chart = (
            None if self.source is None or surface.geographic else pyproj.Proj(surface.crs)
        )
        box = _with_margin(surface, region)
        if surface.geographic:
            points = _unwrapped(_transformed(points, self.source, surface.crs), owner, box)
            near = _meets(points, owner, box)
        elif self.source is None:
            near = _meets(points, owner, box)
        else:  # a projection tears and folds the far side of the Earth, so choose on the globe
            to_globe = pyproj.Transformer.from_crs(surface.crs, WGS84, always_xy=True)
            west, south, east, north = to_globe.transform_bounds(*box)
            box = (west, south, east + 360 * (east < west), north)
            on_globe = _unwrapped(_transformed(points, self.source, WGS84), owner, box)
            near = _meets(on_globe, owner, box)
            points = _transformed(points, self.source, surface.crs)
        placed = zip(np.split(points, np.flatnonzero(np.diff(owner)) + 1), near, strict=True)
        #: The lines of each feature, or none if they are all far from the network.
        self.traces: list[list[Array]] = []
        for feature in layer.features:
            own = [next(placed) for _ in feature.lines]
            self.traces.append([line for line, _ in own] if any(n for _, n in own) else [])

    def grid_azimuth(self, azimuth: float, point: Array) -> float:
        """An azimuth from true north, as the data's plane shows it at a point."""
        if self._chart is None:
            return azimuth
        longitude, latitude = self._chart(point[0], point[1], inverse=True)
        return (azimuth - self._chart.get_factors(longitude, latitude).meridian_convergence) % 360


def without_strays(layer: Layer, surface: Surface) -> Layer:
    """In a map that is mostly in degrees, take the lines from the features that cannot be."""
    drawn = [feature for feature in layer.features if feature.lines]
    strays = {f for f in drawn if np.any(np.abs(np.concatenate(f.lines)) > (540, 90))}
    if surface.crs is None or 2 * len(strays) > len(drawn):
        return layer
    features = [replace(f, kind=UNREADABLE, lines=[]) if f in strays else f for f in layer.features]
    return replace(layer, features=features)


def up_to_surface(fault: Fault, depth: float, surface: Surface) -> Fault:
    """Move the traces of a buried fault from ``depth`` to where its plane would come out."""
    points, scale = np.concatenate(fault.traces), np.full(2, surface.unit)
    if surface.geographic:
        scale = np.radians(EARTH_RADIUS) * np.array([np.cos(np.radians(points[:, 1].mean())), 1])
    east, north = scale * max((trace[-1] - trace[0] for trace in fault.traces), key=np.linalg.norm)
    down = np.arctan2(east, north) + np.pi / 2
    if fault.dip_direction is not None and np.cos(np.radians(fault.dip_direction) - down) < 0:
        down += np.pi
    shift = depth / np.tan(np.radians(fault.assumed_dip)) * np.array([np.sin(down), np.cos(down)])
    traces = tuple(trace - shift / scale for trace in fault.traces)
    azimuth = np.degrees(down) % 360 if fault.dip_direction is None else fault.dip_direction
    return replace(fault, traces=traces, dip_direction=azimuth, creep=fault.creep or 0.0)


def _foreign_crs(layer: Layer, points: Array, surface: Surface, region: Region) -> Any:
    """The CRS of the layer, or None if its coordinates are already those of the data."""
    try:
        crs = None if layer.crs is None else pyproj.CRS.from_user_input(layer.crs)
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"The CRS of {layer.name}, {layer.crs!r}, is unknown. State one such as 'EPSG:4326'."
        ) from None
    like_degrees = bool((np.abs(points) <= (540, 90)).all())
    # GDAL calls all GeoJSON without a CRS geographic, even if it is in metres.
    if crs is not None and (crs.is_engineering or (crs.is_geographic and not like_degrees)):
        crs = None
    if crs is None and surface.geographic and not like_degrees:
        raise ValueError(
            f"The data are in degrees, and the coordinates of {layer.name} are not: one point is "
            f"{points[np.abs(points[:, 1]).argmax()].tolist()}. Give longitude before latitude, or "
            "state the map's CRS, as a shapefile's .prj file does."
        )
    if crs is None and like_degrees and np.abs(region).max() > 540:
        crs = pyproj.CRS(WGS84)
    if surface.crs is not None and not surface.crs.is_engineering:
        return crs if is_other_map(crs, surface.crs) else None
    if crs is not None and crs.is_geographic:
        raise ValueError(
            f"The coordinates of {layer.name} are degrees, and the data have no CRS. Give the "
            "data's crs, or a map in the data's own plane."
        )
    return None


def _transformed(points: Array, source: Any, target: Any) -> Array:
    if source is None:
        return points
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(*points.T))


def _with_margin(surface: Surface, region: Region) -> Region:
    """West, south, east and north of the region with the margin, in the order of shapely."""
    west, east, south, north = region
    wider = taller = MARGIN / surface.unit
    if surface.geographic:
        taller = np.degrees(MARGIN / EARTH_RADIUS)
        poleward = max(-south, north) + taller
        wider = taller / np.cos(np.radians(poleward)) if poleward < 90 else 360
    return west - wider, south - taller, east + wider, north + taller


def _unwrapped(points: Array, owner: Array, box: Region) -> Array:
    """Each line in one piece, at the turn of the globe that is nearest to the box."""
    longitude = points[:, 0]
    turns = np.append(0, np.round(np.diff(longitude) / 360).cumsum())
    middles = np.bincount(owner, longitude - 360 * turns) / np.bincount(owner)
    turns += np.round((middles - wrap_longitude(middles, (box[0] + box[2]) / 2)) / 360)[owner]
    return np.column_stack([longitude - 360 * turns, points[:, 1]])


def _meets(points: Array, owner: Array, box: Region) -> Array:
    return shapely.intersects(shapely.linestrings(points, indices=owner), shapely.box(*box))
