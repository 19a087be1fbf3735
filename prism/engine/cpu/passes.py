"""The passes over the assets on one CPU core. See `interface.Passes` for what each promises."""

from prism.compiler.options import ZERO, kernel, shared
from prism.engine import tuning
from prism.engine.cpu.hessian import follow_hessian, forecast_values, rebuild_hessian
from prism.engine.cpu.products import total_values, transpose_product
from prism.engine.cpu.trade_update import (
    adopt_trades,
    follow_values,
    list_changes,
    respond_batch,
    shift_reduced_costs,
)
from prism.engine.cpu.workspace import (
    ADDED_CURVATURE,
    CENTRE,
    DOWN,
    DRIFT,
    FORECAST_SIZE,
    GROSS,
    INVERSE,
    LEAST,
    MOST,
    RECIPROCAL,
    TRADE,
    UP,
    UP_RATE,
    Shard,
    as_method,
    down_field,
)
from prism.engine.program.response import (
    added_curvature,
    exact_weight,
    line_terms,
    opening_piece,
    own_curvature,
    own_slope,
    respond,
    respond_in_pieces,
    respond_with_impact,
)
from prism.model.frozen import Array


@as_method
@kernel
def trial(shard: Shard, length: float) -> tuple[float, float]:
    state, count = shard.state, shard.size
    up, down, up_rate, down_rate = state[UP], state[DOWN], state[UP_RATE], state[down_field(shard)]
    reciprocal, least, most = state[RECIPROCAL], state[LEAST], state[MOST]
    impact, before, slope, curvature = shard.costs.impact, state[TRADE], 0.0, 0.0
    if len(shard.piece):
        for i in range(count):
            buying, selling = up[i] + length * up_rate[i], down[i] + length * down_rate[i]
            own = (buying, selling, reciprocal[i], least[i], most[i], impact[i])
            trade, inverse, _ = respond_in_pieces(own, shard.pieces, i, shard.piece[i])
            rise, bend = line_terms(up_rate[i], down_rate[i], before[i], trade, inverse)
            slope, curvature = slope + rise, curvature + bend
    elif shard.costs.has_impact:
        for i in range(count):
            buying, selling = up[i] + length * up_rate[i], down[i] + length * down_rate[i]
            trade, inverse = respond_with_impact(
                buying, selling, reciprocal[i], least[i], most[i], impact[i]
            )
            rise, bend = line_terms(up_rate[i], down_rate[i], before[i], trade, inverse)
            slope, curvature = slope + rise, curvature + bend
    else:
        for i in range(count):
            buying, selling = up[i] + length * up_rate[i], down[i] + length * down_rate[i]
            trade, inverse = respond(buying, selling, reciprocal[i], least[i], most[i])
            rise, bend = line_terms(up_rate[i], down_rate[i], before[i], trade, inverse)
            slope, curvature = slope + rise, curvature + bend
    return slope, curvature


@shared
def _gross(shard: Shard) -> float:
    held, trade, gross = shard.costs.holdings, shard.state[TRADE], 0.0
    for i in range(shard.size):
        gross += abs(held[i] + trade[i])
    return gross


@as_method
@kernel
def recentre(shard: Shard, multipliers: Array, proximal: float) -> float:
    state, own = shard.state, shard.costs
    up, down, reciprocal, trade = state[UP], state[DOWN], state[RECIPROCAL], state[TRADE]
    centre, added = state[CENTRE], state[ADDED_CURVATURE]
    transpose_product(shard, multipliers, up, down)
    for i in range(shard.size):
        curvature = own_curvature(own, i)
        added[i] = added_curvature(proximal, curvature)
        reciprocal[i] = 1.0 / (curvature + added[i])
    for i in range(len(shard.piece)):
        piece = opening_piece(shard.pieces, i, trade[i])
        shard.piece[i] = piece
        if piece < shard.pieces.start[i + 1]:
            up[i] += shard.pieces.offset[piece]
            down[i] += shard.pieces.offset[piece]
    for i in range(shard.size):
        centre[i] = trade[i]
    for i in range(shard.size):
        slope = own_slope(own, i) - added[i] * centre[i]
        up[i] += slope + own.buy[i]
        down[i] += slope - own.sell[i]
    respond_batch(shard, ZERO, trade[: shard.size], state[INVERSE])
    total_values(shard)
    rebuild_hessian(shard)
    shard.notes[DRIFT], shard.notes[GROSS] = 0.0, _gross(shard)
    return shard.notes[GROSS]


@as_method
@kernel
def set_step(shard: Shard, direction: Array) -> None:
    transpose_product(shard, direction, shard.state[UP_RATE], shard.state[down_field(shard)])
    shard.notes[FORECAST_SIZE] = forecast_values(shard, direction)


@as_method
@kernel
def move(shard: Shard, length: float) -> float:
    notes, linear = shard.notes, not (shard.costs.has_impact or len(shard.piece))
    # A free asset's trade is then linear in the step, so the Hessian predicts its effect exactly.
    predicted = linear and length * notes[FORECAST_SIZE] < notes[GROSS]
    gross, drift, total, free, changes = 0.0, notes[DRIFT], 0.0, ZERO, ZERO
    for begin in range(0, shard.size, tuning.BATCH):
        count = min(tuning.BATCH, shard.size - begin)
        after, inverses = shard.batch[0, :count], shard.batch[1]
        shift_reduced_costs(shard, begin, count, length)
        respond_batch(shard, begin, after, inverses)
        changes = list_changes(shard, begin, after, inverses, predicted, changes)
        sums = adopt_trades(shard, begin, after, inverses)
        gross, drift = gross + sums[0], drift + sums[1]
        total, free = total + sums[2], free + sums[3]
    trusted = length if predicted else 0.0
    drift += trusted * notes[FORECAST_SIZE]
    # Corrections carry their rounding along, so the values are recounted before it can add up.
    if tuning.RECOUNT_ONE_IN * changes < shard.size and drift < tuning.REFRESH_RATIO * gross:
        follow_values(shard, changes, trusted)
    else:
        total_values(shard)
        drift = 0.0
    notes[DRIFT], notes[GROSS] = drift, gross
    follow_hessian(shard, changes, free, total)
    return gross


@as_method
@kernel
def proximal_sums(shard: Shard) -> tuple[float, float]:
    state = shard.state
    trade, centre = state[TRADE], state[CENTRE]
    added, reciprocal = state[ADDED_CURVATURE], state[RECIPROCAL]
    squares = displacement = 0.0
    for i in range(shard.size):
        gradient = added[i] * abs(trade[i] - centre[i])
        squares += gradient * gradient
        displacement += gradient * reciprocal[i]
    return squares, displacement


@as_method
@kernel
def keep(shard: Shard) -> None:
    own, trade, weights = shard.costs, shard.state[TRADE], shard.weights
    for i in range(shard.size):
        weights[i] = exact_weight(own.holdings[i], trade[i], own.lower[i], own.upper[i])
