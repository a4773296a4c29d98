"""Chains that carry derivatives, and the strain of Verde's own gridders."""

import numpy as np
import pyproj
import pytest
import verde
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import geogrid as gg
from geogrid.kernels import Matern

RADIUS = 6_371_008.8
RNG = np.random.default_rng(0)
POINTS = tuple(RNG.uniform(0, 100e3, (2, 120)))


def truth(easting, northing):
    return 3 * np.sin(northing / 20e3) + 1e-4 * easting, 2 * np.cos(
        easting / 25e3
    ) - 5e-5 * northing


DATA = tuple(truth(*POINTS) + RNG.normal(0, 0.2, (2, 120)))


def trend(degree):
    return verde.Vector([verde.Trend(degree), verde.Trend(degree)])


def spline(**options):
    return gg.ElasticSpline(softening_length=30e3, damping=0.1, **options)


def differenced(model, grid, step=5.0):
    """exx, eyy and exy of the predictions at the nodes, in nanostrain for mm and m."""
    east, north = np.meshgrid(grid.easting, grid.northing)
    (ux, vx), (uy, vy) = (
        1e6
        * np.subtract(model.predict((east + a, north + b)), model.predict((east - a, north - b)))
        / (2 * step)
        for a, b in ((step, 0), (0, step))
    )
    return ux, vy, (uy + vx) / 2


STEPS = {
    "trend": lambda: [("trend", trend(2)), ("spline", spline())],
    "mean": lambda: [
        ("mean", verde.BlockMean(spacing=12e3, uncertainty=True)),
        ("trend", trend(1)),
        ("spline", spline()),
    ],
    "reduce": lambda: [
        ("reduce", verde.BlockReduce(np.average, spacing=12e3)),
        ("spline", spline()),
    ],
    "ours": lambda: [
        ("spline", spline()),
        ("kriging", gg.Kriging(Matern(20e3, 2.5), noise_scale=1, noise_floor=0)),
    ],
    "verde": lambda: [
        ("trend", trend(1)),
        ("spline", verde.VectorSpline2D(mindist=20e3, damping=1e-3)),
    ],
}


@pytest.mark.parametrize("name", STEPS)
def test_it_predicts_as_verdes_chain_and_its_strain_is_that_of_the_sum(name):
    weights = tuple(np.random.default_rng(1).uniform(10, 40, (2, 120)))
    ours = gg.Chain(STEPS[name]()).fit(POINTS, DATA, sigma=tuple(w**-0.5 for w in weights))
    theirs = verde.Chain(STEPS[name]()).fit(POINTS, DATA, weights)
    assert isinstance(ours, verde.Chain)
    assert_allclose(ours.predict(POINTS), theirs.predict(POINTS), atol=1e-8)
    for grid in (ours.grid(shape=(6, 7)), gg.strain_grid(theirs, shape=(6, 7))):
        assert_allclose([grid.exx, grid.eyy, grid.exy], differenced(theirs, grid), atol=1e-3)
    assert ("exx_std" in ours.grid(shape=(2, 2))) == (name != "verde")


def test_a_trend_that_the_spline_holds_anyway_changes_no_uncertainty():
    alone = spline().fit(POINTS, DATA, sigma=0.2).grid(shape=(5, 5))
    chain = gg.Chain([("trend", trend(1)), ("spline", spline())]).fit(POINTS, DATA, sigma=0.2)
    for name, values in chain.grid(shape=(5, 5)).items():
        assert_allclose(values, alone[name], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "first",
    [trend(4), verde.VectorSpline2D(mindist=2e3, damping=1e-6), verde.BlockMean(spacing=12e3)],
    ids=["a trend", "a spline that leaves no residual", "block means"],
)
def test_the_uncertainty_counts_what_earlier_steps_took(first):
    chain = gg.Chain([("first", first), ("spline", gg.ElasticSpline())]).fit(POINTS, DATA)
    rng = np.random.default_rng(5)
    points = tuple(rng.uniform(0, 100e3, (2, 600)))
    values, stds = chain.predict(points, return_std=True)
    assert 0.4 < gg.msdr(truth(*points), values, stds) < 1.6
    assert_allclose(chain.noise_std(), 0.2, rtol=0.25)
    strain = chain.strain(points)
    assert np.mean(np.abs(strain.exx - 100) < 1.96 * strain.exx_std) > 0.9
    exy = 75 * np.cos(points[1] / 20e3) - 40 * np.sin(points[0] / 25e3)
    assert 0.37 < gg.msdr(exy, strain.exy, strain.exy_std) < 2  # 99%, for 20 independent errors
    # After a trend or block means, the error bars of exx are twice too wide (an MSDR of 0.2). The
    # true exx is uniform, and the spline expects it to vary as the shear does.
    assert 0.1 < np.mean(((strain.exx - 100) / strain.exx_std) ** 2) < 2


def test_cross_validation_with_parameters_held():
    chain = gg.Chain(STEPS["mean"]())
    held, refitted = (
        gg.cross_validate(chain, POINTS, DATA, sigma=0.2, cv=4, refit=refit)
        for refit in (False, True)
    )
    assert_allclose(held.predicted, refitted.predicted, atol=1e-8)
    assert 0.7 < held.msdr < 1.4
    assert gg.cross_validate(gg.Chain([("one", spline())]), POINTS, DATA).procedure == "closed form"


def test_nested_parameters_are_searched_and_the_steps_are_not_touched():
    chain = gg.Chain(STEPS["trend"]())
    options = {"spline__damping": [0.1, 1e4], "trend": [trend(0)]}
    best = (
        GridSearchCV(chain, options, cv=3)
        .fit(np.transpose(POINTS), np.transpose(DATA))
        .best_estimator_
    )
    assert best.named_steps["spline"].damping_ == 0.1
    assert best.named_steps["trend"].components[0].degree == 0
    assert chain.get_params()["trend"].components[0].degree == 2
    with pytest.raises(ValueError, match="Invalid parameter"):
        chain.set_params(splin__damping=1)


def test_a_refit_forgets_the_forces_that_verdes_spline_would_keep():
    chain, half = gg.Chain(STEPS["verde"]()), np.s_[:, :60]
    fresh = clone(chain).fit(POINTS, DATA)
    chain.fit(tuple(np.array(POINTS)[half]), tuple(np.array(DATA)[half])).fit(POINTS, DATA)
    assert_allclose(chain.predict(POINTS), fresh.predict(POINTS))


def test_crs_and_units_are_shared():
    degrees = POINTS[0] / 1e5 + 50, POINTS[1] / 1e5 + 30
    expected = spline(crs=4326, units="m").fit(degrees, DATA).strain(degrees).exx
    for chain in (
        gg.Chain([("spline", spline())], crs=4326, units="m"),
        gg.Chain([("spline", spline(crs=4326, units="m"))]),
    ):
        assert_allclose(chain.fit(degrees, DATA).strain(degrees).exx, expected, rtol=1e-7)
    with pytest.raises(ValueError, match="differ in crs"):
        gg.Chain([("spline", spline(crs=32639))], crs=4326).fit(degrees, DATA)


def test_strain_on_the_sphere_has_no_part_of_a_rotation_or_of_the_projection():
    """About the Earth's axis, east = ω R cos φ: no strain, and a rotation of ω sin φ."""
    longitude, latitude = POINTS[0] / 1e4 + 175, POINTS[1] / 1e4 + 55
    data = (1e-6 * RADIUS * 5 * np.cos(np.radians(latitude)), 0 * latitude)
    mercator = pyproj.Proj(proj="merc", lon_0=180)

    def projection(*coordinates, inverse=False):  # of a size that suits a polynomial
        if inverse:
            return mercator(1e6 * coordinates[0], 1e6 * (coordinates[1] + 8), inverse=True)
        easting, northing = mercator(*coordinates)
        return easting / 1e6, northing / 1e6 - 8

    region = (176, 184, 56, 64)
    wrapped = ((longitude + 180) % 360 - 180, latitude)
    for grid in (
        gg.Chain([("trend", trend(3))], crs=4326).fit(wrapped, data).grid(region, spacing=1),
        gg.strain_grid(trend(3).fit((longitude, latitude), data), region, spacing=1, crs=4326),
        gg.strain_grid(trend(4).fit(projection(*wrapped), data), spacing=1, projection=projection),
    ):
        assert grid.second_invariant.max() < 0.01
        assert np.abs(grid.rotation - 5 * np.sin(np.radians(grid.latitude))).max() < 0.01
        assert 174 < grid.longitude.min() < grid.longitude.max() < 186


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([], "No step"),
        ([spline()], "pairs"),
        ([("a", trend(1)), ("a", spline())], "must differ"),
        ([("mean", verde.BlockMean(spacing=1e4))], "No step"),
        ([("scale", "passthrough"), ("b", spline())], "Give a gridder"),
        ([("trend", verde.Trend(1)), ("b", spline())], "verde.Vector"),
        ([("a", {"class": "pathlib.Path", "parameters": {}})], "not Verde's"),
    ],
)
def test_bad_steps(steps, message):
    with pytest.raises(ValueError, match=message):
        gg.Chain(steps).fit(POINTS, DATA)


def test_a_median_says_that_it_drops_the_errors():
    chain = gg.Chain([("median", verde.BlockReduce(np.median, spacing=12e3)), ("spline", spline())])
    with pytest.warns(UserWarning, match="ignore the errors"):
        assert chain.fit(POINTS, DATA, sigma=0.2).score(POINTS, DATA) > 0.95


def test_what_strain_grid_refuses():
    with pytest.raises(NotFittedError):
        gg.strain_grid(trend(1))
    with pytest.raises(ValueError, match="vector field"):
        gg.strain_grid(verde.Trend(1).fit(POINTS, DATA[0]))
    with pytest.raises(ValueError, match="too rough"):
        gg.strain_grid(verde.Vector([verde.KNeighbors(), verde.KNeighbors()]).fit(POINTS, DATA))
    with pytest.raises(ValueError, match="distance_mask"):
        gg.strain_grid(trend(1).fit(POINTS, DATA), max_distance=1e4)
    with pytest.raises(ValueError, match="another crs or units"):
        gg.strain_grid(spline().fit(POINTS, DATA), units="m/yr")
