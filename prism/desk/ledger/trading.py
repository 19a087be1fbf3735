"""Books purchases, sales and cash flows."""

import math
from datetime import date

import numpy as np

from prism.desk.files.accounts.closing import is_closing, sells_everything
from prism.desk.files.accounts.universe import Assets
from prism.desk.ledger.books import (
    BASIS,
    COST,
    DUST,
    LOT_SHARES,
    QUANTITY,
    SHARES,
    VALUE,
    WEIGHT,
    Book,
    Holding,
    Lot,
    Trade,
)
from prism.desk.ledger.fills import Fill
from prism.desk.ledger.stored_run import Order
from prism.model.errors import InputError
from prism.model.frozen import Array

# A purchase, or the sale of one lot. The lot is None in an account that has none.
Booked = tuple[Book, Trade, Lot | None]


def book_fill(book: Book, fill: Fill) -> list[Booked]:
    """A fee adds to the basis of a purchase, and comes out of the proceeds of a sale."""
    ticker, shares = fill.ticker, fill.shares
    paid = shares * fill.price + fill.fee
    price = paid / shares if fill.fee else fill.price
    book.add_cash(-paid)
    holding = book.holdings.get(ticker) or _new_holding(book, ticker, QUANTITY)
    was_long, gain = holding.amount > DUST, _move(book, ticker, holding, shares, paid)
    if fill.day is None:
        return []
    booked: list[Booked] = []
    if shares > 0:
        lot = Lot(shares, price, fill.day) if book.keeps_lots else None
        if lot:
            book.lots.setdefault(ticker, []).append(lot)
            book.journal[LOT_SHARES, ticker] += shares
            book.journal[BASIS, ""] += paid
        booked.append((book, Trade(ticker, fill.day, shares), lot))
    else:
        booked, left = _sell_lots(book, fill, fill.day, price)
        if left > 1e-6 and book.taxed and was_long:
            raise InputError(f"{book.name!r} sells more {ticker!r} than its lots hold")
        if left > 1e-6:
            unknown = math.nan if was_long else 0.0
            own = unknown if gain is None else gain * left / -shares
            booked.append((book, Trade(ticker, fill.day, -left, own), None))
    for _, trade, _ in booked:
        if book.settings.retirement:
            trade.gain = 0.0
        if book.records_trades and holding.unit == QUANTITY:
            book.trades.append(trade)
    return booked if holding.unit == QUANTITY else []


def _new_holding(book: Book, ticker: str, unit: str) -> Holding:
    holding = book.holdings[ticker] = Holding(0.0, unit, cost=0.0 if book.knows_cost else None)
    return holding


def _move(book: Book, ticker: str, holding: Holding, shares: float, paid: float) -> float | None:
    """Change a holding and its average cost. Returns the gain on a sale, if the cost is known."""
    before, gain = holding.amount, None
    holding.amount += shares
    book.journal[SHARES, ticker] += shares
    if holding.cost is not None:
        change = paid if shares > 0 else -holding.cost * min(-shares / max(before, DUST), 1.0)
        holding.cost += change
        book.journal[COST, ""] += change
        if holding.amount < -DUST:  # a short position has no average cost
            holding.cost = None
        elif shares < 0:
            gain = change - paid
    if abs(holding.amount) <= (DUST if holding.unit == QUANTITY else 1e-15):
        del book.holdings[ticker]
    return gain


def _sell_lots(book: Book, fill: Fill, day: date, price: float) -> tuple[list[Booked], float]:
    """The lots that the run chose, in its order, and otherwise the oldest. Also what is left."""
    turn = {lot: at for at, lot in enumerate(fill.order.lots)}
    lots, left, booked = book.lots.get(fill.ticker, []), -fill.shares, list[Booked]()
    for lot in sorted(lots, key=lambda lot: (turn.get(lot.origin, len(turn)), lot.acquired)):
        if left <= DUST:
            break
        if (shares := min(left, lot.quantity)) > 0:
            lot.quantity, left = lot.quantity - shares, left - shares
            gain = shares * (price - lot.cost)
            book.journal[BASIS, ""] -= shares * price - gain
            book.realised[day.year] += gain
            booked.append((book, Trade(fill.ticker, day, -shares, gain, lot.acquired), lot))
    book.journal[LOT_SHARES, fill.ticker] += fill.shares + (0.0 if book.taxed and lots else left)
    return booked, left


def value_solved_for(book: Book, universe: Assets) -> float:
    """What a weight of one stood for in the run."""
    held = book.position
    if held is None or held.value is None:
        return 1.0
    selling = sells_everything(held, book.settings, universe)
    return held.value + (0.0 if selling else book.settings.cash_flow)


def fills_to_reach(book: Book, weights: Array, universe: Assets, day: date | None) -> list[Fill]:
    """For an account without orders, the trades in fractions of shares that give `weights`."""
    held, fills = book.position, []
    assert held is not None
    wanted = weights * value_solved_for(book, universe)
    change = wanted - held.weights * (1.0 if held.value is None else held.value)
    for asset in np.flatnonzero(change).tolist():
        ticker, price = universe.tickers.names[asset], float(held.prices[asset])
        if asset == universe.cash or (wanted[asset] and abs(change[asset] / wanted[asset]) < 1e-12):
            continue
        unit = WEIGHT if book.by_weight else VALUE if math.isnan(price) else QUANTITY
        holding = book.holdings.get(ticker) or _new_holding(book, ticker, unit)
        price = price if unit == QUANTITY else 1.0
        shares = float(change[asset]) / price if wanted[asset] else -holding.amount
        fills.append(Fill.whole(Order(book.name, ticker, shares, price), day))
    if book.by_weight:  # a table of weights leaves out what the budget does not invest
        book.add_cash(float(change.sum()))
    return fills


def note_closing(book: Book) -> None:
    """Prices move, so a withdrawal of today's value is remembered as one of everything."""
    book.closing = book.position is not None and is_closing(book.position, book.settings)


def settle_cash_flow(book: Book, shortfall: float) -> None:
    """Book a deposit or a withdrawal. `shortfall` is the cash that the fills failed to raise."""
    flow = book.settings.cash_flow
    if book.closing:
        if not book.holdings and book.cash > -0.005:
            book.add_cash(-book.cash)
            book.closed, book.flow_left = True, 0.0
        return
    unpaid = min(max(-(book.cash + flow), 0.0), max(shortfall, 0.0), max(-flow, 0.0))
    book.flow_left = -round(unpaid, 2)
    book.add_cash(flow - book.flow_left)
