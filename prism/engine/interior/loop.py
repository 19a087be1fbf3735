"""The interior-point method: follow the central path, and cross over once the face is clear."""

from prism.compiler.clock import now
from prism.compiler.options import compiled, shared
from prism.engine import tuning
from prism.engine.interior.crossover import cross_over
from prism.engine.interior.ordering import Indices
from prism.engine.interior.path import begin, iterate, suggests_infeasibility
from prism.engine.interior.point import Scales, evaluate
from prism.engine.interior.workspace import (
    Workspace,
    exact_multipliers,
    new_workspace,
    read_answer,
    start_from,
)
from prism.engine.program.arrays import Program
from prism.engine.program.settings import Outcome, Settings
from prism.model.frozen import Array


@shared
def _scales(program: Program, settings: Settings) -> Scales:
    costs, held, benchmark = program.costs, 0.0, 0.0
    for asset in range(len(costs.holdings)):
        held, benchmark = held + abs(costs.holdings[asset]), benchmark + abs(costs.benchmark[asset])
    gross = max(settings.unit, held, benchmark)
    weight = gross / len(costs.holdings)
    curvature = costs.aversion * program.deviation**2
    if settings.elastic or curvature + costs.ridge + program.steepest == 0.0:
        curvature += 1.0  # with no other objective, a multiplier is of the size of a weight
    return Scales(gross, weight, weight, tuning.SLOPE_ROUNDING * curvature * gross)


@shared
def _try_face(work: Workspace, scales: Scales, settings: Settings) -> tuple[bool, int]:
    """Cross over from the path or, for a warm run, from where `start_from` has put it."""
    if not settings.warm:
        for at in range(work.segments.used):
            work.exact.fill[at], work.state[at] = work.point.fill[at], work.barrier.predicted[at]
        for row in range(len(work.order)):
            work.exact.multipliers[row] = work.point.multipliers[row]
    return cross_over(work.system, work.segments, work.exact, work.state, scales, settings)


@shared
def _has_diverged(work: Workspace, scales: Scales) -> bool:
    """Whether the trades have grown so large as to suggest an unbounded problem."""
    total = 0.0
    for at in range(work.segments.traded):
        total += work.point.fill[at]
    return total > tuning.LARGE * scales.gross


@shared
def _follow_path(
    work: Workspace, factors: int, scales: Scales, settings: Settings
) -> tuple[bool, int]:
    system, segments, point = work.system, work.segments, work.point
    slope = begin(system, segments, point, work.barrier, scales)
    scales, gap = Scales(scales.gross, scales.weight, slope, scales.rounding), slope * scales.weight
    due, least, steps = tuning.FIRST_CROSSOVER * gap, tuning.TINY * gap, 0
    for iteration in range(tuning.MOST_ITERATIONS):
        if now() > settings.deadline:
            break
        long_steps = iteration < tuning.LONG_STEP_ITERATIONS and not settings.safeguarded
        length, gap, unclear = iterate(
            system, segments, point, work.barrier, scales, gap, long_steps
        )
        steps, stuck = steps + 1, length == 0.0 or gap < least
        may_be_infeasible = length < 0.5 and iteration > 1 and not settings.safeguarded
        if may_be_infeasible and suggests_infeasibility(
            system, segments, point, factors, scales.gross
        ):
            break
        if not settings.safeguarded and _has_diverged(work, scales):
            break
        # Long after the crossover was due, what is still unclear is real degeneracy.
        is_clear = unclear <= tuning.UNCLEAR_SHARE * segments.used
        if stuck or gap < (due if is_clear else due / tuning.HUGE):
            solved, faces = _try_face(work, scales, settings)
            steps, due = steps + faces, tuning.REDUCTION * gap
            if solved:
                return True, steps
        if stuck:
            break
    return False, steps


@shared
def _is_feasible(work: Workspace, factors: int) -> bool:
    """Its slacks are within their limits, so a row that meets its equation is feasible."""
    excess, feasible = work.point.excess, True
    for row in range(factors, len(excess)):
        feasible = feasible and abs(excess[row]) < tuning.FEASIBILITY
    return feasible


@shared
def _run(
    work: Workspace, program: Program, settings: Settings, weights: Array, multipliers: Array
) -> tuple[int, int, bool]:
    scales, factors = _scales(program, settings), len(program.rows.factors)
    if settings.warm:
        start_from(work, program, weights, multipliers, scales.gross)
        solved, steps = _try_face(work, scales, settings)
    else:
        solved, steps = _follow_path(work, factors, scales, settings)
    if solved:
        exact_multipliers(work)
    else:
        evaluate(work.system, work.segments, work.point)
    read_answer(work, program, work.exact if solved else work.point, weights, multipliers)
    if solved:
        return Outcome.SOLVED.value, steps, True
    outcome = Outcome.OUT_OF_TIME if now() > settings.deadline else Outcome.STALLED
    return outcome.value, steps, not settings.warm and _is_feasible(work, factors)


@compiled
def run_interior(
    program: Program,
    covariance: Array,
    owner: Indices,
    settings: Settings,
    weights: Array,
    multipliers: Array,
) -> tuple[int, int, bool]:
    """Fill `weights` and `multipliers`. A warm run only crosses over, from those given.

    Returns the outcome, the number of factorisations, and whether the weights are feasible.
    """
    return _run(
        new_workspace(program, covariance, owner, settings), program, settings, weights, multipliers
    )
