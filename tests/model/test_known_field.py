"""The global model against ICGEM and closed forms, and the residual terrain against Choclo."""

import choclo
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln

from geogrid.geodesy.normal_gravity import geocentric, normal_zonals
from geogrid.geodesy.surface import Surface
from geogrid.io.global_models import read_global_model
from geogrid.model.gravity.harmonics import GlobalModel
from geogrid.model.gravity.prisms import of_masses, of_prisms
from geogrid.model.gravity.quantities import GRAVITATION
from geogrid.model.gravity.terrain import Terrain

GM, RADIUS = 3.986004415e14, 6378136.3
CHANNELS = "geoid", "gravity_anomaly", "gravity_disturbance", "w_zz"


def test_the_values_of_icgem(data_file):
    model = read_global_model(data_file("geoid/egm96.gfc.tar.gz"))
    icgem = pd.read_csv(data_file("geoid/icgem_test_data.csv"), dtype=float)

    def at(height):
        return model.at(icgem.longitude.values, icgem.latitude.values, height.values, 2).read(
            CHANNELS
        )

    ground, ellipsoid = at(icgem.h_over_geoid), at(-icgem.geoid)
    assert_allclose(ellipsoid[0], icgem.height_anomaly_ell, rtol=0, atol=1e-3)
    assert_allclose(ellipsoid[3], icgem.second_r_derivative, rtol=0, atol=0.01)
    assert_allclose(ground[1], icgem.gravity_anomaly, rtol=0, atol=0.01)
    assert_allclose(ground[2], icgem.gravity_disturbance, rtol=0, atol=0.01)
    # ICGEM divides by normal gravity on the ellipsoid, where Bruns's formula has that at the point.
    bruns = icgem.height_anomaly * (1 + 2 * icgem.h_over_geoid / RADIUS)
    assert_allclose(ground[0], bruns, rtol=0, atol=1e-3)


def simulated_model(coefficients):
    coefficients[0, :11, 0] += normal_zonals(GM, RADIUS)
    return GlobalModel("simulated", GM, RADIUS, coefficients, "tide_free", np.zeros(1))


def test_degree_2190_alone_obeys_the_addition_theorem():
    """At the equator Legendre functions have a closed form. At 69° plain recursions fail."""
    n, m = 2190, np.arange(0, 2191, 2)
    halves = sum(
        gammaln(k + 1) / 2 - gammaln(k / 2 + 1) - k * np.log(2) / 2 for k in (n + m, n - m)
    )
    legendre = (-1.0) ** ((n - m) // 2) * np.sqrt((2 - (m == 0)) * (2 * n + 1)) * np.exp(halves)
    coefficients = np.zeros((2, 2191, 2191))
    coefficients[0, n, m] = 1e-7 * legendre / (2 * n + 1)
    longitude, latitude = np.array([0.03, 10.0, 100.0]), np.array([0.02, 40.0, 69.0])
    found = simulated_model(coefficients).at(longitude, latitude, np.zeros(3), 1).table[0]
    angle, radius = geocentric(np.radians(latitude), 0.0)
    series = np.polynomial.legendre.Legendre.basis(2190)(
        np.cos(angle) * np.cos(np.radians(longitude))
    )
    assert_allclose(found, 1e-7 * GM / radius * (RADIUS / radius) ** 2190 * series, rtol=1e-7)


def test_many_points_are_summed_by_rows_to_the_same_values():
    rng, degree = np.random.default_rng(0), np.arange(121)[:, None].clip(2)
    model = simulated_model(np.tril(rng.normal(0, 1e-5, (2, 121, 121)) / degree**2))
    points = rng.uniform([178, -40, 0], [183, -36, 4000], (900, 3)).T
    points[0] -= 360 * (points[0] > 180)
    many, few = model.at(*points, 2).table[:, :8], model.at(*points[:, :8], 2).table
    assert (np.abs(many - few).max(axis=1) < 1e-4 * np.abs(few).max(axis=1)).all()
    assert not np.array_equal(many, few)


@pytest.mark.parametrize("up", [(-300.0, -20.0), (-50.0, 80.0)])
def test_a_prism_is_that_of_choclo_outside_and_inside(up):
    faces = (-100.0, 400.0), (-250.0, 30.0), up
    names = "pot", "e", "n", "u", "ee", "nn", "uu", "en", "eu", "nu"
    with np.errstate(all="ignore"):
        expected = [
            sum(
                (-1) ** (i + j + k + 1)
                * getattr(choclo.prism, f"kernel_{name}")(*corner, np.linalg.norm(corner))
                for i, j, k in np.ndindex(2, 2, 2)
                for corner in [(faces[0][i], faces[1][j], faces[2][k])]
            )
            for name in names
        ]
    assert_allclose(of_prisms(*np.reshape(faces, (3, 2, 1, 1)), 2)[:, 0], expected, rtol=1e-6)


def test_from_afar_a_prism_is_a_point_mass():
    centre = np.array([3e3, -2e3, 1e3]).reshape(3, 1, 1)
    prism = of_prisms(*np.stack([centre - 20, centre + 20], axis=1), 2)
    assert_allclose(prism, of_masses(np.full((1, 1), 40.0**3), centre, 2), rtol=1e-5)


def terrain_of(heights, step, crs=None, **options):
    axes = [step * (np.arange(size) - size // 2) for size in heights.shape[::-1]]
    surface = Surface.around(crs, (axes[0][[0, -1]], axes[1][[0, -1]], np.zeros(2)), solid=True)
    return Terrain("simulated", surface, *axes, heights, 2670.0, 100e3, **options)


@pytest.mark.parametrize("step", [100.0, 2000.0])
def test_the_rings_give_the_sum_of_all_prisms(step):
    x, y = np.meshgrid(np.arange(71), np.arange(53))
    terrain = terrain_of(900 + 400 * np.sin(x / 4) * np.cos(y / 5), step)
    points = np.random.default_rng(0).uniform(-25 * step, 25 * step, (2, 6))
    sites = terrain.surface.sites((*points, np.full(6, 1400 + step)))
    east, north = (
        np.add.outer([-step / 2, step / 2], axis.ravel() - at[:, None])
        for axis, at in zip(np.meshgrid(terrain.easting, terrain.northing), points, strict=True)
    )
    up = terrain._faces.reshape(2, 1, -1) - sites.height[:, None]
    exact = GRAVITATION * 2670 * of_prisms(east, north, up, 2)
    error = np.abs(terrain.at(sites, 2).table - exact).max(axis=1)
    for rows in slice(1), slice(1, 4), slice(4, 10):
        assert error[rows].max() < 0.04 * np.abs(exact[rows]).max()


def test_on_gentle_ground_the_effect_is_that_of_a_slab_even_in_a_valley_or_off_the_model():
    heights = 1000 + 100 * np.cos(np.arange(-200, 201) * np.pi / 20) * np.ones((101, 1))
    terrain, longitude = terrain_of(heights, 0.01, 4326), np.array([0.0, 0.2, 0.203])
    for off in (0, -15, 15):
        height = terrain.ground((longitude, 0 * longitude)) + off
        sites = terrain.surface.sites((longitude, 0 * longitude, height))
        geoid, gravity, w_zz = terrain.at(sites, 2).read(("geoid", "gravity_disturbance", "w_zz"))
        assert_allclose(gravity, 0.11197 * (height - 1000), atol=0.35)
        # A wave of gravity has a potential of its amplitude over its wavenumber.
        amplitude = 11.197e-5 * 44.48e3 / (2 * np.pi) / 9.807
        assert geoid[0] - geoid[1] == pytest.approx(2 * amplitude, rel=0.03)
        assert off or np.abs(w_zz).max() < 25  # and not the 2,240 E inside the rock
