"""Whatever is written in a usual way is read back exactly, and nothing else causes a crash."""

import contextlib
import csv
import io
from datetime import date
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from prism.desk.files.parse.dates import DAY_FIRST, MONTH_FIRST, date_order, to_date
from prism.desk.files.parse.delimited import read_delimited
from prism.desk.files.parse.layouts import LAYOUTS
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import to_number
from prism.desk.files.parse.table import Table
from prism.desk.files.parse.text import clean, to_utf8

quick = settings(derandomize=True, database=None, deadline=None, max_examples=80)
AMOUNTS = st.integers(-(10**13), 10**13).map(lambda units: Decimal(units) / 10_000)
MARKS = st.sampled_from([(".", ","), (".", ""), (".", "'"), (",", "."), (",", "\xa0"), (",", "")])
UNITS = {"{}": 1, "${}": 1, "{} €": 1, "{}%": 100, "{} bp": 10_000}
DAYS = st.dates(date(1969, 1, 1), date(2068, 12, 31))
SPELLINGS = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%d/%m/%Y 16:00",
    "%d-%b-%y",
    "%B %d, %Y",
]


def written(amount, marks, negative="-{}", unit="{}"):
    text = unit.format(f"{abs(amount):,f}".translate({ord("."): marks[0], ord(","): marks[1]}))
    return negative.format(text) if amount < 0 else text


@quick
@given(AMOUNTS, MARKS, st.sampled_from(["-{}", "({})", "{}-"]), st.sampled_from(list(UNITS)))
def test_a_number_is_read_back(amount, marks, negative, unit):
    text = written(amount, marks, negative, unit)
    assert to_number(text, marks[0]) == float(amount / UNITS[unit])


@settings(quick, max_examples=400)
@given(
    st.lists(st.sampled_from(["-", "$", ",", ".", "0", "12", "345", "e-2"]), max_size=6),
    st.sampled_from(".,"),
)
def test_the_short_cut_for_usual_numbers_agrees_with_the_full_reading(pieces, decimal):
    def read(text):
        try:
            return repr(to_number(text, decimal))
        except ValueError as error:
            return str(error)

    assert read("".join(pieces)) == read("".join(pieces) + " ")


@quick
@given(st.lists(DAYS, min_size=1, max_size=3), st.sampled_from(SPELLINGS))
def test_dates_are_read_back_or_refused_as_ambiguous(days, spelling):
    cells = [day.strftime(spelling) for day in days]
    order = DAY_FIRST if spelling.startswith("%d") else MONTH_FIRST
    assert [to_date(cell, order) for cell in cells] == days
    with contextlib.suppress(ValueError):
        assert [to_date(cell, date_order(cells)) for cell in cells] == days


@quick
@given(st.text("0123456789-/.,:e%$() Tjan\u0663\xb2", max_size=12))
def test_any_cell_gives_a_value_or_a_cause(text):
    for read, kind in ((to_number, float), (to_date, date | None)):
        try:
            assert isinstance(read(text), kind)
        except ValueError as error:
            assert str(error).startswith(("is not", "does not", "could have"))


@settings(quick, max_examples=50)
@given(
    st.lists(st.tuples(st.text('AZé07 ,;|"', max_size=6), AMOUNTS), min_size=1, max_size=5),
    MARKS,
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_table_is_read_back(rows, marks, delimiter, end, encoding, quoting):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerows([("Symbol", "Qty"), *((name, written(each, marks)) for name, each in rows)])
    data, layout = (
        to_utf8("t", file.getvalue().encode(encoding), None, Notes()),
        LAYOUTS["holdings"],
    )
    table = Table("t", layout, read_delimited("t", data, layout, marks[0]), marks[0], None)
    assert table.texts("ticker") == [clean(name) for name, _ in rows]
    assert table.numbers("quantity").tolist() == [float(each) for _, each in rows]
