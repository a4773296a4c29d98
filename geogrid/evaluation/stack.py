"""A three-component field made of separate horizontal and vertical fits, taken as independent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array, Channels
from ..geodesy.surface import Sites
from ..model.overlapping import Overlapping
from ..solvers.field import Field
from .reading import Composite, Where, covariance_of, mean_of


@dataclass(frozen=True)
class Stack(Composite):
    horizontal: Field
    #: A scalar field, read as the up component.
    vertical: Field

    @property
    def uncertain(self) -> bool:  # type: ignore[override]
        return self.horizontal.uncertain and self.vertical.uncertain

    @property
    def solver(self) -> str:  # type: ignore[override]
        return self.horizontal.solver

    def _parts(self, channels: Channels) -> Iterator[tuple[Field, Channels, list[int]]]:
        for field, is_up in ((self.horizontal, False), (self.vertical, True)):
            if rows := [i for i, name in enumerate(channels) if name.startswith("up") == is_up]:
                yield field, tuple(channels[i].replace("up", "scalar", is_up) for i in rows), rows

    def mean(self, where: Where, channels: Channels) -> Array:
        result = np.zeros((len(channels), *where.shape))
        for field, own, rows in self._parts(channels):
            result[rows] = mean_of(field, where, own)
        return result

    def covariance(self, where: Where, channels: Channels) -> Array:
        result = np.zeros((len(channels), len(channels), *where.shape))
        for field, own, rows in self._parts(channels):
            result[np.ix_(rows, rows)] = covariance_of(field, where, own)
        return result

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        index = np.arange(len(channels) * len(sites)).reshape(len(channels), -1)
        result = np.zeros((index.size, index.size))
        for field, own, rows in self._parts(channels):
            result[np.ix_(*[index[rows].ravel()] * 2)] = field.joint_covariance(sites, own)
        return result

    def rounded(self) -> Field:
        return Stack(self.horizontal.rounded(), self.vertical.rounded())

    def has_value(self, sites: Sites, channels: Channels) -> Array:
        return np.all([f.has_value(sites, own) for f, own, _ in self._parts(channels)], axis=0)

    def window_covariance(self, windows: Overlapping) -> Array:
        ((field, own, _),) = self._parts(windows.channels)
        return field.window_covariance(replace(windows, channels=own))

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        parts = [
            f.undetermined(sites, own, weights[:, rows]) for f, own, rows in self._parts(channels)
        ]
        lost = [part for part in parts if part is not None]
        return np.any(lost, axis=0) if lost else None
