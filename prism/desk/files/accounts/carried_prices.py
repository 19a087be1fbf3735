"""Keeps a price that a roll carried over from overruling a newer one in silence.

A row's own price comes before the folder's, and the price in assets before the last close. Neither
has a date, so the record of the last roll tells which have been left as they were.
"""

import numpy as np

from prism.desk.files.accounts.history import History
from prism.desk.files.accounts.price_checks import PriceChecks, is_far
from prism.desk.files.accounts.roll_record import RollRecord
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.model.frozen import Array
from prism.model.labels import listed

# Two sources of one day's price differ by less than this.
_SAME_DAY = 0.01
# Without a record of its age, a row's price is questioned when it is this far from the folder's.
_SUSPECT = 0.1


def drop_superseded(table: Table, universe: Assets, record: RollRecord, notes: Notes) -> Mask:
    """Clear each carried price of a name that the folder has priced anew since the roll.

    Returns the rows that still have a carried price.
    """
    carried = np.zeros(len(table), bool)
    if not record.carried or "price" not in table:
        return carried
    assets, own = universe.tickers.locate(table.names("ticker")), table.amounts("price")
    written = {
        (universe.tickers.find(name), price)
        for name, prices in record.carried.items()
        for price in prices
    }
    rows = np.flatnonzero((own > 0) & (assets >= 0) & (assets != universe.cash))
    pairs = zip(assets[rows].tolist(), own[rows].tolist(), strict=True)
    carried[rows] = [pair in written for pair in pairs]
    now, then = universe.prices[assets], _quoted(universe, record)[assets]
    # A price that never agreed with the folder's is a fault, or is of another unit of a bond.
    apart = is_far(own, then) | (np.isnan(then) & (assets >= universe.modelled))
    dropped = carried & (now > 0) & ~_same(now, then) & ~(apart & is_far(own, now))
    # The value goes with the price that it was worked out from.
    valued = table.filled("value")
    worth = table.amounts("quantity") * own
    dropped &= ~valued | np.isclose(table.amounts("value"), worth, 1e-9, 0.01)
    for column, cleared in (("price", dropped), ("value", dropped & valued)):
        if cleared.any():
            table.rewrite(column, np.flatnonzero(cleared), [""] * int(cleared.sum()))
    if dropped.any():
        notes.assume(
            f"{table.label}: the folder's new prices replace those that the last roll carried "
            f"over, for {_shown(universe, assets[dropped])}"
        )
    return carried & ~dropped


def question_own_prices(
    table: Table, carried: Mask, universe: Assets, checks: PriceChecks, notes: Notes
) -> None:
    """Say where a row's price that is old, or may be, is used."""
    if "price" not in table:
        return
    assets, own = universe.tickers.locate(table.names("ticker")), table.amounts("price")
    current = np.where(checks.unpriced, np.nan, checks.prices)[assets]
    if (alone := carried & np.isnan(current)).any():
        notes.assume(
            f"{table.label}: valued at the price that the last roll carried over, for want of a "
            f"newer one: {_shown(universe, assets[alone])}"
        )
    # A price that is far from the folder's refuses its account.
    differs = (assets >= 0) & (own > 0) & (current > 0) & ~_same(own, current)
    differs &= ~is_far(own, current) & (assets != universe.cash)
    if (old := differs & carried).any():
        notes.doubt(
            f"{table.label}: prices that the last roll carried over still overrule the folder's, "
            f"for {_shown(universe, assets[old])}; bring the folder's up to date, or clear these"
        )
    if (suspect := differs & ~carried & (np.abs(own / current - 1) >= _SUSPECT)).any():
        notes.doubt(
            f"{table.label}: the rows' prices are {_SUSPECT:.0%} or more from the folder's, and "
            f"overrule them, for {_shown(universe, assets[suspect])}; update whichever is older"
        )


def question_copied_prices(
    universe: Assets, history: History | None, record: RollRecord, notes: Notes
) -> None:
    """A roll copies the assets table, whose prices may then be left behind by the history."""
    if history is None or record.quoted_on is None:
        return
    assets = np.array([universe.tickers.find(name) for name in history.tickers], int)
    given = universe.per_asset("price", np.nan)[assets]
    days = history.days[len(history.days) - 1 - history.idle]
    old = (assets >= 0) & _same(given, _quoted(universe, record)[assets])
    old &= (days >= np.datetime64(record.quoted_on)) & (assets != universe.cash)
    old &= np.abs(history.latest - given) > _SAME_DAY * given
    if old.any():
        notes.doubt(
            f"the prices in assets are still those of {record.quoted_on}, and overrule other "
            f"closes in {history.label}, for {_shown(universe, assets[old])}; update or clear them"
        )


def _quoted(universe: Assets, record: RollRecord) -> Array:
    """The price that the folder gave each asset before the last roll."""
    prices = np.full(universe.risk.size, np.nan)
    for name, price in record.quoted.items():
        if name in universe.tickers:
            prices[universe.tickers.find(name)] = price
    return prices


def _same(price: Array, other: Array) -> Mask:
    return np.isclose(price, other, 1e-9, 0.0)


def _shown(universe: Assets, assets: np.ndarray) -> str:
    distinct = np.unique(assets)
    return listed(universe.risk.assets[distinct], distinct.size, 20)
