"""The public entry to the checks."""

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
from prism.model.problem import Problem, require_problem
from prism.model.solutions import Solutions
from prism.model.status import Status

_ABSENT: Any = ...


def check(
    problem: Problem | Solutions,
    weights: Any = _ABSENT,
    multipliers: Multipliers | None = None,
    *,
    direction: Any = None,
) -> Report:
    """Recompute the residuals and the duality gap of an answer, without the engine.

    Parameters
    ----------
    problem : Problem or Solutions
        The problem that the answer claims to solve. Given only the result of `solve_jointly`, this
        recomputes its total, and `Report.breaches` has any joint constraint that is violated.
    weights : array, Series or None, shape (N,)
        From any source. With None, `multipliers` is tested as a Farkas certificate.
    multipliers : Multipliers, optional
        When absent, they are recovered from the weights, and returned in the report. An empty
        ``Multipliers()``, or one that is not finite, stands for all zeros: that is quick, and the
        bound is still valid, but seldom tight.
    direction : array or Series, shape (N,), optional
        Tested as a ray from `weights` along which the objective falls without limit.

    Returns
    -------
    Report
    """
    if isinstance(problem, Solutions) and weights is _ABSENT:
        from prism.checks.joint import check_solutions  # it calls this module

        return check_solutions(problem)
    require_problem(problem)
    assert isinstance(problem, Problem)
    if weights is _ABSENT:
        raise TypeError("check() needs the weights, or None to test a Farkas certificate")
    best = check_as_given(problem, weights, multipliers, direction)
    unproved = best.status in (Status.FEASIBLE, Status.NO_FEASIBLE_RETURN)
    if multipliers is None and unproved and np.isfinite(best.objective):
        from prism.checks.recovery.proposals import proposals  # it loads SciPy

        with np.errstate(all="ignore"):
            weights = read_weights(problem, "weights", weights)
            for proposal in proposals(problem, weights, zero_multipliers(problem)):
                report = check_as_given(problem, weights, proposal)
                if report.status is Status.CERTIFIED:
                    return report
                if report.bound >= best.bound:
                    best = report
    return best


def check_as_given(
    problem: Problem, weights: Any, multipliers: Multipliers | None = None, direction: Any = None
) -> Report:
    """`check`, in which absent multipliers are zero."""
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
