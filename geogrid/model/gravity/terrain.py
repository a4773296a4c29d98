"""The residual terrain: the rock between the ground and a smooth surface (Forsberg 1984).

Every cell counts at every point. Near ones are prisms. Beyond them come rings of blocks that double
in size, each as two point masses: one for its hills and one for its valleys.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._runtime import batches, in_threads, serial_blas
from ..._storable import Storable
from ..._typing import Array, Coordinates
from ...geodesy.surface import EARTH_RADIUS, Sites, Surface, wrap_longitude
from .potential import ROWS, Potential
from .prisms import of_masses, of_prisms
from .quantities import GRAVITATION, GRAVITY

_SEA_WATER = 1030.0
#: A ring of blocks starts so many of them from the one that holds the point.
_REACH = 2
#: A point is on the ground if it is within the local relief, and so many metres, of the model.
_NEAR_GROUND = 50.0
#: Terrain is rough at all scales. If its height differences grow as the distance to the power 3/4,
#: relief within the cells has a terrain correction of this × πGρ (second difference)² / cell.
_WITHIN_CELLS = 2.3
#: The nine cells around a point are cut anew, at these distances in cells, so that it stands in the
#: middle of its own prism. Each of the 5 × 5 prisms takes a share of the point's own height.
_CUTS = np.array([-1, -1 / 3, 1 / 3, 1])
_SHARES = np.pad(np.pad([[1.0]], 1, constant_values=0.5), 1).ravel()


class _Blocks(NamedTuple):
    """The terrain in squares of some cells, inside a border of empty ones."""

    #: (2, rows, columns): the mean heights of the smooth surface and of the rock.
    faces: Array
    #: (rows, columns, 2, 4): for hills and for valleys, the centroid and the signed volume.
    masses: Array


@dataclass(frozen=True, eq=False, repr=False)
class Terrain(Storable):
    """Heights in metres, (rows, columns), on ascending and even axes in the data's coordinates."""

    name: str
    surface: Surface
    easting: Array
    northing: Array
    heights: Array
    density: float
    #: Metres. Longer wavelengths are left to the global model.
    wavelength: float
    #: Whether the survey was flown, so that no point above the model is taken to be on the ground.
    airborne: bool = False

    def __repr__(self) -> str:
        return self.name

    def _index(self, easting: Array, northing: Array) -> Array:
        """The row and the column of points, (2, n), with their fractions."""
        if self.surface.geographic:
            easting = wrap_longitude(easting, self.easting.mean())
        axes = (northing, self.northing), (easting, self.easting)
        return np.array([(at - axis[0]) / (axis[1] - axis[0]) for at, axis in axes])

    def covers(self, coordinates: Coordinates) -> Array:
        index = self._index(*coordinates[:2])
        return np.all((index >= -1) & (index <= np.c_[list(self.heights.shape)]), axis=0)

    def ground(self, coordinates: Coordinates) -> Array:
        """The height of the ground or the sea. Beyond the model, that of its nearest cell."""
        return _between(self.heights, self._index(*coordinates[:2])).clip(0)

    def _cell(self, northing: Array) -> Array:
        """The metres of a cell along north and east, (2, n)."""
        steps = np.c_[[axis[1] - axis[0] for axis in (self.northing, self.easting)]]
        if not self.surface.geographic:
            return steps * self.surface.unit + 0 * northing
        return np.radians(steps) * EARTH_RADIUS * [1 + 0 * northing, np.cos(np.radians(northing))]

    @cached_property
    def _faces(self) -> Array:
        """The smooth surface, and the top of the rock with the sea condensed to its density."""
        rock = self.heights * np.where(self.heights < 0, 1 - _SEA_WATER / self.density, 1)
        cell = self._cell(self.northing.mean(keepdims=True))[:, 0]
        # Slopes go on beyond the edges, so that the residual has no bias along them.
        rows, columns = np.minimum(self.wavelength / cell, rock.shape).astype(int) // 2 + 1
        wide = np.pad(rock, [(rows,) * 2, (columns,) * 2], "reflect", reflect_type="odd")
        north, east = (
            np.arange(n) / (2 * n * size) for n, size in zip(wide.shape, cell, strict=True)
        )
        # The filter falls from 1 to 0 within a fifth of the wavenumber to either side.
        beyond = np.clip(2.5 * (np.hypot(north[:, None], east) * self.wavelength - 0.8), 0, 1)
        smooth = fft.idctn(fft.dctn(wide) * np.cos(np.pi / 2 * beyond) ** 2)
        return np.array([smooth[rows:-rows, columns:-columns], rock])

    @cached_property
    def _roughness(self) -> Array:
        """The terrain correction of the relief within the cells, over Gρ."""
        cell, rock = self._cell(self.northing.mean(keepdims=True))[:, 0], self._faces[1]
        north = np.pad(np.diff(rock, 2, axis=0) ** 2 / cell[0], [(1, 1), (0, 0)], "edge")
        east = np.pad(np.diff(rock, 2, axis=1) ** 2 / cell[1], [(0, 0), (1, 1)], "edge")
        return _WITHIN_CELLS * np.pi * ndimage.uniform_filter(north + east, 3) / 2

    @cached_property
    def _relief(self) -> Array:
        return ndimage.morphological_gradient(self.heights, 3)

    @cached_property
    def _levels(self) -> list[_Blocks]:
        faces, nodes = self._faces, np.meshgrid(self.easting, self.northing)
        middle = self.surface.sites((*(axis.ravel() for axis in nodes), faces.mean(0).ravel()))
        moments = np.column_stack([middle.position, np.ones(len(middle))]).reshape(
            *nodes[0].shape, 1, 4
        )
        volume = (faces[1] - faces[0]) * self._cell(self.northing).prod(axis=0)[:, None]
        moments = moments * np.stack([volume.clip(0), volume.clip(None, 0)], axis=-1)[..., None]
        levels = []
        for _ in range(int(np.log2(max(volume.shape))) + 1):
            masses = moments.copy()
            masses[..., :3] /= np.where(masses[..., 3:], masses[..., 3:], 1)
            border = [(1, 1), (1, 1), (0, 0), (0, 0)]
            levels.append(_Blocks(np.pad(faces, [(0, 0), *border[:2]]), np.pad(masses, border)))
            faces = np.moveaxis(_halved(np.moveaxis(faces, 0, -1)), -1, 0) / 4
            moments = _halved(moments)
        return levels

    def above_ground(self, sites: Sites) -> tuple[Array, Array]:
        """How far sites are above the model, and how far one on the ground could be."""
        index = self._index(*self.surface.coordinates(sites.position))
        above = sites.height - _between(self.heights, index)
        return above, _NEAR_GROUND + _between(self._relief, index)

    def at(self, sites: Sites, order: int) -> Potential:
        """The effect, continued harmonically to any point that lies below the smooth surface."""
        _ = self._levels, self._roughness, self._relief  # once, before the threads ask
        with serial_blas():
            parts = in_threads(
                lambda b: self._effect(sites[b], order), batches(len(sites), 512), "Terrain"
            )
        table = GRAVITATION * self.density * np.hstack(parts)
        return Potential(table, GRAVITY, 2 / EARTH_RADIUS * self.surface.geographic)

    def _effect(self, sites: Sites, order: int) -> Array:
        easting, northing = self.surface.coordinates(sites.position)
        index, cell = self._index(easting, northing), self._cell(northing)
        own = np.floor(index + 0.5).astype(int)
        height = sites.height + 0.01  # Gradients are those just above the ground.

        def prisms(rows: Array, columns: Array, faces: Array) -> Array:
            north, east = (
                (a - i[:, None]) * s[:, None]
                for a, i, s in zip((rows, columns), index, cell, strict=True)
            )
            drop = (
                (north.mean(0) ** 2 + east.mean(0) ** 2) / (2 * EARTH_RADIUS) * self.surface.curved
            )
            return of_prisms(east, north, faces - drop - height[:, None], order)

        above, tolerance = self.above_ground(sites)
        is_afloat = (above > sites.height) & (sites.height >= 0)
        is_on_ground = (above < tolerance * (not self.airborne)) & ~is_afloat
        table = prisms(*self._innermost(index, own, np.where(is_on_ground, sites.height, np.nan)))
        for level, blocks in enumerate(self._levels):
            size, ring = 2**level, _ring(own >> level)
            # A block is a prism if it is among the nearest, or narrower than the terrain is thick.
            as_prisms = [ring] if size * cell.min() < self._thickness else []
            if not level:
                as_prisms.append(own[..., None] + _square(_REACH, 1)[:, None])
            for some in as_prisms:
                rows, columns = size * (some[:, None] + np.arange(2)[:, None, None]) - 0.5
                table += prisms(rows, columns, blocks.faces[:, *_inside(some, blocks)])
            if size * cell.min() >= self._thickness:
                masses = blocks.masses[*_inside(ring, blocks)].reshape(len(sites), -1, 4)
                offsets = sites.axes @ (masses[..., :3] - sites.position[:, None]).swapaxes(1, 2)
                offsets[:, 2] += masses[..., 3] == 0  # An empty block may lie at the point itself.
                table += of_masses(masses[..., 3], offsets.swapaxes(0, 1), order)

        depth = (_between(self._faces[0], index) - height).clip(0) * self.covers(
            (easting, northing)
        )
        correction = np.zeros((ROWS[2], len(sites)))
        correction[[0, 3, 6]] = 2 * np.pi * np.array([-(depth**2), 2 * depth, -2.0 * (depth > 0)])
        correction[3] += is_on_ground * _between(self._roughness, index)
        return table + correction[: len(table)]

    @cached_property
    def _thickness(self) -> float:
        return float(np.percentile(np.abs(self._faces[1] - self._faces[0]), 99.9))

    def _innermost(self, index: Array, own: Array, ground: Array) -> tuple[Array, Array, Array]:
        """The rows, columns and faces, each (2, n, 25), of the prisms in the nine nearest cells.

        The terrain is bent to pass through ``ground``, which is NaN for a point that is not on it.
        """
        edges = np.dstack([own - 1.5, index[..., None] + _CUTS, own + 1.5])
        rows, columns = (
            np.array([edges[axis][:, side + pick] for side in range(2)])
            for axis, pick in enumerate(np.divmod(np.arange(25), 5))
        )
        middle = np.array([rows.mean(axis=0), columns.mean(axis=0)])
        smooth, rock = (_between(face, middle) for face in self._faces)
        rock += np.nan_to_num(ground - rock[:, 12])[:, None] * _SHARES
        shape = np.reshape(self.heights.shape, (2, 1, 1))
        is_covered = np.all((middle >= -0.5) & (middle <= shape - 0.5), axis=0)
        return rows, columns, np.array([smooth, np.where(is_covered, rock, smooth)])


def _between(values: Array, index: Array) -> Array:
    return ndimage.map_coordinates(values, index, float, order=1, mode="nearest")


def _halved(array: Array) -> Array:
    """The sums over squares of two rows and two columns."""
    for axis in (0, 1):
        array = np.add.reduceat(array, np.arange(0, array.shape[axis], 2), axis)
    return array


def _square(reach: int, hole: int) -> Array:
    """The offsets (2, k) that are within ``reach``, and not within ``hole``."""
    offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1) - reach
    return offsets[:, np.abs(offsets).max(axis=0) > hole]


def _ring(own: Array) -> Array:
    """The blocks (2, n, k) that are near a point at the next level, and not near it at this one."""
    offsets = _square(2 * _REACH + 1, _REACH)
    # The ring lacks the outermost row and column on the side that the block's parity gives.
    rings = [
        offsets[:, np.all(np.abs((np.c_[[*odd]] + offsets) >> 1) <= _REACH, axis=0)]
        for odd in np.ndindex(2, 2)
    ]
    return own[..., None] + np.array(rings)[2 * (own[0] & 1) + (own[1] & 1)].swapaxes(0, 1)


def _inside(index: Array, blocks: _Blocks) -> Array:
    """Blocks as indices of the arrays, with those beyond the model on its empty border."""
    return np.clip(index + 1, 0, np.reshape(blocks.faces.shape[1:], (2, 1, 1)) - 1)
