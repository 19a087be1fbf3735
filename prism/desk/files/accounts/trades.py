"""Reads recent trades from a plain table, a custodian's history or a run's own gains."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.accounts.rows_by_owner import Columns, RowsByOwner
from prism.desk.files.accounts.settings import SETTINGS_FILE
from prism.desk.files.accounts.trade_doubts import question_history, tickers_in
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.accounts.values import flag
from prism.desk.files.parse.dates import readings_of
from prism.desk.files.parse.exports import says, squash, titles_of
from prism.desk.files.parse.layouts import unit_shift
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import currency, mixes_currencies
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.evidence import Event, event_of
from prism.desk.files.statement.transactions import OPTION, PENDING, UNKNOWN_GAIN
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.tax_rules import WASH_WINDOW

# Stands for a gain that a history does not give. Any loss bars buying the security back.
POSSIBLE_LOSS = -0.01
# Rounding explains a shortfall of a cent, and a rounded price one down to this share of the cost.
_CENT, _WELL_BELOW = 0.011, 0.99


def _undated(table: Table) -> InputError:
    return InputError(f"{table.label} needs the trade date; set as_of in {SETTINGS_FILE}")


def past_days(table: Table, column: str, as_of: date | None) -> NDArray[np.datetime64]:
    """A column of dates, none of which is after the trade date."""
    if as_of is None:
        raise _undated(table)
    days = table.days(column)
    table.flag_cells(days > np.datetime64(as_of), column, f"is after as_of, {as_of}")
    return days


def flags(table: Table, column: str) -> Mask:
    """A column of yes and no, in which a blank is no."""

    def read(text: str) -> int:
        try:
            return bool(text.strip("-")) and flag(text)
        except ValueError:
            return -1

    words = table.names(column)
    values = words.each([read(text) for text in words.cells], np.int8)
    table.flag_cells(values < 0, column, "is neither true nor false")
    return values > 0


def _events(table: Table) -> NDArray[np.int8]:
    def read(text: str) -> Event:
        # Among sides, a word such as Trade is no blank.
        return Event.UNKNOWN if text and event_of(text) is Event.BLANK else event_of(text)

    words = table.names("side")
    return words.each(list(map(read, words.cells)), np.int8)


def _keep_trades(table: Table, universe: Assets, notes: Notes) -> None:
    """A history also lists dividends, fees and transfers, which move no shares or no money."""
    event, quantity = _events(table), table.amounts("quantity")
    no_shares = (quantity == 0) | table.test("quantity", lambda text: not text.strip("-"))
    plain = table.test("side", lambda text: len(text.split()) < 2)
    # A purchase or a sale of a security with no quantity is a fault, and stays to be reported.
    traded = np.isin(event, (Event.BUY, Event.SELL)) & plain & table.filled("ticker")
    other = (event >= Event.SPLIT) | (no_shares & ~traded & (event != Event.BLANK))
    other |= universe.tickers.locate(table.names("ticker")) == universe.cash
    other |= table.test("side", (OPTION, PENDING).__contains__)
    skip(table, other, "no purchase or sale of a security", notes)


def _drop_old_faults(table: Table, days: NDArray[np.datetime64], as_of: date, notes: Notes) -> Mask:
    """A row from before the window can neither bar a purchase nor wash a loss. Returns the rest."""
    unowned = ~table.filled("account") & ("account" in table)
    start = np.datetime64(as_of) - WASH_WINDOW

    def is_old_either_way(text: str) -> bool:
        readings = readings_of(text)
        return bool(readings and np.datetime64(max(readings)) < start)

    before = days < start
    if np.isnat(days).any():
        before |= table.test("date", is_old_either_way)
    old = (table.faulty | unowned) & before
    skip(table, old, "unclear, and too old to make a wash sale", notes)
    return ~old


def _drop_old_currencies(table: Table, as_of: date, notes: Notes) -> None:
    """The first row with a currency sign sets the currency of gains, so it must not be an old one
    that differs from those in the window."""
    gains = table.names("gain")
    if not mixes_currencies(gains.cells):
        return
    old = table.days("date", flag=False) < np.datetime64(as_of) - WASH_WINDOW
    signs = gains.each(list(map(currency, gains.cells)), object)
    if recent := set(signs[~old]) - {""}:
        other = old & ~np.isin(signs, ["", *recent])
        skip(table, other, "in another currency, and too old to make a wash sale", notes)


def _shows_a_loss(table: Table, cost: Array, over_cost: Array) -> Mask:
    """The rows in which a column other than that of gains tells of a loss."""
    worth = np.abs(table.amounts("quantity") * table.amounts("price"))
    found = (over_cost < -_CENT) | (
        (worth > 0) & (worth < _WELL_BELOW * cost) & np.isnan(over_cost)
    )
    for at in table.others:
        if says("loss_title", table.titles[at]):
            found |= np.abs(table.amounts(at)) > 0
        found |= table.test(at, lambda text: text.lower() == "loss")
    return np.asarray(found)


def _gains(table: Table, sold: Mask, recent: Mask, notes: Notes) -> Array:
    """Each sale's gain, or `POSSIBLE_LOSS` where some or all of it may have been a loss."""
    if (untold := table.test("gain", lambda text: text.lower() == UNKNOWN_GAIN)).any():
        table.rewrite("gain", untold, [""] * int(untold.sum()))
    gain = table.numbers("gain")
    parts = np.array([table.amounts("long_gain"), table.amounts("short_gain")])
    untold |= sold & (parts < 0).any(axis=0) & (parts > 0).any(axis=0)
    if "gain" in table and unit_shift(table.title("gain")):  # a percentage gives only the sign
        untold |= sold & (gain < 0)
    cost = np.abs(table.amounts("cost_basis"))
    if "cost_basis" in table and says("per_share_title", table.title("cost_basis")):
        cost = cost * np.abs(table.amounts("quantity"))
    # A broker writes a basis that it does not know as zero.
    over_cost = np.abs(table.amounts("proceeds")) - np.where(cost > 0, cost, np.nan)
    of_parts = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    for worked_out in (of_parts, over_cost):
        gain = np.where(sold & np.isnan(gain), worked_out, gain)
    untold |= sold & (gain >= 0) & _shows_a_loss(table, cost, over_cost)
    unknown = sold & np.isnan(gain) & ~untold
    # A custodian's history has no gains, whereas a blank among them is an oversight.
    if "gain" in table and not table.is_download:
        table.flag(unknown, lambda _: "a sale needs its gain, negative for a loss")
    elif (unknown & recent).any():
        notes.doubt(
            f"{table.label} does not say whether its sales made a loss, so these are not bought "
            f"back: {tickers_in(table, unknown & recent)}"
        )
    if (untold & recent).any():
        notes.assume(
            f"{table.label}: some or all of the shares sold may have made a loss, so these are "
            f"not bought back: {tickers_in(table, untold & recent)}"
        )
    return np.where(untold | (unknown & recent), POSSIBLE_LOSS, gain)


def read_recent_trades(
    table: Table, universe: Assets, as_of: date | None, notes: Notes
) -> RowsByOwner:
    """Every account's recent trades. A sale is negative, or says so in a column of sides."""
    if as_of is None:
        raise _undated(table)
    if (undated := table.test("date", "as_of".__eq__)).any():
        table.rewrite("date", undated, [str(as_of)] * int(undated.sum()))
        notes.doubt(f"{table.label} has no dates, so its sales count as made on as_of, {as_of}")
    question_history(table, _events(table), universe, as_of, notes)
    _keep_trades(table, universe, notes)
    _drop_old_currencies(table, as_of, notes)
    quantity = table.numbers("quantity", required=True)
    event, tickers, days = _events(table), table.names("ticker"), past_days(table, "date", as_of)
    table.flag_cells(~table.filled("ticker"), "ticker", "is missing")
    unclear = np.isin(event, (Event.UNKNOWN, Event.CANCELLED))
    table.flag_cells(unclear, "side", "is neither buy nor sell; correct or remove the row")
    bought = np.isin(event, (Event.BUY, Event.REINVEST))
    table.flag_cells(bought & (quantity < 0), "quantity", "is negative for a purchase")
    quantity = np.where(event == Event.SELL, -np.abs(quantity), quantity)
    assets = universe.locate(table, any_ticker=True)
    gain = _gains(table, quantity < 0, in_window(days, as_of), notes)
    table.flag(
        (quantity > 0) & (np.nan_to_num(gain) != 0),
        lambda _: "a purchase has a gain; for a sale, make the quantity negative",
    )
    if "acquired" in table and squash(table.title("acquired")) in titles_of("date"):
        del table.known["acquired"]  # a second date of the trade itself
    columns: Columns = {
        "asset": assets,
        "ticker": tickers.each(list(map(universe.label, tickers.cells)), object),
        "date": days,
        "quantity": quantity,
        "gain": np.nan_to_num(gain),
        "unknown_gain": gain == POSSIBLE_LOSS,
        "elsewhere": flags(table, "elsewhere"),
        "acquired": table.days("acquired", flag=False),
    }
    kept = _drop_old_faults(table, days, as_of, notes)
    rows = RowsByOwner(table, "account", {name: each[kept] for name, each in columns.items()})
    active = table.names("account").codes[in_window(days[kept], as_of) | np.isnat(days[kept])]
    rows.dormant = set(rows.owners) - {table.names("account").cells[at] for at in set(active)}
    return rows


def in_window(days: NDArray[np.datetime64], as_of: date | None) -> Mask:
    """The days on which a trade can make a wash sale with one on `as_of`."""
    return days >= np.datetime64(as_of) - WASH_WINDOW
