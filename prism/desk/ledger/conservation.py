"""Proves that the tables written hold the opening balances plus the journal, and nothing else."""

import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import date

import numpy as np

from prism.desk.files.accounts.folder import Folder
from prism.desk.files.parse.table import Table
from prism.desk.ledger.books import BASIS, CASH, COST, LOT_SHARES, SHARES, Book, Entry, Row
from prism.model.errors import InputError
from prism.model.frozen import Array

_TRADES = "recent trades"
# Shares are written to nine decimals and cash to six.
_SLACK = {SHARES: 1e-6, LOT_SHARES: 1e-6, CASH: 1e-5, BASIS: 0.005, COST: 0.005, _TRADES: 0}

Balances = dict[Entry, float]


def open_journal(book: Book) -> None:
    """Enter what the account has before any event."""
    journal = book.journal
    journal[CASH, ""] += book.cash
    for ticker, holding in book.holdings.items():
        journal[SHARES, ticker] += holding.amount
        journal[COST, ""] += holding.cost or 0.0
    for ticker, lots in book.lots.items():
        journal[LOT_SHARES, ticker] += sum(lot.quantity for lot in lots)
        journal[BASIS, ""] += sum(lot.quantity * lot.cost for lot in lots)


def require_conserved(books: dict[str, Book], written: Folder, since: date | None) -> None:
    """Read the new tables back, and refuse if any balance is not what the journal says."""
    found = _read_back(written)
    cash = next(iter(written.settings.cash), None)
    for name in books.keys() | found.keys():
        expected = _expected(books[name], since) if name in books else {}
        have = found[name]
        for each in (have, expected):
            each[CASH, ""] = each.get((CASH, ""), 0.0) + each.pop((SHARES, cash or ""), 0.0)
        for entry in expected.keys() | have.keys():
            was, now = expected.get(entry, 0.0), have.get(entry, 0.0)
            if was != now and not math.isclose(was, now, rel_tol=1e-10, abs_tol=_SLACK[entry[0]]):
                what = entry[0] + (f" of {entry[1]!r}" if entry[1] else "")
                raise InputError(
                    f"the books do not balance, so nothing was written: the {what} of {name!r} "
                    f"should come to {was:,.6f}, and would be {now:,.6f}"
                )


def _expected(book: Book, since: date | None) -> Balances:
    expected = defaultdict(float, book.journal)
    if book.by_weight:  # without shares, the table's costs per share add up to nothing
        expected.pop((COST, ""), None)
    expected[_TRADES, ""] = sum(since is None or trade.day >= since for trade in book.trades)
    expected[_TRADES, ""] += len(book.unparsed.get("recent_trades", ()))
    for table, kind in (("holdings", SHARES), ("lots", LOT_SHARES)):
        for row in book.unparsed.get(table, ()):
            expected[kind, row.get("ticker", "")] += _first(row, "quantity", "value", "weight")
            paid = _first(row, "quantity") * _first(row, "cost_per_share")
            expected[COST if kind == SHARES else BASIS, ""] += paid or _first(row, "cost_basis")
    return expected


def _first(row: Row, *columns: str) -> float:
    return next((row[name] for name in columns if isinstance(row.get(name), float)), 0.0)


def _read_back(written: Folder) -> dict[str, Balances]:
    found: dict[str, Balances] = defaultdict(lambda: defaultdict(float))
    for name, kind, cost in (("holdings", SHARES, COST), ("lots", LOT_SHARES, BASIS)):
        if name not in written:
            continue
        table = written.plain_table(name)
        amount = quantity = table.amounts("quantity")
        for column in ("value", "weight"):
            amount = np.where(np.isnan(amount), table.amounts(column), amount)
        paid = np.nan_to_num(quantity * table.amounts("cost_per_share"))
        paid = np.where(paid != 0, paid, np.nan_to_num(table.amounts("cost_basis")))
        for account, ticker, total in _sums(table, "ticker", np.nan_to_num(amount)):
            found[account][kind, ticker] = total
        for account, _, total in _sums(table, "account", paid):
            found[account][cost, ""] = total
    if "recent_trades" in written:
        table = written.plain_table("recent_trades")
        for account, _, total in _sums(table, "account", np.ones(len(table))):
            found[account][_TRADES, ""] = total
    return found


def _sums(table: Table, column: str, amounts: Array) -> Iterable[tuple[str, str, float]]:
    """The total of each account and each name in `column`."""
    accounts, names = table.names("account"), table.names(column)
    pairs = accounts.codes.astype(np.int64) * len(names.cells) + names.codes
    distinct, places = np.unique(pairs, return_inverse=True)
    owners, codes = np.divmod(distinct, len(names.cells))
    return zip(
        map(accounts.cells.__getitem__, owners.tolist()),
        map(names.cells.__getitem__, codes.tolist()),
        np.bincount(places, amounts).tolist(),
        strict=True,
    )
