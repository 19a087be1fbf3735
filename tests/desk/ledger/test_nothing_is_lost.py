import os
import subprocess
import sys
from datetime import date

import pytest
from filelock import FileLock

from prism.desk.files.accounts.reader import read_accounts
from prism.desk.ledger import position_tables, trading, wash_sales
from prism.desk.ledger.roll import roll
from prism.model.errors import InputError
from tests.desk.batch.books import rows
from tests.desk.ledger.days import (
    ANN,
    STILL,
    advance,
    desk,
    edit,
    error,
    held,
    lots,
    rebalance,
    settings,
)
from tests.release.test_second_release import SECOND


@pytest.mark.parametrize(
    ("table", "good", "bad"),
    [
        ("holdings", "BBB,100", "BBB,1OO"),
        ("holdings", "BBB,100", "BBBB,100"),
        ("lots", "BBB,100,45,2020-01-02", "BBB,100,45,2020-13-45"),
        ("lots", "BBB,100,45", "BBB,100,4S"),
        ("lots", "BBB,100", "BBB,90"),
        ("recent_trades", "-5,-20", "-5,lots"),
        ("accounts", "0.9", "O.9"),
    ],
)
def test_an_unreadable_account_is_whole_once_it_is_mended(tmp_path, table, good, bad):
    folder = desk(
        tmp_path,
        "cash_flow = -3000\nrealised_this_year = 7",
        recent_trades=["Ann,AAA,2025-05-30,-5,-20"],
        accounts="account,upper\nAnn,0.9\n",
    )
    before = read_accounts(folder).inspect("Ann")
    edit(folder / f"{table}.csv", good, bad)
    for _ in range(2):
        folder, rolled = advance(folder)
        assert list(rolled.unread) == ["Ann"] and error(folder)
    edit(folder / f"{table}.csv", bad, good)
    after = read_accounts(folder).inspect("Ann")
    assert after[:5] == before[:5] and lots(folder, "BBB") == [(100, 45, "2020-01-02")]
    assert (settings(folder).cash_flow, settings(folder).realised_this_year) == (-3000, 7)
    assert rows(folder / "recent_trades.csv")[0]["gain"] == "-20"


@pytest.mark.parametrize(
    "holdings",
    [
        "account,ticker,quantity,currency\nAnn,BBB,100,USD\nAnn,CCC,100,EUR\nAnn,CASH,1,USD\n",
        "account,ticker,quantity,value\nAnn,BBB,100,5000\nAnn,CCC,100,5000\nAnn,Total,,99000\n",
    ],
)
def test_a_fault_that_the_new_rows_would_hide_still_refuses_the_account(tmp_path, holdings):
    out = desk(tmp_path, holdings=holdings)
    for _ in range(2):
        out, _ = advance(out)
        assert "'not rolled'" in error(out)
        assert [path.read_text() for path in out.glob("not-rolled/*/*/*")] == [holdings]
        quantities = [row["quantity"] for row in rows(out / "holdings.csv")]
        assert quantities.count("100") == 2 and quantities.count("not rolled") == 1


def test_a_row_that_missed_a_split_holds_its_account_back(tmp_path):
    holdings = ["Ann,BBB,1OO", "Ann,CCC,100"]
    actions = ["2025-06-03,BBB,split,1.1,,"]
    out, rolled = advance(desk(tmp_path, holdings=holdings, corporate_actions=actions))
    edit(out / "holdings.csv", "1OO", "110")
    assert "still lack the split" in rolled.doubts[0] and "'not rolled'" in error(out)


def test_lots_that_no_tax_is_worked_out_from_are_kept(tmp_path):
    folder = desk(
        tmp_path,
        'tax = "none"',
        'cash = "CASH"\nunmodelled = "hold"',
        holdings="account,ticker,quantity,value\nAnn,BBB,100,5000\nAnn,OLD,7,70\n",
        lots=["Ann,BBB,90,45,2021-01-04", "Ann,BBB,10,9,2020-01-02", "Ann,OLD,7,3,2019-01-02"],
    )
    out, _ = advance(folder)
    assert lots(out, "OLD") == [(7, 3, "2019-01-02")]
    assert lots(out, "BBB") == [(held(out)["BBB"], 45, "2021-01-04")]


@pytest.mark.parametrize(
    "accounts",
    [
        "account,lower,budget,cash_flow\nAnn,-0.05,-0.1 to 1,-10\n",
        "account,lower,budget,cash_flow\nAnn,-5%,-0.1 to 1,-10\n",
        "account;Min (%);budget;cash_flow\nAnn;-5,0;-0,1 to 1;-10,00\n",
    ],
)
def test_negative_settings_survive(tmp_path, accounts):
    out, _ = advance(desk(tmp_path, 'tax = "none"', accounts=accounts))
    own = settings(out)
    assert error(out) is None and (own.lower, own.budget, own.cash_flow) == (-0.05, (-0.1, 1), 0)
    assert "'-0.05" not in (out / "accounts.csv").read_text()


def test_a_name_that_is_a_formula_stays_text(tmp_path):
    given = {name: [row.replace("Ann", "=1+1") for row in table] for name, table in ANN.items()}
    out, _ = advance(desk(tmp_path, **given))
    assert error(out, "=1+1") is None
    for name in ("holdings", "lots", "recent_trades", "accounts"):
        assert {row["account"] for row in rows(out / f"{name}.csv")} == {"'=1+1"}


def test_the_folder_that_the_second_release_rolled_opens_whole():
    accounts = read_accounts(SECOND / "rolled")
    assert [accounts.inspect(name).error for name in accounts.names] == [None] * 6
    assert accounts.account("acct-0005").settings.lower == -0.05


@pytest.mark.parametrize(
    ("module", "name", "faulty", "what"),
    [
        (position_tables, "_holding", lambda h, _: (h.amount + 1, None, None, None), "shares of"),
        (position_tables, "round", lambda x, digits: x + 0.01 * (digits == 6), "cash of 'Ann'"),
        (trading, "Lot", lambda q, cost, day: wash_sales.Lot(q, cost + 1, day), "basis of 'Ann'"),
    ],
)
def test_books_that_do_not_balance_are_not_written(
    tmp_path, monkeypatch, module, name, faulty, what
):
    monkeypatch.setattr(module, name, faulty, raising=False)
    with pytest.raises(InputError, match=f"do not balance.*{what}"):
        advance(desk(tmp_path))
    assert set(os.listdir(tmp_path / "day+")) <= {".lock"}


def test_a_run_whose_orders_were_edited_is_refused(tmp_path):
    folder = desk(tmp_path)
    edit(rebalance(folder) / "orders.csv", "buy", "sell")
    with pytest.raises(InputError, match=r"orders\.csv has been changed"):
        advance(folder)


def test_a_second_roll_into_one_folder_is_refused(tmp_path):
    folder = desk(tmp_path, STILL)
    (tmp_path / "day+").mkdir()
    with FileLock(tmp_path / "day+" / ".lock"), pytest.raises(InputError, match="another process"):
        advance(folder)
    assert held(advance(folder)[0]) == held(folder)


def test_a_roll_that_was_killed_leaves_no_folder_and_can_be_repeated(tmp_path):
    folder, out = desk(tmp_path), tmp_path / "next"
    script = (
        "import os, sys, prism.cli, prism.desk.ledger.roll as roll; "
        "roll.require_conserved = lambda *_: os._exit(9); prism.cli.main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, "roll", folder, rebalance(folder), "--out", out]
    assert subprocess.run(command, check=False).returncode == 9
    with pytest.raises(InputError, match=r"has no prism\.toml"):
        read_accounts(out)
    (out / "mine.txt").touch()
    with pytest.raises(InputError, match="already exists"):
        roll(folder, rebalance(folder), out)
    (out / "mine.txt").unlink()
    roll(folder, rebalance(folder), out)
    whole = advance(folder)[0]
    assert {p.name: p.read_bytes() for p in out.iterdir()} == {
        p.name: p.read_bytes() for p in whole.iterdir()
    }


@pytest.mark.parametrize(
    ("old", "new", "reason"), [('"format": 1', '"format": 2', "upgrade"), ("{", "[", "damaged")]
)
def test_a_record_that_cannot_be_trusted_stops_the_folder(tmp_path, old, new, reason):
    out, _ = advance(desk(tmp_path, STILL))
    edit(out / "rolled.json", old, new)
    with pytest.raises(InputError, match=reason):
        read_accounts(out)


@pytest.mark.parametrize("symbol", ["BBB 07/18/2025 50.00 C", "BBB"])
def test_an_option_that_was_bought_is_questioned_until_its_window_ends(tmp_path, symbol):
    history = (
        "Date,Action,Symbol,Description,Quantity,Price,Fees & Comm,Amount\n"
        f"05/28/2025,Buy to Open,{symbol},CALL BBB $50 EXP 07/18/25,1,$2.00,$0.65,-$200.65\n"
        "05/27/2025,Buy,CCC,CCC INC,1,$50.00,,-$50.00\n"
    )
    out = desk(tmp_path, STILL, recent_trades=history)
    for day, questioned in ((date(2025, 6, 3), 1), (date(2025, 6, 27), 1), (date(2025, 6, 30), 0)):
        out, _ = advance(out, as_of=day)
        accounts = read_accounts(out)
        assert sum("an option was bought" in doubt for doubt in accounts.doubts) == questioned
        assert "BBB" not in set(accounts.account("Ann").problem.tax.restricted.ticker)


def test_an_empty_account_keeps_its_row(tmp_path):
    out, rolled = advance(desk(tmp_path, STILL, holdings=[*ANN["holdings"], "Bob,CASH,0"]))
    assert list(rolled.unread) == ["Bob"] and held(out, "Bob") == {"CASH": 0}


def test_a_folder_whose_accounts_have_all_closed_still_rolls(tmp_path):
    out, rolled = advance(desk(tmp_path, "closing = true"))
    assert rolled.notes == ["'Ann': it is closed, and 10,100.00 is paid out"]
    out, _ = advance(out)
    assert read_accounts(out).names == [] and len(rows(out / "recent_trades.csv")) == 2
