"""Reads recent trades from a plain table, a custodian's history or a run's own gains."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.accounts.rows_by_owner import Columns, OwnRows, RowsByOwner
from prism.desk.files.accounts.settings import SETTINGS_FILE, Settings
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.accounts.values import flag
from prism.desk.files.parse.exports import find, says, squash, titles_of
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed
from prism.model.tax_rules import WASH_WINDOW

_BUY, _SELL, _SIGNED, _NO_TRADE, _UNCLEAR = range(5)
# Stands for a gain that a history does not give. Any loss bars buying the security back.
_POSSIBLE_LOSS = -0.01
# A number of shares that vanishes beside any real one.
_NO_SHARES = 1e-300


def past_days(table: Table, column: str, as_of: date | None) -> NDArray[np.datetime64]:
    """A column of dates, none of which is after the trade date."""
    if as_of is None:
        raise InputError(f"{table.label} needs the trade date; set as_of in {SETTINGS_FILE}")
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


def _side(text: str) -> int:
    if not text:
        return _SIGNED
    if says("cancelled", text):
        return _UNCLEAR
    if says("reinvest", text):
        return _BUY
    # The security's name may follow, as in "You sold Best Buy".
    words = {"buy": _BUY, "sell": _SELL, "no_trade": _NO_TRADE}
    found = {side: match.start() for word, side in words.items() if (match := find(word, text))}
    return min(found, key=found.__getitem__, default=_UNCLEAR)


def _sides(table: Table) -> NDArray[np.int8]:
    words = table.names("side")
    return words.each([_side(text) for text in words.cells], np.int8)


def _keep_trades(table: Table, universe: Assets, notes: Notes) -> None:
    """A history also lists dividends, fees and transfers, which move no shares or no money."""
    side, quantity = _sides(table), table.amounts("quantity")
    no_shares = (quantity == 0) | table.test("quantity", lambda text: not text.strip("-"))
    plain = table.test("side", lambda text: len(text.split()) < 2 and not says("reinvest", text))
    # A purchase or a sale of a security with no quantity is a fault, and stays to be reported.
    faulty = (side == _SIGNED) | ((side <= _SELL) & plain & table.filled("ticker"))
    other = (side == _NO_TRADE) | (no_shares & ~faulty)
    other |= universe.tickers.locate(table.names("ticker")) == universe.cash
    skip(table, other, "no purchase or sale of a security", notes)


def read_recent_trades(
    table: Table, universe: Assets, as_of: date | None, notes: Notes
) -> RowsByOwner:
    """Every account's recent trades. A sale is negative, or says so in a column of sides."""
    _keep_trades(table, universe, notes)
    if as_of and (undated := table.test("date", "as_of".__eq__)).any():
        table.rewrite("date", undated, [str(as_of)] * int(undated.sum()))
        notes.doubt(f"{table.label} has no dates, so its sales count as made on as_of, {as_of}")
    side, tickers, days = _sides(table), table.names("ticker"), past_days(table, "date", as_of)
    if (untold := table.test("gain", lambda text: text.lower() == "unknown")).any():
        table.rewrite("gain", untold, [""] * int(untold.sum()))
        notes.assume(f"{table.label}: a sale whose gain is unknown is not bought back")
    quantity, gain = table.numbers("quantity", required=True), table.numbers("gain")
    gain = np.where(untold, _POSSIBLE_LOSS, gain)
    table.flag_cells(~table.filled("ticker"), "ticker", "is missing")
    table.flag_cells(side == _UNCLEAR, "side", "is neither buy nor sell; correct or remove the row")
    table.flag_cells((side == _BUY) & (quantity < 0), "quantity", "is negative for a purchase")
    quantity = np.where(side == _SELL, -np.abs(quantity), quantity)
    assets, sold = universe.locate(table, any_ticker=True), quantity < 0
    worked_out = np.abs(table.amounts("proceeds")) - np.abs(table.amounts("cost_basis"))
    gain = np.where(sold & np.isnan(gain), worked_out, gain)
    unknown = sold & np.isnan(gain)
    # A custodian's history has no gains, whereas a blank among them is an oversight.
    if "gain" in table and not table.header.export.name:
        table.flag(unknown, lambda _: "a sale needs its gain, negative for a loss")
    elif (recent := unknown & _in_window(days, as_of)).any():
        gain[recent] = _POSSIBLE_LOSS
        names = list(dict.fromkeys(tickers.each(tickers.cells, object)[recent]))
        notes.doubt(
            f"{table.label} does not say whether its sales made a loss, so these are not bought "
            f"back: {listed(names, len(names), 20)}"
        )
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
        "unknown_gain": gain == _POSSIBLE_LOSS,
        "elsewhere": flags(table, "elsewhere"),
        "acquired": table.days("acquired", flag=False),
    }
    return RowsByOwner(table, "account", columns)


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
    columns = {name: values for name, values in trades.items() if name != "unknown_gain"}
    unknown = trades["gain"] == _POSSIBLE_LOSS
    if not unknown.any():
        return [columns]
    losses = {name: values[unknown] for name, values in columns.items()}
    losses["quantity"] = np.full(unknown.sum(), -_NO_SHARES)
    return [columns | {"gain": np.where(unknown, 0.0, columns["gain"])}, losses]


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
