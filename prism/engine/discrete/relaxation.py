"""The Lagrangian relaxation of a node: its multipliers, their bound and the fractional solution."""

from dataclasses import dataclass
from math import inf

import numpy as np

from prism.compiler.clock import now
from prism.engine.discrete import tuning
from prism.engine.discrete.ascent import Ascent, ascend
from prism.engine.discrete.domains import Array, Indices
from prism.engine.discrete.formulation import Formulation
from prism.engine.discrete.regions import Region
from prism.engine.discrete.responses import CENTRE, INTERVAL, MEAN, new_responses, respond


@dataclass(eq=False, slots=True)
class Node:
    """A region, with the `table` and the `values` of `Responses` at the multipliers `y`."""

    region: Region
    y: Array
    table: Array
    values: Array
    value: float  # of the dual at the temperature; inf once it has passed the cutoff
    temperature: float = 0.0
    noise: float = 0.0  # the factor risk that drawing from the fractional solution would add
    bound: float = -inf
    proof: "Node | None" = None  # whose multipliers give the bound, if its own do not

    @property
    def intervals(self) -> Indices:
        return self.table[:, INTERVAL].astype(np.int64)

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
        self._hopeless = form.hopeless * (len(form.bounds) ** 2 if thorough else 1)
        self._found, entries = new_responses(form.model), form.model.row_value.size
        self._stride = 1 + tuning.ENTRIES_PER_CALL // (form.model.loadings.size + entries)

    def has_time(self) -> bool:
        return now() <= self.deadline

    def exact(self, region: Region, y: Array) -> Node:
        """Each asset's best trade at `y`, and the bound that these give."""
        value = respond(self.form.model_for(region.ranges), region.box, y, 0.0, self._found)
        node = Node(region, y, self._found.table.copy(), self._found.values.copy(), value)
        node.bound = value if value < self.form.hopeless else inf
        return node

    def around(self, region: Region, rows: Array, trades: Array) -> Node:
        """The node that has these multipliers of the rows, and the risk's tangent at `trades`."""
        node = self.exact(region, self.form.projected(rows, trades, region.ranges))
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
        cutoff = min(cutoff, self._hopeless) + len(found.table) * temperature
        plan = Ascent(temperature, self._enough, cutoff, tuning.ACCURACY, self.deadline)
        while left:
            model, most = form.model_for(region.ranges), min(left, self._stride)
            value, radius, steps = ascend(model, region.box, y, found, plan, radius, most)
            left, self.steps = left - steps if steps == most else 0, self.steps + steps
        self.seconds += now() - began
        table, values, noise = found.table.copy(), found.values.copy(), found.totals[2]
        return Node(region, y, table, values, value if value < cutoff else inf, temperature, noise)

    def solve(
        self, node: Node, region: Region, temperature: float, allowed: float, cutoff: float | None
    ) -> Node:
        """Cool until the smoothing error is below `allowed`, or the bound passes `cutoff`. A root
        has none. It starts far from its multipliers, and needs less accuracy."""
        is_root, cutoff = cutoff is None, inf if cutoff is None else cutoff
        for stage in range(tuning.STAGES):
            begun, node = self.steps, self.smooth(node, region, temperature, cutoff)
            expected, exact = self._found.totals[1], self.exact(region, node.y)
            node.bound, error = exact.bound, expected - exact.value
            goal = max(allowed, tuning.SMOOTHING_SHARE * node.noise * is_root)
            if node.bound >= cutoff or not self.has_time():
                break
            if is_root and stage < tuning.RETRIES and self.steps - begun >= tuning.STEPS:
                # The multipliers were not found in time. At first, they are easier to find hotter.
                temperature /= 1.0 if stage else tuning.FASTEST
            elif error <= goal:
                break
            else:
                temperature *= min(max(0.6 * goal / error, tuning.FASTEST), tuning.SLOWEST)
        return node

    def without_washes(self, node: Node) -> Region:
        """The node's region, with each group of identical assets on its cheaper side."""
        region = node.region
        for group in self.form.groups:
            sides = region.sides(group)
            region = min(sides, key=lambda side: self.exact(side, node.y).value, default=region)
        return region
