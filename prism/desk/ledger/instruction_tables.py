"""The next day's accounts, limits and exclusions, where the day's events change them."""

import math
import re
from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

from prism.desk.files.accounts.corporate_actions import Action
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.accounts.values import RANGE
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.layouts import unit_shift
from prism.desk.files.parse.numerals import looks_numeric, to_number
from prism.desk.files.parse.table import Table
from prism.desk.files.parse.text import clean
from prism.desk.files.parse.tickers import spelling
from prism.desk.ledger.books import Book
from prism.desk.ledger.opening import unparsed_text
from prism.desk.ledger.position_tables import as_csv

# True of one account on one day, so they move from [defaults] and the profiles to its own row.
DAILY_SETTINGS = ("cash_flow", "account_value", "realised_this_year")
_PLAIN_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)(e[+-]?\d+)?(%|bps?)?", re.ASCII)
_UNITS = {0: "", 2: " (%)", 4: " (bp)"}


class Rewritten(NamedTuple):
    text: bytes
    decimal: str  # its cells keep the mark that they were written with


class _Negative(NamedTuple):
    """A number that is written without the guard against formulas, which it does not need."""

    text: str

    def __str__(self) -> str:
        return self.text


class _Cells:
    """A table as text, to be changed and written again."""

    def __init__(self, table: Table | None) -> None:
        self.titles, self.rows, self.mark = ["account"], list[list[str]](), "."
        self.places = {"account": 0}
        if table is None:
            return
        kept = [at for at, title in enumerate(table.titles) if title]
        known = {at: name for name, at in table.known.items()}
        # Known columns get our own titles, since the file's settings do not follow it.
        self.titles = [
            known[at] + _UNITS[unit_shift(table.titles[at])] if at in known else table.titles[at]
            for at in kept
        ]
        self.places = {squash(title): at for at, title in enumerate(self.titles)}
        columns = [table.texts(at) for at in kept]
        if table.decimal is None:
            names = (known.get(at) in ("account", "ticker") for at in kept)
            columns = [
                c if name else list(map(_as_read, c))
                for c, name in zip(columns, names, strict=True)
            ]
        self.rows, self.mark = list(map(list, zip(*columns, strict=True))), table.decimal or "."

    def get(self, row: list[str], name: str) -> str:
        at = self.places.get(squash(name))
        return row[at] if at is not None and row[at].strip("-") else ""

    def put(self, row: list[str], name: str, value: str | float) -> None:
        if not isinstance(value, str):
            value = f"{round(value, 6):.15g}".replace(".", self.mark) if round(value, 6) else ""
        if value and squash(name) not in self.places:
            self.places[squash(name)] = len(self.titles)
            self.titles.append(name)
            for each in self.rows:
                each.append("")
        if squash(name) in self.places:
            row[self.places[squash(name)]] = value

    def rewritten(self, optional: tuple[str, ...] = ()) -> Rewritten:
        rows = [tuple(map(_cell, row)) for row in self.rows]
        dropped = [title for title in self.titles if squash(title) in map(squash, optional)]
        return Rewritten(as_csv(self.titles, rows, dropped), self.mark)


def _as_read(text: str) -> str:
    """A cell of a table whose decimal mark is unknown, in which 1.234 was no number."""
    try:
        for part in filter(looks_numeric, RANGE.split(text)):
            to_number(part, None)
    except ValueError:
        return unparsed_text(text)
    return text


def _cell(text: str) -> Any:
    return _Negative(text) if _PLAIN_NUMBER.fullmatch(text) else text or None


def accounts_table(
    accounts: Accounts, table: Table | None, books: dict[str, Book], next_day: date | None
) -> Rewritten | None:
    """Each account's settings for the next day, or None if the table can stay as it is."""
    cells = _Cells(table)
    before = [list(row) for row in cells.rows]
    listed = {cells.get(row, "account") for row in cells.rows}
    for name in (name for name, book in books.items() if book.managed and name not in listed):
        cells.rows.append([""] * len(cells.titles))
        cells.put(cells.rows[-1], "account", name)
    for row in cells.rows:
        if book := books.get(cells.get(row, "account")):
            _renew(cells, row, book, accounts, next_day)
        elif _is_new_year(accounts, next_day):  # it has no books, and may count for its household
            cells.put(row, "realised_this_year", "")
    cells.rows[len(before) :] = [
        row for row in cells.rows[len(before) :] if sum(map(bool, row)) > 1
    ]
    return None if cells.rows == before else cells.rewritten(DAILY_SETTINGS)


def _is_new_year(accounts: Accounts, next_day: date | None) -> bool:
    today = accounts.settings.as_of
    return today is not None and next_day is not None and next_day.year > today.year


def _renew(
    cells: _Cells, row: list[str], book: Book, accounts: Accounts, next_day: date | None
) -> None:
    """It works from the cells, so that a row with a fault in another of them loses nothing."""
    settings = accounts.settings
    inherited = settings.profiles.get(clean(cells.get(row, "profile")), settings.defaults)
    for name in DAILY_SETTINGS if book.managed else ():
        if not cells.get(row, name):
            cells.put(row, name, getattr(inherited, name) or 0.0)
    if book.flow_left is not None:
        cells.put(row, "cash_flow", book.flow_left)
    if book.position is not None:
        cells.put(row, "account_value", "")
    if book.closing:
        cells.put(row, "closing", "true")
    if settings.as_of is None or next_day is None:
        return
    if _is_new_year(accounts, next_day):
        cells.put(row, "realised_this_year", "")
    if book.taxed and (gain := book.realised.get(next_day.year)):
        text = cells.get(row, "realised_this_year")
        try:
            so_far = to_number(text, cells.mark)
        except ValueError:
            cells.put(row, "realised_this_year", f"{text} plus {gain:.2f}")
        else:
            cells.put(row, "realised_this_year", gain + (0.0 if math.isnan(so_far) else so_far))


def with_new_tickers(table: Table, actions: list[Action], notes: list[str]) -> Rewritten | None:
    """Limits or exclusions after renames and mergers, or None if they name none of those."""
    cells, changed = _Cells(table), False
    for action in actions:
        rows = list(_carried(cells, action, table.layout.name == "limits"))
        if rows != cells.rows:
            cells.rows, changed = rows, True
            fate = f"now name {action.successor!r}" if action.ratio else "are left out"
            notes.append(f"{table.label}: after {action}, its rows {fate}")
    return cells.rewritten() if changed else None


def _carried(cells: _Cells, action: Action, one_each: bool) -> Iterator[list[str]]:
    def key(row: list[str]) -> tuple[str, str]:
        return cells.get(row, "account"), spelling(cells.get(row, "ticker"))

    old, new = spelling(action.ticker), spelling(action.successor)
    present = set(map(key, cells.rows)) if one_each else set()
    for row in cells.rows:
        account, ticker = key(row)
        if ticker != old:
            yield row
        elif action.ratio and (account, new) not in present:
            cells.put(row := list(row), "ticker", action.successor)
            yield row
