"""No table's prices or costs are taken in silence for another currency than it states."""

import pytest

from tests.desk.files.downloads import RATES, read, refusal

USD = 'currency = "USD"\n'
HELD = {"holdings": "ticker,quantity\nOAK,200\n"}
LOTS = "ticker,quantity,acquired,{}\nOAK,200,2024-01-02,{}\n"
QUOTED = "ticker,price,currency\nOAK,40,USD\nPINE,125,{}\nYEW.B,10,USD\n"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"holdings": "Currency: EUR\nSymbol,Qty,Value\nOAK,200,8050\n"}, "currency as EUR"),
        ({"assets": "ticker,price (EUR)\nOAK,40\n"}, "is not in USD"),
        ({"assets": "ticker,price\nOAK,€40\n"}, "is not in USD"),
        ({"prices": "date,ticker,price\n2025-12-31,OAK,€40\n"}, "is not in USD"),
        ({"lots": LOTS.format("Unit Cost (EUR)", 30)}, "is not in USD"),
        ({"lots": LOTS.format("Unit Cost (pence)", 3000)}, "is in pence"),
    ],
)
def test_amounts_that_say_they_are_in_another_are_refused(tmp_path, table, message):
    assert message in refusal(tmp_path, USD + RATES, **HELD | table)


@pytest.mark.parametrize(
    "table",
    [
        {"assets": QUOTED},
        {"prices": "date,ticker,price,Currency\n2025-12-31,OAK,40,{}\n"},
        {"holdings": "Symbol,Qty,Price,Local Currency\nOAK,200,40,{}\n"},
        {"lots": LOTS.format("Unit Cost,Cost Currency", "30,{}")},
        {"recent_trades": "Date,Side,Symbol,Qty,Trade Currency\n2025-12-10,Buy,OAK,1,{}\n"},
    ],
)
@pytest.mark.parametrize(("code", "doubts"), [("EUR", 1), ("USD", 0)])
def test_a_column_of_another_is_questioned(tmp_path, table, code, doubts):
    tables = {name: text.format(code) for name, text in table.items()}
    book = read(tmp_path, USD, **HELD | {"recent_trades": "ticker,date,quantity\n"} | tables)
    assert ["urrency" in doubt for doubt in book.doubts] == [True] * doubts


def test_a_heading_of_the_right_one_changes_nothing(tmp_path):
    holdings = "Currency: USD\nSymbol,Qty,Value\nOAK,200,8050\n"
    assert read(tmp_path, USD, holdings=holdings).inspect("account").value == 8050


def test_a_column_that_a_rule_groups_by_is_of_exposures(tmp_path):
    rule = '[rules.fx]\ngroup = "currency"\nupper = 0.9\n'
    assert read(tmp_path, USD + rule, assets=QUOTED.format("EUR"), **HELD).doubts == []


@pytest.mark.parametrize("first", ["2025-06-02", "2025-12-09"])
def test_only_a_recent_gain_in_another_refuses_the_account(tmp_path, first):
    trades = f"ticker,date,quantity,gain\nOAK,{first},-5,€40\nPINE,2025-12-10,-5,-$30\n"
    tables = HELD | {"lots": LOTS.format("cost_per_share", 30), "recent_trades": trades}
    if first == "2025-12-09":
        assert "is not in EUR" in refusal(tmp_path, RATES, **tables)
    else:
        book = read(tmp_path, RATES, **tables)
        restricted = book.account(book.names[0]).problem.tax.restricted
        assert restricted[["ticker", "restriction"]].values.tolist() == [["PINE", "no_buy"]]
