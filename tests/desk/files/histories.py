"""Invented histories in the layouts of brokers. Each buys 10 OAK, and sells 5 YEW.B.

Their other rows move cash, or shares by no trade, or are orders that were never filled.
"""

BROKERS = {
    "TD Ameritrade": (
        "DATE,TRANSACTION ID,DESCRIPTION,QUANTITY,SYMBOL,PRICE,COMMISSION,AMOUNT,REG FEE\n"
        "12/01/2025,71,TRANSFER OF SECURITY OR OPTION IN (PINE),30,PINE,,,0.00,\n"
        "12/02/2025,72,ORDINARY DIVIDEND (PINE),,PINE,,,9.00,\n"
        "12/10/2025,73,Bought 10 OAK @ 40,10,OAK,40.00,0.00,-400.00,\n"
        "12/22/2025,74,Sold 5 YEW.B @ 10,5,YEW.B,10.00,0.00,49.98,0.02\n***END OF FILE***"
    ),
    "Trading 212": (
        "Action,Time,ISIN,Ticker,Name,No. of shares,Price / share,Currency (Price / share),"
        "Result,Total,Currency (Total)\n"
        "Withdrawal,2025-12-01 09:00:01,,,,,,,,-50.00,USD\n"
        "Dividend (Ordinary),2025-12-02 09:00:01,US0000000002,PINE,Pine,30,0.30,USD,,9.00,USD\n"
        "Limit buy,2025-12-10 15:00:01.5,US0000000001,OAK,Oak,10,40.00,USD,,400.00,USD\n"
        "Market sell,2025-12-22 15:00:01,US0000000003,YEW.B,Best Buy,5,10.00,USD,-20,50.00,USD\n"
    ),
    "Freetrade": (
        "Title,Type,Timestamp,Total Amount,Buy / Sell,Ticker,Quantity,Order Type\n"
        "Top up,TOP_UP,2025-12-01T09:00:00.000Z,500.00,,,,\n"
        "November,MONTHLY_STATEMENT,2025-12-01T09:00:00.000Z,,,,,\n"
        "Pine,DIVIDEND,2025-12-02T09:00:00.000Z,9.00,,PINE,30.00000000,\n"
        "Oak,ORDER,2025-12-10T09:00:00.000Z,400.00,BUY,OAK,10.00000000,BASIC\n"
        "Dividend Yew,ORDER,2025-12-22T09:00:00.000Z,50.00,SELL,YEW.B,5.00000000,BASIC\n"
    ),
    "tastytrade": (
        "Date,Type,Sub Type,Action,Symbol,Instrument Type,Description,Value,Quantity,"
        "Average Price,Call or Put\n"
        "2025-12-01T09:00:00-0500,Receive Deliver,ACAT,BUY_TO_OPEN,PINE,Equity,ACAT,0.00,30,,\n"
        "2025-12-02T09:00:00-0500,Money Movement,Dividend,,PINE,Equity,PINE CORP,9.00,0,,\n"
        "2025-12-03T09:00:00-0500,Trade,Sell to Open,SELL_TO_OPEN,OAK 260116C00045000,"
        "Equity Option,Sold 1 OAK 01/16/26 Call 45.00 @ 0.50,50.00,1,50.00,CALL\n"
        "2025-12-10T09:00:00-0500,Trade,Buy to Open,BUY_TO_OPEN,OAK,Equity,Bought 10 OAK @ 40.00,"
        "-400.00,10,-40.00,\n"
        "2025-12-22T09:00:00-0500,Trade,Sell to Close,SELL_TO_CLOSE,YEW.B,Equity,"
        "Sold 5 YEW.B @ 10.00,50.00,5,10.00,\n"
    ),
    "Questrade": (
        "Transaction Date,Settlement Date,Action,Symbol,Description,Quantity,Price,Gross Amount,"
        "Net Amount,Currency,Activity Type,Account Type\n"
        "2025-12-01 12:00:00 AM,2025-12-01,TF6,PINE,PINE CORP,30,0,0,0,USD,Transfers,Margin\n"
        "2025-12-02 12:00:00 AM,2025-12-02,FXT,,CONVERSION,0,0,0,-9,CAD,FX conversion,Margin\n"
        "2025-12-03 12:00:00 AM,2025-12-04,Sell,,CALL OAK 01/16/26 45,-1,0.5,50,39,USD,Trades,"
        "Margin\n"
        "2025-12-10 12:00:00 AM,2025-12-10,REI,OAK,OAK INC REINV@40,10,0,0,-400,USD,"
        "Dividend reinvestment,Margin\n"
        "2025-12-22 12:00:00 AM,2025-12-23,Sell,YEW.B,YEW,-5,10,50,45.05,USD,Trades,Margin\n"
    ),
    "Wealthsimple": (
        "transaction_date,activity_type,activity_sub_type,direction,symbol,name,currency,quantity,"
        "unit_price,net_cash_amount\n"
        "2025-12-01,MoneyMovement,EFT,,,,USD,500,,500\n"
        "2025-12-01,FxExchange,,,,,CAD,-32,,-32\n"
        "2025-12-02,Dividend,,,PINE,Pine,USD,9,,9\n"
        "2025-12-10,Trade,BUY,LONG,OAK,Oak,USD,10,40,-400\n"
        "2025-12-22,Trade,SELL,LONG,YEW.B,Yew,USD,-5,10,50\n\n"
        '"As of 2025-12-31 16:30 GMT-05:00"'
    ),
    "Webull": (
        "Name,Symbol,Side,Status,Filled,Total Qty,Price,Avg Price,Placed Time,Filled Time\n"
        "Pine,PINE,Sell,Cancelled,0,30,@140,,12/01/2025 09:31:00 EST,\n"
        "Oak,OAK,Buy,Cancelled,10,25,@40,40,12/09/2025 09:31:00 EST,12/10/2025 09:35:00 EST\n"
        "Yew,YEW.B,Sell,Filled,5,5,@10,10,12/22/2025 09:31:00 EST,12/22/2025 09:31:01 EST\n"
    ),
    "a list of orders": (
        "Date,Symbol,Side,Qty,Order Type,Status\n2025-12-01,PINE,S,30,Limit,Canceled\n"
        "2025-12-02,PINE,B,4,Limit,Expired\n2025-12-10,OAK,B,10,Market,Executed\n"
        "2025-12-22,YEW.B,S,5,Market,Filled\n"
    ),
    "DEGIRO": (
        "Date,Time,Product,ISIN,Quantity,Price,,Local value,,Total,,Order ID\n"
        "10-12-2025,15:31,OAK INC,OAK,10,40.00,USD,-400.00,USD,-402.00,USD,a-1\n"
        "22-12-2025,15:31,DIVIDEND YEW,YEW.B,-5,10.00,USD,50.00,USD,48.00,USD,a-2\n"
    ),
    "E*TRADE": (
        "TransactionDate,TransactionType,SecurityType,Symbol,Quantity,Amount,Price,Commission,"
        "Description\n12/02/25,Dividend,EQ,PINE,0,9,0,0,PINE CORP CASH DIV ON 30 SHS\n"
        "12/10/25,Dividend,MF,OAK,10,-400,0,0,OAK FUND REINVEST PRICE $ 40.00\n"
        "12/22/25,Sold,EQ,YEW.B,-5,50,10,0,YEW\n"
    ),
    "Fidelity, with a cancellation": (
        "Run Date,Action,Symbol,Description,Type,Quantity,Price ($),Amount ($)\n"
        "12/01/2025,YOU BOUGHT PINE CORP (Cash),PINE,PINE CORP,Cash,2,125,-250\n"
        "12/02/2025,BUY CANCEL PINE CORP (Cash),PINE,PINE CORP,Cash,-2,125,250\n"
        "12/10/2025,YOU BOUGHT ASSIGNED PUTS AS OF 12-09-25,OAK,OAK INC,Margin,10,40,-400\n"
        "12/22/2025,YOU SOLD YEW (Cash),YEW.B,YEW COVERED CALL ETF,Cash,-5,10,50\n"
    ),
    "Interactive Brokers flex": (
        "Symbol,AssetClass,TradeDate,Quantity,TradePrice,Proceeds,FifoPnlRealized,Buy/Sell,"
        "Open/CloseIndicator\nPINE,FUT,20251201,-1,70,7000,-90,SELL,C\n"
        "OAK,STK,20251210,10,40,-400,0,BUY,O\n"
        "YEW B,STK,20251222,-5,10,50,-20,SELL,C\n"
    ),
    "signs of amounts alone": (
        "Date,Symbol,Shares,Price,Amount\n2025-12-10,OAK,10,40,-400.00\n"
        "2025-12-22,YEW.B,5,10,50.00\n"
    ),
    "amounts with the sign of the shares": (
        "Date,Symbol,Shares,Price,Amount\n2025-12-10,OAK,10,40,400.00\n"
        "2025-12-22,YEW.B,-5,10,-50.00\n"
    ),
    "a fund's account": (
        "Date,Fund,Symbol,Transaction Type,Shares,Price,Amount,Memo\n"
        "2025-12-01,Pine,PINE,Buy,3,125,-375,Expired\n"
        "2025-12-10,Oak,OAK,Deposit,10,40,-400,After the stock's rise\n"
        "2025-12-22,Yew,YEW.B,Withdrawal,-5,10,50,\n"
    ),
    "a German program": (
        "Datum;Typ;Symbol;Stück;Kurs;Betrag\n10.12.2025;Kauf;OAK;10;40,00;400,00\n"
        "22.12.2025;Verkauf;YEW.B;5;10,00;50,00\n"
    ),
    "our own table, with remarks": (
        "ticker,date,quantity,gain,note\nOAK,2025-12-10,10,,by phone\nYEW.B,2025-12-22,-5,-20,\n"
    ),
}
TRADED = [("OAK", "2025-12-10", 10), ("YEW.B", "2025-12-22", -5)]
