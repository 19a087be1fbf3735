"""From a problem to its `Model`, and between the model's multipliers and the problem's."""

from itertools import pairwise
from math import inf, sqrt
from typing import Any

import numpy as np

from prism.engine.discrete import domains, tuning
from prism.engine.discrete.domains import FACTOR_WEIGHT, HIGH, LEVEL, LOW, Array, Indices, Model
from prism.engine.program.arrays import NORM, PENALTY, UPPER
from prism.engine.program.factor_form import ByAsset, by_asset
from prism.engine.program.structure import Structure
from prism.model.constraints import LinearRule, RiskCap
from prism.model.discrete_rules import counted
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.trading_terms import Grid

Ranges = dict[int, tuple[float, float]]  # of the deviation under each soft cap, by its row
Rounding = tuple[Grid, Array]  # the grid of orders, and the optimum's trades rounded to it


class Formulation:
    """One account as the search sees it. The portfolio `near` sets the scale of its caps on risk.
    An asset whose bounds leave it no order on the grid makes its plainly rounded trade."""

    def __init__(
        self, structure: Structure, near: Array, deadline: float, orders: Rounding | None = None
    ) -> None:
        problem, lots = structure.problem, structure.problem.tax_schedule
        self.structure, self.problem, self.unit, self._near = structure, problem, problem.unit, near
        self.grid, self.groups = orders[0] if orders else None, lots.groups if lots else ()
        # By their position in the problem, in the order of their rows after the objective's.
        kept: dict[int, Any] = {at: problem.constraints[at] for at in structure.kept}
        self.nonlinear = {at: each for at, each in kept.items() if not isinstance(each, LinearRule)}
        kinds = np.array(["objective", *(each.kind for each in self.nonlinear.values())])
        self.most_names = min((c.limit for c in kept.values() if c.kind == "names"), default=inf)
        self.limits_names = bool("names" in kinds or problem.largest["min_holding"])
        self.by_lots = bool("gains" in kinds)
        self.risk = ByAsset(np.empty((len(near), 0)), problem.risk.own_variance, np.eye(0))
        if problem.risk_aversion or structure.centres:
            self.risk = by_asset(problem.risk, deadline)
        found = structure.task.dense and self.risk.exact and self.risk.own.any()
        self.own_variance = self.risk.own if found else None  # which the checks must verify
        self._find_scales()

        entries, linear, positions = self._linear_rows()
        self.factors = self.risk.loadings.shape[1]
        self.first = self.factors + len(linear)  # the place of the objective's multiplier
        # By its row, each cap on risk: its position, itself, and its variance with no trade.
        self.caps: dict[int, tuple[int, Any, float]] = {}
        charges, curvatures, nonlinear = self._nonlinear_rows(len(linear))
        self.big_m -= nonlinear[0, UPPER]
        self.bounds = bounds = self._bounds()
        lots_table = _lots(problem, self.by_lots)
        cut = domains.cut_domains(bounds, charges, *lots_table, self.by_lots)
        if (empty := np.diff(cut[0]) == 0).any() and orders:
            bounds[empty, domains.LEAST] = bounds[empty, domains.MOST] = orders[1][empty]
            bounds[empty, domains.LEAST_HOLDING] = 0.0
            cut = domains.cut_domains(bounds, charges, *lots_table, self.by_lots)
        width = bounds[:, domains.MOST] - bounds[:, domains.LEAST]
        width = np.clip(width, 0.1 * self.weight, tuning.WIDEST * self.weight)
        step, shared = bounds[:, domains.GRID_STEP], problem.risk.variance - self.risk.own
        assets = np.column_stack([step, problem.impact, width, shared, curvatures])
        self.model = Model(*cut, assets, self.risk.loadings, *entries, np.r_[linear, nonlinear])

        # For each interval: its asset, its ends, and whether it counts towards a cap on names.
        firsts, lasts = cut[2][cut[1][:-1]], cut[2][cut[1][1:] - 1]
        names = np.flatnonzero(kinds == "names")
        self.owner = np.repeat(np.arange(len(near)), np.diff(cut[0]))
        self.box = np.column_stack([firsts[:, LOW], lasts[:, HIGH]])
        self.named = firsts[:, LEVEL + 2 * names].sum(axis=1) > 0.0
        self.names_rows = len(linear) + names
        # Where each row's multiplier is among the problem's, which the objective's follows.
        self._starts = np.cumsum([1, *(len(each.row_limits) for each in problem.constraints)])
        places = np.zeros(self._starts[-1], np.int64)
        for at, place in structure.places.items():
            places[place] = np.arange(self._starts[at], self._starts[at + 1])
        self._places = np.append(places[positions], self._starts[[-1, *self.nonlinear]])

    def _find_scales(self) -> None:
        """A typical weight, a typical slope of the objective, and a rise that it cannot pass."""
        problem, lots, unit = self.problem, self.problem.tax_schedule, self.unit
        largest, risk, aversion = problem.largest, problem.risk, problem.risk_aversion
        self.weight = max(unit / max(min(risk.size, self.most_names), 1), largest["min_holding"])
        self._variance = float(risk.variance.mean()) or 1.0
        slopes = problem.return_weight * largest["expected_return"] + largest["short_cost"]
        slopes += max(largest["buy_cost"], largest["sell_cost"]) + largest["impact"] * sqrt(unit)
        rates = np.abs(lots.rate) if lots is not None and len(lots.rate) else np.zeros(1)
        curvature = aversion * self._variance + problem.ridge
        self.slope = 0.3 * (slopes + float(rates.mean())) + curvature * self.weight or 1.0
        slopes += (aversion * risk.largest_variance + problem.ridge) * unit
        slopes += sum((c.penalty or 0) * c.row_limits[:, NORM].sum() for c in problem.constraints)
        self.big_m = tuning.BIG_M * unit * (slopes + float(rates.max()) + self.slope)

    def _linear_rows(self) -> tuple[tuple[Indices, Indices, Array], Array, Indices]:
        """The convex engine's linear rows by asset, their limits, and their places there."""
        program, held = self.structure.task.program, self.problem.holdings
        rows = program.rows
        dense = np.append(0, np.arange(1 + self.structure.leverage_rows, len(rows.dense)))
        sparse = np.arange(len(rows.dense) + len(rows.turnover), len(program.limits))
        asset, row = np.divmod(np.flatnonzero(rows.dense[dense].T != 0.0), len(dense))
        owners = np.repeat(np.arange(len(rows.sparse_start) - 1), np.diff(rows.sparse_start))
        value = np.append(rows.dense[dense[row], asset], rows.sparse_value)
        asset, row = np.append(asset, owners), np.append(row, len(dense) + rows.sparse_row)
        positions, order = np.append(dense, sparse), np.argsort(asset, kind="stable")
        limits = np.column_stack([program.limits[positions], np.zeros(len(positions))])
        limits[0, :NORM] = (self.grid or self.problem).budget_limits
        limits[:, :NORM] -= np.bincount(row, value * held[asset], len(limits))[:, None]
        limits[limits[:, NORM] == 0.0, NORM] = 1.0
        start = np.searchsorted(asset[order], np.arange(len(held) + 1))
        return (start, row[order], value[order]), limits, positions

    def _nonlinear_rows(self, first: int) -> tuple[Array, Array, Array]:
        """What each row charges each asset, its curvature in each, and its limits."""
        problem, held, count = self.problem, self.problem.holdings, 1 + len(self.nonlinear)
        charges = np.zeros((len(held), count, domains.GAIN + 1))
        limits = np.tile([-inf, 0.0, 1.0, 0.0, 0.0], (count, 1))
        own, returns = charges[:, 0], problem.return_weight * problem.expected_return
        own[:, domains.BUYING], own[:, domains.SELLING] = problem.buy_cost, problem.sell_cost
        own[:, domains.SHORT], own[:, domains.TAX] = problem.short_cost, 1.0
        # With a cap but no aversion to risk, a trace of it keeps the factors' multipliers defined.
        trace = 1e-10 * self.slope / (self._variance * self.unit)
        aversion = problem.risk_aversion or trace * bool(self.factors)
        slope, variance = self._expand_risk(problem.benchmark)
        own[:, domains.LINEAR] = aversion * slope + problem.ridge * held - returns
        limits[0, UPPER] = (returns - problem.ridge * held / 2).dot(held) - aversion * variance / 2
        limits[0, FACTOR_WEIGHT] = aversion
        for row, (at, constraint) in enumerate(self.nonlinear.items(), 1):
            own, limit, penalty = charges[:, row], constraint.limit, constraint.penalty or inf
            if constraint.kind == "names":
                own[:, domains.NAMED], norm = counted(problem), 1.0 / self.weight
            elif constraint.kind == "gains":
                own[:, domains.GAIN], norm = 1.0, problem.tax.account_value
            elif isinstance(constraint, RiskCap):  # the row is half the variance
                own[:, domains.LINEAR], variance = self._expand_risk(constraint.centre(problem))
                self.caps[first + row], limits[row, FACTOR_WEIGHT] = (at, constraint, variance), 1.0
                typical = sqrt(self._variance)
                risk = max(limit, constraint.values(problem, self._near).item(), 1e-6 * typical)
                limit, norm, penalty = 0.5 * (limit**2 - variance), risk * typical, penalty / risk
            else:
                side = domains.BUYING if constraint.kind == "turnover" else domains.LONG
                own[:, side] = own[:, side + 1] = constraint.scale
                norm = constraint.row_limits[0, NORM] or 1.0
            limits[row, UPPER], limits[row, NORM], limits[row, PENALTY] = limit, norm, penalty
        curvatures = np.outer(self.risk.own, limits[:, FACTOR_WEIGHT])
        curvatures[:, 0] += problem.ridge
        return charges, curvatures, limits

    def _expand_risk(self, centre: Array) -> tuple[Array, float]:
        """Half the gradient of the variance around `centre`, and that variance, with no trade. If
        the factors are only a sketch, these make it exact to first order at `near`."""
        (loadings, own, _, exact), held = self.risk, self.problem.holdings
        at = held if exact else self._near
        gradient = self.problem.risk.times(at - centre)
        slope = gradient - loadings.dot((at - held).dot(loadings)) - own * (at - held)
        return slope, float(gradient.dot(at - centre) - (gradient + slope).dot(at - held))

    def _bounds(self) -> Array:
        problem, grid = self.problem, self.grid
        held, far, smallest = problem.holdings, tuning.FARTHEST * self.unit, problem.min_holding
        # No asset can take more of the budget than the others leave.
        spare = max(problem.budget_limits[1] - problem.lower.sum(), 0.0)
        upper = np.minimum(problem.ceiling, problem.lower + spare if spare < inf else inf)
        least, most = np.maximum(problem.lower - held, -far), np.minimum(upper - held, far)
        named = counted(problem) & (self.most_names < inf)
        orders: tuple[Any, ...] = (0.0 * held, 0.0 * held, np.ones(len(held)))
        if grid is not None:
            least, most = np.maximum(least, grid.least), np.minimum(most, grid.most)
            smallest = np.maximum(smallest, 10 * domains.NOISE * named)
            orders = grid.smallest, grid.step, grid.exits
        return np.array([held, least, most, smallest * counted(problem), named, *orders]).T.copy()

    def model_for(self, ranges: Ranges) -> Model:
        """The model in which each soft cap's deviation lies in a range. There the penalty, which is
        concave in the variance, is at least its chord."""
        limits = self.model.limits.copy() if ranges else self.model.limits
        for row, (low, high) in ranges.items():
            _, cap, variance = self.caps[row]
            start = max(low, cap.limit)
            limits[row, UPPER] = 0.5 * (start**2 - variance)
            limits[row, PENALTY] = 2.0 * cap.penalty / (start + high)
            limits[self.first - self.factors, UPPER] -= cap.penalty * (start - cap.limit)
        return self.model._replace(limits=limits) if ranges else self.model

    def projected(self, rows: Array, trades: Array, ranges: Ranges) -> Array:
        """The multipliers `rows` within their bounds, after those of the factors at `trades`."""
        lower, upper, _, most, weight = self.model_for(ranges).limits.T
        rows = np.clip(rows, np.where(lower > -inf, -most, 0.0), np.where(upper < inf, most, 0.0))
        rows[self.first - self.factors] = 1.0
        return np.append(rows.dot(weight) * trades.dot(self.risk.loadings), rows)

    def to_rows(self, given: Multipliers | None, weights: Array) -> Array:
        """The rows' multipliers at `weights`. Those of other constraints are dropped."""
        given = given or Multipliers()
        flat = np.concatenate([[given.budget], *given.constraints, [1.0]])
        if len(flat) != self._starts[-1] + 1:
            flat = np.append(given.budget, np.zeros(self._starts[-1]))
        rows = flat[self._places]
        for row, (_, cap, _) in self.caps.items():
            rows[row] /= cap.values(self.problem, weights).item() or inf
        return rows

    def to_leaf(self, y: Array, trades: Array) -> tuple[Array, Array]:
        """The problem's multipliers in one vector, and the anchor that is nearest to `trades`."""
        rows, anchor = y[self.factors :], self.problem.holdings + trades
        if aversion := rows.dot(self.model.limits[:, FACTOR_WEIGHT]):
            missing = y[: self.factors] / aversion - trades.dot(self.risk.loadings)
            anchor += self.risk.loadings.dot(self.risk.inverse_gram.dot(missing))
        flat = np.asarray(np.bincount(self._places, rows), float)
        for row, (_, cap, _) in self.caps.items():
            flat[self._places[row]] *= cap.values(self.problem, anchor).item()
        return flat[:-1], anchor

    def to_multipliers(self, y: Array, trades: Array, tree: Any = None) -> Multipliers:
        flat, anchor = self.to_leaf(y, trades)
        rows = tuple(flat[first:last] for first, last in pairwise(self._starts.tolist()))
        return Multipliers(flat.item(0), rows, anchor, {}, self.own_variance, tree)


def objective_of(problem: Problem, weights: Array) -> float:
    trades, active = weights - problem.holdings, weights - problem.benchmark
    sizes, returns = np.abs(trades), problem.return_weight * problem.expected_return
    value = 0.5 * problem.risk_aversion * problem.risk.times(active).dot(active)
    value += (0.5 * problem.ridge * weights - returns).dot(weights)
    costs = np.where(trades > 0, problem.buy_cost, problem.sell_cost)
    value += (costs + problem.impact * np.sqrt(sizes)).dot(sizes)
    if problem.tax_schedule is not None:
        value += problem.tax_schedule.due(trades).sum()
    return float(value) + sum(problem.extra_terms(weights).values())


def _lots(problem: Problem, with_gains: bool) -> tuple[Indices, Array]:
    if (lots := problem.tax_schedule) is None:
        return np.zeros(problem.risk.size + 1, np.int64), np.zeros((5, 0))
    gains = [lots.gain, lots.gain_before] if with_gains else [0.0 * lots.rate] * 2
    table = np.array([lots.sold_before, lots.rate, lots.tax_before, *gains])
    return np.array(lots.start, np.int64), table
