"""A simulated locked strike-slip fault, whose strain is known exactly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..geodesy.surface import EARTH_RADIUS

_CENTRE = (30.0, 40.0)  # longitude and latitude of a point of the fault
_STRIKE = 115.0  # its azimuth there, in degrees
_HALF_SIZE = (1.5, 1.0)  # of the network, in degrees


@dataclass(frozen=True)
class SimulatedLockedFault:
    """Simulated GNSS velocities across a right-lateral fault that follows a great circle.

    Attributes
    ----------
    stations : pandas.DataFrame
        ``station``, ``longitude``, ``latitude``, noisy ``east`` and ``north``, and their
        ``sigma_east`` and ``sigma_north``, in mm/yr.
    region : tuple
        West, east, south and north edges of the network.
    slip_rate, locking_depth : float
        In mm/yr, and in metres.
    """

    stations: pd.DataFrame
    region: tuple[float, float, float, float]
    slip_rate: float
    locking_depth: float

    def truth(self, coordinates: tuple[ArrayLike, ArrayLike]) -> pd.DataFrame:
        """Return the simulated field, without noise, at (longitude, latitude).

        The columns are ``east`` and ``north`` in mm/yr, and ``exx``, ``eyy``, ``exy`` and
        ``max_shear`` in nanostrain/yr.
        """
        return _field(coordinates, self.slip_rate, self.locking_depth)


def simulate_locked_fault(
    *,
    seed: int = 0,
    stations: int = 200,
    noise: float = 0.4,
    slip_rate: float = 25.0,
    locking_depth: float = 15_000.0,
) -> SimulatedLockedFault:
    """Simulate a GNSS network, 250 by 220 km, across a fault that is locked between earthquakes.

    The velocity along the fault is (s / π) arctan(d / D) at a distance d from it: the screw
    dislocation of Savage and Burford. No real fault is meant.

    Parameters
    ----------
    seed : int, default 0
        Fixes the positions and the noise.
    stations : int, default 200
        How many to scatter.
    noise : float, default 0.4
        The typical sigma of a velocity, in mm/yr.
    slip_rate : float, default 25
        The rate s of slip below the locked part, in mm/yr.
    locking_depth : float, default 15000
        The depth D of the locked part, in metres.

    Returns
    -------
    fault : SimulatedLockedFault
        Its ``stations`` is a table of the simulated velocities and their sigmas, in mm/yr, and its
        ``truth(coordinates)`` gives the velocity and strain rate without noise. It also has the
        ``region``, ``slip_rate`` and ``locking_depth``.
    """
    if stations < 1 or not noise >= 0 or not locking_depth > 0:
        raise ValueError("stations and locking_depth must be above zero, and noise not below it.")
    random = np.random.default_rng(seed)
    low, high = np.subtract(_CENTRE, _HALF_SIZE), np.add(_CENTRE, _HALF_SIZE)
    longitude, latitude = random.uniform(low, high, (stations, 2)).T
    exact = _field((longitude, latitude), slip_rate, locking_depth)
    sigma = noise * random.uniform(0.5, 1.5, stations)
    table = pd.DataFrame(
        {
            "station": [f"SIM{number:03d}" for number in range(1, stations + 1)],
            "longitude": longitude,
            "latitude": latitude,
            "east": exact["east"] + random.normal(0, sigma),
            "north": exact["north"] + random.normal(0, sigma),
            "sigma_east": sigma,
            "sigma_north": sigma,
        }
    )
    region = (float(low[0]), float(high[0]), float(low[1]), float(high[1]))
    return SimulatedLockedFault(table, region, slip_rate, locking_depth)


def _field(coordinates: tuple[ArrayLike, ArrayLike], slip: float, depth: float) -> pd.DataFrame:
    """Each circle parallel to the fault turns rigidly about its pole, so all strain is shear."""
    east, north, up = _axes(*(np.ravel(part) for part in coordinates))
    centre_east, centre_north, _ = _axes(*_CENTRE)
    strike = np.radians(_STRIKE)
    pole = np.sin(strike) * centre_north - np.cos(strike) * centre_east  # on the fault's left
    distance = EARTH_RADIUS * np.arcsin(pole @ up)
    # Along and across the fault; both have the length cos(distance / radius).
    across = np.array([pole @ east, pole @ north])
    along = np.array([across[1], -across[0]])
    velocity = slip / np.pi * np.arctan(distance / depth) * along
    slope = 1e6 * slip / np.pi * depth / (depth**2 + distance**2)  # mm/m to nanostrain
    length = np.hypot(*across)
    return pd.DataFrame(
        {
            "east": velocity[0],
            "north": velocity[1],
            "exx": slope * along[0] * across[0] / length,
            "eyy": slope * along[1] * across[1] / length,
            "exy": slope * (along[0] * across[1] + along[1] * across[0]) / (2 * length),
            "max_shear": np.abs(slope) * length / 2,
        }
    )


def _axes(longitude: ArrayLike, latitude: ArrayLike) -> np.ndarray:
    """The unit vectors east, north and up, in Earth-centred components."""
    lam, phi = np.radians(longitude), np.radians(latitude)
    return np.array(
        [
            [-np.sin(lam), np.cos(lam), 0 * lam],
            [-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)],
            [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)],
        ]
    )
