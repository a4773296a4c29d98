"""Large gravity data: one coarse solve of block means, and patches for what that leaves.

The geoid is an integral of gravity over the whole survey, which patches alone would cut short. The
coarse level has the wavelengths of the covariance that the blocks resolve. The patches have the
shorter ones, which do not reach far.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array, Indices
from ...model.data import Data, Model, Observed
from ...model.functional import Functional
from ...model.gravity.kernels import Band
from ...model.gravity.quantities import COMPONENTS, QUANTITIES
from ...model.terms import Term
from ..dense import Dense
from ..posterior import Posterior
from ..sampling import spacing
from ..solution import HeldOut, Solution
from .averaging import means
from .blend import station_points
from .patches import Patches

#: The most numbers in the coarse solve.
_COARSE_ROWS = 4000


def is_integrated(data: Data) -> bool:
    """Whether the data are mostly gravity or deflections, whose far values count in the geoid."""
    name = COMPONENTS.get(max(data.sets, key=len).functional.channels[0])
    return name is not None and QUANTITIES[name].derivatives == 1


class TwoLevel(Solution):
    uncertain = True
    solver = "patches"

    def __init__(self, model: Model, data: Data) -> None:
        self.model, self.data = model, data
        width = spacing(data)
        while (
            sum((_blocks(one, width).max() + 1) * len(one.values) for one in data.sets)
            > _COARSE_ROWS
        ):
            width *= 1.15
        short = Model((Band.of(model.kernel, width / 2, is_short=True),), model.noise)
        blocks = Data(tuple(_block_means(one, width, short) for one in data.sets))
        self.coarse = Dense(
            Model((Band.of(model.kernel, width / 2, is_short=False), *model.fixed)), blocks
        )
        self.design = self.coarse.design
        biases = self.coarse.posterior(*(term for term in model.fixed if not term.signal))

        def left(one: Observed) -> Observed:
            fitted = self.coarse.evaluate(one.functional) + biases.mean(one.functional)
            return replace(one, values=one.values - fitted)

        self.fine = Patches(short, Data(tuple(map(left, data.sets)))).solved()

    def evaluate(self, functional: Functional) -> Array:
        return self.coarse.evaluate(functional) + self.fine.evaluate(functional)

    def errors(self, functional: Functional) -> Array:
        return self.coarse.errors(functional) + self.fine.errors(functional)

    def joint_errors(self, functional: Functional) -> Array:
        return self.coarse.joint_errors(functional) + self.fine.joint_errors(functional)

    def held_out(self, folds: Sequence[Indices] | None = None) -> HeldOut | None:
        return self.fine.held_out(folds)

    def posterior(self, *terms: Term) -> Posterior:
        return self.coarse.posterior(*terms)


def _blocks(one: Observed, width: float) -> Indices:
    """Number the squares that hold stations. Each survey line has squares of its own."""
    column, row = np.floor(station_points(one.functional) / width)
    key = (column - column.min()) * (np.ptp(row) + 1) + row - row.min()
    line = 0 if one.functional.owner is None else one.functional.owner
    return np.unique(key + line * (key.max() + 1), return_inverse=True)[1]


def _block_means(one: Observed, width: float, short: Model) -> Observed:
    """To the coarse level, the short wavelengths are noise."""
    sites, block = one.functional.sites, _blocks(one, width)
    noise = one.noise(short.noise) + short.kernel.diagonal(sites, one.functional.channels)
    weight = 1 / np.einsum("iin->n", noise)
    return means(one, noise, block, weight / np.bincount(block, weight)[block])


def with_control(
    solution: Solution, control: Observed, terms: Callable[[Observed], Any]
) -> Solution:
    """The solution with some more stations, whose values bear only on the long wavelengths.

    ``terms`` is given their misfits, with the solution's covariance added to their errors. It
    returns any terms that they need beside the model's.
    """
    wide = solution.coarse if isinstance(solution, TwoLevel) else solution
    rows = control.functional
    misfit = control.values - solution.evaluate(rows)
    errors = wide.joint_errors(rows) + np.diag(Data((control,)).formal_variances)
    added = terms(replace(control, values=misfit, errors=errors))
    left = replace(control, values=misfit + wide.evaluate(rows))
    dense = Dense(
        replace(wide.model, terms=(*wide.model.terms, *added)), Data((*wide.data.sets, left))
    )
    if not isinstance(solution, TwoLevel):
        return dense
    result = copy.copy(solution)
    result.coarse, result.design = dense, dense.design
    return result
