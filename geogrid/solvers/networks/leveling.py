"""The adjustment of repeated levelling (Hardy 1978, eqs. 30 to 37).

    observed = A h + τ · A V,    V = B θ

A row of the design matrix A is the difference of two marks, or one mark of known height. h holds
the heights at the reference epoch, and τ the time since then. The velocities V of the marks come
from a surface with the basis B and the coefficients, or amplitudes, θ. The heights are many but
their normal equations are sparse, so they are eliminated first. The reduced system for θ is small
and dense, and one singular value decomposition gives its restricted likelihood for every damping.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from ..._runtime import batches, require_memory
from ..._typing import Array, Indices
from ...geodesy.surface import Sites
from ..factor import SingularError
from .sparse_factor import SparseFactor
from .surface_basis import BasisField, SurfaceBasis

#: An exact constraint gets this fraction of a typical section's sigma, to keep its weight finite.
_EXACT = 1e-6
#: With fewer degrees of freedom than this, the variance factor is too uncertain to be allowed to
#: reduce the stated sigmas.
_FEW = 10
#: The variance factor may not shrink a typical section's sigma below this many metres, or below 1%
#: of its stated value if that is less. This keeps the equations regular for data without noise.
_LEAST_SIGMA = 1e-5


class FreeHeights(NamedTuple):
    """The datum of a free adjustment: only the mean height of each connected network is fixed."""

    #: For each mark: the number of its network, and its weight in that network's mean.
    part: Indices
    share: Array
    #: For each mark: its given height, or 0, and the τ at which that holds. The adjusted heights
    #: have the same weighted mean as these.
    height: Array
    elapsed: Array

    def mean(self, values: Array) -> Array:
        """For each mark, the mean of these values (marks, ...) over its network."""
        weights = sparse.csr_array((self.share, (self.part, np.arange(len(self.part)))))
        return (weights @ values)[self.part]


@dataclass(frozen=True, eq=False)
class Network:
    """The observations: levelled differences followed by known heights, and known velocities."""

    marks: Sites
    #: The design matrix A of the heights, (rows, marks).
    incidence: sparse.csr_array
    #: For each row: the time τ since the reference epoch, scaled so that τ times a velocity is in
    #: metres; and the observed value and its sigma, in metres.
    elapsed: Array
    values: Array
    sigma: Array
    #: The number of rows that are levelled differences.
    sections: int
    #: The marks with a known rate, the rates and their sigmas.
    rated: Indices
    rates: Array
    rate_sigma: Array
    #: A free adjustment fixes only the mean velocity. These are the marks' weights in that mean.
    rate_share: Array | None = None
    free_heights: FreeHeights | None = None

    @cached_property
    def has_height(self) -> Array:
        """Whether each mark appears in any observation, so that its height can be estimated."""
        return abs(self.incidence).sum(axis=0) > 0

    @cached_property
    def weighted_heights(self) -> Indices:
        """The rows of known heights that are not exact."""
        return self.sections + np.flatnonzero(self.sigma[self.sections :])

    @property
    def has_weighted_datum(self) -> bool:
        return bool(self.weighted_heights.size or self.rate_sigma.any())


class Weighted:
    """The weighted design matrices of a network, and its adjustment with no motion.

    The variances of the levelling are multiplied by ``scale``. Those of the known heights and
    velocities are left as given.
    """

    def __init__(self, network: Network, scale: float = 1.0) -> None:
        self.network, self.scale = network, scale
        sigma = network.sigma.copy()
        sigma[: network.sections] *= np.sqrt(scale)
        typical = np.median(sigma[: network.sections])
        #: The sigma of a rate from one section, levelled at the first and the last date.
        self.typical_rate = typical / (np.ptp(network.elapsed) or 1.0)
        self.weight = 1 / np.maximum(sigma, _EXACT * typical)
        self.rate_weight = 1 / np.maximum(network.rate_sigma, _EXACT * self.typical_rate)
        # ``static`` is the weighted design matrix of the heights, and ``moving`` that of the marks'
        # velocities.
        self.static = sparse.diags_array(self.weight) @ network.incidence
        self.moving = sparse.diags_array(network.elapsed) @ self.static
        # A mark that was never levelled gets a 1 on the diagonal, to keep the matrix regular.
        idle = sparse.diags_array(1.0 - network.has_height)
        self.factor = SparseFactor(self.static.T @ self.static + idle)
        #: The adjusted heights if nothing moved, and the weighted residuals of that adjustment.
        self.still, self.misclosure = np.zeros(len(network.marks)), self.weight * network.values
        for _ in range(2):  # one step of iterative refinement, to reduce rounding error
            change = self.factor.solve(self.static.T @ self.misclosure)
            self.still, self.misclosure = (
                self.still + change,
                self.misclosure - self.static @ change,
            )

    @cached_property
    def inverse(self) -> sparse.csr_array:
        """The cofactor matrix of the heights with no motion, where the sparse factor has entries.

        That includes the diagonal, and every pair of marks that a section joins.
        """
        return self.factor.selected_inverse()

    def leverage(self, rows: slice | Indices = slice(None)) -> Array:
        """Each row's leverage, 1 minus its redundancy number, in the adjustment with no motion."""
        static = self.static[rows]
        return (static @ self.inverse).multiply(static).sum(axis=1)

    def absorbed(self, velocities: Array) -> Array:
        """The bias in the heights ``still`` that each column of velocities, (marks, k), causes."""
        coupling, result = self.static.T @ self.moving, np.empty(velocities.shape)
        for batch in batches(velocities.shape[1], 32):
            result[:, batch] = self.factor.solve(coupling @ velocities[:, batch])
        return result

    def visible(
        self, velocities: Array, absorbed: Array, rows: slice | Indices = slice(None)
    ) -> Array:
        """The weighted residuals that these velocities would leave in an adjustment of heights.

        This is the design matrix of the velocities once the heights are eliminated.
        """
        return self.moving[rows] @ velocities - self.static[rows] @ absorbed


class Heights(NamedTuple):
    """The adjusted height of each mark at the reference epoch, and its velocity."""

    height: Array
    velocity: Array
    #: The covariance of each mark's height and velocity, (2, 2, marks).
    covariance: Array


class Residuals(NamedTuple):
    """The residual of each observation, with its sigma and its redundancy number."""

    #: Observed − adjusted.
    residual: Array
    #: The sigma of the observation, with the variance factor applied.
    sigma: Array
    #: The share of an error in the observation that shows in its residual.
    redundancy: Array


class Adjustment:
    """The adjustment of the heights and of a velocity surface in one basis.

    ``damping`` weights a penalty on the squared amplitudes of the basis's modes. If it is None, it
    is estimated from the data.
    """

    def __init__(self, weighted: Weighted, basis: SurfaceBasis, damping: float | None) -> None:
        network = weighted.network
        require_memory(
            8.0 * (5 * len(network.marks) + 12 * basis.size) * max(basis.size, len(basis.nodes)),
            f"Adjusting {len(network.marks):,} marks with {len(basis.nodes):,} nodes",
            "Use fewer nodes.",
        )
        self.weighted, self.basis, terms = weighted, basis, basis.terms
        levelled, heights, rated = self._reduce()
        #: The design matrix for rank tests. It omits the huge weights of exact velocities, which
        #: would swamp the other singular values.
        self._seen = np.vstack([rated / weighted.typical_rate, levelled])[:, :-1]
        self._require_rank(terms)
        rated = weighted.rate_weight[:, None] * rated
        #: The equations of the known heights and velocities that have a nonzero sigma.
        self._datum = np.vstack([heights, rated[network.rate_sigma > 0]])
        stacked = np.vstack([rated, levelled])
        self._triangle = linalg.qr(stacked, mode="r")[0][: stacked.shape[1]]
        left, self._values, self._right = np.linalg.svd(self._triangle[terms:-1, terms:-1])
        self._signal = self._triangle[terms:-1, -1] @ left
        self._contrasts = len(network.values) + len(rated) - int(network.has_height.sum()) - terms
        #: The data's own estimate of the damping, and the log-likelihood of the basis.
        self._natural, self.evidence = self._weigh_dampings(np.sum(levelled[:, terms:-1] ** 2))
        self.damping = self._natural if damping is None else damping / weighted.scale

    def _reduce(self) -> tuple[Array, Array, Array]:
        """Eliminate the heights, and return three blocks of equations [design matrix | observed].

        They are a square root of the reduced normal equations, the rows of the known heights that
        have a sigma, and the unweighted rows of the known velocities.
        """
        weighted, network = self.weighted, self.weighted.network
        columns = self.basis.columns(network.marks)[0]
        absorbed, normal = weighted.absorbed(columns), np.zeros((self.basis.size + 1,) * 2)

        def equations(rows: slice | Indices) -> Array:
            visible = weighted.visible(columns, absorbed, rows)
            return np.column_stack([visible, weighted.misclosure[rows]])

        for block in map(equations, batches(len(network.values), 2**21 // len(normal))):
            normal += block.T @ block
        size = np.sqrt(np.diag(normal)) + 1e-100
        values, vectors = np.linalg.eigh(normal / np.outer(size, size))
        root = np.sqrt(values.clip(0))[:, None] * vectors.T * size
        share = network.rate_share
        read = columns[network.rated] if share is None else (share @ columns)[None]
        rated = np.column_stack([read, network.rates])
        return root, equations(network.weighted_heights), rated

    def _require_rank(self, count: int) -> None:
        values = np.linalg.svd(self._seen[:, :count], compute_uv=False)
        if values[-1] < 2e-7 * values[0]:
            raise SingularError(
                f"The relevelled marks are too few, or too nearly in a line, to determine {count} "
                "terms of the velocity surface. Lower the trend; with damping=0, use fewer or "
                "shallower nodes, or leave the damping to be estimated."
            )

    def _believed(self, factor: Array | float, freedom: float) -> Array:
        """The variance factor with a lower limit applied: see ``_FEW`` and ``_LEAST_SIGMA``."""
        network = self.weighted.network
        stated = np.median(network.sigma[: network.sections])
        least = 1.0 if freedom < _FEW else min(_LEAST_SIGMA / stated, 0.01) ** 2
        return np.fmax(factor, least / self.weighted.scale)

    def _misfit(self, damping: Array | float) -> Array:
        """The weighted sum of squared residuals, plus ``damping`` times the squared amplitudes."""
        damping = np.asarray(damping)[..., None]
        return self._triangle[-1, -1] ** 2 + damping / (self._values**2 + damping) @ self._signal**2

    def _weigh_dampings(self, size: float) -> tuple[float, float]:
        """Estimate the damping, and return it with the restricted log-likelihood at that value.

        The estimate is the exponential of the posterior mean of ln(damping), under a prior that
        favours rough surfaces. Maximum likelihood is not used because with weak data it gives an
        infinite damping, which leaves only the trend and understates the uncertainty.
        """
        logs = np.log(size or 1.0) + np.arange(-32, 7, 0.1)
        misfit, contrasts = self._misfit(np.exp(logs)), self._contrasts
        factor = self._believed(misfit / max(contrasts, 1), contrasts)
        spread = np.log1p(self._values**2 * np.exp(-logs)[:, None]).sum(axis=1)
        likelihood = -(spread + contrasts * np.log(factor) + misfit / factor) / 2
        weights = special.softmax(likelihood - (logs - logs[0]) / 4)
        mean = weights @ logs
        return float(np.exp(mean)), float(np.interp(mean, logs, likelihood))

    @property
    def modes_used(self) -> float:
        """The effective number of modes that the data, and not the damping, determine."""
        return float(np.sum(self._values**2 / (self._values**2 + self.damping)))

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        """The estimated amplitudes, and a square root of their cofactor matrix."""
        if self.damping == 0:
            self._require_rank(self.basis.size)
        terms, spread = self.basis.terms, (self._values**2 + self.damping) ** -0.5
        modes = self._right.T * spread
        inverse = linalg.solve_triangular(self._triangle[:terms, :terms], np.eye(terms))
        root = linalg.block_diag(inverse, modes)
        root[:terms, terms:] = -inverse @ self._triangle[:terms, terms:-1] @ modes
        whitened = np.append(self._triangle[:terms, -1], self._values * spread * self._signal)
        return root @ whitened, root

    @cached_property
    def freedom(self) -> float:
        """The levelling's degrees of freedom: the total redundancy less that of the datum rows."""
        rows = self.weighted.network.weighted_heights
        taken = np.sum((self._datum[:, :-1] @ self._solved[1]) ** 2)
        taken += self.weighted.leverage(rows).sum() if rows.size else 0
        return max(float(self._contrasts - self.modes_used - len(self._datum) + taken), 0.0)

    @cached_property
    def factor(self) -> float:
        """The levelling's variance factor, vᵀPv / freedom, or NaN if it has no redundancy."""
        datum = self._datum @ np.append(self._solved[0], -1)
        left = self._signal * self.damping / (self._values**2 + self.damping)
        squares = max(self._triangle[-1, -1] ** 2 + left @ left - datum @ datum, 0)
        return float(squares / self.freedom) if self.freedom > 1e-3 else np.nan

    @property
    def applied_factor(self) -> float:
        """The factor by which all variances are multiplied."""
        return float(self._believed(self.factor, self.freedom))

    @cached_property
    def field(self) -> BasisField:
        """The velocity surface."""
        (amplitudes, root), factor = self._solved, self.applied_factor
        variance = factor / (self.damping or self._natural)
        return BasisField(self.basis, amplitudes, root * np.sqrt(factor), variance)

    def back_substitute(self) -> tuple[Heights, Residuals]:
        """The heights and the residuals that go with the velocity surface."""
        weighted, network, field = self.weighted, self.weighted.network, self.field
        factor = self.applied_factor
        columns, missed = self.basis.split(network.marks)
        # The first column is the estimated velocity. The others are a square root of its error
        # covariance.
        velocity = columns[0] @ np.column_stack([field.amplitudes, field.root])
        del columns
        absorbed, leverage = weighted.absorbed(velocity), weighted.leverage()
        residual = weighted.misclosure.copy()
        for rows in batches(len(residual), 2**21 // velocity.shape[1]):
            visible = weighted.visible(velocity, absorbed, rows)
            residual[rows] -= visible[:, 0]
            leverage[rows] += np.sum(visible[:, 1:] ** 2, axis=1) / factor

        still, cofactors = weighted.still, weighted.inverse.diagonal()
        if (free := network.free_heights) is not None:
            # Shifting each network as a whole to its mean height is an S-transformation.
            still = still + free.mean(free.height - still)
            absorbed -= free.mean(absorbed - free.elapsed[:, None] * velocity)
            with_mean = weighted.factor.solve(free.share)
            cofactors = cofactors - 2 * with_mean + free.mean(with_mean)
        errors = absorbed[:, 1:], velocity[:, 1:]
        covariance = np.array([[np.einsum("np,np->n", a, b) for b in errors] for a in errors])
        covariance *= np.array([[1, -1], [-1, 1]])[..., None]
        covariance[0, 0] += factor * cofactors
        # Add the variance of the motion that the basis cannot represent. Its effect on a mark's
        # height grows with the time between the reference epoch and the mean date at which the mark
        # was levelled.
        squares = weighted.static.power(2).T
        middle = squares @ network.elapsed / (squares.sum(axis=1) + 1e-300)
        lever = np.array([-middle, np.ones_like(middle)])
        covariance += field.variance * missed.clip(0) * lever[:, None] * lever
        height = np.where(network.has_height, still - absorbed[:, 0], np.nan)
        return (
            Heights(height, velocity[:, 0], covariance),
            Residuals(
                residual / weighted.weight,
                np.sqrt(factor) / weighted.weight,
                (1 - leverage).clip(0, 1),
            ),
        )

    def settled(self, damping: float | None) -> Adjustment:
        """Rescale the levelling's variances and readjust, until the variance factor is 1.

        The sigmas of levelling are often a guess, whereas those of tide gauges and GNSS are not. A
        single variance factor would scale both, so it is moved into the levelling's weights. This
        is skipped if every known height and velocity is exact.
        """
        result, network = self, self.weighted.network
        for _ in range(6 * network.has_weighted_datum):
            if abs(np.log(result.applied_factor)) < 0.005:
                break
            weighted = Weighted(network, result.weighted.scale * result.applied_factor)
            result = Adjustment(weighted, self.basis, damping)
        return result
