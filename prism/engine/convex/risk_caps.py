"""Caps on tracking error and volatility, by a search on the risk aversion.

With ``s(w) = sqrt((w - centre)'Q(w - centre))``, a multiplier y on ``s(w) <= limit`` has the same
gradient as the term ``t/2 s(w)^2`` with ``t = y / s``. So each trial value of t is an ordinary
task. There are at most two centres, the benchmark and zero, and one search runs inside the other.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.convex.cap_bracket import Bracket, Caps, Trial, relative_error
from prism.engine.convex.fallbacks import solve_task
from prism.engine.convex.feasibility import recession_cone, without_objective
from prism.engine.convex.legs import Legs
from prism.engine.program.answer import Effort, Mode
from prism.engine.program.arrays import PENALTY, UPPER
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure
from prism.engine.program.task import Attempt, Start, Task
from prism.model.constraints import deviation
from prism.model.frozen import Array, freeze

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
        return deviation(self.risk, self.legs.net(legs) - caps.centre)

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
            return self._search(task, term, groups, start)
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
        found = _with_multipliers(found, {caps.hard().indices[0]: risk})
        return found._replace(outcome=outcome, weights=None, anchor=self.legs.net(weights))

    def _at_zero_risk(
        self, task: Task, term: RiskTerm, groups: list[Caps], extra: float, found: Attempt
    ) -> Attempt | None:
        """The optimum, if it has no risk at all, by the method of multipliers.

        No finite aversion reaches zero risk, so each iteration shifts the centre by minus the last
        ``w - centre``. In the end the total shift gives the cap's multiplier, and its subgradient.
        """
        caps, *inner = groups
        shift, before, largest = np.zeros(self.legs.size), inf, self.largest_risk
        while (weights := found.weights) is not None:
            risk = self.deviation(caps, weights)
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
