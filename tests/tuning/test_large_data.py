"""Kriging's own model of large data, on simulated fields whose truth is known."""

import numpy as np
import pytest
import shapely

import geogrid as gg
from geogrid.estimators.kriging import estimator, large
from geogrid.tuning import subsets

pytestmark = pytest.mark.filterwarnings("ignore:.*(contradict all others|are blunders)")


def waves(length, seed):
    """A field with a variance of 1, and about the correlation of a Gaussian kernel."""
    generator = np.random.default_rng(seed)
    east, north = generator.normal(0, 1 / length, (2, 60, 1))
    phase = generator.uniform(0, 2 * np.pi, (60, 1))
    return lambda x, y: np.cos(east * x + north * y + phase).sum(axis=0) / np.sqrt(30)


def sampled(field, count, noise, seed=0):
    generator = np.random.default_rng(seed)
    points = tuple(generator.uniform(0, 1e5, (2, count)))
    return points, field(*points) + generator.normal(0, noise, count)


def scores(model, field, noise):
    points, values = sampled(field, 2000, noise, seed=1)
    mean, std = model.predict(points, return_std=True)
    return points[0], (mean - values) ** 2 / (std**2 + model.noise_std() ** 2)


def test_sixty_thousand_points_get_every_step():
    """Two smooth scales, of which the short one is four times as lively in the east."""

    def field(x, y):
        return 3 * waves(3e4, 1)(x, y) + 4 ** (x / 1e5) * waves(700, 2)(x, y)

    points, values = sampled(field, 60_000, 0.1)
    values[::100] += 10
    model = gg.Kriging().fit(points, values)
    assert np.isin(np.arange(0, 60_000, 100), model.outliers_.station).mean() > 0.99
    assert np.count_nonzero(model.outliers_.station % 100) < 0.002 * 60_000
    long, short = model.kernel_.terms
    assert long.length > 10 * short.length
    assert short.smoothness > 1.5
    x, squares = scores(model, field, 0.1)
    assert 0.8 < squares.mean() < 1.25
    for half in (x < 5e4, x > 5e4):
        assert 0.93 < np.mean(squares[half] < 1.96**2) < 0.97


def test_dense_noisy_points_are_tuned_again_on_their_means(monkeypatch):

    monkeypatch.setattr(estimator, "MOST_ROWS", 2000)
    monkeypatch.setattr(large, "PILOT_ROWS", 500)
    monkeypatch.setattr(subsets, "_SUBSET_ROWS", 100)
    seen, estimate = [], large.estimate_model
    monkeypatch.setattr(large, "estimate_model", lambda p: seen.append(p) or estimate(p))
    field = waves(1.5e4, 3)
    model = gg.Kriging().fit(*sampled(field, 30_000, 3))
    assert np.median(seen[0].data.formal_variances) < 3**2 / 2.9  # means of three or more
    assert model.noise_std() == pytest.approx(3, rel=0.02)
    points, truth = sampled(field, 500, 0, seed=2)
    mean, std = model.predict(points, return_std=True)
    assert np.std(mean - truth) < 0.2
    assert (np.abs(mean - truth) < 1.96 * std).mean() > 0.85
    assert 0.5 < np.mean(((mean - truth) / std) ** 2) < 2  # some thirty independent errors


def test_large_data_in_blocks_get_every_step_too(monkeypatch):
    monkeypatch.setattr(subsets, "MOST_ROWS", 2000)
    monkeypatch.setattr(subsets, "PILOT_ROWS", 500)
    monkeypatch.setattr(subsets, "_SUBSET_ROWS", 150)

    def field(x, y):
        return waves(1e4, 4)(x, y) + 5 * (x < 5e4)

    points, values = sampled(field, 3000, 0.1)
    values[77] += 2
    west = shapely.box(-1e4, -1e4, 5e4, 1.1e5)
    model = gg.Kriging(blocks=[west], solver="patches").fit(points, values)
    assert 77 in set(model.outliers_.station)
    assert "varying amplitude" in repr(model.kernel_)
    assert 0.8 < scores(model, field, 0.1)[1].mean() < 1.25
