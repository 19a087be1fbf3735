"""Hands a choice of runs to the convex engine, as bounds, pieces of tax and linear rules."""

from dataclasses import replace

import numpy as np

from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete.lowering import Lowered
from prism.engine.discrete.menu import HIGH, LEAST, LEVEL, LOW, MOST, Array, Indices, tax_pieces
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.pieces import NO_PIECES, Pieces
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure, classify
from prism.model.constraints import LinearRule, Policy
from prism.model.discrete_rules import DiscreteRule, GainsBudget, convex_part
from prism.model.frozen import freeze
from prism.model.multipliers import Multipliers


def _restricted(structure: Structure, pieces: Pieces, lower: Array, upper: Array) -> Structure:
    task, program = structure.task, structure.task.program
    costs = program.costs._replace(lower=freeze(lower), upper=freeze(upper))
    program = program._replace(costs=costs, pieces=pieces)
    return structure._replace(task=task._replace(program=program))


class ConvexRuns:
    """Solves one account's convex problems, and counts their steps.

    Starts and answers have one multiplier for each of the account's own rules.
    """

    def __init__(self, account: Lowered, effort: Effort) -> None:
        self.account, self.effort, self.steps = account, effort, 0
        self._convex = convex_part(account.problem)
        self._structure = classify(self._convex)

    def solve_untaxed(self) -> Answer:
        """The optimum with no tax and none of the discrete rules."""
        return self._restored(solve_convex(self._structure, self.effort), None)

    def nearest(self, weights: Array) -> Array | None:
        """The portfolio within the convex rules that is nearest to `weights`."""
        convex, ridge = self._convex, self.account.price / self.account.weight
        free = dict.fromkeys(
            ("buy_cost", "sell_cost", "impact", "short_cost", "risk_aversion"), 0.0
        )
        pulled = {"ridge": ridge, "return_weight": ridge, "expected_return": weights}
        projection = convex.replace(tax=None, upper=convex.ceiling, **free, **pulled)
        answer = solve_convex(classify(projection), self.effort)
        self.steps += answer.steps
        return answer.weights

    def solve(
        self, runs: Indices, box: Array, start: Answer | None, relaxed: Multipliers | None = None
    ) -> Answer:
        """The optimum on `runs`. A cap on names, which it cannot price, gets that of `relaxed`."""
        account, problem, convex = self.account, self.account.problem, self._convex
        if np.count_nonzero(account.named[runs]) > account.most_names:
            return Answer(Outcome.STALLED, None, None)
        pieces, (lower, upper) = NO_PIECES, self._bounds(box[runs])
        if problem.tax is not None:
            cut = tax_pieces(account.menu, runs, problem.buy_cost + problem.sell_cost)
            pieces = Pieces(*map(freeze, cut))
        if account.by_lots:
            convex = convex.with_rules([*convex.constraints, *self._gains_rules(runs)])
        if start is not None and start.multipliers is not None and convex is not problem:
            priced = list(zip(problem.constraints, start.multipliers.constraints, strict=False))
            rows = [prices for rule, prices in priced if not isinstance(rule, DiscreteRule)]
            rows += [p * problem.tax.account_value for r, p in priced if isinstance(r, GainsBudget)]
            start = replace(start, multipliers=Multipliers(start.multipliers.budget, tuple(rows)))
        structure = self._structure if convex is self._convex else classify(convex)
        answer = solve_convex(_restricted(structure, pieces, lower, upper), self.effort, start)
        return self._restored(answer, relaxed)

    def _bounds(self, trades: Array) -> tuple[Array, Array]:
        """The weights at the ends of `trades`: exactly a bound or a least holding, if it is one."""
        problem, domains = self.account.problem, self.account.domains
        ends = problem.holdings + trades.T
        if problem.largest["min_holding"]:
            at_least = np.abs(np.abs(ends) - problem.min_holding) < 1e-15 * problem.unit
            ends = np.where(at_least, np.sign(ends) * problem.min_holding, ends)
        ends = np.minimum(np.maximum(ends, problem.lower), problem.ceiling)
        wide = trades[:, LOW] < trades[:, HIGH]
        lower = np.where(wide & (trades[:, LOW] <= domains[:, LEAST]), problem.lower, ends[0])
        upper = np.where(wide & (trades[:, HIGH] >= domains[:, MOST]), problem.ceiling, ends[1])
        return lower, upper

    def _gains_rules(self, runs: Indices) -> list[Policy]:
        """Each gains budget as a linear rule, which it is while every asset keeps to one lot."""
        problem, menu, rules = self.account.problem, self.account.menu, []
        curved = [rule for rule in problem.constraints if not isinstance(rule, LinearRule)]
        for row, rule in enumerate(curved, 1):
            if isinstance(rule, GainsBudget):
                level, slope = menu.cuts[menu.segments[runs], LEVEL + 2 * row :][:, :2].T
                limit = rule.limit - level.sum() + slope.dot(problem.holdings)
                value = problem.tax.account_value
                rules.append(Policy(slope / value, limit / value))
        return rules

    def _restored(self, answer: Answer, relaxed: Multipliers | None) -> Answer:
        problem, given = self.account.problem, answer.multipliers
        self.steps += answer.steps
        if self._convex is not problem or self.account.counts:
            answer.direction = None  # nothing shows that the discrete rules allow it
        if given is not None and self._convex is not problem:
            own, rows = len(self._convex.constraints), []
            convex, gains = iter(given.constraints[:own]), iter(given.constraints[own:])
            for at, rule in enumerate(problem.constraints):
                if isinstance(rule, GainsBudget):
                    rows.append(next(gains, np.zeros(1)) / problem.tax.account_value)
                elif isinstance(rule, DiscreteRule):
                    rows.append(np.zeros(1) if relaxed is None else relaxed.constraints[at])
                else:
                    rows.append(next(convex))
            answer.multipliers = replace(given, constraints=tuple(rows))
        return answer
