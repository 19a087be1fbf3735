"""The rules by which the answers in audit runs of format 1 were judged."""

from typing import Any

from prism.checks.check import check_as_given
from prism.checks.report import Report
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem


def check_as_format_1(
    problem: Problem, weights: Any, multipliers: Multipliers | None = None, direction: Any = None
) -> Report:
    return check_as_given(problem, weights, multipliers, direction, first_release=True)
