"""Strain and rotation from the gradient of a displacement or velocity field."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from .._typing import Array
from .units import Motion

NANO = 1e9
#: The standard deviation of an azimuth about which nothing is known, in degrees.
_UNKNOWN_AZIMUTH = 180 / np.sqrt(12)

_LONG_NAMES = {
    "exx": "east-east strain{rate}",
    "eyy": "north-north strain{rate}",
    "exy": "east-north tensor shear strain{rate}",
    "ezz": "up-up strain{rate}",
    "exz": "east-up tensor shear strain{rate}",
    "eyz": "north-up tensor shear strain{rate}",
    "dilatation": "dilatation{rate}",
    "e1": "greatest principal strain{rate}",
    "e2": "least principal strain{rate}",
    "azimuth_e1": "azimuth of the greatest principal strain{rate}, clockwise from north",
    "max_shear": "maximum shear strain{rate}",
    "second_invariant": "second invariant of strain{rate}",
    "rotation": "anticlockwise rotation{rate}",
    "gamma1": "shear exx - eyy",
    "gamma2": "shear 2 exy",
    "gamma": "total shear",
}

#: A variable's name, its value, and a function for its derivatives by the gradient's components.
_Variable = tuple[str, Array, Callable[[], Array]]


def strain_attributes(name: str, motion: Motion) -> dict[str, str]:
    """The CF ``long_name`` and ``units`` of a strain variable. A nanostrain is spelled 1e-9."""
    long_name = _LONG_NAMES[name].format(rate=" rate" if motion.is_rate else "")
    if name == "azimuth_e1":
        return {"long_name": long_name, "units": "degree"}
    units = "nanoradian" if name == "rotation" else "1e-9"
    return {"long_name": long_name, "units": units + motion.per_time}


def strain_variables(
    gradient: Array, covariance: Array | None = None, *, finite: bool = False
) -> dict[str, Array]:
    """Every strain variable in nanostrain, with ``<name>_std`` if a covariance is given.

    ``gradient[i, j]`` is the dimensionless derivative of component i along axis j, (2, 2, n) or
    (3, 3, n). ``covariance`` is the joint one of its entries in that order, (4, 4, n) or (9, 9, n).
    It is carried to the nonlinear variables to first order.

    >>> strain = strain_variables(np.array([[[0.0], [2e-9]], [[0.0], [0.0]]]))
    >>> [round(float(strain[name][0])) for name in ("exy", "rotation", "azimuth_e1")]
    [1, -1, 45]
    """
    variables = {}
    for name, value, slope in _variables(gradient, finite):
        scale = 1.0 if name == "azimuth_e1" else NANO
        variables[name] = value * scale
        if covariance is not None:
            row = slope()
            variance = np.einsum("in,in->n", np.einsum("ijn,jn->in", covariance, row), row)
            std = np.sqrt(np.maximum(variance, 0)) * scale
            variables[f"{name}_std"] = (
                np.minimum(std, _UNKNOWN_AZIMUTH) if name == "azimuth_e1" else std
            )
    return variables


def _tensor_entry(gradient: Array, i: int, j: int, finite: bool) -> tuple[Array, Callable]:
    """E = (J + Jᵀ)/2, and + JᵀJ/2 if finite, which is (FᵀF − I)/2."""
    value = gradient[i, i] if i == j else (gradient[i, j] + gradient[j, i]) / 2
    if finite:
        value = value + (gradient[:, i] * gradient[:, j]).sum(axis=0) / 2

    def slope() -> Array:
        size = len(gradient)
        deformation = np.eye(size)[..., None] + (gradient if finite else 0)
        result = np.zeros(deformation.shape)
        result[:, i] += deformation[:, j] / 2
        result[:, j] += deformation[:, i] / 2
        return result.reshape(size * size, -1)

    return value, slope


def _rotation(gradient: Array, finite: bool) -> tuple[Array, Callable]:
    """The angle of R in F = R U, or its small-angle limit."""
    sine = (gradient[1, 0] - gradient[0, 1]) / 2
    cosine = 1 + (gradient[0, 0] + gradient[1, 1]) / 2 if finite else np.ones(1)

    def slope() -> Array:
        size = len(gradient)
        result = np.zeros((size, size, cosine.size))
        norm = 2 * (sine**2 + cosine**2) if finite else 2.0
        result[1, 0], result[0, 1] = cosine / norm, -cosine / norm
        if finite:
            result[0, 0] = result[1, 1] = -sine / norm
        return result.reshape(size * size, -1)

    return (np.arctan2(sine, cosine) if finite else sine), slope


def _variables(gradient: Array, finite: bool) -> Iterator[_Variable]:
    exx, d_exx = _tensor_entry(gradient, 0, 0, finite)
    eyy, d_eyy = _tensor_entry(gradient, 1, 1, finite)
    exy, d_exy = _tensor_entry(gradient, 0, 1, finite)
    yield from (("exx", exx, d_exx), ("eyy", eyy, d_eyy), ("exy", exy, d_exy))
    if len(gradient) == 3:
        for name, i in (("ezz", 2), ("exz", 0), ("eyz", 1)):
            yield name, *_tensor_entry(gradient, i, 2, finite)

    # Mohr's circle: its centre, its radius, and the angle 2θ of e1 from east.
    centre, stretch = (exx + eyy) / 2, (exx - eyy) / 2
    radius, angle = np.sqrt(stretch**2 + exy**2), np.arctan2(exy, stretch)

    def d_centre() -> Array:
        return (d_exx() + d_eyy()) / 2

    def d_stretch() -> Array:
        return (d_exx() - d_eyy()) / 2

    def d_radius() -> Array:
        return np.cos(angle) * d_stretch() + np.sin(angle) * d_exy()

    def d_azimuth() -> Array:
        across = np.cos(angle) * d_exy() - np.sin(angle) * d_stretch()
        return across * (90 / np.pi) / np.maximum(radius, 1e-30)

    def d_invariant() -> Array:
        share = np.arctan2(radius, centre)
        return np.sqrt(2) * (np.cos(share) * d_centre() + np.sin(share) * d_radius())

    azimuth = 90 - angle * (90 / np.pi)
    azimuth[azimuth >= 180] = 0
    yield "dilatation", 2 * centre, lambda: 2 * d_centre()
    yield "e1", centre + radius, lambda: d_centre() + d_radius()
    yield "e2", centre - radius, lambda: d_centre() - d_radius()
    yield "azimuth_e1", azimuth, d_azimuth
    yield "max_shear", radius, d_radius
    yield "second_invariant", np.sqrt(2 * (centre**2 + radius**2)), d_invariant
    yield "rotation", *_rotation(gradient, finite)
    if finite:
        yield "gamma1", 2 * stretch, lambda: 2 * d_stretch()
        yield "gamma2", 2 * exy, lambda: 2 * d_exy()
        yield "gamma", 2 * radius, lambda: 2 * d_radius()


def warn_of_large_rotation(variables: dict[str, Array]) -> None:
    """A rotation ω passes for a shortening of ω²/2. Say so if that is 1% of the strain."""
    rotation = np.abs(variables["rotation"]) / NANO
    false_strain = NANO * rotation**2 / 2
    known = np.isfinite(false_strain)
    if not known.any():
        return
    typical = np.sqrt(np.mean(variables["second_invariant"][known] ** 2))
    if false_strain[known].max() > max(0.01 * typical, 1):
        warnings.warn(
            f"A rotation of about {np.degrees(rotation[known].max()):.2g}° adds up to "
            f"{false_strain[known].max():.3g} nanostrain of false shortening to infinitesimal "
            "strain. Pass finite=True, or align the two epochs first with geogrid.align_epochs.",
            stacklevel=4,
        )
