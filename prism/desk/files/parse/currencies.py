"""Holds the currency that a title or a cell names to the one that the settings give."""

import re
from collections.abc import Iterable

from prism.desk.files.parse.grid import Coded
from prism.desk.files.parse.numerals import currency, currency_code, currency_marks
from prism.desk.files.parse.table import Table

_CURRENCY_IN_TITLE = re.compile(r"\b[A-Z]{3}\b|[€£¥]")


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
