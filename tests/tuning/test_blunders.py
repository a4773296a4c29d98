"""Blunders in small simulated networks, and real signals that look like them."""

from itertools import product

import numpy as np
import pytest

import geogrid as gg

pytestmark = pytest.mark.filterwarnings("ignore:.*contradict all others")

NODES = tuple(
    axis.ravel() for axis in np.meshgrid(np.linspace(29, 31, 9), np.linspace(39.3, 40.7, 7))
)
TENSOR = ["exx", "eyy", "exy"]


def fitted(table, method=gg.Kriging):
    places, sigma = (table.longitude, table.latitude), (table.sigma_east, table.sigma_north)
    return method(crs=4326).fit(places, (table.east, table.north), sigma=sigma)


def with_blunders(stations, count, seed):
    fault = gg.datasets.simulate_locked_fault(stations=stations, seed=seed)
    table, rng = fault.stations.copy(), np.random.default_rng(seed)
    for row in range(count):
        table.loc[row, rng.choice(["east", "north"])] += rng.choice([-1, 1]) * rng.uniform(15, 40)
    return fault, table


def noisy_fit(places, values, rng, sigma=0.4):
    values = values + rng.normal(0, sigma, values.shape)
    return gg.Kriging().fit(tuple(places), tuple(np.atleast_2d(values)), sigma=sigma)


def test_blunders_are_listed_and_the_map_is_as_good_as_without_them():
    listed, ratios = [], []
    for (stations, count), seed in product([(20, 1), (30, 3), (40, 4), (60, 6)], range(10, 15)):
        fault, table = with_blunders(stations, count, seed)
        model, clean = fitted(table), fitted(table[count:])
        error, least = (
            np.linalg.norm(m.strain(NODES)[TENSOR].to_array().T.values - fault.truth(NODES)[TENSOR])
            for m in (model, clean)
        )
        assert clean.outliers_.empty
        listed += [row in set(model.outliers_.station) for row in range(count)]
        ratios.append(error / least)
    assert np.mean(listed) >= 0.9
    assert np.mean(np.array(ratios) > 1.5) <= 0.1


@pytest.mark.parametrize("seed", range(4))
def test_a_blunder_among_precise_stations_leaves_no_trace(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1e5, 1e5, (2, 30))
    values = np.array([[5e-5, 0], [2e-5, -3e-5]]) @ places
    values[0, 0] += 5
    model = noisy_fit(places, values, rng, sigma=0.02)
    assert list(model.outliers_.station) == [0]
    assert model.strain(tuple(places[:, :1])).exx.item() == pytest.approx(50, abs=1)


@pytest.mark.parametrize("seen_by", [2, 3])
@pytest.mark.parametrize("signal", ["creep", "volcano", "bowl"])
def test_a_signal_that_a_few_stations_see_is_kept(signal, seen_by):
    """Of eight networks one may lose it, as where a station is alone on its side of a fault."""
    kept = 0
    for rng in map(np.random.default_rng, range(8)):
        places, turn = rng.uniform(-1e5, 1e5, (2, 50)), rng.uniform(0, 2 * np.pi, seen_by)
        places[:, :seen_by] = rng.uniform(2e3, 7e3, seen_by) * [np.cos(turn), np.sin(turn)]
        squared = np.sum(places**2, axis=0)
        values = {
            "creep": np.outer([0, 10], np.sign(places[0])),
            "volcano": 1e9 * places / (squared + 5e3**2) ** 1.5,
            "bowl": 2 * np.sin(places[0] / 5e4) - 25 * np.exp(-squared / 72e6),
        }[signal]
        kept += noisy_fit(places, values, rng).outliers_.empty
    assert kept >= 7


@pytest.mark.parametrize("method", [gg.ElasticSpline, gg.Multiquadric])
def test_the_splines_name_the_blunders_that_they_fit(method):
    _, table = with_blunders(40, 3, seed=1)
    with pytest.warns(UserWarning, match="Their rows are 0, 1, 2;"):
        assert list(fitted(table, method).outliers_.station) == [0, 1, 2]
    assert fitted(table[3:], method).outliers_.empty


@pytest.mark.parametrize("seed", range(3))
def test_a_locked_fault_gets_no_stripes_of_dilatation(seed):
    dilatation = (
        fitted(gg.datasets.simulate_locked_fault(seed=seed).stations).strain(NODES).dilatation
    )
    assert np.sqrt(np.mean(dilatation**2)) < 6  # the shear is up to 265


def test_a_record_of_an_outlier_means_that_number_alone():
    places = np.array([[0, 3600, 9e3, 0, 5e3], [0, 7200, 0, 9e3, 3e3]])
    values = np.array([[7, 7, 1, 2, 3], [7, 1, 2, 3, 4.0]])
    record = {"component": "east", "easting": 0, "northing": 0, "value": 7, "factor": 1e4}

    def outliers(**changes):
        return gg.Kriging(robust=[record | changes]).fit(places.T, values.T, sigma=1).outliers_

    assert outliers()[["station", "component"]].to_numpy().tolist() == [[0, "east"]]
    with pytest.warns(UserWarning, match="match no observed value"):
        assert outliers(value=8).empty
    with pytest.raises(ValueError, match="needs numbers for easting, northing, value, factor"):
        outliers(factor=None)


def test_a_subclass_of_displacement_can_be_evaluated():
    class Campaign(gg.Displacement):
        pass

    model = fitted(gg.datasets.simulate_locked_fault(stations=20).stations)
    np.testing.assert_allclose(model.evaluate(Campaign(NODES)), model.predict(NODES))
