"""The account once its orders are filled, and the constraints that it then violates."""

from collections.abc import Iterator, Mapping
from math import fsum, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.checks.kinds import feasibility_tolerance, kind_of
from prism.checks.lagrangian import objective
from prism.checks.scales import Portfolio, gap_allowed
from prism.checks.tolerances import FEASIBILITY
from prism.checks.tree import tree_bound
from prism.model.discrete_rules import holding_shortfalls
from prism.model.frozen import Array
from prism.model.problem import Problem
from prism.model.status import Status
from prism.model.trading_terms import Grid, TradingTerms, grid_of
from prism.orders.lots import sell_lots
from prism.orders.result import Orders, unpaid_costs

CASH_NOISE = 1e-13  # the rounding error in cash, as a fraction of the account


class Breach(NamedTuple):
    """A violated constraint."""

    name: str
    size: float
    unit: str = "weight"
    soft: bool = False


def fill(
    problem: Problem,
    terms: TradingTerms,
    shares: Array,
    certificate: Mapping[str, Array] | None = None,
) -> Orders:
    """The account once `shares` are traded, with the status and bound that `certificate` proves."""
    cash = cash_after(problem, terms, shares, _total(problem, terms, shares))
    if abs(cash) <= 2 * CASH_NOISE * terms.value:
        cash = 0.0
    weights = problem.holdings + np.nan_to_num(shares * terms.prices) / terms.value
    weights[terms.closes(shares)] = 0.0
    if terms.cash is not None:
        weights[terms.cash] = cash / terms.value
    grid = None if certificate is None else grid_of(problem, terms)
    found = [*_asset_breaches(problem, weights), *rule_breaches(problem, weights)]
    found += _budget_breaches(problem, terms, weights, cash, grid)
    costs, _, _ = objective(problem, Portfolio.of(problem, weights))
    costs |= problem.extra_terms(weights)
    sales = sell_lots(problem, shares)
    if any(breach.name.startswith("wash sale") for breach in found):
        # The objective's schedule of tax knows nothing of a purchase that it forbids.
        costs["tax"] = float(sales.tax.sum()) / terms.value
    orders = Orders(
        cash,
        sum(costs.values()),
        costs,
        {breach.name: breach.size for breach in found if not breach.soft},
        problem.risk.axis,
        shares,
        terms.prices,
        weights,
        sales,
        lot_ids=_lot_ids(problem, sales.lot),
        soft_breaches={breach.name: breach.size for breach in found if breach.soft},
        breach_units={breach.name: breach.unit for breach in found},
    )
    if grid is not None and certificate is not None:
        orders.certificate = dict(certificate)
        own = certificate.get("own_variance")
        orders.bound = tree_bound(problem, grid, certificate, own, refute=bool(orders.breaches))
    _award(problem, orders)
    orders.explanation += unpaid_costs(problem, terms, orders)
    return orders


def _award(problem: Problem, orders: Orders) -> None:
    broken = ", ".join(list(orders.breaches)[:3]) + (", ..." if len(orders.breaches) > 3 else "")
    if orders.breaches and orders.bound == inf:
        orders.status = Status.INFEASIBLE
        orders.explanation = (
            "No orders of these sizes keep every rule, as the certificate proves. "
            f"These are the least breach found: {broken}."
        )
    elif orders.breaches:
        orders.status = Status.NO_FEASIBLE_RETURN
        orders.explanation = f"The rounded weights break a rule: {broken}."
        if orders.certificate is not None:
            orders.explanation = (
                "No orders that keep every rule were found, and no proof that there are none. "
                f"These are the least breach found: {broken}."
            )
    elif orders.certificate is None:
        orders.explanation = "The rounded weights meet the rules."
    else:
        # Orders that pass a limit by less than the feasibility tolerance can undercut the bound.
        orders.bound = min(orders.bound, orders.objective)
        orders.gap = orders.objective - orders.bound
        orders.explanation = f"The orders meet the rules; the gap is {orders.gap:.3g}."
        if orders.gap <= gap_allowed(problem, orders.weight_vector, orders.terms) < inf:
            orders.status = Status.CERTIFIED
            orders.explanation = "The orders are optimal, and their certificate proves it."


def cash_after(problem: Problem, terms: TradingTerms, shares: Array, total: float) -> float:
    """What a budget of `total` leaves in cash once `shares` are traded. The sums are exact."""
    invested = problem.holdings if terms.cash is None else np.delete(problem.holdings, terms.cash)
    traded = np.flatnonzero(shares)
    spent = fsum((shares[traded] * terms.prices[traded]).tolist())
    return (total - fsum(invested.tolist())) * terms.value - spent


def _total(problem: Problem, terms: TradingTerms, shares: Array) -> float:
    """The point of the budget's range that is nearest one, and that the cash's bounds allow."""
    (low, high), total = problem.budget_limits, 1.0
    if low < high and terms.cash is not None:
        invested = -cash_after(problem, terms, shares, 0.0) / terms.value
        total = max(total, invested + problem.lower[terms.cash])
        total = min(total, invested + problem.ceiling[terms.cash])
    return float(min(max(total, low), high))


def _lot_ids(problem: Problem, rows: NDArray[np.intp]) -> list[str]:
    ids = () if problem.tax is None else problem.tax.lot_table.ids
    return [ids[row] for row in rows.tolist()] if ids else [""] * len(rows)


def _asset_breaches(problem: Problem, weights: Array) -> Iterator[Breach]:
    assets = problem.risk.axis
    for name, excess in (
        ("lower bound", problem.lower - weights),
        ("upper bound", weights - problem.ceiling),
        ("min_holding", holding_shortfalls(problem, weights)),
    ):
        for at in np.flatnonzero(excess > FEASIBILITY):
            yield Breach(f"{name} of {assets.name(int(at))}", float(excess[at]))
    for group in () if problem.tax_schedule is None else problem.tax_schedule.groups:
        if clash := group.clash(weights - problem.holdings):
            names = " and ".join(assets.name(at) for at in group.assets.tolist())
            yield Breach(f"wash sale between {names}", clash)


def rule_breaches(problem: Problem, weights: Array) -> Iterator[Breach]:
    """Each row of ``problem.constraints`` that is violated beyond the feasibility tolerance."""
    for position, constraint in enumerate(problem.constraints):
        excess = constraint.excess(constraint.values(problem, weights))
        unit = kind_of(constraint).unit
        for row in np.flatnonzero(excess > feasibility_tolerance(problem, constraint)).tolist():
            # A row of ones and zeros adds up weights.
            ones = constraint.row_smallest[row] == constraint.row_limits[row, 2] == 1.0
            measure = "weight" if unit == "exposure" and ones else unit
            soft = constraint.penalty is not None
            yield Breach(problem.row_name(position, row), float(excess[row]), measure, soft)


def _budget_breaches(
    problem: Problem, terms: TradingTerms, weights: Array, cash: float, grid: Grid | None
) -> Iterator[Breach]:
    """With no asset for cash, the orders may spend too much or, if searched, too little."""
    if terms.cash is None:
        low, high = problem.budget_limits
        if (over := -cash / terms.value - (high - min(max(1.0, low), high))) > 0.0:
            yield Breach("budget", over)
        elif grid is not None and (unspent := grid.budget_limits[0] - weights.sum()) > FEASIBILITY:
            yield Breach("budget", float(unspent))
