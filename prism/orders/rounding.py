"""Rounds trades to whole lots: sales first, then as many purchases as the cash pays for."""

from math import fsum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.problem import Problem
from prism.model.trading_terms import TradingTerms, tidy
from prism.orders.filling import CASH_NOISE, cash_after

# The rounding error in a count of round lots.
_COUNT_NOISE = 1e-7

# A trade in an unpriced asset that is smaller than this weight is rounding error.
_NEGLIGIBLE = 1e-9


class Side(NamedTuple):
    """The sales or the purchases, counted in round lots."""

    wanted: Array
    value: Array  # of one round lot
    smallest: Array  # that meets the minimum trade
    needed: Array  # to bring the asset within its bounds
    most: Array


def round_trades(problem: Problem, weights: Array, terms: TradingTerms) -> Array:
    """The shares to buy, negative for a sale."""
    require_prices(problem, weights, terms)
    priced = ~np.isnan(terms.prices)
    lot_value = np.where(priced, terms.prices * terms.lot_size, 1.0)
    per_weight = terms.value / lot_value
    wanted, lowest, highest = (
        np.where(priced, (limit - problem.holdings) * per_weight, 0.0)
        for limit in (weights, problem.lower, problem.ceiling)
    )
    held = np.maximum(terms.held, 0.0) / terms.lot_size
    closed = terms.close_out & (np.abs(weights) <= _NEGLIGIBLE) & (terms.held != 0) & priced
    closed &= (problem.lower <= 0) & (problem.ceiling >= 0)
    # Only a short target, where the bounds allow one, sells more than is held.
    deepest = np.where(
        (weights < -_NEGLIGIBLE) & (problem.lower < 0), -lowest, np.minimum(-lowest, held)
    )
    exits = (problem.lower == 0) & (held > 0)
    deepest[exits] = held[exits]  # the lots, not their rounded weight, say what can be sold

    def side(wanted: Array, needed: Array, most: Array) -> Side:
        most = np.where(closed, 0.0, np.maximum(np.floor(most + _COUNT_NOISE), 0.0))
        smallest = np.maximum(np.ceil(terms.min_trade / lot_value - _COUNT_NOISE), 1.0)
        needed = np.maximum(np.ceil(needed - _COUNT_NOISE), 0.0)
        needed = np.where(needed > 0, np.maximum(needed, smallest), 0.0)
        most[most < smallest] = 0.0
        return Side(np.clip(wanted, 0.0, most), lot_value, smallest, np.minimum(needed, most), most)

    sales, purchases = side(-wanted, -highest, deepest), side(wanted, lowest, highest)
    closing = np.where(closed, -terms.held, 0.0)
    low, high = problem.budget_limits
    total = min(max(fsum(weights.tolist()), low), high)
    floor, target = _cash_levels(problem, weights, terms, total)
    spare = cash_after(problem, terms, closing, total) - floor + CASH_NOISE * terms.value
    sold = _round_sales(sales, -spare)
    spare += fsum((sold * lot_value).tolist())
    bought = _round_purchases(purchases, sold == 0, spare, target - floor)
    shares = (bought - sold) * terms.lot_size
    return closing + tidy(shares, shares)


def require_prices(problem: Problem, weights: Array, terms: TradingTerms) -> None:
    unpriced = np.isnan(terms.prices) & (np.abs(weights - problem.holdings) > _NEGLIGIBLE)
    if terms.cash is not None:
        unpriced[terms.cash] = False
    if unpriced.any():
        raise InputError(
            f"prices has no value for {problem.risk.axis.name(int(unpriced.argmax()))}, which "
            "is to be traded; give its price or, if it is cash, name it in Trading(cash=...)"
        )


def _cash_levels(
    problem: Problem, weights: Array, terms: TradingTerms, total: float
) -> tuple[float, float]:
    """The cash that must remain, and the cash that the weights ask for."""
    if terms.cash is None:
        return 0.0, max(total - fsum(weights.tolist()), 0.0) * terms.value
    target = float(weights[terms.cash])
    floor = max(float(problem.lower[terms.cash]), min(target, 0.0))
    return floor * terms.value, max(target, floor) * terms.value


def _large_enough(side: Side, count: Array) -> Array:
    return np.where(count < side.smallest, 0.0, count)


def _by_priority(candidates: NDArray[np.bool_], priority: Array) -> NDArray[np.intp]:
    positions = np.flatnonzero(candidates)
    return positions[np.argsort(-priority[positions], kind="stable")]


def _round_sales(side: Side, to_raise: float) -> Array:
    """The nearest sales, with more where a withdrawal or a cash floor needs it."""
    count = np.maximum(_large_enough(side, np.rint(side.wanted)), side.needed)
    while (short := to_raise - fsum((count * side.value).tolist())) > 0:
        room = count < side.most
        if not room.any():
            break
        if (room & (side.wanted > _COUNT_NOISE)).any():
            room &= side.wanted > _COUNT_NOISE
        order = _by_priority(room, side.wanted - count)
        stride = max(np.floor(short / side.value[order].sum()), 1.0)
        raised = np.minimum(np.maximum(count + stride, side.smallest), side.most)
        proceeds = np.cumsum(((raised - count) * side.value)[order])
        chosen = order[: np.searchsorted(proceeds, short) + 1]
        count[chosen] = raised[chosen]
    return count


def _round_purchases(side: Side, allowed: NDArray[np.bool_], spare: float, reserve: float) -> Array:
    """Purchases that cost at most `spare`, and leave about `reserve` of it."""
    count = np.zeros(len(allowed))
    if spare <= 0:
        return count
    spare -= _raise_to(side.needed, count, np.flatnonzero(allowed & (side.needed > 0)), side, spare)
    worthwhile = allowed & (np.rint(side.wanted) >= side.smallest)
    worthwhile |= allowed & (side.smallest == 1) & (side.wanted > _COUNT_NOISE)
    extra = np.where(worthwhile, np.maximum(side.wanted - count, 0.0), 0.0)
    if fsum((np.floor(extra) * side.value).tolist()) > max(spare, 0.0):
        extra *= max(spare, 0.0) / fsum((extra * side.value).tolist())
    base = _large_enough(side, np.floor(count + extra))
    spare -= _raise_to(base, count, np.flatnonzero(base > count), side, spare)

    # Round up where that is nearer, and then elsewhere with the cash that is not wanted.
    above = np.minimum(np.maximum(count + 1, side.smallest), side.most)
    share = (side.wanted - count) / np.maximum(above - count, 1.0)
    spare -= _raise_to(above, count, _by_priority(worthwhile & (share >= 0.5), share), side, spare)
    rest = worthwhile & (share > _COUNT_NOISE) & (share < 0.5)
    _raise_to(above, count, _by_priority(rest, share), side, spare - reserve)
    return count


def _raise_to(goal: Array, count: Array, order: NDArray[np.intp], side: Side, cash: float) -> float:
    """Raise `count` to `goal` along `order`, where `cash` can pay for it. Returns the cost."""
    cost, spent = (goal - count) * side.value, 0.0
    while len(order := order[cost[order] <= cash - spent]):
        paid = int(np.searchsorted(np.cumsum(cost[order]), cash - spent, side="right"))
        count[order[:paid]] = goal[order[:paid]]
        spent += fsum(cost[order[:paid]].tolist())
        order = order[paid:]
    return spent
