"""Small seeded accounts, one for each feature of the engine."""

from unittest.mock import patch

import numpy as np
from scipy import sparse

import prism
from prism.engine.program.structure import classify
from prism.model import matrices

FEATURES = (
    *("plain", "impact", "dense", "sparse", "turnover"),
    *("tax", "riskless", "everything", "soft"),
)


def risk_model(size, factors=2, seed=0):
    random = np.random.default_rng([seed, size])
    loadings = random.normal(0.05, 0.15, (size, factors))
    return prism.FactorRisk(loadings, random.uniform(0.01, 0.08, size))


def lots(random, size, dearest=1.0):
    """Two lots of each asset. If some cost more than the price, they have losses."""
    import pandas as pd

    name = np.repeat(np.arange(size), 2)
    table = pd.DataFrame(
        {
            "ticker": name,
            "quantity": random.integers(1, 200, len(name)),
            "cost_per_share": 50 * random.uniform(0.85, dearest, len(name)),
            "acquired": "2019-01-15",
        }
    )
    value = 50.0 * table.quantity.sum()
    return prism.Tax(
        table, prices=50, account_value=value, as_of="2021-06-30", short_rate=0.4, long_rate=0.2
    )


def account(feature, size=11, seed=0, risk=None, rules=(), bands=2):
    """The holdings meet every rule but those in `rules`."""
    random, rules = np.random.default_rng([seed, FEATURES.index(feature)]), list(rules)
    features = ("impact", "dense", "sparse", "turnover", "tax")
    has = set(features if feature == "everything" else [feature])
    tax = lots(random, size) if "tax" in has else None
    holdings = random.dirichlet(np.full(size, 3.0)) if tax is None else tax.holdings.to_numpy()
    if "dense" in has:
        rows = random.normal(size=(bands, size))
        rules.append(prism.Exposure(rows, rows @ holdings - 0.02, rows @ holdings + 0.02))
    if "sparse" in has:
        rows = random.normal(size=(bands, size)) * (random.random((bands, size)) < 0.6)
        middle = rows @ holdings
        # A rule this small would be stored as a dense one.
        with patch.multiple(matrices, _SPARSE_FROM_ROWS=1, _SPARSE_BELOW_DENSITY=2.0):
            rules.append(prism.Exposure(sparse.csr_array(rows), middle - 0.01, middle + 0.01))
        assert sparse.issparse(rules[-1].matrix)
    if "soft" in has:
        rules.append(prism.Turnover(0.05, penalty=1e-3))
        rules.append(prism.Exposure(np.arange(size) < size / 2, lower=0.7, penalty=2e-3))
    if "turnover" in has:
        rules.append(prism.Turnover(0.15, random.uniform(0.5, 1.5, size)))
    return prism.Problem(
        risk or risk_model(size, seed=seed),
        holdings=holdings,
        benchmark=random.dirichlet(np.full(size, 4.0)),
        expected_return=random.normal(0, 0.01, size),
        risk_aversion=0.0 if feature == "riskless" else 10.0,
        buy_cost=random.uniform(0, 4e-3, size),
        sell_cost=random.uniform(0, 4e-3, size),
        impact=0.05 * random.random(size) * (np.arange(size) > 0) if "impact" in has else 0.0,
        upper=np.maximum(holdings, 1.6 / size),
        constraints=rules,
        tax=tax,
    )


def book(feature, count, size, seed=0, bands=3):
    """Accounts on one risk model, whose holdings, bounds, rules and lots all differ."""
    risk = risk_model(size, factors=5, seed=seed)
    return [account(feature, size, 1000 * seed + at, risk, bands=bands) for at in range(count)]


def exact_program(problem):
    program = classify(problem).task.program
    factors = program.rows.factors[: None if problem.risk_aversion else 0]
    return program._replace(rows=program.rows._replace(factors=factors))
