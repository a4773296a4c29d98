"""A simulated subsidence bowl, sampled at points and by levelling. No real place is meant."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_WIDTH, _HEIGHT = 124e3, 88e3
_REGION = (0.0, _WIDTH, 0.0, _HEIGHT)
#: The centre (east, north), the half-widths, all in km, and the share of each hollow.
_HOLLOWS = np.array([[50, 50, 48, 36, 0.5], [52, 52, 20, 13, 0.5], [74, 22, 11, 9, 0.28]])


def _hollows(easting: ArrayLike, northing: ArrayLike) -> np.ndarray:
    x, y = np.asarray(easting) / 1e3, np.asarray(northing) / 1e3
    return np.sum(
        [k * np.exp(-(((x - x0) / a) ** 2) - ((y - y0) / b) ** 2) for x0, y0, a, b, k in _HOLLOWS],
        0,
    )


def _rate(coordinates: tuple[ArrayLike, ArrayLike]) -> np.ndarray:
    """From −1 cm/yr in the south-east corner to −9 cm/yr in the deepest hollow."""
    rim, bottom = _hollows([_WIDTH, 51.8e3], [0, 51.8e3])
    return -1 - 8 * (_hollows(*coordinates) - rim) / (bottom - rim)


@dataclass(frozen=True)
class SimulatedSubsidenceBowl:
    """Simulated vertical rates without noise, for a test of pure prediction.

    Attributes
    ----------
    samples, checks : pandas.DataFrame
        ``easting`` and ``northing`` in metres, and ``up`` in cm/yr, at 49 points each.
    region : tuple
        West, east, south and north edges.
    """

    samples: pd.DataFrame
    checks: pd.DataFrame
    region: tuple[float, float, float, float]

    def truth(self, coordinates: tuple[ArrayLike, ArrayLike]) -> np.ndarray:
        """Return the simulated rate at (easting, northing), in cm/yr."""
        return _rate(coordinates)


def simulate_subsidence_bowl(*, seed: int = 0) -> SimulatedSubsidenceBowl:
    """Simulate the setting of Hardy's test: 88 by 124 km, sinking at 1 to 9 cm/yr.

    The check points are the corners of 6 by 6 cells. One sample lies at random in each cell, and 13
    more anywhere. Hardy's own field and samples exist only as figures; this one is three
    overlapping hollows.

    Parameters
    ----------
    seed : int, default 0
        Fixes the positions of the samples.

    Returns
    -------
    bowl : SimulatedSubsidenceBowl
        Its ``samples`` and ``checks`` are tables of 49 points each, with ``easting`` and
        ``northing`` in metres and the simulated rate ``up`` in cm/yr, without noise. Its
        ``truth(coordinates)`` gives the rate anywhere in its ``region``.
    """
    random = np.random.default_rng(seed)
    cells = np.indices((6, 6)).reshape(2, -1)
    samples = np.hstack([cells + random.random((2, 36)), 6 * random.random((2, 13))])

    def table(steps: np.ndarray) -> pd.DataFrame:
        easting, northing = steps * [[_WIDTH / 6], [_HEIGHT / 6]]
        up = _rate((easting, northing))
        return pd.DataFrame({"easting": easting, "northing": northing, "up": up})

    return SimulatedSubsidenceBowl(
        table(samples), table(np.indices((7, 7)).reshape(2, -1)), _REGION
    )


@dataclass(frozen=True)
class SimulatedLevelingNetwork:
    """Simulated repeated levelling, as the two tables of :class:`geogrid.LevelingAdjustment`.

    Attributes
    ----------
    marks : pandas.DataFrame
        The first is a tide gauge with a known height and rate, and two more have GNSS rates.
    observations : pandas.DataFrame
        One row for each section and date.
    region : tuple
        West, east, south and north edges.
    """

    marks: pd.DataFrame
    observations: pd.DataFrame
    region: tuple[float, float, float, float]

    def truth(self, coordinates: tuple[ArrayLike, ArrayLike]) -> np.ndarray:
        """Return the simulated rate at (easting, northing), in mm/yr."""
        return 10 * _rate(coordinates)

    def true_heights(self, date: float) -> np.ndarray:
        """Return the simulated height of each mark in a decimal year, in metres."""
        return _height(self.marks["easting"].to_numpy(), self.marks["northing"].to_numpy(), date)


def _height(easting: np.ndarray, northing: np.ndarray, date: ArrayLike) -> np.ndarray:
    ground = 8 + 4e-4 * northing + 5 * np.sin(easting / 7e3) * np.cos(northing / 5e3)
    return ground + (np.asarray(date) - 1980) * _rate((easting, northing)) / 100


def simulate_leveling_network(
    *, seed: int = 0, lines: int = 7, sections: int = 6, noise: float = 1.0
) -> SimulatedLevelingNetwork:
    """Simulate four campaigns of levelling, 1964 to 1995, across the simulated subsidence bowl.

    The first campaign covers every line. Each later one takes a year, and covers about 60% of the
    stretches between junctions, so that some are never levelled again.

    Parameters
    ----------
    seed : int, default 0
        Fixes the positions, the campaigns and the noise.
    lines : int, default 7
        How many run in each direction.
    sections : int, default 6
        How many lie between two junctions. There are lines² + 2 lines (lines − 1)(sections − 1)
        marks.
    noise : float, default 1
        The sigma of 1 km of levelling, in mm.

    Returns
    -------
    network : SimulatedLevelingNetwork
        Its ``marks`` and ``observations`` are the two tables that
        :meth:`geogrid.LevelingAdjustment.fit` takes. Its ``truth(coordinates)`` gives the simulated
        rate in mm/yr, and ``true_heights(date)`` the marks' heights in metres.
    """
    if lines < 2 or sections < 1 or not noise > 0:
        raise ValueError("Give 2 lines or more, 1 section or more, and a noise above zero.")
    random = np.random.default_rng(seed)
    places, stretches = _lay_lines(lines, sections, random)
    easting, northing = places.T
    names = np.array([f"SIM{number:05}" for number in range(len(places))])
    campaigns = []
    for year, share in ((1964, 1.0), (1978, 0.6), (1987, 0.6), (1995, 0.6)):
        chosen = random.permutation(stretches)[: round(share * len(stretches))]
        start, end = chosen[:, :-1].ravel(), chosen[:, 1:].ravel()
        date = np.repeat(year + random.random(len(chosen)), sections).round(3)
        length = np.linalg.norm(places[end] - places[start], axis=1)
        sigma = noise * 1e-3 * np.sqrt(length / 1e3)
        rise = _height(easting[end], northing[end], date)
        rise -= _height(easting[start], northing[start], date)
        columns = {"from": names[start], "to": names[end], "date": date}
        measured = {"height_difference": random.normal(rise, sigma), "sigma": sigma}
        campaigns.append(pd.DataFrame(columns | measured))

    marks = pd.DataFrame({"mark": names, "easting": easting, "northing": northing})
    marks.loc[0, ["height", "date"]] = _height(easting[:1], northing[:1], 1980).item(), 1980.0
    datum, sigma = [0, lines**2 - 1, lines**2 - lines], np.array([0.3, 0.5, 0.5])
    marks.loc[datum, "velocity"] = random.normal(10 * _rate((easting, northing))[datum], sigma)
    marks.loc[datum, "sigma_velocity"] = sigma
    return SimulatedLevelingNetwork(marks, pd.concat(campaigns, ignore_index=True), _REGION)


def _lay_lines(
    lines: int, sections: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The marks' positions, junctions first, and the marks along each stretch between two."""
    cell = np.array([_WIDTH, _HEIGHT]) / lines
    grid = np.arange(lines**2).reshape(lines, lines)
    junctions = cell * (
        np.indices(grid.shape).reshape(2, -1).T + random.uniform(0.2, 0.8, (grid.size, 2))
    )
    start = np.append(grid[:-1], grid[:, :-1])
    end = np.append(grid[1:], grid[:, 1:])
    share = np.arange(1, sections)[:, None] / sections
    between = junctions[start, None] * (1 - share) + junctions[end, None] * share
    between += random.normal(0, 0.1 * cell / sections, between.shape)
    numbers = grid.size + np.arange(len(start) * (sections - 1)).reshape(len(start), -1)
    return np.vstack([junctions, between.reshape(-1, 2)]), np.column_stack([start, numbers, end])
