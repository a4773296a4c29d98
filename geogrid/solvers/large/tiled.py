"""Patches in tiles, each of which is solved and asked by itself, on whichever machine holds it.

The tiles are the first cells of one tree, and their patches are its last. So all the patches make
one blend, which has no seam between tiles.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._typing import Array, Channels, Indices
from ..._workers import Handle, Workers
from ...geodesy.projection import on_map
from ...geodesy.surface import Sites
from ...model.data import Data, Model
from ..factor import Design
from ..sampling import by_scale
from ..solution import HeldOut
from .blend import Blend, Work, data_points
from .cells import Cell
from .patches import Patches, check_joint_memory

#: Every tile gets this many stations from each other tile, to stand for the distant data.
_COARSE = 64
#: A solution of up to this many rows (0.5 GB) is fetched from the cluster, so it outlives it.
_ROWS_BROUGHT = 2_000_000


class Tiled(Blend):
    """``means`` are the data in parts that share no station, as :func:`plain_means` gives them.

    ``whole`` gives all the original data at once, which only cross-validation needs.
    """

    def __init__(
        self,
        model: Model,
        tree: Cell,
        means: Sequence[Handle],
        workers: Workers,
        whole: Callable[[], Data],
    ) -> None:
        self.model, self.tree, self.workers, self._whole = model, tree, workers, whole
        samples, sizes = zip(*workers.results((_coarse, own) for own in means), strict=True)
        coarse, cells = Data.join(samples), tree.all_leaves()
        self.design = Design(coarse.design(*model.fixed))
        cut = partial(_within_reach, tree)
        near = workers.shuffle(((cut, own) for own in means), len(cells), "Sharing margins")
        solve = (partial(_solved, model, cell, coarse, bool(workers.client_id)) for cell in cells)
        self.tiles = workers.run(zip(solve, near, strict=True), "Solving")
        if sum(sizes) <= _ROWS_BROUGHT:
            self.tiles, self.workers = workers.fetch(self.tiles), Workers()

    @cached_property
    def data(self) -> Data:  # type: ignore[override]
        return self._whole()

    def _ask(
        self, points: Array, question: Callable[[Indices], Any], task: str | None = None
    ) -> Iterator[tuple[Indices, Any]]:
        """Ask each tile about the points that it reaches. Yield their indices and its answer."""
        asked = self.tree.numbered(self.tree.leaves(points, np.arange(points.shape[1])))
        jobs = ((question(index), self.tiles[number]) for number, index in asked.items())
        return zip(asked.values(), self.workers.results(jobs, task), strict=True)

    def sums(self, sites: Sites, channels: Channels, slopes: bool) -> Array:
        def question(index: Indices) -> Any:
            return partial(Patches.sums, sites=sites[index], channels=channels, slopes=slopes)

        sums = np.zeros((1 + 2 * slopes, len(channels) + 1, len(sites)))
        for index, own in self._ask(on_map(sites)[0], question, "Predicting"):
            sums[..., index] += own
        return sums

    def weighted(
        self, points: Array, items: Any, shape: tuple[int, ...], work: Work, task: str
    ) -> tuple[Array, Array]:
        def question(index: Indices) -> Any:
            own = {"points": points[:, index], "items": items[index]}
            return partial(Patches.weighted, shape=shape, work=work, task=task, **own)

        sums, total = np.zeros((*shape, points.shape[1])), np.zeros(points.shape[1])
        for index, (own, weight) in self._ask(points, question, task):
            sums[..., index] += own
            total[index] += weight
        return sums, total

    def touching(self, points: Array) -> Data:
        answers = self._ask(
            points, lambda index: partial(Patches.touching, points=points[:, index])
        )
        data = _once_each([own for _, own in answers])
        check_joint_memory(len(data), data.values.size)
        return data

    def surrounding(self, points: Array, margin: float) -> Data:
        question = partial(Patches.surrounding, points=points, margin=margin)
        data = _once_each([own for _, own in self._ask(points, lambda _: question)])
        return question(Patches(self.model, data, self.tree))

    def held_out(self, folds: Sequence[Indices] | None = None) -> HeldOut | None:
        return Patches(self.model, self.data).held_out() if folds is None else None


def _coarse(data: Data) -> tuple[Data, int]:
    return data[np.sort(by_scale(data)[:_COARSE])], data.values.size


def _within_reach(tree: Cell, data: Data) -> dict[int, Data]:
    reached = tree.numbered(tree.leaves(data_points(data), np.arange(len(data))))
    return {number: data[stations] for number, stations in reached.items()}


def _solved(model: Model, cell: Cell, coarse: Data, whole: bool, near: list[Data]) -> Patches:
    far = coarse[np.flatnonzero(~cell.reaches(data_points(coarse)))]
    return Patches(model, Data.join([*near, far]), cell).solved(whole)


def _once_each(parts: list[Data]) -> Data:
    """The stations of several tiles, with those that their margins share taken once."""
    data = Data.join(parts)
    part = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
    _, first, place = np.unique(data.position, axis=0, return_index=True, return_inverse=True)
    return data[np.flatnonzero(part == part[first[place.ravel()]])]
