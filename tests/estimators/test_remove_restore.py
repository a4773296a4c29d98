"""A simulated Earth: a global model, hills, and buried masses that only the survey sees."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.geodesy.normal_gravity import normal_zonals
from geogrid.geodesy.surface import Surface
from geogrid.model.gravity.harmonics import GlobalModel
from geogrid.model.gravity.potential import Potential
from geogrid.model.gravity.prisms import of_masses
from geogrid.model.gravity.quantities import QUANTITIES
from geogrid.model.gravity.reference import KnownField
from geogrid.model.gravity.terrain import Terrain
from geogrid.solvers.large import two_level

RNG = np.random.default_rng(0)
COEFFICIENTS = np.tril(RNG.normal(0, 1e-5, (2, 91, 91)) / np.arange(91)[:, None].clip(2) ** 2)
COEFFICIENTS[0, :11, 0] += normal_zonals(3.986005e14, 6378137.0)
MODEL = GlobalModel("simulated", 3.986005e14, 6378137.0, COEFFICIENTS, "zero_tide", np.zeros(1))
AXES = {"latitude": np.linspace(45, 47, 51), "longitude": np.linspace(9, 12, 51)}
HILLS = xr.DataArray(900 + 500 * np.outer(*np.sin(np.linspace(0, [19, 23], 51).T)), AXES)
SURFACE = Surface.around(4326, tuple(np.array([[9.0, 12], [45, 47], [0, 0]])), solid=True)
TERRAIN = Terrain(
    "hills", SURFACE, AXES["longitude"], AXES["latitude"], HILLS.values, 2670.0, 445e3
)
SOURCES = SURFACE.sites(tuple(RNG.uniform([10, 45.7, -25e3], [11, 46.3, -12e3], (12, 3)).T))
MASSES = 2e4 * np.tile([1.0, -1.0], 6)
STATIONS, CHECKS = (tuple(RNG.uniform([9.5, 45.3], [11.5, 46.7], (n, 2)).T) for n in (260, 30))
OPTIONS = {"crs": 4326, "global_model": MODEL, "terrain": HILLS}


def truth(places, quantity):
    sites, channels = (
        SURFACE.sites((*places, TERRAIN.ground(places))),
        QUANTITIES[quantity].components,
    )
    offsets = (sites.axes @ (SOURCES.position - sites.position[:, None]).swapaxes(1, 2)).swapaxes(
        0, 1
    )
    buried = Potential(of_masses(MASSES, offsets, 2), 9.807, 2 / 6.371e6).read(channels)
    return buried + KnownField(False, MODEL, TERRAIN, 2670.0).mean(sites, channels)


GRAVITY = truth(STATIONS, "gravity_anomaly")[0] + RNG.normal(0, 0.1, 260)


@pytest.fixture(scope="module")
def model():
    return gg.Collocation(**OPTIONS).fit(STATIONS, GRAVITY)


def test_gravity_alone_gives_every_quantity(model):
    spread = model.spreads_.loc["gravity_anomaly"]
    assert spread["less_terrain"] < spread["less_global_model"] / 3
    for quantity, limit in ("geoid", 0.02), ("deflection", 0.2), ("curvature", 1), ("gradient", 1):
        found = np.atleast_2d(model.predict(CHECKS, quantity=quantity))
        assert np.std(found - truth(CHECKS, quantity)) < limit


def test_a_grid_lies_on_the_ground_and_gives_both_surfaces_and_their_conventions(model, tmp_path):
    grid = model.grid((10, 11, 45.5, 46.5), shape=(3, 4))
    nodes = tuple(axis.ravel() for axis in np.meshgrid(grid.longitude, grid.latitude))
    for name, quantity in ("height_anomaly", "height_anomaly"), ("geoid", "geoid_undulation"):
        expected = model.predict(nodes, True, quantity=quantity)
        assert_allclose([grid[name].data.ravel(), grid[f"{name}_std"].data.ravel()], expected)
    height = TERRAIN.ground(nodes).reshape(3, 4)
    bouguer = grid.gravity_anomaly - 0.11197 * height
    assert_allclose(grid.geoid - grid.height_anomaly, bouguer * height / 980665, atol=1e-4)
    assert (grid.ellipsoid, grid.tide_system) == ("GRS80", "zero_tide")
    model.save(tmp_path / "model.nc")
    xr.testing.assert_allclose(gg.load(tmp_path / "model.nc").grid(like=grid), grid)


@pytest.mark.parametrize("kind", ["height_anomaly", "geoid_undulation"])
def test_control_gives_a_surface_that_converts_heights_with_honest_errors(model, kind):
    places = tuple(np.random.default_rng(1).uniform([9.7, 45.5], [11.3, 46.5], (80, 2)).T)
    levelled = (
        model.predict(places, quantity=kind) + 0.4 + np.random.default_rng(2).normal(0, 0.03, 80)
    )
    control = pd.DataFrame({"longitude": places[0], "latitude": places[1], kind: levelled})
    tied = gg.Collocation(control=control[:40], **OPTIONS).fit(STATIONS, GRAVITY)
    found, std = tied.predict(places, True, quantity=kind)
    assert_allclose(found[:40], levelled[:40], atol=4e-3)
    assert 0.6 < np.mean(((found - levelled) / std)[40:] ** 2) < 1.6
    assert tied.control_misfits_.mean() == pytest.approx(0.4, abs=0.03)
    assert_allclose(tied.predict(CHECKS), model.predict(CHECKS), atol=0.3)


def test_deflections_in_an_old_datum_do_not_tilt_the_geoid():
    observed = truth(STATIONS, "deflection") + np.random.default_rng(0).normal(2, 0.1, (2, 260))
    model = gg.Collocation(quantity="deflection", **OPTIONS).fit(STATIONS, tuple(observed))
    assert_allclose(model.predict(CHECKS), truth(CHECKS, "deflection") + 2, atol=0.5)
    assert np.std(model.predict(CHECKS, quantity="geoid") - truth(CHECKS, "geoid")) < 0.05


def test_on_a_map_deflections_and_gradients_are_turned_to_its_north():
    to_map = pyproj.Transformer.from_crs(4326, 32634, always_xy=True).transform
    heights = TERRAIN.ground(STATIONS)
    places = SURFACE.sites((*STATIONS, heights))
    on_map = Surface.around(32634, (*to_map(*STATIONS), heights), solid=True)
    known = KnownField(False, MODEL, None, 2670.0)

    def read(channels, east=0.0, north=0.0):
        x, y = to_map(*STATIONS)
        return known.mean(on_map.sites((x + east, y + north, heights)), channels)

    assert_allclose(read(("geoid",)), known.mean(places, ("geoid",)), atol=1e-4)
    both = "geoid", "gravity_disturbance"
    geoid, gravity = (read(both, north=50) - read(both, north=-50)) / 100
    cross = (read(("xi",), east=50) - read(("xi",), east=-50))[0] / 100
    found = read(("xi", "w_xz", "two_w_xy"))
    expected = -206265 * geoid, 1e4 * gravity, -2 * 9.807e9 * cross / 206265
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other, atol=0.05 * np.abs(other).max())


def test_patches_keep_the_long_wavelengths_of_data_at_many_heights(monkeypatch):
    monkeypatch.setattr(two_level, "_COARSE_ROWS", 200)
    places = tuple(np.random.default_rng(3).uniform([9.5, 45.3], [11.5, 46.7], (1500, 2)).T)
    data = truth(places, "gravity_anomaly")[0]
    given = {"depth": 12e3, "variance": 30, "growth": 1, "noise": 0.2, **OPTIONS}
    dense, patches = (
        gg.Collocation(solver=solver, **given)
        .fit(places, data)
        .predict(CHECKS, True, quantity="geoid")
        for solver in ("dense", "patches")
    )
    assert np.std(patches[0] - dense[0]) < 0.003
    assert_allclose(patches[1], dense[1], rtol=0.15)


def test_the_network_and_the_point_masses_restore_the_model_too():
    known, sites = KnownField(False, MODEL, None, 0.0), SURFACE.sites((*STATIONS, np.zeros(260)))
    names = "geoid", "xi", "eta", "gravity_anomaly", "w_delta", "two_w_xy"
    exact = pd.DataFrame(known.mean(sites, names).T, columns=names)
    exact["longitude"], exact["latitude"] = STATIONS
    control = exact[["longitude", "latitude", "geoid", "xi", "eta"]][:3]
    network = gg.TorsionNetwork(control=control, crs=4326, global_model=MODEL)
    network.fit(STATIONS, (exact.w_delta, exact.two_w_xy), sigma=1)
    assert_allclose(network.predict(STATIONS, quantity="geoid"), exact.geoid, atol=1e-4)
    masses = gg.Multiquadric(
        kernel="reciprocal", quantity="gravity_anomaly", crs=4326, global_model=MODEL, depth=2e4
    ).fit(STATIONS, exact.gravity_anomaly + np.random.default_rng(0).normal(0, 0.01, 260))
    assert_allclose(masses.convert("geoid").predict(STATIONS), exact.geoid, atol=2e-3)
    assert_allclose(
        masses.convert("deflection").predict(STATIONS), exact[["xi", "eta"]].T, atol=0.02
    )
    grid = masses.convert("geoid").grid(shape=(2, 2))
    slopes = masses.convert("deflection").grid(shape=(2, 2))
    assert_allclose(-206265e-9 * grid.tilt_north, slopes.xi, rtol=0.02)
    assert gg.cross_validate(masses, STATIONS, masses._inputs.values[0], cv="blocks").rmse < 0.02


HEIGHTS = TERRAIN.ground(STATIONS)


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({"crs": None}, STATIONS, GRAVITY, "Give their crs"),
        ({"terrain": HILLS[:25]}, STATIONS, GRAVITY, "misses"),
        ({"terrain": HILLS / 0.3048}, (*STATIONS, HEIGHTS), GRAVITY, "under the terrain"),
        ({}, (*STATIONS, HEIGHTS / 0.3048), GRAVITY, "Give both in metres"),
        ({}, STATIONS, GRAVITY + 980_000, "normal gravity taken out"),
        ({}, STATIONS, GRAVITY * 10, "cannot be in mGal"),
        ({}, STATIONS, GRAVITY * 1e-5, "cannot be in mGal"),
        ({"density": 2.67}, STATIONS, GRAVITY, "density"),
    ],
)
def test_what_cannot_be_right_is_refused(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        gg.Collocation(**OPTIONS | options).fit(X, y)


def test_bouguer_anomalies_and_points_off_the_terrain_are_warned_of(model):
    with pytest.warns(UserWarning, match="not Bouguer's"):
        gg.Collocation(**OPTIONS).fit(STATIONS, GRAVITY - 0.112 * HEIGHTS)
    with pytest.warns(UserWarning, match="beyond the terrain"):
        model.predict((14, 46))
