"""What every estimator promises: calling styles, errors, units, grids, profiles and records."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyproj
import pytest
import verde
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score

import geogrid as gg
from geogrid.kernels import Matern

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 100e3, (60, 2)) + np.array([400e3, 3500e3])
SIGMA = RNG.uniform(0.05, 0.3, (60, 2))
Y = RNG.normal(np.column_stack([3 * np.sin(X[:, 1] / 20e3), 2 * np.cos(X[:, 0] / 25e3)]), SIGMA)
POINTS, DATA = tuple(X.T), tuple(Y.T)
REGION = (410e3, 490e3, 3520e3, 3580e3)
STRAIN = ["exx", "eyy", "exy", "dilatation", "e1", "e2", "azimuth_e1", "max_shear"]
STRAIN += ["second_invariant", "rotation"]
TREND = verde.Vector([verde.Trend(1), verde.Trend(1)])

DEFAULT = {
    "ElasticSpline": gg.ElasticSpline(),
    "Kriging": gg.Kriging(),
    "Chain": gg.Chain([("trend", TREND), ("spline", gg.ElasticSpline())]),
}
FIXED = {
    "ElasticSpline": gg.ElasticSpline(softening_length=30e3, damping=0.2),
    "Kriging": gg.Kriging(Matern(60e3, 2.5, variance=9), noise_scale=1, noise_floor=0),
    "Chain": clone(DEFAULT["Chain"]).set_params(spline__softening_length=30e3, spline__damping=0.2),
}


@pytest.fixture(params=FIXED)
def model(request):
    return clone(FIXED[request.param])


@pytest.fixture(params=DEFAULT, scope="module")
def fitted(request):
    return clone(DEFAULT[request.param]).fit(POINTS, DATA, sigma=tuple(SIGMA.T))


def test_both_calling_styles(model):
    tables = clone(model).fit(X, Y, sigma=SIGMA)
    model.fit(
        tuple(X.T.reshape(2, 6, 10)),
        tuple(Y.T.reshape(2, 6, 10)),
        sigma=tuple(SIGMA.T.reshape(2, 6, 10)),
    )
    values, stds = model.predict(tuple(X.T.reshape(2, 3, 20)), return_std=True)
    assert isinstance(values, tuple)
    assert isinstance(stds, tuple)
    assert values[0].shape == stds[1].shape == (3, 20)
    for each in (model, tables):
        for where in (X, X.tolist()):
            answers = each.predict(where, return_std=True)
            assert_allclose(answers, np.reshape([values, stds], (2, 2, 60)).swapaxes(1, 2))
    assert model.predict((450e3, 3550e3))[0].shape == ()
    assert model.predict(([], []), return_std=True)[1][0].shape == (0,)


@pytest.mark.parametrize("name", ["ElasticSpline", "Kriging"])
def test_scalars_and_three_components(name):
    model = clone(FIXED[name])
    assert model.fit(X, Y[:, 0]).predict(X).shape == (60,)
    assert model.fit(X, Y[:, :1]).predict(X).shape == (60, 1)
    assert model.fit(POINTS, DATA[:1], (None,)).predict(POINTS).shape == (60,)
    assert list(model.grid(shape=(2, 2), uncertainty=False)) == [
        "scalars",
        "tilt_east",
        "tilt_north",
    ]
    with pytest.raises(ValueError, match="vector field"):
        model.strain(POINTS)
    up = 1e-4 * X[:, 0]
    grid = model.fit(POINTS, (*DATA, up), sigma=0.1).grid(REGION, (3, 4))
    assert_allclose(grid.vertical_component, 1e-4 * grid.easting.broadcast_like(grid.exx), atol=0.1)


def test_fit_changes_neither_parameters_nor_data_and_keeps_no_view_of_them(model):
    before, arrays = repr(model), [a.copy() for a in (X, Y, SIGMA)]
    expected = model.fit(tuple(arrays[0].T), arrays[1], sigma=arrays[2]).grid(shape=(3, 3))
    assert repr(model) == before
    assert_array_equal(arrays, [X, Y, SIGMA])
    for array in arrays:
        array[:] = 0
    xr.testing.assert_identical(model.grid(shape=(3, 3)), expected)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("predict", [X]),
        ("strain", [X]),
        ("score", [X, Y]),
        ("grid", []),
        ("noise_std", []),
        ("profile", [X[0], X[1], 3]),
    ],
)
def test_nothing_works_before_fit(model, method, arguments):
    with pytest.raises(NotFittedError):
        getattr(model, method)(*arguments)


def test_the_ways_to_give_errors_agree(model):
    def answer(**errors):
        return clone(model).fit(X, Y, **errors).predict(X, return_std=True)

    plain, matrix = answer(sigma=SIGMA), np.diag(SIGMA.T.ravel() ** 2)
    for errors in (
        {"sample_weight": SIGMA**-2.0},
        {"weights": tuple(SIGMA.T**-2.0)},
        {"covariance": matrix},
    ):
        assert_allclose(answer(**errors), plain, atol=1e-8)
    rho, rows = np.linspace(-0.9, 0.9, 60), np.arange(60)
    matrix[rows, rows + 60] = matrix[rows + 60, rows] = rho * SIGMA.prod(axis=1)
    correlated = answer(sigma=SIGMA, correlation=rho)
    assert_allclose(answer(covariance=matrix), correlated, atol=1e-8)
    assert np.abs(correlated[0] - plain[0]).max() > 0.02
    assert_allclose(answer(sigma=(0.1, 0.2)), answer(sigma=np.tile([0.1, 0.2], (60, 1))))


def test_a_large_sigma_or_no_weight_silences_a_station(model):
    spoiled, sigma = Y.copy(), SIGMA.copy()
    spoiled[0], sigma[0] = 50, 1e5
    expected = clone(model).fit(X[1:], Y[1:], sigma=SIGMA[1:]).predict(X)
    assert_allclose(model.fit(X, spoiled, sigma=sigma).predict(X), expected, atol=1e-5)
    assert_allclose(model.fit(X, spoiled, (sigma < 1) / SIGMA**2).predict(X), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"sigma": SIGMA, "weights": SIGMA}, "once"),
        ({"sigma": SIGMA, "covariance": np.eye(120)}, "alone"),
        ({"sigma": -SIGMA}, "negative"),
        ({"sigma": SIGMA[:50]}, "60 points"),
        ({"weights": 0 * SIGMA}, "zero"),
        ({"correlation": 0.5}, "without sigmas"),
        ({"sigma": 1, "correlation": 1.5}, "-1 to 1"),
        ({"covariance": np.eye(60)}, r"\(120, 120\)"),
        ({"covariance": -np.eye(120)}, "positive semi-definite"),
    ],
)
def test_bad_errors(errors, message):
    with pytest.raises(ValueError, match=message):
        gg.ElasticSpline().fit(X, Y, **errors)


def test_the_fitted_noise_is_the_true_one(fitted):
    noise = fitted.noise_std(SIGMA)
    assert 0.7 < np.median(noise / SIGMA) < 1.3
    assert_array_equal(fitted.noise_std(tuple(SIGMA.T)), noise.T)
    assert_array_equal(fitted.noise_std(tuple(SIGMA[0])), noise[0])


@pytest.mark.parametrize(("units", "factor"), [("m/yr", 1e-3), ("cm", 0.1)])
def test_the_unit_of_the_data_changes_no_strain(fitted, units, factor):
    other = clone(fitted).set_params(units=units).fit(X, factor * Y, sigma=factor * SIGMA)
    expected, grid = fitted.grid(REGION, (3, 4)), other.grid(REGION, (3, 4))
    for name in ("exy", "exy_std", "rotation"):
        assert_allclose(grid[name], expected[name], rtol=0.01, atol=0.05)
    assert grid.east_component_std.units == units
    assert grid.exx.units.endswith("/yr") == grid.rotation.units.endswith("/yr") == ("/" in units)
    with pytest.raises(ValueError, match="neither a length nor a speed"):
        other.set_params(units="mGal").fit(X, Y)


def test_metres_feet_and_degrees_give_one_strain(model):
    plane = "+proj=tmerc +lat_0=32 +lon_0=51 +x_0=450e3 +y_0=3550e3 +R=6371008.8"
    expected = clone(model).fit(X, Y, sigma=SIGMA).strain(X)
    feet = model.set_params(crs=f"{plane} +units=ft").fit(X / 0.3048, Y, sigma=SIGMA)
    assert_allclose(feet.strain(X / 0.3048).to_array(), expected.to_array(), atol=1e-4)
    grid = feet.grid(shape=(2, 3))
    assert pyproj.CRS.from_cf(grid.crs.attrs).axis_info[0].unit_name == "foot"
    assert grid.exx.grid_mapping == "crs"

    degrees = pyproj.Proj(plane)(*POINTS, inverse=True)
    sphere = model.set_params(crs="EPSG:4326").fit(degrees, DATA, sigma=SIGMA)
    # North turns by 0.3° across the network, and the vectors were not turned with it.
    assert_allclose(sphere.strain(degrees).max_shear, expected.max_shear, atol=1.5)
    assert sphere.grid(shape=(2, 3)).exx.dims == ("latitude", "longitude")


def test_a_grid_holds_every_variable_by_its_definition(fitted):
    grid = fitted.grid(REGION, spacing=10e3)
    names = ["east_component", "north_component", *STRAIN]
    assert set(grid) == {name + suffix for name in names for suffix in ("", "_std")}
    assert set(fitted.grid(shape=(2, 2), uncertainty=False)) == set(names)
    assert all(v.units and v.long_name and v.dims == ("northing", "easting") for v in grid.values())
    assert all((grid[f"{name}_std"] > 0).all() for name in names)
    truth = {"east_component": 3 * np.sin(grid.northing / 20e3), "exx": 0, "eyy": 0}
    truth["north_component"] = 2 * np.cos(grid.easting / 25e3)
    for name, true in truth.items():
        msdr = (((grid[name] - true) / grid[f"{name}_std"]) ** 2).mean()
        assert 0.37 < msdr < 2, name  # the 99% range for 20 independent errors

    east, north = np.meshgrid(grid.easting, grid.northing)
    values, stds = fitted.predict((east, north), return_std=True)
    assert_allclose(
        [grid.east_component, grid.north_component_std], [values[0], stds[1]], atol=1e-9
    )
    assert_allclose(
        fitted.strain((east, north))[STRAIN].to_array(), grid[STRAIN].to_array(), atol=1e-6
    )
    (ux, vx), (uy, vy) = (
        5e4
        * np.subtract(fitted.predict((east + a, north + b)), fitted.predict((east - a, north - b)))
        for a, b in ((10, 0), (0, 10))
    )
    tensor = np.moveaxis([[ux, (uy + vx) / 2], [(uy + vx) / 2, vy]], (0, 1), (-2, -1))
    principal, axes = np.linalg.eigh(tensor)
    expected = {
        "exx": ux,
        "eyy": vy,
        "exy": (uy + vx) / 2,
        "dilatation": ux + vy,
        "rotation": (vx - uy) / 2,
        "e1": principal[..., 1],
        "e2": principal[..., 0],
        "max_shear": np.ptp(principal, axis=-1) / 2,
        "second_invariant": np.linalg.norm(tensor, axis=(-2, -1)),
        "azimuth_e1": np.degrees(np.arctan2(axes[..., 0, 1], axes[..., 1, 1])) % 180,
    }
    for name, array in expected.items():
        assert_allclose(grid[name], array, atol=0.01, err_msg=name)


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (3, 5)},
        {"region": REGION, "spacing": 20e3, "pixel_register": True},
        {"region": REGION, "spacing": 23e3, "adjust": "region"},
        {"region": REGION, "shape": (3, 4), "dims": ("n", "e"), "data_names": ("u", "v")},
        {"region": REGION, "shape": (3, 4), "extra_coords": 12.0},
        {"coordinates": verde.grid_coordinates(REGION, shape=(3, 4))},
        {"coordinates": verde.grid_coordinates(REGION, shape=(3, 4), meshgrid=False)},
    ],
    ids=lambda options: list(options)[-1],
)
def test_a_grid_takes_verdes_arguments(fitted, options):
    ours, theirs = fitted.grid(**options), verde.base.BaseGridder.grid(fitted, **options)
    for name, variable in theirs.variables.items():
        assert_allclose(ours[name], variable, atol=1e-9)
    assert all(ours[name].dims == theirs[name].dims and f"{name}_std" in ours for name in theirs)


def test_like_and_max_distance(fitted):
    grid = fitted.grid(REGION, spacing=(4e3, 5e3))
    upside_down = grid.exx.rename(easting="x", northing="y").sortby("y", ascending=False)
    xr.testing.assert_equal(fitted.grid(like=upside_down).exx, upside_down)
    east, north = np.meshgrid(grid.easting, grid.northing)
    near = np.hypot(east[..., None] - X[:, 0], north[..., None] - X[:, 1]).min(axis=-1) <= 7e3
    masked = fitted.grid(like=grid, max_distance=7e3)
    assert_allclose(masked.to_array(), np.where(near, grid.to_array(), np.nan), atol=1e-6)
    with pytest.warns(UserWarning, match="in metres"):
        fitted.grid(like=grid, max_distance=0.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"region": (2, 1, 0, 1)}, ValueError, "no area"),
        ({"region": (0, 1, 0)}, ValueError, "four numbers"),
        ({"region": "44/64/25/40"}, ValueError, "four numbers"),
        ({"spacing": -1}, ValueError, "positive"),
        ({"spacing": "1m"}, ValueError, "spacing"),
        ({"shape": (0, 3)}, ValueError, "shape"),
        ({"spacing": 1e4, "shape": (2, 2)}, ValueError, "shape"),
        ({"region": REGION, "coordinates": POINTS}, ValueError, "once"),
        ({"like": np.zeros((2, 2))}, ValueError, "xarray"),
        ({"data_names": "u"}, ValueError, "2 components"),
        ({"max_distance": 0}, ValueError, "positive"),
        ({"finite": True}, ValueError, "displacements"),
        ({"spaceing": 1e4}, TypeError, "spaceing"),
        ({"coordinates": POINTS, "maxdist": 1e4}, TypeError, "maxdist"),
    ],
)
def test_bad_grid_arguments(options, error, message):
    with pytest.raises(error, match=message):
        clone(FIXED["ElasticSpline"]).fit(X, Y).grid(**options)


def test_profile(model):
    profile = model.fit(X, Y).profile((410e3, 3510e3), (440e3, 3550e3), 6)
    where = (profile.easting, profile.northing)
    assert_allclose(profile.distance, np.arange(6) * 10e3)
    assert_allclose(profile.north_component, model.predict(where)[1])
    assert_allclose(profile.exy_std, model.strain(where).exy_std)
    model.set_params(crs=4326).fit((X[:, 0] / 1e5 + 175.5, X[:, 1] / 1e5), Y)
    profile = model.profile((179.6, 35.5), (-179.6, 35.5), 3)
    assert_allclose(profile.longitude, [179.6, 180, 180.4])
    assert_allclose(profile.distance[2], 0.8 * 111_195 * np.cos(np.radians(35.5)), rtol=1e-5)


def test_score(fitted):
    predicted = fitted.predict(X)
    assert_allclose([fitted.score(X, Y), fitted.score(POINTS, DATA)], r2_score(Y, predicted))
    weights = SIGMA**-2.0
    weighted = np.mean(
        [r2_score(Y[:, i], predicted[:, i], sample_weight=weights[:, i]) for i in (0, 1)]
    )
    assert_allclose(fitted.score(POINTS, DATA, weights=tuple(weights.T)), weighted)


def remade(grid, path, *data, **errors):
    grid.to_netcdf(path)
    stored = xr.load_dataset(path)
    model = getattr(gg, stored.method)(**json.loads(stored.parameters))
    return model.fit(*data, **errors).grid(like=stored)


def test_a_grid_can_be_made_again_from_its_attributes(fitted, tmp_path):
    grid = fitted.grid(REGION, (4, 5))
    xr.testing.assert_allclose(
        remade(grid, tmp_path / "grid.nc", X, Y, sigma=SIGMA), grid, rtol=1e-5
    )


@pytest.mark.parametrize(
    "model",
    [
        gg.ElasticSpline(crs=pyproj.CRS(32639), truncation=np.int64(30), poisson="auto"),
        gg.ElasticSpline(force_coords=tuple(X[::2].T), damping=0),
        gg.ElasticSpline(vertical=gg.Multiquadric()),
        gg.Chain(
            [("median", verde.BlockReduce(np.median, spacing=9e3)), ("kriging", gg.Kriging())]
        ),
    ],
    ids=["truncation", "forces", "vertical", "median"],
)
def test_so_can_grids_with_other_options(model, tmp_path):
    data = (*DATA, DATA[0] * DATA[1])
    grid = clone(model).fit(POINTS, data).grid(REGION, (4, 5))
    xr.testing.assert_allclose(remade(grid, tmp_path / "grid.nc", POINTS, data), grid, rtol=1e-5)


def test_a_lazy_grid_has_the_same_values_even_after_a_refit(model):
    options = {"region": REGION, "shape": (7, 9), "max_distance": 8e3}
    expected = model.fit(X, Y).grid(**options)
    lazy = model.grid(**options, chunks={"northing": 4, "easting": 5})
    assert lazy.exx.chunks == ((4, 3), (5, 4))
    model.fit(X[:20] + 5e3, Y[:20])
    xr.testing.assert_allclose(lazy.compute(), expected, atol=1e-7)


def test_calls_from_several_threads(model):
    shared = clone(model).fit(X, Y, sigma=SIGMA)

    def work(seed):
        where = X + 100 * seed
        own = clone(model).fit(where, Y).predict(X)
        return np.hstack(
            [own, *shared.predict(where, return_std=True), shared.strain(where).to_array().T]
        )

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(8)))
    assert_allclose(together, [work(seed) for seed in range(8)], atol=1e-9)
