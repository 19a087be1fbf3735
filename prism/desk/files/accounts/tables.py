"""Reads the tables of a folder, in the order in which they depend on each other."""

from collections.abc import Callable
from dataclasses import replace

from prism.desk.files.accounts.benchmarks import keep_constituents, read_benchmarks
from prism.desk.files.accounts.bounds import read_exclusions, read_limits
from prism.desk.files.accounts.carried_prices import (
    drop_superseded,
    question_copied_prices,
    question_own_prices,
)
from prism.desk.files.accounts.doubts import question_book
from prism.desk.files.accounts.due_actions import DueActions
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.history import read_history
from prism.desk.files.accounts.holdings import name_options, read_holdings, stated_prices
from prism.desk.files.accounts.lots import read_lots
from prism.desk.files.accounts.price_checks import PriceChecks, check_prices
from prism.desk.files.accounts.risk_tables import read_risk
from prism.desk.files.accounts.roster import SOLE_ACCOUNT, match_accounts
from prism.desk.files.accounts.rows_by_owner import EVERY, RowsByOwner
from prism.desk.files.accounts.trades import read_recent_trades
from prism.desk.files.accounts.universe import (
    Assets,
    read_universe,
    unmodelled_in,
    with_aliases,
    with_cash,
    with_joined_classes,
)
from prism.desk.files.parse.table import Table
from prism.model.errors import InputError


def read_positions(
    files: Folder, actions: DueActions
) -> tuple[Assets, PriceChecks, dict[str, RowsByOwner]]:
    """The universe with the holdings and benchmarks, which may add unmodelled tickers to it."""
    history = read_history(files) if "prices" in files else None
    model, renamed = actions.renamed(read_risk(files, history))
    settings, notes = files.settings, files.notes
    known = with_aliases(with_cash(model, settings.cash).aliased(renamed), settings.aliases)
    tables = [files.table("holdings", known.__contains__)]
    if not len(tables[0]):
        raise InputError(
            next(
                iter(tables[0].refusals.values()), f"{tables[0].label} has no rows below its header"
            )
        )
    name_options(tables[0], known)
    if "benchmark" in files:
        tables.append(files.table("benchmark", known.__contains__))
    else:
        notes.assume("there is no benchmark table, so risk is total risk")
    for table in tables:
        known = with_joined_classes(known, table, notes)
        files.account_for_other_columns(table, strict=False)
    if "benchmark" in files:
        keep_constituents(tables[1], known, settings.cash, notes)
    hold = settings.unmodelled == "hold"
    extra = unmodelled_in(tables, known, settings.aliases, notes) if hold else []
    universe = read_universe(files, model, history, known, extra, renamed)
    actions.classify(tables[0], universe.tickers, notes)
    carried = drop_superseded(tables[0], universe, actions.record, notes)
    actions.apply_splits(tables[0], universe.tickers)
    question_book(settings, universe.risk.variance, model.label, notes)
    checks = check_prices(files, universe, history, actions, stated_prices(tables[0], universe))
    question_own_prices(tables[0], carried, universe, checks, notes)
    question_copied_prices(universe, history, actions.record, notes)
    universe = replace(universe, prices=checks.prices)
    owned = {"holdings": read_holdings(tables[0], universe, notes)}
    if "benchmark" in files:
        owned["benchmark"] = read_benchmarks(tables[1], universe)
    if "account" not in tables[0]:
        owned["holdings"].rename(EVERY, SOLE_ACCOUNT)
    return universe, checks, owned


def read_account_tables(
    files: Folder, universe: Assets, accounts: list[str], actions: DueActions
) -> dict[str, RowsByOwner]:
    """The optional tables with rows for single accounts."""
    names, as_of = {*accounts, *universe.groups.get("sector", ())} - {""}, files.settings.as_of
    readers: dict[str, Callable[[Table], RowsByOwner]] = {
        "limits": lambda table: read_limits(table, universe, files.notes),
        "exclusions": lambda table: read_exclusions(table, universe, files.notes),
        "lots": lambda table: read_lots(table, universe, as_of, files.notes),
        "recent_trades": lambda table: read_recent_trades(table, universe, as_of, files.notes),
    }
    tables = {}
    for name in filter(files.__contains__, readers):
        table = files.table(name, lambda text: text in names or text in universe.tickers)
        files.account_for_other_columns(
            table, strict=name != "lots" and not table.header.export.name
        )
        match_accounts(table, accounts, files.opened["holdings"].stated_accounts)
        if "account" not in table and len(accounts) > 1 and len(table):
            _require_meant_for_all(table, set(accounts))
            files.notes.assume(f"{table.label} has no account column, so applies to every account")
        if name in ("lots", "recent_trades"):
            actions.apply_splits(table, universe.tickers)
        tables[name] = readers[name](table)
    return tables


def _require_meant_for_all(table: Table, accounts: set[str]) -> None:
    for column in table.others:
        if accounts.intersection(table.texts(column)):
            raise InputError(
                f"{table.label}: the column {table.title(column)!r} holds accounts; call it "
                f"account, or name it in `columns` under [files.{table.layout.name}]"
            )
