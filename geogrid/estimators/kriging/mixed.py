"""Observations of mixed kinds: their checks, the field that they need, and their sets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Channels, Coordinates
from ...contract.domain import Domain
from ...geodesy.distortion import warn_of_distortion
from ...geodesy.units import motion_unit
from ...model.data import Data
from ...model.frames import AXES, HORIZONTAL, SCALAR
from ...model.observations import Displacement, Extensometer, Observation
from ...model.solutions import OwnFrame
from ...model.terms import Term


def checked(given: Any, has_covariates: bool) -> tuple[list[Observation], Coordinates]:
    """The observations as a list, and every place that they touch."""
    observations = [given] if isinstance(given, Observation) else list(given)
    if not observations or not all(isinstance(one, Observation) for one in observations):
        raise ValueError(
            "Give a list of Displacement, Extensometer, Tiltmeter, HeightDifference or "
            "LineOfSight observations."
        )
    points = [place for one in observations for place in one._points()]
    if len({len(place) for place in points}) > 1:
        raise ValueError(
            "Some observations have heights or covariates and some have not. Give all or none."
        )
    if len(points[0]) > 3 and not has_covariates:
        raise ValueError("Give coordinates as two or three arrays, or name the covariates.")
    return observations, tuple(map(np.concatenate, zip(*points, strict=True)))


def components(observations: Sequence[Observation], is_solid: bool) -> Channels:
    """The components of the field that the observations read."""
    needs = {component for one in observations for component in one._needs()}
    if is_solid and all(isinstance(one, Extensometer) for one in observations):
        needs.add("up")  # inclined spans read it, and nothing else names the components
    return SCALAR if "east" not in needs else AXES if "up" in needs else HORIZONTAL


def gather(observations: Sequence[Observation], domain: Domain) -> tuple[Data, list[Term]]:
    """The observations as sets that know their numbers, and the terms that each alone reads."""
    sets, terms = [], []
    for number, one in enumerate(observations):
        for part in one._observed(domain.sites, domain.components):
            functional = replace(part.functional, owner=np.full(len(part), number))
            sets.append(replace(part, functional=functional))
            terms += [term for term in one._terms(number, part) if term not in terms]
    with_up = [
        OwnFrame(one.owner)
        for one in sets
        if "up" in one.functional.channels and not one.shares_errors
    ]
    if with_up and all(frame in terms for frame in with_up):  # No set in the fit's frame has any.
        terms[terms.index(with_up[0])] = replace(with_up[0], has_offset=False)
    return Data(tuple(sets)), terms


def warn_of_map(observations: Sequence[Any], domain: Domain, places: Coordinates) -> None:
    """Warn if the projection distorts the first set of vectors or, with none, lengths and north."""
    for one in observations:
        if isinstance(one, Displacement) and "east" in one._needs():
            motion = motion_unit(domain.units).metres * one._table(one.values, "values")[:2]
            if np.isfinite(motion).all():
                return warn_of_distortion(domain.surface, one._points()[0], motion)
    return warn_of_distortion(domain.surface, places, None)
