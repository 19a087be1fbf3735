import shutil
from datetime import timedelta
from pathlib import Path

import pytest

from prism.desk.files.accounts.reader import read_accounts
from prism.desk.ledger.roll import roll
from tests.desk.audit.test_verify import faults, restore
from tests.desk.batch.books import rows
from tests.desk.ledger.days import (
    ANN,
    TODAY,
    advance,
    desk,
    edit,
    error,
    lots,
    orders,
    put,
    rebalance,
    settings,
)

FILLS = "account,ticker,side,quantity,price,date\n"
HOUSEHOLD = "account,household,turnover,retirement\nAnn,Lee,,\nBob,Lee,{},{}\n"


def ago(days):
    return TODAY - timedelta(days)


def harvest(parent, bob=(), own=(), turnover=0, retirement="", cash=1, **tables):
    """Ann must sell 100 AAA, held for 400 days, at a loss of 30 a share."""
    every = [f"Ann,AAA,100,80,{ago(400)}", "Ann,BBB,100,40,2020-01-02", *own, *bob]
    holdings = [*(",".join(lot.split(",")[:3]) for lot in every), f"Bob,CASH,{cash}"]
    tables.setdefault("exclusions", "account,ticker\nAnn,AAA\n")
    accounts = HOUSEHOLD.format(turnover, retirement)
    return desk(parent, holdings=holdings, lots=every, accounts=accounts, **tables)


def test_a_loss_moves_to_the_earliest_purchases_of_another_account(tmp_path):
    bob = [f"Bob,AAA,70,55,{ago(5)}", f"Bob,AAA,60,50,{ago(10)}", f"Bob,AAA,9,50,{ago(31)}"]
    out, _ = advance(harvest(tmp_path, bob))
    assert sorted(lots(out, "AAA", "Bob")) == [
        (9, 50, str(ago(31))),
        (30, 55, str(ago(5))),
        (40, 85, str(ago(405))),
        (60, 80, str(ago(410))),
    ]
    others = sum(
        float(r["gain"]) for r in rows(tmp_path / "day-run/gains.csv") if r["ticker"] != "AAA"
    )
    assert settings(out).realised_this_year == pytest.approx(others)


def test_a_retirement_account_forfeits_the_loss(tmp_path):
    out, rolled = advance(harvest(tmp_path, [f"Bob,AAA,100,50,{ago(10)}"], retirement="yes"))
    assert lots(out, "AAA", "Bob") == [(100, 50, str(ago(10)))]
    assert any("forfeited" in note for note in rolled.notes)


@pytest.mark.parametrize(("bought", "cost"), [(0, 80), (30, 80), (31, 50)])
def test_a_purchase_that_follows_the_loss(tmp_path, bought, cost):
    forced = "account,ticker,lower\nBob,AAA,0.25\n"
    folder = harvest(tmp_path, turnover="", cash=10_000, limits=forced)
    fills = f"{FILLS}Ann,AAA,sell,100,50,{TODAY}\nBob,AAA,buy,40,50,{ago(-bought)}\n"
    out, _ = advance(folder, fills, ago(-35))
    assert lots(out, "AAA", "Bob") == [(40, cost, str(ago(400 * (cost > 50) - bought)))]


def test_replacement_shares_are_used_once_over_several_days(tmp_path):
    out = harvest(tmp_path, [f"Bob,AAA,100,50,{ago(10)}"])
    for day, sold in enumerate((30, 50)):
        out, _ = advance(out, f"{FILLS}Ann,AAA,sell,{sold},50,{ago(-day)}\n")
    assert sorted(lots(out, "AAA", "Bob")) == [
        (20, 50, str(ago(10))),
        (30, 80, str(ago(410))),
        (50, 80, str(ago(411))),
    ]


def test_publication_550s_example_of_fewer_shares_bought_than_sold(tmp_path):
    own = [f"Ann,AAA,50,35,{ago(21)}", f"Ann,AAA,25,25,{ago(14)}"]
    out, _ = advance(harvest(tmp_path, own=own), f"{FILLS}Ann,AAA,sell,100,50,{TODAY}\n")
    assert lots(out, "AAA") == [(50, 65, str(ago(421))), (25, 55, str(ago(414)))]


def test_identical_names_replace_each_other(tmp_path):
    top = 'cash = "CASH"\nidentical = [["AAA", "CCC"]]'
    out, _ = advance(harvest(tmp_path, [f"Bob,CCC,10,50,{ago(3)}"], top=top))
    assert lots(out, "CCC", "Bob") == [(10, 80, str(ago(403)))]


def test_a_spouses_loss_is_kept_until_it_is_too_old(tmp_path):
    accounts = "account,household\nAnn,Lee\nSpouse,Lee\n"
    out = desk(tmp_path, accounts=accounts, recent_trades=[f"Spouse,AAA,{ago(1)},-50,-900"])
    for day, barred in ((1, True), (29, True), (30, False), (100, None)):
        out, rolled = advance(out, as_of=ago(-day))
        assert not rolled.unread
        assert barred is None or (("Ann", "AAA") not in orders(out)) == barred
    assert "Spouse" not in (out / "recent_trades.csv").read_text()


@pytest.mark.parametrize(
    ("row", "cost", "barred"),
    [("none,", "", True), ("proxy,", 80, True), ("proxy,", 20, False), ("none,true", "", False)],
)
def test_the_sales_of_an_account_without_lots(tmp_path, row, cost, barred):
    holdings = [f"{each}," for each in ANN["holdings"]] + [f"Bob,AAA,100,{cost}"]
    folder = desk(
        tmp_path,
        holdings="\n".join(["account,ticker,quantity,cost_per_share", *holdings, ""]),
        accounts=f"account,household,tax,retirement\nAnn,Lee,,\nBob,Lee,{row}\n",
        exclusions="account,ticker\n*,AAA\n",
    )
    out, _ = advance(folder)
    (out / "exclusions.csv").unlink()
    assert [(name, "AAA") not in orders(out) for name in ("Ann", "Bob")] == [barred, barred]


@pytest.mark.parametrize("column", ["upper", "profile"])
def test_a_fault_in_one_members_row_frees_no_other_before_or_after_a_roll(tmp_path, column):
    folder = desk(
        tmp_path,
        holdings=[*ANN["holdings"], "Bob,BBB,100"],
        accounts=f"account,household,{column}\nAnn,Lee,\nBob,Lee,4O%\n",
        recent_trades=[f"Bob,AAA,{ago(1)},-50,-900"],
    )
    for each in (folder, advance(folder)[0]):
        assert error(each, "Bob") and error(each) is None
        assert ("Ann", "AAA") not in orders(each)


def test_a_fault_in_a_spouses_trades_outlasts_the_roll(tmp_path):
    accounts = "account,household\nAnn,Lee\nSpouse,Lee\n"
    folder = desk(tmp_path, accounts=accounts, recent_trades=[f"Spouse,AAA,{ago(1)},-50,"])
    out, _ = advance(folder)
    assert "a sale needs its gain" in error(out)
    edit(out / "recent_trades.csv", "-50,", "-50,-900")
    assert error(out) is None and ("Ann", "AAA") not in orders(out)


def test_a_trade_whose_side_is_unclear_is_not_carried_as_a_purchase(tmp_path):
    trades = f"account,ticker,date,side,quantity\nAnn,AAA,{ago(1)},swap,50\n"
    out, _ = advance(desk(tmp_path, recent_trades=trades))
    assert rows(out / "recent_trades.csv")[0]["quantity"] == "50 (not rolled)" and error(out)


def test_a_fill_at_another_price_that_replaced_a_loss_leaves_later_purchases_spare(tmp_path):
    """Two lots of one day: the first is sold, and the second takes on its loss."""
    trades = f"Ann,AAA,{ago(20)},10,,\nAnn,AAA,{ago(20)},10,,\nAnn,AAA,{ago(10)},10,,\n"
    trades += f"Ann,AAA,{ago(5)},-10,-50,{ago(20)}\n"
    own = [f"Ann,AAA,100,80,{ago(400)},", f"Ann,AAA,10,45,{ago(35)},true"]
    own += f"Ann,AAA,10,40,{ago(10)},", "Ann,BBB,100,40,2020-01-02,"
    folder = desk(
        tmp_path,
        holdings=["Ann,AAA,120", "Ann,BBB,100", "Ann,CASH,1"],
        lots="\n".join(["account,ticker,quantity,cost_per_share,acquired,adjusted", *own, ""]),
        recent_trades=f"account,ticker,date,quantity,gain,acquired\n{trades}",
    )
    out, _ = advance(folder, f"{FILLS}Ann,AAA,sell,10,50,{TODAY}\n")
    assert sorted(lots(out, "AAA")) == [
        (10, 45, str(ago(35))),
        (10, 70, str(ago(410))),
        (90, 80, str(ago(400))),
    ]


def test_shares_that_replaced_a_loss_on_an_average_cost_are_another_purchase(tmp_path):
    """Bob's loss left 9 of Ann's 37 shares their date. Their loss then went to 9 others."""
    trades = [f"Ann,AAA,{ago(20)},37,,", f"Bob,AAA,{ago(20)},-9,-80,", f"Ann,AAA,{ago(19)},33,,"]
    trades.append(f"Ann,AAA,{ago(14)},-9,-9,{ago(20)}")
    own = [f"Ann,AAA,100,80,{ago(400)},", f"Ann,AAA,19,45,{ago(20)},"]
    own += f"Ann,AAA,9,46,{ago(26)},true", f"Ann,AAA,33,40,{ago(19)},", "Ann,BBB,100,40,2020-01-02,"
    folder = desk(
        tmp_path,
        holdings=["Ann,AAA,161", "Ann,BBB,100", "Ann,CASH,1"],
        accounts="account,household\nAnn,Lee\nBob,Lee\n",
        lots="\n".join(["account,ticker,quantity,cost_per_share,acquired,adjusted", *own, ""]),
        recent_trades="\n".join(["account,ticker,date,quantity,gain,acquired", *trades, ""]),
        limits="account,ticker,upper\nAnn,AAA,0.24\n",
    )
    out, _ = advance(folder, f"{FILLS}Ann,AAA,sell,60,50,{TODAY}\n")
    assert sorted(lots(out, "AAA")) == [
        (9, 46, str(ago(26))),
        (19, 75, str(ago(420))),
        (33, 70, str(ago(419))),
        (40, 80, str(ago(400))),
    ]


def test_of_two_lots_of_one_date_a_roll_disallows_what_the_run_did(tmp_path):
    own = [f"Ann,AAA,50,130,{ago(400)}"]
    folder = harvest(tmp_path, [f"Bob,AAA,20,50,{ago(10)}"], own)
    gains = rows(rebalance(folder) / "gains.csv")
    assert sum(float(row["disallowed"]) for row in gains) == 20 * 30
    counted = sum(float(row["gain"]) + float(row["disallowed"]) for row in gains)
    assert settings(advance(folder)[0]).realised_this_year == pytest.approx(counted)


def forced_wash(parent, **options):
    """Bob must also buy 40 AAA."""
    forced = "account,ticker,lower\nBob,AAA,0.2\n"
    return harvest(parent, turnover="", cash=10_000, limits=forced, **options)


@pytest.mark.parametrize("retirement", ["", "yes"])
def test_a_forced_wash_sale_is_disallowed_and_booked(tmp_path, capsys, retirement):
    folder = forced_wash(tmp_path, retirement=retirement)
    out, rolled = advance(folder)
    assert "CHECK: Ann: in the household 'Lee', a forced purchase of AAA" in capsys.readouterr().out
    gains = rows(rebalance(folder) / "gains.csv")
    assert [(r["gain"], r["disallowed"]) for r in gains if r["ticker"] == "AAA"] == [
        ("-3000.00", "1200.00")
    ]
    assert lots(out, "AAA", "Bob") == ([] if retirement else [(40, 80, str(ago(400)))])
    assert any("forfeited" in note for note in rolled.notes) == bool(retirement)
    counted = sum(float(row["gain"]) + float(row["disallowed"]) for row in gains)
    assert settings(out).realised_this_year == pytest.approx(counted)
    assert faults(rebalance(folder)) == ""


def test_a_forced_wash_sale_cannot_be_hidden(tmp_path):
    run = rebalance(forced_wash(tmp_path))
    restore(run, "Ann", "output", "order_allocation.replacements", lambda shares: 0 * shares)
    assert "a wash sale in the household 'Lee' is not booked as disallowed" in faults(run)


def test_a_member_that_cannot_be_read_holds_up_no_other_in_a_folder(tmp_path):
    folder = harvest(tmp_path, turnover="lots")
    assert error(folder, "Bob") and orders(folder)["Ann", "AAA"] == -100
    assert faults(rebalance(folder)) == ""


def test_nor_does_the_budget_that_only_it_could_have_met(tmp_path):
    folder = desk(
        tmp_path,
        holdings=[*ANN["holdings"], "Bob,CASH,5000"],
        accounts="account,household,retirement,upper\nAnn,Lee,,4O%\nBob,Lee,true,\n",
        households="household,gains_budget\nLee,-50\n",
    )
    assert {account for account, _ in orders(folder)} == {"Bob"}
    assert faults(rebalance(folder)) == ""


def test_a_member_that_is_given_in_weights_gives_way(tmp_path):
    folder = harvest(tmp_path, turnover="")
    put(
        folder, holdings="account,ticker,quantity,weight\nAnn,AAA,100,\nAnn,BBB,100,\nBob,CASH,,1\n"
    )
    trades = rows(rebalance(folder) / "trades.csv")
    assert {row["ticker"] for row in trades if row["account"] == "Bob"} == {"BBB", "CCC", "CASH"}
    assert faults(rebalance(folder)) == ""


def without_lots(parent, cost=80, row="proxy,", ann="", **options):
    """Alone, Bob would sell AAA, and Ann would buy it."""
    holdings = [f"{each}," for each in ANN["holdings"]] + [f"Bob,AAA,100,{cost}"]
    return desk(
        parent,
        holdings="\n".join(["account,ticker,quantity,cost_per_share", *holdings, ""]),
        accounts=f"account,household,tax,retirement\nBob,Lee,{row}\nAnn,Lee,{ann},\n",
        **options,
    )


@pytest.mark.parametrize("ann", ["lots", "none"])
@pytest.mark.parametrize(
    ("cost", "row", "crosses"),
    [(80, "proxy,", False), (80, "none,", False), (20, "proxy,", True), (80, ",true", True)],
)
def test_a_loss_on_an_average_cost_is_not_washed(tmp_path, cost, row, crosses, ann):
    found = orders(folder := without_lots(tmp_path, cost, row, ann))
    assert (found.get(("Bob", "AAA"), 0) < 0 < found.get(("Ann", "AAA"), 0)) == crosses
    assert found and faults(rebalance(folder)) == ""


def test_verify_finds_a_wash_of_an_average_cost(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("prism.desk.audit.inputs.Unpacker.losses", lambda *_: None)
        run = rebalance(without_lots(tmp_path))
    assert "a wash sale of 'AAA' in the household 'Lee'" in faults(run)


def test_a_household_without_lots_knows_the_identical_names(tmp_path):
    options = {"top": 'cash = "CASH"\nidentical = [["AAA", "CCC"]]', "ann": "none"}
    found = orders(folder := without_lots(tmp_path, exclusions="ticker\nAAA\n", **options))
    bought = {ticker for (_, ticker), shares in found.items() if shares > 0}
    assert found["Bob", "AAA"] == -100 and bought == {"BBB"}
    assert faults(rebalance(folder)) == ""


@pytest.mark.parametrize("ann", ["lots", "none"])
def test_a_forced_wash_of_an_average_cost_is_traded_and_said(tmp_path, capsys, ann):
    rules = {"exclusions": "account,ticker\nBob,AAA\n"}
    rules["limits"] = "account,ticker,lower\nAnn,AAA,0.099\n"
    found = orders(folder := without_lots(tmp_path, ann=ann, **rules))
    assert (found["Bob", "AAA"], found["Ann", "AAA"]) == (-100, 20)
    assert "at a loss; the next roll disallows that loss" in capsys.readouterr().out
    assert faults(rebalance(folder)) == ""
    assert ann == "none" or lots(advance(folder)[0], "AAA") == [(20, 80, str(TODAY))]


def test_a_forced_purchase_washes_the_losses_of_lots_before_an_average_cost(tmp_path):
    holdings = "account,ticker,quantity,cost_per_share\nAbe,AAA,100,90\nAnn,AAA,100,\n"
    folder = forced_wash(tmp_path, exclusions="account,ticker\nAbe,AAA\nAnn,AAA\n")
    put(folder, holdings=f"{holdings}Ann,BBB,100,\nBob,CASH,10000,\n")
    put(folder, accounts="account,household,tax\nAbe,Lee,proxy\nAnn,Lee,\nBob,Lee,\n")
    assert sum(float(row["disallowed"]) for row in rows(rebalance(folder) / "gains.csv")) == 1200
    assert lots(advance(folder)[0], "AAA", "Bob") == [(40, 80, str(ago(400)))]
    assert faults(rebalance(folder)) == ""


def test_a_budget_asks_nothing_of_a_household_without_lots(tmp_path):
    folder = without_lots(tmp_path, ann="none", households="household,gains_budget\nLee,-5\n")
    assert {account for account, _ in orders(folder)} == {"Ann", "Bob"}


def test_a_yearly_budget_and_the_limits_are_carried_and_the_year_starts_afresh(tmp_path):
    accounts = "account,household,realised_this_year,closing\nAnn,Lee,,\nGone,Lee,200,true\n"
    assets = "ticker,price,daily_volume\nAAA,50,4000\nBBB,50,1e6\nCCC,50,1e6\n"
    folder = desk(
        tmp_path,
        top='cash = "CASH"\nparticipation = "25%"',
        accounts=accounts,
        assets=assets,
        households="household,yearly_gains_budget\nLee,350\n",
    )
    spent = []
    for day in (1, 2, 3, 365):
        assert orders(folder).get(("Ann", "AAA"), 0) <= 20
        folder, _ = advance(folder, as_of=ago(-day))
        spent.append(read_accounts(folder).groups[0].realised_this_year)
    assert spent == [350, 350, 350, 0]
    assert orders(folder)["Ann", "AAA"] == 20


def test_a_run_of_the_second_release_rolls_beside_a_file_that_it_left_unread(tmp_path):
    second = Path(__file__).parents[2] / "release" / "second"
    folder = shutil.copytree(second / "accounts", tmp_path / "day")
    put(folder, households="household,gains_budget\n")
    assert roll(folder, second / "folder-run", tmp_path / "next").traded
