import shutil
from collections import defaultdict
from datetime import date

import numpy as np
import pytest

from prism.cli import main
from prism.desk.files.accounts.reader import read_accounts
from tests.desk.batch.books import audit, rows
from tests.desk.files.folders import HOLDINGS, TRUST, edited, write

NAMES = [f"S{number}" for number in range(8)]
TAXED = """as_of = 2025-12-31  # a Wednesday
cash = "CASH"
[defaults]
risk_aversion = 20
max_cash = "100%"
min_trade = 50
short_rate = 0.408
long_rate = 0.238
"""
PRICES = "ticker,price\nAAPL,100\nBRK.B,50\nNA,20\n"
BENCHMARK = "ticker,weight\nAAPL,0.4\nBRK.B,0.3\nNA,0.3\n"


def prism(*arguments):
    return main(list(map(str, arguments)))


def rolled(folder, *options, codes=(0, 0)):
    run, out = folder.with_name(f"{folder.name}-run"), folder.with_name(f"{folder.name}-next")
    assert prism("rebalance", folder, "--out", run, "--no-progress") == codes[0]
    assert prism("roll", folder, run, "--out", out, *options) == codes[1]
    return run, out


def files_in(*folders):
    return {path: path.read_bytes() for each in folders for path in each.rglob("*.*")}


def as_csv(header, lines):
    return "".join(",".join(map(str, line)) + "\n" for line in [header.split(), *lines])


def taxed_book(folder, prices, rng):
    lots = [
        (account, name, quantity, round(price * rng.uniform(0.8, 1.2), 2), acquired)
        for account in ("A", "B")
        for name, price in zip(NAMES, prices, strict=True)
        for quantity, acquired in ((int(rng.integers(20, 90)), "2025-01-20"), (10.25, "2023-06-01"))
    ]
    held = [(account, name, quantity) for account, name, quantity, _, _ in lots]
    return write(
        folder,
        TAXED,
        holdings=as_csv("account ticker quantity", [*held, ("A", "CASH", 900), ("B", "CASH", 0)]),
        lots=as_csv("account ticker quantity cost_per_share acquired", lots),
        loadings=as_csv("ticker Market specific_variance", [(name, 0.2, 0.03) for name in NAMES]),
        benchmark=as_csv("ticker weight", [(name, 1 / len(NAMES)) for name in NAMES]),
        assets=as_csv("ticker price", zip(NAMES, prices, strict=True)),
    )


def test_a_taxed_book_through_forty_trading_days(tmp_path):
    rng = np.random.default_rng(0)
    prices = rng.uniform(20, 200, len(NAMES)).round(2)
    folder = taxed_book(tmp_path / "0", prices, rng)
    losses, purchases = [], []
    for day in range(40):
        run, out = tmp_path / f"run-{day}", tmp_path / str(day + 1)
        assert prism("rebalance", folder, "--out", run, "--no-progress", "--workers", 1) == 0
        assert prism("roll", folder, run, "--out", out) == 0  # which verifies the run
        before, after = read_accounts(folder), read_accounts(out)
        today, traded, basis = before.settings.as_of, defaultdict(float), defaultdict(float)
        assert after.settings.as_of == np.busday_offset(today, 1).item()
        for row in rows(run / "orders.csv"):
            key, quantity = (row["account"], row["ticker"]), float(row["quantity"])
            traded[key] += quantity if row["side"] == "buy" else -quantity
            if row["side"] == "buy":
                purchases.append((key, today))
                basis[key[0]] += quantity * float(row["price"])
        for row in rows(run / "gains.csv"):
            assert row["date"] == str(today)
            quantity = float(row["quantity"])
            basis[row["account"]] += float(row["disallowed"]) - quantity * float(
                row["cost_per_share"]
            )
            key = row["account"], row["ticker"]
            if float(row["gain"]) < 0:
                losses.append((key, today))
            if float(row["gain"]) + float(row["disallowed"]) < -0.005:
                # A loss is claimed only when no other recent purchase is left to replace it.
                assert not [
                    lot
                    for lot in rows(out / "lots.csv")
                    if (lot["account"], lot["ticker"]) == key
                    and not lot.get("adjusted")
                    and lot["acquired"] != row["acquired"]
                    and (today - date.fromisoformat(lot["acquired"])).days <= 30
                ]
        for sign, each in ((1, folder), (-1, out)):
            for row in rows(each / "lots.csv"):
                basis[row["account"]] += (
                    sign * float(row["quantity"]) * float(row["cost_per_share"])
                )
        assert basis == pytest.approx({"A": 0, "B": 0}, abs=0.05)
        for account in ("A", "B"):
            was, now = before.inspect(account), after.inspect(account)
            assert now.error is None
            assert now.value == pytest.approx(was.value, abs=1e-4)
            for name in NAMES:
                held = [
                    x.positions[name].quantity if name in x.positions else 0 for x in (was, now)
                ]
                assert held[1] == pytest.approx(held[0] + traded[account, name], abs=1e-9)
        prices = (prices * np.exp(rng.normal(-0.003, 0.03, len(NAMES)))).round(2)
        (out / "assets.csv").write_text(as_csv("ticker price", zip(NAMES, prices, strict=True)))
        folder = out
    assert len(losses) > 10 and len(purchases) > 10
    for key, sold in losses:
        assert not [on for other, on in purchases if other == key and 0 <= (on - sold).days <= 30]


def test_a_disallowed_loss_moves_to_its_replacement_with_the_holding_period(tmp_path):
    lots = "A,AAPL,100,150,2025-01-02,old\nA,AAPL,10,90,2025-12-20,new\n"
    folder = write(
        tmp_path / "day",
        TAXED,
        holdings="account,ticker,quantity\nA,AAPL,110\n",
        lots=f"account,ticker,quantity,cost_per_share,acquired,lot_id\n{lots}",
        limits="account,ticker,lower,upper\nA,AAPL,0.0909,0.091\n",
        assets=PRICES,
    )
    run, out = rolled(folder)
    (sale,) = rows(run / "gains.csv")
    assert (sale["lot_id"], sale["quantity"], sale["disallowed"]) == ("old", "100", "500.00")
    (lot,) = [row for row in rows(out / "lots.csv") if row["ticker"] == "AAPL"]
    since = date(2025, 12, 20) - (date(2025, 12, 31) - date(2025, 1, 2))
    assert list(lot.values()) == ["A", "AAPL", "10", "140", str(since), "new", "true"]


def test_the_inputs_are_untouched_and_the_settings_keep_their_comments(tmp_path):
    folder = taxed_book(tmp_path / "day", [50.0] * 8, np.random.default_rng(1))
    run, _ = rolled(folder)
    before = files_in(folder, run)
    assert prism("roll", folder, run, "--out", tmp_path / "again", "--as-of", "2026-01-02") == 0
    assert files_in(folder, run) == before
    settings = (folder / "prism.toml").read_text().replace("2025-12-31", "2026-01-02")
    assert (tmp_path / "again" / "prism.toml").read_text() == settings


def test_what_roll_refuses(tmp_path, capsys):
    folder = taxed_book(tmp_path / "day", [50.0] * 8, np.random.default_rng(1))
    other = taxed_book(tmp_path / "other", [50.0] * 8, np.random.default_rng(2))
    (run, taken), new = rolled(folder), tmp_path / "new"
    cut = shutil.copytree(run, tmp_path / "cut")
    (cut / "seal.json").unlink()
    for arguments, reason in (
        ((other, run, "--out", new), "made from another folder"),
        ((folder, cut, "--out", new), "does not verify"),
        ((folder, other, "--out", new), "is not a run"),
        ((folder, run, "--out", taken), "already exists"),
        ((folder, run, "--out", folder / "next"), "never altered"),
        ((folder, run, "--out", new, "--as-of", "2025-12-31"), "must come after"),
    ):
        assert prism("roll", *arguments) == 2
        assert reason in capsys.readouterr().err
    assert not new.exists()


def test_a_folder_with_renamed_files_and_commas_for_decimals(tmp_path):
    folder = edited(tmp_path / "day", "accounts.csv", "1250.5", "10")
    _, out = rolled(folder)
    before, after = read_accounts(folder), read_accounts(out)
    assert after.names == before.names
    assert after.inspect(TRUST).value == pytest.approx(before.inspect(TRUST).value)
    assert not (out / "positions.csv").exists()
    rolled(out)


def test_a_cash_flow_happens_once_and_waits_if_the_account_did_not_trade(tmp_path):
    folder = write(
        tmp_path / "day",
        'cash = "CASH"\n[defaults]\ncash_flow = 500\nmax_cash = "5%"',
        holdings="account,ticker,quantity\nA,AAPL,100\nB,AAPL,100\n",
        accounts="account,upper,cash_flow\nA,,-2000\nB,0.1,\n",
        assets=PRICES,
        benchmark=BENCHMARK,
    )
    run, out = rolled(folder, codes=(1, 0))
    assert {r["account"]: r["status"] for r in audit(run)} == {"A": "certified", "B": "infeasible"}
    book = read_accounts(out)
    assert [book.account(name).settings.cash_flow for name in "AB"] == [0, 500]
    assert [book.account(name).position.value for name in "AB"] == pytest.approx([8000, 10500])
    assert book.account("B").settings.upper == 0.1


def test_an_account_that_cannot_be_read_stays_in_sight(tmp_path, capsys):
    folder = write(tmp_path / "day", holdings=HOLDINGS + "C,XYZ,5\n")
    _, out = rolled(folder, codes=(1, 1))
    assert "C: NOT ROLLED: holdings.csv, row 6" in capsys.readouterr().out
    book = read_accounts(out)
    assert "not rolled" in book.inspect("C").error
    assert book.inspect("007").value == pytest.approx(4000)


def test_weights_roll_as_weights_and_shared_files_stay_where_they_are(tmp_path):
    (tmp_path / "index.csv").write_text(BENCHMARK)
    settings = '[files]\nbenchmark = "../index.csv"'
    folder = write(tmp_path / "day", settings, holdings="ticker,weight\nAAPL,1\n")
    run, _ = rolled(folder)
    assert prism("roll", folder, run, "--out", tmp_path / "deeper" / "next") == 0
    problem = read_accounts(tmp_path / "deeper" / "next").account("account").problem
    assert problem.holdings == pytest.approx([0.4, 0.3, 0.3])
    assert problem.benchmark == pytest.approx([0.4, 0.3, 0.3])


def test_cash_that_the_orders_leave_is_kept_though_the_folder_named_none(tmp_path):
    holdings = "account,ticker,quantity,value,Sector\nA,AAPL,33,3334,Tech\n"
    settings = '[files]\nholdings = "holdings.csv"\nsectors = "holdings.csv"'
    folder = write(
        tmp_path / "day", settings, holdings=holdings, assets=PRICES, benchmark=BENCHMARK
    )
    _, out = rolled(folder)
    account = read_accounts(out).inspect("A")
    assert account.value == pytest.approx(3334)
    assert 0 < account.cash < 200
    assert (out / "sectors-from-holdings.csv").read_text() == holdings


def test_the_average_cost_follows_a_purchase(tmp_path):
    holdings = "account,ticker,quantity,cost_per_share\nA,AAPL,10,60\nA,CASH,9000,\n"
    settings = 'cash = "CASH"\n[defaults]\ntax = "proxy"\nlong_rate = 0.2\nmax_cash = "1%"'
    folder = write(
        tmp_path / "day", settings, holdings=holdings, assets=PRICES, benchmark=BENCHMARK
    )
    apple = rows(rolled(folder)[1] / "holdings.csv")[0]
    shares = float(apple["quantity"])
    assert shares > 10
    assert shares * float(apple["cost_per_share"]) == pytest.approx(600 + (shares - 10) * 100)


@pytest.mark.parametrize("household", ["Smith", "Jones"])
def test_only_a_household_avoids_a_wash_between_accounts(tmp_path, household):
    folder = write(
        tmp_path / "day",
        TAXED,
        holdings="account,ticker,quantity\nA,AAPL,100\nIRA,CASH,10000\n",
        accounts=f"account,household,tax\nA,Smith,lots\nIRA,{household},none\n",
        lots="account,ticker,quantity,cost_per_share,acquired\nA,AAPL,100,150,2025-01-02\n",
        recent_trades="account,ticker,date,quantity,gain\n",
        assets=PRICES,
        benchmark=BENCHMARK,
    )
    trades = rows(rolled(folder)[1] / "recent_trades.csv")
    apple = {row["account"] for row in trades if row["ticker"] == "AAPL"}
    assert apple == ({"A"} if household == "Smith" else {"A", "IRA"})
    assert "IRA" in {row["account"] for row in trades}
