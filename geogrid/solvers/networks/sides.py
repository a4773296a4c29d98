"""Sparse least-squares adjustment of a network of sides, and the choice of those sides."""

import heapq

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

#: A triangle on the rim is a sliver if the angle that faces outwards is wider than this.
SLIVER_ANGLE = np.radians(130)


def sound_triangles(mesh: Delaunay) -> np.ndarray:
    """Return whether each triangle is kept after the slivers along the hull are removed.

    The convex hull can join stations that are far apart, and the gradients at the ends of such a
    long side cannot be integrated along it. These triangles are removed from the outside in, the
    widest angle first. One is kept if its third corner is already on the rim, since removing it
    would leave two parts of the network joined at a single station.
    """
    corners = mesh.points[mesh.simplices]
    ahead, behind = (np.roll(corners, shift, axis=1) - corners for shift in (1, -1))
    cross = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    angles = np.arctan2(np.abs(cross), np.sum(ahead * behind, axis=-1))

    kept = np.ones(len(corners), dtype=bool)
    rim = set(mesh.convex_hull.ravel())
    queue = sorted((-angles[t, c], t, c) for t, c in np.argwhere(mesh.neighbors < 0))
    while queue and -queue[0][0] > SLIVER_ANGLE:
        _, triangle, corner = heapq.heappop(queue)
        if mesh.simplices[triangle, corner] in rim:
            continue
        kept[triangle] = False
        rim.add(mesh.simplices[triangle, corner])
        for inner in np.delete(mesh.neighbors[triangle], corner):
            facing = np.flatnonzero(mesh.neighbors[inner] == triangle)[0]
            heapq.heappush(queue, (-angles[inner, facing], inner, facing))
    return kept


def sides_of(triangles: np.ndarray) -> np.ndarray:
    """Return the (m, 2) pairs of stations that the triangles join."""
    pairs = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    return np.unique(np.sort(pairs, axis=1), axis=0)


def sparse_rows(columns: np.ndarray, values: np.ndarray, size: int) -> sparse.csr_array:
    """Return the matrix of ``size`` columns whose row i has ``values[i]`` at ``columns[i]``."""
    rows = np.broadcast_to(np.arange(len(columns))[:, None], columns.shape)
    values = np.broadcast_to(values, columns.shape)
    return sparse.csr_array(
        (values.ravel(), (rows.ravel(), columns.ravel())), shape=(len(columns), size)
    )


class SideAdjustment:
    """Weighted least squares for ``design @ x ≈ observed``, holding ``control @ x = fixed``.

    The system is factorised once, and solves for any number of right-hand sides: the
    observations, and then each source of error.
    """

    def __init__(
        self, design: sparse.csr_array, weights: np.ndarray, control: sparse.csr_array
    ) -> None:
        self._weighted = design.T @ sparse.diags_array(weights / np.median(weights))
        # A tiny diagonal term keeps the system nonsingular if a control point is given twice.
        slack = -1e-12 * sparse.eye_array(control.shape[0])
        bordered = sparse.block_array([[self._weighted @ design, control.T], [control, slack]])
        self._factor = splu(bordered.tocsc())

    def solve(self, observed: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """Return the unknowns, with a column for each column of the arguments."""
        right = self._weighted @ observed
        return self._factor.solve(np.concatenate([right, fixed]))[: len(right)]
