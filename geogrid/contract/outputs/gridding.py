"""The values of a grid: at once, or lazily on Dask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..._runtime import batches, in_threads, reported, require_memory, serial_blas
from ..._typing import Array
from ...evaluation.reading import covariance_of, mean_of
from ...geodesy.surface import Sites
from ...solvers.field import Field
from ...solvers.grids.nodes import Nodes
from ..domain import Domain
from .levels import Level
from .masks import near_data
from .nodes import GridNodes
from .variables import Outputs

#: The most nodes along a side that are computed in one piece.
_BLOCK = 1300


@dataclass(frozen=True, eq=False)
class Locator:
    """The sites of points on a grid. It goes with every task on a cluster, so it holds no data."""

    domain: Domain
    projection: Callable[..., Any] | None
    #: The coordinates after the first two, and the nodes at which those that vary are given.
    extra: tuple[Level, ...]
    nodes: GridNodes

    def _level(self, level: Level, easting: Array, northing: Array) -> Array:
        if not isinstance(level, np.ndarray):
            return np.full(len(easting), level)
        row = np.searchsorted(self.nodes.northing, northing)
        return level[row, np.searchsorted(self.nodes.easting, easting)]

    def __call__(self, easting: Array, northing: Array) -> Sites:
        """If a level varies, these must be nodes, and the job ``exact`` so that it asks no more."""
        extra = [self._level(level, easting, northing) for level in self.extra]
        if self.projection is not None:
            easting, northing = (np.asarray(c, float) for c in self.projection(easting, northing))
        return self.domain.sites((easting, northing, *extra))


@dataclass(frozen=True, eq=False)
class GridJob:
    """Everything needed to compute any rectangle of a grid, on any machine."""

    field: Field
    outputs: Outputs
    locate: Locator
    #: Those of the data, (n, 3).
    positions: Array
    #: Nodes farther than this from all data are masked, and so are those outside ``mask``.
    max_distance: float | None
    mask: Callable[[Sites], Array] | None
    exact: bool

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions)

    def _wanted(self, nodes: Nodes) -> Array | None:
        if self.max_distance is not None:
            nodes = replace(nodes, wanted=near_data(nodes, self._tree, self.max_distance))
        return nodes.wanted if self.mask is None else nodes.each(self.mask) == 1

    def block(self, northing: Array, easting: Array, lost: set[str] | None = None) -> Array:
        """Every variable, (v, rows, columns). Undetermined ones are named in ``lost``."""
        nodes = Nodes(easting, northing, self.locate, exact=self.exact)
        names = self.outputs.attributes
        if (wanted := self._wanted(nodes)) is not None and not wanted.any():
            return np.full((len(names), *nodes.shape), np.nan)
        nodes, channels, covariance = replace(nodes, wanted=wanted), self.outputs.channels, None
        if self.outputs.uncertain:  # first, since patches solve for their mean on the way
            covariance = covariance_of(self.field, nodes, channels)
            covariance = covariance.reshape(len(channels), len(channels), -1)
        mean = mean_of(self.field, nodes, channels).reshape(len(channels), -1)
        has_gaps = self.field.undetermined(
            self.locate(easting[:1], northing[:1]), channels, np.eye(len(channels))
        )
        result = np.empty((len(names), np.prod(nodes.shape)))

        def fill(run: slice) -> None:
            index: Any = run
            if wanted is not None:
                result[:, run], index = np.nan, run.start + np.flatnonzero(wanted.ravel()[run])
            part = self.outputs.compute(
                mean[:, index], None if covariance is None else covariance[..., index]
            )
            gaps = {}
            if has_gaps is not None:
                sites = nodes.at(*np.divmod(np.r_[index], len(easting)))
                gaps = self.outputs.undetermined(self.field, sites)
            for row, name in zip(result, names, strict=True):
                if name.removesuffix("_std") in gaps:
                    part[name][gaps[name.removesuffix("_std")]] = np.nan
                row[index] = part[name]
            if lost is not None:
                lost.update(gaps)

        with serial_blas():
            in_threads(fill, batches(result.shape[1], 2**15))
        return result.reshape(-1, *nodes.shape)

    def eager(self, northing: Array, easting: Array, lost: set[str]) -> Array:
        shape = (len(self.outputs.attributes), len(northing), len(easting))
        require_memory(
            8.0 * np.prod(shape, dtype=float) + 500 * min(shape[1] * shape[2], _BLOCK**2),
            f"A grid of {shape[1]:,} × {shape[2]:,} nodes and {shape[0]} variables",
            "Give a wider spacing or a smaller region, or chunks=1000 to compute it in pieces.",
        )
        blocks = list(product(*(batches(n, -(-n // -(-n // _BLOCK))) for n in shape[1:])))
        if len(blocks) == 1:
            return self.block(northing, easting, lost)
        result = np.empty(shape)
        for rows, columns in reported(blocks, "Gridding", len(blocks)):
            result[:, rows, columns] = self.block(northing[rows], easting[columns], lost)
        return result

    def lazy(self, northing: Array, easting: Array, chunks: Any, dims: tuple[str, str]) -> Any:
        import dask
        import dask.array

        if isinstance(chunks, dict):
            if unknown := set(chunks) - set(dims):
                raise ValueError(f"chunks names {sorted(unknown)}, but the dimensions are {dims}.")
            chunks = tuple(chunks.get(dim, -1) for dim in dims)
        chunks = 1000 if chunks is True or chunks == "auto" else chunks
        sizes = chunks if isinstance(chunks, tuple | list) else (chunks, chunks)
        north, east = (
            dask.array.from_array(axis, chunks=(size,))
            for axis, size in zip((northing, easting), sizes, strict=True)
        )
        job = dask.delayed(self, traverse=False, pure=False)
        arguments = (job, None, north, "y", east, "x")
        variables = {"v": len(self.outputs.attributes)}
        meta = np.empty((0, 0, 0))
        return dask.array.blockwise(GridJob.block, "vyx", *arguments, new_axes=variables, meta=meta)
