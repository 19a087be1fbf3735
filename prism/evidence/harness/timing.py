"""Measures one trial. These functions run in a worker."""

import gc
import statistics
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from time import perf_counter
from typing import Any

import numpy as np

import prism
from prism.evidence.harness.calls import PRISM, Timed, Trial, instance, prepare
from prism.evidence.harness.child import limit
from prism.evidence.harness.memory import PeakMemory, input_bytes, linear_rows
from prism.evidence.harness.rows import Row
from prism.evidence.harness.worker import PREPARATION
from prism.evidence.instances.families import DENSE_FAMILIES, Recipe
from prism.evidence.peers.form import needs_cones
from prism.evidence.peers.native import QUADRATIC_ONLY
from prism.solve import warm_up

LEAST_REPEATS, MOST_REPEATS = 3, 21


def measure(trial: Trial, ceiling: float, repeat_below: float) -> Row:
    """The median call, each on a newly built problem and solver.

    A first call shorter than `repeat_below` is a warm-up, and is followed by as many calls as
    fit in that time. A longer one is measured once.
    """
    problem = instance(trial.recipe)
    sizes = shape(problem)
    if trial.lane == "gradient":
        return sizes | _gradient(problem)
    if needs_cones(problem) and trial.solver in QUADRATIC_ONLY:
        return sizes | {"status": "not_run", "reason": "a quadratic solver cannot express impact"}
    load_solver(trial)
    if trial.solver == PRISM:
        prepare(trial, problem)()  # some sizes take a route with compiled code of its own
    call = prepare(trial, problem)
    _device_bytes(trial)
    memory = PeakMemory()
    limit(ceiling, "the call")
    calls = [undisturbed(call)]
    limit(PREPARATION, "repetition")
    used = {"peak_bytes": memory.growth(), "device_bytes": _device_bytes(trial)}
    del call
    if calls[0].outcome["status"] == "not_run":
        return sizes | calls[0].outcome
    if calls[0].seconds < repeat_below:
        calls = repeated(partial(prepare, trial, problem), repeat_below)
    calls.sort(key=lambda timed: timed.seconds)
    return sizes | used | calls[len(calls) // 2].outcome | spread([c.seconds for c in calls])


def spread(times: list[float]) -> Row:
    return {
        "seconds": statistics.median(times),
        "seconds_min": min(times),
        "seconds_max": max(times),
        "repeats": len(times),
    }


def load_solver(trial: Trial) -> None:
    """Solve a small problem of the same kind, so that no timer covers an import or compilation."""
    family = trial.recipe.family
    if family == "tax":
        small = replace(trial.recipe, seed=0)
    else:
        small = Recipe("dense" if family in DENSE_FAMILIES else "tracking", 40)
    _solve_once(replace(trial, recipe=small, deadline=None, warm=False, ceiling=None))


@cache
def _solve_once(trial: Trial) -> None:
    if trial.solver == PRISM:
        warm_up()
    prepare(trial, trial.recipe.build())()


def repeated(prepared: Callable[[], Callable[[], Timed]], seconds: float) -> list[Timed]:
    calls: list[Timed] = []
    end = perf_counter() + seconds
    while len(calls) < LEAST_REPEATS or (len(calls) < MOST_REPEATS and perf_counter() < end):
        calls.append(undisturbed(prepared()))
    return calls


def undisturbed(call: Callable[[], Timed]) -> Timed:
    """As `timeit` does, keep another call's garbage from being collected inside this one."""
    gc.disable()
    try:
        return call()
    finally:
        gc.enable()


def shape(problem: prism.Problem) -> Row:
    risk = problem.risk
    return {
        "k": risk.loadings.shape[1] if isinstance(risk, prism.FactorRisk) else None,
        "m": sum(matrix.shape[0] for matrix in linear_rows(problem)),
        "input_bytes": input_bytes(problem),
    }


def _gradient(problem: prism.Problem) -> Row:
    """B'w and then By, in batches long enough for the clock."""
    risk: Any = problem.risk
    loadings, weights = risk.loadings, np.array(problem.holdings)
    batch, times = max(1, 2_000_000 // loadings.size), []
    for _ in range(9):
        began = perf_counter()
        for _ in range(batch):
            loadings.dot(weights.dot(loadings))
        times.append((perf_counter() - began) / batch)
    return {"status": "measured"} | spread(times)


def _device_bytes(trial: Trial) -> int | None:
    """What CuPy's pool had to reserve. It is then emptied, so that the next count starts afresh."""
    if trial.device != "gpu":
        return None
    import cupy

    pool = cupy.get_default_memory_pool()
    reserved = pool.total_bytes()
    gc.collect()
    pool.free_all_blocks()
    return int(reserved)
