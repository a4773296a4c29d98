"""The best fit of one survey of a plane network on another."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from .._runtime import require_memory
from .congruence import StableSearch, frame_motions, stacked, station_limit, station_tests, weigh
from .stations import as_pairs, covariance_blocks, covariance_matrix, stack_blocks, styled_as


@dataclass(frozen=True, eq=False)
class Alignment:
    """What :func:`align_epochs` found. Lengths are in the unit of the first epoch.

    Attributes
    ----------
    coordinates
        The second epoch in the frame of the first.
    displacement
        ``coordinates`` minus the first epoch.
    covariance
        Of the displacements, east stacked over north, or None if no uncertainty was given. It
        includes the uncertainty of the fit, which makes it singular.
    rotation, scale, translation
        What was done to the second epoch: turned anticlockwise by ``rotation`` degrees and scaled
        about the origin, then moved.
    misfit
        χ² per degree of freedom of the stable stations; 1 if they moved by their errors alone.
    p_value
        The chance of so large a misfit if the stable stations kept their shape (the global
        congruence test). Below 0.05, some of them moved, or the sigmas are too small.
    stable
        A boolean mask of the stations that define the frame.
    moved
        A boolean mask of the stations that moved significantly against the (other) stable ones, or
        None if no uncertainty was given. The ``confidence`` is that of all the stations together.
    """

    coordinates: Any = field(repr=False)
    displacement: Any = field(repr=False)
    covariance: np.ndarray | None = field(repr=False)
    rotation: float
    scale: float
    translation: tuple[float, float]
    misfit: float
    p_value: float
    stable: np.ndarray = field(repr=False)
    moved: np.ndarray | None = field(repr=False)


def align_epochs(
    first: Any,
    second: Any,
    *,
    similarity: bool = False,
    stable: ArrayLike | None = None,
    sigma_first: Any = None,
    sigma_second: Any = None,
    covariance_first: ArrayLike | None = None,
    covariance_second: ArrayLike | None = None,
    find_stable: bool = False,
    confidence: float = 0.95,
) -> Alignment:
    """Bring the second survey of a plane network into the frame of the first.

    The fit minimises the displacements of the stable stations, weighted by the inverse of their
    covariance. The frames may differ by any angle and offset. Displacements and rotations then
    mean "relative to the stable stations". A similarity fit also takes away their mean change of
    scale, so dilatation becomes relative too.

    Parameters
    ----------
    first, second : tuple of two arrays, or array of shape (n, 2)
        ``(easting, northing)`` of the same stations in the same order, or (n, 2) arrays. A
        station with NaN in either epoch is left out of the fit and has a NaN displacement.
    similarity : bool, default False
        Fit a scale as well, for an epoch in which no distance was measured.
    stable : array_like, optional
        Indices or a boolean mask of the stations that define the frame. By default all do.
    sigma_first, sigma_second : float or array_like, optional
        Standard deviations of each epoch in its own frame: one value, one for each station, or an
        ``(east, north)`` pair of these. If one epoch has none, it is taken as exact.
    covariance_first, covariance_second : array of shape (2 n, 2 n), optional
        In their place, the full matrix, east stacked over north. It may be singular, as that of a
        free network adjustment is. The two epochs are taken as independent.
        :func:`read_covariance` reads one from a file.
    find_stable : bool, default False
        Search among the ``stable`` stations for the largest group that kept its shape, and fit on
        that alone. It needs the uncertainty of an epoch, and three stations that stayed.
    confidence : float, default 0.95
        The level of the tests behind ``find_stable`` and ``moved``.

    Returns
    -------
    Alignment
        With ``displacement`` and ``covariance``, ready for an estimator's ``fit``.

    Examples
    --------
    >>> first = ([0, 100, 0], [0, 0, 100])
    >>> second = ([500, 500, 400], [500, 600, 500])
    >>> print(f"{align_epochs(first, second).rotation:.1f}")
    -90.0
    """
    # Complex numbers make a similarity z -> factor * z + shift.
    old, new = as_pairs(first, "first") @ [1, 1j], as_pairs(second, "second") @ [1, 1j]
    if old.size != new.size:
        raise ValueError(
            f"The epochs have {old.size} and {new.size} stations. "
            "Give the same stations in the same order, with NaN where one is missing."
        )
    valid = np.isfinite(old + new)
    used = _stable_mask(stable, old.size) & valid
    if min(np.unique(old[used]).size, np.unique(new[used]).size) < 2:
        raise ValueError("Aligning epochs needs two or more stable stations at different places.")
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}.")
    _refuse_mirror_image(old[valid], new[valid])
    old_noise = _noise(sigma_first, covariance_first, valid, "first")
    new_noise = _noise(sigma_second, covariance_second, valid, "second")
    if find_stable:
        used = _find_stable(old, new, used, (old_noise, new_noise), similarity, confidence)
    old_centre, new_centre = old[used].mean(), new[used].mean()
    old, new, rows = old - old_centre, new - new_centre, np.tile(used, 2)

    # The unweighted fit has a closed form. Gauss-Newton steps then bring in the weights.
    factor, shift = np.vdot(new[used], old[used]) / np.vdot(new[used], new[used]), 0j
    factor = factor if similarity else factor / abs(factor)
    radius = np.sqrt(np.mean(abs(old[used]) ** 2))
    for _ in range(30):
        design = frame_motions(factor * new / radius, similarity)
        residual = stacked(factor * new + shift - old)[rows]
        noise = _sum(old_noise, new_noise, factor)
        weighted = np.column_stack([design[rows], residual])
        if noise is not None:
            weighted = weigh(noise[np.ix_(rows, rows)], design[rows], weighted)
        gain = np.linalg.solve(weighted[:, :-1].T @ design[rows], weighted[:, :-1].T)
        step = gain @ residual
        shift -= complex(*step[:2])
        factor *= np.exp(-(1j * step[2] + step[3:].sum()) / radius)
        if np.abs(step).max() < 1e-11 * radius:
            break

    aligned, misfit, p_value, moved = factor * new + shift, np.nan, np.nan, None
    if noise is not None:
        if freedom := residual.size - step.size:
            misfit = residual @ weighted[:, -1] / freedom
            p_value = chdtrc(freedom, max(misfit, 0) * freedom)
        added, _ = station_tests(np.nan_to_num(stacked(aligned - old)), noise, design, used)
        moved = valid & (added > station_limit(valid.sum(), confidence))
        # Baarda's S-transformation: S C Sᵀ with S = I − design · gain.
        noise -= design @ (gain @ noise[rows])
        noise -= (noise[:, rows] @ gain.T) @ design.T
        noise = (noise + noise.T) / 2
        np.fill_diagonal(noise, np.maximum(np.diag(noise), 0))
    translation = old_centre + shift - factor * new_centre
    return Alignment(
        coordinates=styled_as(first, stacked(aligned + old_centre).reshape(2, -1).T),
        displacement=styled_as(first, stacked(aligned - old).reshape(2, -1).T),
        covariance=noise,
        rotation=float(np.angle(factor, deg=True)),
        scale=float(abs(factor)) if similarity else 1.0,
        translation=(float(translation.real), float(translation.imag)),
        misfit=float(misfit),
        p_value=float(p_value),
        stable=used,
        moved=moved,
    )


def _find_stable(
    old: np.ndarray,
    new: np.ndarray,
    candidates: np.ndarray,
    noises: tuple[np.ndarray | None, np.ndarray | None],
    similarity: bool,
    confidence: float,
) -> np.ndarray:
    """A mask of the largest group among the candidates that kept its shape."""
    old, new, rows = old[candidates], new[candidates], np.tile(candidates, 2)
    # The median turn and scale of the sides, which a few wild stations cannot spoil.
    old_sides, new_sides = (
        (each[:, None] - each)[np.triu_indices(old.size, 1)] for each in (old, new)
    )
    factors = old_sides[new_sides != 0] / new_sides[new_sides != 0]
    noise = _sum(*noises, complex(np.median(factors.real), np.median(factors.imag)))
    if noise is None or not np.diag(noise)[rows].any():
        raise ValueError(
            "The search for stable stations tests their displacements against their errors. Give "
            "the sigmas or the covariance of the epochs."
        )
    group = StableSearch(old, new, noise[np.ix_(rows, rows)], similarity, confidence).best_group()
    if not group.any():
        raise ValueError(
            f"No three of the {group.size} stations kept their shape within their errors. Check "
            "the sigmas, fit a similarity if an epoch has no measured scale, or name the stable "
            "stations and do not search."
        )
    if 2 * group.sum() <= group.size:
        warnings.warn(
            f"Only {group.sum()} of {group.size} stations kept their shape. So few may agree by "
            "chance or have moved together, or the sigmas may be too small. Check that they stand "
            "on firm ground.",
            stacklevel=3,
        )
    stable = candidates.copy()
    stable[candidates] = group
    return stable


def _stable_mask(stable: ArrayLike | None, count: int) -> np.ndarray:
    mask = np.zeros(count, dtype=bool)
    try:
        mask[slice(None) if stable is None else np.asarray(stable)] = True
    except IndexError:
        raise ValueError(
            f"stable must be indices below {count}, or a boolean mask of that length."
        ) from None
    return mask


def _refuse_mirror_image(old: np.ndarray, new: np.ndarray) -> None:
    old, new = old - old.mean(), new - new.mean()
    size = np.linalg.norm(old) * np.linalg.norm(new)
    direct, mirrored = (1 - abs(np.vdot(each, old)) / size for each in (new, new.conj()))
    # Stations along one line fit both ways, and that is no sign of a mirror.
    if old.size > 2 and direct > max(100 * mirrored, 1e-6):
        raise ValueError(
            "The second epoch is a mirror image of the first. "
            "Easting and northing are probably swapped in one of them."
        )


def _noise(sigma: Any, covariance: Any, valid: np.ndarray, epoch: str) -> np.ndarray | None:
    """The covariance of one epoch, with zeros for the missing stations."""
    if sigma is None and covariance is None:
        return None
    if sigma is not None and covariance is not None:
        raise ValueError(f"Give sigma_{epoch} or covariance_{epoch}, not both.")
    # Aligned displacements are all correlated, so their covariance is a dense matrix.
    require_memory(
        8 * 8.0 * (2 * valid.size) ** 2,
        f"The covariance of {valid.size:,} aligned stations",
        "Align without uncertainties, or a part of the network at a time.",
    )
    if covariance is None:
        covariance = stack_blocks(covariance_blocks(sigma, None, valid.size))
    matrix = covariance_matrix(covariance, valid.size, f"covariance_{epoch}")
    matrix = np.where(np.outer(np.tile(valid, 2), np.tile(valid, 2)), matrix, 0)
    if not np.isfinite(matrix).all():
        raise ValueError(f"A station of the {epoch} epoch has coordinates but no uncertainty.")
    return matrix


def _sum(old: np.ndarray | None, new: np.ndarray | None, factor: complex) -> np.ndarray | None:
    """The covariance of the displacements, once the second epoch is turned by ``factor``."""
    if new is None:
        return None if old is None else old.copy()
    turn = np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
    count = len(new) // 2
    turned = np.einsum(
        "ab,bicj,dc->aidj", turn, new.reshape(2, count, 2, count), turn, optimize=True
    )
    return turned.reshape(new.shape) + (0 if old is None else old)
