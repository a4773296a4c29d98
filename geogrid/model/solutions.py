"""What differs between published solutions of one velocity field, and what they have in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Channels
from ..geodesy.surface import Sites
from .functional import Functional
from .kernels.stationary import Gaussian
from .terms import FixedTerm, Free, OpenTerm, RandomTerm


def rigid_basis(sites: Sites, channels: Channels) -> Array:
    """Three horizontal rigid motions, and an offset of the vertical or a scalar: (c, n, 4).

    On the sphere the first three are rotations about the Earth's axes, as speeds at its radius. On
    the plane they are two translations, and a turn as the speed at the network's radius.
    """
    surface, count = sites.surface, len(sites)
    if surface.curved:
        east, north = sites.axes[:, 1], -sites.axes[:, 0]
    else:
        x, y, _ = (sites.position - surface.centre).T / surface.extent
        east, north = (
            np.column_stack([np.tile(a, (count, 1)), b])
            for a, b in zip(np.eye(2), (-y, x), strict=True)
        )
    known = {"east": np.pad(east, [(0, 0), (0, 1)]), "north": np.pad(north, [(0, 0), (0, 1)])}
    offset = np.tile([0, 0, 0, 1.0], (count, 1))
    return np.array([known.get(channel, offset) for channel in channels])


@dataclass(frozen=True)
class OwnFrame(FixedTerm):
    """The rigid motion of one set's reference frame against that of the fit."""

    owner: int
    #: False for the set whose verticals give the level of the others'.
    has_offset: bool = True

    def columns(self, rows: Functional) -> Array:
        if not rows.belongs_to(self.owner):
            return np.zeros((rows.rows * len(rows), 4))
        return rows.read(rigid_basis(rows.sites, rows.channels)) * [1, 1, 1, self.has_offset]


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameErrors(RandomTerm):
    """The errors of frames that were estimated beforehand and taken out of the data."""

    frames: tuple[OwnFrame, ...]
    #: The joint covariance of their coefficients, (4 frames, 4 frames).
    joint: Array

    def _design(self, rows: Functional) -> Array:
        """Unlike `OwnFrame.columns`, this takes rows that mix several sets."""
        assert rows.owner is not None
        is_own = np.tile(rows.owner, rows.rows)[:, None] == [frame.owner for frame in self.frames]
        used = [[1, 1, 1, frame.has_offset] for frame in self.frames]
        basis = rows.read(rigid_basis(rows.sites, rows.channels))
        return (is_own[..., None] * basis[:, None] * used).reshape(len(basis), -1)

    def covariance(self, left: Functional, right: Functional) -> Array:
        if left.owner is None or right.owner is None:
            return np.zeros((left.rows * len(left), right.rows * len(right)))
        return self._design(left) @ (self.variance * self.joint) @ self._design(right).T


@dataclass(frozen=True, kw_only=True)
class SiteError(RandomTerm):
    """The error that all solutions for a site share: its own motion, and that of common data."""

    #: The numbers of the sets that are solutions.
    owners: tuple[int, ...]
    #: Metres within which stations are one site.
    reach: float
    #: As for a kernel.
    components: str

    def covariance(self, left: Functional, right: Functional) -> Array:
        if all(any(map(rows.belongs_to, self.owners)) for rows in (left, right)):
            kernel = Gaussian(self.reach, variance=self.variance, components=self.components)
            return kernel.covariance(left, right)
        return np.zeros((left.rows * len(left), right.rows * len(right)))


@dataclass(frozen=True, eq=False)
class UnknownSiteErrors(OpenTerm):
    """Site errors whose variances are to be estimated, about those that they are given with."""

    expected: tuple[SiteError, ...]

    def ranges(self) -> dict[str, Free]:
        starts = {term.components: term.variance for term in self.expected}
        return {part: Free(v, v / 1e4, v * 1e4, spread=3.0) for part, v in starts.items()}

    def terms(self, values: Mapping[str, float]) -> list[RandomTerm]:
        return [replace(term, variance=values[term.components]) for term in self.expected]
