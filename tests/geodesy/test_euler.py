"""Euler poles against GLOBK's own frame rotation, PROJ and simulation."""

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from geogrid import EulerPole

POLE = EulerPole(longitude=-99, latitude=55, rate=0.26)


@pytest.fixture
def two_frames(data_file):
    """Iran in IGb14 and relative to Eurasia, and the pole that GLOBK wrote in the header."""
    paths = [data_file(f"khorrami_2019_{frame}.vel") for frame in ("igb14", "eura")]
    igb14, eurasia = (np.loadtxt(path, comments="*", usecols=range(4)) for path in paths)
    with open(paths[1]) as file:
        header = next(line for line in file if "Rotation Pole" in line)
    return igb14[:, :2], igb14[:, 2:], eurasia[:, 2:], np.array(header.split()[3:6], dtype=float)


def test_removing_the_header_pole_gives_the_eurasia_frame(two_frames):
    positions, igb14, eurasia, vector = two_frames
    pole = EulerPole.from_vector(vector)
    assert_allclose(pole.remove(positions, igb14), eurasia, atol=0.01)
    assert_allclose(pole.apply(positions, eurasia), igb14, atol=0.01)


def test_the_difference_of_the_frames_gives_the_header_pole(two_frames):
    positions, igb14, eurasia, vector = two_frames
    pole = EulerPole.fit(positions, igb14 - eurasia)
    assert_allclose(pole.vector, vector, atol=1e-5)
    assert np.all(abs(pole.vector - vector) < 3 * np.sqrt(np.diag(pole.covariance)))
    # The only noise is the rounding to 0.01 mm/yr, of one file or of both.
    design = [np.ravel(EulerPole.from_vector(axis).velocity(positions)) for axis in np.eye(3)]
    one_rounding = 0.01 / np.sqrt(12) * np.linalg.norm(np.linalg.pinv(design), axis=0)
    ratio = np.sqrt(np.diag(pole.covariance)) / one_rounding
    assert np.all((ratio > 0.9) & (ratio < 1.1 * np.sqrt(2)))


def test_velocities_agree_with_a_helmert_rotation_in_proj():
    longitude, latitude = np.array([10.0, 179.9, 300.0]), np.array([45.0, -70.0, 5.0])
    rotate = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=GRS80 +step +proj=helmert +rx=-0.085 +ry=-0.531 "
        "+rz=0.770 +convention=position_vector +step +inv +proj=cart +ellps=GRS80"
    )  # arcseconds in 1000 years, so the metres moved are mm/yr
    moved = rotate.transform(longitude, latitude, np.zeros(3))
    azimuth, _, metres = pyproj.Geod(ellps="GRS80").inv(longitude, latitude, *moved[:2])
    pole = EulerPole.from_vector([-0.085, -0.531, 0.770], units="mas/yr")
    east, north = pole.velocity((longitude, latitude))
    assert_allclose(north + 1j * east, metres * np.exp(1j * np.radians(azimuth)), atol=1e-3)
    assert_allclose(pole.velocity((longitude, latitude), units="m/yr")[0], east / 1000)


def test_the_covariance_describes_the_scatter_of_fitted_poles():
    rng = np.random.default_rng(0)
    positions, sigma = rng.uniform([170, -50], [200, -20], (12, 2)), rng.uniform(0.2, 2, (12, 2))
    draws = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], (600, 12)) * sigma
    poles = [
        EulerPole.fit(positions, POLE.velocity(positions) + noise, sigma=sigma, correlation=0.7)
        for noise in draws
    ]
    errors = np.array([pole.vector - POLE.vector for pole in poles])
    white = np.linalg.solve(np.linalg.cholesky(poles[0].covariance), errors.T)
    assert_allclose(np.cov(white), np.eye(3), atol=0.15)
    assert np.mean([pole.misfit for pole in poles]) == pytest.approx(1, abs=0.05)
    scatter = np.std([pole.velocity((0, 0)) for pole in poles], axis=0)
    assert_allclose(poles[0].velocity((0, 0), return_std=True)[1], scatter, rtol=0.1)


def test_a_full_covariance_equals_sigmas_and_nan_rows_are_left_out():
    rng = np.random.default_rng(1)
    positions, data, sigma = rng.uniform(1, 30, (3, 6, 2))
    data[0, 1] = np.nan
    full = EulerPole.fit(positions, data, covariance=np.diag(sigma.T.ravel() ** 2))
    clean = EulerPole.fit(tuple(positions[1:].T), tuple(data[1:].T), sigma=tuple(sigma[1:].T))
    assert_allclose(full.vector, clean.vector)
    assert_allclose(full.covariance, clean.covariance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EulerPole(55, -99, 0.26), "in that order"),
        (lambda: EulerPole.fit([[5, 5], [5, 5]], [[1, 2], [2, 1]]), "two different places"),
        (lambda: EulerPole.fit([[5, 5], [6, 5]], [[1, 2], [2, 1]], sigma=0), "sigmas of zero"),
        (lambda: EulerPole.fit([[5, 5], [6, 5]], [[1, 2]]), "1 velocities for 2"),
        (lambda: POLE.velocity((5e5, 4e6)), "degrees"),
        (lambda: POLE.velocity((5, 4), units="mm"), "mm/yr"),
        (lambda: POLE.velocity((5, 4), return_std=True), "no covariance"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
