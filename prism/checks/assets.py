"""Minimises a function that is separable by asset, exactly, one scalar problem at a time."""

from typing import Any, NamedTuple, Self

import numpy as np

from prism.model.columns import larger, pick, some, summed
from prism.model.discrete_rules import counted
from prism.model.frozen import Array
from prism.model.problem import Problem
from prism.model.trading_terms import GRID_NOISE, Grid


class AssetCosts(NamedTuple):
    """The coefficients of each asset's cost. A term whose coefficient is None is absent::

    linear x + curvature/2 x^2 + buy max(x, 0) + sell max(-x, 0) + impact abs(x)^1.5
    + long max(w, 0) + short max(-w, 0) + held [w is not 0] + tax tax(x) + gain gain(x)
    """

    linear: Array
    curvature: Array
    buy: Array
    sell: Array
    impact: Array | None
    long: Any  # None together with `short`
    short: Any
    held: Array | None
    tax: float
    gain: Array | None

    def of_holding(self, weights: Array) -> Array:
        return np.where(weights > 0.0, self.long, -self.short) * weights

    def at(self, problem: Problem, trades: Array) -> Array:
        """Each asset's cost of its trade."""
        traded, weights, lots = np.abs(trades), problem.holdings + trades, problem.tax_schedule
        slope = np.where(trades > 0.0, self.buy + self.linear, self.sell - self.linear)
        cost = _smooth_cost(traded, slope, self.curvature, self.impact)
        if self.long is not None:
            cost += self.of_holding(weights)
        if self.held is not None:
            cost += self.held * (weights != 0.0)
        if lots is not None:
            cost += self.tax * lots.due(trades)
            cost += 0.0 if self.gain is None else self.gain * lots.gains(trades)
        return cost


def _smooth_cost(size: Array, slope: Array, curvature: Array, impact: Array | None) -> Array:
    average = slope + 0.5 * curvature * size
    return size * (average if impact is None else average + impact * np.sqrt(size))


class Domain(NamedTuple):
    """The trades open to each asset: from `low` to `high`, within ``min_holding``, on any `grid`.

    It is a union of intervals on which the cost is smooth and convex, and of two isolated points:
    no trade, and the sale of the whole position. The assets in `held` may not end at zero.
    """

    problem: Problem
    low: Array
    high: Array
    grid: Grid | None
    held: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, budget: tuple[float, float], grid: Grid | None = None) -> Self:
        """The bounds, tightened by a range for the sum of the weights.

        No asset can take more of the budget than the others' lower bounds leave, nor less than
        their upper bounds leave. The 1e-14 keeps rounding from cutting off a feasible portfolio.
        """
        lower, upper = problem.lower, problem.ceiling
        spare, excess = budget[1] - summed(lower), summed(upper) - budget[0]
        if some(finite := abs(spare) < np.inf):
            room = larger(spare, 0.0) + 1e-14 * summed(np.abs(lower))
            upper = np.minimum(upper, pick(finite, lower + room, np.inf))
        if some(finite := abs(excess) < np.inf):
            room = larger(excess, 0.0) + 1e-14 * summed(np.abs(problem.ceiling))
            lower = np.maximum(lower, pick(finite, problem.ceiling - room, -np.inf))
        low, high = np.minimum(lower, upper) - problem.holdings, upper - problem.holdings
        domain = cls(problem, low, high, grid)
        return domain if grid is None else domain.within(grid.least, grid.most)

    def within(self, low: Array | float, high: Array | float) -> Self:
        """The part of this domain with trades from `low` to `high`."""
        return self._replace(low=np.maximum(self.low, low), high=np.minimum(self.high, high))

    def is_empty(self) -> bool:
        zeros = self.problem.risk.axis.zeros
        free = AssetCosts(zeros, zeros, zeros, zeros, None, None, None, None, 0.0, None)
        return bool((self.minimise(free, 0.0, 0.0)[1] == np.inf).any())

    def minimise(self, costs: AssetCosts, flat: Any, reach: Any) -> tuple[Array, Array]:
        """The best trades and their costs, which are inf for an asset whose domain is empty.

        A descent no steeper than `flat` is taken for rounding, and followed only to size `reach`.
        """
        best, least = self._minimise_each(costs, flat, reach)
        lots = self.problem.tax_schedule
        if lots is not None and lots.groups and np.isfinite(least.sum()):
            # Among identical assets, either none is bought or none with a loss is sold.
            unbought = np.array(self.within(-np.inf, 0.0)._minimise_each(costs, flat, reach))
            unsold = np.array(self.within(0.0, np.inf)._minimise_each(costs, flat, reach))
            for assets, at_loss in lots.groups:
                kept = np.where(at_loss, unsold[:, assets], (best[assets], least[assets]))
                cheaper = unbought[1, assets].sum() < kept[1].sum()
                best[assets], least[assets] = unbought[:, assets] if cheaper else kept
        return best, least

    def _minimise_each(self, costs: AssetCosts, flat: Any, reach: Any) -> tuple[Array, Array]:
        problem, holdings = self.problem, self.problem.holdings
        minimum = problem.min_holding * counted(problem) if problem.largest["min_holding"] else 0.0
        # The cost is linear in w on either side of w = 0, so long and short are solved in turn.
        sides: list[tuple[Array, Array, Any]] = [(self.low, self.high, None)]
        if costs.long is not None or problem.largest["min_holding"]:
            sides = [(np.maximum(self.low, minimum - holdings), self.high, costs.long)]
            if problem.largest["lower"]:
                short = None if costs.short is None else -costs.short
                sides.append((self.low, np.minimum(self.high, -minimum - holdings), short))
        candidates = []
        for low, high, rate in sides:
            for trades, cost in self._buy_and_sell(costs, rate, low, high, flat, reach):
                cost = cost if rate is None else cost + rate * holdings
                candidates.append((trades, cost if costs.held is None else cost + costs.held))
        if self.grid is not None or costs.held is not None or problem.largest["min_holding"]:
            noise = 0.0 if self.grid is None else GRID_NOISE
            may_stay = (holdings == 0.0) | (np.abs(holdings) >= minimum - GRID_NOISE)
            may_exit = self.grid is None or self.grid.exits
            for trades, allowed in ((0.0 * holdings, may_stay), (-holdings, may_exit)):
                allowed = allowed & (self.low - noise <= trades) & (trades <= self.high + noise)
                if held := list(self.held):
                    allowed[held] &= trades[held] != -holdings[held]
                candidates.append((trades, np.where(allowed, costs.at(problem, trades), np.inf)))
        best, least = candidates[0]
        for trades, cost in candidates[1:]:
            best, least = np.where(least <= cost, best, trades), np.minimum(least, cost)
        return best, least

    def _buy_and_sell(
        self, costs: AssetCosts, rate: Any, low: Array, high: Array, flat: Any, reach: Any
    ) -> list[tuple[Array, Array]]:
        """The best purchase and the best sale from `low` to `high`, with `rate` added per unit."""
        buy = costs.buy + costs.linear
        sell = costs.sell - costs.linear
        lots = self.problem.tax_schedule
        if rate is not None:
            buy, sell = buy + rate, sell - rate
        buying, near, far = np.maximum(low, 0.0), np.maximum(-high, 0.0), -low
        purchase = self._on_interval(costs, slice(None), buy, buying, high, (flat, reach))
        sold, cost = self._on_interval(costs, slice(None), sell, near, far, (flat, reach))
        if lots is not None:
            # Tax and gain are linear within a lot, so each lot is an interval of its own.
            asset, start = lots.asset, lots.sold_before
            slope, paid = costs.tax * lots.rate, costs.tax * lots.tax_before
            if costs.gain is not None:
                slope += costs.gain[asset] * lots.gain
                paid += costs.gain[asset] * lots.gain_before
            ends = np.maximum(near[asset], start), np.minimum(far[asset], lots.sold)
            size, value = self._on_interval(costs, asset, sell[asset] + slope, *ends)
            value += paid - slope * start
            cost[asset] = np.inf
            np.minimum.at(cost, asset, value)
            chosen = value == cost[asset]
            sold[asset[chosen]] = size[chosen]
        return [purchase, (-sold, cost)]

    def _on_interval(
        self, costs: AssetCosts, asset: Any, slope: Array, near: Array, far: Array, stop: Any = None
    ) -> tuple[Array, Array]:
        """Minimises ``slope t + curvature/2 t^2 + impact t^1.5`` over sizes from `near` to `far`.

        `stop` is the `flat` and `reach` of `minimise`, for an interval that may be infinite.
        """
        curvature, descent = costs.curvature[asset], np.maximum(-slope, 0.0)
        impact = None if costs.impact is None else costs.impact[asset]
        if impact is None:
            size = descent / curvature
        else:  # curvature t + 1.5 impact sqrt(t) = descent is a quadratic equation in sqrt(t)
            root = descent / (0.75 * impact + np.sqrt(0.5625 * impact**2 + curvature * descent))
            size = root * root
        if stop is not None:
            size = np.where(descent <= stop[0], np.minimum(size, stop[1]), size)
        size = np.fmax(np.minimum(size, far), near)  # 0 / 0, where the cost is flat, becomes near
        if self.grid is not None:
            # A convex function is least at one of the two grid points around its minimiser.
            step = self.grid.step[asset]
            near = _to_grid(np.maximum(near, self.grid.smallest[asset]), step, np.ceil, -GRID_NOISE)
            far = _to_grid(far, step, np.floor, GRID_NOISE)
            around = np.clip([_to_grid(size, step, way) for way in (np.floor, np.ceil)], near, far)
            below, above = _smooth_cost(around, slope, curvature, impact)
            size = np.where(below <= above, *around)
        cost = np.where(np.isfinite(size), _smooth_cost(size, slope, curvature, impact), -np.inf)
        return size, np.where(near <= far, cost, np.inf)


def _to_grid(sizes: Array, step: Array, way: np.ufunc, noise: float = 0.0) -> Array:
    """`sizes` rounded one `way` to a multiple of `step`. A step of zero allows every size."""
    return np.where(step > 0.0, way((sizes + noise) / step) * step, sizes)
