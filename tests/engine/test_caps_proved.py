"""Caps on risk whose certificates are delicate: impossible ones, and soft ones at zero risk."""

from dataclasses import replace

import numpy as np
import pytest

import prism


def excluding(seed, dense, **fields):
    """Eight stocks and cash, with the first stock excluded."""
    random, stocks = np.random.default_rng(seed), np.append(np.ones(8), 0.0)
    loadings = random.normal(0.1, 0.08, (9, 2)) * stocks[:, None]
    specific = random.uniform(0.01, 0.09, 9) * stocks
    risk = prism.FactorRisk(loadings, specific)
    if dense:
        risk = prism.DenseRisk(loadings @ loadings.T + np.diag(specific))
    benchmark = np.append(random.dirichlet(np.full(8, 3.0)), 0.0)
    upper = np.r_[0.0, np.full(8, np.inf)]
    return prism.Problem(risk, holdings=1 / 9, benchmark=benchmark, upper=upper, **fields)


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("lower", [0.0, -np.inf])
@pytest.mark.parametrize("budget", [1, (0.9, 1), (1, None), None])
def test_an_impossible_cap_is_proved_with_no_upper_bounds(dense, lower, budget):
    for seed, share in enumerate([0.0, 0.1, 0.5, 0.99, 0.9999]):
        problem = excluding(seed, dense, lower=lower, budget=budget)
        least = prism.solve(problem).tracking_error
        capped = problem.replace(constraints=[prism.TrackingError(share * least)])
        solution = prism.solve(capped)
        assert solution.status == "infeasible"
        # The same certificate proves nothing once the cap can be met.
        met = problem.replace(constraints=[prism.TrackingError(least * (1 + 1e-9))])
        assert prism.check(met, None, solution.multipliers).status == "no_feasible_return"


@pytest.mark.parametrize("seed", range(6))
def test_two_caps_conflict_under_leverage_and_turnover(seed):
    rules = [prism.Leverage(1.4), prism.Turnover(0.8)]
    problem = excluding(seed, seed % 2, lower=-np.inf, constraints=rules)
    calmest = prism.solve(problem.replace(benchmark=0)).tracking_error
    rules.append(prism.Volatility(1.2 * calmest))
    least = prism.solve(problem.replace(constraints=rules)).tracking_error
    rules.append(prism.TrackingError(0.99 * least))
    assert prism.solve(problem.replace(constraints=rules)).status == "infeasible"


def test_a_slope_that_is_small_but_real_is_followed():
    """The second asset hedges the first, in a position far beyond the account."""
    risk = prism.FactorRisk([[0.2], [-1e-10]], 0.0)
    fields = {"lower": [1, 0], "budget": None, "constraints": [prism.Volatility(0.1)]}
    claim = prism.Multipliers(0.0, (np.ones(1),), np.array([1.0, 0.0]))
    assert prism.check(prism.Problem(risk, **fields), None, claim).status == "no_feasible_return"
    bounded = prism.Problem(risk, upper=10, **fields)
    assert prism.check(bounded, None, claim).status == "infeasible"


def charged_for_volatility(seed):
    random = np.random.default_rng(seed)
    alpha, root = 0.05 * random.standard_normal(500), random.uniform(-1, 1, (50, 50))
    risk = prism.FactorRisk(random.standard_normal((500, 50)), 0.0, root @ root.T)
    rules = [prism.Volatility(0, penalty=5), prism.Leverage(1.6), prism.Turnover(0.2)]
    fields = {"holdings": 1 / 500, "lower": -0.05, "upper": 0.1, "budget": (0, 1.05)}
    return prism.Problem(risk, expected_return=alpha, risk_aversion=0, constraints=rules, **fields)


def test_of_answers_that_differ_by_rounding_the_best_proved_is_returned():
    assert prism.solve(charged_for_volatility(105)).gap < 1e-7


@pytest.mark.parametrize("seed", range(8))
def test_a_charge_on_volatility_that_hedges_every_factor_is_certified(seed):
    problem = charged_for_volatility(seed)
    solution = prism.solve(problem)
    assert solution.status == "certified"
    assert solution.terms["penalty"] < 1e-10
    bare = replace(solution.multipliers, tangents={})
    assert prism.check(problem, solution.weights, bare).status == "feasible"
    neutral = prism.Exposure(problem.risk.root, 0, 0)
    hedged = prism.solve(problem.replace(constraints=[neutral, *problem.constraints[1:]]))
    assert solution.objective == pytest.approx(hedged.objective, abs=1e-10)
