"""Tax lots in the form that the engine and the checks use: a cost of selling, in weights."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.model.frozen import Array, Frozen, freeze

Positions = NDArray[np.int64]


class Group(NamedTuple):
    """Identical assets. None may be bought while another, which has a loss, is sold."""

    assets: Positions
    at_loss: NDArray[np.bool_]

    def clash(self, trades: Array) -> float:
        """The lesser of the weight sold at a loss and the weight bought: a wash sale's size."""
        own = trades[self.assets]
        return float(min(np.maximum(own, 0.0).sum(), np.maximum(-own[self.at_loss], 0.0).sum()))


class TaxSchedule(Frozen):
    """The lots of every asset, in the order in which they are sold.

    Lots ``start[i]:start[i + 1]`` belong to asset ``i``. Selling past a weight of ``sold[j]``
    exhausts lot ``j``, and an asset's last ``sold`` equals its holding exactly. ``rate[j]`` is
    the tax per unit of weight sold, negative for a loss, and ``gain[j]`` the gain in currency.
    A lot whose loss is partly washed appears as several. ``no_buy`` marks the assets that may
    not be bought.
    """

    start: Positions
    sold: Array
    rate: Array
    gain: Array
    no_buy: NDArray[np.bool_]
    cash: int | None = None
    groups: tuple[Group, ...] = ()
    rising: bool = True  # whether `rate` rises within each asset, which makes selling convex
    has_lots: NDArray[np.bool_]  # per asset
    asset: Positions  # per lot, as are the rest
    sold_before: Array  # the weight sold before the lot is touched
    tax_before: Array  # and the tax due on that
    _ends: Array  # of the lots, with all assets' laid end to end
    _origins: Array  # of the assets on that line

    def __init__(
        self,
        start: Positions,
        sold: Array,
        rates: Array,
        no_buy: NDArray[np.bool_],
        groups: tuple[Group, ...],
        cash: int | None,
    ) -> None:
        rate, gain = rates
        counts = np.diff(start)
        asset = np.repeat(np.arange(len(counts)), counts)
        before = np.concatenate(([0.0], sold))[:-1]
        before[start[:-1][counts > 0]] = 0.0
        line = np.concatenate(([0.0], np.cumsum(sold - before)))
        fields = {
            "start": start,
            "sold": sold,
            "rate": rate,
            "gain": gain,
            "no_buy": no_buy,
            "has_lots": counts > 0,
            "asset": asset,
            "sold_before": before,
            "_ends": line[1:],
            "_origins": line[start[:-1]],
        }
        self._set(**{name: freeze(array) for name, array in fields.items()})
        falls = (rate[1:] < rate[:-1]) & (asset[1:] == asset[:-1])
        self._set(groups=groups, cash=cash, rising=not falls.any())
        self._set(tax_before=self._before(rate))

    @cached_property
    def gain_before(self) -> Array:
        """The gain realised before each lot is touched."""
        return self._before(self.gain)

    def _before(self, rate: Array) -> Array:
        running = np.concatenate(([0.0], np.cumsum(rate * (self.sold - self.sold_before))))
        return freeze(running[:-1] - running[self.start[self.asset]])

    @cached_property
    def largest_rate(self) -> float:
        return float(np.abs(self.rate).max(initial=0.0))

    def due(self, trades: Array) -> Array:
        """The tax on each asset's trade."""
        return self._accrued(trades, self.tax_before, self.rate)

    def gains(self, trades: Array) -> Array:
        """The gain that each asset's trade realises, in currency, without disallowed losses."""
        return self._accrued(trades, self.gain_before, self.gain)

    def _accrued(self, trades: Array, before: Array, rate: Array) -> Array:
        sold, sale, lot = self._locate(trades)
        taken = np.minimum(sale, self.sold[lot]) - self.sold_before[lot]
        total = np.zeros(len(trades))
        total[sold] = before[lot] + rate[lot] * taken
        return total

    def marginal_rate(self, trades: Array, assets: Any = None, rate: Any = None) -> Array:
        """The tax `rate`, or another, of the lot in which each trade ends. It is zero where no lot
        is sold. `assets` says whose each trade is."""
        sold, sale, lot = self._locate(trades, assets)
        found = np.zeros(len(trades))
        found[sold] = (self.rate if rate is None else rate)[lot] * (sale <= self.sold[lot])
        return found

    def _locate(self, trades: Array, assets: Any = None) -> tuple[Positions, Array, Positions]:
        """Which trades sell lots, the weight that each sells, and the last lot that it touches."""
        has_lots = self.has_lots if assets is None else self.has_lots[assets]
        sold = ((trades < 0.0) & has_lots).nonzero()[0]
        sale, asset = -trades[sold], sold if assets is None else assets[sold]
        # Rounding can pick a neighbour only at a lot's end, where the two give the same tax.
        lot = np.maximum(self._ends.searchsorted(self._origins[asset] + sale), self.start[asset])
        return sold, sale, np.minimum(lot, self.start[1:][asset] - 1)
