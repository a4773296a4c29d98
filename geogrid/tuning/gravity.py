"""Estimation of a gravity covariance and of the noise: by likelihood, or from binned products."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..geodesy.surface import EARTH_RADIUS
from ..model.data import Data, Model, Noise, Observed
from ..model.gravity.empirical import Empirical
from ..model.gravity.harmonics import GlobalModel
from ..model.gravity.kernels import HeightErrors, PointMasses
from ..model.gravity.quantities import COMPONENTS, MGAL, QUANTITIES
from ..model.gravity.trend import GravityTrend
from ..model.kernels.base import Kernel
from ..model.terms import FixedTerm, Free, Parameters
from ..solvers.factor import Design, SingularError
from ..solvers.sampling import spacing
from .copies import distinct_subsets
from .search import maximize_likelihood

#: The low degrees of a global model end at its greatest over this.
_LOW_DEGREES = 6
#: The fewest geoid heights from which to estimate how far they depart from the geoid.
_CONTROL_POINTS = 8


class NoiseOf(NamedTuple):
    """Names the noise of one quantity: a factor on its sigmas if it has any, or else a std."""

    quantity: str
    has_sigmas: bool

    @property
    def group(self) -> str:
        """The noise group of such observations."""
        return f"{self.quantity} with{'' if self.has_sigmas else 'out'} sigmas"


@dataclass(frozen=True, eq=False)
class Tuning:
    """A family of models. ``given`` holds the fixed parameters, and None for those to estimate."""

    make_kernel: Callable[..., Kernel]
    fixed: tuple[FixedTerm, ...]
    data: Data
    given: Mapping[Any, float | None]
    #: The covariance of the errors of a global model that was removed, as its sigmas have it.
    errors: Kernel | None = None

    @property
    def _main(self) -> Observed:
        return max(self.data.sets, key=lambda one: one.values.size)

    def _noise_name(self, one: Observed) -> NoiseOf | None:
        """None for control points, which are held fixed."""
        names = (name for name in self.given if isinstance(name, NoiseOf))
        return next((name for name in names if name.group == one.groups[0]), None)

    def model(self, estimated: Parameters) -> Model:
        """Return the model. The kernel's variance is searched as that of the main quantity."""
        values = {name: value for name, value in self.given.items() if value is not None}
        values |= estimated
        shape = {name: values[name] for name in ("depth", "growth", "variance") if name in values}
        kernel = self.make_kernel(**shape)
        if "signal" in values:
            kernel *= values["signal"] / self._contrast(kernel)
        noise = {
            name.group: Noise(value, 0.0) if name.has_sigmas else Noise(1.0, value)
            for name, value in values.items()
            if isinstance(name, NoiseOf)
        }
        return Model((kernel + self.errors if self.errors else kernel, *self.fixed), noise)

    def _contrast(self, kernel: Kernel) -> float:
        """Return the variance of the main quantity across the survey, as the kernel has it."""
        functional = self._main.functional
        some = functional.sites[:: 1 + len(functional) // 16]
        matrix = kernel.matrix(some, functional.channels, some, functional.channels)
        total = float(np.einsum("inin->in", matrix).mean())
        return max(total - float(np.einsum("inim->inm", matrix).mean()), 1e-9 * total)

    def free(self) -> dict[Any, Free]:
        """Return where each search starts and ends. Weak priors steady them when data are few."""
        main = Data((self._main,))
        step, extent = spacing(main), self._main.functional.sites.surface.extent
        signal = self._spread(self._main) ** 2
        free: dict[Any, Free] = {
            "variance": Free(signal, 1e-8 * signal, 1e6 * signal, spread=4.0),
            "depth": Free(min(1.5 * step, 1e6), step / 20, min(4 * extent + step, 3e6), spread=2.0),
            "growth": Free(1.0, 0.01, 3.0, spread=0.5),
        }
        for one in sorted(self.data.sets, key=len):
            noise, spread = self._noise_name(one), self._spread(one)
            if noise and noise.has_sigmas:
                free[noise] = Free(1.0, 0.01, 100.0, spread=0.5)
            else:
                free[noise] = Free(0.1 * spread, 1e-4 * spread, 10 * spread, spread=2.0)
        wanted = (name for name, value in self.given.items() if value is None)
        return {"signal" if name == "variance" else name: free[name] for name in wanted}

    def _spread(self, one: Observed) -> float:
        """Return the scatter of a set; failing that, a typical size of its quantity."""
        spread = float(np.sqrt(one.values.var(axis=1).mean()))
        typical = 0.1 if one.functional.channels == ("geoid",) else 1.0
        return spread if spread > 1e-12 * np.abs(one.values).max() else typical

    def by_likelihood(self) -> Model:
        """Search from shallow sources; and from deep ones too, if the mean dwarfs the scatter."""
        free, main, subsets = self.free(), self._main, distinct_subsets(self.data)
        best = maximize_likelihood(self.model, free, subsets)
        regional = np.abs(main.values.mean(axis=1)).max() > 3 * self._spread(main)
        if regional and "depth" in free and len(self.data.sets) > 1:
            with suppress(SingularError):
                start = {"depth": free["depth"].high / 4}
                deep = maximize_likelihood(self.model, free, subsets, start=start)
                best = deep if deep.well_conditioned and deep.evidence > best.evidence + 1 else best
        return best.model

    def by_empirical_covariance(self) -> Model:
        """Fit variance and depth to the main set's covariances; what is left at zero is noise."""
        empirical = empirical_covariance(self._main, self.fixed)
        free, noise = self.free(), self._noise_name(self._main)
        start = {name: item.start for name, item in free.items()}
        bins = np.flatnonzero(empirical.near)[1:]
        names = [name for name in ("signal", "depth") if name in free]
        if len(bins) < 3:
            raise ValueError(
                "The stations are too few for an empirical covariance function. Use "
                "estimation='likelihood'."
            )
        # Near bins hold the shape of the peak, which is what prediction depends on.
        weights = np.sqrt(empirical.pairs[bins] / empirical.pairs[0]) / np.arange(1, len(bins) + 1)
        weights /= empirical.covariance[0] or 1.0

        def parameters(logs: np.ndarray) -> Parameters:
            return start | dict(zip(names, np.exp(logs).tolist(), strict=True))

        def misfit(logs: np.ndarray) -> np.ndarray:
            expected = empirical.expected(self.model(parameters(logs)).kernel)
            pull = 0.02 * (logs - first) / [free[name].spread for name in names]
            return np.append(weights * (expected - empirical.covariance)[bins], pull)

        first, low, high = np.log([free[name][:3] for name in names]).reshape(-1, 3).T
        best = parameters(least_squares(misfit, first, bounds=(low, high)).x if names else first)
        if noise and noise in free and not noise.has_sigmas:
            left = empirical.covariance[0] - empirical.expected(self.model(best).kernel)[0]
            best[noise] = float(np.sqrt(max(left, start[noise] ** 2)))
        return self.model(best)


def error_kernel(model: GlobalModel) -> Kernel:
    """One layer of masses, with the errors in geoid and in gravity of a model's low degrees.

    The errors of its high degrees are like the field that it omits, and are estimated with that.
    """
    degree = max(model.degree // _LOW_DEGREES, 3)
    potential, gravity = model.errors(degree)
    if not gravity:  # With no sigmas, assume a decimetre.
        potential, gravity = 1.0, degree / EARTH_RADIUS / MGAL / np.sqrt(3)
    depth = min(potential / (2**0.5 * gravity * MGAL), EARTH_RADIUS / 4)
    return PointMasses(depth=depth, variance=gravity**2, layers=1)


def control_error(misfits: Observed) -> dict[str, float] | None:
    """The std and the length of what the errors of some geoid heights leave of their misfits."""
    if len(misfits) < _CONTROL_POINTS:
        return None
    data, level = Data((misfits,)), GravityTrend((("geoid", 0),))
    gap, extent = spacing(data), data.surface.extent
    free = {
        "std": Free(0.02, 1e-4, 10, spread=1.5),
        "length": Free(gap, gap / 10, gap + 4 * extent, spread=1.5),
    }

    def model(values: Parameters) -> Model:
        return Model((HeightErrors(values["length"], variance=values["std"] ** 2), level))

    return maximize_likelihood(model, free, [data]).parameters


def empirical_covariance(one: Observed, fixed: tuple[FixedTerm, ...]) -> Empirical:
    """Return the empirical covariance of a set, after least-squares removal of trend and biases."""
    alone = Data((one,))
    basis = Design(alone.design(*fixed)).basis
    residual = (alone.values - basis @ (alone.values @ basis)).reshape(one.values.shape)
    quantity = QUANTITIES[COMPONENTS[one.functional.channels[0]]]
    return Empirical.of(quantity, one.functional.sites, residual, spacing(alone))
