"""Small folders of three names at 50 a share, and the steps of a day."""

from datetime import date

from prism.cli import main
from prism.desk.files.accounts.reader import read_accounts
from prism.desk.ledger.roll import roll
from tests.desk.batch.books import rows
from tests.desk.files.folders import write

TODAY, TOMORROW = date(2025, 6, 2), date(2025, 6, 3)
HEADERS = {
    "holdings": "account,ticker,quantity",
    "lots": "account,ticker,quantity,cost_per_share,acquired",
    "recent_trades": "account,ticker,date,quantity,gain",
    "corporate_actions": "date,ticker,action,ratio,cash_per_share,new_ticker",
    "assets": "ticker,price",
    "loadings": "ticker,market,specific_variance",
    "benchmark": "ticker,weight",
}
MARKET = {
    "assets": ["AAA,50", "BBB,50", "CCC,50"],
    "loadings": ["AAA,0.2,0.04", "BBB,0.2,0.04", "CCC,0.2,0.04"],
    "benchmark": ["AAA,0.3", "BBB,0.3", "CCC,0.4"],
}
# She owns no AAA, so she buys it with what she sells of the others.
ANN = {
    "holdings": ["Ann,BBB,100", "Ann,CCC,100", "Ann,CASH,100"],
    "lots": ["Ann,BBB,100,45,2020-01-02", "Ann,CCC,100,45,2020-01-02"],
}
STILL = "turnover = 0"


def text(name, table):
    """A list of rows gets its usual header."""
    return "\n".join([HEADERS[name], *table, ""]) if isinstance(table, list) else table


def desk(parent, defaults="", top='cash = "CASH"', as_of=TODAY, **tables):
    usual = 'risk_aversion = 50\nshort_rate = "40%"\nlong_rate = "20%"'
    tables = MARKET | ANN | {"recent_trades": []} | tables
    return write(
        parent / "day",
        f"as_of = {as_of}\n{top}\n[defaults]\n{usual}\n{defaults}\n",
        **{name: text(name, table) for name, table in tables.items()},
    )


def put(folder, **tables):
    for name, table in tables.items():
        (folder / f"{name}.csv").write_text(text(name, table), encoding="utf-8")


def edit(path, old, new):
    assert old in path.read_text(encoding="utf-8")
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def rebalance(folder):
    run = folder.with_name(f"{folder.name}-run")
    if not run.exists():
        assert main(["rebalance", str(folder), f"--out={run}", "--no-progress", "--workers=1"]) < 2
    return run


def advance(folder, fills=None, as_of=None):
    """The next folder, and what the roll said."""
    run, out = rebalance(folder), folder.with_name(f"{folder.name}+")
    if fills is not None:
        (fills, content) = folder.with_name("fills.csv"), fills
        fills.write_text(content, encoding="utf-8")
    return out, roll(folder, run, out, as_of, fills)


def orders(folder):
    """Signed shares, by account and ticker."""
    path = rebalance(folder) / "orders.csv"
    return {
        (row["account"], row["ticker"]): float(row["quantity"]) * (-1) ** (row["side"] == "sell")
        for row in (rows(path) if path.exists() else ())
    }


def held(folder, account="Ann"):
    own = (row for row in rows(folder / "holdings.csv") if row["account"] == account)
    return {row["ticker"]: float(row["quantity"]) for row in own}


def lots(folder, ticker, account="Ann"):
    return [
        (float(row["quantity"]), round(float(row["cost_per_share"]), 6), row["acquired"])
        for row in rows(folder / "lots.csv")
        if (row["account"], row["ticker"]) == (account, ticker)
    ]


def error(folder, account="Ann"):
    return read_accounts(folder).inspect(account).error


def settings(folder, account="Ann"):
    return read_accounts(folder).settings_of(account)
