"""Slip by generalised least squares, in which the rest of the model counts as noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._runtime import batches, in_threads, reported
from ..._typing import Array, Channels
from ...geodesy.surface import Sites
from ...model.data import Data, Model
from ...model.faults.slip import Slip, inverse_root, read_columns
from ...solvers.dense import Dense


class _Posterior(NamedTuple):
    """The unknowns' mean. Their covariance is R Rᵀ; or with a ``prior``, diag(prior) − R Rᵀ."""

    mean: Array
    root: Array
    prior: Array | None = None

    def variances(self, sums: Any, part: slice) -> Array:
        """Those of weighted sums of some of the unknowns."""

        def squares(rows: slice) -> Array:
            product = sums[rows] @ self.root[part]
            return np.einsum("ij,ij->i", product, product)

        size = 2**19 // self.root.shape[1] if sparse.issparse(sums) else sums.shape[0]
        total = np.concatenate(in_threads(squares, batches(sums.shape[0], size)))
        return total if self.prior is None else sums**2 @ self.prior[part] - total


def invert(slips: Sequence[Slip], background: Model, data: Data, rounds: int) -> Sequence[Slip]:
    """Take Gauss–Newton steps, each of which renews the Gaussians that stand for the priors."""
    factor = Dense(background, data, check=False).factor
    for _ in reported(range(rounds), "Estimating slip", rounds):
        columns = [read_motions(slip.motion, data) for slip in slips]
        left = data.values - sum(own[-1] for own in columns)
        white = factor.whitened(np.vstack([*(own[:-1] for own in columns), left]))
        is_independent = all(slip.independent_stds is not None for slip in slips)
        solve = _by_rows if is_independent and len(white) > len(left) else _by_unknowns
        precisions, shifts = zip(*(slip.information() for slip in slips), strict=True)
        posterior = solve(white[:-1], white[-1], sparse.block_diag(precisions), np.hstack(shifts))
        stops = np.cumsum(list(map(len, shifts)))
        parts = [slice(stop - len(own), stop) for stop, own in zip(stops, shifts, strict=True)]
        slips = [
            slip.updated(posterior.mean[part], posterior.variances(slip.watched, part))
            for slip, part in zip(slips, parts, strict=True)
        ]
    return slips


def _by_unknowns(white: Array, values: Array, precision: Any, shift: Array) -> _Posterior:
    """Solve the normal equations. ``white`` is (unknowns, rows), for rows of unit variance."""
    normal = linalg.blas.dsyrk(1.0, white.T, trans=True, lower=True).T
    normal[precision.row, precision.col] += precision.data
    root = inverse_root(normal)
    return _Posterior(root @ ((white @ values + shift) @ root), root)


def _by_rows(white: Array, values: Array, precision: Any, shift: Array) -> _Posterior:
    """The same by Woodbury's identity, for more unknowns than rows and a diagonal prior."""
    prior = 1 / precision.diagonal()
    misfit = values - (prior * shift) @ white
    white *= np.sqrt(prior)[:, None]
    covariance = linalg.blas.dsyrk(1.0, white.T, lower=True)
    covariance[np.diag_indices(len(values))] += 1
    lower = linalg.cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    white *= np.sqrt(prior)[:, None]
    root = linalg.blas.dtrsm(1.0, lower, white.T, lower=True, overwrite_b=True).T
    mean = prior * shift + root @ linalg.solve_triangular(lower, misfit, lower=True)
    return _Posterior(mean, root, prior)


def read_motions(motion: Callable[[Sites, Channels], Array], data: Data) -> Array:
    """What each row of the data reads of each of some motions, (motions, rows)."""
    rows = (one.functional for one in data.sets)
    blocks = [read_columns(own, motion(own.sites, own.channels).T).T for own in rows]
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)
