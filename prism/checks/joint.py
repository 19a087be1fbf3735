"""Judges accounts together: their joint constraints, and the sum of their bounds.

With multipliers y >= 0 on the limits and the gains budgets, the Lagrangian separates by household:

    sum over accounts of value * (objective + y'(purchases, sales, gains)) - y'limits.

Each account's term is its own problem, `charged` with y, so any bounds on those add up to a bound
on the whole. Within a household the accounts' own Lagrangians separate further, by security, and
each security takes the cheaper *side*: bought by nobody, or sold at a loss by nobody.
"""

from collections.abc import Iterator, Mapping
from math import fsum, inf

import numpy as np

from prism.checks.bounds import asset_minima, dual_bound, whole_domain
from prism.checks.check import check_as_given, read_multipliers
from prism.checks.report import Report
from prism.checks.scales import gap_allowed
from prism.checks.tolerances import (
    FARKAS_MARGIN,
    FEASIBILITY,
    GAINS_FEASIBILITY,
    RESIDUAL,
    ROUNDING,
)
from prism.model.allocation import BUY, SELL, charged, within, without_objective
from prism.model.errors import InputError
from prism.model.frozen import Array, Flags
from prism.model.household import Household, Trades, security_names
from prism.model.joint import Amounts, Joint
from prism.model.labels import listed
from prism.model.problem import Problem
from prism.model.solutions import Solutions
from prism.model.status import Status
from prism.model.total import Answer, Dual, JointCertificate
from prism.model.trading_terms import GRID_NOISE

_FEASIBLE = (Status.CERTIFIED, Status.FEASIBLE)


@np.errstate(all="ignore")
def judge_jointly(
    joint: Joint, weights: Mapping[int, Array], certificate: JointCertificate
) -> Report:
    """The report on the accounts that have `weights`. It has a status for all accounts, and its
    `breaches` are the joint constraints that are violated."""
    trades = {at: own - joint.accounts[at].given.holdings for at, own in weights.items()}
    problems = booked_problems(joint, trades)
    report = Report(Status.NO_FEASIBLE_RETURN)
    report.breaches = dict(joint_breaches(joint, trades, certificate.waived))
    own = {at: check_as_given(problems[at], weights[at]) for at in weights}
    if report.breaches or any(each.status not in _FEASIBLE for each in own.values()):
        return report
    values = {at: joint.accounts[at].value for at in weights}
    for at, each in own.items():
        for name, term in each.terms.items():
            report.terms[name] = report.terms.get(name, 0.0) + values[at] * term
    report.objective = fsum(values[at] * each.objective for at, each in own.items())
    shared, answers = certificate.dual
    dual = Dual(shared, {at: answers[at] for at in weights if at in answers})
    if len(dual.answers) == len(weights):
        bound, _, proved = joint_bound(joint, dual, certificate.waived)
        report.bound, report.gap = min(bound, report.objective), max(report.objective - bound, 0.0)
        allowed = (values[at] * gap_allowed(problems[at], weights[at], own[at].terms) for at in own)
        is_closed = report.gap <= proved + fsum(max(each, 0.0) for each in allowed) < inf
    if len(weights) == len(joint.accounts):
        report.status = Status.CERTIFIED if report.gap < inf and is_closed else Status.FEASIBLE
    elif certificate.ray is not None and refutes_jointly(
        joint, certificate.ray, certificate.waived
    ):
        report.status = Status.INFEASIBLE
    return report


def whole_report(report: Report) -> Report:
    """`judge_jointly`'s report, without its figures unless they are those of every account."""
    if report.status in _FEASIBLE:
        return report
    bound = inf if report.status is Status.INFEASIBLE else -inf
    return Report(report.status, bound=bound, breaches=report.breaches)


def check_solutions(solutions: Solutions) -> Report:
    if (total := solutions.total) is None:
        raise InputError("these solutions have no total; check each one, or use solve_jointly")
    weights = {at: s.weight_vector for at, s in enumerate(solutions) if s.weight_vector is not None}
    return whole_report(judge_jointly(total._joint, weights, total._certificate))


def booked_problems(joint: Joint, trades: Trades) -> dict[int, Problem]:
    """Each account's problem, in which the losses that `trades` wash are disallowed."""
    problems = {at: joint.accounts[at].problem for at in trades}
    for household in joint.households:
        if household.washed(trades).any():
            for at, shares in household.replacements(trades).items():
                account = household.members[at]
                problems[at] = within(account.given, account.base._replace(replacements=shares))
    return problems


def joint_breaches(
    joint: Joint, trades: Trades, waived: Mapping[int, Flags]
) -> Iterator[tuple[str, float]]:
    """Each joint constraint that `trades` violate, and by how much in currency."""
    problems, limits = booked_problems(joint, trades), joint.limits.trades
    excess, worth = joint.traded(trades) - limits, sum(joint.accounts[at].value for at in trades)
    excess = np.where(excess > RESIDUAL * limits + GRID_NOISE * worth, excess, 0.0)
    over = {}
    for at, household in enumerate(joint.households):
        if (washed := household.washed(trades) & ~waived.get(at, np.False_)).any():
            names = listed(security_names(washed, joint.assets), washed.sum())
            size = household.traded(trades).min(axis=0)[washed].sum()
            yield f"a wash sale of {names} in the household {household.name!r}", float(size)
        if at in joint.limits.gains and (
            own := [each for each in household.members if each in trades]
        ):
            gains = fsum(realised(problems[each], trades[each]) for each in own)
            if gains > household.gains_budget + gains_tolerance(household):
                over[at] = gains - household.gains_budget
    sizes = [*excess[excess > 0.0].tolist(), *over.values()]
    yield from zip(joint.limit_names(Amounts(excess, over)), sizes, strict=True)


def realised(problem: Problem, trades: Array) -> float:
    """The net gain, in currency."""
    return 0.0 if problem.tax_schedule is None else float(problem.tax_schedule.gains(trades).sum())


def gains_tolerance(household: Household) -> float:
    return sum(FEASIBILITY + GAINS_FEASIBILITY * each.value for each in household.members.values())


def refutes_jointly(joint: Joint, ray: Dual, waived: Mapping[int, Flags]) -> bool:
    """Whether no portfolios keep the constraints.

    An account with no answer adds nothing, which is a bound unless its gains have a multiplier.
    """
    needed = [at for h, y in ray.shared.gains.items() if y for at in joint.households[h].members]
    bound, magnitude, _ = joint_bound(joint, ray, waived, objective=False)
    return all(at in ray.answers for at in needed) and (
        bound == inf or bound > FARKAS_MARGIN * magnitude
    )


def joint_bound(
    joint: Joint, dual: Dual, waived: Mapping[int, Flags], *, objective: bool = True
) -> tuple[float, float, float]:
    """The bound on the accounts that have answers, its magnitude, and the part of its gap that
    their own certificates accept."""
    (on_trades, on_gains), answers = dual
    limits, used = joint.limits, on_trades > 0.0
    if not all(
        0.0 <= y < inf for y in (*on_gains.values(), on_trades.min(initial=0.0), on_trades.sum())
    ):
        return -inf, 0.0, 0.0
    terms, proved, reach = (-on_trades[used] * limits.trades[used]).tolist(), 0.0, 0.0
    for position, household in enumerate(joint.households):
        y, problems = on_gains.get(position, 0.0), {}
        for at in filter(answers.__contains__, household.members):
            account = household.members[at]
            problem = account.problem if objective else without_objective(account.problem)
            problems[at] = charged(problem, on_trades[:, account.places], y)
            reach += account.value * problem.unit * max(y, on_trades.max())
        own = {at: check_as_given(problem, *answers[at]) for at, problem in problems.items()}
        bound = sum(household.members[at].value * each.bound for at, each in own.items())
        certified = [at for at, each in own.items() if each.status is Status.CERTIFIED]
        proved += sum(household.members[at].value * own[at].gap for at in certified)
        if len(problems) > 1 and bound < inf:
            sided = cheaper_sides(household, problems, answers, waived.get(position))[1]
            bound = max(bound, sided) if sided < inf else bound  # a forced wash sale is allowed
        terms += [bound, -y * household.gains_budget if y and problems else 0.0]
    if not np.isfinite(terms).all():
        return inf if inf in terms else -inf, 0.0, 0.0
    magnitude = fsum(map(abs, terms))
    return fsum(terms), magnitude + reach, proved + ROUNDING * magnitude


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
