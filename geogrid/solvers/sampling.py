"""The geometry of a network: its spacing, its scales and its groups of neighbours."""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._typing import Array, Indices
from ..model.data import Data

OCTREE_LEVELS = 21
#: Stations of different sets are one site within so many metres, or this share of their spacing.
_SITE, _SITE_SHARE = 1e3, 0.2


def nearest_gap(position: Array) -> float | None:
    """The median nearest-neighbour distance among distinct positions; None if there is just one."""
    position = np.unique(position, axis=0)
    if len(position) < 2:
        return None
    distance, _ = KDTree(position).query(position[:: 1 + len(position) // 5000], 2)
    return float(np.median(distance[:, 1]))


def site_reach(data: Data) -> float:
    """The metres within which stations are taken for one site."""
    gaps = [gap for one in data.sets if (gap := nearest_gap(one.functional.position))]
    return min(_SITE, _SITE_SHARE * max(gaps, default=data.surface.extent))


def site_labels(data: Data) -> Indices:
    """Number the sites of all stations. Stations join a site only through one of another set."""
    owner = np.concatenate([np.full(len(one), one.owner) for one in data.sets])
    pairs = KDTree(data.position).query_pairs(site_reach(data), output_type="ndarray").T
    return linked_groups(pairs[:, owner[pairs[0]] != owner[pairs[1]]], len(data))


def linked_groups(pairs: Indices, count: int) -> Indices:
    """Number the groups into which some pairs, (2, m), link ``count`` items."""
    links = sparse.coo_array((np.ones(len(pairs[0])), tuple(pairs)), shape=(count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]


def site_positions(data: Data) -> Array:
    """The positions of the stations, with a site that several sets of points share only once."""
    if len(data.sets) == 1 or any(one.functional.weights is not None for one in data.sets):
        return data.position
    return data.position[np.unique(site_labels(data), return_index=True)[1]]


def spacing(data: Data) -> float:
    """The typical distance between neighbouring sites, in metres."""
    return nearest_gap(site_positions(data)) or data.surface.extent


def farthest_points(position: Array, count: int) -> tuple[Array, float]:
    """Choose ``count`` evenly spread points by farthest-point sampling.

    Also return the greatest distance from any of the given points to the nearest chosen one.
    """
    chosen = [int(((position - position.mean(axis=0)) ** 2).sum(axis=1).argmin())]
    distance, axes = np.full(len(position), np.inf), position.T.copy()
    for _ in range(count):
        distance = np.minimum(distance, ((axes - axes[:, chosen[-1:]]) ** 2).sum(axis=0))
        # Compare in single precision, so that ties go to the first point, not to rounding error.
        chosen.append(int(distance.astype(np.float32).argmax()))
    return position[chosen[:-1]], float(np.sqrt(distance.max()))


def octree_codes(position: Array) -> tuple[Array, float]:
    """Each point's Morton code, three bits for each octree level, and the root cube's width."""
    position = position - position.min(axis=0)
    size = float(position.max()) or 1.0
    cells = (position * ((2**OCTREE_LEVELS - 1) / size)).astype(np.int64)
    spread = sum(((np.arange(128) >> bit) & 1) << 3 * bit for bit in range(7))
    codes = np.zeros(len(position), np.int64)
    for axis, shift in product(range(3), range(0, OCTREE_LEVELS, 7)):
        codes |= np.take(spread, (cells[:, axis] >> shift) & 127) << (3 * shift + axis)
    return codes, size


def station_scales(data: Data) -> Array:
    """Give each station a scale in metres, for thinning the network evenly.

    The scale is the width of the largest octree cell in which the station comes first in Morton
    order. So the stations whose scale is s or more cover the network at a spacing of about s. Each
    observation set and each fault block is ranked separately, so that thinning does not lose a
    sparse one among a dense one.
    """
    code, size = octree_codes(data.position)
    family = np.concatenate(
        [
            one.functional.sites.block[: len(one)] * len(data.sets) + i
            for i, one in enumerate(data.sets)
        ]
    )
    order = np.lexsort((code, family))
    parted = code[order][1:] ^ code[order][:-1]
    level = np.frexp(parted.astype(float))[1].clip(1) // 3  # from the highest bit that differs
    level[np.diff(family[order]) != 0] = OCTREE_LEVELS
    scales = np.empty(len(data))
    scales[order] = size * 2.0 ** (np.append(OCTREE_LEVELS, level) - OCTREE_LEVELS)
    return scales


def by_scale(data: Data) -> Indices:
    """Order the stations from coarse to fine, so that the first n cover the network evenly."""
    shuffled = np.random.default_rng(0).permutation(len(data))  # break ties at random
    return shuffled[np.argsort(-station_scales(data)[shuffled], kind="stable")]


def compact_groups(position: Array, stations: Indices, size: int) -> list[Indices]:
    """Split stations into the fewest groups of neighbours with at most ``size`` in each."""
    parts = -(-len(stations) // size)
    if parts <= 1:
        return [np.sort(stations)]
    points = position[stations]
    cut = len(stations) * (parts // 2) // parts
    order = np.argpartition(points[:, points.std(axis=0).argmax()], cut)
    return [
        group
        for half in (order[:cut], order[cut:])
        for group in compact_groups(position, stations[half], size)
    ]
