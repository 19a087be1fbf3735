"""What the tolerances are relative to: the assets that their bounds do not fix.

A *slope* is a derivative of the objective or of the Lagrangian in one asset's weight. No number on
one asset or in one row may loosen the test of another, and neither large multipliers nor offsetting
positions may loosen any. The rounding that those cause counts against the answer.
"""

from math import inf, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

from prism.checks.tolerances import EPSILON, GAP, MAX_LEVERAGE, MAX_RATIO, RESIDUAL, ROUNDING
from prism.model.columns import larger, root, smaller, some, summed
from prism.model.frozen import Array
from prism.model.problem import Problem

# Where the active weights vanish, the slope of risk is only rounding. Its scale is then this
# fraction of its magnitude.
_RISK_FLOOR = 1e-4
# The same for a return that two assets share. The common scale can be `MAX_RATIO` times this.
_SHARED_FLOOR = _RISK_FLOOR / MAX_RATIO
# A budget below this is a market-neutral one, and says nothing of the account's size.
_NEUTRAL = 1e-3


class Portfolio(NamedTuple):
    """Weights, with what every test needs of them."""

    weights: Array
    total: float  # their sum
    trades: Array
    traded: Array  # abs(trades)
    tax: Any  # due on each trade; None without lots
    upper_slack: Array  # the upper bound less the weight
    lower_slack: Array  # the weight less the lower bound
    gross: float  # sum(abs(weights)), and at least the problem's unit
    size: float  # `gross` up to `MAX_LEVERAGE` budgets: the scale of tolerances on weights

    @classmethod
    def of(cls, problem: Problem, weights: Array, total: float | None = None) -> Self:
        total = summed(weights) if total is None else total
        has_floors, largest = some(problem.largest["lower"]), problem.largest
        gross = larger(problem.unit, summed(np.abs(weights)) if has_floors else total)
        trades = weights - problem.holdings if some(largest["holdings"]) else weights
        size = smaller(gross, MAX_LEVERAGE)
        if weights.ndim == 1 and not gross <= MAX_LEVERAGE:
            size = _account_size(problem, weights, gross)
        slacks = problem.ceiling - weights, weights - problem.lower if has_floors else weights
        tax = problem.tax_schedule and problem.tax_schedule.due(trades)
        return cls(weights, total, trades, np.abs(trades), tax, *slacks, gross, size)

    def free(self) -> Array:
        """One for each asset that is not at a bound, and else zero."""
        return (np.minimum(self.upper_slack, self.lower_slack) > RESIDUAL * self.size).astype(float)


class SlopeTolerance(NamedTuple):
    """Each asset's slope must vanish to within ``RESIDUAL * common + extra - error``."""

    common: float  # the scale that all assets share
    extra: Any = 0.0  # for an asset whose own slope is larger than that
    error: Any = 0.0  # the rounding that offsetting positions or multipliers cause


def _account_size(problem: Problem, weights: Array, gross: float) -> float:
    """`gross`, up to a multiple of the budget or, in a neutral account, of the median position."""
    base = max((abs(end) for end in problem.budget_limits if abs(end) < inf), default=0.0)
    if base < _NEUTRAL:
        sizes = np.abs([weights, problem.holdings, problem.benchmark]).max(axis=0)
        sizes = sizes[(sizes > 0.0) & (problem.lower < problem.ceiling)]
        base = float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 0.0
    return min(gross, MAX_LEVERAGE * max(base, 1.0))


def largest_slope(problem: Problem, variance: float, size: float) -> float:
    """An upper bound on the objective's slopes, at a portfolio with this active variance."""
    largest, risk = problem.largest, problem.risk.largest_variance
    # By Cauchy-Schwarz, no entry of Qa exceeds sqrt(risk a'Qa).
    scale = problem.risk_aversion * (root(risk * larger(variance, 0.0)) + _RISK_FLOOR * risk * size)
    scale += problem.return_weight * largest["expected_return"] + problem.ridge * size
    scale += larger(largest["buy_cost"], largest["sell_cost"]) + largest["impact"] * root(size)
    scale += largest["short_cost"]
    if problem.tax_schedule is not None:
        scale += problem.tax_schedule.largest_rate
    return scale


def _unshared(returns: Array) -> Array:
    """Each ``abs(return)``, but at most N times its distance from the nearest other return.

    Under a fixed budget only differences of returns matter, so a large return that two assets have
    in common must not loosen the tolerance.
    """
    order = returns.argsort()
    steps = np.diff(returns[order], prepend=-inf, append=inf)
    nearest = np.empty(len(returns))
    nearest[order] = np.minimum(steps[1:], steps[:-1])
    return np.clip(len(returns) * nearest, _SHARED_FLOOR * np.abs(returns), np.abs(returns))


def slope_tolerance(
    problem: Problem, at: Portfolio, least: float, from_multipliers: Any, from_penalties: Any = 0.0
) -> SlopeTolerance:
    """The tolerances that follow from the magnitude of each asset's own slope.

    The common scale is at least `least`. The last two arguments are the magnitudes of what the
    multipliers, and the penalties being paid, add to each slope.
    """
    risk, aversion, size = problem.risk, problem.risk_aversion, at.size
    movable = problem.lower < problem.ceiling
    if not movable.any():
        return SlopeTolerance(least)
    active = at.weights - problem.benchmark
    amounts = np.abs(active) + np.abs(at.weights) * movable
    error = np.zeros(len(active))
    own = aversion * np.abs(risk.times(active))
    own += _RISK_FLOOR * aversion * risk.magnitude_times(np.minimum(amounts, size))
    if at.gross > size:
        error += EPSILON * aversion * risk.magnitude_times(np.maximum(amounts - size, 0.0))
    own += problem.ridge * np.abs(at.weights) + from_penalties
    buy, sell, near = problem.buy_cost, problem.sell_cost, RESIDUAL * size
    trading = at.traded > near
    cost = np.where(trading, np.where(at.trades > 0, buy, sell), np.minimum(buy, sell))
    cost += problem.impact * sqrt(size)
    own += cost * trading
    if problem.tax_schedule is not None:
        own += np.abs(problem.tax_schedule.marginal_rate(at.trades - near))
    if problem.largest["short_cost"]:
        own += problem.short_cost * (at.weights < -near)
    returns = problem.return_weight * problem.expected_return
    added = own + np.abs(returns)  # what is really added up, and so rounded
    own += cost * ~trading
    if problem.largest["expected_return"]:
        inactive = problem.budget_limits[0] + near < at.total < problem.budget_limits[1] - near
        own[movable] += np.abs(returns[movable]) if inactive else _unshared(returns[movable])

    # Under a budget no asset can move alone, so it is the second smallest scale that matters.
    scales = np.sort(own[movable])
    second = scales[min(max(1, int(scales.searchsorted(0.0, "right"))), len(scales) - 1)]
    common = max(least, float(min(max(scales[-1], added[movable].max()), MAX_RATIO * second)))
    smooth = at.free() * (trading | (buy + sell + problem.impact == 0.0))  # at no bound or kink
    # Multipliers need to be large only as far as they must cancel such an asset's slope.
    needed = np.minimum(from_multipliers, MAX_RATIO * (added * smooth).max())
    extra = RESIDUAL * np.maximum(own * smooth - common, 0.0) + ROUNDING * (added + needed)
    return SlopeTolerance(common, extra, error + EPSILON * (from_multipliers - needed))


@np.errstate(all="ignore")
def gap_allowed(problem: Problem, weights: Array, terms: dict[str, float]) -> float:
    """The largest gap that certifies, for a bound that is one number and not split by asset.

    Terms that cannot move do not widen it, and their rounding narrows it.
    """
    at, magnitude = Portfolio.of(problem, weights), sum(map(abs, terms.values()))
    scale = slope_tolerance(problem, at, 0.0, 0.0).common * at.size
    return GAP * min(magnitude, scale) + ROUNDING * scale - EPSILON * magnitude
