"""The matrix of a program: its factors, and its constraints as dense, turnover and sparse rows."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prism.engine import tuning
from prism.engine.program.arrays import Rows
from prism.engine.program.pieces import NO_PIECES
from prism.model.frozen import Array, freeze


@lru_cache(maxsize=4)
def _budget_row(size: int) -> tuple[Array, Array]:
    return freeze(np.ones((1, size))), freeze(np.empty((0, size)))


def _stack(*constraints: Any) -> Array:
    budget = _budget_row(constraints[0].matrix.shape[1])[0]
    return freeze(np.concatenate([budget, *(each.matrix for each in constraints)]))


# Accounts share constraints, which are immutable. One copy also stays in the CPU's cache.
_recent_stack = lru_cache(maxsize=4)(_stack)
_LARGEST_KEPT = 1 << 20  # entries


def _by_asset(constraints: list[Any]) -> tuple[Any, ...]:
    """The rows of sparse constraints, one after another, compressed by asset."""
    parts = [each.by_asset for each in constraints]
    start, row, value = parts[0].indptr, parts[0].indices, parts[0].data
    if len(parts) > 1:
        assets = np.arange(len(start) - 1)
        firsts = np.cumsum([0, *(part.shape[1] for part in parts[:-1])])
        owner = np.concatenate([assets.repeat(np.diff(part.indptr)) for part in parts])
        order = owner.argsort(kind="stable")
        start = sum(part.indptr for part in parts)
        shifted = [part.indices + first for part, first in zip(parts, firsts, strict=True)]
        row = np.concatenate(shifted)[order]
        value = np.concatenate([part.data for part in parts])[order]
    return tuple(freeze(np.require(part, requirements="A")) for part in (start, row, value))


def assemble(size: int, dense: list[Any], turnover: list[Any], sparse: list[Any]) -> Rows:
    """The rows of the budget and of these constraints, with no factors."""
    stacked, empty = _budget_row(size)
    if dense:
        is_small = sum(each.matrix.size for each in dense) <= _LARGEST_KEPT
        stacked = (_recent_stack if is_small else _stack)(*dense)
    scales = freeze(np.array([each.scale for each in turnover])) if turnover else empty
    entries = _by_asset(sparse) if sparse else (NO_PIECES.start, NO_PIECES.start, NO_PIECES.end)
    return Rows(empty, stacked, scales, *entries)


def regrouped(rows: Rows, total: int, fixed: int) -> tuple[Rows, NDArray[np.intp]] | None:
    """Store rows as dense or sparse by what they hold, and not by how they were given.

    One `Exposure` for each issuer is hundreds of dense rows, and scores may share a sparse matrix
    with bands. The first `fixed` of the `total` stay where they are. Returns the rows and the old
    place of each, or None if few rows are misplaced.
    """
    size, sparse_at = rows.dense.shape[1], len(rows.dense) + len(rows.turnover)
    count = total - sparse_at
    if len(rows.dense) < tuning.MANY_THIN and len(rows.sparse_row) < tuning.MANY_FULL * size:
        return None
    thin = (rows.dense[:, :: -(-size // tuning.SAMPLE)] != 0.0).mean(axis=1) < tuning.DENSITY
    thin[:fixed] = False
    full = np.bincount(rows.sparse_row, minlength=count) > tuning.DENSITY * size
    if thin.sum() < tuning.MANY_THIN and full.sum() < tuning.MANY_FULL:
        return None
    from scipy.sparse import csc_array, csr_array, vstack

    # SciPy's own conversion searches the floats in two dimensions, which takes ten times as long.
    entries = np.flatnonzero((rows.dense != 0.0) & thin[:, None])
    row, asset = np.divmod(entries, size)
    thinned = rows.dense.ravel()[entries], (thin.cumsum()[row] - 1, asset)
    dense, sparse = [rows.dense[~thin]], [csr_array(thinned, shape=(thin.sum(), size))]
    if count:
        parts = rows.sparse_value, rows.sparse_row, rows.sparse_start
        given = csc_array(parts, shape=(count, size)).tocsr()
        dense, sparse = [*dense, given[full].toarray()], [*sparse, given[~full]]
    by_asset = vstack(sparse, format="csr").tocsc()
    rows = rows._replace(
        dense=freeze(np.concatenate(dense)),
        sparse_start=freeze(by_asset.indptr.astype(np.int64)),
        sparse_row=freeze(by_asset.indices.astype(np.int64)),
        sparse_value=freeze(by_asset.data),
    )
    was_dense, turnover, was_sparse = np.split(np.arange(sparse_at + count), [len(thin), sparse_at])
    groups = was_dense[~thin], was_sparse[full], turnover, was_dense[thin], was_sparse[~full]
    return rows, np.concatenate(groups)
