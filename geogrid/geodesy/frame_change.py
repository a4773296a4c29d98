"""Strain as it appears in other frames (Dermanis 1985, eqs. 22-34)."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .strain import NANO, strain_variables

_INVARIANTS = ("dilatation", "e1", "e2", "max_shear", "gamma")


def transform_strain(
    strain: xr.Dataset,
    *,
    angle_first: float = 0.0,
    angle_second: float | None = None,
    scale_ratio: float = 1.0,
) -> xr.Dataset:
    """Plane strain after the frames of the two epochs are turned and scaled.

    The tensor becomes μ² R E Rᵀ + (μ² − 1)/2 · I, R being the turn of the first frame. Shifts
    change nothing, and a turn of the second frame changes only the rotation.

    Parameters
    ----------
    strain : xarray.Dataset
        From ``strain`` or ``grid``. If the frames do not change together, it must be finite
        strain (``finite=True``).
    angle_first, angle_second : float, optional
        How far each frame's axes are turned anticlockwise, in degrees. By default the second
        turns with the first, which also gives the strain along and across a fault.
    scale_ratio : float, default 1
        μ: the factor applied to the second epoch's coordinates over that applied to the first's.

    Returns
    -------
    xarray.Dataset
        The strain variables, on the old coordinates, which name the same ground. A standard
        deviation is kept where it follows from the old one alone: that of ``exx`` after a turn,
        say, would need covariances that the input does not hold.
    """
    if not {"exx", "eyy", "exy"} <= set(strain) or "ezz" in strain:
        raise ValueError("transform_strain needs plane strain, with exx, eyy and exy.")
    if not scale_ratio > 0:
        raise ValueError(f"scale_ratio must be positive, not {scale_ratio}.")
    relative = 0.0 if angle_second is None else np.radians(angle_first - angle_second)
    if (relative or scale_ratio != 1) and "gamma" not in strain:
        raise ValueError(
            "Only finite strain has a law for frames that change independently. "
            "Compute it with finite=True."
        )
    cosine, sine = np.cos(np.radians(angle_first)), np.sin(np.radians(angle_first))
    turn, square = np.array([[cosine, sine], [-sine, cosine]]), scale_ratio**2
    exx, eyy, exy = (np.ravel(strain[name]) / NANO for name in ("exx", "eyy", "exy"))
    tensor = square * np.einsum("ab,bcn,dc->adn", turn, [[exx, exy], [exy, eyy]], turn)
    values = strain_variables(tensor + (square - 1) / 2 * np.eye(2)[..., None])
    values["gamma1"], values["gamma2"] = values["exx"] - values["eyy"], 2 * values["exy"]
    values["gamma"] = 2 * values["max_shear"]
    if "rotation" in strain:
        angle = np.ravel(strain["rotation"]) / NANO + relative
        values["rotation"] = NANO * (angle - 2 * np.pi * np.round(angle / (2 * np.pi)))

    gains = dict.fromkeys(values if angle_first == 0 else _INVARIANTS, square)
    gains |= {"rotation": 1.0, "azimuth_e1": 1.0, "second_invariant": 1.0}
    if square != 1:
        del gains["second_invariant"]
    result = xr.Dataset(coords=strain.coords)
    for name in (name for name in values if name in strain):
        result[name] = strain[name].copy(data=values[name].reshape(strain[name].shape))
        if name in gains and (std := f"{name}_std") in strain:
            result[std] = strain[std].copy(data=gains[name] * strain[std].data)
        else:
            result[name].attrs.pop("ancillary_variables", None)
    return result
