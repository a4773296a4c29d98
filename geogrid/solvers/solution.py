"""A model fitted to data: a trend plus a weighted sum of kernels."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._runtime import batches, in_threads, serial_blas
from .._typing import Array, Channels, Indices
from ..geodesy.surface import Sites
from ..model.data import Data, Model
from ..model.functional import Functional, Sources, by_station
from ..model.overlapping import Overlapping
from ..model.terms import RandomTerm, Term
from .factor import Design
from .field import Field
from .lapack import subtract_product
from .posterior import Part, Posterior


class HeldOut(NamedTuple):
    """For each row, observed − predicted, and the variance of that (field plus noise)."""

    residual: Array
    variance: Array


class Solution(Field):
    """What every solver returns."""

    model: Model
    data: Data
    design: Design

    @property
    def differentiable(self) -> bool:  # type: ignore[override]
        return self.model.kernel.differentiable

    @abstractmethod
    def evaluate(self, functional: Functional) -> Array:
        """The estimate of each row, (r, n)."""

    @abstractmethod
    def errors(self, functional: Functional) -> Array:
        """The error covariance of each station's rows, (r, r, n)."""

    @abstractmethod
    def joint_errors(self, functional: Functional) -> Array:
        """The error covariance of all rows, (r n, r n)."""

    def held_out(self, folds: Sequence[Indices] | None = None) -> HeldOut | None:
        """Leave out each fold of stations (or each station), in closed form if there is one."""
        return None

    def posterior(self, *terms: Term) -> Posterior:
        """The sum of some of the model's terms given the data, for a solver that krigs."""
        random = Model(tuple(term for term in terms if isinstance(term, RandomTerm)))
        return Posterior(self, Part(random, tuple(term in terms for term in self.model.fixed)))

    def blend(
        self, where: Functional, items: Any, shape: tuple[int, ...], work: Callable, task: str
    ) -> Array:
        """Call ``work(dense solution, items) -> (*shape, n)`` for items at the stations ``where``.

        The solvers for large data call it for each patch that is concerned, and blend the results.
        """
        return work(self, items)

    def spanning(self, functional: Functional) -> Solution:
        """One solution that holds all the data which bear on the functional."""
        return self

    def expansion(self) -> Expansion:
        """This solution, if it has one set of coefficients for the whole region."""
        raise ValueError(
            "The large-scale solver has other coefficients in each patch. For one set, fit with "
            "solver='dense', or with fewer nodes=."
        )

    def mean(self, sites: Sites, channels: Channels) -> Array:
        return self.evaluate(Functional(sites, channels))

    def covariance(self, sites: Sites, channels: Channels) -> Array:
        return self.errors(Functional(sites, channels))

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        return self.joint_errors(Functional(sites, channels))

    def has_value(self, sites: Sites, channels: Channels) -> Array:
        return np.isfinite(sites.position[:, 0])

    def unseen(self, rows: Array, rounding: float = 1e-19) -> Array:
        """Whether each row of a design matrix depends on a coefficient that is not estimable."""
        leak = np.linalg.norm(rows @ self.design.unseen, axis=-1)
        return leak > 1e-6 * np.linalg.norm(rows, axis=-1) + rounding

    def undetermined(self, sites: Sites, channels: Channels, weights: Array) -> Array | None:
        if not self.design.unseen.size:
            return None
        columns = self.model.columns(Functional(sites, channels))
        shape = len(channels), len(sites), columns.shape[1]
        return self.unseen(np.tensordot(weights, columns.reshape(shape), 1))


class Expansion(Solution):
    """A solution with one set of coefficients for the whole region."""

    sources: list[Sources]
    #: The coefficients of the fixed terms' columns.
    trend_coefficients: Array

    def expansion(self) -> Expansion:
        return self

    def gain(self) -> Array:
        """The matrix that takes the data to the coefficients of the kernels."""
        return self.precision(self.model)

    def precision(self, model: Model) -> Array:
        """The inverse of the data's covariance under any model, with this trend taken out."""
        matrix, basis = self.data.covariance(model), self.design.basis
        border, corner = basis * np.abs(matrix).max(), np.zeros((basis.shape[1],) * 2)
        inverse = np.linalg.inv(np.block([[matrix, border], [border.T, corner]]))
        return inverse[: len(matrix), : len(matrix)]

    def trend_mean(self, sites: Sites, channels: Channels) -> Array:
        columns = self.model.columns(Functional(sites, channels))
        return np.einsum("rp,p->r", columns, self.trend_coefficients).reshape(len(channels), -1)

    def evaluate(self, functional: Functional) -> Array:
        def part(batch: slice) -> Array:
            sites, channels = functional.sites[batch], functional.channels
            kriged = self.model.kernel.estimate(sites, channels, self.sources)
            return kriged + self.trend_mean(sites, channels)

        with serial_blas():
            parts = in_threads(part, batches(len(functional.sites), 2**13))
        return functional.read(np.concatenate(parts, axis=1)).reshape(functional.rows, -1)

    def _error_terms(self, functional: Functional) -> Sequence[tuple[Array, Array]]:
        """Pairs (a, b) such that the rows' error covariance is their prior one plus Σ a bᵀ."""
        raise NotImplementedError

    def _trend_rows(self, functional: Functional) -> Array:
        return self.model.columns(functional) @ self.design.to_basis

    def _errors_at(self, some: Functional) -> Array:
        pairs = self._error_terms(some)
        return sum(
            (by_station(a, b, some.rows) for a, b in pairs),
            self.model.kernel._of_each_station(some),
        )

    def errors(self, functional: Functional) -> Array:
        rows = functional.rows

        def part(batch: slice) -> Array:
            return self._errors_at(functional[np.arange(batch.start, batch.stop)])

        if not len(functional):
            return np.zeros((rows, rows, 0))
        size = max(2**20 // self.data.values.size, 512) // rows
        steps = batches(len(functional), size if functional.weights is None else min(size, 128))
        with serial_blas():
            return np.concatenate(in_threads(part, steps, "Uncertainty"), axis=-1)

    def window_covariance(self, windows: Overlapping) -> Array:
        return self._errors_at(windows)

    def joint_errors(self, functional: Functional) -> Array:
        total = np.ascontiguousarray(self.model.kernel.covariance(functional, functional))
        for a, b in self._error_terms(functional):
            subtract_product(total.T, -b, a)
        return total


def leave_out(
    precision: Array, coefficients: Array, data: Data, model: Model, folds: Sequence[Indices] | None
) -> HeldOut:
    """Cross-validation in closed form, from the precision P and the coefficients α = P y.

    Rows B, when left out, have the residuals P_BB⁻¹ α_B and the covariance P_BB⁻¹. If the noise N
    is correlated between stations, that formula predicts B's noise as well as its signal. The
    predicted noise, N_B: (α − P_:B P_BB⁻¹ α_B), is then added back, and so is its variance.
    """
    i, j, entries = data.noise(model)
    # Scale each row to a precision of about 1, or a huge sigma would make its block look singular.
    scale = np.sqrt(entries[i == j] + 1 / (np.abs(np.diag(precision)).max() or 1.0))
    if data.is_correlated:
        noise = np.zeros_like(precision)
        noise[i, j] = entries
        gain = noise @ precision
        noise_mean, noise_variance = noise @ coefficients, np.einsum("ij,ij->i", gain, noise)
    if folds is None:
        groups = [np.arange(r.start, r.stop).reshape(s.values.shape).T for s, r in data.spans()]
    else:
        groups = [np.flatnonzero(np.isin(data.station, fold))[None] for fold in folds]
    result = HeldOut(*np.full((2, len(coefficients)), np.nan))
    for rows in groups:
        outer = scale[rows][:, :, None] * scale[rows][:, None, :]
        values, vectors = np.linalg.eigh(outer * precision[rows[:, :, None], rows[:, None, :]])
        # A block is singular if the other stations cannot determine the trend without it.
        lost = np.abs(values) <= 1e-13
        inverse = (vectors / np.where(lost, np.nan, values)[:, None]) @ vectors.swapaxes(1, 2)
        inverse *= outer
        result.residual[rows] = np.einsum("gij,gj->gi", inverse, coefficients[rows])
        result.variance[rows] = np.einsum("gii->gi", inverse)
        if data.is_correlated:
            own = gain[rows[:, :, None], rows[:, None, :]]
            taken = np.einsum("gij,gj->gi", own, result.residual[rows])
            result.residual[rows] += noise_mean[rows] - taken
            result.variance[rows] += noise_variance[rows] - np.sum(own @ inverse * own, axis=-1)
    return result
