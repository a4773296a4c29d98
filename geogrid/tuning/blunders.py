"""Outliers: observations that their neighbours contradict by far more than the model allows."""

import numpy as np
from scipy.spatial import KDTree

from .._runtime import in_threads, serial_blas
from .._typing import Array, Indices
from ..model.data import Data, Model
from ..solvers.dense import Dense
from ..solvers.sampling import site_labels
from ..solvers.solution import HeldOut
from .subsets import covering_groups

#: The prior probability of an outlier. Its noise variance is up to e¹⁶ times the model's.
_BLUNDER_RATE = 0.005
_LOG_FACTORS = np.linspace(0, 16, 33)
#: The signal has heavy tails too, as near a fault, and that makes no outlier. With these
#: probabilities, its variance at a left-out station is these multiples of the model's.
_SURPRISE_RATES, _SURPRISES = np.array([0.94, 0.05, 0.01]), np.array([1, 4, 16])
#: The first pass tries leaving out as many values as this share of the stations. It suspects those
#: that lie so many robust standard deviations from what the rest predict.
_MOST_BLUNDERS, _GROSS = 0.2, 5.0
#: So many neighbours may bear a suspect out.
_NEAR = 8
#: The median of a squared standard normal number.
_MEDIAN_SQUARE = 0.455


def leave_one_out(model: Model, data: Data, groups: list[Indices] | None = None) -> HeldOut:
    """Predict each station from the others in its group. A small network is one group."""
    result = np.full((2, data.values.size), np.nan)

    def fill(group: Indices) -> None:
        if held := Dense(model, data[group], check=False).held_out():
            result[:, data.rows_of(group)] = held

    with serial_blas():
        in_threads(fill, covering_groups(data) if groups is None else groups, "Checking residuals")
    return HeldOut(*result)


def first_pass(model: Model, data: Data, share: float) -> Data:
    """The data with their gross outliers down-weighted, by a smooth model that is not fitted.

    A search that starts with a blunder in the data shortens the correlation length until the
    blunder is signal, and then no residual shows it. Here only the size of the residuals is
    estimated, by their median. A value is gross only if its squared z-score is also above this
    ``share`` of the sum of those of a group of sound stations.
    """
    groups, scores = covering_groups(data), np.zeros(data.values.size)

    def fill(group: Indices) -> None:
        scores[data.rows_of(group)] = _deletion_scores(Dense(model, data[group], check=False))

    with serial_blas():
        in_threads(fill, groups, "Checking residuals")
    noise = data.inflated(None).noise_variances(model)
    is_suspect = (scores > _GROSS**2 * _typical(scores, data)) & (noise > 0) & ~data.shares_errors
    if not is_suspect.any():
        return data
    # A sound station between two blunders looks bad too, until both are left out.
    factors = np.where(is_suspect, np.exp(_LOG_FACTORS[-1]), data.inflation)
    residual, variance = leave_one_out(model, data.inflated(factors), groups)
    variance = np.maximum(variance - (factors - 1) * noise, noise)
    variance *= _typical(residual**2 / variance, data)
    least = max(_GROSS**2, share * len(noise) / len(groups))
    is_suspect &= residual**2 > least * variance
    is_suspect &= ~_corroborated(data, residual, variance, is_suspect)
    factors = np.maximum(residual**2 / np.where(is_suspect, noise, 1), _GROSS**2)
    return data.inflated(np.where(is_suspect, factors, data.inflation))


def _deletion_scores(solution: Dense) -> Array:
    """Each row's squared z-score, as the worst rows are left out one after another.

    Blunders spoil the residuals of their neighbours and can hide each other. So each deleted row
    keeps the score that it had then, and the others get theirs without all of those.
    """
    precision, alpha = solution.factor.precision(overwrite=True), solution.coefficients.copy()
    diagonal, scores = np.diag(precision).copy(), np.zeros(len(alpha))
    least = 1e-9 * np.abs(diagonal)
    removed = np.zeros((int(_MOST_BLUNDERS * len(solution.data)), len(alpha)))
    for count in range(len(removed) + 1):
        is_in = diagonal > least
        scores[is_in] = alpha[is_in] ** 2 / diagonal[is_in]
        if count == len(removed) or not is_in.any():
            break
        # Deleting a row changes the precision by a term of rank one.
        worst = np.argmax(np.where(is_in, scores, -1))
        column = precision[worst] - removed[:count, worst] @ removed[:count]
        removed[count] = column / np.sqrt(diagonal[worst])
        alpha -= column * (alpha[worst] / diagonal[worst])
        diagonal -= removed[count] ** 2
    return scores


def _typical(scores: Array, data: Data) -> Array:
    """For each row, the mean that the bulk of its noise group's squared z-scores suggests."""
    typical = np.ones(len(scores))
    for rows in data.group_rows().values():
        if (own := scores[rows][np.isfinite(scores[rows])]).size:
            typical[rows] = max(np.median(own) / _MEDIAN_SQUARE, 1e-12)
    return typical


def _corroborated(data: Data, residual: Array, variance: Array, is_suspect: Array) -> Array:
    """Which suspect rows are borne out by a neighbouring station, and so are real signal.

    Either a sound station nearby measures the same, as on one side of a creeping fault. Or the two
    nearest are off too, as on a volcano or in a subsidence bowl: in more numbers than one station
    has, and for a scalar in the same sense. Where blunders are so many that some would be
    neighbours by chance, it takes one more number.
    """
    result = np.zeros(len(residual), bool)
    for one, span in data.spans():
        if one.functional.weights is not None or one.shares_errors or not is_suspect[span].any():
            continue
        position, index = one.functional.position, np.r_[span].reshape(one.values.shape)
        for rows in (index[np.array(one.groups) == group] for group in set(one.groups)):
            own = np.flatnonzero(is_suspect[rows].any(axis=0))
            near = _neighbours(position, own)
            mine, theirs = rows[:, own, None], rows[:, near]
            size, other_size = (np.linalg.norm(residual[r], axis=0) for r in (mine, theirs))
            apart = data.values[mine] - data.values[theirs]
            agrees = np.all(apart**2 < 4 * (variance[mine] + variance[theirs]), axis=0)
            agrees &= (np.linalg.norm(apart, axis=0) < size / 3) & ~is_suspect[theirs].any(axis=0)
            is_off = residual**2 > 9 * variance
            shared = is_off[theirs] & (other_size > size / 5)
            if len(rows) == 1:
                shared &= residual[mine] * residual[theirs] > 0
            count = is_off[rows[:, own]].sum(axis=0) + shared[..., :2].sum(axis=(0, 2))
            result[rows[:, own]] = agrees.any(axis=1) | (
                count > len(rows) + (len(own) ** 2 > len(one))
            )
    points = np.flatnonzero(~data.shares_errors[np.unique(data.station, return_index=True)[1]])
    if result.any() and len(data.sets) > 1:  # Of two solutions for one site, one must be wrong.
        site = site_labels(data[points])
        result &= ~np.isin(data.station, points[np.bincount(site)[site] > 1])
    return result


def _neighbours(position: Array, own: Indices) -> Indices:
    """The nearest other stations of some, in order. One at the same place may precede itself."""
    near = KDTree(position).query(position[own], range(1, min(len(position), _NEAR + 1) + 1))[1]
    return np.take_along_axis(near, np.argsort(near == own[:, None], kind="stable"), 1)[:, :-1]


def screen(
    model: Model, data: Data, rounds: int = 3, groups: list[Indices] | None = None
) -> tuple[Data, Array]:
    """The data with each outlier's noise inflated, and each row's squared z-score (or NaN).

    The factor on a row's noise variance is its posterior geometric mean, given the leave-one-out
    residual. It is 1 up to about four standard deviations. Beyond five it is large enough to make
    the residual an ordinary one. An outlier also spoils the residuals of its neighbours, so the
    screening is repeated for up to ``rounds`` rounds.
    """
    noise = data.inflated(None).noise_variances(model)
    # Rows that share an error predict each other well, so a small residual does not acquit them.
    earlier = np.where(data.shares_errors, data.inflation, 1)
    prior = np.full(len(_LOG_FACTORS), _BLUNDER_RATE / len(_LOG_FACTORS))
    prior[0] = 1 - _BLUNDER_RATE
    groups = groups or covering_groups(data)
    may_change = rounds > 0
    held = np.array(leave_one_out(model, data, groups))
    while True:
        residual, variance = held
        field = np.maximum(variance - data.inflation * noise, 1e-9 * variance)
        scores = residual**2 / (field + noise)
        suspects = np.flatnonzero((scores > 6) & (noise > 0))
        r, f, n = (array[suspects, None, None] for array in (residual, field, noise))
        variance = f * _SURPRISES[:, None] + n * np.exp(_LOG_FACTORS)
        fit = -(np.log(variance) + r**2 / variance) / 2
        posterior = prior * (_SURPRISE_RATES @ np.exp(fit - fit.max(axis=(1, 2), keepdims=True)))
        factors = np.ones(len(noise))
        factors[suspects] = np.exp(posterior @ _LOG_FACTORS / posterior.sum(axis=1))
        factors[factors < 3] = 1
        factors = np.maximum(factors, earlier)
        if not rounds or np.abs(np.log(factors / data.inflation)).max() < 0.5:
            is_real = _corroborated(
                data, residual, field + noise, may_change & (data.inflation > 1)
            )
            return data.inflated(np.where(is_real, 1, data.inflation)), scores
        changed = factors != data.inflation
        data, rounds = data.inflated(factors), rounds - 1
        stale = [group for group in groups if changed[data.rows_of(group)].any()]
        rows = np.concatenate([data.rows_of(group) for group in stale])
        held[:, rows] = np.array(leave_one_out(model, data, stale))[:, rows]
