"""Areas outside which a grid is left empty."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._runtime import thread_count
from ..._typing import Array
from ...geodesy.surface import Sites, wrap_longitude
from ...solvers.grids.nodes import Nodes
from ..domain import Domain

#: Outlines grow by this share of their length, so that rounding loses no node that lies on one.
_MARGIN = 1e-8
#: The distance to the data is first found for squares of so many nodes a side.
_SQUARE = 6


def near_data(nodes: Nodes, data: KDTree, distance: float) -> Array:
    """Which nodes are within a distance of the data. Most squares of them are wholly in or out."""

    def distances(sites: Sites, bound: float) -> Array:
        position = sites.position - sites.height[:, None] * sites.axes[:, 2]
        return data.query(position, distance_upper_bound=bound, workers=thread_count())[0]

    side = _SQUARE if min(nodes.shape) > 4 * _SQUARE else 1  # so that no square circles the Earth
    firsts = [np.arange(0, size, side) for size in nodes.shape]
    lasts = [
        np.append(first[1:], size) - 1 for first, size in zip(firsts, nodes.shape, strict=True)
    ]
    corner, *others = (
        nodes.at(*(index.ravel() for index in np.meshgrid(rows, columns, indexing="ij")))
        for rows, columns in product(*zip(firsts, lasts, strict=True))
    )
    size = np.sum([np.linalg.norm(other.position - corner.position, axis=1) for other in others], 0)
    distance *= 1 + 1e-12
    excess = distances(corner, distance + size.max()) - distance
    square = np.ix_(*(np.arange(size) // side for size in nodes.shape))
    near, doubtful = (
        a.reshape(len(firsts[0]), -1)[square] for a in (excess < 0, abs(excess) < size)
    )
    near[doubtful] = distances(nodes.at(*np.nonzero(doubtful)), distance) < np.inf
    return near


def read_mask(mask: Any, domain: Domain) -> Callable[[Sites], Array]:
    """A test of which sites lie in the ``"hull"`` of the data, or in some polygons."""
    import shapely

    from ...io.blocks import read_area

    if isinstance(mask, str) and mask == "hull":
        stations = _straight(domain.surface.sites_at(domain.positions))
        if np.isnan(stations).any():
            raise ValueError(
                "Stations all round the globe have no hull. Give max_distance= instead."
            )
        hull = shapely.multipoints(stations.T).convex_hull
        return partial(_in_hull, hull.buffer(_MARGIN * hull.length))
    try:
        (area,) = read_area(mask, domain.surface).polygons.values()
    except (ValueError, FileNotFoundError) as error:
        raise ValueError(
            f"mask must be 'hull', or polygons as blocks= takes them. {error}"
        ) from None
    return partial(_in_area, area.buffer(_MARGIN * area.length, join_style="mitre"), domain)


def _straight(sites: Sites) -> Array:
    """Positions (2, n) on a map whose straight lines are the shortest; NaN beyond its horizon."""
    if not sites.surface.curved:
        return sites.position.T[:2]
    east, north, up = sites.surface.frame @ sites.axes[:, 2].T
    return np.array([east, north]) / np.where(up > 0, up, np.nan)  # the gnomonic projection


def _covers(shape: Any, easting: Array, northing: Array) -> Array:
    import shapely

    # shapely indexes a shape when it first tests it, which is not safe in the threads of a grid.
    return shapely.intersects_xy(copy.copy(shape), easting, northing)


def _in_hull(hull: Any, sites: Sites) -> Array:
    return _covers(hull, *_straight(sites))


def _in_area(area: Any, domain: Domain, sites: Sites) -> Array:
    easting, northing = domain.coordinates(sites)[:2]
    if domain.surface.geographic:
        easting = wrap_longitude(easting, (area.bounds[0] + area.bounds[2]) / 2)
    return _covers(area, easting, northing)
