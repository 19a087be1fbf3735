import math
from datetime import date

import numpy as np
import pytest

from prism.desk.files.parse.dates import DAY_FIRST, MONTH_FIRST, date_order, to_date
from prism.desk.files.parse.delimited import read_delimited
from prism.desk.files.parse.layouts import LAYOUTS
from prism.desk.files.parse.numerals import decimal_mark, to_number
from prism.desk.files.parse.tickers import UNKNOWN, Tickers


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("$1,234.50", ".", 1234.5),
        ("(126.93)", ".", -126.93),
        ("$ (1,126.93)", ".", -1126.93),
        ("-$5", ".", -5),
        ("126.93-", ".", -126.93),
        ("\u22123", None, -3),
        ("4.5%", ".", 0.045),
        ("(4,5 %)", ",", -0.045),
        ("25 bps", ".", 0.0025),
        ("1.234,5 €", ",", 1234.5),
        ("1\xa0234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("1,5E-03", ",", 0.0015),
        ("\uff11\uff12", None, 12),
        (" $ -  ", ".", 0),
    ],
)
def test_numbers(text, mark, value):
    assert to_number(text, mark) == value


@pytest.mark.parametrize("text", ["", "--", "N/A", "\u2014"])
def test_blanks(text):
    assert math.isnan(to_number(text))


@pytest.mark.parametrize(
    "text", ["12,5", "1,23.4", "0,123", "1.2.3", "#REF!", "about 5", "5k", "1_000", "--5", "$", "%"]
)
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match=r"not a number|does not fit"):
        to_number(text)


def test_the_decimal_mark_comes_from_cells_that_tell():
    assert decimal_mark(["1.234", "7", "text, more"]) is None
    assert decimal_mark(["1.234", "0,125"]) == ","
    assert decimal_mark(["1,234", "1,234,567"]) == "."


@pytest.mark.parametrize("footer", ["", "A footer that forces the careful parser\n"])
def test_both_parsers_keep_every_digit(footer):
    rng = np.random.default_rng(0)
    values = (rng.standard_normal(500) * 10.0 ** rng.integers(-12, 12, 500)).tolist()
    text = "value,ticker\n" + "".join(f"{value!r},A\n" for value in values) + footer
    column = read_delimited("t", text.encode(), LAYOUTS["holdings"], None).columns[0]
    assert isinstance(column, np.ndarray) == (not footer)
    read = [to_number(column.cells[code]) for code in column.codes[:-1]] if footer else column
    assert list(read) == values


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31", "2024/1/31", "20240131", "2024-01-31T00:00:00-05:00", "45322"),
        *("31/01/2024", "1/31/24", "1/31/2024 4:00 PM", "31.01.2024"),
        *("31 Jan 2024", "31-JAN-24", "January 31st, 2024", "Wed, Jan 31, 2024"),
    ],
)
def test_dates(text):
    assert to_date(text, date_order([text])) == date(2024, 1, 31)


def test_day_and_month_are_never_guessed():
    assert date_order(["01/02/2024"]) is None
    assert date_order(["13/02/2024", "02/13/2024"]) is None
    with pytest.raises(ValueError, match="day or the month"):
        to_date("01/02/2024")
    assert to_date("01/02/2024", DAY_FIRST) == date(2024, 2, 1)
    assert to_date("01/02/2024", MONTH_FIRST) == date(2024, 1, 2)
    with pytest.raises(ValueError, match="calendar"):
        to_date("2023-02-29")


def test_share_classes_match_unless_that_is_ambiguous():
    tickers = Tickers(["BRK.B", "BF.B", "BF-B"])
    found = [tickers.find(name) for name in ("BRK/B", "brk-b", "BRK B", "BF-B", "BF/B", "BRKB")]
    assert found == [0, 0, 0, 2, UNKNOWN, UNKNOWN]
