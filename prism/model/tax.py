"""The tax lots of one account."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.model import tax_arrays, wash_sales
from prism.model import tax_rules as rules
from prism.model.errors import InputError
from prism.model.frozen import Array, Frozen, freeze
from prism.model.labels import Axis, listed
from prism.model.numbers import FINITE, NON_NEGATIVE, Domain, to_scalar
from prism.model.problem import Problem
from prism.model.tax_schedule import Group, TaxSchedule
from prism.model.tax_tables import Days, Lots, Trades, read_day, read_groups, read_lots, read_trades
from prism.model.trading import POSITIVE, Quotes, cash_position, label_at, positions_of, read_cash
from prism.model.wash_sales import Replacements, Stretches

_RATE = Domain(0.0, 1.0, "a fraction from 0 to 1, such as 0.238 for 23.8%")

# How far a holding may be from the weight of its lots: enough for weights saved to six decimals.
_AGREEMENT = 1e-6

# Under the first rules, any recent purchase cancelled a name's whole saving. Stored runs keep them.
_FIRST_RULES, _RULES = 1, 2


class Tax(Frozen):
    """US tax on the gains that a rebalance realises, less the tax that its losses save.

    Within a name, the lots with the least tax per dollar are sold first. A lot that was bought in
    the last 30 days and is at a loss goes before them, since it would wash their losses if kept.

    Parameters
    ----------
    lots : DataFrame
        One row per open lot: ``ticker``, ``quantity``, ``cost_per_share`` and ``acquired``.
        With an unlabelled risk model, a ticker is the asset's position. Optional columns:
        ``lot_id``, and ``adjusted`` for a lot that has already replaced a wash sale.
    prices : Series or mapping
        Per share, for every name in `lots`. `make_orders` also needs those of names to buy.
    account_value : float
        The amount that a weight of one stands for, cash included.
    as_of : date or str
        The trade date.
    short_rate, long_rate : float
        The tax rates on lots held a year or less, and for more than a year.
    recent_trades : DataFrame, optional
        ``ticker``, ``date``, ``quantity`` (negative for a sale) and, for a sale, its ``gain``
        (negative for a loss), with one row per lot sold. Optional columns: ``elsewhere`` for a
        trade in another account of the household, and the ``acquired`` date of a lot sold.
        Names may be outside the risk model. Only the last 90 days matter.
    cash : label, optional
        An asset that is held without lots. A riskless asset need not be named.
    identical : list of lists of tickers, optional
        Groups that count as one security for wash sales.
    min_loss, min_loss_fraction : float
        The least loss worth harvesting in one lot, in currency and as a fraction of its cost.
        A lot with a smaller loss can still be sold, but the objective gives it no credit.
    cash_flow : float
        A deposit, or a withdrawal if negative. It is added to `account_value`, so weights are
        fractions of what the account is worth afterwards.
    """

    account_value: float
    as_of: date
    short_rate: float
    long_rate: float
    cash: Any
    identical: tuple[tuple[Any, ...], ...]
    min_loss: float
    min_loss_fraction: float
    rules: int  # the version of the wash-sale rules
    lot_table: Lots
    _trades: Trades
    quotes: Quotes
    replacements: Replacements
    _securities: pd.Index  # the names that `_security` numbers
    _security: NDArray[np.intp]
    lot_price: Array  # per lot, as are the next two
    long_term: NDArray[np.bool_]
    _threatened: NDArray[np.bool_]  # a loss that a recent purchase could disallow
    _order: NDArray[np.intp]  # of sale, among the lots of one name
    _stretches: Stretches

    def __init__(
        self,
        lots: Any,
        *,
        prices: Any,
        account_value: float,
        as_of: Any,
        short_rate: float,
        long_rate: float,
        recent_trades: Any = None,
        cash: Any = None,
        identical: Any = None,
        min_loss: float = 0.0,
        min_loss_fraction: float = 0.0,
        cash_flow: float = 0.0,
    ) -> None:
        day = read_day("as_of", as_of)
        trades = read_trades(recent_trades, day)
        recent = trades.date >= day - wash_sales.LOOK_BACK
        flow = to_scalar("cash_flow", cash_flow, FINITE)
        value = to_scalar("account_value", account_value, NON_NEGATIVE if flow else POSITIVE)
        if value + flow <= 0.0:
            raise InputError(
                f"cash_flow is {flow:.2f}, and the account is worth {value:.2f}; "
                "withdraw less than all of it"
            )
        self._set(
            account_value=value + flow,
            as_of=day.item(),
            short_rate=to_scalar("short_rate", short_rate, _RATE),
            long_rate=to_scalar("long_rate", long_rate, _RATE),
            cash=read_cash(cash),
            identical=read_groups(identical),
            min_loss=to_scalar("min_loss", min_loss, NON_NEGATIVE),
            min_loss_fraction=to_scalar("min_loss_fraction", min_loss_fraction, _RATE),
            rules=_RULES,
            lot_table=read_lots(lots, day),
            _trades=Trades._make(column[recent] for column in trades),
            quotes=Quotes.read("prices", prices),
        )
        self._rate_lots()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "rules" not in state:  # pickled by the first release
            self._set(identical=(), min_loss=0.0, min_loss_fraction=0.0, rules=_FIRST_RULES)
            lots, count = self.lot_table, len(self._trades.date)
            unmarked, unknown = np.zeros(count, bool), np.full(count, "NaT", "M8[D]")
            self._set(
                lot_table=lots._replace(adjusted=np.zeros(len(lots.name), bool)),
                _trades=self._trades._replace(elsewhere=unmarked, acquired=unknown),
            )
            self._rate_lots()

    def _rate_lots(self) -> None:
        lots, day = self.lot_table, np.datetime64(self.as_of)
        price, found = self._ticker_prices()[lots.name], self._find_replacements(day)
        long_term = rules.is_long_term(lots.acquired, day)
        at_loss = (lots.cost > price) & (lots.quantity > 0)
        threatened = at_loss & found.threaten()
        gain = 1.0 - lots.cost / price
        rate = np.where(long_term, self.long_rate, self.short_rate) * gain
        if self.min_loss or self.min_loss_fraction:
            loss = lots.cost - price
            small = loss * self._purchase_sizes() < self.min_loss
            rate[at_loss & (small | (loss < self.min_loss_fraction * lots.cost))] = 0.0
        if self.rules == _FIRST_RULES:
            rate[threatened] = 0.0
        later = ~at_loss | (2 * found.own(found.shares) <= found.own(lots.quantity))
        if self.rules == _FIRST_RULES or not found.shares.any():
            order = np.argsort(rate, kind="stable")
        else:
            used = found.shares == 0, found.shares < lots.quantity
            order = np.lexsort((*used, found.purchase, rate, later))
        self._set(
            replacements=found,
            lot_price=freeze(price),
            long_term=freeze(long_term),
            _threatened=freeze(threatened),
            _order=freeze(order[lots.quantity[order] > 0]),
        )
        self._set(_stretches=self._cut_at_rate_changes(np.array([rate, gain])))

    def _purchase_sizes(self) -> Array:
        """The shares of each lot, with the rows that share its name, date and cost."""
        lots = self.lot_table
        keys = [lots.name, lots.acquired, lots.cost]
        return pd.Series(lots.quantity).groupby(keys).transform("sum").to_numpy()

    def _find_replacements(self, day: np.datetime64) -> Replacements:
        lots, trades, names = self.lot_table, self._trades, self.lot_table.tickers
        others = [*trades.ticker, *(name for group in self.identical for name in group)]
        if others:
            names = names.append(pd.Index(others)).unique()
        security = np.arange(len(names))
        for group in self.identical:
            members = names.get_indexer(pd.Index(group))
            security[members] = members.min()
        self._set(_securities=names, _security=freeze(security))
        if self.rules == _FIRST_RULES:
            return wash_sales.first_release_replacements(lots, trades, day)
        traded = self._security_of(trades.ticker)
        return wash_sales.find_replacements(lots, security[lots.name], trades, traded, day)

    def _cut_at_rate_changes(self, rates: Array) -> Stretches:
        lots, order = self.lot_table, self._order
        if self.rules == _FIRST_RULES or not self._threatened.any():
            return Stretches(lots.name[order], lots.quantity[order], rates[:, order])
        washed = np.isin(lots.name[order], lots.name[self._threatened])
        plain, order = order[~washed], order[washed]
        order = order[np.argsort(lots.name[order], kind="stable")]
        cut = wash_sales.washed_stretches(lots, order, rates, self.replacements)
        whole = lots.name[plain], lots.quantity[plain], rates[:, plain]
        return Stretches(*(np.concatenate(pair, axis=-1) for pair in zip(whole, cut, strict=True)))

    def securities_of(self, assets: Axis) -> NDArray[np.intp]:
        """A number that identical assets share; -1 for one that the tax knows nothing of."""
        return self._security_of(pd.Index(label_at(np.arange(assets.size), assets)))

    def _security_of(self, tickers: pd.Index) -> NDArray[np.intp]:
        if not len(tickers):
            return np.zeros(0, np.intp)
        return np.append(self._security, -1)[self._securities.get_indexer(tickers)]

    def _ticker_prices(self) -> Array:
        quotes, tickers = self.quotes, self.lot_table.tickers
        if quotes.labels is None and quotes.values.ndim:
            quotes = Quotes(quotes.values, pd.RangeIndex(len(quotes.values)))
        prices = quotes.over("prices", Axis(len(tickers), tickers))
        unpriced = tickers[np.isnan(prices)]
        if len(unpriced):
            raise InputError(
                f"prices has no value for {listed(unpriced, len(unpriced))}, which has lots; "
                "give a Series or mapping from ticker to price"
            )
        return prices

    @property
    def holdings(self) -> pd.Series:
        """The weight of each name's lots, ready for ``Problem(holdings=...)``."""
        lots = self.lot_table
        value = np.bincount(lots.name, lots.quantity * self.lot_price, len(lots.tickers))
        return pd.Series(value / self.account_value, index=lots.tickers, name="weight")

    @property
    def restricted(self) -> pd.DataFrame:
        """The names that the wash-sale rule restricts.

        The columns are ``ticker``, ``restriction`` (``no_buy`` or ``no_loss``), ``until`` (its
        last day) and ``reason``.
        """
        lots, trades, found = self.lot_table, self._trades, self.replacements
        fresh, lost = found.shares > 0, self._recent_losses()
        sold = _latest(self._security_of(trades.ticker[lost]), trades.date[lost])
        bought = _latest(
            np.append(found.security[fresh], found.outside_security),
            np.append(lots.acquired[fresh], found.outside_date),
        )
        washable = set(lots.name[self._threatened].tolist())
        members = defaultdict(list)
        for at, security in enumerate(self._security.tolist()):
            members[security].append(at)
        tickers = self._securities.tolist()
        rows = [
            (tickers[at], restriction, day + rules.WASH_WINDOW, reason.format(day))
            for restriction, events, reason in (
                ("no_buy", sold, "sold at a loss on {}, so it may not be bought"),
                ("no_loss", bought, "bought on {}, so each share kept disallows the loss on one"),
            )
            for security, day in events.items()
            for at in members[security]
            if restriction == "no_buy" or at in washable
        ]
        return pd.DataFrame(rows, columns=["ticker", "restriction", "until", "reason"])

    def _recent_losses(self) -> NDArray[np.bool_]:
        trades = self._trades
        return (trades.gain < 0) & rules.in_window(trades.date, np.datetime64(self.as_of))

    def sale_order(self, assets: Axis) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The lots by asset and then in the order of sale, and the asset of each."""
        order, asset = self._by_asset(self.lot_table.name[self._order], assets)
        return self._order[order], asset

    def _assets_of(self, name: NDArray[np.intp], assets: Axis) -> NDArray[np.intp]:
        return positions_of(self.lot_table.tickers.tolist(), assets, "lots")[name]

    def _by_asset(self, name: NDArray[np.intp], assets: Axis) -> tuple[NDArray[np.intp], ...]:
        asset = self._assets_of(name, assets)
        # NumPy sorts 16-bit keys by radix, several times faster.
        order = np.argsort(asset.astype(np.uint16) if assets.size < 2**16 else asset, kind="stable")
        return order, asset[order]

    def _schedule_for(self, problem: Problem) -> TaxSchedule:
        assets, holdings, lots = problem.risk.axis, problem.holdings, self.lot_table
        name, quantity, rates = self._stretches
        order, asset = self._by_asset(name, assets)
        price = np.empty(len(lots.tickers))
        price[lots.name] = self.lot_price
        weight = (quantity * price[name])[order] / self.account_value
        counts = np.bincount(asset, minlength=assets.size)
        worth = np.bincount(asset, weight, assets.size).astype(float)
        self._require_agreement(problem, worth, counts > 0)
        start = np.concatenate(([0], np.cumsum(counts))).astype(np.int64)
        running = np.concatenate(([0.0], np.cumsum(weight)))
        sold = np.minimum(running[1:] - running[start[asset]], holdings[asset])
        sold[start[1:][counts > 0] - 1] = holdings[counts > 0]
        rates = rates.take(order, axis=1) * [[1.0], [self.account_value]]
        return TaxSchedule(
            start, sold, rates, *self._purchase_bans(assets), cash_position(self.cash, assets)
        )

    def _purchase_bans(self, assets: Axis) -> tuple[NDArray[np.bool_], tuple[Group, ...]]:
        """The assets that may not be bought, and the groups within which orders could wash."""
        lost = self._recent_losses()
        if not lost.any() and not self.identical:
            return np.zeros(assets.size, bool), ()
        security = self.securities_of(assets)
        no_buy = np.isin(security, self._security_of(self._trades.ticker[lost]))
        at_loss, groups = self._at_loss(assets), []
        for number in self._security_of(pd.Index([group[0] for group in self.identical])):
            members = np.flatnonzero(security == number)
            if len(members) > 1 and at_loss[members].any() and not no_buy[members[0]]:
                groups.append(Group(freeze(members), freeze(at_loss[members])))
        return no_buy, tuple(groups)

    def _at_loss(self, assets: Axis) -> NDArray[np.bool_]:
        """The assets that have a lot with a loss."""
        lots = self.lot_table
        losing = lots.name[(lots.cost > self.lot_price) & (lots.quantity > 0)]
        return np.bincount(self._assets_of(losing, assets), minlength=assets.size) > 0

    def _with_purchases(self, tickers: Any, shares: Array) -> Self:
        """This tax, once other accounts of the household have bought `shares` today."""
        twin, days = self.__copy__(), np.full((2, len(shares)), [[self.as_of], [None]], "M8[D]")
        added = days[0], shares, 0.0 * shares, shares > 0.0, days[1]
        columns: Any = map(np.concatenate, zip(self._trades[1:], added, strict=True))
        twin._set(_trades=Trades(pd.Index([*self._trades.ticker, *tickers]), *columns))
        twin._rate_lots()
        return twin

    def _require_agreement(
        self, problem: Problem, weight: Array, has_lots: NDArray[np.bool_]
    ) -> None:
        assets, holdings = problem.risk.axis, problem.holdings
        # A position that is fixed by its bounds is never sold, so it needs no lots.
        fixed = (problem.lower == holdings) & (problem.upper == holdings)
        untaxed = fixed | (problem.risk.variance == 0.0)
        if self.cash is not None:
            untaxed[cash_position(self.cash, assets)] = True
        wrong = (np.abs(weight - holdings) > _AGREEMENT) & (has_lots | ~untaxed)
        wrong |= has_lots & (holdings < 0)
        if wrong.any():
            at, others = int(wrong.argmax()), int(wrong.sum()) - 1
            remedy = "check the quantities, prices and account_value, or pass holdings=tax.holdings"
            if not has_lots[at]:
                remedy = "add its lots or, if it is cash, name it in Tax(cash=...)"
            raise InputError(
                f"lots disagree with holdings for {assets.name(at)}"
                f"{f' (and {others} more)' if others else ''}: its lots are worth "
                f"{weight[at]:.8g} of the account, and its holding is {holdings[at]:.8g}; {remedy}"
            )

    def to_arrays(self, assets: Axis) -> dict[str, Any]:
        """Numeric arrays from which `from_arrays` rebuilds the same tax over `assets`."""
        lots, prices = self.lot_table, self.quotes.over("prices", assets)
        fields = vars(self) | {"prices": prices, "cash": cash_position(self.cash, assets)}
        return tax_arrays.write(lots, self._assets_of(lots.name, assets), self._trades, fields)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], assets: Axis) -> Self:
        version = int(arrays.get("rules", _FIRST_RULES))
        if version not in (_FIRST_RULES, _RULES):
            raise InputError(f"the tax rules are of version {version}; use a later release")
        tax = cls(**tax_arrays.read(arrays, assets))
        if version != tax.rules:
            tax._set(rules=version)
            tax._rate_lots()
        return tax

    def __repr__(self) -> str:
        names = len(self.lot_table.tickers)
        return f"Tax({len(self.lot_price)} lots of {names} names, as of {self.as_of})"


def _latest(security: NDArray[np.intp], days: Days) -> dict[int, np.datetime64]:
    """The last day of each security, in the order of their first days."""
    order = np.argsort(days, kind="stable")
    return dict(zip(security[order].tolist(), days[order], strict=True))
