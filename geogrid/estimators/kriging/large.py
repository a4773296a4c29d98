"""The fit of more stations than can be tuned at once, tile by tile, here or on a Dask cluster.

The stations are sorted into tiles. Every step of estimation runs on a pilot sample of them. Then
each tile looks for its own blunders, and all their residuals calibrate the model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Array, Indices
from ..._workers import Handle
from ...contract.domain import Domain
from ...contract.fit import point_data
from ...contract.inputs import Stations
from ...contract.tables import Table
from ...geodesy.projection import on_map
from ...geodesy.surface import Surface
from ...model.data import Data, Model, Noises
from ...solvers.large.averaging import plain_means
from ...solvers.large.blend import data_points
from ...solvers.large.cells import Cell
from ...solvers.large.tiled import Tiled
from ...solvers.sampling import by_scale
from ...tuning.blunders import screen
from ...tuning.copies import Copies, merged
from ...tuning.problem import Problem
from ...tuning.steps import calibrated, capped, estimate_model
from ...tuning.subsets import PILOT_ROWS, Group, covering_groups, fine_groups, tuning_subsets
from .outliers import Records, outlier_table, with_outliers

#: So many stations, taken at random, lay out the tiles.
SAMPLE = 20_000
#: A tile reaches up to so many rows, or if more, so many times the root of all rows. So tiles grow
#: both in number and in size, and neither the tasks nor a worker's memory get out of hand.
_TILE_ROWS, _TILE_ROOTS = 50_000, 100
#: Blunders are sought in groups of so many rows, whose cost for each row is the least.
_SCREENED_ROWS = 300
#: The kernel is estimated again if averaging leaves so many times fewer stations.
_AVERAGING = 3
#: The most positions of a Dask table that are brought here, for ``max_distance`` and ``mask``.
_POSITIONS = 4_000_000


class _Tile(NamedTuple):
    copies: Copies
    #: The user's number for each station.
    rows: Indices
    #: The distinct stations, in the order in which any first ones cover the tile evenly.
    ranked: Indices
    #: The factor on the noise of each row of the distinct stations.
    inflation: Array | None = None
    #: The sum of the squared z-scores of the rows that are no blunders, and their number.
    misfit: tuple[float, int] = (0.0, 0)

    def screened(self) -> Data:
        distinct = self.copies.distinct
        return self.copies.sharing(
            distinct if self.inflation is None else distinct.inflated(self.inflation)
        )


class Tiles:
    """The stations of a table, sorted into tiles on its workers.

    ``noises`` is the noise as far as it is given, and ``records`` the blunders that are.
    """

    def __init__(
        self, table: Table, domain: Domain, sample: Stations, noises: Noises, records: Records
    ) -> None:
        self.table, self.domain, self.workers = table, domain, table.workers
        rows = len(table) * len(sample.values)
        most = max(_TILE_ROWS, _TILE_ROOTS * rows**0.5) * len(sample) / rows
        self.sample = point_data(domain, sample)
        self.tree = Cell.tree(data_points(self.sample), max(int(most), 20))
        cut, count = partial(_cut, domain, self.tree), len(self.tree.all_leaves())
        pieces = self.workers.shuffle(table.jobs(cut), count, "Sorting into tiles")
        gather = partial(_gathered, domain, noises, records)
        self.tiles = self.workers.run(((gather, own) for own in pieces if own), "Ranking stations")

    def _sizes(self, tiles: list[Handle]) -> Indices:
        return np.array(self.workers.results((_size, tile) for tile in tiles))

    def pilot(self, tiles: list[Handle] | None = None) -> tuple[Data, list[Indices]]:
        """Stations that cover the network evenly, with groups of neighbours at each finer scale.

        The second result is the subsets of these on which to estimate parameters.
        """
        tiles = tiles or self.tiles
        sizes = self._sizes(tiles)
        ends = np.cumsum(sizes)
        share = PILOT_ROWS / len(self.domain.components) / ends[-1]
        quotas = np.ceil(share * np.maximum(sizes, sizes.mean() / 2)).astype(int)
        wanted: list[list[Group]] = [[] for _ in tiles]
        for group in fine_groups(self.sample, share):
            station = int(group.place * ends[-1])
            tile = int(np.searchsorted(ends, station, "right"))
            wanted[tile].append(group._replace(place=1 - (ends[tile] - station) / sizes[tile]))
        jobs = (partial(_contribution, *own) for own in zip(quotas, wanted, strict=True))
        answers = self.workers.results(zip(jobs, tiles, strict=True), "Sampling")
        starts = np.cumsum([0, *(len(data) for data, _ in answers)])
        lists = [[s + at for s in own] for (_, own), at in zip(answers, starts, strict=False)]
        data = Data.join([data for data, _ in answers])
        even = np.concatenate([own[0] for own in lists])
        coarse = [even[subset] for subset in tuning_subsets(data[even], is_finest=False)]
        return data, [*(group for own in lists for group in own[1:]), *coarse]

    def screen(self, problem: Problem, model: Model) -> Model:
        """Down-weight the blunders in every tile, and calibrate the model on all the stations."""
        if not (problem.robust or problem.is_scalable):
            return model
        job = partial(_screened, model, 3 * problem.robust)
        self.tiles = self.workers.run(((job, tile) for tile in self.tiles), "Checking residuals")
        misfits = self.workers.results((attrgetter("misfit"), tile) for tile in self.tiles)
        total, count = np.sum(misfits, axis=0)
        is_telling = count and not problem.flat_part  # placeholders have no residuals
        return calibrated(model, total / count) if problem.is_scalable and is_telling else model

    def refine(self, problem: Problem, model: Model) -> Model:
        """Estimate the kernel again on means, if the stations are dense and noisy enough.

        A pilot of single such stations is mostly noise, and says little of the short scale.
        """
        if problem.kernel is not None:
            return model
        groups = problem.data.sets[0].groups
        job = partial(_tile_of_means, model, groups)
        means = self.workers.run(((job, tile) for tile in self.tiles), "Averaging")
        if _AVERAGING * self._sizes(means).sum() > len(self.table):
            return model
        data, subsets = self.pilot(means)
        scales, floors = dict.fromkeys(groups, 1.0), dict.fromkeys(groups, 0.0)
        again = replace(
            problem, data=data, drawn=subsets, scales=scales, floors=floors, robust=False
        )
        return Model(estimate_model(again).model.terms, model.noise)

    def outliers(self) -> pd.DataFrame:
        tables = self.workers.results((_outliers, tile) for tile in self.tiles)
        table = pd.concat([own for own in tables if len(own)] or tables[:1])
        return table.sort_values("station", kind="stable", ignore_index=True)

    def positions(self) -> Array:
        """Those of the stations at height zero, thinned evenly if they might not fit here."""
        flat = replace(self.domain.surface, solid=False)
        if self.table.is_in_memory or len(self.table) <= _POSITIONS:
            jobs = ((partial(_all_positions, flat), part) for part in self.table.parts)
        else:
            share = _POSITIONS / len(self.table)
            jobs = ((partial(_some_positions, flat, share), tile) for tile in self.tiles)
        return np.concatenate(self.workers.results(jobs))

    def solve(self, model: Model, records: Records) -> Tiled:
        jobs = ((partial(_means, model), tile) for tile in self.tiles)
        means, self.tiles = self.workers.run(jobs, "Averaging"), []
        whole = partial(_whole, self.table.whole, self.domain, records)
        return Tiled(model, self.tree, means, self.workers, whole)


def _cut(domain: Domain, tree: Cell, first: int, part: Stations) -> dict[int, tuple]:
    points, rows = on_map(domain.sites(part.coordinates))[0], first + part.rows
    held = tree.numbered(tree.holders(points, np.arange(len(part))))
    return {number: (part[index], rows[index]) for number, index in held.items()}


def _gathered(domain: Domain, noises: Noises, records: Records, pieces: list[tuple]) -> _Tile:
    stations, rows = zip(*pieces, strict=True)
    data = merged(point_data(domain, Stations.join(stations)), noises, quiet=True)
    copies = Copies(with_outliers(data, records))
    return _Tile(copies, np.concatenate(rows), by_scale(copies.distinct))


def _size(tile: _Tile) -> int:
    return len(tile.ranked)


def _contribution(quota: int, wanted: list[Group], tile: _Tile) -> tuple[Data, list[Indices]]:
    """A tile's part of the pilot; and among those stations, the even ones and then each group."""
    data, ranked = tile.copies.distinct, tile.ranked
    lists = [np.sort(ranked[:quota]), *(group.among(data.position, ranked) for group in wanted)]
    stations = np.unique(np.concatenate(lists))
    return data[stations], [np.searchsorted(stations, own) for own in lists]


def _screened(model: Model, rounds: int, tile: _Tile) -> _Tile:
    data = tile.copies.distinct
    data, scores = screen(model, data, rounds, covering_groups(data, _SCREENED_ROWS))
    sound = capped(scores[data.inflation == 1])
    return tile._replace(inflation=data.inflation, misfit=(sound.sum(), sound.size))


def _outliers(tile: _Tile) -> pd.DataFrame:
    table = outlier_table(tile.screened())
    return table.assign(station=tile.rows[table["station"].to_numpy()])


def _all_positions(surface: Surface, part: Stations) -> Array:
    return surface.sites(part.coordinates).position


def _some_positions(surface: Surface, share: float, tile: _Tile) -> Array:
    position = tile.copies.distinct.position[tile.ranked[: max(int(share * len(tile.rows)), 1000)]]
    return surface.sites_at(position).position


def _means(model: Model, tile: _Tile) -> Data:
    return plain_means(model, tile.screened())


def _tile_of_means(model: Model, groups: tuple[str, ...], tile: _Tile) -> _Tile:
    data = Data((replace(_means(model, tile).sets[0], groups=groups),))
    copies = Copies(data)
    return _Tile(copies, np.arange(len(data)), by_scale(copies.distinct))


def _whole(stations: Callable[[], Stations], domain: Domain, records: Records) -> Data:
    copies = Copies(with_outliers(point_data(domain, stations()), records))
    return copies.sharing(copies.distinct)
