"""The parts into which branching and diving divide an account's portfolios."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple, Self

import numpy as np

from prism.engine.discrete.domains import HIGH, LOW, NOISE, STEP, Array, Indices
from prism.engine.discrete.formulation import Formulation, Ranges
from prism.model.tax_schedule import Group


class Region(NamedTuple):
    form: Formulation
    box: Array  # the ends of each interval. One that is closed has its low end above its high end
    ranges: Ranges

    def without(self, intervals: Indices) -> Self:
        box = self.box.copy()
        box[intervals, LOW] = inf
        return self._replace(box=box)

    def only(self, intervals: Indices) -> Self:
        """With the assets that own `intervals` held to those."""
        held = np.bincount(self.form.owner[intervals], minlength=len(self.form.bounds))
        region = self.without(held[self.form.owner].nonzero()[0])
        region.box[intervals] = self.box[intervals]
        return region

    def nearest(self, trades: Array) -> Self:
        """With only the intervals that are nearest to `trades`."""
        own, (low, high) = trades[self.form.owner], self.box.T
        distance = np.where(low > high, inf, np.abs(np.clip(own, low, high) - own))
        least = np.minimum.reduceat(distance, self.form.model.first_interval[:-1])
        return self.without(np.flatnonzero(distance > least[self.form.owner] + NOISE))

    def within(self, assets: list[int], low: float, high: float) -> Self:
        """With the trades of `assets` from `low` to `high`. Several may be cut only at zero."""
        box, owner, first = self.box.copy(), self.form.owner, self.form.model.first_interval
        theirs = np.bincount(assets, minlength=len(first))[owner] > 0
        below, above = theirs & (box[:, LOW] < low), theirs & (box[:, HIGH] > high)
        step = self.form.model.assets[assets, STEP].max(initial=0.0)
        box[below, LOW] = np.ceil(low / step) * step if step else low
        box[above, HIGH] = np.floor(high / step) * step if step else high
        # An interval that is cut down to the end of its neighbour adds nothing to that.
        for at in np.flatnonzero((below | above) & (box[:, LOW] == box[:, HIGH])).tolist():
            own = box[first[owner[at]] : first[owner[at] + 1]].tolist()
            if sum(start <= box[at, LOW] <= end for start, end in own) > 1:
                box[at, LOW] = inf
        return self._replace(box=box)

    def at_risk_of(self, weights: Array) -> Self:
        """With each soft cap's range the one point at `weights`, where its chord is its tangent."""
        caps, problem = self.form.caps, self.form.problem
        risks = {row: caps[row][1].values(problem, weights).item() for row in self.ranges}
        return self._replace(ranges={row: (risk, risk + NOISE) for row, risk in risks.items()})

    def undecided(self) -> dict[int, Group]:
        """The groups of identical assets in which a wash sale is possible, by their position."""
        (low, high), owner = self.box.T, self.form.owner
        buys, sells = (np.bincount(owner, (low <= high) & way) for way in (high > 0.0, low < 0.0))
        return {
            at: group
            for at, group in enumerate(self.form.groups)
            if buys[group.assets].any() and sells[group.assets[group.at_loss]].any()
        }

    def on_sides(self, sides: Iterable[tuple[Group, bool]]) -> Self:
        """With no asset bought in the groups that may harvest, and no loss sold in the others."""
        capped, floored = list[int](), list[int]()
        for group, harvests in sides:
            capped += group.assets.tolist() if harvests else []
            floored += [] if harvests else group.assets[group.at_loss].tolist()
        return self.within(capped, -inf, 0.0).within(floored, 0.0, inf)
