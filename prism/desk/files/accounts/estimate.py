"""Risk estimates from returns with holes in them, and from a covariance that was rounded."""

import numpy as np

from prism.desk.files.parse.table import Mask
from prism.model.frozen import Array
from prism.model.risk import FactorRisk

# Tickers with this share of the longest history define the factors.
_CORE_SHARE = 0.95
# A ticker with too little history is assumed to be riskier than this share of the others.
_CAUTION = 0.9
_RETURNS_PER_LOADING = 3
# A covariance with fewer digits than these was typed, and is taken as meant.
_PRINTED_DIGITS = range(3, 13)


def cautious(variances: Array) -> float:
    """The variance assumed for a ticker about which too little is known."""
    return float(np.quantile(variances, _CAUTION))


def _centred(returns: Array) -> Array:
    """Deviations from the mean, zero in the holes, scaled so that each variance is kept."""
    count = np.isfinite(returns).sum(axis=0)
    centred = np.nan_to_num(returns - np.nansum(returns, axis=0) / np.maximum(count, 1))
    return centred * np.sqrt((len(returns) - 1) / np.maximum(count - 1, 1))


def too_short(returns: Array, min_history: int) -> Mask:
    """The tickers with fewer than `min_history` returns, or half the longest history if less."""
    count = np.isfinite(returns).sum(axis=0)
    return count < max(2, min(min_history, count.max() // 2))


def factor_model(returns: Array, factors: int, short: Mask) -> tuple[Array, Array]:
    """Loadings and specific variances: principal components, then a regression for the rest."""
    count = np.isfinite(returns).sum(axis=0)
    core = count >= _CORE_SHARE * count.max()
    panel = _centred(returns[:, core])
    fitted = FactorRisk.from_returns(panel, factors)
    # An SVD leaves each sign open, and bands on a factor need one.
    basis = fitted.loadings * np.where(fitted.loadings.sum(axis=0) < 0, -1.0, 1.0)
    loadings, specific = np.zeros((len(core), basis.shape[1])), np.zeros(len(core))
    loadings[core], specific[core] = basis, fitted.specific_variance
    factor_returns = panel @ basis / np.square(basis).sum(axis=0)
    for at in np.flatnonzero(~core & ~short):
        seen = np.isfinite(returns[:, at])
        used = min(basis.shape[1], seen.sum() // _RETURNS_PER_LOADING)
        design = np.column_stack([factor_returns[seen, :used], np.ones(seen.sum())])
        fit = np.linalg.lstsq(design, returns[seen, at])[0]
        loadings[at, :used] = fit[:-1]
        specific[at] = np.square(returns[seen, at] - design @ fit).sum() / (seen.sum() - used - 1)
    loadings[short] = basis.mean(axis=0)
    specific[short] = cautious(panel.var(axis=0, ddof=1))
    return loadings, specific


def sample_covariance(returns: Array, short: Mask) -> Array:
    """A semidefinite covariance. A short ticker is the average of the others, plus its own risk."""
    panel = _centred(returns)
    own = cautious(panel[:, ~short].var(axis=0, ddof=1))
    panel[:, short] = panel[:, ~short].mean(axis=1, keepdims=True)
    covariance = panel.T @ panel / (len(panel) - 1)
    covariance[short, short] += own
    return covariance


def before_printing(matrix: Array | None) -> Array | None:
    """The nearest true covariance, if rounding to the digits shown explains the difference."""
    if matrix is None or not matrix.any():
        return None
    with np.errstate(divide="ignore"):
        leading = 10 ** np.floor(np.log10(np.abs(matrix)))
    unit = np.zeros_like(matrix)
    # The last place of each entry, under a fixed count of decimals or of significant digits.
    for first in (np.full_like(matrix, leading.max()), np.where(matrix == 0, 1e-300, leading)):
        for digits in _PRINTED_DIGITS:
            places = matrix / (last := first * 10.0 ** (1 - digits))
            if np.abs(places - places.round()).max() < 1e-3:
                unit = np.maximum(unit, last)
                break
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    nearest = (vectors * np.maximum(values, 0.0)) @ vectors.T
    # Setting the negative eigenvalues to zero moves no further than rounding did.
    explained = np.linalg.norm(nearest - matrix) <= np.linalg.norm(unit / 2)
    return (nearest + nearest.T) / 2 if explained else None
