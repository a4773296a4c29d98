"""Strain variables and their errors, against known gradients and draws from the posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from geogrid.geodesy.strain import strain_attributes, strain_needs, strain_variables
from geogrid.geodesy.units import MOTIONS
from geogrid.validation.significance import insignificant

INVARIANTS = ["max_shear", "e1", "e2", "second_invariant"]


def random_root(rng, size=2):
    """A square root of a covariance of the gradient, with errors near one nanostrain."""
    return 1e-9 * rng.normal(size=(size**2, 3 * size**2)) / np.sqrt(3 * size**2)


def at_one_point(gradient, root, **options):
    variables = strain_variables(gradient[..., None], (root @ root.T)[..., None], **options)
    return {name: value.item() for name, value in variables.items()}


def first_order(gradient, root, **options):
    """The errors that central differences give."""
    steps = 1e-2 * root.reshape(*gradient.shape, -1)
    above, below = (strain_variables(gradient[..., None] + s, **options) for s in (steps, -steps))
    return {name: np.linalg.norm(above[name] - below[name]) / 2e-2 for name in above}


@pytest.mark.parametrize("signal", [0.01, 0.5, 1, 2, 4, 20])
def test_errors_are_the_rms_distance_to_draws_of_the_truth(signal):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(12, 40_000))
    for _ in range(8):
        gradient, root = signal * 1e-9 * rng.normal(size=(2, 2)), random_root(rng)
        stated = at_one_point(gradient, root)
        draws = strain_variables(gradient[..., None] + (root @ noise).reshape(2, 2, -1))
        for name in INVARIANTS:
            actual = np.sqrt(np.mean((draws[name] - stated[name]) ** 2))
            assert stated[f"{name}_std"] == pytest.approx(actual, rel=0.03), name
        turn = (draws["azimuth_e1"] - stated["azimuth_e1"] + 90) % 180 - 90
        assert stated["azimuth_e1_std"] == pytest.approx(np.sqrt(np.mean(turn**2)), rel=0.1)


def test_no_shear_has_the_errors_of_a_rayleigh_length_and_a_uniform_angle():
    stated = at_one_point(np.zeros((2, 2)), 1e-9 * np.eye(4))
    assert stated["max_shear_std"] == pytest.approx(1)
    assert stated["second_invariant_std"] == pytest.approx(np.sqrt(3))
    assert stated["azimuth_e1_std"] == pytest.approx(180 / np.sqrt(12), rel=0.02)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(("finite", "signal"), [(False, 1e-5), (True, 0.1)])
def test_errors_of_a_large_signal_are_of_first_order(size, finite, signal):
    rng = np.random.default_rng(1)
    gradient, root = signal * rng.normal(size=(size, size)), 1e4 * signal * random_root(rng, size)
    stated = at_one_point(gradient, root, finite=finite)
    for name, error in first_order(gradient, root, finite=finite).items():
        assert stated[f"{name}_std"] == pytest.approx(error, rel=1e-4), name


def test_errors_do_not_depend_on_the_axes_or_the_sign():
    rng = np.random.default_rng(2)
    gradient, root = 1e-9 * rng.normal(size=(2, 2)), random_root(rng)
    stated = at_one_point(gradient, root)
    for axes in (np.array([[0.6, 0.8], [-0.8, 0.6]]), np.array([[0.0, 1], [1, 0]])):
        other = at_one_point(-axes @ gradient @ axes.T, np.kron(axes, axes) @ root)
        other["e1_std"], other["e2_std"] = other["e2_std"], other["e1_std"]
        for name in [*INVARIANTS, "azimuth_e1"]:
            assert other[f"{name}_std"] == pytest.approx(stated[f"{name}_std"], rel=1e-9)


def test_errors_grow_without_a_jump_as_the_shear_fades():
    root = random_root(np.random.default_rng(3))
    gradient = np.multiply.outer([[1e-9, 2e-9], [0, -5e-10]], np.linspace(1e-6, 6, 3000))
    covariance = np.repeat((root @ root.T)[..., None], 3000, axis=-1)
    for name, values in strain_variables(gradient, covariance).items():
        if name.endswith("_std"):
            assert np.abs(np.diff(np.log(values))).max() < 0.01, name


@pytest.mark.parametrize("size", [2, 3])
def test_exact_and_missing_gradients(size):
    gradient, covariance = np.zeros((size, size, 3)), np.zeros((size**2, size**2, 3))
    gradient[0, 1, 1], gradient[..., 2], covariance[..., 2] = 1e-8, np.nan, np.nan
    for name, values in strain_variables(gradient, covariance, finite=True).items():
        assert np.isnan(values).tolist() == [False, False, True], name
        if name.endswith("_std"):
            assert_allclose(values[:2], 0, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("name", INVARIANTS)
def test_noise_alone_is_called_significant_about_one_time_in_twenty(name):
    rng = np.random.default_rng(4)
    for root in (1e-9 * np.eye(4), random_root(rng), random_root(rng)):
        noise = (root @ rng.normal(size=(root.shape[1], 20_000))).reshape(2, 2, -1)
        strain = strain_variables(noise, np.repeat((root @ root.T)[..., None], 20_000, axis=-1))
        assert 0.02 < 1 - insignificant(strain, name, 0.95).mean() < 0.07


def test_the_invariants_of_a_known_gradient_in_three_dimensions():
    # Axes that plunge 30° to N60°E, 60° to the opposite side, and level across both.
    first = np.array([0.75, np.sqrt(3) / 4, -0.5])
    second = np.array([-np.sqrt(3) / 4, -0.25, -np.sqrt(3) / 2])
    axes = np.array([first, second, np.cross(first, second)])
    tensor, spin = axes.T @ np.diag([50.0, 10, -30]) @ axes, np.array([3.0, -4, 5])
    gradient = 1e-9 * (tensor + np.cross(spin, np.eye(3)).T)
    strain = at_one_point(gradient, 1e-9 * np.eye(9))
    expected = {
        "volume_dilatation": 30,
        "volume_dilatation_std": np.sqrt(3),
        "deviator_zz": tensor[2, 2] - 10,
        "deviator_xx_std": np.sqrt(2 / 3),
        "principal_1": 50,
        "principal_2": 10,
        "principal_3": -30,
        "principal_2_std": 1,
        "azimuth_principal_1": 60,
        "plunge_principal_1": 30,
        "azimuth_principal_2": 240,
        "plunge_principal_2": 60,
        "plunge_principal_3": 0,
        "rotation_east": 3,
        "rotation_north": -4,
        "rotation_up": 5,
        "rotation": 5,
    }
    assert {name: strain[name] for name in expected} == pytest.approx(expected, abs=1e-9)
    assert strain["azimuth_principal_3"] % 180 == pytest.approx(150)
    units = {name: strain_attributes(name, MOTIONS["mm"])["units"] for name in list(strain)[::2]}
    assert (units["rotation_east"], units["plunge_principal_2"]) == ("nanoradian", "degree")


def test_a_finite_rotation_is_no_strain():
    spin = np.array([0.3, -0.5, 0.9])
    deformation = Rotation.from_rotvec(spin).as_matrix() @ np.diag([1.2, 1, 0.9])
    strain = at_one_point(deformation - np.eye(3), np.zeros((9, 1)), finite=True)
    assert_allclose([strain[f"rotation_{axis}"] for axis in ("east", "north", "up")], 1e9 * spin)
    assert_allclose([strain[f"principal_{k}"] for k in (1, 2, 3)], [0.22e9, 0, -0.095e9], atol=1e-3)


def test_each_variable_names_the_entries_that_it_depends_on():
    rng = np.random.default_rng(5)
    gradient = 1e-9 * rng.normal(size=(3, 3, 1))
    for name, value in strain_variables(gradient).items():
        needs, change = strain_needs(name, 3), 1e-9 * rng.normal(size=9)
        unseen = change - np.linalg.pinv(needs) @ needs @ change
        assert_allclose(strain_variables(gradient + unseen.reshape(3, 3, 1))[name], value)
