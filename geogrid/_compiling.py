"""The decorator of every compiled loop, and what such loops need to use vector instructions."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

#: Sites handled at a time, so that every buffer stays in the first-level cache.
RUN = 192

# The compiler may reorder arithmetic, which it must do to use vector instructions, and multiply by
# a reciprocal ("arcp"), or reordering would move divisions into inner loops. It may not assume
# that numbers are finite, since that could turn a NaN into a plausible number.
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"arcp", "contract", "reassoc", "nsz"}}

#: Decorates a helper whose body is copied into each compiled loop that calls it.
inlined: Any = numba.njit(inline="always", **_OPTIONS)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a loop on its first call. It releases the GIL, so threads can run it side by side.

    The machine code is kept on disk for later runs. Where no cache folder can be written, as in a
    read-only container, each process compiles the loop again.
    """
    try:
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # Numba has no narrower exception for "no folder can be written".
        return numba.njit(function, nogil=True, **_OPTIONS)


@inlined
def bits_of(number: float) -> Any:
    """The 64 bits of a float, read as an integer."""
    return np.float64(number).view(np.int64)


@inlined
def from_bits(bits: int) -> Any:
    """The float that has these 64 bits."""
    return np.int64(bits).view(np.float64)


@inlined
def buffer(rows: int) -> Any:
    """Room for so many numbers at each site of one run."""
    return np.empty((rows, RUN))


@inlined
def _four_polynomials(table: Any, row: int, t: float) -> tuple[float, ...]:
    """Σₖ table[row, k] tᵏ for a (rows, 8, 4) table."""
    a = b = c = d = 0.0
    for k in range(7, -1, -1):
        terms = table[row, k]
        a, b, c, d = a * t + terms[0], b * t + terms[1], c * t + terms[2], d * t + terms[3]
    return a, b, c, d


# The quicker form uses Numba's internals, which any release of it may move or change.
four_polynomials = _four_polynomials
if not os.environ.get("GEOGRID_PLAIN_LOOPS"):
    with suppress(ImportError, AttributeError):
        from ._intrinsics import four_polynomials  # noqa: F401


@inlined
def log_and_inverse(x: float) -> tuple[float, float]:
    """Return ln x and 1/x for a positive x. Unlike ``np.log``, this lets a loop be vectorised.

    With x = 2ᵏ m, ln x = k ln 2 + 2 atanh((m − 1)/(m + 1)), and the series of atanh reaches
    rounding error in ten terms. Both results share one division, which is the slowest step.
    """
    bits = bits_of(x)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # These are the bits of √½, so √½ ≤ m < √2.
    mantissa = from_bits(bits - (exponent << 52))
    both = 1 / (x * (mantissa + 1))
    t = (mantissa - 1) * x * both
    u = t * t
    tail = 2 / 11 + u * (2 / 13 + u * (2 / 15 + u * (2 / 17 + u * (2 / 19))))
    series = 2 + u * (2 / 3 + u * (2 / 5 + u * (2 / 7 + u * (2 / 9 + u * tail))))
    return np.int32(exponent) * 0.6931471805599453 + t * series, (mantissa + 1) * both


@inlined
def decay(x: float) -> float:
    """Return e⁻ˣ for x ≥ 0, or 0 if that is below 1e-100. Unlike ``np.exp``, it can be vectorised.

    With x = k ln 2 − r and |r| ≤ ½ ln 2, e⁻ˣ = 2⁻ᵏ eʳ, and the series of eʳ reaches rounding error
    in thirteen terms. The cut keeps products away from subnormal numbers, which are slow.
    """
    k = np.int32(min(x, 230.0) * 1.4426950408889634 + 0.5)
    r = k * 0.6931471805599453 - x
    u = r * r
    even = 1 / 720 + u * (1 / 40320 + u * (1 / 3628800 + u * (1 / 479001600)))
    odd = 1 / 120 + u * (1 / 5040 + u * (1 / 362880 + u * (1 / 39916800)))
    series = 1 + u * (1 / 2 + u * (1 / 24 + u * even)) + r * (1 + u * (1 / 6 + u * odd))
    return 0.0 if x > 230 else series * from_bits((1023 - np.int64(k)) << 52)
