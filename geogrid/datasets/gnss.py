"""Real GNSS velocities and subsidence rates, and one published model."""

import pandas as pd
import xarray as xr

from ..io.velocities import read_velocities
from .registry import fetch_file


def fetch_iran_gnss() -> pd.DataFrame:
    """Horizontal GNSS velocities of 399 sites in and around Iran, relative to Eurasia.

    From Khorrami et al. (2019), Geophysical Journal International 217, 832-843, as hosted by
    FICORO_GNSS under the MIT licence. A few sites lie far outside Iran.

    Returns
    -------
    pandas.DataFrame
        The columns of :func:`geogrid.read_velocities`, in mm/yr. There are no verticals.
    """
    return read_velocities(fetch_file("iran"))


def fetch_california_gnss() -> pd.DataFrame:
    """Three-component GNSS velocities in California, in the NAM08 frame: 2,458 rows.

    From the EarthScope Plate Boundary Observatory (UNAVCO), as hosted by Verde under the BSD
    licence. Many stations have several rows, millimetres apart. Longitudes run from 0 to 360.

    Returns
    -------
    pandas.DataFrame
        The columns of :func:`geogrid.read_velocities`, in mm/yr.
    """
    return read_velocities(fetch_file("california"), units="m/yr")


def fetch_northern_california_gnss() -> pd.DataFrame:
    """Three-component velocities of 284 GNSS stations in northern California.

    From the test data of Strain_2D (Materna and Maurer), under the MIT licence.

    Returns
    -------
    pandas.DataFrame
        The columns of :func:`geogrid.read_velocities`, in mm/yr.
    """
    return read_velocities(fetch_file("northern-california"))


def fetch_alpine_himalayan_gnss() -> pd.DataFrame:
    """13,891 GNSS velocities of the Alpine-Himalayan belt and the world, relative to Eurasia.

    From Castro-Perdomo et al. (2025), doi:10.5281/zenodo.15186334, under the MIT licence.
    Longitudes run from 0 to 360.

    Returns
    -------
    pandas.DataFrame
        The columns of :func:`geogrid.read_velocities`, in mm/yr, with the formal sigmas.
    """
    return read_velocities(fetch_file("alpine-himalayan"))


def fetch_houston_subsidence() -> pd.DataFrame:
    """Vertical rates of 230 GNSS stations around Houston and Galveston, 2019 to 2023.

    From Turco, Greuter and Wang (2025), Groundwater 63, 459-483. The repository that hosts the
    file states no licence. Eight positions occur twice, and there are no sigmas.

    Returns
    -------
    pandas.DataFrame
        ``station``, ``longitude``, ``latitude`` and ``up`` (mm/yr, negative for subsidence).
    """
    names = ["longitude", "latitude", "up", "station"]
    table = pd.read_csv(fetch_file("houston"), sep=r"\s+", names=names, dtype={"station": str})
    return table[["station", "longitude", "latitude", "up"]]


def fetch_san_andreas_model() -> tuple[pd.DataFrame, xr.Dataset]:
    """A model of the velocity field around the San Andreas fault, and samples of it.

    These are not measurements: the differences of the grid are a known strain to test against.
    By B. Smith-Konter, through L. Uieda, under the CC BY 4.0 licence.

    Returns
    -------
    samples : pandas.DataFrame
        ``longitude``, ``latitude``, ``east``, ``north`` and ``up`` at 580 distinct points.
    model : xarray.Dataset
        ``east``, ``north`` and ``up`` on a 0.02° grid. All velocities are in mm/yr.
    """
    names = {f"{component}_velocity": component for component in ("east", "north", "up")}
    samples = pd.read_csv(fetch_file("synthetic-san-andreas-2017-samples.csv"))
    samples = samples.rename(columns=names).drop_duplicates(ignore_index=True)
    model = xr.load_dataset(fetch_file("synthetic-san-andreas-2017.nc")).rename(names)
    model.attrs = {"title": "Model velocities around the San Andreas fault"}
    for name in names.values():
        model[name].attrs = {"units": "mm/yr", "long_name": f"model {name} velocity"}
    return samples[["longitude", "latitude", *names.values()]], model
