"""Risk models. Whatever depends on one alone is computed once and shared by its accounts."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from prism.model.columns import greatest, least
from prism.model.covariance import (
    NO_FACTOR,
    fit_pca,
    read_covariance,
    square_labels,
    square_root,
    too_short,
)
from prism.model.errors import InputError, warn
from prism.model.foreign_tables import read_table
from prism.model.frozen import Array, Frozen, Lazy, freeze
from prism.model.labels import Axis, as_series, axis_of
from prism.model.numbers import FINITE, NON_NEGATIVE, is_pandas, require, to_floats

_STRIP = 64  # rows of a covariance that are worked on at once, within the CPU's cache


def _require_table(field: str, shape: tuple[int, ...], *nouns: str) -> None:
    if len(shape) != 2 or shape[0] == 0:
        raise InputError(
            f"{field} has shape {shape}; give a table with one row per {nouns[0]} "
            f"and one column per {nouns[1]}"
        )


def _table_axes(field: str, indexes: Any, shape: tuple[int, ...], *nouns: str) -> list[Axis]:
    """The row and column axes of a table that has at least one row."""
    _require_table(field, shape, *nouns)
    return [axis_of(field, *each) for each in zip(shape, indexes, nouns, strict=True)]


class Risk(Frozen):
    """What the two risk models have in common."""

    axis: Axis
    variance: Array  # the diagonal of Q
    largest_variance: float
    own_variance: Array  # a diagonal D such that Q - D is still semidefinite
    least_own_variance = 0.0
    repairs: tuple[str, ...] = ()  # what was done to make a rounded covariance valid
    root: Array  # of a factor model: R of shape (rank, N), with R'R = Q - D

    def _describe(self, assets: Axis, variance: Array, **fields: Any) -> None:
        fields.update(axis=assets, variance=freeze(variance), largest_variance=greatest(variance))
        self.__dict__.update(fields)

    @Lazy
    def second_least_variance(self) -> float:
        others = self.variance.copy()
        others[others.argmin()] = self.largest_variance
        return least(others)

    @property
    def size(self) -> int:
        """The number of assets."""
        return self.axis.size

    @property
    def assets(self) -> Any:
        """The assets' labels as a pandas Index, or None for an unlabelled model."""
        return self.axis.labels

    def times(self, weights: Array) -> Array:
        """Q times `weights`, which may be several columns, in a new array."""
        raise NotImplementedError

    def magnitude_times(self, sizes: Array) -> Array:
        """`times` with every entry taken as positive, which bounds its rounding error."""
        raise NotImplementedError


class FactorRisk(Risk):
    """The covariance ``Q = B F B' + diag(d)``, which is never formed.

    Parameters
    ----------
    loadings : array or DataFrame, shape (N, k)
        ``B``. The index of a DataFrame labels the assets for every other input.
    specific_variance : float, array or Series, shape (N,)
        ``d``. Zero is allowed, as for cash.
    factor_covariance : array or DataFrame, shape (k, k), optional
        ``F``, which may be singular. The identity by default.
    """

    specific_variance: Array
    factor_covariance: Array | None
    _loadings_by_factor: Array

    def __init__(
        self, loadings: Any, specific_variance: Any, factor_covariance: Any = None
    ) -> None:
        loadings, *names = read_table(loadings)
        specific_variance = as_series(specific_variance)
        by_factor = freeze(to_floats("loadings", loadings, transpose=True))
        assets, factors = _table_axes("loadings", names, by_factor.T.shape, "asset", "factor")
        require(
            "loadings", by_factor.T, FINITE, lambda i, j: f"{assets.name(i)}, {factors.name(j)}"
        )
        if assets.labels is None and is_pandas(specific_variance, "Series"):
            index = specific_variance.index
            if len(index) == assets.size and not is_pandas(index, "RangeIndex"):
                assets = axis_of("specific_variance", assets.size, index, "asset")
        specific, _ = assets.vector("specific_variance", specific_variance, NON_NEGATIVE)
        root = by_factor
        if factor_covariance is not None:
            table = read_table(factor_covariance)
            given = to_floats("factor_covariance", table.values), square_labels(table)
            factor_covariance, repairs, _ = read_covariance("factor_covariance", *given, factors)
            self._set(repairs=repairs)
            root = square_root(freeze(factor_covariance)) @ by_factor
        if len(root) > assets.size:
            root = np.linalg.qr(root).R
        self._describe(
            assets,
            np.einsum("ki,ki->i", root, root) + specific,
            own_variance=specific,
            least_own_variance=least(specific),
            specific_variance=specific,
            factor_covariance=factor_covariance,
            _loadings_by_factor=by_factor,
            root=freeze(np.ascontiguousarray(root)),
        )

    @property
    def loadings(self) -> Array:
        """``B``, read-only, of shape (N, k)."""
        return self._loadings_by_factor.T

    @classmethod
    def from_returns(cls, returns: Any, factors: int = 20) -> Self:
        """Principal components of the sample covariance, with its diagonal kept exactly.

        Parameters
        ----------
        returns : array or DataFrame, shape (T, N)
            One row per period, with NaN for a missing return. Variances are per period. A late
            listing is regressed on the others' components or, with too few returns, warned of.
        factors : int
            How many components to keep. Data of lower rank gives fewer.
        """
        returns, _, names = read_table(returns)
        panel = to_floats("returns", returns)
        periods, assets = _table_axes("returns", (None, names), panel.shape, "period", "asset")
        if isinstance(factors, bool) or not isinstance(factors, Integral) or factors < 0:
            raise InputError(f"factors is {factors!r}; give a whole number of at least zero")
        known = np.where(np.isnan(panel), 0.0, panel)
        require("returns", known, FINITE, lambda t, i: f"{assets.name(i)} in {periods.name(t)}")
        if assets.size == 0 or (short := too_short(panel)).all():
            raise InputError(f"returns has shape {panel.shape}; give two periods of some asset")
        if short.any():
            which = f"{short.sum()} of the assets, first {assets.name(int(short.argmax()))}"
            warn(f"too few returns for {which}; each gets average loadings and high risk")
        loadings, specific = fit_pca(panel, factors, short)
        if assets.labels is None:
            return cls(loadings, specific)
        import pandas as pd

        return cls(pd.DataFrame(loadings, index=assets.labels), specific)

    def times(self, weights: Array) -> Array:
        product, own = self.root.T.dot(self.root.dot(weights)), self.specific_variance
        product += (own if weights.ndim == 1 else own[:, None]) * weights
        return product

    def magnitude_times(self, sizes: Array) -> Array:
        root = np.abs(self.root)
        return root.dot(sizes).dot(root) + self.specific_variance * sizes

    def __repr__(self) -> str:
        return f"FactorRisk({self.size} assets, {len(self._loadings_by_factor)} factors)"


class DenseRisk(Risk):
    """A full covariance matrix, singular or not.

    Parameters
    ----------
    covariance : array or DataFrame, shape (N, N)
        Its names label the assets for every other input. A matrix that is symmetric and
        semidefinite only to its rounding is repaired, with a warning that `repairs` keeps.
    assume_psd : bool
        Skip the O(N^3) test of definiteness, as CVXPY's ``psd_wrap`` does. A certificate
        then holds only if the matrix really is positive semidefinite.
    """

    covariance: Array
    cholesky = NO_FACTOR  # in its upper triangle, if validation kept it for the solve

    def __init__(self, covariance: Any, *, assume_psd: bool = False) -> None:
        table = read_table(covariance)
        matrix, names = to_floats("covariance", table.values), square_labels(table)
        _require_table("covariance", matrix.shape, "asset", "asset")
        is_square = matrix.shape[0] == matrix.shape[1]  # or else the shape is the fault to report
        assets = axis_of("covariance", len(matrix), names[0] if is_square else None)
        matrix, repairs, factor = read_covariance(
            "covariance", matrix, names, assets, assume_psd=assume_psd
        )
        self._describe(
            assets,
            matrix.diagonal().copy(),
            own_variance=assets.zeros,
            covariance=freeze(matrix),
            repairs=repairs,
            cholesky=factor,
        )

    def times(self, weights: Array) -> Array:
        if weights.ndim == 1 and len(weights) > _STRIP:
            held = weights.nonzero()[0]
            if 4 * len(held) < len(weights):
                return weights[held].dot(self.covariance[held])
        return self.covariance.dot(weights)

    def magnitude_times(self, sizes: Array) -> Array:
        strips = range(0, self.size, _STRIP)
        return np.concatenate([np.abs(self.covariance[at : at + _STRIP]) @ sizes for at in strips])

    def __repr__(self) -> str:
        return f"DenseRisk({self.size} assets)"
