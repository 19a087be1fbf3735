"""A second ledger for the tests. It shares no code with the product, and never reads its folders.

It remembers which shares have been matched in a wash sale, where the product has to infer that.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from datetime import date


@dataclass(eq=False)
class Parcel:
    """Shares bought together. Only those of a taxed account are ever sold from."""

    owner: str
    ticker: str
    shares: float
    basis: float
    since: date
    purchase: tuple  # its day and price, which later events leave alone
    fresh: bool = True  # they have not replaced a loss
    turn: float = float("inf")  # in today's instructions to the broker

    def split_off(self, shares):
        part = replace(self, shares=shares, basis=self.basis * shares / self.shares)
        self.shares, self.basis = self.shares - shares, self.basis - part.basis
        return part


@dataclass(eq=False)
class Loss:
    owner: str
    ticker: str
    day: date
    shares: float  # that nothing has replaced
    each: float
    parcel: Parcel | None = None
    row: int = 0  # of the parcel that it was sold from


@dataclass
class Reference:
    kinds: dict  # by account: lots, proxy, none, ira or spouse
    household: dict
    shares: Counter = field(default_factory=Counter)  # by account and ticker, as is the next
    cost: Counter = field(default_factory=Counter)
    cash: Counter = field(default_factory=Counter)  # with any cash flow that is still to come
    realised: Counter = field(default_factory=Counter)  # by account and year
    costless: set = field(default_factory=set)  # the holdings whose cost was never given
    parcels: list = field(default_factory=list)
    losses: list = field(default_factory=list)
    seen: Counter = field(default_factory=Counter)

    def buy(self, owner, ticker, shares, paid, day):
        self.shares[owner, ticker] += shares
        self.cost[owner, ticker] += paid
        self.cash[owner] -= paid
        self.parcels.append(
            Parcel(owner, ticker, shares, paid, day, (day, round(paid / shares, 9)))
        )

    def lots(self, owner, ticker):
        return [
            p for p in self.parcels if (p.owner, p.ticker) == (owner, ticker) and p.shares > 1e-7
        ]

    def identify(self, sales):
        """Number the lots that a run's gains.csv names."""
        for parcel in self.parcels:
            parcel.turn = float("inf")
        for turn, row in enumerate(sales):
            left, cost = float(row["quantity"]), float(row["cost_per_share"])
            for parcel in self.lots(row["account"], row["ticker"]):
                same = abs(parcel.basis / parcel.shares - cost) < 1e-6
                if (
                    left > 1e-7
                    and parcel.turn > turn
                    and same
                    and str(parcel.since) == row["acquired"]
                ):
                    parcel.turn, left = turn, left - parcel.shares
            assert left < 1e-6, row

    def sell(self, owner, ticker, shares, received, day):
        key, kind = (owner, ticker), self.kinds[owner]
        cost = self.cost[key] * shares / self.shares[key]
        self.shares[key] -= shares
        self.cost[key] -= cost
        self.cash[owner] += received
        if key in self.costless:  # it may be a loss, of which nothing can be moved
            self.losses.append(Loss(owner, ticker, day, 0.0, 0.0))
        elif kind in ("proxy", "none") and received < cost:
            self.losses.append(Loss(owner, ticker, day, shares, (cost - received) / shares))
        if self.shares[key] < 1e-7:
            self.costless.discard(key)
        left = shares if kind == "lots" else 0
        for parcel in sorted(
            self.lots(owner, ticker), key=lambda parcel: (parcel.turn, parcel.since)
        ):
            if left > 1e-7:
                sold = parcel.split_off(min(left, parcel.shares))
                left -= sold.shares
                gain = received * sold.shares / shares - sold.basis
                self.realised[owner, day.year] += gain
                if gain < 0:
                    each, row = -gain / sold.shares, self.parcels.index(parcel)
                    self.losses.append(Loss(owner, ticker, day, sold.shares, each, sold, row))

    def wash(self):
        """At the end of a day of trading."""
        for loss in sorted(
            self.losses,
            key=lambda x: (x.day, x.parcel.since if x.parcel else date.max, x.owner, x.row),
        ):
            for parcel in sorted(self.parcels, key=lambda parcel: (parcel.since, parcel.owner)):
                if min(loss.shares, parcel.shares) > 1e-7 and self._replaces(parcel, loss):
                    self._disallow(loss, parcel)

    def _replaces(self, parcel, loss):
        sold = loss.parcel
        if sold and sold.fresh and (sold.owner, sold.purchase) == (parcel.owner, parcel.purchase):
            return False
        return (
            parcel.fresh
            and parcel.ticker == loss.ticker
            and self.household[parcel.owner] == self.household[loss.owner]
            and abs((parcel.since - loss.day).days) <= 30
        )

    def _disallow(self, loss, parcel):
        part = parcel.split_off(min(loss.shares, parcel.shares))
        amount, part.fresh = part.shares * loss.each, False
        loss.shares -= part.shares
        part.basis += amount
        if loss.parcel:
            part.since -= loss.day - loss.parcel.since
        self.parcels.insert(self.parcels.index(parcel) + 1, part)
        self.realised[loss.owner, loss.day.year] += amount
        if self.shares[part.owner, part.ticker] > 1e-7:
            self.cost[part.owner, part.ticker] += amount
        self.seen[
            "own wash" if part.owner == loss.owner else f"wash by {self.kinds[part.owner]}"
        ] += 1

    def holders(self, ticker):
        held = [(o, n) for (o, name), n in self.shares.items() if name == ticker and n > 1e-7]
        return [(owner, shares) for owner, shares in held if self.kinds[owner] != "spouse"]

    def dividend(self, ticker, amount):
        for owner, shares in self.holders(ticker):
            self.cash[owner] += shares * amount

    def exchange(self, old, new, ratio):
        """A split, a rename or a merger for shares."""
        for owner, _ in self.holders(old):
            shares, cost = self.shares.pop((owner, old)), self.cost.pop((owner, old))
            self.shares[owner, new] += shares * ratio
            self.cost[owner, new] += cost
            if (owner, old) in self.costless:
                self.costless.add((owner, new))
        for each in (*self.parcels, *self.losses):
            if each.ticker == old:
                each.ticker, each.shares = new, each.shares * ratio
                if isinstance(each, Loss):
                    each.each /= ratio

    def pay_boot(self, ticker, cash, worth, day):
        """The cash of a merger that also gives shares. A gain counts up to it, and no loss does."""

        def gain(shares, basis):
            return min(max(shares * worth - basis, 0), shares * cash)

        for owner, shares in self.holders(ticker):
            self.cash[owner] += shares * cash
            self.cost[owner, ticker] += gain(shares, self.cost[owner, ticker]) - shares * cash
            for parcel in self.lots(owner, ticker) if self.kinds[owner] == "lots" else ():
                realised = gain(parcel.shares, parcel.basis)
                self.realised[owner, day.year] += realised
                parcel.basis += realised - parcel.shares * cash

    def pay_out_if_empty(self, owner):
        if not any(n > 1e-7 for (name, _), n in self.shares.items() if name == owner):
            self.cash[owner] = 0
            self.seen["closed"] = 1

    def buy_out(self, ticker, price, day):
        for owner, shares in self.holders(ticker):
            self.sell(owner, ticker, shares, shares * price, day)
        self.losses = [loss for loss in self.losses if loss.ticker != ticker]

    def is_barred(self, owner, ticker, day):
        return any(
            (loss.ticker, self.household[loss.owner]) == (ticker, self.household[owner])
            and 0 < (day - loss.day).days <= 30
            for loss in self.losses
        )

    def open_lots(self):
        """The shares and basis of the taxed accounts, by account, ticker and holding period."""
        found = defaultdict(float)
        for p in self.parcels:
            if self.kinds[p.owner] == "lots" and p.shares > 1e-7:
                found[p.owner, p.ticker, str(p.since), "shares"] += p.shares
                found[p.owner, p.ticker, str(p.since), "basis"] += p.basis
        return found
