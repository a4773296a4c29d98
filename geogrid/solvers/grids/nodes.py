"""The nodes of a grid on which a field is to be evaluated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._runtime import batches
from ..._typing import Array
from ...geodesy.surface import Sites


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of a grid."""

    easting: Array
    northing: Array
    #: A function that makes Sites from flat arrays of easting and northing within the grid.
    locate: Callable[[Array, Array], Sites]
    #: (rows, columns): the nodes that are wanted, if not all. Others may be given any value.
    wanted: Array | None = None
    #: If true, every node must be computed exactly, with no interpolation between nodes.
    exact: bool = False
    #: False for nodes on the ground, where the field is as rough as their heights.
    is_smooth: bool = True

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.northing), len(self.easting)

    def at(self, rows: Array, columns: Array) -> Sites:
        return self.locate(self.easting[columns], self.northing[rows])

    def wanted_indices(self) -> tuple[Array, ...]:
        return np.nonzero(np.ones(self.shape, bool) if self.wanted is None else self.wanted)

    def around(self, rows: Array, columns: Array, compute: Callable[[Nodes], Array]) -> Array:
        """Values (..., n) at some nodes, from ``compute`` on the smallest grid that holds them."""
        south, west = rows.min(), columns.min()
        rows, columns = rows - south, columns - west
        wanted = np.zeros((rows.max() + 1, columns.max() + 1), bool)
        wanted[rows, columns] = True
        easting = self.easting[west : west + wanted.shape[1]]
        northing = self.northing[south : south + wanted.shape[0]]
        part = replace(self, easting=easting, northing=northing, wanted=wanted)
        return compute(part)[..., rows, columns]

    def each(self, function: Callable[[Sites], Array], size: int = 2**16) -> Array:
        """``function(sites) -> (..., n)`` at every wanted node, as (..., rows, columns)."""
        rows, columns = self.wanted_indices()
        result = None
        for batch in batches(len(rows), size):
            values = function(self.at(rows[batch], columns[batch]))
            if result is None:
                result = np.full(values.shape[:-1] + self.shape, np.nan)
            result[..., rows[batch], columns[batch]] = values
        assert result is not None
        return result
