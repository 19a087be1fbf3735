"""Verifies branch-and-bound trees.

A tree is a few arrays. The nodes are in preorder, and each has a ``kind`` of `Branching`, its
subject in ``asset`` and its threshold in ``split``. Without ``kind``, every node divides a trade.
A leaf has the subject -1, a row of ``anchors``, and a row of multipliers with the budget's first,
which the stored format calls ``prices``. The domains of the leaves are derived here, so together
they hold every portfolio whatever the arrays say.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.assets import Domain
from prism.checks.bounds import Range, dual_bound, ranged_bound, whole_domain
from prism.checks.certificates import proves_infeasible
from prism.model.branching import TREE_ARRAYS, Branching
from prism.model.constraints import RiskCap
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.trading_terms import Grid

Tree = Mapping[str, Any]


class _Part(NamedTuple):
    """The portfolios beneath a node."""

    domain: Domain
    ranges: dict[int, Range]  # of the deviation, by the position of a soft cap


@np.errstate(all="ignore")
def tree_bound(
    problem: Problem, grid: Grid | None, tree: Tree, own_variance: Array | None, *, refute: bool
) -> float:
    """A value that no feasible portfolio, or no orders on `grid`, can beat: the leaves' least
    bound. With `refute`, a leaf with a Farkas certificate counts as inf."""
    bound = inf
    for (domain, ranges), leaf, anchor in _leaves(problem, grid, tree, own_variance):
        if not (refute and proves_infeasible(problem, leaf, domain)):
            value = ranged_bound(domain, leaf, anchor, ranges) if ranges else -inf
            if value < bound:
                bound = min(bound, max(value, dual_bound(domain, leaf, anchor)))
    return bound


def refutes(problem: Problem, multipliers: Multipliers) -> bool:
    """Whether `multipliers`, or else every leaf of their tree, is a Farkas certificate."""
    if multipliers.tree is None:
        return proves_infeasible(problem, multipliers)
    leaves = _leaves(problem, None, multipliers.tree, multipliers.own_variance)
    return all(proves_infeasible(problem, leaf, part.domain) for part, leaf, _ in leaves)


def _leaves(
    problem: Problem, grid: Grid | None, tree: Tree, own_variance: Array | None
) -> Iterator[tuple[_Part, Multipliers, Array]]:
    ends = np.cumsum([1, *(len(each.row_limits) for each in problem.constraints)]).tolist()
    nodes, multipliers, anchors = _read(problem, grid, tree, ends[-1])
    rows, waiting = zip(multipliers, anchors, strict=True), [_Part(whole_domain(problem, grid), {})]
    for kind, subject, threshold in nodes:
        part = waiting.pop()
        if subject >= 0:
            waiting += _divide(part, kind, subject, threshold)[::-1]
        else:
            y, anchor = next(rows)
            by_constraint = tuple(y[first:last] for first, last in pairwise(ends))
            yield part, Multipliers(y.item(0), by_constraint, anchor, {}, own_variance), anchor


def _divide(part: _Part, kind: int, subject: int, threshold: float) -> list[_Part]:
    (domain, ranges), problem = part, part.domain.problem
    if kind == Branching.DEVIATION:
        low, high = ranges.get(subject, (0.0, inf))
        middle = min(max(threshold, low), high)
        return [_Part(domain, ranges | {subject: ends}) for ends in ((low, middle), (middle, high))]
    capped = floored = np.arange(problem.risk.size) == subject
    if kind == Branching.HELD:
        sale = -problem.holdings[subject]
        sold = domain.within(np.where(capped, sale, -inf), np.where(capped, sale, inf))
        return [_Part(sold, ranges), _Part(domain._replace(held=(*domain.held, subject)), ranges)]
    if kind == Branching.GROUP:
        assert problem.tax_schedule is not None
        (assets, at_loss), every = problem.tax_schedule.groups[subject], np.arange(len(capped))
        capped, floored, threshold = np.isin(every, assets), np.isin(every, assets[at_loss]), 0.0
    below = domain.within(-inf, np.where(capped, threshold, inf))
    above = domain.within(np.where(floored, threshold, -inf), inf)
    return [_Part(below, ranges), _Part(above, ranges)]


def _read(
    problem: Problem, grid: Grid | None, tree: Tree, rows: int
) -> tuple[list[tuple[int, int, float]], Array, Array]:
    """Each node's kind, subject and threshold, and the leaves' multipliers and anchors."""
    size, lots = problem.risk.size, problem.tax_schedule
    soft = [isinstance(each, RiskCap) and each.penalty for each in problem.constraints]
    subjects_of: dict[int, Any] = {
        Branching.TRADE: set(range(size)),
        Branching.HELD: set(range(size)),
        Branching.GROUP: range(len(lots.groups) if lots else 0),
        Branching.DEVIATION: [at for at, is_soft in enumerate(soft) if is_soft],
    }
    try:
        parts = [np.asarray(tree[name], float) for name in TREE_ARRAYS[1:]]
        subjects, thresholds, multipliers, anchors = parts
        kinds, count = np.asarray(tree.get("kind", 0 * subjects), float), (subjects < 0).sum()
        nodes = list(zip(kinds.tolist(), subjects.tolist(), thresholds.tolist(), strict=True))
        shapes = [(2 * count - 1,)] * 2 + [(count, rows), (count, size)]
        if (
            [part.shape for part in parts] == shapes
            and all(np.isfinite(part).all() for part in parts)
            and (np.cumsum(np.where(subjects < 0, -1, 1))[:-1] >= 0).all()
            and all(at == -1 or at in subjects_of[kind] for kind, at, _ in nodes)
        ):
            return [(int(kind), int(at), split) for kind, at, split in nodes], multipliers, anchors
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        pass
    if grid is None:
        raise InputError("multipliers.tree does not fit the problem")
    raise InputError("the certificate of the orders does not fit their problem")
