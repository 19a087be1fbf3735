"""Minimises the cost of the segments' steps p subject to ``A p = 0``, for its multipliers.

The method is Mehrotra's predictor-corrector. Where the multipliers are not unique, as on a
degenerate face, it gives ones in the interior of their set.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from prism.checks.recovery.segments import Segments
from prism.model.frozen import Array

_MOST_STEPS = 70
_FINAL_DUALITY_MEASURE = 1e-22
# Relative, for rows that are linearly dependent. It is just above a pivot's rounding, since it also
# hides a slack that is smaller than its square root.
_DUAL_REGULARISATION = 1e-15
_PRIMAL_REGULARISATION = 1e-6  # so that a step without curvature cannot round the others' away
_FRACTION_TO_BOUNDARY = 0.995


class Matrix(NamedTuple):
    """A, as a few dense rows followed by any number of sparse ones."""

    dense: Array
    sparse: Any

    def times(self, steps: Array) -> Array:
        return np.concatenate([self.dense @ steps, self.sparse @ steps])

    def transposed_times(self, y: Array) -> Array:
        return y[: len(self.dense)] @ self.dense + y[len(self.dense) :] @ self.sparse

    def normal_equations(self, scaling: Array) -> Callable[[Array], Array]:
        """A solver for ``A diag(scaling) A'``, by the Schur complement of the sparse rows."""
        count, scaled = len(self.dense), self.dense * scaling
        block = scaled @ self.dense.T
        block[np.diag_indices(count)] = _regularised(block.diagonal())
        if not self.sparse.shape[0]:
            return _dense_solver(block)
        inner = self.sparse @ sparse.diags_array(scaling) @ self.sparse.T
        inner += sparse.diags_array(_regularised(inner.diagonal()) - inner.diagonal())
        factor = splu(inner.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        coupling = self.sparse @ scaled.T
        eliminated = factor.solve(coupling)
        schur = _dense_solver(block - coupling.T @ eliminated)

        def solve(right: Array) -> Array:
            rest = factor.solve(right[count:])
            first = schur(right[:count] - rest @ coupling)
            return np.concatenate([first, rest - eliminated @ first])

        return solve


def _dense_solver(matrix: Array) -> Callable[[Array], Array]:
    factor, pivots, _ = lapack.dgetrf(matrix)
    return lambda right: lapack.dgetrs(factor, pivots, right)[0]


def _regularised(diagonal: Array) -> Array:
    return np.where(diagonal > 0.0, diagonal * (1.0 + _DUAL_REGULARISATION), 1.0)


def _step_length(values: Array, change: Array) -> float:
    """The longest step, up to one, that keeps `values` from turning negative."""
    return 1.0 / max(1.0, float((-change / values).max()))


def solve_local_model(segments: Segments, matrix: Matrix) -> tuple[Array, Array]:
    """The rows' multipliers y and the steps p. Slopes, ranges and rows should be of order one."""
    _, low, high, slope, curvature = segments
    margin = np.minimum((high - low) / 2, 1.0 / len(slope))
    p = np.clip(0.0, low + margin, high - margin)
    slack, gradient = np.array([p - low, high - p]), slope + curvature * p
    z = np.maximum([gradient, -gradient], 0.0) + 1.0 / len(slope) / slack  # the bounds' multipliers
    y, signs = np.zeros(len(matrix.times(p))), np.array([[1.0], [-1.0]])
    regularisation = _PRIMAL_REGULARISATION if curvature.any() else 0.0
    for _ in range(_MOST_STEPS):
        mu = float((slack * z).mean())
        if not mu > _FINAL_DUALITY_MEASURE:
            break
        dual_residual = slope + curvature * p + matrix.transposed_times(y) - z[0] + z[1]
        scaling = 1.0 / (curvature + regularisation + (z / slack).sum(axis=0))
        try:
            solve = matrix.normal_equations(scaling)
        except RuntimeError:  # a factor is singular, and the multipliers so far must do
            break
        primal_residual, target = matrix.times(p), -slack * z
        for predicting in (True, False):
            unconstrained = scaling * ((signs * target / slack).sum(axis=0) - dual_residual)
            dy = solve(matrix.times(unconstrained) + primal_residual)
            dp = unconstrained - scaling * matrix.transposed_times(dy)
            dslack = signs * dp
            dz = (target - z * dslack) / slack
            primal, dual = _step_length(slack, dslack), _step_length(z, dz)
            if predicting:
                affine_mu = ((slack + primal * dslack) * (z + dual * dz)).mean()
                target += mu * (affine_mu / mu) ** 3 - primal * dual * dslack * dz
        if not np.isfinite(dp).all():
            break
        if regularisation:
            primal = dual = min(primal, dual)
        p += _FRACTION_TO_BOUNDARY * primal * dp
        slack += _FRACTION_TO_BOUNDARY * primal * dslack
        z += _FRACTION_TO_BOUNDARY * dual * dz
        y += _FRACTION_TO_BOUNDARY * dual * dy
    return y, p
