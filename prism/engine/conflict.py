"""Reduces a conflict to one limit, the value to which it must move, and the causes.

One member is the *target*, whose limit a user would move. Every question is answered by one kind of
solve, which minimises the target's violation under some of the others. Under all of them, that
gives the *figure*. In a deletion filter, a member stays if the figure would be less without it.
"""

from math import ceil, floor, inf, log10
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
_RANKS |= {"min_holding": 4, "names": 5, "gains": 6}
RISK_CAPS = "tracking_error", "volatility"
MOST_NAMED = 3  # assets of a family of bounds, or rows of one constraint in a long list


class Bounds(NamedTuple):
    """A family of position limits, as a portfolio manager would name it."""

    name: str
    side: str  # "lower", "upper", or "identical" for the bar on wash sales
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
    """Constraints that cannot all hold: some `rows`, and `families` of bounds.

    A row is an index into the vector of multipliers that `Structure` describes.
    """

    digits = 6  # of a figure
    certificate: Array
    rows: list[int]
    target: int
    side = UPPER  # the target's limit that must move
    closest: float | None = None  # the figure, if one was found
    is_least = True  # or else it is enough, but less may be too
    is_alone = True  # or else another conflict remains, and the figure is under the members only

    def __init__(self, structure: Structure, effort: Effort) -> None:
        self._task = without_objective(structure.task, keep_risk_model=True)
        self._structure, self._effort = structure, effort
        self.limits = np.concatenate([self._task.program.limits, hard_limits(structure.caps)])
        self.constraints, self.owners = [*structure.problem.constraints], structure.owners
        self.families = _bound_families(structure)

    def constraint(self, row: int) -> Any:
        """None for the budget."""
        return self.constraints[self.owners[row][0]] if row else None

    def kind(self, row: int) -> str:
        return getattr(self.constraint(row), "kind", "")

    @property
    def is_small(self) -> bool:
        return len(self.rows) <= tuning.MOST_NAMED_ROWS

    @property
    def limit(self) -> float:
        return self.limits.item(self.target, self.side)

    def value(self, weights: Array) -> float:
        """The target's, at a portfolio."""
        if (constraint := self.constraint(self.target)) is None:
            return float(weights.sum())
        return constraint.values(self._structure.problem, weights).item(self.owners[self.target][1])

    def rounded(self, value: float, *, nearest: bool = False) -> float:
        """`value` with digits enough to tell it from the limit, and rounded away from that."""
        kind, apart = self.kind(self.target), abs(value - self.limit)
        if abs(value) <= tuning.NEGLIGIBLE * max(self.limits[self.target, NORM], apart):
            return 0.0
        digits = 4 if kind in RISK_CAPS else self.digits
        power = floor(log10(abs(value))) + 1 - digits
        power = min(power, max(floor(log10(apart)) - 1, power - 9)) if apart else power
        step = max(10.0**power, {"names": 1.0, "gains": 0.01}.get(kind, 0.0))
        if nearest:
            return step * round(value / step)
        sign = 1.0 if self.side == UPPER else -1.0
        return sign * step * ceil((sign * value - tuning.TIGHT_RESIDUAL * abs(value)) / step)

    def _rank(self, row: int) -> tuple[int, bool, tuple[int, int]]:
        """Among many rows, the target is a constraint that has only one."""
        is_whole = not row or len(self.constraint(row).row_limits) == 1
        return _RANKS.get(self.kind(row), 0), is_whole and not self.is_small, self.owners[row]

    def _filter(self) -> None:
        """Drop each constraint, or else its rows if they are few, and then the bounds."""
        for at in sorted({self.owners[row][0] for row in self.rows}, reverse=True):
            own = {row for row in self.rows if self.owners[row][0] == at} - {self.target}
            if own and not self._without(own) and 1 < len(own) <= tuning.MOST_NAMED_ROWS:
                for row in sorted(own, reverse=True):
                    if row in self.rows:
                        self._without({row})
        for family in self.families:
            others = [each for each in self.families if each is not family]
            if not self._keeps(self.rows, others) and family.side != "identical":
                self._narrow(family, others)

    def _without(self, dropped: set[int]) -> bool:
        return self._keeps([row for row in self.rows if row not in dropped], self.families)

    def _narrow(self, family: Bounds, others: list[Bounds]) -> None:
        """Find a few assets of a family that are enough: perhaps those whose bounds are broken."""
        problem = self._structure.problem
        if (assets := family.assets).sum() > MOST_NAMED:
            held = np.array([problem.holdings, problem.benchmark])
            beyond = held < problem.lower if family.side == "lower" else held > problem.ceiling
            assets = assets & beyond.any(axis=0)
            few = [*others, family._replace(assets=assets)]
            if not (0 < assets.sum() <= MOST_NAMED and self._keeps(self.rows, few)):
                return
        for asset in np.flatnonzero(assets):
            fewer = assets & (np.arange(len(assets)) != asset)
            if fewer.any() and self._keeps(self.rows, [*others, family._replace(assets=fewer)]):
                assets = fewer

    def _restricted(
        self, limits: Array, rows: list[int], families: list[Bounds]
    ) -> tuple[Array, list[Array]]:
        """`limits`, and the lower and upper bounds, with only these members in force."""
        kept, costs = limits.copy(), self._task.program.costs
        kept[:, :NORM] = -inf, inf
        kept[rows] = limits[rows]
        bounds = [np.full(len(costs.lower), end) for end in (-inf, inf)]
        for side, bound in zip(("lower", "upper"), bounds, strict=True):
            for family in families:
                if family.side == side:
                    bound[family.assets] = getattr(costs, side)[family.assets]
        return kept, [*map(freeze, bounds)]

    def _keeps(self, rows: list[int], families: list[Bounds]) -> bool:
        """Whether these members alone force the figure. If so, they become the conflict."""
        raise NotImplementedError


class ConvexConflict(Conflict):
    """It starts from the rows of a Farkas certificate."""

    def __init__(self, structure: Structure, certificate: Array, effort: Effort) -> None:
        super().__init__(structure, effort)
        self.certificate, self.rows = certificate, np.flatnonzero(certificate).tolist()
        self.target = max(self.rows, key=self._rank)
        self.side = UPPER if certificate[self.target] > 0.0 else LOWER

    def reduce(self) -> Conflict:
        """Find the figure, and drop needless members while time allows."""
        found = self._minimise(list(range(len(self.limits))), self.families)
        if found and found.outcome == Outcome.INFEASIBLE:
            self.is_alone, found = False, self._minimise(self.rows, self.families)
        if found and found.outcome == Outcome.INFEASIBLE:  # the target takes no part
            return ConvexConflict(self._structure, self._fewer(found), self._effort).reduce()
        if not found or found.weights is None:
            return self
        closest, needed = self.value(found.weights), 0.0
        if found.outcome == Outcome.STALLED:  # it is the least if its own rows force as much
            rows = [self.target, *np.flatnonzero(found.multipliers).tolist()]
            found, needed = self._minimise(rows, self.families), abs(closest - self.limit)
        if self._accept(found, needed):
            self.closest = closest
            is_linear = all(self._rank(row)[0] < _RANKS["leverage"] for row in self.rows)
            used = self._used_bounds() if is_linear else {}
            narrowed = (
                each._replace(assets=each.assets & used.get(each.side, True))
                for each in self.families
            )
            self.families = [each for each in narrowed if each.assets.any()]
            # Among many rows a solve is dear, and the multipliers have said which take part.
            if self.is_small or not is_linear:
                self._filter()
        return self

    def _fewer(self, found: Attempt) -> Array:
        """A certificate of the most violated rows. That of `found` may add up hundreds of separate
        conflicts, of which each new target would remove only one."""
        violations, count = np.abs(found.multipliers) * self.limits[:, NORM], 1
        order = np.argsort(-violations, kind="stable").tolist()
        while (count := 2 * count) < np.count_nonzero(violations):
            part = self._minimise(order[:count], self.families)
            if part and part.outcome == Outcome.INFEASIBLE:
                return part.multipliers
        return found.multipliers

    def _used_bounds(self) -> dict[str, NDArray[np.bool_]]:
        """The bounds that have a multiplier: each asset's slope in ``y'A q(w)`` pushes it there."""
        costs, matrix, y = self._task.program.costs, self._task.program.rows, self.certificate
        dense, turnover, sparse = np.split(y, np.cumsum([len(matrix.dense), len(matrix.turnover)]))
        per_weight, per_trade = dense @ matrix.dense, turnover @ matrix.turnover
        size = len(costs.holdings)
        if len(matrix.sparse_row):
            assets = np.arange(size).repeat(np.diff(matrix.sparse_start))
            per_weight += np.bincount(assets, matrix.sparse_value * sparse[matrix.sparse_row], size)
        noise = tuning.ACCEPTABLE_RESIDUAL * np.abs(y * self.limits[:, NORM]).max()
        rising = per_weight + np.where(costs.lower >= costs.holdings, per_trade, -per_trade)
        falling = np.where(costs.upper <= costs.holdings, per_trade, -per_trade) - per_weight
        return {"lower": rising > noise, "upper": falling > noise}

    def _keeps(self, rows: list[int], families: list[Bounds]) -> bool:
        assert self.closest is not None
        if keeps := self._accept(self._minimise(rows, families), abs(self.closest - self.limit)):
            self.families = families
        return keeps

    def _accept(self, found: Attempt | None, needed: float) -> bool:
        """Whether the least violation is positive and as `needed`. If so, take its rows."""
        if not found or found.outcome != Outcome.SOLVED or found.weights is None:
            return False
        excess = (self.value(found.weights) - self.limit) * (1 if self.side == UPPER else -1)
        noise = tuning.ACCEPTABLE_RESIDUAL * self.limits[self.target, NORM] * self._task.unit
        if excess <= max(noise, needed * (1.0 - 0.1 ** (self.digits + 1)) - noise):
            return False
        self.certificate = found.multipliers
        self.rows = sorted({self.target, *np.flatnonzero(found.multipliers).tolist()})
        return True

    def _minimise(self, rows: list[int], families: list[Bounds]) -> Attempt | None:
        """Minimise the target's violation under these members. None after the deadline."""
        if now() > self._effort.deadline:
            return None
        program = self._task.program
        limits, (lower, upper) = self._restricted(self.limits, rows, families)
        limits[self.target, LOWER + UPPER - self.side] = -inf if self.side == UPPER else inf
        # With no other objective, the methods expect slopes of the size of a typical weight.
        slope = self._task.unit / len(lower)
        limits[self.target, PENALTY] = slope / (limits[self.target, NORM] or 1.0)
        costs, count = program.costs._replace(lower=lower, upper=upper), len(program.limits)
        steepest = slope * (self.target < count)  # a penalty on a cap is not one of the program's
        program = program._replace(costs=costs, limits=limits[:count], steepest=steepest)
        task = self._task._replace(program=program)
        structure = self._structure._replace(task=task, caps=limits[count:], short_cost=None)
        return solve_reformulated(structure, self._effort, None)
