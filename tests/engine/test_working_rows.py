"""Far more dense rows than assets, of which only those that bind need be factorised."""

import numpy as np
import pytest

import prism
from prism.engine.convex import fallbacks
from prism.engine.convex.working_rows import solve_by_working_set
from prism.engine.program.answer import Effort
from prism.engine.program.structure import classify
from tests.oracle import clarabel


def floored(seed, share=0.1, penalty=None, dense=False, lift=0.0, **fields):
    """Twenty names, with a floor on the return in each of 300 scenarios."""
    random = np.random.default_rng(seed)
    loadings, specific = random.normal(0.1, 0.06, (20, 3)), random.uniform(0.02, 0.09, 20)
    covariance = loadings @ loadings.T + np.diag(specific)
    scenarios = random.multivariate_normal(np.zeros(20), covariance / 252, 300)
    equal = scenarios.mean(axis=1)
    floors = np.minimum(equal, np.quantile(equal, share)) - 1e-4 + lift
    rules = [prism.Exposure(scenarios, floors, penalty=penalty), *fields.pop("rules", [])]
    risk = prism.DenseRisk(covariance) if dense else prism.FactorRisk(loadings, specific)
    usual = {"expected_return": random.normal(0.06, 0.04, 20), "holdings": 0.05}
    return prism.Problem(risk, constraints=rules, **usual | fields)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"dense": True},
        {"share": 0.6},
        {"penalty": 0.05},
        {"penalty": 0.05, "lift": 0.05},  # nearly every row is violated
        {"risk_aversion": 0, "lower": -np.inf},  # unbounded without the floors
        {"lower": -0.2, "rules": [prism.Leverage(1.2), prism.Turnover(0.3), prism.Volatility(0.2)]},
    ],
)
def test_the_optimum_is_that_under_every_row(seed, fields):
    problem = floored(seed, **fields)
    solution = prism.solve(problem)
    assert solution.status == "certified"
    assert solution.objective == pytest.approx(clarabel(problem)[1], abs=1e-7)


def test_floors_that_conflict_are_proved_to():
    assert prism.solve(floored(0, lift=0.01)).status == "infeasible"


def test_the_methods_see_few_of_the_rows():
    problem, seen = floored(0), []

    def watched(task, start):
        seen.append(len(task.program.limits))
        return fallbacks.solve_task(task, Effort(), start)

    structure = classify(problem)
    found = solve_by_working_set(structure.task, None, watched)
    report = prism.check(problem, found.weights, structure.to_multipliers(found))
    assert report.status == "certified"
    assert 1 < max(seen) < 60
