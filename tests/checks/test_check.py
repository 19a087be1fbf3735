import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import prism
from tests.drafts import Draft

RISK = prism.FactorRisk(np.zeros((3, 1)), [1.0, 2.0, 4.0])


@pytest.fixture(scope="module", params=range(6))
def solved(request):
    draft = Draft(request.param, size=60, dense=request.param % 2)
    problem = draft.problem()
    solution = prism.solve(problem)
    assert solution.status == "certified"
    return draft, problem, solution


def test_an_optimum_found_by_hand_is_certified():
    report = prism.check(prism.Problem(RISK), np.array([4, 2, 1]) / 7, prism.Multipliers(-4 / 7))
    assert report.status == "certified"
    assert report.objective == pytest.approx(2 / 7)


def test_each_residual_measures_its_own_constraint():
    rules = [
        prism.Exposure([0, 1, 0], lower=0.45),
        prism.Turnover(0.1, scale=[1, 0, 2]),
        prism.Policy([1, 0, 1], 0.3),
    ]
    problem = prism.Problem(RISK, holdings=0.2, upper=0.49, constraints=rules)
    report = prism.check(problem, [0.5, 0.4, 0.3])
    found = (report.budget, report.box, report.exposure, report.turnover, report.policy)
    assert found == pytest.approx((0.2, 0.01, 0.05, 0.4, 0.5))
    assert report.status == "no_feasible_return"


@pytest.mark.parametrize(
    ("weights", "status"),
    [
        ([0.5, 0.5 + 9e-5, 0], "feasible"),
        ([0.5, 0.5 + 2e-4, 0], "no_feasible_return"),
        ([0.5, 0.5, -9e-7], "feasible"),
        ([0.5, 0.5, -2e-6], "no_feasible_return"),
    ],
)
def test_both_sides_of_the_feasibility_tolerances(weights, status):
    assert prism.check(prism.Problem(RISK), weights).status == status


def test_a_feasible_perturbation_is_not_certified(solved):
    draft, problem, solution = solved
    weights = solution.weights + 1e-5 * (draft.witness - solution.weights)
    report = prism.check(problem, weights, solution.multipliers)
    assert report.status == "feasible"
    assert report.bound <= solution.objective + 1e-14


def test_wrong_multipliers_are_not_certified_and_still_bound(solved):
    draft, problem, solution = solved
    right = solution.multipliers
    for size in (1e-3, 1.0, 1e18):
        rows = tuple(v + size * draft.rng.normal(size=len(v)) for v in right.constraints)
        wrong = prism.Multipliers(right.budget + size, rows)
        report = prism.check(problem, solution.weights, wrong)
        assert report.status == "feasible"
        assert report.bound <= solution.objective


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_numbers_that_are_not_finite_are_rejected(solved, bad):
    _, problem, solution = solved
    weights = solution.weights.copy()
    weights[7] = bad
    assert prism.check(problem, weights, solution.multipliers).status == "no_feasible_return"
    prices = replace(solution.multipliers, budget=bad)
    assert prism.check(problem, solution.weights, prices).status == "feasible"


def test_multipliers_of_the_wrong_shape_are_an_error():
    problem = prism.Problem(RISK, constraints=[prism.Turnover(2)])
    with pytest.raises(prism.InputError, match="multipliers must hold"):
        prism.check(problem, 1 / 3, prism.Multipliers(0.0, (np.zeros(2),)))


def test_a_farkas_certificate_holds_only_for_its_own_problem():
    problem = prism.Problem(RISK, upper=0.3)
    proof = prism.solve(problem).multipliers
    assert prism.check(problem, None, proof).status == "infeasible"
    assert prism.check(problem.replace(upper=1 / 3), None, proof).status == "no_feasible_return"
    assert prism.check(problem, None).status == "no_feasible_return"


def test_a_direction_must_be_riskless_unlimited_and_profitable():
    twins = prism.FactorRisk(np.ones((2, 1)), 0.0)
    problem = prism.Problem(twins, expected_return=[0.02, 0.01], lower=-np.inf)
    assert prism.check(problem, 0.5, direction=[1, -1]).status == "unbounded"
    assert prism.check(problem, 0.5, direction=[-1, 1]).status == "feasible"
    for change in ({"lower": -9}, {"ridge": 1e-9}, {"buy_cost": 0.01}):
        assert prism.check(problem.replace(**change), 0.5, direction=[1, -1]).status == "feasible"


def test_checking_loads_no_engine():
    script = (
        "import sys, prism; prism.check(prism.Problem(prism.DenseRisk([[1.0]])), [1.0]);"
        "print([m for m in sys.modules if m.startswith(('numba', 'prism.engine'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("size", [1e7, 3e8, 1e9, 7e9])
@pytest.mark.parametrize("seed", range(10))
def test_the_bound_at_huge_weights_is_not_rounded_above_the_optimum(seed, size):
    random = np.random.default_rng(seed)
    risk = prism.FactorRisk(np.zeros((3, 1)), random.uniform(0.04, 0.06, 3))
    problem = prism.Problem(risk, expected_return=random.normal(0, 0.1, 3), lower=-np.inf)
    best = prism.solve(problem)
    for weights in (np.full(3, size), [size + 1, -size, 0]):
        assert prism.check(problem, weights, best.multipliers).bound <= best.objective
