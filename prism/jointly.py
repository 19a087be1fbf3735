"""Accounts that are solved together: households, and limits on the trades of all."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from prism.checks.joint import judge_jointly, whole_report
from prism.checks.report import Report
from prism.many import solve_many
from prism.model.household import security_names
from prism.model.joint import Amounts, Joint
from prism.model.labels import listed
from prism.model.numbers import ALLOWANCE, to_scalar
from prism.model.problems import Problems
from prism.model.risk import DenseRisk
from prism.model.solution import Solution
from prism.model.solutions import Solutions
from prism.model.status import Status
from prism.model.total import Dual, JointCertificate, Total
from prism.workers import one_blas_thread, read_workers

# The share of a deadline that is kept for checking the accounts together.
_CHECKING = 0.1


def solve_jointly(
    problems: Any,
    values: Any,
    households: Mapping[Any, Any] | None = None,
    buy_limit: Any = None,
    sell_limit: Any = None,
    gains_budgets: Mapping[Any, float] | None = None,
    trading: Any = None,
    deadline: float | None = None,
    *,
    workers: int | None = None,
) -> Solutions:
    """Solve accounts that are tied together. With x the trades of an account, in weights::

        minimise   the sum over accounts of value * objective
        subject to each account's own constraints,
                   sum(value * max(x, 0)) <= buy_limit,  sum(value * max(-x, 0)) <= sell_limit,
                   each household's net realised gains <= its gains budget, and
                   nobody buys a security that another of the household sells at a loss.

    Where a forced sale meets a forced purchase, the loss is disallowed and the explanation says so.
    An account that has no portfolio does not trade, and the others keep these constraints.

    Parameters
    ----------
    problems : mapping from account to Problem
        Their assets are matched by label. In a sequence, an account is its position.
    values : mapping, Series or array
        What a weight of one stands for in each account, in currency. None takes it from each
        account's `Tax` or `Trading`.
    households : mapping from name to accounts, optional
        A member's ``identical`` names hold for all members, and so do the losses in its
        ``recent_trades`` and its lots of the last 30 days.
    buy_limit, sell_limit : per-asset, optional
        In currency. A name that is left out has no limit, and one number leaves cash unlimited.
    gains_budgets : mapping from household to float, optional
        In currency, as for `GainsBudget`.
    trading : mapping from account to Trading, or one Trading, optional
        The accounts to make orders for. The orders keep the joint constraints too.
    deadline : float, optional
        Seconds for the whole call, not counting the loading of the engine.
    workers : int, optional
        How many threads to use; by default, one for each core. The answers do not depend on it.

    Returns
    -------
    Solutions
        With `total` and `orders`. A linked account's own `Solution` is that of its problem within
        its part of the limits and its household's sides, which is that solution's ``problem``.
    """
    called = perf_counter()
    allowed = inf if deadline is None else to_scalar("deadline", deadline, ALLOWANCE)
    joint = Joint(problems, values, households, buy_limit, sell_limit, gains_budgets, trading)
    return solve_joint(joint, allowed - (perf_counter() - called), read_workers(workers))


def solve_joint(
    joint: Joint,
    seconds: float = inf,
    threads: int = 1,
    gaps: Mapping[int, float] | None = None,
    strict: frozenset[int] = frozenset(),
) -> Solutions:
    """`solve_jointly` on validated arguments. The last two are as in `Work`."""
    from prism.engine.entry import now
    from prism.joint.linked import LinkedSet, orders_of
    from prism.joint.work import Work

    _load_engine(joint)
    work = Work(joint, now() + (1.0 - _CHECKING) * seconds, threads, gaps or {}, strict)
    sets = list(joint.linked_sets())
    linked = {at for each in sets for h in each for at in joint.households[h].members}
    others = {at: each.problem for at, each in joint.accounts.items() if at not in linked}
    with one_blas_thread():
        found = dict(
            zip(others, solve_many(list(others.values()), work.left, "cpu", threads), strict=True)
        )
        wanted = [
            at for at in others if at in joint.trading and found[at].weight_vector is not None
        ]
        orders = dict(
            zip(
                wanted,
                work.each(lambda at: orders_of(work, at, others[at], found[at]), wanted),
                strict=True,
            )
        )
        alone = work._replace(threads=1)
        solved = work.each(
            lambda own: LinkedSet(alone, own).solve(), [s for s in sets if len(s) == 1], 1
        )
        solved += [LinkedSet(work, own).solve() for own in sets if len(own) > 1]
        for each in solved:
            found |= each.solutions
            orders |= each.orders
        total = _total(joint, found, solved, orders, late=not work.left)
    problems = Problems([found[at].problem for at in joint.accounts], {})
    problems.axis = joint.axis
    solutions = Solutions(problems)
    for at, solution in found.items():
        solutions._add(at, solution)
    solutions._label()
    solutions.total, solutions.orders = (
        total,
        {joint.names[at]: orders.get(at) for at in joint.trading},
    )
    return solutions


def _load_engine(joint: Joint) -> None:
    from prism.engine import entry as engine

    engine.load()
    for account in joint.accounts.values():
        problem = account.problem
        if (
            joint.trading
            or problem.tax
            or problem.largest["min_holding"]
            or any(c.kind == "names" for c in problem.constraints)
        ):
            engine.load_search()
        if problem.tax is None:
            engine.load_chunks(dense=isinstance(problem.risk, DenseRisk))


def _total(
    joint: Joint, found: dict[int, Solution], sets: list[Any], orders: dict[int, Any], *, late: bool
) -> Total:
    """Gathers the certificate of all accounts, and has the checks award their status."""
    none = Amounts(np.zeros_like(joint.limits.trades), {})
    weights: Any = {
        at: found[at].weight_vector for at in joint.accounts if found[at].weight_vector is not None
    }
    answers: Any = {at: (own, found[at].multipliers) for at, own in weights.items()}
    shared, waived = none, dict[int, Any]()
    allocations, order_allocations = dict[int, Any](), dict[int, Any]()
    # An account's own Farkas certificate serves for all.
    refuted = (at for at in joint.accounts if found[at].status is Status.INFEASIBLE)
    rays = [Dual(none, {at: (None, y)}) for at in refuted if (y := found[at].multipliers)]
    for each in sets:
        shared = Amounts(
            shared.trades + each.dual.shared.trades, shared.gains | each.dual.shared.gains
        )
        answers |= each.dual.answers
        waived |= each.waived
        allocations |= each.allocations
        order_allocations |= each.order_allocations
        rays += [each.ray] if each.ray else []
    certificate = JointCertificate(Dual(shared, answers), next(iter(rays), None), waived)
    report = judge_jointly(joint, weights, certificate)
    trades = {at: own - joint.accounts[at].given.holdings for at, own in weights.items()}
    whole = whole_report(report)
    status = Status.TIMEOUT if late and whole.status is Status.NO_FEASIBLE_RETURN else whole.status
    said = _explain(joint, report, found, trades, orders)
    figures = whole.objective, whole.bound, whole.gap
    return Total(
        status,
        said,
        *figures,
        joint,
        certificate,
        joint.traded(trades),
        allocations,
        order_allocations,
    )


def _explain(
    joint: Joint, report: Report, found: dict[int, Solution], trades: Any, orders: dict[int, Any]
) -> str:
    def names(accounts: list[int]) -> str:
        return listed((joint.names[at] for at in accounts), len(accounts))

    said, gap = [], f"{report.gap:,.2f}" if report.gap >= 0.01 else f"{report.gap:.2g}"
    if missing := [at for at in joint.accounts if at not in trades]:
        first = min(missing, key=lambda at: found[at].status is not Status.INFEASIBLE)
        said.append(
            f"There is no portfolio for {names(missing)}. "
            f"For {names([first])}: {found[first].explanation}"
        )
        said += [f"The other {len(trades)} keep the joint limits; their gap is {gap}."] * bool(
            trades
        )
    elif report.status is Status.CERTIFIED:
        said.append("The portfolios are optimal together, and their multipliers prove it.")
    else:
        said.append(f"The portfolios meet the rules and the joint limits; the gap is {gap}.")
    for household in joint.households:
        if (washed := household.washed(trades)).any():
            securities = listed(security_names(washed, joint.assets), washed.sum())
            said.append(
                f"In the household {household.name!r}, a forced purchase of {securities} meets a "
                "forced sale, so the loss on the shares bought is disallowed."
            )
    if withheld := [at for at in joint.trading if at in trades and orders.get(at) is None]:
        said.append(f"No orders within the joint limits were found for {names(withheld)}.")
    return " ".join(said)
