"""Certificates whose numbers are so large, or so near to cancelling, that rounding decides."""

from dataclasses import replace

import numpy as np
import pytest

import prism


def two_of_five(seed, *rules, rank=None, negative=0.0):
    """A problem, its solution, a worse portfolio, and a trade of no risk under a singular model."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(0.1, 0.1, (5, rank or 2))
    riskless = np.linalg.svd(loadings.T)[2][-1]
    risk = prism.FactorRisk(loadings, 0.04)
    if rank:
        risk = prism.DenseRisk(loadings @ loadings.T - negative * np.outer(riskless, riskless))
    fields = {"risk_aversion": 5, "expected_return": rng.normal(0.05, 0.05, 5)}
    problem = prism.Problem(risk, constraints=[prism.MaxNames(2), *rules], **fields)
    return (
        problem,
        prism.solve(problem, gap=0),
        np.eye(5)[problem.expected_return.argmin()],
        riskless,
    )


def forged(budget, anchor, *rows):
    return prism.Multipliers(budget, tuple(np.array([y]) for y in (0.0, *rows)), anchor)


@pytest.mark.parametrize("seed", range(3))
def test_a_distant_anchor_and_a_huge_multiplier_prove_nothing(seed):
    problem, best, worse, _ = two_of_five(seed)
    for far in 10.0 ** np.arange(8, 24, 3):
        for budget in (far**2, -(far**2), 1e-4 * far**2, 1e300):
            for anchor in far * np.vstack([np.eye(5), -np.eye(5)]):
                assert prism.check(problem, worse, forged(budget, anchor)).bound <= best.objective


@pytest.mark.parametrize("negative", [0.0, 1e-13])
@pytest.mark.parametrize("seed", range(3))
def test_an_anchor_far_along_a_riskless_trade_proves_nothing(seed, negative):
    problem, best, worse, riskless = two_of_five(seed, rank=2, negative=negative)
    for far in np.geomspace(1e4, 1e12, 40):
        report = prism.check(problem, worse, forged(0.0, worse + far * riskless))
        assert report.bound <= best.objective


def test_multipliers_that_cancel_prove_nothing():
    row = np.array([1.0, -1.0, 1.0, -1.0, 1.0])
    rules = prism.Exposure(row, upper=0.0), prism.Exposure(row, lower=0.0)
    problem, best, _, _ = two_of_five(0, *rules)
    for y in np.geomspace(1e12, 1e20, 9):
        for budget in (-10.0, -1.0, 1.0, 10.0):
            worse = np.array([0.5, 0.5, 0, 0, 0])
            given = forged(budget, best.weights, y, -y)
            assert prism.check(problem, worse, given).bound <= best.objective


def test_an_overflow_is_not_an_empty_domain():
    problem, _, _, _ = two_of_five(0, prism.Exposure(np.ones(5), upper=2.0))
    problem = problem.replace(lower=[0.1, 0, 0, 0, 0], holdings=np.zeros(5))
    assert prism.solve(problem).weights is not None
    given = forged(1e308, np.zeros(5), 1e308)
    assert prism.check(problem, None, given).status == "no_feasible_return"


@pytest.mark.parametrize("seed", range(3))
def test_the_tangent_of_no_risk_refutes_no_cap(seed):
    problem, _, _, riskless = two_of_five(seed, rank=2, negative=1e-13)
    problem = problem.replace(constraints=[prism.Volatility(0.3)])
    assert prism.solve(problem).weights is not None
    tilt = np.linalg.eigh(problem.risk.covariance)[1][:, -1]
    for share in np.sqrt(1e-13 / (tilt @ problem.risk.times(tilt))) * (
        1 + np.geomspace(1e-4, 1, 30)
    ):
        for anchor in (riskless + share * tilt, riskless - share * tilt):
            given = prism.Multipliers(-0.5, (np.ones(1),), anchor)
            assert prism.check(problem, None, given).status == "no_feasible_return"


@pytest.mark.parametrize("value", [np.inf, 10**400, "a", None], ids=["inf", "huge", "text", "none"])
def test_a_malformed_tree_is_refused(value):
    problem, best, _, _ = two_of_five(0)
    tree = {"kind": [value], "asset": [-1], "split": [0], "prices": [[0, 0]], "anchors": [[0] * 5]}
    with pytest.raises(prism.InputError, match="tree"):
        prism.check(problem, best.weights, replace(best.multipliers, tree=tree))


def test_a_diagonal_may_be_a_list():
    problem, best, _, _ = two_of_five(0, rank=2)
    given = replace(best.multipliers, own_variance=[0.0] * 5)
    assert prism.check(problem, best.weights, given).bound <= best.objective
