"""The crossover alone, as an active-set method for small problems under dense risk."""

from typing import Any, NamedTuple

import numpy as np

from prism.compiler.inlining import inlined
from prism.compiler.options import allocating, compiled, shared
from prism.engine import tuning
from prism.engine.interior.crossover import cross_over
from prism.engine.interior.ordering import Indices
from prism.engine.interior.point import Point, Scales
from prism.engine.interior.segments import Segments, cut_segments
from prism.engine.interior.small_system import SmallSystem
from prism.engine.interior.workspace import find_face, read_answer
from prism.engine.program.arrays import Costs, Program, unpacked
from prism.engine.program.chunk import UNIT, Chunk, Results, program_of
from prism.engine.program.settings import Settings
from prism.model.frozen import Array

_Risk = tuple[Array, Array]  # the covariance, and its Cholesky factor or an empty matrix


class _Work(NamedTuple):
    """The part of a `Workspace` that the crossover needs."""

    system: SmallSystem
    segments: Segments
    exact: Point
    state: Array
    order: Indices


@allocating
def _new_work(
    program: Program, risk: _Risk, settings: Settings, weights: Array, multipliers: Array
) -> _Work:
    """On the face of these weights, with the rows that have a multiplier active."""
    costs, size, count = program.costs, len(weights), len(multipliers)
    no_return = Costs(*costs[:9], costs.aversion, 0.0, costs.ridge, costs.has_impact)
    order, near = np.arange(count), tuning.NEGLIGIBLE * settings.unit
    segments = cut_segments(
        Program(no_return, *program[1:]), order, settings.unit, settings.elastic
    )
    room = max(segments.used + count, size) + 4
    each, by_row, most = np.empty((5, room)), np.empty((2, count)), min(room, tuning.PANEL)
    system = SmallSystem(
        settings.deadline, size, costs, program.rows, *risk, each[1],
        np.empty((5, size + count)), np.zeros((4, room), np.uint32), np.empty((4, room)),
        np.empty(most * most // 2),
    )  # fmt: skip
    fill, state, y, none = each[0], each[1], by_row[0], by_row[0, :0]
    for row in range(count):
        y[row] = multipliers[row]
    point = Point(fill, y, each[2], each[3], none, each[4], none, by_row[1], none)
    find_face(segments, point, state, weights, costs.holdings, near)
    return _Work(system, segments, point, state, order)


@inlined
def _solve(
    work: _Work, program: Program, settings: Settings, weights: Array, multipliers: Array
) -> tuple[bool, int]:
    last, costs, unit = work.system, program.costs, settings.unit
    system = SmallSystem(last.deadline, last.size, costs, *last[3:])
    rounding = tuning.SLOPE_ROUNDING * costs.aversion * program.deviation**2 * unit
    scales = Scales(unit, unit / last.size, 0.0, rounding)
    solved, faces = cross_over(system, work.segments, work.exact, work.state, scales, settings)
    read_answer(work, program, work.exact, weights, multipliers)  # type: ignore[arg-type]
    return solved, faces


@compiled
def run_active_set(
    given: Any, covariance: Array, cholesky: Array, weights: Array, multipliers: Array
) -> tuple[bool, int]:
    """Overwrite the start with the answer. Returns whether it is optimal, and the faces tried."""
    program, settings = unpacked(given)
    work = _new_work(program, (covariance, cholesky), settings, weights, multipliers)
    return _solve(work, program, settings, weights, multipliers)


@shared
def _solve_rows(work: _Work, chunk: Chunk, results: Results, first: int, end: int) -> int:
    for row in range(first, end):
        program, unit = program_of(chunk, row), chunk.numbers[row, UNIT]
        settings = Settings(unit, work.system.deadline, True, False, False, np.inf, np.inf)
        if program.costs.aversion == 0.0:
            return row
        solved, results.steps[row] = _solve(
            work, program, settings, results.weights[row], results.multipliers[row]
        )
        if not solved:
            return row
    return end


@compiled
def active_set_over(
    chunk: Chunk, covariance: Array, deadline: float, results: Results, row: int
) -> int:
    """Solve the programs from `row` on, each from the face of the last, and return the first that
    stalls."""
    count = len(results.steps)
    while row < count:
        settings = Settings(chunk.numbers[row, UNIT], deadline, True, False, False, np.inf, np.inf)
        start = results.weights[max(row - 1, 0)], results.multipliers[max(row - 1, 0)]
        work = _new_work(program_of(chunk, row), (covariance, covariance[:0]), settings, *start)
        end = count if chunk.shares_segments else row + 1
        row = _solve_rows(work, chunk, results, row, end)
        if row < end:
            break
    return row
