"""The hyperparameters of a transient field, from the stations' changes between epochs.

The change over a lag is a field in space alone, with a covariance in closed form. The likelihoods
of changes over short and long lags are summed, in groups of neighbouring stations.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize
from scipy.signal import lfilter

from .._runtime import in_threads
from .._typing import Array, Indices
from ..model.kernels.base import Kernel
from ..model.kernels.stationary import Matern
from ..model.transient import COMMON_DURATIONS, Records, Transient
from ..solvers.sampling import compact_groups, farthest_points, nearest_gap
from .candidates import ROUGH

#: The most stations in a group, and the most changes that are taken at each lag.
_STATIONS, _CHANGES = 32, 80
#: Each lag is so many times the last.
_LAG_FACTOR = 3
#: The activity is judged from changes over so many epochs, and is one of these levels.
_WINDOWS, _LEVELS = (4, 16, 64), np.geomspace(1, 1e4, 9)
#: The chance that the activity changes between two windows, and the share of quiet times.
_SWITCH, _QUIET = 0.15, 0.8
#: A station's noise is drawn toward the network's as if by so many changes.
_PRIOR_CHANGES = 10
#: Under flicker noise a station's wander gains a fifth of its white noise in an epoch, or less. If
#: it gains far more, as an extensometer's does, it is real motion. A share of it then becomes a
#: short scale of the field: a half at this ratio of the two, and none below the least share.
_WANDER, _LEAST_SHARE = 3.0, 0.03
#: In an event the field gains so many times its usual variance, and that of the stations' wander.
_EVENT = 10
#: A search stops when two steps gain less than this in the log-likelihood.
_TOLERANCE = 0.5
#: How often the activity and the stations' noise are estimated.
_ROUNDS = 2
#: Of the Matérn kernel. The sources of transients are buried, so their fields are smooth.
_SMOOTHNESS = 2.5


class _Changes:
    """Some stations' changes from the epochs ``first`` to those ``last``."""

    def __init__(self, records: Records, stations: Indices, first: Indices, last: Indices) -> None:
        records = records[stations]
        steps, weights = records.steps.cumsum(axis=0), records.weights
        has = (weights[first] > 0) & (weights[last] > 0) & (steps[first] == steps[last])
        kept = has.any(axis=1)
        self.stations, self.sites, self.step = stations, records.sites, records.step
        self.first, self.last, self.has = first[kept], last[kept], has[kept]
        self.values = (records.values[self.last] - records.values[self.first]) * self.has[..., None]
        self.white = sum(1 / weights[ends].clip(1e-9) for ends in (self.first, self.last))
        self.pairs = self.has[:, :, None] & self.has[:, None]

    def _gained(self, memory: float, innovations: Array) -> Array:
        """The variance of each change of an autoregression."""
        variance, lag = lfilter([1], [1, -(memory**2)], innovations), self.last - self.first
        return variance[self.last] + (1 - 2 * memory**lag) * variance[self.first]

    def variances(self, model: Transient) -> tuple[Array, Array, Array]:
        """Each change's factor on the kernel, its common variance, and the stations' own."""
        signal = self._gained(model.memory(self.step), model.innovations(self.step))
        memories, even = np.exp(-self.step / COMMON_DURATIONS), np.ones(len(model.activity))
        common = model.common @ list(map(self._gained, memories, (even, even, model.activity)))
        wander = np.outer(self.last - self.first, model.wander[self.stations])
        return signal, common, self.white * model.white[self.stations] + wander

    def covariance(self, model: Transient) -> Array:
        """(changes, n, n). A station that has no change gets a row of the identity."""
        signal, common, own = self.variances(model)
        matrix = signal[:, None, None] * model.matrix(self.sites) + common[:, None, None]
        matrix *= self.pairs
        np.einsum("jii->ji", matrix)[:] += np.where(self.has, own, 1)
        return matrix

    def cost(self, models: list[Transient]) -> Array:
        """−ln L of the first model, and to first order its change toward each of the others."""
        covariance, count = self.covariance(models[0]), self.values.shape[2]
        precision = np.linalg.inv(covariance)
        determinant = 2 * np.log(np.einsum("jii->ji", np.linalg.cholesky(covariance))).sum()
        alpha = precision @ self.values
        cost = count * determinant + np.vdot(alpha, self.values)
        slope = (count * precision - alpha @ alpha.swapaxes(1, 2)) * self.pairs
        flat, by_own = slope.reshape(len(slope), -1), np.einsum("jii->ji", slope)
        by_common, traces = flat.sum(axis=1), []
        for model in models:
            signal, common, own = self.variances(model)
            by_signal = flat @ model.matrix(self.sites).ravel()
            traces.append(signal @ by_signal + common @ by_common + np.vdot(own, by_own))
        return np.append(cost, np.subtract(traces[1:], traces[0])) / 2

    def noise_factors(self, model: Transient) -> Array:
        """Factors (2, n) on each station's white noise and wander, by leave-one-out residuals."""
        precision = np.linalg.inv(self.covariance(model))
        diagonal = np.einsum("jii->ji", precision)
        scores = np.minimum(np.mean((precision @ self.values) ** 2, axis=2) / diagonal, 25)
        own = self.variances(model)[2]
        white = self.white * model.white[self.stations]
        shares = np.array([white, own - white]) * diagonal * self.has
        return ((shares * scores).sum(1) + _PRIOR_CHANGES) / (shares.sum(1) + _PRIOR_CHANGES)

    def evidence(self, model: Transient) -> Array:
        """ln L of each change with each level, less 1, added to the activity."""
        quiet = replace(model, activity=np.ones_like(model.activity))
        signal = self.variances(quiet)[0][:, None, None] * model.matrix(self.sites) * self.pairs
        root = np.linalg.inv(np.linalg.cholesky(self.covariance(model)))
        sizes, vectors = np.linalg.eigh(root @ signal @ root.swapaxes(1, 2))
        squares = np.sum((vectors.swapaxes(1, 2) @ root @ self.values) ** 2, axis=2)[..., None]
        variance = 1 + sizes.clip(0)[..., None] * (_LEVELS - 1)
        return -np.sum(self.values.shape[2] * np.log(variance) + squares / variance, axis=1) / 2


def _at_all_lags(records: Records, stations: Indices) -> _Changes:
    """An even sample of the changes that do not overlap, among the epochs that have data."""
    epochs, ends, lag = np.flatnonzero(records.weights[:, stations].any(axis=1)), [], 1
    while lag == 1 or 3 * lag < len(epochs):
        starts = np.arange(0, len(epochs) - lag, lag)
        starts = starts[:: -(-len(starts) // _CHANGES)]
        ends.append(epochs[[starts, starts + lag]])
        lag *= _LAG_FACTOR
    return _Changes(records, stations, *np.hstack(ends))


def _added_activity(model: Transient, records: Records, groups: list[Indices], lag: int) -> Array:
    """What the changes over one lag call for: the mean of a Markov chain over the levels."""
    half, count = lag // 2, len(model.activity)
    first = np.arange(0, count - 1, half)
    windows = [_Changes(records, g, first, np.minimum(first + lag, count - 1)) for g in groups]
    evidence = np.zeros((len(first), len(_LEVELS)))
    for group, own in zip(windows, in_threads(lambda w: w.evidence(model), windows), strict=True):
        evidence[group.first // half] += own / 2  # Each change overlaps two others by half.
    likelihood = np.exp(evidence - evidence.max(axis=1, keepdims=True))
    prior = np.append(_QUIET, (1 - _QUIET) * _LEVELS[1:] ** -0.6 / np.sum(_LEVELS[1:] ** -0.6))

    def predicted(likelihoods: Array) -> Array:
        chances = [prior]
        for each in likelihoods[:-1]:
            chances.append(
                (1 - _SWITCH) * chances[-1] * each / (chances[-1] @ each) + _SWITCH * prior
            )
        return np.array(chances)

    posterior = predicted(likelihood) * likelihood * predicted(likelihood[::-1])[::-1] / prior
    levels = posterior @ _LEVELS / posterior.sum(axis=1)
    return np.interp(np.arange(count), half * np.arange(len(levels)) + half + 0.5, levels - 1)


class _Hyperparameters:
    """The logarithms of the hyperparameters that are not a station's or an epoch's own."""

    def __init__(self, records: Records, length: float | None, duration: float | None) -> None:
        surface, span, has = records.sites.surface, np.ptp(records.epochs), records.weights > 0
        changes = (
            np.diff(own[seen], axis=0)
            for own, seen in zip(records.values.swapaxes(0, 1), has.T, strict=True)
        )
        sizes = np.array([np.median(np.abs(change)) ** 2 for change in changes])
        size = np.median(sizes) or sizes.max() or 1.0
        self.gap = gap = nearest_gap(records.sites.position) or surface.extent
        # A field much finer than the stations' spacing cannot be told from their wander, nor
        # one much wider than the network from its common error.
        shortest = min(2 * gap, surface.extent / 2)
        lengths = (
            [length] * 3
            if length
            else [(shortest * surface.extent) ** 0.5, shortest, surface.extent]
        )
        # What a transient has moved stays moved, as a rule, so a long duration is expected.
        durations = [duration] * 3 if duration else [span, records.step, 10 * span]
        shares = np.array([0.1, 1, 0.05, 0.1, 0.1, 0.01])  # field, white, wander and common
        variances = size * np.column_stack([shares, 1e-3 * shares, 1e3 + 0 * shares])
        self.prior, *bounds = np.log([lengths, durations, *variances]).T
        self.bounds, self.vector = optimize.Bounds(*bounds), self.prior
        self.activity = np.ones(len(records.epochs))
        self.factors = np.tile(np.clip(sizes / size, 0.5, 20), (2, 1))

    def model(self, vector: Array | None = None) -> Transient:
        values = np.exp(self.vector if vector is None else vector)
        length, duration, variance = map(float, values[:3])
        white, wander = values[3:5, None] * self.factors
        kernel: Kernel = Matern(length, _SMOOTHNESS, variance=variance)
        share = 1 / (1 + (_WANDER * values[3] / values[4]) ** 2)
        if share > _LEAST_SHARE:
            kernel += Matern(self.gap / 2, ROUGH, variance=float(share * np.median(wander)))
            wander = (1 - share) * np.minimum(wander, np.median(wander))
        return Transient(kernel, duration, self.activity, white, wander, values[5:])

    def improve(self, groups: list[_Changes]) -> None:
        def cost(vector: Array) -> tuple[float, Array]:
            step, pull = 1e-5, (vector - self.prior) / 2.0**2  # a prior of a factor of 7
            models = [self.model(each) for each in (vector, *vector + step * np.eye(len(vector)))]
            total = np.sum(in_threads(lambda group: group.cost(models), groups), axis=0)
            return total[0] + pull @ (vector - self.prior) / 2, total[1:] / step + pull

        costs = [np.inf] * 2

        def stop_if_slow(intermediate_result: optimize.OptimizeResult) -> None:
            costs.append(intermediate_result.fun)
            if costs[-3] - costs[-1] < _TOLERANCE:
                raise StopIteration

        options = {"jac": True, "bounds": self.bounds, "callback": stop_if_slow}
        found = optimize.minimize(cost, self.vector, **options)
        self.vector = found.x


def _about_quiet_motion(records: Records, model: Transient) -> Records:
    """Without the rates and seasons, fitted between events so that they take no part of one."""
    gained = model.variance * model.activity
    is_event = gained > _EVENT * max(np.median(gained), np.median(model.wander))
    cut = replace(records, steps=records.steps + is_event[:, None])
    return records.less(cut.own_coefficients())


def estimate_transient(records: Records, length: float | None, duration: float | None) -> Transient:
    """Estimate in turn the scales, each station's noise, and each epoch's activity."""
    position, count = records.sites.position, len(records.epochs)
    groups = compact_groups(position, np.arange(len(position)), _STATIONS)
    left = records.less(records.own_coefficients())
    # The scales are sought where most happens.
    searched = [
        max(groups, key=lambda g: np.median(np.var(_at_all_lags(left, g).values, axis=(0, 2))))
    ]
    if len(groups) > 1:  # One more group spans the network.
        spread = farthest_points(position, _STATIONS)[0]
        searched.append(np.unique((position == spread[:, None]).all(axis=2).argmax(axis=1)))
    search = _Hyperparameters(left, length, duration)
    search.improve([_at_all_lags(left, group) for group in searched])
    for _ in range(_ROUNDS):
        search.activity = np.ones(count)
        for lag in (lag for lag in _WINDOWS if lag < count / 2):
            search.activity += _added_activity(search.model(), left, groups, lag)
        left = _about_quiet_motion(records, search.model())
        for group in groups:
            search.factors[:, group] *= _at_all_lags(left, group).noise_factors(search.model())
        search.improve([_at_all_lags(left, group) for group in searched])
    return search.model()
