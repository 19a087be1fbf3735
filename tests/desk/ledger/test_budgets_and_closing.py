from datetime import date

import pytest

from prism.desk.files.accounts.reader import read_accounts
from tests.desk.batch.books import rows
from tests.desk.ledger.days import (
    ANN,
    advance,
    desk,
    error,
    held,
    orders,
    put,
    rebalance,
    settings,
)


def gains(folder):
    return sum(float(row["gain"]) for row in rows(rebalance(folder) / "gains.csv"))


def test_a_yearly_budget_lasts_until_january(tmp_path):
    own = "yearly_gains_budget = 150\nrealised_this_year = 50"
    first = desk(tmp_path, own, as_of=date(2025, 12, 30))
    second, _ = advance(first)
    third, _ = advance(second)
    assert [gains(each) for each in (first, second, third)] == [100, 0, 150]
    assert [settings(each).realised_this_year for each in (second, third)] == [150, 0]


@pytest.mark.parametrize(
    ("own", "allowed"),
    [
        ("gains_budget = 20\nyearly_gains_budget = 100", 20),
        ("yearly_gains_budget = 100\nrealised_this_year = 130", 0),
        ("yearly_gains_budget = 100\nrealised_this_year = -30", 130),
        ("yearly_gains_budget = -300\nrealised_this_year = -100", -200),
    ],
)
def test_what_a_run_may_realise(tmp_path, own, allowed):
    (rule,) = read_accounts(desk(tmp_path, own)).account("Ann").problem.constraints
    assert rule.row_limits[0, 1] == allowed


@pytest.mark.parametrize("cash", [True, False])
def test_the_reserve_of_a_budget_stays_in_the_account(tmp_path, cash):
    given = {} if cash else {"top": "", "holdings": ANN["holdings"][:2]}
    out = desk(tmp_path, "budget = 0.9", **given)
    for _ in range(2):
        out, _ = advance(out)
        account = read_accounts(out).inspect("Ann")
        assert account.value == pytest.approx(10_000 + 100 * cash)
        assert 1000 <= account.cash < 1200


STRICT = 'max_cash = "2%"\nlot_size = 30\nmin_trade = 9000\ngains_budget = 0\nturnover = 0.1\n'


@pytest.mark.parametrize("own", ["cash_flow = -10100", "cash_flow = -10099.995", "closing = true"])
def test_closing_sells_everything_and_ends_the_account(tmp_path, own):
    name, value = own.split(" = ")
    folder = desk(
        tmp_path,
        STRICT,
        holdings=[*ANN["holdings"], "Bob,CASH,100"],
        accounts=f"account,{name}\nAnn,{value}\n",
        limits="account,ticker,lower\nAnn,BBB,0.2\n",
    )
    assert orders(folder) == {("Ann", "BBB"): -100, ("Ann", "CCC"): -100}
    out, rolled = advance(folder)
    assert rolled.closed == ["Ann"] and not held(out)
    assert read_accounts(out).names == read_accounts(advance(out)[0]).names == ["Bob"]


def test_the_only_account_of_a_folder_without_cash_closes(tmp_path):
    out, rolled = advance(desk(tmp_path, "cash_flow = -10000", "", holdings=ANN["holdings"][:2]))
    assert rolled.closed == ["Ann"] and read_accounts(out).names == []
    assert not orders(out)


def test_closing_goes_on_after_a_partial_fill_and_its_loss_still_counts(tmp_path):
    folder = desk(
        tmp_path,
        holdings=[*ANN["holdings"], "Bob,CASH,10000"],
        accounts="account,household,cash_flow,turnover\nAnn,Lee,-10100,\nBob,Lee,,0\n",
    )
    out, rolled = advance(folder, "account,ticker,side,quantity,price\nAnn,BBB,sell,100,50\n")
    assert not rolled.closed and held(out) == {"CCC": 100, "CASH": 5100}
    put(out, assets=["AAA,50", "BBB,50", "CCC,40"])
    out, rolled = advance(out)
    assert rolled.closed == ["Ann"]
    assert list(read_accounts(out).account("Bob").problem.tax.restricted.ticker) == ["CCC"]


def test_a_withdrawal_that_leaves_less_than_a_share_sells_everything(tmp_path):
    folder = desk(tmp_path, 'cash_flow = -10099\nmax_cash = "2%"')
    out, rolled = advance(folder)
    assert held(out) == {"CASH": 1} and not rolled.closed
    assert not (rebalance(folder) / "breaches.csv").exists()


def test_what_cannot_be_withdrawn(tmp_path):
    kept = "ticker,action\nBBB,no_sell\n"
    assert "kept by an exclusion: 'BBB'" in error(desk(tmp_path, "closing = true", exclusions=kept))
    assert "is worth 10,100.00" in error(desk(tmp_path, "cash_flow = -10100.02"))


def test_fractional_lot_sizes(tmp_path):
    folder = desk(
        tmp_path, "lot_size = 0.0001\nmax_cash = 0", assets=["AAA,47", "BBB,50", "CCC,50"]
    )
    bought = orders(folder)["Ann", "AAA"]
    assert bought != round(bought) and bought == round(bought, 4)
    assert held(advance(folder)[0])["AAA"] == bought
