"""Accounts that are solved together: households, and limits on the trades of all."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from math import inf
from time import perf_counter
from typing import TYPE_CHECKING, Any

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
from prism.model.stack import can_stack
from prism.model.status import Status
from prism.model.total import Dual, JointCertificate, Total
from prism.workers import one_blas_thread, read_workers

if TYPE_CHECKING:
    from prism.joint.linked import Found
    from prism.joint.work import Work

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
    from prism.joint.linked import Found, solve_linked
    from prism.joint.work import Work

    _load_engine(joint)
    work = Work(joint, now() + (1.0 - _CHECKING) * seconds, threads, gaps or {}, strict)
    sets, found = list(joint.linked_sets()), Found()
    linked = {at for each in sets for h in each for at in joint.households[h].members}
    with one_blas_thread():
        _solve_unlinked(work, [at for at in joint.accounts if at not in linked], found)
        one_each = partial(solve_linked, work._replace(threads=1))
        for each in work.each(one_each, [own for own in sets if len(own) == 1], 1):
            found.add(each)
        for own in (own for own in sets if len(own) > 1):
            found.add(solve_linked(work, own))
        total = _total(joint, found, late=not work.left)
    problems = Problems([found.solutions[at].problem for at in joint.accounts], {})
    problems.axis, solutions = joint.axis, Solutions(problems)
    for at, solution in found.solutions.items():
        solutions._add(at, solution)
    solutions._label()
    solutions.total, solutions.orders = (
        total,
        {joint.names[at]: found.orders.get(at) for at in joint.trading},
    )
    return solutions


def _load_engine(joint: Joint) -> None:
    from prism.engine import entry as engine

    engine.load()
    for problem in (each.problem for each in joint.accounts.values()):
        if can_stack(problem):
            engine.load_chunks(dense=isinstance(problem.risk, DenseRisk))
        if joint.trading or not can_stack(problem):
            engine.load_search()


def _solve_unlinked(work: Work, positions: list[int], found: Found) -> None:
    problems = {at: work.joint.accounts[at].problem for at in positions}
    solved = solve_many(list(problems.values()), work.left, "cpu", work.threads)
    found.solutions.update(zip(positions, solved, strict=True))
    wanted = [
        at
        for at, each in found.solutions.items()
        if at in work.joint.trading and each.weight_vector is not None
    ]
    orders = work.each(lambda at: work.orders(at, problems[at], found.solutions[at]), wanted)
    found.orders.update(zip(wanted, orders, strict=True))


def _total(joint: Joint, found: Found, *, late: bool) -> Total:
    """Gathers the certificate of all accounts, and has the checks award their status."""
    own, none = {at: found.solutions[at] for at in joint.accounts}, joint.no_multipliers
    weights = {at: each.weight_vector for at, each in own.items() if each.weight_vector is not None}
    answers: Any = {at: (each.weight_vector, each.multipliers) for at, each in own.items()}
    # An account's own Farkas certificate serves for all.
    refuted = [
        at for at, each in own.items() if each.status is Status.INFEASIBLE and each.multipliers
    ]
    ray = Dual(none, {refuted[0]: answers[refuted[0]]}) if refuted else next(iter(found.rays), None)
    shared = Amounts(sum(found.on_trades, none.trades), found.on_gains)
    certificate = JointCertificate(
        Dual(shared, {at: answers[at] for at in weights} | found.answers), ray, found.waived
    )
    whole = whole_report(report := judge_jointly(joint, weights, certificate))
    status = Status.TIMEOUT if late and whole.status is Status.NO_FEASIBLE_RETURN else whole.status
    trades = {at: each - own[at].holdings_vector for at, each in weights.items()}
    figures = (
        _explain(joint, report, own, trades, found.orders),
        whole.objective,
        whole.bound,
        whole.gap,
    )
    allocations = found.allocations, found.order_allocations
    return Total(status, *figures, joint, certificate, joint.traded(trades), *allocations)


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
