"""Reduces a conflict that needs choices which are not convex, by searching again without members.

No multipliers say which members matter, and a search only tells whether there is a portfolio. So
the target's figure comes from bisection, and the deletion filter runs just short of it.
"""

from collections.abc import Callable, Iterator
from copy import copy
from math import inf
from typing import Any

import numpy as np

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.conflict import Bounds, Conflict
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.arrays import LOWER, NORM, UPPER
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure, classify
from prism.model.constraints import Constraint
from prism.model.discrete_rules import holding_shortfalls
from prism.model.frozen import Array, freeze
from prism.model.problem import Problem

Answers = Callable[[Structure, Effort, None], Iterator[Answer]]


class _MinHolding(Constraint):
    """``min_holding`` as a lower limit on the smallest holding, so that it can be a target."""

    name = kind = "min_holding"

    def __init__(self, problem: Problem) -> None:
        self._set_rows(problem.largest["min_holding"] or -inf, inf)

    def values(self, problem: Any, weights: Array) -> Array:
        sizes = np.abs(weights[holding_shortfalls(problem, weights) > tuning.NEGLIGIBLE])
        return np.array([sizes.min(initial=problem.largest["min_holding"])])


def _changed(original: Any, **fields: Any) -> Any:
    """A copy of an immutable object, without validation."""
    changed = copy(original)
    vars(changed).update(fields)
    return changed


class DiscreteConflict(Conflict):
    """Its rows go on past the convex ones, with the caps on names and gains and ``min_holding``."""

    digits = 4

    def __init__(self, structure: Structure, effort: Effort, answers: Answers) -> None:
        # The first portfolio will do. A caller who set a gap has asked for the longer search.
        super().__init__(structure, effort._replace(gap=None if effort.gap is None else inf))
        problem, lots = structure.problem, structure.problem.tax_schedule
        self._answers, self._places = answers, dict(structure.places)
        self.constraints.append(_MinHolding(problem))
        for at in [*sorted({*structure.kept} - {*structure.places}), len(problem.constraints)]:
            self._places[at] = [len(self.owners)]
            self.owners.append((at, 0))
            self.limits = np.vstack([self.limits, [*self.constraints[at].row_limits[0], inf]])
        self._probed, self.certificate = self.limits.copy(), np.zeros(len(self.limits))
        self.rows = np.flatnonzero(np.isfinite(self.limits[:, :NORM]).any(axis=1)).tolist()
        if lots and lots.groups:
            name = "the bar on wash sales between identical names"
            self.families.append(Bounds(name, "identical", np.ones(problem.risk.size, bool)))
        self.target = max(self.rows, key=self._rank, default=0)

    def extend(self, convex: Conflict) -> Conflict:
        """`convex`, a conflict of the convex constraints alone, unless its figure is too little."""
        if convex.closest is None or not convex.is_alone:
            return convex
        self.target, self.side = convex.target, convex.side
        if self._probe(short := convex.rounded(convex.closest)).weights is not None:
            return convex
        loosest = self._find_figure(short)
        if loosest.weights is None:
            convex.is_alone = not loosest.claims_conflict
            return convex
        self._filter()
        return self

    def reduce(self) -> Conflict:
        """Find a target and its figure, and drop needless members while time allows."""
        everything = self.rows, self.families
        if self._find_figure().weights is None:
            self.target = -1  # the first choice may take no part, so every row can be dropped
            self._filter()
            if not self.rows:
                return self
            members, self.target = (self.rows, self.families), max(self.rows, key=self._rank)
            self.rows, self.families = everything
            if (loosest := self._find_figure()).weights is None:
                (self.rows, self.families), self.is_alone = members, not loosest.claims_conflict
                self._find_figure()
                return self
        self._filter()
        return self

    def _find_figure(self, short: float | None = None) -> Answer:
        """Search without the target. If that gives a portfolio, bisect from there to `short`."""
        loosest = self._search([row for row in self.rows if row != self.target], self.families)
        if loosest.weights is None:
            return loosest
        enough = self.value(loosest.weights)
        if short is None:
            self.side = UPPER if enough > self.limits[self.target, UPPER] else LOWER
            short = self.limit
        undecided = 0
        while undecided < tuning.UNDECIDED_PROBES:
            middle = self.rounded(0.5 * (short + enough), nearest=True)
            if not min(short, enough) < middle < max(short, enough):
                break
            found = self._probe(middle)
            if found.weights is None:
                short, undecided = middle, undecided + (not found.claims_conflict)
            else:
                enough = sorted([middle, self.value(found.weights), short])[1]
        self.closest, self.is_least = enough, not undecided
        return loosest

    def _probe(self, limit: float) -> Answer:
        """Search with the target at `limit`, which later searches keep if it is too little."""
        before, self._probed[self.target, self.side] = self._probed[self.target, self.side], limit
        found = self._search(self.rows, self.families)
        if not found.claims_conflict:
            self._probed[self.target, self.side] = before
        return found

    def _keeps(self, rows: list[int], families: list[Bounds]) -> bool:
        if keeps := self._search(rows, families).claims_conflict:
            self.rows, self.families = rows, families
        return keeps

    def _search(self, rows: list[int], families: list[Bounds]) -> Answer:
        """The engine's answer under these members. It has weights only if they are feasible."""
        if now() > self._effort.deadline:
            return Answer(Outcome.OUT_OF_TIME, None, None)
        found = next(self._answers(classify(self._problem(rows, families)), self._effort, None))
        return found if found.claims_optimum else Answer(found.outcome, None, None)

    def _problem(self, rows: list[int], families: list[Bounds]) -> Problem:
        problem, lots = self._structure.problem, self._structure.problem.tax_schedule
        limits, (lower, upper) = self._restricted(self._probed, rows, families)
        if lots is not None:  # a taxed position cannot be sold short
            lower = freeze(np.where(lots.has_lots, np.maximum(lower, 0.0), lower))
            if all(family.side != "identical" for family in families):
                lots = _changed(lots, groups=())
        rules = []
        for at in self._structure.kept:
            table = freeze(np.ascontiguousarray(limits[self._places[at], : NORM + 1]))
            if np.isfinite(table[:, :NORM]).any():
                ends = {
                    "lower": table[:, LOWER],
                    "upper": table[:, UPPER],
                    "limit": table[0, UPPER],
                }
                rules.append(_changed(self.constraints[at], row_limits=table, **ends))
        vectors = {
            "lower": lower,
            "upper": upper,
            "min_holding": freeze(problem.min_holding.clip(max=max(limits[-1, LOWER], 0.0))),
            # With risk and no returns there is an optimum, and curvature to guide the search.
            "expected_return": problem.risk.axis.zeros,
        }
        budget = tuple(limits[0, :NORM].tolist())
        return _changed(
            problem.with_rules(rules),
            **vectors,
            largest=problem.largest | {name: float(abs(v).max()) for name, v in vectors.items()},
            ceiling=upper,
            budget=budget,
            budget_limits=budget,
            tax_schedule=lots,
            risk_aversion=problem.risk_aversion or 1.0,
        )
