"""The constraints that are not convex: a cap on names and a budget for realised gains."""

import numpy as np
from numpy.typing import NDArray

from prism.model.constraints import KINDS, Account, Constraint
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.numbers import UPPER_LIMIT
from prism.model.problem import Problem


class DiscreteRule(Constraint):
    """A hard constraint of one row, which only the discrete search can enforce."""


class MaxNames(DiscreteRule):
    """At most `limit` weights are not zero. Cash is not counted.

    Cash is any riskless asset, and the one named in ``Tax(cash=...)``.

    Parameters
    ----------
    limit : int
        The most names that may be held, long or short.
    name : str, optional
        What explanations call this constraint.
    """

    kind = "names"

    def __init__(self, limit: int, *, name: str | None = None) -> None:
        name = self._identify("max names" if name is None else name, None)
        self._set_cap(limit)
        if isinstance(limit, bool | np.bool_) or self.limit != np.floor(self.limit):
            raise InputError(f"{name} limit is {limit!r}; give a whole number of names")

    def values(self, problem: Account, weights: Array) -> Array:
        return np.array([float(np.count_nonzero(weights[counted(problem)]))])


class GainsBudget(DiscreteRule):
    """Net realised gains are at most `limit`. The problem needs a `Tax`.

    Short-term and long-term results are added up, and a loss that a wash sale disallows is left
    out. Each name's lots are still sold in the order that `Tax` gives them.

    Parameters
    ----------
    limit : float
        In currency. A negative limit asks for a net loss of at least that size.
    name : str, optional
        What explanations call this constraint.
    """

    kind = "gains"

    def __init__(self, limit: float, *, name: str | None = None) -> None:
        self._identify("gains budget" if name is None else name, None)
        self._set_cap(limit, UPPER_LIMIT)

    def values(self, problem: Account, weights: Array) -> Array:
        assert problem.tax_schedule is not None
        return np.array([problem.tax_schedule.gains(weights - problem.holdings).sum()])


KINDS.update({each.kind: each for each in (MaxNames, GainsBudget)})


def counted(problem: Account) -> NDArray[np.bool_]:
    """The assets that `MaxNames` and ``min_holding`` apply to: all but cash."""
    names, schedule = problem.risk.variance > 0.0, problem.tax_schedule
    if schedule is not None and schedule.cash is not None:
        names[schedule.cash] = False
    return names


def holding_shortfalls(problem: Problem, weights: Array) -> Array:
    """``max(min_holding - abs(w), 0)`` for each weight that is not zero, other than cash."""
    sizes = np.abs(weights)
    return np.maximum(problem.min_holding - sizes, 0.0) * ((sizes > 0.0) & counted(problem))


def convex_part(problem: Problem) -> Problem:
    """`problem` without its cap on names and its gains budget."""
    kept = [each for each in problem.constraints if not isinstance(each, DiscreteRule)]
    return problem if len(kept) == len(problem.constraints) else problem.with_rules(kept)
