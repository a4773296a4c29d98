"""Large data in several frames: aligned first, and then tuned as if they were one file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._typing import Indices
from ...contract.domain import Domain
from ...model.data import Data, Model, Noise, Observed
from ...model.observations import NOISE_GROUPS
from ...model.solutions import FrameErrors, OwnFrame
from ...model.terms import Term
from ...model.trend import named_trend
from ...solvers.solution import Solution
from ...tuning.alignment import align, less_frames
from ...tuning.problem import Problem
from ...tuning.steps import Tuned, plain_model
from .fitting import InMemory
from .frames import FrameEstimates
from .options import Options
from .outliers import outlier_table

#: The frames and each file's noise are estimated in turn so many times.
_ROUNDS = 3
#: A patch takes the frames' covariance as a prior, and sees again the stations that gave it. Where
#: they alone tie two files that would halve it, so the prior is this many times wider.
_REUSED = 2.0


class Aligned(InMemory):
    """Sets with frames of their own that are solved in patches."""

    def __init__(self, domain: Domain, data: Data, options: Options, terms: Sequence[Term]) -> None:
        self._frames = [term for term in terms if isinstance(term, OwnFrame)]
        super().__init__(domain, data, options, [t for t in terms if t not in self._frames])
        self._files, self._given = self.distinct, options.noise_by_group(data.group_rows())
        trend, biases = named_trend("rigid", domain.components), Model(tuple(self.terms)).fixed
        problem = Problem(self._files, domain.components, (trend, *biases), None, {}, {})
        plain = plain_model(replace(problem, terms=(*problem.terms, *self._frames)))
        plain = replace(plain, terms=(*plain.random, *problem.terms))
        first = align(plain, self._files, self._frames)[0].mean
        self.distinct, self._rows = _joined(less_frames(self._files, self._frames, first))

    def solve(self, problem: Problem, tuned: Tuned) -> tuple[Solution, pd.DataFrame]:
        data = self._files.inflated(tuned.data.inflation[np.argsort(self._rows)])
        (scales, floors), common = self._given, tuned.model.noise
        noise = {g: common.get(g) or common[g.rpartition(" ")[2]] for g in data.group_rows()}
        for _ in range(_ROUNDS):
            own = {g: Noise(scales.get(g, n[0]), floors.get(g, n[1])) for g, n in noise.items()}
            model = replace(tuned.model, noise=own)
            (mean, covariance), noise = align(model, data, self._frames)
        count = len(self._frames)
        blocks = np.einsum("iaib->iab", covariance.reshape(count, 4, count, 4))
        owners = tuple(frame.owner for frame in self._frames)
        data = less_frames(self._copies.sharing(data), self._frames, mean)
        self.alignment = FrameEstimates(owners, mean.reshape(count, 4), blocks.copy(), data)
        # Patches of many sets are slow, so they are joined, each with its noise in its errors.
        weighted = Data(tuple(_with_noise(one, model) for one in data.sets))
        errors = FrameErrors(frames=tuple(self._frames), joint=covariance, variance=_REUSED)
        model = replace(model, terms=(*model.terms, errors))
        return self.solver(model, _joined(weighted, "weighted")[0]), outlier_table(data)


def _is_plain(one: Observed) -> bool:
    return one.functional.weights is None and one.errors.ndim == 3


def _with_noise(one: Observed, model: Model) -> Observed:
    if not _is_plain(one):
        return one
    return replace(one, errors=one.noise(model.noise), inflation=None, copies=None)


def _joined(data: Data, group: str | None = None) -> tuple[Data, Indices]:
    """The stations with the same components as one set with one noise; and each row's old place."""
    kinds: dict[object, list[tuple[Observed, Indices]]] = {}
    for one, span in data.spans():
        rows = np.r_[span].reshape(one.values.shape)
        kinds.setdefault(one.functional.channels if _is_plain(one) else one, []).append((one, rows))
    sets, places = [], []
    for kind, members in kinds.items():
        one = members[0][0]
        if kind is not one:
            (whole,) = Data.join([Data((member,)) for member, _ in members]).sets
            # To be tuned they pass for one file. To be solved, each station keeps its own.
            owners = [np.full(len(each), (each if group else one).owner) for each, _ in members]
            functional = replace(whole.functional, owner=np.concatenate(owners))
            groups = tuple(group or NOISE_GROUPS[channel] for channel in functional.channels)
            one = replace(whole, functional=functional, groups=groups)
        sets.append(one)
        places.append(np.hstack([rows for _, rows in members]).ravel())
    return Data(tuple(sets)), np.concatenate(places)
