"""The interior-point method: follow the central path, and cross over once the face is clear."""

from math import inf

from prism.compiler.clock import now
from prism.compiler.options import compiled, shared
from prism.engine import tuning
from prism.engine.interior.crossover import cross_over
from prism.engine.interior.ordering import Indices
from prism.engine.interior.path import begin, iterate, suggests_infeasibility
from prism.engine.interior.point import Scales, evaluate
from prism.engine.interior.system import GROSS, NET, sum_by_position
from prism.engine.interior.workspace import (
    Workspace,
    exact_multipliers,
    new_workspace,
    read_answer,
    start_from,
)
from prism.engine.program.arrays import LOWER, NORM, UPPER, Program
from prism.engine.program.settings import Outcome, Settings
from prism.model.frozen import Array


@shared
def _total(vector: Array) -> float:
    total = 0.0
    for value in vector:
        total += abs(value)
    return total


@shared
def _farthest_limit(program: Program) -> float:
    """The largest position that a finite bound or limit speaks of."""
    farthest = 0.0
    for asset in range(len(program.costs.lower)):
        for bound in (program.costs.lower[asset], program.costs.upper[asset]):
            farthest = max(farthest, abs(bound) if abs(bound) < inf else 0.0)
    for limits in program.limits:
        for limit in (limits[LOWER], limits[UPPER]):
            is_finite = abs(limit) < inf and limits[NORM] > 0.0
            farthest = max(farthest, abs(limit) / limits[NORM] if is_finite else 0.0)
    return farthest


@shared
def _scales(program: Program, settings: Settings) -> Scales:
    costs = program.costs
    gross = max(settings.unit, _total(costs.holdings), _total(costs.benchmark))
    weight = gross / len(costs.holdings)
    curvature = costs.aversion * program.deviation**2
    if settings.elastic or curvature + costs.ridge + program.steepest == 0.0:
        curvature += 1.0  # with no other objective, a multiplier is of the size of a weight
    rounding = tuning.SLOPE_ROUNDING * curvature * gross
    if not (rounding or _total(costs.returns) or _total(costs.buy) or _total(costs.sell)):
        rounding = program.steepest  # of a penalty, which the multipliers may cancel in every asset
    return Scales(gross, weight, weight, rounding)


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
def _size(work: Workspace, fills: Array) -> float:
    """The gross weight that `fills` trade."""
    net = work.system.by_position[NET]
    sum_by_position(work.segments, fills, net, work.system.by_position[GROSS])
    return _total(net[: work.system.size])


@shared
def _follow_path(
    work: Workspace, factors: int, scales: Scales, settings: Settings, stretching: bool
) -> tuple[bool, int, float]:
    """Whether it solved, its steps, and the size of the trades if they outgrew the scales."""
    system, segments, point = work.system, work.segments, work.point
    slope = begin(system, segments, point, work.barrier, scales)
    scales, gap = Scales(scales.gross, scales.weight, slope, scales.rounding), slope * scales.weight
    due, least, steps = tuning.FIRST_CROSSOVER * gap, tuning.TINY * gap, 0
    for iteration in range(tuning.MOST_ITERATIONS):
        if now() > settings.deadline:
            break
        long_steps = stretching and iteration < tuning.LONG_STEP_ITERATIONS
        length, gap, unclear = iterate(
            system, segments, point, work.barrier, scales, gap, long_steps
        )
        steps, stuck = steps + 1, length == 0.0 or gap < least
        size = _size(work, point.fill)
        if length and not iteration:  # a whole first step would meet every equation
            size = _size(work, point.fill_step) / length
        if size > tuning.GROWTH * scales.gross:
            return False, steps, size
        may_be_infeasible = length < 0.5 and iteration > 1 and not settings.safeguarded
        if may_be_infeasible and suggests_infeasibility(
            system, segments, point, factors, scales.gross
        ):
            break
        # Long after the crossover was due, what is still unclear is real degeneracy.
        is_clear = unclear <= tuning.UNCLEAR_SHARE * segments.used
        if stuck or gap < (due if is_clear else due / tuning.HUGE):
            solved, faces = _try_face(work, scales, settings)
            steps, due = steps + faces, tuning.REDUCTION * gap
            if solved:
                return True, steps, 0.0
        if stuck:
            break
    return False, steps, 0.0


@shared
def _is_feasible(work: Workspace, factors: int) -> bool:
    """Its slacks are within their limits, so a row that meets its equation is feasible."""
    excess, feasible = work.point.excess, True
    for row in range(factors, len(excess)):
        feasible = feasible and abs(excess[row]) < tuning.FEASIBILITY
    return feasible


@shared
def _finish(
    work: Workspace, program: Program, settings: Settings, solved: bool, answer: tuple[Array, Array]
) -> tuple[int, bool]:
    if solved:
        exact_multipliers(work)
    else:
        evaluate(work.system, work.segments, work.point)
    read_answer(work, program, work.exact if solved else work.point, answer[0], answer[1])
    if solved:
        return Outcome.SOLVED.value, True
    outcome = Outcome.OUT_OF_TIME if now() > settings.deadline else Outcome.STALLED
    return outcome.value, not settings.warm and _is_feasible(work, len(program.rows.factors))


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

    The start and the tolerances depend on the size of a whole portfolio, which the budget and the
    holdings may not tell. A path that far outgrows it starts again at the size that it reached.
    Growth far beyond every limit suggests an unbounded problem, and ends a run that may give up.
    """
    gross, steps = _scales(program, settings).gross, 0
    most = max(gross, _farthest_limit(program))
    most *= 1.0 / tuning.TINY if settings.safeguarded else tuning.LARGE
    size = _total(weights) if settings.warm else 0.0
    while True:
        if size > tuning.GROWTH * gross:
            settings = Settings(size, *settings[1:])
        work = new_workspace(program, covariance, owner, settings)
        scales = _scales(program, settings)
        if settings.warm:
            start_from(work, program, weights, multipliers, scales.gross)
            (solved, more), size = _try_face(work, scales, settings), 0.0
        else:
            # Long steps suit accounts of the stated size, and can ruin the path of any other.
            stretching, factors = not (steps or settings.safeguarded), len(program.rows.factors)
            solved, more, size = _follow_path(work, factors, scales, settings, stretching)
        steps += more
        if not 0.0 < size < most:
            outcome, kept = _finish(work, program, settings, solved, (weights, multipliers))
            return outcome, steps, kept
