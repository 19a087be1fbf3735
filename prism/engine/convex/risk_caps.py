"""Caps on tracking error and volatility, by a search on the risk aversion.

With ``s(w) = sqrt((w - centre)'Q(w - centre))``, a multiplier y on ``s(w) <= limit`` has the same
gradient as the term ``t/2 s(w)^2`` with ``t = y / s``. So each trial value of t is an ordinary
task. There are at most two centres, the benchmark and zero, and one search runs inside the other.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.convex.cap_bracket import Bracket, Caps, Trial, relative_error
from prism.engine.convex.fallbacks import solve_task
from prism.engine.convex.feasibility import recession_cone, without_objective
from prism.engine.convex.legs import Legs
from prism.engine.program.answer import Effort, Mode
from prism.engine.program.arrays import NORM, PENALTY, UPPER
from prism.engine.program.factor_form import factor_form
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure
from prism.engine.program.task import Attempt, Start, Task
from prism.model.constraints import deviation
from prism.model.frozen import Array, freeze
from prism.model.risk import DenseRisk

# A limit below this share of `CapSearch.floor` is taken as zero.
_NO_RISK = 1e-8


class RiskTerm(NamedTuple):
    """``aversion/2 (w - centre)'Q(w - centre)``."""

    aversion: float
    centre: Array

    def plus(self, extra: float, centre: Array) -> "RiskTerm":
        """The sum with another such term, up to a constant."""
        total = self.aversion + extra
        if not extra or centre is self.centre:
            return RiskTerm(total, self.centre)
        return RiskTerm(total, freeze(centre + self.aversion / total * (self.centre - centre)))


def _grouped_caps(structure: Structure) -> list[Caps]:
    """The caps by centre. With no benchmark the two centres are one."""
    groups: dict[int, Caps] = {}
    table, first = structure.caps, len(structure.task.program.limits)
    for limit, at in sorted((limit, at) for at, limit in enumerate(table[:, UPPER].tolist())):
        if limit < inf:
            centre = structure.centres[at]
            caps = groups.setdefault(id(centre), Caps(centre, [], [], []))
            caps.indices.append(first + at)
            caps.limits.append(limit)
            caps.penalties.append(table.item(at, PENALTY))
    return list(groups.values())


def _with_multipliers(attempt: Attempt, values: dict[int, float]) -> Attempt:
    multipliers = attempt.multipliers.copy()
    for index, value in values.items():
        multipliers[index] = value
    return attempt._replace(multipliers=multipliers)


class CapSearch:
    """Solves a task over `legs` under the caps of `structure`, if it has any.

    Its attempts and starts have the caps' multipliers after those of the task.
    """

    def __init__(self, structure: Structure, legs: Legs, effort: Effort) -> None:
        self.structure, self.legs, self.effort, self.steps = structure, legs, effort, 0
        self.risk, self.rows = structure.problem.risk, len(structure.task.program.limits)
        self.hints: dict[int, float] = {}  # the last extra aversion, by a group's first index
        # The risk of a whole portfolio in the riskiest asset.
        self.largest_risk = structure.task.program.deviation * structure.task.unit
        # Errors in smaller risks are measured against this, since their own scale is rounding.
        self.floor = tuning.RISK_FLOOR * self.largest_risk
        self.accuracy = tuning.TIGHT_RESIDUAL if effort.mode is Mode.FAST else tuning.ROUNDING

    def deviation(self, caps: Caps, legs: Array) -> float:
        offset = self.legs.net(legs) - caps.centre
        risk = deviation(self.risk, offset)
        if isinstance(self.risk, DenseRisk) and _is_hedged(self.risk, offset, risk):
            # The square root of w'Qw has only half the digits of a sum of squares.
            return float(np.linalg.norm(factor_form(self.risk, specific=False)[0].dot(offset)))
        return risk

    def solve(self, task: Task, start: Start | None) -> Attempt:
        costs, groups = self.structure.task.program.costs, _grouped_caps(self.structure)
        for caps in groups if start else ():
            assert start is not None
            multiplier = float(start.multipliers[caps.indices].sum())
            if multiplier > 0.0 and (risk := self.deviation(caps, start.weights)):
                self.hints[caps.indices[0]] = multiplier / max(risk, self.floor)
        found = self._solve(task, RiskTerm(costs.aversion, costs.benchmark), groups, start)
        hard = [caps.hard() for caps in groups if caps.hard_limit < inf]
        if found.outcome == Outcome.UNBOUNDED and hard:
            # A ray proves nothing until some portfolio meets the caps.
            safest = self._least_risk(task, hard[0], hard[1:], None)
            found = safest if safest.weights is None else found._replace(weights=safest.weights)
        anchor = found.anchor if found.outcome == Outcome.INFEASIBLE else None
        return found._replace(steps=self.steps, anchor=anchor)

    def _solve(
        self, task: Task, term: RiskTerm, groups: list[Caps], start: Start | None
    ) -> Attempt:
        if groups and self.largest_risk:
            return self._with_exact_tangent(
                task, term, groups, self._search(task, term, groups, start)
            )
        start = start and Start(start.weights, start.multipliers[: self.rows])
        found = solve_task(self.legs.with_risk(task, *term), self.effort, start)
        self.steps += found.steps
        zeros = np.zeros(len(self.structure.caps))
        return found._replace(multipliers=np.concatenate([found.multipliers, zeros]))

    def _search(
        self, task: Task, term: RiskTerm, groups: list[Caps], start: Start | None
    ) -> Attempt:
        """Find the extra aversion of the first group. The others are searched at each trial."""
        caps, *inner = groups
        own, steepest = term.aversion, _steepest(task)
        bracket = Bracket(caps, own, self._guess(task, caps))
        # Of two groups usually only one binds, so the outer starts from a multiplier of zero.
        extra = self.hints.get(caps.indices[0], 0.0 if inner else bracket.first())
        uncapped = best = None  # the trial with no extra aversion, and the best feasible one
        best_error = inf
        for _ in range(tuning.MOST_ITERATIONS):
            total = own + extra
            found = self._solve(task, term.plus(extra, caps.centre), inner, start)
            uncapped = uncapped if extra else found
            if found.outcome == Outcome.UNBOUNDED and not total:
                if (direction := self._risky_ray(task, groups)) is not None:
                    return found._replace(direction=direction)
                extra = bracket.next(Trial(0.0, inf, 0.0), inf)
                continue
            if found.outcome in (Outcome.UNBOUNDED, Outcome.INFEASIBLE):
                return found
            if (weights := found.weights) is None:
                break
            if not (own or steepest) and all(self._meets(each, weights) for each in groups):
                # With no objective, any feasible portfolio is optimal, with zero multipliers.
                return found._replace(multipliers=0.0 * found.multipliers)
            risk = self.deviation(caps, weights)
            trial = Trial(total, risk, extra * risk)
            error = relative_error(bracket.caps, trial, self.floor)
            found = _with_multipliers(found, caps.share(trial.multiplier, risk))
            self.hints[caps.indices[0]] = extra
            if error <= self.accuracy and (-error <= self.accuracy or not extra):
                return found
            negligible = tuning.ACCEPTABLE_RESIDUAL * steepest * task.unit
            only_breaks_ties = (
                error < 0.0 and not own and extra * self.largest_risk**2 <= negligible
            )
            if only_breaks_ties and uncapped and not uncapped.multipliers[self.rows :].any():
                # This is also an optimum of the uncapped problem, whose multipliers therefore hold.
                return found._replace(multipliers=uncapped.multipliers, tangents=uncapped.tangents)
            within = risk <= caps.hard_limit + tuning.NEGLIGIBLE_VIOLATION * max(risk, self.floor)
            if within and abs(error) < best_error:
                best, best_error = found, abs(error)
            start = Start(weights, found.multipliers)
            tried, extra = extra, bracket.next(trial, error)
            if now() > self.effort.deadline or bracket.closed:
                break

            vanishing = tried and caps.limits[0] <= _NO_RISK * self.floor and risk <= self.floor
            vanishing = vanishing and bracket.open_above  # or else the penalty has been reached
            if vanishing and (riskless := self._at_zero_risk(task, term, groups, tried, found)):
                return riskless
            if not within and bracket.should_test_feasibility():
                safest = self._least_risk(task, caps, inner, start)
                if safest.outcome == Outcome.INFEASIBLE:
                    return safest
                if safest.weights is not None:
                    best = best or safest._replace(multipliers=0.0 * safest.multipliers)
                    bracket.caps = _reachable(caps, self.deviation(caps, safest.weights))
        best = best or found._replace(weights=None)
        if best_error <= tuning.NEGLIGIBLE_VIOLATION and best.outcome == Outcome.SOLVED:
            return best
        late = now() > self.effort.deadline
        return best._replace(outcome=Outcome.OUT_OF_TIME if late else Outcome.STALLED)

    def _guess(self, task: Task, caps: Caps) -> float:
        """An aversion at which the risk term at the limit costs about what the returns can earn."""
        program = task.program
        spread = program.costs.return_weight * float(program.costs.returns.std())
        risk = caps.limits[0] or 0.1 * self.largest_risk
        multiplier = (spread or _steepest(task) or 1.0) * task.unit / risk
        return min(tuning.FIRST_CAP_MULTIPLIER * multiplier, sum(caps.penalties)) / risk

    def _meets(self, caps: Caps, legs: Array) -> bool:
        return self.deviation(caps, legs) <= caps.limits[0] * (1.0 + self.accuracy)

    def _least_risk(
        self, task: Task, caps: Caps, inner: list[Caps], start: Start | None
    ) -> Attempt:
        """The least risky portfolio under the other hard constraints. If even that exceeds the
        cap, its multipliers and the cap's tangent there are a Farkas certificate."""
        hints, self.hints = self.hints, {}
        hard = [each.hard() for each in inner if each.hard_limit < inf]
        start = start and Start(start.weights, 0.0 * start.multipliers)
        bare = without_objective(task, keep_risk_model=True)
        found = self._solve(bare, RiskTerm(1.0, caps.centre), hard, start)
        self.hints, weights = hints, found.weights
        if weights is None:
            return found
        risk = self.deviation(caps, weights)
        if risk <= caps.hard_limit + tuning.NEGLIGIBLE_VIOLATION * self.largest_risk:
            return found
        outcome = Outcome.INFEASIBLE if found.outcome == Outcome.SOLVED else found.outcome
        # An unbounded riskless asset would follow even a slope that is only rounding.
        slopes = np.abs(found.multipliers[: self.rows]) * task.program.limits[:, NORM]
        noise = tuning.TARGET_RESIDUAL * self.largest_risk * task.program.deviation
        idle = dict.fromkeys(np.flatnonzero(slopes < noise).tolist(), 0.0)
        found = _with_multipliers(found, idle | {caps.hard().indices[0]: risk})
        return found._replace(outcome=outcome, weights=None, anchor=self.legs.net(weights))

    def _at_zero_risk(
        self, task: Task, term: RiskTerm, groups: list[Caps], extra: float, found: Attempt
    ) -> Attempt | None:
        """The optimum, if it has no risk at all, by the method of multipliers.

        No finite aversion reaches zero risk, so each iteration shifts the centre by minus the last
        ``w - centre``. In the end the total shift gives the cap's multiplier, and its subgradient.
        """
        caps, *inner = groups
        shift, before = np.zeros(self.legs.size), inf
        while (weights := found.weights) is not None:
            risk, largest = self.deviation(caps, weights), self._unhedged_risk(weights)
            shift = shift + (self.legs.net(weights) - caps.centre)
            multiplier = extra * deviation(self.risk, shift)
            shares = caps.share(multiplier, _NO_RISK * self.floor)
            exceeds_penalties = multiplier > sum(shares.values()) * (1.0 + tuning.TIGHT_RESIDUAL)
            if exceeds_penalties or now() > self.effort.deadline:
                break
            if risk <= 1e-16 * largest or 0.5 * before < risk <= tuning.NEGLIGIBLE * largest:
                tangents = (*found.tangents, *((index, shift) for index in shares))
                return _with_multipliers(found, shares)._replace(tangents=tangents)
            if risk > 0.5 * before:
                break
            start, before = Start(weights, found.multipliers), risk
            found = self._solve(task, term.plus(extra, freeze(caps.centre - shift)), inner, start)
        return None

    def _unhedged_risk(self, weights: Array) -> float:
        """`largest_risk`, or more for a portfolio that is larger than the task's unit."""
        return max(self.largest_risk, self.risk.largest_variance**0.5 * np.abs(weights).sum())

    def _with_exact_tangent(
        self, task: Task, term: RiskTerm, groups: list[Caps], found: Attempt
    ) -> Attempt:
        """`found` with more exact multipliers, if its risk is what is left of large hedges.

        The cap's gradient is then mostly rounding, magnified by a large aversion. One more solve
        has a small aversion, and a centre that gives the same gradient at the same weights.
        """
        (caps, *inner), weights = groups, found.weights
        multiplier = float(found.multipliers[caps.indices].sum())
        if weights is None or not multiplier or now() > self.effort.deadline:
            return found
        net = self.legs.net(weights)
        tangent = dict(found.tangents).get(caps.indices[0], net - caps.centre)
        risk = deviation(self.risk, tangent)
        if not (risk and _is_hedged(self.risk, tangent, risk)):
            return found
        length = tuning.TANGENT_RISK * self._unhedged_risk(weights)
        centre = freeze(net - length / risk * _without_hedges(self.risk, tangent))
        start = Start(weights, found.multipliers)
        again = self._solve(task, term.plus(multiplier / length, centre), inner, start)
        if again.outcome != Outcome.SOLVED or again.weights is None:
            return found
        tangent = self.legs.net(again.weights) - centre
        ratio = deviation(self.risk, tangent) / length
        shares = {index: ratio * found.multipliers[index] for index in caps.indices}
        tangents = (*again.tangents, *((index, tangent) for index in shares))
        return _with_multipliers(again, shares)._replace(
            outcome=found.outcome, weights=weights, tangents=tangents
        )

    def _risky_ray(self, task: Task, groups: list[Caps]) -> Array | None:
        """A ray that earns more than the soft caps' penalties on its risk, if there is one."""
        penalty = sum(sum(caps.penalties) for caps in groups)
        if penalty == inf:
            return None
        cone = recession_cone(task.program, task.program.costs.impact == 0.0, inf)
        # With p the best profit per unit of risk, p s - t/2 s^2 is greatest at s = p / t. For this
        # aversion t, that exceeds `largest_risk` exactly when p exceeds the penalty.
        term = RiskTerm(penalty / self.largest_risk, self.risk.axis.zeros)
        best = self._solve(task._replace(program=cone), term, [], None)
        if best.outcome == Outcome.UNBOUNDED or best.weights is None:
            return best.direction
        risk = deviation(self.risk, self.legs.net(best.weights))
        return best.weights if risk > self.largest_risk else None


def _is_hedged(model: Any, trade: Array, risk: float) -> bool:
    return risk < tuning.HEDGED * np.sqrt(model.variance).dot(np.abs(trade))


def _without_hedges(risk: Any, trade: Array) -> Array:
    """The shortest trade t with the same ``Q t``."""
    root = factor_form(risk, specific=False)[0] if isinstance(risk, DenseRisk) else risk.root
    hedgeable, shortest = risk.own_variance == 0.0, trade.copy()
    root = root[:, hedgeable]
    shortest[hedgeable] = np.linalg.lstsq(root, root.dot(trade[hedgeable]), rcond=None)[0]
    return shortest


def _steepest(task: Task) -> float:
    """The size of the objective's slopes, apart from those of the risk."""
    program = task.program
    pieces = float(np.abs(program.pieces.offset).max(initial=0.0))
    return max(program.steepest, program.costs.ridge * task.unit, pieces)


def _reachable(caps: Caps, least: float) -> Caps:
    """A limit within rounding of the least risk has no finite multiplier, so it is eased."""
    at = caps.penalties.index(inf)
    limits = [*caps.limits]
    limits[at] = max(limits[at], least * (1.0 + tuning.NEGLIGIBLE_VIOLATION))
    return caps._replace(limits=limits)
