"""Small accounts over two stocks, a fund that may be identical to the first, and cash."""

import pandas as pd

import prism

NAMES = ["AAA", "BBB", "TWIN", "CASH"]
PRICES = {"AAA": 50.0, "BBB": 100.0, "TWIN": 25.0}
RISK = prism.FactorRisk(
    pd.DataFrame([[0.15], [0.15], [0.15], [0.0]], NAMES), pd.Series([0.04, 0.04, 0.04, 0.0], NAMES)
)
VALUE = 100_000.0
TARGET = {"AAA": 0.5, "BBB": 0.5}


def by_name(default, **given):
    return dict.fromkeys(NAMES, default) | given


def taxed(cost=80.0, acquired="2022-01-10", tax=None, **fields):
    """Half in AAA, which is at a loss by default, and half in BBB at a gain."""
    lots = {
        "ticker": ["AAA", "BBB"],
        "quantity": [1000, 500],
        "cost_per_share": [cost, 70.0],
        "acquired": [acquired, "2022-01-10"],
    }
    terms = {"account_value": VALUE, "as_of": "2024-06-28", "short_rate": 0.4, "long_rate": 0.2}
    tax = prism.Tax(pd.DataFrame(lots), prices=PRICES, **terms, **(tax or {}))
    given = {"holdings": tax.holdings, "benchmark": TARGET, "risk_aversion": 10, "tax": tax}
    return prism.Problem(RISK, **given | fields)


def untaxed(**fields):
    """Its cash would go into AAA."""
    given = {"holdings": {"BBB": 0.5, "CASH": 0.5}, "benchmark": TARGET, "risk_aversion": 10}
    return prism.Problem(RISK, **given | fields)


def together(*problems, **options):
    """As one household, with orders."""
    named = dict(zip("abcde", problems, strict=False))
    options = {"households": {"H": list(named)}, "trading": prism.Trading(PRICES)} | options
    return prism.solve_jointly(named, dict.fromkeys(named, VALUE), **options)
