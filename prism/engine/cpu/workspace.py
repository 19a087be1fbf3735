"""The working memory of the CPU passes, for one run of consecutive assets."""

from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method
from numpy.typing import NDArray

from prism.compiler.options import CALLEE, Function, allocating, compiled, shared
from prism.engine import tuning
from prism.engine.program.arrays import Costs, Program, Rows
from prism.engine.program.pieces import Pieces
from prism.model.frozen import Array

# The fields of `Shard.state`. The first seven are as in `program/response.py`.
UP, DOWN, RECIPROCAL, LEAST, MOST, INVERSE, TRADE = range(7)
UP_RATE, DOWN_RATE = range(7, 9)  # how UP and DOWN change along the step
CENTRE, ADDED_CURVATURE = range(9, 11)  # of the proximal term
LISTED_INVERSE, SCRATCH = range(11, 13)  # a LISTED field has an entry for each of `Shard.listed`
LISTED_TRADE = MARGIN = SCRATCH
FIELDS = 13

# The entries of `Shard.notes`: the sum of the updates to `values`; the largest total inverse
# curvature since the Hessian was built; the size of screening's working set; the size of the terms
# in `forecast`; and sum(|w|).
DRIFT, PEAK_INVERSE, WORKING, FORECAST_SIZE, GROSS = range(5)


class Shard(NamedTuple):
    """Assets ``first:first + size`` of a program. Only `rows` has the other assets too.

    UP and DOWN are updated by increments, and not recomputed from the multipliers. A free asset's
    slope is then a small number known to full precision, however little curvature it has.
    """

    costs: Costs
    rows: Rows
    pieces: Pieces
    first: int
    size: int
    state: Array  # (FIELDS, size or more)
    listed: NDArray[np.int64]  # positions picked by the latest scan
    piece: NDArray[np.int64]  # each asset's current piece
    tile: Array  # (dense rows + 1, TILE): gathered columns, then roots of inverse curvatures
    tiled: NDArray[np.int64]  # the assets in the tile
    batch: Array  # (2, tuning.BATCH): new trades and inverse curvatures
    notes: Array
    forecast: Array  # the fall in `values` along the step, if no asset changes state
    fixed: Array  # what assets left out by screening add to `values`
    values: Array  # the left-hand side of every row: the dual's gradient, less limits
    hessian: Array  # its lower triangle
    weights: Array  # where the answer goes


def as_method(compiled_pass: Function) -> Function:
    """Let compiled code call a compiled function as a method of a Shard."""
    callee = compiled_pass.callee  # type: ignore[attr-defined]
    options = callee.targetoptions | CALLEE

    @overload_method(types.BaseNamedTuple, callee.__name__, jit_options=options, strict=False)
    @wraps(callee.py_func)
    def choose(shard: Any, *_: Any) -> Any:
        return callee.py_func if shard.instance_class is Shard else None

    return compiled_pass


@shared
def down_field(shard: Shard) -> int:
    """Only turnover sets the rates of buying and selling apart. Without it, one field serves."""
    return DOWN_RATE if len(shard.rows.turnover) else UP_RATE


@allocating
def new_state(size: int) -> Array:
    """Room for the state. NumPy asks for huge pages; compiled code does not."""
    return np.empty(FIELDS * (size + 32))


@compiled
def new_shard(program: Program, first: int, room: Array, weights: Array) -> Shard:
    """A shard whose first proximal centre is `weights`."""
    rows, size = program.rows, len(weights)
    count = len(rows.factors) + len(program.limits)
    dense = len(rows.factors) + len(rows.dense) + len(rows.turnover)
    # Whole cache lines, and an odd number of them, so that the fields do not evict one another.
    stride = 8 * ((size + 7) // 8 | 1)
    aligned = room[7 - (np.int64(room.ctypes.data) // 8 + 7) % 8 :]
    state = aligned[: FIELDS * stride].reshape((FIELDS, stride))
    costs, least, most, trade = program.costs, state[LEAST], state[MOST], state[TRADE]
    for i in range(size):
        least[i], most[i] = costs.lower[i] - costs.holdings[i], costs.upper[i] - costs.holdings[i]
        trade[i] = weights[i] - costs.holdings[i]
    return Shard(
        costs,
        rows,
        program.pieces,
        first,
        size,
        state,
        np.empty(size + 1, np.int64),
        np.empty(size if len(program.pieces.end) else 0, np.int64),
        np.zeros(((dense + 2) // 3 * 3 + 1, tuning.TILE)),
        np.empty(tuning.TILE, np.int64),
        np.empty((2, min(size, tuning.BATCH))),
        np.zeros(5),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros((count + 3, count + 3)),
        weights,
    )
