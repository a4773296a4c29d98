"""The transient field and the stations' rates, by a Kalman smoother in information form.

The state at an epoch is the field's modes in space, the common motions, and each station's wander.
Each depends only on the epoch before, so the normal matrix is block tridiagonal, and the cost is
linear in time.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._runtime import in_threads, reported, require_memory, serial_blas
from .._typing import Array
from ..model.kernels.sums import mirror
from ..model.transient import COMMON_DURATIONS, Records, Transient
from . import lapack
from .factor import SingularError

#: A mode is left out if it gains less than this share of the wander's variance. The stations then
#: say little of it, and it counts in the error as a whole.
_FAINT = 0.1
#: Errors are those of draws from the posterior, which give them to about 4%. So many batches have
#: the rates and seasons held, and one more has the lesser errors that come from those.
_BATCHES, _BATCH = 10, 32
#: The rates and seasons take up to (this / stations) steps of conjugate gradients, and at least 8.
#: What is left then moves the transient by a small part of its error.
_ITERATIONS = 1500


class _StateEquations:
    """The factorised normal equations. ``modes`` (n, m) take the states to the stations."""

    def __init__(self, records: Records, model: Transient, modes: Array) -> None:
        self.records, self.model = records, model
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
        variance[:, shared - 1] = model.activity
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

    def _spread(self, weighted: Array) -> Array:
        return np.concatenate([self.modes.T @ weighted, weighted], axis=1)

    def states(self, values: Array) -> Array:
        """The smoothed states for values (T, n, k) that have no rates or seasons."""
        return self.solve(self._spread(self.weights[..., None] * values))

    def _own_right(self, weighted: Array, states: Array) -> Array:
        """The weighted residuals, summed against each station's design: (n, p, k)."""
        shared, wander = np.split(states, [self.modes.shape[1]], axis=1)
        residuals = weighted - self.weights[..., None] * (self.modes @ shared + wander)
        return self.records.design.transpose(1, 2, 0) @ residuals.swapaxes(0, 1)

    def _own_normal(self, values: Array) -> Array:
        return self._own_right(self.weights[..., None] * values, self.states(values))

    @cached_property
    def _ridge(self) -> Array:
        return self.records.ridge()[:, None] / self.model.white[:, None, None]

    def _own_solution(self, right: Array) -> Array:
        """Solve the normal equations of the rates and seasons, with the states eliminated."""
        records, model, shape = self.records, self.model, (right.size,) * 2

        def normal(flat: Array) -> Array:
            own = flat.reshape(right.shape)
            return (self._own_normal(records.motion(own)) + self._ridge * own).ravel()

        # The preconditioner is the matrix's diagonal, as if all noise were a random walk.
        has = records.weights > 0
        slopes = np.diff(records.design, axis=0) * (has[1:] & has[:-1])[..., None]
        walk = model.wander + 0.1 * model.variance + 0.01 * model.white
        diagonal = np.sum(slopes**2, axis=0).clip(records.step**2) / walk[:, None]
        scale = np.repeat(1 / (diagonal + self._ridge[..., 0]), right.shape[2])
        solution, _ = cg(
            LinearOperator(shape, normal, dtype=float),
            right.ravel(),
            M=LinearOperator(shape, lambda flat: scale * flat, dtype=float),
            maxiter=max(_ITERATIONS // len(right), 8),
        )
        return solution.reshape(right.shape)

    def own_coefficients(self) -> Array:
        """The rates and seasons by generalised least squares, so that the field keeps its part."""
        start = self.records.own_coefficients()
        right = self._own_normal(self.records.less(start).values) - self._ridge * start
        return start + self._own_solution(right)

    def errors(self, batch: int) -> Array:
        """Draws of the states' error: the solution when every equation is disturbed by noise.

        Over all batches, the sum of their outer products is the covariance.
        """
        rng = np.random.default_rng(batch)
        observed, innovated, prior = (
            rng.standard_normal((*each.shape, _BATCH), np.float32) * each[..., None] ** 0.5
            for each in (self.weights, self.precision, self._ridge[..., 0])
        )
        right = self._spread(observed)
        right += innovated
        right[:-1] -= self.memory[:, None] * innovated[1:]
        states = self.solve(right)
        if batch:
            return states / np.sqrt(_BATCHES * _BATCH)
        own = self._own_solution(self._own_right(observed, states) + prior)
        return self.states(self.records.motion(own)) / np.sqrt(_BATCH)


class Smoothed:
    """The transient's m modes and its translation at each epoch, and each station's rate.

    The transient has no trend over the calendar: that is in the rates.
    """

    def __init__(self, records: Records, model: Transient) -> None:
        self.records, self.model = records, model
        sizes, vectors = np.linalg.eigh(model.matrix(records.sites))
        vectors *= np.sign(np.cos(np.arange(len(sizes))) @ vectors)  # the same with every LAPACK
        is_seen = sizes * model.activity.mean() > _FAINT * np.median(model.wander)
        is_seen &= sizes > 1e-10 * sizes[-1]
        #: The modes at the stations, (n, m); and their weights on the stations' kernels.
        self._modes = vectors[:, is_seen] * sizes[is_seen] ** 0.5
        self.gain = self._modes / sizes[is_seen]
        # The line that is fitted to a series at the epochs, as a design and its pseudo-inverse.
        self._line = np.vander(records.epochs - records.epochs.mean(), 2)
        root = (records.weights > 0).sum(axis=1) ** 0.5
        self._to_line = np.linalg.pinv(self._line * root[:, None]) * root

        normals = _StateEquations(records, model, self._modes)
        coefficients = normals.own_coefficients()
        signal = self._signal(normals.states(records.less(coefficients).values))
        drift = np.tensordot(self._to_line[0], signal, 1)
        at_stations = np.column_stack([self._modes, np.ones(len(self._modes))])
        #: (n, k), and (T, m + 1, k).
        self.rates = coefficients[:, 0] + at_stations @ drift
        self.mean = self._detrended(signal)
        self._drift = drift[:-1]
        #: (T, n, k): what the rates and the field leave of the records.
        self.left = records.values - records.design[..., :1] * self.rates - at_stations @ self.mean

    def _signal(self, states: Array) -> Array:
        count = self._modes.shape[1]
        translation = self.model.common[2] ** 0.5 * states[:, count + 2 : count + 3]
        return np.concatenate([states[:, :count], translation], axis=1)

    def _detrended(self, series: Array) -> Array:
        return series - np.tensordot(self._line, np.tensordot(self._to_line, series, 1), 1)

    @cached_property
    def _draws(self) -> Array:
        # The factorisation is made again, since it is far larger than all that is kept.
        with serial_blas():
            normals = _StateEquations(self.records, self.model, self._modes)

            def draws(batch: int) -> Array:
                return self._detrended(self._signal(normals.errors(batch))).astype(np.float32)

            batches = in_threads(draws, range(_BATCHES + 1), "Uncertainty")
            return np.dstack([*batches, self._recurring(normals)])

    def _recurring(self, normals: _StateEquations) -> Array:
        """The error that is made if all events move the same way, as slow slip does.

        The model takes them to be independent. Where no station saw them, the error of the field
        then grows with their number, and not with its square root.
        """
        progress = np.cumsum(self.model.activity)
        truth = np.multiply.outer(progress / (self._to_line[0] @ progress), self._drift)
        error = self._signal(normals.states(self._modes @ truth))
        error[:, :-1] -= truth
        return self._detrended(error).astype(np.float32)

    def estimate(self, weights: Array) -> Array:
        """A weighted sum of the transient over the epochs, as coefficients (m + 1, k)."""
        used = np.flatnonzero(weights)
        return np.tensordot(weights[used], self.mean[used], 1)

    def errors(self, weights: Array) -> tuple[Array, float]:
        """The covariance of those coefficients, and the prior variance of what no mode holds."""
        used = np.flatnonzero(weights)
        draws = np.tensordot(weights[used], self._draws[used], 1)
        detrended = weights - weights @ self._line @ self._to_line
        return draws @ draws.T, self.model.variance_of(detrended, self.records.step)
