"""Estimates or checks a covariance matrix, repairs its rounding, and takes its square root."""

from decimal import Decimal
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np

from prism.model.errors import InputError, warn
from prism.model.foreign_tables import Table
from prism.model.frozen import Array, freeze
from prism.model.labels import Axis
from prism.model.numbers import FINITE, NON_NEGATIVE, require

# All apply to the correlation matrix, so that the units of an asset do not matter.
# Less than these two is not worth a word.
_ASYMMETRY = 1e-8
_INDEFINITENESS = 1e-10
# Any matrix may have been in float32 once: scaling it afterwards leaves no trace of that.
_SINGLE = float(np.finfo(np.float32).eps)
# Figures with fewer digits than "%g" prints are taken as meant, and so are coarser roundings.
_FEWEST_DIGITS = 6
_COARSEST = 5e-5
_ROUNDINGS = 4  # that an entry can have been through
_SAMPLED = 500  # entries whose digits are counted

_STRIP = 64
_SMALL = 128  # assets, up to which a second matrix is not worth saving
NO_FACTOR = freeze(np.empty((0, 0)))
_lapack = cache(partial(import_module, "scipy.linalg.lapack"))  # only a dense matrix waits for it
_CORE_SHARE = 0.95  # assets with this share of the longest history define the factors
CAUTION = 0.9  # an asset with too little history is taken as riskier than this share of them
_RETURNS_PER_LOADING = 3


def read_covariance(
    field: str, matrix: Array, names: tuple[Any, Any], axis: Axis, *, assume_psd: bool = False
) -> tuple[Array, tuple[str, ...], Array]:
    """A symmetric semidefinite matrix in the order of `axis`, what was repaired to get it, and the
    Cholesky factor of a small, definite one. `matrix` is private, and has the `square_labels`."""
    if matrix.shape != (axis.size, axis.size):
        raise InputError(
            f"{field} has shape {matrix.shape}; give a square matrix with one row and one column "
            f"for each of the {axis.size} {axis.noun}s"
        )
    for dimension, index in enumerate(() if names[0] is None else names):
        if (positions := axis.locate(field, index, complete=True)) is not None:
            matrix = matrix.take(np.argsort(positions), axis=dimension)
    if not np.vdot(matrix, matrix) < FINITE.highest**2:  # one pass, where all is well
        require(field, matrix, FINITE, lambda i, j: f"{axis.name(i)} and {axis.name(j)}")
    is_symmetric = _is_symmetric(matrix)
    keeps_factor = is_symmetric and not assume_psd and 0 < axis.size <= _SMALL
    if keeps_factor and (factor := _cholesky(matrix.copy())) is not None:
        return matrix, (), freeze(factor)
    require(f"the variance in {field}", matrix.diagonal(), NON_NEGATIVE, axis.name)
    given, repairs = matrix, []
    if not is_symmetric:
        skew = _require_nearly_symmetric(field, matrix, axis)
        matrix = np.ascontiguousarray((matrix + matrix.T) / 2)
        if skew > _ASYMMETRY:
            repairs.append(
                f"{field} is symmetric only to its rounding; it was averaged with its transpose, "
                f"which moved no correlation by more than {skew / 2:.1g}"
            )
    if not (assume_psd or _is_semidefinite(matrix)):
        matrix, repair = _clipped(field, matrix, axis, _precision(given))
        repairs.append(repair)
    for repair in repairs:
        warn(repair)
    return matrix, tuple(repairs), NO_FACTOR


def square_labels(table: Table) -> tuple[Any, Any]:
    """The names of the rows and of the columns. If only one has any, they serve for both."""
    _, rows, columns = table
    return (columns if rows is None else rows), (rows if columns is None else columns)


def _precision(matrix: Array) -> float:
    """How far storing `matrix` can have moved a correlation, going by the digits that it shows."""
    entries = matrix[matrix != 0.0]
    sample = entries[:: max(1, len(entries) // _SAMPLED)].tolist()
    shown = [Decimal(repr(entry)).normalize().as_tuple() for entry in sample]
    digits = max(_FEWEST_DIGITS, *(len(number.digits) for number in shown))
    decimals = max(-int(number.exponent) for number in shown)
    precision = max(_SINGLE, 5 * 10.0**-digits)
    variances = matrix.diagonal()[matrix.diagonal() > 0.0]
    if decimals >= _FEWEST_DIGITS and len(variances):
        precision = max(precision, min(0.5 * 10.0**-decimals / float(variances.min()), _COARSEST))
    return precision


def _require_nearly_symmetric(field: str, matrix: Array, axis: Axis) -> float:
    """The largest difference between a correlation and its mirror image."""
    correlation, _ = _correlation(matrix)
    skew = np.abs(correlation - correlation.T)
    i, j = np.unravel_index(skew.argmax(), skew.shape)
    if skew[i, j] > _ASYMMETRY and skew[i, j] > _ROUNDINGS * _precision(matrix):
        raise InputError(
            f"{field} is not symmetric: {axis.name(int(i))} and {axis.name(int(j))} have "
            f"{matrix[i, j]:.9g} one way and {matrix[j, i]:.9g} the other; check the order of rows "
            "and columns"
        )
    return float(skew[i, j])


def _is_symmetric(matrix: Array) -> bool:
    """In strips, so that the transposed reads stay in cache."""
    if len(matrix) <= _SMALL:
        return matrix.tobytes() == matrix.tobytes("F")
    return not any(
        (matrix[at:, at : at + _STRIP] != matrix[at : at + _STRIP, at:].T).any()
        for at in range(0, len(matrix), _STRIP)
    )


def _correlation(matrix: Array) -> tuple[Array, Array]:
    deviation = np.sqrt(matrix.diagonal())
    divisor = np.where(deviation > 0, deviation, deviation.max(initial=0.0) or 1.0)
    return matrix / divisor / divisor[:, None], deviation


def _is_semidefinite(matrix: Array) -> bool:
    """Cholesky's method is indifferent to each asset's units, so it needs no correlations."""
    shifted = matrix.copy()
    variance = shifted.ravel()[:: len(matrix) + 1]
    if np.count_nonzero(variance) < len(variance):
        variance[variance == 0.0] = _INDEFINITENESS * (variance.max() or 1.0)
    variance *= 1.0 + _INDEFINITENESS
    return _cholesky(shifted) is not None


def _cholesky(matrix: Array) -> Array | None:
    """Overwrite the upper triangle with U such that U'U is `matrix`. None if it is not definite."""
    _, failed = _lapack().dpotrf(matrix.T, True, False, True)  # lower, not cleaned, and in place
    return None if failed else matrix


def _clipped(field: str, matrix: Array, axis: Axis, precision: float) -> tuple[Array, str]:
    """`matrix` without its negative eigenvalues, if rounding explains them."""
    correlation, deviation = _correlation(matrix)
    values, vectors = np.linalg.eigh(correlation)
    # Independent errors in the entries move an eigenvalue by the root of their number.
    if values[0] < -_ROUNDINGS * precision * np.sqrt(len(values)):
        values, vectors = np.linalg.eigh(matrix)
        raise InputError(
            f"{field} is not positive semidefinite: its lowest eigenvalue is {values[0]:.6g}, "
            f"mostly along {axis.name(int(np.abs(vectors[:, 0]).argmax()))}, which rounding does "
            "not explain; estimate it from complete rows, store more digits, or clip its negative "
            "eigenvalues to zero"
        )
    negative = vectors[:, values < 0.0] * np.sqrt(-values[values < 0.0])
    change = negative @ negative.T
    repaired = (correlation + change) * np.outer(deviation, deviation)
    return (repaired + repaired.T) / 2, (
        f"{field} is positive semidefinite only to its rounding; {negative.shape[1]} negative "
        f"eigenvalues of its correlations, down to {values[0]:.1g}, were set to zero, which moved "
        f"no correlation by more than {np.abs(change).max():.1g}"
    )


def square_root(matrix: Array) -> Array:
    """R of shape (rank, n), with R'R equal to the semidefinite `matrix`."""
    correlation, deviation = _correlation(matrix)
    np.fill_diagonal(correlation, deviation > 0)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > 8 * np.finfo(float).eps * values.max(initial=0.0)
    return np.ascontiguousarray((vectors[:, kept] * np.sqrt(values[kept])).T * deviation)


def too_short(returns: Array, min_history: int = 60) -> np.ndarray:
    """The assets with fewer than `min_history` returns, or half the longest history if less."""
    count = np.isfinite(returns).sum(axis=0)
    return count < max(2, min(min_history, count.max() // 2))


def fit_pca(returns: Array, factors: int, short: np.ndarray) -> tuple[Array, Array]:
    """Loadings and specific variances: principal components, then a regression for the rest."""
    count = np.isfinite(returns).sum(axis=0)
    core = count >= _CORE_SHARE * count.max()
    panel = returns.compress(core, axis=1)
    panel = np.nan_to_num(panel - np.nanmean(panel, axis=0)) / np.sqrt(count[core] - 1)
    left, singular, _ = np.linalg.svd(panel, full_matrices=False)
    left = left[:, : min(factors, int((singular > 1e-12 * singular[0]).sum()))]
    left *= np.where(panel.sum(axis=1) @ left < 0, -1.0, 1.0)  # an SVD leaves each sign open
    basis, variance = panel.T @ left, np.einsum("ti,ti->i", panel, panel)
    own = variance - np.einsum("ik,ik->i", basis, basis)
    loadings = np.outer(short, basis.mean(axis=0))
    specific = short * np.quantile(variance, CAUTION)
    loadings[core], specific[core] = basis, np.where(own < 1e-12 * variance, 0.0, own)
    for at in np.flatnonzero(~core & ~short):
        seen, used = np.isfinite(returns[:, at]), count[at] // _RETURNS_PER_LOADING
        design = np.column_stack([left[seen, :used] * np.sqrt(len(left) - 1), np.ones(count[at])])
        fit = np.linalg.lstsq(design, returns[seen, at])[0]
        loadings[at, :used] = fit[:-1]
        specific[at] = np.square(returns[seen, at] - design @ fit).sum() / (count[at] - len(fit))
    return loadings, specific
