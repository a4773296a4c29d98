"""A smooth function on a grid, computed at some of the nodes and interpolated to the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..geodesy.surface import Sites
from ..solvers.grids.nodes import Nodes

#: The greatest rotation of the local axes, in radians, between adjacent computed nodes. It matters
#: near a pole, where east and north change quickly along a row.
_TURN = 0.1


def _strides(nodes: Nodes, gap: float) -> list[int]:
    """How many rows, and how many columns, lie within ``gap`` metres everywhere on the grid."""
    strides = []
    for axis in (0, 1):
        index = [np.linspace(0, size - 1, 5).astype(int) for size in nodes.shape]
        index[axis] = np.arange(nodes.shape[axis])
        mesh = [np.moveaxis(part, axis, 0).ravel() for part in np.meshgrid(*index, indexing="ij")]
        sites = nodes.at(*mesh)  # five lines along the axis, interleaved
        moves, turns = (
            np.linalg.norm(vectors[5:] - vectors[:-5], axis=1).max(initial=1e-30)
            for vectors in (sites.position, sites.axes[:, 0])
        )
        strides.append(int(np.clip(min(gap / moves, _TURN / turns), 1, nodes.shape[axis])))
    return strides


def _interpolation(axis: Array, stride: int, points: int) -> tuple[Array, Array]:
    """About every ``stride``-th node, and the Lagrange interpolation matrix from them to all."""
    count = min(max(-(-(len(axis) - 1) // stride) + 1, points), len(axis))
    chosen, points = (
        axis[np.linspace(0, len(axis) - 1, count).round().astype(int)],
        min(points, count),
    )
    first = np.clip(np.searchsorted(chosen, axis) - points // 2, 0, count - points)
    index = first[:, None] + np.arange(points)
    near, own = chosen[index], np.eye(points, dtype=bool)
    factors = (axis[:, None] - near)[:, None] / (near[:, :, None] - near[:, None] + own)
    matrix = np.zeros((len(axis), count))
    np.put_along_axis(matrix, index, np.where(own, 1, factors).prod(axis=2), axis=1)
    return chosen, matrix


def smooth_on_grid(
    compute: Callable[[Sites], Array], nodes: Nodes, gap: float, points: int
) -> Array:
    """Interpolate ``compute(sites) -> (..., n)`` to the grid, as (..., rows, columns).

    It is computed at nodes up to ``gap`` metres apart, and interpolated by polynomials through
    ``points`` of them along each axis. Nodes whose interpolation would use a NaN are computed
    directly.
    """
    pairs = zip((nodes.northing, nodes.easting), _strides(nodes, gap), strict=True)
    (northing, rows), (easting, columns) = (_interpolation(*pair, points) for pair in pairs)
    wanted = np.ones(nodes.shape, bool) if nodes.wanted is None else nodes.wanted
    needed = np.abs(rows.T) @ wanted @ np.abs(columns) > 0
    coarse = replace(nodes, easting=easting, northing=northing, wanted=needed).each(compute)
    result = rows @ np.nan_to_num(coarse) @ columns.T
    unknown = np.isnan(coarse).reshape(-1, *needed.shape).any(axis=0)
    if (again := wanted & (np.abs(rows) @ unknown @ np.abs(columns.T) > 0)).any():
        result[..., again] = compute(nodes.at(*np.nonzero(again)))
    return result
