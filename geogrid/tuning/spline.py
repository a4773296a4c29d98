"""Estimation for the splines, whose parameters are a length, a damping and a noise floor."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._wording import warn
from ..model.data import Data, Model, Noise
from ..model.kernels.base import Kernel
from ..model.terms import Free, Parameters
from ..model.trend import Trend
from ..solvers.dense import Dense, Indefinite
from ..solvers.factor import SingularError
from ..solvers.sampling import spacing
from ..solvers.solution import Solution
from ..solvers.solve import Solver, with_own_variance
from .copies import Copies, distinct_subsets, merged
from .search import Estimate, maximize_likelihood, minimize_held_out_error

#: A kernel longer than this many station spacings may be too flat to follow the data.
_FLAT_SPACINGS = 10
#: A given length is too flat if its leave-one-out error is this many times the estimated one's.
_EXCESS_ERROR = 3.0
#: A leave-one-out error below this fraction of the data's spread brings no warning.
_HARMLESS_ERROR = 0.01
#: The significance level of the F test for terms of the trend.
_SIGNIFICANCE = 0.01


@dataclass(frozen=True, eq=False)
class Spline:
    """The system (G + damping · diag(σ² + sigma_floor²)) α = y, with σ = 1 if none is given."""

    kernel: Callable[[Parameters], Kernel]
    trend: Trend
    data: Data
    #: The parts of the data that parameters are estimated on.
    subsets: list[Data]

    @classmethod
    def of(
        cls, kernel: Callable[[Parameters], Kernel], trend: Trend, data: Data, *, exact: bool
    ) -> Spline:
        """With ``exact``, the spline is to pass through the data, so repeats are averaged."""
        if exact:
            data = merged(data, dict.fromkeys(data.sets[0].groups, Noise(0.0, 0.0)))
        return cls(kernel, trend, data, distinct_subsets(data))

    def model(self, values: Parameters) -> Model:
        scale = np.sqrt(values["damping"])
        noise = {self.data.sets[0].groups[0]: Noise(scale, scale * values["sigma_floor"])}
        return Model((self.kernel(values), self.trend), noise)

    def solve(self, values: Parameters, solver: Solver, *, definite: bool) -> Solution:
        """The solution. A ``definite`` kernel is a covariance, whose variance is estimated too."""
        model, data = self.model(values), self.data
        if not definite:
            return solver(model, data)
        # Repeated rows would make the misfit too small, so it serves only if there are none.
        if Copies(data).distinct is data and (solution := with_own_variance(solver, model, data)):
            return solution
        return solver(self.weigh(values).model, data)

    def weigh(self, values: Parameters) -> Estimate:
        """The restricted likelihood of these parameters, and their model with its variance."""
        return maximize_likelihood(lambda _: self.model(values), {}, self.subsets, rescale=True)

    def needs_trend(self, values: Parameters, smaller: Trend) -> bool:
        """Whether the data reject a ``smaller`` trend in favour of this one, by an F test."""
        widest = self.subsets[-1]
        full, part = (
            Dense(spline.model(values), widest, check=False)
            for spline in (self, replace(self, trend=smaller))
        )
        freedom, extra = full.factor.freedom, part.factor.freedom - full.factor.freedom
        if not (freedom and extra):
            return True
        gain = (part.coefficients - full.coefficients) @ widest.values / extra
        return bool(gain > special.fdtri(extra, freedom, 1 - _SIGNIFICANCE) * full.variance_factor)

    def estimate(
        self,
        given: Mapping[str, float | None],
        free: Mapping[str, Free],
        *,
        step: float = 1.0,
        cross_validate: bool = False,
        definite: bool = True,
    ) -> Parameters:
        """Fill in those of the ``given`` parameters that are None.

        ``free`` has the ranges of the kernel's own. ``step`` is about how much the kernel changes
        between neighbouring stations. The floor is estimated only along with the damping.
        """
        variances = self.data.formal_variances
        typical = float(np.median(variances[variances > 0])) if variances.any() else 1.0
        known = {name: float(value) for name, value in given.items() if value is not None}
        if "sigma_floor" not in known and not variances.any():
            known["sigma_floor"] = 1.0 if known.get("damping") != 0 else 0.0
        if "damping" in known or not np.ptp(variances):
            known.setdefault("sigma_floor", 0.0)
        # The search starts where the noise is a fraction of the signal between neighbours.
        damping, sigma = step / typical, np.sqrt(typical)
        ranges = {
            **free,
            "damping": Free(0.3 * damping, 1e-10 * damping, 1e6 * damping),
            "sigma_floor": Free(0.5 * sigma, 0.01 * sigma, 30 * sigma, spread=3.0),
        }
        wanted = {name: item for name, item in ranges.items() if name not in known}
        values = self._search(known, wanted, cross_validate, definite)
        if "damping" in wanted and known.get("length"):
            # A flat kernel follows the data only with a tiny damping. It has another optimum where
            # the surface is a plane and all else is noise, at which the search may have stopped.
            lower = self._better_damping(values, wanted["damping"].start, cross_validate)
            if lower is not None:
                wanted["damping"] = wanted["damping"]._replace(start=lower, low=lower / 100)
                values = self._search(known, wanted, cross_validate, definite)
        return values

    def _search(
        self, known: Parameters, wanted: dict[str, Free], cross_validate: bool, definite: bool
    ) -> Parameters:
        def build(values: Parameters) -> Model:
            return self.model(known | values)

        if not wanted:
            return known
        try:
            if cross_validate:
                found = minimize_held_out_error(build, wanted, self.subsets, definite=definite)
            else:
                found = maximize_likelihood(build, wanted, self.subsets, rescale=True).parameters
        except SingularError:  # a smooth kernel with no noise: start from a rougher one
            length = wanted.get("length")
            if length is None or length.start <= length.low:
                raise
            rougher = wanted | {"length": length._replace(start=length.start / 10)}
            return self._search(known, rougher, cross_validate, definite)
        return known | found

    def _better_damping(
        self, values: Parameters, start: float, cross_validate: bool
    ) -> float | None:
        """The best of some dampings far below ``start``, if it clearly beats that of ``values``."""

        def cost(damping: float) -> float:
            """Minus the log-likelihood; or the leave-one-out error, with 10% counting as 1."""
            trial = values | {"damping": damping}
            if cross_validate:
                return 10 * np.log(self._held_out_error(trial) + 1e-300)
            estimate = self.weigh(trial)
            return -estimate.evidence if estimate.well_conditioned else np.inf

        best = None
        with suppress(SingularError):  # any smaller damping would be singular too
            least = cost(values["damping"]) - 1
            for damping in start * 0.01 ** np.arange(1, 8):
                if damping < values["damping"] / 10 and (own := cost(damping)) < least:
                    best, least = damping, own
        return best

    def warn_if_too_flat(
        self, values: Parameters, name: str, estimate_length: Callable[[], Parameters]
    ) -> None:
        """Warn if the length that the user gave as ``name`` is so long that signal is lost."""
        if values["length"] < _FLAT_SPACINGS * spacing(self.data):
            return
        with suppress(SingularError):  # the solver will report it
            error = self._held_out_error(values)
            if not error > _HARMLESS_ERROR * self.data.sets[0].values.std(axis=1).max():
                return
            better = estimate_length()
            if error > _EXCESS_ERROR * (least := self._held_out_error(better)):
                warn(
                    f"With {name}={values['length']:,.0f} m the kernel is too flat to follow these "
                    f"data, or to estimate a damping for them. Stations left out are missed by "
                    f"{error:.2g}, and with {better['length']:,.0f} m by {least:.2g}. Give a "
                    f"smaller {name}, or leave it to be estimated."
                )

    def _held_out_error(self, values: Parameters) -> float:
        """The RMS leave-one-out error."""
        squares = []
        for subset in self.subsets:
            held = Indefinite(self.model(values), subset, check=False).held_out()
            assert held is not None
            squares.append(np.mean(held.residual**2))
        return float(np.sqrt(np.mean(squares)))
