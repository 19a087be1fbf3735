"""Reads the table of splits, dividends, changes of ticker and mergers."""

import math
import re
from datetime import date
from typing import NamedTuple

import numpy as np

from prism.desk.files.accounts import values
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.settings import SETTINGS_FILE
from prism.desk.files.parse.currencies import flag_stated_currency
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import to_number
from prism.desk.files.parse.table import Table
from prism.desk.files.parse.text import unknown
from prism.desk.files.parse.tickers import spelling
from prism.desk.files.statement.evidence import Evidence, Status
from prism.model.errors import InputError

TABLE = "corporate_actions"
# On one date they apply in this order, so that a dividend is paid on the shares before a split.
KINDS = DIVIDEND, SPLIT, RENAME, MERGER = ("dividend", "split", "rename", "merger")
_WORDS = {kind: kind for kind in KINDS} | {
    **dict.fromkeys(("cashdividend", "specialdividend"), DIVIDEND),
    **dict.fromkeys(("stocksplit", "forwardsplit", "reversesplit"), SPLIT),
    **dict.fromkeys(("tickerchange", "symbolchange"), RENAME),
    **dict.fromkeys(("cashmerger", "stockmerger", "acquisition"), MERGER),
}
_NEW_FOR_OLD = re.compile(r"(.+?)(?::|/|[ -]?for[ -]?)(.+)", re.IGNORECASE)


class Action(NamedTuple):
    """Each share of `ticker` becomes `ratio` shares of `successor`, and pays `cash`."""

    day: date
    kind: str
    ticker: str
    ratio: float
    cash: float
    successor: str
    booked: bool | None = None  # whether the table says that the holdings include it
    where: str = ""

    @property
    def key(self) -> str:
        """What identifies it from one day's table to the next."""
        return f"{self.day} {self.kind} {spelling(self.ticker)}"

    @property
    def terms(self) -> tuple[float, float, str]:
        return self.ratio, self.cash, spelling(self.successor)

    @property
    def ends_ticker(self) -> bool:
        return self.kind in (RENAME, MERGER)

    def price_after(self, price: float) -> float:
        """What a split or a dividend alone makes of a price."""
        return price if self.ends_ticker else (price - self.cash) / self.ratio

    def __str__(self) -> str:
        return f"the {self.kind} of {self.ticker!r} on {self.day}"


def in_order(actions: list[Action]) -> list[Action]:
    return sorted(actions, key=lambda action: (action.day, KINDS.index(action.kind)))


def read_actions(folder: Folder) -> list[Action]:
    """Every row, in the order of their effect. A fault in one stops the whole folder."""
    if TABLE not in folder:
        return []
    table = folder.table(TABLE)
    _heed_statuses(table, folder.notes)
    folder.account_for_other_columns(table)
    if len(table) and folder.settings.as_of is None:
        raise InputError(f"{table.label} needs the trade date; set as_of in {SETTINGS_FILE}")
    days, cash = table.days("date"), table.numbers("cash_per_share", least=0)
    table.flag_cells(~table.filled("ticker"), "ticker", "is missing")
    table.flag_other_currency(folder.settings.currency, cash > 0)
    flag_stated_currency(table, folder.settings.currency, ("cash_per_share",))
    table.require_clean()
    actions: dict[str, Action] = {}
    for at, (day, amount) in enumerate(zip(days.tolist(), np.nan_to_num(cash), strict=True)):
        action = _read_row(table, at, day, float(amount))
        if actions.setdefault(action.key, action) is not action:
            raise InputError(f"{action.where}: {action} appears twice; make the two one row")
    return in_order(list(actions.values()))


def _heed_statuses(table: Table, notes: Notes) -> None:
    """An action that was called off is skipped, and one that may yet be is questioned."""
    evidence = Evidence(table)
    statuses, unsettled = evidence.status, (Status.UNKNOWN, Status.PARTIAL, Status.PENDING)
    table.consulted.update(table.titles[at] for at in statuses.columns)
    void = statuses.say(Status.VOID)
    for at in np.flatnonzero(statuses.say(*unsettled) & ~void).tolist():
        said = evidence.quote(at, statuses.saying(at, *unsettled))
        notes.doubt(f"{table.where(at)}: {said} does not confirm the action, but it is applied")
    skip(table, void, "cancelled", notes)


def _read_row(table: Table, at: int, day: date, cash: float) -> Action:
    where, word = table.where(at), table.text("action", at)
    if squash(word) not in _WORDS:
        raise unknown(where, "action", word, KINDS)
    kind, ticker, new = _WORDS[squash(word)], table.text("ticker", at), table.text("new_ticker", at)
    new = "" if spelling(new) == spelling(ticker) else new
    ratio = _ratio(table, at)
    if ratio == (0 if kind == MERGER else 1):
        ratio = None
    wanted, given = {
        DIVIDEND: ("cash_per_share alone", cash and not ratio and not new),
        SPLIT: ("a ratio other than 1, and nothing else", ratio and not cash and not new),
        RENAME: ("new_ticker alone", new and ratio is None and not cash),
        MERGER: (
            "cash_per_share, or a ratio with new_ticker, or all three",
            (ratio and new) or (cash and not ratio and not new),
        ),
    }[kind]
    if not given:
        raise InputError(f"{where}: a {kind} takes {wanted}")
    if squash(word) == "reversesplit" and ratio and ratio > 1:
        raise InputError(f"{where}: ratio is new shares for each old one, so here it is below 1")
    said = table.text("booked", at)
    try:
        booked = values.flag(said) if said else None
    except ValueError as error:
        raise InputError(f"{where}: booked {said!r} {error}") from None
    return Action(
        day, kind, ticker, ratio or float(kind != MERGER), cash, new or ticker, booked, where
    )


def _ratio(table: Table, at: int) -> float | None:
    """New shares for each old one, as 1.5, 3:2 or 3-for-2."""
    if not (text := table.text("ratio", at)):
        return None
    pair = _NEW_FOR_OLD.fullmatch(text)
    parts = pair.groups() if pair else (table.cell("ratio", at), 1.0)
    try:
        new, old = (to_number(part, table.decimal) for part in parts)
    except ValueError:
        new = old = math.nan
    if not (0 <= new < 1e9 and 0 < old < 1e9):
        raise InputError(
            f"{table.where(at)}: ratio {text!r} is no number of new shares for each old one; "
            "write it as 1.5 or 3:2"
        )
    return new / old
