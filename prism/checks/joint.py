"""Judges accounts together: their joint constraints, and the sum of their bounds.

With multipliers y >= 0 on the limits and the gains budgets, the Lagrangian separates by household:

    sum over accounts of value * (objective + y'(purchases, sales, gains)) - y'limits.

Each account's term is its own problem, `charged` with y, so any bounds on those add up to a bound
on the whole. Within a household the accounts' own Lagrangians separate further, by security, and
each security takes the cheaper *side*: bought by nobody, or sold at a loss by nobody.
"""

from collections.abc import Collection, Iterator, Mapping
from math import fsum, inf

import numpy as np

from prism.checks import tolerances
from prism.checks.bounds import asset_minima, dual_bound, whole_domain
from prism.checks.check import check_as_given, read_multipliers
from prism.checks.report import Report
from prism.checks.scales import gap_allowed
from prism.model.allocation import BUY, SELL, within, without_objective
from prism.model.frozen import Array, Flags
from prism.model.household import Household, Trades
from prism.model.joint import Amounts, Joint
from prism.model.problem import Problem
from prism.model.status import Status
from prism.model.total import Answer, Dual, JointCertificate
from prism.model.trading_terms import GRID_NOISE

Waived = Mapping[int, Flags]
_FEASIBLE = (Status.CERTIFIED, Status.FEASIBLE)


@np.errstate(all="ignore")
def judge_jointly(joint: Joint, weights: Trades, certificate: JointCertificate) -> Report:
    """The report on the accounts that have `weights`. It has a status for all accounts, and its
    `breaches` are the joint constraints that are violated."""
    ((shared, answers), ray, waived), trades = certificate, joint.trades(weights)
    problems, report = booked_problems(joint, trades), Report(Status.NO_FEASIBLE_RETURN)
    report.breaches = dict(joint_breaches(joint, trades, waived))
    own = {at: check_as_given(problems[at], weights[at]) for at in weights}
    if report.breaches or any(each.status not in _FEASIBLE for each in own.values()):
        return report
    report.objective = fsum(joint.accounts[at].value * own[at].objective for at in own)
    for at, each in own.items():
        for name, term in each.terms.items():
            report.terms[name] = report.terms.get(name, 0.0) + joint.accounts[at].value * term
    bound, allowed = -inf, 0.0
    if answers.keys() >= own.keys():
        bound, _, allowed = joint_bound(
            joint, Dual(shared, {at: answers[at] for at in own}), waived
        )
    report.bound, report.gap = min(bound, report.objective), max(report.objective - bound, 0.0)
    if len(own) == len(joint.accounts):
        for at, each in own.items():
            closed = max(gap_allowed(problems[at], weights[at], each.terms), 0.0)
            allowed += joint.accounts[at].value * closed
        report.status = Status.CERTIFIED if report.gap <= allowed < inf else Status.FEASIBLE
    elif ray is not None and refutes_jointly(joint, ray, waived):
        report.status = Status.INFEASIBLE
    return report


def whole_report(report: Report) -> Report:
    """`judge_jointly`'s report, without its figures unless they are those of every account."""
    if report.status in _FEASIBLE:
        return report
    bound = inf if report.status is Status.INFEASIBLE else -inf
    return Report(report.status, bound=bound, breaches=report.breaches)


def booked_problems(joint: Joint, trades: Trades) -> dict[int, Problem]:
    """Each account's problem, in which the losses that `trades` wash are disallowed."""
    problems = {at: joint.accounts[at].problem for at in trades}
    for household in joint.households:
        if household.washed(trades).any():
            for at, shares in household.replacements(trades).items():
                account = household.members[at]
                problems[at] = within(account.given, account.base._replace(replacements=shares))
    return problems


def joint_breaches(joint: Joint, trades: Trades, waived: Waived) -> Iterator[tuple[str, float]]:
    """Each joint constraint that `trades` violate, and by how much in currency."""
    problems, limits, over = booked_problems(joint, trades), joint.limits.trades, {}
    excess, worth = joint.traded(trades) - limits, sum(joint.accounts[at].worth for at in trades)
    excess = np.where(excess > tolerances.RESIDUAL * limits + GRID_NOISE * worth, excess, 0.0)
    for home in sorted({joint.homes[at] for at in trades}):
        household = joint.households[home]
        if (washed := household.washed(trades) & ~waived.get(home, np.False_)).any():
            name = f"a wash sale of {household.named(washed)} in the household {household.name!r}"
            yield name, float(household.traded(trades).min(axis=0)[washed].sum())
        if home in joint.limits.gains and any(at in trades for at in household.budgeted):
            gains = fsum(
                realised(problems[at], trades[at]) for at in household.members if at in trades
            )
            if gains > household.gains_budget + gains_tolerance(household):
                over[home] = gains - household.gains_budget
    sizes = [*excess[excess > 0.0].tolist(), *over.values()]
    yield from zip(joint.limit_names(Amounts(excess, over)), sizes, strict=True)


def realised(problem: Problem, trades: Array) -> float:
    """The net gain, in currency."""
    return 0.0 if problem.tax_schedule is None else float(problem.tax_schedule.gains(trades).sum())


def gains_tolerance(household: Household) -> float:
    """The sum of what each member's own budget would be allowed."""
    values = (each.value for each in household.members.values())
    return sum(tolerances.FEASIBILITY + tolerances.GAINS_FEASIBILITY * each for each in values)


def refutes_jointly(joint: Joint, ray: Dual, waived: Waived) -> bool:
    """Whether no portfolios keep the constraints.

    An account with no answer adds nothing, which is a bound unless its gains have a multiplier.
    """
    needed = {at for h, y in ray.shared.gains.items() if y for at in joint.households[h].budgeted}
    bound, magnitude, _ = joint_bound(joint, ray, waived, objective=False)
    return needed <= ray.answers.keys() and bound > tolerances.FARKAS_MARGIN * magnitude


def charge_of_limits(joint: Joint, shared: Amounts, accounts: Collection[int]) -> float:
    """``y'limits``, over the limits on trades and the budgets that these accounts must keep."""
    used, homes = shared.trades > 0.0, joint.budgets_of(accounts)
    budgets = fsum(shared.gains.get(home, 0.0) * joint.limits.gains[home] for home in homes)
    return float(shared.trades[used].dot(joint.limits.trades[used])) + budgets


def joint_bound(
    joint: Joint, dual: Dual, waived: Waived, *, objective: bool = True
) -> tuple[float, float, float]:
    """The bound on the accounts that have answers, its magnitude, and the part of its gap that
    their own certificates accept."""
    (shared, answers), homes = dual, sorted({joint.homes[at] for at in dual.answers})
    if shared.gains.keys() - joint.limits.gains.keys():
        return -inf, 0.0, 0.0
    if not ((shared.vector >= 0.0) & (shared.vector < inf)).all():
        return -inf, 0.0, 0.0
    terms, accepted = [-charge_of_limits(joint, shared, answers)], 0.0
    for home in homes:
        household, problems, bound = joint.households[home], {}, 0.0
        for at in filter(answers.__contains__, household.members):
            account = household.members[at]
            problem = account.problem if objective else without_objective(account.problem)
            problems[at] = joint.charged(at, problem, shared)
            own = check_as_given(problems[at], *answers[at])
            bound += account.value * own.bound
            accepted += account.value * own.gap if own.status is Status.CERTIFIED else 0.0
        if len(problems) > 1 and bound < inf:
            sided = cheaper_sides(household, problems, answers, waived.get(home))[1]
            bound = max(bound, sided) if sided < inf else bound  # a forced wash sale is allowed
        terms.append(bound)
    if not np.isfinite(terms).all():
        return inf if inf in terms else -inf, 0.0, 0.0
    # Each term may itself be a small difference, of amounts as large as a whole portfolio's charge.
    magnitude, worth = fsum(map(abs, terms)), sum(joint.accounts[at].worth for at in answers)
    reach = worth * shared.vector.max(initial=0.0)
    return fsum(terms), magnitude + reach, accepted + tolerances.ROUNDING * magnitude


@np.errstate(all="ignore")
def cheaper_sides(
    household: Household,
    problems: Mapping[int, Problem],
    answers: Mapping[int, Answer],
    waived: Flags | None,
) -> tuple[Flags, float]:
    """The securities that cost less if nobody buys them than if nobody sells them at a loss, and
    the household's bound, in which every security but the `waived` has its cheaper side."""
    saving, duals = np.zeros(household.assets.size), {}
    for at, problem in problems.items():
        account, (weights, given) = household.members[at], answers[at]
        multipliers, whole = read_multipliers(problem, given), whole_domain(problem)
        anchor = weights if multipliers.anchor is None else multipliers.anchor
        duals[at] = whole, multipliers, problem.holdings if anchor is None else anchor
        sides = whole.within(-inf, 0.0), whole.within(np.where(account.at_loss, 0.0, -inf), inf)
        unbought, unsold = asset_minima(sides, *duals[at][1:])
        if min(unbought.min(), unsold.min()) == -inf:
            return saving > 0.0, -inf
        np.add.at(saving, account.security, account.value * (unsold - unbought))
    barred, bound = np.array([saving > 0.0, saving <= 0.0]), 0.0
    if waived is not None:
        barred &= ~waived
    for at, (whole, multipliers, anchor) in duals.items():
        account = household.members[at]
        low = np.where(barred[SELL, account.security] & account.at_loss, 0.0, -inf)
        high = np.where(barred[BUY, account.security], 0.0, inf)
        bound += account.value * dual_bound(whole.within(low, high), multipliers, anchor)
    return saving > 0.0, float(np.fmax(bound, -inf))
