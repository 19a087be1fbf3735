"""All the arrays of one run, and the way from a portfolio into them and back."""

from math import inf
from typing import NamedTuple

import numpy as np

from prism.compiler.options import compiled, shared
from prism.engine import tuning
from prism.engine.interior.ordering import Indices, find_pattern
from prism.engine.interior.path import EMPTY, FREE, FULL, Barrier
from prism.engine.interior.point import Point, evaluate
from prism.engine.interior.segments import (
    BEGIN,
    LENGTH,
    SIGN,
    SLOPE,
    UNLIMITED,
    Segments,
    cut_segments,
)
from prism.engine.interior.system import GROSS, NET, ORIGIN, DenseBlock, System, row_values
from prism.engine.program.arrays import LOWER, PENALTY, UPPER, Program
from prism.engine.program.settings import Settings
from prism.model.frozen import Array


class Workspace(NamedTuple):
    system: System
    segments: Segments
    point: Point  # on the central path
    barrier: Barrier
    exact: Point  # the crossover's, so that the path can go on if that fails
    state: Array  # its EMPTY, FREE or FULL
    order: Indices  # the place of each of the program's rows


@shared
def _copy_columns(columns: Array, first: int, matrix: Array) -> int:
    for begin in range(0, len(columns), tuning.TILE):
        for row in range(len(matrix)):
            source, out = matrix[row, begin : begin + tuning.TILE], columns[begin:, first + row]
            for at in range(len(source)):
                out[at] = source[at]
    return first + len(matrix)


@shared
def _find_bases(work: Workspace, program: Program) -> None:
    """Each row's value with no segment filled. Factors and dense risk see the active weights."""
    system, costs, base = work.system, program.costs, work.segments.base
    net, gross = system.by_position[NET], system.by_position[GROSS]
    for at in range(len(base)):
        net[at] = base[at] + (costs.holdings[at] if at < system.size else 0.0)
        gross[at] = abs(base[at])
    row_values(system, work.point.at_base)
    for asset in range(system.size):
        net[asset] -= costs.benchmark[asset]
    row_values(system, work.point.excess)
    for row in range(len(program.rows.factors)):
        work.point.at_base[row] = work.point.excess[row]
    for leg in range(len(system.dense.owner)):
        system.dense.by_asset[ORIGIN, system.dense.owner[leg]] += net[leg]


@compiled
def new_workspace(
    program: Program, covariance: Array, owner: Indices, settings: Settings
) -> Workspace:
    rows, size, risky = program.rows, len(program.costs.holdings), len(covariance)
    linear, count = len(rows.factors) + len(rows.dense), len(rows.factors) + len(program.limits)
    width = linear + len(rows.turnover)
    pattern, order = find_pattern(rows, count - width, risky == 0), np.empty(count, np.int64)
    for row in range(count):
        order[row] = row if row < width else width + pattern.place[row - width]
    segments = cut_segments(program, order, settings.unit, settings.elastic)
    padded = -(-width // 4) * 4  # whole vectors of four, so that no short loop has a scalar end
    columns, lists = np.zeros((size, padded)), np.empty((2, risky + 1), np.int64)
    _copy_columns(columns, _copy_columns(columns, size - size, rows.factors), rows.dense)
    dense = DenseBlock(
        covariance,
        program.costs.aversion,
        owner,
        np.zeros((6, risky)),
        lists[0],
        lists[1, :risky],
        np.empty(risky * risky),
        np.empty(count * risky),
    )
    core, by_row = width + pattern.in_core, np.zeros((7, count))
    square, border = np.empty(core * core), np.empty((count - width) * padded)
    system = System(
        settings.deadline, size, linear, width, columns, rows.turnover, pattern, dense,
        np.zeros((6, size + count)), np.empty((tuning.TILE, padded)),
        square.reshape((core, core)), square, border.reshape((count - width, padded)), border,
        by_row[0], np.empty(len(pattern.fill)), by_row[1],
    )  # fmt: skip
    each = np.zeros((17, 8 * (segments.used // 8 + 1 | 1)))
    errors = (each[0], each[1], each[2], each[3], by_row[2], by_row[3], by_row[4])
    point, exact = Point(each[4], by_row[5], *errors), Point(each[5], by_row[6], *errors)
    barrier = Barrier(
        each[6],
        each[7],
        each[8],
        each[9],
        each[10],
        each[11],
        each[12],
        each[13],
        each[14],
        each[15],
    )
    work = Workspace(system, segments, point, barrier, exact, each[16], order)
    _find_bases(work, program)
    return work


@shared
def find_face(
    segments: Segments, point: Point, state: Array, weights: Array, held: Array, near: float
) -> None:
    """Fill the assets' segments to reach `weights`. A row is active if `point` has a multiplier
    for it."""
    table = segments.table
    for at in range(segments.used):
        position, sign, length = segments.position[at], table[SIGN, at], table[LENGTH, at]
        if at < segments.traded:
            fill = sign * (weights[position] - held[position] - table[BEGIN, at])
            state[at] = EMPTY if fill <= near else FULL if fill >= length - near else FREE
        else:
            fill, slope = 0.0, table[SLOPE, at] - sign * point.multipliers[position - len(weights)]
            state[at] = EMPTY if slope > 0.0 else FULL if slope < 0.0 and length < inf else FREE
        point.fill[at] = min(max(fill, 0.0), length)


@shared
def start_from(
    work: Workspace, program: Program, weights: Array, multipliers: Array, gross: float
) -> None:
    """Put the crossover on the face of these weights, with rows that have a multiplier active."""
    system, segments, point, table = work.system, work.segments, work.exact, work.segments.table
    factors, held = len(program.rows.factors), program.costs.holdings
    for row in range(len(multipliers)):
        point.multipliers[work.order[factors + row]] = multipliers[row]
    find_face(segments, point, work.state, weights, held, tuning.NEGLIGIBLE * gross)
    evaluate(system, segments, point)
    for row in range(factors):
        point.multipliers[row] = point.excess[row] / segments.quadratic[row]
    for at in range(segments.traded, segments.used):
        position = segments.position[at]
        value = segments.base[position] + point.excess[position - system.size]
        fill = table[SIGN, at] * (value - table[BEGIN, at])
        point.fill[at] = min(max(fill, 0.0), table[LENGTH, at])


@shared
def read_answer(
    work: Workspace, program: Program, point: Point, weights: Array, multipliers: Array
) -> None:
    """The point last evaluated. What is within rounding of a bound or a holding is that."""
    system, segments, costs = work.system, work.segments, program.costs
    net, gross = system.by_position[NET], system.by_position[GROSS]
    for asset in range(system.size):
        held, base = costs.holdings[asset], segments.base[asset]
        weight, rounding = held + base + net[asset], 1e-15 * (abs(held) + abs(base) + gross[asset])
        weight = held if abs(weight - held) <= rounding else weight
        weight = costs.lower[asset] if weight <= costs.lower[asset] + rounding else weight
        weights[asset] = costs.upper[asset] if weight >= costs.upper[asset] - rounding else weight
    for row in range(len(multipliers)):
        at, limits = work.order[len(program.rows.factors) + row], program.limits[row]
        least = -limits[PENALTY] if limits[LOWER] > -inf else 0.0
        most = limits[PENALTY] if limits[UPPER] < inf else 0.0
        multipliers[row] = min(max(point.multipliers[at], least), most) * (
            segments.quadratic[at] != UNLIMITED
        )


@shared
def exact_multipliers(work: Workspace) -> None:
    """A row with a free segment has exactly that segment's slope as its multiplier."""
    segments = work.segments
    for at in range(segments.traded, segments.used):
        if work.state[at] == FREE:
            value = segments.table[SIGN, at] * segments.table[SLOPE, at]
            work.exact.multipliers[segments.position[at] - work.system.size] = value
