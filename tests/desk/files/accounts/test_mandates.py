"""The settings of real mandates reach the problem, and implausible ones are questioned."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import issparse

from tests.desk.files.downloads import RATES, read, refusal

HOLDINGS = "account,ticker,quantity\nA,OAK,200\nA,CASH,1950\nB,PINE,8\nB,CASH,996\n"
LOTS = "account,ticker,quantity,cost_per_share,acquired,Lot ID,adjusted\n"
LOTS += "A,OAK,200,50,2025-02-03,007,yes\n"
NO_TRADES = "account,ticker,date,quantity,gain\n"


def account(folder, settings="", name="A", **tables):
    return read(folder, settings, **{"holdings": HOLDINGS} | tables).account(name)


def test_caps_and_penalties(tmp_path):
    settings = """
        [defaults]
        tracking_error = "2%"
        volatility = "15%"
        volatility_penalty = 3
        leverage = 1.6
        turnover = 0.5
        turnover_penalty = "20bp"
        max_names = 2
        min_holding = "1%"
        short_cost = "50bp"
        budget = ["95%", 1]
        [rules.pair]
        tickers = ["OAK"]
        leverage = 0.3
        penalty = 7
    """
    problem = account(tmp_path, settings, limits="ticker,short_cost\nPINE,3%\n").problem
    assert {rule.name: (rule.limit, rule.penalty) for rule in problem.constraints} == {
        "turnover": (0.5, 0.002),
        "leverage": (1.6, None),
        "pair": (0.3, 7),
        "tracking error": (0.02, None),
        "volatility": (0.15, 3),
        "max names": (2, None),
    }
    assert_allclose(problem.constraints[1].scale, [1, 1, 1, 0])
    assert_allclose(problem.short_cost, [0.005, 0.03, 0.005, 0])
    assert_allclose(problem.min_holding, [0.01, 0.01, 0.01, 0])
    assert problem.budget == (0.95, 1)


@pytest.mark.parametrize(
    ("cell", "limits"),
    [("0,9 to 1,1", (0.9, 1.1)), ("none", (-np.inf, np.inf)), ("90% to none", (0.9, np.inf))],
)
def test_a_budget_in_a_cell(tmp_path, cell, limits):
    accounts = f"account;budget;ridge\nA;{cell};0,5\n"
    assert account(tmp_path, accounts=accounts).problem.budget_limits == limits


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("budget = [1, 0.9]", "budget = .* low end above"),
        ("budget = [1]", "budget = .* two ends"),
        ("tracking_error = -1", "tracking_error = -1 is below 0"),
        ('leverage_penalty = "high"', "leverage_penalty = 'high' is not a number"),
        ("max_names = 2.5", "max_names = 2.5 is not a whole"),
        ("cash_flow = -10001", "cash_flow is -10,001.00, and the account is worth 10,000.00"),
        ("gains_budget = 0", "gains_budget needs lots"),
        ('breaches = "refuse"', "breaches = 'refuse' is not one of"),
        ('identical = ["OAK", "PINE"]', "identical belongs above"),
    ],
)
def test_a_bad_value_is_named(tmp_path, setting, message):
    assert re.search(message, refusal(tmp_path, f"[defaults]\n{setting}", holdings=HOLDINGS))


def test_a_cash_flow_changes_what_a_weight_of_one_is(tmp_path):
    holdings = HOLDINGS + "NEW,CASH,0\n"
    book = read(tmp_path, holdings=holdings, accounts="account,cash_flow\nA,(5000)\nNEW,800\n")
    assert_allclose(book.account("A").problem.holdings, [1.61, 0, 0, -0.61])
    assert (book.account("A").trading.account_value, book.inspect("A").value) == (5000, 10_000)
    assert_allclose(book.account("NEW").problem.holdings, [0, 0, 0, 1])


def test_the_settings_of_tax(tmp_path):
    settings = f'identical = [["oak", "OAKX"]]\n{RATES}min_loss = 50\ngains_budget = -100\n'
    trades = NO_TRADES + "A,OAKX,2025-12-20,-1,-5\n"
    problem = account(tmp_path, settings, lots=LOTS, recent_trades=trades).problem
    assert (problem.tax.lot_table.ids, problem.tax.lot_table.adjusted.tolist()) == (
        ("007",),
        [True],
    )
    assert (problem.tax.min_loss, problem.constraints[0].limit) == (50, -100)
    assert problem.ceiling[0] == problem.holdings[0]


def test_a_household_shares_its_trades(tmp_path):
    accounts = "account,household,tax\nA,Elm,\nB,elm,none\nSpouse,Elm,\n"
    trades = NO_TRADES + "Spouse,OAK,2025-12-20,3,\nA,YEW.B,2025-12-15,-4,-9\n"
    lots = LOTS + "B,OAK,2,40,2025-12-22,,\n"
    book = read(
        tmp_path, RATES, holdings=HOLDINGS, accounts=accounts, lots=lots, recent_trades=trades
    )
    assert (book.names, book.households) == (["A", "B"], [["A", "B", "Spouse"]])
    assert book.account("A").problem.tax.replacements.outside_shares.sum() == 5
    assert_allclose(book.account("B").problem.upper, [np.inf, np.inf, 0, np.inf])


def test_an_account_that_sold_everything_does_not_buy_it_back(tmp_path):
    tables = {"lots": LOTS, "recent_trades": NO_TRADES + "C,OAK,2025-12-30,-4,-9\n"}
    problem = account(tmp_path, RATES, "C", holdings=HOLDINGS + "C,CASH,50\n", **tables).problem
    assert problem.ceiling[0] == 0


def test_many_groups_stay_sparse(tmp_path):
    names = [f"S{at}" for at in range(600)]
    problem = account(
        tmp_path,
        '[rules.issuer]\ngroup = "issuer"\nlower = "-1%"\nupper = { I7 = "2%" }\nrelative = true',
        holdings="account,ticker,value\nA,S1,5\n",
        loadings="ticker,f,specific_risk\n" + "".join(f"{name},0.1,0.2\n" for name in names),
        assets="ticker,issuer\n" + "".join(f"{name},I{at // 2}\n" for at, name in enumerate(names)),
        benchmark="ticker,weight\nS14,0.25\nS15,0.25\nS0,0.5\n",
    ).problem
    (rule,) = problem.constraints
    assert (issparse(rule.matrix), rule.matrix.shape, rule.matrix.nnz) == (True, (300, 601), 600)
    row = int(np.isfinite(rule.upper).argmax())
    assert ("I7" in rule.row_name(row), rule.lower[row], rule.upper[row]) == (True, 0.49, 0.52)


@pytest.mark.parametrize(
    ("settings", "tables", "doubt"),
    [
        ("[defaults]\nupper = 5", {}, r'\[defaults\]: upper is 5, which means 500%.*"5%"'),
        ("[profiles.p]\nbuy_cost = 5", {}, r'\[profiles.p\]: buy_cost is 5.*"5bp"'),
        ("", {"accounts": "account,tracking_error\nA,2\n"}, "row 2: tracking_error is 2"),
        ("", {"limits": "ticker,max\nOAK,5\n"}, "limits.csv, row 2: upper is 5"),
        ("", {"assets": "ticker,price,alpha\nOAK,40,-3\n"}, "row 2: expected_return is -3"),
        ('[rules.r]\ntickers = ["OAK"]\nupper = 30', {}, r"\[rules.r\]: upper is 30"),
        ("", {"factor_covariance": "factor,Market\nMarket,256\n"}, "percent squared"),
        (RATES, {}, "tax rates but no lots"),
        (RATES, {"lots": LOTS}, "lots but no recent_trades"),
        ("[defaults]\nshort_rate = 0.2\nlong_rate = 0.4", {}, "swapped"),
        ("", {"holdings": HOLDINGS + "A,OAK,200\n"}, "two equal rows"),
        ("", {"holdings": "account,ticker,value,weight\nA,OAK,5,60%\n"}, "weights beside them"),
        ("", {"holdings": "account,ticker,qty,Worth now\nA,OAK,5,300\n"}, "'Worth now'"),
    ],
)
def test_what_is_implausible_leads_the_notes(tmp_path, settings, tables, doubt):
    book = read(tmp_path, settings, **{"holdings": HOLDINGS} | tables)
    assert re.search(doubt, (book.notes if book.doubts else book.account("A").notes)[0])


def test_plausible_settings_raise_no_doubt(tmp_path):
    settings = f'{RATES}upper = 1\nbuy_cost = "5bp"\n[profiles.short]\nlower = -1\nupper = 1.5'
    book = read(tmp_path, settings, holdings=HOLDINGS, lots=LOTS, recent_trades=NO_TRADES)
    assert not book.doubts
    assert not book.account("A").doubts
