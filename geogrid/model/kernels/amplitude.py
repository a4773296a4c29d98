"""A positive factor on a field that varies smoothly in space, so that strain can concentrate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._compiling import RUN, buffer, compiled, decay
from ..._storable import Storable
from ..._typing import Array, Channels, Indices
from ...geodesy.surface import Sites
from ..frames import AXES

#: A knot is left out of a subset's likelihood if its bump is below this at all of its sites.
_FELT = 1e-4


@dataclass(frozen=True, eq=False)
class Amplitude(Storable):
    """exp(Σ cₖ exp(−rₖ² / 2 length²)), with rₖ the distance to knot k. Far from all, it is 1."""

    #: (m, 3), positions as those of sites.
    knots: Array
    length: float
    coefficients: Array

    @property
    def overlap(self) -> float:
        """The variance of ln(amplitude) at a typical knot, for coefficients of unit variance."""
        return float(
            np.exp(-cdist(self.knots, self.knots, "sqeuclidean") / self.length**2).sum(1).mean()
        )

    def _knots_near(self, sites: Sites, lengths: float) -> Indices:
        reach = lengths * self.length
        low, high = sites.position.min(axis=0) - reach, sites.position.max(axis=0) + reach
        return np.flatnonzero(((self.knots > low) & (self.knots < high)).all(axis=1))

    def basis(self, sites: Sites) -> tuple[Array, Indices]:
        """The derivatives (k, n) of ln(amplitude) by k nearby knots, and those knots' indices."""
        near = self._knots_near(sites, np.sqrt(-2 * np.log(_FELT)))
        basis = np.exp(
            cdist(self.knots[near], sites.position, "sqeuclidean") / (-2 * self.length**2)
        )
        felt = basis.max(axis=1) > _FELT
        return basis[felt], near[felt]

    def at(self, sites: Sites, directions: Channels) -> tuple[Array, Array]:
        """The factor (n,), and its derivatives (n, d) per metre."""
        if (logarithm := sites.carried.get(self)) is None:
            logarithm = sites.recent(self, lambda: self._logarithm(sites))
        axes = sites.axes[:, [AXES.index(way) for way in directions]]
        amplitude = np.exp(logarithm[0])
        return amplitude, np.einsum("ndk,kn->nd", axes, logarithm[1:] * (amplitude / self.length))

    def prepare(self, sites: Sites) -> None:
        if self not in sites.carried:
            sites.carried[self] = self._logarithm(sites)

    def _logarithm(self, sites: Sites) -> Array:
        result = np.zeros((4, len(sites)))
        if len(sites):
            near = self._knots_near(sites, 8)  # a farther knot adds less than rounding does
            points = (sites.position - sites.surface.centre).T / self.length
            knots = (self.knots[near] - sites.surface.centre) / self.length
            _sum_bumps(np.ascontiguousarray(points), knots, self.coefficients[near], result)
        return result


@compiled
def _sum_bumps(points: Array, knots: Array, coefficients: Array, out: Array) -> None:
    """The sum at points (3, n) of Gaussians of unit length, and its gradient: (4, n)."""
    here, total = buffer(3), buffer(4)
    for start in range(0, points.shape[1], RUN):
        count = min(RUN, points.shape[1] - start)
        total[:] = 0
        for k in range(3):
            for i in range(count):
                here[k, i] = points[k, start + i]
        for knot in range(len(knots)):
            x, y, z, size = knots[knot, 0], knots[knot, 1], knots[knot, 2], coefficients[knot]
            for i in range(count):
                dx, dy, dz = x - here[0, i], y - here[1, i], z - here[2, i]
                bump = size * decay((dx * dx + dy * dy + dz * dz) / 2)
                total[0, i] += bump
                total[1, i] += bump * dx
                total[2, i] += bump * dy
                total[3, i] += bump * dz
        for k in range(4):
            for i in range(count):
                out[k, start + i] = total[k, i]
