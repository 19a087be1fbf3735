"""Many small constraints, read as one matrix."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import prism
from prism.model.merging import merged

SIZE, BANDS = 120, 40
GROUPS = 1.0 * (np.arange(SIZE) % BANDS == np.arange(BANDS)[:, None]) * np.linspace(1, 2, SIZE)
NAMES = [f"a{at}" for at in range(SIZE)]


def account(constraints, **changes):
    rng = np.random.default_rng(0)
    risk = prism.FactorRisk(pd.DataFrame(rng.normal(0.1, 0.05, (SIZE, 2)), NAMES), 0.05)
    returns = rng.normal(0.05, 0.03, SIZE)
    return prism.Problem(risk, expected_return=returns, constraints=constraints, **changes)


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        lambda row: sparse.csr_array([row]),
        lambda row: pd.Series(row, NAMES)[row > 0][::-1],
    ],
)
def test_bands_given_one_by_one_are_one_sparse_matrix_with_the_same_answer(form):
    problem = account([prism.Exposure(form(row), 0.01, 0.06) for row in GROUPS])
    ((whole, parts),) = merged(problem.constraints)
    assert parts == list(range(BANDS))
    assert np.array_equal(whole.matrix.toarray(), GROUPS)
    singly, together = (
        prism.solve(problem),
        prism.solve(account(prism.Exposure(GROUPS, 0.01, 0.06))),
    )
    assert singly.status == "certified"
    assert np.array_equal(singly.weights, together.weights)
    found = np.concatenate(singly.multipliers.constraints)
    assert found.any()
    assert np.array_equal(found, together.multipliers.constraints[0])


def mixed():
    rules = [prism.Policy(row, 0.05) for row in GROUPS[4:]]
    rules.insert(5, prism.Exposure(GROUPS[:3], 0.03, 0.05))
    rules.insert(9, prism.Policy(np.linspace(0, 1, SIZE), 0.45))
    rules += [prism.Policy(GROUPS[3], np.inf), prism.Exposure(np.zeros((0, SIZE)))]
    return [*rules, prism.Policy(GROUPS[3], 0.0, penalty=1e-3), prism.Turnover(1.5)]


@pytest.mark.parametrize("changes", [{}, {"min_holding": 0.004}])
def test_each_multiplier_goes_back_to_its_own_constraint(monkeypatch, changes):
    problem = account(mixed(), **changes)
    solution = prism.solve(problem)
    assert len(merged(problem.constraints)) == 3
    monkeypatch.setattr("prism.model.merging._FEW_CONSTRAINTS", 100)
    report = prism.check(problem, solution.weights, solution.multipliers)
    assert report.status == solution.status
    assert report.status == "certified" or (changes and report.status == "feasible")
    assert report.gap == pytest.approx(solution.gap, abs=1e-12)


def test_a_conflict_names_the_constraints_as_they_were_given():
    floor = prism.Exposure(GROUPS[7], lower=0.2, name="floor")
    caps = [prism.Policy(row, 0.1, name=f"cap {at}") for at, row in enumerate(GROUPS)]
    solution = prism.solve(account([*caps, floor]))
    assert solution.status == "infeasible"
    assert "cap 7" in solution.explanation
    assert "floor" in solution.explanation
