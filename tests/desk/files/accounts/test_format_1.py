"""The committed folder must mean the same in every release. Expected values are worked by hand."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import prism
from prism.desk.files.accounts.reader import read_accounts
from tests.desk.files.folders import FORMAT_1, TRUST, contents, edited, numbers_of


@pytest.fixture(scope="module")
def book():
    return read_accounts(FORMAT_1)


def test_risk_is_the_vendor_model_with_riskless_cash(book):
    assert book.names == [TRUST, "007"]
    assert book.notes == []
    assert list(book.risk.assets) == ["AAPL", "BRK.B", "NA", "XOM", "CASH"]
    assert_allclose(book.risk.loadings, [[1.2, -0.5], [0.8, 0.6], [0.9, 0.3], [1, 1.1], [0, 0]])
    assert_allclose(book.risk.specific_variance, [0.04, 0.01, 0.02, 0.05, 0])
    assert_allclose(book.risk.factor_covariance, [[0.03, -0.002], [-0.002, 0.005]])


def test_quantities_costs_and_bounds(book):
    account = book.account(TRUST)
    problem = account.problem
    assert_allclose(problem.holdings, [0.4, 0.3, 0.2, 0, 0.1])
    assert_allclose(problem.benchmark, [0.4, 0.3, 0.175, 0.125, 0])
    assert_allclose(problem.expected_return, [0.01, -0.005, 0, 0.002, 0])
    assert_allclose(problem.buy_cost, [5e-4, 5e-4, 2e-3, 5e-4, 0])
    assert_allclose(problem.lower, [0, 0.3, 0, 0, 0])
    assert_allclose(problem.upper, [0.45, 0.6, 0.35, 0.6, 0.15])
    trading = account.trading.to_arrays(book.risk.axis)
    assert_allclose(trading["prices"], [200, 500, 50, 100, 1])
    assert_allclose(trading["lot_size"], [1, 1, 10, 1, 1])
    assert (trading["account_value"], trading["min_trade"], trading["cash"]) == (10_000, 1250.5, 4)


def test_rules(book):
    sector, factor, turnover, carbon, country, illiquid = book.account(TRUST).problem.constraints
    assert_allclose(sector.matrix, [[0, 0, 0, 1, 0], [0, 1, 1, 0, 0], [1, 0, 0, 0, 0]])
    assert_allclose([sector.lower, sector.upper], [[-0.075, 0.275, 0.2], [0.325, 0.675, 0.6]])
    assert_allclose([factor.lower, factor.upper], [[0.17 - 0.5], [0.17 + 0.5]])
    assert (turnover.limit, list(turnover.scale)) == (0.9, [1, 1, 1, 1, 0])
    assert isinstance(carbon, prism.Policy)
    assert_allclose(carbon.limit, [4 + 15 + 0.875 + 175.0625 + 10])
    assert_allclose([country.lower, country.upper], [[0.05, 0.05], [0.45, np.inf]])
    assert (illiquid.limit, list(illiquid.scale)) == (0.25, [0, 0, 1, 0, 0])


def test_lots_and_recent_trades(book):
    problem = book.account(TRUST).problem
    assert_allclose(problem.tax_schedule.rate, [0, 0.2 * 0.33, 0.4 * -0.04, 0.2 * 0.495])
    assert problem.tax.restricted[["ticker", "restriction"]].values.tolist() == [["XOM", "no_buy"]]


def test_values_overrides_exclusions_and_the_proxy(book):
    problem = book.account("007").problem
    assert_allclose(problem.holdings, [0.2469, 0, 0, 0.5531, 0.2])
    assert_allclose(problem.benchmark, [0.5, 0.5, 0, 0, 0])
    assert (problem.risk_aversion, problem.ridge, problem.tax) == (2.5, 0.01, None)
    assert_allclose(problem.impact, [1e-3] * 4 + [0])
    assert_allclose(problem.sell_cost, [6e-4 + 0.2 * 0.5, 6e-4, 6e-4, 6e-4, 0])
    assert_allclose([problem.lower, problem.upper], [[0, 0.1, 0, 0, 0], [0.6, 0.7, 0, 0, 0.15]])
    assert problem.constraints == ()


def test_a_book_survives_pickling_and_threads(book):
    copy = pickle.loads(pickle.dumps(book))
    with ThreadPoolExecutor(4) as pool:
        built = list(pool.map(lambda name: numbers_of(copy.account(name)), book.names * 10))
    assert built == list(contents(book).values()) * 10
    assert copy.account(TRUST).problem.risk is copy.risk


def test_equal_rules_are_shared(book):
    first, second = (book.account(TRUST).problem.constraints for _ in range(2))
    assert all(one is other for one, other in zip(first, second, strict=True))


@pytest.mark.parametrize("name", sorted(path.name for path in FORMAT_1.iterdir()))
def test_the_digest_covers_each_file_and_not_the_location(book, tmp_path, name):
    assert read_accounts(edited(tmp_path)).digests == book.digests
    with (tmp_path / name).open("a") as file:
        file.write("\n")
    assert read_accounts(tmp_path).digests != book.digests


def test_an_account_is_inspected_even_if_it_cannot_be_solved(tmp_path):
    seen = read_accounts(edited(tmp_path, "lots.csv", "AAPL,15", "AAPL,14")).inspect(TRUST)
    assert (seen.value, seen.cash) == (10_000, 1000)
    assert seen.positions["AAPL"] == (20, 4000, 0.4)
    assert "add up to 19" in seen.error
