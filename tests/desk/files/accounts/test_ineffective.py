"""Instructions that can do nothing are questioned, and a fault frees nobody from a household."""

import re

import pytest

from prism.desk.files.accounts import near_names, roster
from tests.desk.files.downloads import RATES, read, refusal

HOLDINGS = "account,ticker,quantity\nAnn,OAK,200\nAnn,CASH,900\nBob,PINE,30\n"
LOSS = "account,ticker,date,quantity,gain\n{},YEW.B,2025-12-29,-5,-20\n"
OPTION = "account,ticker,date,quantity\n{},OAK260116C00045000,2025-12-10,1\n"


def doubts(folder, settings="", **tables):
    return "\n".join(read(folder, settings, **{"holdings": HOLDINGS} | tables).doubts)


@pytest.mark.parametrize(
    ("exclusions", "said"),
    [
        ("ticker,action\nOAKK,no_sell\n", "row 2: an exclusion has no effect.*'OAKK'"),
        ("ticker\nOAK\nPIEN\n", "row 3: an exclusion has no effect.*'PIEN'"),
        ("ticker,action\nYEW.B,no_sell\n", "not held.*'YEW.B'"),
        ("account,ticker,action\nAnn,PINE,no_sell\n", "not held.*'PINE'"),
        ("ticker,action\nPINE,no_sell\nYEW.B,no_buy\nYEW.B,hold\n*,no_sell\n", "^$"),
    ],
)
def test_exclusions(tmp_path, exclusions, said):
    assert re.search(said, doubts(tmp_path, exclusions=exclusions))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ('identical = [["OAK", "PNIE"]]\n', "identical has no effect.*'PNIE'"),
        ("[defaults]\nturnover_penalty = 1\n", "turnover_penalty has no effect"),
        (
            'identical = [["OAK", "PINE", "ELM"]]\n[defaults]\nturnover=1\nturnover_penalty=1\n',
            "^$",
        ),
    ],
)
def test_settings(tmp_path, settings, said):
    assert re.search(said, doubts(tmp_path, settings))


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("Ann,Rivera\nBob,Riveira\n", "check the household of 'Ann', 'Bob'"),
        ("Ann,Lee-Park\nBob,Lee Park\n", "check the household of 'Ann', 'Bob'"),
        ("Ann,Rivera\nSue,Okafor\n", "check the household of 'Sue'"),
        ("Ann,Rivera\nSue,Rivera\n", "neither holdings nor trades.*'Sue'"),
        ("Ann,Rivera\nBob,RIVERA\n", "^$"),
        ("Ann,Family 1\nBob,Family 2\n", "^$"),
    ],
)
def test_households(tmp_path, rows, said):
    tables = {"accounts": f"account,household\n{rows}", "recent_trades": LOSS.format("Ann")}
    assert re.search(said, doubts(tmp_path, **tables))


def test_two_spellings_of_an_account_in_the_holdings(tmp_path):
    book = read(tmp_path, holdings=HOLDINGS + "ANN,PINE,3\n")
    assert [len(book.inspect(name).doubts) for name in book.names] == [1, 0, 1]
    assert "row 5: 'Ann', 'ANN' are read as separate accounts" in book.inspect("ANN").doubts[0]


@pytest.mark.parametrize("table", ["ticker,action\n*,no_sell\n", "sector,action\n*,no_sell\n"])
def test_a_star_is_every_name_but_cash(tmp_path, table):
    problem = read(tmp_path, holdings=HOLDINGS, exclusions=table).account("Ann").problem
    assert problem.lower.tolist() == [problem.holdings[0], 0, 0, 0]
    assert problem.holdings[3] > 0


def test_a_star_alone_sells_everything(tmp_path):
    problem = read(tmp_path, holdings=HOLDINGS, exclusions="ticker\n*\n").account("Ann").problem
    assert problem.upper.tolist() == [0, 0, 0, float("inf")]


@pytest.mark.parametrize(
    ("accounts", "seller"),
    [
        ("account,household,upper\nAnn,Lee,\nBob,Lee,4O%\n", "Bob"),
        ("account,household,profile\nAnn,Lee,\nBob,Lee,grwoth\n", "Bob"),
        ("account,profile\nAnn,lee\nBob,leee\n", "Bob"),
        ("account,cash_flow,household\nAnn,,Lee\nBob,1,000,Lee\n", "Bob"),
        ("account,household\nAnn,Lee\nBob,Lee\nBob,Park\n", "Bob"),
        ("account,household\nAnn,Lee\nBob,Lee\n", "bob"),
        ("account,household\nAnn,Lee\nBob,Lee\n", "Bbo"),
        ("account,household\nAnn,Lee\nBOB,Lee\n", "Bob"),
        ("account,household,upper\nAnn,Lee,\nSue,Lee,x\n", "Sue"),
        ("account,household\nAnn,Lee\nSue,Lee\n", "SUE"),
    ],
)
def test_a_refused_members_loss_still_bars_its_household(tmp_path, accounts, seller):
    settings = f'{RATES}[profiles.lee]\nhousehold = "Lee"\n'
    tables = {"accounts": accounts, "recent_trades": LOSS.format(seller)}
    book = read(tmp_path, settings, holdings=HOLDINGS, **tables)
    assert book.inspect(seller).error
    assert book.account("Ann").problem.upper[2] == 0


def test_listing_households_reads_each_name_a_fixed_number_of_times(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(roster, "lookalike", lambda n: calls.append(n) or near_names.lookalike(n))
    count = 200
    book = read(
        tmp_path,
        holdings="account,ticker,quantity\n" + "".join(f"a{i},OAK,1\n" for i in range(count)),
        accounts="account,household\n" + "".join(f"a{i},h{i}\ns{i},h{i}\n" for i in range(count)),
        recent_trades=LOSS.format("s0"),
    )
    assert book.households[7] == ["a7", "s7"]
    assert len(calls) <= 3 * count


@pytest.mark.parametrize("rows", ["Bob,Lee,false,x\n", "Bob,Lee,false,\nBob,Lee,true,\n"])
def test_a_refused_member_is_not_taken_for_a_retirement_account(tmp_path, rows):
    accounts = f"account,household,retirement,upper\nAnn,Lee,,\n{rows}"
    tables = {"accounts": accounts, "recent_trades": LOSS.format("Bob")}
    book = read(tmp_path, "[defaults]\nretirement = true\n", holdings=HOLDINGS, **tables)
    assert book.inspect("Bob").error
    assert book.account("Ann").problem.upper[2] == 0


@pytest.mark.parametrize(
    "exclusions",
    [
        "ticker,Restriction\nOAK,no_sell\n",
        "ticker,Type\nOAK,Do not sell\n",
        "ticker,Rule\nOAK,HOLD\n",
        "ticker,action,reason\nOAK,,Don't sell: low basis\n",
        "ticker,action,reason\nOAK,,no new purchases\n",
    ],
)
def test_a_name_is_not_sold_off_against_the_words_in_its_row(tmp_path, exclusions):
    assert re.search(
        "row 2: .* no action.* sold", refusal(tmp_path, holdings=HOLDINGS, exclusions=exclusions)
    )


@pytest.mark.parametrize(
    "exclusions",
    [
        "ticker,reason\nOAK,Tobacco\n",
        "ticker,reason\nOAK,Do not hold\n",
        "ticker,name\nOAK,Oak Holdings\n",
        "ticker,action,reason\nOAK,sell,Do not buy again\n",
    ],
)
def test_other_words_beside_an_exclusion_change_nothing(tmp_path, exclusions):
    book = read(tmp_path, holdings=HOLDINGS, exclusions=exclusions)
    assert (book.account("Ann").problem.upper[0], book.doubts) == (0, [])


def test_an_exclusion_that_may_have_ended_is_questioned(tmp_path):
    exclusions = "ticker,Status\nPINE,Active\nOAK,Expired\n"
    assert "row 3: Status 'Expired' is not heeded" in doubts(tmp_path, exclusions=exclusions)


def test_no_sell_on_a_sector_that_is_not_held(tmp_path):
    sectors = "ticker,sector\nOAK,Wood\nPINE,Resin\nYEW.B,Resin\n"
    exclusions = "account,sector,action\nBob,Resin,no_sell\nAnn,Resin,no_sell\n"
    said = doubts(tmp_path, sectors=sectors, exclusions=exclusions)
    assert re.search("row 3: no_sell has no effect.*'Resin'", said)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"exclusions": "account,ticker,action\nAnn,OAKK,no_sell\n"}, "'OAKK'"),
        ({"exclusions": "account,ticker,action\nAnn,PINE,no_sell\n"}, "not held"),
        ({"recent_trades": OPTION.format("Ann")}, "an option was bought"),
    ],
)
def test_a_question_about_one_accounts_row_marks_that_account(tmp_path, table, said):
    book = read(tmp_path, holdings=HOLDINGS, **table)
    assert [said in doubt for doubt in book.account("Ann").doubts] == [True]
    assert book.account("Bob").doubts == ()


def test_a_spouses_option_marks_the_household(tmp_path):
    trades = OPTION.format("Sue")
    accounts = "account,household\nAnn,Lee\nSue,Lee\n"
    book = read(tmp_path, holdings=HOLDINGS, accounts=accounts, recent_trades=trades)
    assert [len(book.account(name).doubts) for name in ("Ann", "Bob")] == [1, 0]
