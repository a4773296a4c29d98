"""The linear algebra of a covariance matrix K and a trend whose coefficients are unknown.

Only the covariance of the contrasts is factorised. These are the linear combinations of the data
that do not depend on the trend, as in restricted maximum likelihood. So K need only be
conditionally positive definite, and the trend's design matrix F need not have full rank.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._typing import Array
from .._wording import warn
from ..model.kernels.sums import mirror
from . import lapack

#: Rounding error is negligible in a system whose reciprocal condition number is above this.
WELL_CONDITIONED = 1e-12
_REMEDY = (
    "Stations coincide, or the kernel is too smooth for their spacing and so little noise. Allow "
    "for noise (leave damping, noise or noise_floor to be estimated), or shorten the kernel's "
    "length."
)


class SingularError(ValueError):
    """The system has no unique solution."""

    def __init__(self, message: str = f"The system is singular. {_REMEDY}") -> None:
        super().__init__(message)


def check_condition(reciprocal: float) -> None:
    """Raise if a reciprocal condition number shows a singular system; warn if it is nearly so."""
    if not reciprocal > 1e-17:
        raise SingularError
    if reciprocal < 1e-14:
        warn(
            f"The system is ill-conditioned (condition number {1 / reciprocal:.0e}), and rounding "
            f"error may show in the result. {_REMEDY}",
            linalg.LinAlgWarning,
        )


class Design:
    """A trend's design matrix F, reduced to an orthonormal ``basis`` of its column space."""

    def __init__(self, columns: Array, tolerance: float = 1e-8) -> None:
        short = len(columns) < columns.shape[1]
        left, values, right = np.linalg.svd(columns, full_matrices=short)
        rank = int(np.sum(values > tolerance * values.max(initial=1e-4)))
        self.basis = left[:, :rank]
        #: F @ to_basis = basis.
        self.to_basis = right[:rank].T / values[:rank]
        #: The null space of F: combinations of coefficients that the data cannot determine.
        self.unseen = right[rank:].T


class Factor:
    """The Cholesky factor of Π K Π + c Q Qᵀ, with Q a basis of the trend and Π = I − Q Qᵀ.

    The factor overwrites ``matrix``, to save memory. ``least`` is a lower bound on the
    eigenvalues of K, with ``scale`` divided out.
    """

    def __init__(self, matrix: Array, basis: Array, scale: Array, least: float = 0.0) -> None:
        #: Rows and columns are divided by this scale, so that observations in different units do
        #: not make the matrix ill-conditioned.
        self.scale = scale
        if np.ptp(scale):
            matrix /= scale
            matrix /= scale[:, None]
            self.unit = 1.0
        else:
            self.scale, self.unit = np.ones_like(scale), scale[0] ** 2
        self.q, self.r = np.linalg.qr(basis / self.scale[:, None])
        self.kq = matrix @ self.q
        self.qkq = self.q.T @ self.kq
        half = self.kq - self.q @ (self.qkq + self.unit * np.eye(len(self.qkq))) / 2
        self.lower = matrix.T
        lapack.subtract_product(self.lower, np.hstack([self.q, half]), np.hstack([half, self.q]))
        self.norm = float(np.trace(self.lower))  # no less than the largest eigenvalue
        self._least = least * self.unit
        if not (np.isfinite(self.norm) and lapack.cholesky(self.lower)):
            raise SingularError

    @property
    def freedom(self) -> int:
        return self.q.shape[0] - self.q.shape[1]

    def reciprocal_condition(self) -> float:
        """Estimate the reciprocal condition number.

        If a cheap lower bound already exceeds ``WELL_CONDITIONED``, that bound is returned instead.
        """
        if (bound := self._least / self.norm / len(self.lower) ** 0.5) > WELL_CONDITIONED:
            return bound
        return float(linalg.lapack.dpocon(self.lower, self.norm, uplo="L")[0])

    def log_determinant(self) -> float:
        """ln |K| + ln |Fᵀ K⁻¹ F|, the term of the restricted likelihood."""
        roots = (np.diag(self.lower), np.abs(np.diag(self.r)), self.scale)
        return 2 * sum(np.log(root).sum() for root in roots) - len(self.r) * np.log(self.unit)

    def solve(self, values: Array) -> tuple[Array, Array]:
        """The kernel's coefficients, and the trend's in its orthonormal basis."""
        values = values / self.scale
        seen = self.q.T @ values
        weights, _ = linalg.lapack.dpotrs(self.lower, values - self.q @ seen, lower=1)
        weights -= self.q @ (self.q.T @ weights)
        return weights / self.scale, np.linalg.solve(self.r, seen - self.kq.T @ weights)

    def precision(self, *, overwrite: bool = False) -> Array:
        """P = K⁻¹ − K⁻¹F (FᵀK⁻¹F)⁻¹ FᵀK⁻¹, which takes the data to the kernel's coefficients.

        With ``overwrite``, P replaces the Cholesky factor in memory, so nothing more can be solved.
        """
        inverse = self.lower if overwrite else self.lower.copy(order="F")
        lapack.invert_from_cholesky(inverse)
        mirror(inverse.T[None, :, None], False)
        lapack.subtract_product(inverse, self.q / self.unit, self.q)
        precision = inverse.T
        if np.any(self.scale != 1):
            precision /= self.scale
            precision /= self.scale[:, None]
        return precision

    def whitened(self, rows: Array) -> Array:
        """W such that W Wᵀ = rows P rowsᵀ, for the :meth:`precision` P. It overwrites ``rows``."""
        return self.error_terms(rows, np.zeros((len(rows), len(self.r))))[2]

    @cached_property
    def _leak(self) -> Array:
        return np.hstack([self.q, self.kq - self.q @ self.qkq])

    @cached_property
    def _single(self) -> tuple[float, Array]:
        """The factor's first entry, and the factor divided by it, in single precision.

        The division keeps the entries within the narrow range of that type.
        """
        size = float(self.lower[0, 0])
        lower = np.zeros(self.lower.shape, np.float32, order="F")
        for column in range(len(lower)):  # one at a time, to save memory
            own = self.lower[column:, column] / size
            # The products of the least entries would be subnormal, and slow.
            lower[column:, column] = np.where(np.abs(own) < 1e-15, 0, own)
        return size, lower

    def error_terms(
        self, cross: Array, trend: Array, single: bool = False
    ) -> tuple[Array, Array, Array]:
        """g, u and w, such that the error covariance of m predictions is prior + guᵀ + ugᵀ − wwᵀ.

        ``cross`` (m, N) is the covariance of the predictions with the data, and is overwritten.
        ``trend`` is their design matrix in the trend's orthonormal basis. With ``single``, w is
        computed in single precision, which takes half the time.
        """
        if np.any(self.scale != 1):
            cross /= self.scale
        g, seen = np.linalg.solve(self.r.T, trend.T).T, cross @ self.q
        w = np.asfortranarray(cross.T)
        lapack.subtract_product(w, self._leak, np.hstack([seen, g]))
        if single:
            (size, lower), rounded = self._single, np.empty_like(w, np.float32)
            lapack.solve_lower(lower, np.multiply(w, size**-2, out=rounded, casting="same_kind"))
            np.multiply(rounded, size, out=w, dtype=float)
        else:
            lapack.solve_lower(self.lower, w)
        return g, g @ self.qkq / 2 - seen, w.T
