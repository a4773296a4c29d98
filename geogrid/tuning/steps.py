"""The steps by which Kriging estimates its model.

Each step takes a model with its data and returns a better one, or the same. A richer model is kept
only if the restricted likelihood gains more than its new parameters would by chance.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from .._runtime import in_threads
from .._typing import Array
from .._wording import warn
from ..model.data import Data, Model, Noise
from ..model.faults.slip import DEPTH, USUAL_DEPTH, MappedFaults
from ..model.kernels.amplitude import Amplitude
from ..model.terms import OpenTerm, Parameters
from ..solvers.factor import SingularError
from ..solvers.sampling import farthest_points
from .blunders import leave_one_out, screen, screen_patches
from .candidates import ROUGH, SMOOTH, Candidate
from .problem import Problem
from .search import Estimate, log_likelihood, maximize_likelihood
from .subsets import covering_groups, pilot

#: The fewest degrees of freedom that can tell blunders or two scales, and a varying amplitude.
_DETAIL_ROWS, _AMPLITUDE_ROWS = 40, 100
#: The smoothnesses that are tried in turn, after the rough one.
_SMOOTHER = SMOOTH, 4.5, 10.5
#: A scale is short if the network's radius is so many times its length.
_FAR_SHORTER = 12
#: A search ends on a gain in log-likelihood below this, which no test of a step would notice.
_TOLERANCE = 0.1
#: The amplitude has many parameters, so its search ends on a gain of 1 for so many rows.
_ROWS_A_GAIN = 700
#: A knot of the amplitude needs several stations, since a variance takes more data than a mean.
_STATIONS_A_KNOT, _MOST_KNOTS = 6, 1200
#: Each fitted parameter makes the errors at new places larger than those left out in closed form:
#: by two rows' worth in all if the model is right, and by about four on real networks.
_OPTIMISM = 4
#: Beside tracks, the stations decide about so many parameters: their noise and the horizontals.
_STATION_PARAMETERS = 12
#: Models are weighed by their leave-one-out errors as if on only so many rows. On all rows one
#: would always win outright, though neither is true and neighbouring rows tell the same.
_TELLING_ROWS = 30
#: The prior odds of the smooth model: most faults are locked, and their strain is smooth.
_SMOOTH_ODDS = 2
#: A model with less weight is not worth its cost, and neither is a second one on more rows.
_LEAST_WEIGHT, _AVERAGED_ROWS = 0.05, 8500
#: The prior spread of ln(locking depth): two faults in three are locked to between 7 and 24 km.
_DEPTH_SPREAD = 0.6


class Guess(NamedTuple):
    """A model on the way, and the data with the blunders found so far down-weighted."""

    candidate: Candidate
    estimate: Estimate
    data: Data

    @property
    def problem(self) -> Problem:
        return self.candidate.problem

    @property
    def is_screenable(self) -> bool:
        return self.problem.freedom >= _DETAIL_ROWS


def _search(candidate: Candidate, data: Data, start: Parameters) -> Guess:
    if not (ranges := candidate.ranges()):
        return Guess(candidate, Estimate({}, candidate.build({}), 0), data)
    subsets = [data[stations] for stations in candidate.problem.subsets]
    found = maximize_likelihood(candidate.build, ranges, subsets, start=start, tolerance=_TOLERANCE)
    return Guess(candidate, found, data)


def _has_faults(guess: Guess) -> bool:
    return any(isinstance(term, MappedFaults) for term in guess.problem.terms)


def _if_better(
    guess: Guess, candidate: Candidate, start: Parameters, gain: float | None = None
) -> Guess:
    """The candidate's estimate, if it is sound and gains enough: by default, 1 a new parameter."""
    try:
        trial = _search(candidate, guess.data, start)
    except SingularError:
        return guess
    new, old = trial.estimate, guess.estimate
    gain = gain or max(len(new.parameters) - len(old.parameters), 1)
    return trial if new.well_conditioned and new.evidence > old.evidence + gain else guess


def downweight_patches(guess: Guess) -> Guess:
    """Take the weight from unwrapping errors, before they inflate a track's error for good."""
    for _ in range(4 * guess.problem.robust):
        data = screen_patches(guess.estimate.model, guess.data)
        if np.abs(np.log(data.inflation / guess.data.inflation)).max() < 1:
            break
        guess = _search(guess.candidate, data, guess.estimate.parameters)
    return guess


def downweight_blunders(guess: Guess) -> Guess:
    """A gross blunder spoils the model that should find it, so the two are estimated in turn."""
    for _ in range(3 * (guess.problem.robust and guess.is_screenable)):
        data, _ = screen(guess.estimate.model, guess.data)
        change = np.abs(np.log(data.inflation / guess.data.inflation)).max()
        if change:
            guess = _search(guess.candidate, data, guess.estimate.parameters)
        if change < 5:  # no weight has changed by more than e⁵, which is 12 times in sigma
            break
    return guess


def _smoother_start(guess: Guess) -> Parameters:
    """A smoother kernel fits the same data with a shorter length, and is singular sooner."""
    found = guess.estimate.parameters
    start = {name: value * (0.6 if name.endswith("length") else 1) for name, value in found.items()}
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
    """Split the one scale into a long one and a much shorter one, each with a fabric."""
    if guess.problem.freedom < _DETAIL_ROWS:
        return guess
    found, problem, start = guess.estimate.parameters, guess.problem, {}
    candidate = replace(guess.candidate, detailed=True)
    factors = {"length": (1.3, 1 / 8), "variance": (1.3, 1 / 200)}
    reach = problem.extent / found[f"{problem.parts[0]} long length"]
    if problem.freedom > _AVERAGED_ROWS and reach > _FAR_SHORTER:
        # On large data the near neighbours rule, so the one scale was the short one.
        candidate = replace(candidate, smoothness=ROUGH, short_smoothness=candidate.smoothness)
        factors = {"length": (reach / 3, 0.9), "variance": (1, 0.5)}
    for name, value in found.items():
        long, short = factors.get(name.partition(" long ")[2], (1, 1))
        start[name.replace(" long ", " short ")], start[name] = value * short, value * long
    # A fault map always lacks some faults, whose sharp strain the few stations near them hide.
    gain = -np.inf if _has_faults(guess) else None
    return _if_better(guess, candidate, start, gain)


def smooth_short_scale(guess: Guess) -> Guess:
    """Make the short scale as smooth as large data favour. Smaller ones cannot tell, and average.

    A search is costly there, so it is made only if a slightly smoother field is clearly likelier.
    """
    if not guess.candidate.detailed or guess.problem.freedom <= _AVERAGED_ROWS:
        return guess
    subsets = [guess.data[stations] for stations in guess.problem.subsets]
    for smoothness in [nu for nu in _SMOOTHER if nu > guess.candidate.short_smoothness]:
        candidate, found = guess.candidate, guess.estimate.parameters
        nudged = replace(candidate, short_smoothness=1.05 * candidate.short_smoothness)
        gain = log_likelihood(nudged.build(found), subsets)
        gain -= log_likelihood(guess.estimate.model, subsets)
        start = {k: v * (0.6 if k.endswith("short length") else 1) for k, v in found.items()}
        smoother = replace(candidate, short_smoothness=smoothness)
        if gain < _TOLERANCE or (trial := _if_better(guess, smoother, start)) is guess:
            break
        guess = trial
    return guess


def choose_locking_depth(guess: Guess) -> Guess:
    """Give mapped faults the mean of the posterior of their locking depth, and note its spread."""
    if not _has_faults(guess):
        return guess
    found, subsets = guess.estimate.parameters, [guess.data[s] for s in guess.problem.subsets]
    logs = np.log(USUAL_DEPTH) + _DEPTH_SPREAD * np.array([-2.4, -1.2, -0.5, 0, 0.5, 1.2])
    models = [guess.candidate.build(found | {DEPTH: depth}) for depth in np.exp(logs)]
    evidence = [log_likelihood(model, subsets) for model in models]
    fine = np.linspace(logs[0], logs[-1], 200)
    prior = ((fine - np.log(USUAL_DEPTH)) / _DEPTH_SPREAD) ** 2 / 2
    weights = softmax(CubicSpline(logs, evidence)(fine) - prior)
    depth = float(weights @ np.exp(fine))
    error = float(np.sqrt(weights @ (np.exp(fine) - depth) ** 2))
    candidate = replace(guess.candidate, settled={DEPTH: depth, "depth error": error})
    return _search(candidate, guess.data, found)


def vary_amplitude(guess: Guess) -> Guess:
    """Let the field be livelier in some places than in others, since strain gathers on faults."""
    data, found = guess.data, guess.estimate.parameters
    at_points = all(len(one.functional.sites) == len(one) for one in data.sets)
    if not (at_points and guess.problem.freedom >= _AMPLITUDE_ROWS):
        return guess
    data = pilot(data, guess.problem.subsets)
    knots, radius = farthest_points(data.position, min(len(data) // _STATIONS_A_KNOT, _MOST_KNOTS))
    if not radius:
        return guess
    amplitude = Amplitude(knots, 1.5 * radius, np.zeros(len(knots)))  # so that the bumps overlap
    subsets = [data[group] for group in covering_groups(data)]
    if guess.problem.drawn or data is not guess.data:
        # Such data may be so dense that only the subset that spans them sees the long scale.
        subsets.append(guess.data[guess.problem.subsets[-1]])
    # Each shape parameter costs the assembly of its matrices in every subset, at every step.
    shapes = ("cos", "sin", "length") if len(subsets) > 1 else ("cos", "sin")
    settled = {name: value for name, value in found.items() if name.endswith(shapes)}
    varying = replace(
        guess.candidate, amplitude=amplitude, settled=guess.candidate.settled | settled
    )
    estimate = maximize_likelihood(
        varying.build,
        varying.ranges(),
        subsets,
        start=found,
        amplitude=amplitude,
        tolerance=data.values.size / _ROWS_A_GAIN,
    )
    return Guess(varying, estimate, guess.data)


def average_models(guess: Guess) -> Guess:
    """Blend the rough model with a smooth one, each with its own amplitude.

    Stations say little of what happens between them, so the likelihood barely tells the two apart,
    while their errors of strain differ by half. The blend is the Gaussian model with the mean of
    their covariances, weighted by how well each predicts stations that are left out.
    """
    candidate = guess.candidate
    is_smooth = candidate.smoothness >= SMOOTH and not candidate.detailed
    # Mapped faults supply the smooth strain themselves, and a track's cells see between stations.
    is_plain = not any(isinstance(term, OpenTerm) for term in guess.problem.terms)
    if is_smooth or not is_plain or not _AMPLITUDE_ROWS <= guess.problem.freedom <= _AVERAGED_ROWS:
        return vary_amplitude(guess)
    other = replace(
        candidate,
        smoothness=max(candidate.smoothness, SMOOTH),
        short_smoothness=SMOOTH,
        locked=True,
    )

    def smooth_guess() -> Guess | None:
        with suppress(SingularError):
            return vary_amplitude(_search(other, guess.data, _smoother_start(guess)))
        return None

    # The two are fitted side by side, unless each has several subsets to share among the threads.
    run: Any = in_threads if len(guess.problem.subsets) == 1 else map
    rough, smooth = run(call, [partial(vary_amplitude, guess), smooth_guess])
    if smooth is None or not smooth.estimate.well_conditioned:
        return rough
    estimates = rough.estimate, smooth.estimate
    errors = np.array([*run(lambda estimate: _log_error(estimate.model, guess.data), estimates)])
    weights = softmax(np.log([1, _SMOOTH_ODDS]) - _TELLING_ROWS * errors)
    if weights.min() < _LEAST_WEIGHT:
        return (rough, smooth)[weights.argmax()]
    shares = [estimate.model.scaled(w) for estimate, w in zip(estimates, weights, strict=True)]
    noise = {g: Noise(*np.hypot(own, shares[1].noise[g])) for g, own in shares[0].noise.items()}
    model = Model((*shares[0].random, *shares[1].terms), noise)
    flexibility = float(weights @ [estimate.flexibility for estimate in estimates])
    return rough._replace(estimate=rough.estimate._replace(model=model, flexibility=flexibility))


def _log_error(model: Model, data: Data) -> float:
    """ln RMS of the leave-one-out residuals, averaged over groups, whose units may differ."""
    residual = np.where(data.inflation > 1, 0, np.nan_to_num(leave_one_out(model, data).residual))
    groups = [residual[rows] for rows in data.group_rows().values()]
    logs = [np.log(np.mean(group**2) + 1e-300) / 2 for group in groups]
    return float(np.average(logs, weights=[len(group) for group in groups]))


def calibrate(guess: Guess) -> Guess:
    """Look for blunders once more, and scale all variances to the leave-one-out residuals."""
    if not guess.is_screenable:
        return guess
    problem, estimate = guess.problem, guess.estimate
    data, scores = screen(estimate.model, guess.data, 3 * problem.robust)
    _warn_of_failures(scores, data)
    if not problem.is_scalable:
        return guess._replace(data=data)
    flexibility = estimate.flexibility
    at_stations = ~data.on_track
    if at_stations.any() and not at_stations.all():
        # A track's cells outnumber the stations and predict each other, so the stations judge.
        flexibility = min(_STATION_PARAMETERS / at_stations.sum(), 0.5 / _OPTIMISM)
        scores = scores[at_stations] if at_stations.sum() >= _DETAIL_ROWS else scores
    scores = capped(scores)
    msdr = scores.mean() if scores.size and flexibility else 1.0
    model = calibrated(estimate.model, msdr, flexibility)
    return Guess(guess.candidate, estimate._replace(model=model), data)


def capped(scores: Array) -> Array:
    """The squared z-scores that are known. A blunder counts as five sigma at most."""
    return np.minimum(scores[np.isfinite(scores)], 25)


def calibrated(model: Model, msdr: float, flexibility: float = 0.0) -> Model:
    """The model with its variances scaled to a mean squared z-score of left-out stations."""
    return model.scaled(float(np.clip(msdr, 0.5, 2) * (1 + _OPTIMISM * flexibility)))


def _warn_of_failures(scores: Array, data: Data) -> None:
    """One or two misfits are blunders. Many, and large enough to rule the MSDR, are the model's."""
    far = np.flatnonzero(scores > 50)  # seven standard deviations
    if len(far) >= 5 and scores[far].sum() > len(scores) / 4:
        worst = data.position[data.station[np.nanargmax(scores)]]
        easting, northing = data.surface.coordinates(worst)
        warn(
            f"The error bars fail in places: {len(far)} values lie over seven standard deviations "
            f"from what the others predict, the worst at ({easting:g}, {northing:g}). Unless those "
            "are blunders, the field is too sharp there for the model, as near a rupture, and its "
            "uncertainty is too small. Give such faults as blocks=."
        )


STEPS: list[Callable[[Guess], Guess]] = [
    downweight_patches,
    downweight_blunders,
    raise_smoothness,
    add_short_scale,
    smooth_short_scale,
    choose_locking_depth,
    average_models,
    calibrate,
]


class Tuned(NamedTuple):
    model: Model
    #: With the blunders down-weighted.
    data: Data
    #: The parameters that a step fixed, such as the locking depth.
    settled: Parameters


def estimate_model(problem: Problem) -> Tuned:
    """Estimate whatever the problem leaves open."""
    if problem.kernel is None and problem.flat_part:
        return _beside_flat_part(problem, problem.flat_part)
    guess = _search(Candidate(problem), problem.data, problem.noisy_start())
    for step in [downweight_blunders, choose_locking_depth] if problem.kernel else STEPS:
        guess = step(guess)
    return Tuned(guess.estimate.model, guess.data, guess.candidate.settled)


def _beside_flat_part(problem: Problem, part: str) -> Tuned:
    """Estimate the horizontal field alone if the vertical values are all alike, or the reverse.

    Constant values fit ever better as their variance goes to zero, and that endless gain would
    swamp every test of the other part's model. So the flat part keeps its starting parameters.
    """
    (other,) = set(problem.parts) - {part}
    model, screened, settled = estimate_model(problem.of_part(other))
    candidate = Candidate(replace(problem.of_part(part), terms=model.fixed))
    flat = candidate.build({name: free.start for name, free in candidate.ranges().items()})
    factors = problem.data.inflation
    factors[problem.data.group_rows()[other]] = screened.inflation
    both = Model((*model.random, *flat.terms), {**model.noise, **flat.noise})
    return Tuned(both, problem.data.inflated(factors), settled)
