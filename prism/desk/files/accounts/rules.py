"""Builds an account's constraints, and shares them between accounts that have the same."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from prism.desk.files.accounts.benchmarks import Benchmark
from prism.desk.files.accounts.settings import INF, AccountSettings, RuleSettings, at
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.text import fold, unknown
from prism.model.constraints import (
    Constraint,
    Exposure,
    Leverage,
    Policy,
    TrackingError,
    Turnover,
    Volatility,
)
from prism.model.discrete_rules import GainsBudget, MaxNames
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed
from prism.model.risk import FactorRisk

UNCLASSIFIED = "unclassified"
# Bounds the memory of a book in which every account has bands of its own.
_MOST_KEPT = 64
# A few groups are not worth importing SciPy for.
_SPARSE_FROM_GROUPS = 24


class Cache:
    """Remembers recent results. Threads may build one twice, which is harmless."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def get(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """The result for `key`, from `build` if it is not remembered."""
        found = self._kept.get(key)
        if found is None:
            if len(self._kept) >= _MOST_KEPT:
                self._kept = {}
            found = self._kept[key] = build()
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()


class Rulebook:
    """The named rules of a folder, and the bands and turnover budget that settings imply."""

    def __init__(self, universe: Assets, named: dict[str, RuleSettings], notes: Notes) -> None:
        self._universe, self._named, self._cache = universe, named, Cache()
        nothing = Benchmark(None, np.zeros(universe.risk.size))
        for name, rule in named.items():
            self._build(at(f"rules.{name}"), name, rule, nothing)
        self._note_blanks(notes)

    def _note_blanks(self, notes: Notes) -> None:
        universe = self._universe
        columns = {squash(rule.column) for rule in self._named.values() if rule.column}
        blanks = [(name, values == "", UNCLASSIFIED) for name, values in universe.groups.items()]
        blanks += [(name, np.isnan(universe.numbers[name]), "zero") for name in sorted(columns)]
        for column, blank, treated in blanks:
            names = [universe.tickers.names[i] for i in np.flatnonzero(blank) if i != universe.cash]
            if names:
                notes.assume(
                    f"no {column}, so counted as {treated}: {listed(names, len(names), 20)}"
                )

    def constraints(
        self, where: str, settings: AccountSettings, benchmark: Benchmark, taxed: bool = False
    ) -> list[Constraint]:
        """The rules that `settings` ask for. `where` says where those came from."""
        wanted: list[tuple[str, Hashable, RuleSettings]] = []
        if (band := settings.sector_band) < INF:
            rule = RuleSettings(group="sector", **_band(band, settings.sector_band_penalty))
            wanted.append(("sector band", rule, rule))
        factors = settings.banded_factors
        if (band := settings.factor_band) < INF and factors != ():
            factors = factors or tuple(self._universe.factors)
            rule = RuleSettings(factors=factors, **_band(band, settings.factor_band_penalty))
            wanted.append(("factor band", rule, rule))
        if settings.turnover < INF:
            rule = RuleSettings(turnover=settings.turnover, penalty=settings.turnover_penalty)
            wanted.append(("turnover", rule, rule))
        if settings.leverage < INF:
            rule = RuleSettings(leverage=settings.leverage, penalty=settings.leverage_penalty)
            wanted.append(("leverage", rule, rule))
        for name in self._named if settings.rules is None else settings.rules:
            if name not in self._named:
                raise unknown(where, "rule", name, self._named)
            wanted.append((name, name, self._named[name]))
        rules = [self._shared(where, *each, benchmark) for each in wanted]
        for cap, limit, penalty in (
            (TrackingError, settings.tracking_error, settings.tracking_error_penalty),
            (Volatility, settings.volatility, settings.volatility_penalty),
        ):
            if limit < INF:
                rules.append(cap(limit, penalty=_soft(penalty)))
        if settings.max_names < INF:
            rules.append(MaxNames(int(settings.max_names)))
        if settings.gains_allowed < INF and taxed:
            rules.append(GainsBudget(settings.gains_allowed))
        return rules

    def _shared(
        self, where: str, name: str, key: Hashable, rule: RuleSettings, benchmark: Benchmark
    ) -> Constraint:
        key = (key, benchmark.name if rule.relative else None)
        return self._cache.get(key, lambda: self._build(where, name, rule, benchmark))

    def _build(self, where: str, name: str, rule: RuleSettings, benchmark: Benchmark) -> Constraint:
        limited = (rule.lower, rule.upper) != (-INF, INF)
        if limited + (rule.turnover < INF) + (rule.leverage < INF) != 1:
            raise InputError(
                f"{where}: give either lower and upper limits, a turnover or a leverage"
            )
        if not limited and (rule.group or rule.factors or rule.relative):
            raise InputError(
                f"{where}: a turnover or a leverage goes with column or tickers, or stands alone"
            )
        rows, matrix = self._matrix(where, name, rule, limited)
        options: dict[str, Any] = {"name": name, "penalty": _soft(rule.penalty)}
        try:
            if rule.turnover < INF:
                return Turnover(rule.turnover, matrix[0], **options)
            if rule.leverage < INF:
                return Leverage(rule.leverage, matrix[0], **options)
            centre = matrix @ benchmark.weights if rule.relative else 0.0
            upper = centre + _per_row(rows, rule.upper, INF)
            # A single row needs no name of its own in explanations.
            options["row_names"] = None if rows == [name] else rows
            if rule.lower == -INF:
                return Policy(matrix, upper, **options)
            return Exposure(matrix, centre + _per_row(rows, rule.lower, -INF), upper, **options)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    def _matrix(
        self, where: str, name: str, rule: RuleSettings, limited: bool
    ) -> tuple[list[str], Any]:
        """The names of a rule's rows, and their coefficients."""
        universe = self._universe
        given = [each is not None for each in (rule.column, rule.group, rule.factors, rule.tickers)]
        if sum(given) > 1 or (limited and not any(given)):
            raise InputError(f"{where}: give one of column, group, factors and tickers")
        if rule.group is not None:
            return self._groups(where, rule.group)
        if rule.factors is not None:
            return list(rule.factors), self._loadings(where, rule.factors)
        if rule.column is not None:
            values = universe.per_asset(rule.column, 0.0)
        elif rule.tickers is not None:
            values = np.zeros(universe.risk.size)
            for ticker in rule.tickers:
                if ticker not in universe.tickers:
                    raise unknown(where, "ticker", ticker, universe.tickers.names)
                values[universe.tickers.find(ticker)] = 1.0
        else:
            values = np.ones(universe.risk.size)
            if rule.turnover < INF:
                values = universe.per_asset("turnover_scale", 1.0)
            if universe.cash is not None:
                values[universe.cash] = 0.0
        return [name], values[None]

    def _groups(self, where: str, column: str) -> tuple[list[str], Any]:
        universe = self._universe
        if squash(column) not in universe.groups:
            raise InputError(
                f"{where}: sector_band needs a sectors table, or a sector column in assets; "
                'to take sectors from another file, add sectors = "FILE" under [files]'
            )
        member = universe.groups[squash(column)]
        member = np.where(member == "", UNCLASSIFIED, member)
        if universe.cash is not None:
            member[universe.cash] = None
        codes, names = pd.factorize(member, sort=True)
        if len(names) < _SPARSE_FROM_GROUPS:
            return list(names), (codes == np.arange(len(names))[:, None]).astype(float)
        from scipy.sparse import csr_array

        assets = np.flatnonzero(codes >= 0)
        entries = np.ones(len(assets)), (codes[assets], assets)
        return list(names), csr_array(entries, shape=(len(names), len(codes)))

    def _loadings(self, where: str, factors: tuple[str, ...]) -> Array:
        risk, known = self._universe.risk, self._universe.factors
        if not isinstance(risk, FactorRisk) or not factors:
            raise InputError(f"{where}: limits on factors need a risk model that has factors")
        places = {name.casefold(): place for place, name in enumerate(known)}
        for factor in factors:
            if factor.casefold() not in places:
                raise unknown(where, "factor", factor, known)
        return risk.loadings.T[[places[factor.casefold()] for factor in factors]]


def _band(width: float, penalty: float) -> dict[str, Any]:
    return {"lower": -width, "upper": width, "relative": True, "penalty": penalty}


def _soft(penalty: float) -> float | None:
    return penalty if penalty < INF else None


def _per_row(names: Sequence[str], limit: float | Mapping[str, float], none: float) -> Array:
    if not isinstance(limit, Mapping):
        return np.full(len(names), limit)
    rows = {fold(name): row for row, name in enumerate(names)}
    limits = np.full(len(names), none)
    for name, value in limit.items():
        if fold(name) not in rows:
            raise unknown("among the limits", "name", name, names)
        limits[rows[fold(name)]] = value
    return limits
