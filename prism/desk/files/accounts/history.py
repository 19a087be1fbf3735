"""Reads a price history, and decides which of its returns can be trusted."""

import re
from dataclasses import dataclass
from datetime import date
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.settings import Settings
from prism.desk.files.parse import sizes
from prism.desk.files.parse.currencies import flag_stated_currency, question_currencies
from prism.desk.files.parse.exports import preferred, says
from prism.desk.files.parse.layouts import is_bar_field
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.parse.tickers import spelling
from prism.desk.files.statement.owners import name_of_file
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed

# The longest usual spacing in days, and the periods in a year that it stands for.
_CALENDARS = ((4, 252), (10, 52), (20, 26), (45, 12), (135, 4), (np.inf, 1))
_JOINS = re.compile(r", |[_. ]")
# What sites add to a ticker in the name of its file: aapl.us.txt, aapl_us_d.csv, AAPL (1).csv.
_FILE_ENDING = re.compile(
    r"(?i)([._]us)?(_[dwm]|[_ -](daily|prices?|history|historical data))?( \(\d\))?$"
)
_NO_TICKER = re.compile(r"^\d{10,}$|[A-Z]{7,}[_ ]|[_ ][A-Z]{7,}")

Part = tuple[NDArray[np.datetime64], list[str], Array]  # dates, tickers and their prices


@dataclass(frozen=True)
class History:
    """Prices of shape (dates, tickers), oldest first, NaN where there is none."""

    label: str
    days: NDArray[np.datetime64]
    tickers: list[str]
    prices: Array

    @property
    def latest(self) -> Array:
        """Each ticker's last price."""
        last = len(self.days) - 1 - self.idle
        return self.prices[last, np.arange(len(self.tickers))]

    @property
    def idle(self) -> NDArray[np.intp]:
        """How many dates have passed since each ticker's last price."""
        return np.isfinite(self.prices[::-1]).argmax(axis=0)

    @property
    def periods_per_year(self) -> float:
        """Judged from the median spacing of the dates."""
        spacing = np.median(np.diff(self.days).astype(int))
        if spacing == 1 and (~np.is_busday(self.days)).mean() > 0.25:
            return 365
        return next(periods for longest, periods in _CALENDARS if spacing <= longest)

    def note(self, notes: Notes, which: Any, what: str) -> None:
        """Report the tickers to which a rule applied."""
        if which.any():
            names = [self.tickers[at] for at in np.flatnonzero(which)]
            notes.assume(f"{self.label}: {what}: {listed(names, len(names), 50)}")

    def returns(self, stale_after: int, notes: Notes) -> Array:
        """Simple returns, NaN before a listing, across a gap and through a stale run."""
        returns = self.prices[1:] / self.prices[:-1] - 1
        priced = np.isfinite(self.prices)
        late = priced.argmax(axis=0)
        gaps = priced.sum(axis=0) < len(priced) - late - self.idle
        stale = _in_runs(returns == 0, stale_after)
        # A price that never moves is a money-market fund's, not a stale one.
        stale[:, ~(np.abs(returns) > 0).any(axis=0)] = False
        # The first move after a stale run holds the whole run's return.
        stale[1:] |= stale[:-1].copy()
        returns[stale] = np.nan
        self.note(notes, late > 0, "listed late, so estimated from the dates they have")
        self.note(notes, gaps, "returns across missing prices are left out")
        self.note(
            notes, stale.any(axis=0), f"stale runs of {stale_after} or more dates are left out"
        )
        self.note(notes, (np.abs(returns) >= 0.45).any(axis=0), _JUMPS)
        return returns


_JUMPS = "moves of 45% or more are kept; check that prices are adjusted for splits"


def _in_runs(marked: Mask, length: int) -> Mask:
    """Which marks lie in an unbroken run of at least `length` down their column."""

    def run_so_far(marks: Mask) -> NDArray[np.int32]:
        count = np.cumsum(marks, axis=0, dtype=np.int32)
        return count - np.maximum.accumulate(np.where(marks, 0, count), axis=0)

    return run_so_far(marked) + run_so_far(marked[::-1])[::-1] > length


def read_history(folder: Folder) -> History:
    """The prices table, with a column per ticker or a row per date and ticker."""
    tables = folder.tables("prices")
    label = tables[0].label if len(tables) == 1 else "the prices files"
    # A lone file of one security is more likely a mistake than a whole market.
    names = _tickers_of_files([table.label for table in tables]) if tables[1:] else [""]
    parts = [
        _read_part(table, name, folder.settings, folder.notes)
        for table, name in zip(tables, names, strict=True)
    ]
    days, tickers, prices = parts[0] if len(parts) == 1 else _side_by_side(label, tables, parts)
    order = np.argsort(days)
    if (as_of := folder.settings.as_of) and (later := days[order] > np.datetime64(as_of)).any():
        folder.notes.skip(f"{label}: {later.sum()} dates after {as_of} are left out")
        order = order[~later]
    # A holiday on which nothing traded is no gap.
    order = order[np.isfinite(prices[order]).any(axis=1)]
    if lookback := folder.settings.risk.lookback:
        order = order[-lookback - 1 :]
    if not len(order):
        raise InputError(f"{label} has no prices" + (f" up to {as_of}" if as_of else ""))
    whole = History(label, days[order], tickers, prices[order])
    priced = np.isfinite(whole.prices).sum(axis=0) > 0
    whole.note(folder.notes, ~priced, "left out for having no price at all")
    kept = [ticker for ticker, has in zip(tickers, priced, strict=True) if has]
    return History(label, whole.days, kept, whole.prices[:, priced])


def _tickers_of_files(labels: list[str]) -> list[str]:
    """Each file's name, less the words that a vendor puts around every ticker."""
    names = [_FILE_ENDING.sub("", name_of_file(label)) for label in labels]
    words = [re.split(r"(?<=[_ -])|(?=[_ -])", name) for name in names]
    before = "".join(_shared_start(words))
    after = "".join(_shared_start([each[::-1] for each in words])[::-1])
    # BRK-A and BRK-B share a word too, but then no more than a letter is left of each.
    if (
        all(len(name) <= len(before) + len(after) + 1 for name in names)
        and (before + after).isupper()
    ):
        before = after = ""
    return [(name.removeprefix(before).removesuffix(after) or name).upper() for name in names]


def _shared_start(lists: list[list[str]]) -> list[str]:
    places = takewhile(lambda words: len(set(words)) == 1, zip(*lists, strict=False))
    return [words[0] for words in places]


def _read_part(table: Table, of_file: str, settings: Settings, notes: Notes) -> Part:
    """`of_file` is the ticker that the file's name gives, if it is one file of many."""
    titled = [at for at in table.others if says("own_currency_title", table.titles[at])]
    question_currencies(table, settings.currency, titled, "prices", notes)
    flag_stated_currency(table, settings.currency, ["price"])
    if "ticker" in table and "price" in table:
        part = _long(table, settings.as_of, notes)
    elif "ticker" in table and np.bincount(table.names("date").codes).max(initial=0) > 1:
        raise InputError(
            f"{table.label} has a row for each date and ticker, but no column for price; rename "
            "it, or name it in `columns` under [files.prices]"
        )
    else:
        part = _wide(table, of_file, notes)
    table.require_clean()
    return part


def _side_by_side(label: str, tables: list[Table], parts: list[Part]) -> Part:
    """Several files, each with tickers or dates of its own."""
    days = np.unique(np.concatenate([part[0] for part in parts]))
    spelt = {spelling(name): name for part in parts for name in part[1]}
    sizes.require_at_most(label, len(days) * len(spelt), sizes.CELLS, "dates times tickers")
    places = {name: at for at, name in enumerate(spelt)}
    prices = np.full((len(days), len(spelt)), np.nan)
    for table, (own_days, tickers, own) in zip(tables, parts, strict=True):
        block = np.searchsorted(days, own_days)[:, None], [places[spelling(t)] for t in tickers]
        if (clash := np.abs(prices[block] - own) > 0).any():
            row, column = np.argwhere(clash)[0]
            raise InputError(
                f"{table.label}: another file has a different price for {tickers[column]!r} on "
                f"{own_days[row]}; keep one"
            )
        prices[block] = np.where(np.isnan(own), prices[block], own)
    return days, list(spelt.values()), prices


def _closes(table: Table, columns: list[int], of_file: str, notes: Notes) -> dict[int, str]:
    """The ticker of each column of closing prices, among opens, highs, lows and volumes."""
    titles = {at: table.titles[at] for at in columns}
    fields = [title for title in titles.values() if is_bar_field(title)]
    # OPEN and LOW are tickers too, but no close is.
    if any(preferred("closes", fields)) and len(fields) > min(2, len(titles) / 2):
        if not of_file:
            raise InputError(
                f"{table.label} has the columns {', '.join(fields)} of one security; put one such "
                "file for each ticker in a folder called prices, or give each ticker a column"
            )
        if _NO_TICKER.search(of_file):
            raise InputError(f"{table.label} has the prices of one security; name it TICKER.csv")
        pairs = {at: (title, of_file) for at, title in titles.items()}
    else:
        split = {at: _field_and_ticker(title) for at, title in titles.items()}
        pairs = {at: pair for at, pair in split.items() if pair}
        if len(pairs) < len(titles) or not pairs:
            return titles
    chosen = preferred("closes", [field for field, _ in pairs.values()])
    closes = {at: pair for (at, pair), close in zip(pairs.items(), chosen, strict=True) if close}
    if not closes:
        raise InputError(
            f"{table.label} has no closing prices, only {titles[columns[0]]!r} and such"
        )
    source = "each price file" if of_file else table.label
    notes.assume(f"{source}: prices are taken from {next(iter(closes.values()))[0]}")
    return {at: ticker for at, (_, ticker) in closes.items()}


def _field_and_ticker(title: str) -> tuple[str, str] | None:
    """The parts of "Close | AAPL", "AAPL_Close" or the like."""
    title = title.strip("()").replace("'", "")
    if " | " in title:  # two rows of titles, with the field first
        return title.partition(" | ")[::2]
    for mark in _JOINS.finditer(title):
        pair = title[: mark.start()], title[mark.end() :]
        for field, ticker in (pair, pair[::-1]):
            if is_bar_field(field) and not field.isupper() and not is_bar_field(title):
                return field, ticker
    return None


def _prices(table: Table, column: str | int) -> Array:
    prices = table.numbers(column, unit=False)
    table.flag_cells(
        prices < 1e-30, column, "is not a price; leave the cell empty if there is none"
    )
    return prices


def _wide(table: Table, of_file: str, notes: Notes) -> Part:
    days = table.days("date")
    table.flag_repeats(days, "date")
    columns = [at for at, title in enumerate(table.titles) if title and at != table.known["date"]]
    closes = _closes(table, table.number_columns(notes, columns), of_file, notes)
    columns, tickers = list(closes), list(closes.values())
    repeated = pd.Index(map(spelling, tickers)).duplicated()
    if repeated.any():
        raise InputError(
            f"{table.label}: two columns are for {tickers[repeated.argmax()]!r}; keep one"
        )
    prices = np.empty((len(table), len(columns)))
    for place, at in enumerate(columns):
        prices[:, place] = _prices(table, at)
    return days, tickers, prices


def _long(table: Table, as_of: date | None, notes: Notes) -> Part:
    days, row = np.unique(table.days("date"), return_inverse=True)
    names = table.names("ticker")
    table.flag_cells(~table.filled("ticker"), "ticker", "is missing")
    column, spelt = pd.factorize(names.each([spelling(name) for name in names.cells], object))
    tickers = [names.cells[code] for code in names.codes[np.unique(column, return_index=True)[1]]]
    if suffix := table.header.export.ticker_suffix:
        notes.assume(f"the tickers of the prices are read without their ending {suffix}")
        tickers = [ticker.upper().removesuffix(suffix.upper()) for ticker in tickers]
    sizes.require_at_most(table.label, len(days) * len(spelt), sizes.CELLS, "dates times tickers")
    table.flag_repeats(row * len(spelt) + column, "ticker")
    prices = np.full((len(days), len(spelt)), np.nan)
    prices[row, column] = _prices(table, "price")
    if len(days) and "split_divisor" in table and not says("adjusted_title", table.title("price")):
        divisors = np.full(prices.shape, np.nan)
        divisors[row, column] = table.numbers("split_divisor", least=0)
        prices = _in_latest_shares(prices, divisors, days <= np.datetime64(as_of or days[-1]))
        notes.assume(f"{table.label}: prices are adjusted by {table.title('split_divisor')}")
    if unused := [table.titles[at] for at in table.others]:
        notes.skip(f"{table.label}: columns not used: {', '.join(unused[:20])}")
    return days, tickers, prices


def _in_latest_shares(prices: Array, divisors: Array, past: Mask) -> Array:
    """Prices adjusted for splits, such that the last ones of the `past` stay as they were paid."""
    known = pd.DataFrame(np.where(divisors > 0, divisors, np.nan)).ffill().bfill().fillna(1.0)
    divisors = known.to_numpy()
    return np.asarray(prices / divisors * divisors[max(past.sum() - 1, 0)])
