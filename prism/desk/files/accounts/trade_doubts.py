"""Questions the rows of a history that bear on wash sales, and that no rule here can settle."""

import re
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.exports import says
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import currency_code
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.evidence import Event
from prism.desk.files.statement.transactions import OPTION, PENDING
from prism.model.labels import listed
from prism.model.tax_rules import WASH_WINDOW

_ISIN_OR_CUSIP = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d|\d{3}[A-Z0-9]{3}\d{3}")
_BEFORE_MARKET = re.compile(r"[.:_ ].*")


def tickers_in(table: Table, rows: Mask) -> str:
    """The tickers of some rows, for a message."""
    tickers = table.names("ticker")
    names = [tickers.cells[code] for code in pd.unique(tickers.codes[rows])]
    return listed(names, len(names), 20)


def question_history(
    table: Table, events: NDArray[np.int8], universe: Assets, as_of: date, notes: Notes
) -> None:
    """One doubt for each kind of row in the window. A row with no date may be in it."""
    days, tickers = table.days("date", flag=False), universe.tickers
    recent = ~(days < np.datetime64(as_of) - WASH_WINDOW)
    quantity, pending = table.amounts("quantity"), table.test("side", PENDING.__eq__)
    options = table.test("side", OPTION.__eq__)
    traded = np.isin(events, (Event.BLANK, Event.REINVEST, Event.BUY, Event.SELL)) & ~options
    traded &= recent & (np.abs(quantity) > 0)
    symbols = table.test_strange("ticker", tickers.__contains__, lambda n: says("option_symbol", n))
    options |= symbols & traded & (quantity > 0) & (events != Event.SELL)

    def is_other_name(name: str) -> bool:
        if name in universe.aliases or says("option_symbol", name) or tickers.lookalike(name):
            return False
        return bool(_ISIN_OR_CUSIP.fullmatch(name)) or _BEFORE_MARKET.sub("", name) in tickers

    for rows, cause in (
        (
            options & recent,
            "an option was bought, and a call can wash a loss on its stock (26 U.S.C. 1091(a)), "
            "which the orders do not allow for",
        ),
        (pending & recent, "an order is not yet filled, so is not counted as a trade"),
        (
            _splits_after_trades(table, universe, days, (events == Event.SPLIT) & recent, traded),
            "a split or the like follows trades in the window, which must be given in today's "
            "shares and tickers; restate them, or list it in corporate_actions",
        ),
        (
            traded & table.test_strange("ticker", tickers.__contains__, is_other_name),
            "a trade restricts no ticker of the risk model, but may be in one under another name; "
            "add it to [aliases]",
        ),
        (
            _in_other_currency(table, universe, traded),
            "a trade is in another currency than the rest, and may be in another security of the "
            "same ticker",
        ),
    ):
        if rows.any():
            notes.doubt(f"{table.where(int(rows.argmax()))}: {cause}: {tickers_in(table, rows)}")
            _question_owners(table, rows, cause)


def _question_owners(table: Table, rows: Mask, cause: str) -> None:
    """The folder's doubt gives only the first row, so each account gets one for its own."""
    found: dict[str, dict[str, int]] = {}
    for at in np.flatnonzero(rows).tolist() if "account" in table else ():
        found.setdefault(table.text("account", at), {}).setdefault(table.text("ticker", at), at)
    for account, own in found.items():
        doubt = f"{table.where(min(own.values()))}: {cause}: {listed(own, len(own), 20)}"
        table.doubts.setdefault(account, []).append(doubt)


def _splits_after_trades(
    table: Table, universe: Assets, days: NDArray[np.datetime64], splits: Mask, traded: Mask
) -> Mask:
    """Any account's split counts, since it happened to the shares of all."""
    if not splits.any():
        return splits
    tickers = table.names("ticker")
    names, distinct = pd.factorize(tickers.each(list(map(universe.label, tickers.cells)), object))
    first = np.full(len(distinct), np.iinfo(np.int64).max)
    np.minimum.at(first, names[traded], days[traded].astype(np.int64))
    return np.asarray(splits & (first[names] <= days.astype(np.int64)))


def _in_other_currency(table: Table, universe: Assets, traded: Mask) -> Mask:
    names = table.names("currency")
    codes = names.each([currency_code(name).replace("GBX", "GBP") for name in names.cells], object)
    stated = traded & (codes != "") & table.test("ticker", universe.tickers.__contains__)
    if not stated.any():
        return stated
    usual = currency_code(universe.currency or pd.Series(codes[stated]).mode()[0])
    return np.asarray(stated & (codes != usual))
