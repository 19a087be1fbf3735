"""Finds the rows that say again what other rows say, and would count a position twice."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.parse.dates import is_date
from prism.desk.files.parse.exports import says, squash
from prism.desk.files.parse.grid import Coded
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.outline import Outline
from prism.model.frozen import Array

Places = NDArray[np.intp]

_FEW_WORDS = 8


class Suspicion(NamedTuple):
    """Rows that may restate others. A total that agrees with the account lifts it."""

    at: int
    cause: str
    refuses: bool


class Restated(NamedTuple):
    summaries: Mask  # of the lots beside them
    lots: Mask  # of a summary beside them
    copies: Mask  # in a second table, or of an earlier day
    suspicions: list[Suspicion]


def levels(table: Table) -> tuple[Mask, Mask]:
    """The rows that are marked as summaries, and as lots, under whatever title."""
    for at in [table.known["level"]] if "level" in table else table.others:
        column = table.columns[at]
        if isinstance(column, Coded) and ("level" in table or len(column.cells) <= _FEW_WORDS):
            summary, lot = (table.test(at, partial(says, word)) for word in ("summary", "lot"))
            if summary.any() and lot.any():
                return summary, lot
    return np.zeros(len(table), bool), np.zeros(len(table), bool)


def _repeats(identity: NDArray[Any], among: Mask) -> Iterator[Places]:
    """The rows of each position that has several."""
    rows = np.flatnonzero(among)
    ordered = np.sort(identity[rows])
    if (ordered[1:] == ordered[:-1]).any():
        rows = rows[pd.Index(identity[rows]).duplicated(keep=False)]
        rows = rows[np.argsort(identity[rows], kind="stable")]
        yield from np.split(rows, np.flatnonzero(np.diff(identity[rows])) + 1)


def _agree(first: float, second: float) -> bool:
    return abs(first - second) <= 0.0051 + 1e-7 * abs(first)


def find_restated(outline: Outline, entries: Mask) -> Restated:
    """Compare the `entries` of each position."""
    table, size = outline.table, len(outline.table)
    found = Restated(np.zeros(size, bool), np.zeros(size, bool), np.zeros(size, bool), [])
    accounts, tickers = table.names("account").codes, table.names("ticker")
    identity = accounts.astype(np.int64) * len(tickers.cells) + tickers.codes
    if not (groups := list(_repeats(identity, entries))):
        return found
    if "reported" in table:
        _mark_earlier_days(table, groups, found.copies)
        groups = list(_repeats(identity, entries & ~found.copies))
    summary, lot = levels(table)
    dated = table.test("acquired", lambda text: any(map(str.isdigit, text)))
    dated |= table.test("lot_id", lambda text: bool(text.strip("-")))
    headers = sorted(outline.headers)
    section = np.searchsorted(headers, table.rows) - 1
    measures = [table.amounts(name) for name in ("quantity", "value", "weight") if name in table]
    twice: list[Places] = []
    for rows in groups:
        amount = next((m[rows] for m in measures if not np.isnan(m[rows]).any()), None)
        if amount is None or not amount.any():
            continue
        name, marked = (
            tickers.cells[tickers.codes[rows[0]]],
            bool(summary[rows].any() and lot[rows].any()),
        )
        whole = summary[rows] if marked else ~dated[rows]
        if marked or (whole.any() and not whole.all()):
            _compare_with_lots(found, table, name, rows, whole, amount, marked)
        elif section[rows[0]] != section[rows[-1]]:
            first = section[rows] == section[rows[0]]
            alike = len({outline.headers[headers[each]] for each in section[rows]}) == 1
            again = _agree(amount[first].sum(), amount[~first].sum())
            if again and not alike:
                found.copies[rows[~first]] = True
            elif (again and whole.all()) or (not alike and not outline.names.is_cash(name)):
                cause = f"{name!r} is in two tables, and may be counted twice"
                found.suspicions.append(Suspicion(rows[~first][0], cause, True))
        elif whole.all() and any(_agree(2 * amount[end], amount.sum()) for end in (0, -1)):
            if len(rows) == 2:
                twice.append(rows)
            else:
                cause = f"one row of {name!r} is the sum of its others, and may restate them"
                found.suspicions.append(Suspicion(rows[0], cause, True))
    _suspect_pairs(found, table, twice, entries)
    if "acquired" in table and squash(table.title("acquired")) == "date":
        _suspect_days(found, outline, groups)
    if "acquired" not in table and "reported" not in table:
        _suspect_other_dates(found, table, groups)
    return found


def _mark_earlier_days(table: Table, groups: list[Places], copies: Mask) -> None:
    """A file of several days' positions counts by each account's latest."""
    days, accounts = table.days("reported", flag=False), table.names("account").codes
    for account in {accounts[rows[0]] for rows in groups if days[rows[0]] != days[rows[-1]]}:
        own = (accounts == account) & ~np.isnat(days)
        if own.any():
            copies |= own & (days < days[own].max())


def _compare_with_lots(
    found: Restated, table: Table, name: str, rows: Places, whole: Mask, amount: Array, marked: bool
) -> None:
    stated, parts = amount[whole].sum(), amount[~whole].sum()
    if abs(stated - parts) <= 0.00051 * len(rows) + 1e-7 * abs(stated):
        found.summaries[rows[whole]] = found.lots[rows[~whole]] = True
    elif marked or abs(stated) > abs(parts):
        cause = (
            f"{name!r} has {stated:,.10g} in this row and {parts:,.10g} in its lots, "
            f"a difference of {stated - parts:,.10g}"
        )
        if marked:
            table.refuse(table.text("account", rows[0]), table.rows[rows[whole][0]], cause)
        else:
            found.suspicions.append(Suspicion(rows[whole][0], cause, True))


def _suspect_pairs(found: Restated, table: Table, twice: list[Places], entries: Mask) -> None:
    """Two equal lots are common. An account made of little else was pasted twice."""
    accounts = table.names("account").codes
    pairs = np.bincount([accounts[rows[0]] for rows in twice], minlength=accounts.max() + 1)
    counts = np.bincount(accounts[entries], minlength=len(pairs))
    for rows in twice:
        account, name = accounts[rows[0]], table.cell("ticker", rows[0])
        pasted = pairs[account] > 1 and 2 * pairs[account] >= counts[account] - 1
        cause = f"{name!r} has two equal rows, which may be one position listed twice"
        found.suspicions.append(Suspicion(rows[1], cause, pasted))


def _suspect_other_dates(found: Restated, table: Table, groups: list[Places]) -> None:
    """Dates under an unknown title may be those of lots, or of several statements."""
    for column in table.others:
        dated = table.test(column, lambda text: not looks_numeric(text) and is_date(text))
        days, seen = table.names(column).codes, set[str]()
        for rows in groups if dated.any() else ():
            account = table.text("account", rows[0])
            if dated[rows].all() and days[rows[0]] != days[rows[-1]] and account not in seen:
                seen.add(account)
                cause = (
                    f"rows of several dates are added together; if {table.titles[column]!r} dates "
                    "lots, call it Acquired, and to count only the last date, call it As of"
                )
                found.suspicions.append(Suspicion(rows[-1], cause, False))


def _suspect_days(found: Restated, outline: Outline, groups: list[Places]) -> None:
    """A column that is only called Date may give the days of lots, or of whole statements."""
    table, days = outline.table, outline.table.names("acquired").codes
    by_account: dict[str, list[Places]] = {}
    for rows in groups:
        if days[rows[0]] != days[rows[-1]]:
            by_account.setdefault(table.text("account", rows[0]), []).append(rows)
    for own in by_account.values():
        if len(own) > 1 and len({tuple(days[rows].tolist()) for rows in own}) == 1:
            has_cash = any(outline.names.is_cash(table.text("ticker", rows[0])) for rows in own)
            cause = (
                "the same tickers come on each date; to count only the last, call the column As of"
            )
            found.suspicions.append(Suspicion(own[0][-1], cause, has_cash))
