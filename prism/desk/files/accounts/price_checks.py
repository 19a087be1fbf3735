"""Finds the prices that are too far from the last known ones to be traded on."""

import math
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from prism.desk.files.accounts.corporate_actions import SPLIT, Action
from prism.desk.files.accounts.due_actions import DueActions
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.history import History
from prism.desk.files.accounts.holdings import Position
from prism.desk.files.accounts.settings import SETTINGS_FILE
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.table import Mask
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed

# No ordinary day moves a price by this factor, and a two-for-one split does.
FAR = 1.8
# Two closes further apart than this are no day's move.
_ADJACENT = np.timedelta64(7, "D")
_REMEDY = (
    "correct the price, list its split in corporate_actions, or if the move is real add it to "
    f"confirmed_prices in {SETTINGS_FILE}"
)


class PriceChecks(NamedTuple):
    """The arrays are by asset."""

    refusals: dict[int, str]  # why no account may hold or trade an asset
    unpriced: Mask  # it has no price on the history's last date, nor in the assets table
    trusted: Array  # the price to remember: today's, or the one that today's is far from
    expected: Array  # the last roll's price, where an account's own is to be compared with it

    def require_sound(self, held: Position, universe: Assets) -> None:
        """Refuse an account that holds what cannot be valued."""
        for asset, reason in self.refusals.items():
            if held.weights[asset]:
                raise InputError(reason)
        if held.prices is not universe.prices:
            far = is_far(held.prices, self.expected) & (held.weights != 0)
            for asset in np.flatnonzero(far).tolist():
                prices = held.prices[asset], self.expected[asset]
                raise InputError(_far(universe.tickers.names[asset], *prices, "the last roll's"))

    def restrict(self, fields: dict[str, Array], held: Array) -> None:
        """Keep an account from buying at a price that is old, and from trading at a wrong one."""
        if not self.refusals and not self.unpriced.any():
            return
        for name in ("lower", "upper"):
            bound = fields[name] = fields[name].copy()
            np.minimum(bound, np.maximum(held, 0.0), out=bound, where=self.unpriced)
            bound[list(self.refusals)] = 0.0


def is_far(price: Array | float, other: Array | float) -> Mask:
    """Whether two prices differ by a factor of `FAR` or more. A missing one is near."""
    return np.maximum(price, other) >= FAR * (1 - 1e-12) * np.minimum(price, other)


def _far(ticker: str, price: float, other: float, whose: str) -> str:
    factor = max(price / other, other / price)
    return (
        f"the price of {ticker!r} is {price:g}, a factor of {factor:.3g} from {whose} {other:g}; "
        f"{_REMEDY}"
    )


def check_prices(
    folder: Folder, universe: Assets, history: History | None, actions: DueActions
) -> PriceChecks:
    """Compare each price with the last close, and with the price that the last roll saw."""
    tickers, prices = universe.tickers, universe.prices
    by_asset: dict[int, list[Action]] = {}
    for action in (each for each in actions.past if each.ticker in tickers):
        by_asset.setdefault(tickers.find(action.ticker), []).append(action)
    seen = _last_seen(universe, actions)
    quoted = universe.per_asset("price", 0.0) > 0
    unpriced, found = np.zeros(len(prices), bool), dict[int, tuple[float, str]]()
    for asset, close, day, is_last in _closes(universe, history, quoted, seen):
        unpriced[asset] = not is_last and not quoted[asset]
        later = [each for each in by_asset.get(asset, ()) if each.day > day]
        # A history may or may not have been adjusted for the actions since.
        if is_far(prices[asset], close) and is_far(prices[asset], _after(close, later)):
            name = tickers.names[asset]
            found[asset] = close, _far(name, prices[asset], close, f"the close of {day},")
    for asset in np.flatnonzero(is_far(prices, seen)).tolist():
        name = tickers.names[asset]
        found[asset] = seen[asset], _far(name, prices[asset], seen[asset], "the last roll's")
    for asset, own in by_asset.items():
        for split in (each for each in own if each.kind == SPLIT and actions.is_recent(each)):
            # Too small a split to show as a far price still must not leave the old one in use.
            if math.isclose(prices[asset], seen[asset] * split.ratio, rel_tol=1e-9):
                found[asset] = (
                    seen[asset],
                    f"its price is still that from before {split}; update it",
                )
    expected = np.where(np.isnan(prices), seen, np.nan)
    expected[universe.modelled :] = np.nan  # an option's price can move by any factor
    for asset in _confirmed(folder, universe):
        found.pop(asset, None)
        expected[asset] = np.nan
    trusted, refusals = np.where(np.isnan(prices), seen, prices), actions.refusals(tickers)
    for asset, (price, reason) in found.items():
        trusted[asset] = price if np.isnan(seen[asset]) else seen[asset]
        if refusals.setdefault(asset, reason) == reason:
            folder.notes.doubt(f"{reason}. No account that holds it is traded, and none buys it")
    if (stale := np.flatnonzero(unpriced & ~universe.frozen)).size:
        shown = listed(universe.risk.assets[stale], stale.size, 50)
        folder.notes.assume(f"not bought, for want of a price on the last date: {shown}")
    return PriceChecks(refusals, unpriced, trusted, expected)


def _after(price: float, actions: list[Action]) -> float:
    for action in actions:
        price = action.price_after(price) if action.cash < price else price
    return price


def _last_seen(universe: Assets, actions: DueActions) -> Array:
    """The last roll's prices, restated for the actions that it did not know of."""
    tickers, since = universe.tickers, actions.record.since
    seen = np.full(universe.risk.size, np.nan)
    for name, price in actions.record.prices.items():
        if name in tickers and price > 0:
            seen[tickers.find(name)] = price
    newer = [each for each in actions.included if since and each.day > since]
    for action in (each for each in (*newer, *actions.late) if each.ticker in tickers):
        asset = tickers.find(action.ticker)
        seen[asset] = _after(seen[asset], [action])
    return seen


def _closes(
    universe: Assets, history: History | None, quoted: Mask, seen: Array
) -> Iterator[tuple[int, float, date, bool]]:
    """Each asset's close to compare with, its date, and whether the last date has one.

    A price that is itself the last close is compared with the close before, if no roll saw one.
    """
    if history is None:
        return
    idle, last, done = history.idle, len(history.days) - 1, set[int]()
    for column in np.argsort(idle, kind="stable").tolist():
        name, row = history.tickers[column], last - int(idle[column])
        if name not in universe.tickers or (asset := universe.tickers.find(name)) in done:
            continue
        done.add(asset)
        adjacent = row > 0 and history.days[row] - history.days[row - 1] <= _ADJACENT
        if adjacent and not quoted[asset] and np.isnan(seen[asset]):
            row -= 1
        if asset != universe.cash:
            yield asset, history.prices[row, column], history.days[row].item(), not idle[column]


def _confirmed(folder: Folder, universe: Assets) -> list[int]:
    names = folder.settings.confirmed_prices
    if strange := [name for name in names if name not in universe.tickers]:
        folder.notes.doubt(
            f"{SETTINGS_FILE}: confirmed_prices has no effect on what the risk model lacks: "
            f"{listed(strange, len(strange))}"
        )
    return [universe.tickers.find(name) for name in names if name in universe.tickers]
