"""Whether a task is infeasible or unbounded. Each question is itself a task for the methods."""

import numpy as np

from prism.engine import tuning
from prism.engine.program.arrays import LOWER, NORM, PENALTY, UPPER, Program
from prism.engine.program.factor_form import as_factors
from prism.engine.program.pieces import NO_PIECES
from prism.engine.program.settings import Outcome
from prism.engine.program.task import Attempt, Task
from prism.model.frozen import Array, freeze


def hard_limits(limits: Array) -> Array:
    """A copy in which the soft constraints have no limits."""
    limits = limits.copy()
    limits[limits[:, PENALTY] < np.inf, :NORM], limits[:, PENALTY] = (-np.inf, np.inf), np.inf
    return limits


def without_objective(task: Task, *, keep_risk_model: bool = False) -> Task:
    """The hard constraints alone. A risk model that is kept has a risk aversion of zero."""
    program, zeros = task.program, freeze(np.zeros(len(task.program.costs.holdings)))
    linear = dict.fromkeys(("returns", "buy", "sell", "impact"), zeros)
    costs = program.costs._replace(**linear, has_impact=False, aversion=0.0, ridge=0.0)  # type: ignore[arg-type]
    rows, dense = program.rows, task.dense
    if not keep_risk_model:
        rows, dense = rows._replace(factors=rows.factors[:0]), None
    bare = Program(costs, rows, NO_PIECES, hard_limits(program.limits), program.deviation, 0.0)
    return Task(bare, task.unit, dense)


def read_violations(task: Task, elastic: Attempt) -> tuple[Attempt, Array]:
    """Interpret the solution of ``minimise sum((violation_j / norm_j)^2) / 2``.

    Its multipliers are ``violation_j / norm_j^2``, and are a Farkas certificate unless they are
    negligible. Returns `elastic`, marked INFEASIBLE if so and with its multipliers cleared of
    rounding, and each violation: positive above the upper limit, and negative below the lower.
    """
    lower, upper, largest, _ = task.program.limits.T
    norm = np.where(largest > 0, largest, np.maximum(np.maximum(lower, -upper), 0.0))
    multipliers, weights = elastic.multipliers, elastic.weights
    relative = multipliers * norm
    multipliers[np.abs(relative) < tuning.TARGET_RESIDUAL * np.abs(relative).max()] = 0.0
    violated_and_empty = (largest == 0.0) & (norm > 0.0)
    if violated_and_empty.any():  # such a row is a certificate by itself
        multipliers[~violated_and_empty] = 0.0
    size = task.unit if weights is None else max(task.unit, float(np.abs(weights).sum()))
    in_time = elastic.outcome != Outcome.OUT_OF_TIME
    if in_time and abs(relative).max() > tuning.NEGLIGIBLE_VIOLATION * size:
        elastic = elastic._replace(outcome=Outcome.INFEASIBLE, weights=None)
    return elastic, relative * norm


def widened(task: Task, violation: Array) -> Task:
    """`task` with its limits moved past a negligible `violation`, so that the dual is bounded."""
    limits = task.program.limits.copy()
    limits[:, UPPER] += 2.0 * np.maximum(violation, 0.0)
    limits[:, LOWER] += 2.0 * np.minimum(violation, 0.0)
    return task._replace(program=task.program._replace(limits=limits))


def recession_cone(program: Program, movable: Array, reach: float) -> Program:
    """The trades of the `movable` assets that stay feasible at any size, each up to `reach`."""
    costs, limits = program.costs, program.limits.copy()
    limits[:, :NORM][np.isfinite(limits[:, :NORM])] = 0.0
    costs = costs._replace(
        holdings=freeze(np.zeros(len(movable))),
        lower=freeze(np.where(movable & (costs.lower == -np.inf), -reach, 0.0)),
        upper=freeze(np.where(movable & (costs.upper == np.inf), reach, 0.0)),
    )
    return program._replace(costs=costs, limits=limits, pieces=NO_PIECES)


def riskless_directions(task: Task) -> Task | None:
    """The linear program over the recession directions along which the objective is linear.

    The task is unbounded if that program's optimum is negative. None if there is no such direction.
    """
    costs = task.program.costs
    flat = (costs.aversion * costs.specific + costs.ridge == 0.0) & (costs.impact == 0.0)
    cone = recession_cone(task.program, flat, 1.0)
    lower, upper = cone.costs.lower, cone.costs.upper
    movable, (open_below, open_above) = upper > lower, np.isinf(cone.limits[0, :NORM])
    if not ((upper.any() or open_below) and (lower.any() or open_above) and movable.any()):
        return None
    if task.dense is not None:
        return riskless_directions(as_factors(task))
    # Riskless means no exposure to any factor, so the factors become equality constraints.
    rows, limits, deviation = cone.rows, cone.limits, cone.deviation
    factors = rows.factors * movable
    factors = factors[np.abs(factors).max(axis=1) > tuning.NEGLIGIBLE * deviation]
    neutral = np.tile([0.0, 0.0, deviation, np.inf], (len(factors), 1))
    dense = freeze(np.concatenate([rows.dense[:1], factors, rows.dense[1:]]))
    returns = freeze(costs.return_weight * costs.returns * movable)
    linear = cone.costs._replace(
        returns=returns, impact=cone.costs.holdings, has_impact=False,
        aversion=0.0, return_weight=1.0, ridge=0.0,
    )  # fmt: skip
    rows = rows._replace(factors=rows.factors[:0], dense=dense)
    limits = np.concatenate([limits[:1], neutral, limits[1:]])
    steepest = float(max(np.abs(returns).max(), costs.buy.max(), costs.sell.max()))
    return Task(Program(linear, rows, NO_PIECES, limits, deviation, steepest), 1.0)


def descent_ray(cone: Task, direction: Array | None) -> Array | None:
    """`direction`, the optimum of `riskless_directions`, if its profit is more than rounding."""
    costs = cone.program.costs
    # A profitable direction would have been scaled up to a bound of one.
    if direction is None or np.abs(direction).max() < 0.5:
        return None
    direction[np.abs(direction) < tuning.NEGLIGIBLE_VIOLATION] = 0.0
    cost = np.where(direction > 0, costs.buy, costs.sell) @ np.abs(direction)
    magnitude = np.abs(costs.returns) @ np.abs(direction) + cost
    return direction if costs.returns @ direction - cost > tuning.LEAST_PROFIT * magnitude else None
