"""The decorator of every compiled loop, and what such loops need to use vector instructions."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, event

from ._runtime import compiling_hooks, on_terminal

#: Sites handled at a time, so that every buffer stays in the first-level cache.
RUN = 192

# The compiler may reorder arithmetic, which it must do to use vector instructions, and multiply by
# a reciprocal ("arcp"), or reordering would move divisions into inner loops. It may not assume
# that numbers are finite, since that could turn a NaN into a plausible number.
_OPTIONS: Any = {"error_model": "numpy", "fastmath": {"arcp", "contract", "reassoc", "nsz"}}

#: Decorates a helper whose body is copied into each compiled loop that calls it.
inlined: Any = numba.njit(inline="always", **_OPTIONS)
intrinsic: Any = extending.intrinsic


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a loop on its first call. It releases the GIL, so threads can run it side by side.

    The machine code is kept on disk for later runs. Where no cache folder can be written, as in a
    read-only container, each process compiles the loop again.
    """
    try:
        return numba.njit(function, nogil=True, cache=True, **_OPTIONS)
    except RuntimeError:  # Numba has no narrower exception for "no folder can be written".
        return numba.njit(function, nogil=True, **_OPTIONS)


class _Compilations(event.Listener):
    """Explains a slow first run, when Numba finds no machine code for one of this package's loops.

    With no hook, it speaks only to a terminal.
    """

    is_told = False

    def on_start(self, started: event.Event) -> None:
        loop = started.data["dispatcher"]
        if self.is_told or not str(loop.py_func.__module__).startswith("geogrid."):
            return
        once = "This happens once for each method; later runs start sooner."
        always = "No folder can keep the result; set NUMBA_CACHE_DIR to one, and this happens once."
        self.is_told, is_kept = True, loop.stats.cache_path is not None
        for hook in compiling_hooks or [partial(print, file=sys.stderr)] * on_terminal():
            hook(f"Compiling for this machine. {once if is_kept else always}")

    def on_end(self, ended: event.Event) -> None:
        """There is nothing more to tell."""


event.register("numba:compile", _Compilations())


@intrinsic
def bits_of(context: Any, number: Any) -> Any:
    """The 64 bits of a float, read as an integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.int64))

    return numba.int64(numba.float64), generate


@intrinsic
def from_bits(context: Any, bits: Any) -> Any:
    """The float that has these 64 bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(numba.float64))

    return numba.float64(numba.int64), generate


@intrinsic(prefer_literal=True)
def buffer(context: Any, rows: Any) -> Any:
    """A (rows, RUN) array on the stack, which the compiler knows to overlap no other."""
    kind = numba.float64[:, ::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = (rows.literal_value, RUN)
        number = context.get_value_type(numba.float64)
        memory = cgutils.alloca_once(builder, number, size=shape[0] * shape[1])
        memory.align = 64
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=memory,
            shape=[cgutils.intp_t(size) for size in shape],
            strides=[cgutils.intp_t(8 * RUN), cgutils.intp_t(8)],
            itemsize=8,
            meminfo=None,
        )
        return array._getvalue()

    return kind(rows), generate


@intrinsic
def four_polynomials(context: Any, table: Any, row: Any, t: Any) -> Any:
    """Σₖ table[row, k] tᵏ for a (rows, 8, 4) table, the four in one vector register."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        start = builder.gep(data, [builder.mul(arguments[1], cgutils.intp_t(32))])
        start = builder.bitcast(start, vector.as_pointer())
        point = value = vector([0.0] * 4)
        for lane in range(4):
            point = builder.insert_element(point, arguments[2], index(lane))
        for power in reversed(range(8)):
            term = builder.load(builder.gep(start, [index(power)]), align=8)
            product = builder.fmul(value, point, flags=["contract"])
            value = term if power == 7 else builder.fadd(product, term, flags=["contract"])
        lanes = [builder.extract_element(value, index(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return numba.types.UniTuple(numba.float64, 4)(table, numba.intp, numba.float64), generate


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
