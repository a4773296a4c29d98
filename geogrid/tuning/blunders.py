"""Outliers: observations that their neighbours contradict by far more than the model allows."""

import numpy as np

from .._runtime import in_threads, serial_blas
from .._typing import Array, Indices
from ..model.data import Data, Model
from ..solvers.dense import Dense
from ..solvers.solution import HeldOut
from .subsets import covering_groups

#: The prior probability of an outlier. Its noise variance is up to e¹⁶ times the model's.
_BLUNDER_RATE = 0.005
_LOG_FACTORS = np.linspace(0, 16, 33)
#: The signal has heavy tails too, as near a fault, and that makes no outlier. With these
#: probabilities, its variance at a left-out station is these multiples of the model's.
_SURPRISE_RATES, _SURPRISES = np.array([0.94, 0.05, 0.01]), np.array([1, 4, 16])


def leave_one_out(model: Model, data: Data, groups: list[Indices] | None = None) -> HeldOut:
    """Predict each station from the others in its group. A small network is one group."""
    result = np.full((2, data.values.size), np.nan)

    def fill(group: Indices) -> None:
        if held := Dense(model, data[group], check=False).held_out():
            result[:, data.rows_of(group)] = held

    with serial_blas():
        in_threads(fill, covering_groups(data) if groups is None else groups, "Checking residuals")
    return HeldOut(*result)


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
            return data, scores
        changed = factors != data.inflation
        data, rounds = data.inflated(factors), rounds - 1
        stale = [group for group in groups if changed[data.rows_of(group)].any()]
        rows = np.concatenate([data.rows_of(group) for group in stale])
        held[:, rows] = np.array(leave_one_out(model, data, stale))[:, rows]
