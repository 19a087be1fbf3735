"""From how many accounts a batch is faster on the GPU, by a measurement on this machine."""

import hashlib
import json
import os
import platform
from contextlib import suppress
from functools import cache
from math import inf

from prism.compiler.cache import read_entry, source_digest, write_entry


def _entry() -> str:
    """Machines can share a cache, and a measurement is of one machine and one kernel."""
    machine = platform.node(), os.cpu_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    key = repr((machine, source_digest("prism.engine.gpu.batch")))
    return f"gpu-payoff-{hashlib.sha256(key.encode()).hexdigest()[:24]}"


def store(device_name: str, least: dict[int, float]) -> None:
    """`least` has, for each number of assets, the fewest accounts that pay: inf if none do."""
    write_entry(_entry(), json.dumps([device_name, sorted(least.items())]).encode())
    _stored.cache_clear()


@cache
def _stored() -> tuple[str, list[tuple[int, float]]]:
    return json.loads(read_entry(_entry()) or '["", []]')


def least_batch(assets: int) -> float:
    """Between two sizes that were measured, both must pay. Beyond them nothing is known."""
    below = [least for size, least in _stored()[1] if size <= assets]
    above = [least for size, least in _stored()[1] if size >= assets]
    return max(below[-1], above[0]) if below and above else inf


def is_of_this_device() -> bool:
    from prism.engine.gpu import runtime

    with suppress(RuntimeError):  # as CUDA's errors are
        return runtime.device_name() == _stored()[0]
    return False
