"""An account that is taxed on gains alone, which is convex, as a quadratic programme.

Each asset keeps one variable for its weight, which pays the cost of buying on the whole trade. A
sale pays that back, with its own cost and its tax, in one of two ways.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import prism
from prism.evidence.peers.form import Form, padded, stacked, standard_form


def taxed_forms(problem: prism.Problem) -> list[Form]:
    """A variable for each lot, and then a row for each lot under a variable for each asset."""
    lots: Any = problem.tax_schedule
    n, size = problem.risk.size, lots.sold - lots.sold_before
    covered = np.allclose(np.bincount(lots.asset, size, n), problem.holdings)
    linear = all(isinstance(rule, prism.Exposure | prism.Policy) for rule in problem.constraints)
    if (lots.rate < 0).any() or problem.impact.any() or not (covered and linear):
        raise ValueError("this form takes lots at a gain for every holding, and linear constraints")
    base = standard_form(
        problem.replace(
            tax=None,
            upper=problem.ceiling,
            buy_cost=0.0,
            sell_cost=0.0,
            expected_return=problem.return_weight * problem.expected_return - problem.buy_cost,
            return_weight=1.0,
        )
    )
    spread, count = (problem.buy_cost + problem.sell_cost)[lots.asset], len(size)
    slope = spread + lots.rate
    owner = sparse.csr_array((np.ones(count), (np.arange(count), lots.asset)), shape=(count, n))
    # The lots sold cover the sale: w + their sum >= holdings.
    by_lot = _extended(base, slope, size, [base.to_trades, owner.T], problem.holdings)
    # In units of the steepest slope, a cost lies above each lot's line.
    unit = slope.max()
    lines = [sparse.diags_array(slope / unit) @ owner @ base.to_trades, owner]
    floors = slope * problem.holdings[lots.asset] + lots.tax_before - lots.rate * lots.sold_before
    return [by_lot, _extended(base, np.full(n, unit), np.full(n, np.inf), lines, floors / unit)]


def _extended(form: Form, cost: NDArray, upper: NDArray, rows: list[Any], floors: NDArray) -> Form:
    """With more variables, each at least zero, and more rows, given over the old and the new."""
    width = len(form.linear) + len(cost)
    return replace(
        form,
        hessian=padded(form.hessian, len(cost)),
        linear=np.append(form.linear, cost),
        equalities=stacked([form.equalities], width).tocsc(),
        inequalities=stacked([form.inequalities, sparse.hstack(rows)], width).tocsc(),
        row_lower=np.append(form.row_lower, floors),
        row_upper=np.append(form.row_upper, np.full(len(floors), np.inf)),
        lower=np.append(form.lower, np.zeros(len(cost))),
        upper=np.append(form.upper, upper),
        impact_sizes=sparse.csr_array((0, width)),
        to_trades=stacked([form.to_trades], width),
    )
