"""No large number may hide a small one. Every right answer here is worked by hand."""

import numpy as np
import pytest

import prism
from prism.checks.check import check_as_given
from prism.checks.scales import gap_allowed
from prism.desk.audit.format_1 import check_as_format_1

HUGE = [1e6, 1e9, 1e12, 1e15, 1e20]
HELD, BEST = np.array([0.2, 0.8, 0.0]), np.array([0.2, 0.4, 0.4])
FIXED = {"lower": [0.2, 0, 0], "upper": [0.2, 1, 1]}


def account(variance=0.04, **fields):
    risk = prism.FactorRisk(np.zeros((3, 1)), [variance, 0.04, 0.04])
    return prism.Problem(risk, **{"holdings": HELD, "benchmark": BEST} | fields)


def status(problem, weights, budget=0.0, *rows, **options):
    rows = rows or [[0.0]] * len(problem.constraints)
    return check_as_given(problem, weights, prism.Multipliers(budget, rows), **options).status


@pytest.mark.parametrize("huge", HUGE)
def test_a_huge_coefficient_does_not_loosen_its_row(huge):
    problem = account(constraints=[prism.Turnover(0.1, [huge, 1, 1])])
    assert status(problem, BEST) == "no_feasible_return"
    assert status(problem, [0.2, 0.75, 0.05], 0.0, [0.014]) == "certified"


@pytest.mark.parametrize("huge", HUGE)
def test_a_hair_beyond_a_bound_buys_no_room_in_a_row(huge):
    problem = account(benchmark=[0, 0.5, 0.5], constraints=[prism.Policy([1e6 * huge, 1, 0], 0.1)])
    assert status(problem, [-1e-6 / huge, 0.5, 0.5]) != "certified"


@pytest.mark.parametrize("huge", HUGE)
@pytest.mark.parametrize("field", ["expected_return", "sell_cost", "impact", "variance"])
def test_a_huge_number_on_a_fixed_asset_loosens_no_other(field, huge):
    problem = account(**{field: huge if field == "variance" else [huge, 0, 0]}, **FIXED)
    assert status(problem, HELD) == "feasible"
    assert status(problem, BEST) == "certified"


@pytest.mark.parametrize("huge", HUGE)
def test_nor_does_one_on_an_asset_that_a_cap_a_cost_or_a_row_holds(huge):
    capped = account(expected_return=[huge, 0, 0], upper=[0.2, 1, 1])
    locked = account(buy_cost=[huge, 0, 0], sell_cost=[huge, 0, 0])
    ruled = account(expected_return=[huge, 0, 0], constraints=[prism.Policy([1, 0, 0], 0.2)])
    for problem, rows in ((capped, []), (locked, []), (ruled, [[huge]])):
        assert status(problem, HELD, 0.0, *rows) == "feasible"
        assert status(problem, BEST, 0.0, *rows) == "certified"


@pytest.mark.parametrize("huge", HUGE)
def test_a_huge_cost_of_one_side_does_not_hide_the_other(huge):
    assert status(account(buy_cost=[0, huge, 0], sell_cost=[0, 0, huge]), HELD) == "feasible"


@pytest.mark.parametrize("huge", HUGE)
def test_offsetting_positions_loosen_nothing(huge):
    risk = prism.FactorRisk(np.zeros((4, 1)), [0, 0, 0.04, 0.04])
    fields = {"benchmark": [0, 0, 0.5, 0.5], "lower": -np.inf}
    problem = prism.Problem(risk, holdings=[huge, -huge, 1, 0], **fields)
    for weights in ([1, 0], [0.5, 0.501]):
        assert status(problem, [huge, -huge, *weights]) != "certified"
    ruled = problem.replace(constraints=[prism.Policy([1, 1, 1, 0], 0.4)])
    assert status(ruled, [huge, -huge, 0.5, 0.5]) == "no_feasible_return"


def test_the_first_release_judged_by_the_largest_number():
    problem = account(expected_return=[1e12, 0, 0], **FIXED)
    assert check_as_format_1(problem, HELD).status == "certified"


@pytest.mark.parametrize("huge", HUGE)
def test_a_huge_coefficient_proves_no_conflict(huge):
    rule = prism.Exposure([huge, 1, 0], lower=50)
    problem = account(lower=[0, 0, -np.inf], upper=[0, np.inf, np.inf], constraints=[rule])
    assert status(problem, [0, 50, -49], 0.0, [0.0]) == "feasible"
    assert status(problem, None, 0.0, [-1.0]) == "no_feasible_return"


@pytest.mark.parametrize("huge", HUGE)
def test_a_huge_coefficient_or_leg_proves_no_unlimited_profit(huge):
    risk = prism.FactorRisk(np.zeros((4, 1)), 0.0)
    for row, direction in (([1, 0, huge, 0], [1, -1, 0, 0]), ([1, 0, 1, 1], [1, -1, huge, -huge])):
        rules = [prism.Policy(row, 1)]
        problem = prism.Problem(
            risk, expected_return=[1, 0, 0, 0], lower=-np.inf, constraints=rules
        )
        assert status(problem, [1, 0, 0, 0], direction=direction) != "unbounded"


@pytest.mark.parametrize("field", ["buy_cost", "impact"])
def test_a_hair_of_a_trade_at_a_huge_cost_is_a_real_loss(field):
    problem = account(**{field: [1e20, 0, 0]})
    assert status(problem, BEST) == "certified"
    assert status(problem, BEST + np.array([1e-14, 0, 0])) == "feasible"


@pytest.mark.parametrize("huge", [1e6, 1e9])
def test_a_return_that_two_assets_share_decides_nothing_between_them(huge):
    problem = account(expected_return=[0, huge, huge], lower=[0.2, 0, 0])
    assert status(problem, [0.2, 0.41, 0.39], huge) == "feasible"
    assert status(problem, BEST, huge) == "certified"


@pytest.mark.parametrize("huge", HUGE)
def test_a_huge_term_does_not_close_the_gap_of_a_missed_harvest(huge):
    terms = {"as_of": "2024-01-02", "short_rate": 0.01, "long_rate": 0.01}
    lots = {"ticker": [0, 1], "quantity": [20, 40], "cost_per_share": [10, 20]}
    tax = prism.Tax(
        lots | {"acquired": "2020-01-02"}, prices=10.0, account_value=1000, cash=2, **terms
    )
    fields = {"holdings": [0.2, 0.4, 0.4], "benchmark": [0.2, 0.45, 0.35], "tax": tax}
    problem = account(expected_return=[huge, 0, 0], **fields, **FIXED)
    assert status(problem, [0.2, 0.45, 0.35]) == "feasible"


def test_the_gap_allowed_to_a_whole_bound_leaves_out_what_cannot_move():
    plain = account(**FIXED)
    assert gap_allowed(plain, HELD, {"risk": 0.0064}) == pytest.approx(6.4e-11, rel=1e-4)
    inflated = plain.replace(expected_return=[1e6, 0, 0])
    assert gap_allowed(inflated, HELD, {"risk": 0.0064, "return": -2e5}) < 2e-10
