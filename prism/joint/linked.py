"""Takes one set of linked households from their problems to their portfolios and orders."""

from dataclasses import dataclass, field, fields, replace
from time import perf_counter
from typing import Any

import numpy as np

from prism.checks.check import check_as_given
from prism.joint.rationing import NOTHING, Made, Rationing
from prism.joint.search import Candidate, JointSearch
from prism.joint.sides import trades_of
from prism.joint.work import Work
from prism.many import solve_many
from prism.model.allocation import Allocation, limited
from prism.model.frozen import Array, Flags
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.status import Status
from prism.model.total import Answer, Dual
from prism.model.trading_terms import grid_of
from prism.solve import EXPLANATIONS, figures_of, timings_of

# Under a deadline, finishing the weights and making the orders are each given this many times as
# long as solving the accounts alone took.
FINISHING = 4.0
_PORTFOLIO = (Status.CERTIFIED, Status.FEASIBLE)
_NO_PART = "No portfolio was found that keeps the limits that it shares with other accounts."


@dataclass
class Found:
    """What is known of some accounts, by their positions or those of their households."""

    solutions: dict[int, Solution] = field(default_factory=dict)
    orders: dict[int, Any] = field(default_factory=dict)
    allocations: dict[int, Allocation] = field(default_factory=dict)
    order_allocations: dict[int, Allocation] = field(default_factory=dict)
    waived: dict[int, Flags] = field(default_factory=dict)
    on_gains: dict[int, float] = field(default_factory=dict)
    answers: dict[int, Answer] = field(default_factory=dict)
    on_trades: list[Array] = field(default_factory=list)  # only one set has limits on trades
    rays: list[Dual] = field(default_factory=list)

    def add(self, other: "Found") -> None:
        for each in fields(self):
            own = getattr(self, each.name)
            (own.update if isinstance(own, dict) else own.extend)(getattr(other, each.name))


def solve_linked(work: Work, households: list[int]) -> Found:
    """An account that has no portfolio does not trade, and the others are solved without it."""
    joint, began = work.joint, perf_counter()
    found = Found(
        _solve_alone(work, [at for h in households for at in joint.households[h].members])
    )
    alone = {at: each for at, each in found.solutions.items() if each.status in _PORTFOLIO}
    stages = 1 + any(at in joint.trading for at in alone)
    reserve = min(stages * FINISHING * (perf_counter() - began), 0.75 * work.left)
    while (
        search := JointSearch(work._replace(deadline=work.deadline - reserve), households, alone)
    ).at_fault:
        assert search.ray is not None
        found.rays.append(search.ray)
        reason = (
            f"With these accounts' own rules, no trades keep {joint.describe(search.ray.shared)}."
        )
        for at in search.at_fault:
            found.solutions[at] = Solution._of(
                joint.accounts[at].problem, Status.INFEASIBLE, reason
            )
            del alone[at]
    (on_trades, found.on_gains), found.answers = search.dual
    found.waived, found.on_trades = search.waived, [on_trades] * bool(on_trades.any())
    rationing = _finish_weights(work, households, search.best)
    status, seconds = (
        Status.NO_FEASIBLE_RETURN if work.left else Status.TIMEOUT,
        perf_counter() - began,
    )
    for at, first in alone.items():
        own = rationing.made.get(at, NOTHING).result or Solution._of(
            joint.accounts[at].problem, status, _NO_PART
        )
        own.steps, own.method, own.route = (
            first.steps + search.steps,
            "joint",
            "linked accounts stay on the CPU",
        )
        found.solutions[at], own.timings = own, timings_of(seconds / len(alone), 0.0)
    found.allocations = {at: rationing.allocations[at] for at in rationing.trades}
    if stages > 1:
        rationing = _make_orders(work, households, found.solutions, search.best.most)
        found.orders = {at: made.result for at, made in rationing.made.items() if made.result}
        found.order_allocations = {at: rationing.allocations[at] for at in found.orders}
    return found


def _solve_alone(work: Work, positions: list[int]) -> dict[int, Solution]:
    accounts = [work.joint.accounts[at] for at in positions]
    found = list(
        solve_many([each.problem for each in accounts], work.left / 2, "cpu", work.threads)
    )
    for at, account in enumerate(accounts):
        if found[at].status is Status.UNBOUNDED:  # the limits may bound it
            most = (
                work.joint.limits.trades[:, account.places] / account.value + account.problem.unit
            )
            found[at] = work.solve(limited(account.problem, most))
        if found[at].status is Status.UNBOUNDED:
            found[at] = Solution._of(
                account.problem, Status.NO_FEASIBLE_RETURN, found[at].explanation
            )
    return dict(zip(positions, found, strict=True))


def _finish_weights(work: Work, households: list[int], best: Candidate) -> Rationing:
    """A portfolio that answers the shared multipliers is optimal within its allocation too."""
    joint, (shared, answers) = work.joint, best.dual
    on_gains = {at: y for h, y in shared.gains.items() for at in joint.households[h].members}

    def make(at: int, problem: Problem) -> Made:
        weights, y = (
            np.clip(np.asarray(answers[at][0]), problem.lower, problem.ceiling),
            answers[at][1],
        )
        if len(problem.constraints) > len(y.constraints):
            added = np.array([on_gains.get(at, 0.0) / joint.accounts[at].value])
            y = replace(y, constraints=(*y.constraints, added), tree=None)
        report = check_as_given(problem, weights, y)
        said = EXPLANATIONS.get(
            report.status, f"The portfolio meets the rules; the gap was {report.gap:.3g}."
        )
        own = Solution._of(
            problem, report.status, said, weight_vector=weights, multipliers=y, **figures_of(report)
        )
        if own.status is not Status.CERTIFIED:
            again = work.solve(problem, own, work.gaps.get(at))
            is_better = again.status is Status.CERTIFIED or again.objective <= own.objective
            own = again if is_better or own.status not in _PORTFOLIO else own
        return Made(own, trades_of({at: own})[at], True) if own.status in _PORTFOLIO else NOTHING

    wanted = {
        at: np.asarray(own) - joint.accounts[at].given.holdings for at, (own, _) in answers.items()
    }
    return Rationing(work, households, wanted, best.most, make, {})


def _make_orders(
    work: Work, households: list[int], solutions: dict[int, Solution], most: dict[int, Array]
) -> Rationing:
    """An account that has no `Trading` keeps its weights."""
    joint, wanted = work.joint, trades_of(solutions)

    def make(at: int, problem: Problem) -> Made:
        if at not in joint.trading:
            return Made(None, wanted[at], True)
        if (orders := work.orders(at, problem, solutions[at])) is None:
            return NOTHING
        is_refused = orders.breaches and at in work.strict
        return Made(
            orders,
            None if is_refused else orders.weight_vector - problem.holdings,
            not orders.breaches,
        )

    grids = {
        at: grid_of(joint.accounts[at].problem, joint.terms[at])
        for at in wanted
        if at in joint.terms
    }
    return Rationing(work, households, wanted, most, make, grids)
