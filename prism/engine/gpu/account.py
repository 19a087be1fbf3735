"""One account as the kernels see it: plain pointers and numbers, so every matrix is flat."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

from prism.engine.program.arrays import Costs, Rows
from prism.engine.program.pieces import Pieces
from prism.model.frozen import Array

# Blocks are square. The kernels take any side up to this one, which sizes their shared memory.
SIDE = 16

# `Account.sums` holds these, then the rows' values, then the Hessian's lower triangle by rows.
GROSS, SQUARES, DISPLACEMENT, VALUES = range(4)

_SCALARS = {float: np.float64, int: np.int64, bool: np.bool_}


class Shape(NamedTuple):
    """How many assets there are, and where each kind of row begins."""

    size: int
    dense_at: int
    turnover_at: int
    sparse_at: int
    rows: int
    has_pieces: bool


class SparseRows(NamedTuple):
    """The sparse rows again, compressed by row, so that a row's sums need no atomic additions."""

    start: NDArray[np.int64]
    asset: NDArray[np.int64]
    value: Array


class State(NamedTuple):
    """Per asset, as in `cpu.workspace.Shard`: `up` and `down` are updated by increments."""

    trade: Array
    piece: NDArray[np.int64]
    up: Array
    down: Array
    up_rate: Array
    down_rate: Array
    reciprocal: Array
    inverse: Array
    centre: Array
    added_curvature: Array
    kept: Array


class Account(NamedTuple):
    shape: Shape
    costs: Costs
    rows: Rows
    by_row: SparseRows
    pieces: Pieces
    state: State
    multipliers: Array  # or a step in them
    partials: Array  # (sums, parts): each block's share of each sum
    sums: Array


@cache
def fields(kind: type) -> list[Any]:
    """The annotations of a named tuple."""
    return list(get_type_hints(kind).values())


def flatten(group: tuple[Any, ...]) -> Iterator[Any]:
    """A named tuple as the parameters of a compiled kernel, each number in its declared width."""
    for kind, value in zip(fields(type(group)), group, strict=True):
        if isinstance(value, tuple):
            yield from flatten(value)
        else:
            yield _SCALARS[kind](value) if kind in _SCALARS else value
