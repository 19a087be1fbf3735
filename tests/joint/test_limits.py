import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import prism
from prism.evidence.data.market import load_market
from prism.evidence.instances.limited_accounts import limited_accounts
from prism.joint import work
from tests.joint.two_names import NAMES, PRICES, VALUE, by_name, taxed, together, untaxed
from tests.oracle import clarabel_jointly
from tests.stress import joint


def limited(*problems, **options):
    return together(*problems, households=None, **options)


def test_a_scarce_name_is_rationed_at_one_marginal_cost():
    risk = prism.FactorRisk([[0.1], [0.1], [0.1]], 0.04)
    problem = prism.Problem(risk, holdings=[0.5, 0.5, 0.0], benchmark=[0.3, 0.3, 0.4])
    found = prism.solve_jointly([problem] * 2, [100.0, 300.0], buy_limit=[np.inf, np.inf, 40.0])
    assert found.total.status == prism.check(found).status == "certified"
    assert found.weights[:, 2] == pytest.approx(0.1)
    assert found.total.limits.to_dict("records") == [
        pytest.approx({"ticker": 2, "side": "buy", "limit": 40, "used": 40, "multiplier": 0.018})
    ]


@pytest.mark.parametrize("seed", range(24))
def test_convex_accounts_agree_with_clarabel(seed):
    assert joint.compare(*joint.limited_accounts(seed))[1] is None


@pytest.mark.parametrize(
    ("used", "true", "fault"),
    [
        (39_990, 40_000, "where Clarabel says"),  # a worse objective
        (40_010, 40_000, "a limit is passed"),
        (19_999, 40_000, "where Clarabel says optimal"),  # falsely infeasible
    ],
)
def test_that_comparison_fails_the_answer_to_another_limit(monkeypatch, used, true, fault):
    problems, values = [untaxed(lower=by_name(0.0, AAA=0.1))] * 2, np.full(2, VALUE)
    limits = np.array([[true, np.inf, np.inf, np.inf], [np.inf] * 4])
    assert joint.compare(problems, values, limits) == ("certified", None)
    wrong = prism.solve_jointly(problems, values, buy_limit={"AAA": used})
    monkeypatch.setattr(prism, "solve_jointly", lambda *_: wrong)
    assert fault in joint.compare(problems, values, limits)[1]


def test_the_oracle_finds_a_limit_infeasible_only_below_what_is_forced():
    problems, values = [untaxed(lower=by_name(0.0, AAA=0.1))] * 2, np.full(2, VALUE)
    for limit, status in ((19_999, "infeasible"), (20_001, "optimal")):
        buy = np.array([limit, np.inf, np.inf, np.inf])
        assert clarabel_jointly(problems, values, buy, np.full(4, np.inf))[0] == status


def test_orders_share_a_limit_in_whole_shares_and_waste_less_than_one():
    found = limited(*(untaxed(risk_aversion=x) for x in (5, 7, 11, 13)), buy_limit={"AAA": 150_020})
    assert sum(each.shares["AAA"] for each in found.orders.values()) == 3000


def test_one_number_does_not_limit_cash():
    found = limited(taxed(cost=50.0, benchmark={"CASH": 1.0}), buy_limit=0)
    assert found["a"].weights["CASH"] > 0.5 and "CASH" not in set(found.total.limits.ticker)


def test_limits_that_cannot_be_met_are_named_and_the_other_accounts_go_on():
    forced = untaxed(lower=by_name(0.0, AAA=0.2))
    found = limited(forced, forced, untaxed(), buy_limit={"AAA": 39_999, "TWIN": 10})
    assert found.total.status == prism.check(found).status == "infeasible"
    assert "the buy limit of 39,999.00 on asset 'AAA'" in found.total.explanation
    assert "TWIN" not in found.total.explanation
    assert list(found.status) == ["infeasible", "infeasible", "certified"]
    assert found.orders["c"].shares["AAA"] == 799


def test_a_limit_that_forced_trades_use_exactly_is_met():
    forced = untaxed(lower=by_name(0.0, AAA=0.2))
    found = limited(forced, forced, untaxed(), buy_limit={"AAA": 40_000})
    assert found.total.status == "certified"
    assert [each.shares["AAA"] for each in found.orders.values()] == [400, 400, 0]


def test_limits_bound_an_account_that_is_unbounded_alone():
    problem = untaxed(risk_aversion=0, lower=-np.inf, expected_return=by_name(0.0, AAA=0.1))
    assert prism.solve(problem).status == "unbounded"
    found = limited(problem, buy_limit=by_name(1e6), sell_limit=by_name(1e6), trading=None)
    assert found.total.status == "certified"
    assert found.total.objective == pytest.approx(-1e5)


def test_assets_are_matched_by_label():
    names = ["OTHER", "CASH", "AAA"]
    risk = prism.FactorRisk(pd.DataFrame([[0.1], [0.0], [0.1]], names), [0.04, 0.0, 0.04])
    other = prism.Problem(risk, holdings={"CASH": 1.0}, benchmark={"AAA": 1.0})
    found = limited(untaxed(), other, buy_limit={"AAA": 70_000, "OTHER": 1000}, trading=None)
    assert found.total.status == "certified"
    assert list(found.weights.sum()[["AAA", "OTHER"]]) == pytest.approx([0.7, 0.01])
    assert list(found.total.buy_multipliers.index) == [*NAMES, "OTHER"]


def test_caps_on_names_are_kept_within_limits():
    capped = untaxed(constraints=[prism.MaxNames(2)], benchmark=by_name(0.3, CASH=0.1))
    found = limited(capped, capped, capped, buy_limit={"AAA": 30_000, "TWIN": 30_000})
    assert found.total.bound <= found.total.objective and found.total.status == "feasible"
    assert (found.weights.drop(columns="CASH") != 0).sum(axis=1).max() == 2
    assert (found.total.limits.used <= 30_000 + 1e-6).all()


@pytest.fixture(scope="module")
def accounts():
    return limited_accounts(load_market(), 20, 0)


def test_the_answers_do_not_depend_on_the_threads(accounts):
    problems, values, limits = accounts
    one, two = (prism.solve_jointly(problems, values, None, *limits, workers=n) for n in (1, 2))
    assert one.total.status == "certified" and one.weights.equals(two.weights)


@pytest.mark.parametrize("readings", [0, 3, 10, 30, 60, 100])
def test_whatever_the_deadline_leaves_keeps_the_joint_constraints(monkeypatch, readings):
    left = iter([100.0] * readings)
    monkeypatch.setattr(work.Work, "left", property(lambda _: next(left, 0.0)))
    gainer = taxed(cost=10.0, benchmark={"TWIN": 1.0}, risk_aversion=30)
    limits = {"buy_limit": {"TWIN": 30_000}, "gains_budgets": {"H": 0}}
    found = together(taxed(), gainer, untaxed(), **limits, deadline=100)
    assert not prism.check(found).breaches
    orders = [each for each in found.orders.values() if each]
    assert sum(max(each.shares["TWIN"], 0) for each in orders) * PRICES["TWIN"] <= 30_000
    assert sum(each.realised["long_term"] for each in orders) <= 0
    assert readings or found.total.status == "timeout"


def test_no_time_at_all_is_a_timeout(accounts):
    found = prism.solve_jointly(*accounts[:2], None, *accounts.limits, deadline=0)
    assert found.total.status == "timeout" and set(found.status) == {"timeout"}


def test_a_stored_result_is_checked_without_the_engine(tmp_path):
    found = together(taxed(), untaxed(), buy_limit={"TWIN": 0.1 * VALUE})
    (tmp_path / "found").write_bytes(pickle.dumps(found))
    script = (
        "import pickle, sys, prism; report = prism.check(pickle.load(open(sys.argv[1], 'rb')));"
        "print(report.status, report.bound, 'prism.engine' in sys.modules, 'numba' in sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", script, tmp_path / "found"], text=True)
    assert said.split() == [found.total.status, str(found.total.bound), "False", "False"]


def test_the_shares_that_a_rule_needs_come_before_optional_ones():
    floor = prism.Exposure(pd.DataFrame([by_name(0.0, AAA=1.0)]), 0.1001, 1.0)
    needy = untaxed(benchmark={"BBB": 1.0}, constraints=[floor])
    found = limited(needy, untaxed(), untaxed(), buy_limit={"AAA": 40_000})
    assert found.orders["a"].shares["AAA"] == 201 and not found.orders["a"].breaches
    assert sum(each.shares["AAA"] for each in found.orders.values()) <= 800


def test_the_weights_of_an_account_without_orders_count_against_the_limits():
    forced = untaxed(lower=by_name(0.0, AAA=0.0101), benchmark={"BBB": 1.0})
    trading = {"b": prism.Trading(PRICES, lot_size=100)}
    found = limited(untaxed(), forced, untaxed(), buy_limit={"AAA": 20_000}, trading=trading)
    ordered = found.orders["b"].shares["AAA"] * PRICES["AAA"]
    assert VALUE * found.weights["AAA"][["a", "c"]].sum() + ordered <= 20_000 + 1e-6
    assert "The orders of 'b' break a rule" in found.total.explanation
