"""A simulated torsion-balance survey on the Great Hungarian Plain, with its exact truth."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..geodesy.normal_gravity import normal_field
from ..geodesy.surface import Surface
from ..model.gravity.quantities import ARCSECOND, EOTVOS, GRAVITY, MGAL

CRS = "EPSG:23700"  # EOV, the Hungarian national projection
CENTRE = np.array([705_000.0, 195_000.0])  # near Cegléd
HALF_SIZE = np.array([16_000.0, 12_500.0])  # 800 km²
GRADIENTS = ["w_xz", "w_yz", "w_delta", "two_w_xy"]

#: The root mean square of the pairs (W_xz, W_yz) and (W_Δ, 2W_xy) in the paper's Table 1, and the
#: noise that it assumes, in eötvös.
_GRADIENT_RMS, _CURVATURE_RMS, _NOISE = 10.7, 13.8, 2.0
#: The errors of a hard survey's known points, in metres and arcsec. The paper gives none, so these
#: are assumed: astronomical deflections at the control, and gravimetric values at the checks.
_CONTROL_SIGMA = {"geoid": 0.01, "xi": 0.3, "eta": 0.3}
_CHECK_SIGMA = {"geoid": 0.015, "xi": 0.5, "eta": 0.5}


@dataclass(frozen=True, eq=False)
class SimulatedTorsionSurvey:
    """A simulated survey. Its tables have ``easting`` and ``northing`` in EOV metres.

    Attributes
    ----------
    stations : pandas.DataFrame
        Noisy ``w_xz``, ``w_yz``, ``w_delta`` and ``two_w_xy`` in eötvös, without the normal field.
    control, checkpoints : pandas.DataFrame
        The ``geoid`` (m), ``xi`` and ``eta`` (arcsec) at 3 of the stations, and at 10 others. They
        are exact, or in a hard survey have the errors ``sigma_geoid``, ``sigma_xi`` and
        ``sigma_eta``.
    crs : str
        The coordinate reference system.
    description : str
        How the survey was simulated.
    """

    stations: pd.DataFrame
    control: pd.DataFrame
    checkpoints: pd.DataFrame
    crs: str
    description: str
    _field: _Field

    @property
    def measured(self) -> pd.DataFrame:
        """The stations' gradients as an instrument reads them, with the normal field of GRS80."""
        places = self.stations["easting"].to_numpy(), self.stations["northing"].to_numpy()
        table = self.stations.copy()
        table[GRADIENTS] += normal_field(Surface.around(CRS, places).sites(places), (*GRADIENTS,)).T
        return table

    def truth(self, coordinates: tuple[ArrayLike, ArrayLike]) -> pd.DataFrame:
        """Return every quantity of the simulated field, without noise, at (easting, northing)."""
        return self._field.at(np.column_stack([np.ravel(part) for part in coordinates]))


def simulate_torsion_survey(
    *,
    seed: int = 0,
    stations: int = 249,
    noise: float = 2.0,
    real_geoid: bool = True,
    hard: bool = False,
) -> SimulatedTorsionSurvey:
    """Simulate a survey in the setting of Tóth and Völgyesi (2002), whose data are not public.

    The field is that of buried point masses under a flat Earth, so its truth is exact and owes
    nothing to a covariance model. The local masses are 2 to 20 km deep and give gradients of 12 E.
    There is no terrain and no shallow geology, which makes this far easier than a real survey,
    unless it is ``hard``.

    Parameters
    ----------
    seed : int, default 0
        Chooses the masses, the stations and the noise.
    stations : int, default 249
        How many stations cover the 800 km². The buried masses do not depend on it.
    noise : float, default 2
        Standard deviation of each gradient, in eötvös.
    real_geoid : bool, default True
        Fit the regional part of the field to :func:`fetch_hungary_geoid`. If false, or with a
        warning if that file cannot be had, the regional part is a tilted plane.
    hard : bool, default False
        Add what troubles a real survey: masses as shallow as 300 m, which the stations are too
        sparse to resolve; a small body at the surface beside each station; and errors in the
        control and check points. The gradients then have the spread of the paper's Table 1.

    Returns
    -------
    survey : SimulatedTorsionSurvey
        Its ``stations`` is a table of the simulated gradients in eötvös, without the normal field.
        Its ``control`` and ``checkpoints`` hold the geoid height (m) and the deflections (arcsec)
        at 3 and at 10 of the stations. Coordinates are metres in its ``crs``.

    Examples
    --------
    >>> survey = simulate_torsion_survey(real_geoid=False)
    >>> len(survey.stations), len(survey.control), len(survey.checkpoints)
    (249, 3, 10)
    """
    if stations < 13 or not noise >= 0:
        raise ValueError(
            "The simulated survey needs at least 13 stations (3 for control and 10 for checks) "
            f"and a noise of zero or more, not {stations} and {noise}."
        )
    random = np.random.default_rng(seed)
    regional, source = _regional_field(real_geoid)
    local = _hard_masses(random) if hard else _local_masses(random)
    places = _scatter(random, stations)
    nearby = [_surface_bodies(random, places)] if hard else []
    field = _Field(np.vstack([regional.masses, local, *nearby]), regional.plane)

    exact = field.at(places)
    table = exact[["easting", "northing", *GRADIENTS]].copy()
    table[GRADIENTS] += random.normal(scale=noise, size=(stations, len(GRADIENTS)))

    control: list[int] = []
    for corner in CENTRE + HALF_SIZE * np.array([[-0.75, -0.6], [0.75, -0.5], [0.0, 0.75]]):
        nearest = np.argsort(np.hypot(*(places - corner).T))
        control.append(next(i for i in nearest if i not in control))
    checks = np.sort(random.choice(np.delete(np.arange(stations), control), 10, replace=False))
    known = exact[["easting", "northing", "geoid", "xi", "eta"]]
    tables = table, known.iloc[control].copy(), known.iloc[checks].copy()
    if hard:
        for points, sigmas in zip(tables[1:], (_CONTROL_SIGMA, _CHECK_SIGMA), strict=True):
            for name, sigma in sigmas.items():
                points[name] += random.normal(scale=sigma, size=len(points))
                points[f"sigma_{name}"] = sigma
    masses = "deep and shallow point masses" if hard else "point masses"
    description = f"Simulated torsion-balance survey (seed {seed}): {masses} and {source}"
    for each in tables:
        each.attrs.update(description=description, crs=CRS)
    return SimulatedTorsionSurvey(*tables, CRS, description, field)


@dataclass(frozen=True, repr=False)
class _Field:
    masses: np.ndarray  # rows of easting, northing, depth and GM
    plane: np.ndarray  # geoid height at the centre, and its slopes east and north

    def at(self, places: np.ndarray) -> pd.DataFrame:
        """Return Newton's potential and its derivatives, with x north, y east and z down."""
        y, x = (places[:, [axis]] - self.masses[:, axis] for axis in (0, 1))
        depth, gm = self.masses[:, 2:].T
        r = np.sqrt(x**2 + y**2 + depth**2)
        first, second = r**-3, 3 / r**5 / EOTVOS
        level, east, north = self.plane
        columns = {
            "easting": places[:, 0],
            "northing": places[:, 1],
            "geoid": (1 / r) @ gm / GRAVITY + level + (places - CENTRE) @ [east, north],
            "xi": ((x * first) @ gm / GRAVITY - north) / ARCSECOND,
            "eta": ((y * first) @ gm / GRAVITY - east) / ARCSECOND,
            "gravity_disturbance": (depth * first) @ gm / MGAL,
            "w_xz": -(x * depth * second) @ gm,
            "w_yz": -(y * depth * second) @ gm,
            "w_delta": ((y**2 - x**2) * second) @ gm,
            "two_w_xy": (2 * x * y * second) @ gm,
            "w_zz": ((depth**2 - r**2 / 3) * second) @ gm,
        }
        return pd.DataFrame(columns)


def _lattice(half_size: np.ndarray, count: int) -> np.ndarray:
    steps = np.linspace(-1, 1, count)
    return CENTRE + half_size * np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def _local_masses(random: np.random.Generator) -> np.ndarray:
    """Scatter masses under the survey and around it, scaled to the paper's 12 E."""
    depth = np.concatenate([random.uniform(2_000, 8_000, 400), random.uniform(8_000, 20_000, 40)])
    places = CENTRE + (HALF_SIZE + 12_000) * random.uniform(-1, 1, (depth.size, 2))
    gm = depth**2 * np.maximum(1, depth / 4_000) ** 0.5 * random.normal(size=depth.size)
    masses = np.column_stack([places, depth, gm])
    gradients = _Field(masses, np.zeros(3)).at(_lattice(HALF_SIZE, 25))[GRADIENTS]
    masses[:, 3] *= 12 / np.sqrt(gradients.var().mean())
    return masses


def _hard_masses(random: np.random.Generator) -> np.ndarray:
    """Deep and shallow masses, scaled so that about a plane they give Table 1's W_xz and W_yz."""
    depth = random.uniform(300, 2_000, 1_500)
    places = CENTRE + (HALF_SIZE + 3_000) * random.uniform(-1, 1, (depth.size, 2))
    shallow = np.column_stack([places, depth, depth**2.5 * random.normal(size=depth.size)])
    nodes = _lattice(HALF_SIZE, 25)
    plane = np.linalg.qr(np.column_stack([np.ones(len(nodes)), nodes - CENTRE]))[0]
    # The shallow masses give a third of the variance.
    layers = [(_local_masses(random), 2 / 3), (shallow, 1 / 3)]
    for masses, share in layers:
        gradients = _Field(masses, np.zeros(3)).at(nodes)[GRADIENTS[:2]].to_numpy()
        variance = np.var(gradients - plane @ (plane.T @ gradients))
        masses[:, 3] *= np.sqrt(share * (_GRADIENT_RMS**2 - _NOISE**2) / variance)
    return np.vstack([masses for masses, _ in layers])


def _surface_bodies(random: np.random.Generator, places: np.ndarray) -> np.ndarray:
    """A bank or a ditch beside each station, such as a terrain correction leaves behind.

    Buried masses give both pairs of gradients the same variance, but in Table 1 the curvature pair
    is larger and has long tails. A body level with the instrument acts on that pair alone.
    """
    distance = random.uniform(10, 30, len(places))
    azimuth = random.uniform(0, 2 * np.pi, len(places))
    beside = places + distance[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
    # The length of the pair that each body makes, which is 3 GM / distance³.
    effect = random.laplace(scale=np.sqrt(_CURVATURE_RMS**2 - _GRADIENT_RMS**2), size=len(places))
    return np.column_stack([beside, np.full(len(places), 0.5), effect * EOTVOS * distance**3 / 3])


def _regional_field(real_geoid: bool) -> tuple[_Field, str]:
    if real_geoid:
        try:
            return _fit_real_geoid(), "a regional part fitted to the EHT2014 geoid"
        except OSError as error:
            warnings.warn(f"The simulated survey gets a plane as its region. {error}", stacklevel=3)
    return _Field(np.zeros((0, 4)), np.array([43.0, -1.5e-5, -0.5e-5])), "a tilted plane"


def _fit_real_geoid(depth: float = 25_000.0) -> _Field:
    """Fit a plane and deep masses to the real geoid of the 80 km square around the survey."""
    import pyproj
    import xarray as xr

    from .gravity import fetch_hungary_geoid

    places, nodes = _lattice(np.full(2, 40_000.0), 21), _lattice(np.full(2, 48_000.0), 7)
    transformer = pyproj.Transformer.from_crs(CRS, pyproj.CRS(CRS).geodetic_crs, always_xy=True)
    longitude, latitude = map(xr.DataArray, transformer.transform(*places.T))
    geoid = fetch_hungary_geoid().interp(longitude=longitude, latitude=latitude).to_numpy()
    bumps = depth / np.sqrt(np.sum((places[:, None] - nodes) ** 2, axis=-1) + depth**2)
    design = np.column_stack([np.ones(len(places)), (places - CENTRE) / depth, bumps])
    damping = 0.01 * np.eye(design.shape[1])[3:]
    target = np.concatenate([geoid, np.zeros(len(nodes))])
    fitted = np.linalg.lstsq(np.vstack([design, damping]), target, rcond=None)[0]
    masses = np.column_stack([nodes, np.full(len(nodes), depth), fitted[3:] * depth * GRAVITY])
    return _Field(masses, fitted[:3] / [1, depth, depth])


def _scatter(random: np.random.Generator, count: int) -> np.ndarray:
    """Place stations irregularly but evenly: each is the loneliest of a few candidates."""
    candidates = HALF_SIZE * random.uniform(-1, 1, (count, 8, 2))
    places = candidates[:, 0].copy()
    for i in range(1, count):
        gaps = np.sum((candidates[i, :, None] - places[:i]) ** 2, axis=-1).min(axis=1)
        places[i] = candidates[i, gaps.argmax()]
    return np.round(CENTRE + places)
