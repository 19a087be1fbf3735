"""Files as people save them give the same result as a clean file."""

import sys
import unicodedata
import zipfile
from datetime import datetime

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from prism import InputError
from prism.desk.files.accounts.reader import read_accounts
from prism.desk.files.parse import sizes
from tests.desk.files.folders import FORMAT_1, HOLDINGS, book_of, contents, edited, write

TABLES = sorted(path.name for path in FORMAT_1.glob("*.csv"))


def european(text):
    return text.replace(",", ";").replace(".", ",").replace("BRK,B", "BRK.B")


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def header_changed(text):
    header, body = text.split("\n", 1)
    return f"{header.upper().replace('_', ' ').replace(',', ' ,')}\n{body}"


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: unicodedata.normalize("NFD", text).replace("\n", "\r"),
    "decimal commas": european,
    "excel separator": lambda text: "sep=;\n" + european(text),
    "titles": lambda text: f'Desk "A, B\nDate,2025-12-31\n\n{text}',
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "trailing commas": each_line(lambda line: line + ",,"),
    "quotes": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "footers": lambda text: (
        f'{text}\n"Not advice, and not an offer."\n'
        "Prices are as of December 31, 2025, and may be delayed\n© Somebody\n"
    ),
    "total": lambda text: f"{text}Total,,\n",
    "header case": header_changed,
    "share classes": lambda text: text.replace("BRK.B", "brk/b"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_table_in_each_form(tmp_path, form):
    folder = edited(tmp_path)
    for name in TABLES:
        if (form, name) != ("share classes", "loadings.csv"):
            saved = FORMS[form]((folder / name).read_text(encoding="utf-8"))
            (folder / name).write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert contents(read_accounts(folder)) == contents(read_accounts(FORMAT_1))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_every_table_as_a_workbook_or_parquet(tmp_path, suffix):
    folder = edited(tmp_path, "prism.toml", "positions.csv", f"positions.{suffix}")
    for path in [folder / name for name in TABLES]:
        frame = pd.read_csv(path, dtype={"account": str}, keep_default_na=False, na_values=[""])
        for column in {"acquired", "date"} & set(frame):
            frame[column] = pd.to_datetime(frame[column])
        path.unlink()
        save = frame.to_excel if suffix == "xlsx" else frame.to_parquet
        save(path.with_suffix(f".{suffix}"), index=False)
    assert contents(read_accounts(folder)) == contents(read_accounts(FORMAT_1))


def test_a_broker_export(tmp_path):
    export = (
        '"Positions for all accounts as of 09:12 AM ET, 12/31/2025"\n\n'
        "Account Number,Account Name,Symbol,Description,Qty,Market Value,% of Account,\n"
        '="007",Joint,AAPL,"APPLE, INC",--,"$1,234.50",30.9%,\n'
        '007,Joint,BRK-B,"BERKSHIRE\nCLASS B",--,"$2,892.43",72.3%,\n'
        "007,Joint,NA,TOTAL BANK,--,($126.93),(3.2%),\n"
        '007,Joint,Account Total,--,--,"$4,000.00",100%,\n'
        "Account Number,Account Name,Symbol,Description,Qty,Market Value,% of Account,\n"
        "B,Own,NA,TOTAL BANK,--,$10.00,100%,\n"
        'Grand Total,--,--,--,--,"$4,010.00",--,\n'
    )
    book = book_of(tmp_path / "export", holdings=export)
    assert contents(book) == contents(book_of(tmp_path / "clean"))
    assert_allclose(book.account("007").problem.holdings * 4000, [1234.5, 2892.43, -126.93])
    assert any("skipped" in note and "row 7" in note and "row 10" in note for note in book.notes)


@pytest.mark.parametrize(
    "table",
    [
        "ticker,weight\nAAPL,4.5%\nNA,95.5%",
        "ticker,Weight (%)\nAAPL,4.5\nNA,95.5",
        "ticker;weight\nAAPL;4,5\nNA;95,5",
    ],
)
def test_percentages(tmp_path, table):
    problem = book_of(tmp_path, holdings=table, benchmark=table).account("account").problem
    assert_allclose([problem.holdings, problem.benchmark], [[0.045, 0, 0.955]] * 2)


@pytest.mark.parametrize("names", [("007", "7"), ("1e3", "1.50"), ("True", "False"), ("NA", "nan")])
def test_names_stay_text_when_the_whole_column_looks_like_something_else(tmp_path, names):
    loadings = "ticker,f,specific_variance\n0700,1,1\n0005,1,1\n"
    holdings = "account,ticker,value\n" + "".join(f"{name},0700,1\n" for name in names)
    book = book_of(tmp_path, holdings=holdings, loadings=loadings)
    assert (tuple(book.names), list(book.risk.assets)) == (names, ["0700", "0005"])


def test_a_ticker_called_total_is_kept(tmp_path):
    loadings = "ticker,f,specific_variance\nTOTAL,1,1\nNA,1,1\nTOTAL,2,2\n"
    book = book_of(tmp_path, holdings="ticker,value\nNA,1\nTOTAL,3\nTotal:,4", loadings=loadings)
    assert_allclose(book.account("account").problem.holdings, [0.75, 0.25])


def test_what_is_ambiguous_is_refused_until_a_setting_settles_it(tmp_path):
    table = "ticker;value\nAAPL;1.000\nNA;3\n"
    with pytest.raises(InputError, match=r"holdings.csv, row 2: value '1.000' could have"):
        book_of(tmp_path, holdings=table).account("account")
    for mark, value in ((",", 1003), (".", 4)):
        book = book_of(tmp_path, f'[files.holdings]\ndecimal = "{mark}"', holdings=table)
        assert book.account("account").problem.holdings[2] == pytest.approx(3 / value)

    table = HOLDINGS.replace("B,NA", "Иванов,NA").encode("cp1251")
    with pytest.raises(InputError, match=r"holdings.csv, row 5: .*encoding"):
        book_of(tmp_path, holdings=table)
    assert book_of(tmp_path, '[reading]\nencoding = "cp1251"', holdings=table).names[1] == "Иванов"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holdings.csv is empty"),
        ("account,ticker,value\n", "no rows"),
        ("account,name,value\nA,B,1\n", "row 1: no column for ticker"),
        ("ticker,value,Value\nNA,1,2\n", "two columns are called"),
        ('ticker,value,note\nNA,1,"open\nAAPL,2,\nBRK.B,2,"x"\n', "row 2: .*quotation mark"),
        ("account,ticker,value\nA,NA,1\n,AAPL,2\n", "row 3: account is blank"),
        (b"\xd0\xcf\x11\xe0....", "old or password-protected"),
        (b"PK\x03\x04broken", "cannot be read as an xlsx"),
        (b"PAR1broken", "cannot be read as Parquet"),
    ],
)
def test_unreadable_tables(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        book_of(tmp_path, holdings=content)


def save_workbook(folder, **sheets):
    import openpyxl

    workbook = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row, cells in enumerate(rows, 3):
            for column, cell in enumerate(cells, 2):
                value, style = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.cell(row, column, value).number_format = style
    workbook.save(folder / "holdings.xlsx")


def test_workbook_cells_are_read_as_they_are_shown(tmp_path):
    rows = [["Account", "Symbol", "Weight (%)"], [(7, "000"), "AAPL", (0.25, "0%")]]
    rows += [
        ["007", "NA", 75],
        ["B", "NA", "=1+99"],
        ["C", "NA", (datetime(2025, 1, 2), "yyyy-mm-dd")],
    ]
    save_workbook(write(tmp_path, holdings=None), Cover=[["Positions"]], Data=rows)
    book = read_accounts(tmp_path)
    assert_allclose(book.account("007").problem.holdings, [0.25, 0, 0.75])
    for name, message in (("B", r"row 6: .*'=1\+99' is not a"), ("C", "row 7: .*is not a")):
        with pytest.raises(InputError, match=message):
            book.account(name)


def test_two_fitting_sheets_need_a_choice(tmp_path):
    sheets = {name: [["Client", "ticker", "value"], [name, "NA", 1]] for name in ("Old", "New")}
    save_workbook(write(tmp_path, holdings=None), **sheets)
    with pytest.raises(InputError, match="'Old' and 'New' could both"):
        read_accounts(tmp_path)
    settings = '[files.holdings]\nsheet = "new"\ncolumns = { account = "client" }'
    assert book_of(tmp_path, settings, holdings=None).names == ["New"]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install .\.\[files\]"):
        book_of(tmp_path, holdings=b"PK\x03\x04")


@pytest.mark.parametrize("limit", ["TABLE_BYTES", "CELLS", "COLUMNS", "ACCOUNTS", "ASSETS"])
def test_size_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(sizes, limit, 1)
    with pytest.raises(InputError, match=r"\.csv has .*the limit is 1$"):
        book_of(tmp_path)


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "WORKBOOK_BYTES", 10_000)
    path = write(tmp_path, holdings=None) / "holdings.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 10_001)
    with pytest.raises(InputError, match="10,001 bytes when unpacked"):
        read_accounts(tmp_path)
