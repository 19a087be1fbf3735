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
from prism.engine.joint import tuning as joint_tuning
from prism.engine.joint.account import ConvexAccount
from prism.engine.joint.sensitivity import hessian_of
from prism.engine.newton.decisions import has_converged
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.model.frozen import Array

Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class Point(NamedTuple):
    multipliers: Array
    answers: list[Answer]
    gradient: Array  # minus infinity where there is no limit
    rows: Any  # the limits whose multipliers can move
    value: float  # of the dual
    rounding: float  # of that value


class JointAscent:
    """`limits` are in currency. `each` applies a function to every item, perhaps on threads."""

    def __init__(
        self, accounts: list[ConvexAccount], limits: Array, effort: Effort, each: Map
    ) -> None:
        self.accounts, self.limits, self.effort, self.each = accounts, limits, effort, each
        sizes = [each.value * each.problem.unit for each in accounts]
        slopes = [each.scales.slope or each.scales.coarse for each in accounts]
        self.size, self.slope = sum(sizes), float(np.average(slopes, weights=sizes))
        self.radius = np.full(len(limits), joint_tuning.FIRST_RADIUS * self.slope)
        self.sweeps = self.steps = 0

    def run(self, multipliers: Array) -> Iterator[tuple[Outcome, Point]]:
        """Yields the last point, if there is one. Before that it yields, as INFEASIBLE, each point
        whose multipliers have grown so large that they may be a Farkas certificate."""
        scales = [each.scales for each in self.accounts]
        is_curved = all(each.coarse < tuning.CURVED_RATIO * each.curvature for each in scales)
        share, before = 0.0 if is_curved else joint_tuning.FIRST_PROXIMAL, inf
        ceiling = tuning.GROWTH * max(self.slope, *(each.steepest for each in scales))
        answers, point, highest = (
            [each.start for each in self.accounts],
            None,
            tuning.HUGE**2 * ceiling,
        )
        while self.sweeps < joint_tuning.MOST_SWEEPS and ceiling < highest:
            for account, answer in zip(self.accounts, answers, strict=True):
                account.recentre(answer, share)
            following, steps, previous = self._sweep(multipliers, answers), 0, inf
            if (point := following or point) is None or following is None:
                break
            while following is not None:
                if (largest := (point := following).multipliers.max()) > ceiling:
                    yield Outcome.INFEASIBLE, point
                    ceiling = tuning.GROWTH * largest
                residual = np.abs(point.gradient[point.rows]).max(initial=0.0) / self.size
                targets = tuning.TARGET_RESIDUAL, tuning.ACCEPTABLE_RESIDUAL
                moved, stationarity = self._proximal_residuals(point)
                accurate = has_converged(residual, previous, *targets)
                # In the end, the errors of inexact subproblems would keep the weights moving.
                is_early = share > joint_tuning.LEAST_PROXIMAL
                finished = accurate or (is_early and residual <= tuning.INEXACTNESS * moved)
                following = (
                    None if finished or steps == tuning.SUBPROBLEM_STEPS else self._step(point)
                )
                steps, previous = steps + 1, residual
            if accurate and has_converged(
                stationarity, before, tuning.ROUNDING, tuning.TIGHT_RESIDUAL
            ):
                yield Outcome.SOLVED, point
                return
            if finished:
                share *= min(
                    tuning.REDUCTION + tuning.SLOWING_PER_SQUARED_STEP * (steps - 1) ** 2, 1.0
                )
                share = max(share, joint_tuning.LEAST_PROXIMAL)
            else:
                share = min(max(tuning.GROWTH * share, joint_tuning.FIRST_PROXIMAL), 1.0)
            multipliers, answers, before = point.multipliers, point.answers, stationarity
        if point is not None:
            yield Outcome.STALLED, point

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
        answers = [each.answer for each in found]
        return Point(
            multipliers, answers, gradient, rows, value, tuning.TARGET_RESIDUAL * magnitude
        )

    def _step(self, point: Point) -> Point | None:
        """One Newton step, or None if none raises the dual.

        Each multiplier is damped so that it moves by at most about its own trust radius. Limits
        differ widely in how many accounts respond to them, so a line search would let one that
        overshoots hold back all the others.
        """
        rows, factor, self.steps = point.rows, joint_tuning.RADIUS_FACTOR, self.steps + 1
        gradient, radius = point.gradient[rows], self.radius[rows]
        hessian = hessian_of(self.accounts, point.answers, rows, len(self.limits))
        sizes = np.abs(gradient) + joint_tuning.SHARED_DAMPING * np.abs(gradient).max()
        for _ in range(tuning.SUBPROBLEM_STEPS):
            step = _bounded_step(
                hessian + np.diag(sizes / radius), gradient, point.multipliers[rows]
            )
            multipliers, slope = point.multipliers.copy(), gradient.dot(step)
            multipliers[rows] = np.maximum(multipliers[rows] + step, 0.0)
            if now() > self.effort.deadline or not (
                trial := self._sweep(multipliers, point.answers)
            ):
                return None
            # How much faster than the model predicts the slope along the step has fallen.
            excess = (gradient - hessian.dot(step) - trial.gradient[rows]) * step
            shrunk = np.minimum(radius, factor * np.abs(step) + tuning.TINY * self.slope) / factor
            if trial.value - point.value >= 0.01 * slope - point.rounding:
                overshot = excess > np.maximum(np.abs(gradient * step), 0.1 * slope / len(rows))
                self.radius[rows] = np.where(
                    overshot, shrunk, np.maximum(radius, factor * np.abs(step))
                )
                return trial
            radius = np.where(excess >= 0.1 * excess.max(), shrunk, radius)
        return None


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
