"""A quick sum over elements at many sites.

The sites are split into compact tiles. Across a tile, the motion due to the elements that are far
from it is smooth, so it is computed at a few Chebyshev points and interpolated. Near elements are
summed at every site.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..._runtime import in_threads, serial_blas
from ..._typing import Array, Channels, Indices
from ...geodesy.surface import Sites
from .sums import POINT, sum_groups

#: ORDER is the number of Chebyshev points along each side of a tile. An element is far if it is
#: over FAR tile radii from the tile's centre. Together they keep the interpolation error below a
#: millionth of the largest value.
ORDER, FAR = 12, 2.0
#: The widest tile that is interpolated, in degrees of longitude. Across a wider one, the east and
#: north axes rotate too much.
WIDEST = 30.0


class Tile:
    """The Chebyshev points of the box around some sites, so many along each side."""

    def __init__(self, sites: Sites, order: int = ORDER) -> None:
        surface, points = sites.surface, chebyshev.chebpts1(order)
        own = np.array(surface.coordinates(sites.position))
        middle, half = (own.max(axis=1) + own.min(axis=1)) / 2, np.ptp(own, axis=1) / 2
        east, north = middle[:, None] + half[:, None] * points
        self.nodes = surface.sites((east.repeat(order), np.tile(north, order), np.zeros(order**2)))
        self._is_narrow = not surface.curved or 2 * half[0] < WIDEST
        scaled = (own - middle[:, None]) / np.where(half > 0, half, 1)[:, None]
        to_series = np.linalg.inv(chebyshev.chebvander(points, order - 1))
        #: (sites, order): the weights that interpolate along each side.
        self.east, self.north = chebyshev.chebvander(scaled, order - 1) @ to_series

    @property
    def weights(self) -> Array:
        """The matrix that interpolates from the nodes to the sites."""
        return (self.east[:, :, None] * self.north[:, None]).reshape(len(self.east), -1)

    def is_far(self, elements: Array, radii: float = FAR) -> Array:
        """Whether each element is far at every depth, since it may dip beneath the tile."""
        centre = self.nodes.position.mean(axis=0)
        radius = np.linalg.norm(self.nodes.position - centre, axis=1).max()
        offset = centre - elements["middle"]
        x, y, z = (np.einsum("ij,ij->i", offset, elements[a]) for a in ("along", "left", "up"))
        s, c, depth = np.sin(elements["dip"]), np.cos(elements["dip"]), elements["depth"]
        beyond_ends = np.maximum(np.abs(x) - elements["length"] / 2, 0)
        up_dip = y * c + depth * s
        up_dip = np.where(elements["kind"] == POINT, up_dip, np.maximum(up_dip, 0))
        distance = np.linalg.norm([beyond_ends, up_dip, y * s - depth * c, z], axis=0)
        return (distance > radii * radius) & self._is_narrow


def sum_in_tiles(elements: Array, slips: Array, sites: Sites, channels: Channels) -> Array:
    """The motion, (channels, sites), for one case of slip, (elements, 1, 3)."""

    def exact(chosen: Array, where: Sites) -> Array:
        group = np.array([0, chosen.sum()])
        return sum_groups(elements[chosen], slips[chosen], group, where, channels)[0, 0]

    # Larger tiles have more near elements, and smaller ones more Chebyshev points; this size
    # balances the two.
    size, surface = 0.6 * ORDER * np.sqrt(len(sites)), sites.surface
    if size < 3 * ORDER**2:
        return exact(np.ones(len(elements), bool), sites)
    coordinates = np.array(surface.coordinates(sites.position))
    out = np.empty((len(channels), len(sites)))

    def fill(some: Indices) -> None:
        tile = Tile(sites[some])
        far = tile.is_far(elements)
        values = exact(far, tile.nodes).reshape(-1, ORDER, ORDER)
        smooth = np.einsum("cnj,nj->cn", tile.east @ values, tile.north)
        out[:, some] = exact(~far, sites[some]) + smooth

    with serial_blas():
        in_threads(fill, _split(coordinates, np.arange(len(sites)), size))
    return out


def _split(coordinates: Array, members: Indices, size: float) -> list[Indices]:
    """Halve the sites across their longer side until each part has at most ``size``."""
    if len(members) <= size:
        return [members]
    own, half = coordinates[:, members], len(members) // 2
    order = members[np.argpartition(own[np.ptp(own, axis=1).argmax()], half)]
    return _split(coordinates, order[:half], size) + _split(coordinates, order[half:], size)
