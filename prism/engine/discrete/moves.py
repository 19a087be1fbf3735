"""What trades add to the rows, and the *moves* that give an asset a nearby tradable size."""

from math import floor, inf

import numpy as np

from prism.compiler.options import compiled, scalar, shared
from prism.engine.discrete import domains
from prism.engine.discrete.domains import HIGH, LEVEL, LOW, NOISE, STEP, Array, Indices, Model
from prism.engine.discrete.responses import smooth_cost

MOVES = 6  # for each asset: two sizes up, two down, and its last two intervals if they are points


@scalar
def _nonlinear(model: Model, asset: int, trade: float, row: int) -> float:
    """On the segment nearest to `trade`. A later one wins a tie, as a weight of zero should."""
    segments, first, at, nearest = model.segments, model.first_segment, 0, inf
    for each in range(first[model.first_interval[asset]], first[model.first_interval[asset + 1]]):
        distance = max(segments[each, LOW] - trade, trade - segments[each, HIGH], NOISE)
        if distance <= nearest:
            at, nearest = each, distance
    slope, bend = segments[at, LEVEL + 2 * row + 1], model.assets[asset, domains.CURVATURE + row]
    impact = model.assets[asset, domains.IMPACT] * (row == 0)
    return segments[at, LEVEL + 2 * row] + smooth_cost(trade, slope, bend, impact)


@compiled
def add_up(model: Model, assets: Indices, trades: Array, summed: bool) -> Array:
    """Each trade's part in the exposures and the rows, without the factor risk; or their sum."""
    width = model.loadings.shape[1] + len(model.limits)
    nonlinear = model.assets.shape[1] - domains.CURVATURE
    parts = np.zeros((1 if summed else len(assets), width))
    for at, asset in enumerate(assets):
        own = parts[0 if summed else at]
        domains.add_column(model, asset, trades[at], own)
        for row in range(nonlinear):
            own[width - nonlinear + row] += _nonlinear(model, asset, trades[at], row)
    return parts


@shared
def _neighbour(model: Model, box: Array, asset: int, trade: float, way: float) -> float:
    """The next tradable size beyond `trade`, up or down; infinite if there is none."""
    step, passed, nearest = model.assets[asset, STEP], way * trade + NOISE, inf
    for at in range(model.first_interval[asset], model.first_interval[asset + 1]):
        near, far = (box[at, LOW], box[at, HIGH]) if way > 0.0 else (-box[at, HIGH], -box[at, LOW])
        if near <= far and passed < far:
            nearest = min(nearest, near if near > passed else (floor(passed / step) + 1.0) * step)
    return way * nearest


@compiled
def list_moves(model: Model, box: Array, y: Array, trades: Array) -> tuple[Array, Array]:
    """The trade that each move makes, and its reduced cost per unit moved; inf if it is no move."""
    targets, costs = np.full((len(trades), MOVES), inf), np.full((len(trades), MOVES), inf)
    nonlinear = model.assets.shape[1] - domains.CURVATURE
    for asset, trade in enumerate(trades):
        own, reduced = targets[asset], domains.column_times(model, asset, y)
        for move in range(MOVES if model.assets[asset, STEP] else 0):
            at = max(model.first_interval[asset + 1] + move - MOVES, model.first_interval[asset])
            if move < 4:
                origin = own[move - 1] if move % 2 else trade
                own[move] = _neighbour(model, box, asset, origin, 1.0 if move < 2 else -1.0)
            elif box[at, LOW] == box[at, HIGH] != trade and box[at, LOW] not in own:
                own[move] = box[at, LOW]
            if abs(own[move]) < inf:
                cost = reduced * (own[move] - trade)
                for row in range(nonlinear):
                    after = _nonlinear(model, asset, own[move], row)
                    cost += y[row - nonlinear] * (after - _nonlinear(model, asset, trade, row))
                costs[asset, move] = cost / abs(own[move] - trade)
    return targets.ravel(), costs.ravel()
