"""Time read_series against pandas on simulated tenv3 files of twenty years, or TimeKriging.

python benchmarks/series.py [STATIONS]
python benchmarks/series.py fit
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import geogrid as gg


def simulated_rows() -> str:
    days = pd.date_range("2000-01-01", "2019-12-31")
    noise = np.random.default_rng(0).normal(0.5, 0.003, (len(days), 3))
    return "".join(
        f"NAME {day.strftime('%y%b%d').upper()} {2000 + n / 365.25:.4f} {51544 + n} 1042 6 91.1 "
        f"385 {east:.6f} 3282129 {north:.6f} 3624 {up:.6f} 0.0000 0.002000 0.002000 0.008000 "
        "0.010000 0.010000 0.010000 29.6000000000 91.1000000000 3624.50000\n"
        for n, (day, (east, north, up)) in enumerate(zip(days, noise, strict=True))
    )


def main(count: int) -> None:
    rows = simulated_rows()
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"S{number:03}.tenv3") for number in range(count)]
        for file in files:
            file.write_text(rows.replace("NAME", file.stem))
        start = time.process_time()
        for file in files:
            pd.read_csv(file, sep=r"\s+", header=None)
        middle = time.process_time()
        gg.read_series(folder)
        theirs, ours = middle - start, time.process_time() - middle
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{count} stations: pandas {theirs:.1f} s, read_series {ours:.1f} s")
    print(f"Ratio {ours / theirs:.2f}; peak memory {peak:.2f} GB")


def simulated_network(years: int) -> xr.Dataset:
    """300 stations with three components, and slow slip every 14 months."""
    rng, day = np.random.default_rng(0), np.arange(365 * years)[:, None]
    x, y = rng.uniform(-250e3, 250e3, (2, 300))
    motion = 6 * np.exp(-(x**2 + y**2) / 100e3**2) * (day // 425 + np.clip(day % 425 / 20, 0, 1))
    coords = {"time": pd.date_range("2000", periods=len(day)), "station": np.arange(300)}
    series = xr.Dataset(coords=coords | {"easting": ("station", x), "northing": ("station", y)})
    for name in ("east", "north", "up"):
        white, walk = rng.normal(size=(2, *motion.shape))
        series[name] = list(coords), motion + white + 0.05 * walk.cumsum(axis=0)
    return series


def fit() -> None:
    """Against the default fit of Iran, whose first run loads the compiled code."""
    iran = gg.datasets.fetch_iran_gnss()
    sigma = iran.sigma_east, iran.sigma_north
    for _ in range(2):
        start = time.perf_counter()
        gg.Kriging(crs=4326).fit(
            (iran.longitude, iran.latitude), (iran.east, iran.north), sigma=sigma
        )
        baseline = time.perf_counter() - start
    for years, step in (20, None), (10, None), (20, 14):
        series, start = simulated_network(years), time.perf_counter()
        model = gg.TimeKriging(time_step=step).fit_series(series)
        seconds = time.perf_counter() - start
        print(f"{years} years by {model.time_step_:.0f} days: {seconds / baseline:.1f} times Iran")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    fit() if sys.argv[1:] == ["fit"] else main(int(sys.argv[1]) if sys.argv[1:] else 1000)
