"""Tiny households with tax, limits and orders. A separate checker reads only lots and trades, and
the optimum is found by enumerating the sides.

`python -m tests.stress.households [--count 200] [--first 0]`
"""

from itertools import product
from math import inf
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import prism
from tests.oracle import _model
from tests.stress.runs import main, tally

RATE = 0.3  # for both terms, so that the lots with the least tax also have the least gain


class Member(NamedTuple):
    problem: prism.Problem
    value: float
    lots: pd.DataFrame | None


class Tiny(NamedTuple):
    members: list[Member]
    prices: np.ndarray
    security: np.ndarray
    limits: np.ndarray
    budget: float

    def solve(self, **options):
        problems, values, _ = zip(*self.members, strict=True)
        together = {"H": range(len(problems))}
        return prism.solve_jointly(
            problems, values, together, *self.limits, {"H": self.budget}, **options
        )


def tiny(seed):
    """Two or three accounts over up to five names and cash."""
    rng = np.random.default_rng([seed, 26])
    size = int(rng.integers(2, 6))
    stock, prices = np.arange(size + 1) < size, np.append(rng.uniform(5, 200, size).round(2), 1.0)
    risk = prism.FactorRisk(rng.normal(0.1, 0.1, (size + 1, 2)) * stock[:, None], 0.04 * stock)
    if rng.random() < 0.2:
        risk = prism.DenseRisk(risk.loadings @ risk.loadings.T + np.diag(0.04 * stock))
    identical = [[0, 1]] if rng.random() < 0.3 else None
    security, members = np.arange(size + 1), []
    security[1] -= identical is not None
    for at in range(rng.integers(2, 4)):
        name = np.repeat(np.arange(size), 2)
        quantity = np.ceil(
            10 ** rng.uniform(4, 5.5) * rng.dirichlet(np.ones(2 * size)) / prices[name]
        )
        cost = prices[name] * rng.uniform(0.6, 1.25, 2 * size)
        lots = pd.DataFrame({"ticker": name, "quantity": quantity, "cost_per_share": cost})
        held = np.bincount(name, quantity, size + 1) * prices
        held[size] = held.sum() * rng.uniform(0, 0.2)
        value, tax, rules = held.sum(), None, []
        if at == 0 or rng.random() < 0.7:
            terms = {"prices": prices, "account_value": value, "as_of": "2024-06-28"}
            rates = {"short_rate": RATE, "long_rate": RATE, "identical": identical}
            tax = prism.Tax(lots.assign(acquired="2023-01-10"), **terms, **rates)
        benchmark = np.append(rng.dirichlet(np.full(size, 3.0)), 0.0)
        if rng.random() < 0.3:
            sectors = np.eye(2)[np.arange(size + 1) % 2].T * stock
            rules = [prism.Exposure(sectors, sectors @ benchmark - 0.1, sectors @ benchmark + 0.1)]
        problem = prism.Problem(
            risk,
            holdings=held / value,
            benchmark=benchmark,
            risk_aversion=rng.choice([1, 10, 50]),
            buy_cost=1e-3 * stock,
            sell_cost=1e-3 * stock,
            lower=benchmark * 0.5 * (rng.random() < 0.15),
            upper=np.where(stock, benchmark + rng.choice([0.15, 1, 1, 1]), rng.choice([0.1, 1, 1])),
            tax=tax,
            constraints=rules,
        )
        members.append(Member(problem, value, lots if tax else None))
    worth = sum(each.value for each in members)
    limits = rng.uniform(0.0, 0.2, (2, size + 1)) * worth
    limits[(rng.random(limits.shape) < rng.choice([0.3, 1.0])) | ~stock] = inf
    return Tiny(
        members, prices, security, limits, rng.choice([inf, rng.uniform(-0.02, 0.01) * worth])
    )


def losing(case, member):
    """The names that have a lot at a loss."""
    at_loss = np.zeros(len(case.prices), bool)
    if (lots := member.lots) is not None:
        at_loss[lots.ticker[lots.cost_per_share > case.prices[lots.ticker]]] = True
    return at_loss


def enumerated(case):
    """The least objective with no wash sale, in currency."""
    worth, objective, rules, gains = sum(each.value for each in case.members), 0.0, [], 0.0
    may_buy, may_harvest = cp.Parameter(len(case.prices)), cp.Parameter(len(case.prices))
    bought = sold = 0.0
    for member in case.members:
        weights, share = cp.Variable(len(case.prices)), member.value / worth
        buy, sell = (cp.Variable(len(case.prices), nonneg=True) for _ in range(2))
        alone, at_loss = _model(member.problem, True, weights), losing(case, member)
        rules += [*alone.constraints, weights == member.problem.holdings + buy - sell]
        rules += [buy <= may_buy, cp.multiply(at_loss, sell) <= may_harvest]
        objective += share * alone.objective.expr
        bought, sold = bought + share * buy, sold + share * sell
        if (lots := member.lots) is not None:
            price, taken = case.prices[lots.ticker], cp.Variable(len(lots), nonneg=True)
            rules += [taken <= lots.quantity.to_numpy() * price / member.value]
            rules += [np.eye(len(case.prices))[:-1, lots.ticker] @ taken == sell[:-1]]
            gains += share * (1 - lots.cost_per_share.to_numpy() / price) @ taken
    for used, limit in zip((bought, sold, gains), (*case.limits, case.budget), strict=True):
        rules += [used <= np.minimum(limit / worth, 10.0)]
    model, best = cp.Problem(cp.Minimize(objective + RATE * gains), rules), inf
    contested = np.unique(case.security[np.any([losing(case, m) for m in case.members], axis=0)])
    for sides in product([False, True], repeat=len(contested)):
        harvests = np.isin(case.security, contested[list(sides)])
        may_buy.value, may_harvest.value = 1.0 - harvests, 1.0 * harvests
        model.solve(cp.CLARABEL)
        best = min(best, model.value if model.status == "optimal" else inf)
    return best * worth


def broken(case, amounts, gains):
    """What the members' trades, in currency, and their counted gains do that they may not."""
    at_loss = np.array([losing(case, each) for each in case.members])
    bought, sold = np.maximum((amounts, -amounts), 0.0)
    sums = [np.bincount(case.security, each.sum(axis=0)) for each in (bought, sold * at_loss)]
    taxed = [each.lots is not None for each in case.members]
    faults = {
        "a wash sale": (np.minimum(*sums) > 0).any(),
        "a limit": (np.array([bought.sum(axis=0), sold.sum(axis=0)]) > case.limits + 1e-6).any(),
        "the gains budget": amounts[taxed].any() and gains > case.budget + 0.01,
    }
    return {name for name, is_broken in faults.items() if is_broken}


def fault(seed):
    """The outcome, and what is wrong with it, if anything."""
    case = tiny(seed)
    trading = prism.Trading(case.prices, min_trade=[0, 0, 300][seed % 3])
    found, optimum = case.solve(trading=trading), enumerated(case)
    total, slack = found.total, 1e-7 * sum(each.value for each in case.members)
    is_forced = "disallowed" in total.explanation
    outcome = (
        f"{total.status}{', forced' * is_forced}{', withheld' * ('No orders' in total.explanation)}"
    )
    trades = np.nan_to_num(found.weights - [each.problem.holdings for each in case.members])
    gains = sum(
        s.terms.get("tax", 0) * m.value / RATE for s, m in zip(found, case.members, strict=True)
    )
    wrong = broken(case, trades * [[each.value] for each in case.members], gains)
    shares = np.array([0 * case.prices if o is None else o.shares for o in found.orders.values()])
    gains = sum(o.realised["tax"] / RATE for o in found.orders.values() if o)
    wrong |= broken(case, shares * case.prices, gains)
    if wrong - ({"a wash sale"} if is_forced else set()):
        return outcome, f"it breaks {wrong}"
    if prism.check(found).status != total.status:
        return outcome, f"it is {prism.check(found).status} when checked again"
    if optimum < inf and (is_forced or total.status not in ("certified", "feasible")):
        return outcome, f"{total!r}, but there are portfolios with no wash sale"
    if optimum < inf and not total.bound - slack <= optimum <= total.objective + slack:
        return outcome, f"{optimum} is not between {total.bound} and {total.objective}"
    return outcome, None


def run(count, first=0):
    return tally(fault, "household", "enumeration", count, first)


if __name__ == "__main__":
    main(run, __doc__, 200)
