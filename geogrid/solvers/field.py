"""A fitted field: what every method produces, and all that predicting and gridding need."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._runtime import batches
from .._typing import Array, Channels
from ..geodesy.surface import Sites


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of a grid."""

    easting: Array
    northing: Array
    #: Sites from flat arrays of easting and northing, anywhere within the grid.
    locate: Callable[[Array, Array], Sites]
    #: (rows, columns): the nodes that are wanted, if not all. Others may be given any value.
    wanted: Array | None = None
    #: Whether shortcuts that interpolate between nodes are forbidden.
    exact: bool = False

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

    def each(self, function: Callable[[Sites], Array]) -> Array:
        """``function(sites) -> (..., n)`` at every wanted node, as (..., rows, columns)."""
        rows, columns = self.wanted_indices()
        result = None
        for batch in batches(len(rows), 2**16):
            values = function(self.at(rows[batch], columns[batch]))
            if result is None:
                result = np.full(values.shape[:-1] + self.shape, np.nan)
            result[..., rows[batch], columns[batch]] = values
        assert result is not None
        return result


class Field(ABC):
    """A subclass supplies :meth:`mean`, and :meth:`covariance` if it is ``uncertain``."""

    uncertain = False
    differentiable = True
    #: The name under which output files record how the field was solved.
    solver = "direct"

    @abstractmethod
    def mean(self, sites: Sites, channels: Channels) -> Array:
        """The estimate of each channel, (c, n)."""

    def covariance(self, sites: Sites, channels: Channels) -> Array:
        """The joint covariance of the errors of each site's channels, (c, c, n)."""
        raise NotImplementedError

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        """Where the data say nothing of each weighted sum (r, c) of channels: (r, n), or None."""
        return None

    def grid_mean(self, nodes: Nodes, channels: Channels) -> Array:
        return nodes.each(lambda sites: self.mean(sites, channels))

    def grid_covariance(self, nodes: Nodes, channels: Channels) -> Array:
        return nodes.each(lambda sites: self.covariance(sites, channels))
