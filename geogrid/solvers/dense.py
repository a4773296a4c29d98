"""Exact solvers that hold the whole matrix."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._runtime import require_memory
from .._typing import Array, Indices
from ..model.data import Data, Entries, Model
from ..model.functional import Functional, by_station
from .factor import Design, Factor, SingularError, check_condition
from .solution import Expansion, HeldOut, leave_out

#: A posterior variance is the prior less what the data explain, and loses digits to cancellation.
#: Single precision is good to some 0.1% while the prior is less than this many times the posterior.
_SHRINKING = 5000


def require_matrices(data: Data, count: float, what: str = "The dense solver") -> None:
    require_memory(
        8.0 * count * data.values.size**2,
        f"{what} on {len(data):,} stations",
        "Leave solver='auto' with the default options, which scales to millions of points, or "
        "thin the data with verde.BlockMean.",
    )


def factorize(matrix: Array, noise: Entries, data: Data, design: Design) -> Factor:
    """Add the noise to the covariance of the data's signal, and factorise it in its own memory."""
    rows, columns, values = noise
    matrix[rows, columns] += values
    # No eigenvalue of the noise, and so of the matrix, is below the least of these (Gershgorin).
    least = np.bincount(rows, np.where(rows == columns, values, -np.abs(values))).min()
    size = np.abs(np.diag(matrix))
    for one, span in data.spans():  # A generalised covariance may be zero on the diagonal.
        size[span] += np.abs(matrix[span, span][:, :: max(1, one.values.size // 16)]).mean(axis=1)
    size[size == 0] = size.max() or 1.0
    if size.max() < 1e3 * size.min():
        size[:] = size.mean()
    return Factor(matrix, design.basis, np.sqrt(size), least / size.max())


class Dense(Expansion):
    """Universal kriging by Cholesky factorisation."""

    uncertain = True
    solver = "dense"
    #: The solution in double precision, if this is its :meth:`rounded` copy.
    _exact: Dense | None = None

    def __init__(self, model: Model, data: Data, *, check: bool = True) -> None:
        require_matrices(data, 1.1 + (len(model.random) > 1))
        self.model, self.data = model, data
        self.design = Design(data.design(*model.fixed))
        self.factor = factorize(data.signal(model), data.noise(model), data, self.design)
        if check:
            check_condition(self.factor.reciprocal_condition())
        values = data.reduced(model)
        #: The kriging weights α = P y, one for each row of the data.
        self.coefficients, trend = self.factor.solve(values)
        self.trend_coefficients = self.design.to_basis @ trend
        self.sources = data.sources(self.coefficients)
        #: The a posteriori variance factor: yᵀPy per degree of freedom.
        self.variance_factor = (
            float(self.coefficients @ values) / self.factor.freedom
            if self.factor.freedom
            else np.nan
        )

    def scaled(self, factor: float) -> Dense:
        """The same solution, with every variance multiplied."""
        scaled = copy.copy(self)
        scaled.model, scaled.factor = self.model.scaled(factor), copy.copy(self.factor)
        root = np.sqrt(factor)
        scaled.factor.scale, scaled.factor.r = self.factor.scale * root, self.factor.r / root
        scaled.coefficients = self.coefficients / factor
        scaled.sources = self.data.sources(scaled.coefficients)
        scaled.variance_factor = self.variance_factor / factor
        return scaled

    def rounded(self) -> Dense:
        """A copy that computes errors in single precision: quicker, and good to about 0.1%."""
        if np.diag(self.factor.lower).min() ** 2 < 1e-5 * self.factor.unit:
            return self  # With so little noise, most errors would need double precision anyway.
        rounded = copy.copy(self)
        rounded.factor, rounded._exact = copy.copy(self.factor), self
        return rounded

    def _guw(self, functional: Functional, single: bool = False) -> tuple[Array, Array, Array]:
        cross = self.data.cross_covariance(self.model.kernel, functional)
        return self.factor.error_terms(cross, self._trend_rows(functional), single)

    def _error_terms(self, functional: Functional) -> Sequence[tuple[Array, Array]]:
        g, u, w = self._guw(functional)
        return (g, u), (u, g), (-w, w)

    def _errors_at(self, some: Functional) -> Array:
        g, u, w = self._guw(some, single=self._exact is not None)
        trend, learnt = by_station(g, u, some.rows), by_station(w, w, some.rows)
        total = self.model.kernel._of_each_station(some) + trend + trend.swapaxes(0, 1) - learnt
        doubtful = np.flatnonzero((learnt > _SHRINKING * total).diagonal().any(axis=1))
        if self._exact and doubtful.size:
            total[..., doubtful] = self._exact._errors_at(some[doubtful])
        return total

    def held_out(self, folds: Sequence[Indices] | None = None) -> HeldOut | None:
        require_matrices(self.data, 2, "Cross-validation")
        return leave_out(self.factor.precision(), self.coefficients, self.data, self.model, folds)


class Indefinite(Expansion):
    """The same equations by LU factorisation, for a kernel that is not positive definite."""

    solver = "dense"

    def __init__(self, model: Model, data: Data, *, check: bool = True) -> None:
        require_matrices(data, 2.1)
        self.model, self.data = model, data
        self.design = Design(data.design(*model.fixed))
        matrix, (count, terms) = data.covariance(model), self.design.basis.shape
        size = np.abs(matrix[0]).max() * np.sqrt(count) or 1.0
        border = size * self.design.basis
        matrix = np.block([[matrix, border], [border.T, np.zeros((terms, terms))]]).T
        norm = linalg.lapack.dlange("1", matrix)
        *self._factors, failed = linalg.lapack.dgetrf(matrix, overwrite_a=1)
        if failed:
            raise SingularError
        if check:
            check_condition(linalg.lapack.dgecon(self._factors[0], norm)[0])
        solved = linalg.lu_solve(self._factors, np.append(data.values, np.zeros(terms)))
        self.coefficients = solved[:count]
        self.trend_coefficients = self.design.to_basis @ (size * solved[count:])
        self.sources = data.sources(self.coefficients)

    def held_out(self, folds: Sequence[Indices] | None = None) -> HeldOut | None:
        require_matrices(self.data, 2, "Cross-validation")
        count = len(self.coefficients)
        inverse = linalg.lu_solve(self._factors, np.eye(len(self._factors[0]), count))[:count]
        held = leave_out(inverse, self.coefficients, self.data, self.model, folds)
        return held._replace(variance=np.full(count, np.nan))
