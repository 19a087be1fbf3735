import numpy as np
import pandas as pd
import pytest

import prism
from prism.jointly import solve_joint
from prism.model.joint import Joint
from tests.joint.two_names import PRICES, VALUE, by_name, taxed, together, untaxed
from tests.stress import households


def shares(found, name):
    return [orders.shares[name] for orders in found.orders.values()]


def test_nobody_buys_what_another_harvests():
    assert prism.solve(taxed()).trades["AAA"] < 0 < prism.solve(untaxed()).trades["AAA"]
    found = together(taxed(), untaxed())
    for sold, bought in (shares(found, "AAA"), [each.trades["AAA"] for each in found]):
        assert sold == 0 or bought == 0
    sides = [
        (taxed(), untaxed(upper=by_name(1.0, AAA=0.0))),
        (taxed(lower=by_name(0.0, AAA=0.5)), untaxed()),
    ]
    best = min(VALUE * sum(prism.solve(each).objective for each in side) for side in sides)
    assert found.total.bound <= found.total.objective == pytest.approx(best)


def test_identical_names_of_one_member_hold_for_all():
    seller = taxed(tax={"identical": [["AAA", "TWIN"]]}, upper=by_name(1.0, AAA=0.3))
    found = together(seller, untaxed(benchmark={"TWIN": 0.5, "BBB": 0.5}))
    assert shares(found, "AAA")[0] < 0 and shares(found, "TWIN") == [0, 0]


def test_accounts_of_different_households_do_not_bind_each_other():
    found = together(taxed(), untaxed(), households={"H": ["a"], "K": ["b"]})
    for name, problem in (("a", taxed()), ("b", untaxed())):
        alone = prism.solve(problem)
        assert (found[name].weights == alone.weights).all()
        orders = prism.make_orders(problem, alone, prism.Trading(PRICES, VALUE))
        assert (found.orders[name].shares == orders.shares).all()


def test_a_recent_loss_bars_every_member_from_buying():
    sale = {"ticker": ["AAA"], "date": ["2024-06-20"], "quantity": [-5], "gain": [-90.0]}
    seller = taxed(cost=40.0, tax={"recent_trades": pd.DataFrame(sale)})
    assert shares(together(seller, untaxed()), "AAA")[1] == 0
    found = together(seller, untaxed(lower=by_name(0.0, AAA=0.1001)))
    assert shares(found, "AAA")[1] == 201 and "washes a recent loss" in found.total.explanation


def test_a_recent_lot_of_another_member_washes_a_loss():
    spouse = taxed(cost=50.0, acquired="2024-06-20", lower=by_name(0.0, AAA=0.5))
    found = together(taxed(upper=by_name(1.0, AAA=0.3)), spouse)
    sold = -shares(found, "AAA")[0]
    assert sold >= 400 and found.orders["a"].realised["disallowed"] == pytest.approx(30 * sold)


@pytest.mark.parametrize("by_bounds", [True, False])
def test_a_forced_sale_and_a_forced_purchase_book_the_loss_as_disallowed(by_bounds):
    only = pd.DataFrame([by_name(0.0, AAA=1.0)])
    capped, floored = {"upper": by_name(1.0, AAA=0.3)}, {"lower": by_name(0.0, AAA=0.05)}
    if not by_bounds:
        capped = {"constraints": [prism.Exposure(only, 0.0, 0.3)]}
        floored = {"constraints": [prism.Exposure(only, 0.05, 1.0)]}
    found = together(taxed(**capped), untaxed(**floored))
    assert shares(found, "AAA") == [-400, 100]
    assert found.orders["a"].realised["disallowed"] == pytest.approx(100 * 30)
    assert found["a"].terms["tax"] == pytest.approx(-0.2 * 300 * 30 / VALUE)
    assert "'AAA'" in found.total.explanation and "disallowed" in found.total.explanation
    assert prism.check(found).status == found.total.status == "feasible"


def test_a_member_that_needs_a_side_gets_it():
    stocks = pd.DataFrame([by_name(0.0, AAA=1.0)])
    found = together(taxed(cost=500.0), untaxed(constraints=[prism.Exposure(stocks, 0.01, 1.0)]))
    assert shares(found, "AAA")[0] >= 0 < shares(found, "AAA")[1]
    assert "disallowed" not in found.total.explanation


def gains(found):
    return [each.realised["long_term"] for each in found.orders.values() if each]


def test_a_gains_budget_goes_where_it_is_worth_most():
    members = [taxed(cost=10.0, benchmark={"TWIN": 1.0}, risk_aversion=x) for x in (30, 40)]
    assert sum(gains(together(*members))) > 50_000
    found = together(*members, gains_budgets={"H": 40_000})
    assert found.total.status == "certified"
    assert gains(found)[0] < gains(found)[1] and 39_800 < sum(gains(found)) <= 40_000
    looser = together(*members, gains_budgets={"H": 40_001})
    saved = found.total.objective - looser.total.objective
    assert found.total.gains_multipliers["H"] == pytest.approx(saved, rel=1e-3)


def test_one_member_s_losses_pay_for_another_s_gains_only_if_they_are_taken():
    seller = taxed(cost=10.0, benchmark={"TWIN": 1.0}, risk_aversion=30)
    found = together(taxed(), seller, gains_budgets={"H": 0})
    assert gains(found)[1] > 1000 and sum(gains(found)) <= 0
    found = together(taxed(upper=0.1), seller, gains_budgets={"H": 0})
    assert found.status["a"] == found.total.status == prism.check(found).status == "infeasible"
    assert found.orders["a"] is None and gains(found) == [0]


def test_a_gains_budget_that_cannot_be_met_is_proved_so():
    found = together(taxed(cost=10.0, upper=by_name(1.0, AAA=0.3)), gains_budgets={"H": 100})
    assert found.total.status == prism.check(found).status == "infeasible"
    assert "the gains budget of 100.00 of 'H'." in found.total.explanation


def test_tiny_households_agree_with_enumeration():
    assert {seed: found for seed in range(30) if (found := households.fault(seed)[1])} == {}


def disallowed(found):
    return [each.realised["disallowed"] for each in found.orders.values()]


def test_a_recent_lot_washes_whoever_declares_it_identical_and_whatever_else_is_listed():
    lot = {
        "ticker": ["TWIN"],
        "quantity": [100],
        "cost_per_share": [25],
        "acquired": ["2024-06-20"],
    }
    terms = {"account_value": VALUE, "as_of": "2024-06-28", "short_rate": 0.4, "long_rate": 0.2}
    tax = prism.Tax(pd.DataFrame(lot), prices=PRICES, identical=[["AAA", "TWIN"]], **terms)
    spouse = untaxed(tax=tax, holdings={"TWIN": 0.025, "CASH": 0.975})
    other = {"ticker": ["BBB"], "date": ["2024-06-21"], "quantity": [1], "elsewhere": [True]}
    same = other | {"ticker": ["TWIN"], "date": ["2024-06-20"], "quantity": [100]}
    for own in (
        {},
        {"recent_trades": pd.DataFrame(other)},
        {"recent_trades": pd.DataFrame(same)},
        {"recent_trades": pd.DataFrame(same), "identical": [["AAA", "TWIN"]]},
    ):
        found = together(taxed(tax=own, upper=by_name(1.0, AAA=0.3)), spouse)
        assert disallowed(found)[0] == pytest.approx(100 * 30)


def test_members_may_share_one_problem():
    seller = taxed(acquired="2024-06-20", upper=by_name(1.0, AAA=0.3))
    twin = taxed(acquired="2024-06-20", upper=by_name(1.0, AAA=0.3))
    assert disallowed(together(seller, seller)) == disallowed(together(seller, twin)) != [0, 0]


def test_a_limit_can_force_a_wash_sale():
    both = prism.Exposure(pd.DataFrame([by_name(0.0, AAA=1.0, TWIN=1.0)]), 0.4, 1.0)
    members = taxed(upper=by_name(1.0, AAA=0.3)), untaxed(constraints=[both])
    found = together(*members, buy_limit={"TWIN": 30_000})
    assert found.total.status == "feasible" and disallowed(found)[0] > 0


def test_a_member_whose_orders_fall_short_of_its_losses_is_covered_by_another():
    seller = taxed(cost=10.0, benchmark={"TWIN": 1.0}, risk_aversion=30)
    harvester = taxed(lower=by_name(0.0, AAA=0.405))
    trading = {"a": prism.Trading(PRICES, lot_size=100), "b": prism.Trading(PRICES)}
    found = together(harvester, seller, gains_budgets={"H": 0}, trading=trading)
    assert shares(found, "AAA")[0] == -100 and -100 < sum(gains(found)) <= 0
    assert not any(each.breaches for each in found.orders.values())


def test_an_untaxed_member_goes_on_when_the_budget_cannot_be_met():
    found = together(taxed(), untaxed(), gains_budgets={"H": -1e6})
    assert list(found.status) == ["infeasible", "certified"] and found.total.status == "infeasible"


def test_a_net_loss_is_reached_when_lots_are_not_sold_in_the_order_of_their_losses():
    lots = {"ticker": "AAA", "quantity": 1000, "cost_per_share": [60, 68]}
    lots = pd.DataFrame(lots).assign(acquired=["2024-01-10", "2022-01-10"])
    terms = {"account_value": VALUE, "as_of": "2024-06-28", "short_rate": 0.4, "long_rate": 0.2}
    tax = prism.Tax(lots, prices=PRICES, **terms)
    problem = untaxed(tax=tax, holdings=tax.holdings, benchmark={"AAA": 1.0}, risk_aversion=50)
    found = together(problem, gains_budgets={"H": -27_000}, trading=None)
    alone = prism.solve(problem.replace(constraints=[prism.GainsBudget(-27_000)]), gap=0)
    assert found.total.objective == pytest.approx(VALUE * alone.objective)


def test_a_seller_without_lots_can_be_protected():
    seller = untaxed(holdings={"AAA": 1.0})
    losses = {0: np.array([True, False, False, False])}
    found = solve_joint(Joint([seller, untaxed()], VALUE, {"H": [0, 1]}, losses=losses))
    assert found[0].trades["AAA"] * found[1].trades["AAA"] == 0
