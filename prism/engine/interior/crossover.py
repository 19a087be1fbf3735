"""The crossover: from a guess at which segments are empty or full, to an exact solution.

Interior-point iterates never reach a bound. The guess fixes a *face* of the feasible set, and
Newton's method runs on its free segments alone. After each step, one that has passed an end is held
there, and a held one whose slope points inwards is freed: the primal-dual active-set method.

That can cycle. Where faces are cheap (`small_system.py`), it then changes one segment at a time, in
the order of the parametric active-set method, which cannot.
"""

from math import inf
from typing import Any

from prism.compiler.clock import now
from prism.compiler.inlining import by_type, inlined
from prism.compiler.options import shared
from prism.engine import tuning
from prism.engine.interior.equations import factorise, solve
from prism.engine.interior.path import EMPTY, FREE, FULL
from prism.engine.interior.point import Point, Scales, evaluate
from prism.engine.interior.segments import BEGIN, CURVATURE, IMPACT, LENGTH, SLOPE, Segments
from prism.engine.interior.small_system import (
    SmallSystem,
    evaluate_small,
    factorise_small,
    step_small,
)
from prism.engine.interior.system import LINEAR, System
from prism.engine.program.response import impact_root
from prism.engine.program.settings import Settings
from prism.model.frozen import Array

_Noise = tuple[float, float]  # a slope and a weight that are only rounding


@inlined
def _slope_scale(system: System, segments: Segments, point: Point, rounding: float) -> float:
    """The size of what is summed into an asset's slope."""
    total = 0.0
    for at in range(segments.traded):
        own = segments.table[SLOPE, at]
        total += abs(system.by_position[LINEAR, segments.position[at]]) + abs(point.slope[at] - own)
        total += tuning.SLOPE_ROUNDING * abs(own)
    return total / max(segments.traded, 1) + rounding or 1.0


@inlined
def _per_unit(system: System, segments: Segments, at: int) -> float:
    """A row's segment is in the row's units: this many to a weight."""
    return 1.0 if at < segments.traded else segments.norm[segments.position[at] - system.size]


@inlined
def _reclassify(
    system: System, segments: Segments, point: Point, state: Array, noise: _Noise, only: int
) -> tuple[int, bool]:
    """Change each segment that is wrongly free or held, or `only` that one. Returns how many
    changed, and whether any of those moved."""
    changed, moved, fill, length = 0, False, point.fill, segments.table[LENGTH]
    for at in range(max(only, 0), only + 1 if only >= 0 else segments.used):
        if state[at] == FREE:
            if not 0.0 <= fill[at] <= length[at]:
                end = 0.0 if fill[at] < 0.0 else length[at]
                beyond = abs(fill[at] - end) > noise[1] * _per_unit(system, segments, at)
                state[at] = (FULL if end else EMPTY) if beyond else FREE
                fill[at], changed, moved = end, changed + beyond, moved or beyond
        elif state[at] * point.slope[at] * _per_unit(system, segments, at) > noise[0]:
            state[at], changed = FREE, changed + 1
        # Impact is infinitely curved at no trade, so Newton's step can neither leave nor near it.
        impact = segments.table[IMPACT, at]
        is_sharp = impact > 0.0 and segments.table[BEGIN, at] == 0.0
        if is_sharp and fill[at] == 0.0 and point.slope[at] < -noise[0]:
            best, _ = impact_root(-point.slope[at], 1.0 / segments.table[CURVATURE, at], impact)
            state[at], fill[at], changed, moved = FREE, min(best, length[at]), changed + 1, True
    return changed, moved


@inlined
def _error(
    system: System, segments: Segments, point: Point, state: Array, slope: float, unit: float
) -> float:
    """The worst residual on the face, relative to its scale."""
    worst = total = 0.0
    for at in range(segments.used):
        size = abs(point.slope[at]) * _per_unit(system, segments, at)
        worst = max(worst, size if state[at] == FREE else 0.0)
    worst /= slope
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
def _step_on_face(system: System, segments: Segments, point: Point, state: Array) -> None:
    steps = point.fill_step, point.multiplier_step
    solve(system, segments, point.inverse, (point.slope, point.excess), steps)
    for at in range(segments.used):
        point.fill[at] += point.fill_step[at]
    for row in range(len(point.multipliers)):
        point.multipliers[row] += point.multiplier_step[row]


_evaluate = by_type(SmallSystem, evaluate_small, evaluate)
_factorise = by_type(SmallSystem, factorise_small, _factorise_face)
_step = by_type(SmallSystem, step_small, _step_on_face)


@inlined
def _begin_homotopy(system: System, segments: Segments, point: Point, state: Array) -> None:
    """Any face is optimal for some data. `fill_step` follows the optimum from such data to the real
    ones: it has the fill of each free segment, and the slope that holds each other in place."""
    for at in range(segments.used):
        length, least = segments.table[LENGTH, at], tuning.SLOPE_ROUNDING
        inside = least * min(length, _per_unit(system, segments, at))
        fill = min(max(point.fill[at], inside), length - inside)
        point.fill_step[at] = fill if state[at] == FREE else abs(point.slope[at])


@inlined
def _first_to_change(
    system: System, segments: Segments, point: Point, state: Array, noise: _Noise
) -> int:
    """The ratio test: follow the homotopy until a segment changes, and return that one or -1."""
    first, share, followed = -1, 1.0, point.fill_step
    for at in range(segments.used):
        per_unit, length = _per_unit(system, segments, at), segments.table[LENGTH, at]
        room, beyond, allowed = followed[at], state[at] * point.slope[at], noise[0] / per_unit
        if state[at] == FREE:
            beyond, allowed = -point.fill[at], noise[1] * per_unit
            if point.fill[at] > length:
                room, beyond = length - room, point.fill[at] - length
        if beyond > allowed and room <= share * (room + beyond):
            first, share = at, room / (room + beyond)
    for at in range(segments.used):
        target = point.fill[at] if state[at] == FREE else -state[at] * point.slope[at]
        followed[at] = max(followed[at] + share * (target - followed[at]), 0.0)
    if first >= 0:
        followed[first] = segments.table[LENGTH, first] if state[first] == FULL else 0.0
    return first


@shared
def cross_over(
    system: Any,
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
    count, gross = segments.used, scales.gross
    is_small = not len(point.inverse)  # only a `SmallSystem` does without
    for at in range(count):
        if state[at] != FREE:
            point.fill[at] = 0.0 if state[at] == EMPTY else segments.table[LENGTH, at]
    of_risk = scales.rounding / (tuning.SLOPE_ROUNDING * gross)  # the largest curvature
    exact = tuning.TARGET_RESIDUAL if is_small else tuning.ROUNDING  # its steps are not regularised
    most_faces = tuning.MOST_FACES + is_small * count
    faces, changed, fewest, setbacks, previous = 0, 1, 2 * count, 0, inf
    for step in range(tuning.STEPS_PER_FACE * (most_faces + 1)):
        _evaluate(system, segments, point)
        slope = _slope_scale(system, segments, point, scales.rounding)
        # On a degenerate face the path's multipliers are the best, and a step would spoil them.
        if step or _error(system, segments, point, state, slope, gross) <= tuning.TIGHT_RESIDUAL:
            noise = (finer * tuning.ACCEPTABLE_RESIDUAL * slope, tuning.ROUNDING * gross)
            singly = is_small and setbacks > 1
            only = _first_to_change(system, segments, point, state, noise) if singly else -1
            changed, moved = _reclassify(system, segments, point, state, noise, only)
            if changed > fewest + tuning.FACE_SETBACK and not is_small:
                break
            if changed:
                setbacks, fewest, previous = (
                    setbacks + (changed >= fewest),
                    min(fewest, changed),
                    inf,
                )
                if is_small and setbacks > 1 and not singly:
                    _begin_homotopy(system, segments, point, state)
            if moved:
                _evaluate(system, segments, point)
        error = _error(system, segments, point, state, slope, gross)
        close = error <= tuning.TIGHT_RESIDUAL
        is_exact = not refining and (not step or error <= exact)
        settled = is_exact or error >= 0.5 * previous
        if close and settled and not changed:
            return True, faces
        if changed or not faces or (error > tuning.REDUCTION * previous and not close):
            if faces == most_faces or now() > system.deadline:
                break
            # A face with nothing free makes the slopes huge, and a small system goes on from there.
            typical = of_risk if is_small else finer * slope / scales.weight
            if not _factorise(system, segments, point, state, typical):
                break
            faces += 1
        _step(system, segments, point, state)
        previous = error
    return False, faces
