"""The gravity covariances against Legendre sums, finite differences and potential theory."""

from functools import cache
from itertools import product

import mpmath
import numpy as np
import pyproj
import pytest
from boule import GRS80
from scipy.special import legendre_p_all

from geogrid.geodesy.normal_gravity import normal_gradients
from geogrid.geodesy.surface import EARTH_RADIUS, Surface
from geogrid.model.gravity.kernels import PointMasses, TscherningRapp

CHANNELS = ("geoid", "xi", "eta", "gravity_anomaly", "gravity_disturbance")
CHANNELS += ("w_xz", "w_yz", "w_delta", "two_w_xy", "w_zz")
GAMMA, ARCSEC = 9.80665, np.radians(1 / 3600)
MODELS = {
    "masses-plane": (PointMasses(depth=3e3, variance=200, growth=1.7), None),
    "masses-sphere": (PointMasses(depth=3e3, variance=200, growth=1.7), "EPSG:4326"),
    "rapp-4": (TscherningRapp(depth=3e3, variance=200, lowest_degree=361), "EPSG:4326"),
    "rapp-24": (TscherningRapp(depth=3e3, variance=200, b=24), "EPSG:4326"),
    "rapp-plane": (TscherningRapp(depth=3e3, variance=200, lowest_degree=91), None),
}


def sites(crs, *points):
    coordinates = tuple(np.array(points, dtype=float).T)
    return Surface.around(crs, coordinates, solid=True).sites(coordinates)


def scattered(crs, count, seed=0):
    points = np.random.default_rng(seed).uniform(0, 1, (count, 3))
    return sites(
        crs, *(points * [0.6, 0.4, 900] + [19, 47, 0] if crs else points * [45e3, 45e3, 900])
    )


def functionals(value, slope, hessian, radius):
    """The ten channels from T and its derivatives along north, east and down."""
    return np.array(
        [
            value / GAMMA,
            -slope[0] / GAMMA / ARCSEC,
            -slope[1] / GAMMA / ARCSEC,
            1e5 * (slope[2] - 2 * value / radius),
            1e5 * slope[2],
            1e9 * hessian[0][2],
            1e9 * hessian[1][2],
            1e9 * (hessian[1][1] - hessian[0][0]),
            2e9 * hessian[0][1],
            1e9 * hessian[2][2],
        ]
    )


def differenced(function, site, step):
    """The ten channels of a function of Cartesian position, by central differences."""
    east, north, up = site.axes[0]
    axes = np.array([north, east, -up]) * step
    at = cache(lambda *steps: function(site.position[0] + np.array(steps) @ axes))
    unit = np.eye(3, dtype=int)

    def second(a, b):
        return at(*(a + b)) - at(*(a - b)) - at(*(b - a)) + at(*(-a - b))

    slope = [(at(*a) - at(*-a)) / (2 * step) for a in unit]
    hessian = [[second(a, b) / (4 * step**2) for b in unit] for a in unit]
    radius = EARTH_RADIUS + site.height[0] if site.surface.geographic else np.inf
    return functionals(at(0, 0, 0), slope, hessian, radius)


def correlation_error(kernel, pair, expected):
    """The largest difference from the expected (10, 10) block, as a correlation."""
    std = np.sqrt(np.einsum("ccn->nc", kernel.diagonal(pair, CHANNELS)))
    actual = kernel.matrix(pair[:1], CHANNELS, pair[1:], CHANNELS)[:, 0, :, 0]
    return np.abs((actual - expected) / np.outer(*std)).max()


@pytest.mark.parametrize(
    ("crs", "first", "second", "depth"),
    [
        (None, (1e3, 2e3, 100), (3.5e3, -1e3, 700), 2e3),
        (None, (1e3, 2e3, 100), (1e3, 2e3, 100), 2e3),
        ("EPSG:4326", (19.0, 47.0, 100), (19.04, 46.98, 700), 2e3),
        ("EPSG:4326", (175.0, 80.0, 0), (-150.0, 70.0, 3e5), 9e5),
        ("EPSG:4326", (0.0, 90.0, 0), (40.0, 89.97, 0), 2e3),
    ],
)
def test_point_masses_match_finite_differences(crs, first, second, depth):
    """All 100 covariances from the textbook formula of a layer, differenced in 60 digits."""
    pair, kernel = sites(crs, first, second), PointMasses(depth=depth, layers=1, variance=50)

    def potential(p, q):
        if crs is None:
            return sum((p - q)[:2] ** 2, (p[2] + q[2] + 2 * depth) ** 2) ** -0.5
        square = mpmath.mpf(EARTH_RADIUS - depth) ** 2
        return (p.dot(p) * q.dot(q) - 2 * square * p.dot(q) + square**2) ** -0.5

    def block(a, b):
        step = mpmath.mpf("1e-5")
        with mpmath.workdps(60):
            rows = differenced(lambda p: differenced(lambda q: potential(p, q), b, step), a, step)
        return rows.astype(float)

    ground = sites(crs, (*first[:2], 0))
    expected = block(pair[:1], pair[1:]) * 50 / block(ground, ground)[3, 3]
    assert correlation_error(kernel, pair, expected) < 1e-9


@pytest.mark.parametrize(("b", "lowest"), [(4, 3), (24, 3), (4, 361), (24, 2191)])
@pytest.mark.parametrize("degrees_apart", [0.0, 0.02, 0.3, 25.0])
def test_tscherning_rapp_matches_the_legendre_sum(b, lowest, degrees_apart):
    """Two points on a meridian, where each functional of P_l(cos ψ) has a short closed form."""
    kernel = TscherningRapp(depth=2500, variance=300, b=b, lowest_degree=lowest)
    pair = sites("EPSG:4326", (20, 10, 200), (20, 10 + degrees_apart, 900))
    n = np.arange(lowest, 70_000.0)
    t, sin = np.cos(np.radians(degrees_apart)), np.sin(np.radians(degrees_apart))
    # Derivatives of the Legendre polynomials: P′(l + 1) − P′(l − 1) = (2l + 1) P(l), and so on.
    p = [legendre_p_all(69_999, t)[0]]
    for _ in range(4):
        terms, higher = (2 * np.arange(70_000) + 1) * p[-1], np.zeros(70_000)
        higher[1::2], higher[2::2] = np.cumsum(terms[:-1:2]), np.cumsum(terms[1:-1:2])
        p.append(higher)
    p0, p1, p2, p3, p4 = (each[lowest:] for each in p)
    horizontal = {  # "." is none, x north, y east, d the pair's yy − xx and c its 2xy
        "..": p0,
        "x.": sin * p1,
        "d.": -(sin**2) * p2,
        "xx": t * p1 - sin**2 * p2,
        "yy": p1,
        "dx": sin**3 * p3 - 2 * sin * t * p2,
        "cy": 2 * sin * p2,
        "dd": sin**4 * p4 - 4 * sin**2 * t * p3 + 2 * (1 + t**2) * p2,
        "cc": 4 * t * p2 - 4 * sin**2 * p3,
    }
    for key in list(horizontal):
        horizontal[key[::-1]] = horizontal[key] * (-1) ** (key.count("x") + key.count("y"))

    def radial(r):
        first, second = 1e5 / r, 1e9 / r**2
        deflection, one = -1 / (GAMMA * ARCSEC * r), np.ones_like(n)
        factors = [one / GAMMA, one * deflection, one * deflection, (n - 1) * first]
        factors += [(n + 1) * first, (n + 2) * second, (n + 2) * second, one * second]
        factors += [one * second, (n + 1) * (n + 2) * second]
        return np.array(factors) * ((EARTH_RADIUS - 2500) / r) ** (n + 1)

    spectrum = 1 / ((n - 1) * (n - 2) * (n + b))
    spectrum *= 300 / np.sum(spectrum * radial(EARTH_RADIUS)[3] ** 2)
    left, right = radial(EARTH_RADIUS + 200) * spectrum, radial(EARTH_RADIUS + 900)
    expected = np.zeros((10, 10))
    for (i, first), (j, second) in product(enumerate(".xy..xydc."), repeat=2):
        expected[i, j] = np.sum(left[i] * right[j] * horizontal.get(first + second, 0))
    assert correlation_error(kernel, pair, expected) < 1e-7
    np.testing.assert_allclose(kernel.degree_variances(n), spectrum, rtol=1e-8)
    assert kernel.degree_variances(lowest - 1) == 0


@pytest.mark.parametrize("name", [name for name in MODELS if name != "rapp-plane"])
def test_laplace_equation(name):
    """The covariance of T with every quantity is harmonic."""
    kernel, crs = MODELS[name]
    pair, step = scattered(crs, 2), 250.0  # a shorter step is ruled by rounding
    surface = pair.surface

    def at(position):
        height = np.linalg.norm(position) - EARTH_RADIUS if crs else position[2]
        site = surface.sites(tuple(np.atleast_1d(*surface.coordinates(position), height)))
        return kernel.matrix(site, ("geoid",), pair[1:], CHANNELS).ravel()

    centre, weights = pair.position[0], {-2: -1, -1: 16, 0: -30, 1: 16, 2: -1}
    second = [
        sum(w * at(centre + k * step * axis) for k, w in weights.items()) for axis in np.eye(3)
    ]
    assert np.all(np.abs(np.sum(second, axis=0)) < 1e-5 * np.abs(second).sum(axis=0))


@pytest.mark.parametrize("name", MODELS)
def test_joint_matrix_is_positive_definite(name):
    kernel, crs = MODELS[name]
    places = scattered(crs, 12)
    # At one place the geoid and the two kinds of gravity are linearly dependent.
    channels = tuple(channel for channel in CHANNELS if channel != "gravity_disturbance")
    matrix = kernel.matrix(places, channels, places[:], channels)
    np.testing.assert_allclose(
        np.einsum("injn->ijn", matrix), kernel.diagonal(places, channels), rtol=1e-9, atol=1e-9
    )
    matrix = matrix.reshape(108, 108)
    correlation = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    np.testing.assert_allclose(correlation, correlation.T, atol=1e-12)
    assert np.linalg.eigvalsh(correlation).min() > 0


def test_large_symmetric_matrix_equals_the_general_one():
    kernel, places = MODELS["masses-sphere"][0], scattered("EPSG:4326", 300)
    channels = ("two_w_xy", "xi", "w_delta")
    np.testing.assert_allclose(
        kernel.matrix(places, channels, places, channels),
        kernel.matrix(places, channels, places[:], channels),
        atol=1e-9,
    )


def test_plane_is_the_local_limit_of_the_sphere():
    kernel, metres = MODELS["rapp-4"][0], np.radians(1) * EARTH_RADIUS
    curved = sites("EPSG:4326", (-0.01, -0.02, 0), (0.01, 0.02, 50))
    flat = sites(None, (-0.01 * metres, -0.02 * metres, 0), (0.01 * metres, 0.02 * metres, 50))
    expected = kernel.matrix(curved[:1], CHANNELS, curved[1:], CHANNELS)[:, 0, :, 0]
    assert correlation_error(kernel, flat, expected) < 1e-6


def test_heights_below_the_sources_are_refused():
    with pytest.raises(ValueError, match="not above the sources"):
        PointMasses(depth=100, level=500).diagonal(sites(None, (0, 0, 300)), ("geoid",))


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (PointMasses, {"depth": -1}),
        (PointMasses, {"depth": 1, "layers": 0}),
        (PointMasses, {"depth": 1, "variance": np.nan}),
        (TscherningRapp, {"depth": 1, "lowest_degree": 2}),
    ],
)
def test_impossible_parameters_are_refused(kind, parameters):
    with pytest.raises(ValueError, match=f"{kind.__name__} needs"):
        kind(**parameters)


def test_normal_gradients_are_those_of_grs80():
    latitude = np.array([-60.0, 0.0, 20.0, 47.0, 85.0])
    normal = normal_gradients(latitude, height=1000.0)

    def gravity(north, up):
        return 1e4 * GRS80.normal_gravity((None, latitude + north, 1000.0 + up + 0 * latitude))

    ends = (0 * latitude, latitude - 0.01, 0 * latitude, latitude + 0.01)
    arc = pyproj.Geod(ellps="GRS80").inv(*ends)[2]
    np.testing.assert_allclose(
        normal["w_xz"], (gravity(0.01, 0) - gravity(-0.01, 0)) / arc, atol=0.01
    )
    np.testing.assert_allclose(normal["w_zz"], (gravity(0, -50) - gravity(0, 50)) / 100, atol=0.02)
    assert normal_gradients(47.0)["w_delta"] / np.cos(np.radians(47)) ** 2 == pytest.approx(
        10.35, abs=0.005
    )
