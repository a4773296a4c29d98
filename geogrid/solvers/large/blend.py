"""What the large-scale solvers share: many small kriging problems, and the blend of their answers.

Each patch holds every station near its cell and a thinning sample of all the others, so patches
agree where they overlap. The blend has two continuous derivatives, and the strain is its exact
derivative. Time and memory grow in step with the number of stations.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array, Channels
from ...geodesy.projection import on_map
from ...geodesy.surface import Sites
from ...model.data import Data
from ...model.frames import HORIZONTAL
from ...model.functional import Functional
from ...model.overlapping import Overlapping
from ..dense import Dense
from ..solution import Solution

#: ``work(patch, items) -> (..., len(items))``, for the items that lie in a patch's cell.
Work = Callable[[Dense, Any], Array]


def station_points(functional: Functional) -> Array:
    """The middle of each station on the map, (2, n)."""
    return on_map(functional.sites)[0].reshape(2, -1, len(functional)).mean(axis=1)


def data_points(data: Data) -> Array:
    return np.hstack([station_points(one.functional) for one in data.sets])


class Blend(Solution):
    """The field Σ w f / Σ w, where each cell has a weight w and its patch's field f."""

    uncertain = True
    solver = "patches"

    @abstractmethod
    def sums(self, sites: Sites, channels: Channels, slopes: bool) -> Array:
        """Σ w f for each channel and then Σ w, as (1, c + 1, n).

        With ``slopes``, the same sums follow with w's east and north derivatives in its place.
        """

    @abstractmethod
    def weighted(
        self, points: Array, items: Any, shape: tuple[int, ...], work: Work, task: str
    ) -> tuple[Array, Array]:
        """Σ w × work, (*shape, n), and Σ w. Nothing is differentiated, so w may have kinks."""

    @abstractmethod
    def touching(self, points: Array) -> Data:
        """The stations of all the patches that have a weight at the points."""

    @abstractmethod
    def surrounding(self, points: Array, margin: float) -> Data:
        """Twice as many stations as a patch has, mostly among the points and in a margin."""

    def blend(
        self, where: Functional, items: Any, shape: tuple[int, ...], work: Work, task: str
    ) -> Array:
        sums, total = self.weighted(station_points(where), items, shape, work, task)
        return np.divide(sums, total, out=sums)

    def mean(self, sites: Sites, channels: Channels) -> Array:
        slopes = [c.split("/") for c in channels if c.partition("/")[2] in HORIZONTAL]
        needed = tuple(dict.fromkeys([*(component for component, _ in slopes), *channels]))
        values, *change = self.sums(sites, needed, bool(slopes))
        result = values[:-1] / values[-1]
        for component, direction in slopes:
            row, moved = needed.index(component), change[HORIZONTAL.index(direction)]
            result[needed.index(f"{component}/{direction}")] += (
                moved[row] - result[row] * moved[-1]
            ) / values[-1]
        return result[[needed.index(channel) for channel in channels]]

    def evaluate(self, functional: Functional) -> Array:
        values = self.mean(functional.sites, functional.channels)
        return functional.read(values).reshape(functional.rows, -1)

    def errors(self, functional: Functional) -> Array:
        shape = (functional.rows,) * 2
        return self.blend(functional, functional, shape, Dense.errors, "Uncertainty")

    def spanning(self, functional: Functional) -> Dense:
        return Dense(self.model, self.touching(station_points(functional)))

    def joint_errors(self, functional: Functional) -> Array:
        return self.spanning(functional).joint_errors(functional)

    def window_covariance(self, windows: Overlapping) -> Array:
        """Each group of windows has one patch of bounded size.

        Dense stations are thinned evenly, so its errors are no smaller than the true ones.
        """
        result = np.empty((windows.rows, windows.rows, len(windows)))
        for stations in windows.groups:
            some = windows[stations]
            near = self.surrounding(on_map(some.middles)[0], some.reach)
            result[..., stations] = Dense(self.model, near, check=False).window_covariance(some)
        return result
