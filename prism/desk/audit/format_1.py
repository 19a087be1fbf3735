"""The rules by which the answers in audit runs of format 1 were judged.

The first release measured every slope against the largest one, and every row against its largest
coefficient. One huge number could then loosen the test of all the others, so these tolerances serve
only to recheck the runs that were made with them.
"""

from math import inf, isfinite
from typing import Any

import numpy as np

from prism.checks.assets import Domain
from prism.checks.bounds import is_combinatorial
from prism.checks.check import check_as_given, read_multipliers, read_weights
from prism.checks.kinds import Rows
from prism.checks.lagrangian import Lagrangian
from prism.checks.optimality import closed_gap, quick_gap, stationarity
from prism.checks.report import Report
from prism.checks.scales import Portfolio, largest_slope
from prism.checks.tolerances import (
    BUDGET_FEASIBILITY,
    EPSILON,
    FARKAS_MARGIN,
    FARKAS_ZERO_SLOPE,
    FEASIBILITY,
    GAP,
    RESIDUAL,
    ROUNDING,
    ZERO_SLOPE,
)
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.status import Status

_KINDS = ("exposure", "turnover", "policy")


@np.errstate(all="ignore")
def check_as_format_1(
    problem: Problem, weights: Any, multipliers: Multipliers | None = None, direction: Any = None
) -> Report:
    """`check_as_given`, by the first release's tolerances if that release could state `problem`."""
    multipliers = read_multipliers(problem, multipliers)
    if not _was_expressible(problem, multipliers):
        return check_as_given(problem, weights, multipliers, direction)
    if weights is None:
        if _proves_infeasible(problem, multipliers):
            return Report(Status.INFEASIBLE, bound=inf)
        return Report(Status.NO_FEASIBLE_RETURN)
    report = _judge(problem, read_weights(problem, "weights", weights), multipliers)
    may_be_unbounded = direction is not None and report.status is not Status.NO_FEASIBLE_RETURN
    if may_be_unbounded and _proves_unbounded(
        problem, read_weights(problem, "direction", direction)
    ):
        report.status, report.bound, report.gap = Status.UNBOUNDED, -inf, inf
    return report


def _was_expressible(problem: Problem, multipliers: Multipliers) -> bool:
    low, high = problem.budget_limits
    known = all(each.kind in _KINDS and each.penalty is None for each in problem.constraints)
    newer = low < high or problem.largest["short_cost"] or is_combinatorial(problem, multipliers)
    return known and not newer


def _y_magnitude(lagrangian: Lagrangian) -> float:
    """The sum of each multiplier's size times its row's largest coefficient."""
    rows = (np.abs(each.y).dot(each.limits[:, 2]) for each in lagrangian.rows)
    return abs(lagrangian.budget_y) + float(sum(rows))


def _judge(problem: Problem, weights: Array, multipliers: Multipliers) -> Report:
    if not isfinite(weights.sum()):
        return Report(Status.NO_FEASIBLE_RETURN)
    at = Portfolio.of(problem, weights)
    size, lagrangian = at.gross, Lagrangian(problem, multipliers, at._replace(size=at.gross))
    unspent = problem.budget_limits[0] - at.total
    outside = -np.minimum(at.upper_slack, at.lower_slack)
    # Each entry is a kind, its violations, and the largest coefficients of their rows.
    measured: list[tuple[str, Any, Any]] = [("budget", abs(unspent), 1.0), ("box", outside, 1.0)]
    gap, complementarity = lagrangian.budget_y * unspent, 0.0
    for rows in lagrangian.rows:
        values = rows.values(weights, at.traded)
        measured.append((rows.constraint.kind, rows.violations(values), rows.limits[:, 2]))
        for product in (rows.y * (rows.active_limits() - values)).tolist():
            gap, complementarity = gap + product, max(complementarity, abs(product))
    violations: dict[str, Any] = dict.fromkeys(("budget", "box", *_KINDS), 0.0)
    feasible = tight = True
    for kind, excess, largest in measured:
        violations[kind] = max(violations[kind], float(np.max(excess)))
        tolerance = BUDGET_FEASIBILITY if kind == "budget" else FEASIBILITY
        magnitude = largest * size
        feasible &= violations[kind] <= tolerance
        allowed = np.minimum(RESIDUAL * magnitude, tolerance + ROUNDING * magnitude)
        tight &= bool(np.all(excess <= allowed))

    scale, terms = largest_slope(problem, lagrangian.variance, size), lagrangian.terms
    residual, of_assets = quick_gap(lagrangian, scale, GAP * sum(map(abs, terms.values())))
    if of_assets == inf:
        residual = stationarity(lagrangian, RESIDUAL * size)
        costs, _, error = lagrangian.separated()
        # With impact, even of zero, the costs are rounded exactly as the first release's were.
        costs = costs._replace(impact=problem.impact)
        domain = Domain.of(problem, problem.budget_limits)
        _, least = domain.minimise(costs, ZERO_SLOPE * scale, at.traded + 2.0 * size)
        of_assets = float((costs.at(problem, at.trades) - least).sum()) + error
    if (rounding := EPSILON * _y_magnitude(lagrangian)) > RESIDUAL * scale:
        of_assets += rounding * size  # such multipliers round the objective's gradient away
    gap, closed = closed_gap(lagrangian, gap + of_assets)
    objective = sum(terms.values())
    stationary = residual <= RESIDUAL * scale and complementarity <= RESIDUAL * scale * size
    status = Status.FEASIBLE if feasible and isfinite(objective) else Status.NO_FEASIBLE_RETURN
    gap = max(gap, 0.0) if isfinite(gap) else inf
    return Report(
        Status.CERTIFIED if tight and closed and stationary else status,
        **violations,
        stationarity=residual,
        complementarity=complementarity,
        objective=objective,
        terms=terms,
        bound=objective - gap,
        gap=gap,
        multipliers=multipliers,
    )


def _proves_infeasible(problem: Problem, ray: Multipliers) -> bool:
    lagrangian, bounds = Lagrangian(problem, ray, None), Domain.of(problem, (-inf, inf))
    scale = _y_magnitude(lagrangian)
    value, magnitude, _ = lagrangian.minimum(bounds, FARKAS_ZERO_SLOPE * scale, problem.unit)
    return value > FARKAS_MARGIN * (magnitude + scale * problem.unit)


def _proves_unbounded(problem: Problem, direction: Array) -> bool:
    traded, risk = np.abs(direction), problem.risk
    length = float(traded.sum())
    if not 0.0 < length < inf or problem.ridge or problem.impact.dot(traded):
        return False
    ahead = np.where(direction > 0, problem.ceiling, problem.lower)[traded > 0.0]
    if np.isfinite(ahead).any() or abs(direction.sum()) > ZERO_SLOPE * length:
        return False
    for constraint in problem.constraints:
        values = Rows.of(problem, constraint, np.zeros(0)).values(direction, traded)
        lower, upper, largest = constraint.row_limits.T
        limited = np.isfinite(np.where(values > 0, upper, lower))
        if (np.abs(values) > ZERO_SLOPE * largest * length)[limited].any():
            return False
    if problem.risk_aversion:
        volatility = np.sqrt(risk.variance)
        unhedged = volatility.dot(traded) + ZERO_SLOPE * volatility.max() * length
        risky = np.abs(risk.times(direction)) > ZERO_SLOPE * volatility * unhedged
        if risk.own_variance.dot(traded) or risky.any():
            return False
    returns = problem.return_weight * problem.expected_return
    cost = np.where(direction > 0, problem.buy_cost, problem.sell_cost).dot(traded)
    return bool(returns.dot(direction) - cost > RESIDUAL * (np.abs(returns).dot(traded) + cost))
