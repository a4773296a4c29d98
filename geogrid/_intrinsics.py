"""All that uses the internals of Numba and LLVM. `_compiling` does without it if need be.

Reading a table in one vector register makes sums of tabulated kernels 1.8 times as quick.
"""

import sys
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba import extending
from numba.core import event
from numba.core.cgutils import intp_t

from ._runtime import compiling_hooks, on_terminal

intrinsic: Any = extending.intrinsic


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
def four_polynomials(context: Any, table: Any, row: Any, t: Any) -> Any:
    """Σₖ table[row, k] tᵏ for a (rows, 8, 4) table, the four in one vector register."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, index = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        start = builder.gep(data, [builder.mul(arguments[1], intp_t(32))])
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
