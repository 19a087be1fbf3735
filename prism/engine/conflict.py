"""Reduces a Farkas certificate to an irreducible infeasible set of convex constraints.

One member is the *target*, whose limit a user would move. Every question is answered by one kind of
solve, which minimises the target's violation under some of the others. In a deletion filter, a
member stays if that violation vanishes without it.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.convex.feasibility import hard_limits, without_objective
from prism.engine.convex.reformulation import solve_reformulated
from prism.engine.program.answer import Effort
from prism.engine.program.arrays import LOWER, NORM, PENALTY, UPPER
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure
from prism.engine.program.task import Attempt
from prism.model.frozen import Array, freeze

# Which kind of constraint a user would sooner move. Any other has a rank of zero.
_RANKS = {"turnover": 1, "leverage": 2, "tracking_error": 3, "volatility": 3}


class Bounds(NamedTuple):
    """A family of position limits, as a portfolio manager would name it."""

    name: str
    side: str  # "lower" or "upper"
    assets: NDArray[np.bool_]


def _bound_families(structure: Structure) -> list[Bounds]:
    lower, upper = structure.problem.lower, structure.problem.ceiling
    washed = upper < structure.problem.upper
    families = [
        Bounds("the wash-sale restrictions", "upper", washed),
        Bounds("the upper bounds", "upper", ~washed & (upper != 0.0) & (upper < inf)),
        Bounds("the lower bounds", "lower", (lower != 0.0) & (lower > -inf)),
        Bounds("the exclusions", "upper", ~washed & (upper == 0.0)),
        Bounds("the ban on short sales", "lower", lower == 0.0),
    ]
    return [family for family in families if family.assets.any()]


class Conflict:
    """Constraints that cannot all hold: the `rows` of the certificate, and `families` of bounds.

    A row is an index into the vector of multipliers that `Structure` describes. `closest` is a
    value that the target cannot better under the other members, if one is known.
    """

    def __init__(self, structure: Structure, certificate: Array, effort: Effort) -> None:
        self._task = without_objective(structure.task, keep_risk_model=True)
        self._structure, self._effort = structure, effort._replace(device="cpu")
        self.limits = np.concatenate([self._task.program.limits, hard_limits(structure.caps)])
        self.owners, self.certificate = structure.owners, certificate
        self.rows: list[int] = np.flatnonzero(certificate).tolist()
        self.families = _bound_families(structure)
        self.is_small = len(self.rows) <= tuning.MOST_NAMED_ROWS
        self.target = max(self.rows, key=self._rank)
        self.side = UPPER if certificate[self.target] > 0.0 else LOWER
        self.closest: float | None = None
        # Only under caps on leverage or risk does the certificate depend on the weights.
        self.is_linear = self._rank(self.target)[0] < _RANKS["leverage"]

    def constraint(self, row: int) -> Any:
        """None for the budget."""
        return self._structure.problem.constraints[self.owners[row][0]] if row else None

    def _rank(self, row: int) -> tuple[int, bool, tuple[int, int]]:
        """Among many rows, the target is a constraint that has only one."""
        constraint = self.constraint(row)
        is_whole = constraint is None or len(constraint.row_limits) == 1
        rank = _RANKS.get(getattr(constraint, "kind", ""), 0)
        return rank, is_whole and not self.is_small, self.owners[row]

    def reduce(self) -> "Conflict":
        """Drop needless members while time allows. The result may have another target."""
        if self.is_linear:
            self._read_certificate()
        others = [row for row in self.rows[::-1] if row != self.target]
        if self.is_small:
            groups = [[row] for row in others]
        elif self.is_linear:
            # A solve for each of many rows is dear, and nobody reads the list.
            if self._rank(self.target)[0]:
                self._still_conflicts(self.rows, self.families)
            return self
        else:
            positions = dict.fromkeys(self.owners[row][0] for row in others)
            groups = [[row for row in others if self.owners[row][0] == at] for at in positions]
        found = self._minimise(self.rows, self.families)
        if found and found.outcome == Outcome.INFEASIBLE:  # the others conflict without the target
            return Conflict(self._structure, found.multipliers, self._effort).reduce()
        self._accept(found, self.rows, self.families)
        for group in groups:
            if len(rest := [row for row in self.rows if row not in group]) < len(self.rows):
                self._still_conflicts(rest, self.families)
        for family in self.families:
            self._still_conflicts(self.rows, [each for each in self.families if each is not family])
        return self

    def under_all_constraints(self) -> float | None:
        """The closest that the target can come under every other constraint, not only the members.

        Infinite if those conflict among themselves, and None if it is not known.
        """
        found = self._minimise(list(range(len(self.limits))), _bound_families(self._structure))
        return inf if found and found.outcome == Outcome.INFEASIBLE else self._value(found)

    def _read_certificate(self) -> None:
        """With no solve: keep the bounds that the certificate uses, and find what it proves.

        The certificate y makes ``sum(y_j (value_j(w) - limit_j))`` positive for all w within the
        bounds. That sum is separable, so its minimum has a closed form.
        """
        costs, matrix, y = self._task.program.costs, self._task.program.rows, self.certificate
        dense, turnover, sparse = np.split(y, np.cumsum([len(matrix.dense), len(matrix.turnover)]))
        per_weight, per_trade = dense @ matrix.dense, turnover @ matrix.turnover
        size = len(costs.holdings)
        if len(matrix.sparse_row):
            assets = np.arange(size).repeat(np.diff(matrix.sparse_start))
            per_weight += np.bincount(assets, matrix.sparse_value * sparse[matrix.sparse_row], size)
        noise = tuning.ACCEPTABLE_RESIDUAL * np.abs(y * self.limits[:, NORM]).max()
        moves = np.abs(per_weight) > per_trade + noise
        wanted = np.where(moves, np.copysign(inf, -per_weight), costs.holdings)
        weights = np.clip(wanted, costs.lower, costs.upper)
        counts = np.abs(per_weight) + per_trade > noise
        used = {"lower": counts & (wanted < weights), "upper": counts & (wanted > weights)}
        self.families = [each for each in self.families if (each.assets & used[each.side]).any()]
        if np.isfinite(weights).all():
            limits = np.where(y > 0.0, self.limits[:, UPPER], self.limits[:, LOWER])
            least = per_weight @ weights + per_trade @ np.abs(weights - costs.holdings)
            margin = least - y[self.rows] @ limits[self.rows]
            self.closest = float(limits[self.target] + margin / y[self.target])

    def _minimise(self, rows: list[int], families: list[Bounds]) -> Attempt | None:
        """Minimise the target's violation under these members. None after the deadline."""
        if now() > self._effort.deadline:
            return None
        program, limits = self._task.program, self.limits.copy()
        limits[:, :NORM] = -inf, inf
        limits[rows] = self.limits[rows]
        limits[self.target, LOWER + UPPER - self.side] = -inf if self.side == UPPER else inf
        # With no other objective, the methods expect slopes of the size of a typical weight.
        slope = self._task.unit / len(program.costs.lower)
        limits[self.target, PENALTY] = slope / (limits[self.target, NORM] or 1.0)
        bounds = {"lower": np.full(len(program.costs.lower), -inf)}
        bounds["upper"] = -bounds["lower"]
        for _, side, assets in families:
            bounds[side][assets] = getattr(program.costs, side)[assets]
        costs = program.costs._replace(lower=freeze(bounds["lower"]), upper=freeze(bounds["upper"]))
        count = len(program.limits)
        steepest = slope * (self.target < count)  # a penalty on a cap is not one of the program's
        program = program._replace(costs=costs, limits=limits[:count], steepest=steepest)
        task = self._task._replace(program=program)
        structure = self._structure._replace(task=task, caps=limits[count:], short_cost=None)
        return solve_reformulated(structure, self._effort, None)

    def _value(self, found: Attempt | None) -> float | None:
        """The target's value at the portfolio of a finished solve."""
        if found is None or found.outcome != Outcome.SOLVED or found.weights is None:
            return None
        if (constraint := self.constraint(self.target)) is None:
            return float(found.weights.sum())
        values = constraint.values(self._structure.problem, found.weights)
        return values.item(self.owners[self.target][1])

    def _still_conflicts(self, rows: list[int], families: list[Bounds]) -> None:
        self._accept(self._minimise(rows, families), rows, families)

    def _accept(self, found: Attempt | None, rows: list[int], families: list[Bounds]) -> None:
        """If the target is violated even under these members, they become the conflict."""
        if found is None or (value := self._value(found)) is None:
            return
        limit, norm = self.limits[self.target, [self.side, NORM]]
        excess = value - limit if self.side == UPPER else limit - value
        if excess > tuning.ACCEPTABLE_RESIDUAL * norm * self._task.unit:
            # A member with no multiplier can go without changing the least violation.
            self.rows = [row for row in rows if found.multipliers[row] or row == self.target]
            self.families, self.closest, self.certificate = families, value, found.multipliers
