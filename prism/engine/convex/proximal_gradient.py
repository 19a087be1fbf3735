"""Guesses the active set under dense risk, by the accelerated proximal gradient method.

Each step replaces the risk by its tangent plane at a portfolio z, plus ``L/2 (w - z)'S(w - z)`` for
the sketch S of the covariance Q. That is a task under factor risk, so a step costs one product with
Q and a warm run of Newton's method, where an interior-point iteration would factorise Q.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from prism.engine import tuning
from prism.engine.program.factor_form import sketched
from prism.engine.program.settings import Outcome
from prism.engine.program.task import Attempt, Start, Task
from prism.model.frozen import Array, Flags, freeze


def _risk_gradient(task: Task, weights: Array) -> Array:
    assert task.dense is not None
    (risk, owner), active = task.dense, weights - task.program.costs.benchmark
    if owner is None:
        return risk.times(active)
    return risk.times(np.bincount(owner, active).astype(float))[owner]


def is_held(task: Task, weights: Array) -> Flags:
    """Which assets are at a bound, or are not traded."""
    costs = task.program.costs
    return (weights == costs.lower) | (weights == costs.upper) | (weights == costs.holdings)


def descend(task: Task, found: Attempt, solve: Callable[[Task, Start], Attempt]) -> Attempt:
    """Step on from the weights of `found`, until the active set has nearly settled."""
    weights: Any = found.weights
    program, lipschitz, steps = sketched(task).program, tuning.FIRST_LIPSCHITZ, 0
    costs, held = program.costs, is_held(task, weights)
    centre, gradient = weights.copy(), _risk_gradient(task, weights)
    tangent, returns = gradient, costs.return_weight * costs.returns
    for step in range(1, tuning.GRADIENT_STEPS + 1):
        local = costs._replace(benchmark=freeze(centre), aversion=lipschitz * costs.aversion)
        local = local._replace(
            returns=freeze(returns - costs.aversion * tangent), return_weight=1.0
        )
        start = Start(weights, found.multipliers, benchmark=weights)
        found = solve(Task(program._replace(costs=local), task.unit), start)
        steps += found.steps
        if (new := found.weights) is None or found.outcome != Outcome.SOLVED:
            break
        was_held, held = held, is_held(task, new)
        if step > 1 and np.count_nonzero(held != was_held) <= tuning.SETTLED_SHARE * len(new):
            break
        new_gradient, move, momentum = _risk_gradient(task, new), new - centre, step / (step + 3)
        exposure, decay = program.rows.factors.dot(move), tuning.LIPSCHITZ_DECAY
        if modelled := exposure.dot(exposure) + move.dot(costs.specific * move):
            needed = float(move.dot(new_gradient - tangent) / modelled)
            lipschitz = max(decay * lipschitz, needed / decay)
        centre = new + momentum * (new - weights)
        tangent = new_gradient + momentum * (new_gradient - gradient)
        weights, gradient = new, new_gradient
    return found._replace(steps=steps)
