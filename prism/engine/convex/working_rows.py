"""Constraint generation, for a task with far more dense rows than assets.

Both methods factorise a matrix with a row for each constraint, though no more need be active than
there are assets. So the task is solved under a working set, which the most violated rows then join.
"""

from collections.abc import Callable

import numpy as np

from prism.engine import tuning
from prism.engine.program.arrays import LOWER, NORM, UPPER
from prism.engine.program.settings import Outcome
from prism.engine.program.task import Attempt, Start, Task
from prism.model.frozen import freeze


def solve_by_working_set(
    task: Task, start: Start | None, solve: Callable[[Task, Start | None], Attempt]
) -> Attempt:
    """An optimum that meets the other rows is the task's, and so is any Farkas certificate."""
    program, dense, steps = task.program, task.program.rows.dense, 0
    (count, size), limits = dense.shape, program.limits[: len(dense)]
    working = np.ones(len(program.limits), bool)
    working[1:count] = limits[1:, LOWER] == limits[1:, UPPER]
    working |= start is not None and start.multipliers != 0.0
    noise, norm = tuning.TARGET_RESIDUAL * task.unit, np.maximum(limits[:, NORM], tuning.TINY)
    while 2 * working[:count].sum() < count:
        rows = program.rows._replace(dense=freeze(dense[working[:count]]))
        part = task._replace(program=program._replace(rows=rows, limits=program.limits[working]))
        found = solve(part, start and start._replace(multipliers=start.multipliers[working]))
        multipliers, steps = np.zeros(len(working)), steps + found.steps
        multipliers[working] = found.multipliers
        found = found._replace(multipliers=multipliers, steps=steps)
        if found.outcome in (Outcome.STALLED, Outcome.UNBOUNDED):
            break
        if found.weights is None:
            return found
        values = dense.dot(found.weights)
        excess = np.maximum(values - limits[:, UPPER], limits[:, LOWER] - values) / norm
        violated = np.flatnonzero((excess > noise) & ~working[:count])
        if not len(violated) or found.outcome == Outcome.OUT_OF_TIME:
            return found._replace(weights=None) if len(violated) else found
        working[violated[np.argsort(-excess[violated])[: size // 2 + 1]]] = True
        start = Start(found.weights, multipliers)
    found = solve(task, start)
    return found._replace(steps=steps + found.steps)
