"""The explanation of an unbounded problem names what fails to stop the trade."""

import re

import numpy as np
import pytest

import prism

LOADINGS, SPECIFIC = np.array([[0.2], [0.1], [0.15]]), np.array([0.02, 0.03, 0.01])
RETURNS = np.array([0.1, 0.02, 0.05])
OPEN = prism.Problem(
    prism.FactorRisk(LOADINGS, SPECIFIC),
    expected_return=RETURNS, risk_aversion=0, budget=None, lower=-np.inf, buy_cost=1e-3,
)  # fmt: skip


def explanation(problem):
    solution = prism.solve(problem)
    assert solution.status == "unbounded"
    return solution.explanation


@pytest.mark.parametrize("kind", [prism.Volatility, prism.TrackingError])
def test_a_penalty_on_risk_above_the_stated_one_ends_it(kind):
    said = explanation(OPEN.replace(constraints=[kind(0.1, penalty=0.1, name="the cap")]))
    assert "riskless" not in said
    assert "the penalty of 0.1 on the cap is too low" in said
    needed = float(re.search(r"above ([\d.]+)\.", said)[1])
    for share, status in (0.999, "unbounded"), (1.01, "certified"):
        rule = kind(0.1, penalty=share * needed)
        assert prism.solve(OPEN.replace(constraints=[rule])).status == status


def test_only_a_penalty_that_the_trade_pays_is_named():
    idle = prism.Exposure([0, 0, 1], upper=1, penalty=5, name="idle")
    rules = [idle, prism.Leverage(2, penalty=0.01)]
    said = explanation(OPEN.replace(lower=0, upper=[np.inf, 1, 1], constraints=rules))
    assert "the penalty of 0.01 on leverage is too low; that trade needs one above 0.099." in said


def test_risk_that_nothing_charges_is_blamed_on_the_aversion():
    said = explanation(OPEN)
    assert "risk_aversion is zero" in said
    assert "riskless" not in said


@pytest.mark.parametrize("aversion", [0, 1])
def test_a_hedged_trade_is_riskless(aversion):
    twins = prism.DenseRisk(np.full((2, 2), 0.04))
    rules = [prism.Volatility(0.1, penalty=1)]
    fields = {"lower": -np.inf, "risk_aversion": aversion, "constraints": rules}
    said = explanation(prism.Problem(twins, expected_return=[0.1, 0.0], **fields))
    assert said.startswith("The riskless trade")
    assert "penalty" not in said
