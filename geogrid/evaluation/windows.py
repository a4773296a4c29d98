"""The gradient of any field, averaged over a Gaussian window.

By parts, that average is the slope of a plane fitted to the field's values with the window as
weights. So it needs no derivatives, and a jump at a block boundary counts as the strain that it
is. The values are read on one lattice that all windows share. Vectors are fitted in space, where a
rigid rotation of the sphere is linear and so has no strain.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._runtime import batches, in_threads, require_memory, serial_blas
from .._typing import Array, Channels, Indices
from ..geodesy.surface import EARTH_RADIUS, Sites, Surface
from ..model.frames import HORIZONTAL, Layout
from ..model.overlapping import Overlapping
from ..solvers.field import Field
from ..solvers.grids.nodes import Nodes
from ..solvers.grids.shortcuts import is_worth_interpolating
from .reading import Composite, Where, covariance_of, mean_of
from .smooth_grid import smooth_on_grid

#: The full width at half maximum of a Gaussian, in standard deviations.
FULL_WIDTH = 2 * np.sqrt(2 * np.log(2))
#: A window is summed out to this many standard deviations, where its weight is under 0.1%.
_REACH = 4.0
#: The lattice is turned by this odd angle, so that no fault runs along its rows by design.
_TURN = np.radians(31.7)
#: The sides of two squares, in lattice steps. Windows whose centres lie in the first are a group of
#: `Overlapping`. Those in the second read the field together.
_GROUP, _TILE = 8, 24


class Lattice(NamedTuple):
    """Points ``step`` metres apart, in rows. On the sphere, rows are circles round the Earth."""

    surface: Surface
    step: float

    @property
    def _axes(self) -> Array:
        cos, sin = np.cos(_TURN), np.sin(_TURN)
        return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ self.surface.frame

    def _points_in(self, row: Array) -> Array:
        """The number of points in each row, which on the sphere is a whole circle."""
        length = 2 * np.pi * EARTH_RADIUS * np.cos(row * self.step / EARTH_RADIUS)
        return np.maximum(np.round(length / self.step), 1)

    def around(self, position: Array, reach: float) -> tuple[Array, Array]:
        """The row and the column, (n, k), of the points up to ``reach`` steps from the nearest."""
        up, right = np.indices((2 * int(reach) + 1,) * 2) - int(reach)
        up, right = (shift[np.hypot(up, right) <= reach] for shift in (up, right))
        if self.surface.curved:
            x, y, z = self._axes @ position.T / EARTH_RADIUS
            row = np.round(np.arcsin(y.clip(-1, 1)) * EARTH_RADIUS / self.step)[:, None] + up
            along = np.arctan2(x, z)[:, None] / (2 * np.pi) * self._points_in(row)
        else:
            x, y, _ = self._axes @ (position - self.surface.centre).T / self.step
            row, along = np.round(y)[:, None] + up, x[:, None]
        return row, np.round(along) + right

    def position(self, row: Array, column: Array) -> Array:
        if not self.surface.curved:
            return self.surface.centre + self.step * np.column_stack([column, row]) @ self._axes[:2]
        across, along = row * self.step / EARTH_RADIUS, 2 * np.pi * column / self._points_in(row)
        unit = [np.cos(across) * np.sin(along), np.sin(across), np.cos(across) * np.cos(along)]
        return EARTH_RADIUS * np.transpose(unit) @ self._axes


class Windowed(Composite):
    """A field whose values are as they were, and whose gradients are averages over a window.

    ``locate`` gives the field's sites at Cartesian positions. A window is cut where the field has
    no value, as beyond the triangles of a network, or in a block with no data.
    """

    def __init__(
        self, field: Field, surface: Surface, locate: Callable[[Array], Sites], width: float
    ) -> None:
        self.field, self.locate, self.sigma = field, locate, width / FULL_WIDTH
        self.uncertain, self.solver = field.uncertain, field.solver
        # A step of 0.7σ is enough for a smooth field, but a wide window holds more detail. The
        # cost of the errors goes with (network / step)² (window / step)², so a wide window can
        # afford a finer step, down to σ/3.
        step = np.clip(np.sqrt(surface.extent * self.sigma) / 6, self.sigma / 3, 0.7 * self.sigma)
        self.for_errors, self.for_values = Lattice(surface, step), Lattice(surface, 0.6 * step)

    def mean(self, where: Where, channels: Channels) -> Array:
        result = np.empty((len(channels), *where.shape))
        values, slopes = _split(channels)
        if values:
            result[list(values)] = mean_of(self.field, where, tuple(values.values()))
        if slopes:
            compute = partial(self._slopes, channels=tuple(slopes.values()))
            result[list(slopes)] = self._read(compute, where, 0.4 * self.sigma, points=6)
        return result

    def covariance(self, where: Where, channels: Channels) -> Array:
        """The covariance between values and gradients is left at zero: no variable needs it."""
        result = np.zeros((len(channels), len(channels), *where.shape))
        values, slopes = _split(channels)
        if values:
            own = covariance_of(self.field, where, tuple(values.values()))
            result[np.ix_([*values], [*values])] = own
        if slopes:  # square roots are interpolated, so that each matrix stays positive
            is_large = isinstance(where, Nodes) and is_worth_interpolating(where)
            field = self.field.rounded() if is_large else self.field
            compute = partial(self._error_roots, field, channels=tuple(slopes.values()))
            root = self._read(compute, where, 0.65 * self.sigma, points=4)
            result[np.ix_([*slopes], [*slopes])] = np.einsum("ik...,jk...->ij...", root, root)
        return result

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        """The joint covariance of averaged gradients. The channels must all be derivatives."""
        return self.covariance_of_sums(np.eye(len(channels) * len(sites)), sites, channels)

    def covariance_of_sums(self, sums: Array, sites: Sites, channels: Channels) -> Array:
        """The covariance of k weighted sums, (k, c n), of the gradients at some sites."""
        windows = self._windows(sites, channels)
        size = len(windows.channels) * len(windows.sites)
        require_memory(
            32.0 * size**2, f"Windows at {len(sites):,} points", "Ask for fewer at once."
        )
        weights = sums @ windows.matrix(np.arange(len(sites)))[1]
        errors = self.field.joint_covariance(windows.sites, windows.channels)
        return weights @ np.nan_to_num(errors, copy=False) @ weights.T

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        return self.field.undetermined(sites, channels, weights)

    def _read(
        self, compute: Callable[[Sites], Array], where: Where, gap: float, points: int
    ) -> Array:
        if isinstance(where, Nodes):
            return (
                where.each(compute) if where.exact else smooth_on_grid(compute, where, gap, points)
            )
        return compute(where)

    def _stencils(self, lattice: Lattice, sites: Sites) -> tuple[Sites, Indices]:
        """The lattice points in any site's window, and the indices (n, k) of those in each."""
        row, column = lattice.around(sites.position, _REACH * self.sigma / lattice.step + 0.5)
        keys = (row - row.min()).astype(np.int64) * int(np.ptp(column) + 1)
        keys += (column - column.min()).astype(np.int64)
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        points = self.locate(lattice.position(row.ravel()[first], column.ravel()[first]))
        return points, index.reshape(row.shape)

    def _regression(
        self, sites: Sites, points: Sites, index: Indices, known: Array, components: Channels
    ) -> Array:
        """The weights (n, 2, k) that give the east and north slopes from the points' values."""
        offset = (points.position[index] - sites.position[:, None]) / self.sigma
        weight = np.exp(-np.einsum("nki,nki->nk", offset, offset) / 2) * known[index]
        each = np.eye(len(components))
        if (lost := self.field.undetermined(points, components, each)) is not None:
            # With relative data alone no value is fixed, but their differences are.
            own = np.array(self.field.undetermined(sites, components, each))
            weight *= lost.max(axis=0)[index] == own.max(axis=0)[:, None]
        local = sites.axes @ offset.swapaxes(1, 2)
        local -= local @ weight[..., None] / (weight.sum(axis=1)[:, None, None] + 1e-300)
        flat, sag = local[:, :2], local[:, 2:]
        if (
            sites.surface.curved
        ):  # The sphere's sag below the tangent plane must not count as slope.
            along = (weight[:, None] * sag).swapaxes(1, 2)
            flat -= flat @ along / (sag @ along + 1e-300) * sag
        weighted = flat * weight[:, None]
        normal = weighted @ flat.swapaxes(1, 2)
        normal[np.linalg.det(normal) < 1e-6] = np.nan  # too little of the window is left
        return np.linalg.inv(normal) @ weighted / self.sigma

    def _slopes(self, sites: Sites, channels: Channels) -> Array:
        components, result = _components(channels), np.full((len(channels), len(sites)), np.nan)
        inside = np.flatnonzero(self.field.has_value(sites, components))
        for batch in (inside[part] for part in batches(len(inside), 2048) if len(inside)):
            some = sites[batch]
            points, index = self._stencils(self.for_values, some)
            values = self.field.mean(points, components)
            slopes = self._regression(some, points, index, np.isfinite(values[0]), components)
            in_space = np.einsum("cp,pck->pk", np.nan_to_num(values), _axes(points, components))
            gradient = _axes(some, components) @ (slopes @ in_space[index]).swapaxes(1, 2)
            result[:, batch] = _chosen(gradient, channels).T
        return result

    def _squares(self, sites: Sites, steps: int) -> Indices:
        """A number for each site: that of the square of the lattice in which it lies."""
        squares = np.hstack(self.for_errors.around(sites.position, 0)) // steps
        return np.unique(squares, axis=0, return_inverse=True)[1].ravel()

    def _windows(self, sites: Sites, channels: Channels) -> Overlapping:
        """The channels as sums of the field's values on the lattice."""
        components = _components(channels)
        points, index = self._stencils(self.for_errors, sites)
        known = self.field.has_value(points, components)
        slopes = self._regression(sites, points, index, known, components)
        along = _axes(points, components)[index].transpose(0, 2, 3, 1)
        turn = (_axes(sites, components)[:, None] @ along).swapaxes(1, 2)
        weights = _chosen(turn[:, :, None] * slopes[:, None, :, None], channels)
        return Overlapping(
            points,
            components,
            weights=np.moveaxis(weights, 0, -1),
            index=index.T,
            middles=sites,
            reach=_REACH * self.sigma,
            group=self._squares(sites, _GROUP),
        )

    def _error_roots(self, field: Field, sites: Sites, channels: Channels) -> Array:
        """The symmetric square root of each site's covariance, (c, c, n)."""
        result = np.full((len(sites), len(channels), len(channels)), np.nan)
        inside = np.flatnonzero(self.field.has_value(sites, _components(channels)))

        def fill(some: Indices) -> None:
            covariance = field.window_covariance(self._windows(sites[some], channels)).T
            known = np.isfinite(covariance[:, 0, 0])
            values, vectors = np.linalg.eigh(covariance[known])
            result[some[known]] = (
                vectors * np.sqrt(values.clip(0))[:, None] @ vectors.swapaxes(1, 2)
            )

        if inside.size:
            tile = self._squares(sites[inside], _TILE)
            tiles = np.split(inside[np.argsort(tile)], np.bincount(tile).cumsum()[:-1])
            with serial_blas():
                in_threads(fill, [t[b] for t in tiles for b in batches(len(t), 768)], "Uncertainty")
        return np.moveaxis(result, 0, -1)


def _split(channels: Channels) -> tuple[dict[int, str], dict[int, str]]:
    """The channels that are values and those that are derivatives, each keyed by its index."""
    values = {i: channel for i, channel in enumerate(channels) if "/" not in channel}
    return values, {i: channel for i, channel in enumerate(channels) if i not in values}


def _components(channels: Channels) -> Channels:
    """The components whose slopes these are: a horizontal vector, or one scalar."""
    components = Layout.covering(channels).components
    return HORIZONTAL if components[0] in HORIZONTAL else components


def _axes(sites: Sites, components: Channels) -> Array:
    """The direction of each component in space, (n, c, k). A scalar has a space of its own."""
    return sites.axes[:, :2] if components == HORIZONTAL else np.ones((len(sites), 1, 1))


def _chosen(gradient: Array, channels: Channels) -> Array:
    """Pick the channels, (n, c, ...), out of a gradient (n, component, direction, ...)."""
    components = _components(channels)
    pairs = [channel.split("/") for channel in channels]
    rows = [components.index(component) for component, _ in pairs]
    return gradient[:, rows, [HORIZONTAL.index(direction) for _, direction in pairs]]
