"""Two ways to compile the short steps of a loop, whose calls would cost more than their work."""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from prism.compiler.options import CALLEE, NO_ALLOCATION, Function, shared


def inlined(function: Function) -> Function:
    """As `shared`, but never called: passing a named tuple means copying all of its fields."""
    marked: Any = shared(function)
    marked.callee.targetoptions["forceinline"] = True
    return function


def by_type(kind: type, special: Any, general: Any) -> Callable[..., Any]:
    """For compiled callers: `special` if the first argument is a `kind`, and else `general`."""

    def either(first: Any, *others: Any) -> Any:
        return (special if isinstance(first, kind) else general)(first, *others)

    @overload(either, jit_options=NO_ALLOCATION | CALLEE | {"forceinline": True}, strict=False)
    def choose(first: Any, *_: Any) -> Any:
        chosen = special if first.instance_class is kind else general
        return lambda first, *_: chosen(first, *_)

    return either
