"""Applies a span's corporate actions and fills to the books, in the order of their dates."""

import math
from collections import defaultdict
from datetime import date, timedelta
from functools import cache

import numpy as np

from prism.desk.files.accounts.corporate_actions import DIVIDEND, MERGER, SPLIT, Action
from prism.desk.files.accounts.price_checks import is_far
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.accounts.roll_record import RollRecord
from prism.desk.ledger.actions import book_action, check_terms, restate_price
from prism.desk.ledger.books import QUANTITY, Book, Remarks
from prism.desk.ledger.fills import Fill
from prism.desk.ledger.position_tables import prices_written
from prism.desk.ledger.span import Span, labelled
from prism.desk.ledger.trading import book_fill
from prism.desk.ledger.wash_sales import WashSales
from prism.model.errors import InputError

# Two equal dividends that are closer than this may be one, whose date was corrected.
_WEEK = timedelta(7)


class Ledger:
    """The books of a folder, with what is remembered beside them."""

    def __init__(self, accounts: Accounts, books: dict[str, Book], span: Span) -> None:
        self.books, self.remarks, self._accounts, self._span = books, Remarks(), accounts, span
        self._prices = self._opening_prices()
        traded = sorted(accounts.actions.record.traded.items(), key=lambda pair: pair[1])
        self._traded = {accounts.universe.label(ticker): day for ticker, day in traded}
        self._households: dict[str, list[Book]] = {}
        for names in accounts.households:
            members = [books[name] for name in names if name in books]
            for name in names:
                self._households.setdefault(name, members)
        self._splits = self._by_ticker(accounts.actions.past, SPLIT)
        self._dividends = self._by_ticker(accounts.actions.record.booked, DIVIDEND)
        self._security: dict[str, str] = {}
        for group in accounts.settings.identical:
            self._join(*map(accounts.universe.label, group))

    def _by_ticker(self, actions: list[Action], kind: str) -> dict[str, list[Action]]:
        found: dict[str, list[Action]] = {}
        for action in (labelled(each, self._accounts) for each in actions if each.kind == kind):
            found.setdefault(self._span.newest(action.ticker), []).append(action)
        return found

    def _opening_prices(self) -> dict[str, float]:
        checks, names = self._accounts.price_checks, self._accounts.universe.tickers.names
        prices = {names[at]: float(checks.trusted[at]) for at in np.flatnonzero(checks.trusted > 0)}
        unquoted = {names[at] for at in np.flatnonzero(np.isnan(self._accounts.universe.prices))}
        confirmed = set(
            map(self._accounts.universe.label, self._accounts.settings.confirmed_prices)
        )
        for book in self.books.values() if unquoted else ():
            for ticker in unquoted.intersection(book.holdings):
                own = book.holdings[ticker].price
                if own and (ticker in confirmed or not is_far(own, prices.get(ticker, own))):
                    prices[ticker] = own
        return prices

    def _join(self, *tickers: str) -> None:
        """Make names one security for wash sales, with all that already count as any of them."""
        joined = set(map(self._security_of, tickers))
        members = [*tickers, *(name for name, of in self._security.items() if of in joined)]
        self._security |= dict.fromkeys(members, min(joined))

    def _security_of(self, ticker: str) -> str:
        return self._security.get(ticker, ticker)

    def apply(self, fills: list[Fill]) -> None:
        """A day's corporate actions take effect before its trades."""
        self._apply_late(fills)
        for action in self._span.renames:
            self._book_in_turn(action)
        by_day, newest = defaultdict[date, list[Fill]](list), cache(self._span.newest)
        for fill in fills:
            renamed = fill._replace(ticker=newest(fill.ticker)) if self._span.renames else fill
            by_day[fill.day or date.min].append(renamed)
        for day in sorted({*by_day, *(action.day for action in self._span.actions)}):
            for action in (each for each in self._span.actions if each.day == day):
                self._book_in_turn(action)
            self._trade(by_day[day], day)

    def _book_in_turn(self, action: Action) -> None:
        """Book an action that the remembered prices do not yet show."""
        self._book(action)
        restate_price(action, self._prices)
        if action.ends_ticker and action.ratio and action.ticker in self._security:
            self._join(action.ticker, action.successor)

    def _apply_late(self, fills: list[Fill]) -> None:
        """The reader has applied late splits and renames, and today's prices show them all."""
        for action in (labelled(each, self._accounts) for each in self._accounts.actions.late):
            if action.kind == SPLIT:
                self._question_dividends_after(action)
            elif action.kind == DIVIDEND:
                # It was declared on the shares from before the splits since, booked or not.
                splits = self._splits.get(self._span.newest(action.ticker), ())
                ratio = math.prod(each.ratio for each in splits if each.day >= action.day)
                self._book(action._replace(cash=action.cash / ratio), listed=action)
            elif action.kind == MERGER or action.ticker != action.successor:
                if any(fill.ticker == action.ticker for fill in fills):
                    cause = f"the run traded after {action}; rebalance again"
                    raise InputError(f"{action.where}: {cause}")
                self._book(action)

    def _book(self, action: Action, listed: Action | None = None) -> None:
        """`listed` has the terms as the table gives them, where those had to be restated."""
        check_terms(action, self.books.values(), self._prices, self.remarks)
        if action.kind == DIVIDEND:
            self._question_repeat(listed or action)
        book_action(action, self.books.values(), self._prices, self.remarks)
        # An action that is listed late is applied only to shares that have not moved since.
        moved = action.day if action.kind == MERGER else self._traded.get(action.ticker)
        if action.ends_ticker and moved:
            for name in (action.ticker, action.successor):
                self._traded[name] = max(moved, self._traded.get(name, moved))
        if action.kind == MERGER and not action.ratio and action.ticker in self._security:
            self._question_washed_merger(action)

    def _question_washed_merger(self, merger: Action) -> None:
        sold = merger.ticker, merger.day
        for book in self.books.values():
            if any((each.ticker, each.day) == sold and each.gain < 0 for each in book.trades):
                said = f"the loss in {merger} is not matched with purchases of identical names"
                self.remarks.doubt(book, f"{said}; look for any in the 30 days before it")

    def _question_repeat(self, dividend: Action) -> None:
        for other in self._paid(dividend.ticker):
            if other.cash == dividend.cash and abs(other.day - dividend.day) < _WEEK:
                said = f"{dividend} repeats that of {other.day}, which is booked"
                self._doubt_holders(dividend, f"{said}; if they are one, remove its row")

    def _question_dividends_after(self, split: Action) -> None:
        for dividend in (each for each in self._paid(split.ticker) if each.day > split.day):
            said = f"{dividend} was paid on the shares from before {split}; correct the cash"
            self._doubt_holders(split, said)

    def _paid(self, ticker: str) -> list[Action]:
        """The dividends that earlier rolls have booked."""
        name, since = self._span.newest(ticker), self._accounts.actions.record.since or date.min
        return [each for each in self._dividends.get(name, ()) if each.day > since]

    def _doubt_holders(self, action: Action, text: str) -> None:
        for book in (each for each in self.books.values() if action.ticker in each.holdings):
            self.remarks.doubt(book, text)

    def _trade(self, fills: list[Fill], day: date) -> None:
        by_household: dict[int, tuple[list[Book], list[Fill]]] = {}
        for fill in fills:
            name = fill.order.account
            members = self._households.setdefault(name, [self.books[name]])
            by_household.setdefault(id(members), (members, []))[1].append(fill)
            if fill.day:
                self._traded[fill.ticker] = fill.day
        for members, own in by_household.values():
            washing = day != date.min and any(book.records_trades for book in members)
            wash = WashSales(members, own, day, self._security_of) if washing else None
            booked = [
                each for fill in own for each in book_fill(self.books[fill.order.account], fill)
            ]
            if wash:
                wash.settle(booked, self.remarks)

    def record(self, unread: list[str]) -> RollRecord:
        """What the next folder's reader and roll need to know."""
        actions, today, last = self._accounts.actions, self._span.first, self._span.last
        shares = defaultdict[str, float](float)
        for book in self.books.values():
            for ticker, holding in book.holdings.items():
                shares[ticker] += holding.amount if holding.unit == QUANTITY else 0.0
        booked = [a for a in actions.listed if last and a.day <= last and a not in actions.unclear]
        quoted, names = self._accounts.price_checks.quoted, self._accounts.universe.tickers.names
        return RollRecord(
            actions.record.since or today,
            self._prices,
            dict(shares),
            self._traded,
            [*actions.record.booked, *booked],
            [action.key for action in actions.unclear],
            unread,
            today,
            {self._span.newest(names[at]): float(quoted[at]) for at in np.flatnonzero(quoted > 0)},
            prices_written(self.books.values()),
        )
