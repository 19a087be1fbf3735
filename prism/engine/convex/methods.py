"""One run of either method on a task: Newton's on the dual, or the interior-point method."""

import numpy as np

from prism.engine import tuning
from prism.engine.cpu.one_core import run_packed
from prism.engine.cpu.threads import ThreadedPasses, thread_count
from prism.engine.cpu.workspace import new_state
from prism.engine.interior.active_set import run_active_set
from prism.engine.interior.loop import run_interior
from prism.engine.newton.dual import new_dual
from prism.engine.newton.loop import maximise
from prism.engine.newton.scales import estimate_scales
from prism.engine.program.arrays import Program, packed
from prism.engine.program.settings import Outcome, Settings
from prism.engine.program.structure import classify
from prism.engine.program.task import Attempt, Start, Task, first_multipliers
from prism.model.frozen import Array, freeze
from prism.model.problem import Problem
from prism.model.risk import DenseRisk, FactorRisk

_OUTCOMES = tuple(Outcome)
# Under factor risk, `run_interior` takes these in place of the two arrays of a `DenseTerm`.
NO_COVARIANCE = freeze(np.empty((0, 0))), np.empty(0, np.int64)


def uses_threads(assets: int) -> bool:
    """Whether Newton's method would spread a problem of this size over several cores."""
    return assets >= tuning.THREADED_FROM and thread_count() > 1


def run_newton(task: Task, settings: Settings, start: Start | None = None) -> Attempt:
    """Solve a task under factor risk. Only a warm run takes the multipliers of `start`."""
    program, factors = task.program, task.program.rows.factors
    weights = (program.costs.holdings if start is None else start.weights).copy()
    multipliers, size = first_multipliers(program, start if settings.warm else None), len(weights)
    if not uses_threads(size):
        given = packed(program, settings)
        outcome, steps, kept = run_packed(given, new_state(size), weights, multipliers)
    else:
        dual = new_dual(program, multipliers, settings.elastic)
        with ThreadedPasses(program, weights, thread_count()) as passes:
            done = maximise(passes, dual, estimate_scales(program, settings), settings)
        outcome, steps, kept = done.outcome, done.steps, dual.keeps[0] > 0.0
    # `Solution.method` is public, and "patient newton" is its name for a safeguarded run.
    method = "patient newton" if settings.safeguarded else "newton"
    found = weights if kept else None
    return Attempt(_OUTCOMES[outcome], found, multipliers[len(factors) :], steps, method)


def _first_iterate(program: Program, start: Start | None) -> tuple[Array, Array]:
    if start is None:
        return program.costs.holdings.copy(), np.zeros(len(program.limits))
    return start.weights.copy(), start.multipliers.copy()


def run_interior_point(task: Task, settings: Settings, start: Start | None = None) -> Attempt:
    """Follow the central path, and then cross over to the exact active set. A warm run only
    crosses over, from `start`."""
    program, (covariance, owner) = task.program, NO_COVARIANCE
    if task.dense is not None:
        covariance, given = task.dense.risk.covariance, task.dense.owner
        owner = np.asarray(np.arange(len(covariance)) if given is None else given, np.int64)
    weights, multipliers = _first_iterate(program, start)
    outcome, steps, kept = run_interior(program, covariance, owner, settings, weights, multipliers)
    method = "active set" if settings.warm else "interior"
    return Attempt(_OUTCOMES[outcome], weights if kept else None, multipliers, steps, method)


def run_small_active_set(task: Task, settings: Settings, start: Start | None = None) -> Attempt:
    """The crossover alone, with linear algebra in plain loops, from `start` or the holdings."""
    assert task.dense is not None
    given, risk = packed(task.program, settings), task.dense.risk
    weights, multipliers = _first_iterate(task.program, start)
    solved, steps = run_active_set(given, risk.covariance, risk.cholesky, weights, multipliers)
    outcome = Outcome.SOLVED if solved else Outcome.STALLED
    return Attempt(outcome, weights if solved else None, multipliers, steps, "active set")


def _small_task() -> Task:
    """It has the types that every task has."""
    return classify(Problem(FactorRisk(np.ones((2, 1)), 1.0))).task


def load_newton() -> None:
    """Load or compile Newton's method, by solving a small task."""
    run_newton(_small_task(), Settings(1.0))


def load_interior() -> None:
    """The same for the interior-point method."""
    run_interior_point(_small_task(), Settings(1.0))
    run_small_active_set(classify(Problem(DenseRisk(np.eye(2)))).task, Settings(1.0))


def load_threaded() -> None:
    """The same for each pass of `ThreadedPasses`, and for what its interpreted loop calls."""
    program, settings = _small_task().program, Settings(1.0)
    dual = new_dual(program, np.zeros(2), False)
    with ThreadedPasses(program, np.zeros(2), 2) as passes:
        maximise(passes, dual, estimate_scales(program, settings), settings)
        passes.find_margins(dual.multipliers, False)
        passes.merge(passes.restrict(1.0), False)
