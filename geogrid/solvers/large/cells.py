"""Overlapping cells that divide a large data set, and the weights that blend their local fits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from ..._typing import Array, Indices

#: How far a cell's weight reaches beyond each side, as a share of its width.
_OVERLAP = 0.2


@dataclass(eq=False)
class Cell:
    """A rectangle in a binary tree. Sides on the tree's outer boundary extend to infinity."""

    low: Array
    high: Array
    #: (2, 2), indexed by (low or high, axis): whether that side extends to infinity.
    unbounded: Array
    halves: tuple[Cell, ...] = ()
    #: For a leaf, the indices of the stations at which its blending weight is nonzero.
    stations: Indices = field(default_factory=lambda: np.zeros(0, int))

    @classmethod
    def tree(cls, points: Array, most: int) -> Cell:
        """Build a tree over the points (2, n), with at most ``most`` in a leaf and its overlap.

        The root is a square eight times as wide as the points' extent.
        """
        low, high = points.min(axis=1), points.max(axis=1)
        size = (high - low).max() or 1.0
        root = cls(low - 3.5 * size, low + 4.5 * size, np.ones((2, 2), bool))
        return root.divided(points, most, 1e-7 * size)

    def divided(self, points: Array, most: int, smallest: float) -> Cell:
        """A copy of this cell, halved until each leaf and its overlap hold at most ``most`` points.

        Halving also stops below the width ``smallest``, since coincident points cannot be split.
        """
        root = Cell(self.low, self.high, self.unbounded)
        root._split(points, np.flatnonzero(root.reaches(points)), most, smallest)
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

    def _reaches(self, along: Array, axis: int) -> Array:
        margin = _OVERLAP * (self.high[axis] - self.low[axis])
        above = self.unbounded[0, axis] | (along > self.low[axis] - margin)
        return above & (self.unbounded[1, axis] | (along < self.high[axis] + margin))

    def _within(self, points: Array, index: Indices, axis: int) -> Indices:
        return index[self._reaches(points[axis, index], axis)]

    def reaches(self, points: Array) -> Array:
        """Whether each point is in this cell or its overlap, where the weight is nonzero."""
        return self._reaches(points[0], 0) & self._reaches(points[1], 1)

    @property
    def _axis(self) -> int:
        """The axis along which this cell is split into its halves."""
        return int(self.halves[0].high[1] < self.high[1])

    def leaves(self, points: Array, index: Indices) -> Iterator[tuple[Cell, Indices]]:
        """Yield each leaf whose weight is nonzero at some of the points, with their indices."""
        if not self.halves:
            yield self, index
        for half in self.halves:
            if (inside := half._within(points, index, self._axis)).size:
                yield from half.leaves(points, inside)

    def holders(self, points: Array, index: Indices) -> Iterator[tuple[Cell, Indices]]:
        """Like :meth:`leaves`, but without the overlap, so that each point is in just one leaf."""
        if not self.halves:
            yield self, index
            return
        is_low = points[self._axis, index] < self.halves[0].high[self._axis]
        for half, inside in zip(self.halves, (index[is_low], index[~is_low]), strict=True):
            if inside.size:
                yield from half.holders(points, inside)

    def all_leaves(self) -> list[Cell]:
        return [leaf for half in self.halves for leaf in half.all_leaves()] or [self]

    def numbered(self, found: Iterable[tuple[Cell, Indices]]) -> dict[int, Indices]:
        """Key the points' indices by leaf number, which identifies a leaf across processes."""
        numbers = {leaf: number for number, leaf in enumerate(self.all_leaves())}
        return {numbers[leaf]: index for leaf, index in found}

    def weight(self, points: Array) -> tuple[Array, Array]:
        """The blending weight at the points, (n,), and its gradient, (2, n).

        It falls from 1 inside the cell to 0 beyond the overlap, with two continuous derivatives.
        """
        width = 2 * _OVERLAP * (self.high - self.low)[:, None]
        inward = np.array([points - self.low[:, None], self.high[:, None] - points]) / width + 0.5
        t = np.where(self.unbounded[..., None], 1, inward.clip(0, 1))
        step, slope = t**3 * (10 + t * (6 * t - 15)), 30 * (t * (1 - t)) ** 2 / width
        along = step[0] * step[1]
        return along[0] * along[1], (slope[0] * step[1] - step[0] * slope[1]) * along[::-1]


class Neighbours:
    """Chooses the stations of a cell's local fit: all close ones, and fewer with distance."""

    def __init__(self, points: Array, scales: Array) -> None:
        self.points, self.scales = points, scales
        members = ((scale, np.flatnonzero(scales == scale)) for scale in np.unique(scales))
        self.levels = [(scale, index, KDTree(points[:, index].T)) for scale, index in members]

    def of(self, cell: Cell, count: int) -> Indices:
        centre, half = (cell.low + cell.high) / 2, (cell.high - cell.low) / 2
        found = []
        for scale, index, tree in self.levels:
            # Take fewer candidates from the levels coarser than the cell. They share about equally
            # the places that the finer levels leave, so few from any one of them are chosen.
            most = count if scale < 2 * half.max() else count // 4
            found.append(index if len(index) <= most else index[tree.query(centre, most)[1]])
        others = np.concatenate(found)
        others = others[~cell.reaches(self.points[:, others])]
        gap = np.hypot(*np.maximum(np.abs(self.points[:, others].T - centre) - half, 0).T)
        order = np.argsort(gap / (self.scales[others] + 0.25 * half.mean()), kind="stable")
        return np.sort(
            np.append(cell.stations, others[order[: max(count - len(cell.stations), 0)]])
        )
