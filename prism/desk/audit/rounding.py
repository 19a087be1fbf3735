"""How far a recorded figure may differ from its recomputation on another machine."""

import math

from prism.checks.optimality import rounding_floor
from prism.checks.report import Report
from prism.checks.scales import largest_slope
from prism.model.frozen import Array
from prism.model.problem import Problem

# Another machine sums in another order, so figures agree only to this share of their scale.
AGREEMENT = 1e-10


def rounding_slack(problem: Problem, weights: Array, report: Report) -> dict[str, float]:
    """How far rounding can move each figure, in that figure's own units."""
    size = max(problem.unit, float(abs(weights).sum()))
    active = weights - problem.benchmark
    slope = largest_slope(problem, float(problem.risk.times(active).dot(active)), size)
    value = AGREEMENT * sum(map(abs, report.terms.values()))
    value += rounding_floor(problem, weights, size)
    rows = [float(each.row_limits[:, 2].max(initial=0.0)) for each in problem.constraints]
    return {
        **dict.fromkeys(("objective", "bound", "gap", "terms"), value),
        **dict.fromkeys(("residuals", "soft_breaches"), AGREEMENT * size * max([1.0, *rows])),
        "residuals.stationarity": AGREEMENT * slope,
        "residuals.complementarity": AGREEMENT * slope * size,
        "trades": 0.0,
        "turnover": 0.0,
        "active_risk": 1e-7 * size * math.sqrt(problem.risk.largest_variance),
    }
