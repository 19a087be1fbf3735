"""Lets one function serve a CPU core and a block of GPU threads, the *lanes*, that run it in step.

On the CPU there is one lane, and these cost nothing. `engine/gpu/ptx.py` replaces them. Every lane
must reach a `barrier`, a `serial` function or the clock, so none may be inside a `spread` loop.
"""

from prism.compiler.options import Function, scalar, shared


@scalar
def spread(first: int, last: int) -> range:
    """This lane's share of a range. Loops from the same `first` give a lane the same indices."""
    return range(first, last)


@scalar
def barrier() -> None:
    """Wait until every lane is here, and can see what the others wrote."""


def serial(function: Function) -> Function:
    """As `shared`. One lane runs it between two barriers, and all of them get its result."""
    function.is_serial = True  # type: ignore[attr-defined]
    return shared(function)
