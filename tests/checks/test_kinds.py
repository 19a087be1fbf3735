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
