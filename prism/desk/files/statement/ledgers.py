"""Each account's rows and figures, and the sums that they can be compared with."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from prism.desk.files.parse.exports import says
from prism.desk.files.parse.numerals import decimal_mark, looks_numeric, to_number
from prism.desk.files.parse.table import LARGEST, Mask, Table
from prism.desk.files.statement.figures import Figure, Meaning
from prism.desk.files.statement.outline import Outline
from prism.desk.files.statement.owners import last_digits, same_account
from prism.desk.files.statement.restated import Places

CENT = 0.0051  # the most that rounding moves one printed amount
TOTALS = (Meaning.TOTAL, Meaning.ACCOUNT_TOTAL)


def texts_in(table: Table, at: int) -> list[str]:
    """The cells of a row that are words, but for its account."""
    cells = [cell for cell in table.cells_of(at) if cell.strip("-") and not looks_numeric(cell)]
    return [
        cell for cell in cells if cell != table.text("account", at) or says("mentions_total", cell)
    ]


@dataclass
class Ledger:
    """One account, or the whole file."""

    name: str
    rows: Places
    totals: list[int] = field(default_factory=list)  # the rows that add up others
    figures: list[Figure] = field(default_factory=list)
    cash: Figure | None = None  # listed apart from the rows, and to be added
    extra: float = 0.0  # its amount
    confirmed: bool = False  # a stated total agrees with all of it


class Ledgers:
    """`totals` marks the rows that add up others, and `restated` those that are not counted."""

    def __init__(self, outline: Outline, totals: Mask, restated: Mask) -> None:
        self.outline, self.totals, self.restated = outline, totals, restated
        self.table = table = outline.table
        self.is_cash = table.test("ticker", outline.names.is_cash)
        given = np.array([table.amounts(name) for name in ("quantity", "price", "value")])
        # What is too large is refused later, as a fault of its own row.
        self.quantity, price, stated = np.where(np.abs(given) <= LARGEST, given, np.nan)
        product = self.quantity * np.where(self.is_cash, 1.0, price)
        self.value = np.where(np.isnan(stated), product, stated)
        self._slack = CENT * (1 + np.nan_to_num(np.abs(self.quantity)) * np.isnan(stated))
        self._accrued = np.nan_to_num(table.amounts("accrued"))
        self._breaks = np.sort([*outline.headers, *outline.headings, *outline.accounts])
        self.accounts = self._open()
        self.file = Ledger("", np.flatnonzero(~totals))
        self._deal_figures()

    def _open(self) -> dict[str, Ledger]:
        table, entries = self.table, np.flatnonzero(~self.totals)
        codes = table.names("account").codes
        order = entries[np.argsort(codes[entries], kind="stable")]
        groups = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        ledgers = [Ledger(table.text("account", rows[0]), rows) for rows in groups if len(rows)]
        found = {ledger.name: ledger for ledger in ledgers}
        for at in np.flatnonzero(self.totals).tolist() if found else ():
            name = table.text("account", at)
            if name not in found:
                name = table.text("account", entries[max(int(np.searchsorted(entries, at)) - 1, 0)])
            found[name].totals.append(at)
        return found

    def _deal_figures(self) -> None:
        table, figures = self.table, self.outline.figures
        known = {
            name or "".join(table.stated_accounts): each for name, each in self.accounts.items()
        }
        # A label may lie in the column of accounts, below a table of their balances.
        figures = [f for f in figures if f.account in known or not says("no_holding", f.account)]
        several = len({figure.account for figure in figures} - {""}) > 1
        for figure in figures:
            name, where = same_account(figure.account, known), table.origin.where(figure.row)
            if several and figure.account not in ("", name):
                name = name if last_digits(name or "") and last_digits(figure.account) else None
            if name is not None:
                known[name].figures.append(figure)
            elif not figure.account or "account" not in table:
                self.file.figures.append(figure)
            elif figure.meaning is Meaning.CASH and not table.stated_accounts:
                ledger = Ledger(figure.account, np.zeros(0, np.intp), figures=[figure])
                known[ledger.name] = self.accounts[ledger.name] = ledger
                self.outline.notes.doubt(f"{where}: {ledger.name!r} has cash and no positions")
            elif figure.meaning is Meaning.CASH:
                self.file.figures.append(figure)
            else:
                self.outline.notes.doubt(f"{where}: {figure.account!r} has no positions")

    def numbers(self, cells: Iterable[str]) -> list[float]:
        """The value of each cell, NaN if it has none."""
        numbers = []
        for cell in cells:
            try:
                numbers.append(to_number(cell, decimal_mark([cell]) or self.table.decimal))
            except ValueError:
                numbers.append(np.nan)
        return numbers

    def sums_by_table(self, figures: Iterable[Figure]) -> dict[int, float]:
        sums: dict[int, float] = {}
        for figure in figures:
            sums[figure.table] = sums.get(figure.table, 0) + self.numbers(figure.cells)[-1]
        return sums

    def stated(self, ledger: Ledger) -> list[float]:
        """Every total that could be of the whole account."""
        cells = [cell for each in ledger.figures if each.meaning in TOTALS for cell in each.cells]
        return [*self.numbers(cells), *self.value[ledger.totals]]

    def sum(self, rows: Places) -> float:
        return float(self.value[rows[~self.restated[rows]]].sum())

    def equal(self, stated: float, read: float, rows: Places) -> bool:
        """Whether two sums of `rows` differ by no more than the rounding of their digits."""
        slack = CENT + self._slack[rows].sum()
        if not (self.value[rows] % 1).any():  # they may be rounded to whole units
            slack += min(0.5 * (len(rows) + 1), 1e-4 * abs(stated))
        return abs(stated - read) <= slack

    def adds_up(self, stated: float, rows: Places, extra: float = 0.0) -> bool:
        """Whether `stated` is the worth of some rows, with or without their accrued income."""
        read = self.sum(rows) + extra
        return any(self.equal(stated, read + a, rows) for a in (0, self._accrued[rows].sum()))

    def is_worth(self, ledger: Ledger, stated: float, extra: float) -> bool:
        """Whether `stated` is the worth of an account that has `extra` cash."""
        accrued = self.sums_by_table(f for f in ledger.figures if f.meaning is Meaning.ACCRUED)
        return any(self.adds_up(stated, ledger.rows, extra + a) for a in (0, *accrued.values()))

    def covers(self, stated: float, rows: Places) -> bool:
        """Whether `stated` is a total of `rows`: of all, of the securities, or of the restated."""
        again = rows[self.restated[rows]]
        return (
            self.adds_up(stated, rows)
            or self.adds_up(stated, rows[~self.is_cash[rows]])
            or (len(again) > 0 and self.equal(stated, self.value[again].sum(), rows))
        )

    def blocks(self, ledger: Ledger, at: int) -> list[Places]:
        """The runs of an account's rows that a total could be about, the likeliest first."""
        table, rows = self.table, ledger.rows[~self.totals[ledger.rows] & (ledger.rows != at)]
        edges = np.concatenate(
            (
                [0, len(rows)],
                np.searchsorted(table.rows[rows], self._breaks),
                np.searchsorted(rows, ledger.totals),
            )
        )
        ends, here = np.unique(edges).tolist(), int(np.searchsorted(rows, at))
        # A subtotal may name its ticker or its kind.
        blocks, words = [], {word for text in texts_in(table, at) for word in (text, *text.split())}
        for name in filter(table.__contains__, ("ticker", "kind")):
            names = table.names(name)
            own = [names.cells[code] in words for code in names.codes[rows].tolist()]
            blocks += [rows[own]] if any(own) else []
        blocks += [rows[end:here] for end in reversed(ends) if end < here]
        blocks += [rows[here:end] for end in ends if end > here]
        return [*blocks, rows]
