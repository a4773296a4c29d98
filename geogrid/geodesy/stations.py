"""Pairs of east and north values at stations, and their covariance."""

from typing import Any

import numpy as np


def as_pairs(values: Any, name: str) -> np.ndarray:
    """An ``(east, north)`` tuple, or a table of two columns, as (n, 2); NaN where masked."""
    if isinstance(values, tuple):
        if len(values) < 2 or np.shape(values[0]) != np.shape(values[1]):
            raise ValueError(f"{name} must be a tuple of two arrays of one shape, east and north.")
        values = np.ma.column_stack([np.ma.ravel(values[0]), np.ma.ravel(values[1])])
    pairs: np.ndarray = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(
            f"{name} must be a tuple (east, north) or an (n, 2) array, not of shape {pairs.shape}."
        )
    return pairs


def styled_as(template: Any, pairs: np.ndarray) -> Any:
    """The inverse of `as_pairs`: a tuple for a tuple, an array for an array."""
    if isinstance(template, tuple):
        return tuple(column.reshape(np.shape(template[0])) for column in pairs.T)
    return pairs


def covariance_blocks(sigma: Any, correlation: Any, count: int) -> np.ndarray:
    """The 2 × 2 covariance of each station, from one sigma, one a station, or a pair of them."""
    try:
        if isinstance(sigma, tuple):
            sigma = np.column_stack([np.broadcast_to(np.ravel(part), count) for part in sigma])
        sigma = np.asarray(sigma, dtype=float)
        sigma = np.broadcast_to(sigma[:, None] if sigma.ndim == 1 else sigma, (count, 2))
        rho = np.broadcast_to(np.ravel(0.0 if correlation is None else correlation), count)
    except ValueError:
        raise ValueError(
            f"sigma and correlation need one value, or one for each of the {count} stations; "
            "sigma may also be an (east, north) pair of these."
        ) from None
    if np.any(sigma < 0) or np.any(abs(rho) >= 1):
        raise ValueError("A sigma cannot be negative, and a correlation lies between -1 and 1.")
    blocks = sigma[:, :, None] * sigma[:, None, :]
    blocks[:, [0, 1], [1, 0]] *= rho[:, None]
    return blocks


def stack_blocks(blocks: np.ndarray) -> np.ndarray:
    """The full covariance matrix, east stacked over north, of independent stations."""
    return np.block([[np.diag(blocks[:, row, column]) for column in (0, 1)] for row in (0, 1)])


def covariance_matrix(covariance: Any, count: int, name: str) -> np.ndarray:
    """A full covariance matrix, east stacked over north, checked for shape and symmetry."""
    matrix = np.asarray(covariance, dtype=float)
    if matrix.shape != (2 * count, 2 * count):
        raise ValueError(
            f"{name} must be {2 * count} × {2 * count} (east stacked over north) for {count} "
            f"stations, not of shape {matrix.shape}."
        )
    if np.any(np.diag(matrix) < 0) or np.any(abs(matrix - matrix.T) > 1e-6 * np.nanmax(matrix)):
        raise ValueError(f"{name} must be symmetric, with no negative variance.")
    return matrix
