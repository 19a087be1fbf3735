"""A cap on names, a least holding, a gains budget and identical groups, in `prism.solve`."""

from dataclasses import replace
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import prism
from tests.engine.discrete.small_accounts import account
from tests.engine.harvest_cases import account as taxed_account


def tracker(seed, n, dense=False, **fields):
    random = np.random.default_rng(seed)
    loadings, specific = random.normal(0.05, 0.1, (n, 4)), random.uniform(0.02, 0.1, n)
    risk = prism.FactorRisk(loadings, specific)
    if dense:
        risk = prism.DenseRisk(loadings @ loadings.T + np.diag(specific))
    benchmark = random.dirichlet(np.ones(n))
    usual = {"holdings": random.dirichlet(np.ones(n)), "buy_cost": 1e-3, "risk_aversion": 20}
    return prism.Problem(risk, benchmark=benchmark, **usual | fields)


def best_of(problems):
    solutions = map(prism.solve, problems)
    return min(each.objective for each in solutions if each.status == "certified")


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_cap_reaches_the_best_of_all_subsets(seed, dense):
    problem = tracker(seed, 8, dense, constraints=[prism.Turnover(1.3)])
    subsets = (np.isin(np.arange(8), chosen) for chosen in combinations(range(8), 3))
    best = best_of(problem.replace(upper=1.0 * subset) for subset in subsets)
    capped = problem.replace(constraints=[*problem.constraints, prism.MaxNames(3)])
    solution = prism.solve(capped)
    assert np.count_nonzero(solution.weights) == 3 and solution.residuals["names"] == 0
    assert solution.objective == pytest.approx(best, abs=1e-8)
    assert prism.solve(problem).objective < solution.bound <= best + 1e-12
    assert prism.check(capped, solution.weights, solution.multipliers).gap == solution.gap


@pytest.mark.parametrize("seed", range(2))
def test_a_least_holding_reaches_the_best_of_long_short_and_out(seed):
    returns = np.random.default_rng(seed).normal(0, 0.5, 4)
    problem = tracker(seed, 4, lower=-0.5, expected_return=returns)
    ways = product([(-0.5, -0.3), (0, 0), (0.3, np.inf)], repeat=4)
    best = best_of(problem.replace(lower=low, upper=up) for low, up in map(np.transpose, ways))
    solution = prism.solve(problem.replace(min_holding=0.3))
    assert (np.abs(solution.weights[solution.weights != 0]) >= 0.3).all()
    assert solution.objective == pytest.approx(best, abs=1e-8)
    assert solution.bound <= best + 1e-12


def test_a_wide_cap_beats_the_largest_weights_and_ends_near_its_bound():
    problem = tracker(0, 300)
    largest = np.argsort(np.argsort(-prism.solve(problem).weights)) < 40
    solution = prism.solve(problem.replace(constraints=[prism.MaxNames(40)]))
    assert solution.objective < 0.9 * prism.solve(problem.replace(upper=1.0 * largest)).objective
    assert np.count_nonzero(solution.weights) == 40
    assert solution.gap < 0.03 * solution.objective


def test_cash_is_no_name_and_a_cap_that_does_not_bind_is_certified():
    problem, _ = account(0, "untaxed")
    problem = problem.replace(lower=[0, 0, 0, 0, 0.01], min_holding=0.02)
    solution = prism.solve(problem.replace(constraints=[prism.MaxNames(4)]))
    assert (solution.status, np.count_nonzero(solution.weights)) == ("certified", 5)


def test_weights_that_break_a_discrete_rule_are_not_feasible():
    problem, equal = tracker(0, 4), np.full(4, 0.25)
    for changes in ({"constraints": [prism.MaxNames(3)]}, {"min_holding": 0.3}):
        assert prism.check(problem.replace(**changes), equal).status == "no_feasible_return"


def test_a_false_specific_variance_is_not_believed():
    problem = tracker(0, 8, dense=True, constraints=[prism.MaxNames(3)])
    solution = prism.solve(problem)
    claims = (None, 1.5 * solution.multipliers.own_variance)
    none, false = (
        prism.check(problem, solution.weights, replace(solution.multipliers, own_variance=claim))
        for claim in claims
    )
    assert false.bound == none.bound < solution.bound


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"upper": 0.3, "constraints": [prism.MaxNames(3)]}, "max names of 3"),
        ({"upper": 0.1, "constraints": [prism.MaxNames(3)]}, "upper bounds"),
        (
            {"lower": [0.1, 0, 0, 0, 0, 0], "upper": 0.2, "min_holding": 0.3},
            "asset 0 allow neither",
        ),
    ],
)
def test_a_conflict_is_proved_and_named(fields, words):
    solution = prism.solve(tracker(0, 6, **fields))
    assert solution.status == "infeasible"
    assert words in solution.explanation


@pytest.mark.parametrize("seed", range(4))
def test_a_budget_for_gains_alone_is_certified_and_agrees_with_a_model_by_lots(seed):
    problem, lots = taxed_account(seed, "plain", n=12, losses=False)
    lots = lots.assign(acquired="2019-01-15", rate=0.2 * (1 - lots.cost_per_share / 50))
    value = problem.tax.account_value
    terms = {"account_value": value, "as_of": "2021-06-30", "short_rate": 0.4, "long_rate": 0.2}
    problem = problem.replace(tax=prism.Tax(lots, prices=50, **terms), risk_aversion=50)
    limit = 0.3 * prism.solve(problem).terms["tax"] / 0.2
    solution = prism.solve(problem.replace(constraints=[prism.GainsBudget(limit * value)]))
    assert solution.status == "certified"
    assert solution.terms["tax"] / 0.2 == pytest.approx(limit)

    bought, sold = cp.Variable(12, nonneg=True), cp.Variable(len(lots), nonneg=True)
    sales = pd.get_dummies(lots.ticker).to_numpy(float).T @ sold
    weights, risk = problem.holdings + bought - sales, problem.risk
    active, tax = weights - problem.benchmark, lots.rate.to_numpy() @ sold
    cost = 25 * (cp.sum_squares(risk.loadings.T @ active) + risk.specific_variance @ active**2)
    cost += tax + problem.buy_cost @ bought + problem.sell_cost @ sales
    rules = [cp.sum(weights) == 1, sold <= lots.weight.to_numpy(), tax / 0.2 <= limit]
    model = cp.Problem(cp.Minimize(cost - problem.expected_return @ weights), rules)
    assert solution.objective == pytest.approx(model.solve(solver="CLARABEL"), abs=2e-7)


def test_a_loss_that_the_lots_cannot_give_is_infeasible():
    problem, _ = taxed_account(0)
    solution = prism.solve(problem.replace(constraints=[prism.GainsBudget(-1e6)]))
    assert solution.status == "infeasible"
    assert "gains budget of -1,000,000" in solution.explanation


def test_no_identical_name_is_bought_while_another_is_sold_at_a_loss():
    swaps = 0
    for seed in range(12):
        problem, _ = account(seed, "identical")
        solution, group = prism.solve(problem), problem.tax_schedule.groups
        arrays = problem.tax.to_arrays(problem.risk.axis)
        arrays["text"] = np.frombuffer(b'{"lot_id": [], "trade": [], "identical": []}', np.uint8)
        free = prism.solve(problem.replace(tax=prism.Tax.from_arrays(arrays, problem.risk.axis)))
        if group and solution.weights is not None:
            swaps += group[0].clash(free.trades) > 0
            assert group[0].clash(solution.trades) == 0
            assert solution.bound <= solution.objective >= free.objective - 1e-9
    assert swaps


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: prism.MaxNames(2.5), "whole number"),
        (lambda: prism.MaxNames(-1), "max names limit is -1"),
        (lambda: prism.GainsBudget(np.nan), "gains budget limit is NaN"),
        (lambda: tracker(0, 3, constraints=[prism.GainsBudget(0)]), "give tax="),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(prism.InputError, match=message):
        make()


def test_a_cap_is_kept_when_the_objective_has_no_risk():
    problem, sectors = tracker(1, 200, risk_aversion=0), np.eye(10)[np.arange(200) % 10].T
    centre = sectors @ problem.benchmark
    rules = [prism.Exposure(sectors, centre - 0.01, centre + 0.01), prism.MaxNames(30)]
    solution = prism.solve(problem.replace(constraints=rules, upper=0.05))
    assert solution.status in ("certified", "feasible")
    assert np.count_nonzero(solution.weights) <= 30


@pytest.mark.parametrize("seed", range(3))
def test_constraints_that_cannot_bind_leave_a_search_as_it_was(seed):
    rules = [prism.TrackingError(0.09), prism.MaxNames(5)]
    problem = tracker(seed, 12, constraints=rules)
    idle = [prism.Turnover(np.inf), prism.Exposure(np.eye(12)[:2]), prism.MaxNames(12)]
    padded = problem.replace(constraints=[*idle[:2], rules[0], idle[2], rules[1]])
    plain = prism.solve(problem)
    solution = prism.solve(padded)
    assert (solution.status, solution.bound) == (plain.status, pytest.approx(plain.bound))
    np.testing.assert_array_equal(solution.weights, plain.weights)
    cap, names = (y.tolist() for y in plain.multipliers.constraints)
    found = [y.tolist() for y in solution.multipliers.constraints]
    assert found == [[0], [0, 0], cap, [0], names] and names > [0]
    assert prism.solve(padded, start=solution).objective <= plain.objective + 1e-12


def test_a_cap_that_does_not_bind_costs_no_certificate():
    rules = [prism.TrackingError(0.0), prism.MaxNames(5)]
    problem = tracker(0, 5, expected_return=np.linspace(0, 0.2, 5), constraints=rules)
    solution = prism.solve(problem)
    assert solution.status == "certified"
    tighter = problem.replace(constraints=[rules[0], prism.MaxNames(4)])
    report = prism.check(tighter, solution.weights, solution.multipliers)
    assert report.status == "no_feasible_return"


def test_a_certificate_with_nothing_but_a_diagonal_is_not_taken_for_none():
    certified = 0
    for seed in range(12):
        returns = np.random.default_rng(seed).normal(0.05, 0.5, 4)
        fields = {"expected_return": returns, "budget": None, "min_holding": 0.2, "upper": 2}
        solution = prism.solve(problem := tracker(seed, 4, dense=True, **fields))
        report = prism.check(problem, solution.weights, solution.multipliers)
        assert (report.status, report.gap) == (solution.status, solution.gap)
        certified += report.status == "certified"
    assert certified
