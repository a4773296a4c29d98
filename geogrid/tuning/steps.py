"""The steps by which Kriging estimates its model.

Each step takes a `Guess` and returns a better one, or the same. A richer model is kept only if the
restricted likelihood gains more than its new hyperparameters would by chance. Open terms may add
steps of their own.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .._wording import warn
from ..model.data import Data, Model
from ..model.kernels.amplitude import Amplitude
from ..model.terms import OpenTerm, Parameters
from ..solvers.factor import SingularError
from ..solvers.sampling import farthest_points
from ..solvers.solve import LARGE_ROWS
from .blunders import first_pass, screen
from .candidates import ROUGH, STEPS, Candidate, OfScale, of_scales, own_values
from .problem import Key, Problem
from .search import Estimate, maximize_likelihood
from .subsets import covering_groups, pilot

#: The fewest degrees of freedom from which to tell outliers.
_OUTLIER_ROWS = 15
#: A blunder misleads the search if it adds this share to the misfit. Lesser ones are left to the
#: fitted model, which can tell them better from the signal near a fault.
_MISLEADING = 0.25
#: An outlier whose noise was raised by less than this may be strain that the amplitude allows for.
_MILD = 30
#: The fewest degrees of freedom from which to tell two scales, or to calibrate the variances.
_DETAIL_ROWS = 40
#: The fewest degrees of freedom from which to estimate an amplitude that varies in space.
_AMPLITUDE_ROWS = 100
#: The Matérn smoothnesses that are tried in turn, after the rough one.
_SMOOTHER = 2.5, 4.5, 10.5
#: A smoother Matérn fits the same data with a length that is shorter by about this factor.
_SMOOTHER_LENGTH = 0.6
#: A correlation length counts as short if the network's radius is this many times as long.
_FAR_SHORTER = 12
#: A search stops when the log-likelihood gains less than this. Steps are judged on gains of 1.
_TOLERANCE = 0.1
#: The amplitude search stops when the log-likelihood gains less than rows / _ROWS_PER_UNIT_GAIN.
#: A fixed tolerance would take hundreds of iterations on large data.
_ROWS_PER_UNIT_GAIN = 700
#: Each knot of the amplitude needs several stations, since a variance takes more data than a mean.
_STATIONS_PER_KNOT, _MOST_KNOTS = 6, 1200
#: Leave-one-out residuals are too small, since the hyperparameters were fitted to all the data.
#: Their mean square is raised by this factor times hyperparameters / rows. The factor is 2 if the
#: model is right, and about 4 on real networks.
_OPTIMISM = 4
#: The effective number of hyperparameters that the stations determine, when images are fitted too.
_STATION_PARAMETERS = 12


class Guess(NamedTuple):
    """The model so far, and the data with the outliers found so far down-weighted."""

    candidate: Candidate
    estimate: Estimate
    data: Data

    @property
    def problem(self) -> Problem:
        return self.candidate.problem

    @property
    def is_screenable(self) -> bool:
        return self.problem.freedom >= _OUTLIER_ROWS

    @property
    def subsets(self) -> list[Data]:
        return [self.data[stations] for stations in self.problem.subsets]


def search(candidate: Candidate, data: Data, start: Parameters) -> Guess:
    """Estimate the candidate's hyperparameters, from a ``start`` for some or all of them."""
    if not (ranges := candidate.ranges()):
        return Guess(candidate, Estimate({}, candidate.build({}), 0), data)
    subsets = [data[stations] for stations in candidate.problem.subsets]
    found = maximize_likelihood(candidate.build, ranges, subsets, start=start, tolerance=_TOLERANCE)
    return Guess(candidate, found, data)


def _if_better(
    guess: Guess, candidate: Candidate, start: Parameters, gain: float | None = None
) -> Guess:
    """Take the candidate if its log-likelihood gains enough: by default, 1 per new parameter."""
    try:
        trial = search(candidate, guess.data, start)
    except SingularError:
        return guess
    new, old = trial.estimate, guess.estimate
    gain = gain or max(len(new.parameters) - len(old.parameters), 1)
    return trial if new.well_conditioned and new.evidence > old.evidence + gain else guess


def plain_model(problem: Problem) -> Model:
    """One smooth scale whose size is that of the network and of the data, with nothing fitted."""
    candidate = Candidate(problem)
    start = {key: free.start for key, free in candidate.ranges().items()}
    return candidate.build(start | problem.noisy_start())


def without_gross_blunders(problem: Problem, share: float = _MISLEADING) -> Problem:
    """Down-weight the values that a plain smooth model rules out."""
    if problem.freedom < _OUTLIER_ROWS:
        return problem
    data = first_pass(plain_model(problem), problem.data, share)
    return problem if data is problem.data else replace(problem, data=data)


def downweight_blunders(guess: Guess) -> Guess:
    """Screen and estimate in turn, since a gross outlier spoils the model that should find it."""
    for _ in range(3 * (guess.problem.robust and guess.is_screenable)):
        data, _ = screen(guess.estimate.model, guess.data)
        change = np.abs(np.log(data.inflation / guess.data.inflation)).max()
        if change:
            guess = search(guess.candidate, data, guess.estimate.parameters)
        if change < 5:  # no weight has changed by more than e⁵, which is 12 times in sigma
            break
    return guess


def _smoother_start(guess: Guess) -> Parameters:
    """A start for a smoother kernel: shorter lengths, and enough noise to keep it regular."""
    found = guess.estimate.parameters
    start = found | {key: _SMOOTHER_LENGTH * v for key, v in of_scales(found, "length").items()}
    for name, floor in guess.problem.noisy_start().items():
        if name in start:
            start[name] = max(start[name], floor / 100)
    return start


def raise_smoothness(guess: Guess) -> Guess:
    """Make the field as smooth as the data favour."""
    for smoothness in _SMOOTHER:
        start = _smoother_start(guess)
        trial = _if_better(guess, replace(guess.candidate, smoothness=smoothness), start)
        if trial is guess:
            break
        guess = trial
    return guess


def add_short_scale(guess: Guess) -> Guess:
    """Add a weaker and rougher scale, and give each scale its anisotropy."""
    if guess.problem.freedom < _DETAIL_ROWS:
        return guess
    found, problem = guess.estimate.parameters, guess.problem
    # From the one scale's hyperparameters to the starting values of the long and the short scale.
    factors = {"length": (1.3, 1 / 8), "variance": (1.3, 1 / 200)}
    candidate, start = replace(guess.candidate, short_smoothness=STEPS), dict(found)
    length = found[Key(problem.parts[0], OfScale("long", "length"))]
    if problem.freedom > LARGE_ROWS and problem.extent > _FAR_SHORTER * length:
        # With dense data a single Matérn fits the short scale, so start the long scale from the
        # network's size.
        short = candidate.smoothness if candidate.smoothness > ROUGH else STEPS
        candidate = replace(candidate, smoothness=ROUGH, short_smoothness=short)
        factors = {"length": (problem.extent / length / 3, 0.9), "variance": (1, 0.5)}
    for key, value in of_scales(found, *factors).items():
        for size, factor in zip(("long", "short"), factors[key.name.name], strict=True):
            start[Key(key.term, key.name._replace(size=size))] = value * factor
    return _if_better(guess, candidate, start, -np.inf if problem.steps.needs_short_scale else None)


def vary_amplitude(guess: Guess) -> Guess:
    """Let the field's variance change from place to place, since strain concentrates on faults."""
    data, found = guess.data, guess.estimate.parameters
    at_points = all(len(one.functional.sites) == len(one) for one in data.sets)
    if not (at_points and guess.problem.freedom >= _AMPLITUDE_ROWS):
        return guess
    if guess.problem.robust:  # The calibration judges them again.
        is_mild = (data.inflation < _MILD) & ~data.shares_errors
        guess = guess._replace(data=data.inflated(np.where(is_mild, 1, data.inflation)))
    data = pilot(guess.data, guess.problem.subsets)
    knots, radius = farthest_points(
        data.position, min(len(data) // _STATIONS_PER_KNOT, _MOST_KNOTS)
    )
    if not radius:
        return guess
    amplitude = Amplitude(knots, 1.5 * radius, np.zeros(len(knots)))  # so that the bumps overlap
    subsets = [data[group] for group in covering_groups(data)]
    if guess.problem.drawn or data is not guess.data:
        # Such data may be so dense that only the subset that spans them sees the long scale.
        subsets.append(guess.data[guess.problem.subsets[-1]])
    # Hold the anisotropy, and on several subsets the lengths too. Every iteration would have to
    # assemble new matrices for each of these hyperparameters.
    shapes = ["cos", "sin"] + ["length", "softening"] * (len(subsets) > 1)
    settled = guess.candidate.settled | of_scales(found, *shapes)
    varying = replace(guess.candidate, amplitude=amplitude, settled=settled)
    estimate = maximize_likelihood(
        varying.build,
        varying.ranges(),
        subsets,
        start=found,
        amplitude=amplitude,
        tolerance=data.values.size / _ROWS_PER_UNIT_GAIN,
    )
    return Guess(varying, estimate, guess.data)


def calibrate(guess: Guess) -> Guess:
    """Look for outliers once more, and scale all variances to the leave-one-out residuals."""
    if not guess.is_screenable:
        return guess
    problem, estimate = guess.problem, guess.estimate
    data, scores = screen(estimate.model, guess.data, 3 * problem.robust)
    _warn_of_failures(scores, data)
    if not problem.is_scalable or problem.freedom < _DETAIL_ROWS:
        return guess._replace(data=data)
    flexibility = estimate.flexibility
    at_stations = ~data.shares_errors
    if at_stations.any() and not at_stations.all():
        # Calibrate on the stations' residuals only. Rows that share their errors, as InSAR cells
        # do, are many and correlated, so their leave-one-out residuals are too small.
        flexibility = min(_STATION_PARAMETERS / at_stations.sum(), 0.5 / _OPTIMISM)
        scores = scores[at_stations] if at_stations.sum() >= _DETAIL_ROWS else scores
    scores = capped(scores)
    msdr = scores.mean() if scores.size and flexibility else 1.0
    model = calibrated(estimate.model, msdr, flexibility)
    return Guess(guess.candidate, estimate._replace(model=model), data)


def capped(scores: Array) -> Array:
    """The finite squared z-scores, with an outlier counted as five sigma at most."""
    return np.minimum(scores[np.isfinite(scores)], 25)


def calibrated(model: Model, msdr: float, flexibility: float = 0.0) -> Model:
    """Scale all variances so that the leave-one-out MSDR becomes 1, by at most a factor of 2."""
    return model.scaled(float(np.clip(msdr, 0.5, 2) * (1 + _OPTIMISM * flexibility)))


def _warn_of_failures(scores: Array, data: Data) -> None:
    """Warn if many residuals are huge. One or two would be outliers, but many blame the model."""
    far = np.flatnonzero(scores > 50)  # seven standard deviations
    if len(far) >= 5 and scores[far].sum() > len(scores) / 4:
        worst = data.position[data.station[np.nanargmax(scores)]]
        easting, northing = data.surface.coordinates(worst)
        warn(
            f"The error bars fail in places: {len(far)} values lie over seven standard deviations "
            f"from what the others predict, the worst at ({easting:g}, {northing:g}). Unless those "
            "are blunders, the field is too sharp there for the model, as near a rupture, and its "
            "uncertainty is too small. Give such faults in fault_map=, or as blocks=."
        )


#: The steps that choose the smoothness and the scales of the kernel, unless it is given.
_KERNEL_STEPS = raise_smoothness, add_short_scale
_FINAL_STEPS = vary_amplitude, calibrate


class Tuned(NamedTuple):
    model: Model
    #: The data, with their outliers down-weighted.
    data: Data


def estimate_model(problem: Problem) -> Tuned:
    """Estimate whatever the problem leaves open."""
    if problem.kernel is None and problem.flat_part:
        return _beside_flat_part(problem, problem.flat_part)
    problem = without_gross_blunders(problem) if problem.robust else problem
    shape, final = ((), ()) if problem.kernel else (_KERNEL_STEPS, _FINAL_STEPS)
    guess = search(Candidate(problem), problem.data, problem.noisy_start())
    for step in (*problem.steps.first, downweight_blunders, *shape, *problem.steps.last, *final):
        guess = step(guess)
    model, values = guess.estimate.model, guess.candidate.settled | guess.estimate.parameters
    for term in problem.terms:
        if isinstance(term, OpenTerm):
            model = replace(model, terms=term.finished(model.terms, own_values(term, values)))
    return Tuned(model, guess.data)


def _beside_flat_part(problem: Problem, part: str) -> Tuned:
    """Estimate the horizontal field alone if the vertical values are all alike, or the reverse.

    The likelihood of constant values grows without bound as their variance goes to zero, which
    would swamp every test of the other part's model. So the flat part keeps its starting values.
    """
    (other,) = set(problem.parts) - {part}
    model, screened = estimate_model(problem.of_part(other))
    candidate = Candidate(replace(problem.of_part(part), terms=model.fixed))
    flat = candidate.build({name: free.start for name, free in candidate.ranges().items()})
    factors = problem.data.inflation
    factors[problem.data.group_rows()[other]] = screened.inflation
    both = Model((*model.random, *flat.terms), {**model.noise, **flat.noise})
    return Tuned(both, problem.data.inflated(factors))
