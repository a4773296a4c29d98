"""What the estimators of the gravity field share: quantities, control and the normal field."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._storable import Storable
from .._typing import Array, Channels, Coordinates
from .._wording import warn
from ..evaluation.reading import Composite, Where, covariance_of, mean_of
from ..geodesy.normal_gravity import normal_field
from ..geodesy.surface import Sites
from ..model.gravity.observations import GravityObservation
from ..model.gravity.quantities import COMPONENTS, QUANTITIES, find_quantity
from ..solvers.field import Field
from .domain import Domain
from .fit import Fit
from .gridder import Gridder
from .inputs import Stations, read_stations
from .outputs.variables import Linear
from .parameters import Allowed
from .regressor import verde_style


@dataclass(frozen=True, eq=False)
class Readings(Storable):
    """A set of observations after its checks."""

    quantity: str
    stations: Stations
    #: The number of each station's offset, if the set has any.
    bias: Array | None = None
    is_control: bool = False


@dataclass(frozen=True, eq=False)
class Restored(Composite):
    """A disturbing field, with the normal gradients added back."""

    anomalous: Field

    def __post_init__(self) -> None:
        vars(self).update(uncertain=self.anomalous.uncertain, solver=self.anomalous.solver)

    def mean(self, where: Where, channels: Channels) -> Array:
        normal = partial(normal_field, channels=channels)
        added = normal(where) if isinstance(where, Sites) else where.each(normal)
        return mean_of(self.anomalous, where, channels) + added

    def covariance(self, where: Where, channels: Channels) -> Array:
        return covariance_of(self.anomalous, where, channels)

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        return self.anomalous.joint_covariance(sites, channels)

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        return self.anomalous.undetermined(sites, channels, weights)


def reduced(one: Readings, domain: Domain, remove_normal: bool) -> Readings:
    """The readings, without the normal field if they hold it."""
    values, channels = one.stations.values, QUANTITIES[one.quantity].components
    if remove_normal:
        values = values - normal_field(domain.sites(one.stations.coordinates), channels)
    if one.quantity == "vertical_gradient" and abs(np.median(values)) > 1500:
        warn(
            f"The vertical gradients are about {np.median(values):.0f} E from normal. Give "
            "remove_normal=True for whole gradients (near +3086 E), and False for anomalies."
        )
    return replace(one, stations=replace(one.stations, values=values))


class GravityGridder(Gridder):
    """A subclass supplies ``_adjust``, which fits the disturbing field to checked readings."""

    _allowed: ClassVar[Allowed] = {
        "control": [pd.DataFrame, Mapping, None],
        "remove_normal": [bool],
    }
    #: The quantities that the method can give, and those that every grid holds.
    _known: ClassVar[tuple[str, ...]] = tuple(QUANTITIES)
    _gridded: ClassVar[tuple[str, ...]]
    quantity: str
    control: Any
    remove_normal: bool

    def _adjust(self, domain: Domain, readings: list[Readings]) -> Fit:
        raise NotImplementedError

    def _domain(self, stations: Stations) -> Domain:
        _components(self.quantity, len(stations.values))
        return self._around([stations.coordinates])

    def _around(self, places: list[Coordinates]) -> Domain:
        """Points that have no height get the mean of those that have one."""
        heights = [place[2] for place in places if len(place) > 2]
        if not heights and self.control is not None and "height" in self.control:
            heights = [np.array(self.control["height"], dtype=float, ndmin=1)]
        known = pd.Series(np.concatenate([*heights, []])).dropna()
        height = float(known.mean()) if len(known) else 0.0
        solid = [(*place, np.full(len(place[0]), height))[:3] for place in places]
        everywhere = tuple(map(np.concatenate, zip(*solid, strict=True)))
        components = find_quantity(self.quantity).components
        return replace(Domain.around(self, everywhere, components, solid=True), height=height)

    def _estimate(self, domain: Domain, stations: Stations) -> Fit:
        return self._fit_readings(domain, [Readings(self.quantity, stations)])

    def fit_observations(self, observations: Iterable[GravityObservation]) -> Self:
        """Fit several :class:`GravityObservation` sets at once, and the ``control`` if any.

        Parameters
        ----------
        observations : list of GravityObservation
            Sets of any quantities that the method can use, each with its values.

        Returns
        -------
        self
            The fitted estimator.
        """
        if isinstance(observations, GravityObservation):
            observations = [observations]
        readings = [_read(observation) for observation in observations]
        if not readings:
            raise ValueError("There are no observations. Give a list of GravityObservation.")
        self._fit_inputs(readings, len(readings[0].stations.coordinates))
        return self

    def _fit_inputs(self, inputs: Stations | list[Readings], dimensions: int) -> None:
        if isinstance(inputs, Stations):
            return super()._fit_inputs(inputs, dimensions)
        self._reset()
        places = [one.stations.coordinates for one in inputs]
        domain = self._around(places)
        domain.surface.check_scale(domain.surface.coordinates(domain.positions))
        self._hold(self._fit_readings(domain, inputs), dimensions)._inputs = inputs

    def _fit_readings(self, domain: Domain, readings: list[Readings]) -> Fit:
        if self.remove_normal and self.crs is None:
            raise ValueError(
                "The normal gradients depend on the latitude, so remove_normal needs a crs."
            )
        own = next((one for one in readings if one.quantity == self.quantity), None)
        readings = readings + control_readings(self.control, domain.surface.dims)
        fit = self._adjust(domain, [reduced(one, domain, self.remove_normal) for one in readings])
        if self.control is not None:
            table = _control_table(self.control, domain.surface.dims)
            fit.parameters["control"] = (
                table.astype(object).where(table.notna(), None).to_dict("list")
            )
        return replace(
            fit,
            field=Restored(fit.field) if self.remove_normal else fit.field,
            had_errors=own is not None and own.stations.errors is not None,
        )

    def _variables(self) -> list[Linear]:
        kinds = [QUANTITIES[name] for name in dict.fromkeys([*self._gridded, self.quantity])]
        return [
            Linear(part, part, long_name, kind.units)
            for kind in kinds
            for part, long_name in zip(kind.components, kind.long_names, strict=True)
        ]

    @verde_style
    def predict(self, X: Any, return_std: bool = False, *, quantity: str | None = None) -> Any:
        """Any quantity of the gravity field at points.

        Parameters
        ----------
        X : tuple of arrays, or array of shape (n, 2) or (n, 3)
            The coordinates. Points without a height are at the mean height of the data.
        return_std : bool, default False
            Whether to return standard deviations too.
        quantity : str, optional
            One of the quantities of :class:`Collocation`. By default, the one that ``fit`` takes.

        Returns
        -------
        values, or (values, stds)
            Each is an array, or a tuple or table for a quantity with two components.
        """
        points, name = self._points(X), self.quantity if quantity is None else quantity
        channels = find_quantity(name).components
        if name not in self._known:
            raise ValueError(
                f"{type(self).__name__} gives only {', '.join(self._known)}. For {name}, use "
                "Collocation."
            )
        return self._predict(points, channels, return_std)

    def evaluate(self, functional: GravityObservation, return_std: bool = False) -> Any:
        """Predict what an observation would read, without its noise and its bias.

        Parameters
        ----------
        functional : GravityObservation
            The quantity and the points. It needs no values.
        return_std : bool, default False
            Whether to return standard deviations too.

        Returns
        -------
        values, or (values, stds)
            As from :meth:`predict`.
        """
        if not isinstance(functional, GravityObservation):
            raise ValueError("evaluate takes a GravityObservation(quantity, coordinates).")
        return self.predict(functional.coordinates, return_std, quantity=functional.quantity)


def _components(quantity: str, count: int) -> Channels:
    components = find_quantity(quantity).components
    if count != len(components):
        raise ValueError(
            f"The data have {count} components, but {quantity!r} has "
            f"{len(components)}: {', '.join(components)}. Check the quantity and the data."
        )
    return components


def _read(observation: GravityObservation) -> Readings:
    if not isinstance(observation, GravityObservation) or observation.values is None:
        raise ValueError(
            "Each observation must be a GravityObservation(quantity, coordinates, values)."
        )
    stations = read_stations(observation.coordinates, observation.values, sigma=observation.sigma)
    _components(observation.quantity, len(stations.values))
    readings, bias = Readings(observation.quantity, stations), observation.bias
    if np.ndim(bias) == 0:
        return replace(readings, bias=np.zeros(len(stations), int)) if bias else readings
    labels = pd.factorize(np.ravel(bias), sort=True)[0]
    if len(labels) != len(stations) or labels.min() < 0:
        raise ValueError(f"bias must be True, or a label for each of the {len(stations)} points.")
    return replace(readings, bias=labels)


def _control_table(control: Any, dims: tuple[str, str]) -> pd.DataFrame:
    """Return the columns of a control table that mean something, as floats."""
    table = pd.DataFrame({name: np.atleast_1d(control[name]) for name in control})
    names = [*dims, "height", *COMPONENTS, *(f"sigma_{part}" for part in COMPONENTS)]
    table = table[[name for name in names if name in table]].astype(float)
    if not set(dims) <= set(table) or not set(COMPONENTS) & set(table):
        raise ValueError(
            f"control needs the columns {dims[1]} and {dims[0]}, and values such as geoid, xi and "
            f"eta. It has {', '.join(map(str, control)) or 'none'}."
        )
    return table


def control_readings(control: Any, dims: tuple[str, str]) -> list[Readings]:
    """Return a set for each quantity in a table of control points, where NaN is not known."""
    if control is None:
        return []
    table, readings = _control_table(control, dims), []
    place = [name for name in (dims[1], dims[0], "height") if name in table]
    for name, quantity in QUANTITIES.items():
        parts = list(quantity.components)
        rows = table[table.reindex(columns=parts).notna().any(axis=1)]
        lacking = rows.reindex(columns=place + parts).isna()
        if lacking.any(axis=None):
            row = lacking.any(axis=1).idxmax()
            raise ValueError(
                f"Row {row} of control (counted from 0) gives a {name} but no "
                f"{lacking.loc[row].idxmax()}. Fill that in, or leave the {name} out."
            )
        if len(rows):
            sigma = rows.reindex(columns=[f"sigma_{part}" for part in parts]).fillna(0.0)
            stations = read_stations(rows[place], rows[parts], sigma=sigma)
            readings.append(Readings(name, stations, is_control=True))
    return readings
