"""Mixed observations and fault blocks, on simulated fields whose readings are known."""

import json

import numpy as np
import pytest
import shapely

import geogrid as gg
from geogrid.kernels import Matern

FORMAL = {"noise_scale": 1.0, "noise_floor": 0.0, "units": "mm"}
GRADIENT = np.array([[2.0, 1.0], [-3.0, -1.0], [0.5, 4.0]]) * 1e-3  # mm per m
WEST, EAST = shapely.box(-100, -100, 500, 1100), shapely.box(500, -100, 1100, 1100)


def places(count, seed=0):
    return np.random.default_rng(seed).uniform(0, 1000, (2, count))


@pytest.fixture(scope="module")
def linear():
    points = places(12)
    model = gg.Kriging(Matern(300), trend="affine", **FORMAL)
    return model.fit(tuple(points), tuple(GRADIENT @ points), sigma=0.1)


def test_each_kind_reads_a_linear_field(linear):
    start, end = places(5, 1), places(5, 2)
    motion, line = GRADIENT @ (end - start), end - start
    length, ends = np.hypot(*line), (tuple(start), tuple(end))
    left = (line[0] * motion[1] - line[1] * motion[0]) / length**2
    for observation, expected in [
        (gg.Displacement(tuple(start)), GRADIENT @ start),
        (gg.Extensometer(*ends), (motion[:2] * line).sum(axis=0) / length),
        (gg.Tiltmeter(*ends), motion[2] / length),
        (gg.Tiltmeter(*ends, direction=(-line[1], line[0], 0)), left),
        (gg.HeightDifference(*ends), motion[2]),
        (gg.LineOfSight(tuple(start), look=(-3, 0, 4)), [-0.6, 0, 0.8] @ GRADIENT @ start),
    ]:
        np.testing.assert_allclose(linear.evaluate(observation), expected, atol=1e-10)


def test_the_error_of_a_difference_is_that_of_the_draws(linear):
    ends = (300.0, 400.0), (350.0, 400.0)
    _, std = linear.evaluate(gg.Extensometer(*ends), return_std=True)
    east = linear.sample(tuple(np.transpose(ends)), 5000, random_state=0)[0]
    assert np.diff(east).std() == pytest.approx(std.item(), rel=0.04)


def test_an_extensometer_on_the_sphere_does_not_feel_a_plate_rotate():
    longitude, latitude = 170 + places(15)[0] / 50, 50 + places(15)[1] / 100
    velocity = (30 * np.cos(np.radians(latitude)), 0 * latitude)
    model = gg.Kriging(Matern(3e5), crs=4326, **FORMAL).fit(
        (longitude, latitude), velocity, sigma=1
    )
    assert abs(model.evaluate(gg.Extensometer((172, 51), (-172, 59))).item()) < 1e-9


def test_relative_observations_give_strain_and_no_displacement():
    start, end = places(30, 1), places(30, 2)
    line = end - start
    values = (GRADIENT[:2] @ line * line).sum(axis=0) / np.hypot(*line)
    spans = gg.Extensometer(tuple(start), tuple(end), values, sigma=0.01)
    model = gg.Kriging(Matern(300), trend="affine", **FORMAL).fit_observations([spans])
    with pytest.warns(UserWarning, match="Not estimable.*rotation"):
        strain = model.strain((500, 500))
    np.testing.assert_allclose([strain.exx, strain.eyy, strain.exy], [[2000], [-1000], [-1000]])
    assert strain.rotation.isnull().all()
    np.testing.assert_allclose(model.evaluate(spans), values, atol=1e-9)
    with pytest.raises(ValueError, match=r"Not estimable.*relative observations"):
        model.predict((500, 500))
    with pytest.warns(UserWarning, match="east_component"):
        grid = model.grid(shape=(4, 4))
    assert grid.east_component.isnull().all()
    assert grid.max_shear.notnull().all()


def test_height_differences_and_one_rate_make_a_scalar_field():
    start, end = places(30, 1), places(30, 2)
    lines = gg.HeightDifference(tuple(start), tuple(end), GRADIENT[2] @ (end - start), sigma=0.01)
    datum = gg.Displacement((0, 0), [5.0], sigma=0.01)
    model = gg.Kriging(Matern(300), trend="affine", **FORMAL).fit_observations([lines, datum])
    assert model.predict((1000, 1000)) == pytest.approx(9.5)


@pytest.mark.parametrize("full", [False, True])
def test_a_missing_component_is_one_with_a_huge_sigma(full):
    points, values = tuple(places(15)), np.random.default_rng(3).normal(size=(3, 15))
    missing = np.random.default_rng(4).random((3, 15)) < 0.3
    errors = {"covariance": 0.04 * np.eye(45)} if full else {"sigma": 0.2}
    gaps = gg.Displacement(points, tuple(np.where(missing, np.nan, values)), **errors)
    model = gg.Kriging(Matern(300), **FORMAL)
    found = model.fit_observations([gaps]).predict(points, True)
    model.fit(points, tuple(values), sigma=tuple(np.where(missing, 1e4, 0.2)))
    np.testing.assert_allclose(found, model.predict(points, True), atol=1e-6)


def test_a_free_network_gives_the_strain_of_any_datum():
    points, generator = places(12), np.random.default_rng(5)
    ones, zeros = np.ones(12), np.zeros(12)
    rigid = np.column_stack([np.r_[ones, zeros], np.r_[zeros, ones], np.r_[-points[1], points[0]]])
    inner = np.eye(24) - rigid @ np.linalg.pinv(rigid)
    values, covariance = generator.normal(size=24), np.diag(generator.uniform(0.1, 1, 24))

    def strain(values, covariance):
        model = gg.Kriging(Matern(400), **FORMAL)
        model.fit(tuple(points), tuple(values.reshape(2, -1)), covariance=covariance)
        return model.strain((400, 600))[["exx", "exy", "exx_std", "max_shear_std"]].to_array()

    singular = inner @ covariance @ inner
    np.testing.assert_allclose(strain(inner @ values, singular), strain(values, covariance), 1e-8)


def test_insar_adds_detail_and_its_ramps_do_no_harm():
    def motion(points):
        bowl = np.exp(-((points - 500) ** 2).sum(axis=0) / 150**2)
        return np.array([2 * np.sin(points[0] / 400), points[1] / 500, -20 * bowl])

    generator, points = np.random.default_rng(6), places(10)
    gnss = gg.Displacement(
        tuple(points), tuple(motion(points) + generator.normal(0, 0.2, (3, 10))), sigma=0.2
    )

    def error(ramp):
        tracks = []
        for seed, look in enumerate([(-0.6, -0.1, 0.79), (0.6, -0.1, 0.79)], 7):
            pixels = places(120, seed)
            values = look @ motion(pixels) + np.random.default_rng(seed).normal(0, 0.3, 120)
            values += seed * (50 + pixels[0] / 20) * (ramp or 0)
            tracks.append(gg.LineOfSight(tuple(pixels), values, look=look, sigma=0.3))
        model = gg.Kriging(units="mm").fit_observations([gnss] + tracks * (ramp is not None))
        check = places(200, 9)
        return np.sqrt(np.mean((model.predict(tuple(check))[2] - motion(check)[2]) ** 2))

    assert error(1) == pytest.approx(error(0), rel=0.01)
    assert error(1) < min(0.6, error(None) / 3)


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (gg.Extensometer((0, 0), (0, 0), 1.0), "starts and ends at one point"),
        (gg.Extensometer((0, 0), (1, 1)), "without values"),
        (gg.Extensometer(([0, 1], 0), ([5, 6], 1), [1, 2, 3]), "one value for each point"),
        (gg.Extensometer((0, 0), (1, 1), np.nan), "NaN"),
        (gg.Extensometer((0, 0, 0), (1, 1, 1), 1.0), "heights"),
        (gg.Tiltmeter((0, 0), (9, 0), 1.0, direction=(1, 0, 0)), "along its own line"),
        (gg.LineOfSight((0, 0), 1.0, look=(0, 0, 0)), "look"),
        (gg.Displacement((0, 0), 1.0), "one component"),
        ("text", "Give a list"),
    ],
)
def test_bad_observations_are_named(observation, message):
    points = gg.Displacement(tuple(places(5)), tuple(places(5, 1)))
    with pytest.raises(ValueError, match=message):
        gg.Kriging().fit_observations([points, observation])


# Fault blocks


@pytest.fixture(scope="module")
def faulted():
    """The east block moves 10 north and 2 east: left-lateral, and opening."""
    points = places(60)
    values = np.outer([2, 10], points[0] > 500) + np.random.default_rng(1).normal(0, 0.1, (2, 60))
    return tuple(points), tuple(values)


def features(**shapes):
    return {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "properties": {"Name": name}, "geometry": shape.__geo_interface__}
            for name, shape in shapes.items()
        ],
    }


@pytest.mark.parametrize(
    "blocks",
    [
        [WEST, EAST],
        {"e": EAST, "w": WEST},
        features(w=WEST, e=EAST),
        EAST,
        [shapely.LineString([(500, -5), (500, 1005)])],
    ],
    ids=["list", "dict", "geojson", "inside and outside", "trace"],
)
def test_slip_is_slip_and_not_strain(faulted, blocks):
    model = gg.Kriging(blocks=blocks, units="mm").fit(*faulted, sigma=0.1)
    slip = model.slip()
    assert slip.sizes == {"boundary": 1, "point": 20}
    np.testing.assert_allclose(slip.easting, 500)
    assert (abs(slip.strike_slip + 10) < 3 * slip.strike_slip_std).all()
    assert (abs(slip.opening - 2) < 3 * slip.opening_std).all()
    # The difference of two means of 30 stations is the best that can be had. The rotations of the
    # blocks about double its error at the ends of the fault.
    best = 0.1 * np.sqrt(2 / 30)
    for std in (slip.strike_slip_std, slip.opening_std):
        assert 0.8 * best < std.min() <= std.max() < 3 * best
    assert model.grid(shape=(21, 21)).max_shear.max() < 500  # the step would be 50,000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_geojson_files(faulted, tmp_path, encoding):
    path = tmp_path / "blocks.geojson"
    path.write_text(json.dumps(features(côte=WEST, e=EAST), ensure_ascii=False), encoding)
    assert list(gg.Kriging(Matern(300), blocks=path).fit(*faulted).blocks_) == ["côte", "e"]


def test_blocks_are_independent_and_labels_serve(faulted):
    points, values = faulted
    west = points[0] < 500
    model = gg.Kriging(Matern(300), blocks=np.where(west, "w", "e"), **FORMAL).fit(
        *faulted, sigma=0.1
    )
    own, own_values = (tuple(c[west] for c in arrays) for arrays in faulted)
    alone = gg.Kriging(Matern(300), **FORMAL).fit(own, own_values, sigma=0.1)
    np.testing.assert_allclose(model.predict(own, True), alone.predict(own, True), atol=1e-9)
    assert abs(model.slip().north_slip).mean() == pytest.approx(10, abs=0.5)
    again = gg.Kriging(**json.loads(model.grid(shape=(3, 3)).attrs["parameters"]))
    np.testing.assert_allclose(
        again.fit(points, values, sigma=0.1).predict(own), model.predict(own)
    )


def test_blocks_across_180_degrees(faulted):
    (easting, northing), values = faulted
    longitude = (179.5 + easting / 1000 + 180) % 360 - 180
    blocks = {"w": shapely.box(179, -1, 180, 2), "e": shapely.box(-180, -1, -179, 2)}
    model = gg.Kriging(blocks=blocks, crs=4326).fit((longitude, northing / 1000), values, sigma=0.1)
    assert model.slip().strike_slip.mean() == pytest.approx(-10, abs=0.15)


def test_a_slip_direction_makes_a_poorly_observed_block_estimable():
    points = np.hstack([places(20) * [[0.45], [1]], [[800], [500]]])
    values = tuple(np.outer([0, 10], points[0] > 500))
    model = gg.Kriging(1e-4 * Matern(300), blocks={"w": WEST, "e": EAST}, **FORMAL)
    with pytest.warns(UserWarning, match="Too few data fix the motion of block 'e'"):
        model.fit(tuple(points), values, sigma=0.1)
    with pytest.raises(ValueError, match=r"Not estimable here: slip.*'e'"):
        model.slip()
    model.set_params(slip_directions={("w", "e"): 0}).fit(tuple(points), values, sigma=0.1)
    np.testing.assert_allclose(model.slip().strike_slip, -10, atol=1e-6)
    # The blocks cannot open, which leaves the two fields, each with a variance of 1e-4.
    np.testing.assert_allclose(model.slip().opening_std, np.sqrt(2e-4), rtol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": [WEST, shapely.box(400, 0, 900, 900)]}, "overlap"),
        ({"blocks": [shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)])]}, "not a valid polygon"),
        ({"blocks": [shapely.box(-9, -9, -8, -8)]}, "No station lies in any block"),
        ({"blocks": [shapely.LineString([(500, -5), (500, 500)])]}, "inside the network"),
        ({"blocks": ["a", "b"]}, "2 labels for 60 points"),
        ({"blocks": {"type": "Feature", "geometry": None}}, "holds no geometry"),
        ({"blocks": {"type": "Feature", "geometry": {"type": "Polygon"}}}, "cannot be read"),
        ({"blocks": ["a", None] * 30}, "Station 1 has no label"),
        ({"blocks": 3}, "is not polygons"),
        ({"blocks": [WEST, EAST], "slip_directions": {("a", "b"): 0}}, "slip_directions names"),
        ({"slip_directions": {(0, 1): 0}}, "Give blocks="),
    ],
)
def test_bad_blocks_are_named(faulted, options, message):
    with pytest.raises(ValueError, match=message):
        gg.Kriging(**options).fit(*faulted)


@pytest.mark.parametrize("seed", range(3))
def test_each_model_of_the_simulated_slope_is_nearer_the_truth(seed):
    slope = gg.datasets.simulate_slope(seed=seed)
    both = [slope.points, slope.spans]
    models = [
        gg.Kriging(**FORMAL).fit_observations([slope.points]),
        gg.Kriging(**FORMAL).fit_observations(both),
        gg.Kriging(blocks=slope.blocks, **FORMAL).fit_observations(both),
    ]
    errors = [np.std(model.evaluate(slope.spans) - slope.true_spans) for model in models]
    assert errors[0] > errors[1] > errors[2]
    middle = (slope.spans.start[0] + slope.spans.end[0]) / 2
    truth = 1e6 * slope.true_stretch / (600 / 82)
    assert np.abs(models[2].strain((middle, 0)).exx - truth).max() < 0.15 * np.abs(truth).max()
    slip = models[2].slip(size=1)
    assert abs(slip.opening - slope.slip[0]) < 3 * slip.opening_std < 1
    assert 0.045 < slip.opening_std < 0.1  # one span crosses the fault, with a sigma of 0.05


def test_two_angles_are_no_look_vector():
    track = gg.LineOfSight(([0, 1e3], [0, 1e3]), [1.0, 2.0], look=(38, 102))
    with pytest.raises(ValueError, match="look like angles"):
        gg.Kriging().fit_observations([track])
