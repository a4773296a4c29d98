"""Subsets of a large network on which parameters can be estimated at a bounded cost."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from .._typing import Array, Indices
from ..model.data import Data
from ..solvers.sampling import by_scale, compact_groups
from ..solvers.solve import LARGE_ROWS

#: Data of up to this many rows are tuned whole; larger ones in subsets of the second size.
_WHOLE_ROWS, _SUBSET_ROWS = 1400, 700
#: The most stations in a subset of large data. Scalars then get twice as many subsets of half the
#: size, which is a quarter of the work.
_LARGE_STATIONS = 350
#: Each level of subsets is drawn from a network that is this many times thinner than the last.
_THINNING = 8
#: The finest level gives this many subsets, and each other level half as many.
_SUBSETS_A_SCALE = 8
#: Data of more rows than this are tuned on a pilot sample.
MOST_ROWS = 50_000
#: The rows of a pilot sample that are spread evenly over the network.
PILOT_ROWS = 14_000


def _places(data: Data, is_finest: bool) -> Array:
    """Which groups of one level become subsets, as fractions of the way through their list."""
    count = _SUBSETS_A_SCALE * round(_stations(data, _SUBSET_ROWS) / _size(data))
    count //= 1 if is_finest else 2
    return (np.arange(count) + 0.5) / count


def _stations(data: Data, rows: int) -> int:
    """The number of stations that have about this many rows."""
    return rows * len(data) // data.values.size


def _size(data: Data) -> int:
    """The number of stations in a subset."""
    size = _stations(data, _SUBSET_ROWS)
    return min(size, _LARGE_STATIONS) if data.values.size > LARGE_ROWS else size


def tuning_subsets(data: Data, is_finest: bool = True) -> list[Indices]:
    """Groups of stations whose likelihoods, summed, stand for that of the whole.

    There are groups of neighbours, then groups from a network thinned eightfold, and so on until
    one group spans it all. ``is_finest`` is false for data that are thinned already.
    """
    if data.values.size <= _WHOLE_ROWS:
        return [np.arange(len(data))]
    size, ranked, subsets = _size(data), by_scale(data), []
    for level in count():
        thinned = ranked[: max(len(data) // _THINNING**level, size)]
        groups = compact_groups(data.position, thinned, size)
        chosen = np.unique((_places(data, is_finest and not level) * len(groups)).astype(int))
        subsets += [groups[i] for i in chosen]
        if len(groups) == 1:
            break
    return subsets


class Group(NamedTuple):
    """A subset of neighbours that is still to be picked from the stations."""

    size: int
    thinning: int
    #: How far through the groups of the thinned stations it is, from 0 to 1.
    place: float

    def among(self, position: Array, ranked: Indices) -> Indices:
        groups = compact_groups(position, ranked[: -(-len(ranked) // self.thinning)], self.size)
        return groups[int(self.place * len(groups))]


def fine_groups(data: Data, share: float) -> Iterator[Group]:
    """The subsets needed at spacings finer than that of an even ``share`` of the stations."""
    for level in range(max(round(-np.log(share) / np.log(_THINNING)), 1)):
        for place in _places(data, not level):
            yield Group(_size(data), _THINNING**level, place)


def covering_groups(data: Data, rows: int | None = None) -> list[Indices]:
    """Split all stations into groups of neighbours, of about ``rows`` rows or a subset's size."""
    size = _stations(data, rows) if rows else _size(data)
    is_whole = data.values.size <= _WHOLE_ROWS
    return compact_groups(data.position, np.arange(len(data)), len(data) if is_whole else size)


def pilot(data: Data, subsets: list[Indices]) -> Data:
    """All the data or, if there are too many, an even sample of them together with the subsets."""
    if data.values.size <= MOST_ROWS:
        return data
    even = by_scale(data)[: _stations(data, PILOT_ROWS)]
    return data[np.unique(np.concatenate([even, *subsets]))]
