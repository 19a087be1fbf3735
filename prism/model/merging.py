"""Many small linear constraints as a few matrices, for the engine and the checks to read."""

from functools import lru_cache
from typing import Any

import numpy as np

from prism.model.constraints import Constraint, LinearRule
from prism.model.matrices import stored

_FEW_CONSTRAINTS = 16  # are quicker to read one by one

Merged = tuple[Constraint, list[int]]


def merged(constraints: tuple[Constraint, ...]) -> list[Merged]:
    """Constraints that stand for several of the hard, dense ones, and the positions of those."""
    return _merge(constraints) if len(constraints) > _FEW_CONSTRAINTS else []


@lru_cache(maxsize=2)
def _merge(constraints: tuple[Any, ...]) -> list[Merged]:
    groups: dict[tuple[str, bool], list[int]] = {}
    for at, each in enumerate(constraints):
        is_hard = isinstance(each, LinearRule) and each.penalty is None
        if is_hard and type(each.matrix) is np.ndarray and each.matrix.size:
            groups.setdefault((each.kind, each.entries is None), []).append(at)
    return [(_stacked([constraints[at] for at in parts]), parts) for parts in groups.values()]


def _stacked(parts: list[Any]) -> Constraint:
    """It has only what arithmetic needs. The parts were validated when they were made."""
    limits, whole = np.concatenate([each.row_limits for each in parts]), parts[0].__copy__()
    if whole.entries is None:
        matrix = np.concatenate([each.matrix for each in parts])
    else:
        from scipy.sparse import csr_array

        positions, values = zip(*[each.entries for each in parts], strict=True)
        firsts = np.cumsum([0, *[each.matrix.size for each in parts[:-1]]])
        flat = np.concatenate(positions) + firsts.repeat([*map(len, positions)])
        shape = len(limits), whole.matrix.shape[1]
        starts = flat.searchsorted(shape[1] * np.arange(shape[0] + 1))
        matrix = stored(csr_array((np.concatenate(values), flat % shape[1], starts), shape))
    smallest = np.concatenate([each.row_smallest for each in parts])
    whole._set(matrix=matrix, row_limits=limits, row_smallest=smallest)
    return whole
