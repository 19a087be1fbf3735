"""The days that one roll covers, and the corporate actions that it books for them."""

from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from prism.desk.files.accounts.corporate_actions import DIVIDEND, RENAME, SPLIT, Action
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.parse.tickers import spelling
from prism.model.errors import InputError


class Span(NamedTuple):
    """The run's date, the next folder's, and the corporate actions between them.

    A rename changes no amount, so all are booked first. The other actions, and the fills, then go
    by the newest ticker, whichever one their row gives.
    """

    first: date | None
    last: date | None
    renames: list[Action]
    actions: list[Action]

    def newest(self, ticker: str) -> str:
        return _followed(ticker, ((each.ticker, each.successor) for each in self.renames))


def span_of(accounts: Accounts, next_day: date | None) -> Span:
    """The corporate actions up to `next_day`, with their tickers as the books spell them."""
    today, listed = accounts.settings.as_of, accounts.actions.listed
    if today is None or next_day is None:
        return Span(today, next_day, [], [])
    coming = [labelled(each, accounts) for each in listed if each.day > today]
    renames = [each for each in coming if each.kind == RENAME]
    span = Span(today, next_day, [each for each in renames if each.day <= next_day], [])
    # A vendor may list an action under a ticker that is announced, and not yet in use.
    announced = [(each.successor, each.ticker) for each in reversed(renames) if each.day > next_day]

    def name(ticker: str) -> str:
        known = ticker in accounts.universe.tickers
        return span.newest(ticker if known else _followed(ticker, announced))

    due: dict[str, Action] = {}
    for action in (each for each in coming if each.day <= next_day and each.kind != RENAME):
        if action.booked and action.kind in (DIVIDEND, SPLIT):
            continue  # the holdings were given with it, ahead of its date
        action = action._replace(ticker=name(action.ticker), successor=name(action.successor))
        if due.setdefault(action.key, action) is not action:
            raise InputError(f"{action.where}: {action} appears under two tickers; keep one row")
    return span._replace(actions=list(due.values()))


def labelled(action: Action, accounts: Accounts) -> Action:
    label = accounts.universe.label
    return action._replace(ticker=label(action.ticker), successor=label(action.successor))


def _followed(ticker: str, changes: Iterable[tuple[str, str]]) -> str:
    for old, new in changes:
        if spelling(ticker) in (spelling(old), spelling(new)):
            ticker = new
    return ticker
