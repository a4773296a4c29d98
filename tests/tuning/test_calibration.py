"""The default model's errors of strain, where the true strain is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import geogrid as gg

NAMES, WEIGHTS = ["exx", "eyy", "exy"], np.array([1, 1, 2])


@pytest.mark.parametrize(("name", "width"), [("iran", 100e3), ("norcal", 30e3)])
def test_simulated_faults_under_real_networks(data_file, name, width):
    table = pd.read_csv(data_file(f"simulated/{name}_stations.csv")).to_numpy()
    truth = xr.load_dataset(data_file(f"simulated/{name}_truth.nc"))
    model = gg.Kriging().fit(table[:, :2], table[:, 2:4], sigma=table[:, 4:])
    rows, columns = (index[::7] for index in np.nonzero(truth.scored.values))
    places = truth.easting.values[columns], truth.northing.values[rows]
    for resolution in (None, width):
        cells = (resolution or 0) / 2.3548 / np.diff(truth.easting)[0]
        true = gaussian_filter(truth[NAMES].to_array().values, (0, cells, cells))[:, rows, columns]
        strain = model.strain(places, resolution=resolution)
        error = np.abs(strain[NAMES].to_array().values - true)
        std = strain[[f"{each}_std" for each in NAMES]].to_array().values
        assert 0.8 <= np.sqrt(np.sum(WEIGHTS @ std**2) / np.sum(WEIGHTS @ error**2)) <= 1.25
        assert np.median(error / std) >= (0.45 if resolution else 0.35)
        size = WEIGHTS @ true**2
        assert np.mean((error < 1.96 * std)[:, size > np.percentile(size, 90)]).round(2) >= 0.75
        assert np.mean(error < 1.96 * std) >= 0.9


@pytest.mark.filterwarnings("ignore:.*too few to estimate")
@pytest.mark.parametrize("count", [3, 4, 5, 6])
def test_a_few_stations_give_the_uniform_strain_of_least_squares(count):
    rng = np.random.default_rng(count)
    points = rng.uniform(-5e4, 5e4, (count, 2))
    values = points @ [[3e-5, 4e-5], [4e-5, -2e-5]] + rng.normal(0, 0.1, (count, 2))
    grid = gg.Kriging().fit(points, values, sigma=0.1).grid(shape=(5, 5))
    inverse = np.linalg.pinv(np.column_stack([points, np.ones(count)]))
    std = 1e5 * np.linalg.norm(inverse[0])
    assert_allclose(grid.exx, 1e6 * inverse[0] @ values[:, 0], atol=0.1 * std)
    assert 0.5 * std < grid.exx_std.min() <= grid.exx_std.max() < 2 * std


def test_a_field_too_sharp_for_its_error_bars_is_warned_of():
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 1e5, (300, 2))
    values = np.sin(points[:, 0] / 2e4) + rng.normal(0, 0.02, 300)
    values[::40] += rng.choice([-1, 1], 8) * rng.uniform(0.5, 1, 8)
    with pytest.warns(UserWarning, match="error bars fail in places"):
        gg.Kriging().fit(points, values)
