"""The search for weights. Its heuristics round the relaxation, keep the largest weights of the
convex optimum, and search locally. Each proposes supports, which are then solved exactly."""

from dataclasses import replace
from math import inf

import numpy as np

from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete import tuning
from prism.engine.discrete.domains import HIGH, LOW, NOISE, Array, Indices
from prism.engine.discrete.formulation import Formulation
from prism.engine.discrete.local_search import descend
from prism.engine.discrete.regions import Region
from prism.engine.discrete.relaxation import Node
from prism.engine.discrete.responses import MEAN
from prism.engine.discrete.supports import Support, Supports
from prism.engine.discrete.tree import Search
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.arrays import LOWER, UPPER
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure
from prism.model.discrete_rules import MaxNames, counted, holding_shortfalls
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem


def search_weights(structure: Structure, effort: Effort, start: Answer | None = None) -> Answer:
    """The best portfolio found, with the multipliers or the tree that give the best bound."""
    problem, convex = structure.problem, Answer(Outcome.STALLED, None, None)
    if problem.tax is None or structure.centres or structure.task.dense:
        # The optimum without tax or discrete constraints gives the first multipliers.
        convex = solve_convex(structure, effort, start)
        if convex.claims_conflict or (problem.tax is None and _keeps_names(problem, convex)):
            return convex
    starts = [each for each in (start, convex) if each is not None and each.claims_optimum]
    starts = starts or [Answer(Outcome.STALLED, problem.benchmark, None)]
    form = Formulation(structure, np.asarray(starts[-1].weights), effort.deadline)
    if not np.diff(form.model.first_interval).all():  # some asset has no trade at all
        return Answer(Outcome.INFEASIBLE, None, Multipliers())
    search = _WeightSearch(form, effort)
    if len(form.box) == problem.risk.size and not form.groups:
        answer = search.supports.solve(form.model.first_interval[:-1], form.box, start).answer
        if answer.weights is not None or answer.claims_conflict:
            return answer
    answer = search.answer(starts)
    if answer.weights is None and not convex.claims_optimum:
        # The convex constraints give the plainest certificate, if they are what conflicts.
        convex = solve_convex(structure, effort)
        answer = convex if convex.claims_conflict else answer
    steps = convex.steps + search.supports.steps + search.relaxation.steps
    return replace(answer, steps=steps, method="discrete search")


def _keeps_names(problem: Problem, answer: Answer) -> bool:
    """Whether an optimum meets the caps on names and the least holdings."""
    weights, caps = answer.weights, [c for c in problem.constraints if isinstance(c, MaxNames)]
    if weights is None or not answer.claims_optimum or holding_shortfalls(problem, weights).any():
        return False
    return all(cap.values(problem, weights) <= cap.limit for cap in caps)


class _WeightSearch(Search):
    def __init__(self, form: Formulation, effort: Effort) -> None:
        super().__init__(form, effort)
        self.supports = Supports(form, effort)
        if form.limits_names:
            per_name = tuning.NAMES_BRANCHES * form.weight / form.unit
            self.most_branches = max(self.most_branches, per_name)
        else:
            self.default_gap = tuning.HARVEST_GAP * form.unit * self.large
            self.most_branches = 0 if self.many_rows else self.most_branches

    def answer(self, starts: list[Answer]) -> Answer:
        form, held = self.form, self.form.problem.holdings
        for start in starts:
            rows = form.to_rows(start.multipliers, weights := np.asarray(start.weights))
            first = self.relaxation.around(self.whole, rows, weights - held)
            if start.claims_optimum and form.limits_names:
                self._descend(self._solve(first, nearest=True), first)
        root = self.run(first, tuning.FIRST_TEMPERATURE * form.slope * form.weight)
        (tree, bound), best, proof = self.certificate(root), self.supports.best, root.proof or root
        outcome = best.answer.outcome if self.relaxation.has_time() else Outcome.OUT_OF_TIME
        branches = tree if len(tree["kind"]) > 1 else None
        if abs(best.objective) < inf:
            own = self._at_multipliers_of(best, proof, self.whole)
            if own.bound >= min(bound, best.objective) - np.spacing(form.unit):
                proof, branches = own, None
            proof = own if branches else proof
        elif bound == best.objective == inf:
            outcome = Outcome.INFEASIBLE
        multipliers = form.to_multipliers(proof.y, proof.table[:, MEAN], branches)
        # An objective of zero is best proved by multipliers of zero, which are offered next.
        final = outcome == Outcome.SOLVED and abs(best.objective) > self.tolerance
        return replace(best.answer, outcome=outcome, multipliers=multipliers, final=final)

    def round(self, node: Node) -> Support:
        before, found = self.objective, self._solve(node, nearest=False)
        if found.objective == inf or (self.many_rows and self.is_open(node.bound)):
            # The mean of the fractional solution meets the convex constraints, as may its support.
            found = min(found, self._solve(node, nearest=True))
        if found.objective < before < inf:
            self._descend(found, node)
        return found

    def improve(self, node: Node, *, dive: bool) -> None:
        found = self.round(node)
        if dive and self.is_open(node.bound):
            found = min(found, self.round(self.dive(node, self.tolerance)))
        self._descend(found, node)

    def _descend(self, start: Support, node: Node) -> None:
        """The local search. On a harvest it gains nothing that a few branches do not."""
        if self.form.limits_names and abs(start.objective) < inf and self.is_open(node.bound):
            own = self._at_multipliers_of(start, node, self.whole._replace(ranges={}))
            region = self.relaxation.without_washes(own)
            descend(self.relaxation, self.supports, start, region, 0.1 * self.tolerance)
            self.objective = self.supports.best.objective

    def _solve(self, node: Node, *, nearest: bool) -> Support:
        """Solve on the node's likeliest intervals, or on those `nearest` to its mean. The
        multipliers found may raise the node's bound. An asset that ends where two intervals meet
        may then change over, since its trade stays open."""
        form, region, best, at = self.form, self.relaxation.without_washes(node), None, node
        while True:
            trades = at.table[:, MEAN]
            weights = form.problem.holdings + trades
            start = Answer(Outcome.SOLVED, weights, form.to_multipliers(at.y, trades))
            if nearest or form.groups:
                at = self.relaxation.exact(region.nearest(trades) if nearest else region, at.y)
            chosen = at.intervals
            if form.limits_names:
                self._fit_names(chosen, region.box, weights)
            found = self.supports.solve(chosen, region.box, start)
            self.objective = self.supports.best.objective
            if abs(found.objective) == inf or (best and best.objective <= found.objective):
                return best or found
            best, at, nearest = found, self._at_multipliers_of(found, node, node.region), True
            node.take_bound(at)
            # Under a gains budget each lot is an interval, and these changes finish a convex solve.
            if not self.is_open(-inf if form.by_lots else node.bound):
                return best

    def _fit_names(self, intervals: Indices, box: Array, weights: Array) -> None:
        """Change `intervals` to drop the smallest weights while the names exceed the cap or their
        least holdings the budget, and to add the largest while their bounds cannot fill it."""
        form, (low, high), last = self.form, box.T, self.form.model.first_interval[1:] - 1
        may_go = (low[last] == -form.problem.holdings) & (low[last] == high[last])
        ranked = np.flatnonzero(may_go & counted(form.problem))
        ranked = ranked[np.argsort(np.abs(weights[ranked]), kind="stable")]
        going = ranked[(intervals != last)[ranked]]
        freed = np.append(0.0, (low[intervals] - low[last])[going].cumsum())
        count = np.argmax(low[intervals].sum() - freed <= form.model.limits[0, UPPER] + NOISE)
        going = going[: int(max(count, form.named[intervals].sum() - form.most_names))]
        intervals[going] = last[going]
        may_come = (last > form.model.first_interval[:-1]) & (low <= high)[last - 1]
        room = np.where(may_come & (intervals == last), high[last - 1] - high[last], 0.0)
        coming = ranked[room[ranked] > 0.0][::-1]
        filled = np.append(high[intervals].sum(), room[coming]).cumsum()
        intervals[coming[: np.argmax(filled >= form.model.limits[0, LOWER] - NOISE)]] -= 1

    def _at_multipliers_of(self, support: Support, relaxed: Node, region: Region) -> Node:
        """A cap on names has no multiplier on a support, and takes that of `relaxed`."""
        form, weights = self.form, np.asarray(support.answer.weights)
        rows = form.to_rows(support.answer.multipliers, weights)
        rows[form.names_rows] = relaxed.y[form.factors :][form.names_rows]
        if region.ranges and (region.box[:, LOW] <= region.box[:, HIGH]).sum() == len(weights):
            region = region.at_risk_of(weights)  # which is exact where no choice is left
        return self.relaxation.around(region, rows, weights - form.problem.holdings)
