"""What all accounts share about the assets: risk, prices, costs, sectors and other traits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.accounts.doubts import question_columns
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.history import History
from prism.desk.files.accounts.risk_tables import RiskTables
from prism.desk.files.accounts.settings import SETTINGS_FILE
from prism.desk.files.accounts.settings import at as at_section
from prism.desk.files.parse.currencies import (
    flag_stated_currency,
    limits_in_currency,
    question_currencies,
)
from prism.desk.files.parse.dates import is_date
from prism.desk.files.parse.exports import KNOWN_TITLES, says, squash
from prism.desk.files.parse.layouts import TRADE_LIMITS, is_bar_field
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.table import Key, Mask, Table
from prism.desk.files.parse.text import fold, unknown
from prism.desk.files.parse.tickers import UNKNOWN, Tickers, spelling
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed
from prism.model.risk import Risk

_LEAST = {
    "buy_cost": 0,
    "sell_cost": 0,
    "impact": 0,
    "short_cost": 0,
    "min_holding": 0,
    "turnover_scale": 0,
    "price": 0,
    "lot_size": 1e-9,
}
_CASH_LIKE = ("CASH", "USD", "EUR", "GBP", "$")


@dataclass(frozen=True)
class Assets:
    """Every array is in the risk model's order, and a number that was not given is NaN."""

    risk: Risk
    tickers: Tickers
    factors: list[str]
    cash: int | None
    modelled: int  # how many assets come before the unmodelled ones
    currency: str | None
    aliases: dict[str, str]
    frozen: Mask  # held as they are: unmodelled, or no longer priced
    prices: Array
    numbers: dict[str, Array]  # by squashed title, as are the groups
    groups: dict[str, NDArray[Any]]

    def per_asset(self, name: str, default: float) -> Array:
        """A new array from a column of the assets table, with `default` in its blanks."""
        given = self.numbers.get(squash(name))
        if given is None:
            return np.full(self.risk.size, float(default))
        return np.where(np.isnan(given), default, given)

    def _is_near_miss(self, ticker: str) -> bool:
        return ticker not in self.aliases and self.tickers.lookalike(ticker) is not None

    def label(self, ticker: str) -> str:
        """A ticker as the risk model spells it, or as it is if the model lacks it."""
        at = self.tickers.find(ticker)
        return ticker if at == UNKNOWN else self.tickers.names[at]

    def locate(self, table: Table, *, any_ticker: bool = False) -> NDArray[np.int32]:
        """The asset in each row. An unknown ticker is flagged, or else only a near miss is."""
        names = table.names("ticker")
        assets = self.tickers.locate(names)

        def cause(at: int) -> str:
            ticker = names.cells[names.codes[at]]
            if not ticker:
                return f"{table.title('ticker')} is missing"
            remedy = f'add it to the model, or set unmodelled = "hold" in {SETTINGS_FILE}'
            if alike := self.tickers.lookalike(ticker):
                remedy = (
                    f'if it is {alike}, add "{ticker}" = "{alike}" to {at_section("aliases")}, '
                    f'and if it is not, "{ticker}" = "{ticker}"'
                )
            elif (
                any(word in ticker.upper() for word in _CASH_LIKE)
                or says("cash", ticker)
                or says("like_cash", ticker)
            ):
                remedy = f"if it is cash, list it in `cash` in {SETTINGS_FILE}"
            elif not is_security(ticker):
                remedy = "it reads like a total or a title; remove the row, or list it in `cash`"
            elif table.layout.name not in ("holdings", "benchmark"):
                remedy = "correct or remove the row"
            return f"{ticker!r} is not in the risk model; {remedy}"

        wrong = assets == UNKNOWN
        if any_ticker and wrong.any():
            wrong = table.test_strange("ticker", self.tickers.__contains__, self._is_near_miss)
        table.flag(wrong, cause)
        return assets


def is_security(name: str) -> bool:
    """Whether a name that the model lacks could be a holding's. COST is one, and Cost is not."""
    title = squash(name) in KNOWN_TITLES or is_bar_field(name)
    if title and (not name.isupper() or len(name) > 4):
        return False
    if looks_numeric(name):
        return name.isdigit()
    return not (says("total", name) or says("no_security", name) or (name[7:] and is_date(name)))


def with_cash(model: RiskTables, cash: tuple[str, ...]) -> Tickers:
    """The model's tickers and the cash asset, which is the first of the `cash` names."""
    own = Tickers(model.tickers)
    if not cash:
        return own
    for name in cash:
        if name in own and (name != cash[0] or not model.is_riskless(own.find(name))):
            raise InputError(
                f"{SETTINGS_FILE}: cash names {name!r}, which is a security in {model.label}; "
                "call cash something else, or remove it from the model"
            )
    names = model.tickers if cash[0] in own else [*model.tickers, cash[0]]
    name = names[own.find(cash[0])]
    return Tickers(names, dict.fromkeys(cash, name))


def with_aliases(tickers: Tickers, aliases: dict[str, str]) -> Tickers:
    """`tickers` under their other names too."""
    aliases = {alias: name for alias, name in aliases.items() if alias != name}
    for alias, name in aliases.items():
        if name not in tickers:
            raise unknown(at_section("aliases"), "ticker", name, tickers.names)
        if alias in tickers and tickers.find(alias) != tickers.find(name):
            raise InputError(
                f"{at_section('aliases')}: {alias!r} is an asset of its own; remove the alias, "
                "or remove that asset from the risk model"
            )
    return tickers.aliased(aliases)


def with_joined_classes(tickers: Tickers, table: Table, notes: Notes) -> Tickers:
    """`tickers` as an export spells them that is known to write BRK.B as BRKB."""
    if not table.header.export.joined_classes:
        return tickers
    unknown = (name for name in table.names("ticker").cells if name and name not in tickers)
    alike = {name: tickers.lookalike(name) or "" for name in unknown}
    aliases = {
        name: own for name, own in alike.items() if spelling(own) == f"{name[:-1]}.{name[-1]}"
    }
    if aliases:
        shown = ", ".join(f"{name} as {own}" for name, own in aliases.items())
        notes.assume(f"{table.label}: share classes are read as the model spells them: {shown}")
    return tickers.aliased(aliases)


def unmodelled_in(
    tables: list[Table], tickers: Tickers, aliases: dict[str, str], notes: Notes
) -> list[str]:
    """The securities in `tables` that the risk model lacks, each in one spelling.

    A near miss of a known ticker is none, unless it is its own alias.
    """
    found: dict[str, str] = {}
    for table in tables:
        names = table.names("ticker")
        for code in np.unique(names.codes):
            name = names.cells[code]
            if not name or name in tickers:
                continue
            if name in aliases or (is_security(name) and not tickers.lookalike(name)):
                found.setdefault(spelling(name), name)
                if (says("cash", name) or says("like_cash", name)) and name not in aliases:
                    notes.doubt(
                        f"{table.label}: {name!r} is held as a security; if it is cash, list it "
                        f"in `cash` in {SETTINGS_FILE}"
                    )
    return sorted(found.values())


def read_universe(
    folder: Folder,
    model: RiskTables,
    history: History | None,
    known: Tickers,
    extra: list[str],
    renamed: dict[str, str],
) -> Assets:
    """Gather the universe over the `known` tickers and the `extra`, unmodelled ones.

    `renamed` maps old tickers to the new ones.
    """
    tickers = known.extended(extra)
    cash = tickers.find(folder.settings.cash[0]) if folder.settings.cash else None
    frozen = np.arange(len(tickers)) >= len(known)
    if extra:
        folder.notes.assume(
            f"not in the risk model, so neither bought nor sold: {listed(extra, len(extra), 50)}"
        )
    numbers, groups = _read_traits(folder, tickers, cash, renamed)
    prices = numbers.get("price", np.full(len(tickers), np.nan))
    prices = np.where(prices > 0, prices, np.nan)
    if history is not None:
        _add_latest(folder, history, tickers, prices, frozen)
    if cash is not None:
        prices[cash], frozen[cash] = 1.0, False
    risk = model.build(tickers.names, cash, folder.notes)
    given = folder.settings.currency, folder.settings.aliases
    return Assets(
        risk, tickers, model.factors, cash, len(known), *given, frozen, prices, numbers, groups
    )


def _add_latest(
    folder: Folder, history: History, tickers: Tickers, prices: Array, frozen: Mask
) -> None:
    """Fill the missing prices from the history, and freeze what has stopped trading."""
    assets = np.array([tickers.find(name) for name in history.tickers])
    used = (assets != UNKNOWN) & np.isnan(prices[assets])
    # Of an old ticker and its new one, the one that traded last gives the price.
    order = np.argsort(history.idle, kind="stable")
    used[order[pd.Index(assets[order]).duplicated()]] = False
    ended = used & (history.idle >= folder.settings.risk.stale_after)
    prices[assets[used]] = history.latest[used]
    frozen[assets[ended]] = True
    history.note(folder.notes, used & ~ended & (history.idle > 0), "valued at an earlier price")
    history.note(folder.notes, ended, "no longer priced, so neither bought nor sold")
    as_of = folder.settings.as_of
    if as_of and used.any() and np.datetime64(as_of) - history.days[-1] > np.timedelta64(4, "D"):
        folder.notes.assume(
            f"{history.label}: the last prices are of {history.days[-1]}, not {as_of}"
        )


def _read_traits(
    folder: Folder, tickers: Tickers, cash: int | None, renamed: dict[str, str]
) -> tuple[dict[str, Array], dict[str, Any]]:
    """The known columns of the assets and sectors tables, and those that a rule uses."""
    rules = folder.settings.rules
    wanted_numbers = {squash(rule.column) for rule in rules.values() if rule.column}
    wanted_groups = {squash(rule.group) for rule in rules.values() if rule.group} | {"sector"}
    # Without a participation, the volume is a column like any other, in any unit.
    idle = ["daily_volume"] if folder.settings.participation is None else []
    in_currency = {*TRADE_LIMITS, "daily_volume"}.difference(idle)
    numbers: dict[str, Array] = {}
    groups: dict[str, Any] = {}
    seen: dict[str, str] = {}
    for name in filter(folder.__contains__, ("assets", "sectors")):
        table = folder.table(name, tickers.__contains__)
        if folder.paths[name] == folder.paths.get("benchmark"):
            skip(table, ~table.filled("ticker"), "having no ticker", folder.notes)
        if renamed:
            _skip_old_tickers(table, renamed, folder.notes)
        table.flag_cells(~table.filled("ticker"), "ticker", "is missing")
        assets = tickers.locate(table.names("ticker"))
        table.flag_repeats(
            np.where((assets == UNKNOWN) | (assets == cash), -table.rows, assets), "ticker"
        )
        if (outside := np.flatnonzero(assets == UNKNOWN)).size:
            shown = listed((table.cell("ticker", at) for at in outside.tolist()), outside.size)
            # While an asset of the model has no row, one of these may have been meant for it.
            lacking = set(range(len(tickers))) - {*assets.tolist(), cash}
            limiting = lacking and {"lower", "upper", *in_currency} & table.known.keys()
            note = folder.notes.doubt if limiting else folder.notes.skip
            note(f"{table.label}: rows outside the risk model are not used: {shown}")
        for column in idle:
            table.known.pop(column, None)
        columns: dict[str, Key] = {squash(table.titles[at]): at for at in table.others}
        wanted = wanted_numbers | wanted_groups
        columns |= {
            t: at for at in table.known.values() if (t := squash(table.titles[at])) in wanted
        }
        columns |= {squash(column): column for column in table.known if column != "ticker"}
        for title, key in columns.items():
            if title in numbers or title in groups:
                raise InputError(f"{seen[title]} and {table.label} both give {title}; keep one")
            seen[title] = table.label
            if key in in_currency:
                values = limits_in_currency(table, str(key), folder.settings.currency, least=0)
                numbers[title] = _spread(values, assets, len(tickers), np.nan)
            elif title in wanted_numbers or key in table.layout.numbers:
                values = table.numbers(key, least=_LEAST.get(str(key)))
                numbers[title] = _spread(values, assets, len(tickers), np.nan)
            if title in wanted_groups:
                groups[title] = _spread(_group_names(table, key), assets, len(tickers), "")
        if "price" in table:
            # A column that a rule groups by is of exposures, and not of the prices.
            unused = [at for at in table.others if squash(table.titles[at]) not in wanted]
            flag_stated_currency(table, folder.settings.currency, ["price"])
            question_currencies(table, folder.settings.currency, unused, "prices", folder.notes)
        table.require_clean()
        question_columns(
            table, {n: table.amounts(n) for n in table.layout.numbers if n in table}, folder.notes
        )
        for title in (table.titles[at] for at in table.others):
            if says("trade_limit_title", title) and squash(title) not in wanted:
                folder.notes.doubt(
                    f"{table.label}: {title!r} is not used; to limit all accounts' trades, give "
                    "buy_limit or sell_limit in currency"
                )
        folder.account_for_other_columns(table, wanted, optional=idle, questioned=TRADE_LIMITS)
    for name, rule in rules.items():
        for title in filter(None, (rule.column, rule.group)):
            if squash(title) not in seen:
                raise unknown(f"{SETTINGS_FILE}, [rules.{name}]", "assets column", title, seen)
    return numbers, groups


def _skip_old_tickers(table: Table, renamed: dict[str, str], notes: Notes) -> None:
    """Where a table has a security under both of its tickers, the new one counts."""
    given = set(map(spelling, table.texts("ticker")))
    old = {spelling(name) for name, new in renamed.items() if spelling(new) in given}
    skip(table, table.test("ticker", lambda name: spelling(name) in old), "old tickers", notes)


def _group_names(table: Table, key: Key) -> NDArray[Any]:
    """Each row's group. ENERGY and Energy are one group, under the spelling that comes first."""
    names, first = table.names(key), dict[str, str]()
    for code in pd.unique(names.codes):
        first.setdefault(fold(names.cells[code]), names.cells[code])
    return names.each([first.get(fold(name), name) for name in names.cells], object)


def _spread(values: NDArray[Any], assets: NDArray[np.int32], size: int, blank: Any) -> Any:
    spread = np.full(size, blank, dtype=values.dtype)
    spread[assets[assets != UNKNOWN]] = values[assets != UNKNOWN]
    return spread
