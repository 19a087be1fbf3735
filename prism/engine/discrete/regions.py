"""The parts into which branching and diving divide an account's portfolios."""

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

    def within(self, assets: Indices | list[int], low: float, high: float) -> Self:
        """With the trades of `assets` from `low` to `high`."""
        box, first = self.box.copy(), self.form.model.first_interval
        for asset in assets:
            own, step = box[first[asset] : first[asset + 1]], self.form.model.assets[asset, STEP]
            below, above = own[:, LOW] < low, own[:, HIGH] > high
            own[below, LOW] = np.ceil(low / step) * step if step else low
            own[above, HIGH] = np.floor(high / step) * step if step else high
            # An interval that is cut down to the end of its neighbour adds nothing to that.
            for at in np.flatnonzero((below | above) & (own[:, LOW] == own[:, HIGH])):
                if ((own[:, LOW] <= own[at, LOW]) & (own[at, LOW] <= own[:, HIGH])).sum() > 1:
                    own[at, LOW] = inf
        return self._replace(box=box)

    def sides(self, group: Group) -> list[Self]:
        """The part in which no asset of `group` is bought, and that in which no loss is sold.
        There are none if the region is on one side already."""
        losing, is_open = group.assets[group.at_loss], self.box[:, LOW] <= self.box[:, HIGH]
        sides = [self.within(group.assets, -inf, 0.0), self.within(losing, 0.0, inf)]
        return sides if all((side.box != self.box)[is_open].any() for side in sides) else []
