"""A problem as the plain arrays that compiled code reads."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.compiler.options import allocating
from prism.engine.program.pieces import Pieces
from prism.engine.program.settings import Settings
from prism.model.frozen import Array

# The columns of `Program.limits`. NORM is a row's largest coefficient. PENALTY is what a unit of
# violation costs, and so the most that its multiplier can be: inf for a hard constraint.
LOWER, UPPER, NORM, PENALTY = range(4)


class Costs(NamedTuple):
    """The separable part of a problem. Every array is read-only, of shape (N,)."""

    holdings: Array
    benchmark: Array
    returns: Array
    buy: Array
    sell: Array
    impact: Array
    lower: Array
    upper: Array
    specific: Array  # variance
    aversion: float
    return_weight: float
    ridge: float
    has_impact: bool


class Rows(NamedTuple):
    """The matrix that couples the assets, in the order: factors, dense, turnover, sparse."""

    factors: Array  # (k, N)
    dense: Array  # (rows, N); the budget comes first
    turnover: Array  # (rows, N); these multiply the absolute trades
    sparse_start: NDArray[np.int64]  # compressed by asset; empty when no row is sparse
    sparse_row: NDArray[np.int64]
    sparse_value: Array


class Program(NamedTuple):
    """One convex problem under factor risk. With ``x = w - holdings``, ``a = w - benchmark``:

    minimise   aversion/2 (|factors a|^2 + specific'a^2) + ridge/2 |w|^2 - return_weight returns'w
               + buy'max(x, 0) + sell'max(-x, 0) + impact'|x|^1.5 + pieces(x) + the penalties
    subject to lower <= w <= upper, and each other row's value within its `limits`.
    """

    costs: Costs
    rows: Rows
    pieces: Pieces
    limits: Array  # (rows other than factors, 4)
    deviation: float  # the largest standard deviation of an asset
    steepest: float  # the largest return, cost, impact or penalty: zero only if there are none


def packed(program: Program, settings: Settings) -> tuple[Any, ...]:
    """As plain tuples. Numba takes longer to recognise named ones than to solve a small program."""
    costs, rows, pieces, *others = program
    return tuple(costs), tuple(rows), tuple(pieces), tuple(settings), *others


@allocating
def unpacked(given: tuple[Any, ...]) -> tuple[Program, Settings]:
    program = Program(Costs(*given[0]), Rows(*given[1]), Pieces(*given[2]), *given[4:])
    return program, Settings(*given[3])
