"""Finds portfolios for linked households that keep their limits, and multipliers that bound them.

It alternates two steps. At given multipliers, each household makes its discrete choices, which also
gives a bound. With those choices fixed the accounts are convex, and the engine finds the
multipliers at which they keep the limits. Convex accounts need each step once.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.joint import joint_breaches, refutes_jointly
from prism.checks.tolerances import FARKAS_MARGIN
from prism.engine.joint.account import ConvexAccount
from prism.engine.joint.ascent import JointAscent
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.joint.sides import CLOSE_GAP, Sides, answers_of, trades_of
from prism.joint.work import Work
from prism.model.allocation import charged, limited, without_objective
from prism.model.frozen import Array, Flags
from prism.model.joint import Amounts
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.total import Dual

# Between these many rounds, the search ends at one that closes less than this share of the gap.
LEAST_ROUNDS, MOST_ROUNDS, LEAST_PROGRESS = 3, 8, 0.1
# A multiplier below this share of the largest is probably no part of a Farkas certificate.
RAY_SHARE = 1e-2


class Candidate(NamedTuple):
    objective: float  # inf if the portfolios do not keep the limits
    dual: Dual  # the portfolios, and the multipliers that they answer
    most: dict[int, Array]  # their households' sides, as in `Allocation`


class JointSearch:
    """Starts from the portfolios that the accounts have `alone`. Its results are `best` and `dual`,
    or else a `ray` and the accounts `at_fault`, which that shows to need too much."""

    def __init__(self, work: Work, households: list[int], alone: dict[int, Solution]) -> None:
        self.work, self.joint = work, work.joint
        self.problems: Any = {at: each.problem for at, each in alone.items()}
        self.members = {
            h: own
            for h in households
            if (own := sorted(alone.keys() & self.joint.households[h].members))
        }
        self.budgets = [h for h in self.members if h in self.joint.limits.gains]
        self.bound, self.steps, self.waived = -inf, 0, dict[int, Flags]()
        self.ray: Dual | None = None
        self.at_fault: list[int] = []
        self.dual = Dual(self.joint.no_multipliers, answers_of(alone))
        self.best = chosen = self._choose(self.dual.shared, alone)
        if not any(joint_breaches(self.joint, _trades(chosen, self.problems), self.waived)):
            return
        self.best = chosen._replace(objective=inf)
        worth = sum(self.joint.accounts[at].value * each.unit for at, each in self.problems.items())
        shared = self._ascend(chosen)
        for count in range(1, MOST_ROUNDS):
            if shared is None or len(
                trades_of(alone := self._solve_all(self._charged(shared)))
            ) < len(self.problems):
                break
            gap, chosen = self.best.objective - self.bound, self._choose(shared, alone)
            following = self._ascend(chosen)
            if following is not None and self.best.objective < inf:
                self._ascend(self._where_untraded(chosen))
            left = self.best.objective - self.bound
            is_slow = count >= LEAST_ROUNDS and not left < (1.0 - LEAST_PROGRESS) * gap
            if following is None or is_slow or left <= CLOSE_GAP * worth:
                break
            # New choices overshoot, so the multipliers take ever shorter steps.
            step = 1.0 / (count + 1) if gap < inf else 1.0
            shared = self._amounts((1.0 - step) * _vector(shared) + step * _vector(following))

    def _where_untraded(self, chosen: Candidate) -> Candidate:
        """`best`, with the sides of `chosen` for what it does not trade, which cannot harm it."""
        best, most = self.best, {}
        trades = _trades(best, self.problems)
        for h, members in self.members.items():
            household = self.joint.households[h]
            is_traded = household.traded(trades).max(axis=0) > 0.0
            for at in members:
                most[at] = np.where(
                    is_traded[household.members[at].security], best.most[at], chosen.most[at]
                )
        return best._replace(most=most)

    def _charged(self, shared: Amounts, *, objective: bool = True) -> dict[int, Problem]:
        found = {}
        for h, members in self.members.items():
            for at in members:
                problem = self.problems[at] if objective else without_objective(self.problems[at])
                on_trades = shared.trades[:, self.joint.accounts[at].places]
                found[at] = charged(problem, on_trades, shared.gains.get(h, 0.0))
        return found

    def _solve_all(self, problems: dict[int, Problem]) -> dict[int, Solution]:
        found = self.work.each(self.work.solve, list(problems.values()))
        return dict(zip(problems, found, strict=True))

    def _choose(self, shared: Amounts, alone: dict[int, Solution]) -> Candidate:
        """The portfolios on their households' sides, from those `alone` under `shared`."""

        def choose(h: int) -> Sides:
            return Sides(
                self.joint.households[h], {at: alone[at] for at in self.members[h]}, self.work.solve
            )

        limits, used = self.joint.limits, shared.trades > 0.0
        bound = -shared.trades[used].dot(limits.trades[used]) - sum(
            y * limits.gains[h] for h, y in shared.gains.items()
        )
        dual, found, objective = Dual(shared, {}), Candidate(inf, Dual(shared, {}), {}), 0.0
        for h, sides in zip(self.members, self.work.each(choose, list(self.members)), strict=True):
            solved = {
                at: s for at, s in sides.best.solutions.items() if s.weight_vector is not None
            }
            found.dual.answers.update(answers_of(solved))
            found.most.update(sides.best.most)
            dual.answers.update(sides.answers)
            bound, objective = bound + sides.bound, objective + sides.best.objective
            if sides.waived.any():
                self.waived[h] = sides.waived | self.waived.get(h, False)
        if bound > self.bound:
            self.bound, self.dual = bound, dual
        return found._replace(objective=objective)

    def _ascend(self, start: Candidate) -> Amounts | None:
        """Returns the multipliers for another round, if one could help."""
        accounts, limits, multipliers = self._convex_accounts(start)
        is_discrete = any(each.structure.is_discrete for each in accounts.values())
        if not (accounts and self.work.left):
            return None
        ascent = JointAscent(
            list(accounts.values()), limits, Effort(self.work.deadline), self.work.each
        )
        for outcome, point in ascent.run(multipliers):
            shared = self._amounts(point.multipliers)
            if outcome is Outcome.INFEASIBLE:
                if self._refute(shared):
                    break
                if is_discrete:  # the choices may be at fault
                    return shared
                continue
            self.steps += ascent.steps
            pairs: Any = zip(accounts, point.answers, strict=True)
            dual = Dual(shared, {at: (each.weights, each.multipliers) for at, each in pairs})
            is_whole = outcome is Outcome.SOLVED and len(accounts) == len(self.problems)
            if (objective := point.value if is_whole else inf) <= self.best.objective:
                self.best = Candidate(objective, dual, start.most)
            if is_discrete:
                return shared
            self.dual = dual if is_whole or point.value > self.bound else self.dual
        return None

    def _convex_accounts(self, start: Candidate) -> tuple[dict[int, ConvexAccount], Array, Array]:
        """The accounts, and the engine's limits and multipliers: those on trades, then those of
        the households' budgets, and then those of the accounts' own."""
        shared, limits, accounts = self.best.dual.shared, self.joint.limits, {}
        budgets, first = [limits.gains[h] for h in self.budgets], limits.trades.size
        rows_of = {at: [row] for row, h in enumerate(self.budgets, first) for at in self.members[h]}
        for at, answer in start.dual.answers.items():
            account, problem = self.joint.accounts[at], limited(self.problems[at], start.most[at])
            gains_rows = rows_of.get(at, [])
            for limit in (each.limit for each in problem.constraints if each.kind == "gains"):
                gains_rows, budgets = [*gains_rows, first + len(budgets)], [*budgets, limit]
            rows, begin = (
                np.add.outer((0, first // 2), account.places),
                Answer(Outcome.SOLVED, *answer),
            )
            accounts[at] = ConvexAccount(problem, account.value, rows, gains_rows, begin)
        on_gains = [shared.gains.get(h, 0.0) for h in self.budgets]
        on_gains += [0.0] * (len(budgets) - len(on_gains))
        return accounts, np.append(limits.trades, budgets), np.append(shared.trades, on_gains)

    def _amounts(self, multipliers: Array) -> Amounts:
        on_trades, on_gains = np.split(multipliers, [self.joint.limits.trades.size])
        by_household = dict(zip(self.budgets, on_gains.tolist(), strict=False))
        return Amounts(on_trades.reshape(2, -1), by_household)

    def _refute(self, shared: Amounts) -> bool:
        """Whether these multipliers are a Farkas certificate. If so, bisection finds few of the
        largest that are one, and those become `ray`."""
        vector = _vector(shared)
        vector, rank = vector / (vector.max() or 1.0), np.argsort(-vector, kind="stable").argsort()

        def proves(count: int) -> bool:
            shared = self._amounts(vector * (rank < count))
            found = self._solve_all(self._charged(shared, objective=False))
            if refutes_jointly(self.joint, ray := Dual(shared, answers_of(found)), self.waived):
                budgeted = {at for h, y in shared.gains.items() if y for at in self.members[h]}
                self.at_fault = [
                    at for at in found if found[at].bound > FARKAS_MARGIN or at in budgeted
                ]
                self.ray = ray
            return self.ray is ray

        counts = {int(np.count_nonzero(vector > least)) for least in (RAY_SHARE, 0.0)} - {0}
        failed, enough = 0, next(filter(proves, sorted(counts)), 0)
        while enough - failed > 1:
            count = (failed + enough) // 2
            failed, enough = (failed, count) if proves(count) else (count, enough)
        return enough > 0


def _vector(shared: Amounts) -> Array:
    return np.append(shared.trades, list(shared.gains.values()))


def _trades(found: Candidate, problems: dict[int, Problem]) -> dict[int, Array]:
    return {
        at: np.asarray(own) - problems[at].holdings for at, (own, _) in found.dual.answers.items()
    }
