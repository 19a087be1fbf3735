"""Keeps a spreadsheet from running users' text as a formula. Part of run format 1."""

import re

# A spreadsheet runs a cell that starts with one of these, even in quotes or after spaces.
# Apostrophes are matched too, so that `unguard` can undo `guard` for every text.
_FORMULA = re.compile(r"'*(?:\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")


def guard(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(text: str) -> str:
    """The text that `guard` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
