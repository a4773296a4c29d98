"""A scalar field in a finite basis: a trend, plus kernels centred at a set of nodes."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._runtime import batches
from ..._typing import Array, Channels
from ...geodesy.surface import Sites
from ...model.frames import SCALAR
from ...model.functional import Sources
from ...model.kernels.base import Kernel
from ...model.trend import Trend
from ..field import Field


class SurfaceBasis:
    """The basis functions of a surface: the trend's terms, followed by the kernel's modes.

    A mode is a combination of the kernels at the nodes, with coefficients orthogonal to the trend.
    The modes are scaled so that, under the kernel's covariance, their amplitudes are independent
    with a variance of 1. Without a kernel there are no modes.
    """

    def __init__(self, trend: Trend, nodes: Sites, kernel: Kernel | None = None) -> None:
        self.trend, self.nodes, self.kernel = trend, nodes, kernel
        terms = trend.basis(nodes, SCALAR)[0]
        self.terms = self.size = terms.shape[1]
        if kernel is None:
            return
        allowed = linalg.null_space(terms.T, 1e-8)
        if len(nodes) - allowed.shape[1] < self.terms:
            raise ValueError(
                f"The {len(nodes)} nodes are too few, or in a line, for this trend. Add some, or "
                "lower it."
            )
        matrix = kernel.matrix(nodes, SCALAR, nodes, SCALAR)[0, :, 0]
        values, vectors = np.linalg.eigh(allowed.T @ matrix @ allowed)
        kept = values > 1e-13 * len(nodes) * np.abs(matrix).max()
        # Each mode is a sum of kernels, less the trend that best fits it at the nodes.
        self._modes = allowed @ vectors[:, kept] / np.sqrt(values[kept])
        self._unbiased = np.linalg.pinv(terms)
        self._trend_of_modes = self._unbiased @ matrix @ self._modes
        self._trend_covariance = self._unbiased @ matrix @ self._unbiased.T
        self.size += int(kept.sum())

    def columns(self, sites: Sites, channels: Channels = SCALAR) -> Array:
        """The design matrix, (c, n, size): each channel of each basis function at the sites."""
        return self.split(sites, channels)[0]

    def split(self, sites: Sites, channels: Channels = SCALAR) -> tuple[Array, Array]:
        """The design matrix, and the covariance (c, c, n) of the field that the basis omits."""
        terms, modes, half = self._factors(sites, channels)
        missed = _products(terms, half) + _products(half, terms) - _products(modes, modes)
        if self.kernel is not None:
            missed += self.kernel.diagonal(sites, channels)
        return np.concatenate([terms, modes], axis=-1), missed

    def missed_jointly(self, sites: Sites, channels: Channels) -> Array:
        """The covariance (c n, c n), between all the sites, of the field that the basis omits."""
        terms, modes, half = (np.vstack(list(part)) for part in self._factors(sites, channels))
        missed = terms @ half.T + half @ terms.T - modes @ modes.T
        if self.kernel is not None:
            missed += self.kernel.matrix(sites, channels, sites, channels).reshape(missed.shape)
        return missed

    def _factors(self, sites: Sites, channels: Channels) -> tuple[Array, Array, Array]:
        """The trend's columns T, the modes' columns M, and a cross term H.

        Kriging from exact values at the nodes has the error covariance K + T Hᵀ + H Tᵀ − M Mᵀ,
        where K is the kernel's covariance at the sites.
        """
        terms = self.trend.basis(sites, channels)
        if self.kernel is None:
            return terms, terms[..., :0], 0 * terms
        cross = self.kernel.matrix(sites, channels, self.nodes, SCALAR)[:, :, 0]
        modes = cross @ self._modes
        modes -= terms @ self._trend_of_modes
        return terms, modes, terms @ self._trend_covariance / 2 - cross @ self._unbiased.T

    def expansion(self, amplitudes: Array) -> tuple[Array, Sources]:
        """Convert amplitudes to coefficients of the trend and of the kernels at the nodes."""
        terms, modes = np.split(amplitudes, [self.terms])
        if self.kernel is None:
            return terms, Sources(self.nodes, SCALAR, np.zeros((1, len(self.nodes))))
        weights = (self._modes @ modes)[None]
        return terms - self._trend_of_modes @ modes, Sources(self.nodes, SCALAR, weights)


def _products(a: Array, b: Array) -> Array:
    return np.einsum("inp,jnp->ijn", a, b)


class BasisField(Field):
    """A basis with estimated ``amplitudes``, whose errors have the covariance ``root @ root.T``.

    ``variance`` is that of the kernel field, and so scales the part that the basis misses.
    """

    uncertain = True
    solver = "sparse least squares"

    def __init__(
        self, basis: SurfaceBasis, amplitudes: Array, root: Array, variance: float
    ) -> None:
        self.basis, self.amplitudes, self.root, self.variance = basis, amplitudes, root, variance
        self.trend_coefficients, self.sources = basis.expansion(amplitudes)
        self.differentiable = basis.kernel is None or basis.kernel.differentiable

    def mean(self, sites: Sites, channels: Channels) -> Array:
        total = self.basis.trend.basis(sites, channels) @ self.trend_coefficients
        kernel = self.basis.kernel
        return total if kernel is None else total + kernel.apply(sites, channels, self.sources)

    def covariance(self, sites: Sites, channels: Channels) -> Array:
        parts = []
        for batch in batches(len(sites), 2**20 // max(len(self.basis.nodes), self.basis.size)):
            columns, missed = self.basis.split(sites[batch], channels)
            spread = columns @ self.root
            parts.append(_products(spread, spread) + self.variance * missed)
        return np.concatenate(parts, axis=-1)

    def joint_covariance(self, sites: Sites, channels: Channels) -> Array:
        spread = self.basis.columns(sites, channels).reshape(-1, self.basis.size) @ self.root
        return spread @ spread.T + self.variance * self.basis.missed_jointly(sites, channels)
