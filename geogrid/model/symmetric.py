"""A symmetric matrix as a list of its blocks on and below the diagonal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from .._typing import Array


class Block(NamedTuple):
    rows: slice
    columns: slice
    values: Array


def assembled(size: int, parts: Sequence[tuple[float, list[Block]]]) -> Array:
    """The whole of a sum of such matrices, each with its factor."""
    matrix, filled = np.zeros((size, size)), []
    for factor, blocks in parts:
        for rows, columns, values in blocks:
            if (rows, columns) in filled:
                _add(matrix[rows, columns], factor, values)
            else:
                np.multiply(factor, values, out=matrix[rows, columns])
                filled.append((rows, columns))
    for rows, columns in filled:
        if rows != columns:
            matrix[columns, rows] = matrix[rows, columns].T
    return matrix


def _add(total: Array, factor: float, values: Array) -> None:
    if total.flags.c_contiguous:  # BLAS then adds in place, with no temporary matrix.
        daxpy(values.ravel(), total.ravel(), a=factor)
    else:
        total += factor * values
