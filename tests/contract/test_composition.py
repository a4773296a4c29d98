"""Every estimator in every use. A pair that has no meaning is listed in ``REFUSED``."""

import pickle
import warnings
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
import verde
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import geogrid as gg
from geogrid.kernels import Matern

pytestmark = pytest.mark.filterwarnings("ignore:.*hull")

# Simulated. Every fold trains on the four corners, so a hull holds the stations that it tests.
RNG = np.random.default_rng(0)
CORNERS = [[0, 0], [0, 100e3], [100e3, 0], [100e3, 100e3]]
X = np.vstack([CORNERS, RNG.uniform(5e3, 95e3, (36, 2))])
POINTS, ROWS = tuple(X.T), np.arange(40)
TRUTH = np.column_stack([3 * np.sin(X[:, 1] / 50e3), 2 * np.cos(X[:, 0] / 45e3)])
SIGMA = RNG.uniform(0.02, 0.06, (40, 2))
Y = RNG.normal(TRUTH, SIGMA)
FOLDS = [(np.setdiff1d(ROWS, test), test) for test in (ROWS[4::4], ROWS[5::4])]
BETWEEN = tuple(RNG.uniform(30e3, 70e3, (2, 3, 2)))
CONTROL = {"easting": X[4:7, 0], "northing": X[4:7, 1], "geoid": [40, np.nan, np.nan]}
CONTROL |= {"xi": [0, 0, 0], "eta": [0, 0, 0]}
KRIGING = gg.Kriging(Matern(150e3, 2.5, variance=9), noise_scale=1, noise_floor=0.02)
SPLINE = gg.ElasticSpline(softening_length=60e3, damping=0.1)
GRAVITY = {"variance": 50, "depth": 40e3, "growth": 2, "layers": 1, "noise": 0.1, "noise_scale": 1}


def plane(count):
    return verde.Trend(1) if count == 1 else verde.Vector([verde.Trend(1), verde.Trend(1)])


class Case:
    """An estimator with nothing to tune, its number of components, and values to search."""

    def __init__(self, model, count=2, **search):
        self.blank, self.count, self.search = model, count, search
        self.y, self.sigma = (table[:, :count].squeeze() for table in (Y, SIGMA))
        self.data, self.weights = self.as_verde(self.y), self.as_verde(self.sigma**-2.0)

    def as_verde(self, table):
        return tuple(table.T) if self.count > 1 else table

    @property
    def model(self):
        return clone(self.blank)

    def fit(self, rows=ROWS):
        return self.model.fit(X[rows], self.y[rows], sigma=self.sigma[rows])

    @cached_property
    def fitted(self):
        return self.model.fit(POINTS, self.data, self.weights)

    def predicts_as(self, other):
        assert_allclose(other.predict(BETWEEN), self.fitted.predict(BETWEEN), atol=1e-7)


CASES = {
    "Kriging": Case(KRIGING, noise_scale=[100, 1]),
    "ElasticSpline": Case(SPLINE, damping=[1e4, 0.1]),
    "Multiquadric": Case(gg.Multiquadric(depth=60e3), 1, damping=[1e9, None]),
    "Triangulation": Case(gg.Triangulation(), min_angle=[0, 1]),
    "Chain": Case(gg.Chain([("trend", plane(2)), ("spline", SPLINE)]), spline__damping=[1e4, 0.1]),
    "Chain of a scalar": Case(
        gg.Chain([("trend", plane(1)), ("field", KRIGING)]), 1, field__noise_scale=[100, 1]
    ),
    "Collocation": Case(gg.Collocation(quantity="gradient", **GRAVITY), noise_scale=[100, 1]),
    "Collocation of a scalar": Case(gg.Collocation(**GRAVITY), 1, depth=[100, 40e3]),
    "TorsionNetwork": Case(gg.TorsionNetwork(control=CONTROL), remove_normal=[False]),
    "LevelingAdjustment": Case(gg.LevelingAdjustment(), 1, trend=[1]),
}
USES = {}


def use(function):
    return USES.setdefault(function.__name__, function)


@use
def chain(case):
    chain = gg.Chain([("step", case.model)]).fit(POINTS, case.data, case.weights)
    case.predicts_as(chain)
    xr.testing.assert_allclose(chain.grid(shape=(4, 5)), case.fitted.grid(shape=(4, 5)), atol=1e-6)


@use
def chain_in_a_chain(case):
    inner = gg.Chain([("trend", plane(case.count)), ("field", case.model)])
    outer = gg.Chain([("inner", inner)]).fit(POINTS, case.data, case.weights)
    inner.fit(POINTS, case.data, case.weights)
    assert_allclose(outer.predict(BETWEEN, True), inner.predict(BETWEEN, True), atol=1e-9)
    xr.testing.assert_allclose(outer.grid(shape=(4, 5)), inner.grid(shape=(4, 5)), atol=1e-6)


@use
def verdes_chain(case):
    for first in (
        plane(case.count),
        verde.BlockReduce(np.average, spacing=10e3),
        verde.BlockMean(spacing=10e3),
        verde.BlockMean(spacing=10e3, uncertainty=True),
    ):
        steps = [("first", first), ("ours", case.model)]
        ours = gg.Chain(steps).fit(POINTS, case.data, case.weights)
        chain = verde.Chain(steps).fit(POINTS, case.data, case.weights)
        assert isinstance(chain.steps[1][1], verde.base.BaseGridder)
        expected = case.model.fit(*first.filter(POINTS, case.data, case.weights)).predict(BETWEEN)
        expected = np.add(expected, first.predict(BETWEEN) if hasattr(first, "predict") else 0)
        assert_allclose(chain.predict(BETWEEN), expected, atol=1e-9)
        assert_allclose(ours.predict(BETWEEN), expected, atol=1e-7)
        grid = chain.grid(shape=(4, 5))
        mesh = tuple(np.meshgrid(grid.easting, grid.northing))
        assert_array_equal(grid.to_array().squeeze(), chain.predict(mesh))


@use
def before_another_step(case):
    _, residual, weights = case.model.filter(POINTS, case.data, case.weights)
    assert_allclose(residual, np.subtract(case.data, case.fitted.predict(POINTS)), atol=1e-12)
    assert weights is case.weights


@use
def verdes_vector(case):
    data, weights = tuple(Y.T), tuple(SIGMA.T**-2.0)
    vector = verde.Vector([case.model, case.model]).fit(POINTS, data, weights)
    north = case.model.fit(POINTS, data[1], weights[1])
    assert_allclose(vector.predict(BETWEEN)[1], north.predict(BETWEEN))


@use
def verdes_keywords(case):
    given = {"coordinates": POINTS, "data": case.data, "weights": case.weights}
    model = case.model.fit(**given)
    assert_array_equal(model.predict(coordinates=BETWEEN), case.fitted.predict(BETWEEN))
    assert model.score(**given) == case.fitted.score(POINTS, case.data, case.weights) > 0.9
    case.predicts_as(case.model.fit(POINTS, data=case.data, weights=case.weights))


@use
def verdes_lists(case):
    model = case.model.fit(list(POINTS), case.data, case.weights)
    for where in (BETWEEN, POINTS):
        assert_array_equal(model.predict(list(where)), case.fitted.predict(where))


@use
def data_frames(case):
    index = ROWS[::-1] + 100
    where = pd.DataFrame(X, index, ["easting", "northing"])
    kind = pd.Series if case.count == 1 else pd.DataFrame
    model = case.model.fit(where, kind(case.y, index), sigma=kind(case.sigma, index))
    expected = case.fit().predict(X)
    assert_array_equal(model.predict(where), expected)
    assert_allclose(model.score(where, kind(case.y, index)), r2_score(case.y, expected))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(where[["northing", "easting"]])


@use
def verdes_cross_validation(case):
    splitter = PredefinedSplit(np.where((ROWS >= 4) & (ROWS % 4 < 2), ROWS % 4, -1))
    for weights in (case.weights, None):
        scores = verde.cross_val_score(case.model, POINTS, case.data, weights, cv=splitter)
        given = (POINTS, case.data, weights)
        train, test = (
            [None if a is None else tuple(np.atleast_2d(a)[:, rows]) for a in given]
            for rows in FOLDS[0]
        )
        assert_allclose(scores[0], case.model.fit(*train).score(*test))
        assert scores.min() > 0.9


@use
def verdes_cross_validation_with_msdr(case):
    verde.cross_val_score(case.model, POINTS, case.data, case.weights, scoring=gg.msdr_scorer())


@use
def scikit_learns_cross_validation(case):
    expected = [
        -np.mean(np.abs(case.fit(train).predict(X[test]) - case.y[test])) for train, test in FOLDS
    ]
    options = {"scoring": "neg_mean_absolute_error", "params": {"sigma": case.sigma}}
    assert_allclose(cross_val_score(case.model, X, case.y, cv=FOLDS, **options), expected)


@use
def our_cross_validation(case):
    result = gg.cross_validate(case.model, X, case.y, sigma=case.sigma, cv=FOLDS[:1])
    ((train, test),) = FOLDS[:1]
    assert_allclose(result.predicted[test].squeeze(), case.fit(train).predict(X[test]), atol=1e-9)
    held = gg.cross_validate(case.model, X, case.y, sigma=case.sigma, cv=4, refit=False)
    assert held.r2 > 0.9
    assert np.isfinite(held.msdr)


@use
def grid_search(case):
    search = GridSearchCV(case.model, case.search, cv=FOLDS, error_score="raise")
    search.fit(X, case.y, sigma=case.sigma)
    scores = [case.fit(train).score(X[test], case.y[test]) for train, test in FOLDS]
    assert_allclose(search.best_score_, np.mean(scores))
    case.predicts_as(search.best_estimator_)


@use
def pipeline(case):
    pipeline = make_pipeline(FunctionTransformer(lambda km: 1e3 * km), case.model)
    pipeline.fit(X / 1e3, case.y, **{f"{pipeline.steps[-1][0]}__sigma": case.sigma})
    expected = case.fitted.predict(X[4:], return_std=True)
    assert_allclose(pipeline.predict(X[4:] / 1e3, return_std=True), expected, atol=1e-7)


@use
def scaled_coordinates_are_warned_of_once(case):
    for where, like in ((StandardScaler().fit_transform(X), "standardised"), (X / 1e5 + 40, "deg")):
        model = case.model
        if "control" in model.get_params() and model.control:
            model.set_params(
                control=CONTROL | {"easting": where[4:7, 0], "northing": where[4:7, 1]}
            )
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(where, case.y, sigma=case.sigma)
        assert sum(f"look like {like}" in str(warning.message) for warning in caught) == 1


@use
def msdr_scorer(case):
    expected = []
    for train, test in FOLDS:
        model = case.fit(train)
        predicted, std = model.predict(X[test], return_std=True)
        std = np.hypot(std, model.noise_std(case.sigma[test]))
        expected.append(-abs(np.log(gg.msdr(case.y[test], predicted, std))))
    options = {"scoring": gg.msdr_scorer(X, case.y, sigma=case.sigma), "cv": FOLDS}
    scores = cross_val_score(case.model, X, case.y, params={"sigma": case.sigma}, **options)
    assert_allclose(scores, expected)


@use
def clone_and_pickle(case):
    assert is_regressor(case.fitted)
    assert repr(clone(case.fitted)) == repr(case.blank)
    with pytest.raises(NotFittedError):
        clone(case.fitted).predict(X)
    for options in ({}, {"mask": "hull", "chunks": 3}):
        grid = pickle.loads(pickle.dumps(case.fitted)).grid(shape=(4, 5), **options)
        expected = case.fitted.grid(shape=(4, 5), **options)
        xr.testing.assert_identical(pickle.loads(pickle.dumps(grid)).compute(), expected.compute())


@use
def verdes_grid_functions(case):
    grid = case.fitted.grid(shape=(4, 5))
    table, name = verde.grid_to_table(grid), next(iter(grid))
    assert set(table) >= {"easting", "northing", *grid}
    assert_array_equal(table[name], grid[name].values.ravel())
    doubled = verde.project_grid(grid[name], lambda x, y: (2 * x, 2 * y), antialias=False)
    assert_allclose(doubled[1:-1, 1:-1], grid[name][1:-1, 1:-1], atol=1e-9)


#: Levelling is fitted to two tables. These uses need only a fitted model.
OF_A_FITTED_MODEL = ["clone_and_pickle", "verdes_grid_functions"]
REFUSED = {
    **{(name, "verdes_cross_validation_with_msdr"): "geogrid.cross_validate" for name in CASES},
    **{(name, "verdes_vector"): "has 2" for name in ("Collocation", "TorsionNetwork")},
    ("Chain", "verdes_vector"): "This Vector fits 2",  # its trend is of vectors
    **{
        ("LevelingAdjustment", name): "tables of marks and observations"
        for name in USES
        if name not in OF_A_FITTED_MODEL
    },
    ("LevelingAdjustment", "our_cross_validation"): "column sigma",  # see test_sections.py
}


@pytest.fixture(scope="module", autouse=True)
def _levelled():
    network, case = (
        gg.datasets.simulate_leveling_network(lines=3, sections=2),
        CASES["LevelingAdjustment"],
    )
    case.blank.set_params(depth=30e3)
    case.fitted = case.model.fit(network.marks, network.observations)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("way", USES)
def test_every_estimator_in_every_use(name, way):
    if (name, way) in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[name, way]):
            USES[way](CASES[name])
    else:
        USES[way](CASES[name])


def test_no_estimator_is_missing():
    public = (getattr(gg, name) for name in gg.__all__)
    kinds = {k for k in public if isinstance(k, type) and issubclass(k, verde.base.BaseGridder)}
    # TimeKriging's points have a date as well, so test_time_kriging.py puts it to these uses.
    assert kinds == {gg.TimeKriging, *(type(case.blank) for case in CASES.values())}


def test_a_list_that_could_be_rows_or_coordinates_is_read_as_rows_with_a_warning():
    model = CASES["Kriging"].fitted
    with pytest.warns(UserWarning, match="give a tuple"):
        assert_array_equal(model.predict(list(X[4:6])), model.predict(X[4:6]))


def test_verdes_chain_takes_the_names_of_gradients():
    case, names = CASES["Collocation"], ["w_xz", "w_yz"]
    chain = verde.Chain([("step", case.model)]).fit(POINTS, case.data, case.weights)
    grid = chain.grid(shape=(3, 3), data_names=names)
    assert_allclose(grid.to_array(), case.fitted.grid(shape=(3, 3))[names].to_array(), atol=1e-9)


def test_a_chain_gives_one_warning_for_degrees_in_three_components():
    with pytest.warns(UserWarning, match="look like degrees") as caught:
        gg.Chain([("spline", SPLINE)]).fit(X / 1e5 + 40, Y[:, [0, 1, 0]]).grid(shape=(2, 2))
    assert len(caught) == 1
