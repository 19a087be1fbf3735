"""Variable splitting for leverage and short cost: ``w = long + short``, ``long >= 0 >= short``.

The two parts are an asset's *legs*. A convex cost splits exactly at zero, as f(long) + f(short) -
f(0), and adding the legs together never raises it. On the legs, leverage is a linear constraint and
short cost a linear term, so the multipliers are those of the original problem.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.engine.program.arrays import UPPER, Program, Rows
from prism.engine.program.pieces import Pieces
from prism.engine.program.task import Task
from prism.model.frozen import Array, freeze

Positions = NDArray[np.intp]
_NONE: Positions = np.zeros(0, np.intp)


class Legs(NamedTuple):
    """A program's assets keep their places as long legs, and the short legs follow them."""

    size: int
    assets: Positions = _NONE  # those that have two legs

    def split(self, weights: Array) -> Array:
        """From weights to legs."""
        if not len(self.assets):
            return weights
        legs = np.concatenate([weights, np.minimum(weights[self.assets], 0.0)])
        legs[self.assets] -= legs[self.size :]
        return legs

    def net(self, legs: Array) -> Array:
        """From legs to weights."""
        if not len(self.assets):
            return legs
        weights = legs[: self.size].copy()
        weights[self.assets] += legs[self.size :]
        return weights

    def with_risk(self, task: Task, aversion: float, centre: Array) -> Task:
        """`task`, which is over the legs, with its risk weighted by `aversion` around `centre`."""
        program, size, split = task.program, self.size, self.assets
        costs = program.costs._replace(aversion=aversion, benchmark=centre)
        if len(split):
            # The factors see long + short - centre, so only the long leg has the centre. With
            # d = aversion * specific, the short leg's risk is d/2 (short - centre)^2, and its
            # linear part -d centre short joins the return.
            returns = costs.return_weight * costs.returns
            returns[size:] += aversion * costs.specific[size:] * centre[split]
            once = freeze(np.concatenate([centre, np.zeros(len(split))]))
            costs = costs._replace(benchmark=once, returns=freeze(returns), return_weight=1.0)
        return task._replace(program=program._replace(costs=costs))


def split_legs(task: Task, short_cost: Array | None, leverage_rows: int) -> tuple[Task, Legs]:
    """Add `short_cost`, and make the first dense rows after the budget count absolute weights.

    The task that comes back has its risk only once it has been through `Legs.with_risk`.
    """
    program, gross_rows = task.program, slice(1, 1 + leverage_rows)
    costs, rows = program.costs, program.rows
    short_cost = np.zeros(len(costs.lower)) if short_cost is None else short_cost
    charged = (short_cost > 0.0) | rows.dense[gross_rows].any(axis=0)
    shortable = charged & (costs.lower < 0.0)
    split = np.flatnonzero(shortable & (costs.upper > 0.0))
    legs = Legs(len(charged), split)
    if not shortable.any():
        return task, legs

    def both(values: NDArray[Any]) -> Any:
        return np.concatenate([values, values.take(split, axis=-1)], axis=-1)

    lower, upper, short = both(costs.lower), both(costs.upper), both(shortable)
    lower[split], upper[legs.size :], short[split] = 0.0, 0.0, False
    dense, limits = both(rows.dense), program.limits
    dense[gross_rows] *= np.where(short, -1.0, 1.0)
    holdings = legs.split(costs.holdings)
    if costs.has_impact or len(program.pieces.end):
        # Impact and tax are not linear in the trade, so each leg starts from the whole holding h,
        # as f(long - h) + f(short - h). That overstates turnover by |h|, and its limit rises too.
        holdings, limits, first = both(costs.holdings), limits.copy(), len(dense)
        overstated = rows.turnover[:, split] @ np.abs(costs.holdings[split])
        limits[first : first + len(overstated), UPPER] += overstated
    vectors = {name: both(getattr(costs, name)) for name in ("buy", "sell", "impact", "specific")}
    vectors["returns"] = both(costs.return_weight * costs.returns) + both(short_cost) * short
    vectors |= {"holdings": holdings, "lower": lower, "upper": upper}
    fields: Any = {name: freeze(vector) for name, vector in vectors.items()}
    sparse = _repeated(split, rows.sparse_start, rows.sparse_row, rows.sparse_value)
    over_legs = Program(
        costs._replace(return_weight=1.0, **fields),
        Rows(*map(freeze, (both(rows.factors), dense, both(rows.turnover))), *sparse),
        Pieces(*_repeated(split, *program.pieces)),
        limits,
        program.deviation,
        max(program.steepest, float(short_cost[shortable].max())),
    )
    term = task.dense and task.dense._replace(owner=both(np.arange(legs.size)))
    return Task(over_legs, task.unit, term), legs


def _repeated(split: Positions, start: NDArray[np.int64], *entries: Any) -> tuple[Any, ...]:
    """Entries compressed by asset, followed by those of the assets `split` once more."""
    if not len(entries[0]):
        return start[:0], *entries
    counts = start[split + 1] - start[split]
    ends = np.cumsum(counts)
    again = np.arange(counts.sum()) + np.repeat(start[split] - (ends - counts), counts)
    longer = [np.concatenate([part, part[again]]) for part in entries]
    return tuple(map(freeze, (np.concatenate([start, start[-1] + ends]), *longer)))
