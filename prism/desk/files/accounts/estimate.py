"""Risk estimates from returns with holes in them, and from a covariance that was rounded."""

import numpy as np

from prism.desk.files.parse.table import Mask
from prism.model.covariance import CAUTION
from prism.model.frozen import Array

# A covariance with fewer digits than these was typed, and is taken as meant.
_PRINTED_DIGITS = range(3, 13)


def cautious(variances: Array) -> float:
    """The variance assumed for a ticker about which too little is known."""
    return float(np.quantile(variances, CAUTION))


def _centred(returns: Array) -> Array:
    """Deviations from the mean, zero in the holes, scaled so that each variance is kept."""
    count = np.isfinite(returns).sum(axis=0)
    centred = np.nan_to_num(returns - np.nansum(returns, axis=0) / np.maximum(count, 1))
    return centred * np.sqrt((len(returns) - 1) / np.maximum(count - 1, 1))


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
