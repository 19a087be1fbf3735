"""Writes CSV. `prism verify` rebuilds a run's tables with it, so these bytes never change."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from prism.desk.files.parse.formulas import guard

_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def cell(value: Any) -> bytes:
    """One value. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if not isinstance(value, str):
        return b"" if value is None else str(value).encode()
    if value.isalnum():
        return value.encode()
    value = guard(value)
    if _NEEDS_QUOTES.search(value):
        value = '"' + value.replace('"', '""') + '"'
    return value.encode("utf-8", "backslashreplace")


def lines(rows: Iterable[Sequence[Any]]) -> bytes:
    return b"".join(b",".join(map(cell, row)) + b"\n" for row in rows)
