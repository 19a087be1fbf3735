"""Takes one set of linked households from their problems to their portfolios and orders."""

from time import perf_counter
from typing import Any

import numpy as np

from prism.checks.check import check_as_given
from prism.joint.rationing import NOTHING, Made, Rationing
from prism.joint.search import JointSearch
from prism.joint.sides import trades_of
from prism.joint.work import Work
from prism.many import solve_many
from prism.model.allocation import BUY, SELL, Allocation, bounded
from prism.model.errors import InputError
from prism.model.frozen import Flags
from prism.model.joint import Amounts
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.status import Status
from prism.model.total import Dual
from prism.model.trading_terms import align_terms, grid_of
from prism.ordering import make_orders
from prism.solve import EXPLANATIONS, figures_of, timings_of

_PORTFOLIO = (Status.CERTIFIED, Status.FEASIBLE)
# Under a deadline, finishing the weights and the orders is each given this many times as long as
# solving the accounts alone took.
FINISHING = 4.0


class LinkedSet:
    """An account that has no portfolio does not trade, and the others are solved without it."""

    def __init__(self, work: Work, households: list[int]) -> None:
        self.work, self.joint, self.positions = work, work.joint, households
        self.households = [work.joint.households[at] for at in households]
        self.accounts = {at: each for h in self.households for at, each in h.members.items()}
        self.solutions, self.orders = dict[int, Solution](), dict[int, Any]()
        self.allocations, self.order_allocations = dict[int, Allocation](), dict[int, Allocation]()
        self.dual = Dual(Amounts(np.zeros_like(self.joint.limits.trades), {}), {})
        self.waived: dict[int, Flags] = {}
        self.ray: Dual | None = None

    def solve(self) -> "LinkedSet":
        work, began = self.work, perf_counter()
        problems = self._solve_alone()
        stages = 1 + any(at in self.joint.trading for at in problems)
        reserve = min(stages * FINISHING * (perf_counter() - began), 0.75 * work.left)
        while problems:
            alone = {at: self.solutions[at] for at in problems}
            search = JointSearch(
                work._replace(deadline=work.deadline - reserve), self.positions, problems, alone
            )
            if search.ray is None or not search.at_fault:
                self._finish(search, (perf_counter() - began) / len(problems))
                break
            self.ray, names = self.ray or search.ray, self.joint.limit_names(search.ray.shared)
            for at in search.at_fault:
                self.solutions[at] = Solution._of(
                    problems.pop(at), Status.INFEASIBLE, conflict(names)
                )
        return self

    def _solve_alone(self) -> dict[int, Problem]:
        """Fills `solutions`, and returns the problems that have a portfolio."""
        work, problems = self.work, {at: each.problem for at, each in self.accounts.items()}
        found = solve_many(list(problems.values()), work.left / 2, "cpu", work.threads)
        for at, solution in zip(self.accounts, found, strict=True):
            if solution.status is Status.UNBOUNDED:  # the limits may bound it
                account, problem = self.accounts[at], problems[at]
                most = self.joint.limits.trades[:, account.places] / account.value + problem.unit
                problems[at] = bounded(
                    problem, problem.holdings - most[SELL], problem.holdings + most[BUY]
                )
                solution = work.solve(problems[at])
            if solution.status is Status.UNBOUNDED:
                solution = Solution._of(
                    problems[at], Status.NO_FEASIBLE_RETURN, solution.explanation
                )
            self.solutions[at] = solution
        return {
            at: each for at, each in problems.items() if self.solutions[at].status in _PORTFOLIO
        }

    def _finish(self, search: JointSearch, seconds: float) -> None:
        work, best, self.dual, self.waived = self.work, search.best, search.dual, search.waived
        on_gains = {
            at: y
            for h, y in best.dual.shared.gains.items()
            for at in self.joint.households[h].members
        }
        answers: Any = best.dual.answers

        def make(at: int, problem: Problem) -> Made:
            weights, y = answers[at]
            if len(problem.constraints) > len(y.constraints):
                added = np.array([on_gains.get(at, 0.0) / self.accounts[at].value])
                y = Multipliers(
                    y.budget, (*y.constraints, added), y.anchor, y.tangents, y.own_variance
                )
            found = _judged(problem, np.clip(weights, problem.lower, problem.ceiling), y)
            if found.status is not Status.CERTIFIED:
                again = work.solve(problem, found, work.gaps.get(at))
                is_better = again.status is Status.CERTIFIED or again.objective <= found.objective
                found = again if is_better or found.status not in _PORTFOLIO else found
            if found.status not in _PORTFOLIO:
                return NOTHING
            found.steps, found.method = self.solutions[at].steps + search.steps, "joint"
            found.route, found.timings = "linked accounts stay on the CPU", timings_of(seconds, 0.0)
            return Made(found, np.asarray(found.weight_vector) - problem.holdings, True)

        wanted = {at: each[0] - self.accounts[at].given.holdings for at, each in answers.items()}
        rationing = Rationing(work, self.households, wanted, best.most, make, {})
        status = Status.NO_FEASIBLE_RETURN if work.left else Status.TIMEOUT
        for at in search.problems:
            reason = (
                "No portfolio was found that keeps the limits that it shares with other accounts."
            )
            made = rationing.made.get(at, NOTHING).result
            self.solutions[at] = made or Solution._of(self.accounts[at].problem, status, reason)
        self.allocations = {at: rationing.allocations[at] for at in rationing.trades}
        if any(at in self.joint.trading for at in self.allocations):
            self._make_orders(best.most)

    def _make_orders(self, most: Any) -> None:
        work, wanted, trading = self.work, trades_of(self.solutions), self.joint.trading
        grids = {}
        for at in wanted:
            problem = self.accounts[at].problem
            grids[at] = (
                grid_of(problem, align_terms(problem, trading[at])) if at in trading else None
            )

        def make(at: int, problem: Problem) -> Made:
            if at not in trading:
                return Made(None, wanted[at], True)
            if (orders := orders_of(work, at, problem, self.solutions[at])) is None:
                return NOTHING
            is_refused = bool(orders.breaches) and at in work.strict
            return Made(
                orders,
                None if is_refused else orders.weight_vector - problem.holdings,
                not orders.breaches,
            )

        rationing = Rationing(work, self.households, wanted, most, make, grids)
        self.orders = {at: made.result for at, made in rationing.made.items() if made.result}
        self.order_allocations = {at: rationing.allocations[at] for at in self.orders}


def orders_of(work: Work, at: int, problem: Problem, solution: Solution) -> Any:
    """None if there is no time, or if an error prevents them, which `solution` then explains."""
    if not work.left:
        return None
    try:
        return make_orders(
            problem, solution, work.joint.trading[at], deadline=work.left, gap=work.gaps.get(at)
        )
    except InputError as error:
        solution.explanation += f" No orders could be made: {error}."
        return None


def conflict(names: list[str]) -> str:
    shown = ", ".join(names[:8]) + (f" and {len(names) - 8} more limits" if len(names) > 8 else "")
    return f"The accounts' own rules need more than this allows: {shown}."


def _judged(problem: Problem, weights: Any, multipliers: Multipliers) -> Solution:
    report = check_as_given(problem, weights, multipliers)
    said = f"The portfolio meets the rules; the gap was {report.gap:.3g}."
    fields = figures_of(report) | {"weight_vector": weights, "multipliers": multipliers}
    return Solution._of(problem, report.status, EXPLANATIONS.get(report.status, said), **fields)
