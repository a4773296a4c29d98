"""The horizontal and the vertical components do not spoil each other's model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.kernels import Matern

RNG = np.random.default_rng(1)
PLACES, ELSEWHERE = (tuple(RNG.uniform(-50e3, 50e3, (2, n))) for n in (50, 10))
FIELD = np.array([np.sin(PLACES[1] / 30e3), np.arctan(PLACES[0] / 20e3), np.cos(PLACES[0] / 30e3)])
VALUES = 5 * FIELD + RNG.normal(0, 0.3, FIELD.shape)


@pytest.mark.parametrize("sigma_up", [0, 1, 1000])
def test_placeholder_verticals_leave_the_horizontal_field_alone(sigma_up):
    alone = gg.Kriging().fit(PLACES, tuple(VALUES[:2]), sigma=0.3)
    with pytest.warns(UserWarning, match="Every vertical value is the same"):
        model = gg.Kriging().fit(PLACES, (*VALUES[:2], np.zeros(50)), sigma=(0.3, 0.3, sigma_up))
    both = np.array(model.predict(ELSEWHERE, return_std=True))
    assert_allclose(both[:, :2], alone.predict(ELSEWHERE, return_std=True), atol=1e-4)
    assert_allclose(both[0, 2], 0, atol=1e-6)


def test_placeholder_horizontals_leave_the_vertical_field_alone():
    alone = gg.Kriging().fit(PLACES, VALUES[2])
    with pytest.warns(UserWarning, match="Every horizontal value is the same"):
        model = gg.Kriging().fit(PLACES, (np.zeros(50), np.zeros(50), VALUES[2]))
    assert_allclose(model.predict(ELSEWHERE)[2], alone.predict(ELSEWHERE), atol=0.15)


@pytest.mark.parametrize(
    "model",
    [
        gg.Kriging(robust=False),
        gg.Kriging(Matern(40e3), noise_scale=1, noise_floor={"horizontal": 0.1, "vertical": 2}),
    ],
)
def test_a_full_covariance_with_gaps_keeps_the_noise_groups(model):
    values = VALUES[:, :15].copy()
    values[2, :5] = np.nan
    places, results = tuple(axis[:15] for axis in PLACES), []
    for errors in ({"sigma": 0.3}, {"covariance": 0.09 * np.eye(45)}):
        model.fit_observations([gg.Displacement(places, tuple(values), **errors)])
        assert set(model.noise_floor_) == {"horizontal", "vertical"}
        results.append(model.predict(ELSEWHERE, return_std=True))
    assert_allclose(*results, atol=0.1 if model.kernel is None else 1e-8)


def test_three_verticals_say_nothing_of_the_variance():
    """The trend passes through them, which is no sign that the field is small."""
    values = VALUES.copy()
    values[2, 3:] = np.nan
    model = gg.Kriging().fit_observations([gg.Displacement(PLACES, tuple(values))])
    mean, std = np.array(model.predict(PLACES, return_std=True))
    assert np.std(mean[:2] - 5 * FIELD[:2]) < 0.25
    # The errors are mostly those of one plane, so they count as three independent values.
    assert 0.024 < np.mean(((mean - 5 * FIELD)[2, 3:] / std[2, 3:]) ** 2) < 9


@pytest.mark.parametrize(
    "options", [{"kernel": [Matern(1e4)]}, {"robust": [3]}, {"noise_floor": {"scalar": "1"}}]
)
def test_a_misused_parameter_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gg.Kriging(**options).fit(PLACES, VALUES[2])
