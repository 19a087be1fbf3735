"""Estimates a problem's scales, and chooses from them the first proximal weight."""

from typing import NamedTuple

import numpy as np

from prism.compiler.options import compiled, shared
from prism.engine import tuning
from prism.engine.program.arrays import Program
from prism.engine.program.response import own_curvature
from prism.engine.program.settings import Settings
from prism.model.frozen import Array


class Scales(NamedTuple):
    proximal: float  # the first proximal weight
    # A curvature at which a typical slope moves an asset by ``Settings.unit / N``. Under
    # a proximal weight of this size many assets are free, and the dual is nearly quadratic.
    coarse: float
    curvature: float  # of a typical asset, from specific risk and the ridge
    slope: float  # the size of a typical asset's reduced cost
    steepest: float  # the size of the largest; zero when there is no objective
    working_share: float  # of the assets that screening keeps; zero for no screening


@shared
def sort(sample: Array) -> None:
    """By insertion, which suits a small sample and is quick to compile."""
    for i in range(1, len(sample)):
        value, at = sample[i], i
        while at > 0 and sample[at - 1] > value:
            sample[at] = sample[at - 1]
            at -= 1
        sample[at] = value


@shared
def _median(sample: Array) -> float:
    sort(sample)
    return sample[len(sample) // 2]


@compiled
def estimate_scales(program: Program, settings: Settings) -> Scales:
    """From medians over a sample of assets, so that one absurd input does not set the scale."""
    costs, factors, pieces = program.costs, program.rows.factors, program.pieces
    size, unit = len(costs.holdings), settings.unit
    count = min(size, tuning.SAMPLE)
    sample = np.zeros((4, count))
    returns, trading, own, common = sample[0], sample[1], sample[2], sample[3]
    for at in range(count):
        i = (2 * at + 1) * size // (2 * count)
        returns[at] = costs.return_weight * costs.returns[i]
        trading[at] = 0.5 * (costs.buy[i] + costs.sell[i]) + costs.impact[i] * (unit / size) ** 0.5
        if len(pieces.end) and pieces.start[i] < pieces.start[i + 1]:
            trading[at] += 0.5 * abs(pieces.offset[pieces.start[i]])  # tax adds to `sell` above
        own[at] = own_curvature(costs, i)
        for row in range(len(factors)):
            common[at] += costs.aversion * factors[row, i] * factors[row, i]
    middle = _median(returns)
    for at in range(count):
        returns[at] = abs(returns[at] - middle)
    spread = _median(returns) + _median(trading)  # of the linear terms' slopes
    curvature, systematic = _median(own), _median(common)

    steepest = program.steepest + unit * (costs.aversion * program.deviation**2 + costs.ridge)
    for piece in range(len(pieces.offset)):
        steepest = max(steepest, abs(pieces.offset[piece]))
    coarse = max(size * spread / unit, curvature, systematic) or steepest / unit or 1.0
    slope = spread + (curvature / size + systematic) * unit or min(steepest, coarse * unit)

    # Assets that are curved enough need only a negligible proximal term, which keeps the trade
    # of one without curvature, such as cash, finite.
    # With the budget as the only constraint, the line search alone copes with far less curvature.
    enough = tuning.CURVED_RATIO * curvature
    if len(program.limits) == 1 and systematic < enough:
        enough *= tuning.HUGE
    is_curved = coarse < enough and not settings.safeguarded
    proximal = coarse * (tuning.WARM_PROXIMAL if settings.warm else tuning.FIRST_PROXIMAL)

    almost_linear = tuning.CURVED_RATIO * curvature < coarse and systematic * unit < spread
    is_plain = not (costs.has_impact or len(pieces.end) or settings.safeguarded)
    wanted, share = tuning.WORKING_PER_ROW * (len(factors) + len(program.limits)) / size, 0.0
    if almost_linear and is_plain and size >= tuning.SCREENED_FROM and wanted < 1.0:
        share = min(max(tuning.LEAST_WORKING, wanted), tuning.MOST_WORKING)
        proximal *= 1.0 if settings.warm else tuning.SCREENED_PROXIMAL
    proximal = tuning.NEGLIGIBLE_PROXIMAL * curvature if is_curved else proximal
    return Scales(proximal, coarse, curvature, slope, steepest, share)
