"""A download that is cut, or whose columns are renamed, is read as it was or not in silence."""

import csv
import io
import random
import re

import pytest

from prism import InputError
from prism.desk.files.parse.numerals import looks_numeric
from tests.desk.files.downloads import HOLDINGS, RATES, read, refusal, summary
from tests.desk.files.histories import BROKERS
from tests.desk.files.statement.test_evidence import trades_in, with_history
from tests.desk.files.statement.test_lots_and_trades import HISTORIES

FILES = {f"holdings of {name}": text for name, (text, _) in HOLDINGS.items()}
FILES |= {f"history of {name}": text for name, (text, _) in HISTORIES.items()}
FILES |= {f"history of {name}": text for name, text in BROKERS.items()}
CUTS = 15
TICKERS = ("OAK", "PINE", "YEW.B")


def reading(folder, name, text):
    """The values or the trades that a file gives, and its doubts. None if it is refused."""
    try:
        holdings = name.startswith("holdings")
        book = read(folder, holdings=text) if holdings else with_history(folder, text)
    except InputError:
        return None
    seen = [book.inspect(account) for account in book.names]
    if any(each.error for each in seen):
        return None
    doubts = [*book.doubts, *(doubt for each in seen for doubt in each.doubts)]
    # This one is of every history without gains, so it is no sign of damage.
    doubts = [doubt for doubt in doubts if "made a loss" not in doubt]
    return sorted(map(positions, seen), key=str) if holdings else trades_in(book), doubts


def positions(account):
    """An option is never traded, so it may go by another name, but must keep its value."""
    stocks = {name: held for name, held in account.positions.items() if name in TICKERS}
    rest = sorted(held.value or 0 for name, held in account.positions.items() if name not in stocks)
    return account.value, account.cash, {name: held[:2] for name, held in stocks.items()}, rest


def delimiter_of(text):
    return max(",;", key=text.count)


def cuts(text):
    """Each start of the file that ends in a row of data, before that row's last cell begins."""
    start, mark = 0, delimiter_of(text)
    for line in text.splitlines(keepends=True):
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
        if sum(map(bool, cells)) > 2 and any(map(looks_numeric, cells)):
            for end in range(1, len(line)):
                if len(next(csv.reader([line[:end]], delimiter=mark))) < len(cells):
                    yield text[: start + end]
        start += len(line)


def renamings(text):
    """The file with each title in turn replaced by one that means nothing."""
    mark = delimiter_of(text)
    rows = list(csv.reader(io.StringIO(text), delimiter=mark))
    headers = [
        row
        for row in rows
        if sum(map(bool, map(str.strip, row))) > 2
        and not any(c.isdigit() for c in "".join(row)[:60])
    ]
    for title in dict.fromkeys(cell for row in headers for cell in row if cell):
        # Under another title, this table of a statement cannot be told from its dozens of others.
        if title.lower() not in ("header", "data", "endingcash"):
            file = io.StringIO()
            csv.writer(file, delimiter=mark, lineterminator="\n").writerows(
                ["Field X" if cell == title and row in headers else cell for cell in row]
                for row in rows
            )
            yield file.getvalue()


@pytest.mark.parametrize("name", FILES)
def test_damage_never_changes_a_value_or_a_side_in_silence(tmp_path, name):
    whole, doubts = reading(tmp_path, name, FILES[name])
    assert not doubts
    assert reading(tmp_path, name, FILES[name].rstrip()) == (whole, [])
    shortened = list(cuts(FILES[name]))
    shortened = random.Random(name).sample(shortened, min(CUTS, len(shortened)))
    for text in (*shortened, *renamings(FILES[name])):
        found = reading(tmp_path, name, text)
        assert found is None or found[1] or found[0] == whole, text


def test_a_cut_bond_is_not_valued_a_hundred_times_over(tmp_path):
    text = "Symbol,Quantity,Price,Value\nOAK,200,40.25,8050\nINVENTED NOTE,5000,98.5"
    assert "row 3: the file ends inside this row, which has 3 of 4" in refusal(
        tmp_path, holdings=text
    )


def test_an_account_that_its_total_confirms_survives_a_later_cut(tmp_path):
    text, whole = HOLDINGS["Schwab, all accounts"]
    book = read(tmp_path, holdings=text[: text.index(',"$70.00"')])
    first, second = summary(book).values()
    assert first == whole["Joint Tenant ...410"]
    assert "ends inside this row" in second
    assert "whole accounts may be missing" in book.doubts[0]


@pytest.mark.parametrize(
    "table",
    [
        {"exclusions": "ticker,action\nPINE,no_buy\nOAK"},
        {"limits": "ticker,lower,upper\nOAK,0.1"},
        {"prices": "date,OAK,PINE\n2025-12-30,40,125\n2025-12-31,4"},
    ],
)
def test_any_table_may_be_cut(tmp_path, table):
    found = refusal(tmp_path, RATES, holdings="ticker,quantity\nOAK,2\n", **table)
    assert "ends inside this row" in found


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("holdings of Vanguard", "Account Number"),
        ("holdings of Merrill, flat", "Symbol"),
        ("holdings of Merrill, with a summary", "Value"),
        ("holdings of several days", "as of"),
        ("history of Webull", "Filled,Total"),
        ("history of Fidelity, with a cancellation", "Action"),
    ],
)
def test_the_titles_on_which_most_depends(tmp_path, name, title):
    found = reading(tmp_path, name, FILES[name].replace(title, re.sub("^[^,]+", "Field X", title)))
    assert found is None or found[1] or found == reading(tmp_path, name, FILES[name])


@pytest.mark.parametrize(
    "start", ["Description,Symbol,Qty\nOak Inc,OAK,200\n", "account,ticker,quantity\nAnn,OAK,200\n"]
)
def test_a_cut_inside_a_long_name_is_no_footer(tmp_path, start):
    for name in ("Pine Holdings Class A Com", "THE PARK FAMILY TRUST OF 19"):
        assert "ends inside this row" in refusal(tmp_path, holdings=start + name)
    for footer in (
        "Prices are delayed by 15 minutes",
        "FOR INTERNAL USE ONLY",
        "\nPine Street Advisers New York",
    ):
        assert refusal(tmp_path, holdings=start + footer) is None


def test_a_cut_inside_a_time_that_follows_an_empty_cell(tmp_path):
    name = "history of thinkorswim"
    start, found, _ = FILES[name].partition("\n,12/10/25 10:")
    assert found and reading(tmp_path, name, start + found) is None
