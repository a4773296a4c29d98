"""Slip by generalised least squares, in which the rest of the model counts as noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..._runtime import batches, in_threads, reported
from ..._typing import Array
from ...model.data import Data, Model
from ...model.faults.slip import Slip, inverse_root
from ...solvers.dense import Dense

#: An unknown is minor if the data add less than the first share to its precision, and the closure
#: of slip less than the second.
_FROM_DATA, _FROM_CLOSURE = 0.01, 0.1


class _Posterior(NamedTuple):
    """The unknowns' mean and covariance R Rᵀ + diag(own). Only minor ones have an ``own``."""

    mean: Array
    root: Array
    own: Array

    def variances(self, sums: Any, part: slice) -> Array:
        """Those of weighted sums of some of the unknowns."""

        def squares(rows: slice) -> Array:
            product = sums[rows] @ self.root[part]
            return np.einsum("ij,ij->i", product, product)

        size = 2**19 // self.root.shape[1] if sparse.issparse(sums) else sums.shape[0]
        total = np.concatenate(in_threads(squares, batches(sums.shape[0], size)))
        return total + sums**2 @ self.own[part]


def invert(slips: Sequence[Slip], background: Model, data: Data, rounds: int) -> Sequence[Slip]:
    """Take Gauss–Newton steps, each of which renews the Gaussians that stand for the priors."""
    factor = Dense(background, data, check=False).factor
    for _ in reported(range(rounds), "Estimating slip", rounds):
        columns = [np.hstack([slip.motion(one.functional) for one in data.sets]) for slip in slips]
        left = data.values - sum(own[-1] for own in columns)
        white = factor.whitened(np.vstack([*(own[:-1] for own in columns), left]))
        precisions, shifts = zip(*(slip.information() for slip in slips), strict=True)
        prior = sparse.block_diag(precisions, "csr"), np.hstack(shifts)
        alone = np.hstack([slip.fixed_precisions() for slip in slips])
        posterior = _solve(white[:-1], white[-1], *prior, alone)
        stops = np.cumsum(list(map(len, shifts)))
        parts = [slice(stop - len(own), stop) for stop, own in zip(stops, shifts, strict=True)]
        slips = [
            slip.updated(posterior.mean[part], posterior.variances(slip.watched, part))
            for slip, part in zip(slips, parts, strict=True)
        ]
    return slips


def _solve(white: Array, values: Array, precision: Any, shift: Array, alone: Array) -> _Posterior:
    """Solve the normal equations. ``white`` is (unknowns, rows), for rows of unit variance.

    Most unknowns of a large map are *minor*: the data and the other unknowns add little to the
    precision of their own prior, which is ``alone``. The covariance takes these as independent, so
    only the others are factorised. That approximate inverse then preconditions conjugate gradients,
    which give the exact mean.
    """
    seen, known = np.einsum("ij,ij->i", white, white), precision.diagonal()
    is_minor = (seen < _FROM_DATA * alone) & (known < (1 + _FROM_CLOSURE) * alone)
    major, own = np.flatnonzero(~is_minor), is_minor / (seen + known)
    normal = linalg.blas.dsyrk(1.0, white[major].T, trans=True, lower=True).T
    prior = precision[major][:, major].tocoo()
    normal[prior.row, prior.col] += prior.data
    root = np.zeros((len(white), len(major)))
    root[major] = small = inverse_root(normal)

    def nearly_inverse(vector: Array) -> Array:
        result = own * vector
        result[major] = small @ (vector[major] @ small)
        return result

    exact, near = (
        LinearOperator(precision.shape, product, dtype=float)
        for product in (lambda x: white @ (x @ white) + precision @ x, nearly_inverse)
    )
    mean = cg(exact, white @ values + shift, rtol=1e-8, M=near, maxiter=100)[0]
    return _Posterior(mean, root, own)
