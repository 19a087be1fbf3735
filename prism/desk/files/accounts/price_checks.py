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
from prism.desk.files.parse.notes import Notes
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
_GIVE_PRICE = (
    "give today's price in assets, or if the close is adjusted add it to confirmed_prices in "
    f"{SETTINGS_FILE}"
)


class _Close(NamedTuple):
    price: float
    day: date


class PriceChecks(NamedTuple):
    """The arrays are by asset."""

    refusals: dict[int, str]  # why no account may hold or trade an asset
    unpriced: Mask  # it has no price on the history's last date, nor in the assets table
    trusted: Array  # the price to remember: today's, or the one that today's is far from
    expected: Array  # the last roll's price, where an account's own is to be compared with it
    prices: Array  # today's, with those of the holdings that were found to be the newer
    absent: Mask  # there is a history, and neither it nor the assets table has any price
    quoted: Array  # as the assets table and the history give them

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

    def leave_out_absent(
        self, fields: dict[str, Array], held: Position, universe: Assets, notes: Notes
    ) -> None:
        """Let an account have orders without the names that have no price, if it holds none."""
        if not self.absent.any():
            return
        missing = self.absent & np.isnan(held.prices)
        wanted = missing & ((fields["lower"] != 0) | (fields["upper"] != 0))
        if wanted.any() and not held.weights[missing].any():
            for name in ("lower", "upper"):
                fields[name] = np.where(wanted, 0.0, fields[name])
            shown = listed(universe.risk.assets[wanted], int(wanted.sum()), 20)
            notes.doubt(f"not bought, for want of a price in prices or assets: {shown}")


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
    folder: Folder, universe: Assets, history: History | None, actions: DueActions, stated: Array
) -> PriceChecks:
    """Compare each price with the last close, and with the price that the last roll saw.

    `stated` is the price that the holdings give each asset, if they agree on one. It takes the
    place of a close that it is far from, or that is from before a split.
    """
    tickers, prices = universe.tickers, universe.prices.copy()
    by_asset: dict[int, list[Action]] = {}
    for action in (each for each in actions.past if each.ticker in tickers):
        by_asset.setdefault(tickers.find(action.ticker), []).append(action)
    seen = _last_seen(universe, actions)
    quoted = universe.per_asset("price", 0.0) > 0
    unpriced, found = np.zeros(len(prices), bool), dict[int, tuple[float, str]]()
    for asset, closes, is_last in _closes(universe, history):
        name, own = tickers.names[asset], by_asset.get(asset, [])
        splits = [each for each in own if each.kind == SPLIT and each.day > closes[0].day]
        if (
            not quoted[asset]
            and stated[asset] > 0
            and (splits or is_far(stated[asset], prices[asset]))
        ):
            prices[asset], quoted[asset] = stated[asset], True
        unpriced[asset] = not is_last and not quoted[asset]
        if splits and not quoted[asset] and np.isnan(seen[asset]):
            cause = f"the last close of {name!r} is from before {splits[-1]}; {_GIVE_PRICE}"
            found[asset] = _after(closes[0].price, splits), cause
        # Today's price may be, or repeat, a last close that has itself jumped.
        repeats = np.isnan(seen[asset]) and not is_far(prices[asset], closes[0].price)
        for close in closes if repeats and _has_jumped(closes) else closes[:1]:
            later = [each for each in own if each.day > close.day]
            # A history may or may not have been adjusted for the actions since.
            if is_far(prices[asset], close.price) and is_far(
                prices[asset], _after(close.price, later)
            ):
                whose = f"the close of {close.day},"
                found[asset] = close.price, _far(name, prices[asset], close.price, whose)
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
    prices[list(refusals)] = universe.prices[list(refusals)]
    absent = np.isnan(prices) & (history is not None)
    return PriceChecks(refusals, unpriced, trusted, expected, prices, absent, universe.prices)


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


def _closes(universe: Assets, history: History | None) -> Iterator[tuple[int, list[_Close], bool]]:
    """Each asset's last two closes, if within a week, and whether the last date has one."""
    if history is None:
        return
    idle, last, done = history.idle, len(history.days) - 1, set[int]()
    for column in np.argsort(idle, kind="stable").tolist():
        name, row = history.tickers[column], last - int(idle[column])
        if name not in universe.tickers or (asset := universe.tickers.find(name)) in done:
            continue
        done.add(asset)
        prices, days, before = history.prices[:, column], history.days, row - 1
        while before > 0 and np.isnan(prices[before]) and days[row] - days[before] <= _ADJACENT:
            before -= 1
        adjacent = before >= 0 and days[row] - days[before] <= _ADJACENT and prices[before] > 0
        closes = [_Close(prices[at], days[at].item()) for at in (row, before)[: 1 + bool(adjacent)]]
        if asset != universe.cash:
            yield asset, closes, not idle[column]


def _has_jumped(closes: list[_Close]) -> bool:
    return bool(is_far(closes[0].price, closes[-1].price))


def _confirmed(folder: Folder, universe: Assets) -> list[int]:
    names = folder.settings.confirmed_prices
    if strange := [name for name in names if name not in universe.tickers]:
        folder.notes.doubt(
            f"{SETTINGS_FILE}: confirmed_prices has no effect on what the risk model lacks: "
            f"{listed(strange, len(strange))}"
        )
    return [universe.tickers.find(name) for name in names if name in universe.tickers]
