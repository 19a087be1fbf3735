"""The working memory of the linear algebra, and products with the rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.compiler.clock import now
from prism.compiler.lapack import LEFT, PLAIN, TRANSPOSED, UPPER, gemv, potrf, syrk, trsm
from prism.compiler.options import shared
from prism.engine import tuning
from prism.engine.interior.ordering import Pattern
from prism.engine.interior.segments import SIGN, Segments
from prism.model.frozen import Array

# The rows of `System.by_position`: the sums of its segments with and without their signs; what
# the multipliers add to its slope, through the linear rows and through turnover; and the sums of
# its segments' inverse curvatures, with and without their signs.
NET, GROSS, LINEAR, TURNOVER, NET_INVERSE, INVERSE = range(6)
# The rows of `DenseBlock.by_asset`.
ORIGIN, ACTIVE, GRADIENT, TOTAL_INVERSE, FREE_STEP, MOVE = range(6)


class DenseBlock(NamedTuple):
    """A covariance between the risk's assets, each of which owns one or more of the program's."""

    covariance: Array  # empty under factor risk
    aversion: float
    owner: NDArray[np.int64]
    by_asset: Array
    free: NDArray[np.int64]  # the risk's assets that can move, and lastly their number
    slot: NDArray[np.int64]  # each one's place among those, or -1
    cholesky: Array  # flat
    means: Array  # flat, (rows, free): each free asset's mean column, then that whitened


class System(NamedTuple):
    """Rows are in the program's order, except that the sparse rows are in the pattern's."""

    deadline: float
    size: int
    linear: int  # the number of factors and dense rows
    width: int  # and of those with the turnover rows
    columns: Array  # (assets, those rows), with zeros for turnover and as padding
    turnover: Array  # the program's
    pattern: Pattern
    dense: DenseBlock
    by_position: Array
    tile: Array  # scaled columns
    core: Array  # its lower triangle, and then its Cholesky factor
    flat_core: Array
    border: Array  # the sparse rows' products with `columns`
    flat_border: Array
    pivot: Array  # per row: the diagonal; for an eliminated row, then its inverse root
    fill: Array  # the values of `pattern.fill`
    added: Array  # per row: what is added to the diagonal


@shared
def clear(vector: Array) -> None:
    for at in range(len(vector)):
        vector[at] = 0.0


@shared
def cholesky(matrix: Array, size: int, deadline: float) -> bool:
    """Factorise a flat lower triangle in place, by panels, so that a deadline can interrupt it."""
    for first in range(0, size, tuning.PANEL):
        count = min(tuning.PANEL, size - first)
        corner, rest = matrix[first * size + first :], size - first - count
        if potrf((UPPER, count, corner, size, 0)) or (rest and now() > deadline):
            return False
        if rest:
            panel = corner[count * size :]
            trsm((LEFT, UPPER, TRANSPOSED, PLAIN, count, rest, 1.0, corner, size, panel, size))
            syrk((UPPER, TRANSPOSED, rest, count, -1.0, panel, size, 1.0, panel[count:], size))
    return True


@shared
def sum_by_position(segments: Segments, amounts: Array, net: Array, gross: Array) -> None:
    clear(net)
    clear(gross)
    sign = segments.table[SIGN]
    for at in range(segments.used):
        position = segments.position[at]
        net[position] += sign[at] * amounts[at]
        gross[position] += amounts[at]


@shared
def row_values(system: System, values: Array) -> None:
    """What the positions in NET and GROSS add to each row's equation."""
    size, columns, pattern, turnover = system.size, system.columns, system.pattern, system.turnover
    net, gross = system.by_position[NET], system.by_position[GROSS]
    for row in range(len(values)):
        values[row] = -net[size + row]
    # BLAS is faster over the padding, which is zero, than over a remainder of fewer than four.
    whole = min(columns.shape[1], len(values))
    gemv((PLAIN, whole, size, 1.0, columns, columns.shape[1], net, 1, 1.0, values, 1))
    rest, sparse = values[system.linear :], values[system.width :]
    gemv((TRANSPOSED, size, len(turnover), 1.0, turnover, size, gross, 1, 1.0, rest, 1))
    for at in range(len(pattern.row)):
        sparse[np.uint64(pattern.row[at])] += pattern.value[at] * net[np.uint64(pattern.asset[at])]


@shared
def transpose_product(system: System, multipliers: Array) -> None:
    """Fill LINEAR and TURNOVER."""
    size, columns, stride = system.size, system.columns, system.columns.shape[1]
    linear, turnover = system.by_position[LINEAR], system.by_position[TURNOVER]
    whole = min(stride, len(multipliers))
    gemv((TRANSPOSED, whole, size, 1.0, columns, stride, multipliers, 1, 0.0, linear, 1))
    rest = multipliers[system.linear :]
    gemv((PLAIN, size, len(system.turnover), 1.0, system.turnover, size, rest, 1, 0.0, turnover, 1))
    sparse, pattern = multipliers[system.width :], system.pattern
    for at in range(len(pattern.row)):
        linear[np.uint64(pattern.asset[at])] += (
            pattern.value[at] * sparse[np.uint64(pattern.row[at])]
        )
    for row in range(len(multipliers)):
        linear[size + row] = -multipliers[row]


@shared
def add_multiplier_terms(system: System, segments: Segments, slopes: Array, out: Array) -> None:
    """`slopes`, plus what LINEAR and TURNOVER add to the slope of each segment."""
    linear, turnover = system.by_position[LINEAR], system.by_position[TURNOVER]
    sign = segments.table[SIGN]
    for at in range(segments.used):
        position = segments.position[at]
        out[at] = slopes[at] + (sign[at] * linear[position] + turnover[position])
