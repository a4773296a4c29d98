"""The shortcuts for large grids and large data, against the exact sums and the dense solver."""

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

import geogrid as gg
from geogrid.kernels import Gaussian, Matern

LINEAR = ["east_component", "north_component", "exx", "eyy", "exy", "rotation"]
FORMAL = {"noise_scale": 1.0, "noise_floor": 0.0}


def shear_zone(count, seed=0):
    """Simulated stations that cluster about a shear zone, in a unit square."""
    generator = np.random.default_rng(seed)
    x = np.append(generator.random(count // 2), generator.normal(0.5, 0.08, count - count // 2))
    y = generator.random(count)
    values = np.array([3 * np.sin(4 * y), 10 * np.arctan((x - 0.5 + 0.1 * np.sin(5 * y)) / 0.05)])
    return np.array([x, y]), tuple(values + generator.normal(0, 0.3, values.shape))


PLANE, SPHERE, POLAR = ((0, 5e5), (0, 4e5)), ((176, 184), (50, 54)), ((0, 120), (84, 90))


def stretched(unit, box):
    return tuple(low + (high - low) * u for u, (low, high) in zip(unit, box, strict=True))


@pytest.mark.parametrize(
    ("model", "box"),
    [
        (gg.ElasticSpline(softening_length=2e3, damping=0.1), PLANE),
        (gg.ElasticSpline(crs=4326, projection="mercator"), SPHERE),
        (gg.Kriging(Gaussian(2e3) + 50 * Matern(2e5, ratio=8, azimuth=40), **FORMAL), PLANE),
        (
            gg.Kriging(50 * Matern(2e5), blocks=[shapely.Point(2e5, 2e5).buffer(9e4)], **FORMAL),
            PLANE,
        ),
        (gg.Kriging(50 * Matern(3e5, structure="curl-free"), crs=4326, **FORMAL), POLAR),
        (gg.Kriging(crs=4326), SPHERE),
    ],
    ids=["elastic", "mercator", "narrow", "blocks", "pole", "default"],
)
def test_a_fast_grid_is_within_its_tolerance(model, box):
    unit, values = shear_zone(150)
    model.fit(stretched(unit, box), values, sigma=0.3)
    fast = model.grid(region=np.ravel(box), shape=(350, 421))
    fast = fast.isel({dim: slice(None, None, 5) for dim in fast.dims})
    exact = model.grid(like=fast, exact=True)
    for name in LINEAR:
        error = abs(fast[name] - exact[name]).max()
        assert 0 < error < 1e-5 * np.ptp(exact[name].values), name
        assert abs(fast[f"{name}_std"] / exact[f"{name}_std"] - 1).max() < 0.05, name


def test_a_mask_changes_no_value_beyond_the_tolerance():
    unit, values = shear_zone(100)
    model = gg.Kriging(50 * Matern(1e5), **FORMAL).fit(stretched(unit, PLANE), values, sigma=0.3)
    masked = model.grid(shape=(200, 260), max_distance=15e3)
    exact = model.grid(like=masked, max_distance=15e3, exact=True)
    assert 0.5 < masked.exx.isnull().mean() < 0.9
    np.testing.assert_allclose(masked.exx, exact.exx, atol=1e-5 * float(abs(exact.exx).max()))
    np.testing.assert_allclose(masked.max_shear_std, exact.max_shear_std, rtol=0.05)


def test_uncertainty_from_patches_holds_far_from_the_data():
    unit, values = shear_zone(1100)
    model = gg.ElasticSpline(softening_length=6e4, damping=5.0)
    model.fit(stretched(unit, PLANE), values, sigma=0.3)
    fast = model.grid(region=(-3e5, 6e5, -3e5, 5e5), shape=(70, 70))
    fast = fast.isel(northing=slice(1, None, 3), easting=slice(1, None, 3))
    exact = model.grid(like=fast, exact=True)
    for name in LINEAR:
        np.testing.assert_allclose(fast[f"{name}_std"], exact[f"{name}_std"], rtol=0.05)


@pytest.fixture(scope="module", params=["kriging", "elastic"])
def both_solvers(request):
    unit, values = shear_zone(1200)
    points = stretched(unit, SPHERE)
    if request.param == "kriging":
        options = {"kernel": 100 * Matern(2e5), **FORMAL}
        models = [gg.Kriging(crs=4326, solver=s, **options) for s in ("dense", "patches")]
    else:
        options = {"softening_length": 3e4, "damping": 0.5}
        models = [gg.ElasticSpline(crs=4326, solver=s, **options) for s in ("dense", "patches")]
    return [model.fit(points, values, sigma=0.3) for model in models], points, values


def test_patches_agree_with_the_dense_solver(both_solvers):
    models, points, values = both_solvers
    dense, patches = (model.grid(region=np.ravel(SPHERE), shape=(25, 31)) for model in models)
    assert (dense.attrs["solver"], patches.attrs["solver"]) == ("dense", "patches")
    for name in LINEAR:
        assert np.sqrt((((patches[name] - dense[name]) / dense[f"{name}_std"]) ** 2).mean()) < 0.2
        assert (patches[f"{name}_std"] / dense[f"{name}_std"]).median() == pytest.approx(1, abs=0.1)
    scores = [gg.cross_validate(model, points, values, sigma=0.3) for model in models]
    assert scores[1].attrs["procedure"] == "closed form"
    assert scores[1].rmse.item() == pytest.approx(scores[0].rmse.item(), rel=0.02)


def test_patches_show_no_seams(both_solvers):
    (dense, patches), *_ = both_solvers
    longitude = np.linspace(175, 185, 4001)
    line = (longitude, 0 * longitude + 52.1)
    strain = [model.strain(line, uncertainty=False).exx.values for model in (dense, patches)]
    roughness = [np.abs(np.diff(exx, 2)).max() for exx in strain]
    assert roughness[1] < 1.5 * roughness[0]

    step, metres = 1e-5, np.radians(1e-5) * 6_371_008.8
    ahead, behind = (patches.predict((longitude, line[1] + s))[1] for s in (step, -step))
    eyy = patches.strain(line, uncertainty=False).eyy
    np.testing.assert_allclose(eyy, 1e6 * (ahead - behind) / (2 * metres), atol=1e-3)


def test_many_noisy_points_choose_patches_and_give_the_slope():
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 1e5, (2, 30_000))
    values = 10 * np.sin(x / 1.5e4) * np.cos(y / 2e4) + generator.normal(0, 2, x.size)
    model = gg.Kriging(100 * Matern(5e4, 4.5), units="mm").fit((x, y), values)
    grid = model.grid(region=(5e3, 9.5e4, 5e3, 9.5e4), shape=(40, 40))
    tilt = 1e7 / 1.5e4 * np.cos(grid.easting / 1.5e4) * np.cos(grid.northing / 2e4)
    assert grid.attrs["solver"] == "patches"
    assert model.noise_std() == pytest.approx(2, rel=0.05)
    assert (grid.tilt_east - tilt).std() < 0.08 * tilt.std()
    assert (abs(grid.tilt_east - tilt) < 1.96 * grid.tilt_east_std).mean() > 0.9
    msdr = (((grid.tilt_east - tilt) / grid.tilt_east_std) ** 2).mean()
    assert 0.56 < msdr < 1.6  # the 99% range for 50 independent errors
    held = gg.cross_validate(model, (x, y), values)
    assert held.rmse.item() == pytest.approx(2, rel=0.01)
    assert held.msdr.item() == pytest.approx(1, abs=0.05)


def test_single_precision_gives_way_where_the_errors_are_tiny():
    """Five stations among noisy ones are precise, so the variance there is 1e-8 of the prior."""
    unit, values = shear_zone(200)
    sigma = np.where(np.arange(200) < 5, 1e-3, 1.0)
    points = stretched(unit, PLANE)
    fit = gg.Kriging(100 * Matern(1e5), **FORMAL).fit(points, values, sigma=sigma)._fit
    sites, channels = fit.domain.sites(points), ("east", "north", "east/north")
    exact, rounded = (
        field.covariance(sites, channels).diagonal() for field in (fit.field, fit.field.rounded())
    )
    assert 0 < np.abs(rounded / exact - 1).max() < 2e-3


@pytest.mark.parametrize(("crs", "box", "reach"), [(None, PLANE, 2e4), (4326, POLAR, 5e4)])
def test_max_distance_blanks_just_the_far_nodes(crs, box, reach):
    unit, values = shear_zone(60)
    points = stretched(unit, box)
    model = gg.Kriging(50 * Matern(1e5), crs=crs, **FORMAL).fit(points, values[0], sigma=0.3)
    grid = model.grid(shape=(97, 131), max_distance=reach, uncertainty=False)
    northing, easting = np.meshgrid(*(grid[dim] for dim in grid.scalars.dims), indexing="ij")
    locate = model._fit.domain.sites
    distance = cdist(locate((easting.ravel(), northing.ravel())).position, locate(points).position)
    np.testing.assert_array_equal(
        grid.scalars.isnull().values.ravel(), distance.min(axis=1) > reach
    )
