"""Error covariances on a grid, interpolated wherever that is accurate enough.

The covariance is computed on a coarse lattice, whose spacing is then halved until it is the grid's.
A cell's new points are computed exactly if interpolation failed there at the previous level, and
are otherwise interpolated by cubics. The variance has a narrow minimum at each station, which can
fall between lattice points, so the nodes nearest to the stations are checked too.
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
#: The relative error of the variance that :func:`doubtful_nodes` accepts in an approximation.
_GUESS_TOLERANCE = 0.047


def _lattice(size: int, stride: int) -> Array:
    return np.minimum(np.arange(0, size - 1 + stride, stride), size - 1)


def _between(coarse: Array, fine: Array) -> tuple[Array, Array]:
    """For each fine index, its cell of the coarse lattice and its share of the way across."""
    cell = np.minimum(np.searchsorted(coarse, fine, "right") - 1, len(coarse) - 2)
    return cell, ((fine - coarse[cell]) / np.diff(coarse)[cell]).astype(np.float32)


def _halving(coarse: Array, fine: Array) -> sparse.csr_array:
    """The matrix that interpolates along an axis: by cubics, and in its end cells by lines."""
    cell, share = _between(coarse, fine)
    weights = np.column_stack([0 * share, 1 - share, share, 0 * share])
    weights[(share == 0.5) & (cell > 0) & (cell < len(coarse) - 3)] = np.array([-1, 9, 9, -1]) / 16
    row, place = np.nonzero(weights)
    return sparse.csr_array((weights[row, place], (row, cell[row] + place - 1)))


def _refined(values: Array, rows: tuple[Array, Array], columns: tuple[Array, Array]) -> Array:
    """Interpolate symmetric matrices from the coarse to the fine rows and columns."""
    result = np.empty((*values.shape[:2], len(rows[1]), len(columns[1])), values.dtype)
    down, across = _halving(*rows), _halving(*columns)

    def fill(entry: tuple[int, int]) -> None:
        result[entry] = result[entry[::-1]] = down @ (across @ values[entry].T).T

    in_threads(fill, list(combinations_with_replacement(range(len(values)), 2)))
    return result


def _mismatch(guess: Array, truth: Array) -> Array:
    """A bound on the relative error of the variance of any combination of channels."""
    size = np.sqrt(np.abs(np.einsum("iin->ni", truth))) + 1e-100
    scale = size[:, :, None] * size[:, None, :]
    truth, error = np.moveaxis(truth, -1, 0) / scale, np.moveaxis(guess - truth, -1, 0) / scale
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
    covariance: Callable[[Sites], Array], nodes: Nodes, stations: Array
) -> Array:
    """``covariance`` at every wanted node, (c, c, rows, columns), in single precision."""
    stride = 2 ** int(np.clip(np.log2(min(nodes.shape) / 12), 1, 5))
    probes = _nearest_nodes(nodes, stations, stride)
    probed = covariance(nodes.at(*probes))
    rows, columns = (_lattice(size, stride) for size in nodes.shape)
    sites = nodes.at(np.repeat(rows, len(columns)), np.tile(columns, len(rows)))
    values = covariance(sites).reshape(*probed.shape[:2], len(rows), -1).astype(np.float32)
    blocks = sites.block.reshape(len(rows), -1).copy()
    rough = np.ones((len(rows) - 1, len(columns) - 1), bool)
    while stride := stride // 2:
        (i, up), (j, right) = _between(rows, probes[0]), _between(columns, probes[1])
        south = values[..., i, j] * (1 - right) + values[..., i, j + 1] * right
        north = values[..., i + 1, j] * (1 - right) + values[..., i + 1, j + 1] * right
        missed = _mismatch(south * (1 - up) + north * up, probed) > _TOLERANCE / 3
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
        new = _corners(rough[parent]) & ~np.outer(
            np.isin(fine_rows, rows), np.isin(fine_columns, columns)
        )
        blocks = blocks[
            np.ix_(np.searchsorted(rows, fine_rows), np.searchsorted(columns, fine_columns))
        ]
        i, j = np.nonzero(new)
        sites = nodes.at(fine_rows[i], fine_columns[j])
        truth, blocks[i, j] = covariance(sites), sites.block
        wrong = np.zeros(new.shape, bool)
        if stride > 1:
            wrong[i, j] = _mismatch(values[..., i, j], truth) > _TOLERANCE
        values[..., i, j] = truth
        rough = _touching(wrong)
        rows, columns = fine_rows, fine_columns
    return values


def _touching(points: Array) -> Array:
    """The cells that have one of the points as a corner."""
    return points[1:, 1:] | points[:-1, 1:] | points[1:, :-1] | points[:-1, :-1]


def _widened(cells: Array) -> Array:
    return _touching(_corners(cells))


def _corners(cells: Array) -> Array:
    return _touching(np.pad(cells, 1))


def doubtful_nodes(guess: Array, covariance: Callable[[Sites], Array], nodes: Nodes) -> Array:
    """A mask of the wanted nodes at which the approximate covariance ``guess`` may be wrong.

    The guess is compared with the exact ``covariance`` on a coarse lattice, and the cells around
    each point that fails are marked.
    """
    rows, columns = (_lattice(size, max(size // 24, 1)) for size in nodes.shape)
    wanted = np.ones(nodes.shape, bool) if nodes.wanted is None else nodes.wanted
    i, j = np.nonzero(wanted[np.ix_(rows, columns)])
    wrong = np.zeros((len(rows), len(columns)), bool)
    truth = covariance(nodes.at(rows[i], columns[j]))
    wrong[i, j] = _mismatch(guess[..., rows[i], columns[j]], truth) > _GUESS_TOLERANCE
    cells = (_between(coarse, np.arange(coarse[-1] + 1))[0] for coarse in (rows, columns))
    return wanted & _touching(wrong)[np.ix_(*cells)]
