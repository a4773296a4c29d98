"""Real geoid heights, deflections of the vertical, gravity and gravity gradients."""

import numpy as np
import pandas as pd
import xarray as xr

from .registry import fetch_file


def fetch_hungary_geoid() -> xr.DataArray:
    """The EHT2014 geoid of Hungary.

    From the Department of Geodesy and Surveying of the Budapest University of Technology and
    Economics, under the CC BY-SA 4.0 licence.

    Returns
    -------
    xarray.DataArray
        Geoid heights in metres on ``(latitude, longitude)``; NaN outside the country.
    """
    content = fetch_file("hungary").read_bytes()
    south, west, latitude_step, longitude_step = np.frombuffer(content, ">f8", count=4)
    rows, columns = np.frombuffer(content, ">i4", count=2, offset=32)
    heights = np.frombuffer(content, ">f4", offset=40).reshape(rows, columns).astype(float)
    return xr.DataArray(
        np.where(np.isclose(heights, -88.8888), np.nan, heights),
        coords={
            "latitude": south + latitude_step * np.arange(rows),
            "longitude": west + longitude_step * np.arange(columns),
        },
        dims=("latitude", "longitude"),
        name="geoid",
        attrs={"units": "m", "long_name": "geoid height, EHT2014"},
    )


def fetch_new_mexico_gravity() -> dict[str, pd.DataFrame]:
    """Deflections, gravity anomalies and height anomalies in southern New Mexico.

    The test data of GRAVSOFT (Forsberg and Tscherning). No licence is stated for them.

    Returns
    -------
    dict of pandas.DataFrame
        Three tables, each with ``station``, ``latitude``, ``longitude`` and ``height`` (m).
        ``"deflection"`` adds ``xi`` and ``eta`` (384 rows, arcsec), ``"gravity_anomaly"`` adds
        the free-air ``gravity_anomaly`` (2,920 rows, mGal), and ``"height_anomaly"`` adds
        ``height_anomaly`` and ``geoid_minus_height_anomaly`` (20 rows, m).
    """
    files = {
        "deflection": ("nmdfv", ["xi", "eta"]),
        "gravity_anomaly": ("nmfa", ["gravity_anomaly"]),
        "height_anomaly": ("nmzeta.dat", ["height_anomaly", "geoid_minus_height_anomaly"]),
    }
    position = ["station", "latitude", "longitude", "height"]
    return {
        quantity: pd.read_csv(
            fetch_file(file), sep=r"\s+", names=position + values, dtype={"station": str}
        )
        for quantity, (file, values) in files.items()
    }


def fetch_canobie_gradients() -> xr.Dataset:
    """Airborne gravity gradients and gravity over Canobie, Queensland, on a 200 m grid.

    Flown by Xcalibur Multiphysics for Queensland, as hosted by Geoscience Australia's galileoQC
    under the CC BY-SA 4.0 licence. The grids are processed, so they are not independent. The
    files state no units; those below are inferred from the values.

    Returns
    -------
    xarray.Dataset
        ``w_xz``, ``w_yz``, ``w_delta`` and ``two_w_xy`` (eötvös; x north, y east, z down) and
        ``gravity`` (mGal), NaN outside the survey. Coordinates are metres from the south-west
        corner, ascending, so row ``i`` of the files is row ``380 - i`` here.
    """
    variables = {
        "w_xz": ("GND_2p67", 1.0, "eotvos", "north gradient of gravity"),
        "w_yz": ("GED_2p67", 1.0, "eotvos", "east gradient of gravity"),
        "w_delta": ("GUV_2p67", -2.0, "eotvos", "curvature gradient W_yy - W_xx"),
        "two_w_xy": ("GNE_2p67", 2.0, "eotvos", "curvature gradient 2 W_xy"),
        "gravity": ("gD_2P67", 0.1, "mGal", "vertical gravity"),
    }
    rows, columns, spacing = 381, 301, 200.0
    grid = xr.Dataset(
        coords={"northing": spacing * np.arange(rows), "easting": spacing * np.arange(columns)}
    )
    for name, (file, factor, units, long_name) in variables.items():
        stored = np.fromfile(fetch_file(f"FSF_{file}_final"), "<f4").astype(float)
        values = np.where(stored < -1e31, np.nan, factor * stored).reshape(rows, columns)[::-1]
        grid[name] = (("northing", "easting"), values, {"units": units, "long_name": long_name})
    return grid
