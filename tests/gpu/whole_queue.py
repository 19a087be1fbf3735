"""Counts what the audited queue of E5 asks of the emulator, and times the host's own part of it.

    python -m tests.gpu.emulator -m tests.gpu.whole_queue [ACCOUNTS] [ASSETS]

The host's time is the processor time of the whole call, less the checks and the emulated calls.
It exits with 1 if a call is not within the limits below.
"""

import sys
import time
from collections import Counter
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

import prism
from prism.evidence.instances.families import Recipe
from prism.solve import warm_up
from tests.gpu.emulator import driver

MOST_LAUNCHES, LEAST_ON_DEVICE = 10, 0.95
MOST_HOST_SHARE = 0.2  # of the CPU route's solving time


def build(accounts=500, assets=10_000):
    return [Recipe("mixed", assets, account=at).build() for at in range(accounts)]


def is_within_limits(device, devices):
    is_brief = max(len(device.launches), device.waits) <= MOST_LAUNCHES
    return is_brief and devices.count("gpu") >= LEAST_ON_DEVICE * len(devices)


@contextmanager
def processor_time():
    """Yields a dict that gets the seconds of the checks, and of all else outside the emulator."""
    module, spent = sys.modules["prism.solve"], {"checks": 0.0}
    check = module._check

    def timed(*arguments):
        began = time.thread_time()
        report = check(*arguments)
        spent["checks"] += time.thread_time() - began
        return report

    began = time.process_time() - driver.device.seconds
    with patch.object(module, "_check", timed):
        yield spent
    spent["own"] = time.process_time() - driver.device.seconds - began - spent["checks"]


def report(call, statuses, devices, objectives, reference):
    device = driver.device
    error = np.abs(np.array(objectives) / reference - 1).max()
    print(
        f"{call}: {len(device.launches)} launches, {device.waits} waits, "
        f"{len(device.uploads)} uploads of {sum(device.uploads) / 1e6:.0f} MB in all, "
        f"{len(device.downloads)} downloads; {dict(Counter(map(str, statuses)))}, "
        f"{dict(Counter(devices))}; objectives within {error:.1e} of the CPU's",
        flush=True,
    )
    return is_within_limits(device, devices) and set(statuses) == {"certified"}


def main(*sizes):
    problems, passed = build(*sizes), []
    warm_up("gpu")
    prism.solve_many(problems[:12], device="cpu")
    # The first round also pays, on both routes, for memory that the process has never touched.
    for _ in range(2):
        with processor_time() as on_cpu:
            found = prism.solve_many(problems, device="cpu", workers=1)
        expected, solving = found.objective, sum(each.timings["solve"] for each in found)
        del found
        driver.device = driver.Device(checked=0)
        with processor_time() as on_gpu:
            found = prism.solve_many(problems, device="gpu", workers=1)
        columns = found.status, [each.device for each in found], found.objective
        share = on_gpu["own"] / min(on_cpu["own"], solving)
        passed += [report("solve_many", *columns, expected), share <= MOST_HOST_SHARE]
        del found
        print(
            f"  The host's own time is {on_gpu['own']:.3f} s, without {on_gpu['checks']:.3f} s of "
            f"checks. The CPU route's is {on_cpu['own']:.3f} s, and its solves report "
            f"{solving:.3f} s. The share is {share:.3f}.",
            flush=True,
        )

    driver.device = driver.Device(checked=0)
    run = prism.rebalance({str(at): each for at, each in enumerate(problems)}, device="gpu")
    columns = (
        [r[name] for r in run.records.values()] for name in ("status", "device", "objective")
    )
    return report("rebalance", *columns, expected) and all(passed)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
