"""Runs ejection chains from rounded trades, at penalties that rise until the constraints hold."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from prism.engine.discrete import ejection_chains as chains
from prism.engine.discrete import tuning
from prism.engine.discrete.domains import FACTOR_WEIGHT, Array
from prism.engine.discrete.ejection_chains import LIMITS, PENALTIES, PER_CASH, PER_RISK, VALUE
from prism.engine.discrete.formulation import objective_of
from prism.engine.discrete.moves import MOVES, add_up, list_moves
from prism.engine.discrete.regions import Region
from prism.engine.discrete.relaxation import Relaxation
from prism.engine.program.arrays import NORM, PENALTY


class Repair:
    """`trades` have the least violation so far, and then the least objective. `violated` marks the
    rows that they violate. The budget's row leaves out the cash, which settles what is spent."""

    def __init__(self, relaxation: Relaxation, least_gain: float) -> None:
        form, limits = relaxation.form, relaxation.form.model.limits
        self._relaxation, self._form, self._least_gain = relaxation, form, least_gain
        self._starts, self._scale = 0, 1
        self._cash, self._hard = form.grid and form.grid.cash, limits[:, PENALTY] == inf
        self._score, self.trades, self.violated = (inf, inf, inf), form.problem.holdings, self._hard
        self._rows, self._spending = np.zeros((len(limits), PER_CASH + 1)), np.zeros(len(limits))
        self._rows[:, LIMITS], self._rows[:, PER_RISK] = limits[:, :NORM], limits[:, FACTOR_WEIGHT]
        if (cash := self._cash) is not None:
            ends = np.array([form.problem.lower[cash], form.problem.ceiling[cash]])
            self._range = ends - form.problem.holdings[cash]
            self._rows[0, LIMITS] -= self._range[::-1]
            # What the cash adds to a row is taken as a slope and a kink at no trade.
            parts = add_up(form.model, np.full(3, cash), form.weight * np.arange(-1.0, 2.0), False)
            down, still, up = parts[:, form.factors :] / form.weight
            self._spending[1:] = 0.5 * (down - up)[1:]
            self._rows[:, PER_CASH] = 0.5 * (down + up) - still

    def improve(self, trades: Array, y: Array, rounds: int = tuning.ROUNDS) -> float:
        """The best objective of feasible orders, once `trades` have been tried too."""
        form, limits, penalties = self._form, self._form.model.limits, self._rows[:, PENALTIES]
        first = tuning.LEAST_PENALTY * form.slope / limits[:, NORM]
        first += tuning.RISE * np.abs(y[form.factors :])
        penalties[:] = np.where(self._hard, first, limits[:, PENALTY])[:, None]
        # The longer a search goes on, the more moves and chains it can afford at each start.
        self._starts += rounds > 0 and self._score[2] < inf
        self._scale = max(self._starts.bit_length() - 2, 1)
        region = Region(form, form.box, {})  # in which no move can start a wash sale
        if groups := form.groups and region.undecided().values():
            region = region.on_sides((g, trades[g.assets[g.at_loss]].min() < 0.0) for g in groups)
        (violated, _), guide, tried, last = self._offer(trades := trades.copy()), y, 0, inf
        while (rounds := rounds - 1) >= 0 and self._relaxation.has_time():
            tried += self._run_chains(trades, region.box, guide, int(violated.sum()))
            violated, objective = self._offer(trades)
            if violated.any():
                penalties[self._hard] *= tuning.RISE ** (1 + 2 * violated[self._hard])
            elif tried >= tuning.CHAINS * self._scale or objective > last - self._least_gain:
                break
            # The next core favours the moves that mend what is violated.
            guide = y + np.append(np.zeros(form.factors), (violated * penalties).dot([-1.0, 1.0]))
            last = min(last, objective)
        return self._score[2]

    def _offer(self, trades: Array) -> tuple[NDArray[np.bool_], float]:
        """Settle the cash, add up the rows, and keep the orders if they are the best. Returns the
        hard limits that they pass, below and above, and their objective."""
        form, problem, rows, cash = self._form, self._form.problem, self._rows, self._cash
        spent = trades.sum() - (0.0 if cash is None else trades[cash])
        if cash is not None:
            left = np.clip(1.0 - problem.holdings.sum() - spent, *self._range)
            trades[cash] = np.clip(left, *(form.model.limits[0, :NORM] - spent))
        values = add_up(form.model, np.arange(len(trades)), trades, True)[0]
        risk = 0.5 * values[: form.factors].dot(values[: form.factors])
        rows[:, VALUE], rows[0, VALUE] = values[form.factors :] + risk * rows[:, PER_RISK], spent
        excess = (rows[:, [VALUE]] - rows[:, LIMITS]) * [-1, 1] / form.model.limits[:, [NORM]]
        violated = (excess > tuning.FEASIBLE * problem.unit) & self._hard[:, None]
        violation = excess[violated].sum() + sum(group.clash(trades) for group in form.groups)
        objective = inf if violation else objective_of(problem, problem.holdings + trades)
        # Nothing is worse than to spend cash that is not there.
        if (score := (excess[0, 1] if violated[0, 1] else 0.0, violation, objective)) < self._score:
            self.trades, self.violated, self._score = trades.copy(), violated.any(axis=1), score
        return violated, objective

    def _run_chains(self, trades: Array, box: Array, y: Array, violations: int) -> int:
        """Change `trades` by the moves with the least reduced costs. Returns the chains tried."""
        form, model, rows = self._form, self._form.model, self._rows.copy()
        # With many constraints violated, each needs a few moves of its own, and chains can wait.
        size, depth, most = tuning.CORE * self._scale, tuning.DEPTH, tuning.CHAINS * self._scale
        if (needed := min(MOVES * violations, tuning.ENTRIES_PER_CALL // len(rows))) > size:
            size, depth, most = needed, 1, 2 * needed
        targets, costs = list_moves(model, box, y, trades)
        chosen = np.argsort(costs)[: min(size, np.count_nonzero(costs < inf))]
        assets, owner = np.unique(chosen // MOVES, return_inverse=True)
        taken, objective = np.arange(len(assets)), form.first - form.factors
        owner, targets = np.append(taken, owner), np.append(trades[assets], targets[chosen])
        changes, parts = targets - targets[owner], add_up(model, assets[owner], targets, False)
        effects = (parts - parts[owner])[:, form.factors :] + np.outer(changes, self._spending)
        affected = np.tile(np.arange(len(rows)) >= objective, (len(assets), 1))
        affected[owner] |= effects != 0.0
        sparse = np.append(0, affected.sum(axis=1).cumsum()), np.flatnonzero(affected) % len(rows)
        rows[objective, :PER_RISK] = 0.0, 0.0, 0.0, -1.0, 1.0  # its penalty is its value
        loadings = model.loadings[assets]
        gram = loadings @ loadings.T
        gradient = np.append(loadings.dot(trades.dot(model.loadings)), trades[self._cash or 0])
        core = chains.Core(owner, changes, effects, *sparse, rows, gram, gradient, taken)
        tried = chains.run_chains(core, depth, most, self._least_gain, self._relaxation.deadline)
        trades[assets] = targets[taken]
        return tried
