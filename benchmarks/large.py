"""The cases of run.py on large data: a continent, a competition, and millions of points."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from cases import belt_stations, timed
from scipy.ndimage import map_coordinates

import geogrid as gg


def belt():
    coordinates, velocity, sigma = belt_stations()
    fitting, model = timed(lambda: gg.Kriging(crs=4326).fit(coordinates, velocity, sigma=sigma))
    gridding, _ = timed(lambda: model.grid(region=(-20, 125, 5, 60), spacing=0.25))
    return fitting + gridding, f"the fit takes {fitting:.0f} s"


def _scores(error, std):
    return f"RMSE {np.sqrt(np.mean(error**2)):.3f}, MSDR {np.mean((error / std) ** 2):.2f}"


def _competition(predict, is_simulated):
    """The 105,569 land temperatures of Heaton et al. (2019), and the 42,740 under their clouds.

    The simulated field has the same pixels and clouds, and an exponential covariance with noise.
    """
    import pyreadr

    (table,) = pyreadr.read_r(gg.datasets.fetch_file("AllSatelliteTemps.RData")).values()
    points, values = table[["Lon", "Lat"]].to_numpy(), table["TrueTemp"].to_numpy()
    known = table["MaskTemp"].notna().to_numpy()
    hidden = ~known & np.isfinite(values)
    if is_simulated:
        generator, steps = np.random.default_rng(0), np.arange(2048)
        degrees = np.minimum(steps, 2048 - steps) * (points[1, 0] - points[0, 0])
        spectrum = np.fft.fft2(16.4 * np.exp(-0.75 * np.hypot(degrees, degrees[:, None]))).real
        white = np.fft.fft2(generator.normal(size=spectrum.shape))
        field = np.fft.ifft2(np.sqrt(spectrum.clip(0)) * white).real[:300, :500].ravel()
        values = 44 + field + generator.normal(0, 0.05**0.5, field.size)
    seconds, (mean, std) = timed(lambda: predict(points[known], values[known], points[hidden]))
    return seconds, _scores(mean - values[hidden], std)


def _kriging(points, values, targets):
    model = gg.Kriging(crs=4326).fit(points, values)
    mean, std = model.predict(targets, return_std=True)
    return mean, np.hypot(std, model.noise_std())


def _gpboost(points, values, targets):
    from gpboost import GPModel

    options = {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": 20}
    model = GPModel(gp_coords=points, **options)
    model.fit(values, X=np.ones((len(points), 1)))
    found = model.predict(
        gp_coords_pred=targets, X_pred=np.ones((len(targets), 1)), predict_var=True
    )
    return found["mu"], np.sqrt(found["var"])


def heaton():
    return _competition(_kriging, False)


def gpboost_heaton():
    return _competition(_gpboost, False)


def field():
    return _competition(_kriging, True)


def gpboost_field():
    return _competition(_gpboost, True)


def _simulated(count):
    """Scalars like a line of sight's: 300 waves with a red spectrum, and noise. And their truth."""
    generator, frequency = np.random.default_rng(0), np.geomspace(1 / 2e5, 1 / 2e3, 300)
    angle, phase = generator.uniform(0, 2 * np.pi, (2, 300))
    axis = 100.0 * np.arange(-8, 2009)[:, None]
    east, north = (np.exp(2j * np.pi * frequency * way(angle) * axis) for way in (np.cos, np.sin))
    image = (2e-5 / frequency * np.exp(1j * phase) * east @ north.T).imag

    def truth(x, y):
        return map_coordinates(image, [x / 100 + 8, y / 100 + 8])

    x, y = generator.uniform(0, 2e5, (2, count))
    return pd.DataFrame({"x": x, "y": y, "z": truth(x, y) + generator.normal(0, 1, count)}), truth


def _fit_and_grid(table, truth):
    fitting, model = timed(lambda: gg.Kriging(units="mm").fit((table.x, table.y), table.z))
    gridding, grid = timed(lambda: model.grid(shape=(500, 500)))
    error = grid.scalars.values - truth(*np.meshgrid(grid.easting, grid.northing))
    scores = _scores(error, grid.scalars_std.values)
    return fitting + gridding, f"{scores} against the truth; the fit takes {fitting:.0f} s"


def tenth():
    return _fit_and_grid(*_simulated(100_000))


def million():
    return _fit_and_grid(*_simulated(1_000_000))


def ten_million():
    return _fit_and_grid(*_simulated(10_000_000))


def on_a_cluster():
    """Two workers of one thread each. The memory is that of the largest process."""
    import dask.dataframe as dd
    from distributed import Client

    table, truth = _simulated(1_000_000)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder, Client(**options):
        table.to_parquet(path := Path(folder) / "points.parquet", row_group_size=100_000)
        return _fit_and_grid(dd.read_parquet(path, split_row_groups=True), truth)
