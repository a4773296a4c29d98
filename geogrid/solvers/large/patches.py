"""The large-scale solver in one process: a tree of cells, and the patch of stations for each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..._runtime import in_threads, require_memory, serial_blas
from ..._typing import Array, Channels, Indices
from ...geodesy.projection import on_map
from ...geodesy.surface import Sites
from ...model.data import Data, Model
from ...model.functional import Functional
from ..dense import Dense
from ..factor import Design
from ..sampling import station_scales
from ..solution import HeldOut
from .averaging import averaged
from .blend import Blend, Work, data_points
from .cells import Cell, Neighbours

#: The stations in a patch, for 1, 2 and more values a station; and the greatest share of them that
#: lies within its own cell. The rest are neighbours, which make adjacent patches agree.
_STATIONS, _CORE = (500, 400, 330), 0.55
#: One patch in this many is solved during the fit, so that a singular model is reported then.
_TRIED = 50


def check_joint_memory(stations: int, rows: float) -> None:
    require_memory(
        20.0 * rows**2,
        f"The joint uncertainty of points near {stations:,} stations",
        "Ask for a smaller area at a time.",
    )


class Patches(Blend):
    """Patches are solved when first needed, or by :meth:`solved`.

    With a ``tile``, the patches cover only that cell, and the data have been averaged already.
    """

    def __init__(self, model: Model, data: Data, tile: Cell | None = None) -> None:
        self.model, self.data = model, data
        self._averaged = None if tile else averaged(model, data)
        self.means = self._averaged.data if self._averaged else data
        self.size = _STATIONS[min(self.means.values.size // len(self.means), 3) - 1]
        self.points, most = data_points(self.means), int(_CORE * self.size)
        smallest = 1e-7 * data.surface.extent
        self.root = (
            tile.divided(self.points, most, smallest) if tile else Cell.tree(self.points, most)
        )
        self.neighbours = Neighbours(self.points, station_scales(self.means))
        for term, one in product(model.kernel.terms, self.means.sets):
            term.prepare(one.functional.sites)
        #: For each cell: its stations, their coefficients and the trend's.
        self._solved: dict[Cell, tuple[Indices, Array, Array]] = {}

    @cached_property
    def design(self) -> Design:  # type: ignore[override]
        return Design(self.data.design(*self.model.fixed))

    def solved(self, whole: bool = False) -> Patches:
        """Solve a sample of the patches now; or all, with ``whole`` or if some data have no noise.

        With noise no patch can be singular, and the errors need a new factorisation anyway.
        """
        cells = [cell for cell in self.root.all_leaves() if cell.stations.size]
        step = 1 if whole or not self.means.noise_variances(self.model).all() else _TRIED
        with serial_blas():
            in_threads(self._coefficients, cells[::step], "Solving")
        return self

    def _stations(self, cell: Cell) -> Indices:
        return (
            self._solved[cell][0] if cell in self._solved else self.neighbours.of(cell, self.size)
        )

    def patch(self, cell: Cell) -> Dense:
        stations = self._stations(cell)
        patch = Dense(self.model, self.means[stations], check=cell not in self._solved)
        self._solved[cell] = stations, patch.coefficients, patch.trend_coefficients
        return patch

    def _coefficients(self, cell: Cell) -> tuple[Indices, Array, Array]:
        if cell not in self._solved:
            self.patch(cell)
        return self._solved[cell]

    def _patch_mean(self, cell: Cell, sites: Sites, channels: Channels) -> Array:
        stations, coefficients, trend = self._coefficients(cell)
        columns = self.model.columns(Functional(sites, channels))
        sources = self.means[stations].sources(coefficients)
        kernel = self.model.kernel.estimate(sites, channels, sources)
        return kernel + (columns @ trend).reshape(len(channels), -1)

    def _leaves(self, points: Array) -> list[tuple[Cell, Indices]]:
        return list(self.root.leaves(points, np.arange(points.shape[1])))

    def weighted(
        self, points: Array, items: Any, shape: tuple[int, ...], work: Work, task: str
    ) -> tuple[Array, Array]:
        return self._weighted(points, shape, lambda c, i: work(self.patch(c), items[i]), task)

    def _weighted(
        self,
        points: Array,
        shape: tuple[int, ...],
        work: Callable[[Cell, Indices], Array],
        task: str,
    ) -> tuple[Array, Array]:
        """To save work, a cell is skipped where its weight is under half of the greatest."""
        leaves = [
            (cell, index, cell.weight(points[:, index])[0]) for cell, index in self._leaves(points)
        ]
        greatest = np.zeros(points.shape[1])
        for _, index, weight in leaves:
            greatest[index] = np.maximum(greatest[index], weight)
        leaves = [(cell, index, weight - greatest[index] / 2) for cell, index, weight in leaves]
        leaves = [(cell, index[w > 0], w[w > 0]) for cell, index, w in leaves if np.any(w > 0)]
        with serial_blas():
            parts = in_threads(lambda leaf: work(*leaf[:2]), leaves, task)
        result, total = np.zeros((*shape, points.shape[1])), np.zeros(points.shape[1])
        for (_, index, weight), values in zip(leaves, parts, strict=True):
            result[..., index] += weight * values
            total[index] += weight
        return result, total

    def sums(self, sites: Sites, channels: Channels, slopes: bool) -> Array:
        points, steps = on_map(sites)
        leaves = self._leaves(points)
        with serial_blas():
            parts = in_threads(
                lambda leaf: self._patch_mean(leaf[0], sites[leaf[1]], channels),
                leaves,
                "Predicting",
            )
        sums = np.zeros((1 + 2 * slopes, len(channels) + 1, len(sites)))
        for (cell, index), part in zip(leaves, parts, strict=True):
            weight, gradient = cell.weight(points[:, index])
            change = np.einsum("dan,an->dn", steps[..., index], gradient)
            weights = np.vstack([weight, change])[: len(sums), None]
            sums[..., index] += weights * np.vstack([part, np.ones(len(index))])
        return sums

    def touching(self, points: Array) -> Data:
        lists = [self._stations(cell) for cell, _ in self._leaves(points)]
        stations = np.unique(np.concatenate([np.zeros(0, int), *lists]))
        check_joint_memory(len(stations), len(stations) * self.means.values.size / len(self.means))
        return self.means[stations]

    def surrounding(self, points: Array, margin: float) -> Data:
        low, high = points.min(axis=1) - margin / 2, points.max(axis=1) + margin / 2
        gap = np.hypot(*np.maximum(np.maximum(low - self.points.T, self.points.T - high), 0).T)
        score = (gap + margin / 4) / self.neighbours.scales
        count = min(2 * self.size, len(score))
        return self.means[np.sort(np.argpartition(score, count - 1)[:count])]

    def held_out(self, folds: Sequence[Indices] | None = None) -> HeldOut | None:
        """Each station left out of its patches in closed form. Larger folds are refitted."""
        if folds is not None or self.means.is_correlated:
            return None
        width = max(len(one.values) for one in self.means.sets)

        def by_station(data: Data) -> tuple[Indices, Indices]:
            row = np.concatenate([np.repeat(np.arange(len(s.values)), len(s)) for s in data.sets])
            return row, data.station

        def work(cell: Cell, index: Indices) -> Array:
            patch = self.patch(cell)
            table = np.zeros((2, width, len(patch.data)))
            table[:, *by_station(patch.data)] = patch.held_out()
            return table[..., np.searchsorted(self._stations(cell), index)]

        table = np.divide(*self._weighted(self.points, (2, width), work, "Cross-validation"))
        held = HeldOut(*table[:, *by_station(self.means)])
        return held if len(self.means) == len(self.data) else self._from_means(held)

    def _from_means(self, held: HeldOut) -> HeldOut:
        """Leave-one-out results of the original rows, from those of the means that hold them.

        A row is predicted from the other means, and then from the other rows of its own mean.
        """
        assert self._averaged is not None
        means, row, weight = self._averaged
        noise, mean_noise = self.data.noise_variances(self.model), means.noise_variances(self.model)
        fitted = np.concatenate([self.evaluate(one.functional).ravel() for one in self.data.sets])
        own = self.data.values - fitted
        own += (held.residual - np.bincount(row, weight * own))[row]
        # The mean of the other rows has the residual total / share, and the noise rest / share².
        total, share = held.residual[row] - weight * own, 1 - weight
        rest, field = mean_noise[row] - weight**2 * noise, (held.variance - mean_noise)[row]
        gain = np.divide(field * share, field * share**2 + rest, out=0 * own, where=share > 1e-9)
        return HeldOut(own - gain * total, field * (1 - gain * share) + noise)
