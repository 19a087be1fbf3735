"""The wash-sale rules, in the orders and in the objective alike."""

import numpy as np
import pandas as pd
import pytest

import prism

NAMES = ["X", "Y", "CASH"]
RISK = prism.FactorRisk(pd.DataFrame({"m": [0.18, 0.18, 0.0]}, index=NAMES), [0.04, 0.04, 0])
PRICES, TODAY, VALUE = {"X": 40.0, "Y": 50.0}, pd.Timestamp("2025-01-03"), 100_000
OLD = ("X", 100, 50.0, 105)


def account(lots, trades=(), extra=None, marks=None, **terms):
    """Lots and trades are dated in days before today."""
    lots = pd.DataFrame(lots, columns=["ticker", "quantity", "cost_per_share", "acquired"])
    trades = pd.DataFrame(list(trades), columns=["ticker", "date", "quantity", "gain"])
    tax = prism.Tax(
        lots.assign(acquired=days_ago(lots.acquired), **extra or {}),
        recent_trades=trades.assign(date=days_ago(trades.date), **marks or {}),
        prices=PRICES,
        account_value=VALUE,
        as_of=TODAY,
        short_rate=0.4,
        long_rate=0.2,
        **terms,
    )
    return prism.Problem(RISK, holdings={**tax.holdings, "CASH": 1 - tax.holdings.sum()}, tax=tax)


def days_ago(days):
    return TODAY - pd.to_timedelta(days, "D")


def trade(problem, x, y=0, lot_size=0.01):
    moves = np.array([40 * x, 50 * y, -40 * x - 50 * y]) / problem.tax.account_value
    weights = np.maximum(problem.holdings + moves, 0)
    return prism.make_orders(problem, weights, prism.Trading(lot_size=lot_size))


def disallowed(problem, x, y=0):
    orders = trade(problem, x, y)
    assert orders.terms["tax"] * VALUE == pytest.approx(orders.realised["tax"], abs=1e-8)
    return pytest.approx(orders.realised["disallowed"], abs=1e-8)


def test_the_example_of_publication_550():
    problem = account([OLD, ("X", 50, 55.0, 21), ("X", 25, 45.0, 14)], extra={"adjusted": False})
    assert disallowed(problem, -175) == 0
    # There the recent lots are kept. Here they are kept because they show a gain.
    problem = account([OLD, ("X", 50, 35.0, 21), ("X", 25, 25.0, 14)])
    assert disallowed(problem, -100) == 750


def test_a_reinvested_dividend_costs_its_own_shares_and_leaves_the_order_of_sale():
    lots = [("X", 100, 45.0, 200), ("X", 100, 60.0, 100), ("X", 100, 30.0, 500)]
    problem = account([*lots, ("X", 0.03, 39.0, 7)])
    assert trade(problem, -150).lots.lot.tolist() == trade(account(lots), -150).lots.lot.tolist()
    assert disallowed(problem, -50) == 0.03 * 20


def test_a_full_exit_leaves_no_replacement():
    problem = account([("X", 100, 60.0, 18), ("X", 100, 55.0, 10)], [("X", 10, 100, None)])
    assert [disallowed(problem, -sold) for sold in (100, 150, 200)] == [2000, 1000, 0]


def test_a_recent_lot_at_a_loss_goes_first_so_that_it_washes_nothing():
    problem = account([OLD, ("X", 100, 41.0, 10)])
    assert trade(problem, -150).lots.lot.tolist() == [1, 0]
    assert disallowed(problem, -150) == 0


@pytest.mark.parametrize(("sold_on", "due"), [(15, 400), (5, 400), (40, 400), (41, 1000)])
def test_a_replacement_share_is_used_once(sold_on, due):
    trades = [("X", sold_on, -60, -500.0), ("X", 10, 100, None)]
    assert disallowed(account([OLD], trades), -100) == due


def test_the_rest_of_a_lot_sold_at_a_loss_is_still_a_replacement():
    lots, sale = [OLD, ("X", 100, 39.0, 20)], [("X", 10, -100, -50.0)]
    assert disallowed(account(lots, sale), -100) == 0
    assert disallowed(account(lots, sale, marks={"acquired": days_ago(20)}), -100) == 1000


def test_an_adjusted_lot_replaces_nothing():
    lots = [OLD, ("X", 100, 39.0, 20)]
    assert disallowed(account(lots, extra={"adjusted": [None, True]}), -100) == 0


def test_one_purchase_in_two_rows_does_not_wash_itself():
    assert disallowed(account([("X", 100, 50.0, 10)] * 2), -150) == 0


def test_a_purchase_elsewhere_counts_on_the_day_of_one_here():
    lot, bought = [("X", 100, 50.0, 10)], ("X", 10, 100, None)
    assert disallowed(account(lot, [bought]), -100) == 0
    assert disallowed(account(lot, [bought, bought]), -100) == 1000
    assert disallowed(account(lot, [bought], marks={"elsewhere": True}), -100) == 1000
    assert disallowed(account(lot, [("X", 10, 140, None), ("X", 5, -40, 9.0)]), -100) == 0


def test_identical_names_wash_each_other_even_from_outside_the_model():
    same = {"identical": [["X", "Y"], ["Y", "FUND"]]}
    assert disallowed(account([OLD], [("FUND", 10, 30, None)]), -100) == 0
    assert disallowed(account([OLD], [("FUND", 10, 30, None)], **same), -100) == 300
    assert disallowed(account([OLD, ("Y", 20, 45.0, 3)], **same), -100) == 200
    barred = account([OLD], [("FUND", 10, -1, -5.0)], **same)
    assert barred.tax_schedule.no_buy.tolist() == [True, True, False]
    assert sorted(barred.tax.restricted.ticker) == ["FUND", "X", "Y"]


def test_a_swap_between_identical_names_is_a_breach_and_a_wash_sale():
    problem = account([OLD], identical=[["X", "Y"]])
    swapped = trade(problem, -100, 30)
    assert disallowed(problem, -100, 30) == 300
    assert list(swapped.breaches) == ["wash sale between asset 'X' and asset 'Y'"]
    assert prism.check(problem, swapped.weights).status == "no_feasible_return"


@pytest.mark.parametrize("terms", [{"min_loss": 500}, {"min_loss_fraction": 0.1}])
def test_a_small_loss_earns_no_credit_but_is_reported(terms):
    orders = trade(account([OLD, ("X", 100, 42.0, 90)], **terms), -200)
    assert orders.terms["tax"] * VALUE == pytest.approx(-400)
    assert orders.realised["tax"] == pytest.approx(-480)


def test_identifiers_reach_the_sales_and_fractions_have_no_noise():
    lots = [("X", 1000.1, 50.0, 100), ("X", 10, 45.0, 100), ("X", 1, 1.0, 100)]
    orders = trade(account(lots, extra={"lot_id": ["007", 12.0, None]}), -1010.4, lot_size=0.1)
    assert orders.table.quantity.tolist() == [1010.4]
    assert orders.lots.quantity.tolist() == [1000.1, 10, 0.3]
    assert orders.lots.lot_id.tolist() == ["007", "12", ""]


def test_all_of_it_is_stored():
    problem = account(
        [OLD, ("X", 10, 39.0, 3)],
        [("FUND", 10, 30, None), ("Z", 2, -1, -1.0)],
        {"lot_id": ["a", "é"], "adjusted": [False, True]},
        {"elsewhere": True, "acquired": [None, days_ago(9)]},
        identical=[["X", "FUND"]],
        min_loss=5,
        cash_flow=-100,
    )
    again = prism.Tax.from_arrays(problem.tax.to_arrays(RISK.axis), RISK.axis)
    pd.testing.assert_frame_equal(again.restricted, problem.tax.restricted)
    first, second = trade(problem, -105), trade(problem.replace(tax=again), -105)
    pd.testing.assert_frame_equal(first.lots, second.lots)
    assert (first.realised["disallowed"], first.objective) == (300, second.objective)


def test_the_first_rules_are_kept_for_the_runs_that_they_made():
    problem = account([OLD, ("X", 1, 39.0, 3)])
    arrays = problem.tax.to_arrays(RISK.axis) | {"trade_asset": np.zeros(0, int)}
    del arrays["rules"]
    orders = trade(problem.replace(tax=prism.Tax.from_arrays(arrays, RISK.axis)), -100)
    assert (orders.terms["tax"], orders.realised["disallowed"]) == (0, 10)


@pytest.mark.parametrize("seed", range(25))
def test_the_objective_has_the_tax_and_the_gains_of_the_orders(seed):
    random = np.random.default_rng(seed)
    lots = [
        (name, random.integers(1, 60), random.choice([30, 45, 55, 70]), age)
        for name in "XY"
        for age in random.choice([3, 9, 20, 100, 500], random.integers(1, 8))
    ]
    trades = [(name, 8, random.integers(0, 60), None) for name in "XY" if random.random() < 0.5]
    trades += [("X", 15, -random.integers(1, 40), -1.0)] * (seed % 3 == 0)
    problem = account(lots, trades)
    held = problem.holdings[:2] * VALUE / [40, 50]
    for share in np.linspace(0, 1, 12):
        orders = trade(problem, *-np.rint(share * held))
        gains = problem.tax_schedule.gains((orders.weights - problem.holdings).to_numpy()).sum()
        realised = orders.realised
        assert orders.terms["tax"] * VALUE == pytest.approx(realised["tax"], abs=1e-7)
        assert gains == pytest.approx(realised["short_term"] + realised["long_term"], abs=1e-7)


def test_a_listed_purchase_whose_lot_was_dated_back_is_not_taken_for_another_accounts():
    lots, adjusted = [OLD, ("X", 50, 39.0, 25)], {"adjusted": [False, True]}
    trades = [("X", 12, 50, None), ("X", 5, -50, -100.0)]
    assert disallowed(account(lots, trades, adjusted), -100) == 0
