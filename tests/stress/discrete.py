"""Small problems with tax, names and orders. Each must end with a proof at ``gap=0``, and agree
with enumeration. No forged tree may pass the checks."""

from dataclasses import replace
from itertools import pairwise, product
from math import inf, prod

import numpy as np
import pandas as pd

import prism
from prism.model.trading_terms import align_terms, grid_of
from prism.orders import fill
from tests.engine.discrete import small_accounts

_MOST_ENUMERATED = 300


def account(seed, size=None):
    """Up to 15 assets, with a random mixture of discrete constraints and convex ones."""
    rng = np.random.default_rng([seed, 15])
    size = size or int(rng.choice([3, 4, 5, 5, 6, 6, 8, 10, 12, 15]))

    def chance(share):
        return rng.random() < share

    stock = np.arange(size) < size - chance(0.4)
    loadings = rng.normal(0.08, 0.1, (size, rng.integers(1, 4))) * stock[:, None]
    specific = rng.uniform(0.01, 0.08, size) * stock * chance(0.9)
    risk = prism.FactorRisk(loadings, specific)
    if chance(0.3):
        risk = prism.DenseRisk(loadings @ loadings.T + np.diag(specific))
    holdings, benchmark = rng.dirichlet(np.full(size, 2.0), 2)
    fields = {
        "benchmark": benchmark * chance(0.85),
        "risk_aversion": rng.choice([0, 1, 10, 10, 100]),
        "expected_return": rng.normal(0.02, 0.03, size) * chance(0.6),
        "buy_cost": 1e-3 * chance(0.6),
        "sell_cost": 2e-3 * chance(0.6),
        "impact": 0.02 * chance(0.15),
        "upper": rng.uniform(1.2 / size, 0.8) if chance(0.5) else inf,
        "budget": (0.9, 1.0) if chance(0.1) else 1.0,
    }
    rules, taxed = [], chance(0.5)
    if taxed:
        name = np.repeat(np.flatnonzero(stock), 2)
        lots = {
            "ticker": name,
            "quantity": 500 * holdings[name],
            "cost_per_share": 100 * rng.uniform(0.6, 1.3, len(name)),
            "acquired": rng.choice(["2024-01-15", "2021-01-15"], len(name)),
        }
        terms = {"account_value": 1e5, "as_of": "2024-06-28", "short_rate": 0.4, "long_rate": 0.2}
        identical = [[0, 1]] if chance(0.3) else None
        fields["tax"] = prism.Tax(pd.DataFrame(lots), prices=100, identical=identical, **terms)
        rules += [prism.GainsBudget(rng.uniform(-3000, 1000))] * chance(0.25)
    elif chance(0.25):
        fields |= {"lower": -0.2 * stock, "short_cost": 0.005 * chance(0.5)}
        rules += [prism.Leverage(1.3)] * chance(0.5)
    elif chance(0.3):
        holdings = 0 * holdings
    if chance(0.35):
        fields["min_holding"] = rng.uniform(0.5, 2.0) / size
    if chance(0.4) or not (taxed or "min_holding" in fields):
        rules.append(prism.MaxNames(int(rng.integers(1, size))))

    def penalty():
        return 10 ** rng.uniform(-2, 0) if chance(0.4) else None

    if chance(0.4):
        sectors = np.eye(2)[np.arange(size) % 2].T * stock
        centre, band = sectors @ benchmark, rng.choice([0.0, 0.02, 0.1])
        rules.append(prism.Exposure(sectors, centre - band, centre + band, penalty=penalty()))
    if chance(0.3) and holdings.any():
        rules.append(prism.Turnover(rng.uniform(0.2, 1.5), penalty=penalty()))
    if chance(0.25):
        rules.append(prism.TrackingError(rng.uniform(0.02, 0.15), penalty=penalty()))
    if chance(0.08):
        rules.append(prism.Volatility(rng.uniform(0.1, 0.25), penalty=penalty()))
    return prism.Problem(risk, holdings=holdings, constraints=rules, **fields)


def _choices(problem):
    """For each asset, ranges of its weight on each of which the problem is convex."""
    lots, has_cap = problem.tax_schedule, "names" in [each.kind for each in problem.constraints]
    by_lots = "gains" in [each.kind for each in problem.constraints]
    for asset, held in enumerate(problem.holdings):
        lower, upper, least = (
            problem.lower[asset],
            problem.ceiling[asset],
            problem.min_holding[asset],
        )
        ranges = [(lower, upper)]
        if problem.risk.variance[asset] and least:
            ranges = [(lower, -least), (max(least, lower), upper)]
        if lots is not None and lots.has_lots[asset]:
            sold = lots.sold[lots.start[asset] : lots.start[asset + 1] - 1] if by_lots else []
            cuts = [-inf, *(held - size for size in reversed(sold)), held, inf]
            pieces = product(ranges, pairwise(cuts))
            ranges = [(max(a, c), min(b, d)) for (a, b), (c, d) in pieces]
        ranges += [(0.0, 0.0)] * bool(problem.risk.variance[asset] and (least or has_cap))
        yield [(low, high) for low, high in ranges if low <= high]


def enumerated(problem):
    """The least objective of every convex piece; inf if none is feasible, and None if too many."""
    choices, best = list(_choices(problem)), inf
    if prod(map(len, choices)) > _MOST_ENUMERATED:
        return None
    cap = min((each.limit for each in problem.constraints if each.kind == "names"), default=inf)
    rules = [each for each in problem.constraints if each.kind != "names"]
    for lower, upper in map(np.transpose, product(*choices)):
        if (((lower != 0) | (upper != 0)) & (problem.risk.variance > 0)).sum() <= cap:
            piece = problem.replace(lower=lower, upper=upper, min_holding=0, constraints=rules)
            found = prism.solve(piece, gap=0)
            best = best if found.weights is None else min(best, found.objective)
    return best


def _is_proved(problem, solution):
    """The tolerance of `certified` is relative to the objective, and to the slopes of risk, returns
    and costs. Where either is zero, the gap must be no more than rounding."""
    has_slopes = problem.risk_aversion or problem.expected_return.any() or problem.sell_cost.any()
    if solution.status == "feasible" and (not has_slopes or abs(solution.objective) < 1e-20):
        return solution.gap < 1e-13
    return solution.status in ("certified", "infeasible")


def discrete_weights(seed):
    problem = account(seed)
    solution = prism.solve(problem, gap=0)
    report = prism.check(problem, solution.weights, solution.multipliers)
    if not _is_proved(problem, solution) or report.status != solution.status:
        return f"{solution.status} with a gap of {solution.gap:g}, and then {report.status}"
    best, found = enumerated(problem), inf if solution.weights is None else solution.objective
    if (
        best is not None
        and found != best
        and not abs(found - best) <= 1e-7 * abs(best) + 1e-11 < inf
    ):
        return f"{found!r} where enumeration gives {best!r}"
    return None


def discrete_orders(seed):
    feature = small_accounts.FEATURES[seed % len(small_accounts.FEATURES)]
    problem, trading = small_accounts.account(seed, feature)
    solution = prism.solve(problem, gap=0)
    if solution.weights is None:
        return None if solution.status == "infeasible" else f"the weights are {solution.status}"
    orders = prism.make_orders(problem, solution, trading, gap=0)
    idle = 1 - grid_of(problem, align_terms(problem, trading)).budget_limits[0]
    best = small_accounts.best_orders(problem, trading, idle)
    if orders.status != ("certified" if best < inf else "infeasible"):
        return f"{feature}: {orders.status} with a gap of {orders.gap:g}, where the best is {best}"
    if best < inf and not abs(orders.objective - best) <= 1e-7 * abs(best) + 1e-11:
        return f"{feature}: {orders.objective!r} where enumeration gives {best!r}"
    return None


def _forged(tree, rng):
    """`tree` with other branches, thresholds, multipliers or anchors."""
    tree, inner = {name: np.array(part) for name, part in tree.items()}, tree["asset"] >= 0
    chosen = inner & (rng.random(len(inner)) < rng.choice([0.1, 0.5]))
    change = rng.integers(8)
    if change == 0:
        tree["kind"][chosen] = rng.integers(4, size=chosen.sum())
    elif change == 1:
        tree["asset"][chosen] = rng.integers(3, size=chosen.sum())
    elif change == 2:
        tree["split"][chosen] += rng.normal(0, 10 ** rng.uniform(-12, 0), chosen.sum())
    elif change == 3:
        tree["prices"] *= rng.choice([-1, 0, 1, 1, 10, 1e6], tree["prices"].shape)
    elif change == 4:
        tree["anchors"] += rng.normal(0, 10 ** rng.uniform(-6, 3), tree["anchors"].shape)
    elif change >= 6:  # numbers so large that sums cancel or overflow
        for name in ("prices", "anchors")[: change - 5]:
            huge = rng.choice([-1, 0, 1], tree[name].shape[1]) * 10.0 ** rng.integers(6, 40)
            tree[name] += huge if rng.random() < 0.8 else np.sign(huge) * 1e308
    return tree


def false_tree(seed):
    """A tree that is true of a tighter problem is offered, as it is or forged, for this one."""
    rng, problem = np.random.default_rng([seed, 3]), account(seed, 6)
    best = prism.solve(problem, gap=0)
    if best.weights is None:
        return None
    # The tighter problem bars the optimum's largest weight, or most of it.
    upper = np.array(problem.upper)
    upper[best.weights.argmax()] = rng.choice([0.0, 0.5]) * best.weights.max()
    tighter = prism.solve(
        problem.replace(upper=upper, min_holding=1.3 * problem.min_holding), gap=0
    )
    for given in (best.multipliers, tighter.multipliers):
        for _ in range(6 * (given is not None and given.tree is not None)):
            forged = replace(given, tree=_forged(given.tree, rng))
            try:
                if prism.check(problem, None, forged).status == "infeasible":
                    return "a feasible problem was proved infeasible"
                worse = best if tighter.weights is None else tighter
                bound = prism.check(problem, worse.weights, forged).bound
            except prism.InputError:
                continue
            if bound > best.objective + 1e-9 * abs(best.objective) + 1e-13:
                return f"a bound of {bound!r} was accepted above a portfolio at {best.objective!r}"
    return None


def false_tree_of_orders(seed):
    feature, rng = (
        small_accounts.FEATURES[seed % len(small_accounts.FEATURES)],
        np.random.default_rng([seed, 4]),
    )
    problem, trading = small_accounts.account(seed, feature)
    solution = prism.solve(problem)
    if solution.weights is None or (best := prism.make_orders(problem, solution, trading)).breaches:
        return None
    for _ in range(6):
        try:
            idle = fill(
                problem,
                align_terms(problem, trading),
                0 * best.share_vector,
                _forged(best.certificate, rng),
            )
        except prism.InputError:
            continue
        if idle.bound > best.objective + 1e-9 * abs(best.objective) + 1e-13:
            return f"a bound of {idle.bound!r} was accepted above orders at {best.objective!r}"
    return None


TRIALS = (discrete_weights, discrete_orders, false_tree, false_tree_of_orders)
