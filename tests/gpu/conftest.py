"""These tests use a real device if there is a driver, and the emulator if not.

``python -m tests.gpu.emulator -m pytest tests/gpu`` uses the emulator in either case.
"""

import ctypes.util
import sys
from importlib.util import find_spec
from math import inf

import pytest

from prism.engine import entry
from prism.engine.gpu import batch, device, payoff
from tests.gpu.emulator import driver

HAS_EXTRA = all(map(find_spec, ("cupy", "numba_cuda")))
if HAS_EXTRA and sys.platform == "linux" and not ctypes.util.find_library("cuda"):
    driver.install()
IS_EMULATED = driver.install.cache_info().currsize > 0
driver.device.driver = 0  # other tests find no device


def restart(**settings):
    """Forget the device and its memory, as a new process would. Returns the emulator's state."""
    import cupy

    from prism.engine.gpu import runtime

    with batch._device_lock:
        runtime._resident.clear()
        for cached in (runtime.opened, device._probe, entry._load_gpu, payoff._stored):
            cached.cache_clear()
        device._failure, driver.device = (-inf, ""), driver.Device()
        batch._late_until = -inf
        cupy.clear_memo()  # it holds the device's attributes
        cupy.get_default_memory_pool().free_all_blocks()
        cupy.get_default_pinned_memory_pool().free_all_blocks()
        driver.device = driver.Device(**settings)
    return driver.device


@pytest.fixture
def extra():
    if not HAS_EXTRA:
        pytest.skip("the gpu extra is not installed")


@pytest.fixture
def gpu(extra, monkeypatch):
    """Make ``device="gpu"`` work, with no measurement for ``"auto"`` to go by."""
    stored = {}
    monkeypatch.setattr(payoff, "read_entry", stored.get)
    monkeypatch.setattr(payoff, "write_entry", stored.__setitem__)
    monkeypatch.delenv("PRISM_GPU_MIN_ASSETS", raising=False)
    if not IS_EMULATED and (reason := device.unavailable()):
        pytest.skip(reason)
    restart()
    yield
    restart(driver=0)


@pytest.fixture
def emulated(gpu):
    """A function that starts a new emulated device with these settings."""
    if not IS_EMULATED:
        pytest.skip("it needs the emulator")
    return restart
