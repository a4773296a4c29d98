"""Biases of a set of observations or of a survey line, which are no part of the field."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .functional import Functional
from .terms import FixedTerm


@dataclass(frozen=True, eq=False)
class Offsets(FixedTerm):
    """An unknown offset for each of some sets or lines, in each number that a station observes."""

    owners: tuple[int, ...]
    #: How many numbers each station observes.
    rows: int = 1
    #: If given, each owner also has a ramp east and one north, which are zero at this position.
    centre: Array | None = None

    def columns(self, rows: Functional) -> Array:
        shapes = np.ones((len(rows), 1))
        if self.centre is not None:
            surface = rows.sites.surface
            plane = (rows.position - self.centre) @ surface.frame[:2].T / surface.extent
            shapes = np.hstack([shapes, plane])
        if rows.owner is None or not np.isin(rows.owner, self.owners).any():
            width = self.rows * len(self.owners) * shapes.shape[1]
            return np.zeros((rows.rows * len(rows), width))
        own = (rows.owner[:, None] == self.owners)[:, :, None] * shapes[:, None]
        return np.kron(np.eye(self.rows), own.reshape(len(rows), -1))


@dataclass(frozen=True, eq=False)
class SharedBias(FixedTerm):
    """A pattern that some sets all show, without its being motion of the ground."""

    pattern: FixedTerm
    owners: tuple[int, ...]

    def columns(self, rows: Functional) -> Array:
        return self.pattern.columns(rows) * any(map(rows.belongs_to, self.owners))
