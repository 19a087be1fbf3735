"""The kernels that add over the assets.

Each block leaves its share of a sum in `Account.partials`, and `add_up` totals the shares. With no
atomic additions, the order of every sum depends on the account's shape alone. A block's threads
form rows of *lanes*: the lanes of a row read neighbouring addresses, and work on the same sum.
"""

import numpy as np
from numba import cuda

from prism.compiler.options import scalar
from prism.engine.gpu.account import GROSS, SIDE, SQUARES, VALUES, Account, Shape
from prism.engine.gpu.assets import best_trade
from prism.engine.program.response import line_terms
from prism.model.frozen import Array

# Shared tables are one column wider than they need be, to keep their rows in different banks.
_BOARD = (SIDE, SIDE + 1)
_DEPTH = 4  # the free assets that each lane fetches between barriers
_STRIP = (SIDE, _DEPTH * SIDE + 1)
_THREADS = SIDE * SIDE


@scalar
def triangle(rows: int) -> int:
    return rows * (rows + 1) // 2


@scalar
def tiles(count: int, side: int) -> int:
    return (count + side - 1) // side


@scalar
def _across_lanes(board: Array, value: float) -> float:
    """The total of this row's values, in its first lane. Every thread of a block must call it."""
    row, total = cuda.threadIdx.y, 0.0
    board[row, cuda.threadIdx.x] = value
    cuda.syncthreads()
    if cuda.threadIdx.x == 0:
        for lane in range(cuda.blockDim.x):
            total += board[row, lane]
    cuda.syncthreads()
    return total


def trial(account: Account, length: float) -> None:
    """The two sums of `response.line_terms`, on a grid of (parts,) blocks."""
    terms = cuda.shared.array((2, _THREADS), np.float64)
    state, side, lane, row = account.state, cuda.blockDim.x, cuda.threadIdx.x, cuda.threadIdx.y
    part, parts, thread = cuda.blockIdx.x, cuda.gridDim.x, row * side + lane
    slope = curvature = 0.0
    for i in range(part * side * side + thread, account.shape.size, parts * side * side):
        up_rate, down_rate = state.up_rate[i], state.down_rate[i]
        up, down = state.up[i] + length * up_rate, state.down[i] + length * down_rate
        trade, inverse, _ = best_trade(account, i, up, down)
        rise, bend = line_terms(up_rate, down_rate, state.trade[i], trade, inverse)
        slope, curvature = slope + rise, curvature + bend
    terms[0, thread], terms[1, thread] = slope, curvature
    cuda.syncthreads()
    if row < 2:
        for other in range(1, side):
            terms[row, lane] += terms[row, other * side + lane]
    cuda.syncthreads()
    if row < 2 and lane == 0:
        total = 0.0
        for other in range(side):
            total += terms[row, other]
        account.partials[row * parts + part] = total


@scalar
def _coefficient(account: Account, row: int, i: int) -> float:
    """How fast a row's value rises with asset `i`'s trade."""
    shape, rows = account.shape, account.rows
    if row < shape.dense_at:
        return rows.factors[row * shape.size + i]
    if row < shape.turnover_at:
        return rows.dense[(row - shape.dense_at) * shape.size + i]
    if row < shape.sparse_at:
        scale = rows.turnover[(row - shape.turnover_at) * shape.size + i]
        return scale if account.state.trade[i] > 0.0 else -scale
    for at in range(rows.sparse_start[i], rows.sparse_start[i + 1]):
        if rows.sparse_row[at] == row - shape.sparse_at:
            return rows.sparse_value[at]
    return 0.0


@scalar
def _term(account: Account, which: int, i: int) -> float:
    """Asset `i`'s share of one of the sums that come before the sparse rows' values."""
    state, trade = account.state, account.state.trade[i]
    weight, row = account.costs.holdings[i] + trade, which - VALUES
    if which == GROSS:
        return abs(weight)
    if which < VALUES:
        gradient = state.added_curvature[i] * abs(trade - state.centre[i])
        return gradient * (gradient if which == SQUARES else state.reciprocal[i])
    if row < account.shape.dense_at:
        weight -= account.costs.benchmark[i]
    return _coefficient(account, row, i) * (weight if row < account.shape.turnover_at else trade)


@scalar
def _hessian_at(shape: Shape, row: int, column: int) -> int:
    return VALUES + shape.rows + triangle(row) + column


@scalar
def _leave_share(account: Account, which: int, share: float) -> None:
    account.partials[which * cuda.gridDim.y + cuda.blockIdx.y] = share


@scalar
def _sum_values(account: Account, board: Array, tile: int) -> None:
    side, lane = cuda.blockDim.x, cuda.threadIdx.x
    which, total = tile * side + cuda.threadIdx.y, 0.0
    wanted = which < VALUES + account.shape.sparse_at
    if wanted:
        for i in range(cuda.blockIdx.y * side + lane, account.shape.size, cuda.gridDim.y * side):
            total += _term(account, which, i)
    total = _across_lanes(board, total)
    if wanted and lane == 0:
        _leave_share(account, which, total)


@scalar
def _sum_sparse_row(account: Account, board: Array, sparse: int) -> None:
    """A sparse row of the Hessian and, as if it were the column after the diagonal, its value."""
    shape, by_row, state = account.shape, account.by_row, account.state
    side, lane, row = cuda.blockDim.x, cuda.threadIdx.x, shape.sparse_at + sparse
    first = by_row.start[sparse] + cuda.blockIdx.y * side + lane
    for left in range(0, row + 2, side):
        column, total = left + cuda.threadIdx.y, 0.0
        for at in range(first, by_row.start[sparse + 1], cuda.gridDim.y * side):
            i = by_row.asset[at]
            if column == row + 1:
                total += by_row.value[at] * (account.costs.holdings[i] + state.trade[i])
            elif column <= row and state.inverse[i] != 0.0:
                total += by_row.value[at] * state.inverse[i] * _coefficient(account, column, i)
        total = _across_lanes(board, total)
        if lane == 0 and column <= row + 1:
            which = _hessian_at(shape, row, column) if column <= row else VALUES + row
            _leave_share(account, which, total)


@scalar
def _list_free(account: Account, first: int, listed: Array, counts: Array) -> int:
    """List in order the free ones among a block's worth of assets, and return how many they are."""
    side, lane, row = cuda.blockDim.x, cuda.threadIdx.x, cuda.threadIdx.y
    i = first + row * side + lane
    free = i < account.shape.size and account.state.inverse[i] != 0.0
    counts[row, lane] = 1 if free else 0
    cuda.syncthreads()
    place = count = 0
    for other in range(lane):
        place += counts[row, other]
    if lane == side - 1:
        counts[row, side] = place + counts[row, lane]
    cuda.syncthreads()
    for other in range(side):
        place += counts[other, side] if other < row else 0
        count += counts[other, side]
    if free:
        listed[place] = i
    cuda.syncthreads()
    return count


@scalar
def _sum_hessian_tile(account: Account, tile: int) -> None:
    """One square of the dense rows' Hessian, an entry to a thread, over the free assets alone."""
    listed = cuda.shared.array(_THREADS, np.int64)
    counts = cuda.shared.array(_BOARD, np.int32)
    weighted = cuda.shared.array(_STRIP, np.float64)
    plain = cuda.shared.array(_STRIP, np.float64)
    shape, side, lane, row = account.shape, cuda.blockDim.x, cuda.threadIdx.x, cuda.threadIdx.y
    band = 0
    while triangle(band + 1) <= tile:
        band += 1
    top, left, total = band * side, (tile - triangle(band)) * side, 0.0
    wanted = left + lane <= top + row < shape.sparse_at
    for first in range(cuda.blockIdx.y * side * side, shape.size, cuda.gridDim.y * side * side):
        count = _list_free(account, first, listed, counts)
        for done in range(0, count, _DEPTH * side):
            depth = min(_DEPTH * side, count - done)
            for at in range(lane, depth, side):
                i = listed[done + at]
                if top + row < shape.sparse_at:
                    weighted[row, at] = account.state.inverse[i] * _coefficient(
                        account, top + row, i
                    )
                if left + row < shape.sparse_at:
                    plain[row, at] = _coefficient(account, left + row, i)
            cuda.syncthreads()
            if wanted:
                for at in range(depth):
                    total += weighted[row, at] * plain[lane, at]
            cuda.syncthreads()
    if wanted:
        _leave_share(account, _hessian_at(shape, top + row, left + lane), total)


@scalar
def tasks(shape: Shape, side: int) -> tuple[int, int, int]:
    """The blocks that `measure` needs, per part, for the Hessian, the values and sparse rows."""
    squares = triangle(tiles(shape.sparse_at, side))
    return squares, tiles(VALUES + shape.sparse_at, side), shape.rows - shape.sparse_at


def measure(account: Account) -> None:
    """Everything in `Account.sums`, on a grid of (tasks, parts) blocks."""
    board = cuda.shared.array(_BOARD, np.float64)
    squares, values, _ = tasks(account.shape, cuda.blockDim.x)
    task = cuda.blockIdx.x
    if task < squares:
        _sum_hessian_tile(account, task)
    elif task < squares + values:
        _sum_values(account, board, task - squares)
    else:
        _sum_sparse_row(account, board, task - squares - values)


def add_up(account: Account, count: int, parts: int) -> None:
    """Total the shares of the first `count` sums, a row of threads to each."""
    board = cuda.shared.array(_BOARD, np.float64)
    side, lane = cuda.blockDim.x, cuda.threadIdx.x
    for first in range(cuda.blockIdx.x * side, count, cuda.gridDim.x * side):
        which, total = first + cuda.threadIdx.y, 0.0
        if which < count:
            for part in range(lane, parts, side):
                total += account.partials[which * parts + part]
        total = _across_lanes(board, total)
        if which < count and lane == 0:
            account.sums[which] = total
