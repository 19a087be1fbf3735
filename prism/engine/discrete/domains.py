"""Each asset's domain, the trades that it may make, as the plain arrays that the search reads.

A domain is cut into *segments*, on each of which the objective and every constraint are smooth.
Segments that join into one convex cost form an *interval*. To choose an interval for each asset
leaves a convex problem. For orders, only the multiples of an asset's step count within a segment.

A *nonlinear* row is the objective or a constraint that is not linear in the trades. On a segment,
an asset adds ``level + slope x + curvature x^2 / 2`` to it. It may also hold some factor risk.
"""

from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.compiler.options import compiled, scalar, shared

Array = NDArray[np.float64]
Indices = NDArray[np.int64]

# The columns of `Model.segments`. Nonlinear row r has its level at LEVEL + 2r, and then its slope.
LOW, HIGH, TAX_RATE, LEVEL = range(4)
# Of `Model.assets`. WIDTH scales the proximal term, and nonlinear row r has CURVATURE + r.
STEP, IMPACT, WIDTH, FACTOR_VARIANCE, CURVATURE = range(5)
# `Model.limits` has the columns of `Program.limits`, and then the weight of factor risk in the row.
FACTOR_WEIGHT = 4
# What a nonlinear row charges an asset: per unit of signed trade, of purchase, of sale, held long
# and held short; for being held at all; and per unit of tax and of gain.
LINEAR, BUYING, SELLING, LONG, SHORT, NAMED, TAX, GAIN = range(8)
# The columns of the bounds from which domains are cut. COUNTED is one where a cap on names counts
# the asset, and EXITS where a full exit is allowed.
HELD, LEAST, MOST, LEAST_HOLDING, COUNTED, LEAST_TRADE, GRID_STEP, EXITS = range(8)
# The rows of the table of lots. SOLD is the weight that is sold before each.
SOLD, RATE, TAX_BEFORE, GAIN_RATE, GAIN_BEFORE = range(5)

NOISE = 1e-12  # in a weight


class Model(NamedTuple):
    """Multipliers are in the order: factors, linear rows (the budget first), nonlinear rows."""

    first_interval: Indices  # of each asset, and one more
    first_segment: Indices  # of each interval, and one more
    segments: Array
    assets: Array
    loadings: Array  # (N, k)
    row_start: Indices  # the linear rows, compressed by asset
    row_index: Indices
    row_value: Array
    limits: Array  # on the trades. The objective's upper limit is minus its value with no trade


@scalar
def column_times(model: Model, asset: int, vector: Array) -> float:
    """The asset's loadings and linear coefficients, times a vector ordered as the multipliers."""
    total, count = 0.0, model.loadings.shape[1]
    for factor in range(count):
        total += model.loadings[asset, factor] * vector[factor]
    for entry in range(model.row_start[asset], model.row_start[asset + 1]):
        total += model.row_value[entry] * vector[count + model.row_index[entry]]
    return total


@scalar
def add_column(model: Model, asset: int, trade: float, values: Array) -> None:
    """Add what the asset's trade does to the factors' exposures and to the linear rows."""
    count = model.loadings.shape[1]
    for factor in range(count if trade else 0):
        values[factor] += model.loadings[asset, factor] * trade
    for entry in range(model.row_start[asset], model.row_start[asset + 1]):
        values[count + model.row_index[entry]] += model.row_value[entry] * trade


@shared
def _write(
    segment: Array, charges: Array, held: float, lots: Array, lot: int, side: float, sign: float
) -> None:
    """Fill in a segment on one `side` of no trade, where the weight has this `sign`."""
    segment[TAX_RATE] = lots[RATE, lot] if lot >= 0 else 0.0
    for row in range(len(charges)):
        holding = charges[row, LONG] if sign > 0.0 else -charges[row, SHORT]
        slope = charges[row, BUYING] if side > 0.0 else -charges[row, SELLING]
        level = holding * held + (charges[row, NAMED] if sign != 0.0 else 0.0)
        if lot >= 0:
            rate = charges[row, TAX] * lots[RATE, lot] + charges[row, GAIN] * lots[GAIN_RATE, lot]
            level += charges[row, TAX] * lots[TAX_BEFORE, lot] - rate * lots[SOLD, lot]
            level += charges[row, GAIN] * lots[GAIN_BEFORE, lot]
            slope -= rate
        segment[LEVEL + 2 * row] = level
        segment[LEVEL + 2 * row + 1] = slope + holding + charges[row, LINEAR]


@shared
def _tradable(own: Array, low: float, high: float, side: float, sign: float) -> tuple[float, float]:
    """What the bounds, the least holding and the grid leave of the trades from `low` to `high`."""
    low, high, step = max(low, own[LEAST]), min(high, own[MOST]), own[GRID_STEP]
    if sign > 0.0:
        low = max(low, own[LEAST_HOLDING] - own[HELD])
    else:
        high = min(high, -own[LEAST_HOLDING] - own[HELD])
    if step == 0.0 or low > high + NOISE:
        return low, high
    if own[LEAST_TRADE] > 1.5 * step:
        low = max(low, own[LEAST_TRADE]) if side > 0.0 else low
        high = min(high, -own[LEAST_TRADE]) if side < 0.0 else high
    return ceil((low - NOISE) / step) * step, floor((high + NOISE) / step) * step


@compiled
def cut_domains(
    bounds: Array, charges: Array, lot_start: Indices, lots: Array, singly: bool
) -> tuple[Indices, Indices, Array]:
    """The first three fields of a `Model`. With `singly`, every segment is an interval. An asset's
    isolated points come last, and a weight of zero is one if the asset is counted."""
    size, count, intervals = len(bounds), 0, 0
    room = lots.shape[1] + 5 * size
    first_interval, first_segment = np.zeros(size + 1, np.int64), np.empty(room + 1, np.int64)
    segments = np.empty((room, LEVEL + 2 * charges.shape[1]))
    for asset in range(size):
        own, begun, first, last = bounds[asset], count, lot_start[asset], lot_start[asset + 1]
        held, stays, exits = own[HELD], False, False
        # The stretches ascend: short, then the holding or each of its lots, then long.
        low, pieces = -inf, max(last - first, 1)
        for piece in range(pieces + 2):
            lot, side, sign, high = -1, 1.0, 1.0, inf
            if piece == 0:
                side, sign, high = -1.0, -1.0, min(-held, 0.0)
            elif piece <= pieces and held < 0.0:
                sign, high = -1.0, -held
            elif piece <= pieces:
                lot = last - piece if last > first else -1
                side, high = -1.0, -lots[SOLD, lot] if lot >= 0 else 0.0
            start, end = _tradable(own, low, high, side, sign)
            empty, low = high == low, high
            follows = count > begun and segments[count - 1, HIGH] == start
            # A single trade at either end of a stretch is left to the stretch beside it.
            if empty or start > end or (start == end and (follows or start >= high - NOISE)):
                continue
            segments[count, LOW], segments[count, HIGH] = start, end
            _write(segments[count], charges[asset], held, lots, lot, side, sign)
            if singly or not follows or segments[count, LEVEL + 1] < segments[count - 1, LEVEL + 1]:
                first_segment[intervals], intervals = count, intervals + 1
            stays |= start <= 0.0 <= end
            exits |= start - NOISE <= -held <= end + NOISE
            count += 1
        may_stay = held != 0.0 and abs(held) >= own[LEAST_HOLDING] - NOISE and not stays
        may_exit = (held == 0.0 or own[EXITS] > 0.0) and (own[COUNTED] > 0.0 or not exits)
        for trade, wanted in ((0.0, may_stay), (-held, may_exit)):
            if wanted and own[LEAST] - NOISE <= trade <= own[MOST] + NOISE:
                segments[count, LOW] = segments[count, HIGH] = trade
                lot, sign = last - 1 if trade and last > first else -1, np.sign(held + trade)
                _write(segments[count], charges[asset], held, lots, lot, trade, sign)
                first_segment[intervals], intervals, count = count, intervals + 1, count + 1
        first_interval[asset + 1] = intervals
    first_segment[intervals] = count
    return first_interval, first_segment[: intervals + 1], segments[:count]


@compiled
def tax_pieces(model: Model, chosen: Indices, round_trip: Array) -> tuple[Indices, Array, Array]:
    """The tax on each asset's `chosen` interval, as the fields of `Pieces`."""
    size, count, segments = len(chosen), 0, model.segments
    start, pieces = np.zeros(size + 1, np.int64), np.empty((2, len(segments) + size))
    for asset in range(size):
        taxed = False
        for at in range(model.first_segment[chosen[asset]], model.first_segment[chosen[asset] + 1]):
            if segments[at, LOW] < min(segments[at, HIGH], 0.0):
                pieces[0, count], pieces[1, count] = segments[at, HIGH], -segments[at, TAX_RATE]
                taxed, count = taxed or segments[at, TAX_RATE] != 0.0, count + 1
        if taxed:
            # Where buying is barred, its slope is raised to keep the whole cost convex.
            pieces[0, count - 1], pieces[0, count] = 0.0, inf
            pieces[1, count] = max(pieces[1, count - 1] - round_trip[asset], 0.0)
        count = start[asset + 1] = count + 1 if taxed else start[asset]
    return start, pieces[0, :count], pieces[1, :count]
