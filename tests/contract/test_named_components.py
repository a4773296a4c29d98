"""Columns of pandas are taken by their names, and not by their order."""

import numpy as np
import pandas as pd
import pytest

from geogrid.contract.inputs import read_stations

X = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])


@pytest.mark.parametrize(
    ("names", "sigmas", "expected"),
    [
        (["north", "east"], ["sigma_north", "sigma_east"], [1, 0]),
        (["Vu", "Vn (mm/yr)", "Ve"], ["su", "sn", "se"], [2, 1, 0]),
        (["n_vel", "e_vel"], ["north_sig", "east_sig"], [1, 0]),
        (["north", "height"], ["b", "a"], [0, 1]),
    ],
)
def test_components_and_their_sigmas(names, sigmas, expected):
    numbers = np.tile(1.0 + np.arange(len(names)), (4, 1))
    y, sigma = pd.DataFrame(numbers, columns=names), pd.DataFrame(numbers, columns=sigmas)
    for stations in (
        read_stations(X, y, sigma=sigma),
        read_stations(X, tuple(y[name] for name in names), weights=sigma**-2),
    ):
        np.testing.assert_array_equal(stations.values, numbers.T[expected])
        np.testing.assert_allclose(stations.sigma, numbers.T[expected])
