"""A damped, projected Newton method on the smoothed dual.

The step comes from conjugate gradients, which only multiply by the assets that respond to a change
of the multipliers. So hundreds of bands, or of factors, cost no more than their entries do.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from prism.compiler.clock import now
from prism.compiler.options import compiled, shared
from prism.engine.discrete.domains import FACTOR_WEIGHT, Array, Model, add_column, column_times
from prism.engine.discrete.responses import Responses, factor_aversion, respond
from prism.engine.program.arrays import LOWER, NORM, PENALTY, UPPER

# The rows of the work table, each with one entry per multiplier.
_SLOPE, _FLOOR, _CEILING, _DAMPING, _SCALE, _STEP, _REST, _SEARCH, _PRODUCT, _BASE = range(10)
_TRUST = 10  # the share of the radius that each may use


class Ascent(NamedTuple):
    temperature: float
    enough: float  # the ascent ends when a step promises less than this share of the temperature
    cutoff: float  # or when the dual passes this
    accuracy: float  # of a step: the share of its squared residual that may remain
    deadline: float


@shared
def _multiply(model: Model, y: Array, found: Responses, vector: Array, product: Array) -> None:
    """Minus the dual's Hessian, times `vector`."""
    count, nonlinear, blocks = model.loadings.shape[1], found.blocks.shape[1], found.blocks
    first, aversion, shift, along = len(y) - nonlinear, factor_aversion(model, y), 0.0, 0.0
    for row in range(first, len(y)):
        shift += vector[row] * model.limits[row - count, FACTOR_WEIGHT] / aversion
    for factor in range(count):
        product[factor] = (vector[factor] - y[factor] * shift) / aversion
        along += product[factor] * y[factor] / aversion
    for row in range(count, len(y)):
        product[row] = -along * model.limits[row - count, FACTOR_WEIGHT]
    for mover in range(int(found.totals[0])):
        change = column_times(model, found.movers[mover], vector)
        trade = blocks[mover, 0, 0] * change
        for row in range(1, nonlinear):
            trade += blocks[mover, 0, row] * vector[first + row]
            product[first + row] += blocks[mover, row, 0] * change
            for column in range(1, nonlinear):
                product[first + row] += blocks[mover, row, column] * vector[first + column]
        add_column(model, found.movers[mover], trade, product)


@shared
def _prepare(model: Model, y: Array, found: Responses, radius: float, work: Array) -> None:
    """The gradient, the steps over which each multiplier keeps its sign, the damping, and the
    diagonal preconditioner."""
    limits, blocks, count = model.limits, found.blocks, model.loadings.shape[1]
    first, aversion, steepest, risk = len(y) - blocks.shape[1], factor_aversion(model, y), 0.0, 0.0
    for factor in range(count):
        work[_SLOPE, factor] = found.values[factor] - y[factor] / aversion
        work[_FLOOR, factor], work[_CEILING, factor], work[_SCALE, factor] = -inf, inf, 1 / aversion
        risk += (y[factor] / aversion) ** 2 / aversion
    for at in range(count, len(y)):
        row, own, value = at - count, y[at], found.values[at]
        lower, upper, penalty = limits[row, LOWER], limits[row, UPPER], limits[row, PENALTY]
        slope, least, most = 0.0, own, own
        if at != first and (own > 0.0 or (own == 0.0 and value > upper)):
            slope, least, most = value - upper, -penalty if lower == upper else 0.0, penalty
        elif at != first and (own < 0.0 or value < lower or lower == upper):
            slope, least, most = value - lower, -penalty, penalty if lower == upper else 0.0
        if (own >= most and slope > 0.0) or (own <= least and slope < 0.0):
            slope, least, most = 0.0, own, own
        # A multiplier that overshot moves less, so that it does not hold back all the others.
        overshot = slope * work[_SLOPE, at] < -0.25 * work[_SLOPE, at] ** 2
        work[_TRUST, at] = 0.25 * work[_TRUST, at] if overshot else min(2.0 * work[_TRUST, at], 1.0)
        work[_SLOPE, at], work[_FLOOR, at], work[_CEILING, at] = slope, least - own, most - own
        steepest = max(steepest, abs(slope) / limits[row, NORM])
    for at in range(count, len(y)):
        norm = limits[at - count, NORM]
        steep = abs(work[_SLOPE, at]) / norm + 0.02 * steepest + 1e-14
        work[_DAMPING, at] = steep / (radius * work[_TRUST, at]) * norm * norm
        work[_SCALE, at] = work[_DAMPING, at] + risk * limits[at - count, FACTOR_WEIGHT] ** 2
    for mover in range(int(found.totals[0])):
        asset, inverse = found.movers[mover], blocks[mover, 0, 0]
        for factor in range(count):
            work[_SCALE, factor] += inverse * model.loadings[asset, factor] ** 2
        for entry in range(model.row_start[asset], model.row_start[asset + 1]):
            work[_SCALE, count + model.row_index[entry]] += inverse * model.row_value[entry] ** 2
        for row in range(1, blocks.shape[1]):
            work[_SCALE, first + row] += blocks[mover, row, row]
    for at in range(len(y)):
        work[_SCALE, at] = 1.0 / work[_SCALE, at] if work[_FLOOR, at] < work[_CEILING, at] else 0.0


@shared
def _find_step(model: Model, y: Array, found: Responses, accuracy: float, work: Array) -> None:
    """Conjugate gradients, begun again whenever a multiplier has to be held at its bound."""
    size, step, rest, scale = len(y), work[_STEP], work[_REST], work[_SCALE]
    search, product, goal = work[_SEARCH], work[_PRODUCT], 0.0
    for at in range(size):
        step[at], product[at] = 0.0, 0.0
        goal += accuracy * scale[at] * work[_SLOPE, at] ** 2
    for again in range(6):
        if again:
            _multiply(model, y, found, step, product)
        residual = 0.0
        for at in range(size):
            rest[at] = work[_SLOPE, at] - product[at] - work[_DAMPING, at] * step[at]
            search[at] = scale[at] * rest[at]
            residual += search[at] * rest[at]
        for _ in range(min(size + 10, 150)):
            if not residual > goal:
                break
            _multiply(model, y, found, search, product)
            bend = left = 0.0
            for at in range(size):
                product[at] += work[_DAMPING, at] * search[at]
                bend += product[at] * search[at]
            if not bend > 0.0:
                break
            for at in range(size):
                step[at] += residual / bend * search[at]
                rest[at] -= residual / bend * product[at]
                left += scale[at] * rest[at] ** 2
            for at in range(size):
                search[at] = scale[at] * rest[at] + left / residual * search[at]
            residual = left
        within = True
        for at in range(size):
            if not work[_FLOOR, at] <= step[at] <= work[_CEILING, at]:
                step[at] = min(max(step[at], work[_FLOOR, at]), work[_CEILING, at])
                scale[at], within = 0.0, False
        if within:
            return


@shared
def _slope_along(model: Model, y: Array, found: Responses, work: Array) -> float:
    count, aversion, slope = model.loadings.shape[1], factor_aversion(model, y), 0.0
    for at in range(len(y)):
        if at < count:
            slope += work[_STEP, at] * (found.values[at] - y[at] / aversion)
        elif work[_STEP, at] != 0.0:
            side = UPPER if work[_BASE, at] + work[_CEILING, at] > 0.0 else LOWER
            slope += work[_STEP, at] * (found.values[at] - model.limits[at - count, side])
    return slope


@shared
def _shorter(length: float, slope: float, rise: float, end_slope: float) -> float:
    """The peak of a line that turns into a parabola, fitted to a step that went too far."""
    loss = slope * length - rise
    bent = 2.0 * loss / (slope - end_slope)
    if 0.0 < bent < length:
        peak = length - bent + bent * slope / (slope - end_slope)
    else:
        peak = 0.5 * slope * length * length / loss
    return min(max(peak, 1e-3 * length), 0.9 * length) if peak == peak else 0.1 * length


@compiled
def ascend(
    model: Model, box: Array, y: Array, found: Responses, plan: Ascent, radius: float, most: int
) -> tuple[float, float, int]:
    """Raise the dual by moving `y`, which goes as far as `radius` where nothing responds to it.
    Returns the dual's value, the new radius, and the steps taken of at `most`."""
    work, count = np.zeros((_TRUST + 1, len(y))), model.loadings.shape[1]
    work[_TRUST, :] = 1.0
    value, steps = respond(model, box, y, plan.temperature, found), 0
    while steps < most and value < plan.cutoff and now() <= plan.deadline:
        _prepare(model, y, found, radius, work)
        _find_step(model, y, found, plan.accuracy, work)
        steps, slope, reach = steps + 1, 0.0, 0.0
        for at in range(len(y)):
            work[_BASE, at], slope = y[at], slope + work[_SLOPE, at] * work[_STEP, at]
            if at >= count:
                reach = max(reach, abs(work[_STEP, at]) * model.limits[at - count, NORM])
        if slope < 0.0:  # so many multipliers met their bounds that the step does not ascend
            radius = 0.1 * min(radius, reach)
            continue
        closing = not slope > plan.enough * plan.temperature and not reach > 0.5 * radius
        if closing and not slope > 1e-6 * plan.enough * plan.temperature:
            break
        length, rise, aversion = 1.0, 0.0, factor_aversion(model, y)
        for trial in range(12):
            length = 0.0 if trial == 11 else length
            for at in range(len(y)):
                y[at] = work[_BASE, at] + length * work[_STEP, at]
            # The factors' multipliers are the aversion times exposures, so they shrink with it.
            shrunk = min(factor_aversion(model, y) / aversion, 1.0)
            for at in range(count):
                y[at] = shrunk * (y[at] + (1.0 - shrunk) * work[_BASE, at])
            rise = respond(model, box, y, plan.temperature, found) - value
            if rise >= 0.05 * length * slope or length == 0.0:
                break
            length = _shorter(length, slope, rise, _slope_along(model, y, found, work))
        value += rise
        # A step that promised little ends the ascent, unless it passed a kink and still rises.
        if length == 0.0 or (closing and not (length == 1.0 and rise > 0.75 * slope)):
            break
        radius = max(radius, 8 * reach) if length == 1.0 else max(2 * length * reach, 0.1 * radius)
    return value, radius, steps
