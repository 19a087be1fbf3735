"""The ways in which a function is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import infer_global
from numba.extending import register_jitable

from prism.compiler.cache import FunctionCache
from prism.compiler.link_time import CompileToIR

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
# Counting references to every array of a named tuple would cost more than a small pass.
NO_ALLOCATION = _OPTIONS | {"_nrt": False}
# For a function that only compiled code calls.
CALLEE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": CompileToIR}
# Numba compiles a function again for each literal integer that it is given. This is not one.
ZERO = cast(int, np.int64(0))


class _Entry(CPUDispatcher):
    """Compiled and cached when Python first calls it. Compiled callers link `callee` instead."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self.callee = callee = numba.njit(**CALLEE, **options)(function)

        def enter(*arguments: Any) -> Any:
            return callee(*arguments)

        # Code that different processes compiled is linked by name, so each entry needs its own.
        enter.__module__, enter.__qualname__ = function.__module__, f"enter_{function.__name__}"
        own = {"nopython": True, "nogil": True, "no_cfunc_wrapper": True}
        super().__init__(enter, targetoptions=own | options)
        self._cache = FunctionCache(function)

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_


def compiled(function: Function) -> Function:
    """Compiled wherever it is called from, free of the GIL, and cached on disk."""
    return cast(Function, _Entry(function, _OPTIONS))


def kernel(function: Function) -> Function:
    """As `compiled`, for a function that does not allocate."""
    return cast(Function, _Entry(function, NO_ALLOCATION))


def _for_compiled_callers(function: Any, options: dict[str, Any]) -> Any:
    function.callee = numba.njit(**CALLEE, **options)(function)
    infer_global(function, function.callee._numba_type_)
    return function


def shared(function: Function) -> Function:
    """Compiled into compiled callers, and plain Python otherwise. It may not allocate, and
    only a caller that does not allocate either may take an array from it."""
    return _for_compiled_callers(function, NO_ALLOCATION)


def allocating(function: Function) -> Function:
    """As `shared`, for a function that holds arrays which it or its callees allocate."""
    return _for_compiled_callers(function, _OPTIONS)


def scalar(function: Function) -> Function:
    """Per-asset maths, inlined into its callers."""
    return register_jitable(forceinline=True, **NO_ALLOCATION)(function)
