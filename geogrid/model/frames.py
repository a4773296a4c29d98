"""The local axes that turn a Cartesian vector field U into components and their derivatives.

A channel is a component at a site, such as ``"east"``, or a derivative of one, such as
``"east/north"``. A component is ``axis · U``. Its derivative along a direction is ``axis ·
∂U/∂tangent + turning · U``, where ``turning`` is the derivative of the axis itself. That last term
carries the curvature of the Earth (the tan φ terms of the strain), and the effect of a map
projection or a varying amplitude. A scalar field is stored as the first component of U.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array, Channels
from ..geodesy.projection import project
from ..geodesy.surface import EARTH_RADIUS, Sites

AXES = ("east", "north", "up")
HORIZONTAL = AXES[:2]
SCALAR = ("scalar",)
#: The step of a central difference, as a share of the network's radius.
_STEP = 1e-5


def derivatives(components: Channels, directions: Channels = HORIZONTAL) -> Channels:
    """The channels of a gradient, per metre.

    >>> derivatives(("east", "north"))
    ('east/east', 'east/north', 'north/east', 'north/north')
    """
    return tuple(f"{component}/{direction}" for component in components for direction in directions)


class Layout(NamedTuple):
    """An ordering of channels: the components, then the derivative of each in each direction."""

    components: Channels
    directions: Channels

    @classmethod
    def covering(cls, channels: Channels) -> "Layout":
        pairs = [channel.partition("/") for channel in channels]
        components = dict.fromkeys(component for component, _, _ in pairs)
        return cls(tuple(components), tuple(dict.fromkeys(way for _, _, way in pairs if way)))

    @property
    def channels(self) -> Channels:
        return self.components + derivatives(*self)

    def index(self, channels: Channels) -> slice | list[int]:  # type: ignore[override]
        """The positions of the given channels in :attr:`channels`."""
        own = self.channels
        return slice(None) if channels == own else [own.index(channel) for channel in channels]


def differenced(
    read: Callable[[Sites, Channels], Array], sites: Sites, channels: Channels
) -> Array:
    """Evaluate channels, (c, n, ...), taking derivatives by central differences.

    ``read(sites, components)`` must give the undifferentiated components at any sites.
    """
    components, directions = Layout.covering(channels)
    is_vector = bool(set(components) & set(HORIZONTAL))
    components = tuple(dict.fromkeys(HORIZONTAL * is_vector + components))
    step = _STEP * sites.surface.extent

    def nearby(direction: str, distance: float) -> Array:
        position = sites.position + distance * sites.axes[:, AXES.index(direction)]
        height = sites.height + distance * (direction == "up")
        moved = sites.surface.sites_at(position, height).in_block(sites.block)
        values = read(moved, components)
        # Rotate the vector at the displaced site to the original site's axes, so that the
        # difference is a covariant derivative.
        if is_vector and sites.surface.curved:
            turn = moved.turning_to(sites)
            values[:2] = np.einsum("ijn,jn...->in...", turn, values[:2])
        return values

    tables = {way: (nearby(way, step) - nearby(way, -step)) / (2 * step) for way in directions}
    if any("/" not in channel for channel in channels):
        tables[""] = read(sites, components)
    parts = (channel.partition("/") for channel in channels)
    return np.array([tables[way][components.index(name)] for name, _, way in parts])


class Frames(NamedTuple):
    """Positions (n, 3), axes (n, c, 3), tangents (n, d, 3) and turning (n, c, d, 3)."""

    position: Array
    axes: Array
    tangents: Array
    turning: Array

    def weighted(self, weights: Array) -> "Frames":
        """Multiply each component by a constant."""
        return self._replace(
            axes=self.axes * weights[:, None], turning=self.turning * weights[:, None, None]
        )

    def modulated(self, amplitude: Array, slope: Array) -> "Frames":
        """The frames of the field a U, given the amplitude a, (n,), and its derivatives, (n, d)."""
        turning = amplitude[:, None, None, None] * self.turning
        turning += slope[:, None, :, None] * self.axes[:, :, None]
        return self._replace(axes=amplitude[:, None, None] * self.axes, turning=turning)


def sites_last(array: Array) -> Array:
    """A view of (n, ...) as (..., n). It is several times quicker than ``np.moveaxis``."""
    return array.transpose(*range(1, array.ndim), 0)


def _columns(count: int, *shape: int) -> Array:
    """Zeros of shape (count, *shape), stored with the sites innermost, where NumPy is quick."""
    return np.zeros((*shape, count)).transpose(-1, *range(len(shape)))


def surface_frames(sites: Sites, layout: Layout) -> Frames:
    """The frames of sites on their own surface, with the network's centre as origin."""
    components, directions = layout
    count = len(sites)
    axes = _columns(count, len(components), 3)
    tangents = _columns(count, len(directions), 3)
    turning = _columns(count, len(components), len(directions), 3)
    for j, direction in enumerate(directions):
        tangents[:, j] = sites.axes[:, AXES.index(direction)]
    for i, component in enumerate(components):
        axes[:, i] = sites.axes[:, AXES.index(component)] if component in AXES else (1, 0, 0)
        if not sites.surface.curved:
            continue
        # Moving along a great circle tilts the forward axis down and the up axis forward, each by
        # 1/R radians per metre.
        for j, direction in enumerate(directions):
            if component == direction:
                turning[:, i, j] = sites.axes[:, 2] / -EARTH_RADIUS
            elif component == "up":
                turning[:, i, j] = tangents[:, j] / EARTH_RADIUS
    return Frames(sites.position - sites.surface.centre, axes, tangents, turning)


def map_frames(sites: Sites, layout: Layout, projection: str) -> Frames:
    """The frames of geographic sites in a map projection. The up component is zero there."""
    components, directions = layout
    mapped, count = project(sites, projection), len(sites)
    east = mapped.steps[:, 0] - 1j * mapped.steps[:, 1]
    east /= np.abs(east)
    frames = Frames(
        _columns(count, 3),
        _columns(count, len(components), 3),
        _columns(count, len(directions), 3),
        _columns(count, len(components), len(directions), 3),
    )

    def store(vectors: Array, numbers: Array) -> None:
        vectors[:, 0], vectors[:, 1] = numbers.real, numbers.imag

    store(frames.position, mapped.position)
    for j, direction in enumerate(directions):
        store(frames.tangents[:, j], mapped.steps[:, AXES.index(direction)])
    for i, component in enumerate(components):
        if component == "scalar":
            frames.axes[:, i, 0] = 1
        elif component in HORIZONTAL:
            axis = east if component == "east" else 1j * east
            store(frames.axes[:, i], axis)
            for j, direction in enumerate(directions):
                store(frames.turning[:, i, j], 1j * axis * mapped.spin[:, AXES.index(direction)])
    return frames
