"""Benchmarks, prices and risk models as their vendors export them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from prism.desk.files.accounts.reader import read_accounts
from tests.desk.files.downloads import FORMS, read, refusal
from tests.desk.files.folders import write

HELD = "ticker,value\nOAK,5\n"
FUNDS = {
    "iShares": (
        'Invented Index ETF\nFund Holdings as of,"Dec 31, 2025"\nShares Outstanding,"1,000.00"\n'
        'Stock,"-"\nCash,"-"\n\xa0\nTicker,Name,Sector,Asset Class,Market Value,Weight (%),Ccy\n'
        "OAK,OAK INC,Tech,Equity,600,60.00,USD\nPINE,PINE CORP,Energy,Equity,300,30.00,USD\n"
        "YEWB,YEW CLASS B,Tech,Equity,90,9.00,USD\n"
        "XCASH,TREASURY POOL,Cash and/or Derivatives,Money Market,7,0.70,USD\n"
        "USD,USD CASH,Cash and/or Derivatives,Cash,3,0.30,USD\n-,ESCROW,Tech,Equity,0,0.00,USD\n"
        "ESH6,INDEX EMINI MAR 26,Cash and/or Derivatives,Futures,0,0.00,USD\n\xa0\n"
        '"The content of this file is invented, and belongs to nobody in particular."\n'
    ),
    "SPDR": (
        "Fund Name:,Invented Index Trust\nTicker Symbol:,IDX\nHoldings:,As of 31-Dec-2025\n\n"
        "Name,Ticker,Identifier,Weight,Sector,Shares Held,Local Currency\n"
        "OAK INC,OAK,000000101,60.0,-,15,USD\nPINE CORP,PINE,000000202,30.0,-,2,CAD\n"
        "YEW CL B,YEW.B,000000303,9.0,-,9,USD\nUS DOLLAR,-,999USDZ92,1.0,-,10,USD\n"
        "INDEX EMINI FUT MAR26,ESH6,ADI000001,0.2,-,1,USD\n\n"
        "Past performance is invented and is no guide to anything.\n"
    ),
    "Invesco": (
        "Fund Ticker,Security Identifier,Holding Ticker,MarketValue,Weight,Name,Class of Shares\n"
        "IDX,000000101,OAK ,600,60,Oak Inc,Common Stock\n"
        "IDX,000000202,PINE ,300,30,Pine,Common Stock\n"
        "IDX,000000303,YEW/B,90,9,Yew,Common Stock\nIDX,CASHUSD00,-CASH-,10,1,Cash,Currency\n"
    ),
    "Vanguard": (
        "Holdings details\n\nInvented Index ETF (IDX)\n\nEquity,as of 12/31/2025\n\n"
        ",SEDOL,HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE*\n,B000001,Oak Inc,OAK,60.00%,$600.00\n"
        ",B000002,Pine Corp,PINE,30.00%,$300.00\n,B000003,Yew,YEW.B,9.00%,$90.00\n"
        ",---,Oak rights,---,<0.01%,$0.05\n\nShort-term reserves,as of 12/31/2025\n\n"
        ",SEDOL,HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE*\n,---,US Dollar,---,1.00%,$10.00\n"
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("fund", FUNDS)
def test_a_funds_holdings_as_the_benchmark(tmp_path, fund, form):
    book = read(tmp_path, holdings=HELD, benchmark=FORMS[form](FUNDS[fund]))
    assert_allclose(book.account("account").problem.benchmark, [0.6, 0.3, 0.09, 0.01])


def test_a_funds_holdings_also_give_sectors(tmp_path):
    settings = '[files]\nbenchmark = "benchmark.csv"\nsectors = "benchmark.csv"\n'
    book = read(
        tmp_path,
        f"{settings}[defaults]\nsector_band = 0.1",
        holdings=HELD,
        benchmark=FUNDS["iShares"],
    )
    assert_allclose(
        book.account("account").problem.constraints[0].matrix, [[0, 1, 0, 0], [1, 0, 1, 0]]
    )


DAYS = pd.bdate_range("2025-12-01", periods=6, name="Date")
CLOSES = pd.DataFrame({"LOW": [9, 10, 9.5, 11, 10, 12], "OAK": [40, 41, 39, 42, 40.5, 40.25]}, DAYS)
BARS = pd.concat(
    {"Open": CLOSES + 1, "Close": CLOSES * 2 - 5, "Adj Close": CLOSES, "Volume": CLOSES * 0 + 7},
    axis=1,
    names=["Price", "Ticker"],
)


def per_ticker(folder, name="{}.csv", change=lambda frame: frame):
    (folder / "prices").mkdir()
    for ticker in CLOSES:
        change(BARS.xs(ticker, axis=1, level=1)).to_csv(folder / "prices" / name.format(ticker))


def stooq(folder):
    long = CLOSES.rename(columns="{}.US".format).stack().reset_index()
    long.columns = ["<DATE>", "<TICKER>", "<CLOSE>"]
    long = long.assign(
        **{"<PER>": "D", "<OPEN>": 1, "<DATE>": long["<DATE>"].dt.strftime("%Y%m%d")}
    )
    long.to_csv(folder / "prices.txt", index=False)


SAVERS = {
    "yfinance": lambda to: BARS.to_csv(to / "prices.csv"),
    "by ticker": lambda to: BARS.swaplevel(axis=1).sort_index(axis=1).to_csv(to / "prices.csv"),
    "unnamed levels": lambda to: BARS.rename_axis(columns=[None, None]).to_csv(to / "prices.csv"),
    "capitals": lambda to: BARS.rename(columns=str.upper).to_csv(to / "prices.csv"),
    "xlsx": lambda to: BARS.to_excel(to / "prices.xlsx"),
    "parquet": lambda to: BARS.to_parquet(to / "prices.parquet"),
    "flattened": lambda to: BARS.set_axis(map("_".join, BARS), axis=1).to_csv(to / "prices.csv"),
    "a file each": per_ticker,
    "newest first": lambda to: per_ticker(to, "{}_us_d.csv", lambda frame: frame[::-1]),
    "Stooq": stooq,
}


@pytest.mark.parametrize("saver", SAVERS)
def test_prices_among_other_fields(tmp_path, saver):
    def risk_after(folder, save):
        save(
            write(
                folder, '[risk]\nmodel = "dense"', holdings="ticker,quantity\nOAK,2", loadings=None
            )
        )
        book = read_accounts(folder)
        assert (list(book.risk.assets), book.inspect("account").value) == (["LOW", "OAK"], 80.5)
        return book.risk.covariance

    plain = risk_after(tmp_path / "plain", lambda to: CLOSES.to_csv(to / "prices.csv"))
    assert_allclose(risk_after(tmp_path / "saved", SAVERS[saver]), plain)


@pytest.mark.parametrize("titles", ["Open,High,Low,Close", "open,close,volume,Adj Close"])
def test_the_fields_of_one_security_are_no_tickers(tmp_path, titles):
    prices = f"Date,{titles}\n2025-12-01,1,2,3,4\n"
    assert "of one security" in refusal(tmp_path, holdings=HELD, prices=prices, loadings=None)


MODELS = {
    "Barra": {
        "loadings": "!Barrid|Factor|Exposure|DataDate\nOAK|WORLD|9|20251230\nOAK|WORLD|1|20251231\n"
        "OAK|SIZE|-0.5|20251231\nPINE|WORLD|1|20251231\n[End of File]\n",
        "factor_covariance": "!Factor1|Factor2|VarCovar|DataDate\nWORLD|WORLD|225|20251231\n"
        "WORLD|SIZE|-6|20251231\nSIZE|SIZE|9|20251231\nWORLD|GOLD|1|20251231\n",
        "specific": "!Barrid|Yield%|TotalRisk%|SpecRisk%|DataDate\nOAK|1|30|20|20251231\n"
        "PINE|2|35|30|20251231\n",
    },
    "Axioma": {
        "loadings": "#DataDate: 2025-12-31\n#Columns: AxiomaID|WORLD|SIZE\n"
        "#Type: AxiomaID|Market|Style\nOAK|1|-0.5\nPINE|1|\n",
        "factor_covariance": "#Columns: FactorName|WORLD|SIZE\nWORLD|225|-6\nSIZE|-6|9\n",
        "specific": "#Columns: AxiomaID|Total Risk|Specific Risk\nOAK|30|20\nPINE|35|30\n",
    },
    "plain, long": {
        "loadings": "ticker,factor,exposure,specific_risk\nOAK,WORLD,1,0.2\nOAK,SIZE,-0.5,0.2\n"
        "PINE,WORLD,1,0.3\n",
        "factor_covariance": "factor,WORLD,SIZE\nWORLD,0.0225,\nSIZE,-0.0006,0.0009\n",
    },
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("vendor", MODELS)
def test_a_vendors_risk_model(tmp_path, vendor, form):
    book = read(tmp_path, holdings=HELD, **{n: FORMS[form](t) for n, t in MODELS[vendor].items()})
    assert_allclose(book.risk.loadings, [[1, -0.5], [1, 0], [0, 0]])
    assert_allclose(book.risk.specific_variance, [0.04, 0.09, 0])
    assert_allclose(book.risk.factor_covariance, [[0.0225, -0.0006], [-0.0006, 0.0009]])
    assert not book.doubts


def test_factors_may_bear_the_titles_of_the_long_form(tmp_path):
    loadings = "ticker,Factor1,Factor2,Value,specific_risk\nOAK,1,2,3,0.1\n"
    covariance = "factor,Factor1,Factor2,Value\nFactor1,1,0,0\nFactor2,0,2,0\nValue,0,0,3\n"
    risk = read(tmp_path, holdings=HELD, loadings=loadings, factor_covariance=covariance).risk
    assert_allclose(risk.factor_covariance, np.diag([1, 2, 3]))


def test_a_covariance_with_a_row_for_each_pair(tmp_path):
    pairs = "ticker_1,ticker_2,covariance\nOAK,OAK,0.04\nOAK,PINE,0.01\nPINE,PINE,0.09\n"
    risk = read(tmp_path, holdings=HELD, loadings=None, covariance=pairs).risk
    assert_allclose(risk.covariance[:2, :2], [[0.04, 0.01], [0.01, 0.09]])
    short = pairs.replace("OAK,PINE,0.01\n", "")
    assert "'OAK' and 'PINE' is missing" in refusal(tmp_path, loadings=None, covariance=short)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("digits", ["%.4f", "%.6f", "%.3e"])
def test_a_covariance_that_is_valid_to_its_printed_digits(tmp_path, digits):
    returns = np.random.default_rng(0).normal(0, 0.2, (8, 30))
    names = [f"S{at}" for at in range(30)]
    text = pd.DataFrame(np.cov(returns.T), names, names).to_csv(float_format=digits)
    holdings = "ticker,value\nS1,5\nPRIVATE,7\n"
    book = read(tmp_path, holdings=holdings, loadings=None, assets=None, covariance=text)
    assert_allclose(book.risk.covariance[:30, :30], np.cov(returns.T), atol=2e-3)
    assert np.linalg.eigvalsh(book.risk.covariance).min() > -1e-12
    assert any(note.startswith("covariance.csv: ") for note in book.assumed)
    spoilt = pd.read_csv(tmp_path / "covariance.csv", index_col=0)
    spoilt.iloc[0, 1] = spoilt.iloc[1, 0] = spoilt.iloc[0, 1] + 0.02
    text = spoilt.to_csv(float_format=digits)
    assert "semidefinite" in refusal(tmp_path, holdings=holdings, loadings=None, covariance=text)
