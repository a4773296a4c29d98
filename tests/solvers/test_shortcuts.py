"""Each quick way to a covariance, against the plain one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import geogrid as gg
from geogrid.estimators.kriging import inversion
from geogrid.geodesy.surface import Surface
from geogrid.kernels import Matern
from geogrid.model.frames import AXES, HORIZONTAL, derivatives
from geogrid.model.functional import Functional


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


@pytest.mark.parametrize("solve", [inversion._by_rows, inversion._by_unknowns])
def test_both_forms_of_least_squares_give_the_posterior_of_slip(solve):
    random = np.random.default_rng(2)
    design, values, shift = (random.normal(size=size) for size in ((9, 5), 5, 9))
    precision, sums = random.uniform(0.1, 3, 9), random.normal(size=(3, 4))
    covariance = np.linalg.inv(design @ design.T + np.diag(precision))
    found = solve(design.copy(), values, sparse.diags_array(precision).tocoo(), shift)
    assert_allclose(found.mean, covariance @ (design @ values + shift))
    for matrix in (sums, sparse.csr_array(sums)):
        expected = np.diag(sums @ covariance[2:6, 2:6] @ sums.T)
        assert_allclose(found.variances(matrix, slice(2, 6)), expected)
