"""The report of a small run, read without a browser."""

import io
import re
from base64 import b64encode
from contextlib import redirect_stdout
from hashlib import sha256
from html import escape, unescape
from types import SimpleNamespace

import pytest

from prism.cli import main
from prism.desk.files.report import page
from prism.desk.files.report.page import rows_each
from tests.desk.batch.books import audit, rows
from tests.desk.batch.test_cli import MARKUP, Page, rebalance
from tests.desk.files.folders import write

SETTINGS = 'as_of = 2026-01-05\ncash = "CASH"\ncurrency = "CHF"\n[defaults]\nmax_cash = "5%"\n'
MARKET = {
    "assets": "ticker,price\nAAPL,100\nBRK.B,50\nNA,20\n",
    "benchmark": "ticker,weight\nAAPL,0.4\nBRK.B,0.3\nNA,0.3\n",
}
FAMILIES = range(5)


def each_family(header, lines):
    return header + "\n" + "".join(lines.format(n=number) + "\n" for number in FAMILIES)


def run_of(folder, settings, **tables):
    with redirect_stdout(io.StringIO()) as said:
        rebalance(write(folder, settings, **MARKET | tables), "--no-progress")
    run = folder / "run"
    html = (run / "report.html").read_text(encoding="utf-8")
    return SimpleNamespace(folder=run, html=html, said=said.getvalue())


def section(html, name):
    return re.search(f'<section id="{name}">(.*?)</section>', html, re.DOTALL)[1]


def cells(html):
    """The text of each row in the bodies of tables."""
    found = re.findall("<tr><td>(.*?)</tr>", html, re.DOTALL)
    return [[unescape(re.sub("<.*?>", "", cell)) for cell in row.split("<td>")] for row in found]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """In five households, one account must sell Apple at a loss and the other must buy it."""
    return run_of(
        tmp_path_factory.mktemp("report"),
        SETTINGS,
        holdings=each_family("account,ticker,quantity", "Own {n},AAPL,10{n}\nIRA {n},CASH,9000")
        + "Quiet,AAPL,50\nOdd,AAPL,50\nBad,XYZ,1\n",
        accounts=each_family(
            "account,household,short_rate,long_rate,upper", "Own {n},H{n},0.4,0.2,\nIRA {n},H{n},,,"
        )
        + "Odd,,,,5\nQuiet,,,,\nBad,,,,\n",
        lots=each_family(
            "account,ticker,quantity,cost_per_share,acquired", "Own {n},AAPL,10{n},150,2025-06-02"
        ),
        recent_trades="account,ticker,date,quantity,gain\nOwn 0,NA,2025-12-20,-5,-10\n",
        limits=each_family("account,ticker,lower,upper", "Own {n},AAPL,,0.5\nIRA {n},AAPL,0.2,"),
    )


def test_the_head_gives_the_trade_date_and_the_currency(run):
    assert "Trade date <b>2026-01-05</b>" in run.html and "Amounts in <b>CHF</b>" in run.html


def test_an_account_says_when_its_cash_cannot_pay_its_costs(run, tmp_path):
    settings = 'cash = "CASH"\n[defaults]\nmax_cash = 0\nbuy_cost = 0.001\n'
    html = run_of(tmp_path, settings, holdings="account,ticker,quantity\nA,CASH,10000\n").html
    assert "cannot pay their trading costs of 10.00" in html and "cannot pay" not in run.html


def test_neither_is_guessed(tmp_path):
    html = run_of(tmp_path, 'cash = "CASH"', holdings="account,ticker,value\nA,AAPL,$900\n").html
    assert "No trade date is stated" in html and "No currency is stated" in html
    assert "USD" not in html and "No account needs attention" in html
    assert "Identify the lots" not in html


def test_every_account_that_is_questioned_needs_attention(run):
    assert ">7 accounts need attention</h1>" in run.html
    assert "\n7 accounts need attention\n" in run.said
    states = {row[0]: row[1] for row in cells(section(run.html, "accounts"))}
    assert (states["Bad"], states["Odd"], states["Quiet"]) == (
        "invalid_input",
        "check inputs",
        "certified",
    )
    assert all("wash sale" in states[f"Own {n}"] for n in FAMILIES)
    first, *_, last = states
    assert (first, last) == ("Bad", "Quiet")


def test_so_does_a_doubt_about_the_folder(tmp_path):
    holdings = "account,ticker,quantity\nA,AAPL,90\n"
    html = run_of(tmp_path, SETTINGS + "upper = 5", holdings=holdings).html
    assert ">1 question about the folder needs attention</h1>" in html


def test_repeated_notes_are_shown_once_and_none_is_lost(run):
    attention = section(run.html, "needs-attention")
    assert attention.count("meets a forced sale") == 5
    assert re.sub("<details.*?</details>", "", attention).count("meets a forced sale") == 1
    assert run.said.count("meets a forced sale") == 1
    assert "and 4 more like it, on 4 accounts" in run.said
    assert "CHECK: Odd: " in run.said


def test_resuming_a_finished_run_says_the_same(run, capsys):
    rebalance(run.folder.parent, "--resume")
    assert capsys.readouterr().out == run.said


def test_inspect_states_a_shared_doubt_once_with_every_account(tmp_path, capsys):
    holdings = "account,ticker,quantity\n" + "".join(f"{name},AAPL,9\n" for name in "ABCDEFG")
    write(tmp_path, SETTINGS + "long_rate = 0.2", holdings=holdings, **MARKET)
    main(["inspect", str(tmp_path)])
    said = capsys.readouterr().out
    assert said.count("tax rates but no lots") == 1
    assert "A, B, C, D, E, F, G: it has tax rates" in said


def test_the_list_agrees_with_the_tables(run):
    listed = {row[0]: row[3:] for row in cells(section(run.html, "accounts"))}
    orders = [row for row in rows(run.folder / "orders.csv") if row["account"] == "Own 0"]
    gains = [row for row in rows(run.folder / "gains.csv") if row["account"] == "Own 0"]
    record = next(each for each in audit(run.folder) if each["account"] == "Own 0")
    columns = ("gain", "disallowed"), ("tax",)
    assert listed["Own 0"] == [
        "10,000.00",
        str(len(orders)),
        *(f"{risk:.2%}" for risk in record["change"]["active_risk"]),
        f"{sum(float(row['value']) for row in orders) / 10_000:.2%}",
        *(f"{sum(float(row[n]) for row in gains for n in names):,.2f}" for names in columns),
    ]
    assert listed["Quiet"][-2:] == ["", ""]  # its tax is unknown, and not zero
    assert not any(listed["Bad"])


def test_accounts_are_grouped_by_household(run):
    listed = [(row[0], row[2]) for row in cells(section(run.html, "accounts")) if row[2]]
    assert listed == [(f"{kind} {n}", f"H{n}") for n in FAMILIES for kind in ("Own", "IRA")]
    assert section(run.html, "orders-by-account").count("<h3>Household H") == 5
    first = cells(section(run.html, "households"))[0]
    assert first[:4] == ["H0", "Own 0, IRA 0", "AAPL", "19,000.00"]
    assert first[-2] == "900.00"  # 18 shares are bought, at a loss of 50 each
    assert "Accounts linked</dt><dd>10<" in section(run.html, "solved-together")


def test_binding_limits_are_listed_with_their_use(tmp_path):
    assets = "ticker,price,buy_limit\nAAPL,100,1e6\nBRK.B,50,1000\nNA,20,\n"
    holdings = "account,ticker,quantity\nA,CASH,9000\nB,CASH,5000\n"
    run = run_of(tmp_path, SETTINGS, holdings=holdings, assets=assets)
    (row,) = cells(section(run.html, "solved-together"))
    (block,) = (each for each in rows(run.folder / "blocks.csv") if each["ticker"] == "BRK.B")
    assert row[:5] == ["BRK.B", "Buy", "1,000.00", "1,000.00", "100.0%"]
    assert float(row[5].replace(",", "")) == pytest.approx(1e4 * float(block["multiplier"]), 1e-4)
    assert "Limits on trades: 1 of 2 binding" in run.said and "Household" not in run.html


def test_every_order_states_its_side_and_its_identifier(run):
    shown = [row for row in cells(run.html) if row[0] in ("Buy", "Sell")]
    assert sorted((row[0].lower(), row[1], row[2], row[5]) for row in shown) == sorted(
        (row["side"], row["ticker"], row["quantity"], row["order_id"])
        for row in rows(run.folder / "orders.csv")
    )


def test_restrictions_and_lots(run):
    assert cells(section(run.html, "wash-sale-restrictions")) == [
        ["AAPL", "A loss would wash", "2026-02-04", "5"],  # by the forced purchases
        ["NA", "Do not buy", "2026-01-19", "1"],
    ]
    accounts = section(run.html, "orders-by-account")
    assert ["NA", "Do not buy", "2026-01-19"] in cells(accounts)
    assert accounts.count("not to be bought through <time>2026-02-04</time>: AAPL.") == 5
    assert "Identify the lots to the broker." in section(run.html, "summary")


def test_the_policy_allows_the_one_script(run):
    (script,) = re.findall("<script>(.*?)</script>", run.html, re.DOTALL)
    digest = b64encode(sha256(script.encode()).digest()).decode()
    assert f"script-src 'sha256-{digest}'\"" in run.html


def test_a_large_page_keeps_the_largest_orders_and_users_text_stays_text(tmp_path, monkeypatch):
    for name, value in {"_ORDER_ROWS": 1, "_LEAST_ROWS_EACH": 1, "_MOST_BUILT_AT_ONCE": 0}.items():
        monkeypatch.setattr(page, name, value)
    name, ticker = f"</noscript>{MARKUP}", "<IMG>"
    run = run_of(
        tmp_path,
        SETTINGS.replace("CHF", "<img>") + "short_rate = 0.4\nlong_rate = 0.2",
        holdings=f"account,ticker,quantity\n{name},{ticker},100\n",
        lots=f"account,ticker,quantity,cost_per_share,acquired\n{name},{ticker},100,150,2025-06-02\n",
        recent_trades=f"account,ticker,date,quantity,gain\n{name},{ticker},2025-12-20,-5,-10\n",
        loadings=f"ticker,Market,specific_variance\n{ticker},1,0.04\nBRK.B,1,0.04\nNA,1,0.04\n",
        **{table: text.replace("AAPL", ticker) for table, text in MARKET.items()},
    )
    assert "img" not in Page(run.folder / "report.html").tags and escape(name) in run.html
    (waiting,) = re.findall("<noscript>(.*?)</noscript>", run.html, re.DOTALL)
    assert run.html.count("</noscript>") == 1
    assert [row[:2] for row in cells(waiting) if row[0] in ("Buy", "Sell")] == [["Sell", ticker]]
    assert "The 1 largest of 3 orders" in waiting


@pytest.mark.parametrize(
    ("counts", "budget", "most"),
    [([10, 500], 510, 500), ([10, 10, 500], 100, 80), ([50] * 100, 10, 4), ([], 10, 4)],
)
def test_small_accounts_leave_their_room_to_large_ones(counts, budget, most):
    assert rows_each(counts, budget) == most
