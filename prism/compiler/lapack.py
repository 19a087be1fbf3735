"""SciPy's BLAS and LAPACK for compiled code, by symbol, so that the code can be cached."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from scipy.__config__ import CONFIG

# Every integer is passed in 32 bits. A library that read 64 would corrupt memory, not fail.
if CONFIG["Build Dependencies"]["blas"].get("cython blas ilp64"):
    raise ImportError(
        "this SciPy was built with 64-bit BLAS and LAPACK integers (ILP64), and PRISM needs the "
        "usual 32-bit ones; install SciPy from PyPI or conda-forge"
    )

# Their one-letter options. A C-ordered matrix is, to Fortran, its own transpose.
LOWER, UPPER, LEFT, PLAIN, TRANSPOSED = (ord(letter) for letter in "LULNT")


def _routine(library: str, name: str) -> Any:
    """Takes a tuple. An array is passed as its data, and a number by reference."""
    symbol = f"prism_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    @intrinsic
    def call(_: Any, given: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, packed: Any) -> Any:
            pointers = []
            for kind, value in zip(given, cgutils.unpack_tuple(builder, packed[0]), strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    width = types.float64 if isinstance(kind, types.Float) else types.int32
                    number = context.cast(builder, value, kind, width)
                    pointer = cgutils.alloca_once_value(builder, number)
                pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
            shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            builder.call(cgutils.get_or_insert_function(builder.module, shape, symbol), pointers)
            return builder.load(builder.bitcast(pointers[-1], ir.IntType(32).as_pointer()))

        # The result is the last argument afterwards, which for LAPACK is its error code.
        return types.int32(given), generate

    return call


gemv, symv, syrk, trsm, trsv = (
    _routine("blas", name) for name in ("dgemv", "dsymv", "dsyrk", "dtrsm", "dtrsv")
)
potrf = _routine("lapack", "dpotrf")
