"""Programs that share their matrix, as the plain arrays that a compiled loop over them reads."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from prism.engine.program.arrays import Costs, Program
from prism.model.frozen import Array

# The columns of `Chunk.numbers`.
AVERSION, RETURN_WEIGHT, RIDGE, IMPACT, STEEPEST, UNIT = range(6)


class Chunk(NamedTuple):
    """M programs, as their differences from one. Every array but `limits` is read-only."""

    shared: Program
    vectors: Array  # (M, vectors that differ, N)
    slots: NDArray[np.int64]  # for each vector of `Costs`, its place among those, or -1
    numbers: Array  # (M, 6), in which IMPACT is the largest coefficient of impact
    limits: Array  # (M, rows, 4), or (1, rows, 4) if they are the same for all
    shares_segments: bool  # whether they differ only in returns, benchmarks and their weights


class Results(NamedTuple):
    """One row for each program. A program starts from the answer in the row before its own."""

    weights: Array
    multipliers: Array
    steps: NDArray[np.int64]


@register_jitable(forceinline=True)  # it counts references only if its caller does
def program_of(chunk: Chunk, row: int) -> Program:
    """One of the programs, made of views."""
    shared, given, numbers = chunk.shared, chunk.shared.costs, chunk.numbers[row]
    own, slots = chunk.vectors[row], chunk.slots
    costs = Costs(
        given.holdings if slots[0] < 0 else own[slots[0]],
        given.benchmark if slots[1] < 0 else own[slots[1]],
        given.returns if slots[2] < 0 else own[slots[2]],
        given.buy if slots[3] < 0 else own[slots[3]],
        given.sell if slots[4] < 0 else own[slots[4]],
        given.impact if slots[5] < 0 else own[slots[5]],
        given.lower if slots[6] < 0 else own[slots[6]],
        given.upper if slots[7] < 0 else own[slots[7]],
        given.specific,
        float(numbers[AVERSION]),
        float(numbers[RETURN_WEIGHT]),
        float(numbers[RIDGE]),
        bool(numbers[IMPACT] > 0.0),
    )
    limits, steepest = chunk.limits[min(row, len(chunk.limits) - 1)], float(numbers[STEEPEST])
    return Program(costs, shared.rows, shared.pieces, limits, shared.deviation, steepest)
