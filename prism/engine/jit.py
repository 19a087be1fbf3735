"""How the engine is compiled, and where the compiled code is kept."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
# Counting references to every array of a named tuple would cost more than a small pass.
NO_ALLOCATION = _OPTIONS | {"_nrt": False}
# Numba compiles a function again for each literal integer that it is given. This is not one.
ZERO = cast(int, np.int64(0))


def _cache_roots() -> list[Path]:
    roots = [os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME")]
    roots += [os.environ.get("LOCALAPPDATA"), os.path.expanduser("~/.cache")]
    return [Path(root) / "prism" for root in roots if root and os.path.isabs(root)]


def _cache_folder() -> str:
    """A writable folder named after the sources: Numba alone misses edits to a callee's file."""
    digest = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        text = source.read_bytes()
        if b"engine.jit" in text:
            digest.update(text)
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    # A shared, predictable folder would let another user plant code, so this one is not reused.
    global _scratch
    _scratch = tempfile.TemporaryDirectory(prefix="prism-", ignore_cleanup_errors=True)
    return _scratch.name


_scratch: Any = None
_CACHE = _cache_folder()


def _cached(function: Function, options: dict[str, Any]) -> Function:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        options = {"nogil": True, "cache": True, "no_cfunc_wrapper": True} | options
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual


def compiled(function: Function) -> Function:
    """Compiled wherever it is called from, free of the GIL, and cached on disk."""
    return _cached(function, _OPTIONS)


def kernel(function: Function) -> Function:
    """As `compiled`, for a function that does not allocate."""
    return _cached(function, NO_ALLOCATION)


def brief(function: Function) -> Function:
    """As `kernel`, for a function that ends sooner than the GIL could change hands."""
    return _cached(function, NO_ALLOCATION | {"nogil": False})


def shared(function: Function) -> Function:
    """Compiled into compiled callers, and plain Python otherwise. It may not allocate, and
    only a caller that does not allocate either may take an array from it."""
    return register_jitable(**NO_ALLOCATION)(function)


def allocating(function: Function) -> Function:
    """As `shared`, for a function that holds arrays which it or its callees allocate."""
    return register_jitable(**_OPTIONS)(function)


def scalar(function: Function) -> Function:
    """Per-asset maths, inlined by the CPU passes and by the CUDA kernels."""
    return register_jitable(forceinline=True, **NO_ALLOCATION)(function)
