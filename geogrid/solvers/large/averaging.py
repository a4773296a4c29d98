"""Averaging of observations so close together that the model cannot tell them apart.

Dense, noisy data such as InSAR say little one at a time, and a patch of a few hundred would see too
small an area. Their means over small cubes say the same in far fewer numbers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Array, Indices
from ...geodesy.surface import Sites
from ...model.data import Data, Model, Observed
from ...model.functional import Functional
from ..sampling import OCTREE_LEVELS, octree_codes

#: A mean is treated as one value at its centroid. The variance of the error that this makes may
#: be this share of the mean's noise variance. The share is small because neighbouring cubes err
#: alike, while their noise averages out.
_LOSS = 0.003
#: A set is left as it is unless averaging shrinks it to this share.
_WORTHWHILE = 0.7


class Averaged(NamedTuple):
    data: Data
    #: For each original row: the row of ``data`` that holds it, and its weight there.
    row: Indices
    weight: Array


def averaged(model: Model, data: Data) -> Averaged:
    sets, rows, weights, start = [], [], [], 0
    for one in data.sets:
        cluster, weight, mean = np.arange(len(one)), np.ones(len(one)), one
        if one.errors.ndim == 3 and len(one.functional.sites) == len(one):
            noise = one.noise(model.noise)
            if (variance := np.einsum("iin->n", noise)).all():
                found = _clusters(model, one.functional, 1 / variance)
                if found.max() < _WORTHWHILE * len(one):
                    cluster, weight = found, 1 / variance / np.bincount(found, 1 / variance)[found]
                    mean = means(one, noise, cluster, weight)
        sets.append(mean)
        rows.append((start + len(mean) * np.arange(len(one.values))[:, None] + cluster).ravel())
        weights.append(np.tile(weight, len(one.values)))
        start += mean.values.size
    return Averaged(Data(tuple(sets)), np.concatenate(rows), np.concatenate(weights))


def plain_means(model: Model, data: Data) -> Data:
    """The averaged data with the model's noise as their formal errors, so that parts can join."""
    return Data(
        tuple(
            Observed(one.functional, one.values, one.noise(model.noise), _groups(one))
            for one in averaged(model, data).data.sets
        )
    )


def _groups(one: Observed) -> tuple[str, ...]:
    """A noise group that no model has, so that the errors of the means are not scaled again."""
    return ("averaged",) * len(one.groups)


def _sites_at(position: Array, height: Array, like: Sites) -> Sites:
    return like.surface.sites_at(position, height).in_block(like.block)


def _centroid_error(model: Model, functional: Functional, width: float) -> float:
    """The variance of a mean over a cube less the value at its centre, where it is greatest."""
    some = functional[np.unique(np.linspace(0, len(functional) - 1, 40).astype(int))]
    sites, count = some.sites, len(some)
    corners = (
        np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1], [0, 0, 0]]) * width / 12**0.5
    )
    # The cube is no taller than the data, and stands on them, since a field may end just below.
    tall = np.ptp(functional.sites.height) / 2
    corners[:, 2] = corners[:, 2].clip(-tall, tall) + min(corners.max(), tall)
    stencil = [
        _sites_at(sites.position + corner @ sites.axes, sites.height + corner[2], sites)
        for corner in corners
    ]
    own = np.eye(some.rows)[..., None, None] if some.weights is None else some.weights
    weights = own * np.array([0.25, 0.25, 0.25, 0.25, -1])[:, None] * np.ones(count)
    error = Functional(Sites.join(stencil), some.channels, weights)
    return float(np.diag(model.kernel.covariance(error, error)).reshape(-1, count).sum(0).max())


def _clusters(model: Model, functional: Functional, precision: Array) -> Indices:
    """Number the stations by the largest cube of an octree that each can be averaged over."""
    sites = functional.sites
    codes, size = octree_codes(sites.position)
    # A mean stays within one fault block and one survey line.
    apart = np.array([sites.block, sites.block if functional.owner is None else functional.owner])
    order = np.lexsort((codes, *apart))
    codes, precision = codes[order], precision[order]
    new_block = np.diff(apart[:, order], prepend=-1).any(axis=0)
    first, undecided = np.zeros(len(order), bool), np.ones(len(order), bool)
    for level in range(4, OCTREE_LEVELS + 1):  # Larger cubes would average over the trend.
        opens = new_block | (np.diff(codes >> 3 * (OCTREE_LEVELS - level), prepend=-1) != 0)
        starts, cube = np.flatnonzero(opens), np.cumsum(opens) - 1
        error = _centroid_error(model, functional, size / 2**level)
        fine = error * np.add.reduceat(precision, starts) <= _LOSS
        if sites.surface.curved:  # Near a pole, east differs too much within a cube to average.
            east = np.add.reduceat(sites.axes[order, 0], starts)
            fine &= np.linalg.norm(east, axis=1) > (1 - 1e-5) * np.bincount(cube)
        first |= opens & undecided & fine[cube]
        undecided &= ~fine[cube]
        if not undecided.any():
            break
    cluster = np.empty(len(order), np.intp)
    cluster[order] = np.cumsum(first | undecided) - 1
    return cluster


def means(one: Observed, noise: Array, cluster: Indices, weight: Array) -> Observed:
    """The weighted mean of each cluster, at its centroid and with its first station's row."""

    def mean(array: Array, axis: int, power: int = 1) -> Array:
        matrix = sparse.csr_array((weight**power, (cluster, np.arange(len(cluster)))))
        moved = np.moveaxis(array, axis, 0)
        return np.moveaxis(
            (matrix @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis
        )

    old, sites = one.functional, one.functional.sites
    _, members = np.unique(cluster, return_index=True)
    functional = Functional(
        _sites_at(mean(sites.position, 0), mean(sites.height, 0), sites[members]),
        old.channels,
        None if old.weights is None else mean(old.weights, -1),
        None if old.owner is None else old.owner[members],
    )
    values, errors = mean(one.values, 1), mean(noise, 2, power=2)
    rows = None if one.rows is None else one.rows[members]
    return Observed(functional, values, errors, _groups(one), rows=rows)
