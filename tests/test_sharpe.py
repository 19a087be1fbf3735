"""A best Sharpe ratio that is approached only as the positions vanish."""

import numpy as np
import pytest

import prism

STOCKS = np.append(np.ones(12), 0.0)


def with_cash(seed, **fields):
    random = np.random.default_rng(seed)
    risk = prism.FactorRisk(random.normal(0.15, 0.05, (13, 1)) * STOCKS[:, None], 0.06 * STOCKS)
    returns = random.normal(0.06, 0.03, 13) * STOCKS
    usual = {"holdings": 1 - STOCKS, "impact": 1e-3 * STOCKS, "expected_return": returns}
    return prism.Problem(risk, **usual | fields)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"impact": 0.05 * STOCKS, "buy_cost": 1e-3 * STOCKS, "risk_aversion": 100},
        {"lower": -np.inf},
        {"holdings": 0, "budget": (0, 1), "upper": STOCKS},
        {"holdings": 0, "budget": None, "upper": STOCKS, "impact": 0, "ridge": 0.01},
    ],
)
def test_costs_that_grow_faster_than_the_return_leave_no_best_ratio(seed, fields):
    with pytest.raises(prism.InputError, match="shrink to nothing"):
        prism.max_sharpe(with_cash(seed, **fields))


def test_a_bound_on_cash_restores_the_maximum():
    best = prism.max_sharpe(with_cash(0, upper=np.append(np.ones(12), 0.6)))
    assert best.status == "certified"
    assert best.weights[-1] == pytest.approx(0.6)


def test_a_riskless_return_is_still_blamed():
    problem = with_cash(0)
    with pytest.raises(prism.InputError, match="no risk has a positive return"):
        prism.max_sharpe(problem.replace(expected_return=problem.expected_return + 1e-4))


def test_a_high_aversion_among_ties_is_not_mistaken_for_it():
    small, usual = (prism.max_sharpe(with_cash(0, impact=0, risk_aversion=a)) for a in (1e5, 1))
    assert small.weights @ STOCKS < 1e-4
    assert small.sharpe == pytest.approx(usual.sharpe)
