"""Verifies branch-and-bound trees."""

from collections.abc import Mapping
from math import inf

import numpy as np

from prism.checks.bounds import dual_bound, whole_domain
from prism.checks.certificates import proves_infeasible
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.trading_terms import Grid


def tree_bound(
    problem: Problem, grid: Grid, certificate: Mapping[str, Array], *, refute: bool
) -> float:
    """A value that no feasible orders beat: the least bound among the leaves of a tree.

    The nodes are in preorder. Each divides the trades of its ``asset`` at its ``split``. A leaf has
    the asset -1, a row of ``anchors``, and a row of multipliers with the budget's first, which the
    stored format calls ``prices``. With `refute`, a leaf with a Farkas certificate counts as inf.
    """
    size, counts = problem.risk.size, [1, *(len(each.row_limits) for each in problem.constraints)]
    parts = [
        np.asarray(certificate.get(name, ())) for name in ("asset", "split", "prices", "anchors")
    ]
    assets, splits, multipliers, anchors = parts
    count = np.count_nonzero(assets < 0)
    if (
        [part.shape for part in parts]
        != [(2 * count - 1,)] * 2 + [(count, sum(counts)), (count, size)]
        or not all(np.isfinite(part).all() for part in parts)
        or assets.max() >= size
        or (np.cumsum(np.where(assets < 0, -1, 1))[:-1] < 0).any()
    ):
        raise InputError("the certificate of the orders does not fit their problem")
    leaves, own = zip(multipliers, anchors, strict=True), certificate.get("own_variance")
    waiting, bound = [whole_domain(problem, grid)], inf
    for asset, split in zip(assets.astype(int).tolist(), splits.tolist(), strict=True):
        domain = waiting.pop()
        if asset >= 0:
            chosen = np.arange(size) == asset
            waiting.append(domain.within(np.where(chosen, split, -inf), inf))
            waiting.append(domain.within(-inf, np.where(chosen, split, inf)))
            continue
        stacked, anchor = next(leaves)
        budget, *rest = np.split(stacked, np.cumsum(counts)[:-1])
        leaf = Multipliers(float(budget[0]), tuple(rest), anchor, own_variance=own)
        if not (refute and proves_infeasible(problem, leaf, domain)):
            bound = min(bound, dual_bound(domain, leaf, anchor))
    return bound
