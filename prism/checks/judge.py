"""Awards a status where the problem has choices that the convex checks do not know."""

from math import inf, isfinite

import numpy as np

from prism.checks import portfolio, proofs
from prism.checks.discrete_bound import Lagrangian
from prism.checks.report import Report
from prism.checks.scales import gap_allowed
from prism.checks.soft_caps import soft_cap_bound
from prism.checks.tolerances import GAINS_GATE, GATE, RESIDUAL
from prism.model.constraints import Constraint
from prism.model.discrete_rules import DiscreteRule, GainsBudget, convex_part, holding_shortfalls
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.status import Status


def _beyond_convex(problem: Problem, multipliers: Multipliers) -> bool:
    """The convex checks do know each asset's choice between buying and selling at a loss."""
    lots = problem.tax_schedule
    return bool(
        problem.largest["min_holding"]
        or multipliers.own_variance is not None
        or (lots is not None and (lots.groups or not lots.rising))
        or any(isinstance(rule, DiscreteRule) for rule in problem.constraints)
    )


def judge(
    problem: Problem, weights: Array, multipliers: Multipliers, *, first_release: bool = False
) -> Report:
    """The report on well-shaped weights and finite multipliers, for any problem."""
    anchor = weights if multipliers.anchor is None else multipliers.anchor
    if not _beyond_convex(problem, multipliers):
        report = portfolio.judge(problem, weights, multipliers, first_release=first_release)
        gapped = report.status is Status.FEASIBLE and problem.tax_schedule is not None
        if gapped and (bound := soft_cap_bound(problem, multipliers, anchor)) > report.bound:
            report.bound = min(bound, report.objective)
            report.gap = report.objective - report.bound
        return report
    priced = list(zip(problem.constraints, multipliers.constraints, strict=True))
    convex = tuple(prices for rule, prices in priced if not isinstance(rule, DiscreteRule))
    prices = Multipliers(multipliers.budget, convex)
    report = portfolio.judge(convex_part(problem), weights, prices, bounded=False)
    if not isfinite(report.objective):
        return report
    groups = () if problem.tax_schedule is None else problem.tax_schedule.groups
    clashes = [group.clash(weights - problem.holdings) for group in groups]
    report.box = max(report.box, float(holding_shortfalls(problem, weights).max()), *clashes)
    tight = max(report.box, report.budget) <= min(RESIDUAL * problem.unit, GATE)
    gated = report.status is not Status.NO_FEASIBLE_RETURN and report.box <= GATE
    for rule in (rule for rule in problem.constraints if rule.penalty is None):
        excess = rule.excess(rule.values(problem, weights))
        if not isinstance(rule, DiscreteRule):
            tight &= bool((excess <= RESIDUAL * rule.row_finest * problem.unit).all())
        else:
            setattr(report, rule.kind, float(excess[0]))
            gated &= bool(excess[0] <= gate_of(rule, problem))
    bound = Lagrangian(problem).bound(multipliers, anchor)
    bound = max(bound, soft_cap_bound(problem, multipliers, anchor))
    # A portfolio that breaks a rule can undercut the bound; a lower bound is still a bound.
    report.bound = min(bound, report.objective)
    report.gap = report.objective - report.bound
    report.status = Status.FEASIBLE if gated else Status.NO_FEASIBLE_RETURN
    if gated and tight and is_closed(problem, weights, report.terms, report.objective - bound):
        report.status = Status.CERTIFIED
    return report


def gate_of(rule: Constraint, problem: Problem) -> float:
    """How far a rule may be passed. Gains are in currency, where rounding is the larger."""
    return GATE + GAINS_GATE * problem.tax.account_value if isinstance(rule, GainsBudget) else GATE


def objective_terms(problem: Problem, weights: Array) -> dict[str, float]:
    """The terms of the objective at `weights`, whether or not they keep the rules."""
    convex = convex_part(problem)
    zeros = Multipliers(0.0, tuple(np.zeros(len(rule.row_limits)) for rule in convex.constraints))
    with np.errstate(all="ignore"):
        return portfolio.judge(convex, weights, zeros, bounded=False).terms


def is_closed(problem: Problem, weights: Array, terms: dict[str, float], gap: float) -> bool:
    """Whether a gap is small enough to certify."""
    with np.errstate(all="ignore"):
        return abs(gap) <= gap_allowed(problem, weights, terms) < inf


def proves_infeasible(problem: Problem, ray: Multipliers, first_release: bool = False) -> bool:
    """Whether the weighted sum of the rules is broken by every portfolio that may be held."""
    if not _beyond_convex(problem, ray):
        return proofs.proves_infeasible(problem, ray, first_release)
    anchor = np.zeros(problem.risk.size) if ray.anchor is None else ray.anchor
    return Lagrangian(problem).refutes(ray, anchor)
