"""Rows that repeat one measurement. Taken as independent, they would drive the noise to zero.

Velocity files list a station once for each time span, millimetres apart and with one velocity.
Independent measurements at one place are not copies: they differ by about their sigmas.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._typing import Array, Indices
from .._wording import warn
from ..model.data import Data, Noises, Observed
from ..model.frames import HORIZONTAL
from ..solvers.sampling import linked_groups
from .subsets import tuning_subsets

#: Rows count as being at one place if they are within this fraction of the network's radius.
_SAME_PLACE = 2e-5
#: Copies agree within this fraction of their sigma or, if they have none, of the data's spread.
_OF_SIGMA, _OF_SPREAD = 0.05, 1e-3
#: Equal vectors at one place may differ by this share of their size when put on the same axes.
_ROUNDING = 1e-6


def _first_of_each(labels: Array) -> Indices:
    _, first, place = np.unique(labels, return_index=True, return_inverse=True)
    return first[place]


def originals(one: Observed) -> Indices:
    """For each station, the index of the first station that it repeats, or else its own."""
    functional, count = one.functional, len(one)
    if one.errors.ndim == 2:
        return np.arange(count)
    position = functional.sites.position.reshape(-1, count, 3).swapaxes(1, 2)
    if functional.weights is None and (near := _near_copies(one)) is not None:
        return near
    if len(np.unique(one.values[0])) == count:
        return np.arange(count)
    parts = (one.values, position, functional.weights)
    table = pd.DataFrame(np.vstack([p.reshape(-1, count) for p in parts if p is not None]).T)
    return _first_of_each(table.groupby(list(table)).ngroup().to_numpy())


def _near_copies(one: Observed) -> Indices | None:
    """As `originals`, if many rows share a place and agree far better than their sigmas allow."""
    sites = one.functional.sites
    position = np.column_stack([sites.position, sites.block * sites.surface.extent])
    reach = _SAME_PLACE * sites.surface.extent
    tree = KDTree(position, balanced_tree=False, compact_nodes=False)
    probes = np.arange(0, len(one), 1 + len(one) // 5000)
    distance, nearest = tree.query(position[probes], 2, distance_upper_bound=reach)
    shared = np.isfinite(distance[:, 1])
    if shared.sum() < max(5, 0.02 * len(probes)):
        return None
    first, second = nearest[shared].T
    sigma = np.sqrt(np.einsum("iin->in", one.errors)[:, first])
    spread = _OF_SPREAD * one.values.std(axis=1, keepdims=True)
    slack = np.where(sigma > 0, np.minimum(_OF_SIGMA * sigma, 10 * spread), spread)
    if np.all(np.abs(one.values[:, first] - one.values[:, second]) <= slack, axis=0).mean() < 0.5:
        return None
    pairs = tree.query_pairs(reach, output_type="ndarray").T
    return _first_of_each(linked_groups(pairs, len(one)))


class Copies:
    """Which stations of some data repeat others."""

    def __init__(self, data: Data) -> None:
        self.data, self.first = data, [originals(one) for one in data.sets]
        kept = np.concatenate([first == np.arange(len(first)) for first in self.first])
        #: Each measurement once. It is the same object as the data if they have no copies.
        self.distinct = data if kept.all() else data[np.flatnonzero(kept)]

    def sharing(self, distinct: Data) -> Data:
        """Every row, with copies sharing the weight that their original has in ``distinct``."""
        sets = []
        for one, first, own in zip(self.data.sets, self.first, distinct.sets, strict=True):
            _, place, count = np.unique(first, return_inverse=True, return_counts=True)
            inflation = None if own.inflation is None else own.inflation[:, place]
            sets.append(replace(one, inflation=inflation, copies=count[place]))
        return Data(tuple(sets))


def distinct_subsets(data: Data) -> list[Data]:
    """The subsets to estimate parameters on, with no copies in them."""
    distinct = Copies(data).distinct
    return [distinct[stations] for stations in tuning_subsets(distinct)]


def differ_from(means: Array, values: Array) -> Array:
    """Which stations have values (k, n) that are not the means of their place."""
    return np.abs(means - values).max(axis=0) > _ROUNDING * np.abs(values).max(axis=0)


def merged(data: Data, noises: Noises, *, quiet: bool = False) -> Data:
    """Average stations at one position if there is no noise, since no field can fit them both."""
    one, *others = data.sets
    if others or one.functional.weights is not None or one.noise(noises).any():
        return data
    rounded = np.round((data.position - data.surface.centre) / (1e-9 * data.surface.extent))
    _, first, place = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(one):
        return data
    values, sites = one.values.copy(), one.functional.sites
    if one.functional.channels[:2] == HORIZONTAL:
        values[:2] = np.einsum("ijn,jn->in", sites.turning_to(sites[first[place]]), values[:2])
    means = np.array([np.bincount(place, row) for row in values]) / np.bincount(place)
    differ = differ_from(means[:, place], values)
    if differ.any() and not quiet:
        warn(
            f"{differ.sum()} stations share a position with another and differ in value (the first "
            f"is row {differ.argmax()}). An exact fit passes through their means. To weigh them "
            "properly, allow for noise."
        )
    order = np.argsort(first)
    return Data((replace(one[first[order]], values=means[:, order]),))
