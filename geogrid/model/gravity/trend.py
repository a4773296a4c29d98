"""The trend of a local gravity survey: datum offsets and regional slopes.

A local survey cannot separate these from the long wavelengths of the field, so they are estimated
as unknown parameters.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..._typing import Array, Channels
from ...geodesy.surface import EARTH_RADIUS, Sites
from ..trend import Trend
from .quantities import ARCSECOND, GRAVITY, MGAL, QUANTITIES

_GRAVITY = ("gravity_anomaly", "gravity_disturbance")


@dataclass(frozen=True)
class GravityTrend(Trend):
    """A trend of the gravity field, with an unknown coefficient for each term.

    A term is a pair (subject, shape). The subject is ``"geoid"``, ``"gravity"`` or a component of
    another quantity. The shape is 0 for a constant, 1 for an east slope and 2 for a north slope.
    Geoid and gravity terms also enter the quantities derived from them: a tilt of the geoid is a
    constant deflection, for example. Any other term affects its own component only.
    """

    terms: tuple[tuple[str, int], ...]

    @classmethod
    def seen_by(
        cls, name: str, quantities: Collection[str], geographic: bool, has_tilt: bool = False
    ) -> "GravityTrend":
        """Build the named trend, keeping only the terms that the observed quantities determine.

        If the geoid ``has_tilt`` from elsewhere, the mean of the deflections is their own: that of
        the old datum to which astronomical ones often refer.
        """
        shapes = {"none": (), "datum": (), "constant": (0,), "affine": (0, 1, 2)}[name]
        terms: list[tuple[str, int]] = []
        if name != "none":
            if "geoid" in quantities or (geographic and set(_GRAVITY) <= set(quantities)):
                terms += [("geoid", 0)]
            if "deflection" in quantities and has_tilt:
                terms += [("xi", 0), ("eta", 0)]
            if ("deflection" in quantities and not has_tilt) or (
                "geoid" in quantities and name == "affine"
            ):
                terms += [("geoid", 1), ("geoid", 2)]
            if set(_GRAVITY) & set(quantities):
                terms += [("gravity", shape) for shape in shapes or (0,)]
        for quantity, kind in QUANTITIES.items():
            if quantity in quantities and kind.derivatives == 2:
                terms += [(part, shape) for part in kind.components for shape in shapes]
        return cls(tuple(terms))

    def basis(self, sites: Sites, channels: Channels) -> Array:
        surface = sites.surface
        ways = surface.frame[:2] / surface.extent
        values = np.vstack([np.ones(len(sites)), ways @ (sites.position - surface.centre).T])
        east, north = (np.pad(ways @ sites.axes[:, axis].T, ((1, 0), (0, 0))) for axis in (0, 1))
        out = np.zeros((len(channels), len(sites), len(self.terms)))
        for column, (subject, shape) in enumerate(self.terms):
            value, effects = values[shape], {}
            if subject == "gravity":  # the potential is −height × value
                effects = dict.fromkeys(_GRAVITY, value)
                effects |= {"w_xz": 1e4 * north[shape], "w_yz": 1e4 * east[shape]}
            if subject in ("geoid", "gravity"):
                factor = 1.0 if subject == "geoid" else -sites.height * MGAL / GRAVITY
                effects["geoid"] = factor * value
                effects["xi"] = -factor * north[shape] / ARCSECOND
                effects["eta"] = -factor * east[shape] / ARCSECOND
            # On the sphere, treat a geoid term as a harmonic of degree 1, which has a gravity
            # disturbance of 2γN/R and no gravity anomaly.
            if subject == "geoid" and surface.geographic:
                effects["gravity_disturbance"] = 2 * GRAVITY * value / (EARTH_RADIUS * MGAL)
            for row, channel in enumerate(channels):
                out[row, :, column] = effects.get(channel, value * (channel == subject))
        return out
