"""Assembles the kernel to a device's machine code, and keeps both in the engine's cache."""

import sys
from collections.abc import Callable
from importlib.metadata import version

from cuda.bindings import nvjitlink

from prism.compiler.cache import read_entry, source_digest, write_entry


def _cached(kind: str, make: Callable[[], bytes]) -> bytes:
    tools = "{}.{}-{}".format(*nvjitlink.version(), version("numba-cuda"))
    name = f"solve_chunk-{kind}-{tools}-{source_digest(__name__)[:24]}"
    if (content := read_entry(name)) is None:
        write_entry(name, content := make())
    return content


def _compile() -> bytes:
    from prism.engine.gpu.ptx import compile_kernel

    print("prism: compiling the GPU kernel; this happens once", file=sys.stderr, flush=True)
    return compile_kernel().encode()


def portable_code() -> bytes:
    """The kernel's PTX, which is the same for every architecture."""
    return _cached("ptx", _compile)


def assemble(ptx: bytes, capability: tuple[int, int]) -> tuple[bytes, str]:
    """A cubin, and the assembler's report on it. Unlike PTX, any CUDA 12 driver can load it."""
    from numba.cuda.cudadrv.libs import get_cudalib

    options = ["-arch=sm_{}{}".format(*capability), "-Xptxas=-v", "-verbose", "-no-cache"]
    linker = nvjitlink.create(len(options), options)
    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, ptx, len(ptx), "kernel")
        # NVIDIA's barrier across blocks is in this library.
        library = get_cudalib("cudadevrt", static=True)
        nvjitlink.add_file(linker, nvjitlink.InputType.LIBRARY, library)
        nvjitlink.complete(linker)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(linker))
        nvjitlink.get_linked_cubin(linker, cubin)
        report = bytearray(nvjitlink.get_info_log_size(linker))
        nvjitlink.get_info_log(linker, report)
    finally:
        nvjitlink.destroy(linker)
    return bytes(cubin), report.decode()


def machine_code(capability: tuple[int, int]) -> bytes:
    kind = "sm_{}{}".format(*capability)
    return _cached(kind, lambda: assemble(portable_code(), capability)[0])
