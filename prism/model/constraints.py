"""The convex constraints of an account: linear rows, and caps on turnover, leverage and risk."""

from math import sqrt
from typing import Any, Protocol, Self

import numpy as np

from prism.model.errors import InputError
from prism.model.frozen import Array, Frozen, freeze
from prism.model.labels import Axis, as_series, axis_of, read_unaligned, require_ordered
from prism.model.matrices import omits_zeros, row_extremes, stored, thin_entries, transposed
from prism.model.numbers import (
    ALLOWANCE,
    FINITE,
    LOWER_LIMIT,
    NON_NEGATIVE,
    UPPER_LIMIT,
    is_pandas,
    is_sparse,
    require,
    to_floats,
    to_scalar,
)
from prism.model.risk import FactorRisk, Risk
from prism.model.tax_schedule import TaxSchedule

_PENALTY = NON_NEGATIVE._replace(wanted="a finite number of at least zero, or None for a hard rule")


class Account(Protocol):
    """What a constraint reads of the `Problem` that holds it."""

    risk: Risk
    holdings: Array
    benchmark: Array
    tax_schedule: TaxSchedule | None


class Constraint(Frozen):
    """One or more rows, each a value with limits. A `Problem` holds copies, in its asset order."""

    name: str
    kind: str
    limit: Any  # the upper limit; an `Exposure` has `lower` and `upper` in its place
    penalty: float | None = None  # per unit of violation of each row; None for a hard constraint
    axis: Axis | None = None
    row_limits: Array  # (rows, 3): the lower limit, the upper limit and the largest coefficient
    row_smallest: Array  # each row's smallest nonzero coefficient; zero if it has none

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "row_smallest" not in state:  # pickled by an earlier release
            self._set_rows(*np.reshape(self.row_limits, (-1, 3)).T[:2])

    def _identify(self, name: str | None, penalty: float | None) -> str:
        name = self.kind.replace("_", " ") if name is None else str(name)
        if penalty is not None:
            penalty = to_scalar(f"{name} penalty", penalty, _PENALTY)
        self._set(name=name, penalty=penalty)
        return name

    def _set_rows(self, lower: Any, upper: Any) -> None:
        """The coefficients are the constraint's `matrix`, or its `scale`, or else one."""
        matrix = getattr(self, "matrix", getattr(self, "scale", 1.0))
        smallest, largest = row_extremes(matrix if is_sparse(matrix) else np.atleast_2d(matrix))
        limits = np.empty((len(largest), 3))
        limits[:, 0], limits[:, 1], limits[:, 2] = lower, upper, largest
        self._set(row_limits=freeze(limits), row_smallest=smallest)

    def _set_cap(self, limit: float, domain: Any = ALLOWANCE) -> None:
        self._set(limit=to_scalar(f"{self.name} limit", limit, domain))
        self._set_rows(-np.inf, self.limit)

    def __repr__(self) -> str:
        rows = len(self.row_limits)
        shown = f"{self.name!r}, {rows} rows" if hasattr(self, "matrix") else f"{self.limit:g}"
        soft = "" if self.penalty is None else f", penalty={self.penalty:g}"
        return f"{type(self).__name__}({shown}{soft})"

    def _aligned(self, assets: Axis) -> Self:
        """This constraint over `assets`. Accounts that share it share the result."""
        if self.axis is assets:
            return self
        known = self.__dict__.get("_last_aligned")
        if known is None or known.axis is not assets:
            known = self.__copy__()
            known._set(**self._fields_over(assets), axis=assets, _last_aligned=None)
            self._set(_last_aligned=known)
        return known

    def _fields_over(self, assets: Axis) -> dict[str, Any]:
        return {}

    def row_name(self, row: int) -> str:
        return self.name

    def values(self, problem: Account, weights: Array) -> Array:
        """The left-hand side of each row, for a constraint taken from ``problem.constraints``."""
        raise NotImplementedError

    def excess(self, values: Array) -> Array:
        """How far each of `values` lies outside its row's limits."""
        beyond = np.maximum(self.row_limits[:, 0] - values, values - self.row_limits[:, 1])
        return np.maximum(beyond, 0.0)


class LinearRule(Constraint):
    """Rows ``lower <= matrix @ w <= upper``."""

    matrix: Any
    lower: Array
    upper: Array
    row_axis: Axis
    _columns: Any
    _transposed: Any = None
    entries: Any = None  # `thin_entries` of the matrix, from which many constraints are merged

    def _read_matrix(self, matrix: Any, name: str, row_names: Any) -> None:
        field, index, columns = f"{name} matrix", None, None
        matrix = as_series(matrix)
        if is_pandas(matrix, "DataFrame"):
            index, columns = matrix.index, matrix.columns.copy(deep=True)
            if matrix.size and all(map(omits_zeros, set(matrix.dtypes))):
                matrix = matrix.sparse.to_coo()
        elif is_pandas(matrix, "Series"):
            columns = matrix.index.copy(deep=True)
        if stays_sparse := is_sparse(matrix) and matrix.ndim == 2 and matrix.shape[0] > 1:
            values = matrix.tocoo(copy=True)
            values.data = to_floats(field, values.data)
        else:
            values = to_floats(field, matrix)
        if values.ndim == 1:
            values = values.reshape(1, -1)
        if values.ndim != 2 or values.shape[1] == 0:
            raise InputError(
                f"{field} has shape {values.shape}; give one row per limit and one column per asset"
            )
        if row_names is not None:
            import pandas as pd

            index = pd.Index([row_names] if isinstance(row_names, str) else list(row_names))
            if len(index) != values.shape[0]:
                raise InputError(
                    f"{name} row_names has {len(index)} names; give one for each of the "
                    f"{values.shape[0]} rows"
                )
        rows = axis_of(field, values.shape[0], index, "row")

        def where(row: int, column: int) -> str:
            return f"{Axis(values.shape[1], columns).name(column)} in {rows.name(row)}"

        if stays_sparse:
            require(field, values.data, FINITE, lambda at: where(values.row[at], values.col[at]))
        else:
            require(field, values, FINITE, where)
        matrix = stored(values)
        self._set(matrix=matrix, entries=thin_entries(matrix), row_axis=rows, _columns=columns)

    def _set_limits(self, lower: Array, upper: Array) -> None:
        require_ordered(f"{self.name} ", lower, upper, self.row_axis)
        self._set(lower=lower, upper=upper)
        self._set_rows(lower, upper)

    def _fields_over(self, assets: Axis) -> dict[str, Any]:
        field, matrix, positions = f"{self.name} matrix", self.matrix, None
        fields: dict[str, Any] = {"_columns": assets.labels}
        if self._columns is not None:
            positions = assets.locate(field, self._columns, complete=False)
        if positions is not None:
            shape = (matrix.shape[0], assets.size)
            if is_sparse(matrix):
                parts = (matrix.data.copy(), positions[matrix.indices], matrix.indptr.copy())
                matrix = type(matrix)(parts, shape=shape)
            else:
                matrix = np.zeros(shape)
                matrix[:, positions] = self.matrix
            fields["matrix"] = matrix = stored(matrix)
            fields["entries"] = thin_entries(matrix)
        elif matrix.shape[1] != assets.size:
            raise InputError(
                f"{field} has shape {matrix.shape}; give one row per limit and one column for "
                f"each of the {assets.size} assets"
            )
        return fields | {"_transposed": transposed(matrix)}

    @property
    def by_asset(self) -> Any:
        """`matrix` transposed. If sparse, it is in CSR form with 64-bit indices, made once."""
        if type(self.matrix) is np.ndarray:
            return self.matrix.T
        if self._transposed is None:  # a pickle of the first release has none
            self._set(_transposed=transposed(self.matrix))
        return self._transposed

    def row_name(self, row: int) -> str:
        if self.row_axis.labels is not None:
            return f"{self.name} '{self.row_axis.labels[row]}'"
        return self.name if self.row_axis.size == 1 else f"{self.name} row {row}"

    def values(self, problem: Account, weights: Array) -> Array:
        return self.matrix.dot(weights)


class Exposure(LinearRule):
    """Bands ``lower <= matrix @ w <= upper`` on the weights themselves, not the active weights.

    Parameters
    ----------
    matrix : array, sparse matrix, DataFrame or Series, shape (m, N) or (N,)
        One row per band. Labelled columns align with the assets, and an absent asset counts
        as zero. The index of a DataFrame names the bands in explanations.
    lower, upper : float, array or Series, shape (m,)
        The limits of each band, which may be infinite. Equal limits make an equality.
    name : str, optional
        What explanations call this constraint.
    penalty : float, optional
        Makes it soft: each unit by which a row is violated adds this much to the objective.
    row_names : sequence, optional
        Names the bands of a matrix that has no index, such as a sparse one.
    """

    kind = "exposure"

    def __init__(
        self,
        matrix: Any,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        *,
        name: str | None = None,
        penalty: float | None = None,
        row_names: Any = None,
    ) -> None:
        self._read_matrix(matrix, self._identify(name, penalty), row_names)
        self._set_limits(
            self.row_axis.vector(f"{self.name} lower", lower, LOWER_LIMIT)[0],
            self.row_axis.vector(f"{self.name} upper", upper, UPPER_LIMIT)[0],
        )


class Policy(LinearRule):
    """The linear inequalities ``matrix @ w <= limit``.

    Parameters
    ----------
    limit : float, array or Series, shape (m,)
        The upper limit of each row.
    matrix, name, penalty, row_names
        As for `Exposure`.
    """

    kind = "policy"

    def __init__(
        self,
        matrix: Any,
        limit: Any,
        *,
        name: str | None = None,
        penalty: float | None = None,
        row_names: Any = None,
    ) -> None:
        self._read_matrix(matrix, self._identify(name, penalty), row_names)
        self._set_limits(
            freeze(np.full(self.row_axis.size, -np.inf)),
            self.row_axis.vector(f"{self.name} limit", limit, UPPER_LIMIT)[0],
        )

    @property
    def limit(self) -> Array:
        """The right-hand sides, of shape (m,)."""
        return self.upper


class ScaledSum(Constraint):
    """A cap on a sum of absolute values, each multiplied by its asset's `scale`."""

    scale: Any
    _given: Axis

    def __init__(
        self,
        limit: float,
        scale: Any = 1.0,
        *,
        name: str | None = None,
        penalty: float | None = None,
    ) -> None:
        name = self._identify(name, penalty)
        values, given = read_unaligned(f"{name} scale", scale)
        require(f"{name} scale", values, NON_NEGATIVE, given.name)
        self._set(scale=values, _given=given)
        self._set_cap(limit)

    def _fields_over(self, assets: Axis) -> dict[str, Any]:
        scale = self._given.label(self.scale, "scale")
        aligned, _ = assets.vector(f"{self.name} scale", scale, NON_NEGATIVE)
        return {"scale": aligned, "_given": assets}


class Turnover(ScaledSum):
    """The trading budget ``sum(scale * abs(w - holdings)) <= limit``.

    Parameters
    ----------
    limit : float
        Buys plus sells, not half of it.
    scale : float, array or Series, shape (N,)
        How much each asset's trades count. Zero exempts an asset, such as cash.
    name, penalty
        As for `Exposure`.
    """

    kind = "turnover"

    def values(self, problem: Account, weights: Array) -> Array:
        return np.array([self.scale.dot(np.abs(weights - problem.holdings))])


class Leverage(ScaledSum):
    """The cap on gross weight ``sum(scale * abs(w)) <= limit``.

    Parameters
    ----------
    limit : float
        Longs plus shorts: 1.6 for a 130/30 fund.
    scale : float, array or Series, shape (N,)
        How much each asset's position counts. Zero exempts an asset, such as cash.
    name, penalty
        As for `Exposure`.
    """

    kind = "leverage"

    def values(self, problem: Account, weights: Array) -> Array:
        return np.array([self.scale.dot(np.abs(weights))])


def deviation(risk: Risk, weights: Array) -> float:
    """The standard deviation of `weights`. A sum of squares keeps a hedged one exact."""
    if isinstance(risk, FactorRisk):
        exposure = risk.root.dot(weights)
        return sqrt(exposure.dot(exposure) + weights.dot(risk.specific_variance * weights))
    return sqrt(max(risk.times(weights).dot(weights), 0.0))


class RiskCap(Constraint):
    """A cap on the standard deviation of the weights less a centre."""

    def __init__(
        self, limit: float, *, name: str | None = None, penalty: float | None = None
    ) -> None:
        self._identify(name, penalty)
        self._set_cap(limit)

    def centre(self, problem: Account) -> Array:
        """The portfolio from which the deviation is measured."""
        raise NotImplementedError

    def values(self, problem: Account, weights: Array) -> Array:
        return np.array([deviation(problem.risk, weights - self.centre(problem))])


class TrackingError(RiskCap):
    """The cap ``sqrt(a'Qa) <= limit`` on the active weights ``a = w - benchmark``.

    Parameters
    ----------
    limit : float
        A standard deviation over the risk model's own period: 0.02 is 2% a year if Q is annual.
        ``risk_aversion`` does not scale it.
    name, penalty
        As for `Exposure`.
    """

    kind = "tracking_error"

    def centre(self, problem: Account) -> Array:
        return problem.benchmark


class Volatility(RiskCap):
    """The cap ``sqrt(w'Qw) <= limit`` on the standard deviation of the portfolio.

    Parameters
    ----------
    limit, name, penalty
        As for `TrackingError`.
    """

    kind = "volatility"

    def centre(self, problem: Account) -> Array:
        return problem.risk.axis.zeros


# Every layer handles exactly these, and refuses any other.
KINDS: dict[str, type[Constraint]] = {
    each.kind: each for each in (Exposure, Policy, Turnover, Leverage, TrackingError, Volatility)
}
