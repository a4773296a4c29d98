"""Okada's solution for a *curtain*: a vertical strip as a block model uses it.

The axes and the arguments are those of ``okada.py``. Rows 18 to 26 of ``out`` are for opening.

A curtain's dip slip is not Okada's, under which one side would rise for ever and both would spread.
It is his solution less that of a curtain which reaches the surface, and its vertical step dies away
from the fault, as isostasy makes it do.
"""

import numpy as np

from ..._compiling import inlined, log_and_inverse
from ..._typing import Array
from .okada import ALPHA, arctan

#: Metres: about the flexural width of the crust, beyond which a fault's throw dies away.
FLEXURE = 40e3


@inlined
def _angle(xi: float, y: float, d: float) -> float:
    """Okada's arctangent at an upper corner, merged with that of the corner infinitely below."""
    rho2 = y * y + d * d
    rho = np.sqrt(rho2)
    return -2 * arctan(xi * y, (np.sqrt(xi * xi + rho2) + rho) * (rho + d))


@inlined
def _angle_slopes(xi: float, y: float, d: float) -> tuple[float, float]:
    rho2 = y * y + d * d
    r = np.sqrt(xi * xi + rho2)
    both = 1 / (r * (r + d) * rho2)
    return -y * rho2 * both, xi * (y * y - d * r) * both


@inlined
def add_corner(place: Array, count: int, corner: float, d: float, sign: float, out: Array) -> None:
    """Add the displacements due to a curtain's corner, at x = ``corner`` and the depth ``d``.

    The ``sign`` is 1 at the curtain's start and −1 at its end.
    """
    weight = sign / (2 * np.pi)
    for i in range(count):
        xi, y = place[0, i] - corner, place[1, i]
        rho2 = y * y + d * d
        r = np.sqrt(xi * xi + rho2)
        log_d, over_d = log_and_inverse(r + d)  # of R + d
        both = 1 / (r * rho2)
        over_r, over_r_xi = both * rho2, both * (r - xi)  # 1/R and 1/(R (R + ξ))
        theta, edge = _angle(xi, y, d), d * y * over_r_xi
        even = xi * y * over_d * (over_r - ALPHA / 2 * over_d)  # with Okada's I₁
        odd = y * y * over_r * over_d - ALPHA / 2 * (d * over_d + (y * over_d) ** 2 - log_d)  # I₃
        out[0, i] += weight * (even + theta)
        out[1, i] += weight * (odd - ALPHA * log_d)
        out[2, i] += weight * y * (over_r - ALPHA * over_d)
        out[10, i] -= weight * d * d * over_r_xi
        out[11, i] += weight * (edge + theta - _angle(xi, y, FLEXURE))
        out[18, i] -= weight * odd
        out[19, i] += weight * (edge + even - theta)
        out[20, i] -= weight * (y * y * over_r_xi + ALPHA * xi * over_d)


@inlined
def add_corner_gradients(
    place: Array, count: int, corner: float, d: float, sign: float, out: Array
) -> None:
    """Add the derivatives of what :func:`add_corner` adds."""
    weight, half = sign / (2 * np.pi), ALPHA / 2
    for i in range(count):
        xi, y = place[0, i] - corner, place[1, i]
        rho2 = y * y + d * d
        r = np.sqrt(xi * xi + rho2)
        both, over_d = 1 / (r * rho2), 1 / (r + d)
        over_r, over_r_xi = both * rho2, both * (r - xi)
        over_r_d, over_r3 = over_r * over_d, over_r**3
        # Minus the derivatives by y, divided by y, of 1/(R + d), 1/(R + d)², 1/(R (R + d)) and
        # 1/(R (R + ξ)). For the first three it is the same with ξ in place of y.
        by_d, by_d2 = over_r_d * over_d, 2 * over_r_d * over_d**2
        by_r_d, by_r_xi = (2 + d * over_r) * over_r_d**2, (2 + xi * over_r) * over_r_xi**2
        theta_x, theta_y = _angle_slopes(xi, y, d)
        wide_x, wide_y = _angle_slopes(xi, y, FLEXURE)
        edge_x, edge_y = -d * y * over_r3, d * (over_r_xi - y * y * by_r_xi)
        size, fall = over_r_d - half * over_d**2, by_r_d - half * by_d2
        even_x, even_y = y * (size - xi * xi * fall), xi * (size - y * y * fall)
        radial = half * (d * by_d + over_r_d) - y * y * fall
        odd_x, odd_y = xi * radial, y * (radial + 2 * size)
        lift = over_r3 - ALPHA * by_d
        out[3, i] += weight * (even_x + theta_x)
        out[4, i] += weight * (even_y + theta_y)
        out[5, i] += weight * (odd_x - ALPHA * xi * over_r_d)
        out[6, i] += weight * (odd_y - ALPHA * y * over_r_d)
        out[7, i] -= weight * xi * y * lift
        out[8, i] += weight * (over_r - ALPHA * over_d - y * y * lift)
        out[14, i] += weight * d * d * over_r3
        out[15, i] += weight * d * d * y * by_r_xi
        out[16, i] += weight * (edge_x + theta_x - wide_x)
        out[17, i] += weight * (edge_y + theta_y - wide_y)
        out[21, i] -= weight * odd_x
        out[22, i] -= weight * odd_y
        out[23, i] += weight * (edge_x + even_x - theta_x)
        out[24, i] += weight * (edge_y + even_y - theta_y)
        out[25, i] += weight * (y * y * over_r3 + ALPHA * (xi * xi * by_d - over_d))
        out[26, i] += weight * y * (y * y * by_r_xi - 2 * over_r_xi + ALPHA * xi * by_d)
