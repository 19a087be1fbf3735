"""Awards a portfolio its status: ``certified``, ``feasible`` or ``no_feasible_return``."""

from math import inf, isfinite
from typing import Any

import numpy as np

from prism.checks.bounds import dual_bound, is_combinatorial, soft_cap_bound, whole_domain
from prism.checks.feasibility import Residuals
from prism.checks.lagrangian import Lagrangian
from prism.checks.optimality import examine, gap_from_zero, stationarity
from prism.checks.report import Report
from prism.checks.scales import Portfolio, gap_allowed
from prism.checks.tolerances import FEASIBILITY, RESIDUAL, ROUNDING
from prism.checks.tree import tree_bound
from prism.model.discrete_rules import convex_part, holding_shortfalls
from prism.model.frozen import Array, Flags
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.stack import Stack
from prism.model.status import Status


@np.errstate(all="ignore")
def judge(problem: Problem, weights: Array, multipliers: Multipliers) -> Report:
    """The report on weights of the right shape and finite multipliers, for any problem."""
    combinatorial = is_combinatorial(problem, multipliers)
    report = judge_as(problem, weights, multipliers, combinatorial=combinatorial)
    unproved = combinatorial and report.status is Status.FEASIBLE
    if unproved and not is_combinatorial(problem, multipliers, relaxed=True):
        # The KKT conditions may prove it optimal even without its caps on names and gains.
        convex = judge_as(problem, weights, multipliers, combinatorial=False)
        return convex if convex.status is Status.CERTIFIED else report
    return report


def judge_as(
    problem: Problem, weights: Array, multipliers: Multipliers, *, combinatorial: bool
) -> Report:
    """By the dual bound alone if `combinatorial`, and otherwise by the KKT conditions too."""
    if not isfinite(total := float(np.add.reduce(weights))):
        return Report(Status.NO_FEASIBLE_RETURN)
    at = Portfolio.of(problem, weights, total)
    anchor = weights if multipliers.anchor is None else multipliers.anchor
    # A combinatorial answer's anchor is a relaxation's optimum, which may be far from the weights.
    # It serves for the bound, and the residuals are taken at the weights.
    local = Multipliers(multipliers.budget, multipliers.constraints) if combinatorial else None
    lagrangian = Lagrangian(problem, local or multipliers, at, merging=True)
    residuals, terms = Residuals(lagrangian), lagrangian.terms
    if residuals.penalty is not None:
        terms["penalty"] = residuals.penalty
    objective, violations = sum(terms.values()), residuals.violations
    feasible = residuals.feasible and isfinite(objective)

    if combinatorial:
        violations["box"] = max(violations["box"], _domain_violation(problem, at))
        feasible &= violations["box"] <= FEASIBILITY
        residual = stationarity(lagrangian, RESIDUAL * at.size)
        gap = objective - _lower_bound(problem, multipliers, anchor)
        if multipliers.tree is not None:  # stored runs without one must keep their gaps
            gap = gap_from_zero(problem, objective, gap)
        certified = (
            feasible
            and _strictly_feasible(problem, weights, max(violations["box"], violations["budget"]))
            and abs(gap) <= gap_allowed(problem, weights, terms) < inf
        )
    else:
        certified, residual, gap = examine(lagrangian, residuals)
        certified &= residuals.tight
        gap = gap + residuals.rounding_penalty if isfinite(gap) else inf
        if certified and violations["box"]:
            # Through a huge coefficient, a tiny violation of a bound could satisfy a row.
            inside = np.clip(weights, problem.lower, problem.ceiling)
            certified = feasible and judge(problem, inside, multipliers).status is Status.CERTIFIED
        if feasible and not certified and problem.tax_schedule is not None:
            gap = min(objective - soft_cap_bound(problem, multipliers, anchor), gap)

    # An infeasible portfolio can be below the bound. Lowering the bound to it keeps that valid.
    gap = max(gap, 0.0) if gap < inf else inf
    if at.gross > at.size and not certified:  # the objective's rounding can then dwarf the bound
        gap += ROUNDING * sum(map(abs, terms.values()))
    status = Status.FEASIBLE if feasible else Status.NO_FEASIBLE_RETURN
    return _report(Status.CERTIFIED if certified else status, residuals, residual, objective, gap)


@np.errstate(all="ignore")
def judge_together(stack: Stack, weights: Array, multipliers: Multipliers) -> tuple[Flags, Report]:
    """Which answers are certified, and their reports as one whose figures are arrays.

    Each answer is a column of the arguments. These are the tests that `judge_as` tries first, so an
    answer that does not pass may yet be certified alone.
    """
    lagrangian = Lagrangian(stack.columns, multipliers, Portfolio.of(stack.columns, weights))
    residuals, objective = Residuals(lagrangian), sum(lagrangian.terms.values())
    optimal, residual, gap = examine(lagrangian, residuals)
    certified: Any = optimal & residuals.tight & (residuals.violations["box"] == 0.0)
    gap = np.maximum(gap, 0.0)
    return certified, _report(Status.CERTIFIED, residuals, residual, objective, gap)


def _report(
    status: Status, residuals: Residuals, stationarity: float, objective: float, gap: float
) -> Report:
    return Report(
        status,
        **residuals.violations,
        stationarity=stationarity,
        complementarity=residuals.complementarity,
        objective=objective,
        terms=residuals.lagrangian.terms,
        bound=objective - gap,
        gap=gap,
        breaches=residuals.breaches,
    )


def _lower_bound(problem: Problem, multipliers: Multipliers, anchor: Array) -> float:
    if multipliers.tree is not None:
        return tree_bound(problem, None, multipliers.tree, multipliers.own_variance, refute=False)
    bound = dual_bound(whole_domain(problem), multipliers, anchor)
    return max(bound, soft_cap_bound(problem, multipliers, anchor))


def _domain_violation(problem: Problem, at: Portfolio) -> float:
    """The largest shortfall from ``min_holding``, or wash sale between identical assets."""
    groups = () if problem.tax_schedule is None else problem.tax_schedule.groups
    shortfall = float(holding_shortfalls(problem, at.weights).max())
    return max([shortfall, *(group.clash(at.trades) for group in groups)])


def _strictly_feasible(problem: Problem, weights: Array, worst: float) -> bool:
    """Whether no violation exceeds ``RESIDUAL * unit`` times its row's smallest coefficient.

    `worst` is the larger violation of the bounds and of the budget.
    """
    allowed = RESIDUAL * problem.unit
    hard = (each for each in convex_part(problem).constraints if each.penalty is None)
    return worst <= min(allowed, FEASIBILITY) and all(
        (each.excess(each.values(problem, weights)) <= allowed * each.row_smallest).all()
        for each in hard
    )
