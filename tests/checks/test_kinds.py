import numpy as np
import pytest

import prism
from prism.checks import kinds
from prism.model.constraints import KINDS, Constraint

RISK = prism.FactorRisk(np.zeros((2, 1)), 1.0)


class Unheard(prism.Turnover):
    kind = "concentration"


class Impostor(Constraint):
    kind = name = "turnover"


class Sectors(prism.Exposure):
    pass


@pytest.mark.parametrize("model", [Unheard, Impostor])
@pytest.mark.parametrize("weights", [0.5, None])
def test_a_rule_of_an_unknown_kind_is_refused(model, weights):
    problem = prism.Problem(RISK)
    problem.__dict__["constraints"] = (object.__new__(model),)  # past the model's own refusal
    with pytest.raises(prism.InputError, match=f"cannot judge a {model.__name__}"):
        prism.check(problem, weights)


def test_a_subclass_of_a_known_kind_is_judged_as_that_kind():
    problem = prism.Problem(RISK, constraints=[Sectors([1, 0], upper=0.25)])
    assert prism.check(problem, 0.5).exposure == 0.25


def test_the_checks_know_every_kind_of_the_model():
    assert {name: kind.model for name, kind in kinds.KINDS.items()} == KINDS


@pytest.mark.parametrize("limits", [(1, 5), (5, 1)])
def test_two_caps_on_names_report_the_larger_violation(limits):
    problem = prism.Problem(RISK, constraints=[prism.MaxNames(limit) for limit in limits])
    report = prism.check(problem, 0.5)
    assert (report.status, report.names) == ("no_feasible_return", 1.0)


@pytest.mark.parametrize(("limit", "status"), [(1, "feasible"), (2, "unbounded")])
def test_a_ray_must_keep_a_cap_on_names(limit, status):
    problem = prism.Problem(
        prism.FactorRisk(np.ones((2, 1)), 0.0),
        expected_return=[0.02, 0.01],
        lower=-np.inf,
        constraints=[prism.MaxNames(limit)],
    )
    assert prism.check(problem, [1, 0], prism.Multipliers(), direction=[1, -1]).status == status


def test_many_small_constraints_are_judged_as_they_are_one_by_one(monkeypatch):
    rng, size = np.random.default_rng(0), 40
    rows = np.eye(size)[:36] + np.eye(size, k=1)[:36]
    rules = [prism.Exposure(row, 0.02, 0.07) for row in rows[:20]]
    rules.insert(3, prism.Exposure(rows[0], upper=0.001, penalty=1e-3, name="soft"))
    rules += [prism.Volatility(0.2), *(prism.Policy(row, 0.06) for row in rows[20:])]
    risk = prism.FactorRisk(rng.normal(0.1, 0.05, (size, 2)), 0.05)
    problem = prism.Problem(risk, expected_return=rng.normal(0.05, 0.03, size), constraints=rules)
    solution = prism.solve(problem)
    portfolios = solution.weights, rng.dirichlet(np.ones(size))
    merged = [prism.check(problem, each, solution.multipliers) for each in portfolios]
    monkeypatch.setattr("prism.model.merging._FEW_CONSTRAINTS", 100)
    assert [report.status for report in merged] == ["certified", "no_feasible_return"]
    for weights, report in zip(portfolios, merged, strict=True):
        singly = prism.check(problem, weights, solution.multipliers)
        assert report.residuals == pytest.approx(singly.residuals, abs=1e-14)
        assert (report.breaches, report.bound) == (singly.breaches, pytest.approx(singly.bound))
        assert list(report.breaches) == ["soft"]
