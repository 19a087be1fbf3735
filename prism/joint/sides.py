"""Chooses a side for each security in which a household has a loss: to harvest it, or to buy it.

Given the accounts' own multipliers, the checks find each security's cheaper side and a bound. The
accounts are solved on those sides, which gives new multipliers. Then the securities that would save
most change sides, for as long as that lowers the objective.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from prism.checks.joint import cheaper_sides
from prism.checks.scales import largest_slope
from prism.model.allocation import BUY, SELL, bounded, by_side, charged, forced_trades
from prism.model.frozen import Array, Flags
from prism.model.household import Household
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.total import Answer

# Solves after the first on chosen sides. More gain under a hundredth of a basis point.
MOST_CHANGES = 3
# A security that has had to change sides this often is needed on both.
MOST_DEMANDS = 4
# A barred trade costs this many times any slope of the objective, and again for each demand.
PENALTY = 100.0

Solve = Callable[[Problem, Solution | None], Solution]


class Choice(NamedTuple):
    solutions: dict[int, Solution]
    most: dict[int, Array]  # as in `Allocation`
    harvests: Flags  # the securities that nobody buys. Nobody sells the others at a loss
    objective: float  # in currency; inf if a member has no portfolio


class Sides:
    """One household's search. `problems` has the members that can be solved alone, as `alone`."""

    def __init__(
        self,
        household: Household,
        problems: Mapping[int, Problem],
        alone: dict[int, Solution],
        solve: Solve,
    ) -> None:
        self.household, self.problems, self.alone, self.solve = household, problems, alone, solve
        # What each member must trade, and how often each side of a security has been demanded.
        self.needs = {at: forced_trades(problem) for at, problem in problems.items()}
        self.forced = household.total(self.needs) > 0.0
        self.demands = MOST_DEMANDS * self.forced
        ones = {at: np.ones_like(needs) for at, needs in self.needs.items()}
        self.contested = household.total(ones)[SELL] > 0.0
        self.answers, self.bound = (
            answers_of(alone),
            sum(household.members[at].value * s.bound for at, s in alone.items()),
        )

    @property
    def waived(self) -> Flags:
        """The securities that must be both bought and sold, each only as far as it must be."""
        return (self.demands.min(axis=0) > 0) & (self.demands.sum(axis=0) > MOST_DEMANDS + 1)

    def choose(self) -> Choice:
        if not self.contested.any():
            return self._choice(self.alone, self.contested)
        saving = self._saving(self.alone)
        traded = self.household.traded(trades_of(self.alone)) > 0.0
        if not traded.all(axis=0).any():
            return self._choice(self.alone, traded[SELL] | ((saving > 0.0) & ~traded[BUY]))
        best, share = self._solve_on(saving > 0.0, self.alone), 1.0
        saving = self._saving(best.solutions) if best.objective < inf else saving
        for _ in range(MOST_CHANGES):
            regret = (
                np.where(best.harvests, -saving, saving)
                * self.contested
                * ~self.demands.any(axis=0)
            )
            if not (count := int(np.ceil(share * np.count_nonzero(regret > 0.0)))):
                break
            changed, harvests = np.argsort(-regret, kind="stable")[:count], best.harvests.copy()
            harvests[changed] = ~harvests[changed]
            found = self._solve_on(harvests, best.solutions if best.objective < inf else self.alone)
            if found.objective < best.objective:
                best, saving = found, self._saving(found.solutions)
            else:
                share /= 3.0
        return best

    def _saving(self, solutions: dict[int, Solution]) -> Array:
        """What harvesting saves at these multipliers. They are kept if their bound is the best."""
        answers = answers_of(solutions)
        saving, bound = cheaper_sides(self.household, self.problems, answers, self.waived)
        if self.bound < bound < inf and len(answers) > 1:
            self.answers, self.bound = answers, bound
        return saving

    def _choice(self, solutions: dict[int, Solution], harvests: Flags) -> Choice:
        members = self.household.members
        objective = sum(members[at].value * each.objective for at, each in solutions.items())
        most = {at: self._most(at, harvests) for at in self.problems}
        return Choice(solutions, most, harvests, float(np.fmin(objective, inf)))

    def _barred(self, at: int, harvests: Flags) -> Flags:
        account = self.household.members[at]
        barred = (np.array([harvests & self.contested, ~harvests]) | self.waived)[
            :, account.security
        ]
        barred[SELL] &= account.at_loss
        return barred

    def _most(self, at: int, harvests: Flags) -> Array:
        security = self.household.members[at].security
        return np.where(self._barred(at, harvests), self.needs[at] * self.waived[security], inf)

    def _solve_on(self, harvests: Flags, starts: dict[int, Solution]) -> Choice:
        """A member whose constraints cannot be met on these sides demands others."""
        harvests = np.where(
            self.demands[BUY] == self.demands[SELL],
            harvests,
            self.demands[SELL] > self.demands[BUY],
        )
        for _ in range(2 * MOST_DEMANDS):
            found = {}
            for at, problem in self.problems.items():
                most, held = self._most(at, harvests), problem.holdings
                found[at] = self.solve(
                    bounded(problem, held - most[SELL], held + most[BUY]), starts[at]
                )
            choice = self._choice(found, harvests.copy())
            stuck = [at for at, each in found.items() if each.weight_vector is None]
            if not (stuck and self._demand(stuck[0], harvests)):
                break
        return choice

    def _demand(self, at: int, harvests: Flags) -> bool:
        """Find the barred trades that a member needs, and give it their sides in `harvests`."""
        problem, security = self.problems[at], self.household.members[at].security
        barred, slope = (
            self._barred(at, harvests),
            largest_slope(problem, problem.risk.largest_variance, problem.unit),
        )
        costs = PENALTY * (slope or 1.0) * barred * (1.0 + PENALTY * self.demands[::-1, security])
        found = self.solve(charged(problem, costs, 0.0), None)
        if found.weight_vector is None:
            return False
        needed = by_side(found.weight_vector - problem.holdings) * barred
        self.needs[at] = np.maximum(needed, forced_trades(problem))
        sides = self.household.total({at: needed}) > 0.0
        self.demands += sides
        for wanted in (sides, self.forced):
            harvests[wanted[SELL]], harvests[wanted[BUY]] = True, False
        return bool(sides.any())


def answers_of(solutions: Mapping[int, Solution]) -> dict[int, Answer]:
    return {
        at: (each.weight_vector, each.multipliers)
        for at, each in solutions.items()
        if each.multipliers
    }


def trades_of(solutions: Mapping[int, Solution]) -> dict[int, Array]:
    return {
        at: each.weight_vector - each.holdings_vector
        for at, each in solutions.items()
        if each.weight_vector is not None
    }
