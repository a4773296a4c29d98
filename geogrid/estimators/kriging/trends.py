"""Kriging's trend: its choice, its covariates, and a datum for parts that the data barely see."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._typing import Array, Channels, Coordinates
from ..._wording import warn
from ...contract.domain import Domain
from ...contract.fit import supported_trend, trend_for_turn
from ...geodesy.surface import Sites
from ...model.biases import SharedBias
from ...model.data import Data, Model
from ...model.frames import SCALAR
from ...model.terms import Term
from ...model.trend import Covariates, Polynomial, Restricted, Trend, named_trend
from ...solvers.factor import Design
from ...tuning.problem import FEW_STATIONS
from .blocks import BlockFaults
from .options import Options

#: A part of the trend is weak if its error is this many times that of a single observation.
_WEAK = 5

_NAMES = {"east": "east", "north": "north", "up": "vertical", "scalar": "field's"}


def chosen_trend(options: Options, domain: Domain, data: Data) -> tuple[Any, Trend, str]:
    """The trend's name, the trend, and the remedy for a value that it leaves undetermined."""
    name = _trend_name(options.trend, domain, data, options.kernel is not None)
    trend = named_trend(name, domain.components)
    remedy = (
        "The data do not fix the trend: relative observations need the Displacement of some "
        "points, and too few or collinear stations need a lower trend."
    )
    if domain.blocks is None:
        return name, trend, remedy
    faults = BlockFaults(domain, data)
    in_blocks = faults.trend(trend, options.slip_directions or {})
    remedy = "Those places are in no block with data, or the data there are all relative."
    if weak := faults.weak_blocks(data, in_blocks):
        remedy = (
            f"Too few data fix the motion of block {', '.join(map(repr, weak))}. Add "
            "observations there, give slip_directions, or join it to a neighbour."
        )
        warn(remedy)
    return name, in_blocks, remedy


def _trend_name(given: Any, domain: Domain, data: Data, has_kernel: bool) -> Any:
    """The trend that ``"auto"`` stands for: rigid for vectors, and affine for very few."""
    if given != "auto":
        return given
    name = "constant" if domain.components == SCALAR else "rigid"
    if domain.blocks is None and all(one.functional.weights is None for one in data.sets):
        is_few = len(data) <= FEW_STATIONS and name == "rigid" and not has_kernel
        name = supported_trend(data, domain.components, ["affine"] * is_few + [name, "constant"])
        return trend_for_turn(data, domain, name)
    return name


def split_covariates(
    given: Any, coordinates: Coordinates, components: Channels
) -> tuple[Coordinates, Covariates | None]:
    """The coordinates of the places, and the term of the named covariates that follow them."""
    names = (given,) if isinstance(given, str) else tuple(given or ())
    if not names:
        return coordinates, None
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(
            "covariates are different names. Give their values as further coordinates."
        )
    if not 2 <= (first := len(coordinates) - len(names)) <= 3:
        raise ValueError(
            f"There are {len(coordinates)} coordinates for covariates={given!r}. Give the two of "
            "the place, and then one for each covariate."
        )
    values = np.array(coordinates[first:])
    if (is_constant := np.ptp(values, axis=1) == 0).any():
        raise ValueError(
            f"The covariate {names[is_constant.argmax()]!r} is the same at every station, so its "
            "effect cannot be estimated. Leave it out."
        )
    return coordinates[:first], Covariates(components, names, values.mean(1), values.std(1))


def warn_of_ignored_heights(domain: Domain, coordinates: Coordinates) -> None:
    has_heights = len(coordinates) > 2 and np.ptp(coordinates[2]) > 0
    if has_heights and not (domain.surface.solid or domain.covariates):
        warn(
            "The third coordinate is ignored, since on the sphere the field has no height. Give "
            "covariates=['height'] for a trend with height, or plane coordinates for a field in "
            "three dimensions, or leave it out."
        )


def covariate_terms(domain: Domain, data: Data, solver: str) -> list[Term]:
    """The covariates' term, if there is one. Averaging loses their values, so it is refused."""
    if domain.covariates is None:
        return []
    if solver == "patches" or any(one.functional.sites.covariates is None for one in data.sets):
        raise ValueError(
            "Covariates need the dense solver and every observation as it is. Leave solver='auto', "
            "and thin any InSAR track to 300 points or give track_errors=False."
        )
    return [domain.covariates]


def with_datum(
    trend: Trend, others: Sequence[Term], domain: Domain, data: Data
) -> tuple[list[Term], str]:
    """The trend without the parts that the data barely see, and a sentence that names them.

    With no prior, such a part would take any size that fits the noise: the mean uplift, say, which
    trades against the offsets of InSAR tracks. So it is held at zero in the field, and what the
    tracks show of it counts as their bias. Without tracks, a part that the data cannot see at all
    stays, and reads as NaN.
    """
    if any(len(one.functional.sites) > len(one) for one in data.sets):
        return [trend], ""  # A short span sees little of a trend, but its error is small too.
    tracks = tuple(one.owner for one in data.sets if one.shares_errors)
    # A track's errors are correlated, so all its pixels say as much of a trend as one point would.
    weights = [len(one) ** -0.5 if one.shares_errors else 1.0 for one in data.sets]
    weight = np.repeat(weights, [one.values.size for one in data.sets])[:, None]
    seen, biases = weight * data.design(trend), weight * data.design(*Model(tuple(others)).fixed)
    biases = Design(biases).basis
    seen -= biases @ (biases.T @ seen)

    fields = trend.basis(_probes(trend, domain, data), domain.components)
    area = Design(np.vstack(list(fields)) / np.sqrt(fields.shape[1]))  # fields with an RMS of 1
    strength, parts = np.linalg.eigh(area.to_basis.T @ (seen.T @ seen) @ area.to_basis)
    weak = (strength < _WEAK**-2) & (bool(tracks) or strength > 1e-12 * strength.max(initial=0))
    if not weak.any():
        return [trend], ""
    parts = area.to_basis @ parts
    shares: Array = ((fields @ parts[:, weak]) ** 2).mean(axis=1).sum(axis=1)
    names = [
        _NAMES[name] for name, share in zip(domain.components, shares, strict=True) if share > 0.25
    ]
    datum = (
        f"The data barely fix the mean or the tilt of the {' and '.join(names) or 'horizontal'} "
        "motion, so that part of the trend is held at zero over the area: the result is relative "
        "to this datum. Stations that observe it, spread over the area, would fix it."
    )
    kept = Restricted(trend, np.hstack([parts[:, ~weak], area.unseen]))
    bias = SharedBias(Restricted(trend, parts[:, weak]), tracks)
    return [kept, bias] if tracks else [kept], datum


def _probes(trend: Trend, domain: Domain, data: Data) -> Sites:
    """Where the trend has to hold: at the data and, if it is linear, some way to each side."""
    sites = [one.functional.sites[:: 1 + len(one) // 500] for one in data.sets]
    surface = domain.surface
    if isinstance(trend, Polynomial) and trend.degree <= 1:
        angle = np.linspace(0, 2 * np.pi, sum(map(len, sites)), endpoint=False)
        radius = np.median(np.linalg.norm(data.position - surface.centre, axis=1))
        ring = radius * np.column_stack([np.cos(angle), np.sin(angle)]) @ surface.frame[:2]
        sites.append(
            surface.sites_at(surface.centre + ring, np.full(len(ring), sites[0].height.mean()))
        )
    return Sites.join(sites)
