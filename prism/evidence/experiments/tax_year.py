"""The worked example: one taxable account, rebalanced through 2020."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import prism
from prism.evidence.data.market import load_market
from prism.evidence.errors import EvidenceError
from prism.evidence.harness.calls import Trial
from prism.evidence.harness.rows import ACCEPTED, Row
from prism.evidence.instances.families import Recipe
from prism.evidence.instances.tax_accounts import LONG_RATE, SHORT_RATE, trailing_risk
from prism.evidence.study import Study

OPENED, FIRST_DAY, LAST_DAY = "2019-07-01", "2020-01-01", "2020-12-31"
DEPOSIT, COST, MIN_TRADE = 1e7, 5e-4, 200.0


class Day(NamedTuple):
    """What is known on a day of trading."""

    date: pd.Timestamp
    prices: pd.Series
    benchmark: pd.Series
    risk: prism.FactorRisk


class LotAccount(NamedTuple):
    """Open lots, past trades in the form of `Tax(recent_trades=...)`, and idle cash."""

    lots: pd.DataFrame
    trades: pd.DataFrame | None
    cash: float

    def value(self, prices: pd.Series) -> float:
        return float(self.lots["quantity"] @ self.lots["ticker"].map(prices) + self.cash)


def rebalance(account: LotAccount, day: Day, risk_aversion: float) -> tuple[LotAccount, Row]:
    """Solve, search for whole-share orders, and book them."""
    tax = prism.Tax(
        account.lots,
        prices=day.prices,
        account_value=account.value(day.prices),
        as_of=day.date,
        short_rate=SHORT_RATE,
        long_rate=LONG_RATE,
        recent_trades=account.trades,
    )
    problem = prism.Problem(
        day.risk,
        holdings=tax.holdings,
        benchmark=day.benchmark,
        risk_aversion=risk_aversion,
        buy_cost=COST,
        sell_cost=COST,
        tax=tax,
    )
    solution = prism.solve(problem, device="cpu")
    orders = prism.make_orders(problem, solution, prism.Trading(min_trade=MIN_TRADE))
    record = {
        "status": str(orders.status),
        "gap": orders.gap,
        "tracking_error": np.sqrt(2 * orders.terms["risk"] / risk_aversion),
        "turnover": orders.table["value"].sum() / tax.account_value,
        "restricted": tax.restricted["ticker"].nunique(),
        **orders.realised,
    }
    return book(account, orders, day.date), record


def book(account: LotAccount, orders: Any, date: pd.Timestamp) -> LotAccount:
    """The account once `orders` are filled. A disallowed loss is given up, not deferred."""
    sold, bought = orders.lots, orders.table[orders.table["side"] == "buy"]
    quantity = account.lots["quantity"].to_numpy(copy=True)
    quantity[sold["lot"]] -= sold["quantity"]
    kept = account.lots.assign(quantity=quantity)[quantity > 0]
    opened = bought[["ticker", "quantity"]].assign(cost_per_share=bought["price"], acquired=date)
    # Purchases need no entry here, since the lots that they opened carry their dates.
    sales = sold[["ticker", "gain", "acquired"]].assign(date=date, quantity=-sold["quantity"])
    lots = pd.concat([kept, opened], ignore_index=True)
    return LotAccount(lots, pd.concat([account.trades, sales], ignore_index=True), orders.cash)


def open_account(prices: pd.DataFrame, seed: int) -> tuple[LotAccount, pd.Series]:
    """An account that buys a random index, and the shares of that index, which never trades."""
    if prices.index[0] > pd.Timestamp(OPENED) or prices.loc[FIRST_DAY:LAST_DAY].empty:
        raise EvidenceError(f"the worked example needs prices from {OPENED} into 2020")
    first = prices.loc[OPENED:].iloc[0]
    sizes = np.random.default_rng([seed, 2020]).lognormal(0, 1.2, len(first))
    index = DEPOSIT * sizes / sizes.sum() / first
    shares = np.floor(index)
    lots = pd.DataFrame({"quantity": shares, "cost_per_share": first, "acquired": first.name})
    lots = lots.rename_axis("ticker").reset_index()
    return LotAccount(lots, None, DEPOSIT - shares @ first), index


def trading_days(prices: pd.DataFrame, index: pd.Series, every: int) -> Iterator[Day]:
    """Each day sees only the prices up to its own close."""
    for date in prices.loc[FIRST_DAY:LAST_DAY].index[::every]:
        past = prices.loc[:date]
        worth = index * past.iloc[-1]
        yield Day(date, past.iloc[-1], worth / worth.sum(), trailing_risk(past))


def simulate(
    prices: pd.DataFrame, seed: int, risk_aversions: Sequence[float], every: int
) -> list[Row]:
    """One record per day of trading and risk aversion."""
    if every < 1 or not len(risk_aversions) or min(risk_aversions) <= 0:
        raise EvidenceError("give `every` of at least 1, and risk aversions above 0")
    opened, index = open_account(prices, seed)
    accounts, records = dict.fromkeys(risk_aversions, opened), []
    for day in trading_days(prices, index, every):
        for aversion, account in accounts.items():
            accounts[aversion], record = rebalance(account, day, aversion)
            records.append({"date": f"{day.date:%Y-%m-%d}", "risk_aversion": aversion, **record})
    return records


def harvest_year(study: Study, risk_aversions: Sequence[float], every: int) -> None:
    """File the year as one row of `study`, with its days in the side table ``harvest_days``."""
    trial = Trial(Recipe("harvest", study.panel_size, study.seed), "native")
    study.record("harvest", trial, partial(_year, study.seed, risk_aversions, every))


def _year(seed: int, risk_aversions: Sequence[float], every: int) -> Row:
    days = simulate(load_market().prices, seed, risk_aversions, every)
    statuses = [day["status"] for day in days]
    return {
        "status": next((status for status in statuses if status != "certified"), "certified"),
        "accounts": len(days),
        "completed": sum(status in ACCEPTED for status in statuses),
        "certified": statuses.count("certified"),
        "gap": max(day["gap"] for day in days),
        "series": {"harvest_days": days},
    }
