"""Linear functionals: what an instrument, or a prediction, reads of a field."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._storable import Storable
from .._typing import Array, Channels, Indices
from ..geodesy.surface import Sites


class Sources(NamedTuple):
    """Sites with a weight, (c, n), on each of their channels."""

    sites: Sites
    channels: Channels
    weights: Array


@dataclass(frozen=True, eq=False)
class Functional(Storable):
    """At each of n stations, r weighted sums over the channels of k sites."""

    #: The first site of every station, then the second, and so on.
    sites: Sites
    channels: Channels
    #: (r, c, k, n). None if each station is one site and each row one channel.
    weights: Array | None = None
    #: (n,): the number of the set or survey line that each station was observed in, by which biases
    #: and other errors find their rows. None for a prediction, which reads the signal alone.
    owner: Indices | None = None

    def __len__(self) -> int:
        return len(self.sites) if self.weights is None else self.weights.shape[-1]

    @property
    def rows(self) -> int:
        return len(self.channels if self.weights is None else self.weights)

    @property
    def position(self) -> Array:
        """The middle of each station, (n, 3)."""
        return self.sites.position.reshape(-1, len(self), 3).mean(axis=0)

    @cached_property
    def looks(self) -> Array | None:
        """The weights (r, c, n), if each row is a sum of distinct components at one site."""
        is_plain = len({c for c in self.channels if "/" not in c}) == len(self.channels)
        if self.weights is None or self.weights.shape[2] > 1 or not is_plain:
            return None
        return self.weights[:, :, 0]

    def __getitem__(self, stations: Indices) -> Functional:
        index = (np.arange(0, len(self.sites), len(self))[:, None] + stations).ravel()
        weights = None if self.weights is None else self.weights[..., stations]
        owner = None if self.owner is None else self.owner[stations]
        return Functional(self.sites[index], self.channels, weights, owner)

    def belongs_to(self, owner: int) -> bool:
        """Whether these are rows of that set. Its first station speaks for all."""
        return self.owner is not None and bool(self.owner[0] == owner)

    def read(self, array: Array) -> Array:
        """Rows, (r n, ...), from an array over channels and sites, (c, k n, ...)."""
        rest = array.shape[2:]
        if self.weights is not None:
            array = array.reshape(self.weights.shape[1:] + rest)
            array = np.einsum("rckn,ckn...->rn...", self.weights, array)
        return array.reshape(self.rows * len(self), *rest)

    def spread(self, rows: Array) -> Sources:
        """The transpose of :meth:`read`: weights on the sites from weights on the rows."""
        rows = rows.reshape(self.rows, len(self))
        if self.weights is not None:
            rows = np.einsum("rckn,rn->ckn", self.weights, rows).reshape(len(self.channels), -1)
        return Sources(self.sites, self.channels, rows)

    def station_covariance(self, joint: Callable[[Sites], Array]) -> Array:
        """The covariance (r, r, n) of each station's rows, from that of all channels at sites."""
        half = self.read(joint(self.sites).reshape((len(self.channels), len(self.sites)) * 2))
        whole = self.read(np.moveaxis(half, 0, -1))
        return np.einsum("injn->ijn", whole.reshape((self.rows, len(self)) * 2))


def by_station(a: Array, b: Array, rows: int) -> Array:
    """The blocks of a bᵀ that pair each station's rows with its own, (r, r, n)."""
    a, b = (term.reshape(rows, len(term) // rows, -1).swapaxes(0, 1) for term in (a, b))
    return np.moveaxis(a @ b.swapaxes(1, 2), 0, -1)
