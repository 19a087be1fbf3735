import itertools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import prism
from prism.engine import tuning
from prism.engine.convex import methods
from prism.engine.newton import decisions, loop
from tests.drafts import Draft


def tracking(size, seed=0, **changes):
    rng = np.random.default_rng(seed)
    benchmark = rng.dirichlet(np.ones(size))
    holdings = benchmark * rng.lognormal(0, 0.3, size)
    sectors = np.eye(5)[:, rng.integers(5, size=size)]
    band = prism.Exposure(sectors, sectors @ benchmark - 1e-3, sectors @ benchmark + 1e-3)
    fields = {
        "holdings": holdings / holdings.sum(),
        "benchmark": benchmark,
        "expected_return": rng.normal(0, 0.3 / size, size),
        "risk_aversion": 10,
        "buy_cost": 0.05 / size,
        "sell_cost": 0.05 / size,
        "upper": 4 / size,
        "constraints": [band, prism.Turnover(0.4)],
    }
    risk = prism.FactorRisk(rng.normal(0, 0.05, (size, 6)), rng.uniform(0.02, 0.1, size))
    return prism.Problem(risk, **(fields | changes))


@pytest.fixture
def interpreted(monkeypatch):
    """Sends every account, however narrow, through the loop that drives threads."""
    monkeypatch.setattr(tuning, "THREADED_FROM", 1)
    monkeypatch.setattr(methods, "thread_count", lambda: 2)


@pytest.mark.parametrize("dense", [False, True])
def test_bounds_and_holdings_are_met_exactly(dense):
    problem = tracking(400)
    if dense:
        risk = problem.risk
        covariance = risk.loadings @ risk.loadings.T + np.diag(risk.specific_variance)
        problem = problem.replace(risk=prism.DenseRisk(covariance))
    weights = prism.solve(problem).weights
    for level in (problem.lower, problem.upper, problem.holdings):
        near = np.abs(weights - level) < 1e-10
        assert near.any()
        assert (weights[near] == level[near]).all()


def test_factor_risk_forms_no_square_matrix():
    problem = tracking(20_000)
    prism.solve(problem)
    tracemalloc.start()
    assert prism.solve(problem).status == "certified"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 8 * 20_000


def test_no_time_gives_the_untraded_portfolio_if_it_meets_the_rules():
    problem = tracking(400, upper=1.0, constraints=[prism.Turnover(0.05)])
    solution = prism.solve(problem, deadline=0)
    assert solution.status == "feasible" and not solution.trades.any()
    assert solution.bound <= prism.solve(problem).objective < solution.objective
    assert "deadline" in solution.explanation


def test_no_time_and_no_portfolio_is_a_timeout():
    solution = prism.solve(tracking(400), deadline=0)
    assert (solution.status, solution.weights, solution.steps) == ("timeout", None, 0)


def test_a_deadline_at_any_step_gives_an_honest_status(interpreted, monkeypatch):
    problem = tracking(400)
    best, seen = prism.solve(problem), set()
    for allowed in range(best.steps + 12):
        readings = itertools.count()

        def clock(readings=readings, allowed=allowed):
            return np.inf if next(readings) >= allowed else 0.0

        monkeypatch.setattr(loop, "now", clock)
        monkeypatch.setattr(decisions, "now", clock)
        solution = prism.solve(problem, deadline=1e6)
        assert solution.steps <= allowed
        assert solution.bound <= best.objective + 1e-15
        if solution.weights is not None:
            assert prism.check(problem, solution.weights).status in ("feasible", "certified")
        seen.add(solution.weights is None)
    assert seen == {True, False}
    assert solution.status == "certified"


@pytest.mark.parametrize("seed", range(8))
def test_threads_over_one_account_agree_with_one_core(seed, request):
    problem = Draft(seed, size=401, dense=False).problem()
    alone = prism.solve(problem)
    request.getfixturevalue("interpreted")
    shared = prism.solve(problem)
    assert shared.status == "certified"
    np.testing.assert_allclose(shared.weights, alone.weights, atol=1e-10)


def test_a_wide_account_is_certified():
    assert prism.solve(tracking(tuning.THREADED_FROM + 1)).status == "certified"


def test_accounts_in_threads_get_identical_weights():
    problems = [tracking(2000, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(prism.solve, problems))
    for problem, solution in zip(problems, together, strict=True):
        np.testing.assert_array_equal(solution.weights, prism.solve(problem).weights)


@pytest.mark.parametrize("seed", range(12))
def test_any_start_leads_to_the_same_optimum(seed):
    problem = Draft(seed, size=60).problem()
    warm = prism.solve(problem, start=prism.solve(Draft(seed + 100, size=60).problem()))
    assert warm.status == "certified"
    assert warm.objective == pytest.approx(prism.solve(problem).objective, rel=1e-8)


def test_a_start_at_the_optimum_needs_almost_no_steps():
    problem = tracking(2000)
    cold = prism.solve(problem)
    assert prism.solve(problem, start=cold).steps <= 1 < cold.steps


@pytest.mark.parametrize("excess", [1e-13, 1e-12, 1e-11, 3e-11])
@pytest.mark.parametrize("size", [5, 30, 200])
def test_floors_that_exceed_the_budget_by_rounding_are_certified(size, excess):
    random = np.random.default_rng(size)
    risk = prism.FactorRisk(random.normal(0.1, 0.1, (size, 3)), random.uniform(0.01, 0.05, size))
    floors = prism.Exposure(np.eye(4)[np.arange(size) % 4].T, 0.25 + excess)
    returns = random.normal(0, 0.05, size)
    problem = prism.Problem(risk, expected_return=returns, constraints=[floors])
    assert prism.solve(problem).status == "certified"
