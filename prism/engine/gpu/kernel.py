"""The one kernel: each team of blocks runs the CPU's Newton loop on its accounts, in turn.

Every block of a team holds its own copy of the dual, and takes the same steps from the same totals.
"""

from typing import Any

from numba import cuda

from prism.engine.gpu.block import Block, account_at, opened
from prism.engine.gpu.intrinsics import array_at, shared_memory
from prism.engine.gpu.layout import (
    KEEPS,
    MULTIPLIERS,
    OUTCOME,
    STEPS,
    VALUES,
    WARP,
    Launch,
)
from prism.engine.gpu.limits import MOST_ROWS
from prism.engine.gpu.ranges import spread
from prism.engine.gpu.team import add_up, barrier, now, own_room, start_clock
from prism.engine.newton.dual import TABLE_ROWS, Dual, dual_over
from prism.engine.newton.loop import maximise
from prism.engine.program.settings import Outcome, Settings

_table = shared_memory("table", TABLE_ROWS * MOST_ROWS)
_kept, _order = shared_memory("kept", MOST_ROWS), shared_memory("order", MOST_ROWS, int)


def _new_block(launch: Launch, at: int) -> Any:
    shape = account_at(launch, at).shape
    share = -(-shape.size // (WARP * launch.team)) * WARP
    first, rows = cuda.blockIdx.x % launch.team * share, shape.rows
    values = array_at(own_room(launch, VALUES), rows)
    hessian = array_at(own_room(launch, VALUES + rows), (rows, rows))
    block = Block(launch, at, first, min(first + share, shape.size), values, hessian)
    account, state = opened(block)
    for i in spread(block.first, block.last):
        state.trade[i] = account.start[i] - account.costs.holdings[i]
    return block


def _new_dual(launch: Launch, at: int) -> Dual:
    account, table = account_at(launch, at), array_at(_table(), (TABLE_ROWS, MOST_ROWS))
    rows = account.shape.rows
    kept, order = array_at(_kept(), rows), array_at(_order(), rows)
    for row in spread(0, rows):
        for field in range(TABLE_ROWS):
            table[field, row] = account.table[field * rows + row]
        kept[row] = 0.0
    barrier()
    cholesky = array_at(own_room(launch, VALUES + rows + rows * rows), (rows, rows))
    return dual_over(table, account.shape.dense_at, kept, cholesky, order)


def solve_chunk(launch: Launch) -> None:
    start_clock()
    for at in range(cuda.blockIdx.x // launch.team, launch.total, cuda.gridDim.x // launch.team):
        add_up(launch, 0.0, 0.0)  # which reads the clock, once the last account is done with
        dual, outcome, steps = _new_dual(launch, at), Outcome.OUT_OF_TIME, 0
        if now() <= launch.seconds:
            account = account_at(launch, at)
            settings = Settings(account.settings.unit, launch.seconds, *account.settings[2:])
            done = maximise(_new_block(launch, at), dual, account.scales, settings)
            outcome, steps = done.outcome, done.steps
        if cuda.blockIdx.x % launch.team == 0:
            answer = account_at(launch, at).answer
            for row in spread(0, len(dual.kept)):
                answer[MULTIPLIERS + row] = dual.kept[row]
            if cuda.threadIdx.x == 0:
                answer[OUTCOME], answer[STEPS], answer[KEEPS] = outcome.value, steps, dual.keeps[0]
