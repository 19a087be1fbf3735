"""The trades that bear on an account's wash sales: its own, and those of its household."""

import numpy as np

from prism.desk.files.accounts.roster import Roster
from prism.desk.files.accounts.rows_by_owner import Columns, OwnRows, RowsByOwner
from prism.desk.files.accounts.settings import Settings
from prism.desk.files.accounts.trades import POSSIBLE_LOSS, in_window
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.text import fold
from prism.model.frozen import Array
from prism.model.labels import listed

# A number of shares that vanishes beside any real one.
_NO_SHARES = 1e-300


def trades_seen_by(
    name: str, roster: Roster, tables: dict[str, RowsByOwner], universe: Assets, book: Settings
) -> Columns | None:
    """The recent trades of an account and of the others in its household."""

    def rows(table: str, owner: str) -> list[OwnRows]:
        return [tables[table].of(owner)] if owner in tables.get(table, ()) else []

    others = []
    for member in (each for each in household_of(name, roster, book) if each != name):
        trades = rows("recent_trades", member)
        # A row at fault cannot be trusted to say that the account's losses do not count.
        if roster.settings.get(member, book.defaults).retirement and member not in roster.faults:
            trades = list(map(_without_gains, trades))
        others.append(_with_recent_lots(trades, rows("lots", member), universe, book))
    return _joined([each.columns for each in rows("recent_trades", name)], others)


def household_of(name: str, roster: Roster, book: Settings) -> list[str]:
    """The accounts of an account's household, or that account alone."""
    household = roster.settings.get(name, book.defaults).household
    return roster.households.get(fold(household or ""), [name])


def _without_gains(trades: OwnRows) -> OwnRows:
    """A retirement account's purchases can wash a loss, but its own losses are none."""
    return trades._replace(columns=trades.columns | {"gain": np.zeros(trades.size)})


def _with_recent_lots(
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
        recent = np.flatnonzero(in_window(days, book.as_of) & unused)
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


def _joined(own: list[Columns], others: list[list[Columns]]) -> Columns | None:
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
    losses = trades["elsewhere"] & (trades["gain"] < 0) & in_window(trades["date"], book.as_of)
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
