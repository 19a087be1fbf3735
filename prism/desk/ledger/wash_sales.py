"""Moves each disallowed loss to the shares that replace it, anywhere in the household.

Losses and purchases are matched share for share, the earliest of each first, whichever of the two
came first (26 CFR 1.1091-1). The tables do not say which of their earlier trades were matched, so
that is worked out again from them, by the same rule.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import groupby

from prism.desk.ledger.books import BASIS, COST, DUST, Book, Lot, Remarks, Trade
from prism.desk.ledger.fills import Fill
from prism.desk.ledger.trading import Booked
from prism.model.tax_rules import WASH_WINDOW
from prism.model.wash_sales import LOOK_BACK

WINDOW: timedelta = WASH_WINDOW.item()
KEPT: timedelta = LOOK_BACK.item()

_Key = tuple[Book, str, date, bool]  # a day's purchases of a ticker, and whether made elsewhere


@dataclass(eq=False, slots=True)
class _Purchase:
    book: Book
    ticker: str
    day: date
    spare: float  # the shares that are still held, and have replaced nothing
    elsewhere: bool = False
    lot: Lot | None = None


@dataclass(eq=False, slots=True)
class _Loss:
    book: Book
    trade: Trade
    left: float  # the shares that nothing has replaced
    cost: float | None = None  # of the lot sold, where that is known
    row: int = -1  # likewise, its number in the run

    def is_own(self, purchase: _Purchase) -> bool:
        """The rest of the purchase that was sold is no replacement."""
        trade, lot = self.trade, purchase.lot
        same = purchase.book is self.book and purchase.elsewhere == trade.elsewhere
        same = same and (purchase.ticker, purchase.day) == (trade.ticker, trade.acquired)
        return same and (lot is None or self.cost is None or lot.cost == self.cost)


def _key_of_lot(book: Book, sale: Trade, acquired: date) -> _Key:
    return book, sale.ticker, acquired, sale.elsewhere


def _is_loss(book: Book, trade: Trade) -> bool:
    return trade.quantity < 0 and trade.gain < 0 and not book.settings.retirement


def _match(
    losses: list[_Loss], purchases: list[_Purchase], day: date
) -> Iterable[tuple[_Loss, _Purchase, float]]:
    """Use up, in turn, the shares that wash each other by the end of `day`."""
    # Names break ties, so that a later day's replay makes the same matches.
    purchases = [each for each in purchases if each.day <= day]
    purchases.sort(key=lambda each: (each.day, each.book.name, each.ticker))
    # Lots of one date go in the order of their rows, as they do in gains.csv.
    losses.sort(key=lambda x: (x.trade.day, x.trade.acquired or date.max, x.book.name, x.row))
    for loss in losses:
        for purchase in purchases:
            shares = min(loss.left, purchase.spare)
            near = abs(purchase.day - loss.trade.day) <= WINDOW
            if shares > DUST and near and not loss.is_own(purchase):
                loss.left, purchase.spare = loss.left - shares, purchase.spare - shares
                yield loss, purchase, shares


def _match_own_day(
    loss: _Loss, purchase: _Purchase, fills: list[float], moved: dict[_Key, float]
) -> None:
    """A fill at another price is another purchase. Its lot's new date shows if it replaced."""
    sale, day = loss.trade, purchase.day
    old, new = (_key_of_lot(loss.book, sale, each) for each in (day, day - (sale.day - day)))
    own = min((size for size in fills if size > -sale.quantity - 1e-6), default=0.0)
    shares = max(min(loss.left, purchase.spare, sum(fills) - own, moved[old], -moved[new]), 0.0)
    loss.left, purchase.spare = loss.left - shares, purchase.spare - shares
    moved[old], moved[new] = moved[old] - shares, moved[new] + shares


class _Security:
    """One household's unmatched losses and purchases of one security."""

    def __init__(self) -> None:
        self.trades: list[tuple[Book, Trade]] = []
        self.lots: dict[_Key, list[Lot]] = defaultdict(list)
        self.adjusted: dict[_Key, float] = defaultdict(float)  # shares, by their lots' new date
        self.losses: list[_Loss] = []
        self.purchases: list[_Purchase] = []

    def replay(self, today: date) -> None:
        held = {key: sum(lot.quantity for lot in lots) for key, lots in self.lots.items()}
        bought = self._purchases(held)
        self.trades.sort(key=lambda pair: pair[1].day)
        fills = defaultdict[_Key, list[float]](list)
        for book, trade in (pair for pair in self.trades if pair[1].quantity > 0):
            fills[book, trade.ticker, trade.day, trade.elsewhere].append(trade.quantity)
        split = {key: sizes for key, sizes in fills.items() if sizes[1:]}
        moved = self._moved(bought, held)
        # Shares that were adjusted, kept their date and have been sold since.
        unmoved = defaultdict[_Key, float](float, {k: -n for k, n in self.adjusted.items()})
        for day, pairs in groupby(self.trades, lambda pair: pair[1].day):
            earlier = len(self.losses)
            for book, trade in (pair for pair in pairs if pair[1].quantity < 0):
                self._take_sold(book, trade, bought, held, unmoved)
                if _is_loss(book, trade):
                    self.losses.append(_Loss(book, trade, -trade.quantity))
            for loss in self.losses[earlier:] if split else ():
                key = _key_of_lot(loss.book, loss.trade, loss.trade.acquired or date.min)
                if key in split:
                    _match_own_day(loss, bought[key], split[key], moved)
            for loss, purchase, shares in _match(self.losses, list(bought.values()), day):
                # A loss with no holding period gives them a cost of their own, and no new date.
                key = purchase.book, purchase.ticker, purchase.day, purchase.elsewhere
                if loss.trade.acquired in (None, loss.trade.day) and fills[key]:
                    *rest, largest = sorted(fills[key])
                    split[key] = fills[key] = [*rest, largest - shares, shares]
                    unmoved[key] += shares
        list(_match(self.losses, list(bought.values()), today))
        for key, purchase in bought.items():
            # Shares that are gone from their day's lots replaced another lot of that day.
            for loss in (each for each in self.losses if each.is_own(purchase)):
                gone = min(loss.left, max(purchase.spare - held.get(key, 0.0), 0.0))
                loss.left, purchase.spare = loss.left - gone, purchase.spare - gone
            parts = []
            for lot in reversed(self.lots.get(key, ())):
                parts.append(replace(purchase, spare=min(purchase.spare, lot.quantity), lot=lot))
                purchase.spare -= parts[-1].spare
            self.purchases += (*reversed(parts), purchase)

    def _moved(self, bought: dict[_Key, _Purchase], held: dict[_Key, float]) -> dict[_Key, float]:
        """The shares of each date that are neither held under it nor were sold under it.

        They are positive for a purchase whose lots were adjusted, and negative for the new dates.
        """
        moved = defaultdict[_Key, float](float)
        for key, purchase in bought.items():
            moved[key] = purchase.spare - held.get(key, 0.0)
        for key, shares in self.adjusted.items():
            moved[key] -= shares
        for book, trade in self.trades:
            if trade.quantity < 0 and trade.acquired:
                moved[_key_of_lot(book, trade, trade.acquired)] += trade.quantity
        return moved

    def _purchases(self, held: dict[_Key, float]) -> dict[_Key, _Purchase]:
        """What was bought on each day: as it is listed, or as its lots and their sales show."""
        listed, shown = defaultdict[_Key, float](float), dict(held)
        for book, trade in self.trades:
            if trade.quantity > 0:
                listed[book, trade.ticker, trade.day, trade.elsewhere] += trade.quantity
            elif trade.acquired and (sold := _key_of_lot(book, trade, trade.acquired)) in shown:
                shown[sold] -= trade.quantity
        short = {key: shown[key] for key in held if listed[key] < held[key] - 1e-6}
        return {key: _Purchase(*key[:3], size, key[3]) for key, size in (listed | short).items()}

    def _take_sold(
        self,
        book: Book,
        sale: Trade,
        bought: dict[_Key, _Purchase],
        held: dict[_Key, float],
        unmoved: dict[_Key, float],
    ) -> None:
        left = -sale.quantity
        if sale.acquired and (key := _key_of_lot(book, sale, sale.acquired)) in bought:
            # The lot sold may have been an adjusted one, which only shares this purchase's date.
            spare, adjusted = bought[key].spare, min(max(unmoved[key], 0.0), left)
            unmoved[key], left = unmoved[key] - adjusted, left - adjusted
            bought[key].spare = max(spare - left, min(spare, held.get(key, 0.0)))
        elif sale.acquired is None and not sale.gain < 0 and not sale.elsewhere:
            # Such a sale explains why a lot is smaller than its listed purchase.
            for key in (key for key in held if key[:2] == (book, sale.ticker)):
                if key[2] <= sale.day:
                    gone = min(left, max(bought[key].spare - held[key], 0.0))
                    bought[key].spare, left = bought[key].spare - gone, left - gone


class WashSales:
    """Made before one day's trades of a household are booked, and given them afterwards."""

    def __init__(
        self, members: list[Book], fills: list[Fill], day: date, security: Callable[[str], str]
    ) -> None:
        self._day, self._security = day, security
        # Only a security that is sold today, or was sold at a loss, can have a wash sale.
        names = [fill.ticker for fill in fills if fill.shares < 0]
        names += (t.ticker for book in members for t in book.trades if _is_loss(book, t))
        traded = {security(fill.ticker) for fill in fills}
        self._open = {name: _Security() for name in map(security, names) if name in traded}
        since = day - KEPT
        for book in members:
            for trade in book.trades:
                if found := self._open.get(security(trade.ticker)):
                    found.trades.append((book, trade))
            for ticker, lots in book.lots.items():
                if found := self._open.get(security(ticker)):
                    for lot in lots:
                        if lot.adjusted:
                            found.adjusted[book, ticker, lot.acquired, False] += lot.quantity
                        elif lot.acquired >= since and lot.quantity > DUST:
                            found.lots[book, ticker, lot.acquired, False].append(lot)
        for found in self._open.values():
            if found.trades or found.lots:
                found.replay(day)

    def settle(self, booked: list[Booked], remarks: Remarks) -> None:
        for book, trade, lot in booked:
            if (found := self._open.get(self._security(trade.ticker))) is None:
                continue
            if trade.quantity > 0:
                found.purchases.append(
                    _Purchase(book, trade.ticker, trade.day, trade.quantity, lot=lot)
                )
                continue
            for purchase in (each for each in found.purchases if lot and each.lot is lot):
                purchase.spare = max(purchase.spare + trade.quantity, 0.0)
            if _is_loss(book, trade):
                of_lot = (lot.cost, lot.origin) if lot else ()
                found.losses.append(_Loss(book, trade, -trade.quantity, *of_lot))
        for found in self._open.values():
            for match in _match(found.losses, found.purchases, self._day) if found.losses else ():
                _disallow(*match, remarks)


def _disallow(loss: _Loss, purchase: _Purchase, shares: float, remarks: Remarks) -> None:
    sale, buyer, lot = loss.trade, purchase.book, purchase.lot
    per_share = sale.gain / sale.quantity
    if not sale.elsewhere:
        loss.book.realised[sale.day.year] += shares * per_share
    holding = buyer.holdings.get(purchase.ticker)
    if buyer.settings.retirement and not purchase.elsewhere:
        remarks.note(loss.book, "a loss is forfeited, as a retirement account bought the shares")
    elif lot:
        _list_purchase(buyer, purchase)
        since = lot.acquired - (sale.day - (sale.acquired or sale.day))
        part = replace(
            lot, quantity=shares, cost=lot.cost + per_share, acquired=since, adjusted=True
        )
        lots = buyer.lots[purchase.ticker]
        lots.insert(lots.index(lot) + 1, part)
        lot.quantity -= shares
        buyer.journal[BASIS, ""] += shares * per_share
        if buyer is not loss.book:
            remarks.note(buyer, "its lots take on a loss disallowed elsewhere in its household")
    elif holding and holding.cost is not None and not purchase.elsewhere:
        holding.cost += shares * per_share
        buyer.journal[COST, ""] += shares * per_share
    else:
        remarks.note(
            loss.book, "a disallowed loss belongs in the basis of shares that have no lot here"
        )


def _list_purchase(book: Book, purchase: _Purchase) -> None:
    """Once its lot has an earlier date, only the trades can show that a purchase was made."""
    ticker, day = purchase.ticker, purchase.day
    own = [trade for trade in book.trades if trade.ticker == ticker and not trade.elsewhere]
    if not any(trade.quantity > 0 and trade.day == day for trade in own):
        held = sum(lot.quantity for lot in book.lots[ticker] if lot.acquired == day)
        sold = sum(trade.quantity for trade in own if trade.acquired == day)
        book.trades.append(Trade(ticker, day, held - sold))
