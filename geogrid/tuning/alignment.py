"""The frames and the noise of many velocity fields, from groups of neighbouring stations.

Patches cannot hold a frame as a term: each would choose its own. So large data are aligned first,
by generalised least squares whose normal equations are summed over groups.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._runtime import in_threads, serial_blas
from .._typing import Array, Indices
from ..model.data import Data, Model, Noise
from ..model.solutions import OwnFrame
from ..solvers.dense import Dense
from ..solvers.posterior import Moments
from ..solvers.sampling import by_scale
from .subsets import covering_groups

#: The rows of a group. Small groups cost least, and the ties between files are between neighbours.
_ROWS = 500
#: One more group spans the network, to tie the files that no other holds together. It has this
#: weight, since its rows are counted already, and a kernel says little of the motion of plates.
_SPANNING = 0.01
#: The prior spread of a frame's coefficients, as a multiple of the largest value. It only keeps
#: those that no group sees finite.
_VAGUE = 1e3
#: A file's noise is drawn toward its present value as if by so many rows.
_PRIOR_ROWS = 5


def align(model: Model, data: Data, frames: Sequence[OwnFrame]) -> tuple[Moments, dict[str, Noise]]:
    """The frames' coefficients under a model that lacks them, and a better noise for each group."""
    groups = covering_groups(data, _ROWS)
    weights = [1.0] * len(groups)
    if len(groups) > 1:
        groups.append(np.sort(by_scale(data)[: len(groups[0])]))
        weights.append(_SPANNING)
    design = data.design(*frames)

    def sums(group: Indices) -> tuple[Array, ...]:
        dense, rows = Dense(model, data[group], check=False), data.rows_of(group)
        precision = dense.factor.precision(overwrite=True)
        return rows, precision @ design[rows], dense.coefficients, np.diag(precision).copy()

    with serial_blas():
        parts = in_threads(sums, groups, "Aligning")
    normals = [
        w * design[rows].T @ each for w, (rows, each, _, _) in zip(weights, parts, strict=True)
    ]
    rights = [
        w * design[rows].T @ alpha for w, (rows, _, alpha, _) in zip(weights, parts, strict=True)
    ]
    vague = (_VAGUE * np.abs(data.values).max() or 1.0) ** -2 * np.eye(design.shape[1])
    normal, right = sum(normals, vague), np.sum(rights, axis=0)
    mean = np.linalg.solve(normal, right)
    # The formal covariance trusts the kernel across plate boundaries, and is too small there. So
    # add the jackknife's, from the shift of the frames when each group is left out in turn.
    pairs = zip(normals[:-1], rights, strict=False)
    shifts = np.reshape(
        [np.linalg.solve(normal - n, right - r) - mean for n, r in pairs], (-1, len(mean))
    )
    covariance = np.linalg.inv(normal) + shifts.T @ shifts

    squares, expected = np.zeros((2, len(design)))
    for rows, weighted, alpha, diagonal in parts[::-1]:  # The covering groups come last.
        squares[rows], expected[rows] = (alpha - weighted @ mean) ** 2, diagonal
    return Moments(mean, covariance), _noise(model, data, squares, expected)


def _noise(model: Model, data: Data, squares: Array, expected: Array) -> dict[str, Noise]:
    """One step toward the restricted likelihood's maximum, where α² is as large as P says."""
    noise, formal = {}, data.formal_variances
    for group, rows in data.group_rows().items():
        rows = rows[data.inflation[rows] == 1]
        sizes = []
        for size, weights in zip(model.noise[group], (formal[rows], rows >= 0), strict=True):
            found, due = weights @ squares[rows], weights @ expected[rows]
            prior = _PRIOR_ROWS * due / max(len(rows), 1)
            sizes.append(size * np.clip((found + prior) / (due + prior), 0.4, 2.5) if due else size)
        noise[group] = Noise(*map(float, sizes))
    return noise


def less_frames(data: Data, frames: Sequence[OwnFrame], coefficients: Array) -> Data:
    """The data in the frame of the fit."""
    motion = data.design(*frames) @ coefficients
    moved = (one.values - motion[rows].reshape(one.values.shape) for one, rows in data.spans())
    return Data(tuple(replace(one, values=v) for one, v in zip(data.sets, moved, strict=True)))
