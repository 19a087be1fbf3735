"""The crossover's linear algebra for a small face under dense risk, in plain loops.

A call to BLAS costs more than the arithmetic of a dozen assets. So the face's KKT matrix, of its
free assets and then its active rows, is factorised directly as ``L D L'``. A row of L depends only
on the rows above it, so a face keeps those that it shares with the last, even another problem's.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.compiler.inlining import inlined
from prism.engine import tuning
from prism.engine.interior.path import FREE
from prism.engine.interior.point import Point
from prism.engine.interior.segments import BEGIN, CURVATURE, IMPACT, SIGN, SLOPE, Segments
from prism.engine.interior.system import GROSS, LINEAR, NET, TURNOVER
from prism.engine.program.arrays import Costs, Rows
from prism.model.frozen import Array

WEIGHT = 4  # the last row of `SmallSystem.by_position`
# The rows of `SmallSystem.listed`: each unknown's segment or row, and its asset; a mark for each
# segment or row; and the numbers of free assets and of all unknowns.
UNKNOWN, ASSET, MARK, COUNTS = range(4)
# The rows of `SmallSystem.by_unknown`: the unknown and the diagonal that were factorised, 1 / D,
# and a solution.
FACTORISED, DIAGONAL, RECIPROCAL, SOLVED = range(4)


class SmallSystem(NamedTuple):
    """Returns and risk are read from `costs` and not from the segments, which problems that differ
    only in those can therefore share."""

    deadline: float
    size: int
    costs: Costs
    rows: Rows  # with no factors and no sparse rows
    covariance: Array
    cholesky: Array  # as in `DenseRisk`
    state: Array  # the crossover's
    by_position: Array
    listed: NDArray[np.uint32]
    by_unknown: Array
    lower: Array  # L, packed by rows


@inlined
def _start_of(row: int) -> np.uint64:
    return np.uint64(row * (row - 1) >> 1)


@inlined
def _set_risk_gradient(system: SmallSystem, segments: Segments) -> None:
    """Find WEIGHT, and LINEAR from the assets with an active weight, four rows at a time."""
    costs, sums, matrix, count = system.costs, system.by_position, system.covariance, np.uint64(0)
    held, active = system.listed[MARK], system.by_unknown[SOLVED]
    for asset in range(system.size):
        weight = costs.holdings[asset] + segments.base[asset] + sums[NET, asset]
        offset = weight - costs.benchmark[asset]
        sums[WEIGHT, asset], held[count], active[count] = weight, asset, costs.aversion * offset
        count += np.uint64(offset != 0.0)
    for at in range(count, count + np.uint64(3)):
        held[at], active[at] = 0, 0.0
    for four in range((np.int64(count) + 3) >> 2):
        at = 4 * four
        i, j, k, m = held[at], held[at + 1], held[at + 2], held[at + 3]
        a, b, c, d = active[at], active[at + 1], active[at + 2], active[at + 3]
        for other in range(system.size):
            first = a * matrix[i, other] + b * matrix[j, other]
            sums[LINEAR, other] += first + c * matrix[k, other] + d * matrix[m, other]


@inlined
def evaluate_small(system: SmallSystem, segments: Segments, point: Point) -> None:
    """As `point.evaluate`, except that a row's free segment takes up its excess."""
    costs, table, size, sums = system.costs, segments.table, system.size, system.by_position
    dense, turnover, y = system.rows.dense, system.rows.turnover, point.multipliers
    for at in range(sums.shape[1]):
        sums[NET, at] = sums[GROSS, at] = sums[LINEAR, at] = sums[TURNOVER, at] = 0.0
    for at in range(segments.used):
        position, fill = segments.position[at], point.fill[at]
        sums[NET, position] += table[SIGN, at] * fill
        sums[GROSS, position] += fill
    _set_risk_gradient(system, segments)
    for row in range(len(y)):
        place, value, multiplier = np.uint64(size + row), 0.0, y[row]
        if row < len(dense):
            for asset in range(size):
                value += dense[row, asset] * sums[WEIGHT, asset]
            for asset in range(size if multiplier != 0.0 else 0):
                sums[LINEAR, asset] += multiplier * dense[row, asset]
        else:
            for asset in range(size):
                scale = turnover[row - len(dense), asset]
                value += scale * (abs(segments.base[asset]) + sums[GROSS, asset])
                sums[TURNOVER, asset] += multiplier * scale
        value -= segments.base[place] + sums[NET, place]
        point.excess[row] = value - segments.quadratic[row] * multiplier
        sums[LINEAR, place] = -multiplier
    for at in range(segments.traded, segments.used):
        own = np.uint64(segments.position[at] - size)
        taken = point.excess[own] if system.state[at] == FREE else 0.0
        point.fill[at] += table[SIGN, at] * taken
        point.excess[own] -= taken
    for at in range(segments.used):
        position, curvature = segments.position[at], table[CURVATURE, at]
        slope, linear = table[SLOPE, at] + curvature * point.fill[at], sums[LINEAR, position]
        if at < segments.traded:
            linear -= costs.return_weight * costs.returns[position]
        point.slope[at] = slope + table[SIGN, at] * linear + sums[TURNOVER, position]
        point.curvature[at] = curvature
    for at in range(segments.traded if segments.has_impact else 0):
        root = sqrt(max(abs(table[BEGIN, at]) + point.fill[at], 1e-200))
        point.slope[at] += 1.5 * table[IMPACT, at] * root
        point.curvature[at] += 0.75 * table[IMPACT, at] / root


@inlined
def _coefficient(system: SmallSystem, segments: Segments, row: int, unknown: int) -> float:
    """Of a free asset's trade in a row."""
    rows, asset = system.rows, system.listed[ASSET, unknown]
    if row < len(rows.dense):
        return rows.dense[row, asset]
    sign = segments.table[SIGN, system.listed[UNKNOWN, unknown]]
    return sign * rows.turnover[row - len(rows.dense), asset]


@inlined
def _list_unknowns(system: SmallSystem, segments: Segments, state: Array) -> None:
    """Segments that stay free keep their order, so the lasting ones gather at the top."""
    listed, count = system.listed, 0
    for at in range(segments.traded):
        listed[MARK, at] = state[at] == FREE
    for earlier in range(listed[COUNTS, 0]):
        at = listed[UNKNOWN, count] = listed[UNKNOWN, earlier]
        count, listed[MARK, at] = count + listed[MARK, at], 0
    for at in range(segments.traded):
        listed[UNKNOWN, count], count = at, count + listed[MARK, at]
    listed[COUNTS, 0] = count
    for row in range(len(segments.norm)):
        listed[MARK, row] = segments.quadratic[row] == 0.0
    for at in range(segments.traded, segments.used):
        listed[MARK, segments.position[at] - system.size] *= state[at] != FREE
    for row in range(len(segments.norm)):
        listed[UNKNOWN, count], count = row, count + listed[MARK, row]
    listed[COUNTS, 1] = count


@inlined
def factorise_small(
    system: SmallSystem, segments: Segments, point: Point, state: Array, typical: float
) -> bool:
    """Only a pivot that is too small is regularised. False if the face is too large."""
    listed, lower, by_unknown = system.listed, system.lower, system.by_unknown
    reusable, aversion = listed[COUNTS, 1], system.costs.aversion
    _list_unknowns(system, segments, state)
    free, count = listed[COUNTS, 0], listed[COUNTS, 1]
    least, is_known = tuning.FACE_REGULARISATION * typical, len(system.cholesky) > 0
    for k in range(count if count <= tuning.PANEL else 0):
        at, own, pivot = listed[UNKNOWN, k], lower[_start_of(k) :], 0.0
        unknown = np.float64(at) if k < free else -1.0 - at
        if k < free:
            asset = listed[ASSET, k] = segments.position[at]
            pivot = aversion * system.covariance[asset, asset] + point.curvature[at]
        # While the assets are the covariance's own first ones, its validation has done the work.
        is_known = is_known and k < free and listed[ASSET, k] == k and point.curvature[at] == 0.0
        is_known = is_known and aversion * system.cholesky[k, k] ** 2 > least
        is_same = by_unknown[FACTORISED, k] == unknown and by_unknown[DIAGONAL, k] == pivot
        if k < reusable and is_same:
            continue
        reusable, by_unknown[FACTORISED, k], by_unknown[DIAGONAL, k] = 0, unknown, pivot
        if is_known:
            for j in range(k):
                own[j] = system.cholesky[j, k] / system.cholesky[j, j]
            by_unknown[RECIPROCAL, k] = 1.0 / (aversion * system.cholesky[k, k] ** 2)
            continue
        if k < free:
            for j in range(k):
                own[j] = aversion * system.covariance[listed[ASSET, k], listed[ASSET, j]]
        else:
            for j in range(k):
                own[j] = _coefficient(system, segments, at, j) if j < free else 0.0
        _substitute(lower, own, k)
        for j in range(k):
            entry = own[j] * by_unknown[RECIPROCAL, j]
            pivot, own[j] = pivot - entry * own[j], entry
        if k < free:
            pivot = max(pivot, least)
        else:
            pivot = min(pivot, -tuning.FACE_REGULARISATION * segments.norm[at] ** 2 / typical)
        by_unknown[RECIPROCAL, k] = 1.0 / pivot
    return count <= tuning.PANEL


@inlined
def _substitute(lower: Array, vector: Array, count: int) -> None:
    """Multiply by the inverse of L's first `count` rows."""
    for k in range(count):
        first, total = _start_of(k), vector[k]
        for j in range(np.uint64(k)):
            total -= lower[first + j] * vector[j]
        vector[k] = total


@inlined
def step_small(system: SmallSystem, segments: Segments, point: Point, state: Array) -> None:
    """Take Newton's step on the face. A row with a free segment is not among the unknowns, since
    its multiplier is that segment's slope."""
    listed, table, solved = system.listed, segments.table, system.by_unknown[SOLVED]
    free, count = listed[COUNTS, 0], listed[COUNTS, 1]
    for k in range(count):
        at = listed[UNKNOWN, k]
        solved[k] = -table[SIGN, at] * point.slope[at] if k < free else -point.excess[at]
    for at in range(segments.traded, segments.used):
        change = table[SIGN, at] * point.slope[at]
        if state[at] == FREE and change != 0.0:
            row = segments.position[at] - system.size
            point.multipliers[row] = table[SIGN, at] * table[SLOPE, at]
            for k in range(free):
                solved[k] -= change * _coefficient(system, segments, row, k)
    _substitute(system.lower, solved, count)
    for k in range(count):
        solved[k] *= system.by_unknown[RECIPROCAL, k]
    for k in range(count - 1, -1, -1):
        at, first, step = listed[UNKNOWN, k], _start_of(k), solved[np.uint64(k)]
        for j in range(np.uint64(k)):
            solved[j] -= step * system.lower[first + j]
        if k < free:
            point.fill[at] += table[SIGN, at] * step
        else:
            point.multipliers[at] += step
