"""A known disturbing potential at points, and the quantities that follow from its derivatives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._typing import Array, Channels
from .quantities import ARCSECOND, COMPONENTS, EOTVOS, MGAL, QUANTITIES

#: The pairs of axes (east, north, up) of the second derivatives.
PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
#: The rows of a table of derivatives up to each order: the potential, its gradient, and `PAIRS`.
ROWS = 1, 4, 10


def order_of(channels: Channels) -> int:
    """How many times the potential must be differentiated for these components."""
    return max(QUANTITIES[COMPONENTS[channel]].derivatives for channel in channels)


class Potential(NamedTuple):
    """T in m²/s², and its derivatives along east, north and up: (rows, n). See `ROWS`."""

    table: Array
    #: Normal gravity, and the share of it that is lost in a metre upward.
    gravity: Array | float
    decay: Array | float

    def read(self, channels: Channels, convergence: Array | float = 0.0) -> Array:
        """The components, (c, n), for axes whose north has an azimuth of so many degrees."""
        table = np.pad(self.table, [(0, ROWS[2] - len(self.table)), (0, 0)])
        value, east, north, up, ee, nn, uu, en, eu, nu = table
        turn = np.exp(-1j * np.radians(convergence))
        deflection = -turn * (north + 1j * east) / (self.gravity * ARCSECOND)
        gradient = -turn * (nu + 1j * eu) / EOTVOS
        curvature = turn**2 * (nn - ee + 2j * en) / EOTVOS
        known = {
            "geoid": value / self.gravity,
            "xi": deflection.real,
            "eta": deflection.imag,
            "gravity_disturbance": -up / MGAL,
            "gravity_anomaly": -(up + self.decay * value) / MGAL,
            "w_xz": gradient.real,
            "w_yz": gradient.imag,
            "w_delta": -curvature.real,
            "two_w_xy": curvature.imag,
            "w_zz": uu / EOTVOS,
        }
        return np.array([known[channel] for channel in channels])
