"""InSAR tracks in a fit: their means, their own errors, and what is left of each pixel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import xarray as xr

from ..._typing import Indices
from ...contract.domain import Domain
from ...contract.outputs.metadata import point_coordinates
from ...model.data import Data, Model, Observed
from ...model.observations import LineOfSight, Observation
from ...model.terms import Term
from ...model.tracks import TrackBias, TrackError, UnknownTrackErrors
from ...solvers.dense import Dense
from ...solvers.large.patches import Patches
from ...solvers.solution import Solution
from ...tuning.quadtree import averaged_track, without_ramp

#: All tracks share so many means, within these limits for each. Correlated errors leave a track
#: no more independent numbers than that, and the dense solver takes a second for them.
_MEANS, _MEANS_A_TRACK = 2400, (300, 800)


@dataclass(frozen=True, eq=False)
class Track:
    #: The number that its terms know it by, and the place of its means among the data's sets.
    number: int
    place: int
    pixels: Observed
    #: The mean that holds each pixel.
    cell: Indices


def gather(
    observations: Sequence[Observation], domain: Domain, errors: bool | list[Any]
) -> tuple[Data, list[Term], list[Track]]:
    """Any observations as data, with the terms that they alone read, and their tracks.

    ``errors`` says whether tracks have a correlated error, or holds the record of each one's.
    """
    count = sum(isinstance(one, LineOfSight) for one in observations)
    if isinstance(errors, list) and count != len(errors):
        raise ValueError(
            f"track_errors has {len(errors)} records for {count} tracks. Give one each."
        )
    most = int(np.clip(_MEANS // max(count, 1), *_MEANS_A_TRACK))
    sets, terms, tracks = list[Observed](), list[Term](), list[Track]()
    noisy = dict[int, Observed]()
    for number, one in enumerate(observations):
        for part in one._observed(domain.sites, domain.components):
            terms += (own := one._terms(number, part))
            if own or isinstance(one, LineOfSight):
                part = replace(part, functional=part.functional.on_track(number))
            if isinstance(one, LineOfSight):
                pixels, cell = part, np.arange(len(part))
                if errors and part.errors.ndim == 3:  # a full covariance holds that error already
                    part, cell = averaged_track(part, most) if len(part) > most else (part, cell)
                    noisy[number] = part
                tracks.append(Track(number, len(sets), pixels, cell))
            sets.append(part)
    if isinstance(errors, list):
        records = zip((track.number for track in tracks), errors, strict=True)
        terms += [_given_error(number, record) for number, record in records if number in noisy]
    elif noisy:
        terms.append(_unknown_errors(noisy))
    return Data(tuple(sets)), terms, tracks


def _unknown_errors(tracks: dict[int, Observed]) -> Term:
    positions = [track.functional.position for track in tracks.values()]
    radius = np.mean([np.linalg.norm(p - p.mean(axis=0), axis=1).max() for p in positions])
    spread = np.mean([without_ramp(track).std() for track in tracks.values()])
    return UnknownTrackErrors(tuple(tracks), float(spread) or 1.0, float(radius) or 1.0)


def _given_error(number: int, record: Any) -> Term:
    try:
        return TrackError(number, float(record["length"]), variance=float(record["std"]) ** 2)
    except (KeyError, TypeError):
        raise ValueError(
            "Each of track_errors is a dict with a std and a length in metres."
        ) from None


def error_record(track: Track, model: Model) -> dict[str, float]:
    """The size and the length of a track's correlated error; a size of 0 if it has none."""
    for term in model.random:
        if isinstance(term, TrackError) and term.track == track.number:
            return {"std": float(np.sqrt(term.variance)), "length": float(term.length)}
    return {"std": 0.0, "length": 1.0}


def track_table(track: Track, solution: Solution, domain: Domain) -> xr.Dataset:
    """See :meth:`geogrid.Kriging.tracks`."""
    rows, model, units = track.pixels.functional, solution.model, domain.units
    motion, means = solution.evaluate(rows)[0], solution.data.sets[track.place]
    if isinstance(solution, Patches):  # each patch has an offset of its own
        solution = solution.covering(means.functional.sites, domain.surface.extent)
    own = np.hstack([term.columns(rows) * (not term.signal) for term in model.fixed])
    bias = own @ cast(Dense, solution).trend_coefficients
    plane = TrackBias((track.number,), centre=rows.position.mean(axis=0)).columns(rows)
    coefficients = np.linalg.lstsq(plane, bias, rcond=None)[0]
    error, observed = error_record(track, model), track.pixels.values[0]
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
