"""The best Sharpe ratio and the frontier, against closed forms, CVXPY and published optima."""

import os
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import prism
from prism.evidence.data import formats
from tests.oracle import clarabel, covariance

N = 15
rng = np.random.default_rng(3)
RISK = prism.FactorRisk(rng.normal(0.08, 0.06, (N, 3)), rng.uniform(0.02, 0.08, N))
Q, MU, EQUAL = covariance(RISK), rng.normal(0.06, 0.04, N), np.full(N, 1 / N)
PLAIN = prism.Problem(RISK, expected_return=MU)
FUND = PLAIN.replace(
    holdings=EQUAL, benchmark=EQUAL, buy_cost=1e-3, sell_cost=2e-3, impact=5e-3, short_cost=0.01,
    lower=-0.1, upper=0.3,
    constraints=[prism.Leverage(1.3), prism.TrackingError(0.09), prism.Turnover(0.5, penalty=0.01)],
)  # fmt: skip
WITH_CASH = prism.DenseRisk(np.diag([0.04, 0.09, 0.0]))


def test_the_unconstrained_best_ratio_is_the_textbook_one():
    best, tangent = prism.max_sharpe(PLAIN.replace(lower=-np.inf)), np.linalg.solve(Q, MU)
    assert best.status == "certified"
    assert best.sharpe == pytest.approx(np.sqrt(MU @ tangent), rel=1e-12)
    np.testing.assert_allclose(best.weights, tangent / tangent.sum(), atol=1e-9)


@pytest.mark.parametrize("problem", [PLAIN, PLAIN.replace(benchmark=EQUAL, upper=0.12), FUND])
def test_no_portfolio_beats_the_best_ratio(problem):
    best = prism.max_sharpe(problem)
    assert best.status == "certified"
    assert prism.check(best.problem, best.weights, best.multipliers).status == "certified"
    rules = [*problem.constraints, prism.Volatility(0, penalty=best.sharpe)]
    shortfall = clarabel(problem.replace(risk_aversion=0, constraints=rules))[1]
    assert shortfall == pytest.approx(0.0, abs=1e-8)


@pytest.mark.parametrize("budget", [None, (0, 1)])
def test_an_open_budget_scales_the_best_portfolio(budget):
    best = prism.max_sharpe(PLAIN.replace(budget=budget))
    assert best.status == "certified"
    assert best.sharpe == pytest.approx(prism.max_sharpe(PLAIN).sharpe, rel=1e-10)


def test_cash_that_earns_nothing_leaves_the_ratio_alone():
    best = prism.max_sharpe(prism.Problem(WITH_CASH, expected_return=[0.06, 0.12, 0.0]))
    assert (best.status, best.sharpe) == ("certified", pytest.approx(0.5))


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (prism.Problem(RISK), "expected_return is zero"),
        (PLAIN.replace(expected_return=-abs(MU)), "no meaning"),
        (PLAIN.replace(expected_return=-abs(MU), budget=None), "no meaning"),
        (PLAIN.replace(buy_cost=1.0), "no meaning"),
        (PLAIN.replace(expected_return=MU - 0.2, lower=-np.inf), "keeps rising"),
        (prism.Problem(WITH_CASH, expected_return=[0.06, 0.12, 0.01]), "no risk has a positive"),
        (
            prism.Problem(WITH_CASH, expected_return=[0.06, 0.12, 0.01], budget=None),
            "without limit",
        ),
    ],
)
def test_a_ratio_with_no_maximum_or_no_meaning_is_refused(problem, message):
    with pytest.raises(prism.InputError, match=message):
        prism.max_sharpe(problem)


def test_conflicting_rules_and_deadlines_end_both_searches():
    conflicting = PLAIN.replace(upper=0.01)
    assert prism.max_sharpe(conflicting).status == "infeasible"
    with pytest.raises(prism.InputError, match="upper bounds"):
        prism.frontier(conflicting)
    assert prism.max_sharpe(FUND, deadline=0).status in ("feasible", "timeout")
    assert len(prism.frontier(FUND, deadline=0)) < 50


def test_the_frontier_runs_evenly_from_least_risk_to_most_return():
    table = prism.frontier(PLAIN, 6)
    assert (table.status == "certified").all()
    assert table.risk[0] ** 2 / 2 == pytest.approx(prism.solve(prism.Problem(RISK)).objective)
    spread = np.linspace(table.expected_return[0], MU.max(), 6)
    np.testing.assert_allclose(table.expected_return, spread, rtol=1e-9)
    weights = cp.Variable(N, nonneg=True)
    for row in table.itertuples():
        rules = [cp.sum(weights) == 1, MU @ weights >= row.expected_return - 1e-10]
        least = cp.Problem(cp.Minimize(cp.quad_form(weights, Q)), rules).solve(cp.CLARABEL)
        assert row.risk**2 == pytest.approx(least, rel=1e-5)


def test_every_point_is_efficient_net_of_costs_and_penalties():
    table = prism.frontier(FUND, 5)
    assert (table.status == "certified").all()
    assert (np.diff(table.risk) > 0).all() and (np.diff(table.net_return) > 0).all()
    for row in table[1:].itertuples():
        rules = [*FUND.constraints, prism.TrackingError(row.risk)]
        most = -clarabel(FUND.replace(risk_aversion=0, constraints=rules))[1]
        assert row.net_return == pytest.approx(most, abs=1e-8)


def test_of_assets_that_tie_for_the_most_return_the_least_risky_mix_is_taken():
    tied = prism.Problem(WITH_CASH, expected_return=[0.1, 0.1, 0.0])
    np.testing.assert_allclose(prism.frontier(tied, 2).solution[1].weights, [9 / 13, 4 / 13, 0])


def test_an_endless_frontier_needs_its_returns():
    endless = PLAIN.replace(lower=-np.inf)
    with pytest.raises(prism.InputError, match="no end"):
        prism.frontier(endless)
    assert prism.frontier(endless, [0.5, 0.1]).expected_return.tolist() == pytest.approx([0.5, 0.1])


@pytest.mark.parametrize("points", [1, 2.5, True, None, "many", [], [np.nan], [9.0]])
def test_bad_points_are_refused(points):
    with pytest.raises(prism.InputError, match="points"):
        prism.frontier(PLAIN, points)


@pytest.mark.skipif(not os.environ.get("PRISM_DATA"), reason="needs the OR-Library files")
@pytest.mark.parametrize("name", formats.ORLIB_SETS)
def test_the_published_frontiers_are_matched(name):
    folder = Path(os.environ["PRISM_DATA"])
    (mean, matrix), published = (formats.READERS[f](folder / f) for f in formats.orlib_files(name))
    returns, variances = published[::50].T
    table = prism.frontier(prism.Problem(prism.DenseRisk(matrix), expected_return=mean), returns)
    assert (table.status == "certified").all()
    np.testing.assert_allclose(table.risk**2, variances, rtol=1e-6)


@pytest.mark.parametrize("dense", [True, False])
def test_a_frontier_s_inner_points_are_found_together(dense, monkeypatch):
    rng, calls = np.random.default_rng(5), []
    loadings, specific = rng.normal(0.1, 0.1, (25, 3)), rng.uniform(0.02, 0.1, 25)
    covariance = loadings @ loadings.T + np.diag(specific)
    risk = prism.DenseRisk(covariance) if dense else prism.FactorRisk(loadings, specific)
    problem = prism.Problem(
        risk, expected_return=rng.normal(0.05, 0.03, 25), holdings=0.04, buy_cost=2e-3, upper=0.3
    )
    monkeypatch.setattr(
        "prism.tradeoff.solve", lambda *given: calls.append(1) or prism.solve(*given)
    )
    table = prism.frontier(problem, 30)
    assert len(calls) == 3  # for the two ends
    monkeypatch.setattr("prism.tradeoff.can_stack", lambda _: False)
    singly = prism.frontier(problem, 30)
    assert set(table.status) == {"certified"}
    for column in ("risk", "net_return"):
        assert table[column].to_numpy() == pytest.approx(singly[column].to_numpy(), rel=1e-7)
