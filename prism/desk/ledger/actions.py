"""Books a corporate action in every account, and in the prices that are remembered."""

from collections.abc import Iterable

from prism.desk.files.accounts.corporate_actions import DIVIDEND, MERGER, SPLIT, Action
from prism.desk.files.accounts.price_checks import is_far
from prism.desk.ledger.books import (
    BASIS,
    COST,
    LOT_SHARES,
    QUANTITY,
    SHARES,
    Book,
    Holding,
    Remarks,
    Trade,
)
from prism.model.errors import InputError

# As multiples of the last price.
_LARGE_DIVIDEND, _IMPOSSIBLE_PREMIUM = 0.1, 10


def book_action(
    action: Action, books: Iterable[Book], prices: dict[str, float], remarks: Remarks
) -> None:
    """`action` has its tickers as the books spell them."""
    for book in books:
        for table, rows in book.unparsed.items():
            if any(row.get("ticker") == action.ticker for row in rows):
                book.hold_back(table)
                remarks.doubt(book, f"rows that cannot be read still lack {action}")
        holding = book.holdings.get(action.ticker)
        if action.kind != DIVIDEND:
            _exchange(book, action, prices)
        elif holding and holding.unit == QUANTITY:
            book.add_cash(holding.amount * action.cash)
        elif holding:
            remarks.note(book, f"{action} is not paid, as the number of shares is unknown")


def check_terms(
    action: Action, books: Iterable[Book], prices: dict[str, float], remarks: Remarks
) -> None:
    """Compare what a dividend or a merger pays with the last price, to catch a wrong unit."""
    price, acquirer = prices.get(action.ticker), prices.get(action.successor)
    holders = [book for book in books if action.ticker in book.holdings]
    if not (price and holders) or action.kind not in (DIVIDEND, MERGER):
        return
    if action.kind == DIVIDEND:
        paid = action.cash
        impossible, unusual = paid >= price, paid >= _LARGE_DIVIDEND * price
    else:
        paid = action.cash + (action.ratio * acquirer if acquirer else 0.0)
        impossible = action.cash >= _IMPOSSIBLE_PREMIUM * price
        unusual = bool(acquirer or not action.ratio) and bool(is_far(paid, price))
    said = f"{action} pays {paid:g} for a share last priced at {price:g}; check its terms and units"
    if impossible:
        raise InputError(f"{action.where}: {said}")
    for book in holders if unusual else ():
        remarks.doubt(book, said)


def restate_price(action: Action, prices: dict[str, float]) -> None:
    price = prices.pop(action.ticker, None)
    if price is not None and action.ratio and price > action.cash:
        prices.setdefault(action.successor, (price - action.cash) / action.ratio)


def _exchange(book: Book, action: Action, prices: dict[str, float]) -> None:
    """Each share becomes `ratio` shares of the successor, and pays `cash`."""
    old, new, ratio = action.ticker, action.successor, action.ratio
    for trade in book.trades if ratio else ():
        if trade.ticker == old:
            trade.ticker, trade.quantity = new, trade.quantity * ratio
    if old not in book.holdings and old not in book.lots:
        return
    received = _received(action, prices)
    if holding := book.holdings.pop(old, None):
        _exchange_holding(book, action, holding, received, prices)
    lots = book.lots.pop(old, [])
    before = sum(lot.quantity for lot in lots)
    book.journal[LOT_SHARES, old] -= before
    book.journal[LOT_SHARES, new] += before * ratio
    for lot in (each for each in lots if each.quantity):
        gain = _gain(action, lot.cost, received)
        book.journal[BASIS, ""] += lot.quantity * (gain - action.cash)
        book.realised[action.day.year] += lot.quantity * gain
        if ratio:
            lot.quantity, lot.cost = lot.quantity * ratio, (lot.cost + gain - action.cash) / ratio
        elif book.taxed:
            book.trades.append(
                Trade(old, action.day, -lot.quantity, lot.quantity * gain, lot.acquired)
            )
    if ratio and lots:
        book.lots.setdefault(new, []).extend(lots)


def _received(action: Action, prices: dict[str, float]) -> float:
    """The worth of all that is given for one share in a merger that pays cash."""
    if not action.ratio or not action.cash:
        return action.cash
    if action.successor in prices:
        return action.cash + action.ratio * prices[action.successor]
    if action.ticker in prices:
        return max(prices[action.ticker], action.cash)
    raise InputError(f"{action.where}: the gain in {action} needs a price for either company")


def _gain(action: Action, cost: float, received: float) -> float:
    """Per share. With shares and cash, 26 U.S.C. 356 counts a gain up to the cash, and no loss."""
    if not action.ratio:
        return action.cash - cost
    return min(max(received - cost, 0.0), action.cash)


def _exchange_holding(
    book: Book, action: Action, holding: Holding, received: float, prices: dict[str, float]
) -> None:
    before, cost = holding.amount, holding.cost
    # A value or a weight is divided between cash and shares as the payment is.
    shares = before if holding.unit == QUANTITY else before / (received or 1.0)
    after = before * action.ratio if holding.unit == QUANTITY else before - shares * action.cash
    book.add_cash(shares * action.cash)
    book.journal[SHARES, action.ticker] -= before
    if cost is not None and action.cash:
        change = shares * (_gain(action, cost / shares, received) - action.cash)
        book.journal[COST, ""] += change
        cost += change
    if not action.ratio:
        return
    book.journal[SHARES, action.successor] += after
    price = holding.price and (holding.price - action.cash) / action.ratio
    if action.kind != SPLIT and action.successor in prices and action.ticker in prices:
        price = price and prices[action.successor]
    joined = book.holdings.setdefault(action.successor, Holding(0.0, holding.unit, price, 0.0))
    if joined.unit != holding.unit:
        raise InputError(f"{book.name!r} needs a price for both companies in {action}")
    joined.amount += after
    if cost is None or joined.cost is None:
        book.journal[COST, ""] -= (cost or 0.0) + (joined.cost or 0.0)
        joined.cost = None
    else:
        joined.cost += cost
