"""The risk model of a folder: a vendor's factors, a covariance matrix, or an estimate."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.accounts.estimate import before_printing, cautious, sample_covariance
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.history import History
from prism.desk.files.parse import sizes
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Table
from prism.desk.files.parse.text import unknown
from prism.desk.files.parse.tickers import UNKNOWN, Tickers, spelling
from prism.model.covariance import fit_pca, too_short
from prism.model.errors import InputError, InputWarning
from prism.model.frozen import Array
from prism.model.numbers import FINITE, require
from prism.model.risk import DenseRisk, FactorRisk, Risk


@dataclass(frozen=True)
class RiskTables:
    """A risk model before cash and unmodelled holdings are added to it."""

    label: str
    tickers: list[str]
    matrix: Array  # the loadings, or the covariance if `specific` is None
    specific: Array | None = None
    factors: list[str] = field(default_factory=list)
    factor_covariance: Array | None = None

    def is_riskless(self, at: int) -> bool:
        """Whether one ticker has no variance at all."""
        return not self.matrix[at].any() and (self.specific is None or self.specific[at] == 0)

    def build(self, names: list[str], cash: int | None, notes: Notes) -> Risk:
        """The model over `names`. Those beyond our tickers are uncorrelated with the rest."""
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            try:
                risk = self._build(names, cash)
            except InputError:
                dense = self.specific is None
                meant = before_printing(self.matrix if dense else self.factor_covariance)
                if meant is None:
                    raise
                own = (
                    replace(self, matrix=meant) if dense else replace(self, factor_covariance=meant)
                )
                risk = own._build(names, cash)
                notes.assume(
                    f"{self.label}: the covariance is valid only to its printed digits, and was "
                    "moved within them to the nearest that is symmetric and semidefinite"
                )
        for repair in risk.repairs:
            notes.assume(f"{self.label}: {repair}")
        return risk

    def _build(self, names: list[str], cash: int | None) -> Risk:
        added, index = len(names) - len(self.tickers), pd.Index(names, dtype=object)
        own = self.matrix.diagonal() if self.specific is None else self.specific
        diagonal = np.append(own, np.full(added, cautious(own)))
        if cash is not None and cash >= len(own):
            diagonal[cash] = 0.0
        try:
            if self.specific is None:
                covariance = np.pad(self.matrix, (0, added))
                np.fill_diagonal(covariance, diagonal)
                return DenseRisk(pd.DataFrame(covariance, index, index, copy=False))
            loadings = pd.DataFrame(np.pad(self.matrix, ((0, added), (0, 0))), index, self.factors)
            return FactorRisk(loadings, diagonal, self.factor_covariance)
        except InputError as error:
            raise InputError(f"{self.label}: {error}") from None


def read_risk(folder: Folder, history: History | None) -> RiskTables:
    """A model that the folder gives outranks one estimated from its prices."""
    if "loadings" in folder and "covariance" in folder:
        raise InputError("the folder has both a loadings and a covariance table; keep one")
    if "loadings" in folder:
        return _read_factors(folder)
    for name in ("specific", "factor_covariance"):
        if name in folder:
            raise InputError(f"the folder has a {name} table, but no loadings table to go with it")
    if "covariance" in folder:
        table = folder.table("covariance")
        if "second" in table:
            _keep_latest(table, folder.notes)
            tickers = list(dict.fromkeys(table.texts("first") + table.texts("second")))
        else:
            tickers = _row_names(table, "ticker")
        sizes.require_at_most(table.label, len(tickers), sizes.DENSE_ASSETS, "assets")
        return RiskTables(table.label, tickers, _covariance(table, tickers, folder.notes))
    if history is None:
        raise InputError("the folder has no risk model; add a prices, loadings or covariance table")
    return _estimate(folder, history)


def _row_names(table: Table, key: str) -> list[str]:
    if not len(table):
        raise InputError(f"{table.label} has no rows below its header")
    sizes.require_at_most(table.label, len(table), sizes.ASSETS, "rows")
    table.flag_cells(~table.filled(key), key, "is missing")
    table.flag_repeats(table.names(key).codes, key)
    table.require_clean()
    return table.texts(key)


def _number_columns(table: Table, columns: list[int], required: bool) -> Array:
    matrix = np.empty((len(table), len(columns)))
    for place, at in enumerate(columns):
        matrix[:, place] = table.numbers(at, required=required, unit=False)
    table.require_clean()
    return matrix


def _keep_latest(table: Table, notes: Notes) -> None:
    """A vendor's file may hold the models of several days."""
    days = table.days("reported", flag=False)
    if not np.isnat(days).all():
        skip(table, days < np.nanmax(days), "a model of an earlier day", notes)


def _in_own_units(table: Table, values: Array, notes: Notes) -> Array:
    export = table.header.export
    if export.divide_by == 1 or table.layout.name not in export.tables:
        return values
    notes.assume(f"{table.label}: read as {export.name}, so divided by {export.divide_by:,g}")
    return values / export.divide_by


def _covariance(table: Table, names: list[str], notes: Notes) -> Array:
    """The matrix over `names`. One triangle of it is enough."""
    matrix = _pairs(table, names, notes) if "second" in table else _square(table, names, notes)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if np.isnan(matrix).any():
        first, second = (names[at] for at in np.argwhere(np.isnan(matrix))[0])
        raise InputError(f"{table.label}: the covariance of {first!r} and {second!r} is missing")
    return _in_own_units(table, matrix, notes)


def _pairs(table: Table, names: list[str], notes: Notes) -> Array:
    """A matrix from a row for each pair. A vendor's lists factors that none of our assets has."""
    known = Tickers(names)
    first, second = (known.locate(table.names(side)) for side in ("first", "second"))
    used = (first != UNKNOWN) & (second != UNKNOWN)
    skip(table, ~used, "about factors that no asset has", notes)
    first, second = first[used], second[used]
    table.flag_repeats(first.astype(np.int64) * len(names) + second, "second")
    matrix = np.full((len(names), len(names)), np.nan)
    matrix[first, second] = table.numbers("covariance", required=True, unit=False)
    table.require_clean()
    return matrix


def _long_loadings(table: Table, notes: Notes) -> tuple[list[str], list[str], Array]:
    """Tickers, factors and loadings from a row for each exposure. The others are zero."""
    _keep_latest(table, notes)
    for name in ("ticker", "on_factor"):
        table.flag_cells(~table.filled(name), name, "is missing")
    (row, tickers), (column, factors) = _distinct(table, "ticker"), _distinct(table, "on_factor")
    sizes.require_at_most(table.label, len(tickers) * len(factors), sizes.CELLS, "loadings")
    table.flag_repeats(row * len(factors) + column, "on_factor")
    loadings = np.zeros((len(tickers), len(factors)))
    loadings[row, column] = table.numbers("exposure", required=True, unit=False)
    table.require_clean()
    return tickers, factors, loadings


def _distinct(table: Table, name: str) -> tuple[NDArray[np.intp], list[str]]:
    """The number of each row's name, and the names in their first spelling."""
    names = table.names(name)
    codes = pd.factorize(names.each(list(map(spelling, names.cells)), object))[0]
    return codes, [names.cells[code] for code in names.codes[np.unique(codes, True)[1]]]


def _square(table: Table, names: list[str], notes: Notes) -> Array:
    """A matrix whose rows and columns are `names`, in any order."""
    key, columns = table.layout.key, table.number_columns(notes)
    _row_names(table, key)
    known, orders = Tickers(names), []
    for side, labels in (
        ("row", table.texts(key)),
        ("column", [table.titles[at] for at in columns]),
    ):
        places = [known.find(label) for label in labels]
        if UNKNOWN in places:
            raise unknown(table.label, side, labels[places.index(UNKNOWN)], names)
        counts = np.bincount(np.array(places, int), minlength=len(names))
        if (counts != 1).any():
            at = int((counts != 1).argmax())
            raise InputError(f"{table.label} has {counts[at]} {side}s for {names[at]!r}; give one")
        orders.append(np.argsort(places))
    return _number_columns(table, [columns[at] for at in orders[1]], required=False)[orders[0]]


def _read_factors(folder: Folder) -> RiskTables:
    table = folder.table("loadings")
    label = table.label
    if "on_factor" in table:
        tickers, factors, loadings = _long_loadings(table, folder.notes)
    else:
        _keep_latest(table, folder.notes)
        tickers, columns = _row_names(table, "ticker"), table.number_columns(folder.notes)
        factors, required = (
            [table.titles[at] for at in columns],
            not table.header.export.blank_is_zero,
        )
        loadings = np.nan_to_num(_number_columns(table, columns, required), copy=False)
    specific = _read_specific(folder, table, tickers)
    if "factor_covariance" not in folder:
        folder.notes.assume(
            f"{label}: with no factor_covariance table, the factors are taken "
            "as uncorrelated, each with variance one"
        )
        return RiskTables(label, tickers, loadings, specific, factors)
    table = folder.table("factor_covariance", set(factors).__contains__)
    _keep_latest(table, folder.notes)
    covariance = _covariance(table, factors, folder.notes)
    return RiskTables(
        f"{label} and {table.label}", tickers, loadings, specific, factors, covariance
    )


def _specific_variance(table: Table, notes: Notes) -> Array:
    if "specific_variance" in table:
        return table.numbers("specific_variance", required=True, least=0)
    if "specific_risk" in table:
        risk = table.numbers("specific_risk", required=True, least=0)
        return (
            risk if "%" in table.title("specific_risk") else _in_own_units(table, risk, notes)
        ) ** 2
    raise InputError(
        f"{table.label} has no column specific_variance or specific_risk; add one, "
        "or a table called specific"
    )


def _read_specific(folder: Folder, loadings: Table, tickers: list[str]) -> Array:
    if "specific" not in folder:
        variance = _specific_variance(loadings, folder.notes)
        loadings.require_clean()
        if "on_factor" in loadings:
            variance = variance[np.unique(_distinct(loadings, "ticker")[0], True)[1]]
        return variance
    known = Tickers(tickers)
    table = folder.table("specific", known.__contains__)
    _keep_latest(table, folder.notes)
    _row_names(table, "ticker")
    assets, given = known.locate(table.names("ticker")), _specific_variance(table, folder.notes)
    table.flag_repeats(np.where(assets == UNKNOWN, -table.rows, assets), "ticker")
    table.require_clean()
    variance = np.full(len(tickers), np.nan)
    variance[assets[assets != UNKNOWN]] = given[assets != UNKNOWN]
    if np.isnan(variance).any():
        raise InputError(f"{table.label} has no row for {tickers[np.isnan(variance).argmax()]!r}")
    return variance


def _estimate(folder: Folder, history: History) -> RiskTables:
    settings, label = folder.settings.risk, history.label
    if len(history.days) < 3:
        raise InputError(f"{label} has {len(history.days)} dates; a risk model needs three or more")
    periods = settings.periods_per_year or history.periods_per_year
    returns = history.returns(settings.stale_after, folder.notes) * np.sqrt(periods)
    known = np.where(np.isnan(returns), 0.0, returns)
    require(f"{label}: a return", known, FINITE, lambda _, at: repr(history.tickers[at]))
    short = too_short(returns, settings.min_history)
    if short.all():
        raise InputError(f"{label}: no ticker has prices on three dates in a row")
    history.note(folder.notes, short, "too little history, so given average loadings and high risk")
    folder.notes.assume(
        f"{label}: risk is estimated from {len(returns)} returns, {history.days[0]} to "
        f"{history.days[-1]}, at {periods:g} a year"
    )
    if settings.model == "dense":
        sizes.require_at_most(label, len(history.tickers), sizes.DENSE_ASSETS, "assets")
        return RiskTables(label, history.tickers, sample_covariance(returns, short))
    loadings, specific = fit_pca(returns, settings.factors, short)
    factors = [f"PC{number + 1}" for number in range(loadings.shape[1])]
    return RiskTables(label, history.tickers, loadings, specific, factors)
