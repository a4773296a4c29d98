"""Estimation of a model's parameters by restricted maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._runtime import in_threads, reported, serial_blas
from .._typing import Array
from ..model.data import Data, Model
from ..model.kernels.amplitude import Amplitude
from ..model.terms import Free, Parameters
from ..solvers.dense import Dense, Indefinite
from ..solvers.factor import WELL_CONDITIONED, Design, SingularError
from .likelihood import STEP, Likelihood

#: Makes a model from hyperparameters; and from an amplitude too, if one is being estimated.
Build = Callable[..., Model]

_ITERATIONS = 40
#: The matrices of so many subsets are held until a trial is accepted. With more, holding them
#: costs more time than taking the slopes at once, though some trials are then rejected.
_MOST_HELD = 8
#: The candidates for the prior standard deviation of ln(amplitude), and minus their log-prior.
_SPREADS = np.geomspace(0.05, 2, 30)
_SPREAD_COST = (np.log(_SPREADS / 0.3) / 0.7) ** 2 / 2


class Estimate(NamedTuple):
    parameters: Parameters
    #: With the variance factor applied, if one was estimated.
    model: Model
    #: The log of the restricted likelihood times the priors, without its constant.
    evidence: float
    #: The effective number of parameters that were estimated, per degree of freedom.
    flexibility: float = 0.0
    well_conditioned: bool = True


class _Space:
    """The free parameters as one vector, and after them the coefficients of an amplitude."""

    def __init__(self, free: Mapping[Any, Free], amplitude: Amplitude | None = None) -> None:
        self.names, self.amplitude = list(free), amplitude
        self.linear = np.array([item.linear for item in free.values()], bool)
        low, high, centre = (
            self.pack({name: getattr(item, end) for name, item in free.items()})
            for end in ("low", "high", "start")
        )
        rest = (0, 0 if amplitude is None else len(amplitude.knots))
        self.prior = np.pad(np.array([item.spread**-2.0 for item in free.values()]), rest)
        self.low = np.pad(low, rest, constant_values=-np.inf)
        self.high = np.pad(high, rest, constant_values=np.inf)
        self.centre = np.pad(np.clip(centre, low, high), rest)

    def pack(self, parameters: Parameters) -> Array:
        vector = np.array([parameters[name] for name in self.names], float)
        return np.log(vector, out=vector, where=~self.linear)

    def unpack(self, vector: Array) -> Parameters:
        values = vector[: len(self.names)].copy()
        np.exp(values, out=values, where=~self.linear)
        return dict(zip(self.names, values.tolist(), strict=True))

    def start(self, given: Parameters | None) -> Array:
        vector = self.centre.copy()
        vector[: len(self.names)] = self.pack(self.unpack(vector) | (given or {}))
        return np.clip(vector, self.low, self.high)

    def adapt_prior(self, vector: Array, gradient: Array, information: Array) -> None:
        """Choose the prior spread of the amplitude by its marginal likelihood (empirical Bayes).

        The likelihood is taken to be quadratic, with the given gradient and information.
        """
        assert self.amplitude is not None
        own = slice(len(self.names), None)
        values, vectors = np.linalg.eigh(information[own, own])
        pull = (information[own, own] @ vector[own] - gradient[own]) @ vectors
        precision = self.amplitude.overlap / _SPREADS[:, None] ** 2
        values = values.clip(0)
        gain = pull**2 / (values + precision) - np.log1p(values / precision)
        self.prior[own] = precision[np.argmax(gain.sum(axis=1) / 2 - _SPREAD_COST)]


class _Point:
    """One trial of the search, with the likelihood summed over the subsets of the data."""

    def __init__(self, search: _Search, vector: Array) -> None:
        self.search, self.vector, space = search, vector, search.space
        self.amplitude = space.amplitude and replace(
            space.amplitude, coefficients=vector[len(space.names) :]
        )
        self.model, self._holds = self._model(vector), len(search.subsets) <= _MOST_HELD
        self._parts, *terms = zip(*in_threads(self._of_subset, search.subsets), strict=True)
        self.freedom, misfit, determinant = np.sum(terms[:3], axis=1).tolist()
        misfit, self.condition = max(misfit, 1e-100), min(terms[3])
        self.factor = misfit / self.freedom if search.rescale else 1.0
        self._deviance = determinant + self.freedom * np.log(self.factor) + misfit / self.factor

    def _of_subset(self, subset: tuple[Data, Design]) -> tuple[Any, int, float, float, float]:
        """The likelihood or only its slopes; the freedom, misfit, log-determinant and condition."""
        part = Likelihood(self.model, *subset)
        factor = part.factor
        terms = factor.freedom, part.misfit, factor.log_determinant(), factor.reciprocal_condition()
        return part if self._holds else self._slopes(part), *terms

    def _slopes(self, part: Likelihood) -> tuple[Array, ...]:
        return part.slopes(self._nearby, self.amplitude)

    @cached_property
    def _nearby(self) -> list[Model]:
        steps = STEP * np.eye(len(self.search.space.names), len(self.vector))
        return [self._model(vector) for vector in self.vector + steps]

    @property
    def cost(self) -> float:
        space = self.search.space
        return (self._deviance + space.prior @ (self.vector - space.centre) ** 2) / 2

    def _model(self, vector: Array) -> Model:
        values, build = self.search.space.unpack(vector), self.search.build
        return build(values) if self.amplitude is None else build(values, self.amplitude)

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of −ln L without the priors, and the average information as its Hessian."""
        traces, forms = np.zeros((2, len(self.vector)))
        information = np.zeros((len(self.vector),) * 2)
        parts = in_threads(self._slopes, self._parts) if self._holds else self._parts
        for used, *slopes in parts:
            traces[used] += slopes[0]
            forms[used] += slopes[1] / self.factor
            information[np.ix_(used, used)] += slopes[2] / self.factor
        self._parts = ()  # their matrices are large, and of no more use
        if self.search.rescale:
            information -= np.outer(forms, forms) / self.freedom
        return (traces - forms) / 2, information / 2


class _Search:
    def __init__(self, build: Build, space: _Space, subsets: Sequence[Data], rescale: bool) -> None:
        self.build, self.space, self.rescale = build, space, rescale
        fixed = build(space.unpack(space.centre)).fixed
        designs = ((data, Design(data.design(*fixed))) for data in subsets)
        self.subsets = [pair for pair in designs if pair[0].values.size > pair[1].basis.shape[1]]

    def _improves(self, point: _Point, step: Array) -> _Point | None:
        try:
            trial = _Point(self, point.vector + step)
        except SingularError:
            return None
        sound = trial.condition >= min(point.condition, WELL_CONDITIONED)
        return trial if sound and trial.cost < point.cost else None

    def _step(self, vector: Array, gradient: Array, information: Array, radius: float) -> Array:
        """Newton's step within the bounds, damped until no parameter moves beyond the radius."""
        low, high = self.space.low, self.space.high
        moving = ~(((vector <= low) & (gradient > 0)) | ((vector >= high) & (gradient < 0)))
        matrix = information[np.ix_(moving, moving)]
        step, damping = np.zeros_like(vector), 1e-3
        while moving.any() and damping < 1e30:
            with suppress(linalg.LinAlgError):
                factor = linalg.cho_factor(matrix + damping * np.eye(len(matrix)))
                step[moving] = -linalg.cho_solve(factor, gradient[moving])
                if np.abs(step).max() <= radius:
                    break
            damping *= 2 if len(matrix) < 200 else 10
        return np.clip(vector + step, low, high) - vector

    def descend(self, point: _Point, tolerance: float) -> _Point:
        radius, space = 1.5, self.space
        for iteration in reported(range(_ITERATIONS), "Estimating parameters", _ITERATIONS):
            gradient, information = point.derivatives
            if space.amplitude and iteration < 3:
                space.adapt_prior(point.vector, gradient, information)
            gradient = gradient + space.prior * (point.vector - space.centre)
            self._information = information = information + np.diag(space.prior)
            while True:
                step = self._step(point.vector, gradient, information, radius)
                if not -gradient @ step > tolerance / 2:
                    return point
                if trial := self._improves(point, step):
                    break
                radius = np.abs(step).max() / 3
            gain, point = point.cost - trial.cost, trial
            expected = -gradient @ step - step @ information @ step / 2
            if gain < tolerance and expected < 2 * tolerance:
                break
            radius = min(2 * radius, 3) if gain > expected / 2 else np.abs(step).max() / 1.5
        return point

    def effective_parameters(self) -> float:
        """The effective number of hyperparameters that the data, not the priors, determined."""
        prior = self.space.prior + 1e-3
        covariance = np.linalg.inv(self._information + 1e-3 * np.eye(len(prior)))
        return float(np.sum(1 - prior * np.diag(covariance)))


def maximize_likelihood(
    build: Build,
    free: Mapping[Any, Free],
    subsets: Sequence[Data],
    *,
    rescale: bool = False,
    start: Parameters | None = None,
    tolerance: float = 0.02,
    amplitude: Amplitude | None = None,
) -> Estimate:
    """Estimate parameters by restricted maximum likelihood, deterministically.

    ``build`` makes a model from values of the ``free`` parameters, whose fixed terms do not depend
    on them. With ``rescale``, a factor common to all variances is estimated too, in closed form;
    with ``amplitude``, the coefficients of that amplitude in the model. The search begins at
    ``start`` where that names a parameter, and ends when a step gains less than ``tolerance`` in
    the log-likelihood, which is summed over the ``subsets`` of the data.
    """
    space = _Space(free, amplitude)
    search = _Search(build, space, subsets, rescale)
    vector, flexibility = space.start(start), 0.0
    if not search.subsets:
        return Estimate(space.unpack(vector), build(space.unpack(vector)), 0.0)
    with serial_blas():
        point = _Point(search, vector)
        if vector.size and not _is_all_trend(search.subsets):
            point = search.descend(point, tolerance)
            flexibility = search.effective_parameters() / point.freedom
    model = point.model.scaled(point.factor)
    sound = point.condition >= WELL_CONDITIONED
    return Estimate(space.unpack(point.vector), model, -point.cost, flexibility, sound)


def _is_all_trend(subsets: Sequence[tuple[Data, Design]]) -> bool:
    """Whether the trend leaves only rounding error, from which nothing can be learnt."""
    return all(
        np.linalg.norm(data.values - design.basis @ (data.values @ design.basis))
        <= 1e-12 * np.linalg.norm(data.values)
        for data, design in subsets
    )


def minimize_held_out_error(
    build: Build, free: Mapping[Any, Free], subsets: Sequence[Data], *, definite: bool = True
) -> Parameters:
    """Minimise the leave-one-out squared error by Nelder-Mead, which suits a few parameters."""
    space = _Space(free)

    def error(vector: Array) -> float:
        model, total = build(space.unpack(vector)), 1e-300
        for subset in subsets:
            try:
                held = (Dense if definite else Indefinite)(model, subset, check=False).held_out()
            except SingularError:
                return 1e3
            assert held is not None
            total += np.mean(held.residual**2)
        return float(np.log(total)) if np.isfinite(total) else 1e3

    if not free:
        return {}
    inward = np.where(space.centre > (space.low + space.high) / 2, -1, 1) * np.where(
        space.linear, 0.3, 1
    )
    simplex = np.clip(
        np.vstack([space.centre, space.centre + np.diag(inward)]), space.low, space.high
    )
    best = optimize.minimize(
        error,
        space.centre,
        method="Nelder-Mead",
        bounds=optimize.Bounds(space.low, space.high),
        options={"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-3, "maxfev": 80},
    )
    return space.unpack(best.x)
