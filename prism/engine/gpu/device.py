"""Whether there is a device to work on, and what it can take. This loads no GPU library."""

import os
from functools import cache
from importlib.util import find_spec
from math import inf
from time import monotonic

from prism.engine.gpu.limits import LEAST_CAPABILITY, MOST_ROWS
from prism.model.problem import Problem
from prism.model.risk import DenseRisk

_LEAST_DRIVER = 12_000  # CUDA 12.0
_LEAST_LINKER = 12, 9  # the first to read the compiler's PTX
_REST_SECONDS = 60.0  # for which a device that has failed is left alone
_failure = -inf, ""


def uncovered(problem: Problem) -> str | None:
    """Why the problem needs more than one run of Newton's method in a block, or None."""
    if isinstance(problem.risk, DenseRisk):
        return "dense risk stays on the CPU"
    kinds, lots = {each.kind for each in problem.constraints}, problem.tax_schedule
    if kinds & {"names", "gains"} or problem.largest["min_holding"]:
        return "the discrete search stays on the CPU"
    if lots is not None and (lots.groups or not lots.rising or (lots.rate < 0.0).any()):
        return "tax that is not convex, as on losses, stays on the CPU"
    if kinds - {"exposure", "policy", "turnover"} or problem.largest["short_cost"]:
        return "leverage, short costs and caps on risk stay on the CPU"
    rows = len(problem.risk.root) + 1 + sum(len(each.row_limits) for each in problem.constraints)
    return f"more than {MOST_ROWS} factors and rows stay on the CPU" if rows > MOST_ROWS else None


def unavailable() -> str | None:
    """Why the GPU route cannot run here, or None if it can. This creates no CUDA context."""
    if os.environ.get("NUMBA_ENABLE_CUDASIM", "0").strip() not in ("", "0"):
        return "NUMBA_ENABLE_CUDASIM is set, and a simulator is not a GPU"
    return _probe()


def note_failure(error: Exception) -> str:
    """Describe an error of the device. Memory may be found next time, so that is not kept."""
    global _failure
    if isinstance(error, MemoryError):
        return "the GPU's memory is full"
    _failure = monotonic(), f"the GPU failed ({_cause(error)})"
    return _failure[1]


def recent_failure() -> str | None:
    """Trying a busy or broken device again would cost each account time."""
    return _failure[1] if monotonic() - _failure[0] < _REST_SECONDS else None


def _cause(error: Exception) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


@cache
def _probe() -> str | None:
    try:
        if not (find_spec("cupy") and find_spec("numba_cuda")):
            return 'the gpu extra is not installed (pip install ".[gpu]" in the checkout)'
        return _shortcoming()
    except Exception as error:  # a broken installation can raise anything
        return f"CUDA did not start ({_cause(error)})"


def _shortcoming() -> str | None:
    from cuda.bindings import nvjitlink, nvrtc

    from prism.engine.gpu import runtime

    driver = runtime.driver_version()
    if driver == 0:
        return "no CUDA driver was found"
    if driver < _LEAST_DRIVER:
        return f"the driver is for CUDA {driver // 1000}, and CUDA 12 or later is needed"
    if (linker := tuple(nvjitlink.version())) < _LEAST_LINKER:
        return "nvJitLink {}.{} is loaded, and {}.{} is needed".format(*linker, *_LEAST_LINKER)
    major, minor = found = runtime.capability()
    if found < LEAST_CAPABILITY or 10 * major + minor not in nvrtc.nvrtcGetSupportedArchs()[1]:
        return f"the device's compute capability {major}.{minor} is not supported"
    return None
