"""Triangulation against closed forms, SciPy, finite differences and simulation."""

import numpy as np
import pytest
import verde as vd
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, Delaunay
from sklearn.utils.estimator_checks import parametrize_with_checks

import geogrid as gg
from geogrid.geodesy.surface import EARTH_RADIUS, local_axes

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(0, 1e4, (30, 2))
VALUES = RNG.normal(size=(30, 2))
SQUARE = np.array([[0, 0], [1000, 0], [1000, 1000], [0, 1000]])
NETWORKS = {  # west, south; east, north
    "regional": [(44, 25), (64, 40)],
    "across 180": [(170, -45), (195, -30)],
    "polar": [(0, 80), (360, 90)],
    "global": [(-180, -80), (180, 80)],
    "a dam": [(8, 47), (8.002, 47.001)],
}


def as_set(triangles):
    return {tuple(sorted(row)) for row in triangles.tolist()}


@parametrize_with_checks([gg.Triangulation()])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learn(estimator, check):
    check(estimator)


def test_the_plane_agrees_with_scipy_inside_and_outside():
    targets = np.random.default_rng(1).uniform(-1e3, 11e3, (500, 2))
    model = gg.Triangulation().fit(POINTS, VALUES)
    assert as_set(model.triangles_) == as_set(Delaunay(POINTS).simplices)
    assert_allclose(model.predict(targets), LinearNDInterpolator(POINTS, VALUES)(targets))
    assert_allclose(model.predict(POINTS), VALUES)
    assert np.isnan(model.predict((-5e4, 0))).all()


def test_a_grid_of_uniform_strain_with_unequal_spacings():
    gradient = np.array([[30, 50], [-10, -20]]) * 1e-6  # mm/yr per metre
    model = gg.Triangulation().fit(SQUARE, SQUARE @ gradient.T, sigma=1)
    grid = model.grid(region=(0, 1000, 0, 1000), spacing=(250, 100))
    assert grid.exx.shape == (5, 11)
    for name, value in {"exx": 30, "eyy": -20, "exy": 20, "rotation": -30}.items():
        assert_allclose(grid[name], value)
    assert_allclose(grid.exx_std, np.sqrt(2) * 1000)  # two errors of 1 mm/yr, 1 km apart
    lazy = model.grid(region=(0, 1000, 0, 1000), spacing=(250, 100), chunks=4)
    assert lazy.compute().equals(grid)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_rotating_sphere_has_no_strain(name):
    positions = np.random.default_rng(2).uniform(*NETWORKS[name], (40, 2))
    axes, spin = local_axes(*positions.T), np.array([2, -3, 4]) * 1e-9
    velocity = np.einsum("nij,nj->ni", axes[:, :2], np.cross(spin, EARTH_RADIUS * axes[:, 2]))
    model = gg.Triangulation(crs="EPSG:4326", units="m/yr").fit(positions, velocity)
    strain = model.triangle_strain()
    assert_allclose(strain.second_invariant, 0, atol=1e-5)
    up = local_axes(strain.longitude.values, strain.latitude.values)[:, 2]
    assert_allclose(strain.rotation, 1e9 * up @ spin, atol=1e-5)
    assert_allclose(model.predict(positions), velocity, atol=1e-10)
    if name != "a dam":  # too flat for a plain hull
        hull = ConvexHull(axes[:, 2])
        assert as_set(model.triangles_) == as_set(hull.simplices[hull.equations[:, 3] < 0])


def test_spherical_strain_and_tilt_match_finite_differences():
    positions = np.array([[10, 50], [40, 55], [20, 75]])
    model = gg.Triangulation(crs="EPSG:4326", units="m/yr").fit(positions, VALUES[:3])
    scalar = gg.Triangulation(crs="EPSG:4326", units="m/yr").fit(positions, VALUES[:3, 0])
    point, steps = np.array([22.0, 60.0]), 1e-3 * np.eye(2)
    metres = 2 * np.radians(1e-3) * EARTH_RADIUS * np.array([0.5, 1])
    (ux, uy), (vx, vy) = (model.predict(point + steps) - model.predict(point - steps)).T / metres
    u, v = model.predict([point])[0] * np.tan(np.radians(60)) / EARTH_RADIUS
    strain = model.strain([point])
    found = [strain[name].item() / 1e9 for name in ("exx", "eyy", "exy", "rotation")]
    assert_allclose(found, [ux - v, vy, (uy + vx + u) / 2, (vx - uy + u) / 2], rtol=1e-6)
    tilt = scalar.grid(coordinates=([22.0], [60.0]))
    slope = (scalar.predict(point + steps) - scalar.predict(point - steps)) / metres
    assert_allclose([tilt.tilt_east.item(), tilt.tilt_north.item()], 1e9 * slope, rtol=1e-6)


def test_a_constant_stays_constant_on_the_sphere():
    positions = np.random.default_rng(3).uniform(*NETWORKS["global"], (30, 2))
    data = (*VALUES.T, np.full(30, 7.0))
    grid = gg.Triangulation(crs="EPSG:4326").fit(positions, data).grid((0, 360, -90, 90), (9, 9))
    assert_allclose(grid.vertical_component, 7)


def test_uncertainty_is_the_scatter_of_repeated_surveys():
    rng = np.random.default_rng(4)
    root = 0.1 * rng.normal(size=(8, 8))  # small beside the shear, so that first order holds
    truth = SQUARE @ np.array([[0.2, 0.05], [-0.02, -0.1]])
    model = gg.Triangulation(units="mm")
    strain = model.fit(SQUARE, truth, covariance=root @ root.T).triangle_strain(finite=True)
    # Each column of the root is one independent error, so their effects add in squares.
    changes = [
        model.fit(SQUARE, truth + 1e-4 * error.reshape(2, 4).T).triangle_strain(finite=True)
        - strain
        for error in root.T
    ]
    for name in changes[0]:
        scatter = np.linalg.norm([change[name] for change in changes], axis=0) / 1e-4
        assert_allclose(strain[f"{name}_std"], scatter, rtol=1e-4, err_msg=name)


def test_sigmas_and_correlations_equal_their_full_covariance():
    east, north = np.random.default_rng(5).uniform(0.5, 2, (2, 30))
    cross = np.diag(0.6 * east * north)
    full = np.block([[np.diag(east**2), cross], [cross, np.diag(north**2)]])
    one = gg.Triangulation().fit(POINTS, VALUES, sigma=(east, north), correlation=0.6)
    other = gg.Triangulation().fit(POINTS, VALUES, covariance=full)
    assert_allclose(one.triangle_strain().to_array(), other.triangle_strain().to_array())
    assert_allclose(one.predict(POINTS, return_std=True)[1], np.c_[east, north])


def test_stations_at_one_position_are_averaged_by_weight():
    points, values = np.vstack([SQUARE, SQUARE[:1] + 1e-9]), np.array([1, 0, 0, 0, 6])
    model = gg.Triangulation().fit(points, values, sigma=[1, 1, 1, 1, 2])
    assert_allclose(model.predict((0, 0), return_std=True), [2, np.sqrt(0.8)])
    assert model.fit(points, values, sigma=[1, 1, 1, 1, 0]).predict((0, 0)) == pytest.approx(6)
    with pytest.warns(UserWarning, match="share a position"):
        assert model.fit(points, values).predict((0, 0)) == pytest.approx(3.5)


def test_given_triangles_may_overlap_leave_gaps_and_lose_a_station():
    data = np.array([[0, 0], [0, 0], [1, 0], [0, 0]])
    braced = [[0, 1, 3], [0, 1, 2], [1, 2, 3]]
    model = gg.Triangulation(triangles=braced, units="mm").fit(SQUARE, data)
    assert_allclose(model.triangle_strain().exy, [0, 500, 500], atol=1e-9)
    assert model.strain((500, 100)).exy == 0
    model.fit(SQUARE, data, weights=[0, 1, 1, 1])
    assert_array_equal(model.triangles_, [[1, 2, 3]])
    assert_allclose(model.predict([[900, 900], [100, 100]])[:, 0], [0.8, np.nan])


def test_slivers_and_long_triangles_can_be_left_out():
    points = np.array([[0, 0], [1000, 0], [500, 10], [500, 600]])
    everything = gg.Triangulation().fit(points, VALUES[:4]).triangle_strain()
    assert everything.smallest_angle.min() == pytest.approx(np.degrees(np.arctan(10 / 500)))
    for options in ({"min_angle": 5}, {"max_side": 900}):
        model = gg.Triangulation(**options).fit(points, VALUES[:4])
        assert as_set(model.triangles_) == {(0, 2, 3), (1, 2, 3)}
        assert np.isnan(model.predict((500, 5))).all()


def test_a_regular_network_gets_the_same_triangles_in_every_frame():
    lattice = 50 * (np.arange(5) + 1j * np.arange(4)[:, None]).ravel()
    found = []
    for angle in np.linspace(0, 6, 9):
        moved = lattice * np.exp(1j * angle) + 1e6 * angle
        found.append(gg.Triangulation().fit((moved.real, moved.imag), np.zeros(20)).triangles_)
    assert len(found[0]) == 24
    assert all(np.array_equal(each, found[0]) for each in found)


def test_cross_validation_scores_the_points_inside():
    points = np.random.default_rng(6).uniform(0, 1e4, (100, 2))
    with pytest.warns(UserWarning, match="in no triangle"):
        scores = vd.cross_val_score(gg.Triangulation(), tuple(points.T), points @ [1e-3, 2e-3])
    assert_allclose(scores, 1)


@pytest.mark.parametrize(
    ("options", "points", "message"),
    [
        ({}, SQUARE[:2], "three that are not on a line"),
        ({}, np.outer(np.arange(4), [300, 700]), "not on a line"),
        ({}, np.zeros((4, 2)), "not on a line"),
        ({"crs": "EPSG:4326"}, [[10, 0], [10, 5], [10, 20]], "not on a line"),
        ({"crs": "EPSG:4326"}, SQUARE, "beyond the poles"),
        ({"crs": "EPSG:32639"}, SQUARE / 1000 + 40, "look like degrees"),
        ({}, [[0, 0], [1, np.nan], [0, 1]], "row 1"),
        ({"triangles": [[1, 2, 4]]}, SQUARE, "from 0 to 3"),
        ({"triangles": [[0, 1, 2], [1, 3, 3]]}, SQUARE, r"\[1, 3, 3\]"),
        ({"min_angle": 50}, SQUARE, "no angle under 45"),
    ],
)
def test_bad_input_is_named(options, points, message):
    with pytest.raises(ValueError, match=message):
        gg.Triangulation(**options).fit(np.asarray(points), VALUES[: len(points)])


def test_no_uncertainty_is_claimed_without_errors_or_kept_from_an_earlier_fit():
    model = gg.Triangulation().fit(POINTS, VALUES, sigma=1).fit(SQUARE, VALUES[:4])
    assert len(model.triangles_) == 2
    assert "exx_std" not in model.grid(shape=(3, 3))
    with pytest.raises(ValueError, match="Give sigma="):
        model.predict(SQUARE, return_std=True)


def test_iran_has_the_same_strain_in_two_reference_frames(data_file):
    shear = []
    for frame in ("igb14", "eura"):  # 28 mm/yr apart, and rounded to 0.01 mm/yr
        table = np.loadtxt(data_file(f"khorrami_2019_{frame}.vel"), comments="*", usecols=range(8))
        model = gg.Triangulation(min_angle=10, crs="EPSG:4326")
        strain = model.fit(table[:, :2], table[:, 2:4], sigma=table[:, 6:]).triangle_strain()
        shear.append(strain.max_shear.values)
    change = abs(shear[0] - shear[1])
    assert np.median(change) < 0.05
    assert np.all(change < 0.05 * strain.max_shear_std)
    # The change is that of two roundings, so it is to the error bar as they are to a station's
    # sigma. The sigmas differ from station to station, which leaves a factor of two either way.
    expected = 0.01 / np.sqrt(6) / np.median(table[:, 6:])
    assert 0.5 < np.sqrt(np.mean((change / strain.max_shear_std) ** 2)) / expected < 2
