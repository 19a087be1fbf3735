"""Finding a device, and saying why there is none."""

import subprocess
import sys

import pytest

import prism
from prism.engine.gpu import device
from tests.gpu.cases import account


@pytest.fixture
def fresh_probe(monkeypatch):
    monkeypatch.setattr(device, "_probe", device._probe.__wrapped__)


def test_the_simulator_is_never_taken_for_a_device(monkeypatch):
    monkeypatch.setattr(device, "_probe", lambda: None)
    monkeypatch.setenv("NUMBA_ENABLE_CUDASIM", "1")
    monkeypatch.setenv("PRISM_GPU_MIN_ASSETS", "1")
    with pytest.raises(prism.InputError, match="a simulator is not a GPU"):
        prism.solve(account("plain"), device="gpu")
    solution = prism.solve(account("plain"))
    assert solution.device == "cpu" and "simulator" in solution.route


def test_a_missing_extra_is_named(fresh_probe, monkeypatch):
    monkeypatch.setattr(device, "find_spec", lambda _: None)
    with pytest.raises(prism.InputError, match="gpu extra is not installed"):
        prism.solve(account("plain"), device="gpu")


@pytest.mark.parametrize(
    ("driver", "capability", "reason"),
    [
        (0, None, "no CUDA driver was found"),
        (11_080, None, "the driver is for CUDA 11, and CUDA 12 or later is needed"),
        (12_040, OSError("no device\nmore"), "CUDA did not start (no device)"),
        (12_040, (6, 1), "the device's compute capability 6.1 is not supported"),
        (12_000, (8, 0), None),
        (13_000, (8, 9), None),
    ],
)
def test_each_obstacle_has_its_reason(extra, fresh_probe, monkeypatch, driver, capability, reason):
    from prism.engine.gpu import runtime

    def read_capability():
        if isinstance(capability, Exception):
            raise capability
        return capability

    monkeypatch.setattr(runtime, "driver_version", lambda: driver)
    monkeypatch.setattr(runtime, "capability", read_capability)
    assert device.unavailable() == reason


def test_the_attributes_have_cudas_numbers(gpu):
    import cupy
    from cuda.bindings.runtime import cudaDeviceAttr

    from prism.engine.gpu import runtime

    assert cudaDeviceAttr.cudaDevAttrMultiProcessorCount == runtime._MULTIPROCESSORS
    assert "{}{}".format(*runtime.capability()) == cupy.cuda.Device(0).compute_capability


def test_an_old_linker_is_named(emulated, monkeypatch):
    monkeypatch.setattr("cuda.bindings.nvjitlink.version", lambda: (12, 4))
    assert device.unavailable() == "nvJitLink 12.4 is loaded, and 12.9 is needed"


def test_asking_for_a_device_makes_no_context(emulated):
    idle = emulated()
    assert device.unavailable() is None and idle.calls and not idle.is_touched


def test_the_callers_current_device_is_neither_used_nor_changed(emulated):
    import cupy

    emulated(count=2)
    with cupy.cuda.Device(1):
        assert prism.solve(account("plain"), device="gpu").device == "gpu"
        assert cupy.cuda.runtime.getDevice() == 1


def test_importing_the_probe_loads_no_gpu_library():
    code = "import sys, prism.engine.gpu.device; print({'cupy', 'numba'} & set(sys.modules))"
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert found.stdout.strip() == "set()"
