"""From a solution to orders: runs the search, and has the checks award the status."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from prism.model.errors import InputError
from prism.model.numbers import ALLOWANCE, FINITE, to_scalar
from prism.model.problem import Problem, require_problem
from prism.model.solution import Solution
from prism.model.trading import Trading
from prism.model.trading_terms import align_terms, grid_of, shares_of
from prism.orders import Orders, fill
from prism.orders.rounding import round_trades


def make_orders(
    problem: Problem,
    weights: Any,
    trading: Trading | None = None,
    *,
    deadline: float | None = None,
    gap: float | None = None,
) -> Orders:
    """Find orders in whole shares or round lots, and choose the lots to sell.

    Given a `Solution`, this searches the orders that meet every constraint, the lot sizes and the
    minimum trade, and proves how far from the best they can be. If it finds none, it returns
    those with the least violation. Given bare weights, it only rounds them.

    Parameters
    ----------
    problem : Problem
        The account, whose objective and constraints the orders are judged by.
    weights : Solution, array or Series, shape (N,)
        The portfolio to trade towards.
    trading : Trading, optional
        Prices and order sizes. Without it, a taxed problem trades single shares at its own prices.
    deadline : float, optional
        Seconds allowed for the search, not counting the first call's loading of the engine.
        Unless they run out, the same input gives the same orders.
    gap : float, optional
        The search goes on until it is ``certified``, ``objective - bound`` is at most
        `gap`, the deadline comes, or its tree is full. By default it does a fixed amount of work.

    Returns
    -------
    Orders
    """
    require_problem(problem)
    if not isinstance(trading, Trading | None):
        raise InputError(f"trading is a {type(trading).__name__}; give a prism.Trading")
    allowed = inf if deadline is None else to_scalar("deadline", deadline, ALLOWANCE)
    gap = None if gap is None else to_scalar("gap", gap, ALLOWANCE)
    solution = weights if isinstance(weights, Solution) else None
    if solution is not None:
        weights = solution.weights
    if weights is None:
        raise InputError("there are no weights to trade to; see the solution's explanation")
    target, _ = problem.risk.axis.vector("weights", weights, FINITE, absent_is_zero=True)
    terms = align_terms(problem, trading or Trading())
    rounded = round_trades(problem, target, terms)
    if solution is None:
        return fill(problem, terms, rounded)
    from prism.engine import entry as engine

    engine.load_search()
    grid, ends = grid_of(problem, terms), engine.now() + allowed
    trades = np.nan_to_num(rounded * terms.prices) / terms.value
    trades = np.where(terms.closes(rounded), -problem.holdings, trades)
    start, effort = replace(solution, weight_vector=target), engine.Effort(ends, gap=gap)
    search = engine.OrderSearch(engine.classify(problem), grid, start, trades, effort)
    trades, tree = search.answer()
    return fill(problem, terms, shares_of(problem, terms, grid, trades), tree)
