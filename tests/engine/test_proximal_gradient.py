"""Gradient steps from the sketch of a dense covariance, towards the active set."""

import pytest

import prism
from prism.engine import tuning
from prism.evidence.instances.regimes import REGIMES


@pytest.mark.parametrize("changes", [{}, {"short_cost": 0.002}])
def test_they_spare_the_central_path_and_reach_the_same_optimum(monkeypatch, changes):
    problems = [REGIMES["sample_shorts"].at(250).draw(seed).replace(**changes) for seed in range(6)]
    stepped = [prism.solve(problem) for problem in problems]
    monkeypatch.setattr(tuning, "GRADIENT_STEPS", 0)
    plain = [prism.solve(problem) for problem in problems]
    for ours, other in zip(stepped, plain, strict=True):
        assert ours.status == other.status == "certified"
        assert ours.objective == pytest.approx(other.objective, rel=1e-9)
    paths = [sum(each.method == "interior" for each in found) for found in (stepped, plain)]
    assert paths[0] < paths[1]
