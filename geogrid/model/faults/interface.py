"""Coupling on a subduction interface, as backward slip on its triangles (Savage 1983).

The coupling is Φ(g), where Φ is the normal distribution function and g a smooth Gaussian field. So
it lies between 0 and 1, and where g has a mean of 0 and a variance of 1, every value is as likely.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from ..._storable import Storable
from ..._typing import Array, Indices
from ...geodesy.surface import Sites, Surface
from .dislocations import Dislocations, elements_at
from .slip import Linearised, Slip
from .sums import POINT

#: Metres. Below the first depth the prior mean of g falls by 1 in each of the second, since the
#: interface grows too warm to lock. The expected coupling is 0.25 at 40 km and 0.02 at 70.
_FADES, _FADING = 25e3, 15e3
#: The relative spread of that fall: an old, cold slab locks far deeper than a young one.
_FADING_SPREAD = 0.5
#: The Matérn length of g in metres. Depth counts so many times as much as distance, since coupling
#: follows the depth contours.
_LENGTH, _DEPTH_WEIGHT = 150e3, 5.0
#: The shares of the variance of g that vary from place to place, and that depend on depth alone.
_LOCAL, _BY_DEPTH = 0.6, 0.4
#: A triangle is divided into point sources that lie closer than this share of their depth, which
#: makes their sum good to about 1%. None lies shallower than so many metres.
_CLOSER, _SHALLOWEST = 0.5, 5e3
#: Each update goes this share of the way.
_DAMPING = 0.6


@dataclass(frozen=True, eq=False)
class Megathrust(Storable):
    """An interface as a mesh, and the convergence across it."""

    surface: Surface
    name: str
    #: (n, 3): the data's two coordinates, and metres below the surface.
    vertices: Array
    #: (triangles, 3), and each one's number in the file.
    triangles: Indices
    numbers: Indices
    #: In the unit of the data, and in degrees from the north of the data's axes.
    rate: float
    azimuth: float
    #: Sentences on what was read and what was left out.
    notes: list[str]

    @cached_property
    def _ground(self) -> Array:
        """The Cartesian points above each triangle's corners, (triangles, 3, 3)."""
        easting, northing, _ = self.vertices.T
        return self.surface.sites((easting, northing, 0 * easting)).position[self.triangles]

    @cached_property
    def middles(self) -> Sites:
        return self.surface.sites_at(self._ground.mean(axis=1))

    @cached_property
    def depth(self) -> Array:
        return self.vertices[self.triangles, 2].mean(axis=1)

    @cached_property
    def _normal(self) -> Array:
        """East, north and up of each triangle's upward normal, whose length is its area."""
        corners = self._ground @ self.middles.axes.swapaxes(1, 2)
        corners[..., 2] = -self.vertices[self.triangles, 2]
        normal = np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)) / 2
        return normal * np.copysign(1, normal[:, 2:])

    @cached_property
    def area(self) -> Array:
        return np.linalg.norm(self._normal, axis=1)

    @cached_property
    def dip_direction(self) -> Array:
        """Radians."""
        return np.arctan2(*self._normal[:, :2].T)

    @cached_property
    def dislocations(self) -> Dislocations:
        """Each triangle when it is fully coupled: the upper plate is dragged along the azimuth."""
        strike, dip = self.dip_direction - np.pi / 2, np.arccos(self._normal[:, 2] / self.area)
        turn = np.radians(self.azimuth) - strike
        slip = np.column_stack([np.cos(turn) * np.cos(dip), -np.sin(turn), 0 * turn])
        slip *= self.rate / np.linalg.norm(slip, axis=1, keepdims=True)
        top = self.vertices[self.triangles, 2].min(axis=1).clip(_SHALLOWEST)
        cuts = np.ceil(self.area**0.5 / (_CLOSER * top)).astype(int)
        weights = np.vstack([_centroids(count) for count in cuts])
        own = np.repeat(np.arange(len(cuts)), cuts**2)
        places = self.surface.sites_at(np.einsum("nc,nck->nk", weights, self._ground[own]))
        points = elements_at(places, strike[own])
        depth = np.sum(weights * self.vertices[self.triangles[own], 2], axis=1)
        points["depth"], points["dip"] = depth.clip(_SHALLOWEST / 2), dip[own]
        points["kind"], points["area"] = POINT, (self.area / cuts**2)[own]
        return Dislocations(points, slip[own, None], own)

    @cached_property
    def expected(self) -> Array:
        """The prior mean of g."""
        return -(self.depth - _FADES).clip(0) / _FADING

    @cached_property
    def basis(self) -> Array:
        """A root of the prior covariance of g, (triangles, unknowns)."""
        level = _DEPTH_WEIGHT * self.depth[:, None]
        local = _matern_root(np.hstack([self.middles.position, level]))
        fading = _FADING_SPREAD * self.expected[:, None]
        return np.hstack([_LOCAL**0.5 * local, _BY_DEPTH**0.5 * _matern_root(level), fading])


def _centroids(cuts: int) -> Array:
    """The barycentric middles of the cuts² equal parts of a triangle."""
    i, j = np.nonzero(np.add.outer(range(cuts), range(cuts)) < cuts)
    is_inner = i + j < cuts - 1
    first, second = (np.append(k + 1 / 3, k[is_inner] + 2 / 3) / cuts for k in (i, j))
    return np.column_stack([first, second, 1 - first - second])


def _matern_root(points: Array) -> Array:
    """A root of low rank of the Matérn 3/2 covariance, from one point in each small cell."""
    _, knots = np.unique(np.round((points - points[0]) / (_LENGTH / 3)), axis=0, return_index=True)
    apart = np.sqrt(3) * cdist(points[knots], points) / _LENGTH
    cross = (1 + apart) * np.exp(-apart)
    lower = linalg.cholesky(cross[:, knots] + 1e-6 * np.eye(len(knots)), lower=True)
    return linalg.solve_triangular(lower, cross, lower=True).T


def coupling_moments(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation of Φ(g), from the mean and the variance of g."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    values = ndtr(mean[:, None] + np.sqrt(variance.clip(0))[:, None] * nodes)
    average = np.average(values, axis=1, weights=weights)
    return average, np.average((values - average[:, None]) ** 2, axis=1, weights=weights) ** 0.5


@dataclass(frozen=True, eq=False)
class InterfaceSlip(Slip):
    """The mean and the variance of g on each triangle, over which the coupling is linearised."""

    megathrust: Megathrust
    mean: Array
    variance: Array

    @classmethod
    def first(cls, megathrust: Megathrust) -> InterfaceSlip:
        return cls(megathrust, megathrust.expected, np.sum(megathrust.basis**2, axis=1))

    def information(self) -> tuple[Any, Array]:
        count = self.watched.shape[1]
        return sparse.eye_array(count, format="csr"), np.zeros(count)

    @property
    def watched(self) -> Array:
        return self.megathrust.basis

    def updated(self, mean: Array, variance: Array) -> InterfaceSlip:
        basis, old = self.watched, np.array([self.mean, self.variance])
        new = old + _DAMPING * ([self.megathrust.expected + basis @ mean, variance] - old)
        return replace(self, mean=new[0], variance=new[1])

    @cached_property
    def linearised(self) -> Linearised:
        """The straight line that fits Φ best over the range of g, by least squares."""
        megathrust, width = self.megathrust, np.sqrt(1 + self.variance)
        slope = np.exp(-((self.mean / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)
        offset = ndtr(self.mean / width) + slope * (megathrust.expected - self.mean)
        return Linearised(megathrust.dislocations, offset, slope[:, None] * megathrust.basis)
