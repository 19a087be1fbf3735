"""A form's matrices and vectors, laid out as each kind of solver takes them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from prism.evidence.peers.form import Form


def dense(matrix: Any) -> NDArray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def csc(matrix: Any) -> sparse.csc_matrix:
    """The layout that all these solvers take without converting it."""
    matrix = sparse.csc_matrix(matrix)
    matrix.sort_indices()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix


def upper_triangle(form: Form) -> sparse.csc_matrix:
    dense = isinstance(form.hessian, np.ndarray)
    return csc(np.triu(form.hessian) if dense else sparse.triu(form.hessian))


def _limits(form: Form) -> tuple[NDArray, NDArray]:
    """Of the inequalities, and then of the variables that have a bound."""
    bounded = _bounded(form)
    return np.append(form.row_lower, form.lower[bounded]), np.append(
        form.row_upper, form.upper[bounded]
    )


def _bounded(form: Form) -> NDArray:
    return np.isfinite(form.lower) | np.isfinite(form.upper)


def _limited_rows(form: Form) -> sparse.csr_array:
    box = sparse.eye_array(len(form.lower), format="csr")[_bounded(form)]
    return sparse.vstack([form.inequalities, box], format="csr")


def all_rows(form: Form) -> sparse.csc_matrix:
    return csc(sparse.vstack([form.equalities, _limited_rows(form)]))


def all_limits(form: Form) -> tuple[NDArray, NDArray]:
    lower, upper = _limits(form)
    return np.append(form.targets, lower), np.append(form.targets, upper)


def conic_matrices(form: Form) -> tuple[Any, Any, tuple[int, int, int]]:
    """``rows x + s = sides``, with s in the zero cone, the orthant, caps, then power cones."""
    rows, (below, above) = _limited_rows(form), map(np.isfinite, _limits(form))
    hessian, powers = upper_triangle(form), len(form.impact)
    sizes = (len(form.targets), int(above.sum() + below.sum()), powers)
    caps = (-cone.matrix for cone in form.cones)
    rows = sparse.vstack([form.equalities, rows[above], -rows[below], *caps])
    if not powers:
        return hessian, csc(rows), sizes
    epigraph = sparse.kron(sparse.eye_array(powers), [[-1.0], [0.0], [0.0]])
    traded = sparse.kron(form.impact_sizes, [[0.0], [0.0], [-1.0]])
    rows = csc(sparse.block_array([[rows, None], [traded, epigraph]]))
    rows.eliminate_zeros()
    return csc(sparse.block_diag([hessian, sparse.csc_array((powers, powers))])), rows, sizes


def conic_vectors(form: Form) -> tuple[NDArray, NDArray]:
    """The linear term and the sides that go with `conic_matrices`."""
    lower, upper = _limits(form)
    sides = [form.targets, upper[np.isfinite(upper)], -lower[np.isfinite(lower)]]
    sides += [cone.offset for cone in form.cones]
    # With t^(2/3) u^(1/3) >= size and u a typical trade, sqrt(u) t bounds size^1.5.
    unit = 1 / len(form.origin)
    sides.append(np.tile([0.0, unit, 0.0], len(form.impact)))
    return np.append(form.linear, form.impact * np.sqrt(unit)), np.concatenate(sides)
