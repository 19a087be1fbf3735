import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import prism

NAMES = ["AAA", "NA", "CCC"]
LOADINGS = pd.DataFrame([[0.2, 0.1], [0.1, -0.1], [0.3, 0.0]], NAMES, ["market", "value"])
RISK = prism.FactorRisk(LOADINGS, [0.04, 0.03, 0.05])


def named(*values):
    return pd.Series(values, NAMES)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"holdings": named(0.5, np.nan, 0.5)}, "holdings is NaN for asset 'NA'"),
        ({"holdings": named(0.5, pd.NA, 0.5)}, "holdings is NaN for asset 'NA'"),
        ({"holdings": np.ma.array([1, 0, 0], mask=[0, 0, 1])}, "holdings is NaN for asset 'CCC'"),
        ({"expected_return": [0, 0, np.inf]}, "expected_return is inf for asset 'CCC'"),
        ({"benchmark": [0.5, 0.5]}, r"benchmark has shape \(2,\)"),
        ({"benchmark": np.ones((3, 1))}, r"benchmark has shape \(3, 1\)"),
        ({"holdings": {"ZZZ": 1.0}}, "holdings names the unknown asset 'ZZZ'"),
        ({"holdings": pd.Series([0.5, 0.5], ["AAA", "AAA"])}, "holdings repeats 'AAA'"),
        ({"upper": {"AAA": 0.5}}, "upper has no value for asset 'NA', 'CCC'"),
        ({"buy_cost": named(0, 0, -1e-9)}, "buy_cost is -1e-09 for asset 'CCC'"),
        ({"sell_cost": -1}, "sell_cost is -1"),
        ({"impact": ["a", "b", "c"]}, "impact must hold only real numbers"),
        ({"expected_return": [1j, 0, 0]}, "expected_return must hold only real numbers"),
        ({"lower": named(0, 0.4, 0), "upper": 0.3}, "above upper .* for asset 'NA'"),
        ({"lower": np.inf}, "lower is inf"),
        ({"risk_aversion": -1}, "risk_aversion is -1"),
        ({"ridge": [1, 2, 3]}, "ridge must be one number"),
        ({"budget": np.nan}, "budget is NaN"),
        ({"constraints": [0.1]}, r"constraints\[0\] is a float"),
        ({"constraints": [prism.Policy(np.ones(4), 1)]}, r"policy matrix has shape \(1, 4\)"),
        ({"constraints": [prism.Exposure({"ZZZ": 1})]}, "unknown asset 'ZZZ'"),
        ({"constraints": [prism.Turnover(1, [1, 1])]}, "turnover scale has shape"),
        ({"tax": 0.2}, "tax is a float"),
    ],
)
def test_a_bad_field_is_named_with_its_asset(fields, message):
    with pytest.raises(prism.InputError, match=message):
        prism.Problem(RISK, **fields)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: prism.Problem(np.eye(2)), "wrap it in prism.FactorRisk"),
        (lambda: prism.FactorRisk(LOADINGS, [1, -1, 1]), "specific_variance is -1 for asset 'NA'"),
        (lambda: prism.FactorRisk(LOADINGS.where(LOADINGS > -0.1), 1), "'NA', factor 'value'"),
        (lambda: prism.FactorRisk(LOADINGS.iloc[[0, 0]], 1), "loadings repeats 'AAA'"),
        (lambda: prism.FactorRisk(np.ones(3), 1), "loadings has shape"),
        (lambda: prism.FactorRisk(LOADINGS, 1, [[1, 2], [2, 1]]), "lowest eigenvalue is -1"),
        (lambda: prism.DenseRisk([[1, 3], [3, 1]]), "lowest eigenvalue is -2"),
        (lambda: prism.DenseRisk([[1, 0.5], [0.1, 1]]), "not symmetric"),
        (lambda: prism.DenseRisk(np.ones((2, 3))), "give a square matrix"),
        (lambda: prism.FactorRisk.from_returns([[0.1, np.inf], [0, 0]]), "asset 1 in period 0"),
        (lambda: prism.Exposure(np.ones((2, 3)), [0, 1], [1, 0]), "above upper .* for row 1"),
        (lambda: prism.Policy(sparse.csr_array([[0, np.nan]]), 1), "NaN for asset 1 in row 0"),
        (lambda: prism.Turnover(-0.1), "turnover limit is -0.1"),
        (lambda: prism.solve(prism.Problem(RISK), deadline=-1), "deadline is -1"),
        (lambda: prism.solve(prism.Problem(RISK), device="tpu"), "device is 'tpu'"),
        (lambda: prism.solve(prism.Problem(RISK), start=np.ones(3)), "start is a ndarray"),
    ],
)
def test_other_bad_input_is_refused(build, message):
    with pytest.raises(prism.InputError, match=message):
        build()


def test_the_definiteness_test_can_be_skipped():
    assert prism.DenseRisk([[1, 3], [3, 1]], assume_psd=True).size == 2


def test_labels_align_in_any_order_and_come_back():
    rule = prism.Policy(pd.DataFrame({"CCC": [1.0], "AAA": [2.0]}), 0.5)
    labelled = prism.Problem(
        RISK,
        holdings={"CCC": 0.7, "AAA": 0.3},
        expected_return=named(0.1, 0.0, 0.05).iloc[::-1],
        buy_cost=1e-3,
        constraints=[rule],
    )
    plain = prism.Problem(
        prism.FactorRisk(LOADINGS.to_numpy(), RISK.specific_variance),
        holdings=[0.3, 0.0, 0.7],
        expected_return=[0.1, 0.0, 0.05],
        buy_cost=1e-3,
        constraints=[prism.Policy([2.0, 0.0, 1.0], 0.5)],
    )
    weights = prism.solve(labelled).weights
    assert list(weights.index) == NAMES
    np.testing.assert_array_equal(weights, prism.solve(plain).weights)


def test_covariance_columns_align_with_its_rows():
    covariance = LOADINGS @ LOADINGS.T
    np.testing.assert_array_equal(prism.DenseRisk(covariance[NAMES[::-1]]).covariance, covariance)


def test_a_later_edit_of_the_callers_arrays_changes_nothing():
    loadings, holdings, row = np.full((3, 1), 0.1), np.array([0.6, 0.3, 0.1]), np.eye(3)[0]
    risk = prism.FactorRisk(loadings, 0.04)
    problem = prism.Problem(risk, holdings=holdings, constraints=[prism.Policy(row, 0.2)])
    loadings[0], holdings[:], row[:] = 9.0, 0.0, 0.0
    np.testing.assert_allclose(prism.solve(problem).trades, [-0.4, 0.1, 0.3], atol=1e-12)
    with pytest.raises(ValueError, match="read-only"):
        problem.holdings[0] = 1.0
    with pytest.raises(AttributeError, match="immutable"):
        problem.budget = 2.0


def test_a_problem_survives_pickling():
    problem = prism.Problem(RISK, holdings=1 / 3, constraints=[prism.Turnover(0.05)])
    copy = pickle.loads(pickle.dumps(problem))
    assert prism.solve(copy).weights.equals(prism.solve(problem).weights)


@pytest.mark.parametrize(("periods", "factors"), [(60, 3), (4, 20)])
def test_principal_components_keep_each_variance(periods, factors):
    returns = np.random.default_rng(0).normal(size=(periods, 8))
    risk = prism.FactorRisk.from_returns(returns, factors)
    leading = np.linalg.eigvalsh(np.cov(returns.T))[::-1][:3]
    np.testing.assert_allclose((risk.loadings**2).sum(axis=0), leading)
    variance = (risk.loadings**2).sum(axis=1) + risk.specific_variance
    np.testing.assert_allclose(variance, returns.var(axis=0, ddof=1))


def test_problems_share_each_others_vectors_and_never_the_callers():
    mine = np.array([0.2, 0.3, 0.5])
    mine.flags.writeable = False
    first = prism.Problem(RISK, holdings=mine)
    assert not np.shares_memory(first.holdings, mine)
    assert prism.Problem(RISK, benchmark=first.holdings).benchmark is first.holdings


def test_a_shared_vector_is_still_checked_for_its_new_use():
    returns = prism.Problem(RISK, expected_return=[0.1, -0.1, 0.0]).expected_return
    with pytest.raises(prism.InputError, match=r"buy_cost is -0\.1 for asset 'NA'"):
        prism.Problem(RISK, buy_cost=returns)
    with pytest.raises(prism.InputError, match=r"holdings has shape \(3,\)"):
        prism.Problem(prism.FactorRisk(np.ones((2, 1)), 0.1), holdings=returns)


def test_a_shared_vector_that_was_unlocked_is_read_afresh():
    holdings = prism.Problem(RISK, holdings=[0.2, 0.3, 0.5]).holdings
    holdings.flags.writeable = True
    holdings[0] = np.nan
    with pytest.raises(prism.InputError, match="holdings is NaN"):
        prism.Problem(RISK, holdings=holdings)


def test_replacing_one_argument_gives_what_building_anew_gives():
    risk = prism.FactorRisk(np.ones((3, 1)), 1.0)
    given = {"holdings": [0.2, 0.3, 0.5], "buy_cost": 0.01, "upper": 0.6}
    problem = prism.Problem(risk, **given)
    assert problem.unit == 1.0
    for change in ({"budget": 3.0}, {"upper": 0.7}, {"holdings": 0.0}, {"sell_cost": 0.02}):
        found, expected = problem.replace(**change), prism.Problem(risk, **given | change)
        assert (found.unit, found.largest) == (expected.unit, expected.largest)
        assert np.array_equal(found.ceiling, expected.ceiling)
    assert problem.largest == prism.Problem(risk, **given).largest
    with pytest.raises(prism.InputError, match="is above upper"):
        problem.replace(lower=0.7)
    with pytest.raises(TypeError, match="uper"):
        problem.replace(uper=0.7)
