import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from prism import FactorRisk, InputError
from tests.desk.files.folders import book_of

FACTORS = "[risk]\nfactors = 2"


@pytest.fixture
def prices():
    rng = np.random.default_rng(0)
    returns = 0.01 * rng.standard_normal((300, 1)) + 0.005 * rng.standard_normal((300, 12))
    days = pd.bdate_range("2024-01-01", periods=300, name="date")
    names = ["AAPL", "BRK.B", "NA", *"DEFGHIJKL"]
    return pd.DataFrame(100 * np.cumprod(1 + returns, axis=0), days, names)


def read(folder, prices, settings=FACTORS):
    table = prices if isinstance(prices, str) else prices.to_csv()
    return book_of(folder, settings, loadings=None, prices=table)


def covariance(risk):
    full = np.array([risk.times(row) for row in np.eye(risk.size)])
    return pd.DataFrame(full, risk.assets, risk.assets).sort_index().sort_index(axis=1)


def noted(book, words):
    return [note.rpartition(": ")[2] for note in book.notes if words in note]


def test_complete_prices_give_the_textbook_models(tmp_path, prices):
    returns = prices.pct_change().iloc[1:] * np.sqrt(252)
    expected = covariance(FactorRisk.from_returns(returns, 2))
    assert_allclose(covariance(read(tmp_path, prices).risk), expected, rtol=1e-10)
    assert_allclose(
        read(tmp_path, prices, '[risk]\nmodel = "dense"').risk.covariance, returns.cov()
    )
    weekly = prices.iloc[::5]
    risk = read(tmp_path, weekly, "[risk]\nlookback = 30").risk
    assert_allclose(risk.variance, 52 * weekly.pct_change().tail(30).var())


@pytest.mark.parametrize(
    "saved",
    [
        lambda prices: prices.iloc[::-1, ::-1].to_csv(),
        lambda prices: prices.to_csv(date_format="%m/%d/%Y"),
        lambda prices: prices.to_csv(date_format="%d.%m.%y", sep=";", decimal=","),
        lambda prices: prices.rename_axis(None).asfreq("D").to_csv(na_rep="--"),
        lambda prices: prices.rename_axis(columns="Symbol").stack().rename("Adj Close").to_csv(),
    ],
    ids=["newest first", "american", "european", "empty weekends", "long"],
)
def test_forms(tmp_path, prices, saved):
    expected = covariance(read(tmp_path, prices).risk)
    book = read(tmp_path, saved(prices))
    assert_allclose(covariance(book.risk), expected, rtol=1e-10)
    latest = book.account("B").trading.quotes.values
    assert list(latest) == list(prices.iloc[-1][book.risk.assets])


@pytest.mark.parametrize("model", ["factor", "dense"])
def test_flaws_are_handled_and_reported(tmp_path, prices, model):
    true = 252 * prices.pct_change().var()
    prices.iloc[:150, 3] = prices.iloc[:290, 4] = prices.iloc[100, 5] = np.nan
    prices.iloc[50:200, 6] = prices.iloc[50, 6]
    prices.iloc[-1:, 7] = prices.iloc[-20:, 2] = prices.iloc[:, 8] = np.nan
    book = read(tmp_path, prices, f'{FACTORS}\nmodel = "{model}"')
    assert noted(book, "listed late") == ["'D', 'E'"]
    assert noted(book, "too little history") == ["'E'"]
    assert noted(book, "missing prices") == ["'F'"]
    assert noted(book, "stale") == ["'G'"]
    assert noted(book, "earlier price") == ["'H'"]
    assert noted(book, "no price at all") == ["'I'"]
    assert noted(book, "no longer priced") == ["'NA'"]
    variance = pd.Series(book.risk.variance, book.risk.assets)
    # Taking the holes for zero returns would halve the variances of D and G.
    assert_allclose(variance[["D", "F", "G"]], true[["D", "F", "G"]], rtol=0.2)
    assert variance.idxmax() == "E"
    problem = book.account("B").problem
    assert problem.lower[2] == problem.upper[2] == 1


def test_prices_after_the_trade_date_are_not_seen(tmp_path, prices):
    expected = covariance(read(tmp_path, prices.loc[:"2024-10-31"]).risk)
    book = read(tmp_path, prices, f"as_of = 2024-10-31\n{FACTORS}")
    assert_allclose(covariance(book.risk), expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2024-01-02,1\n2024-01-02,2\n", "row 3: date '2024-01-02' appears twice"),
        ("2024-01-02,1\n2024-01-03,0\n", "row 3: NA '0' is not a price"),
        ("01/02/2024,1\n01/03/2024,2\n", "row 2: .*day or the month"),
        ("2024-01-02,1\n", "needs three or more"),
        ("", "has no prices"),
    ],
)
def test_faults(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"date,NA\n{rows}")
