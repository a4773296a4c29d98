"""Evaluate a sum of kernels on a grid, at far less cost than nodes × stations evaluations.

The grid is cut into tiles, which are halved repeatedly along both axes. The field of the sources
far from a tile is smooth across it, so it is computed only at the tile's Chebyshev points and
interpolated to the smaller tiles. Sources that are still near at the last level are summed exactly
at the nodes. A far field is accepted only if its highest Chebyshev coefficients are within the
tolerance, and is otherwise tried again on smaller tiles. So the accuracy does not depend on the
kernel.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ..._runtime import in_threads, serial_blas, thread_count
from ..._typing import Array, Channels, Indices
from ...geodesy.surface import Sites
from ...model.functional import Sources
from ...model.kernels.base import Kernel, Sum, Tiles
from ...model.trend import Trend
from ..solution import Expansion
from .nodes import Nodes

#: The limit on a tile's highest Chebyshev coefficients, as a fraction of the channel's range. The
#: interpolation error is smaller than this.
TOLERANCE = 8e-6
_ORDER = 12
#: A source is far from a tile if it is more than this many tile radii from the centre.
_FAR = 1.8
#: The fewest nodes along the side of a tile.
_LEAF = 14

_POINTS = chebyshev.chebpts1(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _ORDER - 1))


def _interpolation(points: Array) -> Array:
    return chebyshev.chebvander(points, _ORDER - 1) @ _TO_SERIES


_TO_HALVES = _interpolation(np.append(_POINTS - 1, _POINTS + 1) / 2)


class _Axis:
    """One axis of the grid, cut into equal tiles."""

    def __init__(self, nodes: Array, tiles: int) -> None:
        self.nodes, self.tiles = nodes, tiles
        width = (nodes[-1] - nodes[0]) / tiles
        place = (nodes - nodes[0]) / width
        tile = np.minimum(place.astype(int), tiles - 1)
        self.local = 2 * (place - tile) - 1
        self.starts = np.searchsorted(tile, np.arange(tiles + 1))
        self.points = nodes[0] + width * (np.arange(tiles)[:, None] + (_POINTS + 1) / 2)

    def to_nodes(self, values: Array) -> Array:
        """Interpolate (c, tiles × order, m) to (c, nodes, m)."""
        weights = _interpolation(self.local)
        result = np.empty((len(values), len(self.nodes), values.shape[2]))

        def fill(channel: int) -> None:
            for tile, run in enumerate(pairwise(self.starts)):
                own = values[channel, tile * _ORDER :][:_ORDER]
                np.matmul(weights[slice(*run)], own, out=result[channel, slice(*run)])

        in_threads(fill, range(len(values)))
        return result


def _halved(values: Array) -> Array:
    channels, rows, columns = values.shape
    values = (values.reshape(-1, _ORDER) @ _TO_HALVES.T).reshape(-1, _ORDER, 2 * columns)
    return (_TO_HALVES @ values).reshape(channels, 2 * rows, 2 * columns)


class _Descent:
    """The state of the sum over one set of sources, as the tiles are refined.

    ``values`` is the far field so far, at the tiles' Chebyshev points. ``tile`` and ``source`` list
    the pairs that remain to be summed.
    """

    def __init__(self, kernel: Kernel, sources: Sources, nodes: Nodes, channels: Channels) -> None:
        self.kernel, self.sources, self.nodes, self.channels = kernel, sources, nodes, channels
        self.north, self.east = _first_tiles(nodes)
        tiles, count = self.north.tiles * self.east.tiles, len(sources.sites)
        self.tile, self.source = np.divmod(np.arange(tiles * count), count)
        self.values = np.zeros((len(channels), self.north.points.size, self.east.points.size))

    def chebyshev_sites(self, tiles: Indices) -> Sites:
        row, column = np.divmod(tiles, self.east.tiles)
        northing, easting = self.north.points[row, :, None], self.east.points[column, None, :]
        return self.nodes.locate(*(a.ravel() for a in np.broadcast_arrays(easting, northing)))

    def add(self, tiles: Indices, values: Array) -> None:
        row, column = np.divmod(tiles, self.east.tiles)
        tiled = self.values.reshape(-1, self.north.tiles, _ORDER, self.east.tiles, _ORDER)
        values = values.reshape(len(tiled), len(tiles), _ORDER, _ORDER)
        tiled[:, row, :, column] += values.swapaxes(0, 1)

    def _shares(self, points_a_tile: float) -> list[slice]:
        """Split the remaining pairs into tasks for threads, keeping each tile within one task."""
        firsts = np.flatnonzero(np.diff(self.tile, prepend=-1))
        step = min(int(2**14 / points_a_tile), len(firsts) // thread_count())
        return [slice(*ends) for ends in pairwise([*firsts[:: max(step, 1)], len(self.tile)])]

    def sum_far(self, tolerance: Array) -> None:
        done = np.concatenate(in_threads(partial(self._far, tolerance), self._shares(_ORDER**2)))
        self.tile, self.source = self.tile[~done], self.source[~done]

    def _far(self, tolerance: Array, pairs: slice) -> Array:
        """Add the far fields that meet the tolerance, and return a mask of the pairs now summed."""
        (tiles, place), source = (
            np.unique(self.tile[pairs], return_inverse=True),
            self.source[pairs],
        )
        sites = self.chebyshev_sites(tiles)
        points = sites.position.T.reshape(3, len(tiles), -1)
        centre = points.mean(axis=2)
        radius2 = ((points - centre[..., None]) ** 2).sum(axis=0).max(axis=1)
        distance2 = ((self.sources.sites.position[source] - centre.T[place]) ** 2).sum(axis=1)
        # A softened kernel has its singularity below the surface, which adds to its distance.
        far = distance2 + self.kernel.softening**2 > _FAR**2 * radius2[place]
        starts = np.arange(len(tiles) + 1)
        lists = Tiles(starts * _ORDER**2, np.searchsorted(place[far], starts), source[far])
        values = self.kernel.apply(sites, self.channels, self.sources, lists)
        values = values.reshape(len(self.channels), len(tiles), _ORDER, _ORDER)
        tails = (values @ _TO_SERIES[-2:].T, _TO_SERIES[-2:] @ values)
        tail = sum(np.abs(coefficients).max(axis=(2, 3)) for coefficients in tails)
        smooth = np.all(tail <= tolerance[:, None], axis=0)
        self.add(tiles[smooth], values[:, smooth])
        return far & smooth[place]

    def can_halve(self) -> bool:
        return all(len(axis.nodes) >= 2 * _LEAF * axis.tiles for axis in (self.north, self.east))

    def halve(self) -> None:
        row, column = np.divmod(self.tile, self.east.tiles)
        self.north, self.east = (_Axis(a.nodes, 2 * a.tiles) for a in (self.north, self.east))
        first = 2 * row * self.east.tiles + 2 * column
        tile = (first + np.array([0, 1, self.east.tiles, self.east.tiles + 1])[:, None]).ravel()
        order = np.argsort(tile, kind="stable")
        self.tile, self.source = tile[order], np.tile(self.source, 4)[order]
        self.values = _halved(self.values)

    def finish(self) -> Array:
        across = self.east.to_nodes(self.values.swapaxes(1, 2))
        result = self.north.to_nodes(np.ascontiguousarray(across.swapaxes(1, 2)))
        in_threads(
            partial(self._near, result),
            self._shares(result[0].size / self.north.tiles / self.east.tiles),
        )
        return result

    def _near(self, result: Array, pairs: slice) -> None:
        tiles, firsts = np.unique(self.tile[pairs], return_index=True)
        row, column = np.divmod(tiles, self.east.tiles)
        height, width = np.diff(self.north.starts)[row], np.diff(self.east.starts)[column]
        starts = np.append(0, np.cumsum(height * width))
        owner = np.repeat(np.arange(len(tiles)), height * width)
        rows, columns = np.divmod(np.arange(starts[-1]) - starts[owner], width[owner])
        rows += self.north.starts[row[owner]]
        columns += self.east.starts[column[owner]]
        lists = Tiles(starts, np.append(firsts + pairs.start, pairs.stop), self.source)
        sites = self.nodes.at(rows, columns)
        result[:, rows, columns] += self.kernel.apply(sites, self.channels, self.sources, lists)


def _first_tiles(nodes: Nodes) -> tuple[_Axis, _Axis]:
    """The coarsest tiles, which are roughly square.

    In degrees they span at most 30°, so that a polynomial can interpolate the trend across them.
    """
    rows, columns = (np.linspace(0, size - 1, 9).astype(int) for size in nodes.shape)
    sites = nodes.at(np.repeat(rows, 9), np.tile(columns, 9))
    steps = (np.diff(sites.position.reshape(9, 9, 3), axis=axis) for axis in (0, 1))
    lengths = np.array([np.linalg.norm(step, axis=2).mean() for step in steps])
    tiles = np.minimum(np.round(lengths / lengths.min()), np.array(nodes.shape) // _LEAF)
    if sites.surface.geographic:
        arcs = np.array([np.ptp(nodes.northing), np.ptp(nodes.easting)])
        tiles = np.maximum(tiles, np.ceil(arcs / 30))
    return _Axis(nodes.northing, int(tiles[0])), _Axis(nodes.easting, int(tiles[1]))


def fast_mean(solution: Expansion, nodes: Nodes, channels: Channels) -> Array:
    """The solution on a grid, (c, rows, columns)."""
    if any(isinstance(term, Trend) and term.in_blocks for term in solution.model.terms):
        return _by_block(solution, nodes, channels)
    return _smooth_mean(solution, nodes, channels)


def _smooth_mean(solution: Expansion, nodes: Nodes, channels: Channels) -> Array:
    if min(nodes.shape) < _LEAF:
        return nodes.each(partial(solution.mean, channels=channels))
    rows, columns = (np.linspace(0, size - 1, 16).astype(int) for size in nodes.shape)
    sample = solution.mean(nodes.at(np.repeat(rows, 16), np.tile(columns, 16)), channels)
    tolerance = TOLERANCE * np.maximum(np.ptp(sample, axis=1), 1e-6 * np.abs(sample).max(axis=1))
    parts: list[Array] = []
    kernels = solution.model.kernel.terms
    radial = Sum(tuple(term for term in kernels if term.radial))
    with serial_blas():
        for sources in solution.sources:
            descent = _Descent(radial, sources, nodes, channels)
            if not parts:
                tiles = np.arange(descent.north.tiles * descent.east.tiles)
                descent.add(tiles, solution.trend_mean(descent.chebyshev_sites(tiles), channels))
            descent.sum_far(tolerance)
            while descent.tile.size and descent.can_halve():
                descent.halve()
                descent.sum_far(tolerance)
            parts.append(descent.finish())
    for term in (term for term in kernels if not term.radial):
        whole = partial(term.estimate, channels=channels, sources=solution.sources)
        parts.append(nodes.each(whole, 2**18))
    return sum(parts[1:], parts[0])


def _by_block(solution: Expansion, nodes: Nodes, channels: Channels) -> Array:
    """Evaluate each fault block separately, since interpolation cannot cross a jump at a fault.

    A block's own field continues smoothly beyond its edges, so it is computed on the block's
    bounding box and kept at the nodes inside the block.
    """
    rows, columns = nodes.wanted_indices()
    blocks = nodes.at(rows, columns).block
    result = np.full((len(channels), *nodes.shape), np.nan)

    def continued(block: int, part: Nodes) -> Array:
        part = replace(part, locate=lambda e, n: nodes.locate(e, n).in_block(block))
        return _smooth_mean(solution, part, channels)

    for block in np.unique(blocks):
        i, j = rows[blocks == block], columns[blocks == block]
        result[:, i, j] = nodes.around(i, j, partial(continued, block))
    return result
