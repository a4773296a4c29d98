"""Simulated daily positions with flicker noise, seasons, steps, gaps and a known transient."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.signal import fftconvolve
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

import geogrid as gg
from geogrid.evaluation.windows import Windowed
from geogrid.model.frames import derivatives
from geogrid.model.transient import COMMON_DURATIONS

DAYS = pd.date_range("2010", periods=1100)
PLACES = tuple(np.random.default_rng(1).uniform(-90e3, 90e3, (2, 28)))
NODES = tuple(a.ravel() for a in np.meshgrid(*[np.linspace(-60e3, 60e3, 7)] * 2))
BEFORE, AFTER, TENSOR = DAYS[580], DAYS[640], ["exx", "eyy", "exy"]
GRID = {"region": (-6e4, 6e4, -6e4, 6e4), "shape": (7, 7)}


def slip(x, y):
    return -np.multiply.outer([8, 4], np.exp(-(x**2 + y**2) / (2 * 45e3**2)))


def true_strain(x, y):
    dx, dy = (5e5 * (slip(x + i, y + j) - slip(x - i, y - j)) for i, j in np.eye(2))
    return np.array([dx[0], dy[1], (dx[1] + dy[0]) / 2])


def simulated(seed, size=1.0, places=PLACES):
    """Steady shortening of 40 nanostrain/yr, and slow slip on the days 600 to 620."""
    rng, day, count = np.random.default_rng(seed), np.arange(len(DAYS)), len(places[0])
    response = np.cumprod(np.r_[1, 1 - 0.5 / day[1:]])[:, None, None]

    def noise(stations):
        white, source = rng.normal(size=(2, len(day), 2, stations))
        return 0.8 * white + 0.3 * fftconvolve(source, response, axes=0)[: len(day)]

    day = day[:, None, None]
    values = size * slip(*places) * np.clip((day - 600) / 20, 0, 1) + noise(count) + noise(1)
    values += day / 365.25 * np.array([8 - 4e-5 * places[0], 5 + 0 * places[0]])
    values += rng.normal(0, 30, (2, count)) + np.sin(day / 58.13 + rng.uniform(0, 6, (2, count)))
    values[300:, :, 0] += 9
    values[:400, :, 1] = values[800:, :, 2] = values[590:700, :, 3] = np.nan
    values += 50 * (rng.random(values.shape) < 0.002)
    coords = {"time": DAYS, "station": [f"S{number}" for number in range(count)]}
    variables = {"east": (list(coords), values[:, 0]), "north": (list(coords), values[:, 1])}
    return xr.Dataset(variables, coords | {"easting": ("station", places[0])}).assign_coords(
        northing=("station", places[1])
    )


def as_rows(series):
    rows = series.to_dataframe().dropna().reset_index()
    return (rows.easting, rows.northing, rows.time), (rows.east, rows.north)


@pytest.fixture(scope="module")
def model():
    return gg.TimeKriging().fit_series(simulated(0))


def tensor(table, suffix=""):
    return np.array([table[name + suffix] for name in TENSOR])


@pytest.mark.filterwarnings("ignore:.*contradict all")
def test_a_transient_has_under_half_the_error_of_single_days_and_its_errors_hold(data_file):
    real = gg.read_series(data_file("cascadia_series"))
    places = (real.longitude.values + 123.3) * 74.5e3, (real.latitude.values - 47.9) * 111e3
    ours, alone, scores = [], [], []
    for seed in range(3):
        series, truth = simulated(seed, places=places), true_strain(*NODES)
        truth[0] -= 40 * 60 / 365.25
        found = gg.TimeKriging().fit_series(series).at(AFTER, since=BEFORE).strain(NODES)
        ours.append(tensor(found) - truth)
        scores.append(ours[-1] / tensor(found, "_std"))
        day = (series.sel(time=AFTER) - series.sel(time=BEFORE)).dropna("station")
        day = day.where(np.hypot(day.east, day.north) < 30, drop=True)
        single = gg.Kriging(units="mm").fit((day.easting, day.northing), (day.east, day.north))
        alone.append(tensor(single.strain(NODES)) - truth)
    assert np.linalg.norm(ours) < 0.5 * np.linalg.norm(alone)
    assert 0.55 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_with_no_transient_nothing_is_significant_and_the_steady_rate_is_right():
    model = gg.TimeKriging().fit_series(simulated(5, size=0))
    cube = model.grid(**GRID, times=DAYS[::100], transient=True)
    assert np.mean(np.abs(tensor(cube)) > 1.96 * tensor(cube, "_std")) <= 0.05
    steady = model.grid(**GRID)
    assert steady.exx.units == "1e-9/yr"
    assert abs(steady.exx + 40).max() < 3 * steady.exx_std.max() < 20


def test_the_event_and_the_step_are_told_apart(model):
    assert DAYS[595] < model.activity_["horizontal"].idxmax() < DAYS[625]
    assert model.steps_["station"].tolist() == ["S0"]
    assert abs(model.steps_["time"][0] - DAYS[300]).days <= 7


def test_a_listed_earthquake_is_kept_out_and_an_unlisted_one_is_in_the_field():
    series = simulated(2, size=0)
    series["east"][605:] += 6 * slip(*PLACES)[0]
    listed = pd.DataFrame({"station": series.station, "time": DAYS[605]})
    for steps, expected in (listed, 1.3), (None, -46.7):
        change = gg.TimeKriging().fit_series(series, steps=steps).at(AFTER, since=BEFORE)
        assert change.predict((0, 0))[0] == pytest.approx(expected, abs=3)


def test_a_cube_holds_changes_and_rates_that_agree_with_points(model):
    cube = model.grid(**GRID, times=[BEFORE, AFTER])
    assert (cube.exx.dims, cube.exx.units) == (("time", "northing", "easting"), "1e-9")
    assert list(cube.indexes["time"]) == [BEFORE, AFTER]
    east, std = (each[0] for each in model.predict((*NODES, AFTER.to_numpy()), return_std=True))
    assert_allclose([east, std], [cube[f"east_component{s}"][1].data.ravel() for s in ("", "_std")])
    assert_allclose(model.strain((*NODES, str(AFTER))).exy, cube.exy[1].data.ravel())
    rate = model.grid(**GRID, times=AFTER, since=BEFORE, rate=True)
    assert rate.exx.units == "1e-9/yr"
    assert_allclose(rate.exx[0] * 60 / 365.25, cube.exx[1] - cube.exx[0], atol=1e-6)
    departure = model.grid(**GRID, times=AFTER, since=BEFORE, rate=True, transient=True)
    assert_allclose(rate.exx[0] - departure.exx[0], model.grid(**GRID).exx, atol=1e-6)
    lazy = pickle.loads(pickle.dumps(model.grid(**GRID, times=[BEFORE, AFTER], chunks=4)))
    assert lazy.exx.chunks[0] == (1, 1)
    xr.testing.assert_allclose(lazy.compute(), cube)


def test_strain_at_a_resolution_is_the_average_of_that_at_points(model):
    fit, channels = model.at(AFTER, since=BEFORE)._fit, derivatives(("east", "north"))
    sites = fit.domain.sites((NODES[0][::9], NODES[1][::9]))
    summed = Windowed(fit.field, fit.domain.surface, fit.domain.sites_at, 60e3)
    for read in ("mean", "covariance"):
        found, expected = (getattr(f, read)(sites, channels) for f in (fit.windowed(60e3), summed))
        assert_allclose(found, expected, atol=0.02 * np.abs(expected).max())
    assert 10e3 <= model.grid(**GRID, times=AFTER, resolution="auto").resolution <= 100e3


def test_the_smoother_is_kriging_with_the_whole_matrix():
    smoothed = gg.TimeKriging(time_step=40).fit_series(simulated(3).isel(station=slice(12)))
    smoothed = smoothed._fit.histories[0].smoothed
    records, model, modes = smoothed.records, smoothed.model, smoothed._modes
    index, step = np.arange(len(records.epochs)), records.step

    def autoregression(memory, innovations):
        response = np.tril(memory ** np.abs(index[:, None] - index))
        return response * innovations @ response.T

    in_time = autoregression(model.memory(step), model.innovations(step))
    common = [autoregression(np.exp(-step / each), 1) for each in COMMON_DURATIONS[:2]]
    common.append(autoregression(1.0, model.activity))
    gained = model.wander + records.steps + 1e6 * (index == 0)[:, None]
    ridge = model.white[:, None] / records.ridge()
    own = [
        autoregression(1.0, gained[:, s]) + records.design[:, s] * ridge[s] @ records.design[:, s].T
        for s in range(12)
    ]
    matrix = np.kron(modes @ modes.T, in_time) + block_diag(*own)
    matrix += np.kron(np.ones((12, 12)), np.tensordot(model.common, common, 1))
    matrix += np.diag((model.white / records.weights.clip(1e-12)).T.ravel())
    weights = 1.0 * (index == 16) - (index == 14)
    detrended = weights - weights @ smoothed._line @ smoothed._to_line
    cross = np.kron(modes.T, detrended @ in_time)
    gain = np.linalg.solve(matrix, cross.T).T
    mean = gain @ records.values.swapaxes(0, 1).reshape(-1, 2)
    variance = detrended @ in_time @ detrended - np.sum(gain * cross, axis=1)
    assert_allclose(smoothed.estimate(weights)[:-1], mean, atol=0.1 * variance.min() ** 0.5)
    assert_allclose(np.diag(smoothed.errors(weights)[0])[:-1] ** 0.5, variance**0.5, rtol=0.15)


def test_about_a_pole_a_sudden_rigid_turn_is_rotation_and_no_strain():
    rng, years = np.random.default_rng(0), np.linspace(2020, 2021, 40)[:, None]
    longitude, latitude = rng.uniform(-180, 180, 20), rng.uniform(88.5, 89.9, 20)
    east = 2e-7 * 6.371e9 * np.cos(np.radians(latitude)) * (years > 2020.5)
    data = tuple(np.array([east, 0 * east]) + rng.normal(0, 0.1, (2, 40, 20)))
    model = gg.TimeKriging(crs=4326).fit((longitude, latitude, years), data)
    assert model.score((longitude, latitude, years), data) > 0.45  # north has only noise
    strain = model.strain(([0, 90, 200], 89.5, 2020.9))
    assert_allclose(strain.rotation, 200, rtol=0.1)
    assert strain.second_invariant.max() < 20


def test_rows_are_fitted_and_validated_by_station():
    X, y = as_rows(simulated(4).isel(time=slice(500, 720, 2), station=slice(4, 20)))
    table = pd.concat(X, axis=1)
    model = gg.TimeKriging().fit(table, pd.concat(y, axis=1))
    assert model.predict(table[:3]).shape == (3, 2)
    draws = model.sample((0, 0, "2011-10-01"), 400, random_state=0)[0]
    assert draws.std() == pytest.approx(model.predict((0, 0, "2011-10-01"), True)[1][0], rel=0.15)
    result = gg.cross_validate(gg.TimeKriging(), X, y, cv=4)
    assert 0.4 < result.msdr < 2.5


def test_it_can_be_searched_in_a_pipeline_and_pickled():
    X, y = as_rows(simulated(4).isel(time=slice(500, 720, 2), station=slice(4, 20)))
    table, values = pd.concat(X, axis=1), pd.concat(y, axis=1)
    steps = {"timekriging__time_step": [7, 14]}
    search = GridSearchCV(make_pipeline(gg.TimeKriging()), steps, cv=GroupKFold(2))
    search.fit(table, values, groups=table.iloc[:, 0])
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
    alone = gg.TimeKriging(time_step=search.best_estimator_[0].time_step).fit(table, values)
    assert_allclose(pickle.loads(pickle.dumps(search)).predict(table[:9]), alone.predict(table[:9]))


X, Y, YEARS = np.broadcast_arrays(*(p[:6] for p in PLACES), np.r_[2020:2021:9j][:, None])


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize("epochs", [2, 9])
@pytest.mark.parametrize("rate", [0, 3])
def test_exact_steady_motion_comes_back(rate, epochs):
    at = X[:epochs], Y[:epochs], YEARS[:epochs]
    model = gg.TimeKriging().fit(at, rate * at[2])
    assert model.predict((0, 0, 2020.125)) == pytest.approx(rate / 8, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit((X, Y), X), "then the time"),
        (lambda m: m.fit((X + YEARS, Y, YEARS), X), "No station was observed at two times"),
        (lambda m: m.set_params(units="mm/yr").fit((X, Y, YEARS), X), "fits positions"),
        (lambda m: m.fit((X[:, :2], Y[:, :2], YEARS[:, :2]), X[:, :2]), "a field takes 3"),
        (lambda m: m.fit_series(simulated(0).drop_vars("north")), "both east and north"),
        (lambda m: m.set_params(crs=4326).fit_series(simulated(0)), "longitude and latitude"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(gg.TimeKriging())


def test_nothing_is_forecast(model):
    with pytest.raises(ValueError, match="Give times from 2010-01-01 to 2013-01-04"):
        model.grid(times="2014")
    with pytest.warns(UserWarning, match="outside the records"):
        assert np.isnan(model.predict((0, 0, 2014))).all()
    with pytest.raises(ValueError, match="steady_"):
        model.predict((0, 0))
    with pytest.raises(ValueError, match="that model itself"):
        model.at(AFTER).save("date.nc")
