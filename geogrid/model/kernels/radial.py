"""The base class of kernels that depend only on the vector between two sites.

It prepares the arrays for the compiled loops in ``sums.py``, and shares the work among threads.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..._compiling import RUN
from ..._runtime import batches, in_threads, thread_count
from ..._typing import Array, Channels
from ...geodesy.surface import Sites
from ..frames import Frames, Layout, differenced, sites_last, surface_frames
from ..functional import Functional, Sources
from .base import Kernel, Tiles
from .profiles import Profile
from .sums import add_matrix, mirror, sum_sources

#: The number of site pairs in one thread's task. A smaller task is not worth the overhead.
_PAIRS_A_THREAD = 400_000
#: Sites get a fourth coordinate: their fault block's number times this distance. It is beyond every
#: kernel's range, so that different blocks are uncorrelated.
_BLOCK_GAP = 1e11
_EUCLIDEAN = np.array([np.eye(3), np.eye(3)])


@lru_cache(maxsize=32)
def tabulate(functions: Callable[..., tuple[Any, Any, Any, Any]], *arguments: Any) -> Profile:
    """Tabulate ``functions(s, *arguments) -> (A, B, A′, B′)``, and cache the profile."""
    return Profile.tabulated(lambda s: functions(s, *arguments))


@dataclass(frozen=True, kw_only=True)
class RadialKernel(Kernel):
    """The covariance ``A(s) I + B(s) h hᵀ`` of a vector field, h being the chord and s = |h|².

    A subclass supplies :meth:`profile`, and may change :meth:`frames` and :meth:`metric` to measure
    distance in its own way. A scalar kernel has B = 0.
    """

    @abstractmethod
    def profile(self, sites: Sites) -> Profile:
        """Give the kernel's functions of the squared distance s, for a variance of 1.

        Parameters
        ----------
        sites : Sites
            The points. Only their surface, plane or sphere, matters.

        Returns
        -------
        profile : Profile
            A(s), B(s) and their derivatives. See :func:`tabulate`.
        """

    def frames(self, sites: Sites, layout: Layout) -> Frames:
        """Give the positions and the local axes at which the kernel's vector field is evaluated.

        Parameters
        ----------
        sites : Sites
            The points.
        layout : Layout
            The components that are wanted, and the directions of their derivatives.

        Returns
        -------
        frames : Frames
            The Cartesian position and axes of each site, and the derivatives of both.
        """
        return surface_frames(sites, layout)

    @property
    def frames_key(self) -> Hashable:
        """The key under which frames are cached. Kernels with equal keys share their frames."""
        return self

    def metric(self, sites: Sites) -> Array:
        """Give the linear maps through which a kernel applies its length scale and anisotropy.

        Parameters
        ----------
        sites : Sites
            The points.

        Returns
        -------
        metric : array of shape (2, 3, 3)
            The first matrix multiplies the frames' positions and tangents, and the second their
            axes.
        """
        return _EUCLIDEAN

    def _packed(self, sites: Sites, layout: Layout) -> tuple[Array, Array, Array, Array]:
        """The frames in the compiled loops' layout, cached on the sites for later calls."""

        def pack() -> tuple[Array, Array, Array, Array]:
            position, *vectors = map(sites_last, self.frames(sites, layout))
            blocked = np.empty((4, len(sites)))
            blocked[:3], blocked[3] = position, sites.block * _BLOCK_GAP
            axes, tangents, turning = map(np.ascontiguousarray, vectors)
            return blocked, axes, tangents, turning

        return sites.recent((self.frames_key, layout), pack)

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        return radial_matrix([self], a, a_channels, b, b_channels)

    def apply(
        self, targets: Sites, channels: Channels, sources: Sources, tiles: Tiles | None = None
    ) -> Array:
        layout, profile = Layout.covering(channels), self.profile(targets)
        tiles = tiles or Tiles.whole(len(targets), len(sources.sites))
        packed = self._packed(targets, layout)
        position, axes, _, _ = self._packed(sources.sites, Layout(sources.channels, ()))
        vectors = self.variance * np.einsum("ckn,cn->kn", axes, sources.weights, order="C")
        out = np.zeros((len(layout.channels), len(targets)))
        terms = profile, self.metric(targets), packed, position, vectors, tiles.sources
        in_threads(lambda runs: sum_sources(*terms, runs, out), _shared_runs(tiles))
        return out[layout.index(channels)]

    def diagonal(self, sites: Sites, channels: Channels) -> Array:
        layout = Layout.covering(channels)
        _, axes, tangents, turning = self._packed(sites, layout)
        stretch, skew = self.metric(sites)
        axes, tangents, turning = skew @ axes, stretch @ tangents, skew @ turning
        a, b, a_slope = self.profile(sites).at_zero()
        components, slopes = len(axes), len(axes) * len(tangents)
        readers = np.concatenate([axes, turning.reshape(slopes, 3, len(sites))])
        result = a * np.einsum("ikn,jkn->ijn", readers, readers)
        # The covariance of the gradients is minus the kernel's second derivative at h = 0. The
        # field U and its gradient are uncorrelated at one point, so there is no cross term.
        dd, tt, dt = (
            np.einsum("ikn,jkn->ijn", left, right)
            for left, right in ((axes, axes), (tangents, tangents), (axes, tangents))
        )
        curvature = 2 * a_slope * np.einsum("ijn,stn->isjtn", dd, tt)
        curvature += b * (np.einsum("isn,jtn->isjtn", dt, dt) + np.einsum("itn,jsn->isjtn", dt, dt))
        result[components:, components:] -= curvature.reshape(slopes, slopes, len(sites))
        index = layout.index(channels)
        return self.variance * result[index][:, index]


def radial_covariance(
    kernels: Sequence[RadialKernel], left: Functional, right: Functional
) -> Array:
    """The covariance of a sum of radial kernels between the rows of two functionals.

    A row along one direction, such as a line of sight, is computed as a single component.
    """
    where = left.sites, left.channels, right.sites, right.channels
    looks = left.looks, right.looks
    matrix = radial_matrix(kernels, *where, looks)
    rows = left.read(matrix) if looks[0] is None else matrix.reshape(-1, *matrix.shape[2:])
    return (
        right.read(np.moveaxis(rows, 0, -1)).T if looks[1] is None else rows.reshape(len(rows), -1)
    )


def radial_matrix(
    kernels: Sequence[RadialKernel],
    a: Sites,
    a_channels: Channels,
    b: Sites,
    b_channels: Channels,
    looks: tuple[Array | None, Array | None] = (None, None),
) -> Array:
    """The covariance matrix of a sum of radial kernels, accumulated in one array to save memory.

    For a side that has ``looks``, (r, c, n), those r sums take the place of the c channels.
    """
    if Layout.covering(b_channels).directions:
        # The compiled loops differentiate only with respect to the sites a, so use finite
        # differences for b. Only random draws of a gradient need derivatives on both sides.
        def by_source(sites: Sites, components: Channels) -> Array:
            matrix = radial_matrix(kernels, a, a_channels, sites, components, looks)
            return np.moveaxis(matrix, (0, 1), (2, 3))

        return np.moveaxis(differenced(by_source, b, b_channels), (2, 3), (0, 1))
    layout = Layout.covering(a_channels)
    same = a is b and a_channels == b_channels and looks[0] is looks[1]
    terms = []
    for kernel in kernels:
        position, axes, _, _ = _along(looks[1], *kernel._packed(b, Layout(b_channels, ())))
        targets = _along(looks[0], *kernel._packed(a, layout))
        shape, variance = (kernel.profile(a), kernel.metric(a)), float(kernel.variance)
        terms.append((*shape, targets, position, axes, variance))
    count = len(layout.channels if looks[0] is None else looks[0])
    out = np.zeros((count, len(a), len(axes), len(b)))

    def fill(rows: slice) -> None:
        for term in terms:
            add_matrix(*term, (rows.start, rows.stop), same, out)

    in_threads(fill, batches(len(a), _PAIRS_A_THREAD // max(len(b) * len(terms), 1)))
    if same:
        mirror(out, True)
    return out[layout.index(a_channels)]


def _along(looks: Array | None, position: Array, axes: Array, *others: Array) -> tuple[Array, ...]:
    axes = axes if looks is None else np.einsum("rcn,ckn->rkn", looks, axes, order="C")
    return position, axes, *others


def _shared_runs(tiles: Tiles) -> list[Array]:
    """Split the tiles into runs for :func:`sum_sources`, grouped in thread tasks of equal work."""
    pieces = -(-np.diff(tiles.target_starts) // RUN) * (np.diff(tiles.source_starts) > 0)
    tile = np.repeat(np.arange(len(pieces)), pieces)
    place = np.arange(len(tile)) - (np.cumsum(pieces) - pieces)[tile]
    start = tiles.target_starts[tile] + RUN * place
    stop = np.minimum(start + RUN, tiles.target_starts[tile + 1])
    runs = np.column_stack([start, stop, tiles.source_starts[tile], tiles.source_starts[tile + 1]])
    work = np.cumsum((stop - start) * (runs[:, 3] - runs[:, 2]))
    shares = int(min(4 * thread_count(), work[-1] // _PAIRS_A_THREAD)) if len(runs) else 0
    if shares < 2:
        return [runs]
    return np.split(runs, np.searchsorted(work, work[-1] * np.arange(1, shares) / shares))
