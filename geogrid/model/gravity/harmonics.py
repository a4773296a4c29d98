"""A global gravity model: spherical harmonics, less the normal field of GRS80.

PyHarm sums the series. For many points it is summed by rows on a lattice, and interpolated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import factorial

import numpy as np
from scipy import interpolate, ndimage

from ..._storable import Storable
from ..._typing import Array
from ...geodesy.normal_gravity import geocentric, normal_gravity, normal_zonals
from ...geodesy.surface import wrap_longitude
from .potential import ROWS, Potential
from .quantities import GRAVITY, MGAL

#: The lattice has so many nodes to the shortest wavelength, and so many beyond the points. Quintic
#: splines then give that wavelength to 1e-5, as the levels in height do.
_NODES, _MARGIN, _TOLERANCE = 8, 12, 1e-5
_ROUGH = 41


@dataclass(frozen=True, eq=False, repr=False)
class GlobalModel(Storable):
    """Fully normalised coefficients C and S, (2, degree + 1, degree + 1), by degree and order."""

    name: str
    gm: float
    radius: float
    coefficients: Array
    tide_system: str
    #: For each degree, the sum of the squares of the coefficients' sigmas. Zero if not stated.
    error_variances: Array

    def __repr__(self) -> str:
        return f"{self.name} to degree {self.degree}"

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    @cached_property
    def _disturbing(self) -> tuple[Array, ...]:
        """The coefficients of T, by order and then by degree."""
        order, degree = np.triu_indices(self.degree + 1)
        cosine, sine = (np.ascontiguousarray(each[degree, order]) for each in self.coefficients)
        zonals = normal_zonals(self.gm, self.radius)[: self.degree + 1]
        cosine[: len(zonals)] -= zonals
        return cosine, sine

    def attributes(self) -> dict[str, str]:
        """What a grid says of the model's conventions."""
        zero_degree = self._disturbing[0][0] * self.gm / self.radius / GRAVITY
        return {
            "global_model": repr(self),
            "ellipsoid": "GRS80",
            "tide_system": self.tide_system,
            "zero_degree_term": f"{zero_degree:.3f} m from the model's GM is included. The geoid's "
            "potential is taken to be GRS80's, unless control sets the level.",
        }

    def errors(self, degree: int) -> tuple[float, float]:
        """The global RMS errors up to a degree, by the sigmas: of T in m²/s², and of Δg in mGal."""
        potential = self.error_variances[: degree + 1] * (self.gm / self.radius) ** 2
        gravity = potential * ((np.arange(len(potential)) - 1) / self.radius / MGAL) ** 2
        return float(potential.sum() ** 0.5), float(gravity.sum() ** 0.5)

    def at(self, longitude: Array, latitude: Array, height: Array, order: int) -> Potential:
        """T and its derivatives, at geodetic degrees and at heights above sea level."""
        longitude = np.radians(wrap_longitude(longitude, longitude[0]))
        latitude = np.radians(latitude)
        # The lowest degrees give the height of the sea above the ellipsoid to a few metres.
        rough = replace(self, coefficients=self.coefficients[:, :_ROUGH, :_ROUGH])
        above = height + rough._anywhere(longitude, latitude, 0 * height, 1)[0] / GRAVITY
        table = self._anywhere(longitude, latitude, above, max(order, 1))
        gravity, decay = normal_gravity(latitude, height)
        # The first derivatives turn from the radius to the normal. For the second that is 0.3%.
        turn = np.exp(1j * (latitude - geocentric(latitude, height)[0]))
        turned = turn * (table[2] + 1j * table[3])
        table[2], table[3] = turned.real, turned.imag
        return Potential(table, gravity, decay)

    def _anywhere(self, longitude: Array, latitude: Array, height: Array, order: int) -> Array:
        step = 2 * np.pi / (_NODES * max(self.degree, 30))
        columns, rows = (
            axis.min() + step * np.arange(-_MARGIN, np.ptp(axis) / step + _MARGIN + 1)
            for axis in (longitude, latitude)
        )
        fall = self.degree * np.ptp(height) / self.radius / 4
        levels = next(k for k in count(1) if k > 12 or 2 * fall**k / factorial(k) < _TOLERANCE)
        work = levels * len(rows) * (1 + 2 * len(columns) / (self.degree + 1))
        if levels > 12 or work > len(height) or np.abs(rows).max() > np.pi / 2:
            return self._summed(longitude, latitude, height, order)
        nodes = np.polynomial.chebyshev.chebpts1(levels)
        heights = height.min() + np.ptp(height) * (1 + nodes) / 2
        shares = np.ones((len(height), 1))
        if levels > 1:
            shares = interpolate.BarycentricInterpolator(heights, np.eye(levels))(height)
        index = np.array([latitude - rows[0], longitude - columns[0]]) / step
        table = np.zeros((ROWS[order], len(height)))
        for level, share in zip(heights, shares.T, strict=True):
            lattices = self._summed(columns, rows, level, order)
            table += share * [
                ndimage.map_coordinates(a, index, order=5, mode="mirror") for a in lattices
            ]
        return table

    def _summed(
        self, longitude: Array, latitude: Array, height: Array | float, order: int
    ) -> Array:
        """At points or, for one height, on the rows and the columns of a lattice."""
        import pyharm

        series = pyharm.shc.Shc.from_arrays(self.degree, *self._disturbing, self.gm, self.radius)
        latitude, radius = geocentric(latitude, height)
        kind = pyharm.crd.PointSctr if np.ndim(height) else pyharm.crd.PointGrid
        points = kind.from_arrays(latitude, np.ascontiguousarray(longitude), radius)
        north, west, up = pyharm.shs.point_grad1(points, series, self.degree)
        table = [pyharm.shs.point(points, series, self.degree), -west, north, up]
        if order > 1:
            nn, nw, nu, ww, wu, uu = pyharm.shs.point_grad2(points, series, self.degree)
            table += [ww, nn, uu, -nw, -wu, nu]
        return np.array(table)
