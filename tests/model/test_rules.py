"""The rules as the model reads and stores them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import prism
from prism.model.constraints import Constraint

RISK = prism.FactorRisk(np.ones((3, 1)), 1.0)


def test_a_problem_refuses_a_kind_of_rule_that_it_does_not_know():
    class Drawdown(Constraint):
        kind = "drawdown"

    class Renamed(prism.Turnover):
        kind = "churn"

    for rule in (Drawdown(), Renamed(0.1)):
        with pytest.raises(prism.InputError, match=r"constraints\[0\] is a .*prism.Turnover"):
            prism.Problem(RISK, constraints=[rule])


def test_row_limits_hold_both_limits_and_the_largest_coefficient():
    bands = prism.Exposure([[1, -3, 0], [0, 0, 2]], [0.1, -np.inf], 0.5)
    assert bands.row_limits.tolist() == [[0.1, 0.5, 3.0], [-np.inf, 0.5, 2.0]]
    assert prism.Turnover(0.2, [1, 4, 0]).row_limits.tolist() == [[-np.inf, 0.2, 4.0]]


def test_a_sparse_frame_is_never_made_dense():
    rows, assets = 4000, 400
    members = sparse.csc_array((np.ones(assets), (np.arange(assets) * 7, np.arange(assets))))
    members.resize((rows, assets))
    frame = pd.DataFrame(members.toarray()).astype(pd.SparseDtype(float, 0.0))
    tracemalloc.start()
    bands = prism.Exposure(frame, upper=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows * assets * 8 / 4
    assert (bands.matrix != members).nnz == 0


def test_what_a_sparse_frame_leaves_missing_is_not_read_as_zero():
    frame = pd.DataFrame([[1.0, np.nan, 0.0]]).astype(pd.SparseDtype(float))
    with pytest.raises(prism.InputError, match="NaN for asset 1"):
        prism.Exposure(frame, upper=0.1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: prism.TrackingError(-0.01), "tracking error limit is -0.01"),
        (lambda: prism.Volatility(np.nan, name="mandate"), "mandate limit is NaN"),
        (lambda: prism.Volatility([0.1, 0.2]), "volatility limit must be one number"),
        (lambda: prism.Leverage("1.6"), "leverage limit must hold only real numbers"),
        (lambda: prism.Leverage(1.6, [1, -1, 1]), "leverage scale is -1 for asset 1"),
        (lambda: prism.Turnover(0.1, penalty=-1), "turnover penalty is -1"),
        (lambda: prism.Policy([1, 0, 0], 1, penalty=np.inf), "policy penalty is inf.*None"),
        (lambda: prism.Problem(RISK, short_cost=[0, 0, -1]), "short_cost is -1 for asset 2"),
        (lambda: prism.Problem(RISK, budget=(1, 0.9)), r"budget is \(1, 0.9\)"),
        (lambda: prism.Problem(RISK, budget=(0, 1, 2)), "budget has 3 values"),
        (lambda: prism.Problem(RISK, budget=(np.nan, 1)), "budget's low end is NaN"),
        (lambda: prism.Problem(RISK, budget=np.inf), "budget is inf"),
        (lambda: prism.Problem(RISK, constraints=[prism.Leverage(1, [1, 1])]), "leverage scale"),
    ],
)
def test_bad_values_are_refused_by_field(build, message):
    with pytest.raises(prism.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("budget", "limits"),
    [
        (0.9, (0.9, 0.9)),
        ([0.9, 1], (0.9, 1.0)),
        (np.array([0, 1]), (0.0, 1.0)),
        ((None, 1), (-np.inf, 1.0)),
        (None, (-np.inf, np.inf)),
    ],
)
def test_a_budget_is_a_number_a_range_or_none(budget, limits):
    assert prism.Problem(RISK, budget=budget).replace(ridge=1.0).budget_limits == limits


def test_short_cost_and_penalties_are_terms_only_where_they_are_used():
    weights = np.array([1.5, -0.5, 0.0])
    assert prism.Problem(RISK).extra_terms(weights) == {}
    rules = [
        prism.Leverage(1.6, penalty=10),
        prism.Volatility(1.0, penalty=2),
        prism.Exposure(np.eye(3), 0.0, 1.0, penalty=1),
        prism.Turnover(0.0),
    ]
    terms = prism.Problem(RISK, short_cost=0.02, constraints=rules).extra_terms(weights)
    assert terms == pytest.approx({"short_cost": 0.01, "penalty": 4 + 2 * (3.5**0.5 - 1) + 1})


@pytest.mark.parametrize("rows", [3, 30])
def test_the_finest_coefficient_of_a_row_ignores_its_zeros(rows):
    matrix = np.zeros((rows, 50))
    matrix[0, :2], matrix[2, 7] = (-0.5, 9.0), 2.0
    assert prism.Exposure(matrix).row_smallest.tolist() == [0.5, 0.0, 2.0] + [0.0] * (rows - 3)
    assert prism.Leverage(1.0, [0, 3, 2]).row_smallest.tolist() == [2.0]


def test_the_rows_of_a_sparse_matrix_can_be_named():
    bands = prism.Policy(sparse.eye_array(2, 3), {"b": 0.2, "a": 0.1}, row_names=["a", "b"])
    assert (bands.row_name(1), bands.limit.tolist()) == ("policy 'b'", [0.1, 0.2])
    with pytest.raises(prism.InputError, match="policy row_names has 1 names"):
        prism.Policy(np.eye(2), 0.1, row_names=["a"])


def test_the_transpose_follows_each_alignment_of_a_rule():
    names = [f"n{at}" for at in range(40)]
    bands = prism.Exposure(pd.DataFrame(np.diag(np.arange(1.0, 41)), columns=names), upper=1.0)
    for order in (names, names[::-1], names[5:] + names[:5]):
        risk = prism.FactorRisk(pd.DataFrame(0.1, order, ["market"]), 1.0)
        (bands,) = prism.Problem(risk, constraints=[bands]).constraints
        assert bands.by_asset.indices.dtype == np.int64
        assert (bands.by_asset != bands.matrix.T).nnz == 0
        assert bands.by_asset[[order.index("n6")]].data.tolist() == [7.0]
