"""A damped, projected Newton method on the dual of the shared limits.

A *sweep* solves every account, warm, under the costs that the multipliers add. The dual's gradient
is then the accounts' total use of each limit, less that limit. An account with little curvature
would make the dual piecewise linear, so it gets a proximal term, which is recentred until its
gradient vanishes.
"""

from collections.abc import Callable, Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.joint.account import ConvexAccount
from prism.engine.joint.sensitivity import hessian_of
from prism.engine.newton.decisions import has_converged
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.model.frozen import Array

# Sweeps after which it stalls. Curved accounts need about ten, and linear ones hundreds.
MOST_SWEEPS = 3000
# The first and the least proximal weight, over `Scales.coarse`.
FIRST_PROXIMAL, LEAST_PROXIMAL = 0.1, 1e-4
# The first trust radius, over a typical slope, and the factor by which a step changes one.
FIRST_RADIUS, RADIUS_FACTOR = 0.02, 4.0
# Each multiplier is damped by its own slope and by this share of the steepest.
SHARED_DAMPING = 0.02
# Under limits that cannot be met, the dual rises without end along a ridge that Newton's steps
# follow slowly. After this many, far larger multipliers are tried.
EXTRAPOLATE_EVERY = 10

Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class Point(NamedTuple):
    multipliers: Array
    answers: list[Answer]
    gradient: Array  # minus infinity where there is no limit
    rows: Any  # the limits whose multipliers can move
    value: float  # of the dual
    magnitude: float  # of its terms


class Iterate(NamedTuple):
    point: Point
    steps: int  # since the proximal terms were centred
    accurate: bool  # the limits are met as well as rounding allows
    finished: bool  # or well enough to centre them again
    stationarity: float  # their largest relative gradient


class JointAscent:
    """`limits` are in currency. `each` applies a function to every item, perhaps on threads."""

    def __init__(
        self, accounts: list[ConvexAccount], limits: Array, effort: Effort, each: Map
    ) -> None:
        self.accounts, self.limits, self.effort, self.each = accounts, limits, effort, each
        sizes = [each.value * each.problem.unit for each in accounts]
        slopes = [each.scales.slope or each.scales.coarse for each in accounts]
        self.size, self.slope = sum(sizes), float(np.average(slopes, weights=sizes))
        self.radius = np.full(len(limits), FIRST_RADIUS * self.slope)
        self.sweeps = self.steps = 0

    def run(self, multipliers: Array) -> Iterator[tuple[Outcome, Point]]:
        """Yields the last point, if there is one. Before that it yields, as INFEASIBLE, each point
        whose multipliers have grown so large that they may be a Farkas certificate."""
        scales = [each.scales for each in self.accounts]
        is_curved = all(each.coarse < tuning.CURVED_RATIO * each.curvature for each in scales)
        share, before = 0.0 if is_curved else FIRST_PROXIMAL, inf
        ceiling = tuning.GROWTH * max(self.slope, *(each.steepest for each in scales))
        last, highest = None, tuning.HUGE**2 * ceiling
        while self.sweeps < MOST_SWEEPS and ceiling < highest and now() <= self.effort.deadline:
            answers = last.point.answers if last else [each.start for each in self.accounts]
            for account, answer in zip(self.accounts, answers, strict=True):
                account.recentre(answer, share)
            if not (first := self._sweep(last.point.multipliers if last else multipliers, answers)):
                break
            # In the end, the errors of inexact subproblems would keep the weights moving.
            for last in self._subproblem(first, tuning.INEXACTNESS * (share > LEAST_PROXIMAL)):
                if (largest := last.point.multipliers.max()) > ceiling:
                    yield Outcome.INFEASIBLE, last.point
                    ceiling = tuning.GROWTH * largest
            assert last is not None
            targets = tuning.ROUNDING, tuning.TIGHT_RESIDUAL
            if last.accurate and has_converged(last.stationarity, before, *targets):
                yield Outcome.SOLVED, last.point
                return
            share, before = _next_share(share, last), last.stationarity
        if last is not None:
            yield Outcome.STALLED, last.point

    def _subproblem(self, point: Point, inexactness: float) -> Iterator[Iterate]:
        """The Newton iterates of one proximal iteration."""
        previous, targets = inf, (tuning.TARGET_RESIDUAL, tuning.ACCEPTABLE_RESIDUAL)
        for steps in range(tuning.SUBPROBLEM_STEPS):
            residual = np.abs(point.gradient[point.rows]).max(initial=0.0) / self.size
            moved, stationarity = self._proximal_residuals(point)
            accurate = has_converged(residual, previous, *targets)
            finished = accurate or residual <= inexactness * moved
            yield Iterate(point, steps, accurate, finished, stationarity)
            if finished or (following := self._step(point)) is None:
                return
            point, previous = following, residual
            if self.steps % EXTRAPOLATE_EVERY == 0:
                far = self._sweep(tuning.GROWTH * point.multipliers, point.answers)
                point = far if far and far.value > point.value else point

    def _proximal_residuals(self, point: Point) -> tuple[float, float]:
        """The largest total trade of one asset that the proximal terms displace, and their largest
        gradient. Both are relative."""
        moved, steepest = np.zeros(len(self.limits)), 0.0
        for account, answer in zip(self.accounts, point.answers, strict=True):
            if account.proximal:
                shift = np.abs(answer.weights - account.centre)
                moved[account.rows] += account.value * shift
                steepest = max(steepest, account.proximal * shift.max())
        return moved.max() / self.size, steepest / (self.slope + point.multipliers.max())

    def _sweep(self, multipliers: Array, starts: list[Answer]) -> Point | None:
        """None if an account was not solved."""
        pairs, self.sweeps = list(zip(self.accounts, starts, strict=True)), self.sweeps + 1
        found = self.each(lambda pair: pair[0].respond(multipliers, pair[1], self.effort), pairs)
        if None in found:
            return None
        gradient, terms = -self.limits, []
        for account, response in zip(self.accounts, found, strict=True):
            account.add_use(gradient, response)
            terms.append(account.value * response.objective)
        rows = np.flatnonzero((multipliers > 0.0) | (gradient > 0.0))
        value = sum(terms) + multipliers[rows].dot(gradient[rows])
        magnitude = sum(map(abs, terms)) + (self.slope + multipliers.max()) * self.size
        return Point(multipliers, [each.answer for each in found], gradient, rows, value, magnitude)

    def _step(self, point: Point) -> Point | None:
        """One Newton step, or None if none raises the dual.

        Each multiplier is damped so that it moves by at most about its own trust radius. Limits
        differ widely in how many accounts respond to them, so a line search would let one that
        overshoots hold back all the others.
        """
        rows, self.steps = point.rows, self.steps + 1
        gradient, current, radius = point.gradient[rows], point.multipliers[rows], self.radius[rows]
        hessian = hessian_of(self.accounts, point.answers, rows, len(self.limits))
        sizes = np.abs(gradient) + SHARED_DAMPING * np.abs(gradient).max()
        for _ in range(tuning.SUBPROBLEM_STEPS):
            step = _bounded_step(hessian + np.diag(sizes / radius), gradient, current)
            multipliers, slope = point.multipliers.copy(), gradient.dot(step)
            multipliers[rows] = np.maximum(current + step, 0.0)
            if now() > self.effort.deadline:
                break
            if (trial := self._sweep(multipliers, point.answers)) is None:
                radius = radius / RADIUS_FACTOR
                continue
            # How much further than the model predicts the slope along the step has fallen.
            excess = (gradient - hessian.dot(step) - trial.gradient[rows]) * step
            reach = RADIUS_FACTOR * np.abs(step) + tuning.TINY * self.slope
            shrunk = np.minimum(radius, reach) / RADIUS_FACTOR
            if trial.value - point.value >= 0.01 * slope - tuning.TARGET_RESIDUAL * point.magnitude:
                overshot = excess > np.maximum(np.abs(gradient * step), 0.1 * slope / len(rows))
                self.radius[rows] = np.where(overshot, shrunk, np.maximum(radius, reach))
                return trial
            radius = np.where(excess >= 0.1 * excess.max(), shrunk, radius)
        return None


def _next_share(share: float, last: Iterate) -> float:
    """As for one account, the proximal weight falls quickly while subproblems take few steps."""
    if not last.finished:
        return min(max(tuning.GROWTH * share, FIRST_PROXIMAL), 1.0)
    share *= min(tuning.REDUCTION + tuning.SLOWING_PER_SQUARED_STEP * last.steps**2, 1.0)
    return max(share, LEAST_PROXIMAL)


def _bounded_step(hessian: Array, gradient: Array, multipliers: Array) -> Array:
    """The maximiser of ``gradient'd - d'Hd / 2`` with ``multipliers + d >= 0``, by a primal-dual
    active-set method. If that cycles, the step is along the scaled gradient."""
    held = np.zeros(len(gradient), bool)
    for _ in range(tuning.MOST_FACES):
        step, free = np.where(held, -multipliers, 0.0), np.flatnonzero(~held)
        if len(free):
            _, step[free], failed = dposv(hessian[free][:, free], (gradient - hessian @ step)[free])
            if failed:
                break
        before, held = held, np.where(held, gradient - hessian @ step < 0.0, step < -multipliers)
        if (held == before).all():
            return step
    return np.maximum(gradient / np.abs(hessian).sum(axis=1), -multipliers)
