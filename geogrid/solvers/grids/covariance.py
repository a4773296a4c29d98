"""Error covariances on a grid, interpolated wherever that is accurate enough.

The covariance is computed on a coarse lattice, whose spacing is then halved until it is the grid's.
A cell's new points are computed exactly if interpolation failed there at the previous level, and
are otherwise interpolated by cubics. The variance has a narrow minimum at each station, which can
fall between lattice points, so the nodes nearest to the stations are checked too. Along a
fault, or under an anisotropic kernel, it has long valleys that a lattice can miss. So some nodes
are also checked at random, and if one fails, the tolerance of all cells is made stricter.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._runtime import in_threads
from ..._typing import Array
from ...geodesy.surface import Sites
from .nodes import Nodes

#: A cell is refined again if interpolation gets the variance of any combination of channels wrong
#: by more than this fraction. Halving the spacing cuts that error to a quarter or less, and the
#: relative error of a standard deviation is half that of the variance.
_TOLERANCE = 0.2
#: The greatest number of nodes that are checked at random, and the error at which one fails.
_CHECKS, _FAILED = 1000, 0.1


def _lattice(size: int, stride: int) -> Array:
    return np.minimum(np.arange(0, size - 1 + stride, stride), size - 1)


def _between(coarse: Array, fine: Array) -> tuple[Array, Array]:
    """For each fine index, its cell of the coarse lattice and its share of the way across."""
    cell = np.minimum(np.searchsorted(coarse, fine, "right") - 1, len(coarse) - 2)
    return cell, ((fine - coarse[cell]) / np.diff(coarse)[cell]).astype(np.float32)


def _stencil(coarse: Array, fine: Array) -> tuple[Array, Array]:
    """Places in the coarse lattice and their weights, (n, 4): cubics, and lines in end cells."""
    cell, t = _between(coarse, fine)
    line = [0 * t, 1 - t, t, 0 * t]
    bend = t * (1 - t) / 6 * ((cell > 0) & (cell < len(coarse) - 3))
    weights = line + bend * [t - 2, 3 - 3 * t, 3 * t, -1 - t]
    return (cell[:, None] + np.arange(-1, 3)).clip(0, len(coarse) - 1), weights.T


def _halving(coarse: Array, fine: Array) -> sparse.csr_array:
    """The matrix that interpolates along an axis."""
    places, weights = _stencil(coarse, fine)
    row, own = np.nonzero(weights)
    return sparse.csr_array((weights[row, own], (row, places[row, own])))


def _refined(values: Array, rows: tuple[Array, Array], columns: tuple[Array, Array]) -> Array:
    """Interpolate symmetric matrices from the coarse to the fine rows and columns."""
    result = np.empty((*values.shape[:2], len(rows[1]), len(columns[1])), values.dtype)
    down, across = _halving(*rows), _halving(*columns)

    def fill(entry: tuple[int, int]) -> None:
        result[entry] = result[entry[::-1]] = down @ (across @ values[entry].T).T

    in_threads(fill, list(combinations_with_replacement(range(len(values)), 2)))
    return result


def _mismatch(error: Array, truth: Array) -> Array:
    """A bound on the relative error of the variance of any combination of channels."""
    size = np.sqrt(np.abs(np.einsum("iin->ni", truth))) + 1e-100
    scale = size[:, :, None] * size[:, None, :]
    truth, error = np.moveaxis(truth, -1, 0) / scale, np.moveaxis(error, -1, 0) / scale
    with np.errstate(all="ignore"):
        relative = np.linalg.solve(truth + 1e-5 * np.eye(truth.shape[1]), error)
        square = relative @ relative
        return np.nan_to_num(np.abs(np.einsum("nij,nji->n", square, square)) ** 0.25, nan=np.inf)


def _nearest_nodes(nodes: Nodes, stations: Array, stride: int) -> tuple[Array, Array]:
    """The nodes nearest to the stations that lie in the grid."""
    rows, columns = (a.ravel() for a in np.meshgrid(*(_lattice(n, stride) for n in nodes.shape)))
    _, nearest = KDTree(nodes.at(rows, columns).position).query(stations)
    rows, columns = rows[nearest], columns[nearest]
    moves = np.array([(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]).T
    while stride := stride // 2:
        tried = [
            np.clip(index[:, None] + stride * move, 0, size - 1)
            for index, move, size in zip((rows, columns), moves, nodes.shape, strict=True)
        ]
        offset = (
            nodes.at(*(a.ravel() for a in tried)).position.reshape(-1, 9, 3) - stations[:, None]
        )
        best = (offset**2).sum(axis=2).argmin(axis=1)
        rows, columns = (a[np.arange(len(best)), best] for a in tried)
    return np.divmod(np.unique(rows * nodes.shape[1] + columns), nodes.shape[1])


def lattice_covariance(
    covariance: Callable[[Sites], Array], nodes: Nodes, stations: Array, guess: Array | None = None
) -> Array:
    """``covariance`` at every wanted node, (c, c, rows, columns), in single precision.

    Given a ``guess`` of it that has the detail right, only the difference is interpolated.
    """

    def exact(i: Array, j: Array) -> tuple[Array, Array, Array]:
        """At some nodes: the covariance, the part of it to interpolate, and the fault block."""
        truth = covariance(sites := nodes.at(i, j))
        return truth, truth if guess is None else truth - guess[..., i, j], sites.block

    if guess is None and min(nodes.shape) < 48:
        return nodes.each(covariance)
    stride = 2 ** int(np.clip(np.log2(min(nodes.shape) / 12), 2 if guess is None else 3, 5))
    wanted = np.array(nodes.wanted_indices())
    checks = min(_CHECKS, wanted.shape[1] // 16)
    probes = np.random.default_rng(0).choice(wanted, checks, axis=1)
    if guess is None:
        probes = np.hstack([probes, _nearest_nodes(nodes, stations, stride)])
    probed, at_probes, _ = exact(*probes)
    rows, columns = (_lattice(size, stride) for size in nodes.shape)
    _, values, blocks = exact(np.repeat(rows, len(columns)), np.tile(columns, len(rows)))
    values = values.reshape(*probed.shape[:2], len(rows), -1).astype(np.float32)
    blocks, is_exact = blocks.reshape(len(rows), -1), np.ones(values.shape[2:], bool)
    # For each cell, how far interpolation was wrong at its corners.
    error = np.full((len(rows) - 1, len(columns) - 1), np.inf, np.float32)
    while stride := stride // 2:
        (i, up), (j, right) = _stencil(rows, probes[0]), _stencil(columns, probes[1])
        found = np.einsum("abnij,ni,nj->abn", values[..., i[:, :, None], j[:, None]], up, right)
        missed, i, j = _mismatch(found - at_probes, probed) > _FAILED, i[:, 1], j[:, 1]
        # The tolerance must be low enough to catch every cell in which a random check failed.
        to_catch = error[i, j][:checks][missed[:checks]]
        rough = error > np.min(to_catch / 2, initial=_TOLERANCE)
        rough[i[missed], j[missed]] = True
        # Compute exactly the cells that a fault crosses. Cubic interpolation also uses the adjacent
        # cells, so widen that set by one cell, and likewise the set of wanted cells.
        rough |= _widened(
            (blocks[1:, 1:] != blocks[:-1, :-1]) | (blocks[1:, :-1] != blocks[:-1, 1:])
        )
        if nodes.wanted is not None:
            by_row = np.logical_or.reduceat(nodes.wanted, rows[:-1], axis=0)
            rough &= _widened(np.logical_or.reduceat(by_row, columns[:-1], axis=1))

        fine_rows, fine_columns = (_lattice(size, stride) for size in nodes.shape)
        values = _refined(values, (rows, fine_rows), (columns, fine_columns))
        parent = np.ix_(_between(rows, fine_rows[:-1])[0], _between(columns, fine_columns[:-1])[0])
        before = np.ix_(np.searchsorted(rows, fine_rows), np.searchsorted(columns, fine_columns))
        is_old = np.outer(np.isin(fine_rows, rows), np.isin(fine_columns, columns))
        blocks, is_exact, rough = blocks[before], is_exact[before] & is_old, rough[parent]
        i, j = np.nonzero(_corners(rough) & ~is_exact)
        truth, own, blocks[i, j] = exact(fine_rows[i], fine_columns[j])
        if stride > 1:
            wrong = np.zeros(is_exact.shape, np.float32)
            wrong[i, j] = _mismatch(values[..., i, j] - own, truth)
            error = np.maximum(_touching(wrong), np.where(rough, 0, error[parent] / 4))
        values[..., i, j], is_exact[i, j] = own, True
        rows, columns = fine_rows, fine_columns
    return values if guess is None else values + guess


def _touching(points: Array) -> Array:
    """For each cell, the greatest value at its corners."""
    rows = np.maximum(points[1:], points[:-1])
    return np.maximum(rows[:, 1:], rows[:, :-1])


def _widened(cells: Array) -> Array:
    return _touching(_corners(cells))


def _corners(cells: Array) -> Array:
    return _touching(np.pad(cells, 1))
