"""Surface deformation of an elastic half-space by a fault that slips below a locking depth.

These are the displacements, strains and tilts of Okada (1985, BSSA 75, 1135-1154) for a strip: a
rectangular dislocation whose lower edge is infinitely deep. A finite rectangle is the difference of
two strips. Okada's solution is a sum over four corners. In this limit the two lower corners
contribute only arctangent terms, which are merged here with those of the upper corners and cancel
their discontinuities. So nothing is singular as long as the upper edge is buried. A point
source is his solution for a small patch.

The axes are Okada's: x along the strike, y to its left, and z up, so that the strip dips toward −y.
Relative to a corner, a site is at ξ along the strike, y across it, η up the dip and q normal to the
fault plane. Each function adds one corner's contribution at a batch of sites, in a loop without
branches that compiles to vector instructions.
"""

import numpy as np

from ..._compiling import inlined, log_and_inverse
from ..._typing import Array

#: μ / (λ + μ), for the Poisson's ratio of ¼ that is usual for the crust.
ALPHA = 0.5
#: A strip is treated as vertical if the cosine of its dip is below this, because the general
#: formulas divide by the square of that cosine.
VERTICAL = 1e-4


@inlined
def arctan(top: float, bottom: float) -> float:
    """atan(top / bottom) for a positive bottom, by the series about the nearest multiple of 45°."""
    size = abs(top)
    low, high = size < 0.41421356 * bottom, bottom < 0.41421356 * size  # tan 22.5°
    above = size if low else -bottom if high else size - bottom
    below = bottom if low else size if high else size + bottom
    t = above / below
    u, series = t * t, 0.0
    for k in range(16):
        series = 1 / (31 - 2 * k) - u * series
    return np.copysign((0.0 if low else np.pi / 2 if high else np.pi / 4) + t * series, top)


@inlined
def add_displacements(
    place: Array, count: int, corner: float, d: float, s: float, c: float, sign: float, out: Array
) -> None:
    """Add ux, uy and uz to rows 0 to 2 of ``out`` for strike slip, and 9 to 11 for dip slip.

    Rows 0 and 1 of ``place`` are x and y. The corner lies at x = ``corner`` and at the depth ``d``,
    and ``s`` and ``c`` are the sine and cosine of the dip. The ``sign`` is 1 at the strip's start
    and −1 at its end.
    """
    weight, vertical, secant = sign / (2 * np.pi), c < VERTICAL, 1 / max(c, VERTICAL)
    for i in range(count):
        xi, y = place[0, i] - corner, place[1, i]
        eta, q, rho2 = y * c + d * s, y * s - d * c, y * y + d * d
        r, rho = np.sqrt(xi * xi + rho2), np.sqrt(rho2)
        log_eta, over_eta = log_and_inverse(r + eta)
        log_d, over_d = log_and_inverse(r + d)
        both = 1 / (r * rho2)
        over_r, over_r_xi = both * rho2, both * (r - xi)  # 1/R and 1/(R (R + ξ))
        theta = -2 * arctan(xi * q, (r + rho) * (rho + eta))
        i5_c = -2 * ALPHA * arctan(xi * c, (r + d) * (1 + s) + y * c)  # I₅ cos δ
        if vertical:
            i1 = -ALPHA / 2 * xi * q * over_d**2
            i4 = -ALPHA * q * over_d
            i3 = ALPHA / 2 * (eta * over_d + y * q * over_d**2 - log_eta)
        else:
            i1 = -secant * (ALPHA * xi * over_d + s * secant * i5_c)
            i4 = ALPHA * secant * (log_d - s * log_eta)
            i3 = secant * (ALPHA * y * over_d + s * i4) - ALPHA * log_eta
        i2 = -ALPHA * log_eta - i3
        out[0, i] += weight * (xi * q * over_r * over_eta + theta + i1 * s)
        out[1, i] += weight * (q * over_eta * (y * over_r + c) + i2 * s)
        out[2, i] += weight * (q * over_eta * (d * over_r + s) + i4 * s)
        out[9, i] += weight * (q * over_r - i3 * s * c)
        out[10, i] += weight * (y * q * over_r_xi + c * theta - i1 * s * c)
        out[11, i] += weight * (d * q * over_r_xi + s * theta - i5_c * s)


@inlined
def add_gradients(
    place: Array, count: int, corner: float, d: float, s: float, c: float, sign: float, out: Array
) -> None:
    """Add the displacement gradients to ``out``: rows 3 to 8 for strike slip, 12 to 17 for dip.

    Their order is ∂ux/∂x, ∂ux/∂y, ∂uy/∂x, ∂uy/∂y, ∂uz/∂x, ∂uz/∂y. The arguments are those of
    :func:`add_displacements`.
    """
    weight, vertical, secant = -sign / (2 * np.pi), c < VERTICAL, 1 / max(c, VERTICAL)
    for i in range(count):
        xi, y = place[0, i] - corner, place[1, i]
        eta, q, rho2 = y * c + d * s, y * s - d * c, y * y + d * d
        r = np.sqrt(xi * xi + rho2)
        first, second = 1 / (r * rho2), 1 / ((r + eta) * (r + d))
        over_r, over_r_xi, over_d = first * rho2, first * (r - xi), second * (r + eta)
        over_r_eta, over_r_d, over_r3 = over_r * second * (r + d), over_r * over_d, over_r**3
        a_xi, a_eta = (2 + xi * over_r) * over_r_xi**2, (2 + eta * over_r) * over_r_eta**2
        if vertical:
            k1 = ALPHA * xi * q * over_r_d * over_d
            k3 = ALPHA * over_d * (xi * xi * over_r_d - 1)
            j1 = ALPHA * q * over_d**2 * (xi * xi * over_r_d - 0.5)
            j2 = ALPHA * xi * over_d**2 * (q * q * over_r_d - 0.5)
        else:
            k1 = ALPHA * secant * xi * (over_r_d - s * over_r_eta)
            k3 = ALPHA * secant * (q * over_r_eta - y * over_r_d)
            j1 = secant * (ALPHA * over_d * (xi * xi * over_r_d - 1) - s * k3)
            j2 = secant * (ALPHA * xi * y * over_r_d * over_d - s * k1)
        k2 = ALPHA * (q * c * over_r_eta - s * over_r) - k3
        j3 = -ALPHA * xi * over_r_eta - j2
        j4 = -ALPHA * (c * over_r + q * s * over_r_eta) - j1
        xq, yq, dq = xi * q * over_r3, y * q * over_r3, d * q * over_r3
        across = q * s * (q * q * a_eta - 2 * over_r_eta) - (xi * xi + eta * eta) * over_r3 * c
        out[3, i] += weight * (xi * xi * q * a_eta - j1 * s)
        out[4, i] += weight * (xi**3 * (d * first * over_r**2 - a_eta * s) - j2 * s)
        out[5, i] += weight * (xq * c + (xi * q * q * a_eta - j2) * s)
        out[6, i] += weight * (yq * c + (across - j4) * s)
        out[7, i] += weight * ((xq - k1) * s - xi * q * q * a_eta * c)
        out[8, i] += weight * (dq * c + (xi * xi * q * a_eta * c - s * over_r + yq - k2) * s)
        out[12, i] += weight * (xq + j3 * s * c)
        out[13, i] += weight * (yq - s * over_r + j1 * s * c)
        out[14, i] += weight * (yq + q * c * over_r_eta + j1 * s * c)
        falling = y * q * a_xi - 2 * s * over_r_xi
        out[15, i] += weight * (y * falling + (j2 - xi * over_r_eta) * s * c)
        out[16, i] += weight * (dq + q * s * over_r_eta + k3 * s * c)
        out[17, i] += weight * (d * falling + (k1 * c - xi * s * over_r_eta) * s)


@inlined
def add_point(
    place: Array,
    count: int,
    source: tuple[float, float, float, float],
    shift: tuple[float, float],
    rows: tuple[int, int],
    out: Array,
) -> None:
    """Add a point source's displacements at sites that are moved by ``shift`` along x and y.

    ``source`` is its depth, the sine and cosine of its dip, and its area. ``rows`` is the row for
    ux of strike slip, and the step from there to uy and uz.
    """
    (d, s, c, area), (first, step) = source, rows
    weight = -area / (2 * np.pi)
    for i in range(count):
        x, y = place[0, i] + shift[0], place[1, i] + shift[1]
        r = np.sqrt(x * x + y * y + d * d)
        both = 1 / (r * (r + d))
        over_r, over_d = both * (r + d), both * r
        near, far = (2 * r + d) * over_r * both**2, (3 * r + d) * both**3
        i1, i2 = (
            ALPHA * y * (both * over_d - x * x * far),
            ALPHA * x * (both * over_d - y * y * far),
        )
        i3, i4, i5 = (
            ALPHA * x * over_r**3 - i2,
            -ALPHA * x * y * near,
            ALPHA * (both - x * x * near),
        )
        normal = 3 * (y * s - d * c) * over_r**5
        up_dip = normal * (y * c + d * s)
        out[first, i] += weight * (x * x * normal + i1 * s)
        out[first + step, i] += weight * (x * y * normal + i2 * s)
        out[first + 2 * step, i] += weight * (x * d * normal + i4 * s)
        out[first + 9, i] += weight * (x * up_dip - i3 * s * c)
        out[first + 9 + step, i] += weight * (y * up_dip - i1 * s * c)
        out[first + 9 + 2 * step, i] += weight * (d * up_dip - i5 * s * c)
