"""Primal feasibility and complementary slackness: how far a portfolio is from each constraint."""

from math import fsum
from typing import Any

import numpy as np

from prism.checks.kinds import Rows, feasibility_tolerance
from prism.checks.lagrangian import Lagrangian
from prism.checks.tolerances import (
    ACTIVE,
    BUDGET_FEASIBILITY,
    EPSILON,
    FEASIBILITY,
    MAX_RATIO,
    RESIDUAL,
    ROUNDING,
)
from prism.model.columns import dot, greatest, larger, least, pick, smaller, some, summed
from prism.model.constraints import RiskCap
from prism.model.discrete_rules import DiscreteRule
from prism.model.frozen import Array

_LONG_EPSILON = float(np.finfo(np.longdouble).eps)
# Up to this many rows, a loop costs less than the calls to NumPy that would replace it.
_FEW_ROWS = 32
_ALWAYS_REPORTED = dict.fromkeys(("budget", "box", "exposure", "turnover", "policy"), 0.0)


def _tolerance(magnitude: Array) -> Array:
    """The violation that `certified` allows: relative, but never much above `FEASIBILITY`."""
    return np.minimum(RESIDUAL * magnitude, FEASIBILITY + ROUNDING * magnitude)


class Residuals:
    """The violations of a portfolio, and the constraints' part ``y'slack`` of the duality gap."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.lagrangian, self.problem, self.at = lagrangian, lagrangian.problem, lagrangian.at
        self.violations: dict[str, Any] = _ALWAYS_REPORTED.copy()  # the largest of each kind
        self.feasible = self.tight = True  # within the tolerances of `feasible`, and of `certified`
        self.gap = self.complementarity = 0.0  # the sum of y slack, and its largest term in size
        self.y_magnitude = abs(lagrangian.budget_y)  # each abs(y) times its largest coefficient
        # These four concern soft constraints.
        self.breaches: dict[str, float] = {}
        self.penalty: float | None = None
        self.rounding_penalty = 0.0  # the part of `penalty` that `gap` leaves out as rounding
        self.penalty_slopes: Any = 0.0  # the magnitude of its gradient
        self._inactive = 0.0  # `inactive_complementarity` of the budget and the soft constraints
        self._add_budget_and_bounds()
        for position, rows in enumerate(lagrangian.rows):
            if rows.constraint.penalty is None:
                self._add_hard(rows)
            else:
                self._add_soft(rows, lagrangian.positions[position])
        self.gap += lagrangian.cap_offset

    def _add_budget_and_bounds(self) -> None:
        at, (low, high), y = self.at, self.problem.budget_limits, self.lagrangian.budget_y
        total = at.total
        if at.weights.ndim == 1 and at.gross > at.size:
            total = fsum(at.weights.tolist())
        slack = self.lagrangian.budget_limit - total
        self.gap += y * slack
        if some(low < high):
            self.complementarity = pick(low < high, abs(y * slack), 0.0)
            self._inactive = self.complementarity * (abs(slack) > RESIDUAL * at.size)
        self._violate("budget", larger(total - high, low - total), BUDGET_FEASIBILITY)
        self._violate("box", -smaller(least(at.upper_slack), least(at.lower_slack)), FEASIBILITY)

    def _violate(self, kind: str, excess: Any, tolerance: float) -> None:
        if some(excess > 0.0):
            self.violations[kind], size = larger(0.0, excess), self.at.size
            self.feasible &= excess <= tolerance
            self.tight &= (excess <= RESIDUAL * size) & (excess <= tolerance + ROUNDING * size)

    def _add_hard(self, rows: Rows) -> None:
        constraint, at = rows.constraint, self.at
        if isinstance(constraint, DiscreteRule):
            excess = constraint.excess(constraint.values(self.problem, at.weights)).item()
            self.feasible &= excess <= feasibility_tolerance(self.problem, constraint)
        else:
            values = rows.values(at.weights, at.traded)
            is_few = values.ndim == 1 and len(values) <= _FEW_ROWS
            excess, clearly_met = (self._scan_few if is_few else self._scan_many)(rows, values)
            if values.ndim > 1:
                self.tight &= clearly_met
            elif not clearly_met:
                excess = self._test_each_row(rows, values)
        self.violations[constraint.kind] = larger(self.violations.get(constraint.kind, 0.0), excess)

    def _add_soft(self, rows: Rows, position: int) -> None:
        """A violation is paid for in the objective, and the multiplier must then be the penalty."""
        penalty = rows.constraint.penalty or 0.0
        values = rows.values(self.at.weights, self.at.traded)
        excess, magnitude = np.maximum(rows.violations(values), 0.0), self._magnitudes(rows)
        if isinstance(rows.constraint, RiskCap) and len(excess) > 1:
            # The first tangent measures the violation, and the second has the multiplier.
            excess, magnitude = np.array([0.0, excess[0]]), np.full(2, magnitude[0])
        paid, real = penalty * excess, excess > ACTIVE * magnitude
        self.penalty = (self.penalty or 0.0) + float(paid.sum())
        self.rounding_penalty += float(paid.dot(~real))
        slack, tolerance = rows.active_limits() - values, _tolerance(magnitude)
        gaps, breached = self._add_gaps(rows, rows.y * slack + paid * real), excess > tolerance
        inactive = gaps * (breached | (np.abs(slack) > tolerance))
        self._inactive = max(self._inactive, float(inactive.max()))
        if breached.any():
            self.penalty_slopes += abs(rows.transposed).dot(penalty * breached)
            for row in np.flatnonzero(breached).tolist():
                self.breaches[self.problem.row_name(position, row)] = excess.item(row)

    def _add_gaps(self, rows: Rows, gaps: Array) -> Array:
        """Adds each row's part of the duality gap, and returns their absolute values."""
        self.gap += summed(gaps)
        self.y_magnitude += dot(np.abs(rows.y), rows.limits[:, 2])
        self.complementarity = larger(self.complementarity, greatest(gaps := np.abs(gaps)))
        return gaps

    def _scan_many(self, rows: Rows, values: Array) -> tuple[float, bool]:
        """Adds the gaps. Returns the worst violation, and whether every row is clearly `tight`."""
        self._add_gaps(rows, rows.y * (rows.active_limits() - values))
        beyond, rounding = rows.violations(values), EPSILON * self.at.gross * rows.limits[:, 2]
        allowed = np.minimum(RESIDUAL * self.at.size * rows.scales(), FEASIBILITY)
        return greatest(beyond), greatest(beyond + rounding - allowed) <= 0.0

    def _scan_few(self, rows: Rows, values: Array) -> tuple[float, bool]:
        """`_scan_many`, row by row."""
        worst, met, rounding = 0.0, True, EPSILON * self.at.gross
        columns = values.tolist(), rows.y.tolist(), rows.limits.tolist(), rows.smallest.tolist()
        for value, y, (lower, upper, largest), smallest in zip(*columns, strict=True):
            beyond = value - upper if value - upper > lower - value else lower - value
            if beyond > worst:
                worst = beyond
            if not (at_most := beyond + rounding * largest) <= 0.0:
                allowed = RESIDUAL * self.at.size * min(largest, MAX_RATIO * smallest)
                met = met and at_most <= allowed and at_most <= FEASIBILITY
            if y:
                gap = y * ((upper if y > 0.0 else lower) - value)
                self.gap += gap
                self.y_magnitude += abs(y) * largest
                if abs(gap) > self.complementarity:
                    self.complementarity = abs(gap)
        return worst, met

    def _magnitudes(self, rows: Rows) -> Array:
        """What each row's tolerance is relative to. An asset at a bound adds nothing to it."""
        at, free = self.at, self.at.free()
        sizes, traded = (np.minimum(np.abs(v), at.size) * free for v in (at.weights, at.traded))
        return rows.scales() * at.size + rows.magnitudes(sizes, traded)

    def _test_each_row(self, rows: Rows, values: Array) -> float:
        """Tests each row against its own tolerance, and returns the worst violation."""
        at, magnitude, error = self.at, self._magnitudes(rows), np.zeros(len(values))
        added = rows.magnitudes(at.weights, at.traded)
        if (EPSILON * added > ROUNDING * magnitude).any():
            # Large terms, fixed or cancelling, could hide a violation in the rounding of the sum.
            values = rows.values(*np.array([at.weights, at.traded], np.longdouble))
            error = _LONG_EPSILON * added
        beyond = rows.violations(values)
        self.tight &= bool((beyond + error <= _tolerance(magnitude)).all())
        self.feasible &= bool((beyond + error <= FEASIBILITY).all())
        return float(beyond.max())

    def rounding_of_gap(self) -> float:
        """How far the rounding of the rows' values can have moved `gap`."""
        at, magnitude = self.at, abs(self.lagrangian.budget_y) * self.at.size
        for rows in self.lagrangian.rows:
            magnitude += float(np.abs(rows.y).dot(rows.magnitudes(at.weights, at.traded)))
        return EPSILON * magnitude

    def inactive_complementarity(self) -> float:
        """`complementarity`, over the rows that are not within tolerance of their limits."""
        worst = self._inactive
        for rows in self.lagrangian.rows:
            if rows.constraint.penalty is None:
                slack = np.abs(rows.active_limits() - rows.values(self.at.weights, self.at.traded))
                inactive = slack > _tolerance(self._magnitudes(rows))
                worst = max(worst, float(np.abs(rows.y * slack)[inactive].max(initial=0.0)))
        return worst
