"""The further columns of a broker's fills: its charges, and figures that restate a fill."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.model.frozen import Array

# These are searched for in a title's words, in lower case.
_CHARGE = re.compile(r"\bfees?\b|commission|\bcharges?\b|stamp duty")
_ABOUT_A_CHARGE = re.compile(
    r"\b(rate|pct|percent|bps?|per|currency|ccy|type|code|of|price|proceeds|after|before"
    r"|incl\w*|excl\w*)\b|%"
)
_FILLED = re.compile(
    r"(?=.*\b(fill(ed)?|exec(uted)?|cum(ulative)?|done|traded|last)\b)"
    r"(.*\b(qty|quantity|shares|size|units)\b.*|filled|executed|done)"
)
_REMAINING = re.compile(
    r"(remaining|leaves|unfilled|unexecuted|open(?= ))( (qty|quantity|shares))?"
)
_FILL_PRICE = re.compile(r"(avg|average|fill(ed)?|exec(uted|ution)?|traded?)\b.*\b(price|px)")
_AMOUNT = re.compile(
    r"((net|gross|total|trade|principal) )?(amount|value|proceeds|consideration|notional)"
    r"|principal|net (cash|money)"
)
_CENT, _DUST = 0.01, 1e-6
_LARGE_FEE = 0.1  # of what was traded


class Figures(NamedTuple):
    """What was read in each row, and of that row's order."""

    shares: Array  # none is negative, here or in `ordered`
    price: Array
    fee: Array
    order: NDArray[np.intp]  # a number that the rows of one order share
    ordered: Array
    order_price: Array

    def total(self, values: Array) -> Array:
        """In each row, the sum over its order."""
        return np.asarray(np.bincount(self.order, values), float)[self.order]

    def anywhere(self, rows: Mask) -> Mask:
        """The rows of each order that has one of `rows`."""
        return self.total(rows.astype(float)) > 0


def _words(title: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)
    return " ".join(re.findall(r"[a-z]+|%", spaced.lower()))


def _take(table: Table, pattern: re.Pattern[str]) -> list[int]:
    """The further columns of numbers that have such a title, which now count as used."""
    titled = (at for at in table.others if pattern.fullmatch(_words(table.titles[at])))
    found = [at for at in titled if np.isfinite(table.amounts(at)).any()]
    table.consulted.update(table.titles[at] for at in found)
    return found


def read_fees(table: Table, notes: Notes) -> Array:
    """A broker may list its commission and each other charge apart, and then their total."""
    words = {at: _words(table.titles[at]) for at in table.others}
    charges = [
        at
        for at, title in words.items()
        if _CHARGE.search(title) and not _ABOUT_A_CHARGE.search(title)
    ]
    table.consulted.update(table.titles[at] for at in charges)
    totals = [at for at in charges if "total" in words[at].split()]
    if "fee" not in table and totals == charges:
        totals = totals[1:]
    parts = [at for at in charges if at not in totals]
    if parts:
        shown = ", ".join(table.titles[at] for at in parts)
        notes.assume(f"{table.label}: these columns are added to the fee: {shown}")
    further = np.nansum([np.zeros(len(table)), *(table.numbers(at, least=0) for at in parts)], 0)
    fees = np.nan_to_num(table.numbers("fee", least=0)) + further
    for at in totals:  # some leave out the commission
        stated = table.numbers(at, least=0)
        differs = (np.abs(stated - fees) > _CENT) & (np.abs(stated - further) > _CENT)
        cause = "is not the sum of the other charges; give the whole fee in one column"
        table.flag_cells(differs, at, cause)
    return fees


def compare_columns(table: Table, read: Figures, notes: Notes) -> None:
    """Flag or question the rows that another column contradicts."""
    _flag_other_quantities(table, read)
    _flag_other_prices(table, read)
    _question_amounts(table, read, notes)
    if (large := read.fee >= _LARGE_FEE * read.shares * read.price).any():
        at = int(large.argmax())
        notes.doubt(
            f"{table.where(at)}: a fee of {read.fee[at]:g} is a tenth or more of what was traded"
            f"{_and_others(large)}; check its unit"
        )
    if unused := [table.titles[at] for at in table.others]:
        notes.skip(f"{table.label}: columns not used: {', '.join(unused[:20])}")


def _flag_other_quantities(table: Table, read: Figures) -> None:
    """In a list of orders, the quantity is what was asked for, and another column what was done."""
    traded = read.total(read.shares)
    cause = f"disagrees with {table.title('quantity')}, which must be the shares that were traded"
    for at in _take(table, _FILLED):
        stated = np.abs(table.amounts(at))
        same = np.abs(stated - read.shares) <= _DUST
        running = read.anywhere(np.abs(stated - traded) <= _DUST)
        table.flag_cells(np.isfinite(stated) & ~same & ~running, at, f"{cause}; keep one of them")
    for at in _take(table, _REMAINING):
        stated = np.abs(table.amounts(at))
        last = (np.abs(stated - (read.ordered - traded)) <= _DUST) | (stated == 0)
        table.flag_cells(np.isfinite(stated) & ~read.anywhere(last), at, f"{cause}; correct it")


def _flag_other_prices(table: Table, read: Figures) -> None:
    """Beside a column of average prices, the price may be the order's limit."""
    average = read.total(read.shares * read.price) / read.total(read.shares)
    for at in _take(table, _FILL_PRICE):
        stated = table.amounts(at)
        same = np.abs(stated - read.price) <= _CENT / 2 + _DUST
        running = read.anywhere(np.abs(stated - average) <= _CENT / 2 + _DUST)
        cause = f"disagrees with {table.title('fill_price')}; keep only the price that was paid"
        table.flag_cells(np.isfinite(stated) & ~same & ~running, at, cause)


def _question_amounts(table: Table, read: Figures, notes: Notes) -> None:
    gross, slack = read.shares * read.price, _CENT + read.shares * _CENT / 2
    for at in _take(table, _AMOUNT):
        stated = np.abs(table.amounts(at))
        readings = [gross, gross + read.fee, np.abs(gross - read.fee)]
        if table.titles[at] == "value":  # a corrected copy of orders.csv keeps the order's
            readings.append(read.ordered * read.order_price)
        if (differs := (np.abs(stated - np.array(readings)) > slack).all(axis=0)).any():
            row = int(differs.argmax())
            notes.doubt(
                f"{table.where(row)}: {table.titles[at]} is {stated[row]:,.2f}, but quantity times "
                f"price is {gross[row]:,.2f} with a fee of {read.fee[row]:,.2f}, as is booked"
                f"{_and_others(differs)}; look for a missing fee"
            )


def _and_others(rows: Mask) -> str:
    return f" (the first of {rows.sum():,} such rows)" if rows.sum() > 1 else ""
