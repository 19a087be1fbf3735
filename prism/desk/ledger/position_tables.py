"""The next day's holdings, lots and recent trades, as CSV."""

import math
from codecs import BOM_UTF8
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache
from typing import Any

import numpy as np

from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.csv_text import cell
from prism.desk.ledger.books import DUST, QUANTITY, WEIGHT, Book, Holding, Trade

# The columns after the account. Those in brackets are left out when they are empty.
_COLUMNS = {
    "holdings": "ticker [quantity] [price] [value] [weight] [cost_per_share] [cost_basis]",
    "lots": "ticker quantity cost_per_share acquired [lot_id] [adjusted] [cost_basis]",
    "recent_trades": "ticker date quantity gain [acquired] [elsewhere]",
}

Cells = tuple[Any, ...]


def as_csv(titles: list[str], rows: list[Cells], optional: Iterable[str] = ()) -> bytes:
    """A table, without those of the `optional` columns that are empty."""
    kept = []
    for title, column in zip(
        titles, zip(*rows, strict=True) if rows else [()] * len(titles), strict=True
    ):
        if title not in optional or column.count(None) < len(column):
            kept.append([cell(title), *map(cache(_text), column)])
    text = b"\n".join(map(b",".join, zip(*kept, strict=True))) + b"\n"
    return text if text.isascii() else BOM_UTF8 + text


def _text(value: str | float | date | bool | None) -> bytes:
    if isinstance(value, float):
        return b"%.15g" % value  # fifteen digits leave out binary noise
    return b"true" if value is True else cell(value or None)


def _table(name: str, rows: list[Cells]) -> bytes:
    titles = _COLUMNS[name].split()
    optional = [title[1:-1] for title in titles if title[0] == "["]
    return as_csv(["account", *(title.strip("[]") for title in titles)], rows, optional)


def _unparsed(book: Book, name: str, universe: Assets) -> Iterator[Cells]:
    for row in book.unparsed.get(name, ()):
        # A row that only holds the account back needs a ticker, or it would pass for a footer.
        row = {"ticker": universe.tickers.names[0]} | row
        cells = (row.get(title.strip("[]")) for title in _COLUMNS[name].split())
        yield book.name, *(None if each is False or each == "" else each for each in cells)


def holdings_table(books: list[Book], universe: Assets, cash: str | None) -> bytes:
    # A holding with no quantity can only have its cost stated as a total.
    totals = any(
        each.unit != QUANTITY and each.cost is not None and not book.by_weight
        for book in books
        for each in book.holdings.values()
    )
    place = cache(lambda ticker: universe.tickers.find(ticker) % (universe.risk.size + 1))
    rows: list[Cells] = []
    for book in [each for each in books if each.managed and not each.closed] or books[:1]:
        start = len(rows)
        for ticker in sorted(book.holdings, key=place):
            holding, asset = book.holdings[ticker], place(ticker)
            cells = _holding(holding, asset >= universe.modelled)
            rows.append((book.name, ticker, *cells, *_cost(holding, totals, universe, asset)))
        rows += _unparsed(book, "holdings", universe)
        if book.by_weight:
            if cash and abs(book.cash) > 1e-14:
                rows.append((book.name, cash, None, None, None, book.cash, None, None))
        elif cash and (book.position or book.cash or len(rows) == start):
            rows.append((book.name, cash, round(book.cash, 6) + 0.0, *[None] * 5))
    return _table("holdings", rows)


def prices_written(books: Iterable[Book]) -> dict[str, list[float]]:
    """The accounts' own prices of each ticker, as they will be read from the holdings."""
    found = defaultdict[str, set[float]](set)
    for book in books:
        for ticker, holding in book.holdings.items():
            if holding.price:
                found[ticker].add(holding.price)
        for row in book.unparsed.get("holdings", ()):
            if isinstance(row.get("price"), float):
                found[row["ticker"]].add(row["price"])
    return {ticker: sorted({float(_text(each)) for each in own}) for ticker, own in found.items()}


def _holding(holding: Holding, unmodelled: bool) -> Cells:
    """Its quantity, price, value and weight."""
    amount, price = holding.amount, holding.price
    if holding.unit == QUANTITY:
        return round(amount, 9), price, amount * price if price and unmodelled else None, None
    return (None, price, None, amount) if holding.unit == WEIGHT else (None, price, amount, None)


def _cost(holding: Holding, as_total: bool, universe: Assets, asset: int) -> Cells:
    """Its cost per share and its cost basis, of which one at most is given."""
    if holding.cost is None:
        return None, None
    if holding.unit == WEIGHT:
        price = holding.price or float(np.append(universe.prices, np.nan)[asset])
        return (None if math.isnan(price) else price * holding.cost / holding.amount), None
    return (None, holding.cost) if as_total else (holding.cost / holding.amount, None)


def lots_table(books: list[Book], universe: Assets) -> bytes:
    rows: list[Cells] = []
    for book in books:
        rows += (
            (
                book.name,
                ticker,
                round(lot.quantity, 9),
                lot.cost,
                lot.acquired,
                lot.name or None,
                lot.adjusted or None,
                None,
            )
            for ticker, lots in book.lots.items()
            for lot in lots
            if lot.quantity > DUST
        )
        rows += _unparsed(book, "lots", universe)
    return _table("lots", rows)


def trades_table(books: list[Book], universe: Assets, since: date | None) -> bytes:
    rows: list[Cells] = []
    for book in books:
        rows += (
            (
                book.name,
                trade.ticker,
                trade.day,
                round(trade.quantity, 9),
                _gain(trade),
                trade.acquired,
                trade.elsewhere or None,
            )
            for trade in book.trades
            if since is None or trade.day >= since
        )
        rows += _unparsed(book, "recent_trades", universe)
    return _table("recent_trades", rows)


def _gain(trade: Trade) -> float | str | None:
    if trade.quantity >= 0:
        return None
    return "unknown" if math.isnan(trade.gain) else round(trade.gain, 6) + 0.0
