"""Gives each row the account and the security that the lines above it name."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from prism.desk.files.parse.dates import is_date
from prism.desk.files.parse.exports import says, squash, titles_of
from prism.desk.files.parse.grid import Coded
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.table import Key, Table
from prism.desk.files.statement.outline import Outline, keyless
from prism.model.errors import InputError

ACCOUNTS, GROUPS = "accounts", "groups"
_LAST_DIGITS = re.compile(r"(\d{3,})\W*$")
_ACCOUNT_CODE = re.compile(r"[A-Z\d-]*\d[A-Z\d-]*")
_SHEET = re.compile(r".* \[(.*)\]")


def last_digits(account: str) -> str:
    found = _LAST_DIGITS.search(account)
    return found[1] if found else ""


def same_account(name: str, known: Collection[str]) -> str | None:
    """Which of the `known` accounts a heading means. Custodians show only the last digits."""
    if name in known:
        return name
    own, digits = last_digits(name), {each: last_digits(each) for each in known}
    alike = [k for k, d in digits.items() if own and d and (own.endswith(d) or d.endswith(own))]
    if len(known) == 1 and not (own and any(digits.values())):
        alike = list(known)
    return alike[0] if len(alike) == 1 else None


def name_of_file(label: str) -> str:
    """A sheet's title, or a file's name without its folder and suffix."""
    sheet = _SHEET.fullmatch(label)
    return sheet[1] if sheet else PurePath(label).stem


def _in_force(marks: dict[int, str], rows: np.ndarray) -> Coded:
    """For each row, the last mark above it."""
    order = sorted(marks)
    return Coded(np.searchsorted(order, rows, "right"), ["", *(marks[row] for row in order)])


def assign_accounts(outline: Outline, headings: str | None) -> None:
    """Add a column of accounts from the headings, if the table lacks one."""
    table, marks = outline.table, _merged(outline, outline.accounts)
    if "account" not in table:
        marks = _merged(outline, marks | _accounts_among_headings(outline, marks, headings))
        marks = ({} if headings == GROUPS else _by_file(outline)) | marks
    of_figures = _in_force(marks, np.array([figure.row for figure in outline.figures], int))
    outline.figures = [
        replace(figure, account=figure.account or of_figures.cells[code])
        for figure, code in zip(outline.figures, of_figures.codes, strict=True)
    ]
    if "account" in table or not marks:
        return
    column = _in_force(marks, table.rows)
    found = dict.fromkeys(column.cells[code] for code in np.unique(column.codes))
    if "" in found and len(found) > 1:
        at = int(column.each([not name for name in column.cells], bool).argmax())
        raise InputError(
            f"{table.where(at)}: other rows have an account above them; name this one's"
        )
    table.stated_accounts = [name for name in found if name]
    # A table of one account keeps the name that it has always had.
    if table.stated_accounts and (
        len(found) > 1 or outline.is_statement or table.layout.name != "holdings"
    ):
        table.put("account", column)


def _by_file(outline: Outline) -> dict[int, str]:
    """Each of several files starts afresh, and of holdings is an account."""
    places, holdings = outline.table.origin, outline.layout.name == "holdings"
    files = dict(zip(places.starts, map(name_of_file, places.labels), strict=True))
    if holdings:
        files = {start: name for start, name in files.items() if not says("cash", name)}
        files = {} if all(says("group", name) for name in files.values()) else files
    return {start: name * holdings for start, name in files.items()} if len(files) > 1 else {}


def _merged(outline: Outline, marks: dict[int, str]) -> dict[int, str]:
    """Lines in a row, such as a name and a number, stand for one account."""
    if not marks:
        return {}
    table, figures = outline.table, [figure.row for figure in outline.figures]
    between = np.sort(
        np.concatenate([[*outline.headers, *figures, *table.origin.starts], table.rows])
    )
    runs: dict[int, list[int]] = {}
    for row in sorted(marks):
        runs.setdefault(int(np.searchsorted(between, row)), []).append(row)
    return {
        run[0]: max((marks[row] for row in reversed(run)), key=lambda n: bool(last_digits(n)))
        for run in runs.values()
    }


def _accounts_among_headings(
    outline: Outline, marks: dict[int, str], headings: str | None
) -> dict[int, str]:
    """Headings may name accounts or parts of one. Neither is assumed without evidence."""
    table = outline.table
    nearest: dict[int, int] = {}  # by the position of the first row below it
    for row in sorted(outline.headings):
        if not says("group", text := outline.headings[row]) and not says("not_held", text):
            nearest[int(np.searchsorted(table.rows, row))] = row
    marked = np.searchsorted(table.rows, sorted(marks)).tolist()
    nearest = {at: row for at, row in nearest.items() if at < len(table) and at not in marked}
    part = table.origin.part
    inner = [
        row
        for at, row in nearest.items()
        if at and part(table.rows[at - 1]) == part(row) == part(table.rows[at])
    ]
    texts = {row: outline.headings[row] for row in nearest.values()}
    if headings is not None or not inner:
        return texts if headings == ACCOUNTS else {}
    like = [says("account_kind", text) or bool(re.search(r"\d", text)) for text in texts.values()]
    cash = np.flatnonzero(table.test("ticker", outline.names.is_cash))
    with_cash = set(np.searchsorted(sorted(nearest), cash, "right").tolist())
    if 0 in (*nearest, *marked) and (all(like) or with_cash >= set(range(1, len(nearest) + 1))):
        return texts
    if marks and not any(like):
        return {}
    raise InputError(
        f"{table.origin.where(inner[0])}: {texts[inner[0]]!r} could name an account or a part of "
        f'one; set headings = "{ACCOUNTS}" or "{GROUPS}" under [files.{table.layout.name}]'
    )


def require_accounts_apart(table: Table) -> None:
    """Refuse to merge what a column of an unknown title tells apart."""
    if "account" in table:
        return _require_one_number(table)
    for at in table.others:
        if says("account_title", table.titles[at]):
            texts = sorted({text for text in table.texts(at) if text.strip("-")})
            if len(texts) > 1 and not any(looks_numeric(t) and not t.isdigit() for t in texts):
                raise InputError(
                    f"{table.label} has no account column, but {table.titles[at]!r} holds "
                    f"{texts[0]!r} and {texts[1]!r}; name it in `columns` under "
                    f"[files.{table.layout.name}] as the account, or remove it"
                )


def question_one_account(table: Table) -> None:
    """A column of codes before the tickers, some of them repeated, may be one of accounts."""
    for at in () if "account" in table else table.others:
        texts = list(filter(None, table.texts(at))) if at < table.known["ticker"] else []
        codes = set(texts)
        if 1 < len(codes) < len(texts) and all(map(_is_account_code, codes)):
            table.doubts.setdefault("", []).append(
                f"{table.label} is read as one account, but {table.titles[at]!r} could hold "
                f"several; if it does, name it in `columns` under [files.{table.layout.name}]"
            )


def _is_account_code(text: str) -> bool:
    return bool(_ACCOUNT_CODE.fullmatch(text)) and not ("-" in text and is_date(text))


def require_best_tickers(outline: Outline) -> None:
    """A column such as Code or CUSIP stands in for the tickers only if no other has more."""
    table = outline.table
    if "ticker" not in table or "ticker" in table.layout.renamed:
        return
    if squash(table.title("ticker")) not in titles_of("ticker", fallback=True):
        return

    def known(key: Key) -> int:
        return int(table.test(key, lambda t: t.isupper() and outline.names.is_name(t)).sum())

    for at in table.others:
        if known(at) > known("ticker") and len(set(table.texts(at))) > 1:
            raise InputError(
                f"{table.label}: {table.titles[at]!r} has more of the risk model's tickers than "
                f"{table.title('ticker')!r}; name one in `columns` under "
                f"[files.{table.layout.name}]"
            )


def _require_one_number(table: Table) -> None:
    """Two accounts may have one name, and differ only in a column of their numbers."""
    for at in () if "account" in table.layout.renamed else table.others:
        if says("account_number", table.titles[at]):
            numbers: dict[str, str] = {}
            for row, pair in enumerate(zip(table.texts("account"), table.texts(at), strict=True)):
                if pair[1] and (first := numbers.setdefault(*pair)) != pair[1]:
                    cause = (
                        f"{pair[0]!r} is both {first!r} and {pair[1]!r} in {table.titles[at]!r}; "
                        "name the column of accounts in `columns` under [files.holdings]"
                    )
                    table.refuse(pair[0], table.rows[row], cause)


def assign_tickers(outline: Outline) -> None:
    """Name the security of rows without a ticker: lots below their position, cash and bonds."""
    table, names = outline.table, outline.names
    if "ticker" not in table or (outline.tickers and keyless(table).any()):
        _from_titles(outline)
    dated = table.test_strange("ticker", names.is_name, lambda n: not n.isdigit() and is_date(n))
    if dated.any():
        table.rewrite("acquired", dated, np.array(table.texts("ticker"), object)[dated].tolist())
    blank = keyless(table) | dated
    if not blank.any():
        return
    tickers, accounts, rows = table.texts("ticker"), table.names("account").codes, []
    is_lot = table.test("acquired", is_date) & ~table.filled("identifier")
    for at in np.flatnonzero(blank).tolist():
        described = [table.text(name, at) for name in ("identifier", "description")]
        texts = [cell for cell in table.cells_of(at) if not looks_numeric(cell) and cell.strip("-")]
        labels = described if any(described) and "description" in table else texts
        same = at and accounts[at - 1] == accounts[at]
        alike = same and described[1] in ("", table.text("description", at - 1))
        if cash := [label for label in labels if label and names.is_cash(label)]:
            tickers[at] = cash[0]
        elif is_lot[at] and alike:
            tickers[at] = tickers[at - 1]
        elif any(says("total", text) for text in texts):
            tickers[at] = ""
        else:
            known = [label for label in described if label and names.is_name(label)]
            tickers[at] = next(filter(None, (*known, *reversed(described))), "")
        rows.append(at)
    table.rewrite("ticker", rows, [tickers[at] for at in rows])


def _from_titles(outline: Outline) -> None:
    table, marks = outline.table, {}
    for start, label in zip(table.origin.starts, table.origin.labels, strict=True):
        name = name_of_file(label)
        words = [word for word in {name, *re.split(r"[_ -]+", name)} if word.isupper()]
        words = [word for word in words if outline.names.is_name(word)]
        marks[start] = name if name in words else words[0] if len(words) == 1 else ""
    column = _in_force(marks | outline.tickers, table.rows)
    if "ticker" in table:
        blank = keyless(table) & table.test("acquired", is_date)
        table.rewrite("ticker", blank, [column.cells[code] for code in column.codes[blank]])
        return
    if (unnamed := column.each([not name for name in column.cells], bool)).any():
        raise InputError(
            f"{table.where(int(unnamed.argmax()))}: no column for ticker, and neither a title "
            "nor the file's name is a ticker of the risk model"
        )
    table.put("ticker", column)
