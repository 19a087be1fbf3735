"""The public entry to the checks."""

from typing import Any

import numpy as np

from prism.checks.check import check_as_given, read_weights, zero_multipliers
from prism.checks.joint import judge_jointly, whole_report
from prism.checks.report import Report
from prism.model.errors import InputError
from prism.model.multipliers import Multipliers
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
        return _check_total(problem)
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


def _check_total(solutions: Solutions) -> Report:
    if (total := solutions.total) is None:
        raise InputError("these solutions have no total; check each one, or use solve_jointly")
    weights = {at: s.weight_vector for at, s in enumerate(solutions) if s.weight_vector is not None}
    return whole_report(judge_jointly(total._joint, weights, total._certificate))
