"""Divide a mapped fault trace into sections, each of a few straight Cartesian segments."""

from itertools import pairwise

import numpy as np
import shapely

from ..._typing import Array
from ...geodesy.surface import Sites, Surface


def ground_sites(surface: Surface, easting: Array, northing: Array) -> Sites:
    return surface.sites((easting, northing, np.zeros(len(easting))))


def chords(surface: Surface, starts: Array, ends: Array) -> tuple[Sites, Array, Array]:
    """The middle of each straight piece, its azimuth in radians there, and its length."""
    middles = ground_sites(surface, *surface.coordinates((starts + ends) / 2))
    east, north, _ = np.einsum("nij,nj->in", middles.axes, ends - starts)
    return middles, np.arctan2(east, north), np.hypot(east, north)


def cut_trace(
    surface: Surface, trace: Array, dip_direction: float | None, length: float, tolerance: float
) -> list[Array]:
    """Cut a trace into sections of about ``length``, and return each one's vertices, (m, 3).

    If ``dip_direction`` is given, the vertices are ordered so that the fault dips to the right.
    Each section is simplified to stay within ``tolerance`` of the trace. Cutting comes first, so
    the ends of the sections do not depend on the tolerance.
    """
    sites = ground_sites(surface, *trace.T)
    points, plane = sites.position, sites.axes[len(sites) // 2, :2]
    east, north = plane @ (points[-1] - points[0])
    if (
        dip_direction is not None
        and np.sin(np.radians(dip_direction) - np.arctan2(east, north)) < 0
    ):
        points = points[::-1]
    distance = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    cuts = np.linspace(0, distance[-1], max(1, round(distance[-1] / length)) + 1)

    def points_at(stations: Array) -> Array:
        return np.column_stack([np.interp(stations, distance, axis) for axis in points.T])

    sections = []
    for first, last in pairwise(cuts):
        stations = np.concatenate(
            [[first], distance[(distance > first) & (distance < last)], [last]]
        )
        # Store the distance along the trace as z. Shapely simplifies in x and y only, so z then
        # identifies the vertices that it kept.
        line = shapely.linestrings(np.column_stack([points_at(stations) @ plane.T, stations]))
        kept = shapely.get_coordinates(shapely.simplify(line, tolerance), include_z=True)
        sections.append(points_at(kept[:, 2]))
    return sections
