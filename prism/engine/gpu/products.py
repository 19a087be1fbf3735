"""Products with the rows that couple the assets. Neighbouring threads read neighbouring assets."""

from math import sqrt

import numpy as np
from numba import cuda

from prism.engine.gpu.block import Block, opened
from prism.engine.gpu.intrinsics import shared_memory, thread_number
from prism.engine.gpu.layout import THREADS, VALUES, WARP, Account, State
from prism.engine.gpu.ranges import spread
from prism.engine.gpu.team import (
    ALL_LANES,
    WARPS,
    add_rooms,
    barrier,
    lane_and_warp,
    warp_total,
)
from prism.model.frozen import Array

# Words of shared memory for gathered columns. With more, two blocks would not fit in 64 KB.
_TILE = 1664
_tile, _counts = shared_memory("tile", _TILE), shared_memory("counts", WARPS, int)


def transpose_product(account: Account, multipliers: Array, i: int) -> tuple[float, float]:
    """What `multipliers` add to asset `i`'s reduced costs of buying and of selling."""
    shape, rows = account.shape, account.rows
    linear, turnover = multipliers[shape.dense_at], 0.0
    for row in range(shape.dense_at):
        linear += multipliers[row] * rows.factors[row * shape.size + i]
    for row in range(shape.dense_at + 1, shape.turnover_at):
        if multipliers[row] != 0.0:
            linear += multipliers[row] * rows.dense[(row - shape.dense_at) * shape.size + i]
    for row in range(shape.turnover_at, shape.sparse_at):
        turnover += multipliers[row] * rows.turnover[(row - shape.turnover_at) * shape.size + i]
    if shape.rows > shape.sparse_at:
        for at in range(rows.sparse_start[i], rows.sparse_start[i + 1]):
            linear += multipliers[shape.sparse_at + rows.sparse_row[at]] * rows.sparse_value[at]
    return linear + turnover, linear - turnover


def _coefficient(account: Account, state: State, row: int, i: int) -> float:
    """How fast a row's value rises with asset `i`'s trade."""
    shape, rows = account.shape, account.rows
    if row < shape.dense_at:
        return rows.factors[row * shape.size + i]
    if row < shape.turnover_at:
        return rows.dense[(row - shape.dense_at) * shape.size + i]
    if row < shape.sparse_at:
        scale = rows.turnover[(row - shape.turnover_at) * shape.size + i]
        return scale if state.trade[i] > 0.0 else -scale
    for at in range(rows.sparse_start[i], rows.sparse_start[i + 1]):
        if rows.sparse_row[at] == row - shape.sparse_at:
            return rows.sparse_value[at]
    return 0.0


def _sum_values(block: Block) -> None:
    """A warp to each row."""
    (account, state), (lane, warp) = opened(block), lane_and_warp()
    shape = account.shape
    for row in range(warp, shape.rows, WARPS):
        vector, total = state.active if row < shape.dense_at else state.weight, 0.0
        if shape.turnover_at <= row < shape.sparse_at:
            vector = state.trade
        for i in range(block.first + lane, block.last, WARP):
            total += _coefficient(account, state, row, i) * vector[i]
        total = warp_total(total)
        if lane == 0:
            block.values[row] = total


def _list_free(block: Block) -> int:
    """Fill `State.listed` and `State.root` from the block's first index. Returns where they end."""
    counts, (lane, warp) = _counts(), lane_and_warp()
    state, end = opened(block)[1], block.first
    for first in range(block.first, block.last, THREADS):
        i = first + thread_number()
        is_free = i < block.last and state.inverse[i] != 0.0
        free = np.uint32(cuda.ballot_sync(ALL_LANES, is_free))
        if lane == 0:
            counts[warp] = cuda.popc(free)
        barrier()
        place = end + cuda.popc(free & cuda.lanemask_lt())
        for other in range(WARPS):
            place += counts[other] if other < warp else 0
            end += counts[other]
        if is_free:
            state.listed[place], state.root[place] = i, sqrt(state.inverse[i])
        barrier()
    return end


def _add_tile(hessian: Array, tile: Array, count: int, stride: int) -> None:
    """Add the outer products of `count` columns. Threads take the triangle's entries in turn."""
    row, column = 0, thread_number()
    while True:
        while column > row:
            row, column = row + 1, column - row - 1
        if row >= len(hessian):
            return
        total = 0.0
        for at in range(count):
            total += tile[at * stride + row] * tile[at * stride + column]
        hessian[row, column] += total
        column += THREADS


def _sum_hessian(block: Block) -> None:
    """The columns of the free assets pass through shared memory, a tile at a time."""
    tile, end = _tile(), _list_free(block)
    (account, state), (lane, warp) = opened(block), lane_and_warp()
    stride = account.shape.rows | 1  # an odd one puts a row's entries in different banks
    width = _TILE // stride
    width -= width % WARP if width > WARP else 0
    for first in range(block.first, end, width):
        count = min(width, end - first)
        for row in range(warp, account.shape.rows, WARPS):
            for at in range(lane, count, WARP):
                entry = _coefficient(account, state, row, state.listed[first + at])
                tile[at * stride + row] = state.root[first + at] * entry
        barrier()
        _add_tile(block.hessian, tile, count, stride)
        barrier()


def measure(block: Block) -> None:
    """The rows' values and the Hessian, over the whole team. A barrier must come first."""
    rows = len(block.values)
    for row in range(rows):
        for column in spread(0, rows):
            block.hessian[row, column] = 0.0
    _sum_values(block)
    _sum_hessian(block)
    add_rooms(block.launch, VALUES, VALUES + rows + rows * rows)
