"""Holds the currency that a title or a cell names to the one that the settings give."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from prism.desk.files.parse.exports import says
from prism.desk.files.parse.grid import Coded
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import currency, currency_code, currency_marks
from prism.desk.files.parse.table import Table
from prism.desk.files.parse.text import clean
from prism.model.errors import InputError
from prism.model.frozen import Array

_CURRENCY_IN_TITLE = re.compile(r"\b[A-Z]{3}\b|[€£¥]")
_OTHER_UNIT = re.compile(
    r"%|\b(shares?|shs|units|qty|percent|pct|bps?|000s?|thousands?|millions?|[km]|m[mn]|bn)\b",
    re.IGNORECASE,
)


def flag_stated_currency(table: Table, expected: str | None, names: Iterable[str]) -> None:
    """Flag the amounts that their title or their own sign puts in another currency."""
    code = currency_code(expected or "").lower()

    def is_other(text: str) -> bool:
        # Many currencies are written with a dollar sign.
        return currency(text.replace("$", "")) not in ("", code)

    for name in filter(table.__contains__, names if code else ()):
        column = table.columns[table.known[name]]
        cause = f"is not in {code.upper()}, and amounts are never converted"
        if any(map(is_other, _CURRENCY_IN_TITLE.findall(table.title(name)))):
            table.flag_cells(table.filled(name), name, cause)
        elif isinstance(column, Coded) and any(map(is_other, currency_marks(column.cells))):
            table.flag_cells(table.test(name, is_other), name, cause)


def limits_in_currency(
    table: Table, name: str, expected: str | None, least: float | None = None
) -> Array:
    """A column of amounts of currency, NaN where a cell is blank or says "none"."""
    if name not in table:
        return table.numbers(name)
    if unit := _OTHER_UNIT.search(table.title(name).replace("_", " ")):
        raise InputError(
            f"{table.label}: {table.title(name)!r} is in {unit[0]!r}; give it in currency"
        )
    if isinstance(column := table.columns[table.known[name]], Coded):
        cells = ["" if clean(cell).lower() == "none" else cell for cell in column.cells]
        table.put(name, column._replace(cells=cells))
        relative = table.test(name, lambda text: text.lower().endswith(("%", "bp", "bps")))
        table.flag_cells(relative, name, "is a share; give an amount of currency")
        # A failed look-up in a spreadsheet must not lift a limit. An unknown volume is questioned.
        unknown = table.test(name, lambda text: bool(text.strip("-"))) & (name != "daily_volume")
        unknown &= np.isnan(table.amounts(name, flag=True))
        table.flag_cells(unknown, name, "is no amount; for no limit, leave the cell blank")
    flag_stated_currency(table, expected, [name])
    return table.numbers(name, least=least)


def currency_columns(table: Table, among: Iterable[int]) -> Iterator[tuple[int, set[str]]]:
    """The columns that hold nothing but codes of currencies, whatever their titles."""
    for at in among:
        if any(says("currency_code", table.text(at, row)) for row in range(len(table))[:9]):
            codes = {cell for cell in table.names(at).cells if cell.strip("-")}
            if all(says("currency_code", code) for code in codes):
                yield at, codes


def question_currencies(
    table: Table, expected: str | None, among: Iterable[int], what: str, notes: Notes
) -> None:
    """Question a column of other currencies, which may be of the amounts or of the listings."""
    for at, codes in currency_columns(table, among):
        named = sorted(set(map(currency_code, codes)))
        if len({*named, currency_code(expected or named[0])}) > 1:
            notes.doubt(
                f"{table.label}: {table.titles[at]!r} has {', '.join(named)}, but the {what} are "
                f"taken to be in {expected or 'one currency'}, and are never converted"
            )
