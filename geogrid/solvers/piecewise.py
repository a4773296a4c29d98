"""A field that is linear inside each triangle of a mesh."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._typing import Array, Channels, Indices
from ..geodesy.surface import Sites
from ..model.frames import HORIZONTAL
from ..model.mesh import Mesh
from .field import Field
from .sampling import linked_groups

#: Stations closer together than this fraction of the network's radius count as co-located.
_SAME_PLACE = 1e-6


class PiecewiseLinear(Field):
    """``values`` (k, n) at the mesh's corners, with their covariance (k n, k n) or None."""

    def __init__(self, mesh: Mesh, components: Channels, values: Array, errors: Any) -> None:
        self.mesh, self.components, self.uncertain = mesh, components, errors is not None
        # Gather for each triangle the k components at its 3 corners, and their covariance.
        self._corner_errors = errors
        self._rows = rows = np.hstack(
            [mesh.triangles + i * values.shape[1] for i in range(len(values))]
        )
        self._values = values.ravel()[rows]
        if errors is not None:
            left, right = np.broadcast_arrays(rows[:, :, None], rows[:, None])
            self._errors = np.asarray(errors[left.ravel(), right.ravel()]).reshape(left.shape)

    def mean(self, sites: Sites, channels: Channels, triangle: Indices | None = None) -> Array:
        triangle, operator = self._operator(sites, channels, triangle)
        return np.einsum("ncj,nj->cn", operator, self._values[triangle])

    def covariance(
        self, sites: Sites, channels: Channels, triangle: Indices | None = None
    ) -> Array:
        triangle, operator = self._operator(sites, channels, triangle)
        return np.moveaxis(operator @ self._errors[triangle] @ operator.swapaxes(1, 2), 0, -1)

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        triangle, operator = self._operator(sites, channels, None)
        used, place = np.unique(self._rows[triangle], return_inverse=True)
        matrix = np.zeros((len(sites), len(channels), len(used)))
        np.put_along_axis(matrix, place.reshape(len(sites), 1, -1), operator, axis=2)
        matrix = np.vstack(list(matrix.swapaxes(0, 1)))
        return matrix @ (self._corner_errors[used][:, used] @ matrix.T)

    def _operator(
        self, sites: Sites, channels: Channels, triangle: Indices | None
    ) -> tuple[Indices, Array]:
        """Each site's triangle, and the matrices (n, c, 3 k) from corner values to its channels.

        The matrix of a site outside the mesh is NaN.
        """
        triangle = self.mesh.locate(sites.position) if triangle is None else triangle
        inside = triangle >= 0
        sites, own = sites[inside], triangle[inside]
        if any(channel.startswith(HORIZONTAL) for channel in channels):
            vector = self.mesh.vector_operator(sites, own)
        rows = np.zeros((len(own), len(channels), len(self.components), 3))
        for i, channel in enumerate(channels):
            component, _, direction = channel.partition("/")
            k, order = self.components.index(component), ("", *HORIZONTAL).index(direction)
            if component in HORIZONTAL:
                rows[:, i, :2] = vector[:, k, order]
            else:
                rows[:, i, k] = self.mesh.scalar_operator(sites, own)[:, order]
        operator = np.full((len(inside), len(channels), self._values.shape[1]), np.nan)
        operator[inside] = rows.reshape(-1, *operator.shape[1:])
        return triangle, operator


def first_at_same_place(sites: Sites) -> Indices:
    """For each site, the index of the first site that is co-located with it, perhaps itself."""
    distinct, place = np.unique(sites.position, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(_SAME_PLACE * sites.surface.extent, output_type="ndarray")
    group = linked_groups(pairs.T, len(distinct))[place.ravel()]
    return np.unique(group, return_index=True)[1][group]


def _by_station(matrices: Array) -> Any:
    """A (k, k) matrix for each of n stations, as one sparse matrix (k n, k n)."""
    blocks = [[sparse.diags_array(entry) for entry in row] for row in matrices]
    return sparse.block_array(blocks, format="csr")


def turned(
    sites: Sites, components: Channels, values: Array, errors: Array | None, first: Indices
) -> tuple[Array, Any]:
    """Rotate the vectors of co-located stations to the axes of the first, ready for averaging.

    This matters near a pole, where the axes of nearby stations differ. The result is the values and
    their (k n, k n) covariance.
    """
    covariance = _by_station(errors) if errors is not None and errors.ndim == 3 else errors
    if components[:2] != HORIZONTAL or np.array_equal(sites.axes, sites.axes[first]):
        return values, covariance
    matrices = np.eye(len(values))[..., None] * np.ones(len(sites))
    matrices[:2, :2] = sites.turning_to(sites[first])
    turn = _by_station(matrices)
    values = (turn @ values.ravel()).reshape(values.shape)
    return values, None if errors is None else turn @ (turn @ covariance).T


def averaged(values: Array, covariance: Any, first: Indices) -> tuple[Array, Any]:
    """The inverse-variance means of co-located stations, and the covariance of those means.

    Each mean is stored at the first station of its group, and the other stations get zero.
    """
    components, count = values.shape
    variance = np.ones(values.size) if covariance is None else covariance.diagonal()
    weight = 1 / np.maximum(variance, 1e-20 * variance.max() or 1.0)
    target = (first + count * np.arange(components)[:, None]).ravel()
    weight /= np.bincount(target, weight)[target]
    mean = sparse.csr_array((weight, (target, np.arange(values.size))), shape=(values.size,) * 2)
    means = (mean @ values.ravel()).reshape(values.shape)
    return means, None if covariance is None else mean @ (mean @ covariance).T
