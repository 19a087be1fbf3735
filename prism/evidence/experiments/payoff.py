"""From how many accounts a batch is faster on the GPU than on all of this machine's cores."""

from collections.abc import Sequence
from math import ceil, inf
from time import perf_counter
from typing import NamedTuple

import prism
from prism.evidence.instances.families import Recipe
from prism.solve import warm_up

# The GPU must be faster by this factor, since other accounts will differ from the measured ones.
MARGIN = 1.25
_MOST_WEIGHTS = 2**24  # in a batch, which bounds the memory and the time


class Timing(NamedTuple):
    assets: int
    accounts: int
    cpu: float  # seconds for the whole call, with its checks
    gpu: float
    on_device: int  # accounts that the GPU finished, and the checks certified


def start_up() -> float:
    """What a new process pays before its first launch. This runs in a worker."""
    warm_up("cpu")
    began = perf_counter()
    warm_up("gpu")
    return perf_counter() - began


def time_batches(assets: int, counts: Sequence[int], repeats: int) -> list[Timing]:
    """E5's accounts on each route in turn, and the least time of each. This runs in a worker."""
    counts = [count for count in counts if count * assets <= _MOST_WEIGHTS]
    accounts = [Recipe("mixed", assets, account=at).build() for at in range(max(counts))]
    timings = []
    for count in counts:
        seconds = {"cpu": inf, "gpu": inf}
        for device in [*seconds] * repeats:
            began = perf_counter()
            found = prism.solve_many(accounts[:count], device=device)
            seconds[device] = min(seconds[device], perf_counter() - began)
        finished = sum(each.device == "gpu" and each.status == "certified" for each in found)
        timings.append(Timing(assets, count, seconds["cpu"], seconds["gpu"], finished))
    return timings


def least_batch(timings: Sequence[Timing], starting: float) -> float:
    """The fewest accounts from which every batch of one size paid, and would repay `starting`."""
    least = inf
    for each in sorted(timings, key=lambda each: -each.accounts):
        saving = (each.cpu - MARGIN * each.gpu) / each.accounts
        if saving <= 0.0 or not each.on_device:
            break
        least = min(least, max(each.accounts, ceil(starting / saving)))
    return least
