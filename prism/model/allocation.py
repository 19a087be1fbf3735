"""The two ways in which one account's problem takes in the constraints that it shares with others:
as limits of its own, or as costs."""

import copy
from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.model.discrete_rules import GainsBudget
from prism.model.frozen import Array, freeze
from prism.model.problem import Problem
from prism.model.tax_schedule import TaxSchedule
from prism.model.trading import label_at

BUY, SELL = range(2)  # the rows of an array that is *by side*
_OBJECTIVE = ("expected_return", "buy_cost", "sell_cost", "impact", "short_cost")


class Allocation(NamedTuple):
    """One account's part of the joint constraints."""

    most: Array  # by side: the largest trade of each asset, as a weight
    gains: float  # the most that it may realise, in currency
    replacements: Array  # the shares of each asset that the rest of its household bought


def by_side(trades: Array) -> Array:
    """The sizes of the purchases, and of the sales."""
    return np.maximum((trades, -trades), 0.0)


def forced_trades(problem: Problem) -> Array:
    """By side, the least trades that the bounds allow."""
    return np.maximum((problem.lower - problem.holdings, problem.holdings - problem.ceiling), 0.0)


def within(problem: Problem, allocation: Allocation) -> Problem:
    """`problem` held to `allocation`, as far as its own bounds allow."""
    most, gains, replacements = allocation
    if len(bought := np.flatnonzero(replacements)):
        names = label_at(bought, problem.risk.axis)
        problem = problem.replace(tax=problem.tax._with_purchases(names, replacements[bought]))
    if gains < inf:
        budget = GainsBudget(gains, name="its part of the household's gains budget")
        problem = problem.with_rules([*problem.constraints, budget._aligned(problem.risk.axis)])
    return limited(problem, most)


def limited(problem: Problem, most: Array) -> Problem:
    """`problem` with trades of at most these sizes by side, as far as its own bounds allow."""
    return bounded(problem, problem.holdings - most[SELL], problem.holdings + most[BUY])


def bounded(problem: Problem, lower: Array, upper: Array) -> Problem:
    """`problem` with these bounds too, as far as its own allow."""
    if (lower <= problem.lower).all() and (problem.ceiling <= upper).all():
        return problem
    lower, upper = (np.clip(each, problem.lower, problem.ceiling) for each in (lower, upper))
    return with_fields(problem, lower=lower, upper=upper, ceiling=upper)


def charged(problem: Problem, on_trades: Array, on_gains: float) -> Problem:
    """`problem` with more costs: by side for each unit traded, and for each unit of gain."""
    if on_trades.any():
        buy, sell = problem.buy_cost + on_trades[BUY], problem.sell_cost + on_trades[SELL]
        problem = with_fields(problem, buy_cost=buy, sell_cost=sell)
    if on_gains and (lots := problem.tax_schedule) is not None:
        rate = lots.rate + on_gains / problem.tax.account_value * lots.gain
        problem = with_rates(problem, rate, lots.gain)
    return problem


def without_objective(problem: Problem) -> Problem:
    """The same portfolios, each with an objective of zero."""
    constraints = [copy.copy(each) for each in problem.constraints]
    for each in constraints:
        each._set(penalty=each.penalty and 0.0)
    zeros = dict.fromkeys(_OBJECTIVE, problem.risk.axis.zeros)
    problem = with_fields(problem.with_rules(constraints), risk_aversion=0.0, ridge=0.0, **zeros)
    lots = problem.tax_schedule
    return problem if lots is None else with_rates(problem, 0.0 * lots.rate, lots.gain)


def with_rates(problem: Problem, rate: Array, gain: Array) -> Problem:
    """`problem` with another tax and gain on each lot, and the same order of sale."""
    lots: Any = problem.tax_schedule
    rates = np.array([rate, gain])
    schedule = TaxSchedule(lots.start, lots.sold, rates, lots.no_buy, lots.groups, lots.cash)
    return with_fields(problem, tax_schedule=schedule)


def with_fields(problem: Problem, **fields: Any) -> Problem:
    """A quick copy, for values that are known to be valid."""
    twin, largest = copy.copy(problem), problem.largest.copy()
    for name in largest.keys() & fields.keys():
        largest[name] = float(np.abs(freeze(fields[name])).max())
    twin._set(**fields, largest=largest)
    return twin
