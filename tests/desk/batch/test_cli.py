import errno
import hashlib
import json
import os
from collections import Counter, defaultdict
from html.parser import HTMLParser

import pytest

from prism.cli import main
from tests.desk.batch.books import audit, rows
from tests.desk.files.folders import HOLDINGS, TRUST, edited, write

MARKUP = "<img src=x onerror=alert(1)>&amp;\x1b[31m"


def rebalance(folder, *options):
    return main(["rebalance", str(folder), "--out", str(folder / "run"), *options])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = Counter(), defaultdict(list), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        for name, value in attributes:
            self.attributes[name].append(value)

    def handle_data(self, text):
        self.texts.append(text)


def test_a_folder_becomes_orders_that_add_up(tmp_path, capsys):
    edited(tmp_path, "accounts.csv", "1250.5", "10")
    (tmp_path / "limits.csv").write_text(f"account,ticker,upper\n{TRUST},AAPL,0.3\n", "utf-8")
    assert rebalance(tmp_path) == 0
    assert "2/2" in capsys.readouterr().err
    orders = [row for row in rows(tmp_path / "run" / "orders.csv") if row["account"] == TRUST]
    spent = sum(float(row["value"]) * (1 if row["side"] == "buy" else -1) for row in orders)
    record = next(each for each in audit(tmp_path / "run") if each["account"] == TRUST)
    assert {row["side"] for row in orders} == {"buy", "sell"}
    assert 0 <= record["orders"]["cash"] <= 1000 - spent + 1e-9
    gains = rows(tmp_path / "run" / "gains.csv")
    sold = sum(float(row["quantity"]) for row in orders if row["side"] == "sell")
    assert sum(float(row["quantity"]) for row in gains) == sold
    assert sum(float(row["tax"]) for row in gains) == pytest.approx(
        record["orders"]["realised"]["tax"], abs=0.02
    )
    assert [row["ticker"] for row in rows(tmp_path / "run" / "restricted.csv")] == ["XOM"]


def test_the_run_names_each_input_file_by_its_digest(tmp_path):
    rebalance(write(tmp_path))
    files = json.loads((tmp_path / "run" / "run.json").read_text())["source"]["files"]
    assert files == {
        p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in tmp_path.glob("*.*")
    }


def test_exit_codes_tell_the_three_outcomes_apart(tmp_path, capsys):
    assert rebalance(write(tmp_path / "good")) == 0
    assert rebalance(write(tmp_path / "mixed", holdings=HOLDINGS + "C,XYZ,5\n")) == 1
    assert "C: invalid_input: holdings.csv, row 6: 'XYZ'" in capsys.readouterr().out
    assert rebalance(write(tmp_path / "bad", "[defaults]\nturnovr = 1")) == 2
    assert "did you mean 'turnover'" in capsys.readouterr().err
    assert not (tmp_path / "bad" / "run").exists()
    assert main(["verify", str(tmp_path / "mixed" / "run")]) == 0
    assert main(["verify", str(tmp_path / "mixed" / "run"), "--seal", "0" * 64]) == 1
    assert main(["verify", str(tmp_path / "mixed")]) == 2


@pytest.mark.parametrize(
    ("error", "code"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_stopped_run_resumes_only_on_the_same_files(tmp_path, monkeypatch, capsys, error, code):
    def fsync(_):
        if audit(tmp_path / "run"):
            raise error

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert rebalance(write(tmp_path)) == code
    assert "add --resume" in capsys.readouterr().err
    assert rebalance(write(tmp_path, holdings=HOLDINGS + "B,AAPL,1\n"), "--resume") == 2
    assert "since the run began: holdings.csv." in capsys.readouterr().err
    assert rebalance(write(tmp_path), "--resume") == 0
    assert main(["verify", str(tmp_path / "run")]) == 0


def test_the_window_covers_reading_the_folder(tmp_path):
    assert rebalance(write(tmp_path), "--window", "0.001ms") == 1
    assert [record["status"] for record in audit(tmp_path / "run")] == ["timeout"] * 2
    assert "0 of 2 accounts accepted" in Page(tmp_path / "run" / "report.html").texts
    assert main(["verify", str(tmp_path / "run")]) == 0


def test_the_report_stands_alone_with_exceptions_first_and_names_as_text(tmp_path, capsys):
    rebalance(write(tmp_path, holdings=f"{HOLDINGS}{MARKUP},XYZ,5\n{MARKUP}2,NA,5\n"))
    assert "\x1b" not in capsys.readouterr().out
    page = Page(tmp_path / "run" / "report.html")
    assert page.texts.index(MARKUP) < page.texts.index("Summary") < page.texts.index(f"{MARKUP}2")
    assert "svg" in page.tags
    assert not {"img", "link"} & set(page.tags) and page.tags["script"] == 1
    assert not page.attributes.keys() & {"src", "onerror"}
    assert set(page.attributes["href"]) <= {f"#{name}" for name in page.attributes["id"]}


def test_inspect_shows_what_was_read_and_writes_nothing(tmp_path, capsys):
    holdings = "account,ticker,quantity,price\nA,AAPL,10,100\nA,CASH,250,1\nC,XYZ,5,1\n"
    write(tmp_path, 'cash = "CASH"', holdings=holdings, stray="a,b\n")
    before = sorted(tmp_path.iterdir())
    assert main(["inspect", str(tmp_path), "--json"]) == 1
    good, bad = json.loads(capsys.readouterr().out)
    assert good == {
        "account": "A",
        "value": 1250,
        "cash": 250,
        "positions": {"AAPL": 10},
        "error": None,
    }
    assert (bad["account"], bad["value"]) == ("C", None)
    assert "'XYZ' is not in the risk model" in bad["error"]
    assert main(["inspect", str(tmp_path)]) == 1
    text = capsys.readouterr().out
    for shown in ("A: value 1,250.00, cash 250.00, 1 position", "REFUSED", "Skipped:\n  stray.csv"):
        assert shown in text
    assert sorted(tmp_path.iterdir()) == before


def test_the_report_gives_the_figures_of_the_orders_and_ends_with_timings(tmp_path):
    write(
        tmp_path,
        'cash = "CASH"\n[defaults]\nmax_cash = "20%"\nrisk_aversion = 100',
        holdings="account,ticker,quantity\nA,CASH,1050\n",
        assets="ticker,price\nAAPL,100\nBRK.B,1e6\nNA,1e6\n",
        benchmark="ticker,weight\nAAPL,1\n",
    )
    assert rebalance(tmp_path) == 0
    texts = Page(tmp_path / "run" / "report.html").texts

    def after(title, count):
        return texts[texts.index(title, texts.index("Orders by account")) + 1 :][:count]

    assert after("AAPL", 3) == ["10", "100.00", "1,000.00"]
    assert after("Cash", 2) == ["100.00%\n1,050.00", "4.76%\n50.00"]
    assert after("Turnover", 2) == ["1,000.00", "95.24%"]
    risk = (1.2**2 + 0.04) ** 0.5
    assert after("Tracking error", 2)[1] == f"{risk * 50 / 1050:.2%}\n{risk * 50:.2f}"
    assert texts.index("Timings") > texts.index("Buy")


def test_a_doubt_about_the_inputs_leads_the_report_and_the_terminal(tmp_path, capsys):
    assert rebalance(write(tmp_path, "[defaults]\nupper = 5")) == 0
    assert capsys.readouterr().out.startswith("  CHECK: ")
    texts = Page(tmp_path / "run" / "report.html").texts
    assert texts.index("Check the inputs") < texts.index("Summary")
