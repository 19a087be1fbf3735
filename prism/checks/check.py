"""Reads an answer from any source, and checks it with the multipliers that it comes with."""

from typing import Any

import numpy as np

from prism.checks.certificates import proves_unbounded
from prism.checks.judge import judge
from prism.checks.kinds import kind_of
from prism.checks.report import Report
from prism.checks.tree import refutes
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.numbers import to_floats
from prism.model.problem import Problem
from prism.model.status import Status


def check_as_given(
    problem: Problem, weights: Any, multipliers: Multipliers | None = None, direction: Any = None
) -> Report:
    """`prism.check`, in which absent multipliers are zero."""
    for constraint in problem.constraints:
        kind_of(constraint)
    multipliers = read_multipliers(problem, multipliers)
    if weights is None:
        if refutes(problem, multipliers):
            return Report(Status.INFEASIBLE, bound=np.inf)
        return Report(Status.NO_FEASIBLE_RETURN)
    with np.errstate(all="ignore"):
        weights = read_weights(problem, "weights", weights)
        report = judge(problem, weights, multipliers)
        report.multipliers = multipliers
        if direction is not None and report.status != Status.NO_FEASIBLE_RETURN:
            ray = read_weights(problem, "direction", direction)
            if proves_unbounded(problem, weights, ray):
                report.status, report.bound, report.gap = Status.UNBOUNDED, -np.inf, np.inf
    return report


def zero_multipliers(problem: Problem) -> Multipliers:
    """A multiplier of zero for every row."""
    return Multipliers(0.0, tuple(np.zeros(len(each.row_limits)) for each in problem.constraints))


def read_weights(problem: Problem, field: str, value: Any) -> Array:
    """One number for each asset, in the risk model's order."""
    assets = problem.risk.axis
    return assets.align(field, value, absent_is_zero=True) + assets.zeros


def read_multipliers(problem: Problem, given: Multipliers | None) -> Multipliers:
    """`given` as arrays of the right shapes, or zeros if it is absent, empty or not finite."""
    if not isinstance(given, Multipliers | None):
        raise InputError(f"multipliers is a {type(given).__name__}; give a prism.Multipliers")
    if given is None or (
        not len(given.constraints)
        and given.anchor is None
        and given.own_variance is None
        and given.tree is None
        and np.array_equal(given.budget, 0.0)
    ):
        return zero_multipliers(problem)
    budget = to_floats("multipliers.budget", given.budget)
    rows = tuple(np.atleast_1d(to_floats("multipliers.constraints", v)) for v in given.constraints)
    shapes, wanted = [v.shape for v in rows], [(len(c.row_limits),) for c in problem.constraints]
    if budget.ndim or shapes != wanted:
        raise InputError(
            f"multipliers must hold one number for the budget and arrays of shapes {wanted} "
            f"for the constraints, not {budget.size} and {shapes}"
        )
    anchor = None if given.anchor is None else read_weights(problem, "anchor", given.anchor)
    tangents = {at: read_weights(problem, "tangents", v) for at, v in given.tangents.items()}
    own = given.own_variance
    own = None if own is None else to_floats("multipliers.own_variance", own)
    parts = budget, *rows, *tangents.values(), 0.0 if anchor is None else anchor
    if all(np.isfinite(part).all() for part in parts):
        return Multipliers(float(budget), rows, anchor, tangents, own, given.tree)
    return zero_multipliers(problem)
