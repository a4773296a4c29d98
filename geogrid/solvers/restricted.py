"""The restricted likelihood of one model on one set of data, and its derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy

from .._runtime import in_threads
from .._typing import Array
from ..geodesy.surface import Sites
from ..model.amplitude import Amplitude
from ..model.data import Data, Model
from ..model.kernel import Kernel
from .dense import factorize
from .factor import Design

#: Of a finite difference, in the searched scale of a parameter.
STEP = 1e-4


def _unit_terms(model: Model) -> dict[Kernel, float]:
    """The variance of each term of the kernel, by that term with a variance of 1."""
    terms: dict[Kernel, float] = {}
    for term in model.kernel.terms:
        unit = replace(term, variance=1.0)
        terms[unit] = terms.get(unit, 0) + term.variance
    return terms


class Likelihood:
    """With P the precision of the contrasts and α = P y, −2 ln L = ln-determinant + yᵀα."""

    def __init__(self, model: Model, data: Data, design: Design) -> None:
        self.model, self.data, self.terms = model, data, _unit_terms(model)
        self.matrices = dict(zip(self.terms, in_threads(data.signal, list(self.terms)), strict=True))
        matrix = self._sum(list(self.terms))
        self.noise = rows, columns, values = data.noise(model)
        matrix[rows, columns] += values
        self.factor = factorize(matrix, data, design)
        self.coefficients, _ = self.factor.solve(data.values)
        self.misfit = float(self.coefficients @ data.values)

    def _sum(self, units: Sequence[Kernel]) -> Array:
        total = self.terms[units[0]] * self.matrices[units[0]]
        for unit in units[1:]:
            daxpy(self.matrices[unit].ravel(), total.ravel(), a=self.terms[unit])
        return total

    @cached_property
    def precision(self) -> Array:
        return self.factor.precision()

    def slopes(
        self, nearby: Sequence[Model], amplitudes: Sequence[Amplitude]
    ) -> tuple[Array, Array, Array]:
        """tr(P Kᵢ), αᵀKᵢα and αᵀKᵢ P Kⱼα, for the derivatives Kᵢ of the covariance.

        These are the differences towards each nearby model, and then those by each coefficient of
        the amplitudes.
        """
        table = np.vstack([self._differences(nearby), *map(self._by_amplitude, amplitudes)])
        moves, traces = table[:, :-1], table[:, -1]
        used = np.flatnonzero(moves.any(axis=1))
        information = np.zeros((len(table),) * 2)
        information[np.ix_(used, used)] = moves[used] @ self.precision @ moves[used].T
        return traces, moves @ self.coefficients, information

    def _differences(self, nearby: Sequence[Model]) -> Array:
        """Rows of Kᵢα and tr(P Kᵢ). Only the terms that change are assembled again."""
        precision, alpha = self.precision, self.coefficients
        changes = [_unit_terms(model) for model in nearby]

        def effect(unit: Kernel) -> Array:
            matrix = self.matrices[unit] if unit in self.terms else self.data.signal(unit)
            return np.append(matrix @ alpha, np.vdot(precision, matrix))

        units = list(dict.fromkeys(unit for terms in (self.terms, *changes) for unit in terms))
        effects = dict(zip(units, in_threads(effect, units), strict=True))
        table = np.zeros((len(nearby), len(alpha) + 1))
        rows, columns, noise = self.noise
        for line, model, terms in zip(table, nearby, changes, strict=True):
            for unit in units:
                if change := terms.get(unit, 0) - self.terms.get(unit, 0):
                    line += change * effects[unit]
            if model.noise != self.model.noise:
                extra = self.data.noise(model)[2] - noise
                line[:-1] += np.bincount(rows, extra * alpha[columns])
                line[-1] += precision[rows, columns] @ extra
        return table / STEP

    def _by_amplitude(self, amplitude: Amplitude) -> Array:
        """The same rows for Kᵢ = Dᵢ K + K Dᵢ, where Dᵢ holds basis function i at each row's site."""
        signal = self._sum([u for u in self.terms if getattr(u, "_amplitude", None) is amplitude])
        basis, near = amplitude.basis(Sites.join([one.functional.sites for one in self.data.sets]))
        basis, alpha = basis[self.data.station].T, self.coefficients
        table = np.zeros((len(amplitude.coefficients), len(alpha) + 1))
        table[near, :-1] = basis * (signal @ alpha) + (basis * alpha) @ signal
        table[near, -1] = 2 * basis @ np.einsum("ij,ij->i", self.precision, signal)
        return table
