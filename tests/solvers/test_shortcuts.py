"""Each quick way to a covariance, against the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import geogrid as gg
from geogrid.estimators.kriging import inversion
from geogrid.geodesy.surface import Surface
from geogrid.kernels import Matern
from geogrid.model.faults.dislocations import Dislocations, elements_at
from geogrid.model.faults.motions import Motions, read
from geogrid.model.frames import AXES, HORIZONTAL, derivatives
from geogrid.model.functional import Functional
from geogrid.solvers.grids import shortcuts
from geogrid.solvers.large import patches


@pytest.mark.parametrize("crs", [None, 4326])
def test_a_line_of_sight_is_the_sum_of_its_components(crs):
    random = np.random.default_rng(0)
    points = tuple(random.uniform(0, 1 if crs else 1e5, (2, 30)))
    sites = Surface.around(crs, points).sites(points)
    looks = Functional(sites, AXES, random.normal(size=(2, 3, 1, 30)))
    kernel = Matern(3e4, ratio=2, components="horizontal", structure="divergence-free")
    kernel += 3 * Matern(1e4, components="vertical")
    for other in (looks, Functional(sites, AXES), Functional(sites, derivatives(HORIZONTAL))):
        for left, right in ((looks, other), (other, looks)):
            matrix = kernel.matrix(sites, left.channels, sites, right.channels)
            expected = right.read(np.moveaxis(left.read(matrix), 0, -1)).T
            size = abs(expected).max()
            assert_allclose(kernel.covariance(left, right), expected, atol=1e-9 * size)


def test_windows_that_share_their_sites_have_the_errors_of_a_joint_covariance():
    random = np.random.default_rng(1)
    points, places = (tuple(random.uniform(0, 2e5, (2, count))) for count in (60, 12))
    model = gg.Kriging(4 * Matern(5e4), noise_floor=0.2).fit(points, tuple(random.random((2, 60))))
    field, sites = model._fit.windowed(4e4), model._fit.domain.sites(places)
    channels = derivatives(HORIZONTAL)
    joint = field.joint_covariance(sites, channels).reshape(4, 12, 4, 12)
    expected = np.einsum("injn->ijn", joint)
    assert_allclose(field.covariance(sites, channels), expected, atol=1e-8 * expected.max())


@pytest.mark.parametrize("rows_for_patches", [2000, 100])
def test_interpolated_errors_follow_the_valleys_of_an_anisotropic_kernel(
    rows_for_patches, monkeypatch
):
    monkeypatch.setattr(shortcuts, "_ROWS_FOR_LOCAL_ERRORS", rows_for_patches)
    monkeypatch.setattr(patches, "_STATIONS", (80,) * 3)
    random = np.random.default_rng(4)
    points, kernel = tuple(random.uniform(0, 3e5, (2, 200))), Matern(8e5, 0.5, ratio=8, azimuth=85)
    model = gg.Kriging(100 * kernel, noise_floor=0.3).fit(points, random.random(200))
    fast, exact = (model.grid(shape=(100, 200), exact=e).scalars_std for e in (False, True))
    assert 0 < abs(fast / exact - 1).quantile(0.999) < 0.05


@pytest.mark.parametrize(("weak", "tolerance"), [(0, 1e-9), (30, 0.02)])
def test_minor_unknowns_leave_the_mean_of_slip_exact_and_its_variance_close(weak, tolerance):
    random = np.random.default_rng(2)
    design, values, shift = (random.normal(size=size) for size in ((40, 25), 25, 40))
    design[:weak] *= 0.01
    alone, sums = random.uniform(1, 3, 40), random.normal(size=(3, 20))
    covariance = np.linalg.inv(design @ design.T + np.diag(alone))
    found = inversion._solve(design, values, sparse.diags_array(alone).tocsr(), shift, alone)
    assert found.root.shape[1] == 40 - weak
    assert_allclose(found.mean, covariance @ (design @ values + shift), atol=1e-6)
    for matrix in (sums, sparse.csr_array(sums)):
        expected = np.diag(sums @ covariance[20:, 20:] @ sums.T)
        assert_allclose(found.variances(matrix, slice(20, 40)), expected, rtol=tolerance)


def test_windows_far_from_every_fault_have_the_errors_that_each_has_alone():
    random = np.random.default_rng(5)
    points = tuple(random.uniform(0, 4e5, (2, 40)))
    trace = {"type": "LineString", "coordinates": [[0, 0], [0, 4e4]]}
    fault = {"type": "Feature", "geometry": trace, "properties": {"rake": 180}}
    model = gg.Kriging(Matern(1e5), fault_map=fault).fit(points, tuple(random.random((2, 40))))
    places = tuple(random.uniform(3.3e5, 3.9e5, (2, 30)))
    together = model.strain(places, resolution=1.5e4).exy_std
    for k in range(3):  # One window alone has too few sites for the motion to be interpolated.
        alone = model.strain((places[0][k], places[1][k]), resolution=1.5e4).exy_std
        assert_allclose(together[k], alone, rtol=1e-4)


@pytest.mark.parametrize("centre", [None, (180, 60)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_motion_of_far_faults_is_interpolated_to_a_ten_thousandth(centre, form):
    random = np.random.default_rng(3)
    places, points = (
        tuple(random.uniform(-size, size, (2, 300)) * (1 if centre else 1e5) + np.c_[centre or 0].T)
        for size in (6, 0.7)
    )
    surface = Surface.around(centre and 4326, places)
    elements = elements_at(surface.sites(places), random.uniform(0, 7, 300))
    elements["length"], elements["depth"] = 3e4, random.uniform(500, 2e4, 300)
    elements["dip"] = random.uniform(0.5, np.pi / 2, 300)
    dislocations = Dislocations(elements, np.tile(np.eye(2, 3), (300, 1, 1)), np.arange(300))
    amplitudes = random.normal(size=(50, 600)) * (random.random((50, 600)) < 0.02)
    rows = Functional(surface.sites(points), AXES, random.normal(size=(2, 3, 1, 300)))
    exact = read(rows, amplitudes @ dislocations.response(rows.sites, AXES))
    found, factors = Motions.of(form(amplitudes), dislocations, rows), random.normal(size=(4, 49))
    assert 0 < len(found.near) < 50
    assert_allclose(found.whole, exact, atol=1e-4 * abs(exact).max())
    assert_allclose(found.sums(factors), factors @ found.whole[:49], atol=1e-12)
