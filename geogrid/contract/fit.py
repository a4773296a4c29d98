"""What an estimator holds once it is fitted: all that predicting, gridding and validating need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array, Channels, Coordinates, Indices
from ..evaluation.restored import Restored
from ..evaluation.stack import Stack
from ..evaluation.windows import Windowed
from ..geodesy.units import motion_unit
from ..model.data import Data, Noise, Observed
from ..model.frames import HORIZONTAL, SCALAR
from ..model.functional import Functional
from ..model.observations import NOISE_GROUPS
from ..model.trend import named_trend
from ..solvers.factor import Design
from ..solvers.field import Field
from ..solvers.solution import HeldOut, Solution
from ..solvers.solve import Solver
from ..tuning.copies import merged
from .domain import Domain
from .inputs import Stations
from .outputs.variables import Linear, Outputs, Strain, Variables, gradient_variables, tilts

#: An affine trend that cuts the scatter by this factor is taken. Ordinary deformation gives 2 to 5.
_DWARFS = 10
#: Verde's names for the components of a vector.
_NAMES = {"east": "east_component", "north": "north_component", "up": "vertical_component"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A field over a domain. The subclasses below know more, such as the noise of the data."""

    domain: Domain
    field: Field
    #: The constructor's arguments that would make this model again with nothing to estimate.
    parameters: dict[str, Any]
    #: Further attributes of every grid.
    attributes: Mapping[str, Any] | None = None
    #: Whether the data came with formal errors.
    had_errors: bool = False
    #: The noise variance that the fit adds to every formal one.
    extra_noise: float = 0.0
    #: What a grid holds, if not the components with their strain or tilt.
    variables: Sequence[Linear] | None = None
    #: What to do about a value that the data leave open, and about a missing uncertainty.
    if_undetermined: str = (
        "The stations are too few, or in a line, for this trend. Add some, or lower it."
    )
    if_certain: str = "Its documentation says which settings have one. Kriging always has."

    def noise_variance(self, formal: Array) -> Array:
        """The noise variance (k, n) of new observations, from their formal one (0 if unknown)."""
        return formal + self.extra_noise

    def held_out(self, folds: Sequence[Indices] | None) -> HeldOut | None:
        """Cross-validation of the fitted stations, as (k, n) arrays, if it has a closed form."""
        return None

    def refitted(self, stations: Stations) -> Fit | None:
        """The same model on other stations; None if that takes a new fit with ``parameters``."""
        return None

    def wants_std(self, asked: bool | None) -> bool:
        if asked and not self.field.uncertain:
            raise ValueError(f"This model has no uncertainty, as it was fitted. {self.if_certain}")
        return self.field.uncertain if asked is None else asked

    def values(
        self, coordinates: Coordinates, channels: Channels, uncertain: bool
    ) -> tuple[Array, list[str]]:
        """The channels and perhaps their stds, (1 or 2, c, n), and those that are undetermined."""
        outputs = Outputs([Linear(channel, channel, "", "") for channel in channels], uncertain)
        values, lost = outputs.at(self.field, self.domain.sites(coordinates))
        suffixes = ("", "_std")[: 1 + uncertain]
        return np.array([[values[c + suffix] for c in channels] for suffix in suffixes]), lost

    def forecast(self, stations: Stations) -> tuple[Array, Array]:
        """Expected values (k, n) of new observations, and their variances; NaN where unknown."""
        uncertain, sigma = self.field.uncertain, stations.sigma
        (mean, *std), _ = self.values(stations.coordinates, self.domain.components, uncertain)
        if not uncertain:
            return mean, np.full_like(mean, np.nan)
        formal = np.zeros_like(mean) if sigma is None else sigma**2
        return mean, std[0] ** 2 + self.noise_variance(formal)

    def strain(self, finite: bool) -> Strain:
        components, units = self.domain.components, self.domain.units
        if "east" not in components:
            raise ValueError("Strain needs a vector field. Fit the model to (east, north) data.")
        if not self.field.differentiable:
            raise ValueError("This field is too rough to have a strain. Use a smoothness above 1.")
        motion = motion_unit(units)
        if finite and motion.is_rate:
            raise ValueError(
                f"Finite strain needs displacements, and these data are in {units}. If they are "
                "displacements, give units='mm' or 'm'."
            )
        return Strain(components if self.domain.surface.solid else HORIZONTAL, motion, finite)

    def windowed(self, width: float) -> Field:
        """The field with its gradients averaged over a Gaussian window of this full width."""
        return Windowed(self.field, self.domain.surface, self.domain.sites_at, width)

    def gradients(self, wanted: bool) -> list[Linear]:
        return gradient_variables(self.strain(False).motion) if wanted else []

    def grid_variables(self, finite: bool) -> list[Variables]:
        components, units = self.domain.components, self.domain.units
        is_vector = "east" in components
        strain = (
            [self.strain(finite)] if finite or (is_vector and self.field.differentiable) else []
        )
        if self.variables is not None:
            return list(self.variables)
        if is_vector:
            kind = "velocity" if motion_unit(units).is_rate else "displacement"
            return [*(Linear(_NAMES[c], c, f"{c} {kind}", units) for c in components), *strain]
        value = Linear("scalars", *SCALAR, "gridded value", units)
        return [value, *tilts(units)] if self.field.differentiable else [value]


def point_data(domain: Domain, stations: Stations, *, unknown: float = 0.0) -> Data:
    """Stations as the solvers take them. Those with no errors get the variance ``unknown``."""
    channels, errors = domain.components, stations.errors
    if errors is None:
        errors = np.eye(len(channels))[..., None] * np.full(len(stations), unknown)
    groups = tuple(NOISE_GROUPS[channel] for channel in channels)
    functional = Functional(domain.sites(stations.coordinates), channels)
    return Data((Observed(functional, stations.values, errors, groups, rows=stations.rows),))


def supported_trend(data: Data, components: Channels, names: Sequence[str]) -> str:
    """The first of the named trends that the data determine well, or else the last."""
    for name in names[:-1]:
        if not Design(data.design(named_trend(name, components)), tolerance=1e-3).unseen.size:
            return name
    return names[-1]


def trend_for_turn(data: Data, domain: Domain, name: str) -> str:
    """``"affine"`` if an affine motion dwarfs the rest of these displacements, or else ``name``.

    That is so when the second epoch's frame is turned or scaled. A rigid trend holds only an
    infinitesimal turn, and a kernel that is left with the rest no longer fits the deformation.
    """
    if domain.components == SCALAR or motion_unit(domain.units).is_rate:
        return name
    usual, affine = (
        Design(data.design(named_trend(each, domain.components)), tolerance=1e-3)
        for each in (name, "affine")
    )
    if affine.unseen.size or data.values.size <= affine.basis.shape[1]:
        return name
    before, after = (
        np.linalg.norm(data.values - each.basis @ (data.values @ each.basis))
        for each in (usual, affine)
    )
    return "affine" if before > _DWARFS * after else name


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelFit(Fit):
    """The solution of a model of terms, and the means to solve that model for other stations."""

    solver: Solver
    #: The formal variance that data without errors were given.
    unknown_variance: float = 0.0

    @property
    def solution(self) -> Solution:
        field = self.field.residual if isinstance(self.field, Restored) else self.field
        assert isinstance(field, Solution)
        return field

    def groups(self) -> tuple[str, ...]:
        """The noise group of each component."""
        return tuple(NOISE_GROUPS[component] for component in self.domain.components)

    def noise_variance(self, formal: Array) -> Array:
        self.wants_std(True)
        if self.unknown_variance and not self.had_errors:
            formal = np.full_like(formal, self.unknown_variance)
        noise = self.solution.model.noise
        scale, floor = np.array([noise.get(group, Noise()) for group in self.groups()]).T
        return scale[:, None] ** 2 * formal + floor[:, None] ** 2

    def held_out(self, folds: Sequence[Indices] | None) -> HeldOut | None:
        """That of the first set of observations. Any others, such as control points, stay in."""
        solution = self.solution
        own, model = solution.data.sets[0], solution.model
        if len(own) != len(self.domain.positions):
            return None  # stations were merged
        if (held := solution.held_out(folds)) is None:
            return None
        # A blunder or a copy is judged against the noise that it would have had alone.
        weighted, alone = (Data((one,)) for one in (own, replace(own, inflation=None, copies=None)))
        excess = weighted.noise_variances(model) - alone.noise_variances(model)
        residual, variance = (rows[: own.values.size] for rows in held)
        return HeldOut(*(rows.reshape(own.values.shape) for rows in (residual, variance - excess)))

    def refitted(self, stations: Stations) -> ModelFit:
        model, domain = self.solution.model, self.domain
        if isinstance(self.field, Restored):
            known = self.field.known.mean(domain.sites(stations.coordinates), domain.components)
            stations = replace(stations, values=stations.values - known)
        data = point_data(domain, stations, unknown=self.unknown_variance)
        return self.holding(self.solver(model, merged(data, model.noise, quiet=True)), data)

    def holding(self, solution: Solution, data: Data) -> ModelFit:
        """This fit with another solution, of data whose first set is its stations."""
        is_restored = isinstance(self.field, Restored)
        field = replace(self.field, residual=solution) if is_restored else solution  # type: ignore[type-var]
        domain = replace(self.domain, positions=data.sets[0].functional.position)
        return replace(self, domain=domain, field=field)


@dataclass(frozen=True, eq=False, kw_only=True)
class StackedFit(Fit):
    """A horizontal fit, and a scalar one of the vertical component."""

    horizontal: Fit
    vertical: Fit

    @classmethod
    def of(cls, domain: Domain, horizontal: Fit, vertical: Fit) -> StackedFit:
        return cls(
            domain=domain,
            field=Stack(horizontal.field, vertical.field),
            parameters=horizontal.parameters,
            had_errors=horizontal.had_errors,
            horizontal=horizontal,
            vertical=vertical,
        )

    def noise_variance(self, formal: Array) -> Array:
        parts = self.horizontal.noise_variance(formal[:2]), self.vertical.noise_variance(formal[2:])
        return np.vstack(parts)

    def held_out(self, folds: Sequence[Indices] | None) -> HeldOut | None:
        is_complete = len(self.vertical.domain.positions) == len(self.domain.positions)
        flat = self.horizontal.held_out(folds) if is_complete else None
        up = flat and self.vertical.held_out(folds)
        return flat and up and HeldOut(*map(np.vstack, zip(flat, up, strict=True)))

    def refitted(self, stations: Stations) -> StackedFit | None:
        flat = self.horizontal.refitted(stations.select(slice(2)))
        up = self.vertical.refitted(stations.verticals())
        return self.of(self.domain, flat, up) if flat and up else None
