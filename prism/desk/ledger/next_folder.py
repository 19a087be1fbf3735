"""The files of the next day's folder: the tables that changed, and a copy of everything else."""

import math
import os
from collections.abc import MutableMapping
from dataclasses import dataclass, field
from datetime import date
from itertools import chain
from pathlib import Path
from typing import Any

import tomlkit

from prism.desk.files.accounts.corporate_actions import Action
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.accounts.values import names as read_names
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.tickers import spelling
from prism.desk.ledger.books import NOT_ROLLED, Book
from prism.desk.ledger.instruction_tables import (
    DAILY_SETTINGS,
    Rewritten,
    accounts_table,
    with_new_tickers,
)
from prism.desk.ledger.position_tables import holdings_table, lots_table, trades_table
from prism.desk.ledger.wash_sales import KEPT

_NEW_CASH = "CASH"
# Holds the original files of accounts whose rows could not be written again whole.
ORIGINALS = "not-rolled"


@dataclass
class NextFolder:
    """Each file's bytes or the file to copy, by its name, and notes on what had to be decided."""

    settings: bytes
    files: dict[str, bytes | Path]
    trades_since: date | None
    notes: list[str] = field(default_factory=list)


def next_folder(
    accounts: Accounts,
    today: Folder,
    books: dict[str, Book],
    ended: list[Action],
    next_day: date | None,
    out: Path,
) -> NextFolder:
    """`ended` holds the renames and mergers that were booked."""
    settings, universe = tomlkit.parse(today.settings_text.replace("\xa0", " ")), accounts.universe
    every, notes, since = list(books.values()), list[str](), next_day and next_day - KEPT
    _renew_settings(settings, next_day, ended)
    cash = _cash_ticker(accounts, every, settings, notes)
    texts = {"holdings": holdings_table(every, universe, cash)}
    if "lots" in today:
        texts["lots"] = lots_table(every, universe)
    if "lots" in today or "recent_trades" in today or any(book.trades for book in every):
        texts["recent_trades"] = trades_table(every, universe, since)
    tables: dict[str, Rewritten | None] = {name: Rewritten(t, ".") for name, t in texts.items()}
    tables["accounts"] = accounts_table(accounts, today.opened.get("accounts"), books, next_day)
    for name in ("limits", "exclusions"):
        if ended and name in today:
            tables[name] = with_new_tickers(today.opened[name], ended, notes)
    written = {name: table for name, table in tables.items() if table}
    files = _copies(accounts, today.root, set(written), settings, out)
    files |= _originals(today, every, notes)
    for name, table in written.items():
        files[f"{name}.csv"] = table.text
        _set_reading(settings, name, table.decimal)
    return NextFolder(tomlkit.dumps(settings).encode(), files, since, notes)


def _renew_settings(settings: Any, next_day: date | None, ended: list[Action]) -> None:
    if next_day:
        settings["as_of"] = next_day
    settings.pop("confirmed_prices", None)
    for section in (settings.get("defaults", {}), *settings.get("profiles", {}).values()):
        for name in section.keys() & DAILY_SETTINGS:
            del section[name]
    for action in ended:
        _rename_in_settings(settings, action)


def _rename_in_settings(settings: Any, action: Action) -> None:
    def is_old(name: str) -> bool:
        return spelling(name) == spelling(action.ticker)

    def renamed(names: list[str]) -> list[str]:
        new = [action.successor] if action.ratio else []
        return list(dict.fromkeys(n for name in names for n in (new if is_old(name) else [name])))

    # A ticker that was bought out stays in its group, since its losses still bar the others.
    if action.ratio and any(map(is_old, chain.from_iterable(settings.get("identical", ())))):
        groups = map(renamed, settings["identical"])
        settings["identical"] = [group for group in groups if group[1:]]
    for rule in settings.get("rules", {}).values():
        names = read_names(rule.unwrap().get("tickers", []))
        if any(map(is_old, names)):
            rule["tickers"] = renamed(list(names))


def _cash_ticker(
    accounts: Accounts, books: list[Book], settings: Any, notes: list[str]
) -> str | None:
    """The folder's name for cash, which it is given if any account now has some."""
    if accounts.settings.cash:
        return accounts.settings.cash[0]
    if not any(book.closed or round(book.cash, 6) for book in books):
        return None
    ticker = _NEW_CASH
    while ticker in accounts.universe.tickers:
        ticker += "$"
    # Without a limit, an account that had to be fully invested could now go to cash.
    limit = f"{math.ceil(1000 * max(map(_idle_share, books))) / 10:g}%"
    settings["cash"] = ticker
    settings.setdefault("defaults", {}).setdefault("max_cash", limit)
    notes.append(
        f"the folder named no cash, so what the orders leave is held as {ticker}, with "
        f"max_cash = {settings['defaults']['max_cash']}"
    )
    return ticker


def _idle_share(book: Book) -> float:
    """The share of an account that is cash, beyond the reserve that its budget leaves."""
    if book.position is None or book.closed:
        return 0.0
    budget = book.settings.budget
    low, high = budget if isinstance(budget, tuple) else (budget or 1.0, budget or 1.0)
    booked = 0.0 if book.flow_left is None else book.settings.cash_flow - book.flow_left
    value = (book.position.value or 0.0) + booked or 1.0
    return abs(book.cash / value - (0.0 if book.by_weight else 1 - min(max(1.0, low), high)))


def _copies(
    accounts: Accounts, folder: Path, replaced: set[str], settings: Any, out: Path
) -> dict[str, bytes | Path]:
    """Files from elsewhere stay where they are, and are named afresh."""
    root, copies = Path(os.path.abspath(folder)), dict[str, bytes | Path]()
    for table in sorted(accounts.paths.keys() - replaced):
        given, names = accounts.settings.sources[table].path or (), []
        paths = [Path(os.path.abspath(each)) for each in accounts.paths[table]]
        # A custodian's file may also give the sectors, say, and must not be taken for holdings.
        clash = any(squash(path.stem) in map(squash, replaced) for path in paths)
        for path in filter(lambda path: path.is_relative_to(root), paths):
            name = path.relative_to(root).as_posix()
            names.append(f"{table}-from-{name}" if clash else name)
            copies[names[-1]] = path
        outside = [n for n in given if not Path(os.path.abspath(root / n)).is_relative_to(root)]
        if clash or outside or any(map(os.path.isabs, given)):
            moved = (n if os.path.isabs(n) else os.path.relpath(root / n, out) for n in outside)
            names += (Path(name).as_posix() for name in moved)
            _set_path(settings, table, names if len(names) > 1 else names[0])
    return copies


def _originals(today: Folder, books: list[Book], notes: list[str]) -> dict[str, bytes | Path]:
    """The files that held-back accounts came from, for as long as any is held back."""
    tables = {
        table
        for book in books
        for table, rows in book.unparsed.items()
        if any(row.get("quantity") == NOT_ROLLED for row in rows)
    }
    if not tables:
        return {}
    notes.append(
        f"rows that say {NOT_ROLLED!r} keep their accounts refused; check those accounts against "
        f"the files in {ORIGINALS}, and then remove the rows"
    )
    earlier = (path for path in (today.root / ORIGINALS).rglob("*") if path.is_file())
    files: dict[str, bytes | Path] = {p.relative_to(today.root).as_posix(): p for p in earlier}
    fresh = {
        t for b in books for t, rows in b.unparsed.items() if any("ticker" not in r for r in rows)
    }
    for table in sorted(fresh):
        for path in today.paths[table]:
            files[f"{ORIGINALS}/{today.settings.as_of or 'undated'}/{table}/{path.name}"] = path
    return files


def _set_path(settings: Any, table: str, path: str | list[str]) -> None:
    files = settings.setdefault("files", {})
    if isinstance(files.get(table), MutableMapping):
        files[table]["path"] = path
    else:
        files[table] = path


def _set_reading(settings: Any, table: str, decimal: str) -> None:
    """Have a table that was written here read as it was written."""
    settings.get("files", {}).pop(table, None)
    reading = settings.get("reading", {})
    own = {"encoding": "utf-8"} if "encoding" in reading else {}
    if decimal != reading.get("decimal", "."):
        own["decimal"] = decimal
    if own:
        entry = tomlkit.inline_table()
        entry.update(own)
        settings.setdefault("files", {})[table] = entry
