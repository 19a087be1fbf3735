"""A row is a purchase, a sale or a holding only on evidence, and no evidence is ignored."""

import re

import pytest

from tests.desk.files.downloads import FORMS, ONE, RATES, read, refusal, summary
from tests.desk.files.histories import BROKERS, TRADED
from tests.desk.files.statement.test_lots_and_trades import (
    EXPECTED,
    HOLDINGS,
    LOTS,
    lots_of,
    rows_of,
)

SCHWAB = "Date,Action,Symbol,Description,Quantity,Price,Fees & Comm,Amount\n"
PLAIN = "Date,Symbol,Quantity,Price,Amount,Type\n"
IBKR = "Trades,Header,DataDiscriminator,Asset Category,Symbol,Date/Time,Quantity,Proceeds,"
IBKR += "Realized P/L\n"


def with_history(folder, text, settings=""):
    return read(folder, settings + RATES, holdings=HOLDINGS, lots=LOTS, recent_trades=text)


def trades_in(book):
    if not book.rows("recent_trades", "A"):
        return []
    return rows_of(book, "recent_trades", "A", "ticker", "date", "quantity")


def restrictions(book):
    table = book.account("A").problem.tax.restricted
    return set(zip(table.ticker, table.restriction, table.until.astype(str), strict=True))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("broker", BROKERS)
def test_only_the_trades_of_each_broker_are_read(tmp_path, broker, form):
    book = with_history(tmp_path, FORMS[form](BROKERS[broker]))
    assert trades_in(book) == TRADED
    assert restrictions(book) == {("YEW.B", "no_buy", "2026-01-21")}
    assert all("made a loss" in doubt for doubt in book.doubts)


def test_a_result_is_the_gain_so_a_sale_at_a_gain_is_free(tmp_path):
    book = with_history(tmp_path, BROKERS["Trading 212"].replace("-20", "20"))
    assert (restrictions(book), book.doubts) == (set(), [])


@pytest.mark.parametrize("header", ["ticker,date,quantity", "Symbol,Trade Date,Qty"])
def test_our_own_format_needs_no_further_evidence(tmp_path, header):
    assert trades_in(with_history(tmp_path, f"{header}\nOAK,2025-12-10,10\n")) == TRADED[:1]


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ("Date,Symbol,Qty,Price\n2025-12-10,OAK,10,40\n", "add a column called side"),
        (PLAIN + "2025-12-10,OAK,10,40,400,Cash\n", "add a column called side"),
        (PLAIN + "2025-12-10,OAK,10,40,400,Gift\n", "Type 'Gift' is neither buy nor sell"),
        (PLAIN + "2025-12-10,OAK,,40,400,Market sell\n", "Quantity is missing"),
        (PLAIN + "2025-12-10,OAK,-10,40,400,Buy\n", "is negative for a purchase"),
        (PLAIN + "2025-12-10,OAK,10,40,400,Cancel buy\n", "any trade that it cancels"),
        (PLAIN + "2025-12-10,OAK,10,40,-400,Sell\n", "Amount '-400' is money paid"),
        (
            PLAIN + "2025-12-10,OAK,200,,9,\n2025-12-11,OAK,1,40,-40,\n2025-12-11,OAK,-1,40,40,\n",
            "Amount '9' is money received",
        ),
        (PLAIN + "2025-12-10,OAK,7,,0,\n2025-12-11,OAK,-1,40,40,\n", "a column called side"),
        (PLAIN + "2025-12-10,OAK,10,40,400,Tax loss sale\n", "could be a sale or not"),
        (PLAIN + "2025-12-10,OAK,200,,9,\n2025-12-11,OAK,-1,40,40,Sell\n", "a column called side"),
        (SCHWAB + "12/10/2025,Buy,OAK,OAK INC,10,$40,,$400\n", "is money received"),
        (SCHWAB + "12/10/2025,Buy,OAK,Sold 10 OAK,10,$40,,-$400\n", "'Sold 10 OAK' disagree"),
        ("Date,Side,Symbol,Qty,Type\n2025-12-10,Buy,OAK,10,Dividend\n", "'Dividend' disagree"),
        ("Date,Side,Symbol,Qty,Status\n2025-12-10,Buy,OAK,10,Partial\n", "a column called filled"),
        ("Date,Side,Symbol,Filled,Status\n2025-12-10,Buy,OAK,10,Rejected\n", "was filled"),
        ("Date,Side,Symbol,Qty,Status\n2025-12-10,Buy,OAK,10,Z\n", "whether the trade took place"),
    ],
)
def test_a_trade_without_evidence_or_against_it_is_refused(tmp_path, history, message):
    assert re.search(f"row 2: .*{message}", with_history(tmp_path, history).inspect("A").error)


@pytest.mark.parametrize("day", ["2025-11-30", "2025-03-14"])
@pytest.mark.parametrize(
    "history",
    [
        PLAIN + "{},OAK,10,40,400,Gift\n",
        "ticker,date,quantity,gain\nOAK,{},-10,\n",
        "ticker,date,quantity\nYEWB,{},ten\n",
        "account,ticker,date,quantity\n,OAK,{},1\n",
        "account,ticker,date,quantity\na,OAK,{},1\n",
    ],
)
def test_a_row_before_the_window_refuses_nobody(tmp_path, history, day):
    book = with_history(tmp_path, history.format(day))
    assert [book.inspect(name).error for name in book.names] == [None]
    assert any("old" in note for note in book.skipped)


def test_the_first_day_of_the_window_is_in_it(tmp_path):
    rows = "2025-11-30,OAK,1,40,40,Gift\n2025-12-01,OAK,x,40,40,Buy\n"
    assert "row 3: Quantity 'x'" in with_history(tmp_path, PLAIN + rows).inspect("A").error


@pytest.mark.parametrize(
    ("history", "doubt"),
    [
        (SCHWAB + "{},Buy to Open,OAK 01/16/2026 45.00 C,CALL,2,$1.50,,-$300\n", "an option"),
        (SCHWAB + "{},BTO,OAK,OAK 1/16/2026 Call $45.00,2,$1.50,,-$300\n", "an option"),
        (
            IBKR + "Trades,Data,Order,Equity and Index Options,OAK 16JAN26 45 C,{},1,-50,69\n",
            "an option",
        ),
        ("Date,Side,Symbol,Qty,Status\n{},Sell,OAK,10,Pending\n", "not yet filled"),
        ("Open orders\nDate,Side,Symbol,Qty\n{},Sell,OAK,10\n", "not yet filled"),
    ],
)
def test_what_may_bear_on_a_wash_sale_is_questioned_while_it_is_recent(tmp_path, history, doubt):
    book = with_history(tmp_path, history.format("12/15/2025"))
    assert trades_in(book) == []
    assert [doubt in each for each in book.doubts] == [True]
    assert with_history(tmp_path, history.format("06/16/2025")).doubts == []


@pytest.mark.parametrize(
    ("history", "doubt"),
    [
        ("date,action,ticker,qty\n2025-12-10,Buy,OAK,1\n2025-12-22,Stock Split,OAK,9\n", "split"),
        (SCHWAB + "12/22/2025,SPL,OAK,,9S,,,\n12/10/2025,Buy,OAK,,1,$400,,-$400\n", "split"),
        ("ticker,date,quantity\nOAK260116C00045000,2025-12-10,1\n", "an option"),
        ("isin,date,quantity,gain\nUS0000000001,2025-12-10,-1,-5\n", "[aliases]"),
        ("ticker,date,quantity,gain\nOAK.TO,2025-12-10,-1,-5\n", "[aliases]"),
        ("ticker,date,side,quantity,currency\nOAK,2025-12-10,buy,1,CAD\n", "another currency"),
    ],
)
def test_a_trade_that_may_be_in_other_shares_is_questioned(tmp_path, history, doubt):
    book = with_history(tmp_path, history, 'currency = "USD"\n')
    assert [doubt in each for each in book.doubts] == [True]


def test_a_split_before_the_trades_is_not_questioned(tmp_path):
    history = SCHWAB + "12/09/2025,Stock Split,OAK,,9,,,\n12/10/2025,Buy,OAK,,10,$40,,-$400\n"
    book = with_history(tmp_path, history)
    assert (trades_in(book), book.doubts) == (TRADED[:1], [])


def test_a_purchase_that_closes_a_short_position_replaces_nothing(tmp_path):
    history = IBKR + "Trades,Data,Order,Stocks,PINE,2025-12-22,3,-375,12\n"
    assert restrictions(with_history(tmp_path, history)) == set()


def test_a_stock_award_is_a_purchase(tmp_path):
    book = with_history(tmp_path, SCHWAB + "12/15/2025,Stock Plan Activity,PINE,PINE,20,,,\n")
    assert restrictions(book) == {("PINE", "no_loss", "2026-01-14")}


@pytest.mark.parametrize(
    "history",
    [
        IBKR + "Trades,Data,Order,Stocks,YEW B,2025-12-22,-5,50,20\n"
        "Trades,Data,ClosedLot,Stocks,YEW B,2020-01-02,3,,{}\n"
        "Trades,Data,ClosedLot,Stocks,YEW B,2025-06-02,2,,{}\n",
        "Symbol,Closed Date,Quantity,Proceeds,Total Gain/Loss ($),Long Term (LT) Gain/Loss ($),"
        "Short Term (ST) Gain/Loss ($)\nYEW.B,12/22/2025,5,50,20,{},{}\n",
    ],
)
def test_a_loss_on_one_lot_counts_though_the_sale_gained(tmp_path, history):
    barred = {("YEW.B", "no_buy", "2026-01-21")}
    assert restrictions(with_history(tmp_path, history.format(26, -6))) == barred
    assert restrictions(with_history(tmp_path, history.format(14, 6))) == set()


@pytest.mark.parametrize(("gain", "spare"), [("25", 8), ("-25", 3), ("-0.01", 8), (None, 8)])
def test_only_a_stated_loss_uses_up_replacement_shares(tmp_path, gain, spare):
    history = f"ticker,date,quantity,gain\nPINE,2025-12-15,8,\nPINE,2025-12-22,-5,{gain}\n"
    if gain is None:
        history = SCHWAB + "12/15/2025,Buy,PINE,,8,$99,,-$792\n12/22/2025,Sell,PINE,,5,$99,,$495\n"
    lots = LOTS.replace("PINE,30,130", "PINE,8,99,2025-12-15\nPINE,22,130")
    book = read(tmp_path, RATES, holdings=HOLDINGS, lots=lots, recent_trades=history)
    assert book.account("A").problem.tax.replacements.shares[2] == spare
    assert (("PINE", "no_buy", "2026-01-21") in restrictions(book)) == (gain != "25")


def test_each_file_is_judged_by_its_own_header(tmp_path):
    (tmp_path / "recent_trades").mkdir()
    (tmp_path / "recent_trades/a.csv").write_text("ticker,date,quantity\nOAK,2025-12-10,10\n")
    (tmp_path / "recent_trades/b.csv").write_text(
        IBKR + "Trades,Data,Order,Stocks,YEW B,2025-12-22,-5,50,-20\n"
    )
    assert trades_in(with_history(tmp_path, None)) == TRADED


DATED = "Symbol,Trade Date,Quantity,{}\nOAK,2025-01-02,200,{}\nPINE,2025-01-03,30,{}\n"


@pytest.mark.parametrize(
    ("holdings", "message"),
    [
        (
            DATED.format("Transaction Type", "BUY", "BUY") + "CASH,2025-02-03,9,WITHDRAWAL\n",
            "row 4",
        ),
        (DATED.format("What", "Bought", "Sold"), "What 'Sold' does not add to a position"),
        (DATED.format("Description", "Bought 200 OAK", "Sold 30 PINE"), "'Sold 30 PINE'"),
        (DATED.format("Activity", "Buy", "Dividend"), "'Dividend' does not add"),
        (DATED.format("Activity", "Buy", "Venta"), "'Venta' does not say that the row adds"),
        (DATED.format("Amount", "-8000", "3700"), "Amount '3700' is money received"),
        (DATED.format("Status", "Open", "Pending"), "'Pending' does not say that the row is held"),
        (DATED.format("State", "Open", "Closed"), "call the column status"),
        (DATED.format("Remaining", "200", "12"), "name the shares still held"),
        (DATED.format("Date Sold", "2025-03-03", "2025-03-04"), "marks a sale"),
        (DATED.format("Flag", "Long", "Short"), "a short position or a holding period"),
        ("Symbol,Side,Qty\nOAK,Buy,200\nPINE,Sell,30\n", "Side 'Sell'"),
        ("Symbol,Qty,Value (EUR)\nOAK,200,8050\n", "is not in USD"),
        ("Symbol,Qty,Value\nOAK,200,€8050\n", "is not in USD"),
        ("Symbol,Qty,Price,Price Currency\nOAK,200,40,CAD\n", "'CAD' is not USD"),
        ("Symbol,Value (USD),Value (CAD)\nOAK,80,110\n", "could both be the value"),
        (
            "Symbol,Qty,Price,Quoted in,Book Value (CAD),Book Value (Market)\n"
            "OAK,200,40,USD,9000,6000\nPINE,30,125,CAD,3000,3000\n",
            "'CAD' is not USD",
        ),
        ("OFXHEADER:100\nDATA:OFXSGML\n\n<OFX></OFX>\n", "is an OFX or QFX statement"),
    ],
)
def test_a_holding_that_a_column_contradicts_is_refused(tmp_path, holdings, message):
    assert message in refusal(tmp_path, 'currency = "USD"\n', holdings=holdings)


@pytest.mark.parametrize(
    ("title", "oak", "pine", "yew"),
    [
        ("Status", "Open", "Open", "Closed"),
        ("Order Status", "Filled", "Filled", "Cancelled"),
        ("Date Sold", "", "", "2025-06-02"),
        ("Remaining Quantity", "200", "30", "0"),
        ("Shares Sold", "0", "", "7"),
    ],
)
def test_what_is_closed_is_not_held(tmp_path, title, oak, pine, yew):
    text = DATED.format(title, oak, pine) + f"YEW.B,2025-01-06,7,{yew}\nCASH,,500.5,\n"
    assert summary(read(tmp_path, holdings=text)) == ONE
    rows = [*LOTS.splitlines(), "YEW.B,7,9,2025-01-06"]
    cells = [title, *(("190", "10") if oak == "200" else (oak, oak)), pine, yew]
    lots = "".join(f"{row},{cell}\n" for row, cell in zip(rows, cells, strict=True))
    assert lots_of(read(tmp_path, RATES, holdings=HOLDINGS, lots=lots), "A") == EXPECTED


@pytest.mark.parametrize(
    ("title", "oak", "pine"),
    [
        ("Analyst Rating", "Buy", "Sell"),
        ("Type", "Growth", "Dividend"),
        ("Term", "Long", "Short"),
        ("Description", "Best Buy", "Sale Group Inc"),
        ("Transaction Type", "Buy", "Transfer in"),
        ("Close Date", "2025-12-31", "2025-12-31"),
        ("Last Sale Date", "2025-12-31", ""),
        ("View", "Hold", "Sell"),
        ("Exchange", "New York", "New York"),
        ("Name", "B Oak", "S P Pine"),
    ],
)
def test_words_that_are_about_something_else_change_nothing(tmp_path, title, oak, pine):
    book = read(tmp_path, holdings=DATED.format(title, oak, pine) + "CASH,,500.5,\n")
    assert summary(book) == ONE
    assert not book.inspect("account").doubts


def test_an_option_that_any_column_calls_one_is_not_its_stock(tmp_path):
    text = "Symbol,Right,Qty,Price,Value\nOAK,,2,40.25,80.5\nOAK,CALL,1,0.4,40\n"
    assert summary(read(tmp_path, holdings=text))["account"][2] == {"OAK": 2, "OAK option": 1}


def test_a_direction_under_another_title(tmp_path):
    book = read(tmp_path, holdings=DATED.format("Position Direction", "LONG", "SHORT"))
    assert summary(book)["account"][2] == {"OAK": 200, "PINE": -30}


def test_prices_in_pence_beside_values_in_pounds(tmp_path):
    text = 'Code,Units held,Price (pence),Value (£)\nOAK,200,"4,025.00","8,050.00"\n'
    text += 'PINE,30,"12,550.00","3,765.00"\n'
    assert summary(read(tmp_path, holdings=f"Total cash:,500.50\n\n{text}")) == ONE
