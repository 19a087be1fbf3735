"""Every fallback of the engine: what is tried first, what follows when that fails, and why.

`candidates` lists what to offer the checks, and `_attempts` lists the runs that make one answer.
Both are generators, which are abandoned at the first success. Their choices follow from the
problem's shape and from counts of work, so a solve with no deadline repeats exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.convex import feasibility
from prism.engine.convex.methods import run_interior_point, run_newton, run_small_active_set
from prism.engine.convex.proximal_gradient import descend, is_held
from prism.engine.convex.snapping import snap_weights
from prism.engine.convex.working_rows import solve_by_working_set
from prism.engine.cpu.chunk_loop import newton_over
from prism.engine.cpu.workspace import new_state
from prism.engine.interior.active_set import active_set_over
from prism.engine.program.answer import Answer, Effort, Mode
from prism.engine.program.chunk import Chunk, Results
from prism.engine.program.factor_form import as_factors, sketched
from prism.engine.program.settings import Outcome, Settings
from prism.engine.program.structure import Structure
from prism.engine.program.task import Attempt, Start, Task, without_idle_factors

Solver = Callable[[Structure, Effort, Answer | None], Answer]
_MODES = tuple(Mode)
_UNFINISHED = (Outcome.STALLED, Outcome.OUT_OF_TIME)


def candidates(
    solve: Solver, structure: Structure, effort: Effort, start: Answer | None
) -> Iterator[Answer]:
    """Yields answers until the caller accepts one. Each counts the steps of all so far."""
    problem, steps = structure.problem, 0
    for mode in _MODES[:1] if structure.is_discrete else _MODES:
        answer = solve(structure, Effort(effort.deadline, mode, effort.gap), start)
        answer.steps = steps = steps + answer.steps
        if answer.weights is None or answer.outcome not in _UNFINISHED:
            yield answer
        if answer.weights is None:
            break  # another mode would only repeat the last attempts
        snapped = snap_weights(problem, answer.weights)
        if not (answer.claims_optimum and np.array_equal(snapped, answer.weights)):
            yield replace(answer, outcome=Outcome.STALLED, weights=snapped, direction=None)
        if answer.claims_optimum:
            # If every term of the objective is zero at the optimum, so are the multipliers. The
            # computed ones are then pure rounding, which fails a relative test, so offer zeros.
            yield replace(answer, multipliers=None)
        if now() > effort.deadline:
            break
        start = answer
    held = problem.holdings  # the last candidate is not to trade at all
    if ((problem.lower <= held) & (held <= problem.ceiling)).all():
        yield replace(answer, outcome=Outcome.STALLED, weights=held.copy(), direction=None)


def solve_task(task: Task, effort: Effort, start: Start | None = None) -> Attempt:
    """Make attempts until one ends with an answer, a certificate or the deadline."""
    if not task.program.costs.aversion:
        task = Task(without_idle_factors(task.program), task.unit)
    count, size = task.program.rows.dense.shape
    if count > max(tuning.ROWS_PER_ASSET * size, tuning.FEW_ROWS):
        return solve_by_working_set(
            task, start, lambda part, near: _first_to_end(_attempts(part, effort, near))
        )
    return _first_to_end(_attempts(task, effort, start))


def _first_to_end(attempts: Iterator[Attempt]) -> Attempt:
    """The first that does not stall, or else the last, with the steps of all. If it has no
    weights, it gets those of the earliest attempt that had any."""
    steps, earlier = 0, None
    for attempt in attempts:
        steps += attempt.steps
        if attempt.outcome != Outcome.STALLED:
            break
        if earlier is None and attempt.weights is not None:
            earlier = attempt
    if earlier and attempt.weights is None and attempt.outcome != Outcome.INFEASIBLE:
        attempt = earlier._replace(outcome=attempt.outcome)
    return attempt if steps == attempt.steps else attempt._replace(steps=steps)


def _attempts(task: Task, effort: Effort, start: Start | None) -> Iterator[Attempt]:
    if effort.mode is Mode.SAFEGUARDED:
        yield from _safeguarded_runs(task, effort, start)
        return
    if effort.mode is Mode.REFINE:
        refining = Settings(task.unit, effort.deadline, warm=True, safeguarded=True)
        yield run_interior_point(task, refining, start)
        return
    yield from _fast_runs(task, effort, start)

    # Those stall when there is no optimum, so look for a certificate of that before trying harder.
    phase_one = feasibility.without_objective(task)
    least = _first_to_end(_safeguarded_runs(phase_one, effort, elastic=True))
    least, violation = feasibility.read_violations(phase_one, least)
    yield least._replace(outcome=Outcome.STALLED) if least.outcome == Outcome.SOLVED else least
    if (cone := feasibility.riskless_directions(task)) is not None:
        best = _first_to_end(_safeguarded_runs(cone, effort))
        if (direction := feasibility.descent_ray(cone, best.weights)) is not None:
            yield least._replace(outcome=Outcome.UNBOUNDED, steps=best.steps, direction=direction)
    start = None if least.weights is None else Start(least.weights, least.multipliers)
    yield from _safeguarded_runs(feasibility.widened(task, violation), effort, start)


def _suits_newton(task: Task) -> bool:
    """The dual's Hessian is dense, so a Newton step is at least quadratic in the number of
    constraints. On a linear program, a step also changes the active set a great deal."""
    costs, rows = task.program.costs, len(task.program.limits)
    if not (costs.aversion or costs.ridge or costs.has_impact):
        return rows <= tuning.FEW_ROWS
    return rows**2 <= tuning.SQUARED_ROWS_PER_ASSET * (len(costs.holdings) + tuning.FEW_ASSETS)


def _suits_active_set(task: Task, *, warm: bool) -> bool:
    """Dense risk, few constraints, and few enough assets that plain loops beat LAPACK. Without a
    start, the first face has every asset free."""
    program, dense = task.program, task.dense
    if dense is None or dense.owner is not None or len(program.pieces.end):
        return False
    is_small = dense.risk.size <= (tuning.PANEL if warm else tuning.FEW_ASSETS)
    return (
        is_small and len(program.limits) <= tuning.FEW_ROWS and not len(program.rows.sparse_start)
    )


def _fast_settings(task: Task, effort: Effort, *, warm: bool) -> Settings:
    """With these, Newton's method gives up before it costs as much as an interior-point run."""
    program = task.program
    settings = Settings(task.unit, effort.deadline, warm=warm, most_steps=tuning.FAST_STEPS)
    if len(program.limits) > tuning.FEW_ROWS:
        pivoting = tuning.PIVOTING_PER_ASSET * (len(program.costs.holdings) + tuning.FEW_ASSETS)
        pivoting += tuning.FACTOR_PIVOTS * len(program.rows.factors) ** 3
        settings = settings._replace(most_pivoting=pivoting)
    return settings


def _fast_newton(task: Task, effort: Effort, start: Start | None) -> Attempt:
    settings = _fast_settings(task, effort, warm=start is not None)
    return run_newton(task, settings, start)


def fast_loop(
    task: Task, chunk: Chunk, effort: Effort
) -> tuple[Callable[[Results, int], int], str]:
    """The first of `_fast_runs` for a chunk of tasks like this one, and the name of its method.

    The loop solves the rows from a given one on, and returns the first that needs `solve_task`.
    """
    if task.dense is not None and _suits_active_set(task, warm=True):
        covariance = task.dense.risk.covariance
        return partial(active_set_over, chunk, covariance, effort.deadline), "active set"
    if task.dense is None and _suits_newton(task):
        # One account's answer is no guide to that of an account with other holdings.
        settings = _fast_settings(task, effort, warm=chunk.slots.item(0) < 0)
        return partial(newton_over, chunk, settings, new_state(chunk.vectors.shape[2])), "newton"
    return lambda _, row: row, ""


def _fast_runs(task: Task, effort: Effort, start: Start | None) -> Iterator[Attempt]:
    """Runs that give up early if the task seems infeasible or unbounded."""
    if task.dense is None:
        if _suits_newton(task):
            yield _fast_newton(task, effort, start)
    elif _suits_active_set(task, warm=start is not None):
        yield run_small_active_set(task, Settings(task.unit, effort.deadline), start)
        start = None
    elif start is None and task.dense.risk.size > tuning.FEW_ASSETS and _suits_newton(task):
        yield from _runs_from_sketch(task, effort)
    if start is not None:
        yield run_interior_point(task, Settings(task.unit, effort.deadline, warm=True), start)
    # Interior-point iterations cost more, but their number hardly depends on the problem.
    yield run_interior_point(task, Settings(task.unit, effort.deadline))


def _runs_from_sketch(task: Task, effort: Effort) -> Iterator[Attempt]:
    """A low-rank approximation of the covariance nearly finds the active set, and gradient steps
    come nearer. The crossover factorises the block of the free assets, so if those are few it costs
    less than the steps, and goes first."""
    warm = Settings(task.unit, effort.deadline, warm=True)
    rough = _fast_newton(sketched(task), effort, None)
    yield rough._replace(outcome=Outcome.STALLED)
    if rough.weights is None:
        return
    if np.count_nonzero(~is_held(task, rough.weights)) <= tuning.FEW_ASSETS:
        yield run_interior_point(task, warm, Start(rough.weights, rough.multipliers))
    near = descend(task, rough, lambda local, start: _fast_newton(local, effort, start))
    yield near._replace(outcome=Outcome.STALLED)
    if near.weights is not None:
        yield run_interior_point(task, warm, Start(near.weights, near.multipliers))


def _safeguarded_runs(
    task: Task, effort: Effort, start: Start | None = None, *, elastic: bool = False
) -> Iterator[Attempt]:
    """For a task that has an optimum, so that neither method need give up early. Newton's method
    then always has a proximal term and accurate subproblems. The interior-point method does not
    stretch its steps (`tuning.STRETCH`)."""
    steps = tuning.SAFEGUARDED_STEPS
    settings = Settings(
        task.unit, effort.deadline, safeguarded=True, elastic=elastic, most_steps=steps
    )
    dual_size = len(task.program.limits) + (task.dense.risk.size if task.dense else 0)
    has_newton = dual_size <= tuning.LARGEST_DUAL
    # An answer that the checks refused is better mended by Newton's method, which is more exact.
    newton_first = has_newton and effort.mode is Mode.SAFEGUARDED
    if not newton_first:
        yield run_interior_point(task, settings)
    if has_newton:
        yield run_newton(as_factors(task), settings, start)
    if newton_first:
        yield run_interior_point(task, settings)
