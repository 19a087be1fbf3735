"""Branch and bound, for weights and for orders alike, and the certificate that it leaves.

Each node has the Lagrangian bound of `relaxation.py`, and the lowest bound is divided first. The
searches for weights and for orders add only their primal heuristics.
"""

from abc import ABC, abstractmethod
from heapq import heappop, heappush
from math import inf

import numpy as np

from prism.compiler.clock import now
from prism.engine.discrete import tuning
from prism.engine.discrete.branching import Branch, on_any, on_deviation, on_widest
from prism.engine.discrete.domains import Array
from prism.engine.discrete.formulation import Formulation
from prism.engine.discrete.regions import Region
from prism.engine.discrete.relaxation import Node, Relaxation
from prism.engine.discrete.responses import MEAN, PICK, SHARE, VARIANCE
from prism.engine.program.answer import Effort
from prism.model.branching import TREE_ARRAYS, Branching


class Search(ABC):
    """The best objective so far, and the tree that bounds it. Unless a gap is asked for, the search
    ends at `default_gap` or after `most_branches`."""

    def __init__(self, form: Formulation, effort: Effort) -> None:
        self.form, self.relaxation, self._gap = form, Relaxation(form, effort.deadline), effort.gap
        self._thorough = Relaxation(form, effort.deadline, thorough=True)
        self.objective, self.default_gap = inf, 0.0
        self.large = len(form.bounds) > tuning.SMALL_ACCOUNT
        self.most_branches: float = tuning.BRANCHES if self.large else tuning.SMALL_BRANCHES
        self.many_rows = form.first > tuning.MANY_MULTIPLIERS
        soft = (row for row, (_, cap, _) in form.caps.items() if cap.penalty)
        self.whole = Region(form, form.box, dict.fromkeys(soft, (0.0, inf)))
        self._branches: dict[Node, tuple[Branch, list[Node]]] = {}
        self._full = tuning.TREE_ENTRIES // (len(form.bounds) + len(form.model.limits))

    @abstractmethod
    def round(self, node: Node) -> object:
        """Round the node's fractional solution, and keep the result if it is the best."""

    @abstractmethod
    def improve(self, node: Node, *, dive: bool) -> None:
        """The same with a local search, which may follow a dive."""

    def priority(self) -> Array | float:
        """How much each asset's variance counts in branching, while nothing feasible is known."""
        return 1.0

    @property
    def tolerance(self) -> float:
        gap = self.default_gap if self._gap is None else min(self._gap, self.form.big_m)
        scale = self.form.slope * self.form.unit
        closed = tuning.CLOSED * min(abs(self.objective), scale) + np.spacing(scale)
        return max(gap - closed, closed)

    def is_open(self, bound: float) -> bool:
        """Whether a search that can reach no lower than `bound` should go on."""
        return self.objective > bound + self.tolerance and self.relaxation.has_time()

    def _may_grow(self, branches: int, by_default: bool) -> bool:
        # Time is set aside for the check, which takes about as long as the relaxations did.
        ends = now() + 2 * (self.relaxation.seconds + self._thorough.seconds)
        has_room = ends <= self.relaxation.deadline and branches + 1 < self._full
        return (by_default or self._gap is not None) and has_room

    def run(self, first: Node, temperature: float) -> Node:
        """Search from the multipliers of `first`. Returns the root of the tree."""
        if not self.is_open(first.bound):
            return first
        root = self.relaxation.solve(first, self.whole, temperature, 0.4 * self.tolerance, None)
        root.take_bound(first)
        waiting, made, due = [(root.bound, 0, root)], 0, 0
        while waiting and self.is_open(waiting[0][0]):
            node = heappop(waiting)[2]
            # A soft cap's range is narrowed first, for until then the relaxation is a poor guide.
            branch = on_deviation(node, max(node.risk, self.tolerance))
            if branch is None and made >= due:
                self.improve(node, dive=True)
                if not due and self.objective == inf and (refuted := self._find_feasible(root)):
                    return refuted
                due = made + tuning.BRANCHES
            by_default = bool(branch) or made < self.most_branches
            if not (self.form.risk.exact and self._may_grow(len(self._branches), by_default)):
                break
            if branch := branch or self._choose_branch(node):
                made += branch.kind != Branching.DEVIATION
                children = [self._child(node, branch, region) for region in branch.regions]
                self._branches[node] = branch, children
                for side, child in enumerate(children):
                    heappush(waiting, (child.bound, 2 * len(self._branches) + side, child))
        return root if self.form.risk.exact else first

    def _choose_branch(self, node: Node) -> Branch | None:
        """None once the node's bound is good enough, or nothing is left to divide."""
        self.round(node)
        if not self.is_open(node.bound):
            return None
        if branch := on_widest(node):
            return branch
        # One portfolio is left, or the smoothing hides others, or the ascent stopped short.
        finest, hot = 0.1 * self.tolerance, max(node.temperature, self._allowed(node))
        cold = self._thorough.solve(node, node.region, hot, finest, self.objective)
        self.round(cold)
        node.take_bound(cold)
        if not self.is_open(node.bound):
            return None
        return on_widest(cold) or on_any(cold) or on_deviation(cold, finest, halfway=True)

    def _allowed(self, node: Node) -> float:
        """The smoothing error that does no harm beneath `node`."""
        gap = min(self.objective - node.bound, node.risk + self.form.slope * self.form.weight)
        return max(tuning.SMOOTHING_SHARE * gap, 0.1 * self.tolerance)

    def _child(self, parent: Node, branch: Branch, region: Region) -> Node:
        form, start, hotter = self.form, parent, parent.temperature / tuning.SLOWEST
        if branch.kind == Branching.DEVIATION:
            # A cap's multiplier is hard to find from zero, so it starts from its new upper bound.
            rows = parent.y[form.factors :].copy()
            rows[[row for row in region.ranges if form.caps[row][0] == branch.subject]] = inf
            start = self.relaxation.around(region, rows, parent.table[:, MEAN])
        child = self.relaxation.solve(start, region, hotter, self._allowed(parent), self.objective)
        child.take_bound(parent)
        return child

    def _find_feasible(self, root: Node) -> Node | None:
        """Look depth first for anything feasible, at a temperature that drowns the objective.
        Returns the root of a tree that proves that there is nothing."""
        relaxation, temperature = self._thorough, self.form.big_m / tuning.BIG_M
        branches: dict[Node, tuple[Branch, list[Node]]] = {}
        most = tuning.BRANCHES if self.many_rows else tuning.FEASIBILITY_BRANCHES
        waiting, due = [top := relaxation.smooth(root, root.region, temperature)], 0
        while waiting:
            if refutation := relaxation.refutation(node := waiting.pop()):
                node.take_bound(refutation)
                continue
            branch = on_widest(node, self.priority()) or on_any(node)
            # The heuristics cost far more than a branch, and where they fail a proof is likelier.
            if (made := len(branches)) >= due:
                self.improve(node, dive=False)
                due = made + made // 4 + 1
            elif branch is None:
                self.round(node)
            if self.objective < inf or not branch or not self._may_grow(made, made < most):
                return None
            children = [relaxation.smooth(node, region, temperature) for region in branch.regions]
            branches[node] = branch, children
            # The lower dual has the more ways to be feasible, and is tried first.
            waiting += sorted(children, key=lambda child: -child.value)
        self._branches = branches
        return top

    def dive(self, node: Node, accuracy: float) -> Node:
        """Fix a share of the widest fractional trades at a time, and solve the relaxation again,
        until the risk of rounding the rest is below `accuracy`."""
        form, relaxation = self.form, self.relaxation
        if form.groups:
            node = relaxation.smooth(node, relaxation.without_washes(node), node.temperature)
        for _ in range(tuning.STAGES):
            variance = node.table[:, VARIANCE]
            mixed = np.count_nonzero(variance > tuning.MINOR * variance.max())
            # With little risk to pay, rounding still costs what it takes to meet the constraints.
            risk = node.risk + tuning.DIVE_TEMPERATURE * variance.sum() * form.slope / form.weight
            if not mixed or risk < accuracy or not relaxation.has_time():
                break
            widest = np.argsort(-variance, kind="stable")[: int(tuning.DIVE_SHARE * mixed) + 1]
            region = node.region.only(node.intervals[widest])
            if form.grid is not None:  # an asset that had no other interval keeps to one size
                sure = widest[node.table[widest, SHARE] > tuning.DECIDED]
                region.box[node.intervals[sure]] = node.table[sure, PICK, None]
            cooler = max(tuning.DIVE_TEMPERATURE * risk, tuning.FASTEST * node.temperature)
            temperature = min(node.temperature, cooler)
            deeper = relaxation.smooth(node, region, temperature, left=tuning.DIVE_STEPS)
            if deeper.value == inf:
                break
            node = deeper
        return node

    def certificate(self, root: Node) -> tuple[dict[str, Array], float]:
        """The tree as `prism.checks.tree` reads it, and its bound. A node whose own bound is as
        good becomes a leaf."""
        made = [root, *(child for _, children in self._branches.values() for child in children)]
        bound = min(node.bound for node in made if node not in self._branches)
        nodes, leaves, waiting = [], [], [root]
        while waiting:
            if (node := waiting.pop()) in self._branches and node.bound < bound:
                nodes.append(self._branches[node][0][:3])
                waiting += self._branches[node][1][::-1]
            else:
                nodes.append((Branching.TRADE, -1, 0.0))
                proof = node.proof or node
                leaves.append(self.form.to_leaf(proof.y, proof.table[:, MEAN]))
        arrays = map(np.array, (*zip(*nodes, strict=True), *zip(*leaves, strict=True)))
        return dict(zip(TREE_ARRAYS, arrays, strict=True)), bound
