"""The restricted likelihood of one model on one set of data, and its derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import call

import numpy as np

from .._runtime import in_threads
from .._typing import Array
from ..geodesy.surface import Sites
from ..model.data import Data, Model
from ..model.kernels.amplitude import Amplitude
from ..model.symmetric import Block, assembled
from ..model.terms import RandomTerm
from ..solvers.dense import factorize
from ..solvers.factor import Design

#: The step of a finite difference, in the scale in which a parameter is searched.
STEP = 1e-4

Variances = dict[RandomTerm, float]


def unit_terms(model: Model) -> Variances:
    """Each random term's variance, keyed by that term with a variance of 1. Equal keys add."""
    terms: Variances = {}
    for term in model.random:
        unit = replace(term, variance=1.0)
        terms[unit] = terms.get(unit, 0) + term.variance
    return terms


class Likelihood:
    """−2 ln L = log-determinant + yᵀα, where α = P y and P is the precision without the trend."""

    def __init__(self, model: Model, data: Data, design: Design) -> None:
        self.model, self.data, self.terms = model, data, unit_terms(model)
        self.matrices = dict(
            zip(self.terms, in_threads(data.blocks, list(self.terms)), strict=True)
        )
        self.noise = data.noise(model)
        self.factor = factorize(self._sum(list(self.terms)), self.noise, data, design)
        values = data.reduced(model)
        self.coefficients, _ = self.factor.solve(values)
        self.misfit = float(self.coefficients @ values)

    def _sum(self, units: Sequence[RandomTerm]) -> Array:
        parts = [(self.terms[unit], self.matrices[unit]) for unit in units]
        return assembled(self.data.values.size, parts)

    def slopes(
        self, nearby: Sequence[Model], amplitude: Amplitude | None
    ) -> tuple[Array, Array, Array, Array]:
        """What the gradient and the average information need: i, tr(P Kᵢ), αᵀKᵢα and αᵀKᵢPKⱼα.

        Kᵢ is the derivative of the covariance by hyperparameter i. The first are finite differences
        towards the ``nearby`` models, and the rest are for the amplitude's knots near these data.
        The Cholesky factor is overwritten, so this can be called only once.
        """
        changes = [unit_terms(model) for model in nearby]
        # Only the terms that change shape are assembled again, while the factor is inverted.
        jobs: list[Callable] = [partial(self.factor.precision, overwrite=True)]
        jobs += [partial(self._new_signal, terms) for terms in changes]
        self.precision, *signals = in_threads(call, jobs)
        table, used = self._differences(nearby, changes, signals), np.arange(len(nearby))
        if amplitude is not None:
            rows, knots = self._by_amplitude(amplitude)
            table, used = np.vstack([table, rows]), np.append(used, len(nearby) + knots)
        moves, traces = table[:, :-1], table[:, -1]
        return used, traces, moves @ self.coefficients, moves @ self.precision @ moves.T

    def _new_signal(self, terms: Variances) -> list[Block]:
        new = [replace(unit, variance=v) for unit, v in terms.items() if unit not in self.terms]
        return self.data.blocks(Model(tuple(new))) if new else []

    def _differences(
        self, nearby: Sequence[Model], changes: list[Variances], signals: list[list[Block]]
    ) -> Array:
        """Rows of Kᵢα and tr(P Kᵢ)."""
        precision, alpha = self.precision, self.coefficients

        def effect(blocks: list[Block]) -> Array:
            line = np.zeros(len(alpha) + 1)
            for rows, columns, block in blocks:
                trace = np.einsum("ij,ij", precision[rows, columns], block)
                line[rows] += block @ alpha[columns]
                if rows != columns:  # for its mirror image
                    line[columns] += alpha[rows] @ block
                    trace *= 2
                line[-1] += trace
            return line

        effects = {unit: effect(matrix) for unit, matrix in self.matrices.items()}
        table = np.zeros((len(nearby), len(alpha) + 1))
        rows, columns, noise = self.noise
        for line, model, terms, signal in zip(table, nearby, changes, signals, strict=True):
            line += effect(signal)
            for unit, variance in self.terms.items():
                line += (terms.get(unit, 0) - variance) * effects[unit]
            if model.noise != self.model.noise:
                extra = self.data.noise(model)[2] - noise
                line[:-1] += np.bincount(rows, extra * alpha[columns])
                line[-1] += precision[rows, columns] @ extra
        return table / STEP

    def _by_amplitude(self, amplitude: Amplitude) -> tuple[Array, Array]:
        """Rows of Kᵢα and tr(P Kᵢ) for the knots in reach of these data, and those knots.

        Kᵢ = Dᵢ K + K Dᵢ, where the diagonal matrix Dᵢ holds knot i's bump at each row.
        """
        signal = self._sum([u for u in self.terms if u.is_modulated_by(amplitude)])
        basis, knots = amplitude.basis(Sites.join([one.functional.sites for one in self.data.sets]))
        basis, alpha = basis[:, self.data.station], self.coefficients
        moves = basis * (signal @ alpha) + (basis * alpha) @ signal
        traces = 2 * basis @ np.einsum("ij,ij->i", self.precision, signal)
        return np.column_stack([moves, traces]), knots
