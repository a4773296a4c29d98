"""A lazy grid computed a few chunks at a time, so that memory does not grow with its size."""

import zlib
from collections.abc import Callable, Iterator, Sequence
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
    grid = grid.unify_chunks()
    edges = {str(dim): pairwise([0, *accumulate(sizes)]) for dim, sizes in grid.chunks.items()}
    windows = [
        {dim: slice(*ends) for dim, ends in zip(edges, corner, strict=True)}
        for corner in product(*edges.values())
    ]
    step, compute = 2 * _threads(), _computer(grid)
    for start in range(0, len(windows), step):
        batch = windows[start : start + step]
        yield from zip(batch, compute(batch), strict=True)
        if progress:
            progress((start + len(batch)) / len(windows))


def _computer(grid: xr.Dataset) -> Callable[[list[Window]], list[xr.Dataset]]:
    """A function that computes some chunks of a lazy grid.

    Slicing a Dask array takes time in proportion to its whole graph, which in a cube grows with the
    dates. So the graph is flattened once, and each call takes only the tasks that it needs.
    """
    from dask.base import get_scheduler
    from dask.optimization import cull

    lazy = {name: each.variable for name, each in grid.data_vars.items() if each.chunks}
    graph, get = dict(grid.__dask_graph__()), get_scheduler(collections=[grid])
    starts = {dim: np.cumsum([0, *sizes]) for dim, sizes in grid.chunks.items()}
    rest = grid.drop_vars(list(lazy))

    def key(variable: xr.Variable, window: Window) -> tuple:
        place = (starts[dim].searchsorted(window[str(dim)].start) for dim in variable.dims)
        return variable.data.name, *map(int, place)

    def tile(window: Window, blocks: Sequence[np.ndarray]) -> xr.Dataset:
        pairs = zip(lazy.items(), blocks, strict=True)
        computed = {name: (each.dims, block, each.attrs) for (name, each), block in pairs}
        return rest.isel(window, missing_dims="ignore").assign(computed)

    def compute(windows: list[Window]) -> list[xr.Dataset]:
        keys = [[key(variable, window) for variable in lazy.values()] for window in windows]
        return list(map(tile, windows, get(cull(graph, keys)[0], keys)))

    return compute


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
