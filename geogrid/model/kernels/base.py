"""What the engine asks of a covariance kernel."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby, pairwise
from operator import iadd
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._runtime import batches
from ..._typing import Array, Channels, Indices
from ...geodesy.surface import Sites
from ..functional import Functional, Sources
from ..terms import RandomTerm


class Tiles(NamedTuple):
    """Groups of consecutive targets, each with its own list of sources, stored as in CSR."""

    target_starts: Indices
    source_starts: Indices
    sources: Indices

    @classmethod
    def whole(cls, targets: int, sources: int) -> Tiles:
        return cls(np.array([0, targets]), np.array([0, sources]), np.arange(sources))


@dataclass(frozen=True, kw_only=True)
class Kernel(RandomTerm):
    """The covariance between channels of a random field. Kernels add, and scale by a number.

    A subclass is a frozen dataclass that supplies :meth:`matrix` and :meth:`diagonal`, both
    proportional to ``variance``.
    """

    signal = True
    #: Whether a prediction depends little on far data. The geoid, an integral, depends on them all.
    local: ClassVar[bool] = True
    #: Whether a station's contribution is smooth far from the station, which fast grids exploit.
    radial: ClassVar[bool] = True

    @abstractmethod
    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        """The covariance between the channels of two sets of sites.

        Parameters
        ----------
        a, a_channels, b, b_channels
            Each set of sites, and what is read at them.

        Returns
        -------
        array
            A new one, (channels of a, sites of a, channels of b, sites of b).
        """

    @abstractmethod
    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        """The covariance of each site's channels with each other.

        Parameters
        ----------
        sites, channels
            The n sites, and the c channels that are read at each.

        Returns
        -------
        array of shape (c, c, n)
        """

    @classmethod
    def matrix_of_sum(cls, terms: Sequence[Any], *where: Any) -> Array:
        """Add up several kernels of this class, for which a subclass may have a quicker way.

        Parameters
        ----------
        terms, *where
            The kernels, and the arguments of :meth:`matrix`.

        Returns
        -------
        array
            The sum of their matrices.
        """
        return reduce(iadd, (term.matrix(*where) for term in terms))

    def prepare(self, sites: Sites) -> None:
        """Cache what every patch would otherwise compute again.

        Parameters
        ----------
        sites : Sites
            The sites from which the patches will select theirs. They keep the results.
        """

    def covariance(self, left: Functional, right: Functional) -> Array:
        rows = left.read(self.matrix(left.sites, left.channels, right.sites, right.channels))
        return right.read(np.moveaxis(rows, 0, -1)).T

    @classmethod
    def _of_sum(cls, terms: Sequence[Any], left: Functional, right: Functional) -> Array:
        """What :meth:`matrix_of_sum` is to :meth:`matrix`, for :meth:`covariance`."""
        return reduce(iadd, (term.covariance(left, right) for term in terms))

    def _of_each_station(self, rows: Functional) -> Array:
        """The covariance of each station's rows with each other, (r, r, n)."""
        if rows.weights is None:
            return self.diagonal(rows.sites, rows.channels)
        return rows.station_covariance(lambda at: self.matrix(at, rows.channels, at, rows.channels))

    def apply(
        self, targets: Sites, channels: Channels, sources: Sources, tiles: Tiles | None = None
    ) -> Array:
        """The matrix times the sources' weights, without ever holding the matrix.

        Parameters
        ----------
        targets, channels
            The n sites at which to sum, and the c channels to read there.
        sources : Sources
            The sites of the data, with their weights.
        tiles : Tiles, optional
            Which sources each group of targets sums. By default, all.

        Returns
        -------
        array of shape (c, n)
        """
        tiles = tiles or Tiles.whole(len(targets), len(sources.sites))
        result = np.zeros((len(channels), len(targets)))
        runs = zip(pairwise(tiles.target_starts), pairwise(tiles.source_starts), strict=True)
        for (start, stop), (first, last) in runs:
            chosen = tiles.sources[first:last]
            sites, weights = sources.sites[chosen], sources.weights[:, chosen]
            if not weights.size or start == stop:
                continue
            for batch in batches(stop - start, 2**20 // (weights.size * len(channels))):
                run = slice(start + batch.start, start + batch.stop)
                block = self.matrix(targets[run], channels, sites, sources.channels)
                result[:, run] = np.einsum("injm,jm->in", block, weights)
        return result

    def prior_mean(self, rows: Functional) -> Array:
        """What is expected of the field before any data.

        Parameters
        ----------
        rows : Functional
            What is read of the field.

        Returns
        -------
        array
            One number for each row. For all kernels of :mod:`geogrid.kernels` it is zero.
        """
        return np.zeros(rows.rows * len(rows))

    def estimate(self, targets: Sites, channels: Channels, sources: Sequence[Sources]) -> Array:
        """The posterior mean of the field: its prior mean, and :meth:`apply` for all the data.

        Parameters
        ----------
        targets, channels
            The n sites, and the c channels to read there.
        sources : list of Sources
            The sites of each set of data, with their kriging weights.

        Returns
        -------
        array of shape (c, n)
        """
        return reduce(iadd, (self.apply(targets, channels, some) for some in sources))

    @property
    def terms(self) -> tuple[Kernel, ...]:
        """The kernels that this one is the sum of."""
        return (self,)

    @property
    def softening(self) -> float:
        """The depth in metres of the kernel's singularity. The deeper, the quicker a grid."""
        return 0.0

    @property
    def differentiable(self) -> bool:
        """Whether the field's gradient has a finite variance."""
        return True

    def __add__(self, other: Kernel) -> Kernel:
        return Sum(self.terms + other.terms) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, factor: float) -> Kernel:
        if isinstance(factor, Kernel):
            return NotImplemented
        scaled = tuple(replace(term, variance=term.variance * factor) for term in self.terms)
        return scaled[0] if len(scaled) == 1 else Sum(scaled)

    __rmul__ = __mul__


@dataclass(frozen=True, repr=False)
class Sum(Kernel):
    """The kernel of a sum of independent fields."""

    parts: tuple[Kernel, ...]

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        kinds, where = (
            groupby(self.parts, lambda term: term.__class__),
            (a, a_channels, b, b_channels),
        )
        return reduce(iadd, (kind.matrix_of_sum(list(terms), *where) for kind, terms in kinds))

    def covariance(self, left: Functional, right: Functional) -> Array:
        kinds = groupby(self.parts, lambda term: term.__class__)
        return reduce(iadd, (kind._of_sum(list(terms), left, right) for kind, terms in kinds))

    def _of_each_station(self, rows: Functional) -> Array:
        radial = Sum(tuple(term for term in self.parts if term.radial))  # These share one matrix.
        parts = [term._of_each_station(rows) for term in self.parts if not term.radial]
        if radial.parts:
            parts.append(Kernel._of_each_station(radial, rows))
        return reduce(iadd, parts)

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        return np.sum([term.diagonal(sites, channels) for term in self.parts], axis=0)

    def apply(
        self, targets: Sites, channels: Channels, sources: Sources, tiles: Tiles | None = None
    ) -> Array:
        return reduce(iadd, (term.apply(targets, channels, sources, tiles) for term in self.parts))

    def prior_mean(self, rows: Functional) -> Array:
        return sum((term.prior_mean(rows) for term in self.parts), super().prior_mean(rows))

    def estimate(self, targets: Sites, channels: Channels, sources: Sequence[Sources]) -> Array:
        return reduce(iadd, (term.estimate(targets, channels, sources) for term in self.parts))

    @property
    def terms(self) -> tuple[Kernel, ...]:
        return self.parts

    @property
    def softening(self) -> float:
        return min(term.softening for term in self.parts)

    @property
    def differentiable(self) -> bool:
        return all(term.differentiable for term in self.parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))
