"""Hardy's quadric kernels.

Each is a function of the distance ℓ from a site to a point at a depth δ below a node:

    plane:   ℓ² = δ² + s
    sphere:  ℓ² = R² + r² − 2Rr cos ψ = δ² + s r/R,   with r = R − δ

s being the squared chord between the site and the node. 1/ℓ is a covariance, and −ℓ is a
generalised one: it needs a constant in the trend.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array, Channels
from ...geodesy.surface import EARTH_RADIUS, Sites
from ..frames import AXES
from ..trend import Trend
from .profiles import Profile
from .radial import RadialKernel, tabulate

SHAPES = ("cone", "hyperboloid", "reciprocal")
#: At a cone's apex the derivative with respect to s is −∞. This finite value stands in for it.
_SLOPE_AT_APEX = -1e9


@dataclass(frozen=True)
class Quadric(RadialKernel):
    """−ℓ for the cone (δ = 0) and the hyperboloid, and 1/ℓ for the reciprocal.

    The shape ``"attraction"`` is the gravity anomaly −∂T/∂R − 2T/R of the potential T = 1/ℓ.
    """

    shape: str
    depth: float
    #: A constant added to the kernel.
    offset: float = 0.0

    def profile(self, sites: Sites) -> Profile:
        curvature = curvature_above(self.depth, sites)
        terms = (*self._powers(curvature), (self.offset, 0))
        return tabulate(sum_of_powers, self.depth, 1 - self.depth * curvature, terms)

    def _powers(self, curvature: float) -> list[tuple[float, int]]:
        """The kernel as pairs of a factor and a power of ℓ."""
        if self.shape == "attraction":  # (R − r cos ψ)/ℓ³ − 2/(Rℓ), with cos ψ written in ℓ
            return [(self.depth * (1 - self.depth * curvature / 2), -3), (-1.5 * curvature, -1)]
        return [(1.0, -1)] if self.shape == "reciprocal" else [(-1.0, 1)]

    def step(self, distance: float) -> float:
        """Roughly how much the kernel changes over a distance. It sets a search's first guess."""
        factor, power = self._powers(0.0)[0]
        return abs(factor) * float(np.hypot(distance, self.depth)) ** power

    @property
    def softening(self) -> float:
        return self.depth

    @property
    def differentiable(self) -> bool:
        return self.depth > 0


@dataclass(frozen=True)
class Geocentric(Trend):
    """A scalar trend, extended by the three spherical harmonics of degree 1.

    The masses are constrained to be orthogonal to the trend's columns, so these three keep the
    centre of mass at the centre of the sphere.
    """

    trend: Trend

    def basis(self, sites: Sites, channels: Channels) -> Array:
        ways = [channel.partition("/")[2] for channel in channels]
        up = [
            sites.axes[:, AXES.index(way)] / EARTH_RADIUS if way else sites.axes[:, 2]
            for way in ways
        ]
        return np.concatenate([self.trend.basis(sites, channels), up], axis=-1)


def curvature_above(depth: float, sites: Sites) -> float:
    """The surface's curvature: 1/R, or 0 on the plane. A depth of R or more is an error."""
    curvature = sites.surface.curved / EARTH_RADIUS
    if depth * curvature >= 1:
        raise ValueError(
            f"A depth of {depth:g} m is beyond the centre of the Earth. Give a smaller one, in "
            "metres."
        )
    return curvature


def sum_of_powers(s: Array, depth: float, shrink: float, terms: tuple) -> tuple[Any, ...]:
    """The radial profile of Σ factor · ℓ^power, where ℓ² = depth² + shrink · s."""
    square = depth**2 + shrink * s
    value = sum(factor * square ** (power / 2) for factor, power in terms)
    slope = sum(factor * power / 2 * square ** (power / 2 - 1) for factor, power in terms if power)
    return value, 0.0, np.where(square > 0, shrink * slope, _SLOPE_AT_APEX), 0.0
