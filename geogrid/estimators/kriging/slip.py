"""The estimation of slip, on a fault map and on subduction interfaces together.

Slip is estimated twice. The maps use the estimate that predicts best: each fault slips by itself,
beside a field that is as large as the likelihood likes. But that field takes much of the plate
motion, so those rates are too low. The rates that are reported come from faults that bound blocks,
beside a *background* that is expected to be weak over long distances, and grows only as far as the
data insist.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..._typing import Array, Channels
from ...geodesy.surface import Sites
from ...model.data import Data, Model, Noise
from ...model.faults.dislocations import Dislocations
from ...model.faults.motions import read
from ...model.faults.slip import Slip, SlipMotion
from ...model.kernels.base import Kernel
from ...model.kernels.description import describe, described
from ...model.kernels.stationary import Matern
from ...model.terms import Free, OpenTerm, Parameters, RandomTerm, Steps, Term
from ...model.trend import named_trend
from ...solvers.dense import Dense
from ...solvers.factor import Design
from ...solvers.sampling import by_scale
from ...solvers.solution import Solution
from ...solvers.solve import BySize
from ...tuning.problem import Key, Problem
from ...tuning.search import maximize_likelihood
from ...tuning.steps import Guess, search
from .inversion import invert

#: Metres: the background's Matérn lengths. The short scale is the strain of faults that the map
#: lacks or has wrong, and the long one is deformation that no fault could carry.
_LENGTHS = {"short": 35e3, "long": 300e3}
#: The standard deviation that is expected of each, as a share of the spread of the data.
_EXPECTED = 0.07
#: The prior spread of ln(variance). That of the long horizontal scale is tight: to make it three
#: times as large, the data must gain 20 in log-likelihood. Verticals have many other causes.
_TIGHT, _LOOSE = 0.35, 3.0
#: The Gauss–Newton steps between two estimates of the field.
_ROUNDS = 6
#: A field that was fitted without the faults holds all their motion, and would keep it. So the
#: maps' slip is first estimated beside this share of that field's variance.
_FIRST_SHARE = 0.1
#: The data cannot settle how weak the background is. So the change in the slip when its long scale
#: has this many times the variance counts as an error.
_DOUBT = 16.0
#: Slip that explains less than this share of the data's variance is in doubt.
_MOST = 0.7
#: The estimate to linearise about needs no more rows than this. The fit itself uses them all.
_MOST_ROWS = 3000


@dataclass(frozen=True, eq=False)
class UnknownSlip(OpenTerm):
    """Slip that is still to be linearised. No search weakens its priors."""

    slips: Sequence[Slip]
    #: See :func:`spread`.
    spread: float
    signal = True

    def ranges(self) -> dict[str, Free]:
        return {}

    def terms(self, values: Mapping[str, Any]) -> list[RandomTerm]:
        return list(values.get("terms", ()))

    def steps(self) -> Steps:
        # A fault map always lacks some faults, whose sharp strain the few stations near them hide.
        return Steps((self._begin,), (self._finish,), needs_short_scale=True)

    def _begin(self, guess: Guess) -> Guess:
        share, data = 1.0 if guess.problem.kernel else _FIRST_SHARE, _thinned(guess.data)
        factor = Dense(guess.estimate.model, data, check=False).factor

        def whitened(dislocations: Dislocations) -> Array:
            rows = (one.functional for one in data.sets)
            blocks = [read(own, dislocations.response(own.sites, own.channels)) for own in rows]
            return factor.whitened(np.hstack(blocks))

        misfit = factor.whitened(data.values[None].copy())[0]
        slips = [slip.oriented(whitened, misfit) for slip in self.slips]
        held: Any = {Key(self.name, "oriented"): slips}
        guess = guess._replace(candidate=replace(guess.candidate, settled=held))
        return self._for_maps(guess, [slip.for_maps() for slip in slips], share)

    def _for_maps(self, guess: Guess, slips: Sequence[Slip], share: float) -> Guess:
        """Estimate the slip beside the present field, and then the field beside that slip."""
        model = guess.estimate.model
        field = Model(tuple(k * share for k in model.kernel.terms if not isinstance(k, SlipMotion)))
        slips = invert(slips, _with_background(model, field), _thinned(guess.data), _ROUNDS)
        held: Any = guess.candidate.settled | {Key(self.name, "slips"): slips}
        held[Key(self.name, "terms")] = [SlipMotion(slip.settled()) for slip in slips]
        return search(replace(guess.candidate, settled=held), guess.data, guess.estimate.parameters)

    def _finish(self, guess: Guess) -> Guess:
        """With the outliers known: improve the maps' slip, and estimate that which is reported."""
        earlier: Any = guess.candidate.settled[Key(self.name, "slips")]
        guess = self._for_maps(guess, earlier, 1.0)
        problem, model, data = guess.problem, guess.estimate.model, _thinned(guess.data)
        start = (_EXPECTED * self.spread) ** 2
        ranges = problem.noise_ranges()
        for key in (Key(part, size) for part in problem.parts for size in _LENGTHS):
            spread = _TIGHT if key == ("horizontal", "long") else _LOOSE
            ranges[key] = Free(start, start / 1e4, start * 1e6, spread=spread)
        values = {key: guess.estimate.parameters.get(key, own.start) for key, own in ranges.items()}

        def build(slips: Sequence[Slip], values: Parameters) -> Model:
            return _with_background(model, _background(problem, values), slips)

        first: Any = guess.candidate.settled[Key(self.name, "oriented")]
        slips = invert(first, build([], values), data, _ROUNDS)
        for _ in range(2):
            values = maximize_likelihood(
                partial(build, slips), ranges, guess.subsets, start=values, tolerance=0.3
            ).parameters
            slips = invert(slips, build([], values), data, _ROUNDS)
        held: Any = {Key(self.name, "reported"): (slips, _background(problem, values))}
        return guess._replace(
            candidate=replace(guess.candidate, settled=guess.candidate.settled | held)
        )

    def finished(self, terms: tuple[Term, ...], values: Mapping[str, Any]) -> tuple[Term, ...]:
        slips, background = values["reported"]
        own = [term for term in terms if isinstance(term, SlipMotion)]
        pairs = zip(own, slips, strict=True)
        final = [replace(term, reported=s.settled(), background=background) for term, s in pairs]
        return *(term for term in terms if term not in own), *final


def _background(problem: Problem, values: Parameters) -> Model:
    kernels = (
        Matern(length, 1.5, variance=values[Key(part, size)], components=part)
        for part in problem.parts
        for size, length in _LENGTHS.items()
    )
    return Model(tuple(kernels), problem.noise(values))


def _with_background(model: Model, background: Model, slips: Sequence[Slip] = ()) -> Model:
    """The model's trend and instrument errors, with another field and noise, and this slip."""
    errors = [term for term in model.random if not isinstance(term, Kernel)]
    noise = {**model.noise, **background.noise}
    return Model((*background.terms, *map(SlipMotion, slips), *errors, *model.fixed), noise)


class SlipPosterior:
    """The slip of a fitted model, given the data."""

    def __init__(self, solution: Solution) -> None:
        self._terms = terms = solution.model.of_kind(SlipMotion)
        self._shares: dict[tuple[SlipMotion, ...], float] = {}
        solver = BySize(solution.solver)
        slips, weak = [cast(Slip, term.reported) for term in terms], terms[0].background
        long = [k * (_DOUBT - 1) for k in weak.of_kind(Matern) if k.length == _LENGTHS["long"]]
        self._solution, self._doubted = (
            solver(_with_background(solution.model, background, slips), solution.data)
            for background in (weak, replace(weak, terms=(*weak.terms, *long)))
        )

    def of_sums(self, term: SlipMotion, sums: Sequence[Any], places: Sites) -> tuple[Array, ...]:
        """Of k sums of a term's unknowns at n places: the mean, the covariance, and a doubt.

        ``sums`` are k matrices (n, unknowns). The doubt is to be added to the covariance.
        """
        own = _as_reported(term)
        centre = own.slip.prior[0]
        modes = np.stack([own.slip.of_modes(matrix) for matrix in sums], axis=1)
        mean, covariance = self._solution.posterior(own).coefficients(modes, places)
        change = self._doubted.posterior(own).coefficients(modes, places).mean - mean
        return mean + [matrix @ centre for matrix in sums], covariance, change * change[:, None]

    def cautions(self) -> list[str]:
        """A sentence for the notes of a table, if all the slip leaves too much unexplained."""
        share = self.explained(*self._terms)
        caution = (
            f"Only {share:.0%} of the deformation is explained by slip, so a major fault or "
            "interface may be missing, and these rates may be wrong by more than their errors."
        )
        return [caution] if share < _MOST else []

    def explained(self, *terms: SlipMotion) -> float:
        """The share of the data's variance about the trend that some slip takes away."""
        if terms not in self._shares:
            self._shares[terms] = self._share(terms)
        return self._shares[terms]

    def _share(self, terms: Sequence[SlipMotion]) -> float:
        solution, data = self._solution, self._solution.data
        slip = solution.posterior(*map(_as_reported, terms))
        moved = np.concatenate([slip.mean(one.functional).ravel() for one in data.sets])
        trend = Design(data.design(*solution.model.fixed)).basis
        before, after = (
            np.sum((y - trend @ (y @ trend)) ** 2) for y in (data.values, data.values - moved)
        )
        return float(np.clip(1 - after / (before or np.inf), 0, 1))


def _as_reported(term: SlipMotion) -> SlipMotion:
    return SlipMotion(cast(Slip, term.reported))


def term_record(term: SlipMotion, names: Sequence[str]) -> dict[str, Any]:
    """What a grid's attributes hold of a term: the named arrays of both estimates, and the rest."""
    return {
        "estimates": [
            {name: getattr(slip, name).tolist() for name in names}
            for slip in (term.slip, term.reported)
        ],
        "variance": term.variance,
        "kernel": describe(term.background.kernel),
        "noise": {group: list(map(float, own)) for group, own in term.background.noise.items()},
    }


def recorded_term(first: Any, record: Mapping[str, Any]) -> SlipMotion:
    """The inverse of :func:`term_record`, given the first estimate of that slip."""
    of_maps, reported = (
        replace(
            slip, **{name: np.array(own, getattr(slip, name).dtype) for name, own in arrays.items()}
        )
        for slip, arrays in zip((first.for_maps(), first), record["estimates"], strict=True)
    )
    noise = {group: Noise(*own) for group, own in record["noise"].items()}
    background = Model(described(record["kernel"]).terms, noise)
    return SlipMotion(of_maps, reported, background, variance=record["variance"])


def spread(data: Data, components: Channels) -> float:
    """The RMS of the largest set of plain values about a rigid motion, and so in any frame."""
    one = max(data.sets, key=lambda one: (one.functional.weights is None, one.values.size))
    values = one.values.ravel()
    rigid = Design(Data((one,)).design(named_trend("rigid", components))).basis
    scatter = np.sqrt(np.mean((values - rigid @ (values @ rigid)) ** 2))
    return float(max(scatter, np.sqrt(np.median(Data((one,)).formal_variances)))) or 1.0


def _thinned(data: Data) -> Data:
    if data.values.size <= _MOST_ROWS:
        return data
    return data[np.sort(by_scale(data)[: _MOST_ROWS * len(data) // data.values.size])]
