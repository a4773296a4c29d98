"""Sums over windows that overlap, so that a field is read only once at each of their sites."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import Array, Indices
from ..geodesy.surface import Sites
from .functional import Functional, by_station


@dataclass(frozen=True, eq=False, kw_only=True)
class Overlapping(Functional):
    """At each of n stations, r weighted sums over k of the sites, which the stations share."""

    weights: Array
    #: (k, n): the sites of each station, all different.
    index: Indices
    #: The middle of each station, and how far in metres its sites lie from there.
    middles: Sites
    reach: float
    #: (n,): stations with one number are neighbours, and are summed by one matrix product.
    group: Indices

    @property
    def position(self) -> Array:
        return self.middles.position

    def __getitem__(self, stations: Indices) -> Overlapping:
        used, index = np.unique(self.index[:, stations], return_inverse=True)
        return replace(
            self,
            sites=self.sites[used],
            weights=self.weights[..., stations],
            index=index.reshape(len(self.index), -1),
            middles=self.middles[stations],
            group=self.group[stations],
        )

    @cached_property
    def groups(self) -> list[Indices]:
        return [np.flatnonzero(self.group == number) for number in np.unique(self.group)]

    def matrix(self, stations: Indices) -> tuple[Indices, Array]:
        """The m sites that some stations use, and their rows as a matrix (r n, c m)."""
        used, index = np.unique(self.index[:, stations], return_inverse=True)
        matrix = np.zeros((self.rows, len(stations), len(self.channels), len(used)))
        weights = self.weights[..., stations].transpose(2, 3, 0, 1)
        matrix[:, np.arange(len(stations)), :, index.reshape(weights.shape[:2])] = weights
        return used, matrix.reshape(self.rows * len(stations), -1)

    @cached_property
    def matrices(self) -> list[tuple[Indices, Indices, Array]]:
        """Each group of stations, with its :meth:`matrix`."""
        return [(stations, *self.matrix(stations)) for stations in self.groups]

    def read(self, array: Array) -> Array:
        flat = array.reshape(len(self.channels) * len(self.sites), array[0, 0].size)
        result = np.empty((self.rows, len(self), flat.shape[1]))
        for stations, used, matrix in self.matrices:
            rows = (np.arange(0, len(flat), len(self.sites))[:, None] + used).ravel()
            own = flat.T.take(rows, axis=1).T if np.isfortran(flat) else flat[rows]
            result[:, stations] = (matrix @ own).reshape(self.rows, len(stations), -1)
        return result.reshape(self.rows * len(self), *array.shape[2:])

    def station_covariance(self, joint: Callable[[Sites], Array]) -> Array:
        result = np.empty((self.rows, self.rows, len(self)))
        for stations, used, matrix in self.matrices:
            covariance = joint(self.sites[used]).reshape(matrix.shape[1], -1)
            result[..., stations] = by_station(matrix @ covariance, matrix, self.rows)
        return result
