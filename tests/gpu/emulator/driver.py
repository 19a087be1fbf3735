"""Stands in for the CUDA runtime and driver, which CuPy reaches through `cuda.bindings`.

It is as unhelpful as CUDA's documentation allows. A stream's work runs only when the host waits for
it, and a copy from pinned memory reads that memory only then. New memory is all NaN. The driver's
calls need a context in their own thread, and after a kernel's fault every call fails.
"""

import atexit
import ctypes
import mmap
import os
import sys
import threading
import time
import traceback
from collections import Counter, defaultdict, deque
from ctypes import c_int, c_int64, c_size_t, c_uint64, c_void_p
from dataclasses import dataclass, field, fields
from functools import cache, partial

from tests.gpu.emulator.native import HERE, library
from tests.gpu.emulator.translate import translate

NAME = "PRISM emulator"
INVALID_VALUE, OUT_OF_MEMORY, BUSY, INVALID_IMAGE, NO_CONTEXT = 1, 2, 46, 200, 201
WATCHDOG, TOO_MANY_BLOCKS, NOT_READY, NOT_SUPPORTED, UNKNOWN = 702, 720, 600, 801, 999
_UNALLOCATED, _UNWRITTEN, _HOST = range(3)  # as in machine.c
_ARGUMENTS, _RED_ZONE = 11, 4096
# The calls that neither make a context nor need one.
_QUERIES = (
    *("cudaDriverGetVersion", "cudaRuntimeGetVersion", "cudaGetDeviceCount", "cudaGetDevice"),
    *("cudaDeviceGetAttribute", "cudaGetDeviceProperties", "cudaGetLastError", "cuCtxGetCurrent"),
)


@dataclass
class Device:
    """What a test may set, and what it can count. ``PRISM_EMULATOR_<NAME>`` sets a whole number."""

    driver: int = 12_090  # zero for none
    count: int = 1  # of the devices that a thread may make current. Only the first takes work
    capability: int = 80
    multiprocessors: int = 2
    memory: int = 2**33
    backwards: int = 0  # whether threads, warps and blocks run from the last to the first
    checked: int = 1  # whether every access is checked, which takes most of the time
    deleted_barrier: int = 0  # its line in the PTX
    clock_step: int = 0  # nanoseconds for each reading of the clock, in place of the real time
    errors: dict = field(default_factory=dict)  # the status that a call returns, by its name
    before_kernel: object = None  # a function to call

    calls: Counter = field(default_factory=Counter)
    launches: list = field(default_factory=list)  # their blocks, and whether each is cooperative
    uploads: list = field(default_factory=list)  # their bytes
    downloads: list = field(default_factory=list)
    waits: int = 0
    seconds: float = 0.0  # of the processor, spent in here
    fault: str = ""
    sticky: int = 0

    @property
    def is_touched(self):
        return bool(self.calls.keys() - _QUERIES)


def _from_environment():
    names = {each.name: f"PRISM_EMULATOR_{each.name.upper()}" for each in fields(Device)}
    return Device(
        **{name: int(os.environ[key]) for name, key in names.items() if key in os.environ}
    )


device = _from_environment()


def _put(address, value, kind=c_int):
    kind.from_address(address).value = value


@cache
def kernel():
    """The translation of the PTX from which the product makes every cubin, and its C function."""
    from prism.engine.gpu.cubins import portable_code

    return compiled(portable_code().decode())


def compiled(ptx):
    translation = translate(ptx)
    return translation, library(translation.source).thread


class Runtime:
    """Each public method is the CUDA call of its name, and returns its status or None."""

    def __init__(self, machine):
        self.machine, machine.open_arena.restype = machine, c_void_p
        self.first = machine.open_arena()
        self.allocated, self.pinned = {}, {}  # by address: the size, and the mapping
        self.queues, self.events = defaultdict(deque), {}
        self.handles, self.thread = iter(range(4096, sys.maxsize)), threading.local()
        self.running = threading.Lock()

    def _mark(self, address, size, state):
        self.machine.mark(c_void_p(address), c_size_t(size), state)

    def _handle(self, out):
        _put(out, next(self.handles), c_size_t)

    def _drain(self, stream):
        device.waits += 1
        with self.running:
            while self.queues[stream]:
                work = self.queues[stream].popleft()
                device.sticky = device.sticky or work() or 0
        return device.sticky

    def cudaDriverGetVersion(self, out):
        _put(out, device.driver)

    def cudaRuntimeGetVersion(self, out):
        _put(out, 12_090)

    def cudaGetDeviceCount(self, out):
        _put(out, device.count)

    def cudaGetDevice(self, out):
        _put(out, getattr(self.thread, "device", 0))

    def cudaSetDevice(self, number):
        if c_int(number).value >= device.count:
            return INVALID_VALUE
        self.thread.device = c_int(number).value
        return None

    def cudaGetLastError(self):
        return device.sticky

    def cudaDeviceGetAttribute(self, out, attribute, _):
        major, minor = divmod(device.capability, 10)
        known = {16: device.multiprocessors, 75: major, 76: minor, 95: 1}
        _put(out, known.get(c_int(attribute).value, 0))

    def cudaGetDeviceProperties(self, out, _):
        ctypes.memmove(out, NAME.encode().ljust(256, b"\0"), 256)

    def cudaMemGetInfo(self, free, total):
        _put(free, max(device.memory - sum(self.allocated.values()), 0), c_size_t)
        _put(total, device.memory, c_size_t)

    def cudaMalloc(self, out, size):
        if sum(self.allocated.values()) + size > device.memory:
            return OUT_OF_MEMORY
        at = self.first + _RED_ZONE
        for begin, taken in sorted(self.allocated.items()):
            if at + size + _RED_ZONE > begin:
                at = begin + -(-taken // 512) * 512 + _RED_ZONE
        self.allocated[at] = size
        self._mark(at, size, _UNWRITTEN)
        return _put(out, at, c_size_t)

    def cudaFree(self, address):
        if address:
            self._mark(address, self.allocated.pop(address), _UNALLOCATED)

    def cudaHostAlloc(self, out, size, _flags):
        memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        ctypes.memset(address, 0xFF, size)
        self.pinned[address] = memory
        _put(out, address, c_size_t)

    def cudaFreeHost(self, address):
        del self.pinned[address]

    def cudaMemcpyAsync(self, target, source, size, kind, stream):
        is_upload = {1: True, 2: False}[c_int(kind).value]
        on_host, on_device = (source, target) if is_upload else (target, source)
        if not any(at <= on_device <= at + n - size for at, n in self.allocated.items()):
            return INVALID_VALUE
        is_pinned = any(at <= on_host < at + len(each) for at, each in list(self.pinned.items()))
        (device.uploads if is_upload else device.downloads).append(size)
        if is_upload and not is_pinned:  # the driver takes a copy of pageable memory at once
            source = ctypes.string_at(source, size)

        def copy():
            ctypes.memmove(target, source, size)
            if is_upload:
                self._mark(target, size, _HOST)

        self.queues[stream].append(copy)
        return None if is_upload or is_pinned else self._drain(stream)

    def cudaStreamCreateWithFlags(self, out, _flags):
        self._handle(out)

    def cudaStreamCreateWithPriority(self, out, _flags, _priority):
        self._handle(out)

    def cudaStreamIsCapturing(self, _stream, out):
        _put(out, 0)

    def cudaStreamDestroy(self, stream):
        self.queues.pop(stream, None)

    def cudaStreamSynchronize(self, stream):
        return self._drain(stream)

    def cudaEventCreateWithFlags(self, out, _flags):
        self._handle(out)

    def cudaEventRecord(self, event, stream):
        self.events[event] = stream

    def cudaEventQuery(self, event):
        return NOT_READY if self.queues[self.events[event]] else None

    def cudaEventSynchronize(self, event):
        return self._drain(self.events[event])

    def cudaEventDestroy(self, event):
        self.events.pop(event, None)

    def cuCtxGetCurrent(self, out):
        _put(out, hasattr(self.thread, "context"), c_size_t)

    def cuModuleLoadData(self, out, image):
        from prism.engine.gpu.cubins import machine_code

        expected = machine_code(divmod(device.capability, 10))
        if not expected.startswith(b"\x7fELF") or ctypes.string_at(image, 64) != expected[:64]:
            return INVALID_IMAGE
        return self._handle(out)

    def cuModuleUnload(self, _module):
        pass

    def cuModuleGetFunction(self, out, _module, name):
        kernel()
        return self._handle(out) if ctypes.string_at(name) == b"solve_chunk" else INVALID_VALUE

    def cuOccupancyMaxActiveBlocksPerMultiprocessor(self, out, _function, _threads, _shared):
        _put(out, 2)

    def cuLaunchKernel(self, _function, gx, gy, gz, bx, by, bz, shared, stream, given):
        return self._queue_kernel((gx, gy, gz, bx, by, bz, shared), stream, given, False)

    def cuLaunchCooperativeKernel(self, _function, gx, gy, gz, bx, by, bz, shared, stream, given):
        if c_int(gx).value > 2 * device.multiprocessors:
            return TOO_MANY_BLOCKS
        return self._queue_kernel((gx, gy, gz, bx, by, bz, shared), stream, given, True)

    def _queue_kernel(self, sizes, stream, given, is_cooperative):
        translation, function = kernel()
        blocks, gy, gz, threads, by, bz, shared = (c_int(size).value for size in sizes)
        is_flat = (gy, gz, by, bz, shared) == (1, 1, 1, 1, 0)
        if not is_flat or blocks < 1 or threads % 32 or threads > translation.most_threads:
            return INVALID_VALUE
        addresses = (c_size_t * len(translation.parameters)).from_address(given)
        copies = map(ctypes.string_at, addresses, translation.parameters)
        words = [int.from_bytes(each, sys.byteorder) for each in copies]
        device.launches.append((blocks, is_cooperative))
        run = partial(self.run, translation, function, words, blocks, threads, is_cooperative)
        return self.queues[stream].append(run)

    def run(self, translation, function, words, blocks, threads, is_cooperative):
        if device.before_kernel:
            device.before_kernel()
        layout = translation.shared
        chosen = _Options(
            device.backwards, device.checked, device.deleted_barrier, device.clock_step
        )
        status = self.machine.launch(
            *(function, (c_uint64 * len(words))(*words), blocks, threads, is_cooperative),
            *((c_int64 * len(layout))(*layout), len(layout) // 2, ctypes.byref(chosen)),
        )
        if status:
            device.fault = (ctypes.c_char * 256).in_dll(self.machine, "fault").value.decode()
            print(f"emulator: {device.fault}", file=sys.stderr)
        return status

    def call(self, name, arguments):
        device.calls[name] += 1
        if (method := getattr(self, name.removesuffix("_v2"), None)) is None:
            print(f"emulator: {name} is not emulated", file=sys.stderr)
            return NOT_SUPPORTED
        is_release = "Free" in name or "Destroy" in name or "Unload" in name
        if name not in _QUERIES and not is_release:
            if status := device.errors.get(name) or device.errors.get("*") or device.sticky:
                return status
            if name.startswith("cuda"):
                self.thread.context = True
            elif not hasattr(self.thread, "context"):
                return NO_CONTEXT
            if getattr(self.thread, "device", 0) and name != "cudaSetDevice":
                return NOT_SUPPORTED
        return method(*arguments[: method.__code__.co_argcount - 1]) or 0


class _Options(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("backwards", "checked", "deleted_barrier")),
        ("clock_step", c_int64),
    )


def _entry_points(count):
    """C that forwards each call to Python. CuPy makes its last calls after Python has ended."""
    names = [f"a{at}" for at in range(_ARGUMENTS)]
    declared, passed = ", ".join(f"size_t {name}" for name in names), ", ".join(names)
    text = "int (*forward)(int, size_t *);\n"
    for at in range(count):
        text += f"int entry{at}({declared}) {{ "
        text += f"return forward ? forward({at}, (size_t[]){{{passed}}}) : 0; }}\n"
    return text


@cache
def install():
    """Put the emulator beneath CuPy, which must not have been imported yet."""
    from cuda.bindings import cydriver, cyruntime

    assert "cupy" not in sys.modules, "CuPy has already taken the addresses of the real calls"
    capsules = {**cyruntime.__pyx_capi__, **cydriver.__pyx_capi__}
    names = [name for name in capsules if name.startswith("cu") and "GetError" not in name]
    machine = library((HERE / "machine.c").read_text() + _entry_points(len(names)))
    runtime = Runtime(machine)

    @ctypes.CFUNCTYPE(c_int, c_int, ctypes.POINTER(c_size_t))
    def forward(at, arguments):
        began = time.thread_time()
        try:
            return runtime.call(names[at], arguments[:_ARGUMENTS])
        except Exception:
            traceback.print_exc()
            return UNKNOWN
        finally:
            device.seconds += time.thread_time() - began

    target, runtime.forward = c_void_p.in_dll(machine, "forward"), forward
    target.value = ctypes.cast(forward, c_void_p).value
    atexit.register(setattr, target, "value", None)
    point = ctypes.PYFUNCTYPE(c_int, ctypes.py_object, c_void_p)
    point = point(("PyCapsule_SetPointer", ctypes.pythonapi))
    for at, name in enumerate(names):
        point(capsules[name], ctypes.cast(machine[f"entry{at}"], c_void_p))
    return runtime
