"""Finds portfolios for linked households that keep their limits, and multipliers that bound them.

It alternates two steps. At given multipliers, each household makes its discrete choices, which also
gives a bound. With those choices fixed the accounts are convex, and the engine finds the
multipliers at which they keep the limits. Convex accounts need each step once.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.joint import realised, refutes_jointly
from prism.checks.tolerances import FARKAS_MARGIN, GAP
from prism.engine.joint.account import ConvexAccount
from prism.engine.joint.ascent import JointAscent, Point
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.joint.sides import Choice, Sides, answers_of, trades_of
from prism.joint.work import Work
from prism.model.allocation import BUY, SELL, bounded, charged, without_objective
from prism.model.frozen import Array, Flags
from prism.model.joint import Amounts
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.total import Dual

MOST_ROUNDS = 8
# The search ends after a round that closes less than this share of the gap.
LEAST_PROGRESS = 0.1
# A multiplier below this share of the largest is taken to be no part of a Farkas certificate.
RAY_SHARE = 1e-2


class Candidate(NamedTuple):
    objective: float  # inf if the portfolios do not keep the limits
    dual: Dual  # the portfolios, and the multipliers that they answer
    most: dict[int, Array]  # their households' sides, as in `Allocation`


class JointSearch:
    """`alone` has a portfolio for each of `problems`. `best`, `dual` and `ray` are the results."""

    def __init__(
        self,
        work: Work,
        households: list[int],
        problems: dict[int, Problem],
        alone: dict[int, Solution],
    ) -> None:
        self.work, self.joint, self.problems, joint = work, work.joint, problems, work.joint
        members = {
            h: [at for at in joint.households[h].members if at in problems] for h in households
        }
        self.members = {h: own for h, own in members.items() if own}
        self.budgets = [h for h in self.members if h in joint.limits.gains]
        self.bound, self.steps, self.waived = -inf, 0, dict[int, Flags]()
        self.ray: Dual | None = None
        self.at_fault: list[int] = []  # the accounts that `ray` shows to need too much
        shared = Amounts(np.zeros_like(joint.limits.trades), {})
        self.dual = Dual(shared, answers_of(alone))
        self.best = Candidate(inf, self.dual, {})
        for _ in range(MOST_ROUNDS):
            gap = self.best.objective - self.bound
            if (following := self._round(shared, alone)) is None or not work.left:
                break
            left = self.best.objective - self.bound
            if left < inf and not GAP * abs(self.bound) < left <= (1.0 - LEAST_PROGRESS) * gap:
                break
            shared = following
            alone = self._solve_all(self._charged(shared), alone)
            if any(each.weight_vector is None for each in alone.values()):
                break

    def _charged(self, shared: Amounts, *, objective: bool = True) -> dict[int, Problem]:
        found = {}
        for h, members in self.members.items():
            for at in members:
                problem = self.problems[at] if objective else without_objective(self.problems[at])
                on_trades = shared.trades[:, self.joint.accounts[at].places]
                found[at] = charged(problem, on_trades, shared.gains.get(h, 0.0))
        return found

    def _solve_all(
        self, problems: dict[int, Problem], starts: dict[int, Solution]
    ) -> dict[int, Solution]:
        found = self.work.each(
            lambda at: self.work.solve(problems[at], starts.get(at)), list(problems)
        )
        return dict(zip(problems, found, strict=True))

    def _round(self, shared: Amounts, alone: dict[int, Solution]) -> Amounts | None:
        """Returns the multipliers for another round, if one could help."""
        is_first = not (shared.trades.any() or any(shared.gains.values()))
        solutions, most, objective = self._choose(shared, alone)
        trades, limits = trades_of(solutions), self.joint.limits
        found = Candidate(inf, Dual(shared, answers_of(solutions)), most)
        is_kept = (self.joint.traded(trades) <= limits.trades).all() and all(
            sum(realised(self.problems[at], trades[at]) for at in self.members[h] if at in trades)
            <= limits.gains[h]
            for h in self.budgets
        )
        if is_first and not self.best.most:
            self.best = found._replace(objective=objective) if is_kept else found
        if (is_first and is_kept) or not self.work.left:
            return None
        return self._ascend(found)

    def _choose(
        self, shared: Amounts, alone: dict[int, Solution]
    ) -> tuple[dict[int, Solution], dict[int, Array], float]:
        """The portfolios on their households' sides, those sides, and their objective."""
        problems, limits = self._charged(shared), self.joint.limits

        def choose(h: int) -> tuple[Sides, Choice]:
            own = {at: problems[at] for at in self.members[h]}
            starts = {at: alone[at] for at in own}
            sides = Sides(self.joint.households[h], own, starts, self.work.solve)
            return sides, sides.choose()

        solutions, most, answers = dict[int, Solution](), dict[int, Array](), dict[int, Any]()
        objective = 0.0
        bound = -float(shared.trades[shared.trades > 0.0].dot(limits.trades[shared.trades > 0.0]))
        bound -= sum(y * limits.gains[h] for h, y in shared.gains.items())
        for h, (sides, choice) in zip(
            self.members, self.work.each(choose, list(self.members)), strict=True
        ):
            solutions |= {
                at: s for at, s in choice.solutions.items() if s.weight_vector is not None
            }
            most |= choice.most
            answers |= sides.answers
            bound, objective = bound + sides.bound, objective + choice.objective
            if sides.waived.any():
                self.waived[h] = sides.waived | self.waived.get(h, False)
        if bound > self.bound:
            self.bound, self.dual = bound, Dual(shared, answers)
        return solutions, most, objective

    def _ascend(self, start: Candidate) -> Amounts | None:
        accounts, limits, multipliers = self._convex_accounts(start)
        ascent = JointAscent(
            list(accounts.values()), limits, Effort(self.work.deadline), self.work.each
        )
        suspect = None
        for outcome, point in ascent.run(multipliers) if accounts else ():
            if point is None or (
                outcome is Outcome.INFEASIBLE and self._refute(self._shared(point))
            ):
                return None
            if outcome is Outcome.INFEASIBLE:
                suspect = suspect or point
                continue
            self.steps += ascent.steps
            if (
                outcome is Outcome.STALLED and suspect
            ):  # the choices are at fault, and not the limits
                return self._shared(suspect)
            pairs: Any = zip(accounts, point.answers, strict=True)
            dual = Dual(
                self._shared(point), {at: (each.weights, each.multipliers) for at, each in pairs}
            )
            is_whole = outcome is Outcome.SOLVED and len(accounts) == len(self.problems)
            if (objective := point.value if is_whole else inf) <= self.best.objective:
                self.best = Candidate(objective, dual, start.most)
            if any(each.structure.is_discrete for each in accounts.values()):
                return dual.shared
            self.dual = dual
        return None

    def _convex_accounts(self, start: Candidate) -> tuple[dict[int, ConvexAccount], Array, Array]:
        """The accounts, and the engine's limits and multipliers: those on trades, then those of
        the households' budgets, and then those of the accounts' own."""
        (shared, answers), joint, accounts = start.dual, self.joint, {}
        budgets = [joint.limits.gains[h] for h in self.budgets]
        first, size = joint.limits.trades.size, joint.assets.size
        rows_of = {
            at: [first + row] for row, h in enumerate(self.budgets) for at in self.members[h]
        }
        for at, (weights, own) in answers.items():
            account, problem, most = joint.accounts[at], self.problems[at], start.most[at]
            gains_rows = rows_of.get(at, [])
            for limit in (
                c.limit for c in problem.constraints if c.kind == "gains" and c.limit < inf
            ):
                gains_rows, budgets = [*gains_rows, first + len(budgets)], [*budgets, limit]
            problem = bounded(problem, problem.holdings - most[SELL], problem.holdings + most[BUY])
            rows, begin = (
                np.add.outer((0, size), account.places),
                Answer(Outcome.SOLVED, weights, own),
            )
            accounts[at] = ConvexAccount(problem, account.value, rows, gains_rows, begin)
        multipliers = np.append(shared.trades, np.zeros(len(budgets)))
        multipliers[first : first + len(self.budgets)] = [
            shared.gains.get(h, 0.0) for h in self.budgets
        ]
        return accounts, np.append(joint.limits.trades, budgets), multipliers

    def _shared(self, point: Point) -> Amounts:
        return self._amounts(point.multipliers)

    def _amounts(self, multipliers: Array) -> Amounts:
        on_trades, on_gains = np.split(multipliers, [self.joint.limits.trades.size])
        return Amounts(
            on_trades.reshape(2, -1), dict(zip(self.budgets, on_gains.tolist(), strict=False))
        )

    def _refute(self, shared: Amounts) -> bool:
        """Whether these multipliers are a Farkas certificate. If so, the fewest of the largest that
        are one become `ray`."""
        vector = np.append(shared.trades, list(shared.gains.values()))
        vector, order = vector / (vector.max() or 1.0), np.argsort(-vector, kind="stable")

        def proves(count: int) -> bool:
            shared = self._amounts(vector * (order.argsort() < count))
            found = self._solve_all(self._charged(shared, objective=False), {})
            if refutes_jointly(self.joint, ray := Dual(shared, answers_of(found))):
                budgeted = [at for h, y in shared.gains.items() if y for at in self.members[h]]
                self.at_fault = [
                    at for at, s in found.items() if s.bound > FARKAS_MARGIN or at in budgeted
                ]
                self.ray = ray
            return self.ray is ray

        counts = {int(np.count_nonzero(vector > least)) for least in (RAY_SHARE, 0.0)} - {0}
        failed, enough = 0, next(filter(proves, sorted(counts)), 0)
        while enough - failed > 1:
            count = (failed + enough) // 2
            failed, enough = (failed, count) if proves(count) else (count, enough)
        return enough > 0
