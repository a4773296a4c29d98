"""Estimation of a model's parameters: by restricted likelihood, or by leave-one-out error."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import optimize

from .._runtime import in_threads, progress, serial_blas
from .._typing import Array
from ..model.amplitude import Amplitude
from ..model.data import Data, Model
from ..model.kernel import Sum
from .dense import Dense, Indefinite
from .factor import Design, SingularError
from .restricted import STEP, Likelihood
from .sampling import tuning_subsets

Parameters = dict[str, float]
Build = Callable[[Parameters], Model]

_ITERATIONS = 40


class Free(NamedTuple):
    """A parameter to estimate. It is searched in its logarithm unless ``linear``."""

    start: float
    low: float
    high: float
    linear: bool = False
    #: The standard deviation of a normal prior about ``start``, in the searched scale.
    spread: float = np.inf


class Estimate(NamedTuple):
    parameters: Parameters
    #: With the common factor of its variances applied, if that was free.
    model: Model
    #: The log of the restricted likelihood times the priors, without its constant.
    evidence: float


class _Space:
    """The free parameters as one vector, and after them the coefficients of any amplitudes."""

    def __init__(self, free: Mapping[str, Free], amplitudes: Mapping[Amplitude, Any]) -> None:
        self.names, self.amplitudes = list(free), list(amplitudes)
        self.linear = np.array([item.linear for item in free.values()], bool)
        low, high, centre = (
            self.pack({name: getattr(item, end) for name, item in free.items()})
            for end in ("low", "high", "start")
        )
        spreads = [np.broadcast_to(s, a.coefficients.shape) for a, s in amplitudes.items()]
        self.prior = np.concatenate([[item.spread for item in free.values()], *spreads]) ** -2.0
        rest = (0, len(self.prior) - len(free))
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

    def start(self, given: Parameters | None = None) -> Array:
        vector = self.pack(self.unpack(self.centre) | (given or {}))
        vector = np.concatenate([vector, *(one.coefficients for one in self.amplitudes)])
        return np.clip(vector, self.low, self.high)

    def unpack_amplitudes(self, vector: Array) -> dict[Amplitude, Amplitude]:
        starts = np.cumsum([len(self.names), *(len(one.knots) for one in self.amplitudes)])
        pairs = zip(self.amplitudes, np.split(vector, starts)[1:], strict=False)
        return {one: replace(one, coefficients=values) for one, values in pairs}


class _Point:
    """One place in the search: minus the log-likelihood, summed over the subsets of the data."""

    def __init__(self, search: _Search, vector: Array) -> None:
        self.search, self.vector = search, vector
        self.amplitudes = search.space.unpack_amplitudes(vector)
        self.model = self._model(vector)
        self.parts = in_threads(lambda pair: Likelihood(self.model, *pair), search.subsets)
        self.freedom = sum(part.factor.freedom for part in self.parts)
        misfit = max(sum(part.misfit for part in self.parts), 1e-100)
        self.factor = misfit / self.freedom if search.rescale else 1.0
        self.pull = search.space.prior * (vector - search.space.centre)
        self.cost = (
            sum(part.factor.log_determinant() for part in self.parts)
            + self.freedom * np.log(self.factor)
            + misfit / self.factor
            + self.pull @ (vector - search.space.centre)
        ) / 2

    def _model(self, vector: Array) -> Model:
        model = self.search.build(self.search.space.unpack(vector))
        if not self.amplitudes:
            return model
        terms = (
            replace(term, _amplitude=self.amplitudes.get(term._amplitude))
            for term in cast("tuple[Any, ...]", model.kernel.terms)
        )
        return replace(model, kernel=Sum(tuple(terms)))

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient, and the average information in place of the Hessian."""
        space, amplitudes = self.search.space, list(self.amplitudes.values())
        steps = STEP * np.eye(len(space.names), len(self.vector))
        nearby = [self._model(vector) for vector in self.vector + steps]
        slopes = in_threads(lambda part: part.slopes(nearby, amplitudes), self.parts)
        traces, forms, information = (np.sum(terms, axis=0) for terms in zip(*slopes, strict=True))
        forms, information = forms / self.factor, information / self.factor
        if self.search.rescale:
            information -= np.outer(forms, forms) / self.freedom
        return (traces - forms) / 2 + self.pull, information / 2 + np.diag(space.prior)


class _Search:
    def __init__(self, build: Build, space: _Space, subsets: Sequence[Data], rescale: bool) -> None:
        self.build, self.space, self.rescale = build, space, rescale
        trend = build(space.unpack(space.centre)).trend
        self.subsets = [(data, Design(data.design(trend))) for data in subsets]

    def at(self, vector: Array) -> _Point | None:
        try:
            return _Point(self, vector)
        except SingularError:
            return None

    def step(self, vector: Array, gradient: Array, information: Array, radius: float) -> Array:
        """Newton's step within the bounds, damped until no parameter moves beyond the radius."""
        low, high = self.space.low, self.space.high
        moving = ~(((vector <= low) & (gradient > 0)) | ((vector >= high) & (gradient < 0)))
        values, vectors = np.linalg.eigh(information[np.ix_(moving, moving)])
        step, damping = np.zeros_like(vector), 1e-3
        while True:
            step[moving] = -vectors @ (gradient[moving] @ vectors / (np.abs(values) + damping))
            if not np.abs(step).max() > radius:
                return np.clip(vector + step, low, high) - vector
            damping *= 2

    def descend(self, point: _Point, tolerance: float) -> _Point:
        radius, hook = 1.5, progress.get()
        for iteration in range(_ITERATIONS):
            gradient, information = point.derivatives
            while True:
                step = self.step(point.vector, gradient, information, radius)
                if not -gradient @ step > tolerance / 4:
                    return point
                trial = self.at(point.vector + step)
                if trial and trial.cost < point.cost:
                    break
                radius = np.abs(step).max() / 3
            gain, point = point.cost - trial.cost, trial
            expected = -gradient @ step - step @ information @ step / 2
            if gain < tolerance and expected < 2 * tolerance:
                break
            radius = min(2 * radius, 3) if gain > expected / 2 else np.abs(step).max() / 1.5
            if hook:
                hook("Estimating parameters", iteration + 1, _ITERATIONS)
        return point


def maximize_likelihood(
    build: Build,
    free: Mapping[str, Free],
    data: Data,
    *,
    rescale: bool = False,
    start: Parameters | None = None,
    tolerance: float = 0.02,
    amplitudes: Mapping[Amplitude, Any] | None = None,
) -> Estimate:
    """Estimate parameters by restricted maximum likelihood, deterministically.

    ``build`` makes a model from values of the ``free`` parameters, and its trend must not depend on
    them. With ``rescale``, a factor common to all variances is estimated too, in closed form. The
    search begins at ``start`` where that names a parameter, and ends when a step gains less than
    ``tolerance`` in the log-likelihood. Large data are represented by subsets at several scales.
    The coefficients of the ``amplitudes`` in the model are estimated too, each with the given
    standard deviation as its prior.
    """
    space = _Space(free, amplitudes or {})
    search = _Search(build, space, tuning_subsets(data), rescale)
    vector = space.start(start)
    if all(subset.values.size == design.basis.shape[1] for subset, design in search.subsets):
        return Estimate(space.unpack(vector), build(space.unpack(vector)), 0.0)
    with serial_blas():
        point = _Point(search, vector)
        if vector.size and not _is_all_trend(search.subsets):
            point = search.descend(point, tolerance)
    return Estimate(space.unpack(point.vector), point.model.scaled(point.factor), -point.cost)


def _is_all_trend(subsets: Sequence[tuple[Data, Design]]) -> bool:
    """Whether the trend leaves only rounding error, from which nothing can be learnt."""
    return all(
        np.linalg.norm(data.values - design.basis @ (data.values @ design.basis))
        <= 1e-12 * np.linalg.norm(data.values)
        for data, design in subsets
    )


def minimize_held_out_error(
    build: Build, free: Mapping[str, Free], data: Data, *, definite: bool = True
) -> Parameters:
    """The parameters with the least leave-one-out squared error. For up to three or so."""
    space, subsets = _Space(free, {}), tuning_subsets(data)

    def error(vector: Array) -> float:
        model, total = build(space.unpack(vector)), 1e-300
        for subset in subsets:
            try:
                held = (Dense if definite else Indefinite)(model, subset, check=False).held_out()
            except SingularError:
                return 1e3
            if held is None:
                raise ValueError(
                    "Parameters cannot be chosen by cross-validation when the errors of different "
                    "stations are correlated. Give the parameters, or sigmas in place of covariance."
                )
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
