"""Lots and histories of trades as custodians export them."""

import pytest

from prism.desk.files.accounts.reader import read_accounts
from tests.desk.files.downloads import (
    ETRADE,
    FORMS,
    IBKR_STATEMENT,
    RATES,
    SCHWAB,
    THINKORSWIM,
    VANGUARD,
    read,
    refusal,
)

HOLDINGS = "account,ticker,quantity\nA,OAK,200\nA,PINE,30\nA,CASH,500\n"
LOTS = "ticker,quantity,cost_per_share,acquired\nOAK,190,30,2023-04-05\nOAK,10,40,2025-12-10\n"
LOTS += "PINE,30,130,2025-02-03\n"
EXPECTED = [
    ("OAK", 190, 30, "2023-04-05"),
    ("OAK", 10, 40, "2025-12-10"),
    ("PINE", 30, 130, "2025-02-03"),
]
BOUGHT, LOSS = ("OAK", "2025-12-10", 10, 0), ("YEW.B", "2025-12-12", -5, -20)
UNTOLD = ("YEW.B", "2025-12-12", -5, -0.01)

HISTORIES = {
    "Schwab": (
        "Date,Action,Symbol,Description,Quantity,Price,Fees & Comm,Amount\n"
        "12/11/2025 as of 12/10/2025,Reinvest Shares,OAK,OAK INC,10,$40.00,,-$400.00\n"
        "12/10/2025,Reinvest Dividend,OAK,OAK INC,,,,$400.00\n"
        "12/12/2025,Sell,YEW/B,YEW,5,$10.00,$0.01,$49.99\n"
        "12/01/2025,MoneyLink Transfer,,Tfr BANK,,,,$100.00\n"
        "12/02/2025,Stock Split,PINE,PINE CORP,15,,,\n"
        "Transactions Total,,,,,,,$149.99\n",
        [BOUGHT, UNTOLD],
    ),
    "Schwab's realised gains": (
        '"Realized Gain/Loss - Lot Details for ...410 as of Wed Dec 31 2025"\n'
        "Symbol,Name,Closed Date,Opened Date,Quantity,Proceeds,Cost Basis (CB),Gain/Loss (%),"
        "Gain/Loss ($)\nYEW.B,YEW,12/12/2025,03/04/2025,5,$50.00,$70.00,-28.57%,-$20.00\n"
        "Total,,,,,$50.00,$70.00,,-$20.00\n",
        [LOSS],
    ),
    "Fidelity": (
        "\n\nRun Date,Account,Account Number,Action,Symbol,Type,Quantity,Price ($),Amount ($)\n"
        "12/10/2025,Joint,A,REINVESTMENT OAK INC (OAK) (Cash),OAK,Cash,10,40,-400\n"
        "12/10/2025,Joint,A,DIVIDEND RECEIVED BEST BUY (Cash),PINE,Cash,0.000,,9\n"
        "12/10/2025,Joint,A,REINVESTMENT MONEY FUND (Cash),MMFXX,Cash,2,1,-2\n"
        "12/12/2025,Joint,A,YOU SOLD BEST BUY (Cash),YEW.B,Cash,-5,10,50\n\n"
        '"Date downloaded 12/31/2025 4:00 pm"\n',
        [BOUGHT, UNTOLD],
    ),
    "Merrill": (
        "Trade Date,Pending/Settled,Account #,Type,Description 1 ,Symbol/CUSIP #,Quantity\n"
        "12/10/2025,Settled,A,SecurityTransactions,Purchase,OAK,10\n"
        "12/10/2025,Settled,A,Other,Reinvestment Program,PINE,--\n",
        [BOUGHT],
    ),
    "Robinhood": (
        "Activity Date,Settle Date,Instrument,Description,Trans Code,Quantity,Price,Amount\n"
        '12/10/2025,12/11/2025,OAK,"Oak\nCUSIP: 000000101",Buy,10,$40.00,($400.00)\n'
        "12/9/2025,12/9/2025,PINE,Cash Div,CDIV,,,$4.00\n12/8/2025,12/8/2025,PINE,Split,SPL,15S,,\n"
        ",,,,,,,,This file is invented and is no advice of any kind.\n",
        [BOUGHT],
    ),
    "Vanguard": (VANGUARD.replace("8100", "A"), [BOUGHT]),
    "Interactive Brokers": (IBKR_STATEMENT, [BOUGHT, LOSS]),
    "thinkorswim": (THINKORSWIM, [BOUGHT]),
    "a run's gains": (
        "account,ticker,acquired,quantity,cost_per_share,price,term,gain,disallowed,tax,lot_id,date\n"
        "A,YEW.B,2025-03-04,5,14,10,short,-20.00,0.00,-8.00,,2025-12-12\n",
        [LOSS],
    ),
}


def rows_of(book, table, account, *names):
    (rows,) = book.rows(table, account)
    columns = rows.columns | {"ticker": book.risk.assets.to_numpy()[rows.columns["asset"]]}
    cells = [columns[n].astype(str) if n in ("date", "acquired") else columns[n] for n in names]
    return list(zip(*(column.tolist() for column in cells), strict=True))


def lots_of(book, account):
    assert book.account(account).problem.tax is not None
    return rows_of(book, "lots", account, "ticker", "quantity", "cost_per_share", "acquired")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", HISTORIES)
def test_each_history_in_each_form(tmp_path, layout, form):
    text, expected = HISTORIES[layout]
    book = read(tmp_path, RATES, holdings=HOLDINGS, lots=LOTS, recent_trades=FORMS[form](text))
    assert rows_of(book, "recent_trades", "A", "ticker", "date", "quantity", "gain") == expected
    assert book.account("A").problem.ceiling[2] == (0 if expected != [BOUGHT] else float("inf"))
    assert any("made a loss" in note for note in book.doubts) == (UNTOLD in expected)


def test_the_first_releases_gains_have_no_date(tmp_path):
    gains = "account,ticker,acquired,quantity,cost_per_share,price,term,gain,disallowed,tax\n"
    gains += "A,YEW.B,2025-03-04,5,14,10,short,-20.00,0.00,-8.00\n"
    book = read(tmp_path, RATES, holdings=HOLDINGS, lots=LOTS, recent_trades=gains)
    assert book.account("A").problem.ceiling[2] == 0
    assert "has no dates" in book.doubts[0]


@pytest.mark.parametrize("action", ["Cancel Buy", "Gift"])
def test_an_unclear_action_that_moves_shares_is_refused(tmp_path, action):
    trades = f"date,action,ticker,quantity\n2025-12-10,{action},OAK,3\n"
    found = refusal(tmp_path, RATES, holdings=HOLDINGS, lots=LOTS, recent_trades=trades)
    assert f"row 2: action '{action}' is neither buy nor sell" in found


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("text", [IBKR_STATEMENT, ETRADE], ids=["IBKR", "ETRADE"])
def test_one_statement_gives_holdings_and_lots(tmp_path, text, form):
    files = '[files]\nholdings = "holdings.csv"\nlots = "holdings.csv"\n'
    book = read(tmp_path, files + RATES, holdings=FORMS[form](text))
    assert lots_of(book, *book.names) == EXPECTED


@pytest.mark.parametrize("form", FORMS)
def test_a_file_of_lots_for_each_position(tmp_path, form):
    header = "Open Date,Quantity,Price,Cost/Share,Cost Basis,Holding Period\n"
    files = {
        "Lot Details.csv": f'"OAK Lot Details for XXXX-0410 as of 4 PM, 12/31/2025"\n\n{header}'
        "04/05/2023 10:00:00,200,$40.25,$30.00,$6000.00,Long Term\nTotal,200,--,--,$6000.00,--\n",
        "Lot Details (1).csv": f"YEW/B Lot Details for ...977 as of 12/31/2025\n{header}"
        "02/03/2025,7,$10.00,$11.00,$77.00,Short Term\n",
    }
    for name, text in files.items():
        saved = FORMS[form](text)
        (tmp_path / name).write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    book = read(tmp_path, '[files]\nlots = "Lot Details*.csv"\n' + RATES, holdings=SCHWAB)
    assert lots_of(book, "Joint Tenant ...410") == [("OAK", 200, 30, "2023-04-05")]
    assert lots_of(book, "Rollover IRA ...977") == [("YEW.B", 7, 11, "2025-02-03")]


def test_lots_go_by_the_name_of_their_file_but_not_to_another_account(tmp_path):
    (tmp_path / "lots").mkdir()
    (tmp_path / "lots/OAK.csv").write_text("acquired,shares,total cost\n2023-04-05,200,6000\n")
    book = read(tmp_path, RATES, holdings="account,ticker,quantity\n4410,OAK,200\n")
    assert lots_of(book, "4410") == [("OAK", 200, 30, "2023-04-05")]
    (tmp_path / "lots/OAK.csv").write_text(
        "Account: ...977\nacquired,shares,cost\n2023-04-05,2,6\n"
    )
    assert "'...977' has no rows in holdings" in read_accounts(tmp_path).inspect("...977").error


def test_a_held_bond_and_a_short_option_need_no_lots(tmp_path):
    holdings = "ticker,quantity,price,value\nOAK,200,,\nPINE,30,,\n000000AB1,5000,98.5,4925\n"
    book = read(tmp_path, RATES, holdings=holdings + "OAK 260116C45,-1,0.4,-40\n", lots=LOTS)
    assert lots_of(book, "account") == EXPECTED


def test_a_fault_keeps_its_row_when_others_are_skipped(tmp_path):
    trades = "date,action,ticker,qty\n2025-12-09,Dividend,OAK,\n2025-12-10,Buy,OAK,1,000\n"
    found = refusal(tmp_path, RATES, holdings=HOLDINGS, lots=LOTS, recent_trades=trades)
    assert "row 3: there are more cells" in found
