"""The kernels in which a thread looks after one asset at a time, and needs no other thread."""

from numba import cuda

from prism.compiler.options import scalar
from prism.engine.gpu.account import Account
from prism.engine.program.response import (
    added_curvature,
    exact_weight,
    opening_piece,
    own_curvature,
    own_slope,
    respond,
    respond_in_pieces,
    respond_with_impact,
)


@scalar
def _own_assets(account: Account) -> range:
    threads = cuda.blockDim.x * cuda.blockDim.y
    first = cuda.blockIdx.x * threads + cuda.threadIdx.y * cuda.blockDim.x + cuda.threadIdx.x
    return range(first, account.shape.size, cuda.gridDim.x * threads)


@scalar
def _transpose_product(account: Account, i: int) -> tuple[float, float]:
    """What the multipliers add to asset `i`'s reduced costs of buying and of selling."""
    shape, rows, multipliers = account.shape, account.rows, account.multipliers
    linear = turnover = 0.0
    for row in range(shape.dense_at):
        linear += multipliers[row] * rows.factors[row * shape.size + i]
    for row in range(shape.turnover_at - shape.dense_at):
        linear += multipliers[shape.dense_at + row] * rows.dense[row * shape.size + i]
    for row in range(shape.sparse_at - shape.turnover_at):
        turnover += multipliers[shape.turnover_at + row] * rows.turnover[row * shape.size + i]
    if shape.rows > shape.sparse_at:
        for at in range(rows.sparse_start[i], rows.sparse_start[i + 1]):
            linear += multipliers[shape.sparse_at + rows.sparse_row[at]] * rows.sparse_value[at]
    return linear + turnover, linear - turnover


@scalar
def best_trade(account: Account, i: int, up: float, down: float) -> tuple[float, float, int]:
    """The trade, its inverse curvature and its piece, by whichever response the account needs."""
    costs, reciprocal = account.costs, account.state.reciprocal[i]
    least, most = costs.lower[i] - costs.holdings[i], costs.upper[i] - costs.holdings[i]
    if account.shape.has_pieces:
        own = (up, down, reciprocal, least, most, costs.impact[i])
        return respond_in_pieces(own, account.pieces, i, account.state.piece[i])
    if costs.has_impact:
        trade, inverse = respond_with_impact(up, down, reciprocal, least, most, costs.impact[i])
    else:
        trade, inverse = respond(up, down, reciprocal, least, most)
    return trade, inverse, 0


@scalar
def _respond(account: Account, i: int, up: float, down: float) -> None:
    state, offset = account.state, account.pieces.offset
    trade, inverse, piece = best_trade(account, i, up, down)
    jump = 0.0
    if account.shape.has_pieces and piece != state.piece[i]:
        jump, state.piece[i] = offset[piece] - offset[state.piece[i]], piece
    state.up[i], state.down[i] = up + jump, down + jump
    state.trade[i], state.inverse[i] = trade, inverse


def recentre(account: Account, proximal: float) -> None:
    costs, pieces, state = account.costs, account.pieces, account.state
    for i in _own_assets(account):
        up, down = _transpose_product(account, i)
        centre, curvature = state.trade[i], own_curvature(costs, i)
        added = added_curvature(proximal, curvature)
        if account.shape.has_pieces:
            piece = opening_piece(pieces, i, centre)
            state.piece[i] = piece
            if piece < pieces.start[i + 1]:
                up, down = up + pieces.offset[piece], down + pieces.offset[piece]
        state.centre[i], state.added_curvature[i] = centre, added
        state.reciprocal[i] = 1.0 / (curvature + added)
        slope = own_slope(costs, i) - added * centre
        _respond(account, i, up + (slope + costs.buy[i]), down + (slope - costs.sell[i]))


def set_step(account: Account) -> None:
    for i in _own_assets(account):
        account.state.up_rate[i], account.state.down_rate[i] = _transpose_product(account, i)


def move(account: Account, length: float) -> None:
    state = account.state
    for i in _own_assets(account):
        up = state.up[i] + length * state.up_rate[i]
        down = state.down[i] + length * state.down_rate[i]
        _respond(account, i, up, down)


def keep(account: Account) -> None:
    costs, state = account.costs, account.state
    for i in _own_assets(account):
        held = costs.holdings[i]
        state.kept[i] = exact_weight(held, state.trade[i], costs.lower[i], costs.upper[i])
