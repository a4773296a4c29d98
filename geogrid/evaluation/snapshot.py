"""The field at a date, or its change or rate between two: steady motion plus the transient."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._runtime import require_memory
from .._typing import Array, Channels
from ..geodesy.surface import Sites
from ..model.frames import HORIZONTAL, SCALAR, derivatives
from ..model.kernels.base import Sum
from ..model.kernels.stationary import Blurred
from ..model.transient import parallel_axes
from ..solvers.field import Field
from ..solvers.grids.nodes import Nodes
from ..solvers.smoother import Smoothed
from .reading import Composite, Where, covariance_of, mean_of

#: A scalar's value, and its slopes to the east and the north.
_ORDERS = SCALAR + derivatives(SCALAR)
#: A reader keeps so many results, which is enough for some chunks of a grid.
_KEPT = 16


class Components(NamedTuple):
    """The transient of the horizontal components, or of the vertical or a scalar."""

    components: Channels
    smoothed: Smoothed


@dataclass(eq=False)
class Reader:
    """What all dates share at some places: the steady field, and the transients' modes."""

    steady: Field
    parts: Sequence[Components]
    #: The standard deviation in metres of the window over which gradients are averaged, or 0.
    blur: float = 0.0
    _kept: dict[Any, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def kept(self, key: Any, sites: Sites, compute: Callable[[], Any]) -> Any:
        key = key, hash(sites.position.tobytes())
        if (result := self._kept.get(key)) is None:
            self._kept[key] = result = compute()
            for stale in list(self._kept)[:-_KEPT]:
                self._kept.pop(stale, None)
        return result

    def _kernel(self, part: Components, windows: int) -> Any:
        kernel = part.smoothed.model.kernel
        blur = windows**0.5 * self.blur
        return Sum(tuple(Blurred.of(term, blur) for term in kernel.terms)) if blur else kernel

    def modes(self, part: Components, sites: Sites) -> Array:
        """The value and the slopes of each mode and of the translation, (3, n, m + 1)."""

        def compute() -> Array:
            stations, gain = part.smoothed.records.sites, part.smoothed.gain
            require_memory(
                64.0 * len(sites) * len(stations),
                f"Reading {len(stations):,} stations' modes at {len(sites):,} points",
                "Give a wider spacing or a smaller region, or chunks=300 to compute it in pieces.",
            )
            modes = np.zeros((3, len(sites), gain.shape[1] + 1))
            for orders, windows in (slice(1), 0), (slice(1, 3), 1):
                matrix = self._kernel(part, windows).matrix(
                    sites, _ORDERS[orders], stations, SCALAR
                )
                modes[orders, :, :-1] = matrix[:, :, 0] @ gain
            modes[0, :, -1] = 1
            return modes

        return self.kept(part.components, sites, compute)

    def prior(self, part: Components, sites: Sites) -> Array:
        """The variance of the value and of each slope, (3,). At one site they are uncorrelated."""
        value = self._kernel(part, 0).diagonal(sites[:1], SCALAR)
        return np.append(
            value, self._kernel(part, 2).diagonal(sites[:1], _ORDERS[1:])[..., 0].diagonal()
        )

    def joint_prior(self, part: Components, sites: Sites) -> Array:
        """(3, n, 3, n). With a window, it is right only for the slopes."""
        return self._kernel(part, 2).matrix(sites, _ORDERS, sites, _ORDERS)


class _Sum:
    """A weighted sum of one transient over the epochs, without the transient's own bulk."""

    def __init__(self, smoothed: Smoothed, weights: Array) -> None:
        self._smoothed, self._weights = smoothed, weights
        self.mean = smoothed.estimate(weights)

    @cached_property
    def errors(self) -> tuple[Array, float]:
        """M and v, such that the error covariance is v × the kernel + modes M modesᵀ."""
        covariance, variance = self._smoothed.errors(self._weights)
        return covariance - variance * np.diag(np.append(np.ones(len(covariance) - 1), 0)), variance


class Snapshot(Composite):
    """``years`` times the steady field, plus the transients with ``weights`` on their epochs."""

    uncertain, solver = True, "smoother"

    def __init__(self, reader: Reader, years: float, weights: Array) -> None:
        self.reader, self.years, self.weights = reader, years, weights
        self._sums = [_Sum(part.smoothed, weights) for part in reader.parts]

    def _channels(
        self, channels: Channels
    ) -> Iterator[tuple[Components, _Sum, list, Array, Array]]:
        """For each part: its places among the channels, and their components and orders."""
        pairs = [channel.partition("/")[::2] for channel in channels]
        for part, total in zip(self.reader.parts, self._sums, strict=True):
            if rows := [i for i, (name, _) in enumerate(pairs) if name in part.components]:
                component = np.array([part.components.index(pairs[i][0]) for i in rows])
                order = np.array([("", *HORIZONTAL).index(pairs[i][1]) for i in rows])
                yield part, total, rows, component, order

    def _steady(self, read: Callable, where: Where, channels: Channels) -> tuple[Any, Sites, Any]:
        """The steady field there; and the sites that are wanted, with their index in the result."""
        index: Any = where.wanted_indices() if isinstance(where, Nodes) else slice(None)
        sites = where.at(*index) if isinstance(where, Nodes) else where
        key = read, channels, where.shape, getattr(where, "exact", True)
        steady = self.reader.kept(key, sites, lambda: read(self.reader.steady, where, channels))
        return steady, sites, index

    def mean(self, where: Where, channels: Channels) -> Array:
        steady, sites, index = self._steady(mean_of, where, channels)
        result = self.years * steady
        for part, total, rows, component, order in self._channels(channels):
            values = self.reader.modes(part, sites) @ total.mean
            if part.components == HORIZONTAL:
                values = np.einsum("oni,nij->onj", values, parallel_axes(sites))
            for row, own in zip(rows, values[order, :, component], strict=True):
                result[row][index] += own
        return result

    def covariance(self, where: Where, channels: Channels) -> Array:
        steady, sites, index = self._steady(covariance_of, where, channels)
        result = self.years**2 * steady.astype(float)
        for part, total, rows, component, order in self._channels(channels):
            modes, (matrix, variance) = self.reader.modes(part, sites), total.errors
            own = np.einsum("inm,jnm->ijn", modes @ matrix, modes)
            own += variance * np.diag(self.reader.prior(part, sites))[..., None]
            # The components are independent, with one covariance, along any axes.
            for i, j in zip(*np.nonzero(component[:, None] == component), strict=True):
                result[rows[i], rows[j]][index] += own[order[i], order[j]]
        return result

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        result = self.years**2 * self.reader.steady.joint_covariance(sites, channels)
        blocks = result.reshape((len(channels), len(sites)) * 2)
        for part, total, rows, component, order in self._channels(channels):
            modes, (matrix, variance) = self.reader.modes(part, sites), total.errors
            own = np.tensordot(modes @ matrix, modes, (2, 2))
            own += variance * self.reader.joint_prior(part, sites)
            axes = parallel_axes(sites) if part.components == HORIZONTAL else np.ones((1, 1, 1))
            for i, j in np.ndindex(len(rows), len(rows)):
                cosines = axes[:, :, component[i]] @ axes[:, :, component[j]].T
                blocks[rows[i], :, rows[j]] += cosines * own[order[i], :, order[j]]
        return blocks.reshape(result.shape)

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        return self.reader.steady.undetermined(sites, channels, weights) if self.years else None
