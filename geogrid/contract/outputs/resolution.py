"""The width of the window over which gradients are averaged: checked, or chosen from the data."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._wording import warn
from ...geodesy.strain import NANO, strain_variables
from ...geodesy.surface import Sites
from ...model.frames import HORIZONTAL, derivatives
from ...solvers.sampling import farthest_points, nearest_gap
from ..fit import Fit

#: The widths that "auto" chooses from, in metres: 1, 1.5, 2, 3, 5 and 7 times a power of ten.
_ROUND_WIDTHS = np.outer(10.0 ** np.arange(-2, 7), [1, 1.5, 2, 3, 5, 7]).ravel()
#: Noise alone lifts a shear or a tilt above so many standard deviations at one place in twenty.
_SIGNIFICANT = 2.45
#: A map whose strain gathers in a few places is clear once its RMS is this many typical errors.
_CLEAR = 5
_PROBES = 64
#: In metres. A wider window would reach round a quarter of the Earth.
_WIDEST_ON_THE_SPHERE = 5e6


def at_resolution(fit: Fit, resolution: Any) -> tuple[Fit, dict[str, float]]:
    """The fit with its gradients averaged, and the attributes that say so."""
    if resolution is None:
        return fit, {}
    surface = fit.domain.surface
    if surface.solid or fit.domain.components[0] not in ("east", "scalar"):
        raise ValueError(
            "resolution averages the strain or the tilt of a field on a surface. This model has "
            "heights, or no gradient: leave resolution out."
        )
    widest = min(4 * surface.extent, _WIDEST_ON_THE_SPHERE if surface.curved else np.inf)
    if isinstance(resolution, str) and resolution == "auto":
        resolution = _finest_width(fit, widest)
    elif (
        not isinstance(resolution, Real)
        or isinstance(resolution, bool)
        or not float(resolution) > 0
    ):
        raise ValueError(
            f"resolution={resolution!r} must be a positive width in metres, or 'auto'."
        )
    elif float(resolution) > widest:
        raise ValueError(
            f"A resolution of {float(resolution) / 1e3:,g} km is far wider than the network, so "
            f"its average would be a guess. Give at most {widest / 1e3:,.3g} km, or 'auto'."
        )
    elif float(resolution) < (gap := nearest_gap(fit.domain.positions) or 0) / 50:
        warn(
            f"A resolution of {resolution:g} m is as good as a point, with stations {gap:,.0f} m "
            "apart, and is slow on a grid. It is in metres; for a point, leave it out."
        )
    shared: dict[str, Any] = {item.name: getattr(fit, item.name) for item in fields(Fit)}
    shared["field"] = fit.windowed(float(resolution))
    return Fit(**shared), {"resolution": float(resolution)}


def _finest_width(fit: Fit, widest: float) -> float:
    """The finest round width, from the stations' spacing up, at which the map shows something."""
    positions = fit.domain.positions
    if len(positions) < 3 or not (gap := nearest_gap(positions)):
        raise ValueError("resolution='auto' needs three stations or more. Give a width in metres.")
    radius = np.percentile(np.linalg.norm(positions - np.median(positions, axis=0), axis=1), 90)
    first, last = np.searchsorted(_ROUND_WIDTHS, [min(gap, widest / 2), min(radius, widest)])
    widths = _ROUND_WIDTHS[first : max(last, first + 1)]
    if not fit.field.uncertain:  # two stations to a width, as sampling a wave takes
        return widths[min(2, len(widths) - 1)]
    spread, _ = farthest_points(positions, min(_PROBES, len(positions)))
    others = spread[KDTree(spread).query(spread, 2)[1][:, 1]]
    probes = fit.domain.sites_at((2 * spread + others) / 3)  # between stations, as most nodes are
    return widths[bisect_left(widths[:-1], True, key=lambda width: _is_clear(fit, width, probes))]


def _is_clear(fit: Fit, width: float, probes: Sites) -> bool:
    """Whether the shear, or the tilt, stands out from its error."""
    components = fit.domain.components[:2]
    field, channels = fit.windowed(width), derivatives(components)
    mean, covariance = field.mean(probes, channels), field.covariance(probes, channels)
    if components == HORIZONTAL:
        strain = strain_variables(mean.reshape(2, 2, -1) / NANO, covariance / NANO**2)
        size, error = strain["max_shear"], strain["max_shear_std"]
    else:
        size, error = np.hypot(*mean), np.sqrt(np.trace(covariance) / 2)
    size, error = size[known := np.isfinite(size + error)], error[known]
    if not known.any():
        return False
    is_significant = np.mean(size > _SIGNIFICANT * error) >= 0.5
    return bool(is_significant or np.sqrt(np.mean(size**2)) >= _CLEAR * np.median(error))
