"""The closures of the loops of a levelling network, which need no adjustment and no datum."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..._typing import Array, Indices
from .inputs import CAMPAIGN, ONE_VISIT, Sections

_COLUMNS = ["length", "first_date", "last_date", "misclosure", "motion", "sigma"]


def loop_closures(sections: Sections, names: pd.Series) -> pd.DataFrame:
    """See :meth:`LevelingAdjustment.loop_closures`."""
    visits, labels = _Visits(sections), names.astype(str).to_numpy()
    index = {pair: row for row, pair in enumerate(map(tuple, visits.ends.T.tolist()))}
    rows = []
    for number, loop in enumerate(_short_loops(visits.ends, visits.length, sections.part), 1):
        own = np.array([index[min(pair), max(pair)] for pair in pairwise(loop)])
        label = ", ".join(labels[loop[:-1]])
        rows += [(number, label, *row) for row in visits.closures(own, np.sign(np.diff(loop)))]
    table = pd.DataFrame(rows, columns=["loop", "marks", *_COLUMNS])
    table = table.astype(dict.fromkeys(_COLUMNS, float))
    return table.assign(standardized=(table["misclosure"] - table["motion"]) / table["sigma"])


class _Visits:
    """The repeated levellings of each pair of marks, as arrays (pairs, visits).

    A visit is the weighted mean of a section's forward and back runs, signed from the
    lower-numbered mark to the higher. Pairs with fewer visits are padded with NaN dates.
    """

    def __init__(self, sections: Sections) -> None:
        ends = np.sort([sections.start, sections.end], axis=0)
        self.ends, first, pair = np.unique(ends, axis=1, return_index=True, return_inverse=True)
        self.length = sections.length[first]
        runs = pd.DataFrame({"pair": pair.ravel(), "date": sections.date}).sort_values(
            ["pair", "date"]
        )
        is_later = runs.groupby("pair")["date"].diff() > ONE_VISIT
        place = pair.ravel(), is_later.groupby(runs["pair"]).cumsum().sort_index().to_numpy()

        def summed(values: Array | float) -> Array:
            total = np.zeros((len(first), place[1].max() + 1))
            np.add.at(total, place, values / sections.sigma**2)
            return total

        weight = summed(1.0)
        self.variance = np.divide(1, weight, out=np.zeros_like(weight), where=weight > 0)
        rise = np.sign(sections.end - sections.start) * sections.difference
        self.rise, date = summed(rise) * self.variance, summed(sections.date) * self.variance
        self.date = np.where(weight > 0, date, np.nan)

        self.is_repeated = np.count_nonzero(weight, axis=1) > 1
        lever = date - np.average(date, axis=1, weights=weight, keepdims=True)
        spread = np.where(self.is_repeated, np.sum(weight * lever**2, axis=1), np.inf)
        #: The weights that give a pair's rate of change from its visits, by a straight-line fit.
        self.to_rate = weight * lever / spread[:, None]
        #: The typical rate of change per metre of section. It is unknown if nothing was repeated.
        self.tilt_rate = np.nan
        if self.is_repeated.any():
            rates = np.sum(self.to_rate * self.rise, axis=1)
            lengths = self.length[self.is_repeated]
            self.tilt_rate = float(np.linalg.norm(rates) / np.linalg.norm(lengths))

    def closures(self, own: Indices, signs: Array) -> Iterator[tuple[float, ...]]:
        """Yield a loop's misclosure in each campaign, using each pair's visit nearest in time.

        ``own`` indexes the loop's pairs, and ``signs`` gives the direction in which each is
        traversed. Each row has the values of ``_COLUMNS``.
        """
        dates, rows = self.date[own], np.arange(len(own))
        rise, length = signs[:, None] * self.rise[own], self.length[own]
        # Split the dates into campaigns at gaps of over half a year. Use a smaller gap if need be,
        # half the shortest interval between two visits of one pair, to tell those apart.
        times = np.unique(dates[np.isfinite(dates)])
        gap = np.nanmin(np.append(np.diff(dates) / 2, CAMPAIGN / 2))
        campaigns = np.split(times, np.flatnonzero(np.diff(times) > gap) + 1)
        nearest = (np.nanargmin(np.abs(dates - one.mean()), axis=1) for one in campaigns)
        for chosen in dict.fromkeys(map(tuple, nearest)):
            date = dates[rows, chosen]
            years = date - np.median(date)
            # Reduce each pair that was relevelled to the loop's median date, using its own rate.
            to_motion = years[:, None] * self.to_rate[own]
            weights = np.eye(dates.shape[1])[list(chosen)] - to_motion
            variance = np.sum(weights**2 * self.variance[own])
            exposure = np.sum(np.abs(years) * length * ~self.is_repeated[own])
            if exposure and (self.is_repeated.any() or np.ptp(date) >= CAMPAIGN):
                variance += (self.tilt_rate * exposure) ** 2
            closure, motion = rise[rows, chosen].sum(), np.sum(to_motion * rise)
            yield length.sum(), date.min(), date.max(), closure, motion, np.sqrt(variance)


def _short_loops(ends: Indices, length: Array, part: Indices) -> Iterator[list[int]]:
    """Yield a basis of short independent loops, each as its marks with the first repeated last.

    Sections are added in order of distance from one mark. A section between two marks that are
    already connected closes a loop, along the shortest path between them so far.
    """
    graph = sparse.coo_array((length, ends.astype(np.int32)), shape=(len(part),) * 2).tocsr()
    roots = np.unique(part, return_index=True)[1]
    distance = dijkstra(graph, directed=False, indices=roots, min_only=True)
    links: dict[int, dict[int, float]] = defaultdict(dict)
    for row in np.lexsort(np.sort(distance[ends], axis=0)):
        start, end = ends[:, row].tolist()
        if start in links and end in links:
            yield [*_shortest_way(links, start, end), end]
        links[start][end] = links[end][start] = length[row]


def _shortest_way(links: dict[int, dict[int, float]], start: int, end: int) -> list[int]:
    """The marks on the shortest path from ``end`` back to ``start``, by Dijkstra's algorithm.

    SciPy's version would search the whole network for each loop. This one stops on reaching
    ``end``.
    """
    before, queue = dict[int, int](), [(0.0, start, start)]
    while end not in before:
        distance, mark, previous = heapq.heappop(queue)
        if mark not in before:
            before[mark] = previous
            for other, step in links[mark].items():
                heapq.heappush(queue, (distance + step, other, mark))
    way = [end]
    while way[-1] != start:
        way.append(before[way[-1]])
    return way
