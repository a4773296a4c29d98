"""The fit of more stations than can be tuned at once, tile by tile, here or on a Dask cluster.

The stations are sorted into tiles. Every step of estimation runs on a pilot sample of them. Then
each tile looks for its own outliers, and all their residuals calibrate the model.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._runtime import require_memory
from ..._typing import Array, Indices
from ..._workers import Handle
from ...contract.domain import Domain
from ...contract.fit import point_data
from ...contract.inputs import Stations
from ...contract.tables import Partitions
from ...geodesy.projection import on_map
from ...geodesy.surface import Surface
from ...model.data import Data, Model, Noises
from ...model.observations import NOISE_GROUPS
from ...solvers.large.averaging import plain_means
from ...solvers.large.blend import data_points
from ...solvers.large.cells import Cell
from ...solvers.large.tiled import Tiled
from ...solvers.sampling import by_scale
from ...solvers.solve import BySize
from ...tuning.blunders import screen
from ...tuning.copies import Copies, merged
from ...tuning.problem import Problem
from ...tuning.steps import Tuned, calibrated, capped, estimate_model
from ...tuning.subsets import PILOT_ROWS, Group, covering_groups, fine_groups, tuning_subsets
from .options import Options
from .outliers import Records, outlier_table, with_outliers

#: The tiles are laid out on a random sample of this many stations.
SAMPLE = 20_000
#: A tile has up to max(_TILE_ROWS, _TILE_ROOTS √rows) rows. So tiles grow both in number and in
#: size with the data, and neither the number of tasks nor a worker's memory gets out of hand.
_TILE_ROWS, _TILE_ROOTS = 50_000, 100
#: Outliers are sought in groups of this many rows, the size that costs the least per row.
_SCREENED_ROWS = 300
#: The kernel is estimated again on means if averaging cuts the stations by this factor or more.
_AVERAGING = 3
#: At most this many positions of a Dask table are fetched, for ``max_distance`` and ``mask``.
_POSITIONS = 4_000_000


class _Tile(NamedTuple):
    copies: Copies
    #: The distinct stations, ordered so that the first n cover the tile evenly for any n.
    ranked: Indices
    #: The factor on the noise of each row of the distinct stations.
    inflation: Array | None = None
    #: The sum of the squared z-scores of the rows that are not outliers, and their number.
    misfit: tuple[float, int] = (0.0, 0)

    def screened(self) -> Data:
        distinct = self.copies.distinct
        return self.copies.sharing(
            distinct if self.inflation is None else distinct.inflated(self.inflation)
        )


class InTiles:
    """One large set of stations, sorted into tiles on its workers. It stands in for `InMemory`."""

    terms, alignment = (), None

    def __init__(self, domain: Domain, table: Partitions, options: Options) -> None:
        self.table, self.domain, self.workers = table, domain, table.workers
        self.solver, sample = BySize(options.solver), table.sample(SAMPLE)
        self.stations = partial(_all_stations, len(table), table.whole)
        noises = options.noise_so_far(NOISE_GROUPS[name] for name in domain.components)
        rows = len(table) * len(sample.values)
        most = max(_TILE_ROWS, _TILE_ROOTS * rows**0.5) * len(sample) / rows
        self.sample = point_data(domain, sample)
        self.tree = Cell.tree(data_points(self.sample), max(int(most), 20))
        cut, count = partial(_cut, domain, self.tree), len(self.tree.all_leaves())
        pieces = self.workers.shuffle(table.jobs(cut), count, "Sorting into tiles")
        gather = partial(_gathered, domain, noises, options.outliers)
        self.tiles = self.workers.run(((gather, own) for own in pieces if own), "Ranking stations")
        #: The terms are chosen, and the model is estimated, on a pilot sample.
        self.data, self.subsets = self._pilot(self.tiles)
        self.distinct = self.data

    def solve(self, problem: Problem, tuned: Tuned) -> tuple[Tiled, pd.DataFrame]:
        """The solution for all the data, and the table of outliers."""
        model = self._refined(problem, self._screened(problem, tuned.model))
        outliers = self._outliers()
        self.domain = replace(self.domain, positions=self._positions())
        return self.solution(model, outliers.to_dict("records")), outliers

    def _sizes(self, tiles: list[Handle]) -> Indices:
        return np.array(self.workers.results((_size, tile) for tile in tiles))

    def _pilot(self, tiles: list[Handle]) -> tuple[Data, list[Indices]]:
        """Stations that cover the network evenly, with groups of neighbours at each finer scale.

        The second result is the subsets of these on which to estimate parameters.
        """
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

    def _screened(self, problem: Problem, model: Model) -> Model:
        """Down-weight the outliers in every tile, and calibrate the model on all the stations."""
        if not (problem.robust or problem.is_scalable):
            return model
        job = partial(_screened, model, 3 * problem.robust)
        self.tiles = self.workers.run(((job, tile) for tile in self.tiles), "Checking residuals")
        misfits = self.workers.results((attrgetter("misfit"), tile) for tile in self.tiles)
        total, count = np.sum(misfits, axis=0)
        is_telling = count and not problem.flat_part  # placeholders have no residuals
        return calibrated(model, total / count) if problem.is_scalable and is_telling else model

    def _refined(self, problem: Problem, model: Model) -> Model:
        """Estimate the kernel again on means, if the stations are dense and noisy enough.

        A pilot sample of single stations is mostly noise, and says little of the short scale.
        """
        if problem.kernel is not None:
            return model
        groups = problem.data.sets[0].groups
        job = partial(_tile_of_means, model, groups)
        means = self.workers.run(((job, tile) for tile in self.tiles), "Averaging")
        if _AVERAGING * self._sizes(means).sum() > len(self.table):
            return model
        data, subsets = self._pilot(means)
        scales, floors = dict.fromkeys(groups, 1.0), dict.fromkeys(groups, 0.0)
        again = replace(
            problem, data=data, drawn=subsets, scales=scales, floors=floors, robust=False
        )
        return Model(estimate_model(again).model.terms, model.noise)

    def _outliers(self) -> pd.DataFrame:
        tables = self.workers.results((_outliers, tile) for tile in self.tiles)
        table = pd.concat([own for own in tables if len(own)] or tables[:1])
        return table.sort_values("station", kind="stable", ignore_index=True)

    def _positions(self) -> Array:
        """The stations' positions at height zero, thinned evenly if they might not fit here."""
        flat = replace(self.domain.surface, solid=False)
        if self.table.is_in_memory or len(self.table) <= _POSITIONS:
            jobs = ((partial(_all_positions, flat), part) for part in self.table.parts)
        else:
            share = _POSITIONS / len(self.table)
            jobs = ((partial(_some_positions, flat, share), tile) for tile in self.tiles)
        return np.concatenate(self.workers.results(jobs))

    def solution(self, model: Model, records: Records) -> Tiled:
        """The tiles solved for a model. This uses them up."""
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
    (one,) = point_data(domain, Stations.join(stations)).sets
    data = merged(Data((replace(one, rows=np.concatenate(rows)),)), noises, quiet=True)
    copies = Copies(with_outliers(data, records))
    return _Tile(copies, by_scale(copies.distinct))


def _size(tile: _Tile) -> int:
    return len(tile.ranked)


def _contribution(quota: int, wanted: list[Group], tile: _Tile) -> tuple[Data, list[Indices]]:
    """A tile's part of the pilot sample, with the indices in it of its even part and each group."""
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
    return outlier_table(tile.screened())


def _all_stations(count: int, whole: Callable[[], Stations]) -> Stations:
    require_memory(300.0 * count, f"Saving {count:,} stations", "Save grids of the model instead.")
    return whole()


def _all_positions(surface: Surface, part: Stations) -> Array:
    return surface.sites(part.coordinates).position


def _some_positions(surface: Surface, share: float, tile: _Tile) -> Array:
    count = max(int(share * len(tile.copies.data)), 1000)
    position = tile.copies.distinct.position[tile.ranked[:count]]
    return surface.sites_at(position).position


def _means(model: Model, tile: _Tile) -> Data:
    return plain_means(model, tile.screened())


def _tile_of_means(model: Model, groups: tuple[str, ...], tile: _Tile) -> _Tile:
    data = Data((replace(_means(model, tile).sets[0], groups=groups),))
    copies = Copies(data)
    return _Tile(copies, by_scale(copies.distinct))


def _whole(stations: Callable[[], Stations], domain: Domain, records: Records) -> Data:
    copies = Copies(with_outliers(point_data(domain, stations()), records))
    return copies.sharing(copies.distinct)
