"""One account as a convex problem, which responds to the multipliers of the shared limits."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.engine import tuning
from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete.formulation import objective_of
from prism.engine.newton.scales import estimate_scales
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.factor_form import as_factors
from prism.engine.program.pieces import NO_PIECES, Pieces
from prism.engine.program.settings import Settings
from prism.engine.program.structure import classify
from prism.model.allocation import BUY, SELL, bounded, by_side, with_rates
from prism.model.discrete_rules import counted
from prism.model.frozen import Array, freeze
from prism.model.problem import Problem
from prism.model.tax_schedule import Positions


class Response(NamedTuple):
    answer: Answer
    trades: Array
    objective: float  # with the proximal term, and without what the multipliers add
    gains: float  # in currency


class ConvexAccount:
    """`problem` with the names of the portfolio in `start`, and with a convex tax.

    The problem's bounds must already bar either the purchase or the sale of an asset at a loss. Its
    tax and its gains are replaced by convex upper bounds that are exact at `start`. Its purchases
    and sales use the `rows` of the shared limits, by side, and its gains use each of `gains_rows`.
    """

    def __init__(
        self, problem: Problem, value: float, rows: Positions, gains_rows: list[int], start: Answer
    ) -> None:
        problem = _with_names_of(problem, np.asarray(start.weights))
        self.value, self.rows, self.gains_rows, self.start = value, rows, gains_rows, start
        self.pieces, self.piece_gains = NO_PIECES, NO_PIECES.offset
        self.tax_constant = self.gains_constant = 0.0  # of those two bounds
        if problem.tax_schedule is not None:
            problem = self._with_convex_tax(problem, np.asarray(start.weights) - problem.holdings)
        self.problem, self.structure = problem, classify(problem)
        program = as_factors(self.structure.task).program._replace(pieces=self.pieces)
        self.scales = estimate_scales(program, Settings(problem.unit))
        self.recentre(start, 0.0)

    def _with_convex_tax(self, problem: Problem, trades: Array) -> Problem:
        lots: Any = problem.tax_schedule
        may_sell = (problem.lower < problem.holdings)[lots.asset]
        reached = np.bincount(lots.asset, lots.sold < -trades[lots.asset], len(trades)).astype(int)
        current = np.minimum(lots.start[:-1] + reached, lots.start[1:] - 1)[lots.asset]
        rate, gain = (_rising(v * may_sell, lots.asset, current) for v in (lots.rate, lots.gain))
        # In ascending order of trades, an asset has its lots from the last, and then its purchases.
        used = np.flatnonzero(may_sell & (lots.sold > lots.sold_before))
        firsts = used[np.unique(lots.asset[used], return_index=True)[1]]
        end = np.append(0.0 - lots.sold_before[used], np.full(len(firsts), inf))
        asset = lots.asset[np.append(used, firsts)]
        order, start = np.lexsort((end, asset)), np.bincount(asset + 1, None, problem.risk.size + 1)
        # Where buying is barred, its slope is raised to keep the whole cost convex.
        slopes = [np.append(-v[used], np.maximum(-v[firsts], 0.0))[order] for v in (rate, gain)]
        self.pieces = Pieces(*map(freeze, (start.cumsum(), end[order], slopes[0])))
        self.piece_gains = slopes[1] / self.value
        convex: Any = (problem := with_rates(problem, rate, gain)).tax_schedule
        self.tax_constant = float((lots.due(trades) - convex.due(trades)).sum())
        self.gains_constant = float((lots.gains(trades) - convex.gains(trades)).sum())
        return problem

    def recentre(self, answer: Answer, share: float) -> None:
        """Centre a proximal term on `answer`, which raises a typical asset's curvature to this
        share of `Scales.coarse`."""
        costs, self.centre = self.structure.task.program.costs, np.asarray(answer.weights)
        self.proximal = max(share * self.scales.coarse - self.scales.curvature, 0.0)
        if self.proximal:
            returns = freeze(costs.return_weight * costs.returns + self.proximal * self.centre)
            ridge = costs.ridge + self.proximal
            costs = costs._replace(returns=returns, return_weight=1.0, ridge=ridge)
        self.costs = costs

    def respond(self, multipliers: Array, start: Answer, effort: Effort) -> Response | None:
        """The optimum under the costs that `multipliers` add, or None if it was not found."""
        task, pieces, added = self.structure.task, self.pieces, multipliers[self.rows]
        buy, sell = freeze(self.costs.buy + added[BUY]), freeze(self.costs.sell + added[SELL])
        costs = self.costs._replace(buy=buy, sell=sell)
        if on_gains := self.gains_rows and float(multipliers[self.gains_rows].sum()):
            pieces = pieces._replace(offset=freeze(pieces.offset + on_gains * self.piece_gains))
        # It must not be zero under a proximal term, or any feasible portfolio would be optimal.
        steepest = max(task.program.steepest, float(added.max()), self.proximal * tuning.TINY)
        program = task.program._replace(costs=costs, pieces=pieces, steepest=steepest)
        structure = self.structure._replace(task=task._replace(program=program))
        answer = solve_convex(structure, effort, start)
        if (weights := answer.weights) is None or not answer.claims_optimum:
            return None
        objective = objective_of(self.problem, weights) + self.tax_constant
        if self.proximal:
            objective += 0.5 * self.proximal * float(np.square(weights - self.centre).sum())
        trades, gains = weights - costs.holdings, self.gains_constant
        if self.gains_rows and (lots := self.problem.tax_schedule) is not None:
            gains += float(lots.gains(trades).sum())
        return Response(answer, trades, objective, gains)

    def add_use(self, total: Array, response: Response) -> None:
        total[self.rows] += self.value * by_side(response.trades)
        if self.gains_rows:
            total[self.gains_rows] += response.gains


def _with_names_of(problem: Problem, weights: Array) -> Problem:
    """With the assets that `weights` do not hold fixed at zero, if a constraint counts names."""
    is_capped = any(each.kind == "names" for each in problem.constraints)
    if not (is_capped or problem.largest["min_holding"]):
        return problem
    least, ruled = problem.min_holding, counted(problem) & (is_capped | (problem.min_holding > 0.0))
    lower = np.where(ruled & (weights >= 0.0), least * (weights > 0.0), -inf)
    upper = np.where(ruled & (weights <= 0.0), 0.0 - least * (weights < 0.0), inf)
    return bounded(problem, lower, upper)


def _rising(values: Array, asset: Positions, current: Positions) -> Array:
    """Each asset's lots' values, raised from its `current` lot on and lowered before, so that they
    rise. Running extremes of their ranks stay within an asset, since its lots are consecutive."""
    order, lots = np.lexsort((values, asset)), np.arange(len(values))
    ranks = order.argsort()
    later = np.maximum.accumulate(np.where(lots >= current, ranks, 0))
    earlier = np.minimum.accumulate(np.where(lots <= current, ranks, len(values))[::-1])[::-1]
    return values[order][np.where(lots >= current, later, earlier)]
