"""Many weighted sums of dislocations, as the rows of a functional read them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime import batches, in_threads
from ..._typing import Array, Indices
from ..functional import Functional
from .dislocations import Dislocations
from .tiles import Tile

#: The Chebyshev points along each side of a tile, and the distance in its radii beyond which a
#: dislocation is far. The error is under 1e-4 of the largest motion.
_ORDER, _FAR = 8, 1.6


@dataclass(frozen=True, eq=False)
class Motions:
    """m motions at n rows. Where the sites are many, what comes from afar is interpolated."""

    #: (k, n): what comes from near dislocations, in the k motions that have any.
    near: Array
    #: The numbers of those k motions. None if nothing is far, so that ``near`` has all m.
    moved: Indices | None = None
    #: The rest is the product of its values at the nodes of a tile, (m, q), and weights (q, n).
    far: Array | None = None
    weights: Array | None = None

    @classmethod
    def of(cls, amplitudes: Any, dislocations: Dislocations, rows: Functional) -> Motions:
        """``amplitudes`` is a dense or sparse matrix with a row for each motion."""
        sites, channels = rows.sites, rows.channels
        tile = Tile(sites, _ORDER) if len(sites) > 4 * _ORDER**2 else None
        if tile is None or (is_far := tile.is_far(dislocations.elements, _FAR)).mean() < 0.5:
            return cls(read(rows, _product(amplitudes, dislocations.response(sites, channels))))
        is_near = np.bincount(dislocations.group, ~is_far) > 0
        far, near = (amplitudes[:, own.repeat(dislocations.cases)] for own in (~is_near, is_near))
        moved = np.flatnonzero(abs(near).sum(axis=1))
        return cls(
            read(rows, _product(near[moved], dislocations[is_near].response(sites, channels))),
            moved,
            _product(far, dislocations[~is_near].response(tile.nodes, channels)),
            read(rows, np.kron(np.eye(len(channels)), tile.weights.T)),
        )

    @cached_property
    def whole(self) -> Array:
        """The matrix (m, n)."""
        if self.far is None:
            return self.near
        whole = self.far @ self.weights
        whole[self.moved] += self.near
        return whole

    def sums(self, factors: Array) -> Array:
        """Weighted sums of the first j motions, for factors (l, j), without forming ``whole``."""
        count = factors.shape[1]
        if self.far is None or self.moved is None:
            return factors @ self.near[:count]
        moved = self.moved[self.moved < count]
        total = factors @ self.far[:count] @ self.weights
        total += factors.T[moved].T @ self.near[: len(moved)]
        return total


def read(rows: Functional, motions: Array) -> Array:
    """What the rows read of each of m motions, (m, n), from its values (m, channels × sites)."""
    return rows.read(motions.T.reshape(len(rows.channels), len(rows.sites), len(motions))).T


def _product(matrix: Any, response: Array) -> Array:
    """The matrix product, in threads if the matrix is sparse."""
    if not sparse.issparse(matrix):
        return matrix @ response
    motion = np.empty((matrix.shape[0], response.shape[1]))

    def fill(rows: slice) -> None:
        motion[rows] = matrix[rows] @ response

    in_threads(fill, batches(len(motion), 2**18 // max(response.shape[1], 1)))
    return motion
