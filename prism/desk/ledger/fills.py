"""Reads what was really traded, and matches each row with one of the run's orders."""

import math
import re
from collections import defaultdict
from datetime import date
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from prism.desk.files.accounts.corporate_actions import MERGER, SPLIT
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.price_checks import FAR
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.currencies import flag_stated_currency
from prism.desk.files.parse.dates import readings_of
from prism.desk.files.parse.exports import says, squash
from prism.desk.files.parse.layouts import FILLS
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.evidence import Event, Evidence, Status, events_from
from prism.desk.ledger.fill_columns import Figures, compare_columns, read_fees
from prism.desk.ledger.span import Span
from prism.desk.ledger.stored_run import Order
from prism.model.errors import InputError

_SIDES = dict.fromkeys(("buy", "b", "bot", "bought", "buytocover"), 1)
_SIDES |= dict.fromkeys(("sell", "s", "sld", "sold", "sellshort"), -1)
_TRADED = {"", "filled", "fill", "partial", "partialfill", "partiallyfilled", "executed", "done"}
_EXECUTION_ID = re.compile(r"(exec|execution|fill|trade)(id|ref|no|number)")
_NAMING = ("order_id", "account", "ticker", "side")  # the columns that name a row's order
_BEYOND = 1e-6  # shares


class Fill(NamedTuple):
    """Some or all of an order, in the shares of its own day."""

    order: Order
    ticker: str
    shares: float  # negative for a sale
    price: float
    day: date | None
    fee: float = 0.0

    @classmethod
    def whole(cls, order: Order, day: date | None) -> "Fill":
        return cls(order, order.ticker, order.shares, order.price, day)


def read_fills(
    path: Path, files: Folder, universe: Assets, orders: list[Order], span: Span, notes: Notes
) -> list[Fill]:
    """Every fill, in the file's order. A fault in any row refuses them all."""
    table = files.outside_table(path, FILLS, notes)
    _skip_total(table, notes)
    quantity, fees = table.numbers("quantity", required=True), read_fees(table, notes)
    table.flag((quantity == 0) & (fees > 0), lambda _: "a fee needs shares; add it to a fill's")
    # An order that was not filled at all may be listed with nothing else.
    table.keep(kept := (quantity != 0) | (fees > 0))
    quantity, fees, price = quantity[kept], fees[kept], table.numbers("fill_price", required=True)
    table.flag_cells(price <= 0, "fill_price", "is not a price")
    evidence = Evidence(table)
    _flag_untraded(evidence)
    table.flag_other_currency(universe.currency, np.ones(len(table), bool))
    flag_stated_currency(table, universe.currency, ("fill_price", "fee"))
    _flag_repeated_executions(table)
    days = _days(table, span)
    table.require_clean()
    matcher, fills = _Matcher(orders, universe, span), []
    numbers = zip(quantity.tolist(), price.tolist(), days, fees.tolist(), strict=True)
    texts = zip(*map(table.texts, _NAMING), strict=True)
    for at, (figures, words) in enumerate(zip(numbers, texts, strict=True)):
        try:
            fills.append(matcher.fill(matcher.order(*words), *figures))
        except ValueError as error:
            raise InputError(f"{table.where(at)}: {error}") from None
    _require_same_sides(evidence, np.array([fill.shares > 0 for fill in fills], bool))
    compare_columns(table, _figures(fills), notes)
    table.require_clean()
    return fills


def _flag_untraded(evidence: Evidence) -> None:
    """A status, a type or a description may say that a row is no execution."""
    table, cause = evidence.table, "does not say that it was traded; remove the row"
    untraded = table.test("status", lambda text: squash(text) not in _TRADED)
    table.flag_cells(untraded, "status", f"{cause}, or make its quantity zero")
    for readings, codes in (
        (evidence.status, (Status.VOID, Status.PENDING)),
        (evidence.typed, (Event.CANCELLED, *events_from(Event.SPLIT))),
        (evidence.told, (Event.CANCELLED,)),
    ):
        for column, said in zip(readings.columns, readings.codes, strict=True):
            table.flag_cells(np.isin(said, codes), column, cause)
    table.consulted.update(evidence.used)


def _flag_repeated_executions(table: Table) -> None:
    """Equal fills are common, so only an execution's own identifier shows one listed twice."""
    for at in (at for at in table.others if _EXECUTION_ID.fullmatch(squash(table.titles[at]))):
        rows = pd.MultiIndex.from_arrays([table.texts(key) for key in (at, *_NAMING)])
        table.flag_cells(rows.duplicated() & table.filled(at), at, "appears twice; keep one row")


def _require_same_sides(evidence: Evidence, bought: Mask) -> None:
    """A column other than the side may tell one too."""
    for event, opposite, word in ((Event.SELL, bought, "purchase"), (Event.BUY, ~bought, "sale")):
        for at in np.flatnonzero(evidence.say(event) & opposite).tolist():
            said = evidence.quote(at, evidence.saying(at, event))
            raise InputError(f"{evidence.table.where(at)}: {said} contradicts its order, a {word}")


def _skip_total(table: Table, notes: Notes) -> None:
    """A last row that says Total is no fill, and shows whether any is missing."""
    last = len(table) - 1
    if last < 1:
        return
    names = [table.text(column, last) for column in _NAMING]
    labelled = any(says("total", cell) for cell in table.cells_of(last))
    if not labelled or any(name and not says("total", name) for name in names):
        return
    shares = np.nan_to_num(table.amounts("quantity"))
    stated, gross, net = abs(shares[last]), np.abs(shares[:last]).sum(), abs(shares[:last].sum())
    if min(abs(stated - gross), abs(stated - net)) > _BEYOND:
        raise InputError(
            f"{table.where(last)}: the total is {stated:.10g} shares, but the rows add up to "
            f"{gross:.10g}; look for a missing fill, or remove the total"
        )
    skip(table, np.arange(len(table)) == last, "a total", notes)


def _figures(fills: list[Fill]) -> Figures:
    numbers: dict[Order, int] = {}
    order = np.array([numbers.setdefault(fill.order, len(numbers)) for fill in fills], np.intp)
    rows = [(f.shares, f.price, f.fee, f.order.shares, f.order.price) for f in fills]
    shares, price, fee, ordered, order_price = np.abs(np.reshape(rows, (-1, 5))).T
    return Figures(shares, price, fee, order, ordered, order_price)


def _days(table: Table, span: Span) -> list[date | None]:
    dated = table.filled("date")
    if not dated.any() or span.first is None or span.last is None:
        return [span.first] * len(table)
    days, texts = table.days("date", flag=False), table.names("date")
    if np.isnat(days[dated]).any():
        settled = [_only_reading(text, span.first, span.last) for text in texts.cells]
        days = np.where(np.isnat(days), texts.each(settled, "datetime64[D]"), days)
    table.flag_cells(
        dated & np.isnat(days), "date", "is no date, or could be two; write it as 2025-12-31"
    )
    table.flag_cells(days < np.datetime64(span.first), "date", f"is before the run's, {span.first}")
    table.flag_cells(
        days > np.datetime64(span.last),
        "date",
        f"is after the next folder's, {span.last}; give a later --as-of",
    )
    return [day or span.first for day in days.tolist()]


def _only_reading(text: str, first: date, last: date) -> date | None:
    """A date such as 06/02/2025 is clear if just one of its two readings is within the roll."""
    within = [day for day in readings_of(text) if first <= day <= last]
    return within[0] if len(within) == 1 else None


class _Matcher:
    """Its methods raise ValueError with the cause."""

    def __init__(self, orders: list[Order], universe: Assets, span: Span) -> None:
        self._newest = cache(lambda ticker: span.newest(universe.label(ticker)))
        self._filled = defaultdict[Order, float](float)
        self._actions = [action for action in span.actions if action.kind in (SPLIT, MERGER)]
        self._named = {order.name: order for order in orders if order.name}
        self._placed = {(order.account, self._newest(order.ticker)): order for order in orders}
        self._accounts = {order.account for order in orders}

    def order(self, name: str, account: str, ticker: str, side: str) -> Order:
        if side and squash(side) not in _SIDES:
            raise ValueError(f"side {side!r} is neither buy nor sell")
        ticker = self._newest(ticker)
        if name and (self._named or not ticker):
            order = self._named.get(name.upper())
            if order is None:
                hint = (
                    ""
                    if self._named
                    else "; it has no such names, so give account, ticker and side"
                )
                raise ValueError(f"the run has no order {name!r}{hint}")
        else:
            sole = next(iter(self._accounts)) if len(self._accounts) == 1 else ""
            if not (ticker and side and (account := account or sole)):
                raise ValueError("give order_id, or else account, ticker and side")
            order = self._placed.get((account, ticker))
            if order is None:
                raise ValueError(f"the run has no order of {account!r} in {ticker!r}")
        if (
            account not in ("", order.account)
            or (ticker and self._newest(order.ticker) != ticker)
            or (side and _SIDES[squash(side)] * order.shares < 0)
        ):
            raise ValueError(f"the row contradicts its order, which is {_describe(order)}")
        return order

    def fill(
        self, order: Order, quantity: float, price: float, day: date | None, fee: float
    ) -> Fill:
        ticker, ratio = self._newest(order.ticker), 1.0
        for action in self._actions:
            if day and action.day <= day and action.ticker == ticker:
                if action.kind == MERGER:
                    raise ValueError(f"it is dated after {action}")
                ratio *= action.ratio
        if quantity < 0 < order.shares:
            raise ValueError(f"the quantity is negative, but its order is {_describe(order)}")
        if not 1 / FAR < price * ratio / order.price < FAR:
            raise ValueError(
                f"the price of {price:g} is far from the order's {order.price / ratio:g}; look for "
                "a split, or for a price in cents"
            )
        self._filled[order] += abs(quantity) / ratio
        if self._filled[order] > abs(order.shares) + _BEYOND:
            raise ValueError(
                f"the fills add up to {self._filled[order]:.10g} shares, but their order is "
                f"{_describe(order)}; look for a row that is listed twice"
            )
        return Fill(order, order.ticker, math.copysign(quantity, order.shares), price, day, fee)


def _describe(order: Order) -> str:
    side = "buy" if order.shares > 0 else "sell"
    return f"that {order.account!r} {side} {abs(order.shares):.10g} of {order.ticker!r}"
