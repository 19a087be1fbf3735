"""Accounts that are solved together: households, and limits on the trades of all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from math import inf
from time import perf_counter
from typing import TYPE_CHECKING, Any

from prism.checks.joint import judge_jointly, whole_report
from prism.checks.report import Report
from prism.many import solve_many
from prism.model.allocation import BUY
from prism.model.household import Trades
from prism.model.joint import Amounts, Joint
from prism.model.labels import listed
from prism.model.numbers import ALLOWANCE, to_scalar
from prism.model.problems import Problems
from prism.model.risk import DenseRisk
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
    (*households, limited), found = joint.linked_sets(), Found()
    linked = {*limited, *(at for each in households for at in each)}
    with one_blas_thread():
        _solve_unlinked(work, [at for at in joint.accounts if at not in linked], found)
        in_turn = work.divided(len(households))._replace(threads=1)
        for each in work.each(partial(solve_linked, in_turn), households, 1):
            found.add(each)
        if limited:
            found.add(solve_linked(work, limited))
        total = _total(joint, found)
    problems = Problems([found.solutions[at].problem for at in joint.accounts], {})
    problems.axis, solutions = joint.axis, Solutions(problems)
    for at, solution in found.solutions.items():
        solutions._add(at, solution)
    solutions._label()
    solutions.total = total
    solutions.orders = {joint.names[at]: found.orders.get(at) for at in joint.trading}
    return solutions


def _load_engine(joint: Joint) -> None:
    from prism.engine import entry as engine

    engine.load()
    for problem in (each.problem for each in joint.accounts.values()):
        if can_stack(problem):
            engine.load_chunks(dense=isinstance(problem.risk, DenseRisk))
        else:
            engine.load_for(engine.classify(problem))
    if joint.trading:
        engine.load_search()


def _solve_unlinked(work: Work, positions: list[int], found: Found) -> None:
    problems = {at: work.joint.accounts[at].problem for at in positions}
    solved = solve_many(list(problems.values()), work.left, "cpu", work.threads) if problems else ()
    found.solutions.update(own := dict(zip(positions, solved, strict=True)))
    wanted = [at for at in own if at in work.joint.trading and own[at].weight_vector is not None]
    orders = work.each(lambda at: work.orders(at, problems[at], own[at]), wanted)
    found.orders.update(zip(wanted, orders, strict=True))


def _total(joint: Joint, found: Found) -> Total:
    """Gathers the certificate of all accounts, and has the checks award their status."""
    own, none = {at: found.solutions[at] for at in joint.accounts}, joint.no_multipliers
    weights = {at: each.weight_vector for at, each in own.items() if each.weight_vector is not None}
    answers: Any = {at: (each.weight_vector, each.multipliers) for at, each in own.items()}
    shared = Amounts(sum(found.on_trades, none.trades), found.on_gains)
    dual = Dual(shared, {at: answers[at] for at in weights} | found.answers)
    # An account's own Farkas certificate serves for all.
    refuted = (at for at in own if own[at].status is Status.INFEASIBLE and own[at].multipliers)
    rays = chain((Dual(none, {at: answers[at]}) for at in refuted), found.rays)
    certificate = JointCertificate(dual, next(rays, None), found.waived)
    whole = whole_report(report := judge_jointly(joint, weights, certificate))
    late = any(each.status is Status.TIMEOUT for each in own.values())
    status = Status.TIMEOUT if late and whole.status is Status.NO_FEASIBLE_RETURN else whole.status
    said = " ".join(_explain(joint, report, found, trades := joint.trades(weights)))
    figures = whole.objective, whole.bound, whole.gap, joint, certificate, joint.traded(trades)
    return Total(status, said, *figures, found.allocations, found.order_allocations)


def _explain(joint: Joint, report: Report, found: Found, trades: Trades) -> Iterator[str]:
    def names(accounts: list[int]) -> str:
        return listed((joint.names[at] for at in accounts), len(accounts))

    gap = f"{report.gap:,.2f}" if report.gap >= 0.01 else f"{report.gap:.2g}"
    if missing := [at for at in joint.accounts if at not in trades]:
        first = min(missing, key=lambda at: found.solutions[at].status is not Status.INFEASIBLE)
        yield f"There is no portfolio for {names(missing)}."
        yield f"For {names([first])}: {found.solutions[first].explanation}"
        if trades:
            yield f"The others keep the joint limits; their gap is {gap}."
    elif report.status is Status.CERTIFIED:
        yield "The portfolios are optimal together, and their multipliers prove it."
    else:
        yield f"The portfolios meet the rules and the joint limits; the gap is {gap}."
    for household in joint.households:
        if (washed := household.washed(trades)).any():
            yield (
                f"In the household {household.name!r}, a forced purchase of "
                f"{household.named(washed)} meets a forced sale, so the loss on the shares bought "
                "is disallowed."
            )
    if withheld := [at for at in joint.trading if at in trades and not found.orders.get(at)]:
        yield f"There are no orders for {names(withheld)}."
    if breaking := [at for at in joint.trading if getattr(found.orders.get(at), "breaches", None)]:
        yield f"The orders of {names(breaking)} break a rule."
    if barred := [
        at for at in trades if (trades[at][joint.accounts[at].base.most[BUY] < inf] > 0).any()
    ]:
        yield f"The bounds of {names(barred)} force a purchase that washes a recent loss."
