"""In-place LAPACK and BLAS calls that release the GIL, which SciPy's own wrappers keep.

Every matrix is in Fortran's order, and in double precision unless stated. Triangular matrices are
lower triangular.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from .._typing import Array


@cache
def _routine(library: str, name: str, count: int) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)


def _pointer(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.strides[0] == argument.itemsize or len(argument) < 2
        return argument.ctypes.data
    if isinstance(argument, int | float):
        argument = (
            ctypes.c_int(argument) if isinstance(argument, int) else ctypes.c_double(argument)
        )
    return argument if isinstance(argument, bytes) else ctypes.byref(argument)


def _call(library: str, name: str, *arguments: Any) -> None:
    _routine(library, name, len(arguments))(*map(_pointer, arguments))


def cholesky(matrix: Array) -> bool:
    """Factorise; False if the matrix is not positive definite. The upper triangle is left alone."""
    failed = ctypes.c_int()
    _call("lapack", "dpotrf", b"L", len(matrix), matrix, len(matrix), failed)
    return not failed.value


def invert_from_cholesky(lower: Array) -> None:
    """L becomes the lower triangle of (L Lᵀ)⁻¹."""
    _call("lapack", "dpotri", b"L", len(lower), lower, len(lower), ctypes.c_int())


def solve_lower(lower: Array, columns: Array) -> None:
    """B becomes L⁻¹ B. Both may be in single precision."""
    size, count = columns.shape
    name, one = ("strsm", ctypes.c_float(1)) if lower.dtype == np.float32 else ("dtrsm", 1.0)
    _call("blas", name, b"L", b"L", b"N", b"N", size, count, one, lower, size, columns, size)


def subtract_product(matrix: Array, left: Array, right: Array) -> None:
    """C becomes C − A Bᵀ."""
    (rows, columns), inner = matrix.shape, left.shape[1]
    if inner and matrix.size:
        left, right = np.asfortranarray(left), np.asfortranarray(right)
        shapes = (b"N", b"T", rows, columns, inner)
        _call("blas", "dgemm", *shapes, -1.0, left, rows, right, columns, 1.0, matrix, rows)
