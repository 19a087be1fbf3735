"""Takes one set of linked households from their problems to their portfolios and orders."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from prism.checks.check import check_as_given
from prism.compiler.clock import now
from prism.engine import entry as engine
from prism.joint.rationing import NOTHING, Made, Rationing
from prism.joint.search import Candidate, JointSearch
from prism.joint.sides import weights_of
from prism.joint.work import Work
from prism.many import solve_many
from prism.model.allocation import Allocation, limited
from prism.model.frozen import Array, Flags
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.status import Status
from prism.model.total import Answer, Dual
from prism.model.trading_terms import grid_of
from prism.orders.filling import rule_breaches
from prism.solve import solution_of, timings_of

# Finishing the weights takes about this many times as long as solving the accounts alone, and so
# does making the orders. A deadline leaves time for both.
FINISHING = 2.5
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
        for name, own in vars(self).items():
            (own.update if isinstance(own, dict) else own.extend)(getattr(other, name))


def solve_linked(work: Work, positions: list[int]) -> Found:
    """An account that has no portfolio does not trade, and the others are solved without it."""
    joint, began = work.joint, now()
    has_orders = any(at in joint.trading for at in positions)
    found = Found(_solve_alone(work, positions, work.left / (2 + has_orders)))
    alone = {at: each for at, each in found.solutions.items() if each.status in _PORTFOLIO}
    reserve = FINISHING * (1 + has_orders) * (now() - began)
    if has_orders and work.left < inf:  # those of convex accounts take far longer than the weights
        reserve = max(reserve, work.left / 3)
    work = work._replace(hurry=min(work.deadline - reserve, now() + work.share * work.left))
    while (search := JointSearch(work, alone)).at_fault:
        found.rays.append(search.ray)
        found.waived |= search.waived
        why = f"Under the accounts' own rules, no trades keep {joint.describe(search.ray.shared)}"
        said = why + (" without a wash sale." if search.needs_sides else ".")
        for at in search.at_fault:
            found.solutions[at] = Solution._of(joint.accounts[at].problem, Status.INFEASIBLE, said)
            del alone[at]
    (on_trades, found.on_gains), found.answers = search.dual
    found.on_trades += [on_trades] if on_trades.any() else []
    found.waived |= search.waived
    rationing, seconds = _finish_weights(work, search.best), now() - began
    status = Status.TIMEOUT if work.is_hurried else Status.NO_FEASIBLE_RETURN
    for at, first in alone.items():
        own = rationing.made.get(at, NOTHING).result
        own = found.solutions[at] = own or Solution._of(
            joint.accounts[at].problem, status, _NO_PART
        )
        own.steps, own.timings = first.steps + search.steps, timings_of(seconds / len(alone), 0.0)
        own.method, own.route = "joint", "linked accounts stay on the CPU"
    found.allocations = {at: rationing.allocations[at] for at in rationing.trades}
    if has_orders:
        rationing = _make_orders(work, search.best, found.solutions)
        found.orders = {at: made.result for at, made in rationing.made.items() if made.result}
        found.order_allocations = {at: rationing.allocations[at] for at in found.orders}
        for at in rationing.made.keys() - rationing.trades.keys() - joint.trading.keys():
            found.solutions[at] = Solution._of(joint.accounts[at].problem, status, _NO_PART)
            del found.allocations[at]
    return found


def _solve_alone(work: Work, positions: list[int], seconds: float) -> dict[int, Solution]:
    problems = [work.joint.accounts[at].problem for at in positions]
    found = dict(zip(positions, solve_many(problems, seconds, "cpu", work.threads), strict=True))
    for at, problem in zip(positions, problems, strict=True):
        if found[at].status is Status.UNBOUNDED:  # the limits may bound it
            found[at] = work.solve(limited(problem, work.joint.whole_limits(at) + problem.unit))
        if found[at].status is Status.UNBOUNDED:
            found[at] = Solution._of(problem, Status.NO_FEASIBLE_RETURN, found[at].explanation)
    return found


def _finish_weights(work: Work, best: Candidate) -> Rationing:
    """A portfolio that answers the shared multipliers is optimal within its allocation too."""
    joint, weights, (shared, answers) = work.joint, best.weights, best.dual

    def make(at: int, problem: Problem, _: Array) -> Made:
        y, inside = answers[at][1], np.clip(weights[at], problem.lower, problem.ceiling)
        if len(problem.constraints) > len(y.constraints):
            added = np.array([shared.gains.get(joint.homes[at], 0.0) / joint.accounts[at].value])
            y = replace(y, constraints=(*y.constraints, added), tree=None)
        answer = engine.Answer(engine.Outcome.SOLVED, inside, y)
        own: Any = solution_of(problem, answer, check_as_given(problem, inside, y), late=False)
        if own.status is not Status.CERTIFIED:
            again = work.solve(problem, own, work.gaps.get(at))
            is_better = again.status is Status.CERTIFIED or again.objective <= own.objective
            own = again if is_better or own.status not in _PORTFOLIO else own
        if own.status not in _PORTFOLIO:
            return NOTHING
        return Made(own, own.weight_vector - problem.holdings, True)

    return Rationing(work, best, joint.trades(weights), make, {})


def _make_orders(work: Work, best: Candidate, solutions: dict[int, Solution]) -> Rationing:
    """An account that has no `Trading` is taken to trade to its weights."""
    joint, wanted = work.joint, work.joint.trades(weights_of(solutions))
    in_turn = work.divided(len(wanted))

    def make(at: int, problem: Problem, trades: Array) -> Made:
        if at not in joint.trading:
            return Made(None, trades, not _breaks(problem, problem.holdings + trades))
        near = None if trades is wanted[at] else problem.holdings + trades
        if (orders := in_turn.orders(at, problem, solutions[at], near)) is None:
            return NOTHING
        if orders.breaches and at in work.strict:
            return Made(orders, None, False)
        return Made(orders, orders.weight_vector - problem.holdings, not orders.breaches)

    ordering = wanted.keys() & joint.terms.keys()
    grids = {at: grid_of(joint.accounts[at].problem, joint.terms[at]) for at in ordering}
    return Rationing(work, best, wanted, make, grids)


def _breaks(problem: Problem, weights: Array) -> bool:
    return any(not each.soft for each in rule_breaches(problem, weights))
