"""`prism.check` on weights that come without multipliers."""

import numpy as np
import pytest
from scipy import sparse

import prism
from tests.drafts import Draft
from tests.stress import kinds

RISK = prism.FactorRisk(np.zeros((3, 1)), [1.0, 2.0, 4.0])


def test_the_multipliers_of_an_optimum_found_by_hand():
    problem = prism.Problem(RISK, constraints=[prism.Policy(np.eye(3)[:2], [0.4, 0.9])])
    report = prism.check(problem, [0.4, 0.4, 0.2])
    assert report.status == "certified"
    assert report.multipliers.budget == pytest.approx(-0.8)
    assert report.multipliers.constraints[0].tolist() == [pytest.approx(0.4), 0.0]


def test_empty_multipliers_are_zero():
    report = prism.check(prism.Problem(RISK), np.array([4, 2, 1]) / 7, prism.Multipliers())
    assert (report.status, report.bound) == ("feasible", 0.0)


@pytest.mark.parametrize(
    "kind",
    [
        kinds.ordinary,
        kinds.row_units,
        kinds.dependent_rows,
        kinds.repeated_rows,
        kinds.zero_width_bands,
        kinds.single_point,
        kinds.identical_assets,
        kinds.linear_program,
        kinds.few_observations,
    ],
)
def test_an_exact_optimum_is_certified_even_on_a_degenerate_face(kind):
    for seed in range(4):
        problem = kind(seed).problem()
        weights = prism.solve(problem).weights
        report = prism.check(problem, weights)
        assert report.status == "certified"
        assert prism.check(problem, weights, report.multipliers).status == "certified"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("error", [1e-7, 1e-4, 0.3])
def test_the_gap_of_inexact_weights_is_their_true_loss(seed, error):
    draft = Draft(seed, size=40, dense=seed % 2 == 0)
    draft.fields["impact"] = 0.0
    problem = draft.problem()
    best = prism.solve(problem)
    report = prism.check(problem, best.weights + error * (draft.witness - best.weights))
    assert report.gap == pytest.approx(report.objective - best.objective, rel=0.01, abs=1e-13)


def test_hundreds_of_nested_sparse_rows_and_another_solvers_weights():
    cp = pytest.importorskip("cvxpy")
    rng, size = np.random.default_rng(0), 600
    issuer, benchmark = np.arange(size) // 2, rng.dirichlet(np.ones(size))
    rows = sparse.csr_array(np.vstack([np.eye(300)[:, issuer], np.eye(30)[:, issuer // 10]]))
    loadings, returns = rng.normal(0, 0.05, (size, 4)), rng.normal(0, 0.01, size)
    problem = prism.Problem(
        prism.FactorRisk(loadings, 0.05),
        benchmark=benchmark,
        expected_return=returns,
        risk_aversion=10,
        constraints=[prism.Exposure(rows, rows @ benchmark - 1e-3, rows @ benchmark + 1e-3)],
    )
    active = cp.Variable(size)
    variance = cp.sum_squares(loadings.T @ active) + 0.05 * cp.sum_squares(active)
    rules = [cp.sum(active) == 0, active >= -benchmark, cp.abs(rows @ active) <= 1e-3]
    cp.Problem(cp.Minimize(5 * variance - returns @ active), rules).solve(cp.CLARABEL)
    report = prism.check(problem, benchmark + active.value)
    assert report.status in ("certified", "feasible")
    assert report.gap < 1e-8


def test_a_taxed_optimum_is_certified():
    lots = {
        "ticker": [0, 0],
        "quantity": [50, 50],
        "cost_per_share": [9, 5],
        "acquired": "2020-01-02",
    }
    tax = prism.Tax(
        lots, prices=10.0, as_of="2024-01-02", account_value=1000, short_rate=0.4, long_rate=0.2
    )
    problem = prism.Problem(RISK, holdings=[1, 0, 0], benchmark=[0, 0.5, 0.5], tax=tax)
    solution = prism.solve(problem)
    assert 0.0 < solution.weights[0] < 0.5
    assert prism.check(problem, solution.weights).status == "certified"


@pytest.mark.parametrize("seed", [297, 470, 483])
def test_rows_that_face_each_other_across_a_tiny_slack_are_told_apart(seed):
    problem = kinds.opposing_rows(seed).problem()
    assert prism.check(problem, prism.solve(problem).weights).status == "certified"
