"""The lots that fill each sale, and the gains that they realise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.model.frozen import Array
from prism.model.problem import Problem
from prism.model.trading_terms import tidy


class LotSales(NamedTuple):
    """One entry per lot sold, by asset and in the order of sale. Amounts are in currency."""

    asset: NDArray[np.intp]
    lot: NDArray[np.intp]  # its row in the table of lots, from zero
    acquired: NDArray[np.datetime64]
    quantity: Array
    cost_per_share: Array
    price: Array
    long_term: NDArray[np.bool_]
    gain: Array
    disallowed: Array  # the part of a loss that a wash sale defers, as a positive amount
    tax: Array


def sell_lots(problem: Problem, shares: Array) -> LotSales:
    tax = problem.tax
    if tax is None:
        none, empty = np.zeros(0, np.intp), np.zeros(0)
        days, flags = none.astype("M8[D]"), none.astype(bool)
        return LotSales(none, none, days, empty, empty, empty, flags, empty, empty, empty)
    from prism.model.wash_sales import washed_shares  # an untaxed account need not load pandas

    lots = tax.lot_table
    order, asset = tax.sale_order(problem.risk.axis)
    sold = np.zeros(len(lots.quantity))
    sold[order] = _fill(np.maximum(-shares, 0.0), lots.quantity[order], asset)
    if tax.rules > 1:
        sold[order] = tidy(sold[order], shares[asset])
    unit_gain, found = tax.lot_price - lots.cost, tax.replacements
    bought = np.zeros(len(sold))
    if tax.identical:
        security = tax.securities_of(problem.risk.axis)
        buys = np.flatnonzero((shares > 0) & (security >= 0))
        bought = np.bincount(security[buys], shares[buys], security.max() + 1)[found.security]
    washed = washed_shares(lots, sold, unit_gain < 0, found, bought)
    used = sold[order] > 0
    lot = order[used]
    gain, disallowed = (sold * unit_gain)[lot], (washed * np.abs(unit_gain))[lot]
    rate = np.where(tax.long_term[lot], tax.long_rate, tax.short_rate)
    return LotSales(
        asset[used],
        lot,
        lots.acquired[lot],
        sold[lot],
        lots.cost[lot],
        tax.lot_price[lot],
        tax.long_term[lot],
        gain,
        disallowed,
        rate * (gain + disallowed),
    )


def _fill(to_sell: Array, quantity: Array, asset: NDArray[np.intp]) -> Array:
    """Take each sale from its asset's lots in turn: every first lot, then every second one."""
    taken, left = np.zeros(len(quantity)), to_sell.copy()
    turn = np.flatnonzero(np.diff(asset, prepend=-1))
    # Fractional lots can leave a remainder that is only rounding.
    while len(turn := turn[left[asset[turn]] > 1e-12 * to_sell[asset[turn]]]):
        taken[turn] = np.minimum(left[asset[turn]], quantity[turn])
        left[asset[turn]] -= taken[turn]
        turn = turn[turn + 1 < len(asset)] + 1
        turn = turn[asset[turn] == asset[turn - 1]]
    return taken
