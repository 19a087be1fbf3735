"""The households table, and the limits on all accounts' trades."""

import pytest

import prism
from tests.desk.files.folders import book_of

HOLDINGS = "account,ticker,value\nA,AAPL,1000\nB,NA,1000\nC,NA,1000\n"
ACCOUNTS = """account,household,realised_this_year,retirement,closing
A,Lee,300,,
B,LEE,900,true,
C,Kim,50,,
Gone,lee,200,,true
"""
BUDGETS = "household,gains_budget,yearly_gains_budget\n"


def households(folder, table, accounts=ACCOUNTS):
    return book_of(folder, holdings=HOLDINGS, accounts=accounts, households=table)


@pytest.mark.parametrize(
    ("row", "allowed"),
    [
        ("Lee,,", float("inf")),
        ("Lee,none,None", float("inf")),
        ("lee,($250),", -250),
        ('Lee,,"2,000.00"', 1500),
        ("Lee,700,2000", 700),
        ("Lee,700,400", 0),
    ],
)
def test_what_a_household_may_realise_today(tmp_path, row, allowed):
    lee, kim = households(tmp_path, f"{BUDGETS}{row}\n").groups
    assert (lee.name, lee.accounts, lee.gains_allowed) == ("Lee", ["A", "B"], allowed)
    assert kim.gains_allowed == float("inf")


def test_a_year_so_far_that_cannot_be_read_allows_no_gain(tmp_path):
    book = households(tmp_path, f"{BUDGETS}Lee,,2000\n", ACCOUNTS.replace("300", "3OO"))
    assert book.groups[0].gains_allowed == 0
    assert any("may realise no net gain today" in doubt for doubt in book.doubts)


def test_gains_without_lots_are_questioned(tmp_path):
    book = households(tmp_path, "Household Name,Annual gains budget\nLee,2000\n")
    doubted = [name for name in book.names if "do not count" in str(book.account(name).doubts)]
    assert doubted == ["A"]


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (f"{BUDGETS}Leee,5,\n", "row 2: unknown household 'Leee'; did you mean"),
        (f"{BUDGETS}Lee,5,\nLEE,6,\n", "row 3"),
        (f"{BUDGETS}Lee,five,\n", "row 2: gains_budget 'five'"),
        (f"{BUDGETS}Lee,5%,\n", "is a share; give an amount of currency"),
        (f"{BUDGETS}Lee,n/a,\n", "for no limit, leave the cell blank"),
        (f"{BUDGETS},5,\n", "row 2: household"),
        ("household,gains_budgt\nLee,5\n", "did you mean 'gains_budget'"),
        ("household,gains_budget (000s)\nLee,5\n", "is in '000s'"),
        ("client,gains_budget\nLee,5\n", "household"),
        ('household,gains_budget\n"Lee,5\n', "households.csv"),
        ("household,account,gains_budget\nLee,A,5\n", "has a column of accounts"),
    ],
)
def test_a_budget_that_is_unclear_stops_the_run(tmp_path, table, said):
    with pytest.raises(prism.InputError, match=said):
        households(tmp_path, table)


@pytest.mark.parametrize("name", ["households", "household", "Households 2"])
@pytest.mark.parametrize(
    "table", ["household,account\nLee,A\nLee,B\n", "client,adviser\nLee,Kim\n", "", b"\x1f\x8b"]
)
def test_a_list_of_households_with_no_budget_is_questioned_and_not_read(tmp_path, name, table):
    book = book_of(tmp_path, **{name: table})
    assert any(f"{name}.csv was not read, as no column" in doubt for doubt in book.doubts)
    assert f"{name}.csv" not in book.digests


def test_a_file_of_that_name_may_have_another_role(tmp_path):
    table = "account,household,gains_budget\nB,Lee,5\n"
    book = book_of(tmp_path, '[files]\naccounts = "households.csv"', households=table)
    assert book.settings_of("B").gains_budget == 5 and not book.doubts


def test_budgets_under_a_misspelt_name_stop_the_run(tmp_path):
    with pytest.raises(prism.InputError, match=r"rename it to households\.csv"):
        book_of(tmp_path, household=f"{BUDGETS}Lee,5,\n")


@pytest.mark.parametrize("title", ["buy_list", "sell_limt", "Max Buy", "max_sale"])
def test_a_column_that_resembles_a_limit_is_questioned(tmp_path, title):
    book = book_of(tmp_path, assets=f"ticker,{title}\nAAPL,5\n")
    assert book.trade_limits == {} and f"'{title}'" in str(book.doubts)


def test_the_tighter_of_a_limit_and_a_share_of_the_volume_applies(tmp_path):
    assets = "ticker,Buy Limit,sell_limit,Dollar Volume\nAAPL,50,500,1000\nBRK.B,none,,0\n"
    assets += "NA,--,,n/a\nCASH,1,1,1\n"
    book = book_of(tmp_path, 'cash = "CASH"\nparticipation = "10%"', assets=assets)
    assert book.trade_limits == {"buy": {"AAPL": 50, "BRK.B": 0}, "sell": {"AAPL": 100, "BRK.B": 0}}
    assert "no daily_volume, so participation does not limit: 'NA'" in book.doubts


@pytest.mark.parametrize("title", ["daily_volume", "Daily volume (shares)", "Daily vol"])
def test_without_participation_a_volume_is_not_read(tmp_path, title):
    assert book_of(tmp_path, assets=f"ticker,{title}\nAAPL,high\n").trade_limits == {}


@pytest.mark.parametrize(
    ("settings", "assets", "said"),
    [
        ("participation = 10", "daily_volume\nAAPL,5", "for a percentage, write 10%"),
        ("participation = 0.1", "ADV\nAAPL,5", "participation is a share of daily_volume"),
        ("participation = 0.1", "Daily volume (shares)\nAAPL,5", "is in 'shares'"),
        ("participation = 0.1", "Daily volume ($m)\nAAPL,5", "is in 'm'"),
        ("[defaults]\nparticipation = 0.1", "daily_volume\nAAPL,5", "above the first heading"),
        ("", "buy_limit\nAAPL,-5", "row 2: buy_limit '-5' is below 0"),
        ("", "buy_limit\nAAPL,5%", "is a share"),
        ("", "buy_limit\nAAPL,NaN", "for no limit, leave the cell blank"),
        ('currency = "USD"', "buy_limit (EUR)\nAAPL,5", "is not in USD"),
    ],
)
def test_a_limit_that_is_unclear_stops_the_run(tmp_path, settings, assets, said):
    with pytest.raises(prism.InputError, match=said):
        book_of(tmp_path, settings, assets=f"ticker,{assets}\n")


@pytest.mark.parametrize(
    ("row", "said"), [("APPL,500", "rows outside the risk model"), ("AAPL,0.1", "one below 1")]
)
def test_a_limit_that_is_likely_a_slip_is_questioned(tmp_path, row, said):
    assert said in str(book_of(tmp_path, assets=f"ticker,buy_limit\n{row}\n").doubts)


def test_an_account_in_weights_needs_a_value_under_limits(tmp_path):
    holdings = "account,ticker,weight\nA,AAPL,1\n"
    book = book_of(tmp_path, holdings=holdings, assets="ticker,buy_limit\nAAPL,500\n")
    assert "set its account_value" in book.inspect("A").error
