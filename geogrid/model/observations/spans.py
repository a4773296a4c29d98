"""Observations of the relative motion of two points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array, Channels, Coordinates
from ...geodesy.surface import Sites
from ..errors import component_table, require_finite
from ..frames import AXES, HORIZONTAL, SCALAR
from ..functional import Functional
from .base import Locate, Observation, flat_coordinates, unit_vectors

#: The base of a tiltmeter at a point, as a share of the network's radius. It is far shorter than
#: any detail that the network resolves, and leaves eight digits of a covariance of differences.
_POINT_BASE = 1e-4


@dataclass(frozen=True, eq=False)
class _Span(Observation):
    """The motion of ``end`` relative to ``start``, along some direction."""

    start: Any
    end: Any
    values: Any = None
    _: KW_ONLY
    sigma: Any = None
    covariance: Any = None

    def _points(self) -> list[Coordinates]:
        start, end = flat_coordinates(self.start, "start"), flat_coordinates(self.end, "end")
        if len(start) != len(end) or (
            start[0].size != end[0].size and 1 not in (start[0].size, end[0].size)
        ):
            raise ValueError("start and end must have the same number of points and coordinates.")
        both = np.broadcast_arrays(*start, *end)
        return [tuple(both[: len(start)]), tuple(both[len(start) :])]

    def _ends(self, locate: Locate) -> list[Sites]:
        return [locate(place) for place in self._points()]

    def _along(
        self, locate: Locate, components: Channels, direction: Callable[[Array, Array], Array]
    ) -> Functional:
        """The relative motion times ``direction(line, the start's axes)``, which is (n, 3)."""
        start, end = self._ends(locate)
        line = end.position - start.position
        if (empty := ~line.any(axis=1)).any():
            raise ValueError(
                f"{type(self).__name__} {empty.argmax()} starts and ends at one point. If its ends "
                "differ only in height, give heights as the third coordinate of all observations."
            )
        if components == SCALAR:
            raise ValueError(
                f"A {type(self).__name__} reads a vector field, and this one is scalar."
            )
        vector = direction(line, start.axes)
        along = [
            np.einsum("nck,nk->cn", s.axes[:, : len(components)], vector) for s in (start, end)
        ]
        weights = np.stack([-along[0], along[1]], axis=1)[None]
        return Functional(Sites.join([start, end]), components, weights)


@dataclass(frozen=True, eq=False)
class Extensometer(_Span):
    """Changes of the distance from ``start`` to ``end``, in the unit of the field.

    Parameters
    ----------
    start, end : tuple of arrays
        The coordinates of the two ends of each span.
    values : array, optional
        Lengthening is positive.
    sigma, covariance : optional
        Formal errors: a number or one for each span; or their full covariance.

    Examples
    --------
    >>> import geogrid as gg
    >>> places = [0, 1e3, 0, 1e3], [0, 0, 1e3, 1e3]
    >>> model = gg.Kriging(units="mm").fit(places, ([0, 2, 0, 2], [0, 0, 0, 0]), sigma=0.1)
    >>> model.evaluate(Extensometer((0, 500), (500, 500))).round(3)
    array([1.])
    """

    def _functional(self, locate: Locate, components: Channels) -> Functional:
        return self._along(
            locate, components, lambda line, _: line / np.linalg.norm(line, axis=1, keepdims=True)
        )


@dataclass(frozen=True, eq=False)
class Tiltmeter(_Span):
    """The motion of ``end`` relative to ``start`` across their line, divided by its length.

    Values are in the unit of the field per metre, so with ``units="mm"`` they are milliradians.

    Parameters
    ----------
    start, end, values, sigma, covariance
        As in :class:`Extensometer`. For an instrument at a point, whose base is far shorter than
        the field's scale, give None as ``end``, and an ``azimuth``.
    direction : tuple, optional
        The (east, north, up) direction across the line that is read. By default it is upwards in a
        field with a vertical component, and to the left in a horizontal one.
    azimuth : float or array, optional
        That of the line of an instrument at a point, in degrees clockwise from north.
    plunge : float or array, default 0
        In three dimensions, the angle of that line below the horizontal: 90 in a borehole.

    Examples
    --------
    >>> import geogrid as gg
    >>> places = [0, 1e3, 0, 1e3], [0, 0, 1e3, 1e3]
    >>> model = gg.Kriging(units="mm").fit(places, ([0] * 4, [0] * 4, [0, 2, 0, 2]), sigma=0.1)
    >>> model.evaluate(Tiltmeter((500, 500), None, azimuth=90)).round(6)
    array([0.002])
    """

    _: KW_ONLY
    direction: Any = None
    azimuth: Any = None
    plunge: Any = 0.0

    def _points(self) -> list[Coordinates]:
        if (self.end is None) == (self.azimuth is None) or (
            np.any(self.plunge) and self.end is not None
        ):
            raise ValueError(
                "Give a Tiltmeter either an end, or end=None with the azimuth (and perhaps the "
                "plunge) of its line."
            )
        return [flat_coordinates(self.start, "start")] if self.end is None else super()._points()

    def _ends(self, locate: Locate) -> list[Sites]:
        if self.end is not None:
            return super()._ends(locate)
        (middle,) = super()._ends(locate)
        surface = middle.surface
        angles = component_table((self.azimuth, self.plunge), len(middle), "azimuth and plunge", 2)
        require_finite(angles, "azimuth and plunge")
        azimuth, plunge = np.radians(angles)
        if plunge.any() and not surface.solid:
            raise ValueError(
                "A plunge needs a field in three dimensions. Give plane coordinates with heights."
            )
        line = np.array([np.sin(azimuth), np.cos(azimuth), 0 * azimuth]) * np.cos(plunge)
        line[2] = -np.sin(plunge)
        ends, half = [], line * _POINT_BASE * surface.extent / 2
        for step in (-half, half):
            position = middle.position + np.einsum("cn,nck->nk", step, middle.axes)
            moved = surface.sites_at(position, middle.height + step[2])
            ends.append(replace(moved, block=middle.block, covariates=middle.covariates))
        return ends

    def _needs(self) -> Channels:
        if self.direction is None:
            return HORIZONTAL
        return (
            AXES
            if unit_vectors(self.direction, len(self._points()[0][0]), "direction")[2].any()
            else HORIZONTAL
        )

    def _functional(self, locate: Locate, components: Channels) -> Functional:
        return self._along(locate, components, partial(self._across, vertical="up" in components))

    def _across(self, line: Array, axes: Array, vertical: bool) -> Array:
        length = np.linalg.norm(line, axis=1, keepdims=True)
        along = line / length
        if self.direction is not None:
            across = np.einsum(
                "cn,nck->nk", unit_vectors(self.direction, len(line), "direction"), axes
            )
        else:
            across = axes[:, 2] if vertical else np.cross(axes[:, 2], along)
        across = across - along * np.sum(across * along, axis=1, keepdims=True)
        size = np.linalg.norm(across, axis=1, keepdims=True)
        if size.min() < 1e-6:
            raise ValueError(
                f"Tiltmeter {size.argmin()} would read along its own line. Give a direction=(east, "
                "north, up) across it."
            )
        return across / (size * length)


@dataclass(frozen=True, eq=False)
class HeightDifference(_Span):
    """The vertical motion of ``end`` minus that of ``start``, as repeated levelling gives it.

    With no other observations the field is a scalar.

    Parameters
    ----------
    start, end, values, sigma, covariance
        As in :class:`Extensometer`. A value is positive if ``end`` rises against ``start``.

    Examples
    --------
    >>> import geogrid as gg
    >>> places = [0, 1e3, 0, 1e3], [0, 0, 1e3, 1e3]
    >>> model = gg.Kriging(trend="affine").fit(places, [0, 2, 0, 2], sigma=0.1)
    >>> model.evaluate(HeightDifference((0, 500), (500, 500))).round(3)
    array([1.])
    """

    def _needs(self) -> Channels:
        return ("up",)

    def _functional(self, locate: Locate, components: Channels) -> Functional:
        start, end = self._ends(locate)
        weights = np.array([[[-1.0], [1.0]]])[None] * np.ones(len(start))
        return Functional(
            Sites.join([start, end]), SCALAR if components == SCALAR else ("up",), weights
        )
