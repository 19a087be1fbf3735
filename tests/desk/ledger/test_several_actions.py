"""Corporate actions that meet on one name, in one roll or in the wrong order over several."""

from datetime import date

import pytest

from prism.desk.files.accounts.reader import read_accounts
from prism.model.errors import InputError
from tests.desk.ledger.days import STILL, advance, desk, edit, held, lots, orders, put, rebalance

RENAME = "2025-06-04,BBB,rename,,,NEW"
WEDNESDAY, FRIDAY = date(2025, 6, 4), date(2025, 6, 6)


@pytest.mark.parametrize("ticker", ["BBB", "NEW", "new"])
@pytest.mark.parametrize("day", ["2025-06-03", "2025-06-04", "2025-06-05"])
def test_an_action_around_a_rename_may_give_either_ticker(tmp_path, day, ticker):
    actions = [RENAME, f"{day},{ticker},split,3:2,,", f"{day},{ticker},dividend,,1,"]
    out, rolled = advance(desk(tmp_path, STILL, corporate_actions=actions), as_of=FRIDAY)
    assert held(out) == {"NEW": 150, "CCC": 100, "CASH": 200}
    assert lots(out, "NEW") == [(150, 30, "2020-01-02")]
    assert sum(note.endswith("is booked") for note in rolled.notes) == 3


def test_an_action_under_a_ticker_that_is_not_yet_in_use(tmp_path):
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=[RENAME, "2025-06-03,NEW,split,2,,"]))
    assert held(out)["BBB"] == 200
    put(out, assets=["AAA,50", "BBB,25", "CCC,50"])
    assert held(advance(out)[0])["NEW"] == 200


def test_one_action_under_both_tickers_is_refused(tmp_path):
    actions = [RENAME, "2025-06-04,BBB,split,2,,", "2025-06-04,NEW,split,2,,"]
    with pytest.raises(InputError, match="appears under two tickers"):
        advance(desk(tmp_path, STILL, corporate_actions=actions), as_of=FRIDAY)


def test_fills_follow_a_name_through_splits_and_renames(tmp_path):
    actions = [
        "2025-06-03,BBB,split,2,,",
        RENAME,
        "2025-06-05,NEW,dividend,,1,",
        "2025-06-05,NEW,split,1:4,,",
        "2025-06-06,NEW,rename,,,LAST",
    ]
    fills = (
        "account,ticker,side,quantity,price,date\nAnn,BBB,sell,12,25,2025-06-03\n"
        "Ann,NEW,sell,2,100,2025-06-05\nAnn,LAST,sell,1,101,2025-06-06\n"
    )
    out, _ = advance(desk(tmp_path, corporate_actions=actions), fills, FRIDAY)
    assert held(out) == {"LAST": 44, "CCC": 100, "CASH": 100 + 300 + 188 + 200 + 101}
    assert lots(out, "LAST") == [(44, 90, "2020-01-02")]


def test_a_late_dividend_is_paid_on_the_shares_from_before_a_booked_split(tmp_path):
    split = "2025-06-03,BBB,split,10,,"
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=[split]))
    put(out, assets=["AAA,50", "BBB,5", "CCC,50"])
    put(out, corporate_actions=[split, "2025-06-03,BBB,dividend,,0.4,"])
    assert held(advance(out)[0])["CASH"] == 140


@pytest.mark.parametrize("ticker", ["BBB", "CCC"])
def test_a_late_dividend_from_before_a_booked_merger_is_questioned(tmp_path, ticker):
    merger = "2025-06-04,BBB,merger,1,,CCC"
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=[merger]), as_of=WEDNESDAY)
    put(out, corporate_actions=[merger, f"2025-06-03,{ticker},dividend,,1,"])
    out, rolled = advance(out)
    assert held(out)["CASH"] == 100 and "no roll booked the dividend" in rolled.doubts[0]


def test_a_rename_does_not_hide_the_trades_since_a_late_dividend(tmp_path):
    fills = "account,ticker,side,quantity,price,date\nAnn,BBB,sell,10,50,2025-06-03\n"
    out, _ = advance(desk(tmp_path, corporate_actions=[RENAME]), fills)
    out, _ = advance(out, "order_id,quantity,price\n")
    put(out, corporate_actions=[RENAME, "2025-06-03,BBB,dividend,,1,"])
    assert "no roll booked the dividend" in read_accounts(out).doubts[0]


def test_a_late_split_from_before_a_booked_dividend_is_questioned(tmp_path):
    dividend = "2025-06-04,BBB,dividend,,1,"
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=[dividend]), as_of=WEDNESDAY)
    put(out, assets=["AAA,50", "BBB,25", "CCC,50"])
    put(out, corporate_actions=[dividend, "2025-06-03,BBB,split,2,,"])
    assert "was paid on the shares from before the split" in advance(out)[1].doubts[0]


@pytest.mark.parametrize(("amount", "doubts"), [(1, 1), (2, 0)])
def test_a_dividend_that_returns_under_another_date_is_questioned(tmp_path, amount, doubts):
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=["2025-06-03,BBB,dividend,,1,"]))
    put(out, corporate_actions=[f"2025-06-04,BBB,dividend,,{amount},"])
    assert len(advance(out)[1].doubts) == doubts


def test_tomorrows_action_is_not_applied_to_holdings_that_include_it(tmp_path):
    table = (
        "date,ticker,action,ratio,cash_per_share,booked\n"
        "2025-06-03,BBB,split,1.5,,true\n2025-06-03,CCC,dividend,,1,true\n"
    )
    out = desk(tmp_path, STILL, corporate_actions=table)
    for _ in range(2):
        out, _ = advance(out)
        assert held(out) == {"BBB": 100, "CCC": 100, "CASH": 100}


@pytest.mark.parametrize(
    ("row", "doubt"),
    [
        ("BBX,split,3:2,,", "check their spelling: 'BBX'"),
        ("BBB,split,3:2,,proposed", "does not confirm the action"),
        ("CASH,dividend,,0.004,", "is not booked, as that is cash"),
    ],
)
def test_the_roll_shows_the_doubts_about_actions_listed_after_the_run(tmp_path, row, doubt):
    rebalance(folder := desk(tmp_path, STILL))
    table = f"date,ticker,action,ratio,cash_per_share,status\n2025-06-03,{row}\n"
    put(folder, corporate_actions=table)
    (said,) = advance(folder)[1].doubts
    assert doubt in said


def test_a_loss_in_a_cash_merger_bars_an_identical_name(tmp_path):
    folder = desk(
        tmp_path,
        STILL,
        'cash = "CASH"\nidentical = [["BBB", "AAA"]]',
        corporate_actions=["2025-06-03,BBB,merger,,40,"],
    )
    out, rolled = advance(folder)
    assert "is not matched with purchases of identical names" in rolled.doubts[0]
    edit(out / "prism.toml", STILL, "")
    put(out, benchmark=["AAA,0.5", "CCC,0.5"])
    assert ("Ann", "AAA") not in orders(out)
    assert "AAA" in set(read_accounts(out).account("Ann").problem.tax.restricted.ticker)


MERGED, ACQUIRER_RENAMED = "2025-06-03,BBB,merger,0.8,,CCC", "2025-06-03,CCC,rename,,,NEW"


@pytest.mark.parametrize("in_time", [[MERGED, ACQUIRER_RENAMED], [MERGED], [ACQUIRER_RENAMED], []])
def test_a_merger_into_a_ticker_that_is_renamed_that_day(tmp_path, in_time):
    limits = "account,ticker,upper\nAnn,BBB,0.99\n"
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=in_time, limits=limits))
    put(out, corporate_actions=[MERGED, ACQUIRER_RENAMED])
    for _ in range(2):
        out, rolled = advance(out)
        assert held(out) == {"NEW": 180, "CASH": 100} and not rolled.doubts
        assert sorted(lots(out, "NEW")) == [(80, 56.25, "2020-01-02"), (100, 45, "2020-01-02")]
        assert "Ann,NEW,0.99" in (out / "limits.csv").read_text(encoding="utf-8")
        assert read_accounts(out).inspect("Ann").error is None


@pytest.mark.parametrize(
    "actions",
    [
        [MERGED, "2025-06-03,CCC,rename,,,BBB"],
        [ACQUIRER_RENAMED, "2025-06-04,BBB,merger,0.8,,CCC"],
        [MERGED, "2025-06-03,CCC,merger,,50,"],
    ],
)
def test_a_merger_with_a_ticker_that_may_have_two_owners_is_refused(tmp_path, actions):
    with pytest.raises(InputError, match="is given up"):
        read_accounts(desk(tmp_path, corporate_actions=actions))
