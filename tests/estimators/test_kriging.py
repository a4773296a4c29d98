"""Kriging against its peers, against simulated truth, and on real data."""

import json

import gstools
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process import kernels as peers

import geogrid as gg
from geogrid.geodesy.surface import EARTH_RADIUS, local_axes
from geogrid.kernels import Gaussian, Matern

FORMAL = {"noise_scale": 1.0, "noise_floor": 0.0}


@pytest.fixture
def scalar():
    generator = np.random.default_rng(0)
    points, targets = generator.uniform(0, 1e5, (60, 2)), generator.uniform(0, 1e5, (25, 2))
    return points, np.sin(points[:, 0] / 2e4) + points[:, 1] / 5e4, targets


@pytest.mark.parametrize(
    ("kernel", "peer"),
    [
        (2 * Matern(3e4, 0.5), 2 * peers.Matern(3e4, nu=0.5)),
        (Matern(3e4, 1.5), peers.Matern(3e4, nu=1.5)),
        (Matern(3e4, 2.5, ratio=3), peers.Matern([1e4, 3e4], nu=2.5)),
        (Matern(3e4, 1.8) + 0.5 * Gaussian(1e4), peers.Matern(3e4, nu=1.8) + 0.5 * peers.RBF(1e4)),
    ],
)
def test_agrees_with_scikit_learn(scalar, kernel, peer):
    points, values, targets = scalar
    sigma = np.linspace(0.05, 0.3, len(values))
    ours = gg.Kriging(kernel, trend="none", **FORMAL).fit(points, values, sigma=sigma)
    theirs = GaussianProcessRegressor(peer, alpha=sigma**2, optimizer=None).fit(points, values)
    np.testing.assert_allclose(ours.predict(targets, True), theirs.predict(targets, True), 0, 1e-8)


@pytest.mark.parametrize(("trend", "drift"), [("constant", None), ("affine", "linear")])
def test_agrees_with_gstools(scalar, trend, drift):
    points, values, targets = scalar
    ours = gg.Kriging(2 * Matern(3e4, 1.5), trend=trend, noise_floor=0.1).fit(points, values)
    model = gstools.Matern(dim=2, var=2, len_scale=30 / np.sqrt(2), nu=1.5)
    theirs = gstools.krige.Krige(
        model, points.T / 1e3, values, drift, cond_err=0.01, pseudo_inv=False
    )
    mean, variance = theirs(targets.T / 1e3)
    np.testing.assert_allclose(ours.predict(targets, True), (mean, np.sqrt(variance)), 0, 1e-8)


def simulate(seed, count=120, targets=40):
    """A field drawn from a known model, with its exx and exy at some targets by differences."""
    generator = np.random.default_rng(seed)
    points, places = (
        generator.uniform(0, 2e5, (2, count)),
        generator.uniform(2e4, 1.8e5, (2, targets)),
    )
    step = 50.0
    shifts = [(step, 0), (-step, 0), (0, step), (0, -step)]
    everywhere = np.hstack([points, *(places + np.array(shift)[:, None] for shift in shifts)])
    covariance = 25 * peers.Matern(8e4, nu=2.5)(everywhere.T) + 1e-12 * np.eye(everywhere.shape[1])
    field = generator.normal(size=(2, len(covariance))) @ np.linalg.cholesky(covariance).T
    east, west, north, south = np.split(field[:, count:], 4, axis=1)
    by_x, by_y = 1e6 * (east - west) / (2 * step), 1e6 * (north - south) / (2 * step)
    exx, eyy, exy = by_x[0], by_y[1], (by_x[1] + by_y[0]) / 2
    truth = {"exx": exx, "exy": exy, "dilatation": exx + eyy, "rotation": (by_x[1] - by_y[0]) / 2}
    truth["max_shear"] = np.hypot((exx - eyy) / 2, exy)
    truth["e1"] = (exx + eyy) / 2 + truth["max_shear"]
    sigma = generator.uniform(0.1, 0.4, (2, count))
    observed = field[:, :count] + generator.normal(size=sigma.shape) * sigma
    return tuple(points), tuple(observed), tuple(sigma), tuple(places), truth


@pytest.mark.parametrize(
    ("model", "low", "high"),
    [(gg.Kriging(25 * Matern(8e4, 2.5), **FORMAL), 0.925, 0.975), (gg.Kriging(), 0.92, 0.98)],
    ids=["true model", "estimated"],
)
def test_strain_intervals_cover_as_stated(model, low, high):
    inside = []
    for seed in range(16):
        points, observed, sigma, places, truth = simulate(seed)
        strain = model.fit(points, observed, sigma=sigma).strain(places)
        inside.append(
            [abs(strain[n] - true) < 1.96 * strain[f"{n}_std"] for n, true in truth.items()]
        )
    coverage = np.mean(inside, axis=(0, 2))
    assert np.all((low < coverage) & (coverage < high)), coverage


@pytest.mark.parametrize("factor", [1 / 3, 1e-3, 1e3])
def test_finds_the_noise_when_formal_errors_are_wrong(factor):
    points, observed, sigma, *_ = simulate(0, count=300)
    stated = tuple(s * factor for s in sigma)
    model = gg.Kriging().fit(points, observed, sigma=stated)
    assert np.mean(model.noise_std(stated)) == pytest.approx(np.mean(sigma), rel=0.15)


def test_draws_have_the_posterior_mean_and_spread():
    points, observed, sigma, places, _ = simulate(1, targets=5)
    model = gg.Kriging(25 * Matern(8e4, 2.5), **FORMAL).fit(points, observed, sigma=sigma)
    draws = np.array(model.sample(places, 4000, random_state=0))
    mean, std = np.array(model.predict(places, return_std=True))
    assert np.abs((draws.mean(axis=1) - mean) / std).max() < 0.06
    np.testing.assert_allclose(draws.std(axis=1), std, rtol=0.05)
    close = model.sample(([1e5, 1e5 + 10], [1e5, 1e5]), 50, random_state=0)[0]
    assert np.corrcoef(close.T)[0, 1] > 0.999


def test_a_blunder_is_named_and_does_not_spread():
    points, observed, sigma, places, _ = simulate(2)
    clean = gg.Kriging().fit(points, observed, sigma=sigma)
    spoiled = (observed[0] + 300 * (np.arange(120) == 17), observed[1])
    with pytest.warns(UserWarning, match="almost no weight.*robust=False"):
        model = gg.Kriging().fit(points, spoiled, sigma=sigma)
    assert clean.outliers_.empty
    assert model.outliers_[["station", "component"]].values.tolist() == [[17, "east"]]
    mean, std = np.array(clean.predict(places, return_std=True))
    assert np.abs((model.predict(places) - mean) / std).max() < 1
    assert 0.1 < np.median(std) < 0.4  # among close stations, about the sigma of one of them
    assert gg.cross_validate(model, points, spoiled, sigma=sigma).outlier[17]
    assert gg.Kriging(robust=False).fit(points, spoiled, sigma=sigma).outliers_.empty

    again = gg.Kriging(**json.loads(model.grid(shape=(3, 3)).attrs["parameters"]))
    again.fit(points, spoiled, sigma=sigma)
    np.testing.assert_allclose(again.predict(places, True), model.predict(places, True), 1e-8)


@pytest.mark.parametrize("with_sigma", [True, False])
def test_near_copies_count_once_and_independent_repeats_twice(with_sigma):
    points, observed, sigma, places, _ = simulate(4)
    generator, rows = np.random.default_rng(0), np.r_[:120, :120]

    def fit(points, observed, sigma):
        return gg.Kriging().fit(
            tuple(points), tuple(observed), sigma=tuple(sigma) if with_sigma else None
        )

    def twice(pair, change):
        return np.array(pair)[:, rows] + change * generator.normal(size=(2, 240)) * (
            np.arange(240) >= 120
        )

    once = fit(points, observed, sigma)
    copied = fit(twice(points, 0.01), twice(observed, 1e-4), twice(sigma, 0))
    np.testing.assert_allclose(copied.predict(places, True), once.predict(places, True), atol=5e-3)
    repeated = fit(twice(points, 0.01), twice(observed, 0.3), twice(sigma, 0))
    ratio = np.mean(repeated.predict(points, True)[1]) / np.mean(once.predict(points, True)[1])
    assert 0.65 < ratio < 0.9  # measuring twice gains a factor of √2 at best


def test_estimation_is_deterministic_and_does_not_depend_on_the_unit():
    points, observed, sigma, places, _ = simulate(3)
    first, second = (gg.Kriging().fit(points, observed, sigma=sigma) for _ in range(2))
    np.testing.assert_array_equal(first.predict(places), second.predict(places))
    in_metres = gg.Kriging(units="m/yr").fit(
        points, tuple(v / 1e3 for v in observed), sigma=tuple(s / 1e3 for s in sigma)
    )
    xr.testing.assert_allclose(in_metres.strain(places), first.strain(places), rtol=1e-3, atol=0.01)


def test_a_field_on_the_whole_sphere():
    def flow(longitude, latitude):  # the gradient of z² on the unit sphere, turned by 90°
        return 10 * np.sin(np.radians(2 * latitude)), 0 * longitude

    generator = np.random.default_rng(4)
    points = generator.uniform(0, 360, 200), np.degrees(np.arcsin(generator.uniform(-1, 1, 200)))
    model = gg.Kriging(crs=4326).fit(points, flow(*points))
    grid = model.grid(region=(-180, 180, -90, 90), spacing=15)
    latitude = np.radians(grid.latitude)
    exy = 1e6 * 10 * np.cos(latitude) ** 2 / EARTH_RADIUS
    assert abs(grid.exy - exy).max() < 0.02 * exy.max()
    assert abs(grid.dilatation).max() < 0.02 * exy.max()


def test_strain_in_three_dimensions():
    gradient = np.array([[2.0, 1, -3], [0, -1, 2], [1, 4, 3]]) * 1e-3  # mm per m
    points = np.random.default_rng(5).uniform(0, 500, (3, 40))
    model = gg.Kriging(trend="affine", units="mm").fit(tuple(points), tuple(gradient @ points))
    strain = model.strain((250, 250, 250))
    found = [strain[name].item() for name in ("exx", "eyy", "ezz", "exy", "exz", "eyz")]
    np.testing.assert_allclose(found, [2000, -1000, 3000, 500, -1000, 3000], rtol=1e-6)
    assert model.grid(shape=(3, 3), extra_coords=100).ezz.mean() == pytest.approx(3000)
    with pytest.raises(ValueError, match="third coordinate"):
        model.predict((1, 1))


def test_a_rough_kernel_has_no_strain():
    points, observed, *_ = simulate(0, count=30)
    model = gg.Kriging(Matern(5e4, 0.5)).fit(points, observed)
    assert "exx" not in model.grid(shape=(3, 3))
    with pytest.raises(ValueError, match="smoothness above 1"):
        model.strain(points)


@pytest.mark.parametrize(
    ("name", "target"), [("khorrami_2019.raw", 1.420), ("NorCal_stationvels.txt", 1.18)]
)
def test_real_velocities_in_ten_folds(data_file, name, target):
    table = gg.read_velocities(data_file(name))
    X, y, sigma = (
        table[pair]
        for pair in (["longitude", "latitude"], ["east", "north"], ["sigma_east", "sigma_north"])
    )
    result = gg.cross_validate(gg.Kriging(crs=4326), X, y, sigma=sigma, cv=10)
    assert result.refitted
    assert result.rmse <= target
    assert 0.8 <= result.msdr <= 1.25
    assert 0.92 <= result.coverage <= 0.98


def test_real_subsidence_in_ten_folds(data_file):
    table = pd.read_csv(data_file("subsidence_rates_2019-2023.txt"), sep=r"\s+", header=None)
    table = table.drop_duplicates([0, 1])
    assert (
        gg.cross_validate(gg.Kriging(crs=4326), table[[0, 1]].values, table[2], cv=10).rmse <= 3.30
    )


def test_iran_has_the_same_strain_in_both_frames_and_across_180(data_file):
    def strain(name, shift=0):
        table = gg.read_velocities(data_file(name))
        model = gg.Kriging(crs=4326).fit(
            ((table.longitude + shift + 180) % 360 - 180, table.latitude),
            (table.east, table.north),
            sigma=(table.sigma_east, table.sigma_north),
        )
        grid = model.grid(region=(46 + shift, 62 + shift, 26, 39), spacing=0.5, uncertainty=False)
        return grid[["exx", "eyy", "exy"]].to_array().values

    fixed = strain("khorrami_2019_eura.vel")
    assert np.abs(strain("khorrami_2019_igb14.vel") - fixed).max() < 0.5
    assert np.abs(strain("khorrami_2019_eura.vel", 127) - fixed).max() < 0.01


def test_strain_of_the_san_andreas_model(data_file):
    samples = pd.read_csv(data_file("synthetic-san-andreas-2017-samples.csv")).drop_duplicates()
    truth = xr.load_dataset(data_file("synthetic-san-andreas-2017.nc"))
    model = gg.Kriging(crs=4326).fit(
        (samples.longitude, samples.latitude), (samples.east_velocity, samples.north_velocity)
    )
    grid = model.grid(like=truth, uncertainty=False)
    u, v = (
        grid[f"{c}_component"].values - truth[f"{c}_velocity"].values for c in ("east", "north")
    )
    longitude, latitude = np.meshgrid(grid.longitude, grid.latitude)
    dy = EARTH_RADIUS * np.radians(0.02) / 1e6
    dx = dy * np.cos(np.radians(latitude))
    (u_y, u_x), (v_y, v_x) = np.gradient(u), np.gradient(v)
    squared = (u_x / dx) ** 2 + (v_y / dy) ** 2 + (u_y / dy + v_x / dx) ** 2 / 2
    stations = KDTree(local_axes(samples.longitude.values, samples.latitude.values)[:, 2])
    distance, _ = stations.query(local_axes(longitude.ravel(), latitude.ravel())[:, 2])
    assert np.sqrt(np.nanmean(squared.ravel()[distance * EARTH_RADIUS < 20e3])) <= 100
