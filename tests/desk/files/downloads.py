"""Invented files in the layouts of custodians and vendors, and a folder to read them in."""

import csv
import io

from prism import InputError
from tests.desk.files.folders import book_of

LOADINGS = "ticker,Market,specific_variance\nOAK,0.2,0.04\nPINE,0.1,0.01\nYEW.B,0.15,0.02\n"
ASSETS = "ticker,price\nOAK,40.25\nPINE,125.5\nYEW.B,10\n"
CASH = 'cash = ["CASH", "Cash & Cash Investments", "MMFXX", "Pending Activity", "Money accounts"'
CASH += ', "DEPOSIT PROGRAM", "Girokonto"]\n'
SETTINGS = f'as_of = 2025-12-31\nunmodelled = "hold"\n{CASH}'
RATES = "[defaults]\nshort_rate = 0.4\nlong_rate = 0.2\n"


def read(folder, settings="", **tables):
    return book_of(folder, SETTINGS + settings, **{"loadings": LOADINGS, "assets": ASSETS} | tables)


def summary(book):
    """Each account's value, cash and quantities, or its error."""
    seen = map(book.inspect, book.names)
    return {
        each.account: each.error
        or (each.value, each.cash, {name: held.quantity for name, held in each.positions.items()})
        for each in seen
    }


def refusal(folder, settings="", **tables):
    """Why the book, or its first account, is refused."""
    try:
        book = read(folder, settings, **tables)
    except InputError as error:
        return str(error)
    return book.inspect(book.names[0]).error


def as_workbook(text):
    """The file as a spreadsheet saves it: numbers become numbers, and keep their look."""
    import openpyxl

    from prism.desk.files.parse.numerals import looks_numeric, to_number

    workbook, delimiter = openpyxl.Workbook(), max(",;|", key=text.count)
    for row, cells in enumerate(csv.reader(io.StringIO(text), delimiter=delimiter), 1):
        for column, cell in enumerate(cells, 1):
            number = looks_numeric(cell) and not cell.startswith("00")
            value = to_number(cell, "," if delimiter == ";" else ".") if number else cell or None
            workbook.active.cell(row, column, value).number_format = "0.00%" * ("%" in cell) or "0"
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def resaved(text):
    """The file as a spreadsheet writes CSV: every row as wide as the widest, with few quotes."""
    delimiter = max(",;|", key=text.count)
    rows = list(csv.reader(io.StringIO(text), delimiter=delimiter))
    file, width = io.StringIO(), max(map(len, rows))
    csv.writer(file, delimiter="\t").writerows(row + [""] * (width - len(row)) for row in rows)
    return file.getvalue().encode("utf-16")


FORMS = {"downloaded": str, "resaved": resaved, "xlsx": as_workbook}

# OAK 200 is 8,050, PINE 30 is 3,765, and YEW.B 7 is 70.
BOTH = {"OAK": 200, "PINE": 30}
ONE = {"account": (12_315.5, 500.5, BOTH)}

IBKR_STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Title,Activity Statement
Statement,Data,Period,"December 1, 2025 - December 31, 2025"
Account Information,Header,Field Name,Field Value
Account Information,Data,Name,Invented Holder
Account Information,Data,Account,U7000001
Account Information,Data,Account Type,Individual
Account Information,Data,Base Currency,USD
Net Asset Value,Header,Asset Class,Prior Total,Current Long,Current Short,Current Total,Change
Net Asset Value,Data,Cash ,900,500.5,0,500.5,-399.5
Net Asset Value,Data,Stock,11000,11815,0,11815,815
Net Asset Value,Data,Dividend Accruals,0,12.4,0,12.4,12.4
Net Asset Value,Data,Total,11900,12327.9,0,12327.9,427.9
Net Asset Value,Header,Time Weighted Rate of Return
Net Asset Value,Data,3.59%
Change in NAV,Header,Field Name,Field Value
Change in NAV,Data,Starting Value,11900
Change in NAV,Data,Mark-to-Market,415.5
Change in NAV,Data,Change in Dividend Accruals,12.4
Change in NAV,Data,Ending Value,12327.9
Mark-to-Market Performance Summary,Header,Asset Category,Symbol,Prior Quantity,Current Quantity
Mark-to-Market Performance Summary,Data,Stocks,OAK,190,200
Cash Report,Header,Currency Summary,Currency,Total,Securities,Futures,
Cash Report,Data,Starting Cash,Base Currency Summary,900,900,0,
Cash Report,Data,Ending Cash,Base Currency Summary,500.5,500.5,0,
Cash Report,Data,Ending Settled Cash,Base Currency Summary,500.5,500.5,0,
Cash Report,Data,Ending Cash,USD,500.5,500.5,0,
{filler}Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Mult,\
Cost Price,Cost Basis,Close Price,Value,Unrealized P/L,Code
Open Positions,Data,Summary,Stocks,USD,OAK,-,200,1,30.5,6100,40.25,8050,1950,
Open Positions,Data,Lot,Stocks,USD,OAK,"2023-04-05, 10:01:02",190,,30,5700,40.25,7647.5,1947.5,LT
Open Positions,Data,Lot,Stocks,USD,OAK,"2025-12-10, 10:01:02",10,,40,400,40.25,402.5,2.5,ST
Open Positions,Data,Summary,Stocks,USD,PINE,-,30,1,130,3900,125.5,3765,-135,
Open Positions,Data,Lot,Stocks,USD,PINE,"2025-02-03, 11:00:00",30,,130,3900,125.5,3765,-135,ST
Open Positions,Total,,Stocks,USD,,,,,,10000,,11815,1815,
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,\
Proceeds,Basis,Realized P/L,Code
Trades,Data,Order,Stocks,USD,OAK,"2025-12-10, 10:01:02",10,40,-400,400,0,O
Trades,SubTotal,,Stocks,USD,OAK,,10,,-400,400,0,
Trades,Data,Order,Stocks,USD,YEW B,"2025-12-12, 15:00:00",-5,10,50,-70,-20,C
Trades,Data,ClosedLot,Stocks,USD,YEW B,2025-03-04,5,14,,70,-20,ST
Trades,Total,,Stocks,USD,,,,,-350,330,-20,
Change in Dividend Accruals,Header,Asset Category,Currency,Symbol,Date,Quantity,Net Amount
Change in Dividend Accruals,Data,Stocks,USD,OAK,2025-12-20,200,12.4
""".format(filler="Fees,Header,Date,Description,Amount\n" + "Fees,Data,2025-12-03,Data,-1\n" * 30)

THINKORSWIM = """Account Statement for 55500123 (individual) since 12/1/25 through 12/31/25

Cash Balance
DATE,TIME,TYPE,REF #,DESCRIPTION,Misc Fees,Commissions & Fees,AMOUNT,BALANCE
12/1/25,01:00:00,BAL,,Cash balance at the start of business day,,,,900.50
12/10/25,10:00:00,TRD,="1",BOT +10 OAK @40,,,-400.00,500.50
,,,,TOTAL,$0.00,$0.00,($400.00),$500.50

"Total Cash $500.50"

Account Order History
Notes,,Time Placed,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,PRICE,,TIF,Status
,,12/11/25 09:40:00,STOCK,SELL,-30,TO CLOSE,PINE,,,STOCK,140.00,LMT,DAY,CANCELED

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price,Net Price,Order Type
,12/10/25 10:00:00,STOCK,BUY,+10,TO OPEN,OAK,,,STOCK,40.00,40.00,MKT
,12/10/25 10:05:00,SINGLE,SELL,-1,TO OPEN,OAK,16 JAN 26,45,CALL,.50,.50,LMT

Equities
Symbol,Description,Qty,Trade Price,Mark,Mark Value
OAK,OAK INC,+200,30.50,40.25,"$8,050.00"
PINE,PINE CORP,+30,130.00,125.50,"$3,765.00"
,OVERALL TOTALS,,,,"$11,815.00"

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark,Mark Value
OAK,OAK260116C45,16 JAN 26,45,CALL,-1,.50,.40,($40.00)
,OVERALL TOTALS,,,,,,,($40.00)

Profits and Losses
Symbol,Description,P/L Open,P/L %,P/L Day,P/L YTD,P/L Diff,Margin Req,Mark Value
OAK,OAK INC,"$1,960.00",+32.13%,$5.00,$9.00,$0.00,$0.00,"$8,010.00"

Account Summary
Net Liquidating Value,"$12,275.50"
Stock Buying Power,"$1,001.00"
Equity Commissions & Fees YTD,$0.65
"""

ETRADE = """Account Summary
Account,Net Account Value,Total Gain $,Available For Withdrawal,Cash Purchasing Power
"Brokerage -4410",12315.50,1815.00,500.50,500.50

View Summary - All Positions
Filters applied:
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change $,Change %,Quantity,Price Paid $,Total Gain $,Total Gain %,Value $
OAK,40.25,0.10,0.25,200.0000,30.50,1950.00,31.97,8050.0000
     04/05/2023,40.25,0.10,0.25,190.0000,30.00,1947.50,34.17,7647.5000
     12/10/2025,40.25,0.10,0.25,10.0000,40.00,2.50,0.63,402.5000
PINE,125.50,0.00,0.00,30.0000,130.00,-135.00,-3.46,3765.0000
     02/03/2025,125.50,0.00,0.00,30.0000,130.00,-135.00,-3.46,3765.0000
CASH,,,,,,,,500.50,
TOTAL,,,,10000.00,1815.00,18.15,12315.50,

Generated at Dec 31 2025 04:10 PM ET
"""

VANGUARD = """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
8100,OAK INC,OAK,200,41,8200.00,
8100,Invented Money Fund,MMFXX,500.5,1,500.50,

8200,PINE CORP,PINE,30,125.5,3765.00,


Account Number,Trade Date,Settlement Date,Transaction Type,Investment Name,Symbol,Shares,\
Share Price,Principal Amount,
8100,12/10/2025,12/11/2025,Buy,OAK INC,OAK,10,40,-400.0,
8100,12/11/2025,12/11/2025,Dividend,OAK INC,OAK,0,1,12.0,
8100,12/11/2025,12/11/2025,Sweep in,Invented Money Fund,,0,1,-12.0,
"""

SCHWAB_HEADER = '"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)",\n'
SCHWAB = f""""Positions for All-Accounts as of 09:00 AM ET, 12/31/2025"

"Joint Tenant ...410"
{SCHWAB_HEADER}"OAK","OAK INC","200","$40.25","$8,050.00",
"Futures Cash","--","--","--","--",
"Cash & Cash Investments","--","--","--","$500.50",
"Account Total","--","--","--","$8,550.50",

"Rollover IRA ...977"
{SCHWAB_HEADER}"YEW/B","YEW CLASS B","7","$10.00","$70.00",
"Positions Total","","--","--","$70.00",
"""

HOLDINGS = {
    "Schwab, all accounts": (
        SCHWAB,
        {
            "Joint Tenant ...410": (8550.5, 500.5, {"OAK": 200}),
            "Rollover IRA ...977": (70, 0, {"YEW.B": 7}),
        },
    ),
    "Schwab, one account": (
        f'"Positions for account Joint ...410 as of 09:00 AM ET, 2025/12/31"\n\n{SCHWAB_HEADER}'
        'OAK,OAK INC,200,40.25,"$8,050.00",\nPINE,PINE CORP,30,125.50,"$3,765.00",\n'
        'Cash & Cash Investments,--,--,--,$500.50,\nPositions Total,,--,--,"$12,315.50",\n',
        ONE,
    ),
    "Fidelity": (
        "Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,"
        "Total Gain/Loss Dollar,Cost Basis Total,Average Cost Basis,Type\n"
        "X1,Joint,MMFXX**,HELD IN MONEY MARKET,,,$600.50,,,,Cash,\n"
        "X1,Joint,OAK,OAK INC,200,$40.25,$8050.00,+$1950.00,$6100.00,$30.50,Margin,\n"
        "X1,Joint, -OAK260116C45,OAK JAN 16 2026 $45 CALL,-2,$0.40,-$80.00,--,--,--,Margin,\n"
        "X1,Joint,Pending Activity,,,,-$100.00,,,,,\n"
        "X2,Roth,000000AB1,INVENTED NOTE,5000,$98.50,$4925.00,n/a,Incomplete,n/a,Cash,\n"
        "X3,Plan,,TOTAL MARKET POOL,10,$15.00,$150.00,n/a,n/a,n/a,,\n\n"
        '"Brokerage services are provided by nobody, and this file is invented."\n\n'
        '"Date downloaded Dec-31-2025 4:05 p.m ET"\n',
        {
            "X1": (8470.5, 500.5, {"OAK": 200, "-OAK260116C45": -2}),
            "X2": (4925, 0, {"000000AB1": 5000}),
            "X3": (150, 0, {"TOTAL MARKET POOL": 10}),
        },
    ),
    "Vanguard": (
        VANGUARD,
        {"8100": (8700.5, 500.5, {"OAK": 200}), "8200": (3765, 0, {"PINE": 30})},
    ),
    "Interactive Brokers statement": (IBKR_STATEMENT, {"U7000001": ONE["account"]}),
    "Interactive Brokers flex": (
        "ClientAccountID,CurrencyPrimary,Symbol,Quantity,MarkPrice,PositionValue,LevelOfDetail\n"
        "U1,USD,OAK,200,40.25,8050,SUMMARY\nU1,USD,OAK,200,40.25,8050,LOT\n"
        "U2,USD,PINE,30,125.5,3765,SUMMARY\nU2,USD,PINE,20,125.5,2510,LOT\n"
        "U2,USD,PINE,10,125.5,1255,LOT\n"
        "ClientAccountID,CurrencyPrimary,StartingCash,EndingCash\n"
        "U1,BASE_SUMMARY,1,500.5\nU1,USD,1,500.5\nU2,BASE_SUMMARY,9,35\nU2,USD,9,35\n"
        "ClientAccountID,Symbol,TradeDate,Quantity,TradePrice,Buy/Sell\n"
        "U1,OAK,20251210,10,40,BUY\n",
        {"U1": (8550.5, 500.5, {"OAK": 200}), "U2": (3800, 35, {"PINE": 30})},
    ),
    "Interactive Brokers flex, framed": (
        "BOF,U1,Query,2,20251231\nBOA,U1\nBOS,CRTT,Cash Report\n"
        "HEADER,CRTT,ClientAccountID,CurrencyPrimary,LevelOfDetail,EndingCash\n"
        "DATA,CRTT,U1,USD,BaseCurrency,500.5\nDATA,CRTT,U1,USD,Currency,500.5\nEOS,CRTT,2,1001\n"
        "BOS,POST,Positions\nHEADER,POST,ClientAccountID,Symbol,Quantity,MarkPrice,PositionValue\n"
        "DATA,POST,U1,OAK,200,40.25,8050\nDATA,POST,U1,PINE,30,125.5,3765\n"
        "EOS,POST,2,11815\nEOA,U1,9\nEOF,U1,11\n",
        {"U1": ONE["account"]},
    ),
    "thinkorswim": (THINKORSWIM, {"55500123": (12_275.5, 500.5, BOTH | {"OAK260116C45": -1})}),
    "E*TRADE": (ETRADE, ONE),
    "Merrill, flat": (
        '"COB Date","Symbol","CUSIP #","Security Description","Account #","Quantity","Price ($)",'
        '"Value ($)","Unrealized Gain/Loss ($)","Unrealized Gain/Loss (%)"\n'
        '"12/31/2025","OAK","000000101","OAK INC","1AB-2","200","40.25","8,050.00","(5.00)","0.1"\n'
        '"12/31/2025","--","990000001","DEPOSIT PROGRAM","1AB-2","500","1.00","500.00","--","--"\n',
        {"1AB-2": (8550, 500, {"OAK": 200})},
    ),
    "Merrill, with a summary": (
        "Exported on: 12/31/2025 08:00 PM ET\n\nSelected account(s):Edge 1AB-20C30\n,\n"
        '"Edge 1AB-20C30" ,"Value" ,"Day\'s Value Change" \n"" ,"$12,315.50" ,"+$3.00 +0.02%" \n'
        ',\n"" \n"Symbol " ,"Description" ,"Quantity" ,"Price" ,"Value" \n'
        '"OAK" ,"OAK INC" ,"200" ,"$40.25" ,"$8,050.00" \n'
        '"PINE" ,"PINE CORP" ,"30" ,"$125.50" ,"$3,765.00" \n"Balances" ,"" ,"" ,"" ,"" \n'
        '"Money accounts" ,"DEPOSIT" ,"500" ,"$1.00" ,"$500.50" \n'
        '"Total" ,"" ,"" ," " ,"$12,315.50" \n',
        ONE,
    ),
    "Robinhood": (
        "Name,Symbol,Shares,Price,Average Cost,Total Return,Equity\n"
        'Oak,OAK,200,$41.00,$30.50,"$2,100.00","$8,200.00"\n',
        {"account": (8200, 0, {"OAK": 200})},
    ),
    "DEGIRO": (
        "Product,Symbol/ISIN,Amount,Closing,Local value,,Value in EUR\n"
        "CASH,,,,EUR,500.50,500.50\nOAK INC,OAK,200,40.25,EUR,8050.00,8050.00\n",
        {"account": (8550.5, 500.5, {"OAK": 200})},
    ),
    "a German program, with the total first": (
        "Bestand;Name;Symbol;Kurs;Marktwert\n;Summe;;;12.315,50\n200;Oak;OAK;40,25;8.050,00\n"
        "30;Pine;PINE;125,50;3.765,00\n;Girokonto;;;500,50\n",
        ONE,
    ),
    "a wealth manager's report": (
        "Holdings for Account Invented Trust - 4410 as of 12/31/2025\n\n"
        'Total Market Value:,"$12,315.50",Accrued Interest:,$0.00,Total Cost:,"$10,000.00"\n\n'
        "Name,Product Type,Symbol,CUSIP,Last ($),Quantity,Market Value ($),Total Cost ($)\n"
        'OAK INC,Stocks / Options,OAK,000000101,40.25,200,"8,050.00","6,100.00"\n'
        'PINE CORP,Stocks / Options,PINE,000000202,125.50,30,"3,765.00","3,900.00"\n'
        'DEPOSIT PROGRAM,"Cash, MMF and BDP",-,-,-,-,500.50,-\n'
        'Total,-,-,-,-,-,"12,315.50","10,000.00"\n',
        ONE,
    ),
    "groups with subtotals, and cash apart": (
        "Account Name:,Invented Family\nAccount Number:,AB-1200\nAs of:,12/31/2025\n\nEquities\n"
        "Security ID,Security Description,Quantity,Price,Market Value\nOAK,Oak,200,40.25,8050.00\n"
        "Total Equities,,,,8050.00\n\nMutual Funds\n"
        "Security ID,Security Description,Quantity,Price,Market Value\nPINE,Pine,30,125.5,3765.00\n"
        ",,,,3765.00\n\nCash Balances\nCurrency,Balance\nUSD,500.50\n\nAccount Value,12315.50\n",
        ONE,
    ),
    "cash above the header": ("Cash balance: $500.50\nticker,quantity\nOAK,200\nPINE,30\n", ONE),
    "several days": (
        "as of,account,ticker,quantity\n2025-12-30,A,OAK,190\n2025-12-30,A,YEW.B,7\n"
        "2025-12-31,A,OAK,200\n",
        {"A": (8050, 0, {"OAK": 200})},
    ),
    "shorts by a word": (
        "ticker,Long/Short,quantity\nOAK,Long,200\nPINE,Short,30\n",
        {"account": (4285, 0, {"OAK": 200, "PINE": -30})},
    ),
    "a second table of lots": (
        "Symbol,Quantity,Value\nOAK,200,8050\nPINE,30,3765\nCASH,,500.5\nTotal,,12315.5\n\n"
        "Lots\nSymbol,Acquired,Quantity,Value\nOAK,2023-04-05,190,7647.5\nOAK,2025-12-10,10,402.5\n"
        "PINE,2025-02-03,30,3765\nTotal,,,11815\n\nOpen orders\nSymbol,Quantity,Limit\nYEW.B,5,9\n",
        ONE,
    ),
}
