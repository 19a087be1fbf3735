"""A user's program, written against the second release. It uses all that was new. Do not edit."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import sparse

import prism
from tests.release.program import NAMES
from tests.release.program import inputs as first_inputs

PROVED = (prism.Status.CERTIFIED, prism.Status.INFEASIBLE)


def taxed_account(plain):
    """The first program's account, with every argument that `Tax` and `Trading` gained."""
    rng = np.random.default_rng(8)
    prices = pd.Series(rng.uniform(20, 90, 11).round(2), NAMES[:11])
    lots = pd.DataFrame(
        {
            "ticker": NAMES[:11] * 2,
            "quantity": rng.integers(20, 120, 22),
            "cost_per_share": (np.tile(prices, 2) * rng.uniform(0.6, 1.4, 22)).round(2),
            "acquired": ["2023-03-01"] * 11 + ["2025-08-01"] * 10 + ["2025-12-20"],
            "lot_id": [f"L{at}" for at in range(22)],
            "adjusted": [False] * 21 + [True],
        }
    )
    recent = {
        "ticker": ["S2", "S4"], "date": ["2025-12-15", "2025-12-18"], "quantity": [-5, 3],
        "gain": [-40.0, np.nan], "elsewhere": [False, True], "acquired": ["2023-03-01", None],
    }  # fmt: skip
    value = float(lots.quantity @ np.tile(prices, 2)) + 2500.0
    tax = prism.Tax(
        lots, prices=prices, account_value=value, as_of="2025-12-31", short_rate=0.4,
        long_rate=0.2, recent_trades=pd.DataFrame(recent), cash="CASH", identical=[["S0", "S1"]],
        min_loss=25.0, min_loss_fraction=0.02, cash_flow=-1000.0,
    )  # fmt: skip
    holdings = {**tax.holdings, "CASH": 2500.0 / (value - 1000.0)}
    trading = prism.Trading(lot_size=1, min_trade=50.0, close_out=True)
    return plain.replace(tax=tax, holdings=holdings, constraints=[]), trading


def inputs():
    """A problem for each new rule and argument, and the terms on which the taxed ones trade."""
    first, _ = first_inputs()
    plain, dense = first["plain"], first["dense"]
    bare = plain.replace(constraints=[])
    sectors = sparse.csr_array(np.eye(3)[np.arange(12) % 3].T)
    soft = [
        prism.Exposure(sectors, upper=0.3, penalty=0.01, row_names=["a", "b", "c"]),
        prism.Policy(np.arange(12.0), 4.0, name="score", penalty=0.001, row_names="all"),
        prism.Turnover(0.05, penalty=0.002),
        prism.TrackingError(0.001, name="mandate", penalty=0.05),
    ]
    taxed, trading = taxed_account(plain)
    short = {"lower": -0.1, "risk_aversion": 0.5, "short_cost": 1e-3}
    problems = {
        "tracking": bare.replace(risk_aversion=0, constraints=[prism.TrackingError(0.02)]),
        "both caps": bare.replace(
            risk_aversion=0, constraints=[prism.TrackingError(0.03), prism.Volatility(0.082)]
        ),
        "dense cap": dense.replace(
            expected_return=np.linspace(0, 0.05, 12), constraints=[prism.Volatility(0.04)]
        ),
        "levered": bare.replace(**short, constraints=[prism.Leverage(1.3, 1.0, name="gross")]),
        "range": bare.replace(budget=(0.5, 0.9)),
        "open": bare.replace(budget=None),
        "soft": bare.replace(constraints=soft),
        "cap conflict": bare.replace(
            upper=[0.0] * 2 + [0.2] * 10, constraints=[prism.TrackingError(0.001)]
        ),
        "names": bare.replace(min_holding=0.05, constraints=[prism.MaxNames(7, name="count")]),
        "too few names": bare.replace(constraints=[prism.MaxNames(2)]),
        "taxed": taxed,
        "gains": taxed.replace(constraints=[prism.GainsBudget(-200.0, name="gains")]),
    }
    return problems, trading


def figures(out):
    """What the program reads from each result. It leaves a run in the folder `out`.

    A later search may do better, so what was not proved optimal goes under "at most".
    """
    problems, trading = inputs()
    found = {"at most": []}
    for name, problem in problems.items():
        solution = prism.solve(problem)
        report = prism.check(problem, solution.weights, solution.multipliers)
        found[name] = [report.status == solution.status, type(solution.method) is str]
        if name in ("names", "taxed", "gains"):
            found[name] += [solution.bound <= solution.objective + 1e-9, *report.residuals]
            found["at most"] += [solution.objective]
            continue
        assert solution.status in PROVED and str(solution) and solution._repr_html_()
        found[name] += [solution.status, solution.problem is problem]
        if solution.weights is not None:
            given = solution.multipliers
            again = prism.Multipliers(
                given.budget, given.constraints, given.anchor, given.tangents, given.own_variance
            )
            found[name] += [prism.check(problem, solution.weights, again).status, problem.unit]
            found[name] += [solution.objective, *solution.terms, *solution.residuals]
            found[name] += [solution.tracking_error, solution.turnover, *solution.weights]
            found[name] += [*solution.breaches, *report.breaches.values()]
            found[name] += [*solution.binding.index, *solution.binding.columns[:3]]
            found[name] += [*solution.binding["side"], *solution.binding["price"]]
    bare = problems["open"].replace(budget=1.0, upper=[0.2] * 11 + [0.0])
    best = prism.max_sharpe(bare, deadline=60, device="cpu")
    found["sharpe"] = [best.status, round(best.sharpe, 6), isinstance(best, prism.Solution)]
    curve = prism.frontier(bare, points=4)
    found["frontier"] = [*curve.columns[:4], *curve["status"], *curve["net_return"].round(6)]
    taxed = problems["taxed"]
    orders = prism.make_orders(taxed, prism.solve(taxed), trading, deadline=60)
    found["at most"] += [orders.objective]
    found["orders"] = [orders.status in ("certified", "feasible"), bool(orders.explanation)]
    found["orders"] += [orders.gap >= -1e-9, orders.bound > -1, orders.certificate is not None]
    found["orders"] += [*orders.lots.columns[:11], *orders.soft_breaches, *orders.breach_units]
    clumsy = prism.Trading(lot_size=500)
    accounts = problems | {
        "orders": SimpleNamespace(problem=taxed, trading=trading),
        "rejected": SimpleNamespace(problem=taxed.replace(upper=0.1), trading=clumsy),
    }
    run = prism.rebalance(accounts, out=out, workers=1, breaches="reject")
    found["run"] = [*run.records, run.records["rejected"]["status"] == prism.Status.REJECTED]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prism.Problem(bare.risk, holdings=100 / 12)
    found["warning"] = [issubclass(each.category, prism.InputWarning) for each in caught]
    found["repairs"] = list(prism.DenseRisk(np.eye(2)).repairs)
    return {name: [getattr(x, "item", lambda x=x: x)() for x in row] for name, row in found.items()}
