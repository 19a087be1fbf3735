"""A program as *segments*: variables between zero and a length, each with a smooth cost.

A *position* is an asset's trade, or the value that a row must take. It is its base plus its
rising segments, less its falling ones. A convex cost fills them in order, so every kink, bound,
band and penalty becomes the end of a segment, and every row becomes an equation. A segment's value
is its *fill*.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.compiler.options import compiled, shared
from prism.engine import tuning
from prism.engine.program.arrays import LOWER, NORM, PENALTY, UPPER, Program
from prism.engine.program.response import own_curvature, own_slope
from prism.model.frozen import Array

# The rows of `Segments.table`. The slope of a segment's cost at a fill of t is
# SLOPE + CURVATURE t + 1.5 IMPACT sqrt(|BEGIN| + t). It starts from the position BEGIN.
SIGN, SLOPE, CURVATURE, LENGTH, IMPACT, BEGIN = range(6)

UNLIMITED = 1e100  # the `quadratic` of a row with no limit, which holds its multiplier at zero


class Segments(NamedTuple):
    used: int  # the columns of `table` that hold a segment
    traded: int  # the first so many belong to assets
    has_impact: bool
    position: NDArray[np.uint32]
    table: Array
    base: Array  # per position: the assets, then the rows
    quadratic: Array  # per row, as in `newton.dual`
    norm: Array


@shared
def _add(
    segments: Segments, count: int, position: int, begin: float, end: float, cost: tuple
) -> int:
    """Append the stretch from `begin` to `end`, unless it is empty. `cost` is the rising one's."""
    if begin == end:
        return count
    sign, table = 1.0 if end > begin else -1.0, segments.table
    segments.position[count], table[SIGN, count], table[BEGIN, count] = position, sign, begin
    table[LENGTH, count], table[SLOPE, count] = abs(end - begin), sign * cost[0]
    table[CURVATURE, count], table[IMPACT, count] = cost[1], cost[2]
    return count + 1


@shared
def _cut_asset(segments: Segments, count: int, program: Program, asset: int, unit: float) -> int:
    costs, pieces, held = program.costs, program.pieces, program.costs.holdings[asset]
    least, most = costs.lower[asset] - held, costs.upper[asset] - held
    first = last = np.int64(0)
    if len(pieces.end):
        first, last = pieces.start[asset], pieces.start[asset + 1]
    kink = costs.buy[asset] + costs.sell[asset] + costs.impact[asset] + (last - first)
    for row in range(len(program.rows.turnover)):
        kink += program.rows.turnover[row, asset]
    base = least if kink == 0.0 and abs(least) <= unit else min(max(0.0, least), most)
    segments.base[asset], low = base, -inf
    for piece in range(first, max(last, first + 1)):
        high, slope = inf, own_slope(costs, asset)
        curvature, impact = own_curvature(costs, asset), costs.impact[asset]
        if piece < last:
            high, slope = pieces.end[piece], slope + pieces.offset[piece]
        for side in range(2):
            near, far = max(low, base), min(high, most)
            if side:
                near, far = min(high, base), max(low, least)
            if far < near if side else near < far:
                cost = slope + curvature * near + (-costs.sell[asset] if side else costs.buy[asset])
                count = _add(segments, count, asset, near, far, (cost, curvature, impact))
        low = high
    return count


@shared
def _cut_row(segments: Segments, count: int, limits: Array, place: int, unit: float) -> int:
    lower, upper, penalty = limits[LOWER], limits[UPPER], limits[PENALTY]
    norm = segments.norm[place] = limits[NORM] or max(lower, -upper, 0.0) or 1.0
    remote = tuning.HUGE * norm * unit
    lower, upper = -inf if lower < -remote else lower, inf if upper > remote else upper
    if lower == -inf and upper == inf:
        segments.quadratic[place] = UNLIMITED
        return count
    position = len(segments.base) - len(segments.norm) + place
    near, far = (lower, upper) if abs(lower) < abs(upper) else (upper, lower)
    segments.base[position] = near
    count = _add(segments, count, position, near, far, (0.0, 0.0, 0.0))
    if penalty < inf:
        count = _add(segments, count, position, upper, inf, (penalty, 0.0, 0.0))
        count = _add(segments, count, position, lower, -inf, (-penalty, 0.0, 0.0))
    return count


@compiled
def cut_segments(
    program: Program, order: NDArray[np.int64], unit: float, elastic: bool
) -> Segments:
    """`order` places the rows. For `elastic`, see `Settings`."""
    size, factors = len(program.costs.holdings), len(program.rows.factors)
    rows = factors + len(program.limits)
    room = 8 * ((2 * size + len(program.pieces.end) + 3 * len(program.limits)) // 8 + 1 | 1)
    arrays = (np.empty(room, np.uint32), np.empty((6, room)), np.zeros(size + rows))
    quadratic, norm = np.zeros(rows), np.zeros(rows)
    traded = count = size - size
    segments = Segments(count, traded, program.costs.has_impact, *arrays, quadratic, norm)
    for asset in range(size):
        traded = count = _cut_asset(segments, count, program, asset, unit)
    for place in range(factors):
        quadratic[place], norm[place] = 1.0 / program.costs.aversion, program.deviation or 1.0
    for row in range(len(program.limits)):
        place = order[factors + row]
        count = _cut_row(segments, count, program.limits[row], place, unit)
        quadratic[place] += elastic * norm[place] * norm[place]
    return Segments(count, traded, program.costs.has_impact, *arrays, quadratic, norm)
