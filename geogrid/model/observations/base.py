"""What all kinds of observation share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array, Channels, Coordinates
from ...geodesy.surface import Sites
from ..data import Observed
from ..errors import component_table, formal_errors, require_finite
from ..frames import HORIZONTAL
from ..functional import Functional
from ..points import read_points
from ..terms import Term

Locate = Callable[[Coordinates], Sites]

#: The noise group of each component of a point observation.
NOISE_GROUPS = {"east": "horizontal", "north": "horizontal", "up": "vertical", "scalar": "scalar"}
NOISE_GROUPS |= {"xi": "deflection", "eta": "deflection"}


def flat_coordinates(coordinates: Any, what: str = "coordinates") -> Coordinates:
    """A tuple of arrays, or a table with a row for each point, as flat arrays."""
    if not isinstance(coordinates, tuple) and np.ndim(coordinates) == 1:
        coordinates = tuple(coordinates)  # one point
    flat = tuple(axis.copy() for axis in read_points(coordinates, what).coordinates)
    if len(flat) < 2 or not flat[0].size:
        raise ValueError(f"Give {what} as a tuple of two or three arrays that are not empty.")
    return flat


def unit_vectors(vectors: Any, count: int, what: str) -> Array:
    """Unit east, north and up vectors, (3, n)."""
    flat = np.array(flat_coordinates(vectors, what))
    if len(flat) > 3 or flat.shape[1] not in (1, count) or not flat.any(axis=0).all():
        raise ValueError(
            f"Give {what} as one (east, north, up) vector, or one for each point; not 0."
        )
    flat = np.broadcast_to(np.pad(flat, [(0, 3 - len(flat)), (0, 0)]), (3, count))
    return flat / np.linalg.norm(flat, axis=0)


class Observation(ABC):
    """A set of observations of one kind. Without values, it is something to predict."""

    values: Any
    sigma: Any
    covariance: Any
    #: A set with a name has a noise of its own. Others share one with all sets of their kind.
    name: str | None = None

    @abstractmethod
    def _points(self) -> list[Coordinates]:
        """Every place at which the field is read."""

    @abstractmethod
    def _functional(self, locate: Locate, components: Channels) -> Functional: ...

    def _needs(self) -> Channels:
        """The components that a field must have for these observations to mean something."""
        return HORIZONTAL

    def _terms(self, owner: int, observed: Observed) -> list[Term]:
        """The terms that this set alone reads, such as a bias. ``owner`` is its number."""
        return []

    def _noise_group(self, kind: str) -> str:
        return kind if self.name is None else f"{self.name} {kind}"

    def _given_values(self) -> Any:
        if self.values is None:
            raise ValueError(
                f"A {type(self).__name__} without values can be predicted, not fitted."
            )
        return self.values

    def _observed(self, locate: Locate, components: Channels) -> list[Observed]:
        functional = self._functional(locate, components)
        name = type(self).__name__
        values = component_table(self._given_values(), len(functional), f"{name} values", 1)
        require_finite(values, f"{name} values")
        errors = formal_errors(values.shape, self.sigma, None, self.covariance)
        errors = np.zeros((1, 1, len(functional))) if errors is None else errors
        groups = (self._noise_group(name.lower()),)
        return [Observed(functional, values, errors, groups, rows=np.arange(len(functional)))]
