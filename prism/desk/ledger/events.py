"""Applies a span's corporate actions and fills to the books, in the order of their dates."""

from collections import defaultdict
from datetime import date

import numpy as np

from prism.desk.files.accounts.corporate_actions import DIVIDEND, RENAME, SPLIT, Action
from prism.desk.files.accounts.price_checks import is_far
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.accounts.roll_record import RollRecord
from prism.desk.ledger.actions import book_action, check_terms, restate_price
from prism.desk.ledger.books import QUANTITY, Book, Remarks
from prism.desk.ledger.fills import Fill, Span
from prism.desk.ledger.trading import book_fill
from prism.desk.ledger.wash_sales import WashSales
from prism.model.errors import InputError


def span_of(accounts: Accounts, next_day: date | None) -> Span:
    """The corporate actions up to `next_day`, with their tickers as the books spell them."""
    today = accounts.settings.as_of
    due = (a for a in accounts.actions.listed if today and next_day and today < a.day <= next_day)
    return Span(today, next_day, [_labelled(action, accounts) for action in due])


def _labelled(action: Action, accounts: Accounts) -> Action:
    label = accounts.universe.label
    return action._replace(ticker=label(action.ticker), successor=label(action.successor))


class Ledger:
    """The books of a folder, with what is remembered beside them."""

    def __init__(self, accounts: Accounts, books: dict[str, Book], span: Span) -> None:
        self.books, self.remarks, self._accounts, self._span = books, Remarks(), accounts, span
        self._prices, self._traded = self._opening_prices(), dict(accounts.actions.record.traded)
        self._households: dict[str, list[Book]] = {}
        for names in accounts.households:
            members = [books[name] for name in names if name in books]
            for name in names:
                self._households.setdefault(name, members)
        self._security: dict[str, str] = {}
        for group in accounts.settings.identical:
            self._join(*map(accounts.universe.label, group))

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
        by_day = defaultdict[date, list[Fill]](list)
        for fill in fills:
            by_day[fill.day or date.min].append(fill)
        for day in sorted({*by_day, *(action.day for action in self._span.actions)}):
            for action in (each for each in self._span.actions if each.day == day):
                self._book(action)
                restate_price(action, self._prices)
                if action.ends_ticker and action.ratio and action.ticker in self._security:
                    self._join(action.ticker, action.successor)
            self._trade(by_day[day], day)

    def _apply_late(self, fills: list[Fill]) -> None:
        """The reader has applied late splits and renames, and today's prices show them all."""
        late = [_labelled(action, self._accounts) for action in self._accounts.actions.late]
        for at, action in enumerate(late):
            if action.kind == SPLIT or (
                action.kind == RENAME and action.ticker == action.successor
            ):
                continue
            if action.ends_ticker and any(fill.ticker == action.ticker for fill in fills):
                raise InputError(f"{action.where}: the run traded after {action}; rebalance again")
            for split in late[at:] if action.kind == DIVIDEND else ():
                if (split.kind, split.ticker) == (SPLIT, action.ticker):
                    action = action._replace(cash=action.cash / split.ratio)
            self._book(action)

    def _book(self, action: Action) -> None:
        check_terms(action, self.books.values(), self._prices, self.remarks)
        book_action(action, self.books.values(), self._prices, self.remarks)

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
        actions, (today, last, _) = self._accounts.actions, self._span
        shares = defaultdict[str, float](float)
        for book in self.books.values():
            for ticker, holding in book.holdings.items():
                shares[ticker] += holding.amount if holding.unit == QUANTITY else 0.0
        booked = [a for a in actions.listed if last and a.day <= last and a not in actions.unclear]
        return RollRecord(
            actions.record.since or today,
            self._prices,
            dict(shares),
            self._traded,
            [*actions.record.booked, *booked],
            [action.key for action in actions.unclear],
            unread,
        )
