"""The machine code that a device would load, and its cache. ``pytest -s`` prints its resources."""

import os
import re
import stat
import tomllib
from pathlib import Path

import pytest

from prism.compiler import cache
from prism.engine.gpu.layout import THREADS, Launch

# By architecture: the threads and the bytes of shared memory of a multiprocessor, and the bytes
# that the system reserves for each block. All have 65,536 registers. From CUDA's programming guide.
LIMITS = {
    (7, 5): (1024, 64 * 1024, 0),
    (8, 0): (2048, 164 * 1024, 1024),
    (8, 9): (1536, 100 * 1024, 1024),
    (9, 0): (2048, 228 * 1024, 1024),
}
AMPERE, ADA = (8, 0), (8, 9)


@pytest.fixture
def cubins(extra):
    from prism.engine.gpu import cubins

    return cubins


@pytest.mark.parametrize("capability", LIMITS, ids="sm_{0[0]}{0[1]}".format)
def test_two_blocks_fit_on_a_multiprocessor(cubins, capability):
    cubin, report = cubins.assemble(cubins.portable_code(), capability)
    assert cubin.startswith(b"\x7fELF")
    assert "entry function 'solve_chunk' for 'sm_{}{}'".format(*capability) in report
    spills = re.search(r"solve_chunk\n.* (\d+) bytes spill stores, (\d+) bytes spill", report)
    linked = re.search(r"'solve_chunk':\n.*used (\d+) reg.* (\d+) stack, (\d+) bytes smem", report)
    (stores, loads), (registers, stack, shared) = (map(int, m.groups()) for m in (spills, linked))
    threads, memory, reserved = LIMITS[capability]
    by_registers = 65_536 // (-(-registers // 8) * 8 * THREADS)
    by_memory = memory // (-(-(shared + reserved) // 256) * 256)
    blocks = min(threads // THREADS, by_registers, by_memory)
    print(
        "\nsm_{}{}:".format(*capability),
        f"{registers} registers, {stores} bytes of spill stores and {loads} of loads, {stack} of",
        f"stack, {shared} of shared memory; {blocks} blocks of {THREADS} on a multiprocessor",
    )
    assert blocks == 2 and stack <= 512


def test_arithmetic_is_exact_float64_with_no_atomics(cubins):
    ptx = cubins.portable_code().decode()
    assert "fma.rn.f64" in ptx
    assert not re.findall(r"\.f32|\.approx|\.ftz|\batom\.|\bred\.|\.nc\b|\.local", ptx)


def test_a_launch_has_the_parameters_that_the_kernel_declares(cubins):
    """A driver would not notice one of the wrong kind, or in the wrong place."""
    declared = re.findall(r"\.param \.(\w+) solve_chunk_param", cubins.portable_code().decode())
    assert declared == ["f64" if x is float else "u64" for x in Launch.__annotations__.values()]


@pytest.fixture
def assembled(cubins, tmp_path, monkeypatch):
    """The architectures that have been assembled for, with an empty cache in `tmp_path`."""
    found = []

    def assemble(ptx, capability):
        found.append(capability)
        return ptx + bytes(capability), ""

    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cubins, "_compile", lambda: b"ptx")
    monkeypatch.setattr(cubins, "assemble", assemble)
    return found


def test_each_architecture_is_assembled_once_and_others_can_read_it(cubins, assembled, tmp_path):
    mask = os.umask(0o022)
    try:
        images = [cubins.machine_code(each) for each in (AMPERE, ADA, AMPERE)]
    finally:
        os.umask(mask)
    assert assembled == [AMPERE, ADA] and images[0] == images[2] != images[1]
    assert [bool(path.stat().st_mode & stat.S_IROTH) for path in tmp_path.iterdir()] == [True] * 3


@pytest.mark.parametrize("kept", [0, 34])
def test_a_truncated_file_is_replaced(cubins, assembled, tmp_path, kept):
    whole = cubins.machine_code(AMPERE)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:kept])
    assert cubins.machine_code(AMPERE) == cubins.machine_code(AMPERE) == whole
    assert assembled == [AMPERE, AMPERE]


def test_a_read_only_cache_is_read_and_costs_only_what_it_lacks(cubins, assembled, monkeypatch):
    def refuse(*_):  # permissions would not stop a test that runs as root
        raise PermissionError

    cubins.machine_code(AMPERE)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    assert cubins.machine_code(AMPERE) and cubins.machine_code(ADA) == b"ptx" + bytes(ADA)
    assert assembled == [AMPERE, ADA]


def test_the_extra_asks_for_a_linker_that_reads_the_ptx():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert "nvidia-nvjitlink-cu12>=12.9,<13" in project["optional-dependencies"]["gpu"]
