"""The choice between the two solvers that use every kernel."""

from collections.abc import Callable
from dataclasses import dataclass

from ..model.data import Data, Model
from .dense import Dense, require_matrices
from .large.patches import Patches
from .solution import Solution

Solver = Callable[[Model, Data], Solution]

#: The most rows that ``"auto"`` solves densely: a matrix of 0.6 GB.
_DENSE_ROWS = 8500


@dataclass(frozen=True)
class BySize:
    """The ``"dense"`` solver or ``"patches"``; ``"auto"`` chooses by the size of the data."""

    name: str = "auto"

    def uses_patches(self, data: Data) -> bool:
        is_large = data.values.size > _DENSE_ROWS and not data.is_correlated
        return self.name == "patches" or (self.name == "auto" and is_large)

    def check_memory(self, data: Data) -> None:
        """Refuse data that are too large now, and not after the parameters are estimated."""
        if self.name == "dense":
            require_matrices(data, 1.1)

    def __call__(self, model: Model, data: Data) -> Solution:
        return Patches(model, data).solved() if self.uses_patches(data) else Dense(model, data)
