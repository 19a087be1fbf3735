"""Convex accounts under shared limits, against Clarabel's solution of the one large problem.

`python -m tests.stress.joint [--count 100] [--first 0]`
"""

import warnings

import numpy as np

import prism
from tests.oracle import clarabel_jointly
from tests.stress.mandates import mandate
from tests.stress.runs import main, tally


def ordinary_accounts(rng, size, count):
    """One risk model and benchmark. Some sets have no risk aversion, or no specific risk."""
    stock = np.arange(size) < size - (rng.random() < 0.5)
    loadings = rng.normal(0.08, 0.1, (size, rng.integers(1, 5))) * stock[:, None]
    specific = rng.uniform(0.01, 0.08, size) * stock * (rng.random() < 0.9)
    risk = prism.FactorRisk(loadings, specific)
    if rng.random() < 0.2:
        risk = prism.DenseRisk(loadings @ loadings.T + np.diag(specific))
    benchmark, sectors = rng.dirichlet(np.full(size, 2.0)), np.eye(3)[np.arange(size) % 3].T
    returns, cost = rng.normal(0, 0.02, size) * (rng.random() < 0.6), rng.choice([0, 5e-4, 3e-3])
    aversion, impact = rng.choice([0, 0.1, 5, 5, 100]), rng.choice([0, 0, 0.02])
    for _ in range(count):
        holdings, centre = benchmark * rng.lognormal(0, 0.7, size), sectors @ benchmark
        rules = [prism.Exposure(sectors, centre - 0.05, centre + 0.05)] * (rng.random() < 0.4)
        rules += [prism.Turnover(rng.uniform(0.4, 1.0))] * (rng.random() < 0.4)
        yield prism.Problem(
            risk,
            holdings=holdings / holdings.sum(),
            benchmark=benchmark,
            expected_return=returns,
            risk_aversion=aversion * rng.uniform(0.5, 2),
            buy_cost=cost * stock,
            sell_cost=cost * stock,
            impact=impact * stock,
            upper=np.inf if rng.random() < 0.7 else 4 * benchmark + 0.02,
            constraints=rules,
        )


def limited_accounts(seed):
    """Problems, values and limits. Each limit is a share of what the accounts would trade alone."""
    rng = np.random.default_rng([seed, 25])
    size, count = int(rng.choice([3, 5, 10, 25, 60])), int(rng.choice([1, 2, 3, 5, 8, 12]))
    problems = list(ordinary_accounts(rng, size, count))
    if seed % 3 == 2:
        problems = [mandate(100 * seed + at, size) for at in range(min(count, 4))]
    values = 10 ** rng.uniform(4, 7, len(problems))
    alone = prism.solve_many(problems).weights
    trades = np.nan_to_num(alone - [each.holdings for each in problems]) * values[:, None]
    limits = np.maximum((trades, -trades), 0.0).sum(axis=1) + 1e-3 * values.sum() / size
    limits *= rng.uniform(rng.choice([0.0, 0.3, 0.8]), 1.2, (2, size))
    limits[rng.random((2, size)) < rng.choice([0.0, 0.0, 0.05])] = 0.0
    limits[rng.random((2, size)) < rng.choice([0.0, 0.3, 0.8])] = np.inf
    return problems, values, limits


def compare(problems, values, limits):
    """PRISM's status, and what is wrong with its answer, if anything."""
    found = prism.solve_jointly(problems, values, None, *limits)
    total, (status, objective) = found.total, clarabel_jointly(problems, values, *limits)
    trades = (
        np.nan_to_num(np.asarray(found.weights) - [each.holdings for each in problems])
        * values[:, None]
    )
    if (np.maximum((trades, -trades), 0.0).sum(axis=1) > limits + 1e-11 * values.sum()).any():
        return total.status, "a limit is passed"
    if (again := prism.check(found).status) != total.status:
        return total.status, f"{total.status}, but {again} when checked again"
    wanted = {"optimal": "certified", "infeasible": "infeasible", "unbounded": "no_feasible_return"}
    if total.status != wanted.get(str(status).removesuffix("_inaccurate")):
        return total.status, f"{total!r} where Clarabel says {status}"
    if total.status == "certified":
        sizes = [sum(map(abs, each.terms.values())) for each in found]
        if not abs(total.objective - objective * values.sum()) <= values @ (
            1e-7 * np.array(sizes) + 1e-9
        ):
            return total.status, f"{total.objective} where Clarabel says {objective * values.sum()}"
    return total.status, None


def run(count, first=0):
    return tally(
        lambda seed: compare(*limited_accounts(seed)), "joint solve", "Clarabel", count, first
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", prism.InputWarning)
    main(run, __doc__, 100)
