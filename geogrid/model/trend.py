"""Trends: the part of a field whose coefficients are unknown and have no prior."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._typing import Array, Channels
from ..geodesy.surface import EARTH_RADIUS, Sites
from .frames import AXES, HORIZONTAL, Layout, surface_frames
from .functional import Functional
from .terms import FixedTerm


class Trend(FixedTerm):
    """A part of the field that is a sum of known basis fields."""

    signal = True
    #: Whether it jumps from one fault block to the next.
    in_blocks = False

    @abstractmethod
    def basis(self, sites: Sites, channels: Channels) -> Array:
        """The channels of each basis field, (c, n, terms), with values of the order of 1."""

    def columns(self, rows: Functional) -> Array:
        return rows.read(self.basis(rows.sites, rows.channels))


def _monomials(sites: Sites, directions: Channels, degree: int) -> tuple[Array, Array, list[tuple]]:
    """Monomials of the coordinates about the network's centre: (p, n), (p, d, n), and powers."""
    surface = sites.surface
    scaled = surface.frame[: 3 if surface.solid and not surface.curved else 2] / surface.extent
    local = np.einsum("ak,nk->an", scaled, sites.position - surface.centre)
    steps = [np.einsum("ak,nk->an", scaled, sites.axes[:, AXES.index(way)]) for way in directions]
    powers = [p[::-1] for p in product(range(degree + 1), repeat=len(local)) if sum(p) <= degree]
    powers.sort(key=sum)
    values = np.ones((len(powers), len(sites)))
    slopes = np.zeros((len(powers), len(directions), len(sites)))
    for term, power in enumerate(powers[1:], 1):  # each is an earlier one times a coordinate
        axis = int(np.flatnonzero(power)[0])
        lower = powers.index(tuple(p - (a == axis) for a, p in enumerate(power)))
        values[term] = values[lower] * local[axis]
        for d, step in enumerate(steps):
            slopes[term, d] = slopes[lower, d] * local[axis] + values[lower] * step[axis]
    return values, slopes, powers


@dataclass(frozen=True)
class Polynomial(Trend):
    """A polynomial in each component, or with ``rigid`` only translations and rotations.

    On the sphere the coordinates are those of the plane that touches the network's centre, and the
    three Euler rotations stand in for the horizontal translations and rotation. They are always
    there, so that strain does not depend on the reference frame.
    """

    components: Channels
    #: −1 for no polynomial at all.
    degree: int
    rigid: bool = False

    def basis(self, sites: Sites, channels: Channels) -> Array:
        layout = Layout.covering(channels)
        values, slopes, powers = _monomials(sites, layout.directions, max(self.degree, 1))
        count, dimensions = len(layout.components), len(powers[0])
        curved = sites.surface.curved and "east" in self.components
        frames = surface_frames(sites, layout) if curved else None
        fields = self._fields([sum(power) for power in powers], dimensions, curved)
        out = np.zeros((3 * curved + len(fields), len(layout.channels), len(sites)))
        value_rows = out[:, :count]
        slope_rows = out[:, count:].reshape(len(out), count, len(layout.directions), len(sites))
        for column, pieces in enumerate(fields, 3 * curved):
            for component, term, sign in pieces:
                for i, read in enumerate(layout.components):
                    if frames and component in HORIZONTAL and read in HORIZONTAL:
                        vector = sign * sites.surface.frame[AXES.index(component)]
                        share = np.einsum("nk,k->n", frames.axes[:, i], vector)
                        turn = np.einsum("ndk,k->dn", frames.turning[:, i], vector)
                        value_rows[column, i] += share * values[term]
                        slope_rows[column, i] += share * slopes[term] + turn * values[term]
                    elif component == read:
                        value_rows[column, i] += sign * values[term]
                        slope_rows[column, i] += sign * slopes[term]
        if curved:
            out[:3] = _euler_rotations(sites, layout)
        return np.moveaxis(out, 0, -1)[layout.index(channels)]

    def _fields(self, degrees: list[int], dimensions: int, curved: bool) -> list[list[tuple]]:
        """Each basis field as a sum of (component, monomial, sign). Monomial 1 + a is axis a."""
        fields: list[list[tuple]] = []
        for component, (term, degree) in product(self.components, enumerate(degrees)):
            if degree > self.degree or (curved and component in HORIZONTAL and degree == 0):
                continue
            mirror = AXES[term - 1] if degree == 1 and component in AXES else None
            if mirror is None:
                fields.append([(component, term, 1)])
                continue
            axis = AXES.index(component)
            if mirror not in self.components or axis >= dimensions:  # a tilt, if it is the vertical
                if not self.rigid or component == "up":
                    fields.append([(component, term, 1)])
                continue
            sign = -1 if axis > term - 1 else 1  # a rotation below the diagonal, else a strain
            if (sign == 1 and not self.rigid) or (sign == -1 and not curved):
                fields.append([(component, term, 1), (mirror, 1 + axis, sign)])
        return fields


def _euler_rotations(sites: Sites, layout: Layout) -> Array:
    """Rotations ω about the axes of the centre, (3, c, n). That about its vertical is scaled up."""
    surface = sites.surface
    poles = surface.frame * np.array([[1], [1], [EARTH_RADIUS / surface.extent]])
    east, north, up = (np.einsum("pk,nk->pn", poles, sites.axes[:, axis]) for axis in range(3))
    spin = up / EARTH_RADIUS
    known = {"east": north, "north": -east, "east/north": -spin, "north/east": spin}
    return np.stack([known.get(channel, 0 * up) for channel in layout.channels], axis=1)


@dataclass(frozen=True, eq=False)
class BlockTrend(Trend):
    """A separate trend in each fault block."""

    trend: Trend
    count: int
    #: Columns that span the coefficients which the constraints allow, if there are any.
    allowed: Array | None = None
    in_blocks = True

    def basis(self, sites: Sites, channels: Channels) -> Array:
        own = self.trend.basis(sites, channels)
        basis = np.concatenate(
            [own * (sites.block == block)[:, None] for block in range(self.count)], axis=-1
        )
        return basis if self.allowed is None else basis @ self.allowed


@dataclass(frozen=True, eq=False)
class Restricted(Trend):
    """Only some combinations of a trend's fields: the columns of ``allowed``."""

    trend: Trend
    allowed: Array

    @property
    def in_blocks(self) -> bool:  # type: ignore[override]
        return self.trend.in_blocks

    def basis(self, sites: Sites, channels: Channels) -> Array:
        return self.trend.basis(sites, channels) @ self.allowed


@dataclass(frozen=True, eq=False)
class Covariates(Trend):
    """A translation in proportion to each of some covariates of the sites, such as height.

    Its derivatives are those at fixed values of the quantities, so it adds no strain or tilt.
    """

    components: Channels
    names: tuple[str, ...]
    #: The mean and the standard deviation of each quantity over the data.
    usual: Array
    spread: Array

    def at(self, sites: Sites) -> Array:
        """The quantities at some sites, (n, k)."""
        usual = np.broadcast_to(self.usual, (len(sites), len(self.names)))
        return usual if sites.covariates is None else sites.covariates

    def basis(self, sites: Sites, channels: Channels) -> Array:
        translations = Polynomial(self.components, 0).basis(sites, channels)
        if (
            sites.surface.curved and "east" in self.components
        ):  # The third Euler rotation is no translation.
            translations = np.delete(translations, 2, axis=-1)
        sizes = (self.at(sites) - self.usual) / self.spread
        return np.concatenate([translations * size[:, None] for size in sizes.T], axis=-1)


def named_trend(name: str | int | None, components: Channels) -> Polynomial:
    """The trend called ``"none"``, ``"constant"``, ``"rigid"`` or ``"affine"``, or of a degree."""
    if name == "rigid":
        return Polynomial(components, int(len(components) > 1), rigid=True)
    degrees = {None: -1, "none": -1, "constant": 0, "affine": 1}
    return Polynomial(components, degrees[name] if name is None or isinstance(name, str) else name)
