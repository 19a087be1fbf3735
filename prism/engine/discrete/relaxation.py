"""The Lagrangian relaxation of a node: its multipliers, their bound and the fractional solution."""

from dataclasses import dataclass
from math import inf

import numpy as np

from prism.compiler.clock import now
from prism.engine.discrete import responses, tuning
from prism.engine.discrete.ascent import Ascent, ascend
from prism.engine.discrete.domains import HIGH, LOW, NOISE, Array, Indices
from prism.engine.discrete.formulation import Formulation
from prism.engine.discrete.regions import Region
from prism.engine.discrete.responses import CENTRE, MEAN, PICK, SLOPE, factor_aversion, respond
from prism.engine.program.arrays import NORM


@dataclass(eq=False, slots=True)
class Node:
    """A region, with the `table` and the `values` of `Responses` at the multipliers `y`."""

    region: Region
    y: Array
    table: Array
    values: Array
    value: float  # of the dual at the temperature; inf if the ascent was cut off
    temperature: float = 0.0
    risk: float = 0.0  # the factor risk that drawing from the fractional solution would add
    bound: float = -inf
    proof: "Node | None" = None  # whose multipliers give the bound, if its own do not

    @property
    def intervals(self) -> Indices:
        return self.table[:, responses.INTERVAL].astype(np.int64)

    def take_bound(self, other: "Node") -> None:
        """Take the bound of a node whose region holds this one's, if it is better."""
        if other.bound > self.bound:
            self.bound, self.proof = other.bound, other.proof or other


class Relaxation:
    """Relaxes one account's regions, and counts the Newton steps. Those that promise less than the
    temperature are not worth taking, unless it is `thorough`: then they may show a violation."""

    def __init__(self, form: Formulation, deadline: float, *, thorough: bool = False) -> None:
        self.form, self.deadline, self.steps, self.seconds = form, deadline, 0, 0.0
        self._enough = tuning.CLOSED if thorough else 1.0
        # At a high temperature, the proximal terms alone can raise the dual past any objective.
        self._big_m = form.big_m * (len(form.bounds) ** 2 if thorough else 1)
        self._found, entries = responses.new_responses(form.model), form.model.row_value.size
        self._stride = 1 + tuning.ENTRIES_PER_CALL // (form.model.loadings.size + entries)

    def has_time(self) -> bool:
        return now() <= self.deadline

    def exact(self, region: Region, y: Array) -> Node:
        """Each asset's best trade at `y`, and the dual's value."""
        value = respond(self.form.model_for(region.ranges), region.box, y, 0.0, self._found)
        return Node(region, y, self._found.table.copy(), self._found.values.copy(), value)

    def bounding(self, region: Region, y: Array) -> Node:
        """`exact`, with a bound. There is none if the dual falls without limit along some trade.
        Where that is the cash's, the budget's multiplier can take its slope away."""
        form, node = self.form, self.exact(region, y)
        flat = NOISE * (form.slope + abs(y[form.factors]))
        for may_shift in (True, False):
            slopes, trades = node.table[:, SLOPE], node.table[:, PICK]
            slopes = slopes * (np.abs(trades) >= tuning.FARTHEST * form.unit)
            if abs(steepest := slopes[np.abs(slopes).argmax()]) <= flat or node.value == inf:
                node.bound = node.value - slopes.dot(trades)
                break
            if may_shift and np.isfinite(form.model.limits[0, :NORM]).all():
                node = self.exact(region, y - steepest * (np.arange(len(y)) == form.factors))
        return node

    def refutation(self, node: Node) -> Node | None:
        """A node of bound inf, if the multipliers of `node` are a Farkas certificate. They are one
        if, on a scale that dwarfs the objective, the dual passes any objective at all."""
        form, rows = self.form, node.y[self.form.factors :]
        _, upper, norm, penalty, _ = form.model.limits.T
        sizes = np.abs(rows) * np.maximum(norm * form.unit, np.abs(np.nan_to_num(upper, posinf=0)))
        largest = sizes.max(where=penalty == inf, initial=0.0)
        scale = form.big_m / (NOISE * largest) if largest else 1.0
        y = form.projected(scale * rows, 0.0 * form.problem.holdings, node.region.ranges)
        ratio = factor_aversion(form.model, y) / factor_aversion(form.model, node.y)
        y[: form.factors] = ratio * node.y[: form.factors]
        scaled = self.bounding(node.region, y)
        if not scaled.bound > form.big_m * tuning.CLOSED / NOISE:
            return None
        scaled.table[:, MEAN], scaled.bound = node.table[:, MEAN], inf
        return scaled

    def around(self, region: Region, rows: Array, trades: Array) -> Node:
        """The node that has these multipliers of the rows, and the risk's tangent at `trades`."""
        node = self.bounding(region, self.form.projected(rows, trades, region.ranges))
        node.table[:, MEAN] = trades
        return node

    def smooth(
        self, start: Node, region: Region, temperature: float, cutoff: float = inf, left: int = 0
    ) -> Node:
        """Maximise the smoothed dual until it passes `cutoff`, or any objective at all, or no steps
        are `left`."""
        form, found, y, left = self.form, self._found, start.y.copy(), left or tuning.STEPS
        found.table[:, CENTRE], began = start.table[:, MEAN], now()
        radius = max(temperature / form.weight, 1e-3 * form.slope)
        # The proximal terms can raise the dual by about the temperature for each asset.
        cutoff = min(cutoff, self._big_m) + len(found.table) * temperature
        plan = Ascent(temperature, self._enough, cutoff, tuning.ACCURACY, self.deadline)
        while left:
            model, most = form.model_for(region.ranges), min(left, self._stride)
            value, radius, steps = ascend(model, region.box, y, found, plan, radius, most)
            left, self.steps = left - steps if steps == most else 0, self.steps + steps
        self.seconds += now() - began
        table, values, risk = found.table.copy(), found.values.copy(), found.totals[2]
        return Node(region, y, table, values, value if value < cutoff else inf, temperature, risk)

    def solve(
        self, node: Node, region: Region, temperature: float, allowed: float, cutoff: float | None
    ) -> Node:
        """Cool until the smoothing error is below `allowed`, or the bound passes `cutoff`. A root
        has none. It starts far from its multipliers, and needs less accuracy."""
        is_root, cutoff = cutoff is None, inf if cutoff is None else cutoff
        for stage in range(tuning.STAGES):
            begun, node = self.steps, self.smooth(node, region, temperature, cutoff)
            expected, exact = self._found.totals.item(1), self.bounding(region, node.y)
            exact.table[:, MEAN], error = node.table[:, MEAN], expected - exact.value
            node.take_bound(exact)
            goal = max(allowed, tuning.SMOOTHING_SHARE * node.risk * is_root)
            if node.bound >= min(cutoff, self._big_m) or not self.has_time():
                break
            if is_root and stage < tuning.RETRIES and self.steps - begun >= tuning.STEPS:
                # The multipliers were not found in time. At first, they are easier to find hotter.
                temperature /= 1.0 if stage else tuning.FASTEST
            elif error <= goal:
                break
            else:
                temperature *= min(max(0.6 * goal / error, tuning.FASTEST), tuning.SLOWEST)
        if cutoff == inf and (refutation := self.refutation(node)):
            node.take_bound(refutation)
        return node

    def without_washes(self, node: Node) -> Region:
        """The node's region, with each group of identical assets on its cheaper side."""
        region, owner, costs = node.region, self.form.owner, []
        if not (groups := self.form.groups and region.undecided().values()):
            return region
        for harvests in (True, False):
            box = region.on_sides((group, harvests) for group in groups).box
            has_trade = np.bincount(owner, box[:, LOW] <= box[:, HIGH]) > 0
            side = region._replace(box=np.where(has_trade[owner, None], box, region.box))
            costs.append(
                np.where(has_trade, self.exact(side, node.y).table[:, responses.COST], inf)
            )
        return region.on_sides(
            (g, costs[0][g.assets].sum() <= costs[1][g.assets].sum()) for g in groups
        )
