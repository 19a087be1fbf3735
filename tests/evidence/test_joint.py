import numpy as np
import pytest

from prism.evidence.data.market import load_market
from prism.evidence.experiments import joint
from prism.evidence.instances.limited_accounts import limited_accounts
from prism.evidence.peers.joint import joint_forms
from prism.evidence.peers.native import PeerSettings, cold


def test_every_form_of_the_one_large_problem_has_our_optimum():
    accounts = limited_accounts(load_market(), 2, 0)
    ours = joint.time_ours(accounts).solutions
    assert ours.total.status == "certified" and ours.total.limits.multiplier.any()
    for form in joint_forms(accounts, "PIQP"):
        (answer,) = cold("PIQP", form, PeerSettings(tight=True))
        found = joint.objective_of(accounts, answer.weights)
        assert found == pytest.approx(ours.total.objective, rel=1e-6)


def test_weights_that_pass_a_limit_have_no_objective():
    accounts = limited_accounts(load_market(), 2, 0)
    alone = joint.time_ours(accounts._replace(limits=np.inf + accounts.limits)).solutions
    assert joint.objective_of(accounts, np.ravel(alone.weights)) == np.inf
