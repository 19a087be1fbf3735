"""Reads recent trades from a plain table, a custodian's history or a run's own gains."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.accounts.rows_by_owner import Columns, OwnRows, RowsByOwner
from prism.desk.files.accounts.settings import SETTINGS_FILE, Settings
from prism.desk.files.accounts.trade_doubts import question_history, tickers_in
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.accounts.values import flag
from prism.desk.files.parse.exports import squash, titles_of
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.statement.evidence import Event, event_of
from prism.desk.files.statement.transactions import OPTION, PENDING, UNKNOWN_GAIN
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed
from prism.model.tax_rules import WASH_WINDOW

# Stands for a gain that a history does not give. Any loss bars buying the security back.
POSSIBLE_LOSS = -0.01
# A number of shares that vanishes beside any real one.
_NO_SHARES = 1e-300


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
    old = (table.faulty | unowned) & (days < np.datetime64(as_of) - WASH_WINDOW)
    skip(table, old, "unclear, and too old to make a wash sale", notes)
    return ~old


def _gains(table: Table, sold: Mask, recent: Mask, notes: Notes) -> Array:
    """Each sale's gain, or `POSSIBLE_LOSS` where some or all of it may have been a loss."""
    if (untold := table.test("gain", lambda text: text.lower() == UNKNOWN_GAIN)).any():
        table.rewrite("gain", untold, [""] * int(untold.sum()))
    gain = table.numbers("gain")
    parts = np.array([table.amounts("long_gain"), table.amounts("short_gain")])
    untold |= sold & (parts < 0).any(axis=0) & (parts > 0).any(axis=0)
    for worked_out in (
        np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0)),
        np.abs(table.amounts("proceeds")) - np.abs(table.amounts("cost_basis")),
    ):
        gain = np.where(sold & np.isnan(gain), worked_out, gain)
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
    quantity = table.numbers("quantity", required=True)
    event, tickers, days = _events(table), table.names("ticker"), past_days(table, "date", as_of)
    table.flag_cells(~table.filled("ticker"), "ticker", "is missing")
    unclear = np.isin(event, (Event.UNKNOWN, Event.CANCELLED))
    table.flag_cells(unclear, "side", "is neither buy nor sell; correct or remove the row")
    bought = np.isin(event, (Event.BUY, Event.REINVEST))
    table.flag_cells(bought & (quantity < 0), "quantity", "is negative for a purchase")
    quantity = np.where(event == Event.SELL, -np.abs(quantity), quantity)
    assets = universe.locate(table, any_ticker=True)
    gain = _gains(table, quantity < 0, _in_window(days, as_of), notes)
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
    active = table.names("account").codes[_in_window(days[kept], as_of) | np.isnat(days[kept])]
    rows.dormant = set(rows.owners) - {table.names("account").cells[at] for at in set(active)}
    return rows


def with_recent_lots(
    trades: list[OwnRows], lots: list[OwnRows], universe: Assets, book: Settings
) -> list[Columns]:
    """An account's trades, and the purchases that only its lots show."""
    parts = [rows.columns for rows in trades]
    bought = {
        pair
        for part in parts
        for pair in zip(
            *(part[c][part["quantity"] > 0].tolist() for c in ("asset", "date")), strict=True
        )
    }
    for columns in (rows.columns for rows in lots):
        assets, days = columns["asset"], columns["acquired"]
        # An adjusted lot has already replaced a sale, and its date is not that of its purchase.
        unused = ~columns["adjusted"] if "adjusted" in columns else True
        recent = np.flatnonzero(_in_window(days, book.as_of) & unused)
        at = [lot for lot in recent if (assets[lot].item(), days[lot].item()) not in bought]
        own = {name: columns[name][at] for name in ("row", "asset", "quantity")}
        parts.append(
            own
            | {
                "ticker": universe.risk.assets.to_numpy()[assets[at]],
                "date": days[at],
                "gain": np.zeros(len(at)),
                "unknown_gain": np.zeros(len(at), bool),
                "acquired": np.full(len(at), "NaT", "datetime64[D]"),
            }
        )
    return parts


def joined_trades(own: list[Columns], others: list[list[Columns]]) -> Columns | None:
    """One account's trades, followed by those of its household's other accounts."""
    parts = own + [
        part | {"elsewhere": np.ones(len(part["row"]), bool)} for each in others for part in each
    ]
    if not parts:
        return None
    parts = [each for part in parts for each in _with_possible_losses(part)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _with_possible_losses(trades: Columns) -> list[Columns]:
    """A sale of unknown gain becomes two: its shares at no loss, and a loss on no shares.

    The loss bars buying back. Only the shares of a loss use up replacement shares (26 CFR
    1.1091-1(e)), so these stay to wash today's sales, as they would after a gain.
    """
    trades = {name: values for name, values in trades.items() if name != "unknown_gain"}
    unknown = trades["gain"] == POSSIBLE_LOSS
    if not unknown.any():
        return [trades]
    losses = {name: values[unknown] for name, values in trades.items()}
    losses["quantity"] = np.full(unknown.sum(), -_NO_SHARES)
    return [trades | {"gain": np.where(unknown, 0.0, trades["gain"])}, losses]


def bar_repurchases(
    fields: dict[str, Array],
    held: Array,
    trades: Columns | None,
    universe: Assets,
    book: Settings,
    notes: Notes,
) -> None:
    """Keep an untaxed account, such as an IRA, from buying what its household sold at a loss."""
    if trades is None:
        return
    losses = trades["elsewhere"] & (trades["gain"] < 0) & _in_window(trades["date"], book.as_of)
    barred, size = set(map(universe.label, trades["ticker"][losses])), 0
    groups = [set(map(universe.label, group)) for group in book.identical]
    while size < len(barred):  # groups may share a name
        size, barred = len(barred), barred.union(*(group for group in groups if group & barred))
    if at := sorted(universe.tickers.find(name) for name in barred if name in universe.tickers):
        for name in ("lower", "upper"):
            fields[name] = fields[name].copy()
            fields[name][at] = np.minimum(fields[name][at], np.maximum(held[at], 0.0))
        shown = listed(universe.risk.assets[at], len(at), 20)
        notes.assume(f"not bought, since its household has just sold them at a loss: {shown}")


def _in_window(days: NDArray[np.datetime64], as_of: date | None) -> Mask:
    return days >= np.datetime64(as_of) - WASH_WINDOW
