"""Tests the KKT conditions and the duality gap of a portfolio, asset by asset."""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from prism.checks.assets import AssetCosts, Domain
from prism.checks.feasibility import Residuals
from prism.checks.lagrangian import Lagrangian
from prism.checks.scales import SlopeTolerance, largest_slope, slope_tolerance
from prism.checks.tolerances import EPSILON, GAP, RESIDUAL, ROUNDING, ZERO_SLOPE
from prism.model.frozen import Array
from prism.model.problem import Problem

_ZERO = np.zeros(())  # a float would be converted to this on every comparison
# A fraction of a tolerance that is too small to be worth computing more exactly.
_NEGLIGIBLE = 1e-3


class Verdict(NamedTuple):
    optimal: bool
    stationarity: float
    gap: float


def examine(lagrangian: Lagrangian, residuals: Residuals) -> Verdict:
    """Tries one strict tolerance for all assets, which is quick. An answer that neither passes it
    nor clearly fails is then tested with each asset's own tolerance."""
    problem, at = lagrangian.problem, lagrangian.at
    largest = largest_slope(problem, lagrangian.variance, at.size)
    if residuals.penalty is not None:
        largest += float(np.max(residuals.penalty_slopes))
    # The least variance may be cash's zero, and a larger one an outlier that loosens every test.
    curvature = problem.risk_aversion * problem.risk.second_least_variance + problem.ridge
    strict = min(largest, curvature * at.size)
    if EPSILON * residuals.y_magnitude <= _NEGLIGIBLE * RESIDUAL * strict and at.gross == at.size:
        verdict = _examine_at_scale(lagrangian, residuals, strict)
        if verdict.optimal or (verdict.stationarity > RESIDUAL * largest and verdict.gap < inf):
            return verdict
    return _examine_each_asset(lagrangian, residuals, strict)


def _examine_at_scale(lagrangian: Lagrangian, residuals: Residuals, scale: float) -> Verdict:
    """The test in which every slope is measured against one `scale`."""
    size, magnitude = lagrangian.at.size, sum(map(abs, lagrangian.terms.values()))
    residual, gap = quick_gap(lagrangian, scale, GAP * min(magnitude, scale * size))
    if gap == inf:
        with np.errstate(all="ignore"):
            residual = stationarity(lagrangian, RESIDUAL * size)
            gaps, tangent_error = _asset_gaps(lagrangian, SlopeTolerance(scale))
            gap = float(gaps.sum()) + tangent_error
    gap, closed = closed_gap(lagrangian, gap + residuals.gap)
    optimal = (
        closed
        and gap <= GAP * scale * size
        and residual <= RESIDUAL * scale
        and residuals.complementarity <= RESIDUAL * scale * size
    )
    return Verdict(optimal, residual, gap)


@np.errstate(all="ignore")
def _examine_each_asset(lagrangian: Lagrangian, residuals: Residuals, least: float) -> Verdict:
    """The test in which each slope has its own scale, of `least` or more."""
    problem, at, added = lagrangian.problem, lagrangian.at, lagrangian.coefficient_magnitudes()
    tolerance = slope_tolerance(problem, at, least, added, residuals.penalty_slopes)
    (common, extra, error), near = tolerance, RESIDUAL * at.size
    gaps, tangent_error = _asset_gaps(lagrangian, tolerance)
    gap = float(gaps.sum()) + tangent_error + residuals.rounding_of_gap() + residuals.gap
    gap, closed = closed_gap(lagrangian, gap)
    # One asset's larger tolerance must not cover the gap of another.
    uncovered = np.maximum(gaps - GAP / RESIDUAL * extra * at.size, 0.0).sum() + tangent_error
    optimal = (
        closed
        and min(gap, uncovered) <= GAP * common * at.size
        and stationarity(lagrangian, near, RESIDUAL * common + extra - error) == 0.0
        and residuals.inactive_complementarity() <= RESIDUAL * common * at.size
    )
    return Verdict(bool(optimal), stationarity(lagrangian, near), gap)


def stationarity(lagrangian: Lagrangian, near: float, allowance: Any = None) -> float:
    """The steepest descent of the Lagrangian that buying or selling any one asset gives.

    A kink or a bound within `near` counts as reached. Each descent is first reduced by `allowance`.
    """
    problem, at, long = lagrangian.problem, lagrangian.at, lagrangian.long
    above, below = (at.trades + near, at.trades - near) if near else (at.trades,) * 2
    # One side's cost never enters the other's sum, where it could round it away.
    buying, selling = lagrangian.gradient + lagrangian.buy, lagrangian.gradient - lagrangian.sell
    right = _with_impact_and_tax(problem, np.where(above >= _ZERO, buying, selling), above)
    if long is not None:
        right += np.where(at.weights >= -near, long, -lagrangian.short)
    if allowance is not None:
        right += allowance
    right *= at.upper_slack > (near or _ZERO)
    by_buying = -right.item(right.argmin())
    del right  # with very many assets, reusing its memory saves time
    left = _with_impact_and_tax(problem, np.where(below > _ZERO, buying, selling), below)
    if long is not None:
        left += np.where(at.weights > near, long, -lagrangian.short)
    if allowance is not None:
        left -= allowance
    left *= at.lower_slack > (near or _ZERO)
    by_selling = left.item(left.argmax())
    return max(0.0, by_buying, by_selling) if abs(by_buying + by_selling) < inf else inf


def _with_impact_and_tax(problem: Problem, slope: Array, trades: Array) -> Array:
    if problem.largest["impact"]:
        slope += 1.5 * problem.impact * np.copysign(np.sqrt(np.abs(trades)), trades)
    if problem.tax_schedule is not None:
        slope -= problem.tax_schedule.marginal_rate(trades)
    return slope


def quick_gap(lagrangian: Lagrangian, scale: float, allowed: float) -> tuple[float, float]:
    """The stationarity residual r, and the bound that convexity then puts on the assets' gap.

    It is ``N r^2 / 2c`` for a least curvature c > 0, and else r times the diameter of the feasible
    set. It is returned as inf unless it is negligible beside the gap that is `allowed`.
    """
    problem, at = lagrangian.problem, lagrangian.at
    if problem.tax_schedule is not None or lagrangian.multipliers.anchor is not None:
        return inf, inf
    residual = stationarity(lagrangian, 0.0)
    aversion = problem.risk_aversion + lagrangian.cap_aversion
    if (curvature := aversion * problem.risk.least_own_variance + problem.ridge) > 0.0:
        gap = len(at.weights) * residual * residual / (2.0 * curvature)
    else:
        low, high = problem.budget_limits
        gap = 2.0 * residual * (float(at.lower_slack.sum()) + (high - low))
    return residual, gap if residual <= RESIDUAL * scale and gap <= _NEGLIGIBLE * allowed else inf


def _asset_gaps(lagrangian: Lagrangian, tolerance: SlopeTolerance) -> tuple[Array, float]:
    """Each asset's cost less its minimum, and the error of the risk's tangent plane."""
    problem, at, anchor = lagrangian.problem, lagrangian.at, lagrangian.multipliers.anchor
    (costs, gradient, tangent_error), error = lagrangian.separated(), tolerance.error
    if anchor is not None:  # a distant anchor makes the rounding of the gradient matter
        distance, rounding = np.abs(anchor - at.weights), EPSILON * problem.risk_aversion
        if rounding * problem.risk.largest_variance * distance.sum() > ROUNDING * tolerance.common:
            added = rounding * problem.risk.magnitude_times(distance)
            error, tangent_error = error + added, tangent_error + float(added.dot(distance))
    domain = Domain.of(problem, problem.budget_limits)
    flat, reach = ZERO_SLOPE * tolerance.common + tolerance.extra, at.traded + 2.0 * at.gross
    gaps = _saving(lagrangian, costs, gradient, domain.minimise(costs, flat, reach)[0])
    # The true gradient is within `error` of this one, and the gap is convex in it.
    for shift in (error, -error) if np.count_nonzero(error) else ():
        best, _ = domain.minimise(costs._replace(linear=costs.linear + shift), flat, reach)
        gaps = np.maximum(gaps, _saving(lagrangian, costs, gradient + shift, best))
    return gaps, tangent_error


def _saving(lagrangian: Lagrangian, costs: AssetCosts, gradient: Array, best: Array) -> Array:
    """What each asset would save by trading `best`, as differences so that nothing cancels."""
    problem, at = lagrangian.problem, lagrangian.at
    step, bought, buying = best - at.trades, np.maximum(at.trades, 0.0), np.maximum(best, 0.0)
    saving = costs.buy * (bought - buying) - step * (gradient + 0.5 * costs.curvature * step)
    saving += costs.sell * ((bought - at.trades) - (buying - best))
    if costs.impact is not None:
        saving += costs.impact * (at.traded**1.5 - np.abs(best) ** 1.5)
    if problem.tax_schedule is not None:
        saving += at.tax - problem.tax_schedule.due(best)
    if costs.long is not None:
        saving += costs.of_holding(at.weights) - costs.of_holding(at.weights + step)
    return np.where(np.isfinite(saving), saving, inf)


def closed_gap(lagrangian: Lagrangian, gap: float) -> tuple[float, bool]:
    """The duality gap, and whether it is small beside the magnitude of the objective."""
    problem, terms = lagrangian.problem, lagrangian.terms.values()
    objective, allowed = sum(terms), GAP * sum(map(abs, terms))
    if gap > objective and not problem.largest["expected_return"] and not problem.tax_schedule:
        gap = max(objective, 0.0)  # no other term can be negative, so zero is a bound too
    if not abs(gap) <= allowed:
        allowed += rounding_floor(problem, lagrangian.at.weights, lagrangian.at.size)
    return gap, abs(gap) <= allowed < inf


def rounding_floor(problem: Problem, weights: Array, size: float) -> float:
    """The gap that rounding the weights and the multipliers alone can open."""
    sizes = np.abs(weights) + np.abs(problem.holdings)
    slopes = problem.return_weight * np.abs(problem.expected_return) + problem.impact * sqrt(size)
    slopes += problem.short_cost
    magnitude = float((slopes + problem.buy_cost + problem.sell_cost).dot(sizes))
    magnitude += problem.risk_aversion * problem.risk.largest_variance * size * size
    magnitude += problem.ridge * size * size
    if (lots := problem.tax_schedule) is not None:
        magnitude += float(np.abs(lots.rate).dot(lots.sold - lots.sold_before))
    return ROUNDING * magnitude
