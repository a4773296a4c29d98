"""The compiled kernels against closed forms and finite differences."""

import numpy as np
import pytest
from scipy import special

from geogrid.geodesy.surface import EARTH_RADIUS, Surface, longitude_latitude
from geogrid.kernels import Gaussian, Matern
from geogrid.model.frames import AXES, HORIZONTAL, SCALAR, derivatives
from geogrid.model.functional import Sources
from geogrid.model.kernels.amplitude import Amplitude
from geogrid.model.kernels.description import describe, described
from geogrid.model.kernels.elastic import Elastic
from geogrid.model.trend import named_trend

KERNELS = [
    Matern(3e5, 1.5),
    Matern(3e5, 2.2, ratio=3, azimuth=30),
    Matern(3e5, 1.5, structure="curl-free"),
    Matern(3e5, 0.5, softening_length=5e4, structure="divergence-free", ratio=2),
    Matern(3e5, 1.5, softening_length=5e4, structure="curl-free"),
    Matern(3e5, 2.5, structure="divergence-free", ratio=2, azimuth=110),
    Gaussian(2e5, structure="curl-free", ratio=2) + 3 * Matern(1e5, 3.5, components="vertical"),
]
SURFACES = ["plane", "solid", "sphere", "pole"]


def scatter(kind, count, seed=0):
    u = np.random.default_rng(seed).uniform(-1, 1, (3, count))
    points = {
        "plane": tuple(4e5 * u[:2]),
        "solid": tuple(4e5 * u),
        "sphere": (180 + 6 * u[0], 55 + 4 * u[1]),
        "pole": (180 * u[0], 87.5 + 2 * u[1]),
    }[kind]
    crs = 4326 if kind in ("sphere", "pole") else None
    return Surface.around(crs, points, solid=kind == "solid").sites(points)


def moved(sites, direction, step):
    position = sites.position + step * sites.axes[:, AXES.index(direction)]
    if sites.surface.geographic:
        return sites.surface.sites(longitude_latitude(position))
    return sites.surface.sites(tuple(position.T))


def differenced(function, sites, directions, step=5.0):
    """The gradient of ``function(sites) -> (3, n, ...)``, with the textbook tan φ terms."""
    slopes = np.stack(
        [function(moved(sites, d, step)) - function(moved(sites, d, -step)) for d in directions], 1
    ) / (2 * step)
    if sites.surface.geographic:
        value = function(sites)
        bend = np.tan(np.radians(longitude_latitude(sites.position)[1])) / EARTH_RADIUS
        bend = bend.reshape(-1, *[1] * (value.ndim - 2))
        slopes[0, 0] -= value[1] * bend
        slopes[1, 0] += value[0] * bend
    return slopes.reshape(-1, *slopes.shape[2:])


@pytest.mark.parametrize("nu", [0.3, 0.5, 1.0, 1.5, 2.5, 7.3])
@pytest.mark.parametrize("softening", [0, 0.7])
def test_matern_is_the_bessel_formula(nu, softening):
    distance = np.append(0, np.geomspace(1e-6, 50, 400))
    surface = Surface.around(None, (np.zeros(1), np.zeros(1)))
    sites = surface.sites((distance, 0 * distance))
    z = np.sqrt(2 * nu) * np.hypot(distance, softening)[not softening :] / 2
    expected = np.append(
        [1] * (not softening), 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
    )
    expected /= expected[0]
    kernel = Matern(2, nu, softening_length=softening)
    found = kernel.matrix(sites[:1], SCALAR, sites, SCALAR).ravel()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


def test_elastic_is_the_greens_function():
    sites, nu, delta = scatter("plane", 300), 0.3, 2e3
    x, y, _ = np.moveaxis(sites.position[:, None] - sites.position, -1, 0)
    r2 = x**2 + y**2 + delta**2
    q, p = ((3 - nu) * np.log(r2) / 2 + (1 + nu) * h**2 / r2 for h in (y, x))
    w = -(1 + nu) * x * y / r2
    found = Elastic(nu, delta).matrix(sites, HORIZONTAL, sites, HORIZONTAL)
    np.testing.assert_allclose(-found.swapaxes(1, 2), [[q, w], [w, p]], rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", SURFACES)
@pytest.mark.parametrize("kernel", [*KERNELS, "varying"], ids=range(len(KERNELS) + 1))
def test_derivatives_sums_and_variances_agree(kernel, kind):
    sites = scatter(kind, 20)
    if kernel == "varying":
        amplitude = Amplitude(sites.position[:5], 3e5, np.linspace(-0.5, 0.6, 5))
        kernel = Matern(3e5, 2.5, structure="divergence-free", _amplitude=amplitude)
    targets, sources = sites[:6], sites[6:]
    directions = AXES if kind == "solid" else HORIZONTAL
    channels = AXES + derivatives(AXES, directions)
    matrix = kernel.matrix(targets, channels, sources, AXES)
    expected = differenced(lambda s: kernel.matrix(s, AXES, sources, AXES), targets, directions)
    np.testing.assert_allclose(matrix[3:], expected, atol=1e-6 * np.abs(expected).max())

    weights = np.random.default_rng(1).normal(size=(3, 14))
    summed = kernel.apply(targets, channels, Sources(sources, AXES, weights))
    np.testing.assert_allclose(summed, np.einsum("injm,jm->in", matrix, weights), 1e-9, 1e-18)

    def with_targets(moved_sites):  # (3, n, channels): each site against its own target
        return np.einsum("injn->jni", kernel.matrix(targets, channels, moved_sites, AXES))

    diagonal = np.moveaxis(kernel.diagonal(targets, channels), 1, 2)
    np.testing.assert_allclose(diagonal[:3], with_targets(targets), 1e-9, 1e-14)
    expected = differenced(with_targets, targets, directions)[..., 3:]
    np.testing.assert_allclose(diagonal[3:, :, 3:], expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("kind", SURFACES)
@pytest.mark.parametrize("ratio", [1, 3])
def test_structured_fields_have_no_divergence_or_no_curl(kind, ratio):
    sites = scatter(kind, 15)
    axes = AXES if kind == "solid" else HORIZONTAL

    def gradient(structure):
        kernel = Matern(3e5, 2.5, structure=structure, ratio=ratio, azimuth=25)
        return kernel.matrix(sites, derivatives(axes, axes), sites, axes).reshape(
            len(axes), len(axes), -1
        )

    solenoidal, potential = gradient("divergence-free"), gradient("curl-free")
    assert np.abs(np.trace(solenoidal)).max() < 1e-10 * np.abs(solenoidal).max()
    assert np.abs(potential - potential.swapaxes(0, 1)).max() < 1e-10 * np.abs(potential).max()


@pytest.mark.parametrize("kernel", KERNELS, ids=range(len(KERNELS)))
def test_valid_on_the_whole_sphere(kernel):
    points = longitude_latitude(np.random.default_rng(2).normal(size=(150, 3)))
    sites = Surface.around(4326, points).sites(points)
    wide = described([term | {"length": 30 * term["length"]} for term in describe(kernel)])
    matrix = wide.matrix(sites, AXES, sites, AXES).reshape(450, 450)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    assert np.linalg.eigvalsh(matrix).min() > -1e-11


def test_anisotropy_is_long_along_the_azimuth():
    angle = np.radians(30)
    points = (
        np.array([0, 4 * np.sin(angle), np.cos(angle)]),
        np.array([0, 4 * np.cos(angle), -np.sin(angle)]),
    )
    sites = Surface.around(None, points).sites(points)
    found = Gaussian(4, ratio=4, azimuth=30).matrix(sites[:1], SCALAR, sites[1:], SCALAR)
    np.testing.assert_allclose(found.ravel(), np.exp(-0.5))


@pytest.mark.parametrize("kind", SURFACES)
@pytest.mark.parametrize(("name", "terms"), [("rigid", (6, 6)), ("affine", (9, 12)), (2, (18, 30))])
def test_trends_have_full_rank_and_true_derivatives(kind, name, terms):
    sites, trend = scatter(kind, 30), named_trend(name, AXES)
    directions = AXES if kind == "solid" else HORIZONTAL
    basis = trend.basis(sites, AXES + derivatives(AXES, directions))
    assert basis.shape[-1] == terms[kind == "solid"]
    assert np.linalg.matrix_rank(basis[:3].reshape(90, -1), 1e-3) == basis.shape[-1]
    expected = differenced(lambda s: trend.basis(s, AXES), sites, directions)
    np.testing.assert_allclose(basis[3:], expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize(
    "make",
    [
        lambda: Matern(0),
        lambda: Matern(1, -1),
        lambda: -2 * Gaussian(1),
        lambda: Matern(1, structure="x"),
    ],
)
def test_bad_parameters_are_refused(make):
    with pytest.raises(ValueError, match=r"positive|smoothness|structure"):
        make()
