"""Taxable direct-indexing accounts, with lots bought along a price history."""

import numpy as np
import pandas as pd

import prism
from prism.evidence.instances.universe import YEAR

# The top US federal rates, with the 3.8% tax on net investment income.
SHORT_RATE, LONG_RATE = 0.408, 0.238
LOTS_PER_NAME = 10


def trailing_risk(prices: pd.DataFrame, factors: int = 20) -> prism.FactorRisk:
    """An annualised model from the last two years of `prices`, or as much as there is."""
    returns = prices.iloc[-2 * YEAR - 1 :].pct_change().iloc[1:]
    return prism.FactorRisk.from_returns(returns * np.sqrt(YEAR), factors)


def tax_account(prices: pd.DataFrame, seed: int, risk_aversion: float = 10.0) -> prism.Problem:
    """A `tracking` account on a random day, bought in random lots over up to three years.

    No loss has been harvested from its lots, and 2% of its names were lately sold at a loss.
    """
    random, n = np.random.default_rng([seed, 6]), prices.shape[1]
    today = int(random.integers(min(YEAR, len(prices) - 1), len(prices)))
    history, as_of = prices.iloc[: today + 1], prices.index[today]
    price = history.iloc[-1]
    benchmark = random.lognormal(0, 1.2, n)
    benchmark /= benchmark.sum()

    counts = 1 + random.poisson(LOTS_PER_NAME - 1, n)
    name = np.repeat(np.arange(n), counts)
    day = random.integers(max(today - 3 * YEAR, 0), today, len(name))
    shares = 1e7 * benchmark * random.lognormal(0, 0.3, n) / price.to_numpy()
    quantity = np.ceil((shares / counts)[name] * random.uniform(0.5, 1.5, len(name)))
    lots = {
        "ticker": prices.columns[name],
        "quantity": quantity,
        "cost_per_share": history.to_numpy()[day, name],
        "acquired": prices.index[day],
    }
    sold = random.choice(prices.columns, round(0.02 * n), replace=False)
    last_week = prices.index[today - 5]
    tax = prism.Tax(
        pd.DataFrame(lots),
        prices=price,
        account_value=quantity @ price.to_numpy()[name],
        as_of=as_of,
        short_rate=SHORT_RATE,
        long_rate=LONG_RATE,
        recent_trades=pd.DataFrame({"ticker": sold, "date": last_week, "quantity": -1, "gain": -1}),
    )
    cost = random.uniform(0.5e-4, 2.5e-4, n)
    return prism.Problem(
        trailing_risk(history),
        holdings=tax.holdings,
        benchmark=benchmark,
        risk_aversion=risk_aversion,
        buy_cost=cost,
        sell_cost=cost,
        upper=np.maximum(0.01, 3 * benchmark),
        tax=tax,
    )
