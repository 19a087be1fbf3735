"""Chooses a side for each security in which a household has a loss: to harvest it, or to buy it.

Given the accounts' own multipliers, the checks find each security's cheaper side and a bound.
Solving the accounts on those sides gives a direction in which the multipliers should move, as in
the Frank-Wolfe method. A few ever shorter steps are taken, and the best sides and bound are kept.
"""

from collections.abc import Mapping
from itertools import count
from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.joint import cheaper_sides
from prism.checks.scales import largest_slope
from prism.engine.program.factor_form import factor_form
from prism.joint.work import Work
from prism.model.allocation import BUY, SELL, by_side, charged, forced_trades, limited
from prism.model.frozen import Array, Flags
from prism.model.household import Household
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.risk import DenseRisk
from prism.model.solution import Solution
from prism.model.total import Answer

# The first step is taken if the gap is above this share of the household's value. Each further one
# gains less, so it needs twice the gap.
CLOSE_GAP = 2e-5
# With at most this many securities at a loss, each is also tried on its other side.
FEW_SECURITIES = 12
# A security that has had to change sides more often than this is needed on both.
MOST_DEMANDS = 5
# A barred trade costs this many times any slope of the objective, and again for each demand.
PENALTY = 100.0


class Choice(NamedTuple):
    objective: float  # in currency; inf if a member has no portfolio
    solutions: dict[int, Solution]
    most: dict[int, Array]  # as in `Allocation`
    harvests: Flags  # the securities that nobody buys; nobody sells the others at a loss


class Sides:
    """One household's search. It starts from the portfolios that some members have `alone`.
    The results are `best`, and the `answers` that prove `bound`."""

    def __init__(self, household: Household, alone: dict[int, Solution], work: Work) -> None:
        self.household, self.work, self.answers = household, work, answers_of(alone)
        self.problems: Any = {at: each.problem for at, each in alone.items()}
        self.bound = sum(household.members[at].value * each.bound for at, each in alone.items())
        # What each member must trade, and how often each side of a security has been demanded.
        self.needs = {at: forced_trades(problem) for at, problem in self.problems.items()}
        self.forced = household.total(self.needs) > 0.0
        self.demands = MOST_DEMANDS * self.forced
        self.contested = household.total({at: 1.0 + v for at, v in self.needs.items()})[SELL] > 0.0
        self.best = self._choice(alone, self.contested)
        if self.contested.any():
            self._search(alone)

    @property
    def waived(self) -> Flags:
        """The securities that must be both bought and sold, each only as far as it must be."""
        return (self.demands.min(axis=0) > 0) & (self.demands.sum(axis=0) > MOST_DEMANDS + 1)

    @property
    def open_securities(self) -> Any:
        """The numbers of those that could take either side."""
        return np.flatnonzero(self.contested & ~(self.forced.any(axis=0) | self.waived))

    def _search(self, alone: dict[int, Solution]) -> None:
        points = {at: _dual_point(each) for at, each in alone.items()}
        trades = {at: w - self.problems[at].holdings for at, w in weights_of(alone).items()}
        harvests, traded = self._cheaper(points), self.household.traded(trades) > 0.0
        if not traded.all(axis=0).any():
            self.best = self._choice(alone, traded[SELL] | (harvests & ~traded[BUY]))
            return
        self.best = last = self._solve_near(harvests)
        close = CLOSE_GAP * sum(self.household.members[at].worth for at in alone)
        for step in count():
            if not self._is_open(close * 2**step):
                break
            for at, solution in last.solutions.items():
                points[at] += (_dual_point(solution) - points[at]) / (step + 3)
            before, harvests = harvests, self._cheaper(points)
            if (harvests != before).any() and (found := self._solve_near(harvests)).objective < inf:
                self.best, last = min(self.best, found, key=lambda each: each.objective), found
        # With few securities, each has a large effect on the multipliers, which then mislead.
        securities = self.open_securities
        for security in np.tile(securities, 2) if len(securities) <= FEW_SECURITIES else ():
            if not self._is_open(close):
                break
            found = self.solve_on(self.best.harvests ^ (np.arange(len(harvests)) == security))
            self.best = min(self.best, found, key=lambda each: each.objective)

    def _is_open(self, gap: float) -> bool:
        return gap < self.best.objective - self.bound < inf and not self.work.is_hurried

    def _cheaper(self, points: dict[int, Array]) -> Flags:
        """The securities to harvest at these multipliers, which are kept if their bound is best."""
        answers = {at: _as_answer(self.problems[at], point) for at, point in points.items()}
        harvests, bound = cheaper_sides(self.household, self.problems, answers, self.waived)
        if self.bound < bound < inf and len(answers) > 1:
            self.answers, self.bound = answers, bound
        return harvests

    def _choice(self, solutions: dict[int, Solution], harvests: Flags) -> Choice:
        members, most = self.household.members, {at: self._most(at, harvests) for at in solutions}
        objective = sum(members[at].value * each.objective for at, each in solutions.items())
        return Choice(float(np.fmin(objective, inf)), solutions, most, harvests.copy())

    def _most(self, at: int, harvests: Flags) -> Array:
        account, waived = self.household.members[at], self.waived
        barred = (np.array([harvests & self.contested, ~harvests]) | waived)[:, account.security]
        barred[SELL] &= account.at_loss
        return np.where(barred, self.needs[at] * waived[account.security], inf)

    def solve_on(self, harvests: Flags) -> Choice:
        problems = {
            at: limited(each, self._most(at, harvests)) for at, each in self.problems.items()
        }
        return self._choice({at: self.work.solve(each) for at, each in problems.items()}, harvests)

    def _solve_near(self, harvests: Flags) -> Choice:
        """A member whose constraints cannot be met on these sides demands others."""
        bought, sold = self.demands
        harvests = np.where(bought == sold, harvests, sold > bought)
        for _ in range(2 * MOST_DEMANDS):
            choice = self.solve_on(harvests)
            stuck = [at for at, each in choice.solutions.items() if each.weight_vector is None]
            if not (stuck and self._demand(stuck[0], choice.most[stuck[0]] < inf, harvests)):
                break
        return choice

    def _demand(self, at: int, barred: Flags, harvests: Flags) -> bool:
        """Find the barred trades that a member needs, and give it their sides in `harvests`."""
        problem, security = self.problems[at], self.household.members[at].security
        slope = largest_slope(problem, problem.risk.largest_variance, problem.unit) or 1.0
        costs = PENALTY * slope * barred * (1.0 + PENALTY * self.demands[::-1, security])
        if (weights := self.work.solve(charged(problem, costs, 0.0)).weight_vector) is None:
            return False
        needed = by_side(weights - problem.holdings) * barred
        self.needs[at] = np.where(barred, needed, forced_trades(problem))
        sides = self.household.total({at: needed}) > 0.0
        self.demands += sides
        for wanted in (sides, self.forced):
            harvests[wanted[SELL]], harvests[wanted[BUY]] = True, False
        return bool(sides.any())


def _dual_point(solution: Solution) -> Array:
    """Its anchor and its multipliers. A tree's leaves have those of the relaxation, which the
    portfolio's own can be far from."""
    y: Any = solution.multipliers
    if y.tree is not None:
        return np.append(y.tree["anchors"].mean(axis=0), y.tree["prices"].mean(axis=0))
    anchor = solution.weight_vector if y.anchor is None else y.anchor
    return np.concatenate([anchor, [y.budget], *y.constraints])


def _as_answer(problem: Problem, point: Array) -> Answer:
    sizes, risk = [len(each.row_limits) for each in problem.constraints], problem.risk
    anchor, budget, *rows, _ = np.split(point.copy(), np.cumsum([risk.size, 1, *sizes]))
    own = factor_form(risk, specific=True)[1] if isinstance(risk, DenseRisk) else None
    return anchor, Multipliers(budget.item(), tuple(rows), anchor, {}, own)


def answers_of(solutions: Mapping[int, Solution]) -> dict[int, Answer]:
    return {at: (s.weight_vector, s.multipliers) for at, s in solutions.items() if s.multipliers}


def weights_of(solutions: Mapping[int, Solution]) -> dict[int, Array]:
    return {at: s.weight_vector for at, s in solutions.items() if s.weight_vector is not None}
