"""Small books for the tests, and ways to look at a run."""

import csv
import json
import multiprocessing

import numpy as np
import pandas as pd
import pytest

import prism
from prism.solve import warm_up

TICKERS = ["NA", "007", "BRK.B", *(f"T{number}" for number in range(27))]

needs_fork = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"
)


def problems(count, seed=0):
    """Accounts ``a0``, ``a1`` and so on, with rules, over one risk model."""
    rng, size = np.random.default_rng(seed), len(TICKERS)
    loadings = pd.DataFrame(rng.normal(0, 0.1, (size, 3)), TICKERS)
    risk = prism.FactorRisk(loadings, rng.uniform(0.01, 0.05, size))
    rules = [prism.Exposure(np.arange(size)[None] % 2, 0.3, 0.7), prism.Turnover(0.4)]
    shared = {"benchmark": 1 / size, "buy_cost": 1e-4, "sell_cost": 1e-4, "constraints": rules}
    return {
        f"a{number}": prism.Problem(risk, holdings=rng.dirichlet(np.full(size, 3.0)), **shared)
        for number in range(count)
    }


def mandates():
    """One account for each rule and field that came after the first release."""
    base = problems(1)["a0"].replace(constraints=[], expected_return=np.linspace(-0.05, 0.05, 30))
    half = np.arange(len(TICKERS))[None] % 2
    changes = {
        "tracking": {"constraints": [prism.TrackingError(0.01)], "risk_aversion": 0.0},
        "pinned": {"constraints": [prism.TrackingError(0.0)]},
        "volatility": {"constraints": [prism.Volatility(0.06)]},
        "130/30": {"constraints": [prism.Leverage(1.6)], "lower": -0.1, "short_cost": 0.005},
        "range": {"budget": (0.9, 1.1)},
        "free": {"budget": None},
        "soft": {"constraints": [prism.Policy(half, 0.1, name="odd names", penalty=1e-4)]},
    }
    return {name: base.replace(**each) for name, each in changes.items()}


def audit(folder):
    """The whole lines of the audit trail, read without the project's help."""
    path = folder / "audit.jsonl"
    lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
    return [json.loads(line) for line in lines]


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def statuses(run):
    return {name: record["status"] for name, record in run.records.items()}


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def start(function):
    """Run `function` in another process. Forking spares it the loading of the engine."""
    warm_up()
    process = multiprocessing.get_context("fork").Process(target=function, daemon=True)
    process.start()
    return process


def exit_code(process):
    process.join(120)
    return process.exitcode
