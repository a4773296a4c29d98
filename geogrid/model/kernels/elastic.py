"""The Green's function of a thin elastic sheet (Sandwell and Wessel 2016), as a kernel.

    q = (3 − ν) ln r + (1 + ν) y²/r²     p = (3 − ν) ln r + (1 + ν) x²/r²     w = −(1 + ν) xy/r²

The kernel is minus the matrix [[q, w], [w, p]]: with the smooth softening, that is a generalised
covariance for −1 ≤ ν ≤ 1.

Its variogram grows only as ln r, while that of a plate boundary grows about as r. The regional term
−√(r² + δ²)/δ, the same in each component and also a generalised covariance, supplies the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._typing import Array, Channels, Indices
from ...geodesy.surface import Sites
from ..frames import HORIZONTAL, Frames, Layout, map_frames, surface_frames
from ..functional import Sources
from .base import Tiles
from .profiles import Profile
from .radial import RadialKernel, tabulate


@dataclass(frozen=True)
class Elastic(RadialKernel):
    """The horizontal response to point forces, softened over ``length`` metres."""

    poisson: float
    length: float
    form: str = "smooth"
    #: The map projection that takes geographic sites to the plane of the sheet.
    projection: str = "stereographic"
    #: A reference distance in metres: the smooth form evaluates ln r as ln(r / reach).
    reach: float = 1.0
    #: The weight of the regional term. Only the smooth form has one.
    regional: float = 0.0

    def profile(self, sites: Sites) -> Profile:
        logarithm, coupling = (self.poisson - 3) / 2, -(1 + self.poisson)
        if self.form == "smooth":
            offset = -2 * logarithm * np.log(self.reach)
            if not self.regional:
                return Profile.logarithmic(logarithm, coupling, offset, self.length**2)
            # −r is a valid generalised covariance only if the trend includes a constant. On the
            # sphere the trend is a rotation instead, so add a constant that exceeds every distance
            # in the network.
            slope, surface = self.regional / self.length, sites.surface
            offset += slope * (4 * surface.extent + self.length) * surface.curved
            return tabulate(_with_regional, logarithm, coupling, self.length, offset, slope)
        return tabulate(_verde if self.form == "verde" else _gmt, logarithm, coupling, self.length)

    def frames(self, sites: Sites, layout: Layout) -> Frames:
        if sites.surface.curved:
            return map_frames(sites, layout, self.projection)
        frames = surface_frames(sites, layout)
        if "up" in layout.components:
            return frames.weighted(np.isin(layout.components, HORIZONTAL))
        return frames

    @property
    def softening(self) -> float:
        return self.length if self.form == "smooth" else 0.0

    def matrix(self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels) -> Array:
        result = super().matrix(a, a_channels, b, b_channels)
        if self.form == "gmt":
            rows, columns, terms = self._at_origin(a, a_channels, b, b_channels)
            result[:, rows, :, columns] += terms
        return result

    def apply(
        self, targets: Sites, channels: Channels, sources: Sources, tiles: Tiles | None = None
    ) -> Array:
        result = super().apply(targets, channels, sources, tiles)
        if self.form == "gmt":
            rows, columns, terms = self._at_origin(targets, channels, *sources[:2])
            if tiles is not None:  # each target sums only its own tile's sources
                lists = np.split(tiles.sources, tiles.source_starts[1:-1])
                tile = np.searchsorted(tiles.target_starts, rows, "right") - 1
                terms[[j not in lists[t] for t, j in zip(tile, columns, strict=True)]] = 0
            np.add.at(result.T, rows, np.einsum("pij,jp->pi", terms, sources.weights[:, columns]))
        return result

    def _at_origin(
        self, a: Sites, a_channels: Channels, b: Sites, b_channels: Channels
    ) -> tuple[Indices, Indices, Array]:
        """The indices of coincident sites in a and b, and the term w for each pair, (pairs, c, c).

        At r = 0, GMT takes xy/r² as ½, its limit from the north-east. A profile depends on the
        distance alone and cannot hold that value, so it is added separately.
        """
        pairs = KDTree(a.position).sparse_distance_matrix(
            KDTree(b.position), 0, output_type="ndarray"
        )
        axes = []
        for sites, channels in ((a[pairs["i"]], a_channels), (b[pairs["j"]], b_channels)):
            layout = Layout.covering(channels)
            values = self.frames(sites, Layout(layout.components, ())).axes[..., :2]
            slopes = len(layout.channels) - len(layout.components)
            axes.append(np.pad(values, [(0, 0), (0, slopes), (0, 0)])[:, layout.index(channels)])
        size = self.variance * (1 + self.poisson) / 2
        return pairs["i"], pairs["j"], size * np.einsum("pik,pjk->pij", axes[0], axes[1][..., ::-1])


def _with_regional(
    s: Array, a: float, b: float, length: float, offset: float, slope: float
) -> tuple[Array, Array, Array, Array]:
    """The profile (A, B, A′, B′) of the smooth form with its regional term.

    r² is replaced by r² + δ², and ``slope`` times √(r² + δ²) is subtracted from A.
    """
    square = s + length**2
    soft = np.sqrt(square)
    along = a * np.log(square) + b * s / square + offset - slope * soft
    change = a / square + b * length**2 / square**2 - slope / (2 * soft)
    return along, -b / square, change, b / square**2


def _verde(s: Array, a: float, b: float, length: float) -> tuple[Array, Array, Array, Array]:
    """The profile (A, B, A′, B′) with Verde's softening, which replaces r by r + δ."""
    r = np.sqrt(s)
    soft = r + length
    along = 2 * a * np.log(soft) + b * s / soft**2
    return along, -b / soft**2, a / (r * soft) + b * length / soft**3, b / (r * soft**3)


def _gmt(s: Array, a: float, b: float, length: float) -> tuple[Array, Array, Array, Array]:
    """The profile (A, B, A′, B′) with GMT's softening.

    r² is replaced by r² + δ² in the logarithm only. At r = 0, x²/r² and y²/r² are taken as ½.
    """
    along = a * np.log(s + length**2) + np.where(s > 0, b, b / 2)
    return along, -b / s, a / (s + length**2), b / s**2
