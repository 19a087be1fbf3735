"""The emulator finds the faults that it is there to find."""

import ctypes
import math
import struct

import pytest

import prism
from prism.engine.gpu import batch
from tests.gpu.cases import account
from tests.gpu.emulator import driver
from tests.gpu.emulator.translate import translate

# In each kernel, %rd1 is the address of 64 words, %rd2 the thread's own, and %rd3 its neighbour's
# in the other warp.
KERNEL = """.shared .align 8 .b8 board[512];
.visible .entry small(.param .u64 small_param_0)
.maxntid 64, 1, 1
{{
.reg .pred %p<2>;
.reg .b32 %r<4>;
.reg .f64 %fd<3>;
.reg .b64 %rd<6>;
ld.param.u64 %rd1, [small_param_0];
mov.u32 %r1, %tid.x;
mul.wide.u32 %rd4, %r1, 8;
add.s64 %rd2, %rd1, %rd4;
xor.b64 %rd5, %rd4, 256;
add.s64 %rd3, %rd1, %rd5;
cvt.rn.f64.u32 %fd1, %r1;
setp.lt.u32 %p1, %r1, 32;
{}
ret;
}}"""
STORE, LOAD_OTHER = "st.global.f64 [%rd2], %fd1", "ld.global.f64 %fd2, [%rd3]"
SWAP = (STORE, "bar.sync 0", LOAD_OTHER, "bar.sync 0", "st.global.f64 [%rd2], %fd2")
GRID_BARRIER = "{ // callseq 0\ncall.uni (r), cudaCGSynchronize, (a, b)\n} // callseq 0"


def run(*instructions, blocks=1):
    """The 64 words afterwards."""
    runtime, address = driver.install(), ctypes.c_size_t()
    runtime.cudaMalloc(ctypes.addressof(address), 512)
    kernel = driver.compiled(KERNEL.format(";\n".join(instructions) + ";"))
    runtime.run(*kernel, [address.value], blocks, 64, False)
    words = struct.unpack("64d", ctypes.string_at(address.value, 512))
    runtime.cudaFree(address.value)
    return words


@pytest.mark.parametrize("backwards", [0, 1])
@pytest.mark.parametrize(
    ("instructions", "blocks", "fault"),
    [
        (SWAP, 1, ""),
        (SWAP[:3] + SWAP[4:], 1, "a race with another thread's write"),
        ((STORE, "bar.sync 0", STORE, LOAD_OTHER), 1, "a race with another thread's read"),
        (SWAP, 2, "a race with another thread's write"),
        (("st.global.f64 [%rd2+8], %fd1",), 1, "an access out of bounds"),
        (("st.shared.f64 [board+512], %fd1",), 1, "an access out of bounds"),
        (("st.global.f64 [%rd2+4], %fd1",), 1, "a misaligned access"),
        (("st.shared.f64 [%rd2], %fd1",), 1, "an access in the wrong space"),
        (("ld.shared.f64 %fd2, [board]",), 1, "a read of memory that nothing has written"),
        (("@%p1 bar.sync 0",), 1, "threads wait in different places"),
        ((GRID_BARRIER,), 2, "a barrier of the grid in a plain launch"),
    ],
)
def test_each_fault_is_named(emulated, backwards, instructions, blocks, fault):
    device = emulated(backwards=backwards)
    words = run(*instructions, blocks=blocks)
    assert device.fault.partition(",")[0] == fault
    assert fault or words == (*range(32, 64), *range(32))


def test_unchecked_the_order_of_threads_and_the_poison_show(emulated):
    winners = []
    for backwards in (0, 1):
        emulated(backwards=backwards, checked=0)
        first, *others = run("st.global.f64 [%rd1], %fd1")
        winners.append(first)
        assert all(map(math.isnan, others))
    assert winners == [63, 0]


@pytest.mark.parametrize(
    "text", ["atom.global.add.f64 %fd2, [%rd1], %fd1", "sin.approx.f32 %r2, 0"]
)
def test_an_unknown_instruction_is_refused(text):
    with pytest.raises(NotImplementedError, match="not emulated"):
        translate(KERNEL.format(text + ";"))


def test_the_kernel_fails_without_most_of_its_barriers(emulated, monkeypatch):
    """Each is deleted in turn. Of two with nothing shared between them, either is enough."""
    monkeypatch.setattr(batch, "WHOLE_DEVICE_FROM", 1)
    problem, barriers, needed = account("everything", 600, bands=6), driver.kernel()[0].barriers, []
    for line in barriers:
        device = emulated(multiprocessors=1, deleted_barrier=line)
        solution = prism.solve(problem, device="gpu")
        assert solution.status == "certified"
        assert solution.device == ("cpu" if device.fault else "gpu")
        needed += [line] if device.fault else []
    print(f"\n{len(needed)} of {len(barriers)} barriers are needed by this account")
    assert len(needed) > len(barriers) / 2
