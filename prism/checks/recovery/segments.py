"""The variables of the local model: each asset's range, cut at every kink of its cost.

No constraint is guessed to be active or inactive. A weight that is very near its bound has a very
short segment on that side, and so cannot move far that way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.checks.tolerances import RESIDUAL, ROUNDING
from prism.model.frozen import Array
from prism.model.problem import Problem


class Segments(NamedTuple):
    """Each step ``p`` lies from `low` to `high`, and costs ``slope p + curvature/2 p^2``."""

    owner: NDArray[np.intp]  # the asset or the row that it moves
    low: Array
    high: Array
    slope: Array
    curvature: Array


def asset_segments(
    problem: Problem, weights: Array, radius: float, curvature: Array
) -> tuple[Segments, Array]:
    """The assets' segments within `radius` of `weights`, and the weight at the middle of each."""
    holdings, lots, everyone = problem.holdings, problem.tax_schedule, np.arange(len(weights))
    weights = np.clip(weights, problem.lower, problem.ceiling)
    lower = np.maximum(problem.lower, weights - radius)
    upper = np.minimum(problem.ceiling, weights + radius)
    cuts = [(everyone, lower), (everyone, upper), (everyone, holdings)]
    if problem.largest["short_cost"] or any(
        each.kind == "leverage" for each in problem.constraints
    ):
        cuts.append((everyone, problem.risk.axis.zeros))
    if lots is not None:
        cuts.append((lots.asset, holdings[lots.asset] - lots.sold))
        # Where the tax saved by a sale exceeds the costs of selling and buying, the cost is not
        # convex, so the model keeps to the side that the weight is on.
        first_rate = lots.marginal_rate(np.full(len(weights), -ROUNDING * radius))
        either = first_rate + problem.sell_cost + problem.buy_cost < 0.0
        selling = weights < holdings - RESIDUAL * radius
        upper = np.where(either & selling, np.minimum(upper, holdings), upper)
        lower = np.where(either & ~selling, np.clip(holdings, lower, upper), lower)
    asset, cut = (np.concatenate(part) for part in zip(*cuts, strict=True))
    cut = np.clip(cut, lower[asset], upper[asset])
    order = np.lexsort((cut, asset))
    asset, cut = asset[order], cut[order]
    kept = (asset[1:] == asset[:-1]) & (np.diff(cut) > ROUNDING * radius)
    asset, start, end = asset[1:][kept], cut[:-1][kept], cut[1:][kept]

    middle, origin = (start + end) / 2, np.clip(weights[asset], start, end)
    buying, traded = middle > holdings[asset], np.abs(origin - holdings[asset])
    curvature, impact = curvature[asset], 1.5 * problem.impact[asset]
    slope = np.where(buying, problem.buy_cost[asset], problem.sell_cost[asset])
    slope += impact * np.sqrt(traded)
    if lots is not None:
        slope += lots.marginal_rate(middle - holdings[asset], asset)
    slope = np.where(buying, slope, -slope) - problem.short_cost[asset] * (middle < 0.0)
    slope += curvature * (origin - weights[asset])
    curvature += 0.5 * impact / np.sqrt(traded + RESIDUAL * radius)
    return Segments(asset, start - origin, end - origin, slope, curvature), middle


def slack_segments(lower: Array, upper: Array, penalty: Array, radius: Array) -> Segments:
    """The change in each row's value: below `lower`, between the limits, and above `upper`.

    The limits are relative to the present value. A hard row has an infinite `penalty`, and only
    the middle segment, which is widened to include no change.
    """
    hard = np.isinf(penalty)
    below = np.clip(lower, -radius, np.where(hard, 0.0, radius))
    above = np.clip(upper, np.where(hard, 0.0, -radius), radius)
    start = np.concatenate([np.where(hard, below, -radius), below, above])
    end = np.concatenate([below, above, np.where(hard, above, radius)])
    slope = np.concatenate([-penalty, np.zeros(len(hard)), penalty])
    kept = end - start > ROUNDING * np.tile(radius, 3)
    row, origin = np.tile(np.arange(len(hard)), 3), np.clip(0.0, start, end)
    parts = row, start - origin, end - origin, slope, np.zeros(len(row))
    return Segments(*(part[kept] for part in parts))
