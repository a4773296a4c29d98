"""Blunders: observations that their neighbours contradict by far more than the model allows."""

import numpy as np
from scipy.spatial import KDTree

from .._runtime import in_threads, serial_blas
from .._typing import Array, Indices
from ..model.data import Data, Model
from ..model.tracks import TrackError
from ..solvers.dense import Dense
from ..solvers.solution import HeldOut
from ..solvers.solve import BySize
from .subsets import covering_groups

#: The prior: this share of observations has a noise variance up to e¹⁶ times the model's.
_BLUNDER_RATE = 0.005
_LOG_FACTORS = np.linspace(0, 16, 33)
#: Near a fault the field itself surprises, and that is no blunder: how often, and by what factor.
_SURPRISE_RATES, _SURPRISES = np.array([0.94, 0.05, 0.01]), np.array([1, 4, 16])
#: A cell of a track is suspect beyond so many times the track's typical error.
_STRAY = 4


def leave_one_out(model: Model, data: Data, groups: list[Indices] | None = None) -> HeldOut:
    """Each station against its own group of neighbours, which is all of a small network."""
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
    """The data with the noise of each blunder inflated, and each row's squared z-score (or NaN).

    A row's factor is its posterior geometric mean given its leave-one-out residual. It is 1 up to
    about four standard deviations, and beyond five makes the residual an ordinary one. A blunder
    also spoils the residuals of its neighbours, which the next round clears.
    """
    noise = data.inflated(None).noise_variances(model)
    # The cells of a patch vouch for each other, so their residuals cannot clear them.
    patches = np.where(data.on_track, data.inflation, 1)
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
        factors = np.maximum(factors, patches)
        if not rounds or np.abs(np.log(factors / data.inflation)).max() < 0.5:
            return data, scores
        changed = factors != data.inflation
        data, rounds = data.inflated(factors), rounds - 1
        stale = [group for group in groups if changed[data.rows_of(group)].any()]
        rows = np.concatenate([data.rows_of(group) for group in stale])
        held[:, rows] = np.array(leave_one_out(model, data, stale))[:, rows]


def screen_patches(model: Model, data: Data) -> Data:
    """The data with the noise inflated wherever a track strays far from the ground's motion.

    The cells of an unwrapping error agree with each other, so none is found when left out alone.
    But what the track's own error must take up there stands out from what it takes up elsewhere.
    """
    errors = [term for term in model.random if isinstance(term, TrackError)]
    if not errors or BySize().uses_patches(data):
        return data
    coefficients, factors = Dense(model, data, check=False).coefficients, data.inflation
    noise = data.inflated(None).noise_variances(model) + 1e-300
    for one, rows in data.spans():
        for term in (t for t in errors if np.any(one.functional.track == t.track)):
            own = term.covariance(one.functional, one.functional) + np.diag((noise * factors)[rows])
            stray = own @ coefficients[rows]
            stray -= np.median(stray)
            typical = np.hypot(1.4826 * np.median(np.abs(stray)), np.sqrt(noise[rows]))
            excess = np.where(np.abs(stray) > _STRAY * typical, stray**2, 0)
            # The cells that touch a patch hold some of its pixels, and are no better.
            position = one.functional.position
            beside = excess[
                KDTree(position).query(position, [2, 3, 4, 5, 6, 7])[1].clip(max=len(one) - 1)
            ]
            excess = np.maximum(excess, np.sort(beside, axis=1)[:, -2])
            factors[rows] = np.maximum(factors[rows], excess / noise[rows])
    return data.inflated(factors)
