"""Triangles on the plane and the sphere, and linear interpolation inside them.

One formula serves both surfaces. With the corners xᵢ as homogeneous vectors (on the plane, at
height 1 above an origin; on the sphere, from its centre), the weights of a point x solve
Σ wᵢ xᵢ = x. Interpolating Cartesian vectors with them reproduces every linear field, so a rigid
rotation of the plane or of the Earth has exactly no strain.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from .._compiling import compiled
from .._typing import Array, Indices
from ..geodesy.surface import EARTH_RADIUS, Sites

#: A triangle with an angle below this, in degrees, is degenerate: its corners are collinear to
#: within rounding error.
FLAT = 1e-5
_EDGE = 1e-8  # a point with a barycentric weight this far below zero is still on the edge


class Mesh:
    """A triangulation of sites. ``triangles`` holds (m, 3) indices into ``corners``."""

    def __init__(self, corners: Sites, triangles: Array) -> None:
        self.corners, self.triangles = corners, triangles
        self.spherical = corners.surface.curved
        self._points = corners.position[triangles]

    @cached_property
    def smallest_angle(self) -> Array:
        """Each triangle's smallest angle in degrees; on the sphere, between great circles."""
        up = self.corners.axes[self.triangles, 2]
        ahead, behind = (np.roll(self._points, step, axis=1) - self._points for step in (-1, 1))
        sine = _dot(np.cross(ahead, behind), up)
        cosine = _dot(ahead, behind) - _dot(ahead, up) * _dot(behind, up)
        return np.degrees(np.arctan2(abs(sine), cosine)).min(axis=1)

    @cached_property
    def longest_side(self) -> Array:
        """The length of each triangle's longest side, in metres."""
        chord = np.linalg.norm(self._points - np.roll(self._points, 1, axis=1), axis=2).max(axis=1)
        if self.spherical:
            return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))
        return chord

    @cached_property
    def centres(self) -> Array:
        """The Cartesian centroid of each triangle, on the surface."""
        mean = self._points.mean(axis=1)
        if self.spherical:
            return mean * EARTH_RADIUS / np.linalg.norm(mean, axis=1, keepdims=True)
        return mean

    @cached_property
    def _slopes(self) -> Array:
        """The Cartesian gradient of each corner's weight: (triangles, corners, 3)."""
        first = self._points[:, 0]
        ray = first if self.spherical else np.broadcast_to([0.0, 0.0, 1.0], first.shape)
        # Use one corner and two side vectors as the basis. The three corners of a small triangle
        # are nearly parallel vectors, and inverting their matrix would lose precision.
        basis = np.stack([ray, *(self._points[:, i] - first for i in (1, 2))], axis=2)
        slopes = np.linalg.inv(basis)
        slopes[:, 0] -= slopes[:, 1] + slopes[:, 2]
        return slopes

    def weights(self, position: Array, triangle: Array) -> Array:
        """The weights, (n, 3), of the corners of the given triangles at these positions."""
        offset = position - self._points[triangle, 0]
        return np.einsum("nij,nj->ni", self._slopes[triangle], offset) + np.array([1, 0, 0])

    def locate(self, position: Array) -> Indices:
        """The triangle that holds each position, or -1. If several do, the first of them."""
        if not len(position):
            return np.empty(0, dtype=int)
        # Sort the points along one axis, so that each triangle is tested only against the points
        # within its own extent along that axis.
        axis = np.ptp(position, axis=0).argmax()
        order = np.argsort(position[:, axis])
        ordered, corners = np.ascontiguousarray(position[order]), self._points[..., axis]
        bulge = self.longest_side / (3 * EARTH_RADIUS) if self.spherical else 0
        margin = self.longest_side * (bulge + 1e-6)
        runs = np.searchsorted(ordered[:, axis], [corners.min(1) - margin, corners.max(1) + margin])
        found = np.full(len(position), -1)
        _claim(ordered, runs, self._points, self._slopes, found)
        found[order] = found.copy()
        return found

    def scalar_operator(self, sites: Sites, triangle: Array) -> Array:
        """The matrices, (n, 3, corners), from corner values to the value and its two slopes."""
        operator = self._weights_and_slopes(sites, triangle)
        # On the sphere the weights sum to a little over 1. Normalise them, and apply the quotient
        # rule to the slopes, so that a constant field is interpolated exactly.
        total = operator.sum(axis=2, keepdims=True)
        operator, total = operator / total[:, :1], total / total[:, :1]
        operator[:, 1:] -= total[:, 1:] * operator[:, :1]
        return operator

    def vector_operator(self, sites: Sites, triangle: Array) -> Array:
        """The matrices from horizontal corner vectors to the vector and its covariant derivatives.

        The axes are site, component, (value, d/east, d/north), corner's component and corner.
        """
        scalar = self._weights_and_slopes(sites, triangle)
        corner_axes = self.corners.axes[self.triangles[triangle], :2]
        cosines = sites.axes[:, None] @ corner_axes.transpose(0, 2, 3, 1)
        cosines = cosines.swapaxes(1, 2)  # site's axis, corner's axis, corner
        operator = cosines[:, :2, None] * scalar[:, None, :, None]
        if self.spherical:
            # The interpolated vector has a small radial component. Projecting it onto the tangent
            # plane subtracts that component over R from both normal strains.
            radial = cosines[:, 2] * scalar[:, :1] / EARTH_RADIUS
            operator[:, 0, 1] -= radial
            operator[:, 1, 2] -= radial
        return operator

    def _weights_and_slopes(self, sites: Sites, triangle: Array) -> Array:
        slopes = sites.axes[:, :2] @ self._slopes[triangle].swapaxes(1, 2)
        return np.concatenate([self.weights(sites.position, triangle)[:, None], slopes], axis=1)


def delaunay(sites: Sites) -> Array:
    """The Delaunay triangles of distinct sites, as the top of a convex hull.

    The hull is that of the sites on the sphere or, for the plane, on a paraboloid. Four stations
    on one circle, as in any regular layout, admit two triangulations. The choice is made by the
    stations' order, not by rounding errors, so that it is the same in every frame.
    """
    surface = sites.surface
    offset = (sites.position - surface.centre) @ surface.frame.T / surface.extent
    if len(offset) < 3:
        return np.empty((0, 3), dtype=int)
    spacing = KDTree(offset).query(offset, k=2)[0][:, 1]
    tie_break = 1e-6 * spacing**2 * np.random.default_rng(0).random(len(offset))
    # Lift the sites onto the paraboloid z = −chord²/2. On the sphere this is also their true height
    # relative to the centre of the network, rescaled to be of order 1.
    lifted = np.column_stack([offset[:, :2], tie_break - _dot(offset, offset) / 2])
    depth = (EARTH_RADIUS / surface.extent) ** 2 if surface.curved else np.inf
    # Three stations, or any number on one circle, are coplanar once lifted, and Qhull rejects a
    # flat hull. An extra point below them gives it a volume; its faces are dropped afterwards.
    keel = lifted.mean(axis=0)
    keel[2] = max(keel[2] - 1, -depth)
    try:
        hull = ConvexHull(np.vstack([lifted, keel]))
    except QhullError:  # all on a line
        return np.empty((0, 3), dtype=int)
    outward = hull.equations[:, 2] - hull.equations[:, 3] / depth > 0
    triangles = np.sort(hull.simplices[outward & (hull.simplices < len(lifted)).all(axis=1)])
    return triangles[np.lexsort(triangles.T[::-1])].astype(int)


@compiled
def _claim(position: Array, runs: Indices, corners: Array, slopes: Array, found: Indices) -> None:
    """Record in ``found`` the first triangle in which each point has no negative weight."""
    for triangle in range(len(corners)):
        origin, slope = corners[triangle, 0], slopes[triangle]
        for point in range(runs[0, triangle], runs[1, triangle]):
            if found[point] >= 0:
                continue
            first, second, third = 1.0, 0.0, 0.0
            for axis in range(3):
                offset = position[point, axis] - origin[axis]
                first += slope[0, axis] * offset
                second += slope[1, axis] * offset
                third += slope[2, axis] * offset
            if min(first, second, third) >= -_EDGE:
                found[point] = triangle


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)
