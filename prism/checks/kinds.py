"""The kinds of constraint that the checks know, all read as ``lower <= A q(w) <= upper``.

The *quantity* q acts on each asset alone, so the Lagrangian is separable in it. It is one of
``weight`` (w), ``traded`` (abs(x)), ``gross`` (abs(w)), ``held`` (1 where w is not 0) and ``gain``
(the capital gain that x realises).
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from prism.checks.tolerances import FEASIBILITY, GAINS_FEASIBILITY, MAX_RATIO
from prism.model import constraints as convex
from prism.model.constraints import Constraint, RiskCap
from prism.model.discrete_rules import GainsBudget, MaxNames, counted
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.matrices import row_extremes
from prism.model.problem import Problem


class Kind(NamedTuple):
    """How to read one class of constraint."""

    model: type[Constraint]
    quantity: str
    unit: str  # of a violation
    # A, as one row. None where the constraint has a matrix of its own, or is read by its tangents.
    row: Callable[[Problem, Any], Any] | None = None


KINDS = {
    "exposure": Kind(convex.Exposure, "weight", "exposure"),
    "policy": Kind(convex.Policy, "weight", "exposure"),
    "turnover": Kind(convex.Turnover, "traded", "weight", lambda _, cap: cap.scale),
    "leverage": Kind(convex.Leverage, "gross", "weight", lambda _, cap: cap.scale),
    "tracking_error": Kind(convex.TrackingError, "weight", "volatility"),
    "volatility": Kind(convex.Volatility, "weight", "volatility"),
    "names": Kind(MaxNames, "held", "names", lambda problem, _: 1.0 * counted(problem)),
    "gains": Kind(GainsBudget, "gain", "currency", lambda problem, _: np.ones(problem.risk.size)),
}


def kind_of(constraint: Constraint) -> Kind:
    """The entry of `KINDS` for a constraint. One that has none is refused, never ignored."""
    kind = KINDS.get(getattr(constraint, "kind", ""))
    if kind is None or not isinstance(constraint, kind.model):
        known = ", ".join(each.model.__name__ for each in KINDS.values())
        raise InputError(f"the checks cannot judge a {type(constraint).__name__}; give {known}")
    return kind


def feasibility_tolerance(problem: Problem, constraint: Constraint) -> float:
    """The violation that still counts as feasible. Gains are in currency, so theirs is larger."""
    if kind_of(constraint).unit == "currency":
        return FEASIBILITY + GAINS_FEASIBILITY * problem.tax.account_value
    return FEASIBILITY


class Rows(NamedTuple):
    """One constraint in the common form, with a multiplier for each row of A."""

    constraint: Constraint
    quantity: str
    matrix: Any
    transposed: Any
    limits: Array  # for each row: the lower limit, the upper limit and the largest coefficient
    smallest: Array  # each row's smallest nonzero coefficient
    y: Array

    @classmethod
    def of(cls, problem: Problem, constraint: Any, y: Array) -> Self:
        """The rows of any constraint but a risk cap."""
        _, quantity, _, row = kind_of(constraint)
        matrix = constraint.matrix if row is None else row(problem, constraint)[None]
        transposed = constraint.by_asset if row is None else matrix.T
        limits, smallest = constraint.row_limits, constraint.row_smallest
        return cls(constraint, quantity, matrix, transposed, limits, smallest, y)

    @classmethod
    def tangents(
        cls, problem: Problem, cap: RiskCap, directions: list[Array], y: float
    ) -> tuple[Self, float]:
        """Linear rows that a cap ``s(w - centre) <= limit`` on a standard deviation implies.

        For any t, ``g = Qt / s(t)`` has ``g'a <= s(a)`` for every a, with equality at a = t. Each
        of the `directions` t gives a row ``g'(w - centre) <= limit``. The last has the multiplier,
        and its s(t) is returned too.
        """
        count = len(directions)
        matrix, limits = np.zeros((count, problem.risk.size)), np.empty((count, 3))
        for row, direction in zip(matrix, directions, strict=True):
            if deviation := convex.deviation(problem.risk, direction):
                np.divide(problem.risk.times(direction), deviation, out=row)
        limits[:, 0], limits[:, 1] = -np.inf, cap.limit + matrix.dot(cap.centre(problem))
        (smallest, limits[:, 2]), multipliers = row_extremes(matrix), np.array([0.0, y][-count:])
        return cls(cap, "weight", matrix, matrix.T, limits, smallest, multipliers), deviation

    def values(self, weights: Array, traded: Array) -> Array:
        """``A q(w)`` of a convex constraint, where `traded` is abs(x)."""
        if self.quantity == "weight":
            return self.matrix.dot(weights)
        return self.matrix.dot(traded if self.quantity == "traded" else np.abs(weights))

    def magnitudes(self, weights: Array, traded: Array) -> Array:
        """The magnitude of each of `values`: ``abs(A) abs(q(w))``."""
        return abs(self.matrix).dot(traded if self.quantity == "traded" else np.abs(weights))

    def violations(self, values: Array) -> Array:
        """How far each of `values` is outside its limits; negative where it is inside."""
        return np.maximum(values - self.limits[:, 1], self.limits[:, 0] - values)

    def scales(self) -> Array:
        """Each row's largest coefficient, but at most `MAX_RATIO` times its smallest."""
        return np.minimum(self.limits[:, 2], MAX_RATIO * self.smallest)

    def active_limits(self) -> Array:
        """The upper limit where y > 0, the lower limit where y < 0, and otherwise zero."""
        return np.where(self.y > 0.0, self.limits[:, 1], np.where(self.y, self.limits[:, 0], 0.0))
