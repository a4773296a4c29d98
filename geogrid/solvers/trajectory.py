"""One station's rate, seasons, steps and decay, under white, flicker and random-walk noise.

Days are averaged in bins of a week or more, which end at every possible step. Little is lost, since
flicker noise rules over longer times, and the covariance of the bins is small enough to factorise.
The rate is averaged over many mixtures of the three noises, each weighted by its likelihood, so its
error includes the doubt about the noise.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, signal, sparse
from scipy.special import expit, softmax

from .._typing import Array, Indices

#: A bin is a week long, or as long as gives so many bins.
_WEEK, _BINS = 7 / 365.25, 300
#: A day is an outlier if it is so many robust standard deviations from the median of so many days.
_OUTLIER, _MEDIAN_DAYS = 4.0, 11
#: A jump between the medians of so many days before and after is a candidate for a step, if it is
#: this many times the usual one. Only the greatest are tried.
_WINDOW, _JUMP, _MOST_JUMPS = 21, 3.0, 30
#: A step or a decay is real if it is so many standard deviations in some component; or fewer, if
#: the step is listed.
_FOUND, _LISTED = 4.5, 3.0
#: A jump of so many standard deviations is as likely to be a step as not.
_EVEN_ODDS = 3.5
#: In standard deviations of a day: the size of a listed step that is not seen, the usual amplitude
#: of the seasons, and the jump after which there may be a decay.
_UNSEEN, _SEASONS, _LARGE = 0.5, 3.0, 6.0
#: The cosine of the angle within which two steps point the same way.
_ALIKE = 0.8
#: A jump is gradual, and no step, if a ramp over so many days fits it better by this χ².
_RAMP, _GRADUAL = 14, 12.0
#: In daily scatters. No larger jump is taken for slow slip.
_SLOW = 10.0
#: Years: the time constants of the logarithmic decays that are tried.
_DECAYS = 0.03, 0.5
#: The variance of flicker noise for each e-fold of time, over that of the white noise; and the
#: variance that a random walk gains in a year, over that of the flicker noise, with its prior.
_FLICKER = np.geomspace(0.01, 30, 8)
_WALK = {0.0: 0.7, 0.5: 0.2, 4.0: 0.1}
#: The design matrix starts with a constant, the rate and four seasonal terms.
_RATE, _STEADY = 1, 6


class Trajectory(NamedTuple):
    """The fit of k components on n days."""

    #: (k,), per year.
    rate: Array
    rate_std: Array
    #: (k, n), and (n,).
    model: Array
    is_outlier: Array
    #: The times of the steps that were seen.
    steps: Array


def fit_trajectory(
    years: Array, values: Array, weights: Array, listed: Array, earthquakes: Array
) -> Trajectory:
    """Fit ``values`` (k, n) at ascending ``years``, with relative ``weights`` (n,).

    ``listed`` are the times of possible steps. Those of ``earthquakes``, which may precede the
    record, may also start a decay.
    """
    local = ndimage.median_filter(values, (1, _MEDIAN_DAYS), mode="mirror")
    scatter = _spread(np.diff(values)) / np.sqrt(2)
    is_outlier = np.any(
        abs(values - local) > _OUTLIER * np.maximum(scatter, _spread(values - local)), 0
    )
    t, y, w = years[~is_outlier], values[:, ~is_outlier], weights[~is_outlier]

    known = np.unique(np.searchsorted(t, listed[(listed > t[0]) & (listed <= t[-1])]))
    jumps, sizes = _jumps(t, y, scatter)
    large = t[jumps[sizes > _LARGE]] - 0.5 / 365.25
    if known.size:  # A jump that is found beside a listed step is that step.
        jumps = jumps[abs(jumps[:, None] - known).min(axis=1) > 2]
    cuts = np.append(known, jumps).astype(int)
    origins = np.append(large, earthquakes[earthquakes < t[-1]])

    def design(times: Array) -> Array:
        angles = 2 * np.pi * np.outer([1, 2], times)
        decays = [np.log1p((times - at).clip(0) / tau) for at, tau in product(origins, _DECAYS)]
        steady = [times * 0 + 1, times - t.mean(), *np.sin(angles), *np.cos(angles)]
        return np.array([*steady, *(times >= at for at in t[cuts]), *decays])

    start = y[:, :1]  # Positions can be millions of times their noise.
    normals = _Normals(t, w / np.median(w), np.vstack([design(t), y - start]), cuts, len(y))
    prior = np.full(len(normals.products[0]) - len(y), np.inf)
    prior[:2], prior[2:_STEADY] = 0, _SEASONS**-2
    prior[_STEADY : _STEADY + len(known)] = _UNSEEN**-2
    threshold = np.where(np.isinf(prior), _FOUND, _LISTED)
    found = slice(_STEADY + len(known), _STEADY + len(cuts))
    while True:  # Free the most significant term, and weigh the noises again.
        mean, variance, z, shifts = normals.solve(prior)
        scores = np.where(prior > 0, z / threshold, 0)[_STEADY:]
        if np.any(scores > 1):
            prior[_STEADY + scores.argmax()] = 0
        elif (is_slow_slip := _recur(mean[:, found] / scatter)).any():
            prior[found][is_slow_slip] = np.inf
            threshold[found][prior[found] > 0] = np.inf
        else:
            break
    # A jump that fell short of the threshold may still be a step, and would then change the rate.
    chance = expit((z**2 - _EVEN_ODDS**2) / 2) * np.isinf(prior) * np.isfinite(threshold)
    variance += chance @ shifts**2
    steps = np.sort(t[cuts[prior[_STEADY : _STEADY + len(cuts)] == 0]])
    return Trajectory(
        mean[:, _RATE], variance**0.5, start + mean @ design(years), is_outlier, steps
    )


def _recur(steps: Array) -> Array:
    """Which of some small steps (k, n), in daily scatters, point as several others do.

    They are slow slip, whose sum belongs to the long-term rate. A scalar has only two directions,
    so it takes more of them.
    """
    size = np.linalg.norm(steps, axis=0)
    direction = steps * (size < _SLOW) / (size + 1e-9)
    alike = direction.T @ direction > _ALIKE
    return alike[alike.sum(axis=1) >= (3 if len(steps) > 1 else 5)].any(axis=0)


def _spread(values: Array) -> Array:
    """The robust standard deviation of each row, (k, 1). It is never zero."""
    deviation = abs(values - np.median(values, axis=1, keepdims=True))
    least = 0.1 * deviation.mean(axis=1, keepdims=True) + 1e-9
    return np.maximum(1.4826 * np.median(deviation, axis=1, keepdims=True), least)


def _jumps(years: Array, values: Array, scatter: Array) -> tuple[Indices, Array]:
    """The first day after each jump that may be a step, and its size in daily scatters."""
    half, lag = _WINDOW // 2, max(len(years) // 10, 1)
    slope = np.median((values[:, lag:] - values[:, :-lag]) / (years[lag:] - years[:-lag]), axis=1)
    values = (values - np.outer(slope, years - years[0])) / scatter
    medians = np.pad(
        ndimage.median_filter(values, (1, _WINDOW), mode="nearest"),
        [(0, 0), (half + 1, half)],
        "edge",
    )
    change = medians[:, _WINDOW:] - medians[:, :-_WINDOW]
    score = np.max(abs(change) / _spread(change), axis=0)
    peaks = signal.find_peaks(score, height=_JUMP, distance=_WINDOW)[0]
    days, sizes = [], []
    for peak in peaks[np.argsort(-score[peaks])[:_MOST_JUMPS]]:
        first = max(peak - _WINDOW, 0)
        near = values[:, first : peak + _WINDOW]
        offsets = np.arange(near.shape[1]) - np.arange(1, near.shape[1])[:, None] + 0.5
        step, ramp = (_gains(near, np.clip(offsets / width, -0.5, 0.5)) for width in (1, _RAMP))
        size = abs(change[:, peak]).max()
        if size > _SLOW or ramp.max() < step.max() + _GRADUAL:
            days.append(first + 1 + step.argmax())
            sizes.append(size)
    distinct, kept = np.unique(np.array(days, int), return_index=True)
    return distinct, np.array(sizes)[kept]


def _gains(values: Array, shapes: Array) -> Array:
    """By how much each shape lowers the sum of the squares of the values about their means."""
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    return np.sum((values @ shapes.T) ** 2, axis=0) / np.sum(shapes**2, axis=1)


class _Normals:
    """The products of all columns, the k components last, under each mixture of noises."""

    def __init__(self, years: Array, weights: Array, columns: Array, cuts: Indices, k: int) -> None:
        number = (years - years[0]) // max(_WEEK, np.ptp(years) / _BINS)
        bins = np.cumsum((np.diff(number, prepend=0) > 0) | np.isin(np.arange(len(years)), cuts))
        total = np.bincount(bins, weights)
        average = sparse.csr_array((weights / total[bins], (bins, np.arange(len(bins)))))
        middle, means = average @ (years - years[0]), average @ columns.T
        # The mean of ln|t − t′| over a bin of width w is ln(0.22 w).
        blur = 0.11 * np.bincount(bins) / 365.25
        flicker = -np.log(np.hypot(middle - middle[:, None], blur + blur[:, None]) / 1e3)
        walk = np.minimum(middle, middle[:, None])
        products, costs = [], []
        for size, (share, odds) in product(_FLICKER, _WALK.items()):
            covariance = size * (flicker + share * walk) + np.diag(1 / total)
            lower = linalg.cholesky(covariance, lower=True, check_finite=False)
            white = linalg.solve_triangular(lower, means, lower=True, check_finite=False)
            products.append(white.T @ white)
            costs.append(2 * np.log(np.diag(lower)).sum() - 2 * np.log(odds))
        self.products, self._costs, self._k, self._bins = (
            np.array(products),
            np.array(costs),
            k,
            len(total),
        )

    def solve(self, prior: Array) -> tuple[Array, ...]:
        """The coefficients (k, terms) and the rates' variances.

        Then, for each term if it were freed: its z-score, and the changes of the rates (terms, k).

        ``prior`` is each term's precision: 0 if it is free, and infinite if it is left out.
        """
        used, k = np.flatnonzero(np.isfinite(prior)), self._k
        normal = self.products[:, used[:, None], used] + np.diag(prior[used])
        inverse, cross = np.linalg.inv(normal), self.products[:, used]
        gains = inverse @ cross
        left = self.products - cross.swapaxes(1, 2) @ gains
        freedom = max(self._bins - np.sum(prior == 0), 3)
        unit = np.einsum("mii->mi", left)[:, -k:].clip(1e-12) / freedom
        cost = (self._costs + np.linalg.slogdet(normal)[1])[:, None] + freedom * np.log(unit)
        weights = softmax(-cost / 2, axis=0)
        mean = np.zeros((k, len(prior)))
        mean[:, used] = np.einsum("mk,muk->ku", weights, gains[..., -k:])
        variances = unit * inverse[:, _RATE, _RATE, None] * freedom / (freedom - 2)
        variance = np.sum(weights * (variances + (gains[:, _RATE, -k:] - mean[:, _RATE]) ** 2), 0)
        own, whole = (np.einsum("mii->mi", each)[:, :-k, None] for each in (left, self.products))
        sizes = left[:, :-k, -k:] / np.maximum(own, 1e-6 * whole + 1e-12)
        scores = np.einsum("mk,mtk->tk", weights / unit, sizes * left[:, :-k, -k:])
        shifts = np.einsum("mk,mtk,mt->tk", weights, sizes, gains[:, _RATE, :-k])
        return mean, variance, np.sqrt(scores.max(axis=1)), shifts
