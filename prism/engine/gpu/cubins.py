"""Compiles the kernels to a device's machine code, and keeps the result on disk."""

import os
import re
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace
from typing import Any, get_args, get_type_hints
from unittest.mock import patch

import numba
import numpy as np
from cuda.bindings import nvjitlink
from numba import cuda
from numba.cuda.core.compiler_lock import global_compiler_lock

from prism.compiler.cache import cache_folder, source_digest
from prism.engine.gpu import assets, sums
from prism.engine.gpu.account import SIDE, fields

Kernel = Callable[..., None]

KERNELS: tuple[Kernel, ...] = (
    assets.recentre,
    assets.set_step,
    assets.move,
    assets.keep,
    sums.trial,
    sums.measure,
    sums.add_up,
)

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}


def _device_type(kind: Any) -> Any:
    """An array is a bare pointer, which makes a kernel's parameters those of a C function."""
    if kind in _SCALARS:
        return _SCALARS[kind]
    if hasattr(kind, "_fields"):
        return numba.types.BaseTuple.from_types(list(map(_device_type, fields(kind))), kind)
    (element,) = get_args(get_args(kind)[-1]) or get_args(kind)
    # Numba cannot load a boolean through a pointer; a byte has the same layout and truth.
    return numba.types.CPointer(numba.from_dtype(np.uint8 if element is np.bool_ else element))


def to_ptx(kernel: Kernel, capability: tuple[int, int]) -> str:
    """The kernel as portable assembly, with its own name as the entry point."""
    hints = get_type_hints(kernel)
    signature = tuple(_device_type(kind) for name, kind in hints.items() if name != "return")
    # For a callee, Numba asks the driver for the capability. Told instead, it needs no driver, and
    # so compiles on a machine with a device exactly as it does in tests without one.
    device = SimpleNamespace(compute_capability=capability)
    with global_compiler_lock, patch("numba.cuda.dispatcher.get_current_device", lambda: device):
        ptx, _ = cuda.compile_ptx(kernel, signature, cc=capability, launch_bounds=SIDE * SIDE)
    (mangled,) = re.findall(r"\.entry\s+([\w$]+)", ptx)
    return str(ptx.replace(mangled, kernel.__name__))


def assemble(ptx: str, capability: tuple[int, int]) -> tuple[bytes, str]:
    """A cubin, and the assembler's report on it. Unlike PTX, any CUDA 12 driver can load it."""
    options = ["-arch=sm_{}{}".format(*capability), "-Xptxas=-v", "-verbose", "-no-cache"]
    linker, source = nvjitlink.create(len(options), options), ptx.encode()
    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, source, len(source), "kernel")
        nvjitlink.complete(linker)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(linker))
        nvjitlink.get_linked_cubin(linker, cubin)
        report = bytearray(nvjitlink.get_info_log_size(linker))
        nvjitlink.get_info_log(linker, report)
    finally:
        nvjitlink.destroy(linker)
    return bytes(cubin), report.decode()


def cubin_files(capability: tuple[int, int]) -> dict[Kernel, Path]:
    """Each kernel's cubin, compiled now if no earlier process has left it in the engine's cache."""
    tools = "{}.{}-{}".format(*nvjitlink.version(), version("numba-cuda"))
    folder = cache_folder() / "sm_{}{}-{}-{}".format(
        *capability, tools, source_digest(__name__)[:16]
    )
    folder.mkdir(parents=True, exist_ok=True)
    files = {kernel: folder / f"{kernel.__name__}.cubin" for kernel in KERNELS}
    missing = [kernel for kernel, path in files.items() if not path.exists()]
    if missing:
        print("prism: compiling the GPU kernels; this happens once", file=sys.stderr, flush=True)
    for kernel in missing:
        cubin, _ = assemble(to_ptx(kernel, capability), capability)
        # Another process may be loading from this folder, and must never see half a file.
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
            draft.write(cubin)
        os.replace(draft.name, files[kernel])
    return files
