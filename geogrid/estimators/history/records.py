"""From each station's observations to its means on a regular calendar, and its steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..._runtime import in_threads
from ..._typing import Array
from ...geodesy.surface import Sites
from ...geodesy.years import DAY
from ...model.transient import Records

#: An epoch is a week, within which flicker noise leaves little to resolve; or less, so that a short
#: record has so many epochs; or more, if the stations are observed less often.
_WEEK, _EPOCHS = 7 * DAY, 100
#: An observation gets no weight if it is so many daily scatters from the median of its epoch.
_OUTLIER = 5.0
#: A change is a step if it is so many times the usual one, both alone and against so many of the
#: nearest stations. A listed step need only stand out by the second factor, in either way.
_FOUND, _LISTED, _NEIGHBOURS = 6.0, 3.0, 5
#: A spell is bad if, over so many epochs, the median change is so many times the usual one.
_SPELL, _NOISY = 15, 1.5


class Record(NamedTuple):
    """One station's m observations of k components, in order of time."""

    years: Array
    #: (m, k).
    values: Array
    #: (m,): formal errors, or zeros.
    sigma: Array
    #: The times at which it may have stepped.
    listed: Array

    def select(self, components: slice) -> Record:
        """Some components, on the days that have them all."""
        has = np.isfinite(self.values[:, components]).all(axis=1)
        return Record(self.years[has], self.values[has, components], self.sigma[has], self.listed)


def calendar(records: Sequence[Record], step: float | None) -> Array:
    """The middles of epochs that cover all records. The first and the last are at their ends."""
    start, end = min(r.years[0] for r in records), max(r.years[-1] for r in records)
    if step is None:
        gaps = [np.median(np.diff(np.unique(r.years))) for r in records if np.ptp(r.years)]
        step = max(float(np.median(gaps)), min(_WEEK, (end - start) / _EPOCHS))
    return np.linspace(start, end, max(round((end - start) / step), 1) + 1)


def epoch_of(years: Array, epochs: Array) -> Array:
    return np.round((years - epochs[0]) / (epochs[1] - epochs[0])).astype(int)


def _spread(values: Array) -> Array:
    """The robust standard deviation of each column about zero. It is never zero."""
    size = np.abs(values)
    return np.maximum(1.4826 * np.median(size, axis=0), 0.1 * size.mean(axis=0) + 1e-30)


def _means(record: Record, epochs: Array, robust: bool) -> Array:
    """The weight, the mean time, the squared scatter and the mean values at each epoch."""
    years, values, epoch = record.years, record.values, epoch_of(record.years, epochs)
    # Formal sigmas tell a bad day from a usual one, and little else.
    weights = np.maximum(record.sigma / (np.median(record.sigma) or np.inf), 1) ** -2
    counts = np.bincount(epoch)
    if robust:
        middle = (counts.cumsum() - counts + (counts - 1) // 2)[epoch]
        median = np.transpose([own[np.lexsort((own, epoch))][middle] for own in values.T])
        scatter = _spread(np.diff(values, axis=0)) / np.sqrt(2)
        is_sound = np.all(np.abs(values - median) <= _OUTLIER * scatter, axis=1)
        weights *= is_sound | (counts[epoch] < 3)  # Of two, neither can be blamed.
    total = np.bincount(epoch, weights, len(epochs))

    def mean(each: Array) -> Array:
        return np.bincount(epoch, weights * each, len(epochs)) / total.clip(1e-30)

    means = np.transpose([mean(own) for own in (values - np.median(values, axis=0)).T])
    squares = mean(np.mean((values - np.median(values, axis=0) - means[epoch]) ** 2, axis=1))
    return np.column_stack([total / np.median(total[total > 0]), mean(years), squares, means])


def on_calendar(
    records: Sequence[Record], sites: Sites, epochs: Array, robust: bool
) -> tuple[Records, float]:
    """The records by epoch, and the variance of an observation about its epoch's mean."""
    table = np.stack(in_threads(lambda record: _means(record, epochs, robust), records), axis=1)
    weights, values = np.minimum(table[..., 0], 1), table[..., 3:]
    times = np.where(weights > 0, table[..., 1], epochs[:, None])
    listed = [epoch_of(record.listed, epochs) for record in records]
    steps, noise = _steps_and_noise(values, weights > 0, sites, listed, robust)
    scatter = float(np.mean(table[..., 2][weights > 0]))
    return Records(sites, epochs, values, times, weights / noise**2, steps), scatter


def _steps_and_noise(
    values: Array, has: Array, sites: Sites, listed: list[Array], robust: bool
) -> tuple[Array, Array]:
    """The variance of each step, and a factor on the noise in a bad spell, as of snow: (T, n)."""
    own = [np.flatnonzero(epochs) for epochs in has.T]
    index, changes = np.arange(len(has)), np.full(values.shape, np.nan)
    size, score = np.zeros((2, *has.shape))
    for station, epochs in enumerate(own):
        size[epochs[1:], station], score[epochs[1:], station] = _jumps(values[:, station], epochs)
        filled = [np.interp(index, epochs, v, np.nan, np.nan) for v in values[epochs, station].T]
        changes[1:, station] = np.diff(filled).T
    tree, steps, noise = KDTree(sites.position), np.zeros(has.shape), np.ones(has.shape)
    for station, epochs in enumerate(own):
        near = tree.query(sites.position[station], min(_NEIGHBOURS + 1, len(own)))[1]
        near, ends = near[near != station], epochs[1:]
        relative = values[:, station] - np.nancumsum(_median(changes[:, near]), axis=0)
        scores = np.array([score[ends, station], _jumps(relative, epochs)[1]])
        spell = ndimage.median_filter(scores.min(axis=0), _SPELL, mode="mirror")
        noise[ends, station] = np.maximum(spell / _NOISY, 1) ** robust
        # A step within an epoch is in the change to that epoch, or in the change from it.
        is_listed = np.any(
            (epochs[:-1, None] <= listed[station]) & (listed[station] <= ends[:, None]), 1
        )
        # What moves the neighbours too is an event, and belongs to the field.
        is_alone = np.sum(score[ends][:, near] > _FOUND, axis=1) < 2
        is_seen = is_listed & (scores.max(axis=0) > _LISTED)
        is_seen |= robust & is_alone & (scores.min(axis=0) > _FOUND)
        jump = size[ends, station]
        steps[ends, station] = np.where(is_seen, 10 * jump, is_listed * np.median(jump)) ** 2
    return steps, noise


def _median(changes: Array) -> Array:
    """As `numpy.nanmedian` along the second axis, without its warning and its cost."""
    ordered, known = np.sort(changes, axis=1), np.isfinite(changes).sum(axis=1, keepdims=True)
    return np.take_along_axis(ordered, np.hstack([(known - 1) // 2, known // 2]), 1).mean(axis=1)


def _jumps(values: Array, epochs: Array) -> tuple[Array, Array]:
    """How far each change stands out from those around it: in its unit, and in usual changes."""
    gaps = np.diff(epochs)[:, None]
    change = np.diff(values[epochs], axis=0)
    jump = change - gaps * ndimage.median_filter(change / gaps, (7, 1), mode="mirror")
    usual = _spread(change - gaps * np.median(change / gaps, axis=0))
    return np.linalg.norm(jump, axis=1), np.linalg.norm(jump / usual / gaps**0.5, axis=1)
