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
from prism.engine.joint.tuning import (
    FIRST_PROXIMAL,
    HESSIAN_ACCOUNTS,
    LEAST_PROXIMAL,
    MOST_SWEEPS,
    SHARED_DAMPING,
)
from prism.engine.newton.decisions import has_converged
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.model.frozen import Array

Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class Point(NamedTuple):
    multipliers: Array
    answers: list[Answer]
    gradient: Array  # minus infinity where there is no limit
    value: float  # of the dual
    magnitude: float  # of its terms

    @property
    def rows(self) -> Any:
        """The limits whose multipliers can move."""
        return np.flatnonzero((self.multipliers > 0.0) | (self.gradient > 0.0))


class JointAscent:
    """`limits` are in currency. `each` applies a function to every item, perhaps on threads."""

    def __init__(
        self, accounts: list[ConvexAccount], limits: Array, effort: Effort, each: Map
    ) -> None:
        self.accounts, self.limits, self.effort, self.each = accounts, limits, effort, each
        self.size = sum(each.value * each.problem.unit for each in accounts)
        slopes = [each.scales.slope or each.scales.coarse for each in accounts]
        self.slope = float(np.average(slopes, weights=[each.value for each in accounts]))
        self.steepest = max(self.slope, *(each.scales.steepest for each in accounts))
        self.sweeps = self.steps = 0

    def run(self, multipliers: Array) -> Iterator[tuple[Outcome, Point | None]]:
        """Yields the last point. Before that it yields, as INFEASIBLE, each point whose multipliers
        have grown so large that they may be a Farkas certificate."""
        accounts, answers = self.accounts, [each.start for each in self.accounts]
        is_curved = all(
            a.scales.coarse < tuning.CURVED_RATIO * a.scales.curvature for a in accounts
        )
        share, ceiling = 0.0 if is_curved else FIRST_PROXIMAL, tuning.GROWTH * self.steepest
        radius, before, point = np.full(len(multipliers), self.slope), inf, None
        while self.sweeps < MOST_SWEEPS and now() <= self.effort.deadline:
            for account, answer in zip(accounts, answers, strict=True):
                account.recentre(answer, share)
            if (first := self._sweep(multipliers, answers)) is None:
                break
            point, steps, previous = first, 0, inf
            while True:
                residual = np.abs(point.gradient[point.rows]).max(initial=0.0) / self.size
                accurate = has_converged(
                    residual, previous, tuning.TARGET_RESIDUAL, tuning.ACCEPTABLE_RESIDUAL
                )
                moved, stationarity = self._proximal_residuals(point)
                near = residual <= tuning.INEXACTNESS * moved
                if accurate or near or steps == tuning.SUBPROBLEM_STEPS:
                    break
                if (following := self._step(point, radius)) is None:
                    break
                point, steps, previous = following, steps + 1, residual
                if (largest := point.multipliers.max()) > ceiling:
                    yield Outcome.INFEASIBLE, point
                    ceiling = tuning.GROWTH * largest
            is_over = has_converged(stationarity, before, tuning.ROUNDING, tuning.TIGHT_RESIDUAL)
            if accurate and is_over:
                yield Outcome.SOLVED, point
                return
            if not (accurate or near):
                share = max(tuning.GROWTH * share, FIRST_PROXIMAL)
            else:
                share *= min(tuning.REDUCTION + tuning.SLOWING_PER_SQUARED_STEP * steps**2, 1.0)
                share = max(share, LEAST_PROXIMAL)
            multipliers, answers, before = point.multipliers, point.answers, stationarity
            if ceiling > tuning.HUGE**2 * self.steepest:
                break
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
        rows = np.flatnonzero(multipliers)
        value = sum(terms) + multipliers[rows].dot(gradient[rows])
        magnitude = sum(map(abs, terms)) + (self.slope + multipliers.max()) * self.size
        return Point(multipliers, [each.answer for each in found], gradient, value, magnitude)

    def _step(self, point: Point, radius: Array) -> Point | None:
        """One Newton step, or None if none raises the dual. Where no asset responds, a multiplier
        moves by its `radius`, which this adjusts."""
        rows, place = point.rows, np.full(len(self.limits), len(point.rows))
        place[rows], self.steps = np.arange(len(rows)), self.steps + 1
        gradient, current = point.gradient[rows], point.multipliers[rows]
        count = max(HESSIAN_ACCOUNTS, 1)
        parts = [slice(at, at + count) for at in range(0, len(self.accounts), count)]
        hessian = np.zeros((len(rows), len(rows)))
        for part in parts:
            hessian += hessian_of(self.accounts[part], point.answers[part], place, len(rows))
        sizes = np.abs(gradient)
        damping = (sizes + SHARED_DAMPING * sizes.max()) / radius[rows]
        hessian.flat[:: len(rows) + 1] += damping + tuning.TIGHT_RESIDUAL * np.abs(
            hessian.diagonal()
        )
        step = _bounded_step(hessian, gradient, current)
        slope, length = gradient.dot(step), 1.0
        while slope > 0.0 and length > tuning.ROUNDING and now() <= self.effort.deadline:
            multipliers = point.multipliers.copy()
            multipliers[rows] = np.maximum(current + length * step, 0.0)
            if (trial := self._sweep(multipliers, point.answers)) is None:
                length *= 0.1
                continue
            rise, after = trial.value - point.value, trial.gradient[rows]
            if rise >= 0.01 * length * slope - tuning.TARGET_RESIDUAL * point.magnitude:
                moved = np.abs(length * step)
                overshot = after * gradient < -0.25 * gradient**2
                grown = (
                    np.maximum(radius[rows], 4.0 * moved)
                    if length == 1.0
                    else radius[rows] * max(2 * length, 0.1)
                )
                radius[rows] = np.where(
                    overshot,
                    0.5 * np.minimum(radius[rows], np.maximum(moved, 0.5 * radius[rows])),
                    grown,
                )
                return trial
            length *= min(max(0.5 * length * slope / (length * slope - rise), 0.01), 0.5)
        return None


def _bounded_step(hessian: Array, gradient: Array, multipliers: Array) -> Array:
    """The maximiser of ``gradient'd - d'Hd / 2`` with ``multipliers + d >= 0``, by a primal-dual
    active-set method. If that cycles, the step is along the scaled gradient."""
    held = np.zeros(len(gradient), bool)
    for _ in range(tuning.MOST_FACES):
        step, free = np.where(held, -multipliers, 0.0), np.flatnonzero(~held)
        if len(free):
            _, step[free], failed = dposv(
                hessian[free][:, free], (gradient - hessian.dot(step))[free]
            )
            if failed:
                break
        before, held = held, np.where(held, gradient - hessian.dot(step) < 0.0, step < -multipliers)
        if (held == before).all():
            return step
    return np.maximum(gradient / np.abs(hessian).sum(axis=1), -multipliers)
