import pytest

from prism.desk.ledger.roll import roll
from prism.model.errors import InputError
from tests.desk.batch.books import rows
from tests.desk.ledger.days import advance, desk, held, lots, orders, put, rebalance, settings
from tests.release.test_second_release import SECOND

HEADER = "account,ticker,side,quantity,price"


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Ann must sell all of her BBB, which is in two lots, and buys AAA."""
    own = ["Ann,BBB,60,20,2020-01-02", "Ann,BBB,40,45,2021-01-04", "Ann,CCC,100,45,2020-01-02"]
    folder = desk(tmp_path_factory.mktemp("fills"), lots=own, exclusions="ticker\nBBB\n")
    assert orders(folder)["Ann", "BBB"] == -100 and orders(folder)["Ann", "AAA"] > 30
    return folder


def filled(day, tmp_path, fills):
    (tmp_path / "fills.csv").write_text(fills)
    roll(day, rebalance(day), tmp_path / "next", fills=tmp_path / "fills.csv")
    return tmp_path / "next"


def test_partial_fills_at_other_prices_with_fees(day, tmp_path):
    fills = "Ann,BBB,sell,30,51,3,\nAnn,BBB,sell,20,49,,2025-06-03\nAnn,AAA,buy,10,50.5,2,\n"
    out = filled(day, tmp_path, f"{HEADER},fee,date\n{fills}")
    assert held(out) == {"AAA": 10, "BBB": 50, "CCC": 100, "CASH": 100 + 1527 + 980 - 507}
    assert lots(out, "AAA") == [(10, 50.7, "2025-06-02")]
    assert lots(out, "BBB") == [(50, 20, "2020-01-02")]  # the lot of least tax went first
    sales = [(r["date"], r["gain"]) for r in rows(out / "recent_trades.csv") if r["gain"]]
    assert sales == [("2025-06-02", "177"), ("2025-06-03", "40"), ("2025-06-03", "290")]
    assert settings(out).realised_this_year == 507


def test_a_copy_of_the_orders_is_the_same_as_no_fills(day, tmp_path):
    out = filled(day, tmp_path, (rebalance(day) / "orders.csv").read_text())
    roll(day, rebalance(day), tmp_path / "plain")
    for path in out.iterdir():
        assert path.read_bytes() == (tmp_path / "plain" / path.name).read_bytes()


def test_a_brokers_titles_and_charges(day, tmp_path):
    name = next(r["order_id"] for r in rows(rebalance(day) / "orders.csv") if r["ticker"] == "BBB")
    fills = (
        f"Order No;Filled Qty;Avg Price;Commission;Exchange Fee\n{name.lower()};-10;50,25;1;0,5\n"
    )
    assert held(filled(day, tmp_path, fills))["CASH"] == 100 + 502.5 - 1.5


def test_columns_that_agree_with_the_fills_change_nothing(day, tmp_path):
    row = "Ann,BBB,sell,10,50,Trade,Sold 10 BBB,Good till cancel,Best Buy Inc"
    fills = f"{HEADER},Type,Memo,Duration,Name,Exec ID\n{row},E1\n{row},E2\n"
    assert held(filled(day, tmp_path, fills))["BBB"] == 80


@pytest.mark.parametrize(
    ("titles", "cells", "fee"),
    [
        ("Commission,SEC Fee,Total Fees", "1,0.1,1.1", 1.1),
        ("Commission,SEC Fee,TAF Fee,Total Fees", "1,0.1,0.2,0.3", 1.3),
        ("Total Fees", "1.1", 1.1),
        ("Commission,Fees,ExchangeFee", "1,0.1,0.2", 1.3),
        ("Commission,Commission Rate,Commission Currency,Fee per share", "1,0.2,USD,0.1", 1),
        ("fee,Net of fees,Net Amount,Principal", "1,499,499,500", 1),
    ],
)
def test_each_charge_is_counted_once(day, tmp_path, titles, cells, fee):
    out = filled(day, tmp_path, f"{HEADER},{titles}\nAnn,BBB,sell,10,50,{cells}\n")
    assert held(out)["CASH"] == pytest.approx(600 - fee)


def test_running_totals_beside_each_execution_agree_with_it(tmp_path):
    ordered = -orders(folder := desk(tmp_path))["Ann", "BBB"]
    out, rolled = advance(
        folder,
        f"{HEADER},CumQty,Leaves Qty,Avg Px,Amount\n"
        f"Ann,BBB,sell,10,50,10,{ordered - 10},50,500\n"
        f"Ann,BBB,sell,5,53,15,{ordered - 15},51,265\n",
    )
    assert held(out)["CASH"] == 865 and not rolled.doubts


@pytest.mark.parametrize(
    ("title", "cell", "doubt"),
    [("Net Amount", 490, "Net Amount is 490.00, but"), ("fee", 100, "a fee of 100 is a tenth")],
)
def test_an_implausible_amount_or_fee_is_questioned(tmp_path, title, cell, doubt):
    _, rolled = advance(desk(tmp_path), f"{HEADER},{title}\nAnn,BBB,sell,10,50,{cell}\n")
    assert doubt in rolled.doubts[0]


def test_a_corrected_copy_of_the_orders_may_keep_their_values(tmp_path):
    text = (rebalance(folder := desk(tmp_path)) / "orders.csv").read_text()
    _, rolled = advance(folder, text.replace(",50,", ",49.9,"))
    assert not rolled.doubts and not rolled.notes


@pytest.mark.parametrize("text", ["06/03/2025", "03/06/2025"])
def test_the_days_of_the_roll_settle_an_ambiguous_date(day, tmp_path, text):
    out = filled(day, tmp_path, f"{HEADER},date\nAnn,AAA,buy,1,50,{text}\n")
    assert lots(out, "AAA") == [(1, 50, "2025-06-03")]


def test_a_price_in_another_currency_is_refused(tmp_path):
    folder = desk(tmp_path, top='cash = "CASH"\ncurrency = "USD"')
    with pytest.raises(InputError, match="'€50' is not in USD"):
        advance(folder, f"{HEADER}\nAnn,BBB,sell,10,€50\n")


def test_a_total_is_no_fill(day, tmp_path):
    fills = f"{HEADER}\nAnn,BBB,sell,10,50\nAnn,BBB,sell,5,50\nTotal,,,15,100\n"
    assert held(filled(day, tmp_path, fills))["BBB"] == 85


@pytest.mark.parametrize("fills", ["", "Ann,BBB,sell,0,\n"])
def test_nothing_filled_changes_nothing(day, tmp_path, fills):
    assert held(filled(day, tmp_path, f"{HEADER}\n{fills}")) == held(day)


@pytest.mark.parametrize(
    ("fills", "reason"),
    [
        ("order_id,quantity,price\nPR00,1,50", "row 2: the run has no order 'PR00'"),
        (f"{HEADER}\nBob,BBB,sell,1,50", "no order of 'Bob'"),
        (f"{HEADER}\nAnn,BBB,buy,1,50", "contradicts its order"),
        (f"{HEADER}\nAnn,BBB,,1,50", "give order_id, or else"),
        (f"{HEADER}\nAnn,BBB,lend,1,50", "neither buy nor sell"),
        (f"{HEADER}\nAnn,AAA,buy,-1,50", "quantity is negative"),
        (f"{HEADER}\nAnn,BBB,sell,60,50\nAnn,BBB,sell,60,50", "row 3: the fills add up to 120"),
        (f"{HEADER}\nAnn,BBB,sell,1,50\nTotal,,,3,", "the total is 3 shares"),
        (f"{HEADER}\nAnn,BBB,sell,1,5000", "far from the order's 50"),
        (f"{HEADER}\nAnn,BBB,sell,1,", "price is missing"),
        (f"{HEADER},fee\nAnn,BBB,sell,1,50,-1", "is below 0"),
        (f"{HEADER},date\nAnn,BBB,sell,1,50,2025-05-30", "before the run's"),
        (f"{HEADER},date\nAnn,BBB,sell,1,50,2025-06-04", "give a later --as-of"),
        (f"{HEADER},date\nAnn,BBB,sell,1,50,soon", "is no date"),
        (f"{HEADER},status\nAnn,BBB,sell,1,50,Cancelled", "does not say that it was traded"),
        (f"{HEADER},Type\nAnn,BBB,sell,1,50,Cancel", "Type 'Cancel' does not say"),
        (f"{HEADER},Type\nAnn,BBB,sell,1,50,Dividend", "Type 'Dividend' does not say"),
        (f"{HEADER},Order Status\nAnn,BBB,sell,1,50,Rejected", "'Rejected' does not say"),
        (f"{HEADER},Memo\nAnn,BBB,sell,1,50,Bought 1 BBB", "'Bought 1 BBB' contradicts"),
        (f"{HEADER},Exec ID\nAnn,BBB,sell,1,50,E1\nAnn,BBB,sell,1,50,E1", "'E1' appears twice"),
        (f"{HEADER},Filled Qty\nAnn,BBB,sell,30,50,10", "Filled Qty '10' disagrees with quantity"),
        (f"{HEADER},Executed\nAnn,BBB,sell,30,50,0", "Executed '0' disagrees"),
        (f"{HEADER},Remaining\nAnn,BBB,sell,30,50,29.5", "Remaining '29.5' disagrees"),
        (f"{HEADER},Avg Fill Price\nAnn,BBB,sell,30,50,50.4", "'50.4' disagrees with price"),
        (f"{HEADER},fee,Total Fees\nAnn,BBB,sell,30,50,1,1.5", "not the sum of the other charges"),
        (f"{HEADER},fee\nAnn,BBB,sell,0,,5", "row 2: a fee needs shares"),
        (f"{HEADER},date\nAnn,BBB,sell,1,50,07/02/2025", "could be two"),
        ("account,ticker,side,quantity\nAnn,BBB,sell,1", "no column for"),
    ],
)
def test_a_bad_fill_refuses_the_roll(day, tmp_path, fills, reason):
    with pytest.raises(InputError, match=reason):
        filled(day, tmp_path, fills + "\n")
    assert not (tmp_path / "next").exists()


def test_a_fill_after_a_split_is_in_the_new_shares(tmp_path):
    folder = desk(tmp_path, exclusions="ticker\nBBB\n")
    rebalance(folder)
    put(folder, corporate_actions=["2025-06-03,BBB,split,4,,"])
    fills = "Ann,BBB,sell,50,50,2025-06-02\nAnn,BBB,sell,160,12,2025-06-03\n"
    out, _ = advance(folder, f"{HEADER},date\n{fills}")
    assert lots(out, "BBB") == [(40, 11.25, "2020-01-02")]
    assert held(out)["CASH"] == 100 + 2500 + 1920


def test_a_withdrawal_waits_for_the_cash_that_fills_did_not_raise(tmp_path):
    folder = desk(tmp_path, "cash_flow = -3000")
    out, _ = advance(folder, f"{HEADER}\nAnn,BBB,sell,10,50\n")
    assert (held(out)["CASH"], settings(out).cash_flow) == (0, -2400)


def test_a_run_without_identifiers_takes_fills_by_name(tmp_path):
    order = next(r for r in rows(SECOND / "folder-run" / "orders.csv") if r["side"] == "buy")
    account, ticker = order["account"], order["ticker"]
    (tmp_path / "fills.csv").write_text(f"{HEADER}\n{account},{ticker},buy,1,{order['price']}\n")
    roll(
        SECOND / "accounts", SECOND / "folder-run", tmp_path / "next", None, tmp_path / "fills.csv"
    )
    before, after = held(SECOND / "accounts", account), held(tmp_path / "next", account)
    assert after[ticker] == before.get(ticker, 0) + 1
    assert after["CASH"] == pytest.approx(before["CASH"] - float(order["price"]))
