"""A lazy grid computed a few chunks at a time, so that memory does not grow with its size."""

from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise, product

import xarray as xr

from ..._runtime import current_client, thread_count

Window = dict[str, slice]
Progress = Callable[[float], None]


def tiles(
    grid: xr.Dataset, progress: Progress | None = None
) -> Iterator[tuple[Window, xr.Dataset]]:
    """Each part of the grid, in memory, and where it belongs. A grid in memory is one part.

    The parts come back to this process, so workers on a cluster need no shared disk.
    """
    if not is_lazy(grid):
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


def is_lazy(grid: xr.Dataset) -> bool:
    """Whether any variable is a Dask array."""
    return any(variable.chunks for variable in grid.data_vars.values())


def _threads() -> int:
    if (client := current_client()) is not None:
        return max(1, sum(client.nthreads().values()))
    return min(thread_count(), 8)
