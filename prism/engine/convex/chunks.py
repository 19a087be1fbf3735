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
from prism.model.frozen import freeze
from prism.model.multipliers import Multipliers
from prism.model.stack import Stack

# The problem's names for the vectors of `Costs`.
_VECTORS = ("holdings", "benchmark", "expected_return", "buy_cost", "sell_cost", "impact")
_BOUNDS = ("lower", "upper")
_RETURN_AND_RISK = {"expected_return", "return_weight", "benchmark", "risk_aversion"}


def _chunk_of(stack: Stack, structure: Structure) -> Chunk:
    program, varied, columns = structure.task.program, stack.varied, stack.columns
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


def solve_stack(stack: Stack, effort: Effort) -> tuple[Results, Multipliers, Any]:
    """The answers by row, their multipliers by column, and the method of each.

    A row that was not solved, or not reached before the deadline, has NaN for weights.
    """
    structure, count = classify(stack.base), stack.count
    task, chunk = structure.task, _chunk_of(stack, structure)
    weights, y = (np.zeros((count, size)) for size in (stack.base.risk.size, chunk.limits.shape[1]))
    results, weights[0] = Results(weights, y, np.zeros(count, np.int64)), stack.base.holdings
    (loop, method), row, unsolved = fast_loop(task, chunk, effort), 0, list[int]()
    methods = np.empty(count, object)
    methods.fill(method)
    while (row := loop(results, row)) < count and now() <= effort.deadline:
        own = Task(program_of(chunk, row), chunk.numbers.item(row, UNIT), task.dense)
        start = Start(weights[row - 1], y[row - 1]) if row > len(unsolved) else None
        attempt = solve_task(own, effort, start)
        results.steps[row] += attempt.steps
        if attempt.outcome == Outcome.SOLVED:
            weights[row], y[row], methods[row] = (
                attempt.weights,
                attempt.multipliers,
                attempt.method,
            )
        else:  # the next row needs a start
            weights[row], y[row] = start[:2] if start else (own.program.costs.holdings, 0.0)
            unsolved.append(row)
        row += 1
    weights[unsolved] = weights[row:] = np.nan
    by_row = np.ascontiguousarray(y.T)
    return results, Multipliers(by_row[0], structure.by_constraint(by_row)), methods
