"""The public entry to the checks."""

from typing import Any

import numpy as np

from prism.checks.judge import judge, proves_infeasible
from prism.checks.kinds.table import kind_of
from prism.checks.proofs import proves_unbounded
from prism.checks.report import Report
from prism.model.discrete_rules import convex_part
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.numbers import to_floats
from prism.model.problem import Problem
from prism.model.status import Status

_UNPROVED = (Status.FEASIBLE, Status.NO_FEASIBLE_RETURN)


def check(
    problem: Problem, weights: Any, multipliers: Multipliers | None = None, *, direction: Any = None
) -> Report:
    """Recompute the residuals and the duality gap of an answer, without the engine.

    Parameters
    ----------
    problem : Problem
    weights : array, Series or None, shape (N,)
        From any source. With None, `multipliers` is tested as a proof of infeasibility.
    multipliers : Multipliers, optional
        When absent, they are recovered from the weights, and returned in the report. An empty
        ``Multipliers()``, or one that is not finite, prices every rule at zero: that is quick,
        and the bound is still valid, but seldom tight.
    direction : array or Series, shape (N,), optional
        Tested, together with `weights`, as a proof of unboundedness.

    Returns
    -------
    Report
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; give a prism.Problem")
    report = check_as_given(problem, weights, multipliers, direction)
    if multipliers is None and report.status in _UNPROVED and np.isfinite(report.objective):
        return _with_recovered_multipliers(
            problem, _read_weights(problem, "weights", weights), report
        )
    return report


def _with_recovered_multipliers(problem: Problem, weights: Array, best: Report) -> Report:
    from prism.checks.recovery.multipliers import proposals  # it loads SciPy

    with np.errstate(all="ignore"):
        for multipliers in proposals(problem, weights):
            report = check_as_given(problem, weights, multipliers)
            if report.status is Status.CERTIFIED:
                return report
            if report.bound >= best.bound:
                best = report
    return best


def check_as_given(
    problem: Problem,
    weights: Any,
    multipliers: Multipliers | None = None,
    direction: Any = None,
    *,
    first_release: bool = False,
) -> Report:
    """`check`, in which absent multipliers are zero.

    `first_release` asks for the looser tolerances by which audit runs of format 1 were made.
    """
    for rule in convex_part(problem).constraints:
        kind_of(rule)
    prices = _read_multipliers(problem, multipliers)
    with np.errstate(all="ignore"):
        if weights is None:
            if proves_infeasible(problem, prices, first_release):
                return Report(Status.INFEASIBLE, bound=np.inf)
            return Report(Status.NO_FEASIBLE_RETURN)
        weights = _read_weights(problem, "weights", weights)
        report = judge(problem, weights, prices, first_release=first_release)
        report.multipliers = prices
        if direction is not None and report.status != Status.NO_FEASIBLE_RETURN:
            ray = _read_weights(problem, "direction", direction)
            if proves_unbounded(problem, ray, first_release):
                report.status, report.bound, report.gap = Status.UNBOUNDED, -np.inf, np.inf
    return report


def zero_multipliers(problem: Problem) -> Multipliers:
    """Multipliers that price no rule."""
    return Multipliers(0.0, tuple(np.zeros(len(rule.row_limits)) for rule in problem.constraints))


def _read_weights(problem: Problem, field: str, value: Any) -> Array:
    assets = problem.risk.axis
    return assets.align(field, value, absent_is_zero=True) + assets.zeros


def _read_multipliers(problem: Problem, given: Multipliers | None) -> Multipliers:
    zero = zero_multipliers(problem)
    if given is None:
        return zero
    if not isinstance(given, Multipliers):
        raise InputError(f"multipliers is a {type(given).__name__}; give a prism.Multipliers")
    if np.array_equal(given.budget, 0.0) and not len(given.constraints) and given.anchor is None:
        return zero
    budget = to_floats("multipliers.budget", given.budget)
    rows = tuple(np.atleast_1d(to_floats("multipliers.constraints", v)) for v in given.constraints)
    shapes, wanted = [v.shape for v in rows], [v.shape for v in zero.constraints]
    if budget.ndim or shapes != wanted:
        raise InputError(
            f"multipliers must hold one number for the budget and arrays of shapes {wanted} "
            f"for the constraints, not {budget.size} and {shapes}"
        )
    anchor = None if given.anchor is None else _read_weights(problem, "anchor", given.anchor)
    tangents = {at: _read_weights(problem, "tangents", v) for at, v in given.tangents.items()}
    parts = budget, *rows, *tangents.values(), 0.0 if anchor is None else anchor
    if all(np.isfinite(part).all() for part in parts):
        return Multipliers(float(budget), rows, anchor, tangents, given.own_variance)
    return zero
