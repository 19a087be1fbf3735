"""The machine code that a device would load, made by the route's own compiler calls."""

import re
from functools import cache

import numpy as np
import pytest

from tests.gpu.cases import account

pytestmark = pytest.mark.usefixtures("extra")

KERNELS = ("recentre", "set_step", "move", "keep", "trial", "measure", "add_up")
AMPERE, ADA = (8, 0), (8, 9)


@cache
def ptx_of(name, capability):
    from prism.engine.gpu import cubins

    (kernel,) = (each for each in cubins.KERNELS if each.__name__ == name)
    return cubins.to_ptx(kernel, capability)


@pytest.mark.parametrize("capability", [AMPERE, ADA], ids=["sm_80", "sm_89"])
@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_compiles_without_spills(name, capability):
    from prism.engine.gpu.account import SIDE
    from prism.engine.gpu.cubins import assemble

    cubin, report = assemble(ptx_of(name, capability), capability)
    assert cubin.startswith(b"\x7fELF")
    assert "entry function '{}' for 'sm_{}{}'".format(name, *capability) in report
    frames = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes", report)
    assert frames == [("0", "0", "0")]
    registers, shared = re.search(r"used (\d+) registers.* (\d+) bytes smem", report).groups()
    assert int(registers) * SIDE * SIDE <= 65_536 and int(shared) <= 48 * 1024


@pytest.mark.parametrize("name", KERNELS)
def test_arithmetic_is_exact_float64_with_no_atomics(name):
    ptx = ptx_of(name, AMPERE)
    assert ".f64" in ptx
    assert not re.findall(r"\.f32|\.approx|\.ftz|\batom\.|\bred\.", ptx)


def test_launches_pass_what_the_machine_code_expects(gpu, monkeypatch):
    """A driver would not notice a parameter of the wrong width or kind, or in the wrong place."""
    import prism
    from prism.engine.gpu import runtime

    passed, launchers = {}, runtime.launchers

    def recording(kernel, launch):
        def record(grid, block, parameters):
            passed[kernel.__name__] = parameters
            launch(grid, block, parameters)

        return record

    monkeypatch.setattr(
        runtime, "launchers", lambda: {k: recording(k, v) for k, v in launchers().items()}
    )
    prism.solve(account("plain", size=4), device="gpu")
    assert set(passed) == set(KERNELS) == {kernel.__name__ for kernel in launchers()}
    for name, parameters in passed.items():
        widths = {np.float64: "f64", np.int64: "u64", np.bool_: "u8"}
        given = [widths[type(p)] if np.isscalar(p) else "u64" for p in parameters]
        assert given == re.findall(rf"\.param \.(\w+) {name}_param_\d+", ptx_of(name, AMPERE))


def test_cubins_are_compiled_once_for_each_architecture(tmp_path, monkeypatch, capsys):
    from prism.engine.gpu import assets, cubins

    monkeypatch.setattr(cubins, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(cubins, "KERNELS", (assets.keep,))
    first = cubins.cubin_files(AMPERE)[assets.keep]
    assert "compiling" in capsys.readouterr().err
    assert cubins.cubin_files(AMPERE)[assets.keep] == first
    assert not capsys.readouterr().err
    assert cubins.cubin_files(ADA)[assets.keep].read_bytes() != first.read_bytes()
    assert list(first.parent.iterdir()) == [first]
