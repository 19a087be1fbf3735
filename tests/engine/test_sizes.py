"""The interior-point method where nothing states the size of a portfolio, or of a slope."""

import numpy as np
import pytest

import prism
from prism.engine.convex.methods import run_interior_point
from prism.engine.program.settings import Outcome, Settings
from prism.engine.program.structure import classify
from prism.evidence.instances.regimes import REGIMES


def one_run(problem):
    structure = classify(problem)
    found = run_interior_point(structure.task, Settings(problem.unit))
    assert found.outcome == Outcome.SOLVED
    return prism.check(problem, found.weights, structure.to_multipliers(found))


def in_currency(seed, size, forced):
    """A book with no budget and no holdings, whose limits are `size` times those of weights."""
    random = np.random.default_rng(seed)
    rows = random.normal(size=(25, 40)) * (random.random((25, 40)) < 0.3)
    targets = size * forced * rows @ random.uniform(0, 0.05, 40)
    return prism.Problem(
        prism.DenseRisk(np.cov(random.normal(0, 0.2, (40, 15))) / size),
        expected_return=random.normal(0.05, 0.05, 40),
        budget=None,
        lower=0.0 if forced else -0.05 * size,
        upper=np.inf if forced else 0.05 * size,
        constraints=[prism.Exposure(rows, targets, targets)],
    )


@pytest.mark.parametrize("forced", [False, True], ids=["by returns", "by rows"])
@pytest.mark.parametrize("size", [1e3, 1e5, 1e7])
@pytest.mark.parametrize("seed", range(3))
def test_positions_that_grow_large_are_solved_in_one_run(seed, size, forced):
    report, in_weights = one_run(in_currency(seed, size, forced)), in_currency(seed, 1.0, forced)
    assert report.status == "certified"
    assert report.objective == pytest.approx(size * prism.solve(in_weights).objective, rel=1e-9)


def test_growth_beyond_every_limit_still_ends_the_run_early():
    twins = prism.DenseRisk(np.full((2, 2), 0.04))
    problem = prism.Problem(twins, expected_return=[0.1, 0.0], lower=-np.inf)
    found = run_interior_point(classify(problem).task, Settings(1.0))
    assert found.outcome == Outcome.STALLED and found.steps < 20


@pytest.mark.parametrize("seed", [2000, 2001, 2003, 2004])
def test_a_penalty_whose_multipliers_cancel_in_every_asset(seed):
    """The least total weight that meets a floor for each issuer."""
    drawn = REGIMES["conflict_floors"].draw(seed)
    size = drawn.risk.size
    rules = [*drawn.constraints, prism.Policy(np.ones(size), 1.0, penalty=1 / size)]
    fields = {"holdings": drawn.holdings, "upper": drawn.upper, "constraints": rules}
    risk = prism.FactorRisk(np.zeros((size, 0)), 0.04)
    report = one_run(prism.Problem(risk, risk_aversion=0, budget=None, **fields))
    assert report.status == "certified" and report.objective > 0
