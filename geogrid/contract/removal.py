"""The global model and the terrain of a gravity fit, read and checked against the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array, Coordinates
from .._wording import warn
from ..geodesy.surface import EARTH_RADIUS
from ..model.gravity.harmonics import GlobalModel
from ..model.gravity.reference import KnownField
from ..model.gravity.terrain import Terrain
from .domain import Domain

#: With no global model, the terrain's smooth surface has the resolution of one of this degree.
_USUAL_DEGREE = 360
#: Metres. The terrain is read this far beyond the data, where its residual no longer counts.
_MARGIN = 100e3
#: Metres. A survey whose median height above the terrain is more than this was flown.
_FLOWN = 40.0
#: Spreads are compared if there are so many stations, and the reference's is so many mGal.
_ENOUGH, _TELLING = 30, 3.0


def global_model_of(settings: Any) -> GlobalModel | None:
    """That of an estimator's ``global_model`` and ``max_degree``."""
    given, degree = settings.global_model, settings.max_degree
    if given is None and degree is not None:
        raise ValueError("max_degree is that of a global model. Give global_model= too.")
    if given is not None and settings.crs is None:
        raise ValueError("A global model needs to know where the stations are. Give their crs=.")
    if given is None or isinstance(given, GlobalModel):
        return given
    from ..io.global_models import read_global_model

    return read_global_model(given, degree)


def reference_of(settings: Any, domain: Domain, places: Sequence[Coordinates]) -> KnownField | None:
    """What an estimator's parameters say is to be removed, for sets of stations at some places."""
    if settings.remove_normal and settings.crs is None:
        raise ValueError(
            "The normal gradients depend on the latitude, so remove_normal needs a crs."
        )
    model, terrain = global_model_of(settings), settings.terrain
    if terrain is not None and not isinstance(terrain, Terrain):
        from ..io.terrain import read_terrain

        wavelength = 2 * np.pi * EARTH_RADIUS / (model.degree if model else _USUAL_DEGREE)
        name, x, y, heights = read_terrain(terrain, domain.surface, domain.region, _MARGIN)
        terrain = Terrain(name, domain.surface, x, y, heights, settings.density, wavelength)
        terrain = _checked(terrain, places)
    if not (settings.remove_normal or model or terrain):
        return None
    return KnownField(settings.remove_normal, model, terrain, settings.density)


def _checked(terrain: Terrain, places: Sequence[Coordinates]) -> Terrain:
    """The terrain, if it holds the stations and their heights; and whether they were flown."""
    is_covered = np.concatenate([terrain.covers(place) for place in places])
    missed = (
        f"The terrain {terrain} misses {np.sum(~is_covered):,} of the {len(is_covered):,} stations"
    )
    if is_covered.mean() < 0.9:
        raise ValueError(f"{missed}. Give one that covers them, or leave those stations out.")
    if not is_covered.all():
        warn(f"{missed}. Their reductions lack the nearest terrain, so they may spoil the result.")
    place = max(places, key=lambda place: len(place[0]))
    if len(place) < 3:
        return terrain
    above, tolerance = terrain.above_ground(terrain.surface.sites(place))
    stations, ground = place[2], terrain.ground(place)
    is_scaled = len(ground) >= _ENOUGH and np.ptp(ground) and np.ptp(stations) > 100
    if (
        is_scaled
        and np.corrcoef(stations, ground)[0, 1] > 0.9
        and stations.std() > 2.5 * ground.std()
    ):
        raise ValueError(
            f"The stations' heights vary {stations.std() / ground.std():.3g} times as much as the "
            f"terrain {terrain} below them. Give both in metres."
        )
    if np.mean(above < -tolerance) > 0.5:
        raise ValueError(
            f"Most stations are under the terrain {terrain}, by {-np.median(above):,.0f} m in the "
            "median. Give both in metres above sea level, or give the stations no heights."
        )
    return replace(terrain, airborne=bool(np.median(stations - ground) > _FLOWN))


def warn_of_points(terrain: Terrain, coordinates: Coordinates) -> None:
    """Warn of points at which the terrain's effect is unknown."""
    if beyond := np.sum(~terrain.covers(coordinates)):
        warn(f"{beyond:,} points are beyond the terrain {terrain}, and lack its nearest part.")
    if len(coordinates) > 2:
        above, tolerance = terrain.above_ground(terrain.surface.sites(coordinates))
        if np.mean(above < -tolerance) > 0.5:
            warn(
                "Most points are under the ground, where the field is not known. Give no heights, "
                "and for the geoid proper quantity='geoid_undulation'."
            )


def check_gravity(values: Array, reference: Array) -> None:
    """Object to anomalies in mGal that are nothing like the global model's and the terrain's."""
    if np.abs(np.median(values)) > 2000:
        raise ValueError(
            f"The gravity values are about {np.median(values):,.0f}. Give free-air anomalies or "
            "disturbances in mGal, with normal gravity taken out."
        )
    if len(values) < _ENOUGH or reference.std() < _TELLING:
        return
    left, ratio = values - reference, values.std() / reference.std()
    follows = bool(ratio) and np.corrcoef(values, reference)[0, 1] > 0.5
    if 0 < ratio < 1e-3 or ratio > 100 or (follows and not 0.15 < ratio < 7):
        raise ValueError(
            f"The gravity values vary {ratio:.2g} times as much as those of the global model and "
            "the terrain, so they cannot be in mGal. One mGal is 10 µm/s², or 1000 µGal."
        )
    if left.std() > 1.3 * values.std() or abs(left.mean()) > max(30, 2 * left.std()):
        warn(
            f"The gravity values go from {values.mean():.0f} ± {values.std():.0f} mGal to "
            f"{left.mean():.0f} ± {left.std():.0f} in the removal, so the geoid cannot be trusted. "
            "Check that they are free-air anomalies and not Bouguer's, and check the coordinates."
        )
