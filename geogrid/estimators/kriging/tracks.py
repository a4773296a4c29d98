"""InSAR tracks: their means over cells, their own errors, and what is left of each pixel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..._storable import Storable
from ..._typing import Array, Indices
from ...contract.fit import ModelFit
from ...contract.outputs.metadata import point_coordinates
from ...model.biases import Offsets
from ...model.data import Data, Model, Observed
from ...model.functional import Functional
from ...model.terms import Free, OpenTerm, Parameters, RandomTerm, SetError, Steps, Term
from ...solvers.dense import Dense
from ...solvers.solve import is_large
from ...tuning.steps import Guess, search
from .quadtree import averaged_track, without_ramp

#: All tracks together are averaged to this many cells, within these limits for each. Correlated
#: errors leave a track no more independent numbers than that, and they solve in about a second.
_CELLS, _CELLS_PER_TRACK = 2400, (300, 800)
#: The prior spread of ln(variance) and ln(length) of the error, from one track to another.
_BETWEEN_TRACKS = 0.3
#: A cell is taken for an unwrapping error beyond this many times its track's typical error.
_UNWRAPPING = 4


@dataclass(frozen=True, eq=False)
class TrackCells(Storable):
    """The pixels of one track, and the number of the cell that each was averaged into."""

    pixels: Observed
    cell: Indices

    @property
    def owner(self) -> int:
        return self.pixels.owner


@dataclass(frozen=True)
class TrackError(SetError):
    """The atmosphere and the orbits of one track: a field with the covariance exp(−r / length)."""

    length: float

    def correlation(self, left: Functional, right: Functional) -> Array:
        return np.exp(cdist(left.position, right.position) / -self.length)


@dataclass(frozen=True, eq=False)
class UnknownTrackErrors(OpenTerm):
    """The errors of several tracks, with their variances and lengths still to be estimated.

    Where tracks disagree, the data seldom tell which is wrong. So all share one variance and one
    length, as they share a climate, and each departs from those only as far as the data insist.
    """

    owners: tuple[int, ...]
    #: The typical spread of a track's values about a plane, and its radius in metres.
    spread: float
    radius: float

    @classmethod
    def of(cls, tracks: Sequence[Observed]) -> UnknownTrackErrors:
        positions = [track.functional.position for track in tracks]
        radius = np.mean([np.linalg.norm(p - p.mean(axis=0), axis=1).max() for p in positions])
        spread = np.mean([without_ramp(track).std() for track in tracks])
        return cls(tuple(t.owner for t in tracks), float(spread) or 1.0, float(radius) or 1.0)

    def ranges(self) -> dict[Any, Free]:
        variance, length = (self.spread / 3) ** 2, self.radius / 5
        free: dict[Any, Free] = {
            "variance": Free(variance, variance / 1e8, variance * 1e3, spread=3.0),
            "length": Free(length, length / 50, 10 * length, spread=1.5),
        }
        for owner in self.owners if len(self.owners) > 1 else ():
            for name in ("variance", "length"):
                free[owner, name] = Free(1, 1e-3, 1e3, spread=_BETWEEN_TRACKS)
        return free

    def terms(self, values: Parameters) -> list[RandomTerm]:
        def own(owner: int, name: str) -> float:
            return values[name] * values.get((owner, name), 1.0)

        return [TrackError(n, own(n, "length"), variance=own(n, "variance")) for n in self.owners]

    def steps(self) -> Steps:
        # Averaging stands in for detail between stations, which the cells observe directly.
        return Steps(first=(downweight_unwrapping_errors,))


@dataclass(frozen=True, eq=False)
class GivenTrackErrors(OpenTerm):
    """The errors of several tracks as the user gave them. Unwrapping errors are still sought."""

    errors: list[RandomTerm]

    def ranges(self) -> dict[Any, Free]:
        return {}

    def terms(self, values: Parameters) -> list[RandomTerm]:
        return self.errors

    def steps(self) -> Steps:
        return Steps(first=(downweight_unwrapping_errors,))


def with_tracks(data: Data, errors: bool | list[Any]) -> tuple[Data, list[Term], list[TrackCells]]:
    """The data with each track averaged over cells, the tracks' error terms, and their pixels.

    ``errors`` says whether tracks have a correlated error, or holds the record of each one's.
    """
    count = sum(one.shares_errors for one in data.sets)
    if isinstance(errors, list) and count != len(errors):
        raise ValueError(
            f"track_errors has {len(errors)} records for {count} tracks. Give one each."
        )
    most = int(np.clip(_CELLS // max(count, 1), *_CELLS_PER_TRACK))
    sets, tracks, noisy = list(data.sets), list[TrackCells](), list[Observed]()
    for place, pixels in enumerate(data.sets):
        if not pixels.shares_errors:
            continue
        cell = np.arange(len(pixels))
        if errors and pixels.errors.ndim == 3:  # A full covariance holds that error already.
            if len(pixels) > most:
                sets[place], cell = averaged_track(pixels, most)
            noisy.append(sets[place])
        tracks.append(TrackCells(pixels, cell))
    terms = list[Term]()
    if isinstance(errors, list):
        records = {track.owner: record for track, record in zip(tracks, errors, strict=True)}
        terms.append(GivenTrackErrors([_given_error(t.owner, records[t.owner]) for t in noisy]))
    elif noisy:
        terms.append(UnknownTrackErrors.of(noisy))
    return Data(tuple(sets)), terms, tracks


def _given_error(owner: int, record: Any) -> RandomTerm:
    try:
        return TrackError(owner, float(record["length"]), variance=float(record["std"]) ** 2)
    except (KeyError, TypeError):
        raise ValueError(
            "Each of track_errors is a dict with a std and a length in metres."
        ) from None


def downweight_unwrapping_errors(guess: Guess) -> Guess:
    """Take the weight from unwrapping errors, before a track's error grows to hold them."""
    if guess.problem.kernel or not guess.problem.robust or is_large(guess.data):
        return guess
    for _ in range(4):
        data = _screened(guess.estimate.model, guess.data)
        if np.abs(np.log(data.inflation / guess.data.inflation)).max() < 1:
            break
        guess = search(guess.candidate, data, guess.estimate.parameters)
    return guess


def _screened(model: Model, data: Data) -> Data:
    """The data with the noise inflated wherever a track is far from the ground's motion.

    The cells of an unwrapping error agree with each other, so leave-one-out finds none of them.
    But the track's estimated error is far larger there than it is elsewhere.
    """
    weights, factors = Dense(model, data, check=False).coefficients, data.inflation
    noise = data.inflated(None).noise_variances(model) + 1e-300
    for one, rows in data.spans():
        for term in (term for term in model.of_kind(TrackError) if term.owner == one.owner):
            own = term.covariance(one.functional, one.functional) + np.diag((noise * factors)[rows])
            error = own @ weights[rows]
            error -= np.median(error)
            typical = np.hypot(1.4826 * np.median(np.abs(error)), np.sqrt(noise[rows]))
            excess = np.where(np.abs(error) > _UNWRAPPING * typical, error**2, 0)
            # A cell with two such neighbours holds some of the wrong pixels too.
            position = one.functional.position
            neighbours = KDTree(position).query(position, [2, 3, 4, 5, 6, 7])[1]
            beside = excess[neighbours.clip(max=len(one) - 1)]
            excess = np.maximum(excess, np.sort(beside, axis=1)[:, -2])
            factors[rows] = np.maximum(factors[rows], excess / noise[rows])
    return data.inflated(factors)


def _error_record(track: TrackCells, model: Model) -> dict[str, float]:
    """The std and the length of a track's correlated error; a std of 0 if it has none."""
    for term in model.of_kind(TrackError):
        if term.owner == track.owner:
            return {"std": float(np.sqrt(term.variance)), "length": float(term.length)}
    return {"std": 0.0, "length": 1.0}


def error_records(tracks: Sequence[TrackCells], model: Model) -> list[dict[str, float]] | bool:
    """The value of ``track_errors`` that gives the model's errors again."""
    records = [_error_record(track, model) for track in tracks]
    return records if any(record["std"] for record in records) else False


def track_table(track: TrackCells, fit: ModelFit) -> xr.Dataset:
    """See :meth:`geogrid.Kriging.tracks`."""
    solution, domain, units = fit.solution, fit.domain, fit.domain.units
    rows, model = track.pixels.functional, solution.model
    (means,) = (one for one in solution.data.sets if one.owner == track.owner)
    motion = solution.evaluate(rows)[0]
    bias = solution.posterior(*(term for term in model.fixed if not term.signal)).mean(rows)[0]
    plane = Offsets((track.owner,), centre=rows.position.mean(axis=0)).columns(rows)
    coefficients = np.linalg.lstsq(plane, bias, rcond=None)[0]
    error, observed = _error_record(track, model), track.pixels.values[0]
    white = replace(means, inflation=None, copies=None).noise(model.noise)
    factor = np.ones(len(means)) if means.inflation is None else means.inflation[0]
    ramp = coefficients[1:] / domain.surface.extent
    variables = {
        "observed": ("pixel", observed, {"units": units}),
        "motion": ("pixel", motion, {"units": units}),
        "bias": ("pixel", bias, {"units": units}),
        "residual": ("pixel", observed - motion - bias, {"units": units}),
        "outlier": ("pixel", factor[track.cell] > 1),
        "offset": ((), coefficients[0], {"units": units}),
        "ramp_east": ((), ramp[0], {"units": f"({units})/m"}),
        "ramp_north": ((), ramp[1], {"units": f"({units})/m"}),
        "error_std": ((), error["std"], {"units": units}),
        "error_length": ((), error["length"] if error["std"] else np.nan, {"units": "m"}),
        "noise": ((), np.sqrt(np.median(np.einsum("ii...->i...", white))), {"units": units}),
    }
    places = point_coordinates(domain.surface, "pixel", *domain.coordinates(rows.sites)[:2])
    return xr.Dataset(variables, places, {"means": len(means)})
