import numpy as np
import pytest

import prism
from tests.joint.two_names import PRICES, VALUE, taxed, untaxed

UNLABELLED = prism.Problem(prism.FactorRisk(np.ones((4, 1)), 1.0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problems": taxed()}, "problems is one Problem"),
        ({"problems": {"a": taxed(), "b": 3}}, "'b' is a int; give a Problem"),
        ({"problems": {"a": taxed(), "b": UNLABELLED}}, "label every risk model"),
        ({"values": {"a": VALUE}}, "values has no value for account 'b'"),
        ({"values": {"a": VALUE, "b": 0}}, "values.*account 'b'"),
        ({"values": {"a": 5.0, "b": 1.0}}, "'a' is worth 5.00 in values and 100000.00 in its Tax"),
        ({"values": None}, "nothing says what account 'b' is worth"),
        ({"households": [["a", "b"]]}, "households is a list; give a mapping"),
        ({"households": {"H": "ab"}}, "give a list of accounts"),
        ({"households": {"H": ["a", "c"]}}, "households names the account 'c'"),
        ({"households": {"H": ["a"], "K": ["a"]}}, "'a' is in the households 'H' and 'K'"),
        ({"gains_budgets": {"H": 0}}, "gains_budgets names 'H', which is not in households"),
        ({"households": {"H": ["a"]}, "gains_budgets": {"H": np.nan}}, "gains budget of 'H'"),
        ({"buy_limit": {"AA": 1.0}}, "buy_limit names the unknown asset 'AA'"),
        ({"buy_limit": {"AAA": np.nan}}, "buy_limit.*'AAA'"),
        ({"sell_limit": {"AAA": -1.0}}, "sell_limit.*'AAA'"),
        ({"sell_limit": [1.0, 2.0]}, "sell_limit has shape"),
        ({"trading": {"c": prism.Trading(PRICES)}}, "trading names the account 'c'"),
        ({"trading": {"a": PRICES}}, "trading of account 'a' is a dict"),
        ({"trading": prism.Trading()}, "for account 'b', orders need prices"),
        ({"deadline": -1}, "deadline"),
    ],
)
def test_bad_input_is_named(changes, message):
    given = {"problems": {"a": taxed(), "b": untaxed()}, "values": {"a": VALUE, "b": VALUE}}
    with pytest.raises(prism.InputError, match=message):
        prism.solve_jointly(**given | changes)


def test_no_accounts_have_an_objective_of_zero():
    found = prism.solve_jointly({}, {}, {"H": []})
    assert len(found) == 0 and found.total.objective == 0 and found.total.status == "certified"


def test_only_the_accounts_with_trading_get_orders():
    problems = {"a": taxed(), "b": untaxed()}
    found = prism.solve_jointly(problems, VALUE, {"H": problems}, trading={"a": prism.Trading()})
    assert list(found.orders) == ["a"] and not found.orders["a"].breaches


def test_check_needs_a_total_or_weights():
    with pytest.raises(prism.InputError, match="no total"):
        prism.check(prism.solve_many([untaxed()]))
    with pytest.raises(TypeError, match="weights"):
        prism.check(untaxed())
