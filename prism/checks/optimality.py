"""Tests the KKT conditions and the duality gap of a portfolio, asset by asset."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.assets import AssetCosts, Domain
from prism.checks.feasibility import Residuals
from prism.checks.lagrangian import Lagrangian
from prism.checks.scales import SlopeTolerance, largest_slope, slope_tolerance
from prism.checks.tolerances import EPSILON, GAP, RESIDUAL, ROUNDING, ZERO_SLOPE
from prism.model.columns import dot, greatest, larger, least, pick, root, smaller, some, summed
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
    nor clearly fails is then tested with each asset's own tolerance.

    Many answers at once take only the first test. One that does not pass must be examined alone.
    """
    problem, at = lagrangian.problem, lagrangian.at
    largest = largest_slope(problem, lagrangian.variance, at.size)
    if residuals.penalty is not None:
        largest += float(np.max(residuals.penalty_slopes))
    # The least variance may be cash's zero, and a larger one an outlier that loosens every test.
    curvature = problem.risk_aversion * problem.risk.second_least_variance + problem.ridge
    strict = smaller(largest, curvature * at.size)
    is_resolved = EPSILON * residuals.y_magnitude <= _NEGLIGIBLE * RESIDUAL * strict
    applies = is_resolved & (at.gross == at.size)
    if at.weights.ndim > 1:
        verdict = _examine_at_scale(lagrangian, residuals, strict)
        return verdict._replace(optimal=applies & verdict.optimal)
    if applies:
        verdict = _examine_at_scale(lagrangian, residuals, strict)
        if verdict.optimal or (verdict.stationarity > RESIDUAL * largest and verdict.gap < inf):
            return verdict
    return _examine_each_asset(lagrangian, residuals, strict)


def _examine_at_scale(lagrangian: Lagrangian, residuals: Residuals, scale: float) -> Verdict:
    """The test in which every slope is measured against one `scale`."""
    size, magnitude = lagrangian.at.size, sum(map(abs, lagrangian.terms.values()))
    residual, gap = quick_gap(lagrangian, scale, GAP * smaller(magnitude, scale * size))
    if some(unknown := gap == inf):
        with np.errstate(all="ignore"):
            residual = pick(unknown, stationarity(lagrangian, RESIDUAL * size), residual)
            gaps, tangent_error = _asset_gaps(lagrangian, SlopeTolerance(scale))
            gap = pick(unknown, summed(gaps) + tangent_error, gap)
    gap, closed = closed_gap(lagrangian, gap + residuals.gap)
    optimal = (
        closed
        & (gap <= GAP * scale * size)
        & (residual <= RESIDUAL * scale)
        & (residuals.complementarity <= RESIDUAL * scale * size)
    )
    return Verdict(optimal, residual, gap)


@np.errstate(all="ignore")
def _examine_each_asset(lagrangian: Lagrangian, residuals: Residuals, floor: float) -> Verdict:
    """The test in which each slope has its own scale, of `floor` or more."""
    problem, at, added = lagrangian.problem, lagrangian.at, lagrangian.coefficient_magnitudes()
    tolerance = slope_tolerance(problem, at, floor, added, residuals.penalty_slopes)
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
    is_near = some(near)
    above, below = (at.trades + near, at.trades - near) if is_near else (at.trades,) * 2
    buying = selling = lagrangian.gradient
    if lagrangian.has_kinks:
        # One side's cost never enters the other's sum, where it could round it away.
        buying, selling = buying + lagrangian.buy, selling - lagrangian.sell
    right = buying if buying is selling else np.where(above >= _ZERO, buying, selling)
    right = _with_impact_and_tax(problem, right, above)
    if long is not None:
        right = right + np.where(at.weights >= -near, long, -lagrangian.short)
    if allowance is not None:
        right = right + allowance
    by_buying = -least(right * (at.upper_slack > (near if is_near else _ZERO)))
    del right  # with very many assets, reusing its memory saves time
    left = buying if buying is selling else np.where(below > _ZERO, buying, selling)
    left = _with_impact_and_tax(problem, left, below)
    if long is not None:
        left = left + np.where(at.weights > near, long, -lagrangian.short)
    if allowance is not None:
        left = left - allowance
    by_selling = greatest(left * (at.lower_slack > (near if is_near else _ZERO)))
    return pick(abs(by_buying + by_selling) < inf, larger(larger(0.0, by_buying), by_selling), inf)


def _with_impact_and_tax(problem: Problem, slope: Array, trades: Array) -> Array:
    if some(problem.largest["impact"]):
        slope = slope + 1.5 * problem.impact * np.copysign(np.sqrt(np.abs(trades)), trades)
    if problem.tax_schedule is not None:
        slope = slope - problem.tax_schedule.marginal_rate(trades)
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
    curvature, gap = aversion * problem.risk.least_own_variance + problem.ridge, inf
    if some(curvature):
        gap = len(at.weights) * residual * residual / (2.0 * curvature)
    if some(is_flat := curvature == 0.0):
        low, high = problem.budget_limits
        room = at.total if at.lower_slack is at.weights else summed(at.lower_slack)
        gap = pick(is_flat, 2.0 * residual * (room + (high - low)), gap)
    return residual, pick((residual <= RESIDUAL * scale) & (gap <= _NEGLIGIBLE * allowed), gap, inf)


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


def gap_from_zero(problem: Problem, objective: float, gap: float) -> float:
    """Only tax and returns can be negative. Without them zero is a bound, which may be closer."""
    if problem.tax_schedule is None and some(no_return := problem.largest["expected_return"] == 0):
        return pick(no_return & (gap > objective), larger(objective, 0.0), gap)
    return gap


def closed_gap(lagrangian: Lagrangian, gap: float) -> tuple[float, bool]:
    """The duality gap, and whether it is small beside the magnitude of the objective."""
    problem, terms = lagrangian.problem, lagrangian.terms.values()
    gap, allowed = gap_from_zero(problem, sum(terms), gap), GAP * sum(map(abs, terms))
    if some(abs(gap) > allowed):
        allowed += rounding_floor(problem, lagrangian.at.weights, lagrangian.at.size)
    return gap, (abs(gap) <= allowed) & (allowed < inf)


def rounding_floor(problem: Problem, weights: Array, size: float) -> float:
    """The gap that rounding the weights and the multipliers alone can open."""
    sizes = np.abs(weights) + np.abs(problem.holdings)
    slopes = problem.return_weight * np.abs(problem.expected_return) + problem.impact * root(size)
    magnitude = dot(slopes + problem.short_cost + problem.buy_cost + problem.sell_cost, sizes)
    magnitude += problem.risk_aversion * problem.risk.largest_variance * size * size
    magnitude += problem.ridge * size * size
    if (lots := problem.tax_schedule) is not None:
        magnitude += float(np.abs(lots.rate).dot(lots.sold - lots.sold_before))
    return ROUNDING * magnitude
