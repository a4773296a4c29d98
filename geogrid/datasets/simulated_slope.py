"""A simulated creeping slope with a pipeline, after van den Boogaart and Drobniewski."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely

from .._typing import Array
from ..model.observations import Displacement, Extensometer

#: The fault runs north across the slope, so many metres east of the foot of the pipeline.
_FAULT = 390.0


class SimulatedSlope(NamedTuple):
    """Simulated observations, in millimetres, with plane coordinates in metres."""

    #: Nine geodetic points.
    points: Displacement
    #: 82 consecutive spans along the pipeline.
    spans: Extensometer
    #: The polygons ``"valley"`` and ``"hillside"``.
    blocks: dict[str, shapely.Polygon]
    #: The true (east, north) motion of the hillside against the valley.
    slip: tuple[float, float]
    #: The true change of each span.
    true_spans: Array
    #: The same without the slip.
    true_stretch: Array


def _creep(easting: Array, northing: Array) -> Array:
    """Smooth motion downhill, towards the west, with a bulge at the foot of the slope."""
    bulge = np.exp(-(((easting - 150) / 70) ** 2) - (northing / 250) ** 2)
    return np.array([-6 * np.tanh((easting - 330) / 220) - 5 * bulge, 2 * np.sin(easting / 190)])


def simulate_slope(*, seed: int = 0) -> SimulatedSlope:
    """Simulate a 600 m pipeline on a creeping slope that a fault crosses.

    The layout follows the Hohenwarte survey, whose measurements are not public: no number here is
    real. The noise is 1 mm at the points and 0.05 mm on the spans.

    Parameters
    ----------
    seed : int, default 0
        The seed of the random noise. The layout and the true motion do not depend on it.

    Returns
    -------
    slope : SimulatedSlope
        The simulated observations ``points`` (9 displacements) and ``spans`` (82 extensometer
        readings), the polygons of the two fault ``blocks``, and the true values ``slip``,
        ``true_spans`` and ``true_stretch``. Motions are in mm, and coordinates in metres.
    """
    generator, slip = np.random.default_rng(seed), (-9.0, 4.0)

    def motion(easting: Array, northing: Array) -> Array:
        return _creep(easting, northing) + np.outer(slip, easting > _FAULT)

    easting = np.array([-20.0, 10, 140, 220, 330, 430, 470, 580, 620])
    northing = np.array([-90.0, 110, -120, 80, -70, 120, -110, -60, 90])
    observed = motion(easting, northing) + generator.normal(0, 1.0, (2, 9))
    marks = np.linspace(0, 600, 83), np.zeros(83)
    start, end = (tuple(axis[ends] for axis in marks) for ends in (slice(-1), slice(1, None)))
    spans = np.diff(motion(*marks)[0])
    return SimulatedSlope(
        Displacement((easting, northing), tuple(observed), sigma=1.0),
        Extensometer(start, end, spans + generator.normal(0, 0.05, 82), sigma=0.05),
        {
            "valley": shapely.box(-200, -300, _FAULT, 300),
            "hillside": shapely.box(_FAULT, -300, 800, 300),
        },
        slip,
        spans,
        np.diff(_creep(*marks)[0]),
    )
