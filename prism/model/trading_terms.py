"""An account's trading terms, completed from its tax lots and aligned with its assets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.problem import Problem
from prism.model.trading import Trading, cash_position

# A tradable weight that passes a bound by no more than this is within it.
GRID_NOISE = 1e-12


class TradingTerms(NamedTuple):
    """Prices are NaN where none is known, and for cash."""

    prices: Array
    lot_size: Array
    held: Array  # shares
    value: float
    cash: int | None
    min_trade: float
    close_out: bool

    def closes(self, shares: Array) -> NDArray[np.bool_]:
        """Which of the orders close their whole position."""
        return (shares != 0) & (np.abs(shares + self.held) <= 1e-12 * np.abs(shares))


class Grid(NamedTuple):
    """The trades that orders can make, in weights: none, closing a position that `exits` marks, or
    a multiple of `step` from `least` to `most`, of size `smallest` or more. Cash has no step."""

    step: Array
    smallest: Array
    least: Array
    most: Array
    exits: NDArray[np.bool_]
    cash: int | None
    budget_limits: tuple[float, float]


def grid_of(problem: Problem, terms: TradingTerms) -> Grid:
    priced, held = ~np.isnan(terms.prices), problem.holdings
    lot_value = np.where(priced, terms.prices * terms.lot_size, 1.0)
    step = priced * lot_value / terms.value
    fewest = np.maximum(np.ceil(terms.min_trade / lot_value - 1e-7), 1.0)
    lots = np.abs(terms.held) / terms.lot_size
    whole = (np.abs(lots - np.rint(lots)) <= 1e-12 * lots) & (np.rint(lots) >= fewest)
    exits = priced & (whole | terms.close_out)
    most = np.where(priced, np.inf, 0.0)
    # The lots, and not their weight, which may be rounded, say what can be sold.
    least = np.where(problem.lower < 0.0, -most, -np.maximum(held, 0.0) * priced)
    least = np.where(exits | (problem.lower < 0.0), least, np.maximum(least, -lots * step))
    low, high = problem.budget_limits
    if terms.cash is not None:
        least[terms.cash], most[terms.cash] = -np.inf, np.inf
    elif priced.any():
        # Orders cannot spend a budget to the cent, so what a typical least order costs may stay.
        low -= float(np.sort((fewest * step)[priced])[priced.sum() // 2])
    return Grid(step, fewest * step, least, most, exits, terms.cash, (low, high))


def shares_of(problem: Problem, terms: TradingTerms, grid: Grid, trades: Array) -> Array:
    """The orders that make `trades`, which are on `grid`."""
    lots = np.rint(np.divide(trades, grid.step, np.zeros(len(trades)), where=grid.step > 0.0))
    shares = tidy(lots * terms.lot_size, lots * terms.lot_size)
    return np.where(grid.exits & (trades == -problem.holdings), -terms.held, shares) + 0.0


def tidy(shares: Array, scale: Array) -> Array:
    """`shares` rounded to nine decimals, where that removes only the rounding error of `scale`."""
    decimal = np.round(shares, 9)
    return np.where(np.abs(decimal - shares) <= 1e-14 * np.abs(scale), decimal, shares)


def align_terms(problem: Problem, trading: Trading) -> TradingTerms:
    assets, tax = problem.risk.axis, problem.tax
    prices, value = _prices(problem, trading), _account_value(problem, trading)
    cash = _cash_asset(problem, trading)
    if cash is not None:
        prices[cash] = np.nan
    held = np.nan_to_num(problem.holdings * value / prices)
    if tax is not None:
        order, asset = tax.sale_order(assets)
        held[asset] = np.bincount(asset, tax.lot_table.quantity[order], assets.size)[asset]
    lot_size = np.nan_to_num(trading.lot_sizes.over("lot_size", assets), nan=1.0)
    held = tidy(held, held)
    return TradingTerms(prices, lot_size, held, value, cash, trading.min_trade, trading.close_out)


def _prices(problem: Problem, trading: Trading) -> Array:
    assets = problem.risk.axis
    sources = [terms.quotes for terms in (problem.tax, trading) if terms and terms.quotes]
    if not sources:
        raise InputError("orders need prices; give prism.Trading(prices, account_value)")
    first, last = (quotes.over("prices", assets) for quotes in (sources[0], sources[-1]))
    differ = np.abs(first - last) > 1e-9 * first
    if differ.any():
        at = int(differ.argmax())
        raise InputError(
            f"the price of {assets.name(at)} is {first[at]:g} in Tax and {last[at]:g} in Trading; "
            "make them equal, or leave the prices out of Trading"
        )
    return np.where(np.isnan(first), last, first)


def _account_value(problem: Problem, trading: Trading) -> float:
    given = trading.account_value
    if problem.tax is None:
        if given is None:
            raise InputError("orders need account_value; give prism.Trading(prices, account_value)")
        return given
    value = problem.tax.account_value
    if given is not None and abs(given - value) > 1e-9 * value:
        raise InputError(
            f"account_value is {value:.2f} in Tax and {given:.2f} in Trading; "
            "make them equal, or leave it out of Trading"
        )
    return value


def _cash_asset(problem: Problem, trading: Trading) -> int | None:
    assets, schedule = problem.risk.axis, problem.tax_schedule
    has_lots = np.zeros(assets.size, bool) if schedule is None else schedule.has_lots
    label = getattr(problem.tax, "cash", None) if trading.cash is None else trading.cash
    if (cash := cash_position(label, assets)) is None:
        riskless = np.flatnonzero((problem.risk.variance == 0.0) & ~has_lots)
        return int(riskless[0]) if len(riskless) == 1 else None
    if has_lots[cash]:
        raise InputError(f"cash is {assets.name(cash)}, which has tax lots; remove them")
    return cash
