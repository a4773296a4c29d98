"""The pixels of a track as a few hundred means, over cells that are small where the values vary."""

import heapq
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..._typing import Array, Indices
from ...geodesy.projection import on_map
from ...model.data import Observed
from ...solvers.large.averaging import means
from ...solvers.sampling import OCTREE_LEVELS, octree_codes


def without_ramp(track: Observed) -> Array:
    """A track's values less their best plane, which its own ramp may have made."""
    plane = on_map(track.functional.sites)[0]
    plane = (plane.T - plane.mean(axis=1)) / track.functional.sites.surface.extent
    values = track.values[0] - track.values.mean()
    return values - plane @ np.linalg.lstsq(plane, values, rcond=None)[0]


def averaged_track(pixels: Observed, count: int) -> tuple[Observed, Indices]:
    """About ``count`` weighted means with their formal errors, and the mean that holds each pixel.

    The cell with the greatest sum of squares is quartered, again and again. Noise adds to that sum
    in step with the number of pixels, so quiet ground is divided evenly.
    """
    sites = pixels.functional.sites
    codes, _ = octree_codes(np.vstack([on_map(sites)[0], np.zeros(len(sites))]).T)
    order = np.lexsort((codes, sites.block))
    values, blocks = without_ramp(pixels)[order], np.flatnonzero(np.diff(sites.block[order])) + 1
    starts = _cell_starts(codes[order], values, [0, *blocks, len(order)], count)
    cell = np.empty(len(order), np.intp)
    cell[order] = np.searchsorted(starts, np.arange(len(order)), "right") - 1

    variance = pixels.errors[0, 0]
    if not variance.all():  # with no sigmas, the differences of neighbours tell the white noise
        white = np.mean(np.diff(values) ** 2) / 2 or 1.0
        variance = np.where(variance > 0, variance, white)
    weight = 1 / variance / np.bincount(cell, 1 / variance)[cell]
    cells = means(pixels, variance[None, None], cell, weight)
    return replace(cells, groups=pixels.groups, shares_errors=True), cell


def _cell_starts(codes: Array, values: Array, edges: list[int], count: int) -> Indices:
    """The first pixel of each cell. Sorted by their codes, a cell's pixels are consecutive."""
    sums, squares = (np.append(0, np.cumsum(values**power)) for power in (1, 2))

    def cell(start: int, stop: int, level: int) -> tuple[float, int, int, int]:
        spread = squares[stop] - squares[start] - (sums[stop] - sums[start]) ** 2 / (stop - start)
        can_split = codes[start] != codes[stop - 1]
        return -spread if can_split else np.inf, level, start, stop

    cells = sorted(cell(start, stop, 0) for start, stop in pairwise(edges))
    while len(cells) < count and cells[0][0] < np.inf:
        _, level, start, stop = heapq.heappop(cells)
        quarters = codes[start:stop] >> 3 * (OCTREE_LEVELS - level - 1)
        for ends in pairwise([start, *(start + 1 + np.flatnonzero(np.diff(quarters))), stop]):
            heapq.heappush(cells, cell(*ends, level + 1))
    return np.sort([start for _, _, start, _ in cells])
