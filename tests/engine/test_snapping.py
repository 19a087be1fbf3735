from itertools import count

import numpy as np
import pytest

import prism
from prism.engine.convex.snapping import snap_weights
from tests.drafts import Draft


def test_a_near_weight_goes_to_its_bound_or_holding_and_the_budget_holds():
    risk = prism.FactorRisk(np.zeros((5, 1)), 0.04)
    problem = prism.Problem(risk, holdings=[0, 0.5, 0.2, 0.3, 0], upper=[1, 0.3, 1, 1, 0.1])
    weights = np.array([2e-12, 0.3 - 1e-9, 0.2 + 1e-15, 0.4 - 1e-7, 0.1 + 1e-7])
    clean = snap_weights(problem, weights)
    assert clean[[0, 1, 2, 4]].tolist() == [0, 0.3, 0.2, 0.1]
    assert clean.sum() == pytest.approx(weights.sum(), abs=1e-15)


def test_holdings_a_hair_outside_their_bounds_are_not_returned_so():
    risk = prism.FactorRisk(np.zeros((2, 1)), 0.04)
    problem = prism.Problem(risk, holdings=[0.3 - 1e-7, 0.7 + 1e-7], lower=0.3)
    hurried = prism.solve(problem, deadline=0)
    assert hurried.status == "timeout" or hurried.weights.min() >= 0.3


@pytest.mark.parametrize("seed", range(12))
def test_weights_at_any_deadline_keep_their_bounds_exactly(seed):
    problem = Draft(seed, size=120, dense=seed % 2 == 0).problem()
    for doubling in count():
        solution = prism.solve(problem, deadline=1e-5 * 1.5**doubling)
        if solution.status == "certified":
            return
        assert doubling < 40
        if solution.weights is not None:
            for room in (solution.weights - problem.lower, problem.upper - solution.weights):
                assert ((room == 0) | (room > 1e-9)).all()
