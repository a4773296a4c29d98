"""Overlapping cells that cover the map, each with few stations, and weights that blend them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._typing import Array, Indices

#: How far a cell's weight reaches beyond each side, as a share of its width.
_OVERLAP = 0.2


@dataclass(eq=False)
class Cell:
    """A rectangle of a binary tree. On the outside of the tree its sides are open."""

    low: Array
    high: Array
    #: (2, 2): whether the low and the high side along each axis is open.
    unbounded: Array
    halves: tuple[Cell, ...] = ()
    #: The stations within reach of a leaf's weight.
    stations: Indices | None = None

    @classmethod
    def tree(cls, points: Array, most: int) -> Cell:
        """Halve a square, much larger than the points (2, n), until no cell reaches too many."""
        low, high = points.min(axis=1), points.max(axis=1)
        size = (high - low).max() or 1.0
        root = cls(low - 3.5 * size, low + 4.5 * size, np.ones((2, 2), bool))
        root._split(points, np.arange(points.shape[1]), most, 1e-7 * size)
        return root

    def _split(self, points: Array, stations: Indices, most: int, smallest: float) -> None:
        width = self.high - self.low
        if len(stations) <= most or width.max() < smallest:
            self.stations = stations
            return
        axis = int(width[1] > 1.5 * width[0])
        self.halves = tuple(
            Cell(self.low.copy(), self.high.copy(), self.unbounded.copy()) for _ in range(2)
        )
        for side, half in zip((1, 0), self.halves, strict=True):
            (half.low, half.high)[side][axis] = self.low[axis] + width[axis] / 2
            half.unbounded[side, axis] = False
            half._split(points, half._within(points, stations, axis), most, smallest)

    def _within(self, points: Array, index: Indices, axis: int) -> Indices:
        margin = _OVERLAP * (self.high[axis] - self.low[axis])
        along = points[axis, index]
        above = self.unbounded[0, axis] | (along > self.low[axis] - margin)
        return index[above & (self.unbounded[1, axis] | (along < self.high[axis] + margin))]

    def leaves(self, points: Array, index: Indices) -> Iterator[tuple[Cell, Indices]]:
        """Each leaf that has a weight at some of the points, with those points."""
        if not self.halves:
            yield self, index
        for half in self.halves:
            axis = int(self.halves[0].high[1] < self.high[1])
            if (inside := half._within(points, index, axis)).size:
                yield from half.leaves(points, inside)

    def weight(self, points: Array) -> tuple[Array, Array]:
        """A bump with two continuous derivatives, (n,), and its gradient, (2, n)."""
        width = 2 * _OVERLAP * (self.high - self.low)[:, None]
        inward = np.array([points - self.low[:, None], self.high[:, None] - points]) / width + 0.5
        t = np.where(self.unbounded[..., None], 1, inward.clip(0, 1))
        step, slope = t**3 * (10 + t * (6 * t - 15)), 30 * (t * (1 - t)) ** 2 / width
        along = step[0] * step[1]
        return along[0] * along[1], (slope[0] * step[1] - step[0] * slope[1]) * along[::-1]


class Neighbours:
    """Picks stations for a cell: all that are close, and ever fewer with distance."""

    def __init__(self, points: Array, scales: Array) -> None:
        self.points, self.scales = points, scales
        members = (np.flatnonzero(scales == scale) for scale in np.unique(scales))
        self.levels = [(index, KDTree(points[:, index].T)) for index in members]

    def of(self, cell: Cell, count: int) -> Indices:
        assert cell.stations is not None
        centre, half = (cell.low + cell.high) / 2, (cell.high - cell.low) / 2
        found = [cell.stations]
        for index, tree in self.levels:
            found.append(index if len(index) <= count else index[tree.query(centre, count)[1]])
        stations = np.unique(np.concatenate(found))
        gap = np.hypot(*np.maximum(np.abs(self.points[:, stations].T - centre) - half, 0).T)
        score = gap / (self.scales[stations] + 0.25 * half.mean())
        score[np.isin(stations, cell.stations)] = -1
        return np.sort(stations[np.argsort(score, kind="stable")[: max(count, len(cell.stations))]])
