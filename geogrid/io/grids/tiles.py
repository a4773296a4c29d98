"""A lazy grid computed a few chunks at a time, so that memory does not grow with its size."""

import zlib
from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise, product

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..._runtime import current_client, thread_count
from ..atomic import confirm

Window = dict[str, slice]
Progress = Callable[[float], None]


def tiles(
    grid: xr.Dataset, progress: Progress | None = None
) -> Iterator[tuple[Window, xr.Dataset]]:
    """Each part of the grid, in memory, and where it belongs. A grid in memory is one part.

    The parts come back to this process, so workers on a cluster need no shared disk.
    """
    if not any(variable.chunks for variable in grid.data_vars.values()):
        yield {str(dim): slice(0, size) for dim, size in grid.sizes.items()}, grid
        return
    import dask

    grid = grid.unify_chunks()
    edges = {str(dim): pairwise([0, *accumulate(sizes)]) for dim, sizes in grid.chunks.items()}
    windows = [
        {dim: slice(*ends) for dim, ends in zip(edges, corner, strict=True)}
        for corner in product(*edges.values())
    ]
    step = 2 * _threads()
    for start in range(0, len(windows), step):
        batch = windows[start : start + step]
        yield from zip(batch, dask.compute(*map(grid.isel, batch)), strict=True)
        if progress:
            progress((start + len(batch)) / len(windows))


class Checksums:
    """A record of the tiles that were written, so that a file is checked without computing anew."""

    def __init__(self) -> None:
        self._sums: list[tuple[str, Window, int]] = []

    def add(self, window: Window, tile: xr.Dataset) -> None:
        self._sums += [(str(name), window, _checksum(values)) for name, values in tile.items()]

    def compare(self, read: Callable[[str, Window], ArrayLike]) -> None:
        """Refuse a file unless ``read(variable, window)`` gives what was written there."""
        confirm(all(_checksum(read(name, window)) == known for name, window, known in self._sums))


def _checksum(values: ArrayLike) -> int:
    numbers = np.array(values, float, order="C")
    numbers += 0.0  # A format need not keep the sign of a zero, or the bits of a NaN.
    numbers[np.isnan(numbers)] = np.nan
    return zlib.crc32(numbers.data)


def _threads() -> int:
    if (client := current_client()) is not None:
        return max(1, sum(client.nthreads().values()))
    return min(thread_count(), 8)
