"""The search for weights. Once each asset has a run, the convex engine solves what is left."""

from dataclasses import replace
from math import inf

import numpy as np
from numpy.typing import NDArray

from prism.engine.discrete import tuning
from prism.engine.discrete.convex_runs import ConvexRuns
from prism.engine.discrete.exchanges import exchange
from prism.engine.discrete.lowering import Lowered
from prism.engine.discrete.menu import HIGH, LOW, NOISE, Array
from prism.engine.discrete.relaxation import Node, Relaxer
from prism.engine.discrete.responses import MEAN, RUN
from prism.engine.discrete.search import Search, Split
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.model.constraints import RiskCap
from prism.model.problem import Problem

METHOD = "discrete search"


def search_weights(problem: Problem, effort: Effort, start: Answer | None = None) -> Answer:
    """The best portfolio found, with the multipliers and the anchor of the best bound."""
    account = Lowered(problem)
    if account.stuck.any():
        zeros = account.prices_of(None, problem.holdings)
        return Answer(Outcome.INFEASIBLE, None, account.multipliers_of(zeros, 0 * problem.holdings))
    convex = ConvexRuns(account, effort)
    if len(account.box) == problem.risk.size and not account.groups:
        answer = convex.solve(account.menu.runs[:-1], account.box, start)
        if answer.weights is not None or not account.counts:
            return answer
    if account.capped:
        # A cap's price multiplies the risk, and is too hard to find from nothing.
        start = convex.solve_untaxed()
        if not start.claims_optimum:
            return start
        convex.account = Lowered(problem, near=start.weights)
    search = _WeightSearch(convex)
    answer = search.run(start)
    # A soft cap's penalty is charged on the variance, at the rate that fits the start.
    for _ in range(tuning.SOFT_CAP_ROUNDS):
        if start is None or not _soft_cap_moved(problem, start, answer):
            break
        start, convex.account = answer, Lowered(problem, near=answer.weights)
        earlier, search = search, _WeightSearch(convex)
        again = search.run(start)
        answer = again if search.objective <= earlier.objective else answer
    return answer


def _soft_cap_moved(problem: Problem, start: Answer, answer: Answer) -> bool:
    """Whether the risk that some soft cap charges for has changed by more than a tenth."""
    for rule in problem.constraints:
        if isinstance(rule, RiskCap) and rule.penalty and answer.claims_optimum:
            ends = [each.weights for each in (start, answer) if each.weights is not None]
            risks = [max(rule.values(problem, weights).item(), rule.limit) for weights in ends]
            if max(risks) > 1.1 * min(risks):
                return True
    return False


class _WeightSearch(Search):
    def __init__(self, convex: ConvexRuns) -> None:
        account, problem = convex.account, convex.account.problem
        small = problem.risk.size <= tuning.SMALL_ACCOUNT
        gap, nodes = tuning.SMALL_SEARCH if small else tuning.LARGE_WEIGHTS
        gap *= problem.unit
        if account.counts:
            gap = min(gap, tuning.NAMES_GAP * account.price * account.weight)
        super().__init__(Relaxer(account, convex.effort.deadline), gap, nodes)
        self._convex, self._tried, self._floor = convex, set[bytes](), -inf
        self._best: Answer | None = None
        self._exchanged: Node | None = None  # the best end of any exchanges
        self._own_bound = -inf  # at the best portfolio's own prices

    def run(self, start: Answer | None) -> Answer:
        account, relaxer, problem = self.account, self.relaxer, self.account.problem
        heat = tuning.FIRST_HEAT * account.price * account.weight
        near, prices = problem.benchmark, None
        if start is not None and start.weights is not None:
            near, prices = start.weights, start.multipliers
        begun = relaxer.start(account.prices_of(prices, near), near - problem.holdings, heat)
        root = relaxer.cool(begun, account.box, heat, 0.4 * self.tolerance, inf)
        if root.bound < inf:
            self._floor, parted = root.bound, self.without_clash(root)
            if not account.counts:
                self.settle(parted)
                if self.objective == inf or (account.crowded and self.is_open(root.bound)):
                    mixed = problem.holdings + parted.trades[:, MEAN]
                    self._settle_around(parted, self._convex.nearest(mixed))
            dives = tuning.NAMES_DIVES if account.counts else tuning.HARVEST_DIVES
            for plan in dives:
                self._dive_from(parted, parted.box, plan)
            root, leaf = self.branch(root)
            if leaf is not root and account.counts and not account.groups:
                self._dive_from(leaf, parted.box, dives[0])
            aversion = account.price / (account.variance * account.weight)
            if self.objective == inf and account.counts and problem.risk_aversion < 0.1 * aversion:
                # Without curvature the relaxation is a poor guide to names that keep the rules.
                curved = problem.replace(
                    risk_aversion=tuning.STAND_IN_AVERSION * aversion, expected_return=0.0
                )
                self._settle_around(parted, search_weights(curved, self._convex.effort).weights)
            if account.most_names < inf:
                self._shake(parted.box)
        return self._answer(root)

    def _settle_around(self, node: Node, weights: Array | None) -> None:
        """Settle on runs that hold `weights`, which keep the rules, so that the runs do too."""
        if weights is not None:
            trades = weights - self.account.problem.holdings
            box = self._holding(
                node.box, trades, self.account.named & (weights == 0.0)[self.account.owner]
            )
            around = self.relaxer.exact(box, node.prices)
            if around.bound < inf:
                around.box, around.bound, around.trades[:, MEAN] = node.box, -inf, trades
                self.settle(around)

    def _shake(self, allowed: Array) -> None:
        """Leave a few of the best portfolio's names out, exchange, and then let them back in."""
        account, relaxer, random = self.account, self.relaxer, np.random.default_rng(0)
        for _ in range(tuning.SHAKES):
            narrow = self._floor + tuning.SHAKE_GAP * abs(self._floor)
            if self._exchanged is None or not self.is_open(narrow):
                return
            node, last = self._exchanged, account.menu.runs[1:] - 1
            held = np.flatnonzero(account.named[node.runs] & ~account.named[last])
            out = random.permutation(held)[: tuning.SHAKEN]
            shaken = relaxer.start(node.prices, node.trades[:, MEAN], node.heat)
            shaken.trades[:] = node.trades
            shaken.trades[out, RUN] = last[out]
            barred = relaxer.keep_runs(allowed, out, last[out])
            self._exchange(exchange(relaxer, shaken, barred, 0.1 * self.tolerance), allowed)

    def _exchange(self, node: Node, allowed: Array) -> None:
        before, node = self.objective, exchange(self.relaxer, node, allowed, 0.1 * self.tolerance)
        self.settle(node)
        if self.objective < before or self._exchanged is None:
            self._exchanged = node

    def _dive_from(self, node: Node, allowed: Array, plan: tuple[float, int]) -> None:
        if self.is_open(max(node.bound, self._floor)):
            dived = self.dive(node, *plan, quiet=self.tolerance)
            if self.account.crowded and not self.account.counts:
                self.settle(dived)
            else:
                self._exchange(dived, allowed)

    def _answer(self, root: Node) -> Answer:
        account, in_time = self.account, self.relaxer.has_time()
        root = root.lender or root
        proof = account.multipliers_of(root.prices, root.trades[:, MEAN])
        if self._best is None:
            answer = Answer(Outcome.OUT_OF_TIME, None, proof)
            if in_time:
                # The convex rules alone give the plainest proof, if they are what conflicts.
                answer = self._convex.solve_untaxed()
                if not answer.claims_conflict and answer.direction is None:
                    answer = Answer(Outcome.INFEASIBLE, answer.weights, proof)
        else:
            answer, own = self._best, self._best.multipliers
            if own is not None and self._own_bound >= root.bound - 1e-15 * account.problem.unit:
                proof = replace(own, own_variance=account.own_variance)
            answer.multipliers = proof
            if not in_time:
                answer.outcome = Outcome.OUT_OF_TIME
        answer.steps, answer.method = self._convex.steps + self.relaxer.steps, METHOD
        return answer

    def settle(self, node: Node) -> None:
        """Solve on the likeliest runs. An asset that ends where two runs meet may then change over
        at no risk, since its trade stays allowed."""
        account, relaxer, held = self.account, self.relaxer, self.account.problem.holdings
        runs, reached, mean = node.runs, inf, node.trades[:, MEAN]
        start = Answer(Outcome.SOLVED, held + mean, account.multipliers_of(node.prices, mean))
        relaxed = start.multipliers
        while (key := node.box[runs].tobytes()) not in self._tried and relaxer.has_time():
            self._tried.add(key)
            found = self._convex.solve(runs, node.box, start, relaxed)
            if found.weights is None or found.multipliers is None:
                return
            trades, objective = found.weights - held, _objective(account.problem, found.weights)
            prices = account.prices_of(found.multipliers, found.weights)
            own = relaxer.exact(account.box, prices).bound
            if objective < self.objective and not any(g.clash(trades) for g in account.groups):
                self.objective, self._best, self._own_bound = objective, found, own
            if node.bound > -inf and node.box is not account.box:
                node.bound = max(node.bound, relaxer.exact(node.box, prices).bound)
            # Under a gains budget every lot is a run, and these changes finish a convex solve.
            goes_on = account.by_lots or self.is_open(max(node.bound, self._floor))
            if objective >= reached or not found.claims_optimum or not goes_on:
                return
            new_names = account.named & ~account.named[runs][account.owner]
            changed = relaxer.exact(self._holding(node.box, trades, new_names), prices)
            if changed.bound == inf:
                return
            runs, start, reached = changed.runs, found, objective

    def _holding(self, box: Array, trades: Array, barred: NDArray[np.bool_]) -> Array:
        """The runs of `box` that hold `trades`, and are not `barred`."""
        box, at = box.copy(), trades[self.account.owner]
        box[(box[:, LOW] > at + NOISE) | (box[:, HIGH] < at - NOISE) | barred, LOW] = inf
        return box

    def part(self, node: Node, asset: int) -> Split:
        run, others = node.runs[[asset]], node.box.copy()
        others[run, LOW] = inf
        return Split((self.relaxer.keep_runs(node.box, np.array([asset]), run), others), asset, 0.0)


def _objective(problem: Problem, weights: Array) -> float:
    trades, active = weights - problem.holdings, weights - problem.benchmark
    sizes, returns = np.abs(trades), problem.return_weight * problem.expected_return
    value = 0.5 * problem.risk_aversion * problem.risk.times(active).dot(active)
    value += (0.5 * problem.ridge * weights - returns).dot(weights)
    value += np.where(trades > 0, problem.buy_cost, problem.sell_cost).dot(sizes)
    value += problem.impact.dot(sizes * np.sqrt(sizes))
    if problem.tax_schedule is not None:
        value += problem.tax_schedule.due(trades).sum()
    return float(value) + sum(problem.extra_terms(weights).values())
