"""Every call to CuPy, on the first visible device. One thread at a time may call `run`."""

import weakref
from functools import cache
from typing import Any, NamedTuple

import cupy
import cupyx
import numpy as np

from prism.compiler.clock import now
from prism.engine.gpu.cubins import machine_code
from prism.engine.gpu.layout import THREADS, WORD
from prism.engine.gpu.packing import Plan
from prism.model.frozen import Array

_DEVICE = 0  # which is current in a new thread, such as a batch's
# Device attributes, some of which CuPy does not name.
_MULTIPROCESSORS, _CAPABILITY_MAJOR, _CAPABILITY_MINOR = 16, 75, 76
_MEMORY_SHARE = 0.8  # of what is free. The driver needs some for the threads' stacks.

# The latest launch's risk models, by the id of the host's array: a reference to it, and its copy.
_resident: dict[int, tuple[Any, Any]] = {}


class Device(NamedTuple):
    kernel: Any
    blocks: int  # that can run at once
    stream: Any


def driver_version() -> int:
    """A thousand times the newest CUDA release that the driver supports; zero with no driver."""
    return int(cupy.cuda.runtime.driverGetVersion())


def capability() -> tuple[int, int]:
    """Unlike CuPy's own property, this creates no context. It raises if there is no device."""
    read = cupy.cuda.runtime.deviceGetAttribute
    return read(_CAPABILITY_MAJOR, _DEVICE), read(_CAPABILITY_MINOR, _DEVICE)


@cache
def device_name() -> str:
    return str(cupy.cuda.runtime.getDeviceProperties(_DEVICE)["name"].decode())


@cache
def opened() -> Device:
    """Load the kernel. The caller's own work may be on another device, which stays its current."""
    with cupy.cuda.Device(_DEVICE):
        module = cupy.cuda.Module()
        module.load(machine_code(capability()))
        kernel = module.get_function("solve_chunk")
        each = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(kernel.ptr, THREADS, 0)
        blocks = each * cupy.cuda.runtime.deviceGetAttribute(_MULTIPROCESSORS, _DEVICE)
        return Device(kernel, blocks, cupy.cuda.Stream(non_blocking=True))


def fits(plan: Plan) -> bool:
    """Whether there is memory for it. Risk models that it does not use are dropped first."""
    for key, (array, _) in list(_resident.items()):
        if key not in plan.models or array() is not plan.models[key]:
            del _resident[key]
    pool = cupy.get_default_memory_pool()
    free = _MEMORY_SHARE * cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    free = min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free
    models = sum(array.nbytes for key, array in plan.models.items() if key not in _resident)
    return bool(models + WORD * (plan.inputs + plan.answers + plan.rooms) <= free)


def run(device: Device, plan: Plan, deadline: float) -> Array:
    """Upload, launch, download and wait. Returns the answers, in pinned memory."""
    staged, fetched = (cupyx.empty_pinned(n, np.float64) for n in (plan.inputs, plan.answers))
    done = cupy.cuda.Event(block=True, disable_timing=True)  # the thread sleeps, and does not spin
    with device.stream:
        inputs, answers, rooms = map(cupy.empty, (plan.inputs, plan.answers, plan.rooms))
        try:
            for key in plan.models.keys() - _resident.keys():
                copy = cupy.empty(plan.models[key].size)
                copy.set(plan.models[key].ravel())
                _resident[key] = weakref.ref(plan.models[key]), copy
            models = {key: copy.data.ptr for key, (_, copy) in _resident.items()}
            plan.write(staged, inputs.data.ptr, answers.data.ptr, models)
            inputs.set(staged)
            launch = plan.launch(inputs.data.ptr, rooms.data.ptr, deadline - now())
            given = tuple(np.float64(x) if isinstance(x, float) else np.int64(x) for x in launch)
            # Only a cooperative launch promises that blocks which wait for each other all run.
            is_team = launch.team > 1
            device.kernel((plan.blocks,), (THREADS,), given, enable_cooperative_groups=is_team)
            answers.get(out=fetched, blocking=False)
        finally:  # no memory may go back to its pool while the device is using it
            done.record()
            done.synchronize()
    return fetched
