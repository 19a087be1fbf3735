"""Carries a folder to its next trading day: all of today's books, and the events since."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from prism.desk.files.accounts.corporate_actions import TABLE as ACTIONS
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.reader import Accounts, accounts_in
from prism.desk.files.accounts.roll_record import RECORD_FILE
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes
from prism.desk.ledger.books import Book, Remarks
from prism.desk.ledger.conservation import open_journal, require_conserved
from prism.desk.ledger.events import Ledger
from prism.desk.ledger.fills import Fill, read_fills
from prism.desk.ledger.next_folder import next_folder
from prism.desk.ledger.opening import open_books
from prism.desk.ledger.span import Span, span_of
from prism.desk.ledger.staging import publish, require_new
from prism.desk.ledger.stored_run import Outcome, read_run
from prism.desk.ledger.trading import (
    fills_to_reach,
    note_closing,
    settle_cash_flow,
    value_solved_for,
)
from prism.model.errors import InputError
from prism.model.labels import listed
from prism.model.status import Status


@dataclass
class Rolled:
    """What `roll` did. The first four collections hold the names of accounts."""

    as_of: date | None
    traded: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)  # with the reason
    closed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """The books are millions of objects in no cycle, which the collector would scan in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_cycle_collection()
def roll(
    folder: Path, run: Path, out: Path, as_of: date | None = None, fills: Path | None = None
) -> Rolled:
    """Write the accounts folder `out`, from `folder` and the `run` that was made from it.

    `fills` is a table of what was really traded. Without it, each order is filled at its price.
    """
    require_new(out, folder, run)
    files = Folder(folder)
    accounts = accounts_in(files)
    outcomes = read_run(run, accounts, folder)
    span, books = (
        span_of(accounts, _next_day(accounts.settings.as_of, as_of)),
        open_books(accounts, files),
    )
    _require_same_positions(books, outcomes, accounts.universe, run)
    for book in books.values():
        open_journal(book)
        note_closing(book)

    ledger, said = Ledger(accounts, books, span), Notes()
    orders = [order for outcome in outcomes.values() for order in outcome.orders or ()]
    planned = [Fill.whole(order, span.first) for order in orders]
    done = read_fills(fills, files, accounts.universe, orders, span, said) if fills else planned
    rolled = Rolled(span.last)
    weighted = _sort_accounts(rolled, accounts, ledger, outcomes, {f.order.account for f in done})
    ledger.apply(done + weighted)
    _settle_cash(rolled, ledger, planned, done)

    ended = [a for a in (*accounts.actions.late, *span.renames, *span.actions) if a.ends_ticker]
    tomorrow = next_folder(accounts, files, books, ended, span.last, out)
    tomorrow.files[RECORD_FILE] = ledger.record(list(rolled.unread)).to_json()
    publish(
        out,
        tomorrow.files,
        tomorrow.settings,
        lambda: require_conserved(books, Folder(out, tomorrow.settings), tomorrow.trades_since),
    )
    _remark_on_actions(rolled, accounts, files, span)
    _remark_on_households(rolled, accounts)
    rolled.notes += [
        *_sentences(ledger.remarks.notes),
        *tomorrow.notes,
        *said.skipped,
        *said.assumed,
    ]
    rolled.doubts += [*said.doubts, *_sentences(ledger.remarks.doubts)]
    return rolled


def _remark_on_actions(rolled: Rolled, accounts: Accounts, files: Folder, span: Span) -> None:
    """The table may be newer than the run, and then nothing has yet shown the doubts about it."""
    if ACTIONS not in files:
        return
    label, universe = files.opened[ACTIONS].label, accounts.universe
    rolled.doubts += (doubt for doubt in accounts.doubts if doubt.startswith(label))
    renamed = {each.successor for each in span.renames}
    for action in (*span.renames, *span.actions):
        if universe.tickers.find(action.ticker) == universe.cash:
            rolled.doubts.append(
                f"{action.where}: {action} is not booked, as that is cash; correct the holdings"
            )
        elif action.ticker in universe.tickers or action.ticker in renamed:
            rolled.notes.append(f"{action} is booked")


def _remark_on_households(rolled: Rolled, accounts: Accounts) -> None:
    daily = [h.name for h in accounts.linked if h.gains_budget < h.yearly_gains_budget == np.inf]
    if daily:
        rolled.notes.append(
            f"the gains_budget of the household {listed(daily, len(daily))} applies afresh; for a "
            "year, set yearly_gains_budget"
        )


def _next_day(today: date | None, given: date | None) -> date | None:
    if today and given is None:
        return date.fromisoformat(str(np.busday_offset(today, 1, roll="backward")))
    if today and given and given <= today:
        raise InputError(f"the next day must come after as_of, {today}; {given} does not")
    return given


def _require_same_positions(
    books: dict[str, Book], outcomes: dict[str, Outcome], universe: Assets, run: Path
) -> None:
    """A corporate action that was listed after the run may have changed what it started from."""
    for name, outcome in outcomes.items():
        if outcome.portfolio is None:
            continue
        book, then = books.get(name), outcome.portfolio.holdings
        held = book and book.position
        if book and held and len(then) == len(held.weights):
            scale = (1.0 if held.value is None else held.value) / value_solved_for(book, universe)
            moved = np.flatnonzero(np.abs(then - held.weights * scale) > 1e-9 * max(scale, 1.0))
            if set(moved.tolist()) <= {universe.cash}:
                continue
        raise InputError(
            f"{run} was made from other holdings of {name!r} than the folder now gives, as after a "
            "corporate action that was listed since; rebalance again"
        )


def _sort_accounts(
    rolled: Rolled,
    accounts: Accounts,
    ledger: Ledger,
    outcomes: dict[str, Outcome],
    filled: set[str],
) -> list[Fill]:
    """Say which accounts traded. Returns the trades of those that have weights and no orders."""
    fills, remarks, universe = list[Fill](), ledger.remarks, accounts.universe
    for name in accounts.names:
        book, outcome = ledger.books[name], outcomes.get(name, Outcome("not in the run", ""))
        idle = ""
        if outcome.status == Status.INVALID_INPUT:
            rolled.unread[name] = outcome.explanation
        elif outcome.portfolio is None:
            idle = f"it is {outcome.status}"
        elif outcome.orders is None and book.taxed:
            idle = "it has lots, and no orders"
        elif outcome.orders is None:
            today = accounts.settings.as_of
            fills += fills_to_reach(book, outcome.portfolio.weights, universe, today)
            remarks.note(book, "there were no orders, so the run's weights are the new holdings")
        elif outcome.orders and name not in filled:
            idle = "none of its orders was filled"
        if idle:
            remarks.note(book, f"nothing was traded, as {idle}")
        if name not in rolled.unread:
            (rolled.unchanged if idle else rolled.traded).append(name)
        _remark_on_settings(book, not idle and name not in rolled.unread, remarks)
    return fills


def _remark_on_settings(book: Book, traded: bool, remarks: Remarks) -> None:
    settings = book.settings
    if settings.cash_flow and not traded:
        remarks.note(book, "its cash_flow was not traded, and is kept for the next day")
    if (
        traded
        and np.isfinite(settings.gains_budget)
        and not np.isfinite(settings.yearly_gains_budget)
    ):
        remarks.note(book, "gains_budget applies afresh; for a year, set yearly_gains_budget")
    if any(holding.price for holding in book.holdings.values()):
        said = "holdings.csv keeps the account's own prices; update or clear them"
        remarks.note(book, f"{said}, or each stands until the folder has a new price for its name")


def _settle_cash(rolled: Rolled, ledger: Ledger, planned: list[Fill], done: list[Fill]) -> None:
    shortfall = defaultdict[str, float](float)
    for sign, fills in ((-1, planned), (1, done)) if done is not planned else ():
        for fill in fills:
            shortfall[fill.order.account] += sign * (fill.shares * fill.price + fill.fee)
    for name in rolled.traded:
        book = ledger.books[name]
        cash = book.cash
        settle_cash_flow(book, shortfall[name])
        if book.closed:
            rolled.closed.append(name)
            ledger.remarks.note(book, f"it is closed, and {cash:,.2f} is paid out")
        elif book.closing:
            ledger.remarks.note(book, "it is closed once the rest of it is sold")
        elif book.flow_left:
            ledger.remarks.note(
                book, "the fills raised too little, so some of its cash_flow is kept"
            )
        if book.cash < -0.005 and shortfall[name] > 0.005:
            ledger.remarks.doubt(book, "the fills leave its cash below zero")
    rolled.traded = [name for name in rolled.traded if not ledger.books[name].closed]


def _sentences(remarks: dict[str, dict[str, None]]) -> list[str]:
    return [f"{listed(names, len(names))}: {text}" for text, names in remarks.items()]
