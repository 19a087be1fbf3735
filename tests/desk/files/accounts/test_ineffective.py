"""Instructions that can do nothing are questioned, and a fault frees nobody from a household."""

import re

import pytest

from prism.desk.files.accounts import near_names, roster
from tests.desk.files.downloads import RATES, read

HOLDINGS = "account,ticker,quantity\nAnn,OAK,200\nAnn,CASH,900\nBob,PINE,30\n"
LOSS = "account,ticker,date,quantity,gain\n{},YEW.B,2025-12-29,-5,-20\n"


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
