"""The potential of prisms and of point masses at the origin, with its derivatives.

Each function sums over its last axis, and gives a table (rows, n) as `potential.ROWS` has it, for a
G of 1. The axes are east, north and up.
"""

from itertools import product

import numpy as np

from ..._typing import Array
from .potential import PAIRS, ROWS

#: Metres by which a face is moved, so that no corner lies in a plane through the origin.
_NUDGE = 1.3e-7


def of_prisms(east: Array, north: Array, up: Array, order: int) -> Array:
    """Prisms of unit density between two faces on each axis, (2, n, k), after Nagy et al. (2000).

    The density is negative if the upper face is below the lower one. The origin may be inside.
    """
    table = np.zeros((ROWS[order], up.shape[1]))
    for i, j, k in product(range(2), repeat=3):
        x, y, z = east[i] + _NUDGE, north[j] + _NUDGE, up[k] + _NUDGE
        xx, yy, zz = x * x, y * y, z * z
        r = np.sqrt(xx + yy + zz)
        # Each arcsinh stands for ln(x + r), without its loss of digits and a part that cancels.
        lx, ly, lz = (
            np.arcsinh(a / np.sqrt(b)) for a, b in ((x, yy + zz), (y, xx + zz), (z, xx + yy))
        )
        ax, ay, az = (np.arctan(a / (b * r)) for a, b in ((y * z, x), (x * z, y), (x * y, z)))
        gradient = [x * ax - y * lz - z * ly, y * ay - x * lz - z * lx, z * az - x * ly - y * lx]
        value = -(x * gradient[0] + y * gradient[1] + z * gradient[2]) / 2
        terms = [value, *gradient, -ax, -ay, -az, lz, ly, lx][: len(table)]
        table += (-1) ** (i + j + k + 1) * np.array([term.sum(axis=-1) for term in terms])
    return table


def of_masses(masses: Array, offsets: Array, order: int) -> Array:
    """Point masses (n, k) at offsets (3, n, k)."""
    inverse = 1 / np.einsum("ink,ink->nk", offsets, offsets)
    potential = masses * np.sqrt(inverse)
    pull = potential * inverse
    table = [potential.sum(axis=1), *np.einsum("nk,ink->in", pull, offsets)]
    if order > 1:
        tidal, trace = 3 * pull * inverse * offsets, pull.sum(axis=1)
        table += [np.einsum("nk,nk->n", tidal[i], offsets[j]) - (i == j) * trace for i, j in PAIRS]
    return np.array(table[: ROWS[order]])
