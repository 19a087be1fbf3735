"""Tells a download that stopped inside a row from a file that only lacks its last line end."""

import re

from prism.desk.files.parse.exports import says
from prism.desk.files.parse.grid import Ending
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.table import Table

_LONGEST_NAME = 5  # words
# Up to ten words that begin with capitals, but for the small ones, and no sentence's punctuation.
_NAME = re.compile(r"[A-Z0-9][\w&'/.-]*( ([A-Z0-9(&-][\w&'/.()%-]*|[a-z]{1,3})){0,9} ?")


def cut_short(table: Table, ending: Ending | None, is_prose: bool) -> str | None:
    """Why the last row of a file's last table looks cut, if it does.

    `is_prose` is whether that row would pass for a footer.
    """
    if ending is None or ending.row not in table.rows[-1:] or not any(table.header.titles):
        return None
    at, cells = len(table) - 1, table.cells_of(len(table) - 1)
    titled = max(place for place, title in enumerate(table.header.titles) if title) + 1
    # Where rows end with a separator, the last cell is whole only if that follows it.
    width = titled + (ending.after_separator == titled + 1)
    if not cells or ending.cells >= width or _is_complete_line(table, cells, is_prose):
        return None
    return (
        f"{table.where(at)}: the file ends inside this row, which has {ending.cells} of {width} "
        "cells; download it again, or if the row is whole, end it with a line break"
    )


def _is_complete_line(table: Table, cells: list[str], is_prose: bool) -> bool:
    """Footers, totals and headings are often shorter than the header."""
    first = table.names(0)
    if cells[0][:1].isdigit() and cells[0] == table.text("date", len(table) - 1):
        return False
    if len(cells) == 1:
        above = (first.cells[code] for code in set(first.codes[:-1].tolist()))
        begun = any(text.startswith(cells[0]) and text != cells[0] for text in above)
        if begun or (says("cash", cells[0]) and len(cells[0].split()) <= _LONGEST_NAME):
            return False
        if says("metadata", cells[0]) or says("last_line", cells[0]):
            return True
        return is_prose and not _begins_a_name(table, cells[0])
    if first.codes[-1] in first.codes[:-1] and first.cells[first.codes[-1]] and cells[2:]:
        return False
    labels = ["total", "whole_account"]
    if len(cells) == 2 and "date" not in table:
        labels += ["no_holding", "mentions_total"]
    is_figure = any(says(label, cells[0]) for label in labels) and any(map(looks_numeric, cells))
    return is_prose or is_figure or says("last_line", cells[1])


def _begins_a_name(table: Table, text: str) -> bool:
    """Whether the words of a last line are more like a fund's or a trust's name than a footer."""
    if not _NAME.fullmatch(text) or table.known.get("ticker") == 0 or len(table) < 2:
        return False
    below_data = table.rows[-2] == table.rows[-1] - 1 and len(table.cells_of(len(table) - 2)) > 1
    return bool(below_data) and not says("footer_word", text)
