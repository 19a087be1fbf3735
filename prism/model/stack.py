"""Convex problems that share a risk model and their constraints' matrices, as one set of arrays."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from prism.model.columns import greatest, larger, pick
from prism.model.frozen import Array, Frozen
from prism.model.problem import PER_ASSET_FIELDS, Problem

_NUMBERS = ("risk_aversion", "return_weight", "ridge", "budget_limits")
_KINDS = ("exposure", "policy", "turnover")


def can_stack(problem: Problem) -> bool:
    """Whether a problem needs no search and no reformulation, and has only hard constraints."""
    largest = problem.largest
    return not (problem.tax is not None or largest["min_holding"] or largest["short_cost"]) and all(
        each.kind in _KINDS and each.penalty is None and len(each.row_limits)
        for each in problem.constraints
    )


def share_matrices(first: Problem, second: Problem) -> bool:
    """Of two problems that can be stacked, and have constraints of the same kinds."""
    for pair in zip(first.constraints, second.constraints, strict=True):
        ours, theirs = (
            vars(each)["scale" if each.kind == "turnover" else "matrix"] for each in pair
        )
        if ours is not theirs and not (type(ours) is np.ndarray and np.array_equal(ours, theirs)):
            return False
        # The engine drops a constraint whose limits are infinite.
        if pair[0] is not pair[1] and np.not_equal(*(np.isinf(c.row_limits) for c in pair)).any():
            return False
    return True


class Stack(Frozen):
    """`count` problems, which differ from `base` in the fields of `varied`.

    Each of those has a leading axis of problems. A constraint's position is the key of its
    `row_limits`. `columns` has the same data as one `Problem`, in the form of `model/columns.py`.
    """

    base: Problem
    count: int
    varied: dict[Any, Array]
    columns: Problem

    def __init__(self, base: Problem, count: int, varied: dict[Any, Array]) -> None:
        fields, largest = {name: varied[name] for name in _NUMBERS if name in varied}, {}
        for name in PER_ASSET_FIELDS:
            fields[name], largest[name] = getattr(base, name)[:, None], base.largest[name]
            if name in varied:
                fields[name] = self.as_columns(varied[name])
                largest[name] = greatest(np.abs(fields[name]))
        limits: Any = varied["budget_limits"].T if "budget_limits" in varied else base.budget_limits
        unit = larger(larger(limits[0], -limits[1]), largest["holdings"])
        unit = larger(unit, largest["benchmark"])
        constraints = [copy.copy(each) for each in base.constraints]
        for at, each in enumerate(constraints):
            rows = varied.get(at, each.row_limits[None]).transpose(1, 2, 0)
            each._set(row_limits=rows, row_smallest=each.row_smallest[:, None])
        columns = base.with_rules(constraints)
        columns._set(**fields | {"budget_limits": tuple(limits)}, largest=largest)
        columns._set(ceiling=fields["upper"], unit=pick(unit > 0.0, unit, 1.0))
        self._set(base=base, count=count, varied=varied, columns=columns)

    @staticmethod
    def as_columns(rows: Array) -> Array:
        """Transposed, with the longer axis contiguous, since NumPy is slow along a short one."""
        return rows.T if rows.shape[1] > len(rows) else np.ascontiguousarray(rows.T)

    @classmethod
    def of(cls, problems: Sequence[Problem]) -> Self:
        """Of problems that `share_matrices`."""
        fields: dict[Any, list[Any]] = {
            name: [getattr(each, name) for each in problems]
            for name in (*PER_ASSET_FIELDS, *_NUMBERS)
        }
        for at in range(len(problems[0].constraints)):
            fields[at] = [each.constraints[at].row_limits for each in problems]
        varied = {}
        for name, values in fields.items():
            if any(each is not values[0] for each in values):
                rows = np.array(values)
                if (rows != rows[0]).any():
                    varied[name] = rows
        return cls(problems[0], len(problems), varied)
