"""The transient field and the stations' rates, by a Kalman smoother in information form.

The state at an epoch is the field's modes in space, the common motions, and each station's wander.
Each depends only on the epoch before, so the normal matrix is block tridiagonal, and the cost is
linear in time.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._runtime import batches, in_threads, reported, require_memory, serial_blas
from .._typing import Array
from ..model.kernels.sums import mirror
from ..model.transient import COMMON_DURATIONS, Records, Transient
from . import lapack
from .factor import SingularError

#: A mode is left out if it gains less than this share of the wander's variance. The stations then
#: say little of it, and it counts in the error as a whole.
_FAINT = 0.1
#: Errors are those of so many draws from the posterior, which gives them to 4%.
_DRAWS = 320
#: The most steps of conjugate gradients for the rates and the seasons.
_ITERATIONS = 8


class _Normals:
    """The factorised normal equations. ``modes`` (n, m) take the states to the stations."""

    def __init__(self, records: Records, model: Transient, modes: Array) -> None:
        (count, stations), step = records.weights.shape, records.step
        self.modes = np.hstack([modes, np.tile(model.common**0.5, (stations, 1))])
        shared = self.modes.shape[1]
        require_memory(
            8.0 * count * (shared + stations + 100) ** 2,
            f"Smoothing {stations:,} stations over {count:,} epochs",
            "Give a longer time_step, or fewer stations or years.",
        )
        #: Each state is ``memory`` times the one before, plus an innovation of this precision.
        self.memory = np.r_[
            np.full(modes.shape[1], model.memory(step)),
            np.exp(-step / COMMON_DURATIONS),
            np.ones(stations),
        ]
        variance = np.hstack([np.ones((count, shared)), model.wander + records.steps])
        variance[:, : modes.shape[1]] = model.innovations(step)[:, None]
        variance[0, shared:] = 100 * np.mean(records.values**2) + 1e4 * model.white  # the offsets
        self.precision, self.weights = 1 / variance, records.weights / model.white
        self.links = np.vstack([self.memory * self.precision[1:], 0 * self.memory])
        self.inverses = np.empty((count, *self.memory.shape * 2))
        for epoch in reported(range(count), "Smoothing", count):
            self._eliminate(epoch)

    def _eliminate(self, epoch: int) -> None:
        """Invert the epoch's block, less what all earlier epochs take from it."""
        block, shared, weights = self.inverses[epoch], self.modes.shape[1], self.weights[epoch]
        if epoch:
            link = self.links[epoch - 1]
            np.multiply(self.inverses[epoch - 1], -link, out=block)
            block *= link[:, None]
        else:
            block[:] = 0
        weighted = self.modes.T * weights
        block[:shared, :shared] += weighted @ self.modes
        block[:shared, shared:] += weighted  # LAPACK reads only this triangle.
        diagonal = np.einsum("ii->i", block)
        diagonal += self.precision[epoch] + self.memory * self.links[epoch]
        diagonal[shared:] += weights
        if not lapack.cholesky(block.T):
            raise SingularError
        lapack.invert_from_cholesky(block.T)
        mirror(block[None, :, None], False)

    def solve(self, right: Array) -> Array:
        """The states (T, states, k) for right-hand sides, which are overwritten."""
        links = self.links[..., None]
        for epoch, inverse in enumerate(self.inverses):
            earlier = links[epoch - 1] * right[epoch - 1] if epoch else 0
            right[epoch] = inverse @ (right[epoch] + earlier)
        for epoch in range(len(right) - 2, -1, -1):
            right[epoch] += self.inverses[epoch] @ (links[epoch] * right[epoch + 1])
        return right

    def spread(self, weighted: Array) -> Array:
        return np.concatenate([self.modes.T @ weighted, weighted], axis=1)

    def states(self, values: Array) -> Array:
        return self.solve(self.spread(self.weights[..., None] * values))

    def weighted_residuals(self, values: Array) -> Array:
        """The inverse of the records' covariance, times values (T, n, k)."""
        shared, wander = np.split(self.states(values), [self.modes.shape[1]], axis=1)
        return self.weights[..., None] * (values - self.modes @ shared - wander)

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the states' error: the solution when every equation is disturbed by noise."""
        observed, innovated = (
            rng.standard_normal((*each.shape, count), np.float32) * each[..., None] ** 0.5
            for each in (self.weights, self.precision)
        )
        right = self.spread(observed)
        right += innovated
        right[:-1] -= self.memory[:, None] * innovated[1:]
        return self.solve(right)


class Smoothed:
    """The transient's m modes and its translation at each epoch, and each station's rate.

    The transient has no trend over the calendar: that is in the rates.
    """

    def __init__(self, records: Records, model: Transient) -> None:
        self.records, self.model = records, model
        sizes, vectors = np.linalg.eigh(model.matrix(records.sites))
        is_seen = sizes * model.activity.mean() > _FAINT * np.median(model.wander)
        is_seen &= sizes > 1e-10 * sizes[-1]
        #: The modes at the stations, (n, m); and their weights on the stations' kernels.
        self._modes = vectors[:, is_seen] * sizes[is_seen] ** 0.5
        self.gain = self._modes / sizes[is_seen]
        # The line that is fitted to a series at the epochs, as a design and its pseudo-inverse.
        self._line = np.vander(records.epochs - records.epochs.mean(), 2)
        root = (records.weights > 0).sum(axis=1) ** 0.5
        self._to_line = np.linalg.pinv(self._line * root[:, None]) * root

        normals = _Normals(records, model, self._modes)
        coefficients = self._own_coefficients(normals)
        signal = self._signal(normals.states(records.less(coefficients).values))
        at_stations = np.column_stack([self._modes, np.ones(len(self._modes))])
        #: (n, k), and (T, m + 1, k).
        self.rates = coefficients[:, 0] + at_stations @ np.tensordot(self._to_line[0], signal, 1)
        self.mean = self._detrended(signal)
        #: (T, n, k): what the rates and the field leave of the records.
        self.left = records.values - records.design[..., :1] * self.rates - at_stations @ self.mean

    def _own_coefficients(self, normals: _Normals) -> Array:
        """The rates and seasons by generalised least squares, so that the field keeps its part."""
        records, model = self.records, self.model
        start, design = records.own_coefficients(), records.design
        ridge = records.ridge()[:, None] / model.white[:, None, None]

        def right(values: Array) -> Array:
            return np.einsum("tnp,tnk->npk", design, normals.weighted_residuals(values))

        def normal(coefficients: Array) -> Array:
            return right(np.einsum("tnp,npk->tnk", design, coefficients)) + ridge * coefficients

        # The preconditioner is the normal matrix's diagonal, as if all noise were a random walk.
        has = records.weights > 0
        slopes = np.diff(design, axis=0, prepend=design[:1]) * (has & np.roll(has, 1, 0))[..., None]
        walk = model.wander + 0.1 * model.kernel.variance + 0.01 * model.white
        own = np.einsum("tnp,tnp->np", slopes, slopes).clip(records.step**2) / walk[:, None]
        shape, scale = (start.size,) * 2, np.repeat(1 / (own + ridge[..., 0]), start.shape[2])
        change, _ = cg(
            LinearOperator(shape, lambda x: normal(x.reshape(start.shape)).ravel(), dtype=float),
            (right(records.less(start).values) - ridge * start).ravel(),
            M=LinearOperator(shape, lambda x: scale * x, dtype=float),
            maxiter=_ITERATIONS,
        )
        return start + change.reshape(start.shape)

    def _signal(self, states: Array) -> Array:
        count = self._modes.shape[1]
        translation = self.model.common[2] ** 0.5 * states[:, count + 2 : count + 3]
        return np.concatenate([states[:, :count], translation], axis=1)

    def _detrended(self, series: Array) -> Array:
        return series - np.tensordot(self._line, np.tensordot(self._to_line, series, 1), 1)

    @cached_property
    def _draws(self) -> Array:
        # The factorisation is made again, since it is far larger than all that is kept.
        draws = np.empty((*self.mean.shape[:2], _DRAWS), np.float32)

        def fill(some: slice) -> None:
            errors = normals.errors(some.stop - some.start, np.random.default_rng(some.start))
            draws[..., some] = self._detrended(self._signal(errors))

        with serial_blas():
            normals = _Normals(self.records, self.model, self._modes)
            in_threads(fill, batches(_DRAWS, 32), "Uncertainty")
        return draws

    def estimate(self, weights: Array) -> Array:
        """A weighted sum of the transient over the epochs, as coefficients (m + 1, k)."""
        used = np.flatnonzero(weights)
        return np.tensordot(weights[used], self.mean[used], 1)

    def errors(self, weights: Array) -> tuple[Array, float]:
        """The covariance of those coefficients, and the prior variance of what no mode holds."""
        used = np.flatnonzero(weights)
        draws = np.tensordot(weights[used], self._draws[used], 1)
        detrended = weights - weights @ self._line @ self._to_line
        return draws @ draws.T / _DRAWS, self.model.variance_of(detrended, self.records.step)
