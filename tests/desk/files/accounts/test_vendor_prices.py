"""Prices and funds' holdings in the shapes in which vendors serve them."""

import pytest

from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.history import read_history
from prism.model.errors import InputError
from tests.desk.files.downloads import read
from tests.desk.files.folders import write

CRSP = (
    "PERMNO,date,TICKER,PRC,VOL,CFACPR\n1,2025-12-26,OAK,60,9,3\n1,2025-12-29,OAK,42,9,2\n"
    "1,2025-12-30,OAK,22,9,1\n2,2025-12-26,PINE,120,9,1\n2,2025-12-29,PINE,125,9,1\n"
)
BARS = "timestamp,open,high,low,close,adjusted_close,volume\n2025-12-29,1,1,1,1,{},9\n"


def prices_of(folder, text=None):
    history = read_history(Folder(write(folder, "as_of = 2025-12-29", prices=text)))
    return dict(zip(history.tickers, history.prices.T.tolist(), strict=True))


def test_a_long_table_is_adjusted_into_the_shares_of_the_trade_date(tmp_path):
    assert prices_of(tmp_path, CRSP) == {"OAK": [40, 42], "PINE": [120, 125]}


def test_a_long_table_with_no_known_price_says_so(tmp_path):
    with pytest.raises(InputError, match="no column for price"):
        prices_of(tmp_path, CRSP.replace("PRC", "P"))


@pytest.mark.parametrize("pattern", ["daily_adjusted_{}", "{} quotes", "EOD-{}-export", "{}"])
def test_the_words_that_all_files_share_are_no_part_of_a_ticker(tmp_path, pattern):
    (tmp_path / "prices").mkdir()
    for ticker, price in (("OAK", 40), ("YEW-B", 10)):
        (tmp_path / f"prices/{pattern.format(ticker)}.csv").write_text(BARS.format(price))
    assert prices_of(tmp_path) == {"OAK": [40], "YEW-B": [10]}


def test_a_file_whose_name_has_no_ticker_is_blamed(tmp_path):
    (tmp_path / "prices").mkdir()
    for number in (1767000000001, 1767000000002):
        (tmp_path / f"prices/HistoricalData_{number}.csv").write_text(BARS.format(40))
    with pytest.raises(InputError, match=r"prices/HistoricalData_\d+.csv .* name it TICKER.csv"):
        prices_of(tmp_path)


def test_a_fund_with_an_empty_section(tmp_path):
    fund = (
        "Equity,as of 12/31/2025\n\n,HOLDINGS,TICKER,% OF FUNDS*,COUNTRY\n,Oak,OAK,60.00%,US\n"
        ",Pine,PINE,39.50%,US\n\nFixed income,as of 12/31/2025\n\n"
        "Reserves,as of 12/31/2025\n\n,HOLDINGS,TICKER,% OF FUNDS*\n,US Dollar,USD,0.50%\n"
    )
    book = read(tmp_path, holdings="ticker,quantity\nOAK,2\n", benchmark=fund)
    assert book.account("account").problem.benchmark.tolist() == [0.6, 0.395, 0, 0.005]
