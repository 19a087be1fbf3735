"""Opens a book for every account that any table names, whether or not it can be rebalanced."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.holdings import Position, position
from prism.desk.files.accounts.lots import AGREEMENT
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.accounts.trades import flags
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.ledger.books import (
    NOT_ROLLED,
    QUANTITY,
    VALUE,
    WEIGHT,
    Book,
    Holding,
    Lot,
    Row,
    Trade,
)
from prism.desk.ledger.options_bought import options_bought
from prism.model.errors import InputError

# The columns that a roll writes again. Any other may hold the reason for an account's refusal.
_CARRIED = {
    "holdings": ("ticker", "quantity", "price", "value", "weight", "cost_per_share", "cost_basis"),
    "lots": (
        "ticker",
        "quantity",
        "cost_per_share",
        "cost_basis",
        "acquired",
        "lot_id",
        "adjusted",
    ),
    "recent_trades": ("ticker", "date", "quantity", "gain", "acquired", "elsewhere"),
}
_SAME_PRICE = 1e-9


def open_books(accounts: Accounts, files: Folder) -> dict[str, Book]:
    """The books by name, those with holdings first."""
    owners = (
        name for table in _CARRIED if table in files for name in accounts.tables[table].owners
    )
    names = dict.fromkeys((*owners, *accounts.names))
    books = {name: Book(name, accounts.settings_of(name)) for name in names}
    opener = _Opener(accounts, files, books)
    opener.holdings()
    if "lots" in files:
        opener.lots()
    if "recent_trades" in files:
        opener.trades()
        for name, trade in options_bought(accounts, files):
            if name in books or name in accounts.roster.settings:
                books.setdefault(name, Book(name, accounts.settings_of(name))).trades.append(trade)
    return books


def unparsed_text(text: str) -> str:
    """An ambiguous number such as 1.234 must not become a clear one in a file of another kind."""
    return f"{text} ({NOT_ROLLED})" if looks_numeric(text) else text


class _Opener:
    def __init__(self, accounts: Accounts, files: Folder, books: dict[str, Book]) -> None:
        self._accounts, self._tables, self._books = accounts, files.opened, books
        self._universe = accounts.universe
        self._amounts = cache(lambda table, column: self._tables[table].amounts(column))

    def _rows_by_book(self, name: str) -> Iterator[tuple[Book, list[int]]]:
        table, owners = self._tables[name], self._accounts.tables[name].owners
        rows: dict[str, list[int]] = {owner: [] for owner in owners}
        for at, owner in enumerate(table.texts("account")):
            owner = owner or owners[0]
            if owner not in self._books:  # it has only lots of what is never traded
                self._books[owner] = Book(owner, self._accounts.settings_of(owner))
            rows.setdefault(owner, []).append(at)
        return ((self._books[owner], own) for owner, own in rows.items())

    def _cells(self, name: str, at: int, *columns: str) -> Row:
        """The filled cells of a row, as numbers where they are."""
        table, row = self._tables[name], Row()
        for column in columns:
            number = float(self._amounts(name, column)[at])
            if math.isfinite(number):
                row[column] = number
            elif text := table.text(column, at):
                row[column] = unparsed_text(text)
        return row

    def _keep_refused(self, book: Book, name: str, tickers: Any) -> None:
        """Rows that are written afresh must not lose the fault that was found in them."""
        table, fault = self._tables[name], self._accounts.tables[name].fault(book.name)
        foreign = table.others or table.known.keys() - {"account", *_CARRIED[name]}
        refused = table.refusals.keys() & {book.name, ""}
        shows = any(
            isinstance(cell, str) or name != "holdings"
            for row in book.unparsed.get(name, ())
            for column, cell in row.items()
            if column != "ticker"
        ) or any(each not in self._universe.tickers for each in tickers)
        if foreign or refused or (fault and not shows):
            book.hold_back(name)

    def holdings(self) -> None:
        accounts, owned = self._accounts, self._accounts.tables["holdings"]
        for book, rows in self._rows_by_book("holdings"):
            book.managed = True
            try:
                held = position(owned.of(book.name), self._universe, book.settings, Notes())
            except InputError:
                for at in rows:
                    self._add_row(book, at)
                self._keep_refused(book, "holdings", book.holdings)
                lots = accounts.tables.get("lots", ())
                book.taxed = book.name in lots and book.settings.tax in ("auto", "lots")
            else:
                book.taxed = "lots" in self._tables and accounts.has_lots(
                    book.name, held, book.settings
                )
                self._add_position(book, held)
            book.keeps_lots = book.taxed

    def _add_position(self, book: Book, held: Position) -> None:
        universe, names = self._universe, self._universe.tickers.names
        book.position, book.knows_cost = held, held.gain is not None and not book.taxed
        at = np.flatnonzero(held.weights)
        at = at[at != universe.cash]
        values, prices = held.weights[at] * (held.value or 1.0), held.prices[at]
        own = ~np.isclose(prices, universe.prices[at], _SAME_PRICE, 0.0) & ~np.isnan(prices)
        # Only its value tells the reader that a bond's or an option's price is for one unit.
        own |= (at >= universe.modelled) & ~np.isnan(prices)
        costs = np.full(len(at), np.nan)
        if held.gain is not None and book.knows_cost:
            costs = np.where(values > 0, values * (1 - held.gain[at]), np.nan)
        columns = at, held.shares[at], values, np.where(own, prices, 0.0), costs
        for asset, shares, value, price, cost in zip(*(c.tolist() for c in columns), strict=True):
            holding = Holding(shares, price=price or None, cost=None if math.isnan(cost) else cost)
            if math.isnan(shares):
                holding.amount, holding.unit = value, WEIGHT if book.by_weight else VALUE
            book.holdings[names[asset]] = holding
        book.cash = 0.0 if universe.cash is None else float(held.weights[universe.cash])
        if held.value is not None:
            # Weights that add up to a budget below one leave the rest of the value as a reserve.
            reserve = 1.0 - math.fsum(held.weights.tolist()) if held.value else 0.0
            book.cash = (book.cash + (reserve if abs(reserve) > 1e-12 else 0.0)) * held.value

    def _add_row(self, book: Book, at: int) -> None:
        """One row of an account that cannot be valued as a whole."""
        ticker = self._universe.label(self._tables["holdings"].text("ticker", at))
        row = self._cells("holdings", at, *_CARRIED["holdings"][1:])
        quantity, value = row.get("quantity"), row.get("value")
        plain = not any(isinstance(cell, str) for cell in row.values())
        if plain and self._universe.tickers.find(ticker) == self._universe.cash:
            if (amount := quantity if value is None else value) is not None:
                book.cash += amount
                return
        elif plain and quantity and ticker:
            price = row.get("price") or (value / quantity if value else None)
            cost = quantity * row["cost_per_share"] if "cost_per_share" in row else None
            holding = Holding(quantity, price=price, cost=row.get("cost_basis", cost))
            agrees = value is None or math.isclose(quantity * (price or 0), value, abs_tol=0.01)
            if agrees and (before := book.holdings.setdefault(ticker, holding)).price == price:
                if before is not holding:
                    costs = [each.cost for each in (before, holding) if each.cost is not None]
                    before.cost = sum(costs) if costs[1:] else None
                    before.amount += quantity
                return
        book.unparsed.setdefault("holdings", []).append({"ticker": ticker, **row})

    def lots(self) -> None:
        table, universe = self._tables["lots"], self._universe
        names, quantity = table.names("ticker"), table.amounts("quantity")
        costs = table.amounts("cost_per_share")
        if "cost_per_share" not in table:
            costs = table.amounts("cost_basis") / np.where(quantity > 0, quantity, 1)
        days = table.days("acquired", flag=False)
        columns = (
            names.each(list(map(universe.label, names.cells)), object),
            np.isfinite(quantity + costs) & ~np.isnat(days) & (quantity >= 0),
            universe.tickers.locate(names) < universe.modelled,
            *(quantity, costs, days, np.array(table.texts("lot_id")), flags(table, "adjusted")),
        )
        cells = list(zip(*(column.tolist() for column in columns), strict=True))
        for book, rows in self._rows_by_book("lots"):
            origin = 0
            for at in rows:
                ticker, plain, modelled, *lot = cells[at]
                if plain:
                    lot.append(origin if modelled else -1)
                    book.lots.setdefault(ticker, []).append(Lot(*lot))
                else:
                    row = {"acquired": lot[2] or table.text("acquired", at), "lot_id": lot[3]}
                    row |= self._cells("lots", at, *_CARRIED["lots"][1:4])
                    row |= {"ticker": ticker, "adjusted": lot[4]}
                    book.unparsed.setdefault("lots", []).append(row)
                origin += modelled
                book.keeps_lots |= modelled
            if self._accounts.tables["lots"].fault(book.name):
                self._keep_refused(book, "lots", book.lots)
            if book.taxed:
                _count_by_lots(book, universe)

    def trades(self) -> None:
        table, owned = self._tables["recent_trades"], self._accounts.tables["recent_trades"]
        faulty = table.faulty
        for name in owned.owners:
            book, columns = self._books[name], owned.as_read(name)
            columns["gain"] = np.where(columns["unknown_gain"], np.nan, columns["gain"])
            given = (columns[title].tolist() for title in _CARRIED["recent_trades"])
            book.trades = [Trade(*cells) for cells in zip(*given, strict=True)]
            if owned.fault(name):
                places = np.flatnonzero(np.isin(table.rows, columns["row"])).tolist()
                pairs, book.trades = zip(book.trades, places, strict=True), []
                for trade, at in pairs:
                    self._add_trade(book, trade, at, faulty[at])
                self._keep_refused(book, "recent_trades", ())

    def _add_trade(self, book: Book, trade: Trade, at: int, faulty: bool) -> None:
        """One trade of an account that has a fault among them."""
        table = self._tables["recent_trades"]
        row = self._cells("recent_trades", at, "quantity", "gain")
        lacks_gain = faulty and trade.quantity < 0 and not abs(trade.gain) > 0
        gain = row.get("gain", "" if lacks_gain else 0.0)
        # Where the side may be what is at fault, no sign can stand for it.
        refused = table.refusals.keys() & {book.name, ""}
        if "side" in table and (refused or faulty):
            row["quantity"] = f"{table.text('quantity', at)} ({NOT_ROLLED})"
        elif trade.day and math.isfinite(trade.quantity) and not isinstance(gain, str):
            book.trades.append(trade)
            return
        row |= {"ticker": trade.ticker, "date": trade.day or table.text("date", at)}
        row |= {"acquired": trade.acquired, "elsewhere": trade.elsewhere}
        book.unparsed.setdefault("recent_trades", []).append(row)


def _count_by_lots(book: Book, universe: Assets) -> None:
    """Orders sell what the lots hold, which a rounded value or weight gives only roughly."""
    held = book.position
    if held is None or held.value is None:
        return
    for ticker, lots in book.lots.items():
        holding, total = book.holdings.get(ticker), sum(lot.quantity for lot in lots)
        if holding and holding.amount != total and holding.unit == QUANTITY:
            moved = (total - holding.amount) * held.prices[universe.tickers.find(ticker)]
            if abs(moved) <= AGREEMENT * held.value:
                holding.amount = total
