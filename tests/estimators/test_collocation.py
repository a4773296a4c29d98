"""Collocation against buried point masses, real surveys and the estimator contract."""

import json

import numpy as np
import pyproj
import pytest
import verde as vd
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

import geogrid as gg
from geogrid.datasets import simulate_torsion_survey
from geogrid.geodesy.normal_gravity import normal_gradients
from geogrid.geodesy.surface import EARTH_RADIUS, local_axes
from geogrid.kernels import Matern, PointMasses, TscherningRapp

COLUMNS = {
    "geoid": ["geoid"],
    "deflection": ["xi", "eta"],
    "gravity_disturbance": ["gravity_disturbance"],
    "gradient": ["w_xz", "w_yz"],
    "curvature": ["w_delta", "two_w_xy"],
    "vertical_gradient": ["w_zz"],
}
SURVEY = simulate_torsion_survey(real_geoid=False)
FEW = simulate_torsion_survey(real_geoid=False, stations=70)


def place(table):
    names = ["longitude", "latitude"] if "longitude" in table else ["easting", "northing"]
    return tuple(table[name].to_numpy() for name in [*names, "height"] if name in table)


def values(table, quantity):
    return tuple(table[name].to_numpy() for name in COLUMNS[quantity])


def observation(table, quantity, **options):
    return gg.GravityObservation(quantity, place(table), values(table, quantity), **options)


def fit(survey, quantity="curvature", sigma=None, **options):
    options = {"control": survey.control, "crs": survey.crs} | options
    model = gg.Collocation(quantity=quantity, **options)
    return model.fit(place(survey.stations), values(survey.stations, quantity), sigma=sigma)


def without_plane(residual, table):
    design = np.column_stack([np.ones(len(table)), *(c - c.mean() for c in place(table)[:2])])
    return residual - design @ np.linalg.lstsq(design, residual, rcond=None)[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def check_errors(model, survey=SURVEY):
    return model.predict(place(survey.checkpoints), quantity="geoid") - survey.checkpoints.geoid


def not_applicable(estimator):
    return {
        "check_regressor_multioutput": "no quantity has five components",
        "check_sample_weight_equivalence_on_dense_data": "a weight is 1/σ², not a count of rows",
    }


@parametrize_with_checks([gg.Collocation()], expected_failed_checks=not_applicable)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("source", COLUMNS)
def test_any_quantity_from_any_other(source):
    """Signs and units, against Newton's law. Gradients cannot see a plane, nor W_zz a saddle."""
    exact = SURVEY.truth(place(SURVEY.stations))
    model = gg.Collocation(quantity=source).fit(place(exact), values(exact, source))
    inner = exact[(abs(exact.easting - 705e3) < 11e3) & (abs(exact.northing - 195e3) < 8e3)]
    for quantity in COLUMNS:
        truth = np.array(values(inner, quantity)).T
        error = np.atleast_2d(model.predict(place(inner), quantity=quantity)).T - truth
        assert rms(without_plane(error, inner)) < 0.25 * rms(without_plane(truth, inner)), quantity


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"layers": 1},
        {"estimation": "empirical"},
        {"kernel": "tscherning_rapp"},
        {"kernel": "tscherning_rapp", "b": 24, "lowest_degree": 181, "estimation": "empirical"},
        {"kernel": PointMasses(depth=4e3, variance=200) + TscherningRapp(depth=3e3), "noise": 2},
    ],
    ids=str,
)
def test_curvature_gives_the_geoid_to_5_mm(options):
    model = fit(SURVEY, **options)
    assert abs(check_errors(model)).max() < 0.005
    held = model.predict(place(SURVEY.control), quantity="geoid")
    assert_allclose(held, SURVEY.control.geoid, atol=1e-5, rtol=0)


def test_stated_errors_are_right_over_many_seeds():
    scores = {quantity: [] for quantity in ("geoid", "deflection", "curvature")}
    for seed in range(16):
        survey = simulate_torsion_survey(seed=seed, real_geoid=False)
        model, checks = fit(survey), survey.truth(place(survey.checkpoints))
        assert rms(check_errors(model, survey)) < 0.005
        for quantity, found in scores.items():
            value, std = model.predict(place(checks), True, quantity=quantity)
            found.append((np.array(value) - values(checks, quantity)) / std)
    for quantity, found in scores.items():
        assert 0.8 < rms(found) < 1.25, quantity


def test_the_three_solutions_of_the_paper_with_the_real_regional_geoid(data_file):
    data_file("geoid_eht2014.gtx")
    survey = simulate_torsion_survey()
    assert "Simulated" in survey.description
    assert "EHT2014" in survey.description
    to_degrees = pyproj.Transformer.from_crs(survey.crs, "EPSG:4326", always_xy=True).transform
    longitude, latitude = map(xr.DataArray, to_degrees(*place(survey.checkpoints)))
    real = gg.datasets.fetch_hungary_geoid().interp(longitude=longitude, latitude=latitude)
    assert abs(real.to_numpy() - survey.checkpoints.geoid).max() < 0.3
    network = gg.TorsionNetwork(control=survey.control)
    network.fit(place(survey.stations), values(survey.stations, "curvature"))
    for model in (network, fit(survey, "gradient"), fit(survey)):
        assert rms(check_errors(model, survey)) < 0.005


def test_the_simulation_runs_without_the_real_geoid(monkeypatch):
    def offline(name):
        raise OSError("No connection.")

    monkeypatch.setattr("geogrid.datasets.gravity.fetch_file", offline)
    with pytest.warns(UserWarning, match="simulated survey gets a plane"):
        survey = simulate_torsion_survey()
    assert survey.stations.equals(SURVEY.stations)
    assert survey.stations[["w_xz", "w_yz", "w_delta", "two_w_xy"]].std().between(10, 14).all()


def test_canobie_gravity_from_real_curvature(data_file):
    data_file("FSF_GUV_2p67_final")
    grid = gg.datasets.fetch_canobie_gradients()
    grid = grid.isel(northing=380 - np.arange(150, 226, 3), easting=slice(110, 186, 3))
    inner = grid.isel(northing=slice(5, -5), easting=slice(5, -5)).to_dataframe().reset_index()
    nodes = grid.to_dataframe().reset_index()
    model = gg.Collocation(quantity="curvature").fit(place(nodes), values(nodes, "curvature"))
    error = model.predict(place(inner), quantity="gravity_disturbance") - inner.gravity
    assert rms(without_plane(error, inner)) < 0.25


def test_new_mexico_geoid_from_real_deflections(data_file):
    data_file("nmdfv")
    tables = gg.datasets.fetch_new_mexico_gravity()
    deflections, heights = tables["deflection"], tables["height_anomaly"]
    ups = [local_axes(*place(table)[:2])[:, 2] for table in (heights, deflections)]
    near = heights[EARTH_RADIUS * np.linalg.norm(ups[0][:, None] - ups[1], axis=-1).min(1) < 1e4]
    model = gg.Collocation(quantity="deflection", crs="EPSG:4326")
    model.fit(place(deflections), values(deflections, "deflection"))
    error = model.predict(place(near), quantity="geoid") - near.height_anomaly
    assert len(near) == 10
    assert without_plane(error, near).std(ddof=1) < 0.05
    assert "up to a constant" in model.grid(shape=(3, 3)).geoid.long_name


@pytest.mark.parametrize("centre", [(19, 47), (180, -30), (0, 90)])
def test_heights_anywhere_on_the_sphere(centre):
    """Gravity at varying heights over one buried mass gives its geoid, and its field aloft."""
    frame = local_axes(*np.array([centre], dtype=float).T)[0]
    random = np.random.default_rng(0)
    up = np.column_stack([random.uniform(-4e4, 4e4, (200, 2)) / EARTH_RADIUS, np.ones(200)]) @ frame
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    where = np.degrees([np.arctan2(up[:, 1], up[:, 0]), np.arcsin(up[:, 2])])

    def field(height):
        radius = EARTH_RADIUS + height + np.zeros(200)
        away = radius[:, None] * up - (EARTH_RADIUS - 1e4) * frame[2]
        distance = np.linalg.norm(away, axis=1)
        potential, disturbance = 3e4 / distance, 3e4 * np.sum(away * up, axis=1) / distance**3
        return potential / 9.80665, 1e5 * disturbance, 1e5 * (disturbance - 2 * potential / radius)

    height = random.uniform(0, 2000, 200)
    geoid, _, anomaly = field(height)
    control = {"longitude": where[0, :4], "latitude": where[1, :4], "height": height[:4]}
    model = gg.Collocation(crs="EPSG:4326", control=control | {"geoid": geoid[:4]})
    model.fit((*where, height), anomaly)
    assert rms(model.predict((*where, 0), quantity="geoid") - field(0)[0]) < 0.005  # of 0.3 m
    assert rms(model.predict((*where, 4000)) - field(4000)[2]) < 0.1  # of 15 mGal
    difference = model.predict((*where, 0), quantity="gravity_disturbance") - model.predict(
        (*where, 0)
    )
    assert_allclose(difference, 0.3079 * field(0)[0], atol=0.01)
    assert_allclose(model.predict(tuple(where)), model.predict((*where, height.mean())))
    with pytest.raises(ValueError, match="not above the sources"):
        model.predict((*where, -5e4))


def test_mixed_observations_with_biases():
    stations, exact = SURVEY.stations.copy(), SURVEY.truth(place(SURVEY.stations))
    crew = np.where(np.arange(249) % 2, "north", "south")
    stations["w_xz"] += np.where(crew == "north", 30, -20)
    exact["gravity_disturbance"] += 7
    model = gg.Collocation(quantity="geoid").fit_observations(
        [
            observation(stations[:120], "gradient", bias=crew[:120]),
            observation(stations[120:], "curvature", sigma=1),
            observation(exact[:20], "gravity_disturbance", sigma=0.01),
            observation(
                exact[20:40].eval("gravity_disturbance = gravity_disturbance + 3"),
                "gravity_disturbance",
                sigma=0.01,
                bias=True,
            ),
            observation(SURVEY.control, "geoid", sigma=0),
            observation(SURVEY.control, "deflection", sigma=0),
        ]
    )
    assert_allclose(model.biases_[0], [[30, -20], [0, 0]], atol=1)
    assert_allclose(model.biases_[1], [[3]], atol=0.05)
    assert model.noise_["gradient"] == pytest.approx(2, rel=0.15)
    assert model.noise_scale_["curvature"] == pytest.approx(2, rel=0.15)
    assert abs(check_errors(model)).max() < 0.005
    wanted = gg.GravityObservation("gravity_disturbance", place(exact))
    assert rms(model.evaluate(wanted) - exact.gravity_disturbance) < 0.3


@pytest.mark.parametrize("kind", [gg.Collocation, gg.TorsionNetwork])
def test_normal_gradients_are_removed_and_restored(kind):
    stations, options = FEW.stations, {"control": FEW.control, "crs": FEW.crs}
    options |= {"quantity": "curvature"} if kind is gg.Collocation else {}
    projection = pyproj.Proj(FEW.crs)
    longitude, latitude = projection(*place(stations), inverse=True)
    turn = np.radians(projection.get_factors(longitude, latitude).meridian_convergence)
    normal = normal_gradients(latitude)["w_delta"] * np.array([np.cos(2 * turn), np.sin(2 * turn)])
    anomalies = np.array(values(stations, "curvature"))
    plain = kind(**options).fit(place(stations), tuple(anomalies))
    whole = kind(**options, remove_normal=True).fit(place(stations), tuple(anomalies + normal))
    assert_allclose(check_errors(whole, FEW), check_errors(plain, FEW), atol=1e-6)
    assert_allclose(
        whole.predict(place(stations)), plain.predict(place(stations)) + normal, atol=1e-3
    )
    added = whole.grid(shape=(5, 5)).w_delta - plain.grid(shape=(5, 5)).w_delta
    assert added.mean() == pytest.approx(4.8, abs=0.1)


def test_a_linear_trend_is_removed_and_restored():
    options = {"trend": "affine", "kernel": PointMasses(depth=4e3, variance=200), "noise": 2}
    plain, plane = fit(FEW, **options), 5 + (FEW.stations.easting - FEW.stations.northing) / 1e3
    tilted = gg.Collocation(quantity="curvature", control=FEW.control, **options)
    tilted.fit(place(FEW.stations), (FEW.stations.w_delta + plane, FEW.stations.two_w_xy))
    assert_allclose(check_errors(tilted, FEW), check_errors(plain, FEW), atol=1e-7)
    first, second = (model.predict(place(FEW.stations))[0] for model in (plain, tilted))
    assert_allclose(second - first, plane)


@pytest.mark.parametrize("quantity", ["gradient", "curvature"])
def test_empirical_covariance(quantity):
    binned = fit(SURVEY, quantity, estimation="empirical").empirical_covariance()
    data = np.array(values(SURVEY.stations, quantity)).T
    data, points = data - data.mean(axis=0), np.array(place(SURVEY.stations)).T
    distance = np.linalg.norm(points[:, None] - points, axis=-1)
    width = np.median(np.sort(distance)[:, 1])
    second = np.triu(np.round(distance / width) == 2)
    assert binned.empirical[0] == pytest.approx(np.mean(data**2))
    assert binned.empirical[2] == pytest.approx((data @ data.T)[second].mean() / 2)
    assert binned.pairs[2] == second.sum()
    assert_allclose(binned.model[1:4], binned.empirical[1:4], atol=0.1 * np.mean(data**2))


def test_cross_validation_in_closed_form_equals_refitting():
    model, data = fit(FEW), np.array(values(FEW.stations, "curvature")).T
    points = np.array(place(FEW.stations)).T
    result = gg.cross_validate(model, points, data, cv="loo")
    held = gg.Collocation(
        quantity="curvature", control=FEW.control, kernel=model.kernel_, noise=model.noise_
    )
    value, std = held.fit(points[1:], data[1:]).predict(points[:1], True)
    assert_allclose(result.predicted[0], value[0], rtol=1e-5)
    assert_allclose(result["std"][0], np.hypot(std[0], model.noise_std()), rtol=1e-5)
    assert 0.6 < result.msdr < 1.5
    assert gg.cross_validate(model, points, data, cv=3).r2 > 0.3
    assert vd.cross_val_score(held, tuple(points.T), tuple(data.T)).mean() > 0.3


def test_a_grid_can_be_made_again_from_its_attributes(tmp_path):
    nodes = {"region": (690e3, 720e3, 185e3, 205e3), "spacing": (5e3, 2.9e3)}
    fit(FEW).grid(**nodes).to_netcdf(tmp_path / "geoid.nc")
    grid = xr.load_dataset(tmp_path / "geoid.nc")
    assert list(grid)[:10:2] == ["geoid", "xi", "eta", "gravity_anomaly", "gravity_disturbance"]
    assert grid.geoid.shape == (5, 11)
    table = grid.to_dataframe().reset_index()
    # The geoid's errors are so smooth that the grid holds about five independent ones.
    assert 0.3 < rms((table.geoid - FEW.truth(place(table)).geoid) / table.geoid_std) < 2
    again = fit(FEW, **json.loads(grid.attrs["parameters"]))
    remade = again.grid(**nodes, chunks=4, data_names=["delta", "xy"])
    assert_allclose(remade.geoid, grid.geoid, atol=1e-8, rtol=0)
    assert_allclose(remade.delta_std, grid.w_delta_std, rtol=1e-6)


def test_patches_agree_with_the_dense_solver():
    survey = simulate_torsion_survey(stations=450, real_geoid=False)
    options = {"kernel": PointMasses(depth=4e3, variance=400), "noise": 2}
    dense, patches = (fit(survey, solver=solver, **options) for solver in ("dense", "patches"))
    assert abs(check_errors(patches, survey) - check_errors(dense, survey)).max() < 5e-4


@pytest.mark.parametrize(
    "rows",
    [[0], [0, 1], [0, 0, 1, 1, 2], list(range(40)) * 2],
    ids=["one", "two", "repeated", "all twice"],
)
@pytest.mark.parametrize("sigma", [None, 0, 2])
def test_few_and_repeated_stations(rows, sigma):
    stations = FEW.stations.iloc[rows]
    model = gg.Collocation(quantity="curvature", control=FEW.control)
    model.fit(
        tuple(c.astype(int) for c in place(stations)), values(stations, "curvature"), sigma=sigma
    )
    for table in (FEW.control, FEW.checkpoints):
        geoid, std = model.predict(place(table), True, quantity="geoid")
        assert np.all(abs(geoid - table.geoid) < 0.15)
        assert np.all(std >= 0)
        if table is FEW.control:
            assert std.max() < 1e-4  # the control is held fixed
        else:  # the 99% range for five independent errors, as neighbours share theirs
            assert 0.3 < rms((geoid - table.geoid) / std) < 1.85


def test_a_profile_of_collinear_stations_and_a_refit():
    line = SURVEY.truth((np.linspace(690e3, 720e3, 40), np.full(40, 195e3)))
    model = fit(FEW).set_params(
        quantity="deflection", control=line[["easting", "northing", "geoid"]][:1]
    )
    model.fit(place(line), values(line, "deflection"))
    assert_allclose(model.predict(place(line), quantity="geoid"), line.geoid, atol=1e-4)


def test_stations_without_heights_are_level_with_their_control():
    raised = fit(FEW, control=FEW.control.assign(height=900.0))
    assert_allclose(check_errors(raised, FEW), check_errors(fit(FEW), FEW), atol=1e-6)


def test_mistakes_are_named():
    points, data = place(FEW.stations), values(FEW.stations, "curvature")
    degrees = (points[0] / 1e5 + 12, points[1] / 1e5 + 45)
    with pytest.raises(ValueError, match="2 components, but 'gravity_anomaly' has 1"):
        gg.Collocation().fit(points, data)
    with pytest.raises(ValueError, match="Unknown quantity 'xi'"):
        fit(FEW).predict(points, quantity="xi")
    with pytest.raises(ValueError, match="NaN or infinity in row 3"):
        gg.Collocation().fit(points, np.where(np.arange(70) == 3, np.nan, data[0]))
    with pytest.raises(ValueError, match="remove_normal needs a crs"):
        fit(FEW, crs=None, remove_normal=True)
    with pytest.raises(ValueError, match="look like degrees"):
        gg.Collocation(crs=FEW.crs).fit(degrees, data[0])
    with pytest.warns(UserWarning, match="look like degrees"):
        gg.Collocation().fit(degrees, data[0])
    with pytest.raises(ValueError, match="columns longitude and latitude"):
        gg.Collocation(crs="EPSG:4326", control=FEW.control).fit(degrees, data[0])
    with pytest.warns(UserWarning, match="remove_normal=True for whole gradients"):
        gg.Collocation(quantity="vertical_gradient").fit(points, data[0] + 3086)
    with pytest.warns(UserWarning, match="only up to a constant"):
        fit(FEW, control=FEW.control.rename(columns={"geoid": "N"}))
    with pytest.warns(UserWarning, match="km from the middle of the stations"):
        fit(FEW, control=FEW.control.assign(easting=FEW.control.easting + 5e5))
    with pytest.raises(ValueError, match="keys of noise"):
        fit(FEW, noise={"w_delta": 2})
    with pytest.raises(ValueError, match="no covariance of the gravity field"):
        fit(FEW, kernel=Matern(1e4))
    with pytest.raises(ValueError, match="a label for each"):
        gg.Collocation().fit_observations([observation(FEW.stations, "gradient", bias=[1, 2])])
    many = np.random.default_rng(0).uniform(0, 1e5, (400_000, 3))
    with pytest.raises(MemoryError, match="solver='auto'"):
        gg.Collocation(solver="dense", kernel=PointMasses(depth=1e3), noise=1).fit(
            many[:, :2], many[:, 2]
        )


def test_a_uniform_regional_curvature_is_not_taken_for_shallow_sources():
    rng = np.random.default_rng(1)
    stations = tuple(rng.uniform(0, 20e3, (2, 60)))
    easting, northing, k = np.array([5e3, 15e3, 10e3]), np.array([5e3, 6e3, 15e3]), 1e-8 / 9.81
    control = {
        "easting": easting,
        "northing": northing,
        "geoid": k * (easting**2 - northing**2) / 2,
    }
    control |= {"xi": 206265 * k * northing, "eta": -206265 * k * easting}
    curvature = rng.normal(20, 1, 60), rng.normal(0, 1, 60)
    model = gg.Collocation(quantity="curvature", control=control)
    assert gg.cross_validate(model, stations, curvature).rmse < 1.2  # the noise is 1
