"""The search for orders. It rounds the relaxation, and improves that by ejection chains."""

from math import inf

import numpy as np

from prism.engine.discrete import tuning
from prism.engine.discrete.domains import Array
from prism.engine.discrete.formulation import Formulation
from prism.engine.discrete.relaxation import Node
from prism.engine.discrete.repair import Repair
from prism.engine.discrete.responses import PICK
from prism.engine.discrete.tree import Search
from prism.engine.program.answer import Effort
from prism.engine.program.structure import Structure
from prism.model.solution import Solution
from prism.model.trading_terms import Grid


class OrderSearch(Search):
    """Starts from `solution`, the optimum over weights, and from its plainly `rounded` trades."""

    def __init__(
        self, structure: Structure, grid: Grid, solution: Solution, rounded: Array, effort: Effort
    ) -> None:
        self._solution, self._rounded = solution, rounded
        self._weights = np.asarray(solution.weight_vector)
        form = Formulation(structure, self._weights, effort.deadline, (grid, rounded))
        super().__init__(form, effort)
        # The temperature is a share of what it costs to be wrong by the size of a typical order.
        size = min(float(np.median(grid.smallest)), 10.0 * form.weight) or form.weight
        self._accuracy = tuning.FIRST_TEMPERATURE * form.slope * size * min(size / form.weight, 1.0)
        self.default_gap = tuning.ORDERS_GAP * self._accuracy * self.large
        self._repair = Repair(self.relaxation, 1e-3 * min(self.tolerance, self._accuracy))
        # With no tax and no limit on names, no choice is larger than one order.
        self._plain = form.problem.tax is None and not form.limits_names
        if self.many_rows or (self._plain and self.large):
            self.most_branches = 0

    def answer(self) -> tuple[Array, dict[str, Array]]:
        """Trades on the grid, and the tree that bounds them."""
        form, relaxation, given = self.form, self.relaxation, self._solution.multipliers
        anchor, held = self._weights, form.problem.holdings
        if given is not None and given.anchor is not None and given.anchor.shape == held.shape:
            anchor = given.anchor
        rows, near = form.to_rows(given, anchor), self.whole.at_risk_of(self._weights)
        first = relaxation.around(self.whole, rows, anchor - held)
        own = relaxation.around(near, rows, anchor - held) if near.ranges else first
        # Among many constraints or few names, the optimum's own choices are hard to find again.
        if self.many_rows or not form.risk.exact:
            self.objective = self._repair.improve(self._rounded, own.y)
        elif form.limits_names or near.ranges:
            chosen = near.nearest(self._weights - held)
            node = relaxation.solve(own, chosen, self._accuracy, self.tolerance, None)
            self.improve(node, dive=True)
        # The solution's own gap shows how far apart its choices are.
        apart = tuning.FIRST_TEMPERATURE * min(self._solution.gap, form.slope * form.weight)
        root = self.run(first, max(self._accuracy, apart))
        if self.objective == inf or not relaxation.has_time():
            self._repair.improve(self._rounded, own.y)
        if not self.many_rows:
            guide = own if near.ranges or root.bound == inf else root
            self._repair.improve(self._repair.trades, guide.y)
        tree, bound = self.certificate(root)
        if bound == inf and not form.caps:
            tree["anchors"][:] = 0.0  # only risk needs them, and zeros are cheap to store
        if form.own_variance is not None:
            tree["own_variance"] = form.own_variance
        return self._repair.trades, tree

    def round(self, node: Node) -> None:
        if not (self.large and node.risk):  # or else it has no chance without the chains
            self.objective = self._repair.improve(node.table[:, PICK], node.y, rounds=0)

    def improve(self, node: Node, *, dive: bool) -> None:
        optimum, gap = self._solution.objective, self._solution.gap
        if not (self.many_rows and self.objective - optimum < gap):
            dived = self.dive(node, self._accuracy) if dive and not self._plain else node
            self.objective = self._repair.improve(dived.table[:, PICK], dived.y)
        if self.large and (loss := max(self.objective - optimum, 0.2 * gap * (gap < inf))) < inf:
            self.default_gap = max(self.default_gap, tuning.ORDERS_GAP * loss)

    def priority(self) -> Array:
        """The assets in the constraints that the best orders violate come first."""
        rows, values = self.form.model.row_index, self.form.model.row_value
        violated = self._repair.violated[rows] & (rows > 0) & (values != 0.0)
        return np.logical_or.reduceat(violated, self.form.model.row_start[:-1]) + tuning.INTEGRALITY
