"""The accounts table, whose columns are settings, and the list of a book's accounts."""

from dataclasses import dataclass, field, replace
from typing import Any

from prism.desk.files.accounts.near_names import NearNames, lookalike
from prism.desk.files.accounts.rows_by_owner import EVERY, RowsByOwner
from prism.desk.files.accounts.settings import AccountSettings, Settings
from prism.desk.files.accounts.values import RANGE, readers_of
from prism.desk.files.parse import sizes
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.layouts import is_remark, unit_shift
from prism.desk.files.parse.numerals import to_number
from prism.desk.files.parse.table import Table
from prism.desk.files.parse.text import clean, fold, unknown
from prism.desk.files.statement.owners import same_account
from prism.model.errors import InputError

# The name of the one account in a holdings table that has no account column.
SOLE_ACCOUNT = "account"
_READERS = readers_of(AccountSettings)
_WORDS = (
    *("benchmark", "banded_factors", "rules", "tax", "orders", "close_out"),
    *("profile", "breaches", "household", "retirement", "closing"),
)


@dataclass
class Roster:
    """Each listed account's settings and row, or its fault."""

    settings: dict[str, AccountSettings] = field(default_factory=dict)
    inherited: dict[str, AccountSettings] = field(default_factory=dict)  # before its row
    places: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    households: dict[str, list[str]] = field(default_factory=dict)
    # For an account whose row is at fault: every household that it may have been meant to join.
    claims: dict[str, set[str]] = field(default_factory=dict)
    idle: list[str] = field(default_factory=list)  # in a household, with no holdings or trades
    dormant: list[str] = field(default_factory=list)  # named only by old trades


def read_roster(table: Table, book: Settings) -> Roster:
    """A blank cell keeps the value of the account's profile, or of [defaults]."""
    columns, roster = _setting_columns(table), Roster()
    names = table.names("account")
    table.flag_repeats(names.codes, "account")
    for code, fault in table.faults_by(names.codes).items():
        roster.faults[names.cells[code]] = fault
    # Most rows are alike, and are interpreted once.
    known: dict[tuple[Any, ...], tuple[AccountSettings, AccountSettings]] = {}
    for at, name in enumerate(table.texts("account")):
        if not name:
            raise InputError(f"{table.where(at)}: {table.title('account')} is blank; name it")
        roster.places.setdefault(name, table.where(at))
        cells = tuple(table.cell(column, at) for column in columns.values())
        try:
            if cells not in known:
                known[cells] = _row_settings(table, at, columns, book)
            roster.inherited[name], roster.settings[name] = known[cells]
        except InputError as error:
            roster.faults.setdefault(name, str(error))
    if roster.faults:
        _claim_households(roster, table, columns, book)
    return roster


def _claim_households(
    roster: Roster, table: Table, columns: dict[str, int], book: Settings
) -> None:
    """A faulty row may have its cells out of place, a misspelt profile, or a second row."""
    named = {fold(each.household or "") for each in roster.settings.values()}
    for at, name in enumerate(table.texts("account")):
        if name not in roster.faults:
            continue
        own, profile = (
            table.text(columns[each], at) if each in columns else ""
            for each in ("household", "profile")
        )
        bases = [book.profiles.get(profile, book.defaults)]
        if profile and profile not in book.profiles:
            bases += book.profiles.values()
        claims = {own} if own else {each.household or "" for each in bases}
        claims |= {cell for cell in table.cells_of(at) if fold(cell) in named and cell != name}
        roster.claims.setdefault(name, set()).update(map(fold, filter(None, claims)))


def _setting_columns(table: Table) -> dict[str, int]:
    names = {squash(name): name for name in (*_READERS, "profile")}
    columns = {name: at for name, at in table.known.items() if name != "account"}
    for at in table.others:
        title = table.titles[at]
        if is_remark(title):
            continue
        if squash(title) not in names:
            raise unknown(table.label, "setting", title, names.values())
        if columns.setdefault(names[squash(title)], at) != at:
            raise InputError(f"{table.label}: two columns are called {title!r}; keep one")
    return columns


def _row_settings(
    table: Table, at: int, columns: dict[str, int], book: Settings
) -> tuple[AccountSettings, AccountSettings]:
    base, changes = book.defaults, {}
    for name, column in columns.items():
        cell = table.cell(column, at)
        value: Any = clean(cell)
        if value in ("", "-", "--"):
            continue
        if name == "profile":
            if value not in book.profiles:
                raise unknown(table.where(at), "profile", value, book.profiles)
            base = book.profiles[value]
            continue
        try:
            if name not in _WORDS:
                shift, parts = unit_shift(table.titles[column]), RANGE.split(value)
                read = [
                    "none"
                    if clean(each).lower() == "none"
                    else to_number(each, table.decimal, shift)
                    for each in (parts if name == "budget" and parts[1:] else [cell])
                ]
                value = read if read[1:] else read[0]
            if value == value:
                changes[name] = _READERS[name](value)
        except ValueError as error:
            cause = f"{table.titles[column]} {clean(cell)!r} {error}"
            raise InputError(f"{table.where(at)}: {cause}") from None
    return base, replace(base, **changes)


def list_accounts(
    tables: dict[str, RowsByOwner], roster: Roster, defaults: AccountSettings
) -> list[str]:
    """Every account that any table names. One with no holdings is at fault, not ignored."""
    holdings = tables["holdings"]
    names, places = holdings.owners, dict(roster.places)
    for name, rows in tables.items():
        if name in ("lots", "recent_trades") and EVERY in rows:
            if len(names) > 1:
                raise InputError(f"{rows.where(EVERY)}: name the account, in a column of accounts")
            rows.rename(EVERY, names[0])
        if name != "benchmark":
            places |= {o: rows.where(o) for o in rows.owners if o != EVERY and o not in holdings}
    alike: dict[str, list[str]] = {}
    for name in names if places else ():
        alike.setdefault(lookalike(name), []).append(name)
    outside = _unmanaged(tables, roster, alike)
    unheld = [name for name in places if name not in holdings and name not in outside]
    if "recent_trades" in tables:
        old = tables["recent_trades"].dormant - roster.places.keys() - _beyond_trades(tables)
        roster.dormant = [name for name in unheld if name in old]
        unheld = [name for name in unheld if name not in old]
    for name in unheld:
        fault = f"{places[name]}: the account {name!r} has no rows in {holdings.label}"
        twins = alike.get(lookalike(name), [])
        # The account that was meant must not trade without the limits that were meant for it.
        for each in twins:
            roster.faults[each] = f"{fault}; if it is {twins[0]!r}, write it so"
        roster.faults.setdefault(name, roster.faults[twins[0]] if twins else fault)
    sizes.require_at_most(holdings.label, len(names) + len(unheld), sizes.ACCOUNTS, "accounts")
    _join_households(roster, [*names, *sorted(outside)], unheld, defaults)
    return names + unheld


def _beyond_trades(tables: dict[str, RowsByOwner]) -> set[str]:
    """The accounts that have rows in a table other than the trades."""
    others = (rows for name, rows in tables.items() if name not in ("recent_trades", "benchmark"))
    return {owner for rows in others for owner in rows.owners}


def _unmanaged(
    tables: dict[str, RowsByOwner], roster: Roster, managed: dict[str, list[str]]
) -> set[str]:
    """The accounts that rightly have no holdings: closed, or only in a household, as a spouse's."""
    closed = {name for name, each in roster.settings.items() if each.closing}
    closed = {name for name in closed - roster.faults.keys() if lookalike(name) not in managed}
    if "recent_trades" not in tables:
        return closed
    trades, taken = tables["recent_trades"], _beyond_trades(tables)
    members = [
        name
        for name, each in roster.settings.items()
        if each.household and name not in taken and name not in roster.faults
        if lookalike(name) not in managed
    ]
    roster.idle = [name for name in members if name not in trades and name not in closed]
    return closed.union(members)


def _join_households(
    roster: Roster, accounts: list[str], unheld: list[str], defaults: AccountSettings
) -> None:
    """A refused account stays in its household, whose other members must still see its trades."""

    def stated(name: str) -> set[str]:
        if name in roster.claims:
            return roster.claims[name]
        household = roster.settings.get(name, defaults).household
        return {fold(household)} if household else set()

    joined = {name: set(stated(name)) for name in (*accounts, *unheld)}
    near = NearNames(joined if unheld else ())
    for name in unheld:
        # Either spelling may have the trades, and either may have the household.
        for other in near.of(name):
            joined[name] |= stated(other)
            if other in roster.faults or not stated(other):
                joined[other] |= stated(name)
    for name, households in joined.items():
        for household in sorted(households):
            roster.households.setdefault(household, []).append(name)


def match_accounts(table: Table, accounts: list[str], stated: list[str]) -> None:
    """Give a table's accounts the names that they have in the holdings.

    A heading may show only an account's last digits. A sole account also goes by "account", and
    by the name `stated` above its holdings.
    """
    if "account" not in table:
        return
    column, known = table.names("account"), set(accounts)
    headed = set(table.stated_accounts)
    named = {stated[0]: accounts[0]} if len(accounts) == 1 and stated else {a: a for a in accounts}

    def meant(name: str) -> str:
        if name in known or not name:
            return name
        if name in headed:
            return named.get(same_account(name, named) or "", name)
        return accounts[0] if len(accounts) == 1 and name in (*named, SOLE_ACCOUNT) else name

    table.put("account", column._replace(cells=list(map(meant, column.cells))))
