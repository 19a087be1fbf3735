"""Mehrotra's predictor and corrector, on the segments' two ends."""

from math import inf
from typing import NamedTuple

import numpy as np

from prism.compiler.options import scalar, shared
from prism.engine import tuning
from prism.engine.interior.equations import factorise, solve
from prism.engine.interior.point import Point, Scales, evaluate
from prism.engine.interior.segments import LENGTH, UNLIMITED, Segments
from prism.engine.interior.system import System, add_multiplier_terms, transpose_product
from prism.model.frozen import Array

EMPTY, FREE, FULL = -1.0, 0.0, 1.0


class Barrier(NamedTuple):
    """Per segment: its distance to the far end, and the multipliers of both ends."""

    room: Array  # its length less its fill; 1 if endless
    ended: Array  # 1 if it has a far end, and otherwise 0
    lower: Array  # the multiplier of ``fill >= 0``
    upper: Array  # and of ``fill <= length``; zero if it has no far end
    per_fill: Array  # 1 / fill
    per_room: Array  # ended / room
    lower_step: Array
    upper_step: Array
    residual: Array  # the corrector's right-hand side
    predicted: Array  # EMPTY, FREE or FULL: where the latest predictor was taking it


class Iteration(NamedTuple):
    """What one iteration did."""

    length: float  # of the step in the fills; zero if there was none
    gap: float  # the mean complementarity product, afterwards
    unclear: int  # segments whose final state the predictor leaves in doubt


@shared
def begin(
    system: System, segments: Segments, point: Point, barrier: Barrier, scales: Scales
) -> float:
    """Start well inside each segment, on the central path. Returns a typical slope there."""
    table, traded, fill = segments.table, segments.traded, point.fill
    for at in range(segments.used):
        reach = scales.weight
        if at >= traded:
            reach = (
                tuning.FIRST_SLACK
                * scales.gross
                * segments.norm[segments.position[at] - system.size]
            )
        fill[at] = min(reach, 0.5 * table[LENGTH, at])
    evaluate(system, segments, point)
    for row in range(len(point.multipliers)):
        if 0.0 < segments.quadratic[row] < UNLIMITED:
            point.multipliers[row] = point.excess[row] / segments.quadratic[row]
    evaluate(system, segments, point)
    dense, slope = system.dense, 0.0
    for at in range(traded):
        slope += (abs(point.slope[at]) + point.curvature[at] * fill[at]) / traded
    for at in range(len(dense.covariance)):
        slope += dense.aversion * dense.covariance[at, at] * scales.weight / len(dense.covariance)
    slope = slope or scales.weight
    gap = slope * scales.weight
    for at in range(segments.used):
        if point.slope[at] * fill[at] > tuning.FIRST_SPREAD * gap:
            fill[at] = tuning.FIRST_SPREAD * gap / point.slope[at]
        ended = table[LENGTH, at] < tuning.HUGE * max(scales.gross, fill[at])
        barrier.ended[at], barrier.room[at] = ended, table[LENGTH, at] - fill[at] if ended else 1.0
        barrier.lower[at] = max(gap / fill[at], point.slope[at])
        barrier.upper[at] = ended * gap / barrier.room[at]
    return slope


@scalar
def _bits(value: float) -> int:
    """Positive floats order as their bits do, and a maximum of integers vectorises."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@shared
def _longest_steps(point: Point, barrier: Barrier, count: int) -> tuple[float, float]:
    """Complete the barrier's steps, and return the longest primal and dual step lengths."""
    step, lower, upper = point.fill_step, barrier.lower, barrier.upper
    per_fill, per_room = barrier.per_fill, barrier.per_room
    lower_step, upper_step = barrier.lower_step, barrier.upper_step
    primal = dual = _bits(1e-3)
    for at in range(count):
        emptying, filling = -step[at] * per_fill[at], step[at] * per_room[at]
        lower_step[at] += lower[at] * (emptying - 1.0)
        primal = max(primal, _bits(emptying if emptying > filling else filling))
    for at in range(count):
        upper_step[at] += upper[at] * (step[at] * per_room[at] - 1.0)
    for at in range(count):
        low, high = -lower_step[at] / lower[at], -upper_step[at] / (upper[at] + 1e-300)
        dual = max(dual, _bits(low if low > high else high))
    return 1.0 / np.int64(primal).view(np.float64), 1.0 / np.int64(dual).view(np.float64)


@shared
def _gap_after(point: Point, barrier: Barrier, count: int, primal: float, dual: float) -> float:
    total = ends = 0.0
    for at in range(count):
        moved = primal * point.fill_step[at]
        total += (point.fill[at] + moved) * (barrier.lower[at] + dual * barrier.lower_step[at])
        total += (barrier.room[at] - moved) * (barrier.upper[at] + dual * barrier.upper_step[at])
        ends += 1.0 + barrier.ended[at]
    return total / ends


@shared
def _set_inverses(point: Point, barrier: Barrier, count: int, least: float) -> None:
    per_fill, per_room = barrier.per_fill, barrier.per_room
    for at in range(count):
        per_fill[at], barrier.lower_step[at] = 1.0 / point.fill[at], 0.0
    for at in range(count):
        per_room[at], barrier.upper_step[at] = barrier.ended[at] / barrier.room[at], 0.0
    for at in range(count):
        of_barrier = barrier.lower[at] * per_fill[at] + barrier.upper[at] * per_room[at]
        point.inverse[at] = 1.0 / (point.curvature[at] + of_barrier + least)


@shared
def _predict_states(point: Point, barrier: Barrier, count: int) -> int:
    """The predictor takes nearly all of a distance that ends at zero, and little of any other."""
    unclear = 0
    for at in range(count):
        emptying = -point.fill_step[at] * barrier.per_fill[at]
        filling = point.fill_step[at] * barrier.per_room[at]
        predicted = EMPTY * (emptying > 0.5) + FULL * (filling > 0.5)
        unclear += abs(max(emptying, filling) - 0.5) < tuning.UNCLEAR_MARGIN
        barrier.predicted[at] = predicted
    return unclear


@shared
def _set_corrector(point: Point, barrier: Barrier, count: int, target: float, trust: float) -> None:
    step, low, high = point.fill_step, barrier.lower_step, barrier.upper_step
    for at in range(count):
        low[at] = (target - trust * step[at] * low[at]) * barrier.per_fill[at]
    for at in range(count):
        high[at] = (target + trust * step[at] * high[at]) * barrier.per_room[at]
    for at in range(count):
        barrier.residual[at] = point.slope[at] - low[at] + high[at]


@shared
def _move(vector: Array, length: float, step: Array, count: int, keep: float) -> None:
    for at in range(count):
        moved, least = vector[at] + length * step[at], keep * vector[at]
        vector[at] = moved if moved > least else least


@shared
def iterate(
    system: System,
    segments: Segments,
    point: Point,
    barrier: Barrier,
    scales: Scales,
    gap: float,
    long_steps: bool,
) -> Iteration:
    """One iteration, from the mean complementarity product `gap`."""
    count, steps = segments.used, (point.fill_step, point.multiplier_step)
    typical = scales.slope / scales.weight
    evaluate(system, segments, point)
    _set_inverses(point, barrier, count, tuning.PATH_PRIMAL_REGULARISATION * typical / system.size)
    if not factorise(system, segments, point.inverse, tuning.PATH_DUAL_REGULARISATION / typical):
        return Iteration(0.0, gap, 0)
    solve(system, segments, point.inverse, (point.slope, point.excess), steps)
    primal, dual = _longest_steps(point, barrier, count)
    unclear = _predict_states(point, barrier, count)
    left = _gap_after(point, barrier, count, min(primal, 1.0), min(dual, 1.0)) / gap
    trust = min(1.0, tuning.CORRECTOR_TRUST * min(primal, dual))
    _set_corrector(point, barrier, count, gap * min(max(left, 0.0), 1.0) ** 3, trust)
    solve(system, segments, point.inverse, (barrier.residual, point.excess), steps)
    primal, dual = _longest_steps(point, barrier, count)
    share = min(max(tuning.STEP_SHARE, 1.0 - left), 1.0 - 1.0 / tuning.HUGE)
    primal, dual, keep = min(share * primal, 1.0), min(share * dual, 1.0), 1.0 - share
    length = primal
    if long_steps:
        # A short step is usually the fault of a few segments. They stop, and the others go on.
        primal = min(primal * tuning.STRETCH, 1.0) if primal < tuning.FULL_STEP else primal
        dual = min(dual * tuning.STRETCH, 1.0) if dual < tuning.FULL_STEP else dual
        keep = keep if min(primal, dual) > tuning.FULL_STEP else tuning.KEPT_DISTANCE
    if not abs(_gap_after(point, barrier, count, primal, dual)) < inf:
        return Iteration(0.0, gap, 0)
    for at in range(count):
        moved = max(primal * point.fill_step[at], (keep - 1.0) * point.fill[at])
        most = (1.0 - keep) * barrier.room[at] if barrier.ended[at] else moved
        point.fill_step[at] = moved if moved < most else most
    for at in range(count):
        point.fill[at] += point.fill_step[at]
        barrier.room[at] -= point.fill_step[at] * barrier.ended[at]
    _move(barrier.lower, dual, barrier.lower_step, count, keep)
    _move(barrier.upper, dual, barrier.upper_step, count, keep)
    for row in range(len(point.multipliers)):
        point.multipliers[row] += dual * point.multiplier_step[row]
    return Iteration(length, _gap_after(point, barrier, count, 0.0, 0.0), unclear)


@shared
def suggests_infeasibility(
    system: System, segments: Segments, point: Point, factors: int, gross: float
) -> bool:
    """Whether the multipliers are a Farkas certificate, if no fill exceeds a portfolio."""
    ray, slope, margin = point.multiplier_step, point.fill_step, 0.0
    for row in range(len(ray)):
        ray[row] = point.multipliers[row] if row >= factors else 0.0
        margin += ray[row] * point.at_base[row]
    transpose_product(system, ray)
    for at in range(segments.used):
        slope[at] = 0.0
    add_multiplier_terms(system, segments, slope, slope)
    for at in range(segments.used):
        margin += min(slope[at], 0.0) * min(segments.table[LENGTH, at], gross)
    return margin > 0.0
