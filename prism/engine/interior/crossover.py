"""The crossover: from a guess at which segments are empty or full, to an exact solution.

Interior-point iterates never reach a bound. The guess fixes a *face* of the feasible set, and
Newton's method runs on its free segments alone. After each step, one that has passed an end is held
there, and a held one whose slope points inwards is freed: the primal-dual active-set method.
"""

from math import inf

from prism.compiler.clock import now
from prism.compiler.options import shared
from prism.engine import tuning
from prism.engine.interior.equations import factorise, solve
from prism.engine.interior.path import EMPTY, FREE, FULL
from prism.engine.interior.point import Point, Scales, evaluate
from prism.engine.interior.segments import BEGIN, CURVATURE, IMPACT, LENGTH, SLOPE, Segments
from prism.engine.interior.system import LINEAR, System
from prism.engine.program.response import impact_root
from prism.engine.program.settings import Settings
from prism.model.frozen import Array


@shared
def _slope_scale(system: System, segments: Segments, point: Point, rounding: float) -> float:
    """The size of what is summed into an asset's slope."""
    total = 0.0
    for at in range(segments.traded):
        own = segments.table[SLOPE, at]
        total += abs(system.by_position[LINEAR, segments.position[at]]) + abs(point.slope[at] - own)
        total += tuning.SLOPE_ROUNDING * abs(own)
    return total / max(segments.traded, 1) + rounding or 1.0


@shared
def _per_unit(system: System, segments: Segments, at: int) -> float:
    """A row's segment is in the row's units: this many to a weight."""
    return 1.0 if at < segments.traded else segments.norm[segments.position[at] - system.size]


@shared
def _reclassify(
    system: System, segments: Segments, point: Point, state: Array, noise: tuple[float, float]
) -> int:
    """Return how many segments changed. `noise` is a slope and a weight that are only rounding."""
    changed, fill, length = 0, point.fill, segments.table[LENGTH]
    for at in range(segments.used):
        if state[at] == FREE:
            if not 0.0 <= fill[at] <= length[at]:
                end = 0.0 if fill[at] < 0.0 else length[at]
                beyond = abs(fill[at] - end) > noise[1] * _per_unit(system, segments, at)
                state[at] = (FULL if end else EMPTY) if beyond else FREE
                fill[at], changed = end, changed + beyond
        elif state[at] * point.slope[at] * _per_unit(system, segments, at) > noise[0]:
            state[at], changed = FREE, changed + 1
        # Impact is infinitely curved at no trade, so Newton's step can neither leave nor near it.
        impact = segments.table[IMPACT, at]
        is_sharp = impact > 0.0 and segments.table[BEGIN, at] == 0.0
        if is_sharp and fill[at] == 0.0 and point.slope[at] < -noise[0]:
            best, _ = impact_root(-point.slope[at], 1.0 / segments.table[CURVATURE, at], impact)
            state[at], fill[at], changed = FREE, min(best, length[at]), changed + 1
    return changed


@shared
def _error(
    system: System, segments: Segments, point: Point, state: Array, slope: float, unit: float
) -> float:
    """The worst residual on the face, relative to its scale."""
    worst = total = 0.0
    for at in range(segments.used):
        if state[at] == FREE:
            worst = max(worst, abs(point.slope[at]) * _per_unit(system, segments, at) / slope)
    for row in range(len(point.excess)):
        error = abs(point.excess[row]) / (segments.norm[row] * unit)
        worst, total = max(worst, error), total + error
        # On a row with nothing free, a step that chased rounding would ruin the multiplier.
        point.excess[row] *= error > tuning.ROUNDING
    return worst if total == total else inf


@shared
def _factorise_face(
    system: System, segments: Segments, point: Point, state: Array, typical: float
) -> bool:
    """Regularisation only slows the steps, since they start from the true residuals."""
    for at in range(segments.used):
        least = tuning.FACE_REGULARISATION * typical
        if at >= segments.traded:
            least /= system.size * _per_unit(system, segments, at) ** 2
        point.inverse[at] = (state[at] == FREE) / max(point.curvature[at], least)
    return factorise(system, segments, point.inverse, tuning.FACE_REGULARISATION / typical)


@shared
def cross_over(
    system: System,
    segments: Segments,
    point: Point,
    state: Array,
    scales: Scales,
    settings: Settings,
) -> tuple[bool, int]:
    """Whether `point` became the optimum, and how many faces were factorised.

    A run that is both warm and safeguarded refines a refused answer, for as long as that helps.
    """
    refining = settings.warm and settings.safeguarded
    finer = tuning.REFINED_NOISE if refining else 1.0
    count, steps = segments.used, (point.fill_step, point.multiplier_step)
    for at in range(count):
        if state[at] != FREE:
            point.fill[at] = 0.0 if state[at] == EMPTY else segments.table[LENGTH, at]
    faces, changed, fewest, previous = 0, 1, 2 * count, inf
    for step in range(tuning.STEPS_PER_FACE * (tuning.MOST_FACES + 1)):
        evaluate(system, segments, point)
        slope = _slope_scale(system, segments, point, scales.rounding)
        error = _error(system, segments, point, state, slope, scales.gross)
        # On a degenerate face the path's multipliers are the best, and a step would spoil them.
        if step or error <= tuning.TIGHT_RESIDUAL:
            noise = (finer * tuning.ACCEPTABLE_RESIDUAL * slope, tuning.ROUNDING * scales.gross)
            changed = _reclassify(system, segments, point, state, noise)
            if changed > fewest + tuning.FACE_SETBACK:
                break
            if changed:
                fewest, previous = min(fewest, changed), inf
                evaluate(system, segments, point)
                error = _error(system, segments, point, state, slope, scales.gross)
        close = error <= tuning.TIGHT_RESIDUAL
        is_exact = not refining and (not step or error <= tuning.ROUNDING)
        settled = is_exact or error >= 0.5 * previous
        if close and settled and not changed:
            return True, faces
        if changed or not faces or (error > tuning.REDUCTION * previous and not close):
            if faces == tuning.MOST_FACES or now() > system.deadline:
                break
            if not _factorise_face(system, segments, point, state, finer * slope / scales.weight):
                break
            faces += 1
        solve(system, segments, point.inverse, (point.slope, point.excess), steps)
        for at in range(count):
            point.fill[at] += point.fill_step[at]
        for row in range(len(point.multipliers)):
            point.multipliers[row] += point.multiplier_step[row]
        previous = error
    return False, faces
