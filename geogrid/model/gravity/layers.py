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
from math import prod

import numpy as np

from ..._compiling import RUN, buffer, compiled
from .quantities import Quantity


@dataclass(frozen=True)
class GravitySites:
    """Points at which the covariance is evaluated, in the units of the module's docstring."""

    foot: np.ndarray  # (n, 3): the point's projection onto the unit sphere, or onto the plane
    null: np.ndarray  # (n, 3): the complex vector north + i east, of the local unit vectors
    height: np.ndarray  # (n,): above the top layer
    metres: np.ndarray  # (n,): metres in one unit of length: the radius, or 1 on the plane

    def __getitem__(self, index: slice) -> "GravitySites":
        return GravitySites(
            self.foot[index], self.null[index], self.height[index], self.metres[index]
        )


@dataclass(frozen=True)
class Layers:
    """A covariance of the potential: point-mass layers, and corrections to the lowest degrees."""

    offsets: np.ndarray  # what each layer adds to x: twice its depth below the top
    weights: np.ndarray
    spherical: bool
    corrections: np.ndarray = field(default_factory=lambda: np.zeros(0))  # by degree, from 0

    def derivative(self, rho2: np.ndarray, x: np.ndarray, shifts: tuple, order: int) -> np.ndarray:
        """Return Π(D + shift) (∂/∂t)^order of the covariance, at flat arrays of ρ² and x."""
        # On the sphere the factor exp(−x/2) is taken outside the derivatives. By the product rule,
        # D then acts on the rest as D + 1/2.
        roots = -(np.array(shifts, dtype=float) + 0.5) * self.spherical
        radial = np.zeros(5)
        radial[: len(roots) + 1] = np.atleast_1d(np.poly(roots))[::-1]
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
    layers: Layers,
    first: Quantity,
    p: GravitySites,
    second: Quantity,
    q: GravitySites,
    *,
    paired: bool = False,
) -> np.ndarray:
    """Return the covariance of one quantity at points ``p`` with another at points ``q``.

    The shape is (components of first, components of second, len(p), len(q)). If ``paired``, only
    p[i] with q[i] is computed, and the last two axes become a single one.
    """
    a, b = first.order, second.order
    rows, columns = len(p.height), 1 if paired else len(q.height)
    own = (p.foot, p.height, q.foot.T, q.height)
    rho2, x = _separations(*map(np.ndarray.copy, own), columns, paired)
    shifts = first.shifts + second.shifts
    terms = np.array([layers.derivative(rho2, x, shifts, a + b - c) for c in range(min(a, b) + 1)])
    scales = [
        np.outer(quantity.factors, points.metres**-quantity.derivatives)
        for quantity, points in ((first, p), (second, q))
    ]
    frames = map(np.ndarray.copy, (p.foot, p.null, q.foot, q.null))
    out = _chain_rule(terms.reshape(len(terms), rows, columns), a, b, *frames, *scales, paired)
    return out[..., 0] if paired else out


@compiled
def _separations(
    p: np.ndarray,
    p_height: np.ndarray,
    q: np.ndarray,
    q_height: np.ndarray,
    count: int,
    paired: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return ρ² and x for each pair, as flat arrays, from positions p (n, 3) and q (3, m)."""
    rho2, x = np.empty(len(p) * count), np.empty(len(p) * count)
    for i in range(len(p)):
        for column in range(count):
            j, k = column + i * paired, column + i * count
            rho2[k] = (q[0, j] - p[i, 0]) ** 2 + (q[1, j] - p[i, 1]) ** 2 + (q[2, j] - p[i, 2]) ** 2
            x[k] = p_height[i] + q_height[j]
    return rho2, x


@compiled
def _chain_rule(
    terms: np.ndarray,
    a: int,
    b: int,
    p: np.ndarray,
    p_null: np.ndarray,
    q: np.ndarray,
    q_null: np.ndarray,
    p_scale: np.ndarray,
    q_scale: np.ndarray,
    paired: bool,
) -> np.ndarray:
    """Convert derivatives with respect to t into horizontal ones, as real components.

    The horizontal derivative has the order ``a`` at p and ``b`` at q, and is taken along the
    complex vector north + i east. The derivatives of t along that vector at p, at q and at both are
    α, β and γ, and all higher ones vanish. So the chain rule leaves one term for each power c of γ,
    which multiplies the (a + b − c)th derivative with respect to t, ``terms[c]``.
    """
    out = np.empty((len(p_scale), len(q_scale), *terms.shape[1:]))
    for i in range(terms.shape[1]):
        for column in range(terms.shape[2]):
            j = column + i * paired
            alpha = beta = gamma = gamma_crossed = 0j
            for axis in range(3):
                apart = q[j, axis] - p[i, axis]
                alpha += p_null[i, axis] * apart
                beta -= q_null[j, axis] * apart
                gamma += p_null[i, axis] * q_null[j, axis]
                gamma_crossed += p_null[i, axis] * q_null[j, axis].conjugate()
            f = terms[0, i, column], terms[min(a, b, 1), i, column], terms[-1, i, column]
            # The covariances with the second complex quantity and with its conjugate together give
            # those with its real and imaginary parts.
            direct = _series(f, a, b, alpha, beta, gamma)
            crossed = _series(f, a, b, alpha, beta.conjugate(), gamma_crossed)
            for part in range(len(q_scale)):
                value = (crossed - direct) * 0.5j if part else (direct + crossed) * 0.5
                out[0, part, i, column] = value.real * p_scale[0, i] * q_scale[part, j]
                if a:
                    out[1, part, i, column] = value.imag * p_scale[1, i] * q_scale[part, j]
    return out


@compiled
def _series(f: tuple, a: int, b: int, alpha: complex, beta: complex, gamma: complex) -> complex:
    """Return Σ C(a, c) C(b, c) c! f[c] α^(a − c) β^(b − c) γ^c, for a and b up to 2."""
    one, both = 1 + 0j, alpha * beta
    if a == 2 and b == 2:
        return both * (f[0] * both + 4 * f[1] * gamma) + 2 * f[2] * gamma * gamma
    last = (alpha if a == 2 else one) * (beta if b == 2 else one)
    if a and b:
        return last * (f[0] * both + a * b * f[1] * gamma)
    return last * f[0] * (alpha if a else beta if b else one)


@compiled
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
    for start in range(0, rho2.size, RUN):
        block = slice(start, start + RUN)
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


@compiled
def _sum_degrees(rho2: np.ndarray, s: np.ndarray, series: np.ndarray, order: int) -> np.ndarray:
    """Sum series[l] s^(l+1) times a derivative of P_l, by Clenshaw's recurrence.

    The nth derivative of P_l is (2n − 1)!! times the Gegenbauer polynomial C_(l−n) of index
    n + 1/2.
    """
    total = np.empty(rho2.size)
    double_factorial = (1.0, 1.0, 3.0, 15.0, 105.0)[order]
    st, s2, last, before = buffer(1)[0], buffer(1)[0], buffer(1)[0], buffer(1)[0]
    for start in range(0, rho2.size, RUN):
        count = min(RUN, rho2.size - start)
        for i in range(count):
            st[i], s2[i] = s[start + i] * (1 - rho2[start + i] / 2), s[start + i] ** 2
            last[i] = before[i] = 0
        for k in range(series.size - order - 1, -1, -1):
            up, down = (2 * (k + order) + 1) / (k + 1), (k + 2 * order + 1) / (k + 2)
            coefficient = series[k + order]
            for i in range(count):
                step = coefficient + up * st[i] * last[i] - down * s2[i] * before[i]
                last[i], before[i] = step, last[i]
        for i in range(count):
            total[start + i] = double_factorial * last[i] * s[start + i] ** (order + 1)
    return total
