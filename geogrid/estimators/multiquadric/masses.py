"""The coefficients of a multiquadric surface, read as point masses below its nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from ..._typing import Array, Channels
from ...contract.domain import Domain
from ...contract.fit import Fit, ModelFit
from ...contract.inputs import Stations
from ...contract.outputs.variables import Linear, tilts
from ...contract.removal import check_gravity
from ...evaluation.restored import Restored
from ...geodesy.surface import EARTH_RADIUS, Sites
from ...geodesy.units import MOTIONS
from ...model.data import Model
from ...model.frames import SCALAR, differenced
from ...model.functional import Functional, Sources
from ...model.gravity.harmonics import GlobalModel
from ...model.gravity.masses import EFFECTS, MassKernel
from ...model.gravity.quantities import EOTVOS, GRAVITATION, GRAVITY, MGAL
from ...model.gravity.reference import KnownField
from ...model.kernels.base import Kernel
from ...model.kernels.multiquadric import Quadric
from ...solvers.dense import require_matrices
from ...solvers.factor import Design
from ...solvers.solution import Expansion


def mass_table(
    kernel: object, sources: Sources, domain: Domain, quantity: str | None = None
) -> pd.DataFrame:
    """Convert the coefficients of a surface to a table of point masses, in kg or kg a year.

    The surface is one of vertical motion, or of the gravity ``quantity`` if that is given.
    """
    if not isinstance(kernel, Quadric | MassKernel) or not (quantity or _is_reciprocal(kernel)):
        raise ValueError(
            "Only the reciprocal kernel is a point mass. Fit with kernel='reciprocal'."
        )
    if len(sources.weights) > 1 or (quantity is None and domain.units not in MOTIONS):
        raise ValueError(
            "Masses need vertical motion in a known unit. Fit one component with units='mm/yr', "
            "say, or name the gravity quantity=."
        )
    name, kilograms = "mass", 1 / (GRAVITATION * EFFECTS[quantity or "geoid"].factor)
    if quantity is None:  # Hardy's eq. 45 reads a change of height as a change of the geoid
        motion = MOTIONS[domain.units]
        name, kilograms = "mass_rate" if motion.is_rate else "mass", kilograms * motion.metres
    masses = kilograms * kernel.variance * sources.weights[0]
    places = zip(domain.surface.dims[::-1], domain.coordinates(sources.sites), strict=True)
    return pd.DataFrame(dict(places) | {"depth": kernel.depth, name: masses})


def _is_reciprocal(kernel: Kernel) -> bool:
    return isinstance(kernel, Quadric) and kernel.shape == "reciprocal"


def effect_variables(name: str) -> list[Linear]:
    """The variables in a grid of a gravity quantity: ξ and η, or a scalar and its slopes."""
    quantity = EFFECTS[name].quantity
    parts = zip(quantity.components, quantity.long_names, strict=True)
    if name == "deflection":
        return [Linear(part, part, long_name, quantity.units) for part, long_name in parts]
    value = Linear(quantity.components[0], *SCALAR, quantity.long_names[0], quantity.units)
    return [value, *tilts(quantity.units)]


@dataclass(frozen=True, eq=False)
class GlobalEffect:
    """A global model's part of one effect, at sea level, in the channels of a multiquadric."""

    model: GlobalModel
    name: str
    terrain = None

    def mean(self, sites: Sites, channels: Channels) -> Array:
        if self.name == "deflection":
            return self._values(sites, channels)[[("xi", "eta").index(c) for c in channels]]
        return differenced(self._values, sites, channels)

    def _values(self, sites: Sites, components: Channels) -> Array:
        known = KnownField(False, self.model, None, 0.0)
        if self.name != "anomaly_gradient":
            return known.mean(sites, EFFECTS[self.name].quantity.components)
        w_zz, gravity, geoid = known.mean(sites, ("w_zz", "gravity_disturbance", "geoid"))
        spherical = 2 * (gravity * MGAL + geoid * GRAVITY / EARTH_RADIUS) / EARTH_RADIUS
        return np.array([spherical / EOTVOS - w_zz])

    def removed(self, domain: Domain, stations: Stations) -> Stations:
        known = self.mean(domain.sites(stations.coordinates), domain.components)
        if self.name == "gravity_anomaly":
            check_gravity(stations.values[0], known[0])
        return replace(stations, values=stations.values - known)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConvertedFit(Fit):
    """A different gravity quantity, computed from the point masses of the fit ``source``."""

    source: Fit
    #: The name of the effect, and the constant of the topography.
    conversion: tuple[str, float | None]


def converted(source: Fit, name: str, constant: float | None) -> ConvertedFit:
    """Convert a fit to the gravity quantity ``name``, using the same point masses.

    For ``"topography"`` it gives the heights of Hardy's eq. 7, with his K as ``constant``.
    """
    field, fitted = cast(ModelFit, source).solution.expansion(), source.parameters["quantity"]
    depth, variance = source.parameters["depth"], field.model.kernel.variance
    to_potential = variance / EFFECTS[fitted].factor
    model = source.parameters["global_model"]
    if name == "topography":
        if model:
            raise ValueError("The topography is that of all the masses. Fit with no global_model.")
        other = _Effect(field, Quadric("hyperboloid", depth) * (-to_potential / (constant or 1)))
        described = ("height", "m") if constant else ("height times Hardy's constant K", "m4 s-2")
        variables = [Linear(name, *SCALAR, *described), *tilts(described[1])]
    else:
        kernel = MassKernel(depth, EFFECTS[name].roots) * (to_potential * EFFECTS[name].factor)
        other = _Effect(field, kernel, _Errors(field, kernel, depth, fitted, name))
        variables = effect_variables(name)
    components = tuple(one.channel for one in variables if "/" not in one.channel)
    return ConvertedFit(
        domain=replace(source.domain, components=components, units=variables[0].units),
        field=Restored(other, GlobalEffect(model, name)) if model else other,
        attributes=source.attributes,
        parameters=source.parameters,
        variables=variables,
        if_certain="The topography of point masses is an analogy, with no model of its errors.",
        source=source,
        conversion=(name, constant),
    )


class _Effect(Expansion):
    """The fitted coefficients evaluated with another quantity's kernel, and without the trend."""

    def __init__(self, fitted: Expansion, kernel: Kernel, errors: _Errors | None = None) -> None:
        self.model, self._errors, self.uncertain = Model((kernel,)), errors, errors is not None
        self.data, self.sources, self.design = fitted.data, fitted.sources, Design(np.zeros((1, 0)))
        self.trend_coefficients, self.solver = np.zeros(0), fitted.solver

    def errors(self, functional: Functional) -> Array:
        assert self._errors is not None
        return self._errors.scale * self._errors.errors(functional)

    def joint_errors(self, functional: Functional) -> Array:
        assert self._errors is not None
        return self._errors.scale * self._errors.joint_errors(functional)


class _Errors(Expansion):
    """The errors of a converted quantity, taking the fitted kernel as the data's covariance.

    If the fitted quantity multiplies a degree of the potential by f and the wanted one by w, the
    covariance of the wanted quantity has the factor w²/f in that degree. The estimate is a linear
    combination λᵀy of the data, whose error variance is prior − 2 λᵀ cross + λᵀ (signal + noise) λ.
    That includes the unresolved field between the nodes and beyond the data, as well as the noise.
    """

    def __init__(
        self, field: Expansion, effect: Kernel, depth: float, fitted: str, wanted: str
    ) -> None:
        self.field, self.data, self.effect = field, field.data, effect
        ratio = EFFECTS[wanted].factor / EFFECTS[fitted].factor
        own, other = EFFECTS[fitted].roots, EFFECTS[wanted].roots

        def covariance(roots: tuple[int, ...], factor: float) -> Kernel:
            kernel = MassKernel(depth, roots, per_anomaly=fitted == "gravity_anomaly")
            return kernel * (field.model.kernel.variance * factor)

        self.model = Model((covariance(other + other, ratio**2),))
        self.cross = covariance(other + own, ratio)
        self.observed = Model((covariance(own + own, 1.0),), field.model.noise)

    @cached_property
    def _gain(self) -> Array:
        """The matrix that takes the data to the coefficients."""
        require_matrices(self.data, 5, "The uncertainty of a converted quantity")
        return self.field.gain()

    @cached_property
    def _coefficient_covariance(self) -> Array:
        return self._gain @ self.data.covariance(self.observed) @ self._gain.T

    @cached_property
    def scale(self) -> float:
        """The variance factor, estimated from the data if the fit had no uncertainty; else 1."""
        values, terms = self.data.values, self.field.design.basis.shape[1]
        if self.field.uncertain or values.size == terms:
            return 1.0
        require_matrices(self.data, 5, "The uncertainty of a converted quantity")
        return float(values @ self.field.precision(self.observed) @ values) / (values.size - terms)

    def _error_terms(self, functional: Functional) -> Sequence[tuple[Array, Array]]:
        sites, channels, _ = self.field.sources[0]
        effects = self.effect.covariance(functional, Functional(sites, channels))
        cross = self.data.cross_covariance(self.cross, functional) @ self._gain.T
        half = effects @ self._coefficient_covariance / 2 - cross
        return (effects, half), (half, effects)
