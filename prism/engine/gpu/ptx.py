"""Compiles the kernel, and the functions that it shares with the CPU, to portable assembly.

Each function that the kernel reaches is compiled from its own source, with the device's versions of
the functions that it names. So the Newton loop has no code for a GPU.
"""

import re
from functools import cache
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any
from unittest.mock import patch

from numba import cuda
from numba.cuda import types
from numba.cuda.core.compiler_lock import global_compiler_lock
from numba.cuda.extending import overload_method

from prism.compiler import clock, lanes
from prism.engine.gpu import kernel, passes, ranges, team
from prism.engine.gpu.block import Block
from prism.engine.gpu.intrinsics import by_first_thread, device_type
from prism.engine.gpu.layout import THREADS, Launch
from prism.engine.gpu.limits import LEAST_CAPABILITY
from prism.engine.newton import screening

# With fewer registers for each thread, a second block can work while one waits for its first.
_BLOCKS_PER_MULTIPROCESSOR = 2
_inlined = cuda.jit(device=True, forceinline=True)


def _no_screening(_all: Any, working: Any, _dual: Any, _scales: Any, screen: Any, at: Any) -> Any:
    return working, screen, at


_REPLACED: dict[Any, Any] = {
    clock.now: team.now,
    lanes.spread: ranges.spread,
    lanes.barrier: team.barrier,
    screening.choose_working_set: _no_screening,
}


def _rebound(function: Any) -> Any:
    """A copy of a Python function, whose global names refer to device code."""
    code, scope = function.__code__, function.__globals__ | {"device_range": ranges.device_range}
    for name in scope.keys() & code.co_names:
        value = scope[name]
        if isinstance(value, ModuleType) and value.__name__.startswith("prism."):
            scope[name] = module = ModuleType(value.__name__)
            for member in vars(value).keys() & code.co_names:
                setattr(module, member, _for_device(getattr(value, member)))
        else:
            scope[name] = _for_device(value)
    # Numba refuses another meaning for the name of a builtin.
    names = tuple("device_range" if name == "range" else name for name in code.co_names)
    return FunctionType(code.replace(co_names=names), scope)


def _for_device(value: Any) -> Any:
    source = value.callee.py_func if hasattr(value, "callee") else value
    if not (isinstance(source, FunctionType) and source.__module__.startswith("prism.")):
        return value
    source = _REPLACED.get(source, source)
    return _device_function(source) if isinstance(source, FunctionType) else source


@cache
def _device_function(source: Any) -> Any:
    compiled = _inlined(_rebound(source))
    if not hasattr(source, "is_serial"):
        return compiled
    return _inlined(lambda *arguments: by_first_thread(compiled, arguments))


def _add_method(source: Any) -> None:
    compiled, options = _device_function(source), {"forceinline": True}

    @overload_method(types.BaseNamedTuple, source.__name__, jit_options=options, strict=False)
    def choose(block: Any, *_: Any) -> Any:
        return (lambda block, *_: compiled(block, *_)) if block.instance_class is Block else None


for _method in passes.METHODS:
    _add_method(_method)


def compile_kernel() -> str:
    """One text for every architecture, with ``solve_chunk`` as its entry point."""
    # For a callee, Numba asks the driver for the capability. Told instead, it needs no driver.
    device = SimpleNamespace(compute_capability=LEAST_CAPABILITY)
    with global_compiler_lock, patch("numba.cuda.dispatcher.get_current_device", lambda: device):
        text, _ = cuda.compile_ptx(
            _rebound(kernel.solve_chunk),
            (device_type(Launch),),
            cc=LEAST_CAPABILITY,
            launch_bounds=(THREADS, _BLOCKS_PER_MULTIPROCESSOR),
        )
    (mangled,) = re.findall(r"\.entry\s+([\w$]+)", text)
    return str(text.replace(mangled, "solve_chunk"))
