"""The adjustment of levelling against dense textbook solutions and simulated truth."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import geogrid as gg
from geogrid.datasets import simulate_leveling_network
from geogrid.geodesy.surface import EARTH_RADIUS, longitude_latitude
from geogrid.solvers.networks.sparse_factor import SparseFactor

SMALL = simulate_leveling_network(lines=4, sections=3)
MARKS, RUNS = SMALL.marks, SMALL.observations
PLACES = MARKS[["easting", "northing"]].to_numpy()
BARE = MARKS[["mark", "easting", "northing"]]
FIXED = {"SIM00000": 10.0}


def fit(marks=MARKS, runs=RUNS, fixed=None, **options):
    return gg.LevelingAdjustment(**options).fit(marks, runs, fixed=fixed)


@pytest.fixture(scope="module")
def model():
    return fit()


def differences():
    each = pd.DataFrame(np.eye(len(MARKS)), MARKS.mark)
    return each.loc[RUNS["to"]].to_numpy() - each.loc[RUNS["from"]].to_numpy()


@pytest.mark.filterwarnings("ignore:The residuals are")
@pytest.mark.parametrize("surface", ["polynomial", "multiquadric"])
def test_plain_least_squares_agrees_with_the_dense_normal_equations(surface):
    """With mark 0 fixed, its height is no unknown, and the surface is taken relative to it."""
    nodes, (x, y) = PLACES[1:13], PLACES.T / 1e5
    basis = np.column_stack([x, y, x * x, x * y, y * y])
    if surface == "multiquadric":
        basis = np.hypot(cdist(PLACES, nodes), 3e4) @ linalg.null_space(np.ones((1, 12))) / 1e4
    basis, step = basis - basis[0], differences()
    years, sigma = RUNS.date.to_numpy()[:, None] - 1990, RUNS.sigma.to_numpy()
    design = np.hstack([step[:, 1:], 1e-3 * years * (step @ basis)]) / sigma[:, None]
    inverse = np.linalg.pinv(design)
    solved = inverse @ (RUNS.height_difference / sigma)
    residual = RUNS.height_difference / sigma - design @ solved
    freedom = len(design) - design.shape[1]
    factor = residual @ residual / freedom
    to_2005 = np.hstack([np.eye(len(MARKS))[:, 1:], 15e-3 * basis])
    to_rates = np.hstack([np.zeros((len(MARKS), len(MARKS) - 1)), basis])

    options = {"nodes": tuple(nodes.T), "depth": 3e4, "damping": 0, "reference_epoch": 1990}
    model = fit(BARE, fixed=FIXED, surface=surface, **options)
    table = model.heights(2005)
    assert_allclose([model.variance_factor_, model.degrees_of_freedom_], [factor, freedom])
    assert_allclose(table.height, 10 + to_2005 @ solved, atol=1e-7)
    assert_allclose(table.velocity, to_rates @ solved, atol=1e-6)
    assert_allclose(model.residuals_.residual, residual * sigma, atol=1e-8)
    assert_allclose(model.residuals_.redundancy, 1 - np.diag(design @ inverse), atol=1e-7)
    for std, rows in ((table.height_std, to_2005), (table.velocity_std, to_rates)):
        expected = np.sqrt(factor) * np.linalg.norm(rows @ inverse, axis=1)
        if surface == "polynomial":
            assert_allclose(std, expected, rtol=1e-5, atol=1e-5)
        else:  # which adds what the nodes cannot hold
            assert np.all(std >= expected * (1 - 1e-6))
    if surface == "multiquadric":
        rates, heights = SMALL.truth(tuple(PLACES.T)), np.asarray(SMALL.true_heights(2005))
        for name, true in (("velocity", rates - rates[0]), ("height", 10 + heights - heights[0])):
            score = ((table[name] - true) / table[f"{name}_std"])[1:]
            assert 0.08 < np.mean(score**2) < 3.35, name  # 99%, for five independent errors
        # The error bar of the fixed mark is too wide: 19 mm/yr, where it should be zero. What the
        # nodes cannot hold is added at every mark that is no node, without regard to the datum.
        assert table.velocity_std[0] < np.ptp(rates)


def test_a_damped_surface_agrees_with_dense_kriging():
    model = fit(kernel="reciprocal", depth=2e4, damping=1e-8, reference_epoch=1980)
    count, rated, step = len(MARKS), MARKS.dropna(subset="velocity"), differences()
    each, years = np.eye(count), RUNS.date.to_numpy()[:, None] - 1980
    of_rates = np.vstack([1e-3 * years * step, each[rated.index], 0 * each[:1]])
    of_heights = np.vstack([step, 0 * each[rated.index], each[:1]])
    trend = np.column_stack([of_heights, of_rates.sum(axis=1)])
    observed = np.r_[RUNS.height_difference, rated.velocity, MARKS.height[0]]
    noise = np.r_[model.variance_factor_ * RUNS.sigma**2, rated.sigma_velocity**2, 0]
    prior = model.variance_factor_ / 1e-8 / np.hypot(cdist(PLACES, PLACES), 2e4)
    covariance = of_rates @ prior @ of_rates.T + np.diag(noise)
    system = np.block([[covariance, trend], [trend.T, np.zeros((count + 1,) * 2)]])
    table = model.heights(2010)
    assert_allclose(model.residuals_.redundancy.sum(), model.degrees_of_freedom_)
    for name, rate, height in (("velocity", 1, 0), ("height", 30e-3, 1)):
        right = np.vstack([rate * of_rates @ prior, height * each, np.full(count, rate)])
        weights = np.linalg.solve(system, right)
        std = np.sqrt(rate**2 * np.diag(prior) - np.sum(weights * right, axis=0))
        assert_allclose((table[name] - observed @ weights[: len(observed)]) / std, 0, atol=0.01)
        assert_allclose(table[f"{name}_std"], std, rtol=0.005)


def test_selected_entries_of_the_inverse():
    links = sparse.random_array((200, 200), density=0.01, random_state=0)
    matrix = links @ links.T + 0.1 * sparse.eye_array(200)
    selected = SparseFactor(matrix).selected_inverse().toarray()
    wanted = matrix.toarray() != 0
    assert_allclose(selected[wanted], np.linalg.inv(matrix.toarray())[wanted], atol=1e-12)


def test_the_truth_comes_back_within_the_stated_uncertainty():
    """Each network's errors share its datum's, so only many networks can show this."""
    scores, factors = {"1964": [], "2010": [], "marks": [], "between": []}, []
    between = tuple(np.random.default_rng(0).uniform(0, [124e3, 88e3], (200, 2)).T)
    for seed in range(30):
        network = simulate_leveling_network(seed=seed, lines=5, sections=3)
        model = fit(network.marks, network.observations)
        for year in (1964, 2010):
            table = model.heights(year)
            scores[str(year)].append((table.height - network.true_heights(year)) / table.height_std)
        rates = network.truth((table.easting, table.northing))
        scores["marks"].append((table.velocity - rates) / table.velocity_std)
        values, std = model.predict(between, return_std=True)
        scores["between"].append((values - network.truth(between)) / std)
        factors.append(model.variance_factor_)
    assert_allclose(np.mean(factors), 1, atol=0.1)
    for name, score in scores.items():
        assert 0.6 < np.mean(np.square(score)) < 1.5, name
        assert np.mean(np.abs(score) < 1.96) > 0.9, name


def test_twenty_thousand_marks_fit_in_two_gigabytes():
    network = simulate_leveling_network(lines=25, sections=18)
    tracemalloc.start()
    model = fit(network.marks, network.observations, depth=24e3, nodes=250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    table = model.heights(1990)
    assert len(table) > 20_000
    assert peak < 2e9 * 250 / 1000  # memory goes with the nodes, and 1,000 is the default's most
    assert np.all(abs(table.height - network.true_heights(1990)) < 4 * table.height_std)
    # All marks share the errors of the datum, so they count as about three independent values.
    assert 0.024 < gg.msdr(network.true_heights(1990), table.height, table.height_std) < 4.3


def test_the_result_depends_on_no_convention(model):
    flipped = RUNS.rename(columns={"from": "to", "to": "from"})
    flipped = flipped.assign(height_difference=-RUNS.height_difference, sigma=1000 * RUNS.sigma)
    marks = MARKS.assign(velocity=MARKS.velocity / 10, sigma_velocity=MARKS.sigma_velocity / 10)
    other = fit(marks[::-1], flipped[::-1], units="cm/yr", reference_epoch="2020-01-01")
    table, expected = other.heights(1970)[::-1], model.heights(1970)
    assert_allclose(1e6 * other.variance_factor_, model.variance_factor_, rtol=0.01)
    assert_allclose(table.height, expected.height, atol=1e-4)
    assert_allclose(10 * table.velocity, expected.velocity, atol=0.01)
    assert_allclose(10 * table.velocity_std, expected.velocity_std, rtol=0.01)


@pytest.mark.parametrize(
    "axes", [[[0, -1, 0], [0, 0, 1], [-1, 0, 0]], np.eye(3)], ids=["180", "pole"]
)
def test_a_network_across_180_degrees_or_at_a_pole(model, axes):
    local = np.column_stack([PLACES - PLACES.mean(axis=0), np.full(len(MARKS), EARTH_RADIUS)])
    longitude, latitude = longitude_latitude(local @ axes)
    marks = MARKS.drop(columns=["easting", "northing"]).assign(
        longitude=longitude, latitude=latitude
    )
    curved = fit(marks, crs=4326)
    assert_allclose(curved.heights().velocity, model.heights().velocity, atol=0.02)
    assert np.isfinite(curved.grid(shape=(6, 6)).to_array()).all()
    with pytest.raises(ValueError, match="crs='EPSG:4326'"):
        fit(marks)


@pytest.mark.filterwarnings("ignore:The residuals are")
def test_dates_in_any_form_and_default_sigmas():
    years = RUNS.date.astype(int)
    runs = RUNS.drop(columns="sigma")
    expected = fit(runs=RUNS.assign(date=years), depth=2e4).heights(1990)
    times = pd.to_datetime(years.astype(str))
    for dates in (times, times.dt.date, times.dt.strftime("%Y-%m-%d")):
        table = fit(runs=runs.assign(date=dates), depth=2e4).heights(pd.Timestamp("1990"))
        pd.testing.assert_frame_equal(table, expected, rtol=1e-6)
    by_length = fit(runs=runs.assign(length=4000), surface="polynomial")
    assert_allclose(
        by_length.residuals_.sigma, 0.002 * np.sqrt(by_length.variance_factor_), rtol=0.01
    )


def test_a_blunder_stands_out_and_the_datum_is_reported():
    runs = RUNS.copy()
    again = runs.index[runs.groupby(["from", "to"]).date.transform("size") == 4][10]
    runs.loc[again, "height_difference"] += 0.05
    model = fit(runs=runs)
    assert model.residuals_.standardized.abs().idxmax() == again
    rated = MARKS.dropna(subset="velocity")
    expected = rated.velocity - model.predict((rated.easting, rated.northing))
    assert_allclose(model.datum_residuals_.velocity, expected, atol=1e-6)
    assert_allclose(model.heights(1980).height[0], MARKS.height[0], atol=1e-9)


@pytest.mark.parametrize("column", ["velocity", "height"])
def test_a_wrong_datum_is_named_and_the_variance_factor_is_the_levellings_own(column):
    marks = MARKS.assign(sigma_height=0.05)
    marks.loc[15, ["height", "date"]] = SMALL.true_heights(1980)[15], 1980
    marks.loc[15, column] += {"velocity": 8, "height": 1}[column]
    with pytest.warns(UserWarning, match="SIM00015 are over 5 sigma"):
        model = fit(marks)
    squares = np.sum((model.residuals_.residual / RUNS.sigma) ** 2)
    assert_allclose(model.variance_factor_, squares / model.degrees_of_freedom_, rtol=1e-6)
    assert_allclose(model.residuals_.redundancy.sum(), model.degrees_of_freedom_, rtol=1e-6)


def test_a_station_that_was_never_levelled_can_give_the_velocity():
    station = pd.DataFrame({"mark": ["GNSS"], "easting": 60e3, "northing": 40e3, "velocity": -7.0})
    marks = pd.concat([MARKS.drop(columns=["velocity", "sigma_velocity"]), station])
    last = fit(marks).heights().iloc[-1]
    assert_allclose([last.velocity, last.height], [-7, np.nan], atol=1e-6)


def test_the_grid_and_its_record(model):
    grid = model.grid(shape=(70, 90))
    assert grid.vertical_component.units == "mm/yr"
    east, north = np.meshgrid(grid.easting, grid.northing)
    values, std = model.predict((east, north), return_std=True)
    assert_allclose(grid.vertical_component, values)
    assert_allclose(grid.vertical_component_std, std, rtol=0.05)
    rise = model.predict((east + 1, north)) - model.predict((east - 1, north))
    assert_allclose(grid.tilt_east, 1e6 * rise / 2, atol=0.01)
    again = fit(**json.loads(grid.parameters)).grid(like=grid)
    xr.testing.assert_allclose(again, grid, rtol=0.005, atol=0.5)
    assert pickle.loads(pickle.dumps(model)).grid(like=grid).identical(grid)


def test_point_masses_give_the_velocities():
    model = fit(kernel="reciprocal")
    masses = model.point_masses()
    distance = np.hypot(cdist(PLACES, masses[["easting", "northing"]]), model.depth_)
    rates = 1e3 * 6.6743e-11 / 9.80665 / distance @ masses.mass_rate
    assert np.ptp(model.heights().velocity - rates) < 1e-6  # the constant has no mass


def test_integers_marks_at_one_position_and_a_single_line():
    marks = {"mark": [1, 2, 3, 4], "easting": [0, 1000, 1000, 3000], "northing": 0}
    runs = {
        "from": [1, 2, 3] * 2,
        "to": [2, 3, 4] * 2,
        "date": np.repeat([1990, 2000], 3),
        "height_difference": [1, 1, 1, 0.9, 1, 0.8],
    }
    table = fit(marks, runs, {1: 5}).heights(2000)
    assert_allclose(table.velocity, [0, -10, -10, -30], atol=0.1)
    assert_allclose(table.height, [5, 5.9, 6.9, 7.7], atol=1e-3)
    assert table.velocity_std[0] < 1e-3 < table.velocity_std[1] < 0.2
    # Two levellings at 1 mm per √km, ten years apart, and 1 or 3 km from the fixed mark.
    assert_allclose(table.velocity_std[1:], np.sqrt([2, 2, 6]) / 10, rtol=0.01)
    with pytest.raises(ValueError, match="in a line"):
        fit(marks, runs, {1: 5}, surface="polynomial")


def test_data_too_weak_to_show_motion_do_not_claim_that_there_is_none():
    marks = {"mark": ["A", "B"], "easting": [0, 1000], "northing": 0}
    runs = {"from": "A", "to": "B", "date": [1990, 2000], "height_difference": 1.0}
    std = fit(marks, runs, {"A": 0}).heights().velocity_std[1]
    assert_allclose(std, np.sqrt(2) / 10, rtol=0.25)  # two runs of 1 mm, ten years apart


def test_a_refit_forgets_the_old_network(model):
    other = clone(model)
    with pytest.raises(NotFittedError):
        other.heights()
    other.fit(BARE.assign(easting=BARE.easting + 1e6), RUNS, fixed=FIXED).fit(MARKS, RUNS)
    assert other.heights().equals(model.heights())
    with pytest.raises(ValueError, match="no datum"):
        other.fit(BARE, RUNS)
    with pytest.raises(NotFittedError):
        other.heights()


ISLAND = pd.DataFrame({"mark": ["P", "Q"], "easting": [1e3, 2e3], "northing": 0.0})
CROSSING = pd.DataFrame({"from": ["P"], "to": "Q", "date": 1970.0, "height_difference": 1.0})
BAD = {
    "no datum for the heights.*SIM00000": (BARE, RUNS),
    "no datum for the velocities.*SIM00000": (MARKS.drop(columns="velocity"), RUNS),
    "No line connects.*: P, Q": (pd.concat([MARKS, ISLAND]), pd.concat([RUNS, CROSSING])),
    "single epoch: P, Q\\.": (
        pd.concat([MARKS, ISLAND.assign(height=[1, np.nan], date=1970)]),
        pd.concat([RUNS, CROSSING]),
    ),
    "no position: P, Q": (MARKS, pd.concat([RUNS, CROSSING])),
    "listed twice.*SIM00003": (pd.concat([MARKS, MARKS[3:4].assign(easting=0)]), RUNS),
    "to itself: P": (MARKS, CROSSING.assign(to="P")),
    "SIM00000 have no date": (MARKS.drop(columns="date"), RUNS),
    "height_difference of nan .rows 5": (
        MARKS,
        RUNS.assign(height_difference=RUNS.height_difference.drop(5)),
    ),
    "sigma of 0": (MARKS, RUNS.assign(sigma=0)),
    "easting of inf": (MARKS.assign(easting=np.inf), RUNS),
    "03/04/1990 is not a date": (MARKS, RUNS.assign(date="03/04/1990")),
    "19900403 is not a date": (MARKS, RUNS.assign(date=19900403)),
    "no column date": (MARKS, RUNS.drop(columns="date")),
    "no observations": (MARKS, RUNS[:0]),
    "must be a table": (MARKS, "runs.csv"),
}


@pytest.mark.parametrize("message", BAD)
def test_errors_name_the_cause(message):
    with pytest.raises(ValueError, match=message):
        fit(*BAD[message])


def test_other_faults(monkeypatch):
    with pytest.raises(ValueError, match="Cannot fix Z"):
        fit(fixed={"Z": 1.0})
    with pytest.raises(ValueError, match="cannot pass through the exact velocities of SIM"):
        fit(MARKS.drop(columns="sigma_velocity"), surface="polynomial", trend="constant")
    with pytest.raises(ValueError, match="fewer or shallower nodes"):
        fit(nodes=tuple(np.random.default_rng(0).uniform(0, 1e5, (2, 99))), damping=0, depth=5e3)
    with pytest.warns(UserWarning, match="in no observation.*P, Q"):
        fit(pd.concat([MARKS, ISLAND]), depth=2e4)
    with (
        pytest.warns(UserWarning, match="approximate heights"),
        pytest.warns(UserWarning, match="times their sigmas"),
    ):
        fit(MARKS.assign(height=SMALL.true_heights(1980).round(), date=1980), depth=2e4)
    with pytest.warns(UserWarning, match="look like degrees"):
        fit(MARKS.assign(easting=PLACES[:, 0] / 1e5 - 96, northing=PLACES[:, 1] / 1e5 + 29))
    monkeypatch.setattr("geogrid._runtime.available_memory", lambda: 1e8)
    large = simulate_leveling_network(lines=12, sections=8)
    with pytest.raises(MemoryError, match="fewer nodes"):
        fit(large.marks, large.observations, nodes=1000)
