"""Solves a stack of problems as one chunk: in a compiled loop, with fallbacks where it stalls."""

from typing import Any

import numpy as np

from prism.compiler.clock import now
from prism.engine.convex.fallbacks import fast_loop, solve_task
from prism.engine.program.answer import Effort
from prism.engine.program.arrays import NORM
from prism.engine.program.chunk import UNIT, Chunk, Results, program_of
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure, classify, steepest_term
from prism.engine.program.task import Start, Task
from prism.engine.tuning import FEW_ASSETS, FEW_ROWS
from prism.model.frozen import freeze
from prism.model.multipliers import Multipliers
from prism.model.stack import Stack

# The problem's names for the vectors of `Costs`.
_VECTORS = ("holdings", "benchmark", "expected_return", "buy_cost", "sell_cost", "impact")
_BOUNDS = ("lower", "upper")
_RETURN_AND_RISK = {"expected_return", "return_weight", "benchmark", "risk_aversion"}


def _chunk_of(stack: Stack, structure: Structure, *, cold: bool) -> Chunk:
    program, varied, columns = structure.task.program, stack.varied, stack.columns
    if cold:  # problems with holdings of their own start from those
        varied = {"holdings": stack.base.holdings} | varied
    names = [name for name in _VECTORS + _BOUNDS if name in varied]
    vectors = np.empty((stack.count, len(names), len(program.costs.holdings)))
    for slot, name in enumerate(names):
        vectors[:, slot] = varied[name]
    slots = np.array([names.index(name) if name in names else -1 for name in _VECTORS + _BOUNDS])
    numbers = np.empty((stack.count, 6))
    given = columns.risk_aversion, columns.return_weight, columns.ridge, columns.largest["impact"]
    for column, values in enumerate((*given, steepest_term(columns), columns.unit)):
        numbers[:, column] = values
    differ = [at for at in structure.places if at in varied]
    copies = stack.count if differ or "budget_limits" in varied else 1
    limits = program.limits[None].repeat(copies, axis=0)
    limits[:, 0, :NORM] = varied.get("budget_limits", stack.base.budget_limits)
    for at in differ:
        limits[:, structure.places[at], :NORM] = varied[at][..., :NORM]
    shares_segments = varied.keys() <= _RETURN_AND_RISK
    return Chunk(program, freeze(vectors), freeze(slots), freeze(numbers), limits, shares_segments)


def solve_stack(
    stack: Stack, effort: Effort, *, cold: bool = False
) -> tuple[Results, Multipliers, Any]:
    """The answers by row, their multipliers by column, and the method of each.

    A row that was not solved, or not reached before the deadline, has NaN for weights. With `cold`,
    a row gets only Newton's method, and only where that is its first run when it is solved alone.
    """
    structure, count = classify(stack.base), stack.count
    task, chunk = structure.task, _chunk_of(stack, structure, cold=cold)
    weights, y = (np.zeros((count, size)) for size in (stack.base.risk.size, chunk.limits.shape[1]))
    results, weights[0] = Results(weights, y, np.zeros(count, np.int64)), stack.base.holdings
    (loop, method), unsolved = fast_loop(task, chunk, effort), list[int]()
    methods = np.empty(count, object)
    methods.fill(method)
    # A sketch of a large covariance is a safer start than the last answer. The loop has no sketch.
    is_sketched = task.dense is not None and stack.base.risk.size > FEW_ASSETS
    is_excluded = cold and (task.dense is not None or y.shape[1] > FEW_ROWS)
    row = 0 if is_sketched or is_excluded else loop(results, 0)
    while row < count and not is_excluded and now() <= effort.deadline:
        own = Task(program_of(chunk, row), chunk.numbers.item(row, UNIT), task.dense)
        start = Start(weights[row - 1], y[row - 1]) if row > len(unsolved) else None
        found = None if cold else solve_task(own, effort, None if is_sketched else start)
        if found and found.outcome == Outcome.SOLVED:
            weights[row], y[row], methods[row] = found.weights, found.multipliers, found.method
            results.steps[row] += found.steps
        else:  # the next row needs a start
            weights[row], y[row] = start[:2] if start else (own.program.costs.holdings, 0.0)
            unsolved.append(row)
        row = loop(results, row + 1)
    weights[unsolved] = weights[row:] = np.nan
    by_row = np.ascontiguousarray(y.T)
    return results, Multipliers(by_row[0], structure.by_constraint(by_row)), methods
