"""What `solve_many` and `solve_jointly` return."""

import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf, nan
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from prism.model.errors import InputError
from prism.model.frozen import Array, Flags, freeze
from prism.model.multipliers import Multipliers
from prism.model.problems import Problems
from prism.model.solution import Solution
from prism.model.status import Status

_FIGURES = ("objective", "bound", "gap")
NOT_REACHED = "The deadline came before this problem was solved."


class Together(NamedTuple):
    """Fields of the solutions of some rows. An array has a last axis with an entry for each."""

    rows: Sequence[int]
    fields: dict[str, Any]


def entry(value: Any, at: int) -> Any:
    """One row's part of `Together.fields`."""
    if isinstance(value, dict):
        return {name: entry(each, at) for name, each in value.items()}
    if isinstance(value, Multipliers):
        return Multipliers(
            entry(value.budget, at), tuple(y[:, at].copy() for y in value.constraints)
        )
    return value.item(at) if isinstance(value, np.ndarray) else value


class Solutions:
    """The outcomes of `prism.solve_many` or `prism.solve_jointly`, in the order of the problems.

    ``solutions[i]`` is one problem's `Solution`, which is built when it is first asked for. As in
    pandas, a label serves too, and an integer is a label if the problems' labels are numbers.
    Iteration gives every `Solution`.

    Attributes
    ----------
    weights : array or DataFrame, shape (M, N)
        NaN where there is no portfolio. A frame if the problems or the assets have labels, and else
        read-only. Where the problems' assets differ, its columns are their union, and a portfolio
        has zero in those that its problem lacks. That is an error if they have no labels.
    status, objective, bound, gap : array or Series, shape (M,)
        As in `Solution`.
    total : Total or None
        From `prism.solve_jointly`, the outcome of all the accounts together.
    orders : dict
        From `prism.solve_jointly`, the `Orders` of each account that has a `Trading`, or None.
    """

    total: Any = None

    def __init__(self, problems: Problems) -> None:
        count, size = problems.axis.size, max((p.risk.size for p in problems.given), default=0)
        self._problems, self._weights = problems, np.full((count, size), nan)
        self.objective, self.bound, self.gap = np.full((3, count), [[nan], [-inf], [inf]])
        self.status, self._sources = np.empty((2, count), object)
        self.status.fill(Status.TIMEOUT)
        self.orders: dict[Any, Any] = {}
        self._loading = 0.0  # seconds, which the deadline does not count

    def _add(self, at: int, solution: Solution) -> None:
        self._sources[at], self.status[at] = solution, solution.status
        for name in _FIGURES:
            getattr(self, name)[at] = getattr(solution, name)
        if solution.weight_vector is not None:
            self._weights[at, : solution.axis.size] = solution.weight_vector

    def _add_together(self, together: Together, chosen: Flags, weights: Array) -> None:
        """Take the rows that `chosen` marks."""
        (given, fields), objects = together, np.empty(2, object)
        rows: Any = slice(given.start, given.stop) if isinstance(given, range) else np.array(given)
        kept: Any = slice(None)
        if not chosen.all():
            rows, kept = np.array(given)[chosen], chosen
        objects[0], objects[1] = together, fields["status"]  # or NumPy would take them apart
        self._sources[rows], self.status[rows] = objects[:1], objects[1:]
        self._weights[rows, : weights.shape[1]] = weights[kept]
        for name in _FIGURES:
            getattr(self, name)[rows] = fields[name][kept]

    def _label(self) -> None:
        """Once every row has been added."""
        for name in ("status", *_FIGURES):
            setattr(self, name, self._problems.axis.label(getattr(self, name), name))

    def __len__(self) -> int:
        return len(self._sources)

    def __iter__(self) -> Iterator[Solution]:
        return map(self._at, range(len(self)))

    __reversed__ = None  # it would take positions for labels

    def __getitem__(self, key: Any) -> Solution:
        labels = self._problems.axis.labels
        may_count = labels is None or (isinstance(key, Integral) and labels.dtype.kind not in "iuf")
        if may_count and (labels is None or labels.nlevels > 1 or key not in labels):
            return self._at(range(len(self))[operator.index(key)])
        if not isinstance(at := labels.get_loc(key), Integral):
            raise KeyError(key)  # a part of a label, such as a month of dates
        return self._at(int(at))

    def _at(self, at: int) -> Solution:
        source = self._sources[at]
        if not isinstance(source, Solution):
            problem = self._problems[at]
            fields: Any = {"status": Status.TIMEOUT, "explanation": NOT_REACHED}
            if source is not None:
                fields = entry(source.fields, source.rows.index(at))
                fields["weight_vector"] = self._weights[at, : problem.risk.size].copy()
            source = self._sources[at] = Solution._of(problem, **fields)
        elif source.problem is None:  # a pickle leaves it out
            source.problem = self._problems[at]
        return source

    @cached_property
    def weights(self) -> Any:
        problems, weights = self._problems, freeze(self._weights.view())
        axes = dict.fromkeys(each.risk.axis for each in problems.given)
        labels = [axis.labels for axis in axes if axis.labels is not None]
        if len(labels) < len(axes) and (labels or len({axis.size for axis in axes}) > 1):
            raise InputError(
                "the problems' assets differ, and some have no labels to match them by; label "
                "every risk model, or read each solution's own weights"
            )
        if not labels and problems.axis.labels is None:
            return weights
        import pandas as pd

        columns = labels[0] if labels else None
        if not all(each.equals(columns) for each in labels):
            columns = labels[0].append(labels[1:]).unique()
            places = {axis: columns.get_indexer(axis.labels) for axis in axes}
            weights = np.zeros((len(self), len(columns))) * weights[:, :1]
            for at, problem in enumerate(problems.given):
                weights[at, places[problem.risk.axis]] = self._weights[at, : problem.risk.size]
        return pd.DataFrame(weights + 0.0, problems.axis.labels, columns)

    def __repr__(self) -> str:
        counts = Counter(self.status.tolist()).most_common()
        return f"Solutions({', '.join(f'{count} {status}' for status, count in counts)})"
