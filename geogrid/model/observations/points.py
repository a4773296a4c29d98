"""Observations of the motion of single points: whole vectors, or along a line of sight."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array, Channels, Coordinates, Indices
from ..biases import Offsets
from ..data import Observed
from ..errors import component_table, formal_errors, require_finite
from ..frames import AXES, HORIZONTAL, SCALAR
from ..functional import Functional
from ..solutions import OwnFrame
from ..terms import Term
from .base import NOISE_GROUPS, Locate, Observation, flat_coordinates, unit_vectors


@dataclass(frozen=True, eq=False)
class Displacement(Observation):
    """Displacements or velocities of points.

    Parameters
    ----------
    coordinates : tuple of arrays
    values : tuple of arrays, optional
        East, north and perhaps up; or one array for a scalar field. A component that is missing is
        None, or NaN at the stations that lack it.
    sigma, correlation, covariance : optional
        As in :meth:`Kriging.fit`. Entries for missing components are not read.
    name : str, optional
        A set with a name gets a noise scale and floor of its own, under ``"<name> horizontal"`` and
        ``"<name> vertical"``. Sets without one share theirs.
    frame : {None, "free"}
        With ``"free"`` the set is in a reference frame of its own. Its rigid motion and vertical
        offset against the other sets are estimated with the field. See :meth:`Kriging.frames`.

    Examples
    --------
    >>> import geogrid as gg
    >>> places = [0, 1e4, 0, 1e4], [0, 0, 1e4, 1e4]
    >>> stations = Displacement(places, ([0, 1, 0, 1], [0, 0, 0, 0]), sigma=0.1)
    >>> round(gg.Kriging().fit_observations([stations]).strain((5e3, 5e3)).exx.item())
    100
    """

    coordinates: Any
    values: Any = None
    _: KW_ONLY
    sigma: Any = None
    correlation: Any = None
    covariance: Any = None
    name: str | None = None
    frame: str | None = None

    def _terms(self, owner: int, observed: Observed) -> list[Term]:
        if self.frame not in (None, "free"):
            raise ValueError(f"frame={self.frame!r} is not 'free' or None.")
        return [OwnFrame(owner)] if self.frame else []

    def _points(self) -> list[Coordinates]:
        return [flat_coordinates(self.coordinates)]

    def _table(self, values: Any, what: str, components: int | None = None) -> Array:
        count = len(self._points()[0][0])
        if isinstance(values, tuple):
            values = tuple(np.full(count, np.nan) if v is None else v for v in values)
        return component_table(values, count, what, components)

    def _needs(self) -> Channels:
        count = len(self._table(self._given_values(), "values"))
        if count > 3:
            raise ValueError(f"A Displacement has up to three components, not {count}.")
        return SCALAR if count == 1 else AXES[:count]

    def _functional(self, locate: Locate, components: Channels) -> Functional:
        return Functional(locate(self._points()[0]), components)

    def _parts(self) -> list[Indices]:
        """For each set of ``_observed``, the component and the row of its numbers, (2, r, n).

        Stations that have the same components make one set. A full covariance cannot be divided
        among sets, so if values are missing then each number counts as a station of one set.
        """
        present = ~np.isnan(self._table(self.values, "values"))
        if self.covariance is not None and not present.all():
            return [np.array(np.nonzero(present))[:, None]]
        patterns = np.unique(present[:, present.any(axis=0)], axis=1).T
        pairs = ((np.flatnonzero(p), np.flatnonzero((p == present.T).all(1))) for p in patterns)
        return [np.array(np.meshgrid(*pair, indexing="ij")) for pair in pairs]

    def _observed(self, locate: Locate, components: Channels) -> list[Observed]:
        channels, values = self._needs(), self._table(self.values, "values")
        if (channels == SCALAR) != (components == SCALAR):
            raise ValueError(
                "A Displacement with one component cannot join vector data, as it does not say "
                "which. Give the others as None: (None, None, up)."
            )
        present, sites = ~np.isnan(values), locate(self._points()[0])
        require_finite(np.where(present, values, 0), "values")
        if not present.any():
            raise ValueError("Every value of a Displacement is missing. Leave it out.")
        sigma, covariance = self.sigma, self.covariance
        if sigma is not None:
            sigma = tuple(np.where(present, self._table(sigma, "sigmas", len(values)), 0))
        if covariance is not None and np.shape(covariance) == (values.size,) * 2:
            covariance = np.where(np.outer(present, present), covariance, 0)
        errors = formal_errors(values.shape, sigma, self.correlation, covariance)
        errors = np.zeros((len(values), *values.shape)) if errors is None else errors
        groups = np.array([self._noise_group(NOISE_GROUPS[channel]) for channel in channels])
        if errors.ndim == 2 and not present.all():
            component, station = self._parts()[0][:, 0]
            weights = np.eye(len(values))[None, :, None, component]
            kept = np.ix_(present.ravel(), present.ravel())
            functional = Functional(sites[station], channels, weights)
            flat, names = values[present][None], tuple(groups.tolist())
            whole = Observed(functional, flat, errors[kept], names, membership=component[None])
            return [replace(whole, rows=station)]
        sets = []
        for part in self._parts():
            rows, stations = part[0, :, 0], part[1, 0]
            functional = Functional(sites[stations], tuple(channels[row] for row in rows))
            own = errors if errors.ndim == 2 else errors[np.ix_(rows, rows, stations)]
            numbers, names = values[np.ix_(rows, stations)], tuple(groups[rows].tolist())
            sets.append(Observed(functional, numbers, own, names, rows=stations))
        return sets


@dataclass(frozen=True, eq=False)
class LineOfSight(Observation):
    """Motion along a look vector, as one InSAR track sees it.

    Parameters
    ----------
    coordinates : tuple of arrays
    values : array, optional
        Motion along ``look`` is positive.
    look : tuple
        The (east, north, up) direction from the ground to the satellite: three numbers, or arrays.
    sigma, covariance : optional
        Formal errors: a number or one for each point; or their full covariance.
    bias : {"ramp", "offset", None}
        What is unknown in this track alone: an offset and a plane, an offset, or nothing. It is
        estimated with the field, and is no part of a prediction.

    Examples
    --------
    >>> import geogrid as gg
    >>> places = [0, 1e4, 0, 1e4], [0, 0, 1e4, 1e4]
    >>> model = gg.Kriging().fit(places, ([5] * 4, [0] * 4, [10] * 4), sigma=0.1)
    >>> model.evaluate(LineOfSight((5e3, 5e3), look=(-0.6, 0, 0.8))).round(3)
    array([5.])
    """

    coordinates: Any
    values: Any = None
    _: KW_ONLY
    look: Any
    sigma: Any = None
    covariance: Any = None
    bias: str | None = "ramp"

    def _points(self) -> list[Coordinates]:
        return [flat_coordinates(self.coordinates)]

    def _look(self) -> Array:
        look = flat_coordinates(self.look, "look")
        if len(look) == 2 and np.hypot(*look).max() > 2:  # no horizontal direction is that long
            raise ValueError(
                "look has two numbers, which look like angles. Give the (east, north, up) "
                "direction to the satellite, or let read_insar make it from incidence and heading."
            )
        return unit_vectors(self.look, len(self._points()[0][0]), "look")

    def _needs(self) -> Channels:
        return AXES if self._look()[2].any() else HORIZONTAL

    def _functional(self, locate: Locate, components: Channels) -> Functional:
        weights = self._look()[None, : len(components), None]
        return Functional(locate(self._points()[0]), components, weights)

    def _observed(self, locate: Locate, components: Channels) -> list[Observed]:
        return [replace(one, shares_errors=True) for one in super()._observed(locate, components)]

    def _terms(self, owner: int, observed: Observed) -> list[Term]:
        if self.bias not in ("ramp", "offset", None):
            raise ValueError(f"bias={self.bias!r} is not 'ramp', 'offset' or None.")
        centre = observed.functional.position.mean(axis=0) if self.bias == "ramp" else None
        return [] if self.bias is None else [Offsets((owner,), centre=centre)]
