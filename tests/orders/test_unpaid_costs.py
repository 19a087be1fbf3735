"""Orders say so when the cash that they leave cannot pay their trading costs."""

import numpy as np
import pytest

import prism

RISK = prism.FactorRisk([[0.15], [0.15], [0.0]], [0.04, 0.04, 0.0])
COST = np.array([0.005, 0.005, 0.0])
ACCOUNT = prism.Problem(
    RISK, holdings=[0.9, 0.0, 0.1], benchmark=[0.5, 0.5, 0.0], risk_aversion=200
)
CHARGED = ACCOUNT.replace(buy_cost=COST, sell_cost=COST)
NO_CASH = prism.Problem(
    prism.FactorRisk([[0.15], [0.15]], 0.04),
    holdings=[1.0, 0.0], benchmark=0.5, risk_aversion=200, buy_cost=0.005, sell_cost=0.005,
)  # fmt: skip


def orders_for(problem):
    trading = prism.Trading(np.array([50.0, 25.0, 1.0])[: problem.risk.size], account_value=10_000)
    return prism.make_orders(problem, prism.solve(problem), trading)


@pytest.mark.parametrize("problem", [CHARGED, ACCOUNT.replace(impact=COST), NO_CASH])
def test_orders_that_spend_the_cash_state_what_they_owe(problem):
    orders = orders_for(problem)
    owed = 10_000 * (orders.terms["cost"] + orders.terms["impact"])
    assert orders.status == "certified"
    assert owed > orders.cash == 0.0
    assert f"left, 0.00, cannot pay their trading costs of {owed:.2f};" in orders.explanation


@pytest.mark.parametrize(
    "problem",
    [
        ACCOUNT,
        CHARGED.replace(lower=[0, 0, 0.01]),
        CHARGED.replace(lower=[0, 0, -0.1]),
        CHARGED.replace(budget=0.99),
        NO_CASH.replace(budget=0.99),
    ],
)
def test_a_reserve_or_room_to_borrow_pays_the_costs(problem):
    assert "cost" not in orders_for(problem).explanation
