"""The choice between the two solvers that use every kernel."""

from collections.abc import Callable
from dataclasses import dataclass

from ..model.data import Data, Model
from .dense import Dense, require_matrices
from .large.patches import Patches
from .large.two_level import TwoLevel, is_integrated
from .solution import Solution

Solver = Callable[[Model, Data], Solution]

#: Data of more rows than this are large: their covariance matrix would take over 0.6 GB.
LARGE_ROWS = 8500


def is_large(data: Data) -> bool:
    """Whether to avoid the whole matrix. With a full error covariance it is in memory anyway."""
    return data.values.size > LARGE_ROWS and not data.is_correlated


@dataclass(frozen=True)
class BySize:
    """The ``"dense"`` solver or ``"patches"``; ``"auto"`` chooses by the size of the data."""

    name: str = "auto"

    def uses_patches(self, data: Data) -> bool:
        return self.name == "patches" or (self.name == "auto" and is_large(data))

    def check_memory(self, data: Data) -> None:
        """Refuse data that are too large now, and not after the parameters are estimated."""
        if self.name == "dense":
            require_matrices(data, 1.1)

    def __call__(self, model: Model, data: Data) -> Solution:
        if not self.uses_patches(data):
            return Dense(model, data)
        return TwoLevel(model, data) if is_integrated(data) else Patches(model, data).solved()


def with_own_variance(solver: Solver, model: Model, data: Data) -> Solution | None:
    """The solution with all variances scaled to its own misfit, if the solver has that for free."""
    if not isinstance(solver, BySize) or solver.uses_patches(data):
        return None
    dense = Dense(model, data)
    return dense.scaled(max(dense.variance_factor, 1e-100)) if dense.factor.freedom else dense
