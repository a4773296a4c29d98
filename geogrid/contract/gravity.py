"""What the estimators of the gravity field share: quantities, control and the normal field."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._storable import Storable
from .._typing import Array, Channels, Coordinates
from .._wording import warn
from ..evaluation.restored import Restored
from ..model.gravity.observations import GravityObservation
from ..model.gravity.quantities import COMPONENTS, QUANTITIES, find_quantity
from ..model.gravity.reference import UNDULATION
from .domain import Domain
from .fit import Fit
from .gridder import Gridder
from .inputs import Stations, read_stations
from .outputs.variables import Linear
from .parameters import Allowed, Number
from .regressor import verde_style
from .removal import check_gravity, reference_of, warn_of_points

#: The names under which control may give h − H. The first two are height anomalies.
_HEIGHTS = "geoid", "height_anomaly", UNDULATION


@dataclass(frozen=True, eq=False)
class Readings(Storable):
    """A set of observations after its checks."""

    quantity: str
    stations: Stations
    #: The number of each station's offset, if the set has any.
    bias: Array | None = None
    is_control: bool = False
    #: Whether geoid heights are those of the geoid proper, and not height anomalies.
    is_undulation: bool = False


def reduced(one: Readings, domain: Domain) -> tuple[Readings, dict[str, float]]:
    """The readings without the reference, and their spread before and after each part of it."""
    values, channels = one.stations.values, QUANTITIES[one.quantity].components
    sites, reference = domain.sites(one.stations.coordinates), domain.reference
    parts = reference.parts(sites, channels) if reference else {}
    spreads = {"observed": float(values.var(axis=1).mean() ** 0.5)}
    for name, part in parts.items():
        values = values - part
        spreads[f"less_{name}"] = float(values.var(axis=1).mean() ** 0.5)
    if one.quantity.startswith("gravity") and "global_model" in parts:
        check_gravity(one.stations.values[0], one.stations.values[0] - values[0])
    if one.quantity == "vertical_gradient" and abs(np.median(values)) > 1500:
        warn(
            f"The vertical gradients are about {np.median(values):.0f} E from normal. Give "
            "remove_normal=True for whole gradients (near +3086 E), and False for anomalies."
        )
    return replace(one, stations=replace(one.stations, values=values)), spreads


def _as_height_anomalies(one: Readings, others: Sequence[Readings], domain: Domain) -> Readings:
    """Undulations less N − ζ, for which the nearest station gives the residual gravity."""
    reference, sites = domain.reference, domain.sites(one.stations.coordinates)
    if not (reference and reference.terrain):
        raise ValueError("geoid_undulation needs the heights of the ground. Give terrain= too.")
    (anomaly,) = reference.mean(sites, ("gravity_anomaly",))
    if gravity := [each.stations for each in others if each.quantity.startswith("gravity")]:
        stations = max(gravity, key=len)
        nearest = KDTree(domain.sites(stations.coordinates).position).query(sites.position)[1]
        anomaly += stations.values[0, nearest]
    values = one.stations.values - reference.separation(anomaly, sites.height)
    return replace(one, stations=replace(one.stations, values=values))


class GravityGridder(Gridder):
    """A subclass supplies ``_adjust``, which fits the disturbing field to checked readings."""

    _allowed: ClassVar[Allowed] = {
        "control": [pd.DataFrame, Mapping, None],
        "remove_normal": [bool],
        "max_degree": [Number(2, kind=Integral), None],
        "density": [Number(1100, 5000)],
    }
    #: The quantities that the method can give, and those that every grid holds.
    _known: ClassVar[tuple[str, ...]] = tuple(QUANTITIES)
    _gridded: ClassVar[tuple[str, ...]]
    quantity: str
    control: Any
    remove_normal: bool
    global_model: Any
    terrain: Any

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
        domain = Domain.around(self, everywhere, components, solid=True)
        return replace(domain, height=height, reference=reference_of(self, domain, places))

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
        own = next((one for one in readings if one.quantity == self.quantity), None)
        given = readings + control_readings(self.control, domain.surface.dims)
        readings, spreads = map(list, zip(*(reduced(one, domain) for one in given), strict=True))
        names = [f"control {one.quantity}" if one.is_control else one.quantity for one in given]
        self.spreads_ = pd.DataFrame(spreads, pd.Index(names, name="quantity"))
        readings = [
            _as_height_anomalies(one, readings, domain) if one.is_undulation else one
            for one in readings
        ]
        fit, reference = self._adjust(domain, readings), domain.reference
        if self.control is not None:
            table = _control_table(self.control, domain.surface.dims)
            fit.parameters["control"] = (
                table.astype(object).where(table.notna(), None).to_dict("list")
            )
        fit = replace(fit, had_errors=own is not None and own.stations.errors is not None)
        if reference is None:
            return fit
        fit.parameters.update(global_model=reference.model, terrain=reference.terrain)
        attributes = reference.attributes() | dict(fit.attributes or {})
        if heights := [one for one in readings if one.is_control and one.quantity == "geoid"]:
            is_anomaly = reference.terrain and not heights[0].is_undulation
            attributes["converts_heights"] = "height_anomaly" if is_anomaly else "geoid"
        return replace(fit, field=Restored(fit.field, reference), attributes=attributes)

    def _settings(self) -> dict[str, Any]:
        known = {name: self._fit.parameters[name] for name in ("global_model", "terrain")}
        return super()._settings() | known

    def _variables(self, domain: Domain, has_level: bool = True) -> list[Linear]:
        kinds = [QUANTITIES[name] for name in dict.fromkeys([*self._gridded, self.quantity])]
        geoid, *others = (
            Linear(part, part, long_name, kind.units)
            for kind in kinds
            for part, long_name in zip(kind.components, kind.long_names, strict=True)
        )
        reference, heights = domain.reference, [geoid]
        if reference and reference.terrain:
            anomaly = Linear("height_anomaly", "geoid", "height anomaly on the ground", "m")
            heights = [replace(geoid, channel=UNDULATION), anomaly]
        elif reference and reference.model:
            heights = [replace(geoid, long_name="height anomaly at the height of the grid")]
        if not (has_level or (reference and reference.model)):
            heights = [replace(v, long_name=f"{v.long_name}, up to a constant") for v in heights]
        return [*heights, *others]

    @verde_style
    def predict(self, X: Any, return_std: bool = False, *, quantity: str | None = None) -> Any:
        """Any quantity of the gravity field at points.

        Parameters
        ----------
        X : tuple of arrays, or array of shape (n, 2) or (n, 3)
            The coordinates. Points without a height are on the ``terrain``, if there is one, or
            else at the mean height of the data.
        return_std : bool, default False
            Whether to return standard deviations too.
        quantity : str, optional
            One of the quantities of :class:`Collocation`. By default, the one that ``fit`` takes.
            ``"geoid"`` and ``"height_anomaly"`` both give T/γ at the point. With a ``terrain``,
            ``"geoid_undulation"`` gives the geoid proper below a point on the ground.

        Returns
        -------
        values, or (values, stds)
            Each is an array, or a tuple or table for a quantity with two components.
        """
        points, name = self._points(X), self.quantity if quantity is None else quantity
        reference, name = self._fit.domain.reference, "geoid" if name == "height_anomaly" else name
        terrain = reference and reference.terrain
        if terrain:
            warn_of_points(terrain, points.coordinates)
        if name == UNDULATION:
            if not terrain:
                raise ValueError("The geoid proper lies below the ground. Fit with terrain= too.")
            return self._predict(points, (UNDULATION,), return_std)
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
    parts = [*COMPONENTS, *_HEIGHTS[1:]]
    names = [*dims, "height", *parts, *(f"sigma_{part}" for part in parts)]
    table = table[[name for name in names if name in table]].astype(float)
    if not set(dims) <= set(table) or not set(parts) & set(table):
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
    kind, *others = [name for name in _HEIGHTS if name in table] or ["geoid"]
    if others:
        raise ValueError(
            f"control has both {kind} and {others[0]}. Keep the one that was observed."
        )
    table = table.rename(columns={kind: "geoid", f"sigma_{kind}": "sigma_geoid"})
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
            readings.append(
                Readings(name, stations, None, True, (name, kind) == ("geoid", UNDULATION))
            )
    return readings
