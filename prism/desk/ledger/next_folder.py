"""Writes the next day's accounts folder: new positions, and a copy of everything else."""

import math
import os
import shutil
import tempfile
from codecs import BOM_UTF8
from collections.abc import MutableMapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.accounts.settings import SETTINGS_FILE
from prism.desk.files.parse.csv_text import lines
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.text import to_utf8
from prism.model.errors import InputError

# The columns of each table after the account. Those in brackets are left out when they are empty.
_COLUMNS = {
    "holdings": "ticker [quantity] [price] [value] [weight] [cost_per_share]",
    "lots": "ticker quantity cost_per_share acquired [lot_id] [adjusted]",
    "recent_trades": "ticker date quantity gain [acquired] [elsewhere]",
}
# These were true of the old day alone.
_SPENT_SETTINGS = ("cash_flow", "account_value")
_NEW_CASH = "CASH"


class NextDay:
    """The rows of the tables that change."""

    def __init__(self, as_of: date | None) -> None:
        self.as_of = as_of
        self.rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _COLUMNS}
        self.cash: dict[str, tuple[float, float]] = {}  # with the account's value
        self.settings: dict[str, dict[str, float]] = {}  # spent ones that still apply

    def add(self, table: str, account: str, **columns: Any) -> None:
        """Rows from arrays, or single values, by column."""
        given = [np.asarray(columns.get(name.strip("[]"))) for name in _COLUMNS[table].split()]
        cells = (_cells(values) for values in np.broadcast_arrays(*map(np.atleast_1d, given)))
        self.rows[table] += ((account, *row) for row in zip(*cells, strict=True))

    def add_cash(self, account: str, amount: float, value: float) -> None:
        self.cash[account] = amount, value


def _cells(values: Any) -> list[Any]:
    if values.dtype.kind == "M":
        return [day and day.isoformat() for day in values.astype("M8[D]").tolist()]
    if values.dtype.kind == "b":
        return ["true" if value else None for value in values.tolist()]
    if values.dtype.kind == "f":
        return [_number(value) for value in values.tolist()]
    return [None if value in (None, "") else str(value) for value in values.tolist()]


def _number(value: float) -> float | int | None:
    """Fifteen digits, which leaves out binary noise."""
    if math.isnan(value):
        return None
    return int(value) if value.is_integer() else float(f"{value:.15g}")


def require_new(out: Path, *inputs: Path) -> None:
    for kept in inputs:
        if out.resolve().is_relative_to(kept.resolve()):
            raise InputError(f"{out} is inside {kept}, which is never altered; name another folder")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} already exists and is not an empty folder; name a new one")


def write_folder(book: Accounts, folder: Path, tomorrow: NextDay, out: Path) -> list[str]:
    """Returns notes on what it had to decide."""
    source = next(path for path in folder.iterdir() if path.name.lower() == SETTINGS_FILE)
    text = to_utf8(SETTINGS_FILE, source.read_bytes(), None, Notes()).decode()
    settings = tomlkit.parse(text.replace("\xa0", " "))
    if tomorrow.as_of:
        settings["as_of"] = tomorrow.as_of
    for section in _account_sections(settings):
        for name in section.keys() & _SPENT_SETTINGS:
            del section[name]
    notes = _add_cash(book, tomorrow, settings)
    tables = {
        name: _with_header(name, rows)
        for name, rows in tomorrow.rows.items()
        if rows or name in book.paths or (name == "recent_trades" and "lots" in book.paths)
    }
    if roster := _roster(book, folder, tomorrow):
        tables["accounts"] = roster
    out.mkdir(parents=True, exist_ok=True)
    # The settings arrive last, so that an interrupted roll cannot pass for a folder.
    with tempfile.TemporaryDirectory(dir=out, prefix=".") as name:
        scratch = Path(name)
        _copy_the_rest(book, folder, set(tables), settings, scratch, out)
        for table, rows in tables.items():
            _write_table(book, table, rows, settings, scratch)
        (scratch / SETTINGS_FILE).write_bytes(tomlkit.dumps(settings).encode())
        for path in sorted(scratch.iterdir(), key=lambda path: path.name == SETTINGS_FILE):
            shutil.move(path, out / path.name)
    return notes


def _account_sections(settings: MutableMapping[str, Any]) -> list[Any]:
    return [settings.get("defaults", {}), *settings.get("profiles", {}).values()]


def _add_cash(book: Accounts, tomorrow: NextDay, settings: MutableMapping[str, Any]) -> list[str]:
    notes, ticker = [], next(iter(book.settings.cash), None)
    most = max((amount / value for amount, value in tomorrow.cash.values()), key=abs, default=0.0)
    if ticker is None and not most:
        return []
    if ticker is None:
        ticker = _NEW_CASH
        while ticker in book.universe.tickers:
            ticker += "$"
        # Without a limit, an account that had to be fully invested could now go to cash.
        limit = f"{math.ceil(1000 * abs(most)) / 10:g}%"
        settings["cash"] = ticker
        settings.setdefault("defaults", {}).setdefault("max_cash", limit)
        notes.append(
            f"the folder named no cash, so what the orders leave is held as {ticker}, with "
            f"max_cash = {settings['defaults']['max_cash']}"
        )
    for account, (amount, _) in tomorrow.cash.items():
        tomorrow.add("holdings", account, ticker=ticker, quantity=amount)
    places = {name: at for at, name in enumerate(book.names)}
    tomorrow.rows["holdings"].sort(key=lambda row: places[row[0]])
    return notes


def _with_header(table: str, rows: list[tuple[Any, ...]]) -> list[list[Any]]:
    titles = ["account", *_COLUMNS[table].split()]
    kept = [
        at
        for at, title in enumerate(titles)
        if title[0] != "[" or any(row[at] is not None for row in rows)
    ]
    header = [title.strip("[]") for title in titles]
    return [[row[at] for at in kept] for row in (header, *rows)]


def _roster(book: Accounts, folder: Path, tomorrow: NextDay) -> list[list[Any]] | None:
    """The accounts table with the spent settings renewed, or None if it can stay as it is."""
    titles = ["account"]
    rows: list[list[Any]] = [[name] for name in book.names]
    spent = set(map(squash, _SPENT_SETTINGS))
    stale = False
    if "accounts" in book.paths:
        table = Folder(folder).table("accounts", set(book.names).__contains__)
        kept = [at for at in table.others if squash(table.titles[at]) not in spent]
        kept += [
            at
            for name, at in table.known.items()
            if name != "account" and squash(name) not in spent
        ]
        stale = len(kept) + 1 < len(table.others) + len(table.known)
        named = {at: name for name, at in table.known.items()}
        titles += [named.get(at, table.titles[at]) for at in sorted(kept)]
        columns = [table.texts("account"), *map(table.texts, sorted(kept))]
        rows = [list(row) for row in zip(*columns, strict=True)]
    if tomorrow.settings:
        listed = {row[0] for row in rows}
        rows += [[name] + [None] * (len(titles) - 1) for name in tomorrow.settings.keys() - listed]
        titles.append("cash_flow")
        for row in rows:
            row.append(tomorrow.settings.get(row[0], {}).get("cash_flow"))
    return [titles, *rows] if stale or tomorrow.settings else None


def _copy_the_rest(
    book: Accounts, folder: Path, replaced: set[str], settings: Any, scratch: Path, out: Path
) -> None:
    """Files from elsewhere stay where they are, and are named afresh."""
    root = Path(os.path.abspath(folder))
    for table in sorted(book.paths.keys() - replaced):
        given, names = book.settings.sources[table].path or (), []
        paths = [Path(os.path.abspath(each)) for each in book.paths[table]]
        # A custodian's file may also give the sectors, say, and must not be taken for holdings.
        clash = any(squash(path.stem) in map(squash, replaced) for path in paths)
        for path in filter(lambda path: path.is_relative_to(root), paths):
            name = path.relative_to(root).as_posix()
            names.append(f"{table}-from-{name}" if clash else name)
            (scratch / names[-1]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, scratch / names[-1])
        outside = [n for n in given if not Path(os.path.abspath(root / n)).is_relative_to(root)]
        if clash or outside or any(map(os.path.isabs, given)):
            moved = (n if os.path.isabs(n) else os.path.relpath(root / n, out) for n in outside)
            names += (Path(name).as_posix() for name in moved)
            _set_path(settings, table, names if len(names) > 1 else names[0])


def _set_path(settings: Any, table: str, path: str | list[str]) -> None:
    files = settings.setdefault("files", {})
    if isinstance(files.get(table), MutableMapping):
        files[table]["path"] = path
    else:
        files[table] = path


def _write_table(
    book: Accounts, table: str, rows: list[list[Any]], settings: Any, scratch: Path
) -> None:
    text = lines(rows)
    (scratch / f"{table}.csv").write_bytes(text if text.isascii() else BOM_UTF8 + text)
    settings.get("files", {}).pop(table, None)
    reading = settings.get("reading", {})
    own = {"encoding": "utf-8"} if "encoding" in reading else {}
    # The accounts table keeps its cells as they were written.
    decimal = book.settings.sources[table].decimal if table == "accounts" else "."
    if decimal and decimal != reading.get("decimal", "."):
        own["decimal"] = decimal
    if own:
        entry = tomlkit.inline_table()
        entry.update(own)
        settings.setdefault("files", {})[table] = entry
