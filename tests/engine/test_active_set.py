"""The crossover as an active-set method for small dense problems."""

import numpy as np
import pytest

import prism
from prism.engine import tuning
from prism.engine.convex.methods import run_interior_point, run_small_active_set
from prism.engine.program.settings import Outcome, Settings
from prism.engine.program.structure import classify
from prism.engine.program.task import Start
from tests.drafts import Draft


def capped(seed, size=20):
    """Tight bounds and dependent bands, on which changing every segment at once can cycle."""
    rng = np.random.default_rng(seed)
    panel = rng.normal(0, 0.2, (3 * size, size)) + rng.normal(0, 0.2, (3 * size, 1))
    sectors = np.arange(size) % 5 == np.arange(5)[:, None]
    return prism.Problem(
        prism.DenseRisk(np.cov(panel.T)),
        expected_return=rng.normal(0.05, 0.1, size),
        upper=2.5 / size,
        constraints=prism.Exposure(sectors, 0.15, 0.25),
    )


def test_it_finds_the_interior_point_method_s_optimum_without_cycling():
    faces = []
    for seed in range(60):
        task = classify(capped(seed)).task
        first = run_small_active_set(classify(capped(seed + 1)).task, Settings(1.0))
        start = Start(first.weights, first.multipliers) if first.weights is not None else None
        found = run_small_active_set(task, Settings(1.0), start)
        if found.outcome == Outcome.SOLVED:
            expected = run_interior_point(task, Settings(1.0)).weights
            assert found.weights == pytest.approx(expected, abs=1e-10)
            faces.append(found.steps)
    assert len(faces) >= 57
    assert max(faces) > tuning.MOST_FACES  # so the ratio test was needed


@pytest.mark.parametrize("size", [3, 10, 25])
def test_what_it_claims_is_certified_with_costs_impact_turnover_and_cash(size):
    solved = 0
    for seed in range(60):
        problem = Draft(seed, size, dense=True).problem()
        structure = classify(problem)
        if structure.task.dense is None or len(structure.task.program.rows.sparse_start):
            continue
        found = run_small_active_set(structure.task, Settings(problem.unit))
        if found.outcome == Outcome.SOLVED:
            report = prism.check(problem, found.weights, structure.to_multipliers(found))
            assert report.status == "certified"
            solved += 1
    assert solved >= 30


def test_a_small_dense_problem_goes_straight_to_it():
    assert prism.solve(capped(0).replace(constraints=())).method == "active set"


def test_a_face_too_large_for_it_is_left_to_the_other_methods():
    size = tuning.PANEL
    problem = prism.Problem(prism.DenseRisk(np.eye(size) + 0.1), lower=-1.0, ridge=1.0)
    found = prism.solve_many(problem, risk_aversion=[1.0, 2.0, 3.0])
    assert set(found.status) == {"certified"}
    assert found.weights == pytest.approx(1 / size)


@pytest.mark.parametrize("changes", [{}, {"lower": -1.0}, {"lower": -1.0, "ridge": 0.1}])
def test_the_factor_from_validation_gives_the_same_answer_as_its_own(changes):
    problem = capped(3).replace(**changes)
    unvalidated = prism.DenseRisk(problem.risk.covariance, assume_psd=True)
    factor = np.triu(problem.risk.cholesky)
    assert factor.T @ factor == pytest.approx(unvalidated.covariance, abs=1e-15)
    assert not unvalidated.cholesky.size
    shared, own = prism.solve(problem), prism.solve(problem.replace(risk=unvalidated))
    assert (shared.status, shared.method, shared.steps) == ("certified", own.method, own.steps)
    assert shared.weights == pytest.approx(own.weights, abs=1e-12)


def test_it_reads_the_factor_from_validation():
    """With the factor of a far larger matrix, its first step is too short and needs more faces."""
    risk = capped(3).risk
    task = classify(prism.Problem(risk, lower=-5.0)).task
    faces = run_small_active_set(task, Settings(1.0)).steps
    risk._set(cholesky=prism.DenseRisk(100.0 * risk.covariance).cholesky)
    assert run_small_active_set(task, Settings(1.0)).steps > faces
