"""The passes that screening adds: choose the working set of assets, and take its answer back."""

from math import inf
from typing import Any

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from prism.compiler.options import ZERO, allocating, compiled, kernel
from prism.engine import tuning
from prism.engine.cpu.products import total_values, transpose_product
from prism.engine.cpu.workspace import (
    ADDED_CURVATURE,
    CENTRE,
    DOWN,
    LEAST,
    MARGIN,
    MOST,
    TRADE,
    UP,
    WORKING,
    Shard,
    as_method,
    new_shard,
    new_state,
)
from prism.engine.newton.scales import sort
from prism.engine.program.arrays import Costs, Program, Rows
from prism.engine.program.response import own_curvature, own_slope
from prism.model.frozen import Array


@intrinsic
def _read_only(_: Any, array: Any) -> Any:
    """The type of a program's arrays, so that the passes are not compiled a second time."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    return array.copy(readonly=True)(array), generate


@as_method
@kernel
def find_margins(shard: Shard, multipliers: Array, current: bool) -> int:
    """Put in MARGIN how far each asset's reduced cost is from moving it, and return how many
    assets outside the working set would move.

    `current` says that the shard has just responded to `multipliers`, which saves a product.
    """
    state, own = shard.state, shard.costs
    up, down, trade, margin = state[UP], state[DOWN], state[TRADE], state[MARGIN]
    least, most, added, centre = state[LEAST], state[MOST], state[ADDED_CURVATURE], state[CENTRE]
    if current:
        for i in range(shard.size):
            margin[i] = added[i] * centre[i]
    else:
        transpose_product(shard, multipliers, up, down)
        for i in range(shard.size):
            up[i], down[i], margin[i] = up[i] + own.buy[i], down[i] - own.sell[i], own_slope(own, i)
    moved = 0
    for i in range(shard.size):
        slope = margin[i] + own_curvature(own, i) * trade[i]
        buying, selling = up[i] + slope, down[i] + slope
        rise = (buying if trade[i] >= 0.0 else selling) if trade[i] < most[i] else inf
        fall = -(buying if trade[i] > 0.0 else selling) if trade[i] > least[i] else inf
        margin[i] = rise if rise < fall else fall
        moved += margin[i] < 0.0
    for at in shard.listed[: int(shard.notes[WORKING])]:
        moved -= margin[at] < 0.0
    return moved


@allocating
def _threshold(margins: Array, share: float) -> float:
    """A margin with about `share` of the assets between it and zero, found on a sample."""
    sample = margins[:: len(margins) // tuning.MARGIN_SAMPLE | 1].copy()
    sort(sample)
    at = int(share * len(sample))
    for margin in sample:
        at += margin < 0.0
    return sample[min(at, len(sample) - 1)]


@compiled
def _entries(vector: Array, chosen: NDArray[np.int64]) -> Array:
    out = np.empty(len(chosen))
    for at in range(len(chosen)):
        out[at] = vector[np.uint64(chosen[at])]
    return _read_only(out)


@compiled
def _columns(matrix: Array, first: int, chosen: NDArray[np.int64]) -> Array:
    out = np.empty((len(matrix), len(chosen)))
    for row in range(len(matrix)):
        source, target = matrix[row, first:], out[row]
        for at in range(len(chosen)):
            target[at] = source[np.uint64(chosen[at])]
    return _read_only(out)


@compiled
def _rows_of(rows: Rows, first: int, chosen: NDArray[np.int64]) -> Rows:
    start = np.zeros(len(chosen) + 1 if len(rows.sparse_value) else 1, np.int64)
    begins = rows.sparse_start[first:]
    for at in range(len(start) - 1):
        start[at + 1] = start[at] + begins[chosen[at] + 1] - begins[chosen[at]]
    row, value = np.empty(start[-1], np.int64), np.empty(start[-1])
    for at in range(len(start) - 1):
        for entry in range(start[at], start[at + 1]):
            source = begins[chosen[at]] + entry - start[at]
            row[entry], value[entry] = rows.sparse_row[source], rows.sparse_value[source]
    return Rows(
        _columns(rows.factors, first, chosen),
        _columns(rows.dense, first, chosen),
        _columns(rows.turnover, first, chosen),
        _read_only(start),
        _read_only(row),
        _read_only(value),
    )


@as_method
@compiled
def restrict(shard: Shard, share: float) -> Shard:
    """After `find_margins`: a shard of the `share` of assets with the least margins."""
    margin = shard.state[MARGIN, : shard.size]
    threshold, count = _threshold(margin, share), 0
    for i in range(shard.size):
        shard.listed[count] = i
        count += margin[i] < threshold
    chosen, own = shard.listed[:count], shard.costs
    shard.notes[WORKING] = count
    costs = Costs(
        _entries(own.holdings, chosen),
        _entries(own.benchmark, chosen),
        _entries(own.returns, chosen),
        _entries(own.buy, chosen),
        _entries(own.sell, chosen),
        _entries(own.impact, chosen),
        _entries(own.lower, chosen),
        _entries(own.upper, chosen),
        _entries(own.specific, chosen),
        *own[9:],
    )
    rows = _rows_of(shard.rows, shard.first, chosen)
    limits = np.empty((len(shard.values) - len(rows.factors), 0))  # only their number is read
    program = Program(costs, rows, shard.pieces, limits, 0.0, 0.0)
    working = new_shard(program, ZERO, new_state(count), np.zeros(count))
    for at in range(count):
        working.state[TRADE, at] = shard.state[TRADE, chosen[at]]
    total_values(working)
    for row in range(len(working.values)):
        working.fixed[row] = shard.values[row] - working.values[row]
    return working


@as_method
@kernel
def merge(shard: Shard, working: Shard, kept: bool) -> None:
    """Take the trades of the shard that `restrict` gave and, if it `kept` any, its weights."""
    for at in range(working.size):
        shard.state[TRADE, shard.listed[at]] = working.state[TRADE, at]
    for row in range(len(working.values)):
        shard.values[row] = working.values[row]
    if kept:
        shard.keep()  # type: ignore[attr-defined]
        for at in range(working.size):
            shard.weights[shard.listed[at]] = working.weights[at]
