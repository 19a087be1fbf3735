"""Holdings as custodians export them are read right, or refused."""

import re

import pytest

from prism.desk.files.accounts.reader import read_accounts
from tests.desk.files.downloads import (
    FORMS,
    HOLDINGS,
    IBKR_STATEMENT,
    LOADINGS,
    ONE,
    RATES,
    SCHWAB,
    read,
    refusal,
    summary,
)
from tests.desk.files.folders import book_of

PLAIN = "ticker,quantity,value\nOAK,200,8050\nPINE,30,3765\nCASH,,500.5\n"
NAMED = "account,ticker,quantity\nA,OAK,200\nA,PINE,30\n"
HEADED = "Growth\nticker,quantity\nOAK,200\n\nSafety\nticker,quantity\nPINE,30\n"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", HOLDINGS)
def test_each_layout_in_each_form(tmp_path, layout, form):
    text, expected = HOLDINGS[layout]
    book = read(tmp_path, holdings=FORMS[form](text))
    assert summary(book) == expected
    assert not book.doubts
    assert not any(book.inspect(name).doubts for name in book.names)


@pytest.mark.parametrize(
    ("holdings", "message"),
    [
        (PLAIN + "Total,,12415.5\n", "row 5: .* 12,315.50, but 'Total' says 12,415.50.* 100.00"),
        (PLAIN + ",,999\n", "row 5: .*which has no ticker"),
        ("Net account value,$13000.00\n" + PLAIN, "row 1: .*difference of 684.50"),
        ("Cash,700\n" + PLAIN, "row 1: cash is 700.00 here and 500.50 elsewhere"),
        ("YEW.B,7,70\n" + PLAIN, "row 1: 'YEW.B' has 70, outside the positions"),
        (PLAIN + "\nDescription,Value\nHouse,250000\n", "row 7: 'House' has 250000, outside"),
        (PLAIN + "\nCurrency,Balance\nUSD,5\nEUR,7\n", "several currencies"),
        (PLAIN + "Close,,1\n", "'Close' .*reads like a total or a title"),
        (PLAIN + "Balance,,900\n", "reads like a total or a title"),
        (PLAIN + "YEWB,7,70\n", 'add "YEWB" = "YEW.B"'),
        (PLAIN + "OAK US Equity,7,70\n", '= "OAK"'),
        ("ticker,value\nOAK,100\nPINE,200\nEverything,300\n", "is about the sum of the rows"),
        ("ticker,quantity\nOAK,200\nPINE,30\nTotal,240\n", "difference of 10.00"),
        ("ticker,quantity,price,value\nOAK,200,40.25,805\n", "difference of -7,245.00"),
        ("ticker,quantity,price\nOAK 260116C45,2,0.4\n", "give its value or its multiplier"),
        ("ticker,asset class,quantity,value\nESH6,FUT,1,300000\n", "notional"),
        ("ticker,currency,value\nOAK,USD,5\nPINE,CAD,5\n", "row 3: currency 'CAD' is not USD"),
        ("ticker,Listed in,qty,price\nOAK,USD,5,40\nPINE,CAD,5,170\n", "row 3: Listed in 'CAD'"),
        ("Account,Account No,ticker,value\nIRA,1,OAK,5\nIRA,2,PINE,5\n", "both '1' and '2'"),
        ("Client,ticker,value\nAnn,OAK,5\nBo,PINE,5\n", "'Client' holds 'Ann' and 'Bo'"),
        (NAMED + "A,OAK,200\nA,PINE,30\n", "two equal rows"),
        (NAMED + "A,OAK,150\nA,OAK,50\n", "row 2: one row of 'OAK' is the sum of its others"),
        (NAMED + "\naccount,ticker,quantity\nA,OAK,200\n", "in two tables"),
        (
            "date,account,ticker,qty\n2025-12-30,A,OAK,5\n2025-12-30,A,CASH,9\n"
            "2025-12-31,A,OAK,6\n2025-12-31,A,CASH,2\n",
            "row 4: the same tickers come on each date",
        ),
        (HEADED, "row 5: 'Safety' could name an account or a part of one"),
        ("date,action,ticker,quantity\n2025-01-02,Buy,OAK,5\n2025-02-03,Sell,OAK,2\n", "history"),
        (SCHWAB.replace('"OAK","OAK INC","200","$40.25","$8,050.00",\n', ""), "row 7: .*8,050.00"),
        (
            IBKR_STATEMENT.replace("OAK,-,200,1,30.5,6100,40.25,8050", "OAK,-,9,1,1,9,40,360"),
            "row 60: .*difference of -191",
        ),
        (IBKR_STATEMENT.replace("Base Currency,USD", "Base Currency,EUR"), "'EUR' is not USD"),
    ],
)
def test_what_does_not_reconcile_is_refused(tmp_path, holdings, message):
    found = refusal(tmp_path, holdings=holdings)
    assert re.search(f"holdings.csv.*{message}", found)
    assert "unmodelled" not in found


def test_a_wrong_total_stops_only_its_own_account(tmp_path):
    seen = summary(read(tmp_path, holdings=SCHWAB.replace("$8,550.50", "$8,555.50")))
    assert "a difference of 5.00" in seen["Joint Tenant ...410"]
    assert seen["Rollover IRA ...977"] == (70, 0, {"YEW.B": 7})


@pytest.mark.parametrize("row", ["Positions Total,,1", "Open,,1", "YEWB,7,70"])
def test_no_message_advises_holding_what_is_no_security(tmp_path, row):
    book = book_of(tmp_path, 'cash = "CASH"', holdings=f"{PLAIN}{row}\n", loadings=LOADINGS)
    assert "unmodelled" not in book.inspect("account").error


def test_settings_settle_what_a_file_leaves_open(tmp_path):
    def names(setting, holdings):
        return summary(read(tmp_path, setting, holdings=holdings))

    assert list(names('[files.holdings]\nheadings = "accounts"', HEADED)) == ["Growth", "Safety"]
    assert names('[files.holdings]\nheadings = "groups"', HEADED)["account"][0] == 11_815
    lots = NAMED + "A,OAK,150\nA,OAK,50\n"
    assert names('[files.holdings]\nrepeats = "add"', lots)["A"][2]["OAK"] == 400
    assert names('[aliases]\nYEWB = "YEWB"', PLAIN + "YEWB,7,70\n")["account"][2]["YEWB"] == 7
    euros = "ticker,currency,value\nOAK,EUR,5\n"
    assert "is not USD" in names('currency = "USD"', euros)["account"]


def test_an_unnamed_total_is_not_held(tmp_path):
    book = read(tmp_path, holdings=PLAIN + "Everything,,12315.5\n")
    assert summary(book) == ONE
    assert any("totals: row 5 ('Everything')" in note for note in book.skipped)


def test_an_amount_above_the_header_is_never_dropped_in_silence(tmp_path):
    book = read(tmp_path, holdings="Loan,$4000.00\n" + PLAIN)
    assert summary(book) == ONE
    assert "row 1: 'Loan' has $4000.00" in book.doubts[0]


def test_a_file_for_each_account(tmp_path):
    folder = tmp_path / "holdings"
    folder.mkdir()
    (folder / "ann.csv").write_text(PLAIN)
    (folder / "export.csv").write_text("Account: 9911\nSymbol,Qty\nOAK,x\n")
    seen = summary(read(tmp_path, holdings=None))
    assert seen["ann"] == ONE["account"]
    assert seen["9911"].startswith("holdings/export.csv, row 3: quantity 'x'")
    assert "holdings/ann.csv" in read_accounts(tmp_path).digests


def test_a_sheet_for_each_account_and_a_sheet_of_cash(tmp_path):
    import openpyxl

    def saved(setting, **sheets):
        workbook = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "holdings.xlsx")
        return summary(read(tmp_path, setting, holdings=None))

    rows = [["Symbol", "Shares"], ["OAK", 200], ["PINE", 30]]
    assert saved("", Positions=rows, Cash=[["Currency", "Amount"], ["USD", 500.5]]) == ONE
    seen = saved('[files.holdings]\nsheet = "*"', Ann=rows, Bo=rows[:2])
    assert [(name, each[0]) for name, each in seen.items()] == [("Ann", 11_815), ("Bo", 8050)]


def test_a_new_layout_takes_no_code(tmp_path):
    layouts = """
        [layouts.positions]
        titles = ["Papier", "Nominale", "Satzart"]
        tables = ["holdings"]
        columns = { ticker = "Papier", quantity = "Nominale" }
        only = { Satzart = "B" }
        [layouts.money]
        titles = ["Buchung", "Stand"]
        tables = ["balances"]
        columns = { cash = "Stand" }
        last_row = true
    """
    text = "Papier,Nominale,Satzart\nOAK,200,B\nOAK,5,V\nPINE,30,B\n\nBuchung,Stand\nx,9\ny,500.5\n"
    assert summary(read(tmp_path, layouts, holdings=text)) == ONE
    assert "did you mean 'ticker'" in refusal(tmp_path, layouts.replace("ticker", "tiker"))


def test_the_amount_of_pending_activity_may_lie_one_column_early(tmp_path):
    text = "Symbol,Quantity,Last Price Change,Current Value\nOAK,200,+$0.10,$8050.00\n"
    book = read(tmp_path, holdings=text + "Pending Activity,,-$50.00,\n")
    assert summary(book) == {"account": (8000, -50, {"OAK": 200})}


def test_a_row_of_units_belongs_to_the_header(tmp_path):
    book = read(tmp_path, holdings=PLAIN, limits="ticker,upper\n,%\nOAK,5\n")
    assert book.account("account").problem.upper[0] == 0.05


@pytest.mark.parametrize(
    "table",
    [{"exclusions": "ticker\nYEWB\n"}, {"recent_trades": "ticker,date,qty\nYEWB,2025-12-30,1\n"}],
)
def test_a_near_miss_does_not_lift_a_restriction(tmp_path, table):
    lots = "ticker,quantity,cost,acquired\nOAK,200,1,2020-01-02\nPINE,30,1,2020-01-02\n"
    assert '"YEWB" = "YEW.B"' in refusal(tmp_path, RATES, holdings=PLAIN, lots=lots, **table)


@pytest.mark.parametrize(
    "title",
    [
        *("Cash account,12345678", "Max cash,0.02", "Total positions,3", "Total shares,230"),
        *("As of,20251231", "Portfolio,OAK,2025", "Cash as of 12/31/2025,$500.50"),
        *("Cash available to withdraw,$20.00", "Total gain,$1815.00"),
    ],
)
def test_titles_with_numbers_change_nothing(tmp_path, title):
    assert summary(read(tmp_path, holdings=f"{title}\n{PLAIN}")) == ONE


def test_an_option_under_the_ticker_of_its_stock(tmp_path):
    text = "ticker,security type,qty,price,value\nOAK,Stock,2,40.25,80.5\nOAK,Option,1,0.4,40\n"
    seen = summary(read(tmp_path, holdings=text))
    assert seen == {"account": (120.5, 0, {"OAK": 2, "OAK option": 1})}
