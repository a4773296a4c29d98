"""Cross-validation, MSDR and outliers, against loops written out by hand."""

import numpy as np
import pytest
import sklearn
import verde
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

import geogrid as gg
from geogrid.kernels import Matern


def survey(count=60, seed=0):
    """Simulated velocities, with sigmas that differ by station and by component."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 100e3, (count, 2))
    sigma = rng.uniform(0.05, 0.4, (count, 2))
    truth = np.column_stack([3 * np.sin(X[:, 1] / 20e3), 2 * np.cos(X[:, 0] / 25e3)])
    return X, truth + rng.normal(0, sigma), sigma


X, Y, SIGMA = survey()
SPLINE = gg.ElasticSpline(softening_length=30e3, damping=0.2)
KRIGING = gg.Kriging(Matern(50e3, variance=4), noise_scale=1.1, noise_floor=0.05)


def by_hand(model, folds, y=Y, sigma=SIGMA):
    predicted, std = np.full((2, *y.shape), np.nan)
    for test in folds:
        train = np.delete(np.arange(len(X)), test)
        fitted = clone(model).fit(X[train], y[train], sigma=sigma[train])
        predicted[test], field = fitted.predict(X[test], return_std=True)
        std[test] = np.hypot(field, fitted.noise_std(sigma[test]))
    return predicted, std


def modulo(k):
    return [np.arange(start, len(X), k) for start in range(k)]


@pytest.mark.parametrize(("cv", "k"), [("loo", 60), (4, 4)])
def test_closed_form_equals_refitting(cv, k):
    result = gg.cross_validate(KRIGING, X, Y, sigma=SIGMA, cv=cv, refit=False)
    predicted, std = by_hand(KRIGING, modulo(k))
    assert result.procedure == "closed form"
    assert not result.refitted
    assert_allclose(result.predicted, predicted, atol=1e-8)
    assert_allclose(result["std"], std, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "procedure"),
    [
        ({}, "closed form"),
        ({"softening": "verde"}, "closed form"),
        ({"truncation": 30}, "parameters held"),
    ],
)
def test_held_parameters_give_the_predictions_of_refits(options, procedure):
    model = clone(SPLINE).set_params(**options)
    result = gg.cross_validate(model, X, Y, sigma=SIGMA, cv="blocks", block_size=50e3)
    assert result.procedure == procedure
    assert result.folds == 4
    for fold in range(4):
        test = result.fold.values == fold
        assert np.ptp(X[test], axis=0).max() < 50e3
        fitted = clone(model).fit(X[~test], Y[~test], sigma=SIGMA[~test])
        assert_allclose(result.predicted[test], fitted.predict(X[test]), atol=1e-7)


@pytest.mark.parametrize("refit", [False, True])
def test_noise_that_stations_share_is_not_counted_as_error(refit):
    """A prediction is W y, so its residual has the variance of (I − W) y, whatever the trend."""
    distance = np.hypot(*(X[:, None] - X).T)
    noise = np.diag(SIGMA[:, 0] ** 2) + 0.5 * np.exp(-distance / 80e3)
    scaled = np.sqrt(3) * distance / 50e3
    total = 4 * (1 + scaled) * np.exp(-scaled) + noise
    model = clone(KRIGING).set_params(noise_scale=1, noise_floor=0)
    result = gg.cross_validate(model, X, Y[:, 0], covariance=noise, cv=4, refit=refit)
    test, train = modulo(4)[1], np.flatnonzero(np.arange(60) % 4 != 1)
    contrast = np.eye(60)[test]
    for row, unit in zip(train, np.eye(45), strict=True):
        fitted = clone(model).fit(X[train], unit, covariance=noise[np.ix_(train, train)])
        contrast[:, row] = -fitted.predict(X[test])
    assert_allclose(result.residual[test, 0], contrast @ Y[:, 0], atol=1e-9)
    assert_allclose(result["std"][test, 0] ** 2, np.diag(contrast @ total @ contrast.T))


def test_a_station_with_a_huge_sigma_costs_its_fold_nothing():
    sigma = SIGMA.copy()
    sigma[3] = 1e7
    result = gg.cross_validate(KRIGING, X, Y, sigma=sigma, cv=4, refit=False)
    assert_allclose(result.predicted, by_hand(KRIGING, modulo(4), sigma=sigma)[0], atol=1e-6)


def test_a_station_that_alone_fixes_the_trend_is_not_predicted():
    where = X * [1, 0]
    where[7, 1] = 30e3
    with pytest.warns(UserWarning, match="1 of 60 stations cannot be predicted"):
        result = gg.cross_validate(clone(KRIGING).set_params(trend="affine"), where, Y, sigma=SIGMA)
    assert result.residual[7].isnull().all()


def test_parameters_are_estimated_in_each_fold_and_scores_follow_their_definitions():
    model = gg.ElasticSpline()
    result = gg.cross_validate(model, tuple(X.T), tuple(Y.T), sigma=tuple(SIGMA.T), cv=3)
    predicted, std = by_hand(model, modulo(3))
    residual = Y - predicted
    assert result.refitted
    assert_allclose(result.residual, residual, atol=1e-9)
    assert_allclose(result.rmse, np.sqrt(np.mean(residual**2)))
    assert_allclose(result.mae, np.abs(residual).mean())
    assert_allclose(result.r2, np.mean(1 - np.mean(residual**2, axis=0) / Y.var(axis=0)))
    assert_allclose(result.msdr, np.mean((residual / std) ** 2))
    assert_allclose(result.msdr, gg.msdr(Y, predicted, std))
    assert_allclose(result.coverage, np.mean(np.abs(residual) < 1.959964 * std))
    assert list(result.component) == ["east", "north"]
    assert result.rmse.units == "mm/yr"


def test_the_model_is_left_as_it_was():
    fresh, fitted = clone(SPLINE), clone(SPLINE).fit(X[:20], Y[:20])
    before, state = fitted.predict(X), dict(vars(fresh))
    for cv in ("loo", 3):
        results = [gg.cross_validate(model, X, Y, cv=cv) for model in (fresh, fitted)]
        xr.testing.assert_identical(*results)
    assert vars(fresh) == state
    assert_array_equal(fitted.predict(X), before)


def test_result_survives_netcdf(tmp_path):
    result = gg.cross_validate(SPLINE, X, Y, sigma=SIGMA)
    result.to_netcdf(tmp_path / "cv.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "cv.nc"), result)


@pytest.mark.parametrize(
    "cv", [KFold(3, shuffle=True, random_state=1), verde.BlockKFold(spacing=25e3, n_splits=3)]
)
def test_splitters_and_their_splits(cv):
    expected = cross_val_predict(SPLINE, X, Y, cv=cv, params={"sigma": SIGMA})
    for given in (cv, cv.split(X)):
        assert_allclose(gg.cross_validate(SPLINE, X, Y, sigma=SIGMA, cv=given).predicted, expected)


def test_splits_that_repeat_or_skip_stations():
    cv = ShuffleSplit(3, test_size=20, train_size=30, random_state=0)
    result = gg.cross_validate(KRIGING, X, Y, sigma=SIGMA, cv=cv, refit=False)
    assert (result.scored, result.procedure) == (60, "parameters held")
    assert set(result.station.values) == set(range(60))
    assert result.predicted[result.fold == -1].isnull().all()
    for fold, (train, test) in enumerate(cv.split(X)):
        expected = (
            clone(KRIGING).fit(X[train], Y[train], sigma=SIGMA[train]).predict(X[np.sort(test)])
        )
        assert_allclose(result.predicted[result.fold == fold], expected, atol=1e-9)


@pytest.mark.parametrize("cv", ["loo", 4, GroupKFold(4)])
def test_groups_leave_together(cv):
    names = np.array([f"site{row // 3}" for row in range(60)])
    result = gg.cross_validate(SPLINE, X, Y, cv=cv, groups=names)
    assert not np.ptp(result.fold.values.reshape(20, 3), axis=1).any()


@pytest.mark.filterwarnings("error")
def test_copies_of_a_row_in_other_folds_are_pointed_out():
    rows = np.r_[:60, :5]
    with pytest.warns(UserWarning, match="5 rows are copies"):
        leaky = gg.cross_validate(SPLINE, X[rows], Y[rows])
    assert gg.cross_validate(SPLINE, X[rows], Y[rows], groups=rows).rmse > leaky.rmse


def test_so_are_copies_that_differ_by_rounding():
    rows, jitter = np.r_[:60, :10], 1e-4 * np.arange(70)[:, None]
    with pytest.warns(UserWarning, match="10 rows are copies"):
        gg.cross_validate(SPLINE, X[rows] + jitter, Y[rows] + jitter / 100, sigma=SIGMA[rows])


def test_blocks_are_the_same_across_180_degrees():
    model = clone(SPLINE).set_params(crs="EPSG:4326")
    longitude, latitude = X.T / 50e3 + [[0], [60]]
    here, there = (
        gg.cross_validate(model, ((longitude + shift + 180) % 360 - 180, latitude), Y, cv="blocks")
        for shift in (20, 179)
    )
    assert 15 <= here.folds <= 35
    assert_array_equal(here.fold, there.fold)
    assert_allclose(here.residual, there.residual, atol=1e-6)
    assert_array_equal(here.latitude, latitude)


@pytest.mark.parametrize("refit", [False, True])
def test_a_station_of_weight_zero_is_neither_fitted_nor_scored(refit):
    weights, spoiled = SIGMA**-2.0, Y.copy()
    weights[5], spoiled[5] = 0, 1e6
    groups, kept = np.arange(60) % 3, np.arange(60) != 5
    result = gg.cross_validate(SPLINE, X, spoiled, weights, groups=groups, refit=refit)
    without = gg.cross_validate(
        SPLINE, X[kept], Y[kept], weights[kept], groups=groups[kept], refit=refit
    )
    assert result.residual[5].isnull().all()
    assert_allclose(result.residual[kept], without.residual, atol=1e-9)
    assert_allclose(result.msdr, without.msdr)


def test_verde_gridders_and_chains():
    trend = verde.Vector([verde.Trend(1), verde.Trend(1)])
    chain = verde.Chain(
        [("trend", trend), ("more", verde.Vector([verde.Trend(3), verde.Trend(3)]))]
    )
    result = gg.cross_validate(chain, X, Y, sigma=SIGMA, cv=3)
    for test in modulo(3):
        train = np.delete(np.arange(60), test)
        fitted = clone(chain).fit(*(tuple(a[train].T) for a in (X, Y, SIGMA**-2.0)))
        assert_allclose(result.predicted[test].T, fitted.predict(tuple(X[test].T)))
    assert np.isnan(result.msdr)
    assert np.isnan(result.coverage)
    assert not hasattr(trend, "region_")


def test_scikit_learn_regressors_pipelines_and_searches():
    neighbours, cv = KNeighborsRegressor(3), KFold(3)
    assert_allclose(
        gg.cross_validate(neighbours, X, Y, cv=cv).predicted,
        cross_val_predict(neighbours, X, Y, cv=cv),
    )
    errors = {"sigma": SIGMA, "correlation": np.full(60, 0.4), "cv": cv}
    plain = gg.cross_validate(SPLINE, X, Y, **errors)
    in_km = Pipeline([("metres", FunctionTransformer(lambda km: 1e3 * km)), ("spline", SPLINE)])
    search = GridSearchCV(SPLINE, {"damping": [0.2, 1e4]}, cv=2)
    for model, table in ((in_km, X / 1e3), (search, X)):
        assert_allclose(gg.cross_validate(model, table, Y, **errors)["std"], plain["std"])


@pytest.mark.parametrize("refit", [False, True])
def test_block_labels_of_stations_survive_folds(refit):
    east = X[:, 0] > 50e3
    model = clone(KRIGING).set_params(blocks=np.where(east, "east", "west"))
    result = gg.cross_validate(model, X, Y + 100 * east[:, None], sigma=SIGMA, cv=5, refit=refit)
    assert np.abs(result.residual).max() < 5


def test_stations_that_cannot_be_predicted_are_counted():
    with pytest.warns(UserWarning, match=r"\d+ of 60 stations cannot be predicted"):
        result = gg.cross_validate(gg.Triangulation(), X, Y)
    assert 40 < result.scored == result.residual[:, 0].count() < 60
    assert_allclose(result.rmse, np.sqrt(np.nanmean(result.residual**2)))


@pytest.mark.parametrize(
    ("model", "cv"), [(SPLINE, "loo"), (KRIGING, 5), (verde.Vector([verde.Trend(5)] * 2), 10)]
)
def test_a_blunder_is_flagged_and_kept_and_its_neighbours_are_not(model, cv):
    X, y, sigma = survey(200, seed=2)
    middle = np.argmin(np.hypot(*(X - 50e3).T))
    y[middle, 1] += 15
    sigma[middle] = 0.1
    result = gg.cross_validate(model, X, y, sigma=sigma, cv=cv)
    assert_array_equal(result.station[result.outlier], [middle])
    assert result.scored == 200
    assert result.rmse > 14 / np.sqrt(400)


def test_honest_data_are_calibrated_and_unflagged():
    X, y, sigma = survey(300, seed=1)
    result = gg.cross_validate(gg.ElasticSpline(), X, y, sigma=sigma)
    assert 0.85 < result.msdr < 1.15
    assert 0.93 < result.coverage < 0.97
    assert not result.outlier.any()
    assert gg.cross_validate(SPLINE, X, y, sigma=sigma, outlier_threshold=2).outlier.any()


def test_folds_and_lazy_grids_are_computed_in_another_process_with_the_same_values():
    distributed = pytest.importorskip("distributed")
    expected = gg.cross_validate(gg.ElasticSpline(), X, Y, sigma=SIGMA, cv=4)
    models = [gg.Kriging(solver=solver).fit(X, Y, sigma=SIGMA) for solver in ("dense", "patches")]
    grids = [model.grid(shape=(8, 8)) for model in models]
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(n_workers=1, threads_per_worker=2, **local) as client:
        with distributed.get_task_stream(client) as stream:
            result = gg.cross_validate(gg.ElasticSpline(), X, Y, sigma=SIGMA, cv=4)
        assert len(stream.data) == 4
        xr.testing.assert_allclose(result, expected, rtol=1e-6)
        for model, eager in zip(models, grids, strict=True):
            with distributed.get_task_stream(client) as stream:
                grid = model.grid(shape=(8, 8), chunks=4).compute()
            assert len(stream.data) >= 4
            xr.testing.assert_allclose(grid, eager, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": "kfold"}, "not known"),
        ({"cv": 2.5}, "not known"),
        ({"cv": 1}, "at least two folds"),
        ({"cv": 61}, "something in each"),
        ({"cv": []}, "no folds"),
        ({"cv": [([0, 1, 2], [2, 3])]}, "on both"),
        ({"cv": [([0, 1, 2], [60])]}, "below 60"),
        ({"cv": "blocks", "block_size": 1e6}, "at least two folds"),
        ({"block_size": 1e4}, "goes with"),
        ({"groups": [1, 2]}, "60 labels"),
        ({"outlier_threshold": 0}, "positive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        gg.cross_validate(SPLINE, X, Y, **options)


def test_msdr():
    assert gg.msdr(([1, 2], [3, 4]), ([0, 0], [0, 0]), (1, 2)) == (1 + 4 + 9 / 4 + 4) / 4
    assert gg.msdr([[1, 3], [2, 4]], np.zeros((2, 2)), 2) == 30 / 16
    with pytest.raises(ValueError, match="positive"):
        gg.msdr([1, 2], [1, 2], [1, 0])
    with pytest.raises(ValueError, match="NaN"):
        gg.msdr([1, 2], [1, np.nan], 1)


def test_the_scorer_finds_the_held_out_sigmas_in_every_way():
    cv = KFold(3)
    predicted, std = by_hand(KRIGING, [test for _, test in cv.split(X)])
    expected = [-abs(np.log(gg.msdr(Y[t], predicted[t], std[t]))) for _, t in cv.split(X)]
    lookup = gg.msdr_scorer(X, Y, sigma=SIGMA)
    pipeline = Pipeline([("shift", FunctionTransformer(lambda x: x + 1e5)), ("model", KRIGING)])
    for model, params in ((KRIGING, {"sigma": SIGMA}), (pipeline, {"model__sigma": SIGMA})):
        assert_allclose(
            cross_val_score(model, X, Y, cv=cv, scoring=lookup, params=params), expected
        )

    scoring = {"msdr": gg.msdr_scorer(), "again": lookup}
    search = GridSearchCV(KRIGING, {"trend": ["auto"]}, cv=cv, scoring=scoring, refit=False)
    search.fit(X, Y, sample_weight=SIGMA**-2.0)
    assert_allclose(search.cv_results_["mean_test_msdr"], np.mean(expected))

    with sklearn.config_context(enable_metadata_routing=True):
        model = clone(KRIGING).set_fit_request(sigma=True)
        scores = cross_val_score(
            model, X, Y, cv=cv, scoring=gg.msdr_scorer(), params={"sigma": SIGMA}
        )
    assert_allclose(scores, expected)


def test_the_scorer_picks_the_true_noise_and_never_guesses_sigmas():
    X, y, sigma = survey(200)
    model = gg.Kriging(Matern(100e3, variance=9), noise_floor=0)
    search = GridSearchCV(
        model, {"noise_scale": [0.3, 1, 3]}, scoring=gg.msdr_scorer(X, y, sigma=sigma), cv=3
    ).fit(X, y, sigma=sigma)
    assert search.best_params_ == {"noise_scale": 1}
    with pytest.raises(ValueError, match="held-out stations are not known"):
        gg.msdr_scorer()(search, X, y)
