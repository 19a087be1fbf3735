"""Finds portfolios for linked households that keep their limits, and multipliers that bound them.

It alternates two steps. At given multipliers, each household makes its discrete choices, which also
gives a bound. With those choices fixed the accounts are convex, and the engine finds the
multipliers at which they keep the limits. Convex accounts need each step once.
"""

from itertools import product
from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.joint import charge_of_limits, joint_breaches, refutes_jointly
from prism.checks.tolerances import FARKAS_MARGIN, ROUNDING
from prism.engine.joint.account import ConvexAccount
from prism.engine.joint.ascent import JointAscent
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.joint.sides import CLOSE_GAP, Sides, answers_of, weights_of
from prism.joint.work import Work
from prism.model.allocation import limited, without_objective
from prism.model.frozen import Array, Flags
from prism.model.joint import Amounts
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.total import Dual

# Between these many rounds, the search ends at one that closes less than this share of the gap.
LEAST_ROUNDS, MOST_ROUNDS, LEAST_PROGRESS = 4, 8, 0.1
# A household that is solved by itself tries every choice of sides for this many securities.
ENUMERATED = 6
# A multiplier below this share of the largest is probably no part of a Farkas certificate.
RAY_SHARE = 1e-2


class Candidate(NamedTuple):
    objective: float  # inf if the portfolios do not keep the limits
    dual: Dual  # the portfolios, and the multipliers that they answer
    most: dict[int, Array]  # their households' sides, as in `Allocation`

    @property
    def weights(self) -> dict[int, Array]:
        return {at: np.asarray(weights) for at, (weights, _) in self.dual.answers.items()}


class JointSearch:
    """Starts from the portfolios that the accounts have `alone`. Its results are `best` and `dual`,
    or else a `ray` and the accounts `at_fault`, which that shows to need too much."""

    def __init__(self, work: Work, alone: dict[int, Solution]) -> None:
        self.work, self.joint, joint = work, work.joint, work.joint
        self.problems: Any = {at: each.problem for at, each in alone.items()}
        self.households = sorted({joint.homes[at] for at in alone})
        self.budgets = joint.budgets_of(alone)
        self.bound, self.steps, self.waived = -inf, 0, dict[int, Flags]()
        self.ray = self.dual = Dual(joint.no_multipliers, answers_of(alone))
        self.at_fault: list[int] = []
        self.needs_sides = False  # whether the ray rests on the ban on wash sales
        self.best = first = self._choose(self.dual.shared, alone)
        if any(joint_breaches(joint, joint.trades(first.weights), self.waived)):
            self.best = first._replace(objective=inf)
            self._alternate(self._ascend(first))
            if len(self.households) == 1 and not (self.at_fault or work.is_hurried):
                self._enumerate()
            if self.best.objective == inf and not (self.at_fault or work.is_hurried):
                self._choose_within_limits()

    def _choose_within_limits(self) -> None:
        """The limits may force a member to a side, which shows once each is a bound of its own."""
        kept, joint = (self.bound, self.dual), self.joint
        problems = {at: limited(own, joint.whole_limits(at)) for at, own in self.problems.items()}
        if len(weights_of(alone := self._solve_alone(problems, joint.no_multipliers))) == len(
            alone
        ):
            self._ascend(self._choose(joint.no_multipliers, alone))
            self.bound, self.dual = kept  # the checks know nothing of those bounds

    def _alternate(self, shared: Amounts | None) -> None:
        close = CLOSE_GAP * sum(self.joint.accounts[at].worth for at in self.problems)
        for count in range(2, MOST_ROUNDS + 1):
            if shared is None or self.work.is_hurried:
                return
            alone = self._solve_alone(self.problems, shared)
            before = self.best.objective - self.bound
            if len(weights_of(alone)) < len(alone):
                return
            following = self._ascend(chosen := self._choose(shared, alone))
            if following is None:
                return
            if self.best.objective < inf:
                self._ascend(self._where_untraded(chosen))
            gap = self.best.objective - self.bound
            if gap <= close or (count >= LEAST_ROUNDS and gap >= (1.0 - LEAST_PROGRESS) * before):
                return
            # New choices overshoot, so the multipliers take ever shorter steps.
            step = 1.0 / count if before < inf else 1.0
            shared = self._amounts((1.0 - step) * shared.vector + step * following.vector)

    def _enumerate(self) -> None:
        """Try all sides of a household with few securities, whose multipliers can mislead. Under
        any multipliers, the accounts' optimum on some sides is a bound for those sides."""
        household, shared = self.joint.households[self.households[0]], self.dual.shared
        losses = {each for own in household.members.values() for each in own.security[own.at_loss]}
        if not 0 < len(losses) <= ENUMERATED:
            return
        if len(weights_of(alone := self._solve_alone(self.problems, shared))) < len(alone):
            return
        sides, choices = Sides(household, alone, self.work), []
        for chosen in product((False, True), repeat=len(sides.open_securities)):
            harvests = sides.best.harvests.copy()
            harvests[sides.open_securities] = chosen
            choices.append(sides.solve_on(harvests))
        charge = charge_of_limits(self.joint, shared, self.problems)
        for choice in sorted(choices, key=lambda each: each.objective):
            if choice.objective - charge < self.best.objective:
                self._ascend(
                    Candidate(inf, Dual(shared, answers_of(choice.solutions)), choice.most)
                )
        self._waive(self.households[0], sides)

    def _waive(self, home: int, sides: Sides) -> None:
        if sides.waived.any():
            self.waived[home] = sides.waived | self.waived.get(home, False)

    def _where_untraded(self, chosen: Candidate) -> Candidate:
        """`best`, with the sides of `chosen` for what it does not trade, which cannot harm it."""
        best, trades, most = self.best, self.joint.trades(self.best.weights), {}
        for household in (self.joint.households[home] for home in self.households):
            traded = household.traded(trades).max(axis=0)
            for at in filter(best.most.__contains__, household.members):
                is_traded = traded[household.members[at].security] > 0.0
                most[at] = np.where(is_traded, best.most[at], chosen.most[at])
        return best._replace(most=most)

    def _solve_alone(self, problems: dict[int, Problem], shared: Amounts) -> dict[int, Solution]:
        def solve(at: int) -> Solution:
            return self.work.solve(self.joint.charged(at, problems[at], shared))

        return dict(zip(problems, self.work.each(solve, list(problems)), strict=True))

    def _choose(self, shared: Amounts, alone: dict[int, Solution]) -> Candidate:
        """The portfolios on their households' sides, from those `alone` under `shared`."""

        def choose(home: int) -> Sides:
            household = self.joint.households[home]
            own = {at: alone[at] for at in household.members if at in alone}
            return Sides(household, own, self.work)

        dual, found = Dual(shared, {}), Candidate(inf, Dual(shared, {}), {})
        objective, bound = 0.0, -charge_of_limits(self.joint, shared, self.problems)
        for home, sides in zip(
            self.households, self.work.each(choose, self.households), strict=True
        ):
            solved = {at: sides.best.solutions[at] for at in weights_of(sides.best.solutions)}
            found.dual.answers.update(answers_of(solved))
            found.most.update(sides.best.most)
            dual.answers.update(sides.answers)
            bound, objective = bound + sides.bound, objective + sides.best.objective
            self._waive(home, sides)
        if bound > self.bound:
            self.bound, self.dual = bound, dual
        return found._replace(objective=objective)

    def _ascend(self, start: Candidate) -> Amounts | None:
        """Returns the multipliers for another round, if one could help."""
        if self.work.is_hurried or not start.dual.answers:
            return None
        accounts, limits, multipliers = self._convex_accounts(start)
        is_discrete = any(each.structure.is_discrete for each in accounts)
        ascent = JointAscent(accounts, limits, Effort(self.work.hurry), self.work.each)
        for outcome, point in ascent.run(multipliers):
            shared = self._amounts(point.multipliers)
            if outcome is Outcome.INFEASIBLE and self._refute(shared):
                return None
            if outcome is not Outcome.INFEASIBLE:
                pairs: Any = zip(start.dual.answers, point.answers, strict=True)
                dual = Dual(shared, {at: (each.weights, each.multipliers) for at, each in pairs})
                is_whole = outcome is Outcome.SOLVED and len(accounts) == len(self.problems)
                if (objective := point.value if is_whole else inf) <= self.best.objective:
                    self.best = Candidate(objective, dual, start.most)
                if not is_discrete and point.value - ROUNDING * point.magnitude > self.bound:
                    self.dual = dual
                self.steps += ascent.steps
            if is_discrete:  # even if the multipliers diverge, since the choices may be at fault
                return shared
        return None

    def _convex_accounts(self, start: Candidate) -> tuple[list[ConvexAccount], Array, Array]:
        """The accounts, and the engine's limits and multipliers: those on trades, then those of
        the households' budgets, and then those of the accounts' own."""
        joint, shared, accounts = self.joint, self.best.dual.shared, []
        budgets, first = [joint.limits.gains[h] for h in self.budgets], joint.limits.trades.size
        row_of = {home: [row] for row, home in enumerate(self.budgets, first)}
        for at, answer in start.dual.answers.items():
            account, problem = joint.accounts[at], limited(self.problems[at], start.most[at])
            gains_rows = row_of.get(joint.homes[at], [])
            for limit in (each.limit for each in problem.constraints if each.kind == "gains"):
                gains_rows = [*gains_rows, first + len(budgets)]
                budgets.append(limit)
            rows = np.add.outer((0, joint.assets.size), account.places)
            begin = Answer(Outcome.SOLVED, *answer)
            accounts.append(ConvexAccount(problem, account.value, rows, gains_rows, begin))
        on_gains = [shared.gains.get(home, 0.0) for home in self.budgets]
        on_gains += [0.0] * (len(budgets) - len(on_gains))
        return accounts, np.append(joint.limits.trades, budgets), np.append(shared.trades, on_gains)

    def _amounts(self, multipliers: Array) -> Amounts:
        on_trades, on_gains = np.split(multipliers, [self.joint.limits.trades.size])
        by_household = dict(zip(self.budgets, on_gains.tolist(), strict=False))
        return Amounts(on_trades.reshape(2, -1), by_household)

    def _refute(self, shared: Amounts) -> bool:
        """Whether these multipliers are a Farkas certificate. If so, bisection finds few of the
        largest that are one, and those become `ray`."""
        problems = {at: without_objective(each) for at, each in self.problems.items()}
        vector = shared.vector / (shared.vector.max() or 1.0)
        rank = np.argsort(-vector, kind="stable").argsort()

        def proves(count: int) -> bool:
            found = self._solve_alone(problems, shared := self._amounts(vector * (rank < count)))
            if refutes_jointly(self.joint, ray := Dual(shared, answers_of(found)), self.waived):
                needy = {at for at, each in found.items() if each.bound > FARKAS_MARGIN}
                for home in filter(shared.gains.get, self.budgets):
                    needy |= found.keys() & self.joint.households[home].budgeted
                self.ray, self.at_fault = ray, sorted(needy)
                alone = sum(
                    self.joint.accounts[at].value * each.bound for at, each in found.items()
                )
                self.needs_sides = alone <= charge_of_limits(self.joint, shared, found)
            return self.ray is ray

        counts = {int(np.count_nonzero(vector > least)) for least in (RAY_SHARE, 0.0)} - {0}
        failed, enough = 0, next(filter(proves, sorted(counts)), 0)
        while enough - failed > 1:
            count = (failed + enough) // 2
            failed, enough = (failed, count) if proves(count) else (count, enough)
        return enough > 0
