"""Columns of flags, remarks, debits and costs count as evidence, and mislead no reading."""

import re

import pytest

from tests.desk.files.downloads import ONE, RATES, read, refusal, summary
from tests.desk.files.histories import TRADED
from tests.desk.files.statement.test_evidence import DATED, restrictions, trades_in, with_history
from tests.desk.files.statement.test_lots_and_trades import EXPECTED, HOLDINGS, LOTS, lots_of

SOLD = TRADED[1:]


@pytest.mark.parametrize(
    ("title", "oak", "yew", "trades"),
    [
        ("Cancelled", "Y", "N", SOLD),
        ("is_canceled", "true", "false", SOLD),
        ("Void", "1", "0", SOLD),
        ("Cancel Date", "2025-12-10", "", SOLD),
        ("Executed", "No", "Yes", SOLD),
        ("Cum Qty", "0", "5", SOLD),
        ("Cancelled", "N", "N", TRADED),
        ("Settled", "N", "N", TRADED),
        ("Expired", "2026-03-20", "", TRADED),
    ],
)
def test_a_status_may_be_a_title_over_yes_and_no(tmp_path, title, oak, yew, trades):
    rows = f"2025-12-10,Buy,OAK,10,{oak}\n2025-12-22,Sell,YEW.B,5,{yew}\n"
    assert trades_in(with_history(tmp_path, f"Date,Side,Symbol,Qty,{title}\n{rows}")) == trades


@pytest.mark.parametrize("gain", ["-20", "unknown"])
@pytest.mark.parametrize("note", ["tax loss harvest", "withdrawal", "fee", "Dividend cut"])
def test_a_remark_never_drops_a_sale(tmp_path, note, gain):
    history = f"ticker,date,quantity,gain,note\nYEW.B,2025-12-22,-5,{gain},{note}\n"
    assert restrictions(with_history(tmp_path, history)) == {("YEW.B", "no_buy", "2026-01-21")}


SIGNED = "Date,Symbol,Qty,Details\n2025-12-10,OAK,200,{}\n2025-12-22,YEW.B,-5,\n"


@pytest.mark.parametrize(
    "history",
    [
        SIGNED.format("Quarterly dividend"),
        SIGNED.format("OAK INC CASH DIV ON 200 SHS"),
        SIGNED.format("OAK INC SOLD"),
        "ticker,date,quantity,gain,note\nOAK,2025-12-10,10,,deposit invested\n",
        "Symbol,Date,Qty,Amount,Gain/Loss\nOAK,2025-12-10,10,400,\n",
        "Symbol,Date,Qty,Sale Price,Gain\nOAK,2025-12-10,10,40,\n",
        "Symbol,Date,Qty,Direction,Gain\nOAK,2025-12-10,10,-1,\n",
        "Trades\nSymbol,Date,Qty,Price\nYEW.B,2025-12-22,-5,10\n\n"
        "Dividends\nSymbol,Date,Qty,Price\nOAK,2025-12-10,200,0.1\n",
    ],
)
def test_a_positive_quantity_is_no_purchase_against_other_signs(tmp_path, history):
    assert "add a column called side" in with_history(tmp_path, history).inspect("A").error


def test_a_funds_name_says_nothing_against_a_purchase(tmp_path):
    book = with_history(tmp_path, SIGNED.format("OAK US DIVIDEND EQUITY"))
    assert trades_in(book) == [("OAK", "2025-12-10", 200), *SOLD]


@pytest.mark.parametrize(
    ("titles", "oak", "yew"),
    [("Debit,Credit", "400,", ",50"), ("Amount,Cash Impact", "400,-400", "50,50")],
)
def test_the_signs_of_the_money_in_other_columns(tmp_path, titles, oak, yew):
    history = f"Date,Symbol,Qty,Price,{titles},Side\n2025-12-10,OAK,10,40,{oak},{{0}}\n"
    history += f"2025-12-22,YEW.B,5,10,{yew},{{0}}\n"
    assert trades_in(with_history(tmp_path, history.format(""))) == TRADED
    assert "is money received" in with_history(tmp_path, history.format("Buy")).inspect("A").error


def test_an_unknown_state_among_known_ones(tmp_path):
    rows = "2025-12-10,Buy,OAK,10,Killed\n2025-12-22,Sell,YEW.B,5,Filled\n"
    book = with_history(tmp_path, f"Date,Side,Symbol,Qty,State\n{rows}")
    assert "State 'Killed' does not say whether" in book.inspect("A").error


@pytest.mark.parametrize(("title", "cell"), [("Put/Call", "C"), ("Multiplier", "100")])
def test_an_option_that_only_a_letter_or_a_multiplier_shows(tmp_path, title, cell):
    book = with_history(tmp_path, f"Date,Side,Symbol,Qty,{title}\n2025-12-10,Buy,OAK,1,{cell}\n")
    assert trades_in(book) == [] and "an option was bought" in book.doubts[0]


@pytest.mark.parametrize(
    ("titles", "loss", "gain"),
    [
        ("Proceeds,Cost Basis,Gain/Loss", "50,70,20", "50,30,20"),
        ("Price,Cost Basis,Gain", "10,70,0", "10,50,0"),
        ("Gain,Loss", "0,20", "20,0"),
        ("Gain/Loss,Outcome", "20,Loss", "20,Gain"),
        ("Proceeds,Cost Basis", "50,0.00", "50,0.01"),
        ("Proceeds,Cost Basis (per share)", "50,14", "50,6"),
    ],
)
def test_any_column_that_shows_a_loss_bars_buying_back(tmp_path, titles, loss, gain):
    history = f"Date,Side,Symbol,Qty,{titles}\n2025-12-22,Sell,YEW.B,5,{{}}\n"
    barred = {("YEW.B", "no_buy", "2026-01-21")}
    assert restrictions(with_history(tmp_path, history.format(loss))) == barred
    assert restrictions(with_history(tmp_path, history.format(gain))) == set()


def test_a_cost_basis_for_each_share_is_no_total(tmp_path):
    lots = LOTS.replace("cost_per_share", "Cost Basis (per share)")
    assert lots_of(read(tmp_path, RATES, holdings=HOLDINGS, lots=lots), "A") == EXPECTED


@pytest.mark.parametrize(("day", "refused"), [("01/02/2025", False), ("12/02/2025", True)])
def test_the_order_of_day_and_month_matters_only_near_the_window(tmp_path, day, refused):
    book = with_history(tmp_path, f"ticker,date,quantity\nOAK,{day},10\n")
    assert bool(book.inspect("A").error) == refused


@pytest.mark.parametrize(
    ("title", "oak", "pine", "message"),
    [
        ("Is Closed", "false", "true", "is not held"),
        ("Sold", "N", "Y", "is not held"),
        ("Active", "1", "0", "is not held"),
        ("Short", "N", "Y", "marks a short position"),
        ("Short Quantity", "0", "30", "marks a short position"),
        ("Type", "Margin", "Short", "marks a short position"),
    ],
)
def test_a_holding_that_is_marked_closed_or_short(tmp_path, title, oak, pine, message):
    assert re.search(
        f"row 3: .*{message}", refusal(tmp_path, holdings=DATED.format(title, oak, pine))
    )


@pytest.mark.parametrize(
    ("oak", "pine", "doubts"),
    [
        ("Buy and hold", "Dividend growth", 0),
        ("Buy-write", "Dividend", 0),
        ("", "Sell after January", 1),
    ],
)
def test_a_remark_on_a_holding_is_no_history(tmp_path, oak, pine, doubts):
    book = read(tmp_path, holdings=DATED.format("Plan", oak, pine) + "CASH,,500.5,\n")
    assert summary(book) == ONE
    assert len(book.inspect("account").doubts) == doubts


NOTED = "ticker,date,quantity,gain,note\nOAK,2025-12-10,10,,{}\nYEW.B,2025-12-22,-5,-20,{}\n"


def test_remarks_that_speak_of_other_trades(tmp_path):
    history = NOTED.format("replaces what was sold", "Buy back in February")
    assert trades_in(with_history(tmp_path, history)) == TRADED
    history = NOTED.format("Sold PINE for this", "")
    assert "add a column called side" in with_history(tmp_path, history).inspect("A").error


def test_a_count_of_zero_is_no_status(tmp_path):
    assert summary(read(tmp_path, holdings=DATED.format("Held", 0, 0) + "CASH,,500.5,\n")) == ONE


def test_shares_that_left_for_no_stated_money_may_have_been_sold(tmp_path):
    history = "Date,Type,Symbol,Shares\n2025-12-22,Withdrawal,{},-5\n"
    book = with_history(tmp_path, history.format("YEW.B"))
    assert "'Withdrawal' could be a sale or not" in book.inspect("A").error
    assert with_history(tmp_path, history.format("CASH")).inspect("A").error is None


@pytest.mark.parametrize(
    ("title", "oak", "yew"),
    [
        ("Name", "Interest Rate Hedged", "Dividend Achievers"),
        ("Security Name", "Oak High Dividend", "Purchase Point Media"),
        ("strategy", "dividend growth", "tax harvest"),
        ("type", "", "Short term"),
        ("status", "Allocated", "Allocated"),
    ],
)
def test_a_name_or_a_term_is_no_event(tmp_path, title, oak, yew):
    assert (
        trades_in(with_history(tmp_path, NOTED.replace("note", title).format(oak, yew))) == TRADED
    )


def test_an_identifier_and_a_fee_leave_a_blank_gain_a_purchase(tmp_path):
    history = "trade_id,ticker,date,quantity,fee,gain\n7,OAK,2025-12-10,10,1,\n"
    assert trades_in(with_history(tmp_path, history)) == TRADED[:1]


def test_negative_cash_does_not_show_that_sales_have_a_sign(tmp_path):
    history = "Date,Symbol,Qty,Price\n2025-12-10,CASH,-300,1\n2025-12-22,YEW.B,5,10\n"
    assert "add a column called side" in with_history(tmp_path, history).inspect("A").error
