"""`solve_many` reads, labels and refuses its rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import prism
from tests.many.markets import NAMES, market, returns


def test_labels_align_rows_and_assets():
    dates = pd.date_range("2024-01-01", periods=3)
    frame = pd.DataFrame(returns(3), dates, NAMES)
    aversion, holdings = pd.Series([1.0, 5.0, 9.0], dates), pd.DataFrame({"C": 1.0}, dates)
    base = prism.Problem(market(labels=NAMES), sell_cost=0.01)
    found = prism.solve_many(
        base, expected_return=frame[NAMES[::-1]], risk_aversion=aversion[::-1], holdings=holdings
    )
    assert found.status.index.equals(dates)
    for date in dates:
        row = {"expected_return": frame.loc[date], "risk_aversion": aversion[date]}
        expected = prism.solve(base.replace(holdings={"C": 1.0}, **row)).weights
        pd.testing.assert_series_equal(found.weights.loc[date], expected, check_names=False)
        assert found[date].objective == found.objective[date]
    assert found[0] is found[dates[0]]


def test_an_integer_is_a_label_where_the_labels_are_integers():
    base = prism.Problem(market(), expected_return=returns(1)[0])
    found = prism.solve_many(base, upper={1: 0.2, 2: 0.5})
    assert found[1].weights.max() == 0.2
    with pytest.raises(KeyError):
        found[0]
    assert prism.solve_many(base, ridge={1: 1.0, 2.5: 2.5})[1].problem.ridge == 1.0
    assert prism.solve_many(base, ridge={"a": 1.0, 0: 2.0})[0].problem.ridge == 2.0


def test_rows_may_have_labels_of_several_levels():
    index = pd.MultiIndex.from_product([["May", "June"], ["bull", "bear"]])
    base, views = prism.Problem(market(labels=NAMES)), pd.DataFrame(returns(4), index, NAMES)
    found = prism.solve_many(base, expected_return=views, upper=pd.Series(0.5, index))
    assert found.weights.index.equals(index)
    assert np.array_equal(found["June", "bull"].problem.expected_return, returns(4)[2])


def test_one_vector_is_refused_where_numbers_name_the_assets():
    numbers = [10107, 14593, 11850, 12060, 22111, 47896]
    base = prism.Problem(market(labels=numbers))
    for varied in ({"upper": pd.Series(0.5, numbers)}, {"holdings": {10107: 0.4, 14593: 0.6}}):
        with pytest.raises(prism.InputError, match="one number for each asset"):
            prism.solve_many(base, **varied)
    assert len(prism.solve_many(base, upper={2023: 0.5, 2024: 0.6})) == 2


def test_the_universe_may_change_with_the_risk_model():
    risks = [market(size=3, labels=list("ABC")), market(size=4, labels=list("DCAE"))]
    base = prism.Problem(risks[0], upper=0.4, buy_cost=0.01)
    found = prism.solve_many(base, risk=risks, holdings=[{"B": 1.0}, {"C": 1.0}])
    expected = prism.solve(prism.Problem(risks[1], upper=0.4, buy_cost=0.01, holdings={"C": 1.0}))
    assert found.weights.loc[1].to_dict() == {"B": 0.0, **expected.weights}
    wider = base.replace(holdings=1 / 3).replace(risk=market(size=4, labels=list("DABC")))
    assert wider.holdings.tolist() == [0.0, 1 / 3, 1 / 3, 1 / 3]
    with pytest.raises(prism.InputError, match="in row 1, upper names the unknown asset 'B'"):
        prism.solve_many(base.replace(upper=[0.4, 0.5, 0.6]), risk=risks)


def test_an_empty_sweep_keeps_its_columns():
    found = prism.solve_many(prism.Problem(market(labels=NAMES)), expected_return=returns(0))
    assert (list(found), found.weights.shape, list(found.weights)) == ([], (0, 6), NAMES)


def test_sparse_rows_are_read():
    found = prism.solve_many(prism.Problem(market()), holdings=sparse.csr_array(np.eye(6)))
    assert np.array_equal([each.problem.holdings for each in found], np.eye(6))


def test_problems_with_other_assets_give_a_frame_over_their_union():
    problems = {
        "early": prism.Problem(market(size=2, labels=["A", "B"])),
        "late": prism.Problem(market(size=3, labels=["C", "B", "D"])),
        "stuck": prism.Problem(market(size=2, labels=["A", "B"]), upper=0.1),
    }
    found = prism.solve_many(problems)
    assert list(found.weights.columns) == list("ABCD")
    assert found.weights.loc["late"].to_dict() == {"A": 0.0, **found["late"].weights}
    assert found.weights.loc["stuck"].isna().all()
    assert found.status.tolist() == ["certified", "certified", "infeasible"]
    unlabelled = prism.solve_many([prism.Problem(market(size=size)) for size in (2, 3)])
    assert len(unlabelled[0].weights) == 2
    with pytest.raises(prism.InputError, match="assets differ"):
        _ = unlabelled.weights


def test_any_argument_can_vary():
    base = prism.Problem(market(), expected_return=returns(1)[0])
    varied = {"risk": [market(seed=seed) for seed in range(3)], "budget": [0.5, (0.0, 1.0), None]}
    found = prism.solve_many(base, **varied)
    for at, solution in enumerate(found):
        expected = prism.solve(base.replace(**{name: rows[at] for name, rows in varied.items()}))
        assert solution.objective == pytest.approx(expected.objective)
    assert prism.solve_many([base, base], upper=[0.2, 0.3]).weights.max(axis=1).tolist() == [
        0.2,
        0.3,
    ]
    assert len(prism.solve_many([])) == len(prism.solve_many(base, upper=[])) == 0


def test_the_inputs_are_copied():
    given = returns(3)
    found = prism.solve_many(prism.Problem(market()), expected_return=given)
    given[:] = 0.0
    assert np.array_equal(found[2].problem.expected_return, returns(3)[2])


def with_nan():
    given = returns(4)
    given[2, 1] = np.nan
    return given


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"expected_return": with_nan()}, "in row 2, expected_return is NaN for asset 'B'"),
        (
            {"holdings": pd.DataFrame(with_nan(), list("wxyz"), NAMES)},
            "in row 'y', holdings is NaN",
        ),
        ({"risk_aversion": [1.0, -1.0]}, "in row 1, risk_aversion is -1"),
        ({"lower": [0.0, 0.0, 0.6], "upper": [1.0, 1.0, 0.5]}, r"in row 2, lower \(0.6\) is above"),
        ({"expected_return": returns(2, 5)}, r"in row 0, expected_return has shape \(5,\)"),
        ({"upper": [0.5, "half"]}, "in row 1, upper must hold only real numbers"),
        ({"upper": pd.DataFrame({"A": [0.5]})}, "upper has no value for asset 'B'"),
        ({"upper": [0.5] * 2, "ridge": [0.0] * 3}, "ridge has 3 rows, and upper has 2"),
        ({"upper": {"x": 0.5}, "ridge": {"y": 0.0}}, "ridge names the unknown row 'y'"),
        ({"expected_return": returns(1)[0]}, "expected_return has one number for each asset"),
        ({"upper": pd.Series(0.5, NAMES)}, "upper has one number for each asset"),
        ({"holdings": {"A": 0.5, "B": 0.5}}, "holdings has one number for each asset"),
        (
            {"expected_return": pd.DataFrame(returns(2), columns=NAMES).stack()},
            "expected_return has one number for each asset",
        ),
        ({"upper": list(np.ma.masked_equal(np.eye(6), 0.0))}, "in row 0, upper is NaN"),
        ({"ridge": {1.0, 2.0}}, "ridge is a set"),
        ({"ridge": 1.0}, "ridge is a float; give a row for every problem"),
        ({"ridge": np.array(1.0)}, "give a row for every problem"),
        ({"returns": returns(2)}, "returns is not an argument of Problem"),
        ({}, "nothing varies"),
        ({"ridge": [0.0], "workers": 0}, "workers is 0"),
        ({"ridge": [0.0], "deadline": -1}, "deadline is -1"),
        ({"ridge": [0.0], "device": "tpu"}, "device is 'tpu'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_solved(arguments, message, alone):
    with pytest.raises(prism.InputError, match=message):
        prism.solve_many(prism.Problem(market(labels=NAMES)), **arguments)
    assert alone == []


def test_something_that_is_not_a_problem_is_named():
    with pytest.raises(prism.InputError, match="row 'b' is a str"):
        prism.solve_many({"a": prism.Problem(market()), "b": "text"})


def test_percentages_are_warned_of():
    with pytest.warns(prism.InputWarning, match="holdings sum to 120"):
        found = prism.solve_many(prism.Problem(market()), holdings=[0.1, 20.0])
    with warnings.catch_warnings(action="error"):
        assert found[0].status == "certified"
