"""Classifies a problem, once, into the description that the rest of the engine works from."""

from functools import lru_cache
from itertools import chain
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from prism.engine.program.arrays import NORM, PENALTY, Costs, Program, Rows
from prism.engine.program.matrix import assemble, regrouped
from prism.engine.program.pieces import NO_PIECES
from prism.engine.program.task import Attempt, DenseTerm, Task
from prism.model.columns import larger
from prism.model.constraints import Constraint, Policy
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.merging import Merged, merged
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.risk import DenseRisk

# The groups of constraints, in the order of their multipliers after the budget's.
_LEVERAGE, _DENSE, _TURNOVER, _SPARSE, _RISK, _DISCRETE = range(6)
_GROUPS = {
    "leverage": _LEVERAGE,
    "exposure": _DENSE,
    "policy": _DENSE,
    "turnover": _TURNOVER,
    "tracking_error": _RISK,
    "volatility": _RISK,
    "names": _DISCRETE,
    "gains": _DISCRETE,
}

_Constraints = tuple[Constraint, ...]
_Range = tuple[float, float]
_Places = dict[int, Any]


class Structure(NamedTuple):
    """A problem's convex part as arrays, and where each of its constraints went.

    The engine keeps multipliers in one vector: one for each row of the program's `limits`, and then
    one for each cap on risk.
    """

    problem: Problem
    task: Task  # without tax and the caps on risk, and with leverage as if nothing were short
    leverage_rows: int  # the caps on leverage, which are the rows right after the budget
    short_cost: Array | None
    caps: Array  # the caps on risk, with the columns of `limits`
    centres: list[Array]  # the portfolio from which each of those measures the risk
    places: dict[int, Any]  # by position in `problem.constraints`: its entries of the vector
    kept: list[int]  # the positions of the constraints that can bind
    is_discrete: bool  # whether it needs the discrete search

    def to_vector(self, multipliers: Multipliers | None) -> Array:
        """`multipliers` may be another problem's. A constraint that they do not fit gets zeros."""
        given = multipliers or Multipliers()
        vector = np.zeros(len(self.task.program.limits) + len(self.caps))
        vector[0] = given.budget
        for at, place in self.places.items():
            if at < len(given.constraints) and len(given.constraints[at]) == len(vector[place]):
                vector[place] = given.constraints[at]
        return vector

    def by_constraint(self, vector: Array) -> tuple[Array, ...]:
        """Each constraint's entries of a vector of multipliers, or its rows of many columns."""
        places, found = self.places, []
        for at, each in enumerate(self.problem.constraints):
            if at in places:
                found.append(vector[places[at]])
            else:
                found.append(np.zeros((len(each.row_limits), *vector.shape[1:])))
        return tuple(found)

    def to_multipliers(self, attempt: Attempt) -> Multipliers:
        vector = attempt.multipliers
        tangents = {self.owners[index][0]: tangent for index, tangent in attempt.tangents}
        return Multipliers(vector.item(0), self.by_constraint(vector), attempt.anchor, tangents)

    @property
    def owners(self) -> list[tuple[int, int]]:
        """For each entry of the vector, a constraint's position and its row. The budget's is -1."""
        indices = np.arange(len(self.task.program.limits) + len(self.caps))
        owners = [(-1, 0)] * len(indices)
        for at, place in self.places.items():
            for row, index in enumerate(indices[place].tolist()):
                owners[index] = at, row
        return owners


def _can_bind(constraint: Constraint, assets: int) -> bool:
    limits = constraint.row_limits
    if constraint.penalty == 0.0 or not len(limits):
        return False
    if constraint.kind == "names":
        return limits.item(0, 1) < assets
    # The first row nearly always settles it, and is far quicker to test.
    return limits.item(0, 1) < inf or bool(np.isfinite(limits[:, :NORM]).any())


def _group(constraint: Any) -> int:
    if (group := _GROUPS.get(constraint.kind)) is None:
        raise InputError(f"the engine cannot solve a {type(constraint).__name__}")
    return _SPARSE if group == _DENSE and not isinstance(constraint.matrix, np.ndarray) else group


@lru_cache(maxsize=4)
def _as_if_long(leverage: Any) -> Policy:
    return Policy(leverage.scale, leverage.limit)


def _limits(given: _Constraints, budget: _Range, order: list[Merged]) -> tuple[Array, _Places]:
    """The budget's row and then those of these constraints, as in `Program.limits`, and the rows
    that each of the `given` has there."""
    limits, places, count = np.empty((1 + sum(len(c.row_limits) for c, _ in order), 4)), {}, 1
    limits[0] = *budget, 1.0, inf
    for constraint, parts in order:
        own = limits[count : count + len(constraint.row_limits)]
        own[:, :PENALTY], own[:, PENALTY] = constraint.row_limits, constraint.penalty or inf
        for at in parts:
            places[at] = slice(count, count := count + len(given[at].row_limits))
    return limits, places


def _costs(problem: Problem) -> Costs:
    return Costs(
        problem.holdings,
        problem.benchmark,
        problem.expected_return,
        problem.buy_cost,
        problem.sell_cost,
        problem.impact,
        problem.lower,
        problem.ceiling,
        problem.risk.own_variance,
        problem.risk_aversion,
        problem.return_weight,
        problem.ridge,
        problem.largest["impact"] > 0.0,
    )


def steepest_term(problem: Problem) -> float:
    """The largest return, cost or impact."""
    largest = problem.largest
    trading = larger(larger(largest["buy_cost"], largest["sell_cost"]), largest["impact"])
    return larger(problem.return_weight * largest["expected_return"], trading)


@lru_cache(maxsize=4)
def _arrange(constraints: _Constraints, budget: _Range, size: int) -> tuple[Any, ...]:
    """What depends on the constraints alone, which one problem often shares with the next.

    Nothing may write to these arrays, though compiled code takes the limits as writable.
    """
    wholes, steepest = merged(constraints), 0.0
    inside = {at for _, parts in wholes for at in parts}
    singles = [(each, [at]) for at, each in enumerate(constraints) if at not in inside]
    groups: tuple[list[Merged], ...] = ([], [], [], [], [], [])
    for constraint, parts in singles + wholes:
        if _can_bind(constraint, size):
            groups[group := _group(constraint)].append((constraint, parts))
            if constraint.penalty and group < _RISK:
                steepest = max(steepest, constraint.penalty * constraint.row_limits[:, NORM].max())
    kept = sorted(at for _, parts in chain(*groups) for at in parts)
    leverage, dense, turnover, sparse, caps, discrete = ([c for c, _ in each] for each in groups)
    limits, places = _limits(constraints, budget, [*chain(*groups[:_DISCRETE])])
    count = len(limits) - len(caps)
    rows = assemble(size, [*map(_as_if_long, leverage), *dense], turnover, sparse)
    if better := regrouped(rows, count, fixed=1 + len(leverage)):
        rows, order = better[0], np.r_[better[1], count : len(limits)]
        limits, moved_to = limits[order], order.argsort()
        places = {at: moved_to[place] for at, place in places.items()}
    return (
        rows,
        limits[:count],
        steepest,
        len(leverage),
        limits[count:],
        caps,
        places,
        kept,
        discrete,
    )


def classify(problem: Problem) -> Structure:
    """Sort the constraints by kind, drop those that cannot bind, and build the arrays."""
    risk, largest, dense_term = problem.risk, problem.largest, None
    arranged = _arrange(problem.constraints, problem.budget_limits, len(problem.holdings))
    rows, limits, steepest, leverage_rows, cap_limits, caps, places, kept, discrete = arranged
    deviation, steepest = sqrt(risk.largest_variance), larger(steepest_term(problem), steepest)
    if not isinstance(risk, DenseRisk):
        rows = Rows(risk.root, *rows[1:])
    elif deviation:
        dense_term = DenseTerm(risk)
    program = Program(_costs(problem), rows, NO_PIECES, limits, deviation, steepest)
    return Structure(
        problem,
        Task(program, problem.unit, dense_term),
        leverage_rows,
        problem.short_cost if largest["short_cost"] else None,
        cap_limits,
        caps and [cap.centre(problem) for cap in caps],
        places,
        kept,
        bool(problem.tax is not None or largest["min_holding"] or discrete),
    )
