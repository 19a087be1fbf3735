"""Sorts the rows of a sectioned file: its own table, other tables, headings and figures."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.parse.cut import cut_short
from prism.desk.files.parse.dates import is_date
from prism.desk.files.parse.exports import find, says, squash
from prism.desk.files.parse.grid import Coded, require_header
from prism.desk.files.parse.layouts import LAYOUTS
from prism.desk.files.parse.non_data_rows import NO_NAME, drop_blank, is_footer, note_skipped, skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.sections import joined, prefix_width, split
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.parse.text import clean
from prism.desk.files.statement.figures import (
    Figure,
    Meaning,
    Names,
    as_balances,
    counted,
    figure_in,
    figures_of,
)
from prism.model.errors import InputError

TRADES = "recent_trades"
_TICKER_LIKE = re.compile(r"[A-Z0-9][A-Z0-9.\-/*]{0,11}")
_MONEY = re.compile(r"[$€£]|\d[.,]\d\d$")


def ticker_like(name: str) -> bool:
    """Whether a name that the book does not know has the form of a ticker."""
    return bool(_TICKER_LIKE.fullmatch(name)) and not says("mentions_total", name)


def keyless(table: Table) -> Mask:
    """The rows with no ticker."""
    return table.test("ticker", (NO_NAME | {"n/a", "N/A"}).__contains__)


class Outline:
    """One table from one or more files, and what their other rows say. All are by row number."""

    def __init__(self, parts: list[Table], label: str, names: Names, notes: Notes) -> None:
        self.names, self.notes, self.layout = names, notes, parts[0].layout
        self.figures: list[Figure] = []
        self.accounts: dict[int, str] = {}  # lines that name an account
        self.tickers: dict[int, str] = {}  # lines that name a security
        self.headings: dict[int, str] = {}  # other lines of a few words
        self.headers: dict[int, tuple[str, ...]] = {}  # of the table's own sections
        self.currencies: dict[int, str] = {}  # lines that name a currency
        self.currency = ""  # the last of them
        self.is_statement = False
        self.cuts: list[str] = []  # why files seem to end inside a row
        self._lines: dict[int, str] = {}
        self._sections: list[tuple[Table, str]] = []  # the table's own, with their headings
        own = [section for part in parts for section in self._own_sections(part)]
        if not own:
            self._refuse(parts[0])
        self.table = joined(own)
        self.table.label = label
        rows = sorted(self._lines)
        note_skipped(
            self.table, notes, "titles, headers or footers", rows, lambda at: self._lines[rows[at]]
        )

    def sections_left(self) -> Iterator[tuple[Table, NDArray[np.intp], str]]:
        """Each section under its own header, the places of its rows in `table`, and its heading."""
        rows = np.append(self.table.rows, np.iinfo(np.int32).max)
        for section, heading in self._sections:
            section.keep(rows[np.searchsorted(rows, section.rows)] == section.rows)
            if len(section):
                yield section, np.searchsorted(rows, section.rows), heading

    def above(self, lines: dict[int, str], rows: NDArray[np.int32]) -> Coded:
        """For each row, the text of the nearest of some `lines` above it in its own file."""
        places, starts = sorted(lines), self.table.origin.starts
        nearest = np.searchsorted(places, rows)
        same = np.searchsorted(starts, np.array([0, *places])[nearest]) == np.searchsorted(
            starts, rows
        )
        return Coded(np.where(same, nearest, 0), ["", *map(lines.__getitem__, places)])

    def _refuse(self, part: Table) -> None:
        sections = [each for each in split(part, self.names.is_name) if each.header.titles]
        if fitting := [each for each in sections if self._fits(each)]:
            what = "a history of trades" if self.layout.name != TRADES else "a list of positions"
            raise InputError(
                f"{part.origin.where(fitting[0].header_row)}: this is {what}, and cannot serve "
                f"as {self.layout.name}"
            )
        rows = [*part.above, *([part.header.titles] if part.header.titles else [])]
        rows += [part.cells_of(at) for at in range(min(len(part), 50))]
        _, at, header = self.layout.find_header(rows)
        require_header(part.label, self.layout, at, header)
        raise InputError(f"{part.label}, row {at + 1}: a header may hold no numbers; remove them")

    def _fits(self, section: Table) -> bool:
        return self.layout.fits(section.header)

    def _own_sections(self, part: Table) -> list[Table]:
        sections = split(part, self.names.is_name)
        headings = ["", *map(_last_line, sections[:-1])]
        headings = [
            section.titles[0] if prefix_width(section.titles) else heading
            for section, heading in zip(sections, headings, strict=True)
        ]
        if part.ending and len(last := sections[-1]):
            is_prose = is_footer(
                last, last.known.get("ticker", 0), len(last) - 1, self.names.is_name
            )
            self.cuts += filter(None, [cut_short(last, part.ending, is_prose)])
        own = self._choose(sections, headings)
        self.is_statement |= any(section.header.export.statement for section in own)
        for section, heading in zip(sections, headings, strict=True):
            if section in own:
                self._clear(section, followed=section is not sections[-1])
                self._sections.append((section, heading))
            else:
                self._read_other(section, heading, part.label)
        for section in own:
            if section.header.export.name:
                self.notes.assume(f"{section.label}: read as {section.header.export.name}")
        return own

    def _choose(self, sections: list[Table], headings: list[str]) -> list[Table]:
        own: list[Table] = []
        for section in filter(self._fits, sections):
            export = section.header.export
            if export.name:
                wanted = export.tables and "balances" not in export.tables
                if wanted and (TRADES in export.tables) == (self.layout.name == TRADES):
                    own.append(section)
            elif self.layout.name == TRADES or not _is_history(section, first=not own):
                own.append(section)
        if any(section.header.export.statement for section in own):
            return [section for section in own if section.header.export.name]
        if self.layout.name == TRADES:
            return own
        unheld = [each for each in own if says("not_held", headings[sections.index(each)])]
        # A title such as "Holdings and activity" says nothing against the only table.
        return [each for each in own if each not in unheld] or own[:1]

    def _clear(self, section: Table, followed: bool) -> None:
        """Leave only the rows of positions, lots or trades, and their totals."""
        section.require_distinct_titles()
        titles = tuple(filter(None, section.titles))
        self.headers[section.header_row] = titles
        key = "ticker" if "ticker" in section else "acquired"
        drop_blank(section, section.test(key, "".__eq__))
        has_amount = np.zeros(len(section), bool)
        for name in filter(section.__contains__, self.layout.numbers):
            has_amount |= ~np.isnan(section.amounts(name))
            if has_amount.all():
                break
        is_name = self.names.is_name
        labels = section.test_strange(key, is_name, _is_label)
        if labels.any():
            # The amount beside a label lands in the next column, whatever that one is for.
            labels &= section.test(key, lambda name: says("no_holding", name)) | (
                np.isnan(section.amounts("value")) & ("value" in section)
            )
            for at in np.flatnonzero(labels).tolist():
                has_amount[at] &= len(section.cells_of(at)) > 2
        rows = np.flatnonzero(~has_amount).tolist()
        cells = {at: section.cells_of(at) for at in rows}
        repeats = {at for at in rows if list(map(squash, cells[at])) == list(map(squash, titles))}
        loose = np.zeros(len(section), bool)
        for at in rows:
            row = int(section.rows[at])
            heads = at + 1 in repeats or (followed and at + 1 == len(section))
            if at in repeats:
                self.headers[row], self._lines[row] = titles, titles[0]
            elif self._is_loose(section, key, at, cells[at], heads):
                # Before a header, further words are remarks on the heading.
                worded = heads and not any(map(looks_numeric, cells[at]))
                plain = worded and not _named("names_account", cells[at])
                self._read_line(row, cells[at][:1] if plain else cells[at], row)
            else:
                continue
            loose[at] = True
        # Prose that was not quoted is split at its commas, and a year may pass for an amount.
        for at in range(len(section) - 1, -1, -1):
            if not loose[at] and not is_footer(section, key, at, self.names.is_name):
                break
            loose[at] = True
            self._lines.setdefault(int(section.rows[at]), " ".join(section.cells_of(at)))
        section.keep(~loose)
        skip(section, ~counted(section), f"no part of {self.layout.name}", self.notes)
        for name, text in section.header.export.assume.items():
            if name not in section and name in self.layout.columns:
                section.put(name, Coded(np.zeros(len(section), np.int8), [text]))

    def _is_loose(self, section: Table, key: str, at: int, cells: list[str], heads: bool) -> bool:
        """Whether a row without amounts is no entry of its table. If in doubt, it is one."""
        name, is_name = clean(section.cell(key, at)), self.names.is_name
        if len(cells) == 1:
            if is_name(name):
                return heads or self.layout.name == "lots"
            return heads or not ticker_like(name) or says("group", name)
        if is_name(name) and not (len(cells) == 2 and cells[0] == name and looks_numeric(cells[1])):
            return False
        if heads and not any(map(looks_numeric, cells)) and not is_name(name):
            return True
        if len(cells) == 2:
            figure = figure_in(0, cells, self.names)
            if figure is not None:
                return figure.meaning not in (Meaning.UNKNOWN, Meaning.SECURITY)
            if _named("names_account", cells) or says("no_holding", cells[0]):
                return True
            if says("as_of", cells[1]):  # the heading of a section with no rows
                return True
        return is_footer(section, key, at, is_name)

    def _read_other(self, section: Table, heading: str, label: str) -> None:
        """Take the figures of a table that is not ours, and the lines around it."""
        start, titled = prefix_width(section.titles), bool(section.header.titles)
        drop_blank(section, np.ones(len(section), bool))
        table = as_balances(section)
        filled = sum(section.filled(at).astype(int) for at in range(start, len(section.columns)))
        in_columns = sum(~np.isnan(table.amounts(name)) for name in ("cash", "net_value", "amount"))
        narrow = (np.asarray(filled) <= 2) & (np.asarray(in_columns) == 0)
        if titled:
            note = f"{label}: another table is not read as {self.layout.name}: "
            where = section.origin.where(section.header_row).removeprefix(f"{label}, ")
            self.notes.skip(f"{note}{where} ({(heading or section.header.titles[0])[:40]!r})")
            if len(cells := [title for title in section.titles[start:] if title]) == 2:
                self._read_line(section.header_row, cells, section.header_row)
        irrelevant = titled and self._is_irrelevant(table, heading)
        has_columns = bool({"cash", "net_value", "amount"} & table.known.keys())
        if has_columns and not irrelevant:
            self.figures += figures_of(table, ~narrow, heading, self.names)
        for at in np.flatnonzero(narrow | (not irrelevant and not has_columns)).tolist():
            row = int(section.rows[at])
            cells = section.cells_of(at, start)
            self._read_line(
                row, cells, section.header_row, in_title=not titled and not self.headers
            )
            if titled:
                self._lines.pop(row, None)

    def _is_irrelevant(self, table: Table, heading: str) -> bool:
        """Whether a table is known to say nothing of what an account is worth."""
        if self.layout.name != "holdings":
            return True
        if table.header.export.name:
            return "balances" not in table.header.export.tables
        if "cash" in table or "net_value" in table:
            return _is_history(table, first=False)
        numeric = [at for at, _ in enumerate(table.titles) if table.test(at, looks_numeric).any()]
        return (
            self.is_statement
            or says("not_held", heading)
            or ("date" in LAYOUTS[TRADES].match(table.titles).known and "reported" not in table)
            or all(says("no_holding", table.titles[at]) for at in numeric)
        )

    def _read_line(self, row: int, cells: list[str], table: int, in_title: bool = False) -> None:
        if not cells:
            return
        text = self._lines[row] = " ".join(cells)
        account = "" if _MONEY.search(text) else _named("names_account", cells)
        if account and len(account.split()) <= 6:
            self.accounts[row] = account
        elif figure := figure_in(row, cells, self.names):
            self.figures.append(replace(figure, table=table, in_title=in_title))
            return
        if code := _named("names_currency", cells).upper():
            self.currency = self.currencies[row] = code
        ticker = _named("names_ticker", cells) or re.split(r" [-(]|:", text)[0]
        if self.layout.name == "lots" and ticker.isupper() and self.names.is_name(ticker):
            self.tickers[row] = ticker
        elif len(cells) == 1 and row not in self.accounts and len(text.split()) <= 6:
            self.headings[row] = text.rstrip(":")


def _is_label(name: str) -> bool:
    """Whether text in the column of tickers plainly names cash, or an amount that is not held."""
    if ticker_like(name):
        return False
    return says("cash_line", name) or (says("no_security", name) and says("no_holding", name))


def _named(word: str, cells: list[str]) -> str:
    text = ": ".join(cell.rstrip(":") for cell in cells) if len(cells) == 2 else " ".join(cells)
    found = find(word, text)
    return found[1] if found else ""


def _last_line(section: Table) -> str:
    """The heading at the end of a section, which belongs to the next."""
    for at in range(len(section) - 1, -1, -1):
        if cells := section.cells_of(at):
            return cells[0] if len(cells) == 1 or any(map(is_date, cells[1:2])) else ""
    return ""


def _is_history(section: Table, first: bool) -> bool:
    """Whether a table lists trades. A first table of purchases alone does add up to holdings."""
    known = LAYOUTS[TRADES].match(section.titles).known
    if "date" not in known:
        return False
    if "proceeds" in known or (not first and any(says("settles", t) for t in section.titles)):
        return True
    sides = [known["side"]] if "side" in known else []
    sides += [at for at, title in enumerate(section.titles) if squash(title) == "type"]
    words = ("sell",) if first else ("sell", "buy", "reinvest", "no_trade")
    return any(
        section.test(at, lambda text: len(text) > 1 and any(says(w, text) for w in words)).any()
        for at in sides
    )
