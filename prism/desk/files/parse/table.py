"""A table's columns as names, numbers and dates, with the faults found in its rows."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.parse.dates import date_order, to_date
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.grid import Coded, Column, Grid
from prism.desk.files.parse.layouts import Header, Layout, unit_shift
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import (
    currency,
    currency_code,
    decimal_mark,
    looks_numeric,
    mixes_currencies,
    to_number,
)
from prism.desk.files.parse.text import clean, clean_all, fold
from prism.model.errors import InputError
from prism.model.frozen import Array

Mask = NDArray[np.bool_]
IsName = Callable[[str], bool]
Cause = Callable[[int], str]
Key = str | int  # a known column's name, or any column's position

# Beyond any amount, and small enough that products cannot overflow.
LARGEST = 1e30


@dataclass
class RowPlaces:
    """Where rows came from. Those of several files or sheets are numbered on from each other."""

    labels: list[str] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    end: int = 0

    def add(self, label: str, rows: int) -> int:
        """Make room for a file, and return what to add to its row numbers."""
        self.labels.append(label)
        self.starts.append(self.end)
        self.end += rows + 1
        return self.starts[-1]

    def part(self, row: int) -> int:
        """Which file a row is in."""
        return max(bisect_left(self.starts, row) - 1, 0)

    def where(self, row: int) -> str:
        """How a message refers to a row."""
        return f"{self.labels[self.part(row)]}, row {row - self.starts[self.part(row)]}"


class Table:
    """Reading a column flags its bad rows, and the caller decides whom they affect."""

    def __init__(
        self,
        label: str,
        layout: Layout,
        grid: Grid,
        decimal: str | None,
        dates: str | None,
        origin: RowPlaces | None = None,
    ) -> None:
        self.label, self.layout, self.header = label, layout.form_of(grid.header), grid.header
        self.known, self.columns, self.above = dict(grid.header.known), grid.columns, grid.above
        self.titles = grid.header.titles + [""] * (len(grid.columns) - len(grid.header.titles))
        first = self.columns[0]
        length = len(first.codes if isinstance(first, Coded) else first)
        self.origin = origin or RowPlaces()
        start = grid.first_row + self.origin.add(label, grid.first_row + length)
        self.rows = np.arange(start, start + length, dtype=np.int32)
        self.header_row = start - bool(grid.header.titles)
        self.refusals: dict[str, str] = {}  # by account, which is "" in a table without any
        self.doubts: dict[str, list[str]] = {}  # likewise
        self.stated_accounts: list[str] = []  # those named by headings, not by a column
        self.ending = grid.ending and grid.ending._replace(row=start + length - 1)
        self.consulted: set[str] = set()  # the titles of other columns that served as evidence
        self.is_download = False  # some of its trades are in a broker's layout
        self._decimal, self._usual_decimal, self._dates = decimal, grid.usual_decimal, dates
        self._faults: list[tuple[NDArray[np.intp], Cause]] = []
        self._names: dict[int, Coded] = {}
        self._parsed: dict[tuple[int, int], tuple[list[Any], list[str]]] = {}

    def like(
        self, header: Header, columns: list[Column], rows: NDArray[np.int32], header_row: int
    ) -> "Table":
        """Other rows or columns of the same file."""
        grid = Grid(header, list(columns), 0, self._usual_decimal)
        table = Table(self.label, self.layout, grid, self._decimal, self._dates)
        table.origin, table.rows, table.header_row = self.origin, rows, header_row
        return table

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.known

    @property
    def others(self) -> list[int]:
        """The positions of the titled columns that are neither known nor were consulted."""
        taken, used = set(self.known.values()), {"", *self.consulted}
        return [at for at, title in enumerate(self.titles) if title not in used and at not in taken]

    def number_columns(self, notes: Notes, among: list[int] | None = None) -> list[int]:
        """The other columns, less those such as a company's name that hold only text."""
        among = self.others if among is None else among
        described = {at for at in among if self._is_description(at)}
        if described:
            titles = ", ".join(self.titles[at] for at in sorted(described))
            notes.skip(f"{self.label}: columns of text are not used: {titles}")
        return [at for at in among if at not in described]

    def _is_description(self, at: int) -> bool:
        column = self.columns[at]
        if not isinstance(column, Coded):
            return False
        used = [column.cells[code] for code in np.unique(column.codes)]
        return not any(map(looks_numeric, used)) and bool(self.filled(at).any())

    def _position(self, key: Key) -> int:
        return self.known[key] if isinstance(key, str) else key

    def title(self, key: Key) -> str:
        """What the file calls a column."""
        return self.titles[self._position(key)] or str(key)

    def where(self, at: int) -> str:
        """How a message refers to a row."""
        return self.origin.where(int(self.rows[at]))

    def cell(self, key: Key, at: int) -> Any:
        """One cell as it was stored; a blank one is the empty string."""
        column = self.columns[self._position(key)]
        if isinstance(column, Coded):
            return column.cells[column.codes[at]]
        return "" if np.isnan(column[at]) else float(column[at])

    def text(self, key: Key, at: int) -> str:
        """One cell as a name. A dash is blank, as is an absent column."""
        text = "" if isinstance(key, str) and key not in self else clean(self.cell(key, at))
        return text if text.strip("-") else ""

    def cells_of(self, at: int, start: int = 0) -> list[str]:
        """The cells of a row that have something in them, as text."""
        cells = (clean(self.cell(column, at)) for column in range(start, len(self.columns)))
        return [cell for cell in cells if cell]

    def test(self, key: Key, holds: Callable[[str], bool]) -> Mask:
        """The rows whose text in a column passes a test."""
        names = self.names(key)
        return names.each(list(map(holds, names.cells)), bool)

    def test_strange(self, key: Key, is_name: IsName, holds: Callable[[str], bool]) -> Mask:
        """The rows whose text is no known name, and passes a test. Such texts are few."""
        names = self.names(key)
        passed = set(filter(holds, filterfalse(is_name, names.cells)))
        return self.test(key, passed.__contains__) if passed else np.zeros(len(self), bool)

    def put(self, name: str, column: Coded) -> None:
        """Replace a known column, or add it as the first."""
        if name not in self:
            self.known = {name: 0} | {each: at + 1 for each, at in self.known.items()}
            self.titles, self.columns = [name, *self.titles], [column, *self.columns]
            self._names, self._parsed = {}, {}
        at = self.known[name]
        self.columns[at] = column
        self._names.pop(at, None)
        self._parsed = {key: each for key, each in self._parsed.items() if key[0] != at}

    def rewrite(self, name: str, rows: Any, texts: list[str]) -> None:
        """Change the text of some rows in a known column."""
        names = self.names(name)
        codes = names.codes.astype(np.int32)
        codes[rows] = len(names.cells) + np.arange(len(texts))
        self.put(name, Coded(codes, [*names.cells, *texts]))

    def filled(self, key: Key) -> Mask:
        """Which rows have something in a column."""
        if isinstance(key, str) and key not in self:
            return np.zeros(len(self), bool)
        column = self.columns[self._position(key)]
        if isinstance(column, Coded):
            return column.each(
                [not isinstance(c, str) or c.strip() != "" for c in column.cells], bool
            )
        return ~np.isnan(column)

    def keep(self, kept: Mask) -> None:
        """Drop the other rows, and their faults."""
        if kept.all():
            return

        def cut(column: Any) -> Any:
            return (
                column._replace(codes=column.codes[kept])
                if isinstance(column, Coded)
                else column[kept]
            )

        # A cause finds its row by position, so it is worded before the positions change.
        places, faults, self._faults = np.cumsum(kept) - 1, self._faults, []
        for rows, cause in faults:
            texts = {int(places[at]): cause(at) for at in rows[kept[rows]].tolist()}
            self._faults.append((np.array(list(texts), np.intp), texts.__getitem__))
        self.rows, self.columns = self.rows[kept], [cut(column) for column in self.columns]
        self._names = {at: cut(column) for at, column in self._names.items()}

    def _coded(self, key: Key) -> Coded:
        column = self.columns[self._position(key)]
        return column if isinstance(column, Coded) else Coded.of(column)

    def names(self, key: Key) -> Coded:
        """A column as distinct names. An absent column is blank."""
        if isinstance(key, str) and key not in self:
            return Coded(np.zeros(len(self), np.int8), [""])
        at = self._position(key)
        if at not in self._names:
            column = self._coded(at)
            cleaned = clean_all(column.cells)
            places = {name: code for code, name in enumerate(dict.fromkeys(cleaned))}
            codes = list(map(places.__getitem__, cleaned))
            self._names[at] = Coded(column.each(codes, np.int32), list(places))
        return self._names[at]

    def texts(self, key: Key) -> list[str]:
        """A column's name in each row."""
        column = self.names(key)
        return [column.cells[code] for code in column.codes.tolist()]

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark that was set, else the one that the numbers show."""
        return self._decimal or decimal_mark(self._number_cells()) or self._usual_decimal

    def _number_cells(self) -> Iterator[Any]:
        numbers = [
            at
            for name, at in self.known.items()
            if name in (*self.layout.numbers, "lower", "upper", "price", "net_amount", "proceeds")
        ]
        for at in numbers + self.others:
            if isinstance(column := self.columns[at], Coded):
                yield from column.cells

    def amounts(self, key: Key, *, unit: bool = True, flag: bool = False) -> Array:
        """A column of numbers, NaN where it is blank, absent or no number."""
        if isinstance(key, str) and key not in self:
            return np.full(len(self), np.nan)
        at = self._position(key)
        column, shift = self.columns[at], unit_shift(self.title(key)) if unit else 0
        if not isinstance(column, Coded):
            return column / 10**shift if shift else column
        if (at, shift) not in self._parsed:
            self._parsed[at, shift] = _parse(column, lambda c: to_number(c, self.decimal, shift))
        values, causes = self._parsed[at, shift]
        if flag:
            self._flag_causes(key, column, causes)
            self._flag_other_currencies(key, column)
        return column.each(values, "float64")

    def numbers(
        self, key: Key, *, required: bool = False, least: float | None = None, unit: bool = True
    ) -> Array:
        """A column of numbers, NaN where blank or absent. Only bounds may be infinite."""
        values = self.amounts(key, unit=unit, flag=True)
        if isinstance(key, str) and key not in self:
            return values
        if key not in ("lower", "upper"):
            self.flag_cells(np.abs(values) > LARGEST, key, "is too large")
        if required:
            self.flag_cells(np.isnan(values), key, "is missing; give a number")
        if least is not None:
            self.flag_cells(values < least, key, f"is below {least:g}")
        return values

    def _flag_other_currencies(self, key: Key, column: Coded) -> None:
        if mixes_currencies(column.cells):
            each = column.each([currency(cell) for cell in column.cells], object)
            first = next(filter(None, each), "")
            other = (each != "") & (each != first)
            self.flag_cells(other, key, f"is not in {first.upper()}, as the rows above are")

    def flag_other_currency(self, currency: str | None, among: Mask, key: Key = "currency") -> None:
        """Flag the rows that a column puts in another currency than that one, or than most."""
        if isinstance(key, str) and key not in self:
            return
        names = self.names(key)
        codes = names.each([currency_code(name) for name in names.cells], object)
        stated = among & (codes != "")
        if stated.any():
            usual = currency_code(currency or Counter(codes[stated]).most_common(1)[0][0])
            cause = f"is not {usual}, and amounts are never converted; export them all in {usual}"
            self.flag_cells(stated & (codes != usual), key, cause)

    def days(self, key: Key, *, flag: bool = True) -> NDArray[np.datetime64]:
        """A column of dates, none of which may be blank."""
        if isinstance(key, str) and key not in self:
            return np.full(len(self), "NaT", "datetime64[D]")
        column = self._coded(key)
        order = self._dates or date_order(column.cells) or self.header.export.dates
        parsed, causes = _parse(column, lambda cell: to_date(cell, order))
        values = column.each(parsed, "datetime64[D]")
        if flag:
            self._flag_causes(key, column, causes)
            self.flag_cells(np.isnat(values), key, "is missing; give a date")
        return values

    def _flag_causes(self, key: Key, column: Coded, causes: list[str]) -> None:
        if any(causes):
            bad = column.each([bool(cause) for cause in causes], bool)
            self.flag(bad, lambda at: f"{self._quoted(key, at)} {causes[column.codes[at]]}")

    def _quoted(self, key: Key, at: int) -> str:
        shown = clean(self.cell(key, at))[:60]
        return f"{self.title(key)} {shown!r}" if shown else self.title(key)

    def flag(self, bad: Mask, cause: Cause) -> None:
        """Record a fault in some rows. `cause` describes it, given a row's position."""
        if bad.any():
            self._faults.append((np.flatnonzero(bad), cause))

    def flag_cells(self, bad: Mask, key: Key, cause: str) -> None:
        """Record a fault in some cells of one column."""
        self.flag(bad, lambda at: f"{self._quoted(key, at)} {cause}")

    def flag_repeats(self, identity: NDArray[Any], key: Key) -> None:
        """Flag each row whose `identity` an earlier row has."""
        self.flag_cells(pd.Index(identity).duplicated(), key, "appears twice; keep one row")

    def refuse(self, owner: str, row: int, cause: str) -> None:
        """Record a fault of one account, in a row that need not be among ours."""
        self.refusals.setdefault(owner, f"{self.origin.where(row)}: {cause}")

    @property
    def faulty(self) -> Mask:
        """The rows that have been flagged."""
        found = np.zeros(len(self), bool)
        for rows, _ in self._faults:
            found[rows] = True
        return found

    def faults_by(self, owners: NDArray[Any]) -> dict[int, str]:
        """The first fault of each owner, given the owner of each row."""
        first: dict[int, tuple[int, Cause]] = {}
        for rows, cause in self._faults:
            found, at = np.unique(owners[rows], return_index=True)
            for owner, row in zip(found.tolist(), rows[at].tolist(), strict=True):
                if owner not in first or row < first[owner][0]:
                    first[owner] = (row, cause)
        return {owner: f"{self.where(at)}: {cause(at)}" for owner, (at, cause) in first.items()}

    def require_clean(self) -> None:
        """Raise the first fault, in a table that every account depends on."""
        for message in self.faults_by(np.zeros(len(self), np.int8)).values():
            raise InputError(message)

    def require_distinct_titles(self) -> None:
        """Refuse a file that gives one of the known columns twice."""
        squashed = [(squash(title), unit_shift(title)) for title in self.titles]
        for name, at in list(self.known.items()):
            named = self.titles.count(self.layout.renamed.get(name, "\n")) == 1
            alike = [self.titles[c] for c, each in enumerate(squashed) if each == squashed[at]]
            if not squashed[at][0] or named or len(alike) < 2 or name not in self.layout.columns:
                continue
            if fold(alike[0]) == fold(alike[1]):
                raise InputError(f"{self.label}: two columns are called {alike[0]!r}; keep one")
            if self.layout.name == "holdings" and name.startswith("cost"):
                del self.known[name]  # only the tax proxy needs it, and will ask for it
                continue
            raise InputError(
                f"{self.label}: {alike[0]!r} and {alike[1]!r} could both be the {name}; name one "
                f"in `columns` under [files.{self.layout.name}]"
            )


def _parse(column: Coded, read: Callable[[Any], Any]) -> tuple[list[Any], list[str]]:
    """The value of each distinct cell, and why it has none."""
    values, causes = [], []
    for cell in column.cells:
        try:
            values.append(read(cell))
            causes.append("")
        except ValueError as error:
            values.append(None)
            causes.append(str(error))
    return values, causes
