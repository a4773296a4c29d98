"""Kriging of simulated InSAR tracks with atmosphere, ramps and unwrapping errors."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geogrid as gg
from geogrid.estimators.kriging import tracks as track_module

LOOKS = np.array([(-0.6, -0.1, 0.79), (0.6, -0.1, 0.79)])
AXIS = np.linspace(-5e4, 5e4, 50)
PIXELS = tuple(axis.ravel() for axis in np.meshgrid(AXIS, AXIS))
STATIONS = tuple(np.random.default_rng(0).uniform(-5e4, 5e4, (2, 14)))
CHECK = tuple(np.random.default_rng(1).uniform(-4.5e4, 4.5e4, (2, 100)))

pytestmark = pytest.mark.filterwarnings("ignore:The data barely fix")


@pytest.fixture(autouse=True)
def few_means(monkeypatch):
    monkeypatch.setattr(track_module, "_CELLS_PER_TRACK", (120, 120))


def motion(easting, northing):
    bowl = np.exp(-(easting**2 + northing**2) / 2e4**2)
    return np.array([6 * np.arctan(northing / 1.5e4), np.sin(easting / 4e4), -10 * bowl])


def atmosphere(seed, std=1.5, length=2e4):
    """A field with an exponential covariance, whose spectrum is a Cauchy distribution."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(300, 2)) / np.abs(rng.normal(size=(300, 1))) / length
    return std * np.sqrt(2 / 300) * np.cos(waves @ PIXELS + rng.uniform(0, 7, (300, 1))).sum(axis=0)


def track(look, seed, extra=0.0):
    incidence = 1 + 0.05 * PIXELS[0] / 5e4  # the look changes across a real swath
    vectors = np.array(look)[:, None] * [incidence, incidence, 0 * incidence + 1]
    vectors /= np.linalg.norm(vectors, axis=0)
    values = (vectors * motion(*PIXELS)).sum(axis=0) + atmosphere(seed) + 40 + 2e-4 * PIXELS[1]
    values += extra + np.random.default_rng(seed).normal(0, 1, len(values))
    return gg.LineOfSight(PIXELS, values, look=tuple(vectors), sigma=1.0)


def gnss(components=3, places=STATIONS):
    values = motion(*places) + np.random.default_rng(2).normal(0, 0.3, (3, len(places[0])))
    return gg.Displacement(places, tuple(values[:components]), sigma=0.3)


def errors(model):
    values, std = model.predict(CHECK, return_std=True)
    error = values - motion(*CHECK)
    return np.sqrt(np.mean(error**2, axis=1)), np.mean((error / std) ** 2, axis=1)


def test_atmosphere_is_no_ground_motion_and_the_fit_can_be_made_again():
    observations = [gnss(), track(LOOKS[0], 3), track(LOOKS[1], 4)]
    model = gg.Kriging().fit_observations(observations)
    (rmse, msdr), (alone, _) = errors(model), errors(gg.Kriging().fit_observations([gnss()]))
    assert np.hypot(*rmse[:2]) < np.hypot(*alone[:2])
    assert rmse[2] < 0.7 * alone[2]
    assert 1 / 3 < msdr.mean() <= msdr.max() < 2.5  # The errors at these points are correlated.
    for seed, one, table in zip((3, 4), observations[1:], model.tracks(), strict=True):
        assert 120 <= table.means < 124
        assert_allclose(table.observed, one.values)
        # The residual holds all of the white noise, much of the atmosphere, and no offset or ramp.
        white = np.random.default_rng(seed).normal(0, 1, len(one.values))
        causes = np.column_stack([white, atmosphere(seed), np.ones(len(white)), PIXELS[1] / 1e5])
        shares = np.linalg.lstsq(causes, table.residual, rcond=None)[0]
        assert_allclose(shares[0], 1, atol=0.1)
        assert 0.25 < shares[1] < 1.1
        assert_allclose(shares[2:], 0, atol=2)  # The track was given 40 and 20.
        assert_allclose([table.offset, 1e5 * table.ramp_north], [40, 20], atol=4)
        assert 0.7 < table.error_std < 3
    parameters = json.loads(model.grid(shape=(2, 2)).parameters)
    again = gg.Kriging(**parameters).fit_observations(observations)
    assert_allclose(again.predict(CHECK, True), model.predict(CHECK, True), atol=1e-6)


@pytest.mark.parametrize(
    "observations",
    [
        [gnss(2), track(LOOKS[0], 3), track(LOOKS[1], 4)],
        [gnss(2), track(LOOKS[0], 3)],
        [gnss(2), track(LOOKS[0], 3), track(LOOKS[0], 4)],
        [track(LOOKS[0], 3)],
        [gnss(3, (STATIONS[0], STATIONS[1] / 300)), track(LOOKS[0], 3)],
        [gnss(3, (STATIONS[0], STATIONS[1] / 300))],
    ],
    ids=["no vertical GNSS", "one track", "parallel tracks", "no GNSS", "a line", "a line alone"],
)
def test_a_weak_trend_gets_a_datum_and_no_huge_number(observations):
    with pytest.warns(UserWarning, match="vertical motion.*datum"):
        model = gg.Kriging().fit_observations(observations)
    grid = model.grid((-5e4, 5e4, -5e4, 5e4), (6, 6))
    assert "held at zero" in grid.datum
    assert (
        abs(grid[["east_component", "north_component", "vertical_component"]]).to_array().max() < 20
    )


def test_an_unwrapping_error_is_listed_and_stays_out_of_the_field():
    distance = np.hypot(PIXELS[0] - 2.5e4, PIXELS[1] + 2.5e4)
    patch = distance < 1.1e4
    clean, spoilt = (
        gg.Kriging().fit_observations(
            [gnss(), track(LOOKS[0], 3, step * patch), track(LOOKS[1], 4)]
        )
        for step in (0, 28)
    )
    flagged = spoilt.tracks()[0].outlier.values
    assert flagged[patch].mean() > 0.9
    assert flagged[distance > 2.5e4].mean() < 0.02  # the cells that touch it go with it
    assert set(spoilt.outliers_["component"]) == {"lineofsight"}
    assert np.linalg.norm(errors(spoilt)[0]) < 1.2 * np.linalg.norm(errors(clean)[0])


def test_a_named_set_has_its_own_noise_and_outliers_keep_their_rows():
    places = tuple(np.random.default_rng(5).uniform(-5e4, 5e4, (2, 120)))
    values = motion(*places) + np.random.default_rng(6).normal(0, [0.1, 0.8] * 60, (3, 120))
    values[2, :20] = np.nan  # Stations without a vertical are fitted as a set of their own.
    values[0, 2 * 33 + 1] += 25
    sets = [
        gg.Displacement(tuple(axis[i::2] for axis in places), tuple(values[:, i::2]), name=name)
        for i, name in enumerate(["continuous", "campaign"])
    ]
    with pytest.warns(UserWarning, match="contradict"):
        model = gg.Kriging().fit_observations(sets)
    floors = [model.noise_floor_[f"{one.name} horizontal"] for one in sets]
    assert_allclose(floors, [0.1, 0.8], rtol=0.3)
    assert model.outliers_[["set", "station", "component"]].values.tolist() == [[1, 33, "east"]]


def test_cells_are_small_where_the_values_vary():
    spike = 60 * np.exp(-((PIXELS[0] + 3e4) ** 2 + (PIXELS[1] - 3e4) ** 2) / 6e3**2)
    one, fixed = track(LOOKS[0], 3, spike), [{"std": 1.0, "length": 2e4}]
    model = gg.Kriging(gg.kernels.Matern(1e4), track_errors=fixed).fit_observations([one])
    (cell,), (means,) = (own.cell for own in model._fit.tracks), model._fit.field.data.sets
    size = np.bincount(cell)
    assert size[cell[spike > 20]].max() <= 4 < np.median(size[cell])
    assert_allclose(means.errors[0, 0], 1 / size)
    assert_allclose(means.values[0], np.bincount(cell, one.values) / size)


@pytest.mark.parametrize("given", [[], [{"std": 1}], [1]])
def test_wrong_records_are_refused(given):
    with pytest.raises(ValueError, match="track_errors"):
        gg.Kriging(track_errors=given).fit_observations([track(LOOKS[0], 3)])
