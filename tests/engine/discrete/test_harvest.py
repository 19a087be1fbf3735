import numpy as np
import pandas as pd
import pytest

import prism
from prism.evidence.data.market import Market
from prism.evidence.instances.tax_accounts import tax_account
from tests.engine.harvest_cases import FEATURES, account, enumerated_optimum

ORACLE_ERROR = 2e-7


@pytest.mark.parametrize("feature", FEATURES)
def test_losses_reach_the_enumerated_optimum_and_the_bound_stays_below_it(feature):
    for seed in range(6):
        problem, lots = account(seed, feature)
        solution, optimum = prism.solve(problem), enumerated_optimum(problem, lots)
        assert solution.bound <= optimum + ORACLE_ERROR
        assert solution.objective == pytest.approx(optimum, abs=ORACLE_ERROR)
        assert solution.status == ("certified" if solution.gap < 1e-11 else "feasible")
        assert prism.check(problem, solution.weights, solution.multipliers).gap == solution.gap


@pytest.mark.parametrize("feature", FEATURES)
def test_gains_alone_are_certified(feature):
    for seed in range(3):
        problem, lots = account(seed, feature, n=12, losses=False)
        solution = prism.solve(problem)
        assert solution.status == "certified"
        optimum = enumerated_optimum(problem, lots)
        assert solution.objective == pytest.approx(optimum, abs=ORACLE_ERROR)


def test_only_a_gap_that_closes_is_certified():
    problems = [account(seed)[0] for seed in range(20)]
    assert {prism.solve(problem).status for problem in problems} == {"certified"}
    solutions = [prism.solve(problem, gap=1e-3) for problem in problems]
    assert {solution.status for solution in solutions} == {"certified", "feasible"}
    assert all(solution.status == "feasible" for solution in solutions if solution.gap > 1e-8)
    assert max(solution.gap for solution in solutions) <= 1e-3


@pytest.mark.parametrize("feature", ["plain", "turnover", "bands", "impact", "cash"])
def test_a_wide_account_ends_near_its_bound(feature):
    for seed in range(3):
        solution = prism.solve(account(seed, feature, n=300)[0])
        assert solution.status in ("certified", "feasible")
        assert solution.gap < 2e-4


def test_a_wide_dense_account_is_about_as_good_as_its_factor_form():
    dense, _ = account(0, "dense", n=60)
    random = np.random.default_rng(0)
    risk = prism.FactorRisk(random.normal(0.05, 0.15, (60, 2)), random.uniform(0.01, 0.08, 60))
    covariance = risk.loadings @ risk.loadings.T + np.diag(risk.specific_variance)
    factored = prism.solve(dense.replace(risk=risk))
    solution = prism.solve(dense.replace(risk=prism.DenseRisk(covariance)))
    assert solution.bound <= factored.objective
    assert factored.bound - 1e-12 <= solution.objective <= factored.objective + 1e-4


def test_conflicting_rules_are_proved_infeasible():
    problem, _ = account(0)
    first = np.eye(5)[0]
    rules = [prism.Turnover(0.01), prism.Policy(first, problem.holdings[0] - 0.02)]
    assert prism.solve(problem.replace(constraints=rules)).status == "infeasible"


def test_an_expired_deadline_still_returns_a_lawful_portfolio():
    problem, _ = account(0, n=300)
    hurried, solved = prism.solve(problem, deadline=0), prism.solve(problem)
    assert hurried.status == "feasible"
    assert hurried.steps < solved.steps
    assert hurried.bound <= solved.objective <= hurried.objective


def test_a_warm_start_reaches_the_same_portfolio():
    problem, _ = account(1, n=20)
    cold = prism.solve(problem)
    assert prism.solve(problem, start=cold).weights == pytest.approx(cold.weights, abs=1e-9)


@pytest.mark.parametrize("lower", [0.0, -np.inf])
def test_no_curvature_at_all(lower):
    problem, _ = account(2, "cash")
    problem = problem.replace(risk_aversion=0, expected_return=0, lower=[0, 0, 0, 0, 0, lower])
    solution = prism.solve(problem.replace(upper=np.inf, buy_cost=0, sell_cost=0))
    lots = problem.tax_schedule
    every_loss = np.minimum(lots.rate, 0) @ (lots.sold - lots.sold_before)
    assert every_loss < 0
    assert solution.terms["tax"] == pytest.approx(every_loss)


def wide_account(seed):
    return tax_account(Market(None).prices.iloc[:, :200], seed)


def test_a_wide_dense_account_with_a_singular_covariance_still_harvests():
    problem = wide_account(0)
    returns = Market(None).returns.iloc[-120:, :200]
    solution = prism.solve(problem.replace(risk=prism.DenseRisk(252 * returns.cov())))
    assert solution.gap < 0.1 * -solution.terms["tax"]


def test_repeated_and_empty_factors_do_not_widen_the_gap():
    problem = wide_account(1)
    loadings = problem.risk.loadings
    doubled = np.hstack([loadings, loadings, 0 * loadings]) / np.sqrt(2)
    risk = prism.FactorRisk(
        pd.DataFrame(doubled, index=problem.risk.assets), problem.risk.specific_variance
    )
    assert prism.solve(problem.replace(risk=risk)).gap < prism.solve(problem).gap + 2e-6


@pytest.mark.parametrize("deadline", [1e-4, 5e-4, 2e-3, 5e-3])
def test_any_deadline_leaves_a_lawful_portfolio_and_a_true_bound(deadline):
    problem, _ = account(1, "turnover", n=300)
    hurried, solved = prism.solve(problem, deadline=deadline), prism.solve(problem)
    assert hurried.status in ("certified", "feasible")
    assert hurried.bound <= solved.objective + 1e-12
    assert solved.bound <= hurried.objective + 1e-7


def test_a_wash_sale_that_bars_a_required_purchase_is_infeasible():
    problem = wide_account(0)
    barred = problem.risk.assets.get_loc(
        problem.tax.restricted.query("restriction == 'no_buy'").ticker.iloc[0]
    )
    floor = prism.Exposure(np.eye(200)[[barred]], lower=problem.holdings[barred] + 1e-3)
    assert prism.solve(problem.replace(constraints=[floor])).status == "infeasible"
