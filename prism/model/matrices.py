"""How the matrix of a constraint is stored: sparse where that pays, and read-only."""

from typing import Any

import numpy as np

from prism.model.frozen import Array, freeze
from prism.model.numbers import is_pandas, is_sparse

# Few rows, or full ones, are multiplied faster as a dense block.
_SPARSE_FROM_ROWS = 24
_SPARSE_BELOW_DENSITY = 0.1


def omits_zeros(dtype: Any) -> bool:
    """Whether a pandas column is sparse, and what it leaves out is zero rather than missing."""
    return is_pandas(dtype, "SparseDtype") and np.isscalar(fill := dtype.fill_value) and fill == 0


def stored(matrix: Any) -> Any:
    """A private matrix, read-only, in whichever of dense and CSR form suits it."""
    rows, columns = matrix.shape
    if rows >= _SPARSE_FROM_ROWS:
        filled = matrix.count_nonzero() if is_sparse(matrix) else np.count_nonzero(matrix)
        if filled < _SPARSE_BELOW_DENSITY * rows * columns:
            from scipy.sparse import csr_array

            matrix = csr_array(matrix)
            matrix.sum_duplicates()
            for part in (matrix.data, matrix.indices, matrix.indptr):
                freeze(part)
            return matrix
    return freeze(np.ascontiguousarray(matrix.toarray() if is_sparse(matrix) else matrix))


def thin_entries(matrix: Any) -> tuple[Any, Array] | None:
    """The flat positions and the values of the entries of a dense matrix that is mostly zero."""
    if type(matrix) is np.ndarray:
        positions = (matrix.ravel() != 0.0).nonzero()[0]
        if len(positions) < _SPARSE_BELOW_DENSITY * matrix.size:
            return positions, matrix.take(positions)
    return None


def transposed(matrix: Any) -> Any:
    """A sparse matrix by column, with the indices that the engine reads; None if it is dense."""
    if type(matrix) is np.ndarray:
        return None
    flipped = matrix.T.tocsr()
    flipped.indices, flipped.indptr = (
        v.astype(np.int64) for v in (flipped.indices, flipped.indptr)
    )
    return flipped


def row_extremes(matrix: Any) -> tuple[Array, Array]:
    """The smallest and the largest size among each row's nonzero entries; zero if it has none."""
    sizes = abs(matrix)
    if type(matrix) is not np.ndarray:
        least, entries = np.full(matrix.shape[0], np.inf), sizes.tocoo()
        np.minimum.at(least, entries.row, np.where(entries.data, entries.data, np.inf))
        most = sizes.max(axis=1).toarray().ravel()
    else:
        most = np.maximum.reduce(sizes, axis=1, initial=0.0)
        sizes[sizes == 0.0] = np.inf
        least = np.minimum.reduce(sizes, axis=1, initial=np.inf)
    return freeze(np.minimum(least, most)), most
