"""The posterior of a term, against textbook formulas, with the dense solver and with patches."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geogrid.geodesy.surface import Surface
from geogrid.kernels import Matern
from geogrid.model.biases import Offsets
from geogrid.model.data import Data, Model, Observed
from geogrid.model.functional import Functional
from geogrid.model.trend import Polynomial
from geogrid.solvers.solve import BySize

SCALAR = ("scalar",)
LONG, SHORT = 4 * Matern(4e4), Matern(3e3)
TREND, OFFSET = Polynomial(SCALAR, 0), Offsets((1,))
MODEL = Model((LONG, SHORT, TREND, OFFSET))


@pytest.fixture(scope="module")
def data():
    """Simulated from the model, with an offset of 3 in the second of two sets."""
    generator = np.random.default_rng(0)
    places = tuple(generator.uniform(0, 1e5, (2, 1200)))
    rows = Functional(
        Surface.around(None, places).sites(places), SCALAR, owner=np.arange(1200) // 600
    )
    blank = Observed(rows, np.zeros((1, 1200)), np.full((1, 1, 1200), 0.04), SCALAR)
    root = np.linalg.cholesky(Data((blank,)).covariance(MODEL))
    whole = replace(blank, values=(root @ generator.normal(size=1200) + 3 * rows.owner)[None])
    return Data((whole[np.arange(600)], whole[np.arange(600, 1200)]))


@pytest.mark.parametrize(("solver", "tolerance"), [("dense", 1e-8), ("patches", 0.35)])
def test_a_random_and_a_fixed_term(data, solver, tolerance):
    solution, rows = BySize(solver)(MODEL, data), data.sets[0].functional[np.arange(150)]
    assert solver == "dense" or len(solution.root.all_leaves()) > 4
    inverse, design = np.linalg.inv(data.covariance(MODEL)), data.design(TREND, OFFSET)
    cofactors = np.linalg.inv(design.T @ inverse @ design)
    precision = inverse - inverse @ design @ cofactors @ design.T @ inverse

    cross, short = data.cross_covariance(SHORT, rows), solution.posterior(SHORT)
    std = np.sqrt(1 - np.einsum("ij,jk,ik->i", cross, precision, cross, optimize=True))
    assert_allclose(
        short.at(rows).mean[0] / std, cross @ precision @ data.values / std, atol=tolerance
    )
    assert_allclose(np.sqrt(short.at(rows).covariance[0, 0]), std, rtol=tolerance / 3)
    assert_allclose(short.mean(rows), short.at(rows).mean, atol=1e-10)

    # A patch holds under half of the stations, so it knows the offset less well.
    mean, variance = solution.posterior(OFFSET).coefficients(np.ones((1, 1, 1)), rows.sites[:1])
    best = (cofactors @ design.T @ inverse @ data.values)[1]
    assert abs(mean.item() - best) < 6 * tolerance * variance.item() ** 0.5
    assert 1 - 1e-8 < variance.item() / cofactors[1, 1] < 1 + 12 * tolerance
