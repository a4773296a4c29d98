"""The point-mass reading of a multiquadric, against Newton's law and spherical harmonics."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import geogrid as gg
from geogrid.geodesy.surface import EARTH_RADIUS, Surface, local_axes
from geogrid.model.gravity.masses import EFFECTS, MassKernel

G, GAMMA, DEPTH = 6.6743e-11, 9.80665, 30e3
RNG = np.random.default_rng(0)
NODES, STATIONS = RNG.uniform([179, 40], [182, 43], (2, 60, 2))
NODES = NODES[:12]
MASSES = RNG.normal(0, 1e15, 12)


def potential(places, radius=EARTH_RADIUS, masses=MASSES):
    buried = (EARTH_RADIUS - DEPTH) * local_axes(*NODES.T)[:, 2]
    return G / cdist(radius * local_axes(*places.T)[:, 2], buried) @ masses


def effect(quantity, places, masses=MASSES):
    """Bruns's formula, the fundamental equation and all else, by finite differences."""

    def anomaly(radius):
        below, at, above = (potential(places, radius + step, masses) for step in (-1, 0, 1))
        return (below - above) / 2 - 2 * at / radius

    def deflection(east, north):
        ahead, behind = (
            effect("geoid", places + np.multiply(step, [east, north]), masses)
            for step in (1e-5, -1e-5)
        )
        metres = np.radians(2e-5) * EARTH_RADIUS * np.cos(np.radians(places[:, 1] * east))
        return 3600 * np.degrees((behind - ahead) / metres)

    below, at, above = (potential(places, EARTH_RADIUS + step, masses) for step in (-10, 0, 10))
    return {
        "geoid": lambda: at / GAMMA,
        "deflection": lambda: np.column_stack([deflection(0, 1), deflection(1, 0)]),
        "gravity_anomaly": lambda: 1e5 * anomaly(EARTH_RADIUS),
        "gravity_disturbance": lambda: 1e5 * (below - above) / 20,
        "vertical_gradient": lambda: 1e9 * (below - 2 * at + above) / 100,
        "anomaly_gradient": lambda: (
            1e9 * (anomaly(EARTH_RADIUS + 10) - anomaly(EARTH_RADIUS - 10)) / 20
        ),
    }[quantity]()


def masses_model(**options):
    return gg.Multiquadric(kernel="reciprocal", crs=4326, **options)


@pytest.mark.parametrize(
    ("given", "wanted"), [("gravity_anomaly", "geoid"), ("geoid", "gravity_anomaly")]
)
@pytest.mark.parametrize("least_squares", [False, True])
def test_masses_from_one_quantity_predict_the_other(given, wanted, least_squares):
    places, nodes = (STATIONS, tuple(NODES.T)) if least_squares else (NODES, None)
    model = masses_model(quantity=given, depth=DEPTH, damping=0, nodes=nodes)
    table = model.fit(places, effect(given, places)).point_masses()
    assert_allclose(table, np.column_stack([NODES, [DEPTH] * 12, MASSES]), rtol=1e-6)
    converted = model.convert(wanted)
    assert_allclose(converted.predict(STATIONS), effect(wanted, STATIONS), rtol=1e-6)
    assert_allclose(converted.point_masses().mass, MASSES, rtol=1e-6)
    assert_allclose(converted.convert(given).predict(STATIONS), model.predict(STATIONS))
    assert converted.grid(shape=(3, 3))[wanted].units == ("m" if wanted == "geoid" else "mGal")
    assert given in model.grid(shape=(3, 3))


@pytest.mark.parametrize("given", ["geoid", "gravity_anomaly", "deflection"])
@pytest.mark.parametrize("wanted", EFFECTS)
def test_every_effect_follows_from_every_fitted_quantity(given, wanted):
    model = masses_model(quantity=given, depth=DEPTH, damping=0, nodes=tuple(NODES.T))
    converted = model.fit(STATIONS, effect(given, STATIONS)).convert(wanted)
    assert_allclose(converted.point_masses().mass, MASSES, rtol=1e-5)
    expected = effect(wanted, STATIONS)
    assert_allclose(converted.predict(STATIONS), expected, atol=1e-5 * abs(expected).max())
    grid, names = converted.grid(shape=(3, 3)), EFFECTS[wanted].quantity.components
    for name, value in zip(names, np.atleast_1d(converted.predict(grid_corner(grid))), strict=True):
        assert_allclose(grid[name][0, 0], value)
        # These error bars are far too wide: the answer is exact, and they are of the size of the
        # field, or ten times it for ξ in one corner. They allow for masses between the nodes, of
        # which this field has none.
        std = grid[f"{name}_std"] / np.sqrt(np.mean(expected**2))
        assert 0.1 < std.min() <= std.max() < 20


def grid_corner(grid):
    return grid.longitude[0].item(), grid.latitude[0].item()


@pytest.mark.parametrize("count", [20, 50, 100])
def test_fictitious_observations_give_nearly_the_radius_of_the_formula(count):
    """Hardy's finding, for a geoid of degrees 2 to 4 at evenly spread points."""
    order = np.arange(count) + 0.5
    places = order * 137.508 % 360 - 180, np.degrees(np.arcsin(2 * order / count - 1))
    x, y, z = local_axes(*places)[:, 2].T
    geoid = 30 * x * y + 10 * x * (5 * z**2 - 1) + 20 * z * x * (x**2 - 3 * y**2)
    model = masses_model(quantity="geoid", depth="fictitious", damping=0).fit(places, geoid)
    assert model.depth_ == pytest.approx(EARTH_RADIUS - gg.best_radius(count), rel=0.08)


def test_the_fictitious_depth_is_that_of_joint_nonlinear_least_squares():
    samples = gg.datasets.simulate_subsidence_bowl().samples
    places, rates = samples[["easting", "northing"]].to_numpy() / 1e3, samples.up.to_numpy()
    sides = Delaunay(places).simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    sides = np.unique(np.sort(sides), axis=0)
    distance = cdist(np.vstack([places, places[sides].mean(axis=1)]), places)
    observed = np.append(rates, rates[sides].mean(axis=1))
    joint = optimize.least_squares(
        lambda p: 1 / np.hypot(distance, p[0]) @ p[1:] - observed, np.append(8, rates)
    )
    model = gg.Multiquadric(kernel="reciprocal", depth="fictitious", damping=0, trend="none")
    assert model.fit(1e3 * places, rates).depth_ == pytest.approx(1e3 * joint.x[0], rel=0.01)
    with pytest.warns(UserWarning, match="single out no depth"):
        model.fit(([0, 1000, 500], [0, 0, 866]), [1, 2, 4])
    with pytest.raises(ValueError, match="three stations or more"):
        model.fit(([0, 1000], [0, 0]), [1, 2])


def test_the_topography_of_equation_7():
    masses, constant = MASSES - MASSES.mean(), 4e6
    model = masses_model(quantity="geoid", depth=DEPTH, damping=0, zero_sum=True)
    model.fit(NODES, effect("geoid", NODES, masses))
    buried = (EARTH_RADIUS - DEPTH) * local_axes(*NODES.T)[:, 2]
    expected = G * cdist(EARTH_RADIUS * local_axes(*STATIONS.T)[:, 2], buried) @ masses
    assert_allclose(model.convert("topography").predict(STATIONS), expected, rtol=1e-6)
    heights = model.convert("topography", constant=constant)
    assert_allclose(heights.predict(STATIONS), expected / constant, rtol=1e-6)
    assert heights.grid(shape=(2, 2)).topography.units == "m"
    with pytest.raises(ValueError, match="no uncertainty"):
        heights.predict(STATIONS, return_std=True)


@pytest.mark.parametrize("roots", [(), (1,), (-1, -1), (1, 1), (1, -2, 1, -2), (-1, -2, -1, -2)])
@pytest.mark.parametrize("per_anomaly", [False, True])
def test_the_closed_forms_are_their_legendre_series(roots, per_anomaly):
    """Hardy's eq. 17, with each quantity's factor in each degree."""
    n, depth, longitude = np.arange(400.0), 1000e3, np.array([0, 3, 20, 90, 170.0])
    series = (1 - depth / EARTH_RADIUS) ** n / EARTH_RADIUS
    series *= np.prod([(n - root) / EARTH_RADIUS for root in roots], axis=0)
    if per_anomaly:
        series = np.r_[0, 0, series[2:] * EARTH_RADIUS / (n[2:] - 1)]
    sites = Surface.around(4326, (longitude, 0 * longitude)).sites((longitude, 0 * longitude))
    kernel = MassKernel(depth, roots, per_anomaly)
    value, slope = kernel.matrix(sites, ("scalar", "scalar/east"), sites, ("scalar",))[:, :, 0, 0]
    cosine, sine = np.cos(np.radians(longitude)), np.sin(np.radians(longitude))
    assert_allclose(value, legendre.legval(cosine, series), rtol=1e-7)
    expected = -sine * legendre.legval(cosine, legendre.legder(series)) / EARTH_RADIUS
    assert_allclose(slope[1:], expected[1:], rtol=1e-7)


@pytest.mark.parametrize("given", ["geoid", "gravity_anomaly", "deflection"])
@pytest.mark.parametrize("options", [{}, {"nodes": 25, "trend": "constant"}], ids=str)
def test_the_errors_of_converted_quantities_hold_on_simulated_fields(given, options):
    """Each field is a sum of random waves with the spectrum of the fitted kernel, on a plane."""
    random, depth, ratios = np.random.default_rng(2), 20e3, []
    places = random.uniform(0, 100e3, (90, 2))
    for _ in range(12):
        size = random.exponential(1 / depth, 1000)  # the spectrum of 1/ℓ, by wavenumber
        waves = size * np.exp(2j * np.pi * random.random(1000))
        phase = places @ [waves.real, waves.imag] + random.uniform(0, 2 * np.pi, 1000)
        amplitude = (size * depth) ** -0.5 if given == "gravity_anomaly" else 1
        cos, sin = (amplitude * wave(phase) / 30 for wave in (np.cos, np.sin))
        truth = {
            "geoid": cos.sum(axis=1),
            "gravity_anomaly": 1e5 * GAMMA * cos @ size,
            "deflection": 3600 * np.degrees(sin @ np.transpose([waves.imag, waves.real])),
            "anomaly_gradient": -1e9 * GAMMA * cos @ size**2,
        }
        data = random.normal(truth[given][:60], 0.1 * truth[given].std())
        model = gg.Multiquadric(kernel="reciprocal", quantity=given, depth=depth, **options)
        model.fit(places[:60], data)
        predicted = (model.convert(name).predict(places[60:], True) for name in truth)
        pairs = zip(predicted, truth.values(), strict=True)
        ratios.append([np.mean(((mean - true[60:]) / std) ** 2) for (mean, std), true in pairs])
    # The level of the geoid is one number a field, and so is far less well sampled.
    geoid, *others = np.mean(ratios, axis=0)
    assert 0.4 < geoid < 2
    assert_allclose(others, 1, atol=0.3)


@pytest.mark.parametrize(
    "options",
    [{"zero_sum": True}, {"zero_sum": True, "damping": 0}, {"trend": "constant"}],
    ids=str,
)
@pytest.mark.parametrize("nodes", [None, 20])
def test_masses_that_sum_to_zero(options, nodes):
    data = effect("gravity_anomaly", STATIONS, abs(MASSES))
    model = masses_model(quantity="gravity_anomaly", depth=DEPTH, nodes=nodes)
    free = model.fit(STATIONS, data).point_masses().mass
    held = model.set_params(**options).fit(STATIONS, data).point_masses().mass
    assert free.sum() > 0.5 * abs(MASSES).sum()
    assert abs(held.sum()) < 1e-10 * held.abs().sum()


def test_true_masses_that_sum_to_zero_come_back():
    masses = MASSES - MASSES.mean()
    model = masses_model(
        quantity="geoid", depth=DEPTH, damping=0, nodes=tuple(NODES.T), zero_sum=True
    ).fit(STATIONS, effect("geoid", STATIONS, masses))
    assert_allclose(model.point_masses().mass, masses, rtol=1e-8)


def test_global_anomalies_with_noise_give_the_geoid_of_their_harmonics():
    random = np.random.default_rng(1)
    places = np.degrees([random.uniform(0, 6.28, 400), np.arcsin(random.uniform(-1, 1, 400))]).T
    x, y, z = local_axes(*places.T)[:, 2].T
    harmonics = {2: 30 * x * y, 3: 10 * x * (5 * z**2 - 1), 4: 20 * z * x * (x**2 - 3 * y**2)}
    geoid = sum(harmonics.values())
    anomaly = 1e5 * GAMMA / EARTH_RADIUS * sum((n - 1) * part for n, part in harmonics.items())
    noisy = random.normal(anomaly, 0.05 * anomaly.std())
    model = masses_model(quantity="gravity_anomaly").fit(places[:300], noisy[:300])
    assert model.convert("geoid").score(places[300:], geoid[300:]) > 0.998
    with pytest.warns(UserWarning, match="no degree 1"):
        model.set_params(damping=0, depth="best").fit(places, noisy).convert("geoid")


@pytest.mark.parametrize(("units", "metres"), [("cm/yr", 0.01), ("mm", 0.001)])
def test_vertical_motion_as_masses(units, metres):
    """Hardy's eq. 45: the ground rises by the potential of the masses, over γ."""
    model = masses_model(depth=DEPTH, damping=0, trend="none", units=units)
    table = model.fit(NODES, effect("geoid", NODES) / metres).point_masses()
    assert_allclose(table["mass_rate" if "/" in units else "mass"], MASSES, rtol=1e-8)


def test_what_is_no_mass_is_refused():
    data = effect("geoid", STATIONS)
    for options, message in [
        ({"kernel": "hyperboloid", "units": "m"}, "Only the reciprocal"),
        ({"kernel": "reciprocal"}, "known unit"),
        ({"kernel": "reciprocal", "units": "m", "solver": "patches"}, "solver='dense'"),
    ]:
        with pytest.raises(ValueError, match=message):
            gg.Multiquadric(crs=4326, **options).fit(STATIONS, data).point_masses()
    with pytest.raises(ValueError, match="quantity="):
        masses_model().fit(STATIONS, data).convert("gravity_anomaly")
    model = masses_model(quantity="geoid").fit(STATIONS, data)
    for quantity, options, message in [
        ("curvature", {}, "convert to geoid, deflection"),
        ("topography", {}, "zero_sum=True"),
        ("deflection", {"constant": 2}, "only for the 'topography'"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.convert(quantity, **options)
    with pytest.raises(ValueError, match="has 2: xi, eta"):
        masses_model(quantity="deflection").fit(STATIONS, data)
