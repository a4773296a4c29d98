"""Factorise sparse normal equations, and compute the entries of the inverse that variances need."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._typing import Array


class SparseFactor:
    """L D Lᵀ of a sparse positive definite matrix, in an order that keeps L sparse."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._factors = splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, right: Array) -> Array:
        return self._factors.solve(right)

    def selected_inverse(self) -> sparse.csr_array:
        """The entries of the inverse on the sparsity pattern of L + Lᵀ, which covers the matrix's.

        Takahashi's recurrence, Z = D⁻¹L⁻¹ + (I − Lᵀ) Z, computes them without any other entry.
        """
        lower = sparse.csc_array(self._factors.L).sorted_indices()
        pivots, size = self._factors.U.diagonal(), lower.shape[0]
        rows = lower.indices.astype(np.int64)
        columns = np.repeat(np.arange(size), np.diff(lower.indptr))
        keys, inverse = columns * size + rows, np.zeros(len(rows))
        for j in reversed(range(size)):
            diagonal, below = lower.indptr[j], slice(lower.indptr[j] + 1, lower.indptr[j + 1])
            index, factor = rows[below], lower.data[below]
            wanted = np.minimum.outer(index, index) * size + np.maximum.outer(index, index)
            found = np.searchsorted(keys, wanted)
            inverse[below] = -np.where(keys[found] == wanted, inverse[found], 0) @ factor
            inverse[diagonal] = 1 / pivots[j] - factor @ inverse[below]
        original = np.argsort(self._factors.perm_c)
        half = np.where(rows == columns, inverse / 2, inverse)
        triangle = sparse.csr_array((half, (original[rows], original[columns])), shape=lower.shape)
        return triangle + triangle.T
