"""Each order has an identifier and a date, which fills refer to."""

import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import prism
from prism.cli import main
from prism.desk.audit.chain import link, read_manifest
from prism.desk.audit.order_ids import order_ids
from prism.desk.audit.tables import TableLines
from prism.desk.audit.verify import verify
from prism.desk.batch import entry
from tests.desk.audit.test_verify import faults, reseal
from tests.desk.batch.books import audit, problems, rows, snapshot
from tests.desk.files.folders import write

TABLES = {
    "holdings": "account,ticker,quantity\nA,AAPL,100\nB,AAPL,100\nC,AAPL,100\n",
    "lots": "account,ticker,quantity,cost_per_share,acquired\n"
    "A,AAPL,10,99,2020-01-02\nA,AAPL,90,98,2020-02-03\n",
    "assets": "ticker,price\nAAPL,100\nBRK.B,50\nNA,20\n",
    "benchmark": "ticker,weight\nAAPL,0.4\nBRK.B,0.3\nNA,0.3\n",
}
SETTINGS = """as_of = 2026-01-05
cash = "CASH"
[defaults]
upper = "60%"
short_rate = 0.4
long_rate = 0.2
"""


def rebalance(folder, out, *options):
    return main(["rebalance", str(folder), "--out", str(out), "--no-progress", *options])


def run_of(folder, settings=SETTINGS, **tables):
    assert rebalance(write(folder / "accounts", settings, **TABLES | tables), folder / "run") == 0
    return folder / "run"


def ids(run):
    return {row["order_id"] for row in rows(run / "orders.csv")}


def interrupt(run, out, records):
    out.mkdir()
    for name in ("run.json", "arrays.bin"):
        shutil.copy(run / name, out)
    lines = (run / "audit.jsonl").read_bytes().splitlines(keepends=True)
    (out / "audit.jsonl").write_bytes(b"".join(lines[:records]))
    return out


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_of(tmp_path_factory.mktemp("ids"))


def test_the_identifiers_of_store_format_3_never_change():
    assert order_ids("source", "Zoë", "inputs", "shares", 2) == [
        "PR73DB132638CC92377E",
        "PR755023D35D7FDEB84D",
    ]


def test_each_order_has_its_own_identifier_and_the_trade_date(run):
    orders = rows(run / "orders.csv")
    assert list(orders[0])[-3:] == ["value", "order_id", "date"]
    assert len(ids(run)) == len(orders) == 9  # B and C have the same orders
    assert all(re.fullmatch("PR[0-9A-F]{18}", each) for each in ids(run))
    assert {row["date"] for row in orders} == {"2026-01-05"}


def test_the_lots_of_one_sale_share_its_identifier(run):
    (sale,) = (r for r in rows(run / "orders.csv") if (r["account"], r["side"]) == ("A", "sell"))
    assert [row["order_id"] for row in rows(run / "gains.csv")] == [sale["order_id"]] * 2


def test_the_stored_run_gives_the_same_identifiers_as_the_table(run):
    found = verify(run)
    tables = TableLines(found.stored, read_manifest(run))
    assert [
        (name, line.ticker, line.order_id, tables.date(record))
        for name, record in found.records.items()
        for line in tables.orders(record)
    ] == [(r["account"], r["ticker"], r["order_id"], r["date"]) for r in rows(run / "orders.csv")]


def test_resuming_keeps_the_identifiers(run, tmp_path):
    out = interrupt(run, tmp_path / "run", 1)
    assert rebalance(run.with_name("accounts"), out, "--resume") == 0
    assert (out / "orders.csv").read_bytes() == (run / "orders.csv").read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        {"settings": SETTINGS.replace("01-05", "01-06")},
        {"holdings": TABLES["holdings"].replace("C,AAPL,100", "C,AAPL,200")},
    ],
)
def test_another_day_or_another_folder_shares_no_identifier(run, tmp_path, change):
    assert not ids(run) & ids(run_of(tmp_path, **change))


def test_other_orders_from_the_same_folder_share_no_identifier(run, tmp_path, monkeypatch):
    def in_round_lots(problem, solution, trading, **_):
        terms = prism.Trading([100, 50, 20, 1], 1e4, cash="CASH", lot_size=70)
        return prism.make_orders(problem, solution, terms)

    monkeypatch.setattr(entry, "make_orders", in_round_lots)
    assert rebalance(run.with_name("accounts"), tmp_path) == 0
    assert ids(tmp_path) and not ids(run) & ids(tmp_path)


def test_no_date_is_made_up_for_orders_that_have_none(tmp_path):
    account = SimpleNamespace(problem=problems(1)["a0"], trading=prism.Trading(100.0, 1e5))
    prism.rebalance({"a": account}, out=tmp_path)
    assert {row["date"] for row in rows(tmp_path / "orders.csv")} == {""}
    assert faults(tmp_path) == ""


@pytest.mark.parametrize(
    ("table", "old", "new"),
    [("orders.csv", ",PR", ",PS"), ("orders.csv", "01-05", "01-06"), ("gains.csv", ",PR", ",PS")],
)
def test_verify_rechecks_the_new_columns(run, tmp_path, table, old, new):
    run = shutil.copytree(run, tmp_path / "run")
    (run / table).write_text((run / table).read_text().replace(old, new, 1), newline="")
    reseal(run, audit(run))
    assert f"{table} does not say what the records" in faults(run)


def test_verify_compares_the_trade_date_with_that_of_the_lots(run, tmp_path):
    run = shutil.copytree(run, tmp_path / "run")
    manifest = json.loads((run / "run.json").read_bytes())
    del manifest["sha256"]
    manifest["source"]["as_of"] = "2026-01-06"
    (run / "run.json").write_bytes(link(manifest))
    reseal(run, audit(run))
    assert "taxed as of 2026-01-05, but the run's trade date is 2026-01-06" in faults(run)


def test_an_interrupted_run_of_store_format_2_is_finished_in_that_format(tmp_path, capsys):
    second = Path(__file__).parents[2] / "release" / "second"
    out = interrupt(second / "folder-run", tmp_path / "run", 0)
    assert rebalance(second / "accounts", out, "--resume") == 1
    said = capsys.readouterr().out
    assert "CHECK: an earlier release began this run, so each account was solved alone" in said
    assert "which washes a loss that" in said
    assert not (out / "blocks.csv").exists()
    for table in ("orders.csv", "gains.csv"):
        assert rows(out / table)[0].keys() == rows(second / "folder-run" / table)[0].keys()
    assert faults(out) == ""


@pytest.mark.parametrize("read_alike", [True, False])
def test_it_is_resumed_only_if_its_accounts_are_read_as_they_were(
    tmp_path, monkeypatch, capsys, read_alike
):
    with monkeypatch.context() as patch:
        patch.setattr("prism.desk.audit.run_writer.FORMATS", {"audit": 2, "store": 2})
        if not read_alike:
            patch.setattr(entry, "read_breaches", lambda _: "reject")
        run = run_of(tmp_path)
    out = interrupt(run, tmp_path / "resumed", 2)
    before = snapshot(out)
    assert rebalance(tmp_path / "accounts", out, "--resume") == (0 if read_alike else 2)
    if read_alike:
        assert (out / "orders.csv").read_bytes() == (run / "orders.csv").read_bytes()
        assert faults(out) == ""
    else:
        assert "an earlier release began this run" in capsys.readouterr().err
        assert snapshot(out).items() >= before.items()
