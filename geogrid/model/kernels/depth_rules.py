"""Hardy's rules for the depth of point masses, which depend on the spacing of the nodes alone.

Fit three equal values at the corners of an equilateral triangle with a mass below each corner. The
best depth is that at which the fit gives the same value at the triangle's centre. Equation numbers
are those of Hardy (1978).
"""

from numbers import Integral

import numpy as np
from scipy import optimize
from scipy.spatial import Delaunay, QhullError

from ..._typing import Indices
from ...geodesy.projection import project
from ...geodesy.surface import EARTH_RADIUS, Sites

RULES = ("best", "empirical")
#: The greatest depth, in metres, that a search for the depth may reach on the sphere.
DEEPEST = 0.8 * EARTH_RADIUS
_SPHERE = 4 * np.pi * EARTH_RADIUS**2


def best_depth(spacing: float) -> float:
    """Hardy's best depth of point masses below a plane (his eq. 28).

    It suits exact fits to evenly spread data without noise. For other data, let
    :class:`Multiquadric` estimate the depth.

    Parameters
    ----------
    spacing : float
        The mean side of the triangles between the nodes. The depth is in the same unit.

    Returns
    -------
    depth : float
        The depth of the masses, about 0.428 times ``spacing`` and in the same unit.

    Examples
    --------
    >>> round(best_depth(17_800))
    7624
    """
    if not np.all((np.asarray(spacing) > 0) & np.isfinite(spacing)):
        raise ValueError(f"spacing={spacing} must be a positive length.")
    return spacing * _balancing_depth(1.0, 3**-0.5, 0.0)


def best_radius(n: int, area: float | None = None) -> float:
    """Hardy's best radius of ``n`` point masses inside the Earth, in metres (his eqs. 24 to 27).

    Their depth is the Earth's mean radius, 6,371,008.8 m, less this.

    Parameters
    ----------
    n : int
        The number of evenly spread nodes: 4 or more on the whole sphere, 3 or more in a region.
    area : float, optional
        The area that they cover, in m². By default the whole sphere.

    Returns
    -------
    radius : float
        The distance of the masses from the Earth's centre, in metres.

    Examples
    --------
    >>> round(best_radius(100) / 1e3)
    5405
    """
    area = _SPHERE if area is None else area
    if not 0 < area <= _SPHERE * 1.001:
        raise ValueError(
            f"area={area:g} must be in m², above 0 and up to the Earth's {_SPHERE:.3g}."
        )
    least = 3 if area <= _SPHERE / 2 else 4
    if not (isinstance(n, Integral) and n >= least):
        raise ValueError(f"n={n!r} must be a whole number of nodes, {least} or more for this area.")
    excess = area / (6 * (n - 2) * EARTH_RADIUS**2)
    # Eq. 27, with 1 − 2 cos(excess + π/3) expanded so that small triangles lose no digits.
    side = 2 * np.arctan(np.sqrt(2 * np.sin(excess / 2) ** 2 + np.sqrt(3) * np.sin(excess)))
    return EARTH_RADIUS - _spherical_depth(side)


def _spherical_depth(side: float) -> float:
    """The best depth in metres on the sphere, for a triangle's side given as an arc in radians."""
    middle = np.arcsin(2 * np.sin(side / 2) / np.sqrt(3))  # eq. 26, simplified
    side_chord, middle_chord = 2 * np.sin(np.array([side, middle]) / 2)
    return EARTH_RADIUS * _balancing_depth(side_chord, middle_chord, 1.0)


def _balancing_depth(side: float, middle: float, curvature: float) -> float:
    """Solve eq. 24 for the depth; with zero curvature it is eq. 28.

    ``side`` and ``middle`` are the chords from a corner to another corner and to the centre.
    """

    def imbalance(depth: float) -> float:
        to_side, to_middle = np.hypot(depth, np.sqrt(1 - depth * curvature) * np.r_[side, middle])
        return 1 / depth + 2 / to_side - 3 / to_middle

    return optimize.brentq(imbalance, side / 10, min(side / 2, 0.999), xtol=1e-14 * side)


def depth_by_rule(rule: str, nodes: Sites) -> float:
    """The ``"best"`` depth for these nodes, or the ``"empirical"`` one of eq. 29, in metres."""
    side, cell = _spacings(nodes)
    if rule == "empirical":
        return float(np.sqrt(0.665) * cell)
    if nodes.surface.curved:
        return _spherical_depth(min(2 * np.arcsin(min(side / (2 * EARTH_RADIUS), 1)), 1.9))
    return best_depth(side)


def neighbours(sites: Sites) -> Indices:
    """The indices, (2, sides), of the pairs of sites that the Delaunay triangulation joins."""
    return _sides(_triangles(sites), len(sites))


def _triangles(sites: Sites) -> Indices:
    """The Delaunay triangles, (m, 3). There are none for under three sites or collinear ones."""
    position, first = np.unique(sites.position - sites.surface.centre, axis=0, return_index=True)
    flat = position[:, :2]
    # The stereographic projection maps circles to circles, so it preserves Delaunay triangles.
    if sites.surface.curved:
        mapped = project(sites[first], "stereographic").position
        flat = np.column_stack([mapped.real, mapped.imag])
    try:
        return first[Delaunay(flat).simplices]
    except QhullError:
        return np.zeros((0, 3), int)


def _sides(triangles: Indices, count: int) -> Indices:
    ends = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)).astype(np.int64)
    return np.array(np.divmod(np.unique(ends @ [count, 1]), count))


def _spacings(nodes: Sites) -> tuple[float, float]:
    """The mean side of the Delaunay triangles, and the side of a square as large as two of them."""
    position, triangles = nodes.position - nodes.surface.centre, _triangles(nodes)
    if not triangles.size:
        length = float(np.linalg.norm(np.ptp(position, axis=0))) or nodes.surface.extent
        return (length / max(len(np.unique(position, axis=0)) - 1, 1),) * 2
    start, end = position[_sides(triangles, len(nodes))]
    a, b, c = position[triangles.T]
    return (
        float(np.linalg.norm(start - end, axis=1).mean()),
        float(np.sqrt(np.linalg.norm(np.cross(b - a, c - a), axis=1).mean())),
    )
