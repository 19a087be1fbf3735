"""Local search on supports: change the intervals of one or two assets, as in a swap of names.

What a change costs once the other assets have adjusted to it follows, to second order, from the
dual's curvature. That ranks all pairs at once, and only the most promising are solved.
"""

from math import inf

import numpy as np

from prism.engine.discrete import tuning
from prism.engine.discrete.domains import CURVATURE, HIGH, LOW, NOISE, Array, Indices
from prism.engine.discrete.moves import add_up
from prism.engine.discrete.regions import Region
from prism.engine.discrete.relaxation import Node, Relaxation
from prism.engine.discrete.responses import COST, MEAN, PICK, SLOPE, factor_aversion
from prism.engine.discrete.supports import Support, Supports
from prism.engine.program.arrays import LOWER, NORM, PENALTY, UPPER


def descend(
    relaxation: Relaxation, supports: Supports, best: Support, region: Region, least_gain: float
) -> None:
    """Take improving changes within `region`, until none of the most promising is one."""
    form, is_open = region.form, region.box[:, LOW] <= region.box[:, HIGH]
    assets = np.flatnonzero(np.bincount(form.owner, is_open) > 1)
    while abs(best.objective) < inf and best.intervals.tobytes() not in supports.searched:
        supports.searched.add(best.intervals.tobytes())
        rows = form.to_rows(best.answer.multipliers, weights := np.asarray(best.answer.weights))
        now = relaxation.around(region.only(best.intervals), rows, weights - form.problem.holdings)
        then = relaxation.exact(region.without(best.intervals[assets]), now.y)
        if not len(assets) or inf in (now.value, then.value) or not relaxation.has_time():
            return
        changed = np.zeros(len(weights), bool)
        for pair in _best_pairs(now, then, assets):
            if relaxation.has_time() and not changed[pair].any():
                trial = best.intervals.copy()
                trial[pair] = then.intervals[pair]
                found = supports.solve(trial, region.box, best.answer)
                if found.objective < best.objective - least_gain:
                    best, changed[pair] = found, True
                elif changed.any():
                    break  # the estimates are out of date


def _best_pairs(now: Node, then: Node, assets: Indices) -> Indices:
    """The pairs of `assets` that promise most by changing from their intervals `now` to those
    `then`, the best first. An asset that is paired with itself changes alone."""
    form, y, trades = now.region.form, now.y, now.table[:, MEAN]
    before, after = now.region.box[now.intervals], then.region.box[then.intervals]
    move, cost = then.table[:, PICK] - trades, then.table[:, COST] - now.table[:, COST]
    names = 1 * form.named[then.intervals] - form.named[now.intervals]
    ranked = assets[np.argsort(cost[assets], kind="stable")]
    kinds = (np.sign(move) + 3 * names)[ranked]
    at = np.concatenate([ranked[kinds == kind][: tuning.CORE] for kind in np.unique(kinds)])

    # E has each asset's loadings and coefficients, and H is minus the dual's Hessian. A constraint
    # that no asset can adjust is made a little soft, which keeps H definite.
    model, every = form.model, np.arange(len(trades))
    entries = add_up(model, every, np.ones(len(every)), False)[:, : form.first]
    rows, limits = abs(y[form.factors : form.first]), model.limits[: form.first - form.factors]
    active = ((rows > 0.0) | (limits[:, LOWER] == limits[:, UPPER])) & (rows < limits[:, PENALTY])
    typical, factors = form.slope / form.weight, np.full(form.factors, factor_aversion(model, y))
    stiffness = np.append(factors, active * typical / (tuning.RIDGE * limits[:, NORM] ** 2))
    scaled = entries * np.sqrt(stiffness)
    curvature = model.assets[:, CURVATURE:].dot(y[form.first :]) + tuning.RIDGE * typical
    inverse = ((before[:, LOW] < trades) & (trades < before[:, HIGH])) / curvature
    free = (np.sqrt(inverse)[:, None] * scaled)[inverse > 0.0]
    _, values, vectors = np.linalg.svd(free, full_matrices=False)
    projected = scaled[at] @ vectors.T * (values / np.sqrt(1.0 + values**2))
    cross = scaled[at] @ scaled[at].T - projected @ projected.T  # E inverse(H) E'

    # Once the pair's own responses are taken out of H, its moves m cost the other assets m'Mm / 2.
    # M has `cross` off its diagonal, and `own` is its entry for the second asset.
    alone, inverse, move = cross.diagonal().copy(), inverse[at], move[at]
    np.fill_diagonal(cross, 0.0)
    left = np.maximum(1.0 - inverse * alone, NOISE)
    determinant = np.maximum(np.outer(left, left) - np.outer(inverse, inverse) * cross**2, NOISE**2)
    own = (np.outer(left, alone) + inverse[:, None] * cross**2) / determinant
    cross /= determinant
    pairs = _both(cost[at] + 0.5 * own * move**2) + cross * np.outer(move, move)
    # The second asset then takes the best trade in its new interval.
    slope, bend = then.table[at, SLOPE] + own * move + cross * move[:, None], curvature[at] + own
    further = np.clip(-slope / bend, *(after[at].T - then.table[at, PICK]))
    pairs += further * (slope + 0.5 * bend * further)
    pairs = np.where(np.tri(len(at), dtype=bool), np.minimum(pairs, pairs.T), inf)

    # No change may put an active constraint out of the intervals' reach, or pass the cap on names.
    sides = np.hstack([sign * entries[:, form.factors :][:, active] for sign in (1.0, -1.0)])
    was, will = (np.minimum(sides * ends[:, :1], sides * ends[:, 1:]) for ends in (before, after))
    slack = np.append(limits[active, UPPER], -limits[active, LOWER]) - was.sum(axis=0) + NOISE
    spare = form.most_names - form.named[now.intervals].sum()
    for rise, room in zip([*(will - was)[at].T, names[at]], [*slack, spare], strict=True):
        if 2 * rise.max() > room:
            pairs[_both(np.broadcast_to(rise, pairs.shape)) > room] = inf
    order = np.argsort(pairs[pairs < 0.0], kind="stable")[: tuning.PROPOSALS]
    return at[np.argwhere(pairs < 0.0)[order]]


def _both(second: Array) -> Array:
    """The sum for each pair, from the second asset's part in it."""
    return second + second.T - np.diag(second.diagonal())
