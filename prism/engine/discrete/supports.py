"""Solves a *support*, a choice of one interval for each asset, exactly with the convex engine."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete.domains import HIGH, LEAST, LEVEL, LOW, MOST, Array, Indices, tax_pieces
from prism.engine.discrete.formulation import Formulation, objective_of
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.pieces import Pieces
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure, classify
from prism.model.constraints import Policy
from prism.model.frozen import freeze


@dataclass(order=True, frozen=True)
class Support:
    objective: float  # inf without a feasible portfolio, and -inf with a ray of unboundedness
    intervals: Indices = field(compare=False)
    answer: Answer = field(compare=False)


class Supports:
    """Solves each of one account's supports once, and keeps the best."""

    def __init__(self, form: Formulation, effort: Effort) -> None:
        self._form, self._effort, self._solved = form, effort, dict[bytes, Support]()
        self.best = self._none = Support(inf, form.owner[:0], Answer(Outcome.STALLED, None, None))
        self.steps, self.searched = 0, set[bytes]()  # those whose neighbours have been tried

    def solve(self, intervals: Indices, box: Array, start: Answer | None) -> Support:
        """The optimum within the `box` of each of `intervals`."""
        form, problem, ends = self._form, self._form.problem, box[intervals]
        if form.named[intervals].sum() > form.most_names or (ends[:, LOW] > ends[:, HIGH]).any():
            return self._none
        if (key := ends.tobytes()) not in self._solved:
            answer = solve_convex(self._restricted(intervals, ends), self._effort, start)
            objective, weights, self.steps = inf, answer.weights, self.steps + answer.steps
            if weights is not None and answer.outcome not in (Outcome.STALLED, Outcome.INFEASIBLE):
                objective = objective_of(problem, weights) if answer.direction is None else -inf
            self._solved[key] = Support(objective, intervals, answer)
            self.best = min(self.best, self._solved[key])
        return self._solved[key]

    def _restricted(self, intervals: Indices, ends: Array) -> Structure:
        form, problem, structure = self._form, self._form.problem, self._form.structure
        constraints, held = list(problem.constraints), problem.holdings
        for row, (at, budget) in enumerate(form.nonlinear.items(), 1):
            if budget.kind == "gains":  # which is linear while every asset keeps to one lot
                own = form.model.segments[form.model.first_segment[intervals], LEVEL + 2 * row :]
                level, slope = own[:, 0].sum(), own[:, 1]
                constraints[at] = Policy(slope, budget.limit - level + slope.dot(held))
                structure = classify(problem.with_rules(constraints))
        # The weights at the ends are exactly a bound or a least holding, where they are one.
        weights, wide = held + ends.T, ends[:, LOW] < ends[:, HIGH]
        at_least = np.abs(np.abs(weights) - problem.min_holding) < 1e-15 * problem.unit
        weights = np.where(at_least, np.sign(weights) * problem.min_holding, weights)
        low, high = np.minimum(np.maximum(weights, problem.lower), problem.ceiling)
        lower = np.where(wide & (ends[:, LOW] <= form.bounds[:, LEAST]), problem.lower, low)
        upper = np.where(wide & (ends[:, HIGH] >= form.bounds[:, MOST]), problem.ceiling, high)
        costs = structure.task.program.costs._replace(lower=freeze(lower), upper=freeze(upper))
        program = structure.task.program._replace(costs=costs)
        if problem.tax is not None:
            pieces = tax_pieces(form.model, intervals, problem.buy_cost + problem.sell_cost)
            program = program._replace(pieces=Pieces(*map(freeze, pieces)))
        return structure._replace(task=structure.task._replace(program=program))
