"""Covariances between any two quantities, for a potential made of point-mass layers.

One layer has the reciprocal-distance covariance. With x the sum of the two points' heights above
the layer and ρ the horizontal distance between them,

    plane:   1 / √(x² + ρ²)
    sphere:  Σ exp(−(l + 1) x) P_l(cos ψ) = exp(−x/2) / √(4 sinh²(x/2) + ρ²)

where on the sphere lengths are in radii, a height is the logarithm of a radius and ρ is the chord.
Both are harmonic and positive definite, so any sum of them with positive weights is too, exactly.
The two forms differ only in the curvature, and one calculation serves both. It needs their
derivatives with respect to t = 1 − ρ²/2 (that is, cos ψ) and D = −∂/∂x.
"""

from dataclasses import dataclass, field
from math import comb, factorial, prod

import numba
import numpy as np
from numpy.polynomial import polynomial

from .quantities import Quantity


@dataclass(frozen=True)
class Points:
    """Places where the potential is differentiated, in the units described above."""

    foot: np.ndarray  # (n, 3): on the unit sphere, or on the plane
    null: np.ndarray  # (n, 3): north + i east
    height: np.ndarray  # (n,): above the top layer
    metres: np.ndarray  # (n,): the length of one unit

    def __getitem__(self, index: slice) -> "Points":
        return Points(self.foot[index], self.null[index], self.height[index], self.metres[index])


@dataclass(frozen=True)
class Layers:
    """A covariance of the potential: point-mass layers, and corrections to the lowest degrees."""

    offsets: np.ndarray  # what each layer adds to x: twice its depth below the top
    weights: np.ndarray
    spherical: bool
    corrections: np.ndarray = field(default_factory=lambda: np.zeros(0))  # by degree, from 0

    def derivative(self, rho2: np.ndarray, x: np.ndarray, shifts: tuple, order: int) -> np.ndarray:
        """Return Π(D + shift) (∂/∂t)^order of the covariance, at flat arrays of ρ² and x."""
        # On the sphere, moving exp(−x/2) out of the way turns D into D + 1/2.
        roots = -(np.array(shifts, dtype=float) + 0.5) * self.spherical
        radial = np.zeros(5)
        radial[: len(roots) + 1] = polynomial.polyfromroots(roots)
        half, offset = x / 2, self.offsets / 2
        if not self.spherical:
            return _sum_layers(rho2, half, offset, self.weights, 0.0, radial, order)
        weights = self.weights * np.exp(-offset)
        total = _sum_layers(rho2, np.sinh(half), np.sinh(offset), weights, 1.0, radial, order)
        total *= np.exp(-half)
        if self.corrections.size:
            degree = np.arange(self.corrections.size)
            series = self.corrections * prod(degree + 1.0 + shift for shift in shifts)
            total += _sum_degrees(rho2, np.exp(-x), series, order)
        return total


def covariance(
    layers: Layers, first: Quantity, p: Points, second: Quantity, q: Points, *, paired: bool = False
) -> np.ndarray:
    """Return the covariance of one quantity at points ``p`` with another at points ``q``.

    The shape is (components of first, components of second, len(p), len(q)). If ``paired``, each
    point meets only its partner, and the last two axes are one.
    """

    def left(values: np.ndarray) -> np.ndarray:
        return values if paired else values[:, None]

    def dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.sum(u * v, axis=1) if paired else u @ v.T

    a, b = first.order, second.order
    apart = [q.foot[:, axis] - left(p.foot[:, axis]) for axis in range(3)]
    rho2, x = apart[0] ** 2 + apart[1] ** 2 + apart[2] ** 2, left(p.height) + q.height
    scale = left(p.metres**-first.derivatives) * q.metres**-second.derivatives
    shifts = first.shifts + second.shifts

    # The derivatives of t along the null vector at p (α), at q (β), and along both (γ). All
    # others vanish, so the chain rule leaves one term for each number c of γ's.
    alpha = sum(left(p.null[:, axis]) * apart[axis] for axis in range(3)) if a else 1.0
    beta = sum(-q.null[:, axis] * apart[axis] for axis in range(3)) if b else 1.0
    direct = crossed = np.zeros(())  # with the second quantity, and with its conjugate
    if a and b:
        gamma, gamma_crossed = dot(p.null, q.null), dot(p.null, q.null.conj())
    for c in range(min(a, b) + 1):
        term = layers.derivative(rho2.ravel(), x.ravel(), shifts, a + b - c).reshape(x.shape)
        term = term * scale * (comb(a, c) * comb(b, c) * factorial(c)) * alpha ** (a - c)
        along = beta ** (b - c)
        direct = direct + term * (along * gamma**c if c else along)
        crossed = crossed + term * (np.conj(along) * gamma_crossed**c if c else np.conj(along))

    columns = [(direct + crossed) / 2, (direct - crossed) / 2j] if b else [direct]
    parts = (np.real, np.imag)
    return np.array(
        [
            [row * col * part(column) for col, column in zip(second.factors, columns, strict=True)]
            for row, part in zip(first.factors, parts, strict=False)
        ]
    )


_BLOCK = 512  # pairs summed at a time, so that they stay in the processor's cache


@numba.njit(cache=True, fastmath=True, nogil=True, error_model="numpy")
def _sum_layers(
    rho2: np.ndarray,
    half: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    curved: float,
    radial: np.ndarray,
    order: int,
) -> np.ndarray:
    """Sum radial(D) (∂/∂t)^order Q^(−1/2) over layers, with Q = 4 sinh²(x/2) + ρ².

    ``half`` and ``offsets`` are the two parts of x/2, each as its sinh. With g_n the nth
    derivative by t, D g_n = sinh(x) g_(n+1). On the plane (``curved`` = 0), sinh x is x and cosh x
    is 1.
    """
    total = np.zeros(rho2.size)
    p0, p1, p2, p3, p4 = radial
    odd = 2.0 * order + 1  # g_(n+1) = (2n + 1) g_n / Q
    double_factorial = (1.0, 1.0, 3.0, 15.0, 105.0)[order]
    for start in range(0, rho2.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        out, distance2, sh = total[block], rho2[block], half[block]
        ch = np.sqrt(1 + curved * sh * sh)
        for layer in range(offsets.size):
            weight, sh_layer = weights[layer] * double_factorial, offsets[layer]
            ch_layer = np.sqrt(1 + curved * sh_layer * sh_layer)
            for i in range(out.size):
                sinh_half = sh[i] * ch_layer + ch[i] * sh_layer
                s = 2 * sinh_half * (ch[i] * ch_layer + curved * sh[i] * sh_layer)
                c = 1 + 2 * curved * sinh_half * sinh_half
                q = 1 / (4 * sinh_half * sinh_half + distance2[i])
                s2 = s * s
                k1 = p1 * s - p2 * c + curved * (p3 * s - p4 * c)
                k2 = p2 * s2 - 3 * p3 * s * c + p4 * (3 * c * c + 4 * curved * s2)
                k3 = s2 * (p3 * s - 6 * p4 * c)
                k4 = p4 * s2 * s2
                tail = k2 + (odd + 4) * q * (k3 + (odd + 6) * q * k4)
                series = p0 + odd * q * (k1 + (odd + 2) * q * tail)
                power = (q if order & 1 else 1.0) * (q * q if order & 2 else 1.0)
                power *= q * q * q * q if order & 4 else 1.0
                out[i] += weight * np.sqrt(q) * power * series
    return total


@numba.njit(cache=True, fastmath=True, nogil=True, error_model="numpy")
def _sum_degrees(rho2: np.ndarray, s: np.ndarray, series: np.ndarray, order: int) -> np.ndarray:
    """Sum series[l] s^(l+1) times a derivative of P_l, by Clenshaw's recurrence.

    The nth derivative of P_l is (2n − 1)!! times the Gegenbauer polynomial C_(l−n) of index
    n + 1/2.
    """
    total = np.empty(rho2.size)
    double_factorial = (1.0, 1.0, 3.0, 15.0, 105.0)[order]
    for start in range(0, rho2.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        st, s2 = s[block] * (1 - rho2[block] / 2), s[block] ** 2
        last, before = np.zeros(st.size), np.zeros(st.size)
        for k in range(series.size - order - 1, -1, -1):
            up, down = (2 * (k + order) + 1) / (k + 1), (k + 2 * order + 1) / (k + 2)
            coefficient = series[k + order]
            for i in range(st.size):
                before[i] = coefficient + up * st[i] * last[i] - down * s2[i] * before[i]
            last, before = before, last
        total[block] = double_factorial * last * s[block] ** (order + 1)
    return total
