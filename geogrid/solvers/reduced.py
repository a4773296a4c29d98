"""Least squares on a reduced basis: kernels at chosen nodes, or the leading singular vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .._runtime import batches, require_memory
from .._typing import Array, Channels
from ..geodesy.surface import Sites
from ..model.data import Data, Model
from ..model.functional import Functional
from .factor import Design, SingularError, check_condition
from .solution import Expansion


def _whiten(data: Data, model: Model, rows: Array, transposed: bool = False) -> Array:
    """Multiply rows (N, m) by L⁻¹, or by L⁻ᵀ, L being the noise covariance's Cholesky factor.

    If the model has no noise at all, the rows are returned unchanged, which gives equal weights.
    """
    noises = [one.noise(model.noise) for one in data.sets]
    if not any(noise.any() for noise in noises):
        return rows
    pieces = []
    for (one, span), noise in zip(data.spans(), noises, strict=True):
        blocks = noise[None] if noise.ndim == 2 else np.moveaxis(noise, -1, 0)
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(blocks))
        except np.linalg.LinAlgError:
            raise SingularError(
                "Least squares cannot weight an observation whose sigma is zero. Give positive "
                "sigmas, or none."
            ) from None
        inverse = inverse.swapaxes(1, 2) if transposed else inverse
        grouped = rows[span].reshape(blocks.shape[1], len(blocks), -1).swapaxes(0, 1)
        pieces.append((inverse @ grouped).swapaxes(0, 1).reshape(one.values.size, -1))
    return np.vstack(pieces)


class Spectrum:
    """The singular value decomposition of the weighted design matrix, with the trend removed.

    Parameters
    ----------
    nodes
        Where the kernels are centred.
    damped
        Whether the kernel's norm of the coefficients is penalised, as kriging does. With the
        nodes at the stations, the solution is then the dense one.
    balanced
        Whether the coefficients are orthogonal to the trend at the nodes; with a constant trend,
        whether they sum to zero. Damping implies it.
    zero_sum
        Whether the coefficients sum to zero even without a constant trend. It implies ``balanced``.
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        nodes: Functional,
        *,
        damped: bool,
        balanced: bool = False,
        zero_sum: bool = False,
    ) -> None:
        count, unknowns = data.values.size, nodes.rows * len(nodes)
        require_memory(
            8.0 * unknowns * (5 * count + 4 * unknowns),
            f"Least squares on {len(data):,} stations and {len(nodes):,} nodes",
            "Use fewer nodes, or the default options, which scale to millions of points.",
        )
        self.model, self.data, self.nodes, self.damped = model, data, nodes, damped
        self.design = Design(data.design(*model.fixed))
        system = _whiten(data, model, data.cross_covariance(model.kernel, nodes).T)
        allowed = None  # columns that span the coefficients which the constraints permit
        if damped or balanced or zero_sum:
            trend = model.columns(nodes)
            if zero_sum:
                trend = np.hstack([trend, np.repeat(np.eye(nodes.rows), len(nodes), axis=0)])
            allowed = linalg.null_space(trend.T) if trend.size else np.eye(unknowns)
        if damped and allowed is not None:  # scale them, so that the penalty is a sum of squares
            values, vectors = np.linalg.eigh(
                allowed.T @ model.kernel.covariance(nodes, nodes) @ allowed
            )
            kept = np.abs(values) > 1e-14 * np.abs(values).max(initial=0)
            allowed = allowed @ vectors[:, kept] / np.sqrt(np.abs(values[kept]))
        self.q, self.r = np.linalg.qr(_whiten(data, model, self.design.basis))
        #: The norm of the design matrix before the trend is removed, which sets the rounding error.
        self.size = float(np.linalg.norm(system))
        self.overlap = self.q.T @ system
        system -= self.q @ self.overlap
        system = system if allowed is None else system @ allowed
        left, values, right = linalg.svd(system, full_matrices=False)
        rank = min(len(values), count - len(self.r))
        self.left, self.values = left[:, :rank], values[:rank]
        self.right = right[:rank].T if allowed is None else allowed @ right[:rank].T

    def leave_one_out(self) -> Array:
        """Each row's leave-one-out residual, observed − predicted, for uncorrelated noise."""
        share = self.values**2 / (self.values**2 + self.damped)
        weight = _whiten(self.data, self.model, np.ones((self.data.values.size, 1)))[:, 0]
        values = weight * self.data.values
        fitted = self.q @ (values @ self.q) + self.left @ (share * (values @ self.left))
        leverage = np.sum(self.q**2, axis=1) + self.left**2 @ share
        return (values - fitted) / (weight * np.maximum(1 - leverage, 1e-12))

    def count(self, limit: float, by: str) -> int:
        """How many singular values a ``"count"``, ``"ratio"`` or ``"variance"`` limit keeps."""
        if by == "count":
            return min(int(limit), len(self.values))
        if by == "ratio":
            return int(np.sum(self.values >= limit * self.values.max(initial=0)))
        explained = np.cumsum(self.values**2)
        return int(np.sum(explained - self.values**2 < limit * explained.max(initial=0)))


class Reduced(Expansion):
    """The solution from the ``keep`` largest singular values, or from all of them.

    Its uncertainty is the expected error of this linear estimator under the covariance model. So it
    includes the signal that the basis cannot represent, as well as the propagated noise.
    """

    solver = "least squares"

    def __init__(
        self, spectrum: Spectrum, keep: int | None = None, *, uncertain: bool = True
    ) -> None:
        self.spectrum, self.uncertain = spectrum, uncertain
        self.model, self.data, self.design = spectrum.model, spectrum.data, spectrum.design
        values = spectrum.values[:keep]
        if values.size and not spectrum.damped:
            check_condition(values[-1] / spectrum.size)
        inverse = values / (values**2 + spectrum.damped)
        # ``_analysis`` takes the data to the amplitudes of the modes. ``_to_nodes`` and
        # ``_to_trend`` take those amplitudes to the coefficients of the nodes and of the trend.
        self._analysis = _whiten(
            self.data, self.model, np.hstack([spectrum.left[:, :keep], spectrum.q]), True
        )
        modes = spectrum.right[:, :keep] * inverse
        self._to_nodes = np.hstack([modes, np.zeros((len(modes), len(spectrum.r)))])
        self._to_trend = np.linalg.solve(
            spectrum.r, np.hstack([-spectrum.overlap @ modes, np.eye(len(spectrum.r))])
        )
        amplitudes = self.data.values @ self._analysis
        #: The kernels' coefficients, one for each component at each node.
        self.coefficients = self._to_nodes @ amplitudes
        self.trend_coefficients = self.design.to_basis @ self._to_trend @ amplitudes
        self.sources = [spectrum.nodes.spread(self.coefficients)]

    def gain(self) -> Array:
        """The matrix that takes the data to the coefficients of the nodes."""
        return self._to_nodes @ self._analysis.T

    @cached_property
    def _mode_covariance(self) -> Array:
        """The covariance of the modes' amplitudes, from the noise and the signal in the data."""
        rows, columns, values = self.data.noise(self.model)
        product = sparse.coo_array((values, (rows, columns))).tocsr() @ self._analysis
        for one, span in self.data.spans():
            block = product[span].reshape(len(one.values), len(one), -1)
            for batch in batches(len(one), 2**21 // self.data.values.size):
                part = one.functional[np.arange(batch.start, batch.stop)]
                cross = self.data.cross_covariance(self.model.kernel, part) @ self._analysis
                block[:, batch] += cross.reshape(len(block), len(part), -1)
        return self._analysis.T @ product

    def _error_terms(self, functional: Functional) -> Sequence[tuple[Array, Array]]:
        kernel = self.model.kernel
        gain = kernel.covariance(functional, self.spectrum.nodes) @ self._to_nodes
        gain += self._trend_rows(functional) @ self._to_trend
        cross = self.data.cross_covariance(kernel, functional) @ self._analysis
        half = gain @ self._mode_covariance / 2 - cross
        return (gain, half), (half, gain)


@dataclass(frozen=True)
class LeastSquares:
    """A solver on a reduced basis. See :class:`Spectrum` for the options."""

    #: Where the kernels are centred; None puts one at each station.
    nodes: Sites | None
    damped: bool
    uncertain: bool
    balanced: bool = False
    zero_sum: bool = False
    #: A limit on the singular values, and its kind; see :meth:`Spectrum.count`.
    truncation: tuple[float, str] | None = None
    #: The channels that the nodes have coefficients for; None for those of the stations.
    channels: Channels | None = None

    def spectrum(self, model: Model, data: Data) -> Spectrum:
        stations = data.sets[0].functional
        nodes = stations.sites if self.nodes is None else self.nodes
        if self.balanced:  # a repeated node would count twice in the sum of the coefficients
            nodes = nodes[np.sort(np.unique(nodes.position, axis=0, return_index=True)[1])]
        options = {"damped": self.damped, "balanced": self.balanced, "zero_sum": self.zero_sum}
        return Spectrum(
            model, data, Functional(nodes, self.channels or stations.channels), **options
        )

    def truncated(self, spectrum: Spectrum) -> Reduced:
        keep = None if self.truncation is None else spectrum.count(*self.truncation)
        return Reduced(spectrum, keep, uncertain=self.uncertain)

    def __call__(self, model: Model, data: Data) -> Reduced:
        return self.truncated(self.spectrum(model, data))
