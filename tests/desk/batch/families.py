"""Seeded households with tax lots, and a check of their orders that reads only the tables."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pandas as pd

import prism
from tests.desk.batch.books import rows

STOCKS = [f"S{at}" for at in range(10)]
KINDS = ("own", "spouse", "ira")


def families(count, seed=0):
    """The accounts, of which a household's are far apart, and the other arguments of a run."""
    rng, is_stock = np.random.default_rng(seed), np.arange(11) < 10
    loadings = pd.DataFrame(rng.normal([0.17, 0], 0.05, (11, 2)), [*STOCKS, "CASH"])
    risk = prism.FactorRisk(loadings.mul(is_stock, axis=0), 0.05 * is_stock)
    prices = pd.Series(rng.uniform(20, 90, 10).round(2), STOCKS)
    accounts = {
        f"{kind} {number}": _account(rng, risk, prices, kind != "ira")
        for kind in KINDS
        for number in range(count)
    }
    households = {f"H{n}": [f"{kind} {n}" for kind in KINDS] for n in range(count)}
    return accounts, {"households": households, "gains_budgets": {"H0": -3000.0, "H1": -2500.0}}


def limited(links):
    return links | {"buy_limit": dict.fromkeys(STOCKS[:6], 9e3), "sell_limit": {"S7": 4e3}}


def _account(rng, risk, prices, is_taxed):
    held = prices.iloc[rng.choice(10, 7, replace=False)]
    shares = pd.Series(rng.integers(50, 400, 7), held.index)
    value, tax = float(shares @ held) + 2000.0, None
    if is_taxed:
        lots = {"ticker": held.index, "quantity": shares.to_numpy(), "acquired": "2024-01-05"}
        lots["cost_per_share"] = (held * rng.uniform(0.7, 1.3, 7)).round(2).to_numpy()
        rates = {"short_rate": 0.4, "long_rate": 0.2}
        tax = prism.Tax(
            pd.DataFrame(lots), prices=prices, account_value=value, as_of="2025-06-02", **rates
        )
    problem = prism.Problem(
        risk,
        holdings={**(shares * held / value), "CASH": 2000.0 / value},
        benchmark=dict.fromkeys(STOCKS, 0.1),
        risk_aversion=20,
        tax=tax,
    )
    return SimpleNamespace(problem=problem, trading=prism.Trading(prices, value))


def broken(folder, links):
    """The joint constraints that a run's orders break."""
    orders, gains = (
        rows(path) if path.exists() else []
        for path in (folder / "orders.csv", folder / "gains.csv")
    )
    home = {account: name for name, own in links["households"].items() for account in own}
    traded, realised = Counter(), Counter()
    for row in orders:
        traded[row["side"], row["ticker"]] += float(row["quantity"]) * float(row["price"])
    for row in gains:
        realised[home[row["account"]]] += float(row["gain"]) + float(row["disallowed"])
    bought = {(home[row["account"]], row["ticker"]) for row in orders if row["side"] == "buy"}
    found = bought & {(home[r["account"]], r["ticker"]) for r in gains if float(r["gain"]) < 0}
    found |= {h for h, most in links["gains_budgets"].items() if realised.get(h, most) > most + 0.1}
    for side in ("buy", "sell"):
        limits = links.get(f"{side}_limit", {})
        found |= {(side, name) for name in limits if traded[side, name] > limits[name] + 1e-6}
    return found
