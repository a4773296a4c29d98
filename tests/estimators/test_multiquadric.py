"""Multiquadric and Hardy's rules against his table, SciPy, closed forms and real rates."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from sklearn.utils.estimator_checks import parametrize_with_checks

import geogrid as gg
from geogrid.datasets import simulate_subsidence_bowl
from geogrid.geodesy.surface import EARTH_RADIUS, local_axes

#: Hardy (1978), table 1: the best radius in km for n = 10, 15, ..., 500.
TABLE_1 = """
3603.40 4070.61 4350.64 4544.22 4688.90 4802.63 4895.21 4972.54 5038.48 5095.60 5145.73
5190.20 5230.00 5265.93 5298.57 5328.40 5355.81 5381.11 5404.54 5426.36 5446.73 5465.81
5483.72 5500.59 5516.51 5531.54 5545.82 5559.37 5572.26 5584.54 5596.26 5607.47 5618.19
5628.46 5638.31 5647.78 5656.86 5665.62 5674.06 5682.20 5690.05 5697.64 5704.97 5712.07
5718.94 5725.59 5732.05 5738.30 5744.38 5750.28 5756.00 5761.57 5767.00 5772.28 5777.42
5782.43 5787.31 5792.08 5796.72 5801.26 5805.68 5810.00 5814.23 5818.36 5822.39 5826.34
5830.21 5833.99 5837.69 5841.29 5844.84 5848.32 5851.73 5855.08 5858.36 5861.57 5864.73
5867.83 5870.87 5873.85 5876.79 5879.67 5882.49 5885.27 5888.01 5890.69 5893.34 5895.93
5898.49 5901.00 5903.48 5905.91 5908.31 5910.67 5912.97 5915.26 5917.52 5919.74 5921.92
"""

RNG = np.random.default_rng(0)
X, TARGETS = RNG.uniform(0, [124e3, 88e3], (2, 80, 2))
BOWL = simulate_subsidence_bowl()
Y = BOWL.truth(X.T)
NOISY = RNG.normal(Y, 0.2)
KERNELS = ["cone", "hyperboloid", "reciprocal"]
HOUSTON = "subsidence_rates_2019-2023.txt"


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def quadric(kernel, a, b, depth):
    distance = np.hypot(cdist(a, b), depth * (kernel != "cone"))
    return 1 / distance if kernel == "reciprocal" else -distance


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [gg.Multiquadric()],
    expected_failed_checks=lambda _: {
        "check_regressor_multioutput": "it fits five outputs, and a horizontal vector has two",
        "check_sample_weight_equivalence_on_dense_data": (
            "a weight is 1/σ², not a count: repeats are more data for estimating the noise"
        ),
    },
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_table_1_and_the_best_depth():
    radii = [gg.best_radius(n) / 1e3 for n in range(10, 501, 5)]
    assert len(radii) == 99
    assert_allclose(radii, np.array(TABLE_1.split(), float), atol=0.2, rtol=0)
    assert round(gg.best_depth(17.8), 2) == 7.62


@pytest.mark.parametrize("side", [1.0, 17.8e3])
def test_a_small_region_of_the_sphere_is_a_plane(side):
    area = 2 * (49 - 2) * side**2 * np.sqrt(3) / 4
    assert_allclose(EARTH_RADIUS - gg.best_radius(49, area), gg.best_depth(side), rtol=1e-3)


@pytest.mark.parametrize(
    ("rule", "arguments"),
    [
        (gg.best_depth, [0]),
        (gg.best_depth, [np.nan]),
        (gg.best_radius, [3]),
        (gg.best_radius, [10.5]),
        (gg.best_radius, [10, -1]),
        (gg.best_radius, [10, 1e15]),
    ],
)
def test_the_rules_refuse_nonsense(rule, arguments):
    with pytest.raises(ValueError, match="must be"):
        rule(*arguments)


@pytest.mark.parametrize("crs", [None, 4326])
def test_at_the_best_depth_a_triangle_predicts_its_mean_in_the_middle(crs):
    turns = np.array([0, 120, 240])
    corners = 9e3 * np.cos(np.radians(turns)), 9e3 * np.sin(np.radians(turns))
    corners, middle = ((turns, [60] * 3), (0, 90)) if crs else (corners, (0, 0))
    model = gg.Multiquadric(kernel="reciprocal", depth="best", damping=0, trend="none", crs=crs)
    assert_allclose(model.fit(corners, [1, 2, 6]).predict(middle), 3)


def test_the_empirical_depth_of_hardys_grid():
    model = gg.Multiquadric(depth="empirical").fit(BOWL.checks.iloc[:, :2], BOWL.checks.up)
    assert_allclose(model.depth_, 14.19e3, atol=10)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("trend", "degree"), [("none", -1), ("constant", 0), (2, 2)])
@pytest.mark.parametrize("smoothing", [0, 0.1])
@pytest.mark.filterwarnings("ignore:`degree` should not be below")
def test_agreement_with_scipy(kernel, trend, degree, smoothing):
    depth = 7620
    name, damping = {
        "cone": ("linear", smoothing * depth),
        "hyperboloid": ("multiquadric", smoothing * depth),
        "reciprocal": ("inverse_multiquadric", smoothing / depth),
    }[kernel]
    peer = RBFInterpolator(X, Y, kernel=name, epsilon=1 / depth, degree=degree, smoothing=smoothing)
    model = gg.Multiquadric(kernel=kernel, depth=depth, damping=damping, trend=trend).fit(X, Y)
    assert_allclose(model.predict(TARGETS), peer(TARGETS), atol=1e-8, rtol=0)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_sphere_has_the_distance_to_a_buried_point(kernel):
    places = np.random.default_rng(1).uniform([-180, -90], [180, 90], (80, 2))
    up = local_axes(*places.T)[:, 2]
    radius = EARTH_RADIUS - 900e3 * (kernel != "cone")
    matrix = quadric(kernel, EARTH_RADIUS * up, radius * up[:60], 0)
    model = gg.Multiquadric(kernel=kernel, depth=900e3, damping=0, trend=None, crs=4326)
    expected = matrix @ np.linalg.solve(matrix[:60], Y[:60])
    assert_allclose(model.fit(places[:60], Y[:60]).predict(places), expected, atol=1e-8)


@pytest.mark.parametrize("kernel", KERNELS)
def test_fewer_nodes_are_weighted_least_squares(kernel):
    nodes, sigma = TARGETS[:15], np.linspace(0.1, 0.4, 80)
    solved = np.linalg.lstsq(quadric(kernel, X, nodes, 2e4) / sigma[:, None], NOISY / sigma)[0]
    model = gg.Multiquadric(kernel=kernel, depth=2e4, damping=0, trend="none", nodes=tuple(nodes.T))
    predicted = model.fit(X, NOISY, sigma=sigma).predict(TARGETS)
    assert_allclose(predicted, quadric(kernel, TARGETS, nodes, 2e4) @ solved, atol=1e-8)


def test_a_node_at_every_station_is_the_full_solution():
    model = gg.Multiquadric(depth=2e4, damping=500)
    full = model.fit(X, NOISY).predict(TARGETS, return_std=True)
    reduced = model.set_params(nodes=1000).fit(X, NOISY).predict(TARGETS, return_std=True)
    assert_allclose(reduced, full, rtol=1e-6)


@pytest.mark.parametrize("nodes", [None, 25])
def test_cross_validation_finds_the_least_held_out_error(nodes):
    def held_out(depth):
        model = gg.Multiquadric(kernel="reciprocal", depth=depth, damping=0, nodes=where)
        return gg.cross_validate(model, X, data).rmse.item()

    data = Y if nodes is None else NOISY
    found = gg.Multiquadric(kernel="reciprocal", depth="cv", damping=0, nodes=nodes).fit(X, data)
    where = found.nodes_
    assert held_out(found.depth_) < min(held_out(found.depth_ / 1.5), held_out(found.depth_ * 1.5))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("crs", [None, 4326])
def test_tilt_is_the_slope_of_the_surface(kernel, crs):
    scale, shift = (1e-5, [179.5, 60]) if crs else (1, 0)
    model = gg.Multiquadric(kernel=kernel, units="cm/yr", crs=crs).fit(X * scale + shift, NOISY)
    grid = model.grid(shape=(4, 5))
    north, east = np.meshgrid(*(grid[dim] for dim in grid.scalars.dims), indexing="ij")
    metre = np.degrees(1 / EARTH_RADIUS) if crs else 1
    steps = {"east": (metre / np.cos(np.radians(north)) if crs else 1, 0), "north": (0, metre)}
    for way, (de, dn) in steps.items():
        rise = model.predict((east + de, north + dn)) - model.predict((east - de, north - dn))
        assert_allclose(grid[f"tilt_{way}"], 1e9 * 0.01 * rise / 2, rtol=1e-4, atol=1e-3)
        assert grid[f"tilt_{way}"].units == "nanoradian/yr"
        assert (f"tilt_{way}_std" in grid) == (kernel != "cone")
    assert np.isfinite(grid.to_array()).all()


@pytest.mark.parametrize("options", [{}, {"kernel": "reciprocal"}, {"nodes": 25}])
def test_uncertainty_is_honest_for_fields_of_the_models_own_kind(options):
    random, scores = np.random.default_rng(2), []
    places = np.vstack([X, TARGETS])
    prior = quadric(options.get("kernel", "hyperboloid"), places, places, 15e3)
    prior = 15e3 * prior if "kernel" in options else 20 + prior / 15e3
    for field in random.multivariate_normal(np.zeros(160), prior, 12):
        model = gg.Multiquadric(**options).fit(X, random.normal(field[:80], 0.1))
        values, std = model.predict(TARGETS, return_std=True)
        scores.append((values - field[80:]) / std)
    assert 0.8 < rms(scores) < 1.25


def test_hardys_test_of_pure_prediction():
    assert len(BOWL.samples) == len(BOWL.checks) == 49
    rates = BOWL.truth(np.meshgrid(np.linspace(0, 124e3, 200), np.linspace(0, 88e3, 200)))
    assert_allclose([rates.min(), rates.max()], [-9, -1], atol=0.05)

    def error(**options):
        model = gg.Multiquadric(**options).fit(BOWL.samples.iloc[:, :2], BOWL.samples.up)
        return rms(model.predict(BOWL.checks.iloc[:, :2]) - BOWL.checks.up)

    hardy = error(kernel="reciprocal", depth="best", damping=0, trend="none")
    assert error() < min(hardy, 0.5)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_large_scale_solver(kernel):
    random = np.random.default_rng(3)
    places = random.uniform(0, [124e3, 88e3], (1200, 2))
    data = random.normal(BOWL.truth(places.T), 0.1)
    model = gg.Multiquadric(kernel=kernel, solver="patches").fit(places, data)
    grid = model.grid(shape=(12, 12))
    exact = gg.Multiquadric(**json.loads(grid.parameters) | {"solver": "dense"}).fit(places, data)
    dense = exact.grid(like=grid)
    assert grid.solver == "patches"
    assert (abs(grid.scalars - dense.scalars) < 0.5 * dense.scalars_std).all()
    assert_allclose(grid.scalars_std, dense.scalars_std, rtol=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "cone"},
        {"depth": "cv"},
        {"nodes": 20},
        {"nodes": 20, "damping": 0},
        {"depth": "best", "damping": 0, "trend": None},
        {"kernel": "reciprocal", "quantity": "gravity_anomaly", "zero_sum": True},
    ],
    ids=str,
)
def test_a_grid_can_be_made_again_from_its_attributes(options):
    grid = gg.Multiquadric(**options).fit(X, NOISY).grid(shape=(5, 5))
    again = gg.Multiquadric(**json.loads(grid.parameters)).fit(X, NOISY).grid(like=grid)
    xr.testing.assert_allclose(again, grid, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": 7e6, "crs": 4326}, "centre of the Earth"),
        ({"depth": "deep"}, "depth"),
        ({"nodes": np.zeros((5, 4))}, "pair of arrays"),
        ({"nodes": 9, "solver": "patches"}, "solver='auto'"),
        ({"quantity": "geoid"}, "kernel='reciprocal'"),
        ({"quantity": "geoid", "kernel": "reciprocal", "units": "cm"}, "in m, not in cm"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        gg.Multiquadric(**options).fit(X / (1e4 if "crs" in options else 1), Y)


def test_houston(data_file):
    table = pd.read_csv(data_file(HOUSTON), sep=r"\s+", names=["lon", "lat", "up", "name"])
    first = table.drop_duplicates(["lon", "lat"])
    scores = gg.cross_validate(gg.Multiquadric(crs=4326), first[["lon", "lat"]], first.up, cv=10)
    assert scores.refitted
    assert scores.rmse <= 3.30
    assert 0.8 < scores.msdr < 1.25


@pytest.mark.filterwarnings("error")
def test_houston_with_its_repeated_positions(data_file):
    longitude, latitude, up = np.loadtxt(data_file(HOUSTON), usecols=(0, 1, 2), unpack=True)
    with pytest.warns(UserWarning, match="Their rows are 50;"):  # −19 among rates near −4
        grid = gg.Multiquadric(crs=4326).fit((longitude, latitude), up).grid(shape=(30, 30))
    assert np.isfinite(grid.to_array()).all()
    assert up.min() < grid.scalars.min() < -8
