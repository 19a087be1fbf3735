import re
from pathlib import Path

import pytest

from prism.desk.files.accounts.reader import read_accounts
from prism.model.errors import InputError
from tests.desk.batch.books import rows
from tests.desk.ledger.days import (
    ANN,
    MARKET,
    STILL,
    advance,
    desk,
    edit,
    error,
    held,
    lots,
    orders,
    put,
    rebalance,
    settings,
)

SPLIT = "2025-06-03,BBB,split,10,,"
SPLIT_PRICES = ["AAA,50", "BBB,5", "CCC,50"]


def test_a_split_rescales_lots_and_trades_once(tmp_path):
    trades = ["Ann,BBB,2025-05-20,-3,-12"]
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=[SPLIT], recent_trades=trades))
    assert "'BBB'" in error(out)  # its price is still yesterday's
    put(out, assets=SPLIT_PRICES)
    for folder in (out, advance(out)[0]):
        assert read_accounts(folder).account("Ann").position.value == pytest.approx(10_100)
        assert lots(folder, "BBB") == [(1000, 4.5, "2020-01-02")]
        assert [(r["quantity"], r["gain"]) for r in rows(folder / "recent_trades.csv")] == [
            ("-30", "-12")
        ]


@pytest.mark.parametrize(
    ("ratio", "shares"), [("3:2", 150), ("3-for-2", 150), ("1/4", 25), ("1.05", 105)]
)
def test_ratios_and_the_price_from_before_a_small_split(tmp_path, ratio, shares):
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=[f"2025-06-03,BBB,split,{ratio},,"]))
    assert held(out)["BBB"] == shares
    assert "still that from before the split of 'BBB'" in error(out)


def test_a_dividend_is_paid_on_the_shares_from_before_its_date(tmp_path):
    actions = [SPLIT, "2025-06-03,BBB,dividend,,0.5,", "2025-06-04,CCC,dividend,,1,"]
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=actions))
    assert held(out)["CASH"] == 150
    put(out, assets=SPLIT_PRICES)
    assert held(advance(out)[0])["CASH"] == 250


@pytest.mark.parametrize("updated", [(), ("assets",), tuple(MARKET)])
def test_a_rename_reaches_every_table(tmp_path, updated):
    folder = desk(
        tmp_path,
        f'{STILL}\n[rules.few]\ntickers = ["BBB"]\nupper = 0.9',
        'cash = "CASH"\nidentical = [["BBB", "AAA"]]',
        corporate_actions=["2025-06-03,bbb,rename,,,NEW"],
        recent_trades=["Ann,BBB,2025-05-20,-3,-12"],
        exclusions="account,ticker,action\nAnn,BBB,no_sell\n",
        limits="Symbol,Max (%)\nBBB,70\n",
    )
    out, _ = advance(folder)
    for name in ("holdings", "lots", "recent_trades", "exclusions", "limits"):
        assert "BBB" not in (out / f"{name}.csv").read_text()
    assert "BBB" not in (out / "prism.toml").read_text()
    for name in updated:
        edit(out / f"{name}.csv", "BBB", "NEW")
    problem = read_accounts(out).account("Ann").problem
    assert list(problem.risk.assets) == ["AAA", "NEW", "CCC", "CASH"]
    assert (problem.benchmark[1], problem.upper[1]) == (0.3, 0.7)
    assert problem.lower[1] == problem.holdings[1] > 0
    assert set(problem.tax.restricted.ticker) == {"AAA", "NEW"}


def test_a_model_with_both_tickers_trades_only_the_new(tmp_path):
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=["2025-06-03,BBB,rename,,,NEW"]))
    put(out, assets=[*MARKET["assets"], "NEW,51"], loadings=[*MARKET["loadings"], "NEW,0.2,0.04"])
    account = read_accounts(out).account("Ann")
    assert account.position.value == pytest.approx(10_200)
    assert account.problem.upper[1] == 0 and account.trading is not None


@pytest.mark.parametrize(
    ("terms", "new", "cash", "gain"),
    [
        (",60,", [], 6100, 1500),
        ("0.5,,CCC", [(50, 90, "2020-01-02")], 100, 0),
        ("0.8,12,CCC", [(80, 50, "2020-01-02")], 1300, 700),  # all of the gain
        ("1,2,CCC", [(100, 45, "2020-01-02")], 300, 200),  # the gain, up to the cash
        ("0.5,10,CCC", [(50, 70, "2020-01-02")], 1100, 0),  # and no loss
    ],
)
def test_mergers(tmp_path, terms, new, cash, gain):
    limits = "ticker,upper\nBBB,0.6\nCCC,1\n"
    folder = desk(
        tmp_path, STILL, corporate_actions=[f"2025-06-03,BBB,merger,{terms}"], limits=limits
    )
    out, _ = advance(folder)
    assert lots(out, "CCC") == [(100, 45, "2020-01-02"), *new] and not lots(out, "BBB")
    assert held(out) == {"CCC": 100 + sum(lot[0] for lot in new), "CASH": cash}
    assert settings(out).realised_this_year == gain
    assert rows(out / "limits.csv") == [{"ticker": "CCC", "upper": "1"}]
    assert read_accounts(out).account("Ann").problem.upper[1] == 0


def test_a_split_that_is_listed_late_is_applied_in_reading_and_booked_once(tmp_path):
    out, _ = advance(desk(tmp_path, STILL))
    put(out, assets=SPLIT_PRICES)
    assert "a factor of 10 from the last roll's 50" in error(out)
    put(out, corporate_actions=[SPLIT, "2025-06-03,BBB,dividend,,0.5,"])
    assert read_accounts(out).inspect("Ann").positions["BBB"].quantity == 1000
    for _ in range(2):
        assert error(out) is None
        out, _ = advance(out)
        assert lots(out, "BBB") == [(1000, 4.5, "2020-01-02")] and held(out)["CASH"] == 150


def test_a_late_split_of_edited_holdings_is_left_to_the_user(tmp_path):
    out, _ = advance(desk(tmp_path, STILL))
    edit(out / "holdings.csv", "BBB,100", "BBB,1000")
    edit(out / "lots.csv", "BBB,100,45", "BBB,1000,4.5")
    put(out, assets=SPLIT_PRICES, corporate_actions=[SPLIT])
    out, rolled = advance(out)
    assert "do not show whether" in rolled.unread["Ann"] and "do not show whether" in error(out)
    put(out, corporate_actions="date,ticker,action,ratio,booked\n2025-06-03,BBB,split,10,true\n")
    assert read_accounts(out).account("Ann").position.value == pytest.approx(10_100)


def test_a_late_merger_refuses_its_holders_until_it_is_booked(tmp_path):
    out, _ = advance(desk(tmp_path, STILL))
    put(out, corporate_actions=["2025-06-03,BBB,merger,,60,"])
    assert "the next roll books it" in error(out)
    out, _ = advance(out)
    assert held(out) == {"CCC": 100, "CASH": 6100} and error(out) is None


def test_a_run_from_before_a_late_split_is_not_rolled(tmp_path):
    out, _ = advance(desk(tmp_path, STILL))
    put(out, assets=["AAA,50", "BBB,33", "CCC,50"])
    rebalance(out)
    put(out, corporate_actions=["2025-06-03,BBB,split,1.5,,"])
    with pytest.raises(InputError, match="rebalance again"):
        advance(out)


def test_the_users_own_positions_include_what_is_past_unless_it_is_marked(tmp_path):
    folder = desk(tmp_path, STILL, corporate_actions=["2025-06-02,BBB,split,10,,"])
    assert "are taken to include the split" in read_accounts(folder).doubts[0]
    assert held(advance(folder)[0])["BBB"] == 100
    put(folder, corporate_actions="date,ticker,action,ratio,booked\n2025-06-02,BBB,split,10,no\n")
    assert read_accounts(folder).inspect("Ann").positions["BBB"].quantity == 1000


def test_a_split_whose_date_is_corrected_is_not_booked_again(tmp_path):
    out, _ = advance(desk(tmp_path, STILL, corporate_actions=[SPLIT]))
    put(out, assets=SPLIT_PRICES, corporate_actions=["2025-06-04,BBB,split,10,,"])
    out, _ = advance(out)
    assert held(out)["BBB"] == 1000 and error(out) is None


def test_an_unreadable_account_gets_its_actions(tmp_path):
    actions = [SPLIT, "2025-06-03,CCC,dividend,,1,"]
    holdings = [*ANN["holdings"], "Ann,ZZZZ,5"]
    out, rolled = advance(desk(tmp_path, holdings=holdings, corporate_actions=actions))
    assert list(rolled.unread) == ["Ann"]
    assert held(out) == {"BBB": 1000, "CCC": 100, "ZZZZ": 5, "CASH": 200}
    edit(out / "holdings.csv", "Ann,ZZZZ,5\n", "")
    put(out, assets=SPLIT_PRICES)
    assert orders(out)["Ann", "AAA"] > 0


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2025-06-03,BBB,spinoff,1,,DDD", "unknown action 'spinoff'"),
        ("2025-06-03,BBB,split,,,", "a split takes a ratio"),
        ("2025-06-03,BBB,split,-2,,", "no number of new shares"),
        ("2025-06-03,BBB,reverse split,10,,", "so here it is below 1"),
        ("2025-06-03,BBB,dividend,2,1,", "a dividend takes cash_per_share alone"),
        ("2025-06-03,BBB,rename,,,", "a rename takes new_ticker"),
        ("2025-06-03,BBB,merger,,5,CCC", "a merger takes"),
        (",BBB,split,2,,", "date is missing"),
        (f"{SPLIT}\n{SPLIT}", "row 3: .* appears twice"),
        ("2025-06-03,BBB,rename,,,NEW\n2025-06-03,CCC,rename,,,BBB", "'BBB' is given up"),
    ],
)
def test_a_bad_row_stops_the_folder(tmp_path, row, reason):
    with pytest.raises(InputError, match=reason):
        read_accounts(desk(tmp_path, corporate_actions=[row]))


def test_a_cancelled_action_is_skipped_and_a_pending_one_questioned(tmp_path):
    table = "date,ticker,action,ratio,status\n2025-06-03,BBB,split,2,Cancelled\n"
    table += "2025-06-03,CCC,split,3,Pending\n2025-06-03,AAA,split,3,Confirmed\n"
    folder = desk(tmp_path, STILL, corporate_actions=table)
    (doubt,) = read_accounts(folder).doubts
    assert "row 3: status 'Pending' does not confirm" in doubt
    assert held(advance(folder)[0]) == {"BBB": 100, "CCC": 300, "CASH": 100}


@pytest.mark.parametrize("cells", ["2,CAD", "€2,"])
def test_a_dividend_in_another_currency_is_refused(tmp_path, cells):
    table = f"date,ticker,action,cash_per_share,currency\n2025-06-03,BBB,dividend,{cells}\n"
    folder = desk(tmp_path, top='cash = "CASH"\ncurrency = "USD"', corporate_actions=table)
    with pytest.raises(InputError, match="never converted"):
        read_accounts(folder)


@pytest.mark.parametrize("terms", ["dividend,,75,", "merger,,5500,"])
def test_a_payment_in_cents_is_refused(tmp_path, terms):
    with pytest.raises(InputError, match=r"row 2: .* last priced at 50;"):
        advance(desk(tmp_path, STILL, corporate_actions=[f"2025-06-03,BBB,{terms}"]))


@pytest.mark.parametrize(
    ("terms", "doubts"),
    [
        ("dividend,,42,", 1),
        ("dividend,,0.42,", 0),
        ("merger,,120,", 1),
        ("merger,,60,", 0),
        ("merger,4,,CCC", 1),
        ("merger,0.5,25,CCC", 0),
    ],
)
def test_a_payment_far_from_the_price_is_questioned(tmp_path, terms, doubts):
    _, rolled = advance(desk(tmp_path, STILL, corporate_actions=[f"2025-06-03,BBB,{terms}"]))
    assert ["last priced at 50" in doubt for doubt in rolled.doubts] == [True] * doubts


def test_the_guides_table_reads(tmp_path):
    page = (Path(__file__).parents[3] / "book/guide/next-day.md").read_text(encoding="utf-8")
    table = re.search(r":caption: corporate_actions.csv\n\n(.*?)```", page, re.DOTALL)[1]
    listed = read_accounts(desk(tmp_path, corporate_actions=table)).actions.listed
    assert [action.ratio for action in listed] == [1, 1.5, 1, 0.25, 0]


def test_a_brokers_history_is_restated_for_the_splits_since(tmp_path):
    history = (
        "Account,Date,Action,Symbol,Quantity,Price,Fees & Comm\n"
        "Ann,05/15/2025,Buy,AAA,10,$500.00,\nAnn,05/23/2025,Buy,AAA,7,$50.00,\n"
    )
    actions = ["2025-05-22,AAA,split,10,,"]
    out = desk(tmp_path, STILL, recent_trades=history, corporate_actions=actions)
    for _ in range(2):
        out, _ = advance(out)
        assert [row["quantity"] for row in rows(out / "recent_trades.csv")] == ["100", "7"]


def test_an_action_on_an_unknown_ticker_is_questioned(tmp_path):
    actions = ["2025-06-03,BBB,rename,,,NEW", "2025-06-04,NEW,split,2,,", "2025-06-03,CC,split,2,,"]
    (doubt,) = read_accounts(desk(tmp_path, corporate_actions=actions)).doubts
    assert doubt.endswith("check their spelling: 'CC'")
