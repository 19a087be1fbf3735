"""A breach is never quiet: it is in the tables, the summary, the terminal and the report."""

import json
from types import SimpleNamespace

import pytest

import prism
from prism.desk.audit.verify import verify
from prism.desk.batch import entry
from tests.desk.batch.books import problems, rows, statuses
from tests.desk.batch.test_cli import Page, rebalance
from tests.desk.files.folders import write

# Account "tight" holds 100% of a name that is capped at 60%, and no sale reaches the least size.
TABLES = {
    "holdings": "account,ticker,quantity\ntight,AAPL,10\nroomy,AAPL,1000\n",
    "assets": "ticker,price\nAAPL,100\nBRK.B,50\nNA,20\n",
    "benchmark": "ticker,weight\nAAPL,0.4\nBRK.B,0.3\nNA,0.3\n",
}
SETTINGS = 'cash = "CASH"\n[defaults]\nupper = "60%"\nmin_trade = 2000\n'
WORDS = "upper bound of asset 'AAPL' by 40% of the account"


@pytest.mark.parametrize(("setting", "code"), [("", 0), ("accept", 0), ("reject", 1)])
def test_a_breach_is_named_everywhere_with_its_size(tmp_path, capsys, setting, code):
    write(tmp_path, SETTINGS + (setting and f'breaches = "{setting}"'), **TABLES)
    assert rebalance(tmp_path) == code
    run, status = tmp_path / "run", "rejected" if code else "certified"
    tight, roomy = rows(run / "accounts.csv")
    assert (tight["status"], tight["breaches"], roomy["breaches"]) == (status, WORDS, "")
    (row,) = rows(run / "breaches.csv")
    assert list(row.values()) == [
        "tight",
        status,
        "upper bound of asset 'AAPL'",
        "hard",
        "0.4",
        "weight",
    ]
    summary = json.loads((run / "summary.json").read_text())
    assert summary["breaches"] == {"tight": {row["rule"]: {"size": 0.4, "unit": "weight"}}}
    assert WORDS in capsys.readouterr().out
    texts = Page(run / "report.html").texts
    assert "1 account needs attention" in texts
    assert any(WORDS in text for text in texts[: texts.index("Summary")])
    assert ("tight" in {row["account"] for row in rows(run / "weights.csv")}) == (not code)
    assert verify(run).faults == []


def traded(problem, **terms):
    return SimpleNamespace(problem=problem, trading=prism.Trading(100.0, 1e4, **terms))


def test_a_rejected_account_has_no_orders_and_no_weights(tmp_path):
    problem = problems(1)["a0"].replace(upper=0.05, constraints=[])
    book = {"stuck": traded(problem, min_trade=5000), "free": traded(problem, lot_size=1e-9)}
    run = prism.rebalance(book, out=tmp_path, breaches="reject")
    assert statuses(run) == {"stuck": "rejected", "free": "certified"}
    assert run.weights("stuck") is None
    assert {row["account"] for row in rows(tmp_path / "orders.csv")} == {"free"}
    assert verify(tmp_path).faults == []
    with pytest.raises(prism.InputError, match="give 'accept' or 'reject'"):
        prism.rebalance(book, breaches="refuse")


def test_the_orders_are_searched_from_the_solution_inside_the_window(monkeypatch):
    calls = []

    def make_orders(problem, solution, trading, deadline, gap):
        calls.append((type(solution), deadline))
        return prism.make_orders(problem, solution, trading)

    monkeypatch.setattr(entry, "make_orders", make_orders)
    book = {"a": traded(problems(1)["a0"])}
    prism.rebalance(book, window=100)
    prism.rebalance(book)
    assert calls[0][0] is prism.Solution
    assert 0 < calls[0][1] <= 50
    assert calls[1][1] is None


@pytest.mark.parametrize("orders", ["true", "false"])
def test_a_soft_rule_is_shown_by_name_and_size_and_rejects_nothing(tmp_path, capsys, orders):
    settings = f"""cash = "CASH"
        [defaults]
        orders = {orders}
        breaches = "reject"
        rules = ["apple"]
        [rules.apple]
        tickers = ["AAPL"]
        upper = "10%"
        penalty = 1e-9"""
    assert rebalance(write(tmp_path, settings, **TABLES)) == 0
    words = "apple by 30% of the account"
    assert rows(tmp_path / "run" / "accounts.csv")[1]["soft_breaches"] == words
    assert f"roomy: soft rule: exceeds {words}" in capsys.readouterr().out
    assert any(words in text for text in Page(tmp_path / "run" / "report.html").texts)
    assert verify(tmp_path / "run").faults == []
