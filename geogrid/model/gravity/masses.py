"""The effects of point masses at one depth, and the covariances that go with them (Hardy 1978).

The potential of a unit mass is 1/ℓ = Σ tⁿ Pₙ(cos ψ) / R, with t = r/R (his eq. 17). Each quantity
multiplies degree n by a polynomial in M = n/R: the gravity anomaly by M − 1/R, for example. M turns
a power of ℓ into other powers, so every effect has a closed form. On the plane, M is −∂/∂δ.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..._typing import Array, Channels
from ...geodesy.surface import EARTH_RADIUS, Sites
from ..functional import Sources
from ..kernels.base import Tiles
from ..kernels.multiquadric import curvature_above, sum_of_powers
from ..kernels.profiles import Profile
from ..kernels.radial import RadialKernel, tabulate
from .quantities import ARCSECOND, EOTVOS, EOTVOS_UNITS, GRAVITY, QUANTITIES, Quantity


class Effect(NamedTuple):
    """A quantity as ``factor`` · Π (M − root/R) · T, T being the potential in m²/s²."""

    quantity: Quantity
    factor: float
    roots: tuple[int, ...]

    @classmethod
    def of(cls, quantity: Quantity) -> "Effect":
        """Express a quantity in this form.

        A deflection takes the geoid's factor, since :class:`MassKernel` computes it from the slopes
        of the geoid.
        """
        factor = 1 / GRAVITY if quantity.order else quantity.factors[0]
        return cls(quantity, factor, tuple(-1 - shift for shift in quantity.shifts))


_SHARED = ("geoid", "deflection", "gravity_anomaly", "gravity_disturbance", "vertical_gradient")
EFFECTS = {name: Effect.of(QUANTITIES[name]) for name in _SHARED}
#: ∂Δg/∂R multiplies degree n by −(n − 1)(n + 2)/R².
EFFECTS["anomaly_gradient"] = Effect.of(
    Quantity(
        ("anomaly_gradient",),
        ("upward gradient of the gravity anomaly",),
        EOTVOS_UNITS,
        (-1 / EOTVOS,),
        shifts=(-2, 1),
    )
)
_SLOPES = {"xi": "scalar/north", "eta": "scalar/east"}


@dataclass(frozen=True)
class MassKernel(RadialKernel):
    """The effect of a point mass: the operator Π (M − root/R) applied to 1/ℓ.

    The channels xi and eta are minus its north and east slopes, in arcseconds. With
    ``per_anomaly``, each degree is divided by the gravity anomaly's factor M − 1/R, as in Stokes's
    formula, and degrees 0 and 1 are left out.
    """

    depth: float
    roots: tuple[int, ...] = ()
    per_anomaly: bool = False

    def profile(self, sites: Sites) -> Profile:
        curvature = curvature_above(self.depth, sites)
        return tabulate(_profile, self.depth, curvature, self.roots, self.per_anomaly)

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        (left, by_row), (right, by_column) = _as_slopes(a_channels), _as_slopes(b_channels)
        return super().matrix(a, left, b, right) * by_row[..., None, None] * by_column

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        slopes, factors = _as_slopes(channels)
        return super().diagonal(sites, slopes) * factors * factors[:, None]

    def apply(
        self, targets: Sites, channels: Channels, sources: Sources, tiles: Tiles | None = None
    ) -> Array:
        slopes, factors = _as_slopes(channels)
        return super().apply(targets, slopes, sources, tiles) * factors

    @property
    def softening(self) -> float:
        return self.depth


def _as_slopes(channels: Channels) -> tuple[Channels, Array]:
    """Replace xi and eta by slope channels, and give the factors (c, 1) that convert back."""
    factors = [[-1 / ARCSECOND if channel in _SLOPES else 1.0] for channel in channels]
    return tuple(_SLOPES.get(channel, channel) for channel in channels), np.array(factors)


def _profile(
    s: Array, depth: float, curvature: float, roots: tuple[int, ...], per_anomaly: bool
) -> tuple[Any, ...]:
    """The radial profile (A, B, A′, B′) at the squared chords s. B is 0 for a scalar kernel."""
    operator, ratio = Polynomial([1.0]), 1 - depth * curvature
    for root in roots:
        operator *= Polynomial([-root * curvature, 1])
    remainder = 0.0
    if per_anomaly:
        operator, remainder = operator // Polynomial([-curvature, 1]), operator(curvature)
    value, _, slope, _ = sum_of_powers(s, depth, ratio, _powers(operator, depth, curvature))
    if not per_anomaly:
        return value, 0.0, slope, 0.0
    degree_0, degree_1 = curvature * operator(0), curvature * operator(curvature) * ratio
    stokes, stokes_slope = _stokes(s, depth, curvature)
    value += remainder * stokes - degree_0 - degree_1 * (1 - s * curvature**2 / 2)
    return value, 0.0, slope + remainder * stokes_slope + degree_1 * curvature**2 / 2, 0.0


def _powers(operator: Polynomial, depth: float, curvature: float) -> tuple[tuple[float, int], ...]:
    """A polynomial in M applied to 1/ℓ, as pairs of a factor and a power of ℓ.

    With e = (R² − r²)/2R, M takes eᵏℓᵖ to (2k + p/2) eᵏℓᵖ/R − k eᵏ⁻¹ℓᵖ − p eᵏ⁺¹ℓᵖ⁻².
    """
    terms: dict[tuple[int, int], float] = {}
    for coefficient in operator.coef[::-1]:  # Horner's rule
        raised = defaultdict(float, {(0, -1): coefficient})
        for (k, p), factor in terms.items():
            raised[k, p] += factor * (2 * k + p / 2) * curvature
            raised[max(k - 1, 0), p] -= factor * k
            raised[k + 1, p - 2] -= factor * p
        terms = raised
    e = depth * (1 - depth * curvature / 2)
    return tuple((factor * e**k, p) for (k, p), factor in terms.items())


def _stokes(s: Array, depth: float, curvature: float) -> tuple[Array, Array]:
    """Σ tⁿ Pₙ / (n − 1) from degree 2, and its derivative by s.

    The sum diverges in the plane limit, so there the logarithm keeps the Earth's radius as its
    scale.
    """
    ratio = 1 - depth * curvature
    distance = np.sqrt(depth**2 + ratio * s)
    drop = depth + ratio * s * curvature / 2  # R − r cos ψ
    drop_slope, distance_slope = ratio * curvature / 2, ratio / (2 * distance)
    logarithm, cosine = np.log(2 * EARTH_RADIUS / (drop + distance)), 1 - drop * curvature
    slope = curvature * (drop_slope * (1 - logarithm) - distance_slope)
    slope -= cosine * (drop_slope + distance_slope) / (drop + distance)
    return curvature * (drop - distance) + cosine * logarithm, slope
