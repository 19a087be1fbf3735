"""The passes over the assets in a block of threads. See `interface.Passes` for what each promises.

An asset belongs to the same thread in every pass, so only the sums need barriers.
"""

from prism.engine.gpu.block import Block, opened
from prism.engine.gpu.layout import MULTIPLIERS, Account, State
from prism.engine.gpu.products import measure, transpose_product
from prism.engine.gpu.ranges import spread
from prism.engine.gpu.team import add_up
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


def _response(
    account: Account, state: State, i: int, up: float, down: float
) -> tuple[float, float, int]:
    """The trade, its inverse curvature and its piece, by whichever response the account needs."""
    costs, reciprocal = account.costs, state.reciprocal[i]
    least, most = costs.lower[i] - costs.holdings[i], costs.upper[i] - costs.holdings[i]
    if account.shape.has_pieces:
        own = (up, down, reciprocal, least, most, costs.impact[i])
        return respond_in_pieces(own, account.pieces, i, state.piece[i])
    if costs.has_impact:
        trade, inverse = respond_with_impact(up, down, reciprocal, least, most, costs.impact[i])
    else:
        trade, inverse = respond(up, down, reciprocal, least, most)
    return trade, inverse, 0


def move(block: Block, length: float) -> float:
    (account, state), gross = opened(block), 0.0
    for i in spread(block.first, block.last):
        up = state.up[i] + length * state.up_rate[i]
        down = state.down[i] + length * state.down_rate[i]
        trade, state.inverse[i], piece = _response(account, state, i, up, down)
        if account.shape.has_pieces and piece != state.piece[i]:
            jump = account.pieces.offset[piece] - account.pieces.offset[state.piece[i]]
            up, down, state.piece[i] = up + jump, down + jump, piece
        weight = account.costs.holdings[i] + trade
        state.up[i], state.down[i], state.trade[i] = up, down, trade
        state.weight[i], state.active[i] = weight, weight - account.costs.benchmark[i]
        gross += abs(weight)
    gross, _ = add_up(block.launch, gross, 0.0)
    measure(block)
    return gross


def recentre(block: Block, multipliers: Array, proximal: float) -> float:
    account, state = opened(block)
    costs, pieces = account.costs, account.pieces
    for i in spread(block.first, block.last):
        up, down = transpose_product(account, multipliers, i)
        centre, curvature = state.trade[i], own_curvature(costs, i)
        added = added_curvature(proximal, curvature)
        if account.shape.has_pieces:
            piece = state.piece[i] = opening_piece(pieces, i, centre)
            if piece < pieces.start[i + 1]:
                up, down = up + pieces.offset[piece], down + pieces.offset[piece]
        slope = own_slope(costs, i) - added * centre
        state.up[i], state.down[i] = up + (slope + costs.buy[i]), down + (slope - costs.sell[i])
        state.centre[i], state.added_curvature[i] = centre, added
        state.reciprocal[i] = 1.0 / (curvature + added)
        state.up_rate[i] = state.down_rate[i] = 0.0
    return move(block, 0.0)


def set_step(block: Block, step: Array) -> None:
    account, state = opened(block)
    for i in spread(block.first, block.last):
        state.up_rate[i], state.down_rate[i] = transpose_product(account, step, i)


def trial(block: Block, length: float) -> tuple[float, float]:
    (account, state), slope, curvature = opened(block), 0.0, 0.0
    for i in spread(block.first, block.last):
        up_rate, down_rate = state.up_rate[i], state.down_rate[i]
        up, down = state.up[i] + length * up_rate, state.down[i] + length * down_rate
        trade, inverse, _ = _response(account, state, i, up, down)
        rise, bend = line_terms(up_rate, down_rate, state.trade[i], trade, inverse)
        slope, curvature = slope + rise, curvature + bend
    return add_up(block.launch, slope, curvature)


def proximal_sums(block: Block) -> tuple[float, float]:
    state, squares, displacement = opened(block)[1], 0.0, 0.0
    for i in spread(block.first, block.last):
        gradient = state.added_curvature[i] * abs(state.trade[i] - state.centre[i])
        squares += gradient * gradient
        displacement += gradient * state.reciprocal[i]
    return add_up(block.launch, squares, displacement)


def keep(block: Block) -> None:
    account, state = opened(block)
    own, weights_at = account.costs, MULTIPLIERS + account.shape.rows
    for i in spread(block.first, block.last):
        weight = exact_weight(own.holdings[i], state.trade[i], own.lower[i], own.upper[i])
        account.answer[weights_at + i] = weight


METHODS = recentre, set_step, trial, move, proximal_sums, keep
