"""The classical adjustment of a torsion-balance network."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._runtime import batches
from .._typing import Array, Channels
from ..contract.domain import Domain
from ..contract.fit import Fit
from ..contract.gravity import GravityGridder, Readings
from ..geodesy.projection import project
from ..geodesy.surface import Sites
from ..model.gravity.quantities import ARCSECOND, COMPONENTS, EOTVOS, QUANTITIES
from ..solvers.field import Field
from ..solvers.networks.astronomical_leveling import Control, NetworkSolution, Places
from ..solvers.sampling import linked_groups

#: From each component's unit and sign to those of the adjustment.
_TO_SI = {
    "geoid": np.array([1.0]),
    "deflection": np.array([ARCSECOND, ARCSECOND]),
    "curvature": np.array([-EOTVOS, EOTVOS]),
}
_SAME_PLACE = 1e-6  # of the network's radius


class TorsionNetwork(GravityGridder):
    """Deflections of the vertical and the geoid, by adjusting a network of curvature gradients.

    The stations are triangulated, without the slivers along their hull. The curvature gradients
    at the ends of each side give the change of the deflection across it, and one sparse adjustment
    gives the deflections. A second one levels the geoid from them. A side of length s has the
    weight 1/s², and the control points are held fixed.

    The method needs no covariance model and is exact for a quadratic potential. It assumes that
    gradients vary linearly along a side, ignores heights, and gives NaN outside the hull of the
    stations. It cannot use W_xz and W_yz, or give gravity; :class:`Collocation` can.

    Parameters
    ----------
    control : pandas.DataFrame or dict
        Points within the network, with the columns ``easting`` and ``northing`` (``longitude``
        and ``latitude`` for a geographic CRS), ``geoid`` (m), ``xi`` and ``eta`` (arcsec); NaN
        where not known. At least one geoid height and two deflections are needed, here or in
        :meth:`fit_observations`. ``sigma_geoid``, ``sigma_xi`` and ``sigma_eta`` are optional, and
        go into the uncertainties.
    remove_normal : bool
        Whether the data hold the normal gradients of GRS80, which are then removed, and restored
        in predicted gradients. By default they are anomalies.
    crs : optional
        On a plane, north is that of the grid, for gradients and deflections alike.
    global_model, max_degree, terrain, density : optional
        As for :class:`Collocation`. Heights count in these reductions.

    Attributes
    ----------
    sides_ : array of shape (m, 2)
        The stations at the ends of each side, as rows of the data.
    spreads_ : pandas.DataFrame
        As for :class:`Collocation`.
    misclosures_ : array of shape (m,)
        The correction to each side's change of deflection, in arcsec. A blunder stands out.
    noise_ : float
        The root mean square noise of the gradients in eötvös: from their sigmas, or else
        estimated from the misclosures.

    References
    ----------
    Tóth, Gy. and Völgyesi, L. (2002). Comparison of interpolation and collocation techniques using
    torsion balance data.

    Examples
    --------
    >>> import geogrid as gg
    >>> survey = gg.datasets.simulate_torsion_survey(real_geoid=False)
    >>> stations, checks = survey.stations, survey.checkpoints
    >>> model = gg.TorsionNetwork(control=survey.control, crs=survey.crs).fit(
    ...     (stations.easting, stations.northing), (stations.w_delta, stations.two_w_xy)
    ... )
    >>> geoid = model.predict((checks.easting, checks.northing), quantity="geoid")
    >>> bool(abs(geoid - checks.geoid).max() < 0.005)
    True
    """

    sides_: Array
    quantity = "curvature"
    _known = tuple(_TO_SI)
    _gridded = ("geoid", "deflection")

    def __init__(
        self,
        *,
        control: Any = None,
        remove_normal: bool = False,
        crs: Any = None,
        global_model: Any = None,
        max_degree: int | None = None,
        terrain: Any = None,
        density: float = 2670.0,
    ) -> None:
        self.control = control
        self.remove_normal = remove_normal
        self.crs = crs
        self.global_model = global_model
        self.max_degree = max_degree
        self.terrain = terrain
        self.density = density

    def _adjust(self, domain: Domain, readings: list[Readings]) -> Fit:
        _check_readings(readings)
        places, curvature, sigma = _gather(domain, readings, "curvature")
        deflections, heights = (_gather(domain, readings, name) for name in ("deflection", "geoid"))
        radius = _SAME_PLACE * domain.surface.extent
        _check_control(len(heights.values), _label_places(deflections.places, radius))

        # Stations at one place become their weighted mean.
        label = _label_places(places, radius)
        first = np.unique(label, return_index=True)[1]
        weight = 1 / np.maximum(sigma, 1e-3 * sigma.max() or 1.0) ** 2
        total, weighted = (
            np.column_stack([np.bincount(label, column) for column in terms.T])
            for terms in (weight, weight * curvature)
        )
        _check_area(places.flat[first])
        solution = NetworkSolution(
            places[first], weighted / total, total**-0.5, not sigma.any(), deflections, heights
        )
        self.sides_, self.misclosures_ = first[solution.sides], solution.residuals / ARCSECOND
        if readings[0].stations.kept is not None:  # rows of weight zero count too
            self.sides_ = readings[0].stations.rows[self.sides_]
        floor = 0.0 if sigma.any() else solution.noise_factor / EOTVOS
        self.noise_ = float(np.sqrt(np.mean(sigma**2)) / EOTVOS + floor)
        return Fit(
            domain=domain,
            field=_NetworkField(solution),
            parameters=self._parameters(),
            extra_noise=floor**2,
            variables=self._variables(domain),
        )


def _gather(domain: Domain, readings: list[Readings], quantity: str) -> Control:
    """Join the sets of one quantity, in SI units; a sigma that is not given is zero."""
    factors = _TO_SI[quantity]
    sites, values = [domain.sites((np.zeros(0),) * 2)], [np.zeros((2, len(factors), 0))]
    for stations in (one.stations for one in readings if one.quantity == quantity):
        sites.append(domain.sites((*stations.coordinates[:2], np.zeros(len(stations)))))
        sigma = 0 * stations.values if stations.sigma is None else stations.sigma
        values.append(np.array([stations.values, sigma]))
    value, sigma = np.concatenate(values, axis=-1)
    return Control(_places(Sites.join(sites)), value.T * factors, sigma.T * np.abs(factors))


@dataclass(frozen=True, eq=False)
class _NetworkField(Field):
    solution: NetworkSolution
    uncertain = True
    solver = "sparse"

    def mean(self, sites: Sites, channels: Channels) -> Array:
        return self._read(sites, channels)[0]

    def covariance(self, sites: Sites, channels: Channels) -> Array:
        return np.eye(len(channels))[..., None] * self._read(sites, channels)[1] ** 2

    def _read(self, sites: Sites, channels: Channels) -> Array:
        result = np.zeros((2, len(channels), len(sites)))
        for batch in batches(len(sites), 2**15):
            # The geoid proper asks for gravity, of which the network knows no residual.
            places, found = _places(sites[batch]), {"gravity_anomaly": 0 * result[:, 0, batch]}
            for quantity in {COMPONENTS[channel] for channel in channels} & set(_TO_SI):
                both = np.array(self.solution.predict(quantity, places)) / _TO_SI[quantity]
                parts = QUANTITIES[quantity].components
                found.update(zip(parts, np.moveaxis(both, -1, 0), strict=True))
            result[..., batch] = np.stack([found[channel] for channel in channels], axis=1)
        return result


def _places(sites: Sites) -> Places:
    surface, foot = sites.surface, sites.position - sites.height[:, None] * sites.axes[:, 2]
    if surface.geographic:
        mapped = project(sites, "stereographic").position
        flat = np.column_stack([mapped.real, mapped.imag])
    else:
        flat = (foot - surface.centre)[:, :2]
    return Places(flat, foot, sites.axes[:, 1] + 1j * sites.axes[:, 0])


def _label_places(places: Places, radius: float) -> Array:
    """Number the distinct places, from west to east so that the order of rows does not matter."""
    count = len(places.flat)
    if not count:
        return np.zeros(0, int)
    order = np.lexsort(places.flat.T[::-1])
    pairs = KDTree(places.flat[order]).query_pairs(radius, output_type="ndarray")
    return linked_groups(pairs.T, count)[np.argsort(order)]


def _check_readings(readings: list[Readings]) -> None:
    for one in readings:
        errors = one.stations.errors
        if one.quantity not in _TO_SI:
            problem = f"use {one.quantity} values"
        elif one.bias is not None:
            problem = "estimate a bias"
        elif errors is not None and (errors.ndim == 2 or np.any(errors[0, 1:])):
            problem = "use correlated errors"
        else:
            continue
        raise ValueError(f"TorsionNetwork cannot {problem}. Collocation can.")
    if len({one.stations.errors is None for one in readings if one.quantity == "curvature"}) > 1:
        raise ValueError("Give sigmas for all the sets of curvature gradients, or for none.")


def _check_control(heights: int, deflection_places: Array) -> None:
    missing, points = [], len(set(deflection_places))
    if not heights:
        missing.append("a geoid height at one point")
    if points < 2:
        missing.append(f"deflections (xi and eta) at {('two points', 'a second point')[points]}")
    if missing:
        raise ValueError(
            f"The control lacks {' and '.join(missing)}. Curvature gradients cannot see the "
            "geoid's level, its tilt or a uniform bowl in it, so a network needs one geoid height "
            "and deflections at two points or more."
        )


def _check_area(flat: Array) -> None:
    spread = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False) if len(flat) > 2 else [0, 0]
    if spread[1] <= 1e-4 * spread[0]:
        raise ValueError(
            "A network needs curvature gradients at three or more stations that are not in a line "
            f"(n_samples = {len(flat)} distinct ones were given). Add stations, or use Collocation."
        )
