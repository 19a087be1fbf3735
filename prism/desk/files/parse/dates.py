"""Reads dates in their usual spellings, whatever the locale."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import Any

from prism.desk.files.parse.text import clean

DAY_FIRST, MONTH_FIRST = "day-first", "month-first"

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_TIME = re.compile(r"(?:t|[,;]? |;)\d{1,2}:\d\d.*$|[;, ]\d{6}( [a-z]+)?$")
# A history gives the day on which a trade was booked, and then the day that counts.
_BOOKED = re.compile(r"^.* as of ")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d|(?<=\D)\d)\2(\d\d|(?<=\D)\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)")
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-z]{3,9})"
_NAMED = [
    re.compile(rf"(?:[a-z]+, )?{first}[-/. ]*{second}[-/., ]+(?P<year>\d{{4}}|\d\d)")
    for first, second in ((_DAY, _MONTH), (_MONTH, _DAY))
]
# Spreadsheets count days from here. Five digits span 1927 to 2173.
_SERIAL = re.compile(r"(\d{5})(?:\.\d+)?")
_SERIAL_ZERO = date(1899, 12, 30)
_BLANKS = ("", "-", "--", "n/a")


def _text(cell: Any) -> str:
    return _TIME.sub("", _BOOKED.sub("", clean(cell).lower()))


def date_order(cells: Iterable[Any]) -> str | None:
    """Whether days or months come first, if the cells agree on it."""
    orders = set()
    for cell in cells:
        if found := _YEAR_LAST.fullmatch(_text(cell)):
            if int(found[3]) > 12:
                orders.add(MONTH_FIRST)
            elif int(found[1]) > 12 or found[2] == ".":
                orders.add(DAY_FIRST)
    return orders.pop() if len(orders) == 1 else None


def to_date(cell: Any, order: str | None = None) -> date | None:
    """The date in a cell, None if blank. Raises ValueError with the cause."""
    if isinstance(cell, date):
        return cell.date() if isinstance(cell, datetime) else cell
    text = _text(cell)
    if text in _BLANKS:
        return None
    if found := _SERIAL.fullmatch(text):
        return _SERIAL_ZERO + timedelta(int(found[1]))
    if found := _YEAR_FIRST.fullmatch(text):
        return _calendar(found[1], int(found[3]), int(found[4]))
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found[1]), int(found[3])
        if order is None and first != second:
            raise ValueError(
                f'could have the day or the month first; set dates = "{DAY_FIRST}" or '
                f'"{MONTH_FIRST}" under [reading]'
            )
        day, month = (first, second) if order == DAY_FIRST else (second, first)
        return _calendar(found[4], month, day)
    for pattern in _NAMED:
        if found := pattern.fullmatch(text):
            for month, name in enumerate(_MONTHS, 1):
                if name.startswith(found["month"]):
                    return _calendar(found["year"], month, int(found["day"]))
    raise ValueError("is not a date; write it as 2025-12-31")


def is_date(text: str) -> bool:
    """Whether a cell is a date in either order of day and month."""
    for order in (DAY_FIRST, MONTH_FIRST):
        try:
            return to_date(text, order) is not None
        except ValueError:
            continue
    return False


def _calendar(year: str, month: int, day: int) -> date:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return date(century + int(year), month, day)
    except ValueError:
        raise ValueError("is not a day of the calendar") from None


def readings_of(text: str) -> set[date]:
    """The days that a text such as 06/02/2025 can mean, which are none if it is no date."""
    try:
        readings = {to_date(text, order) for order in (DAY_FIRST, MONTH_FIRST)}
    except ValueError:
        return set()
    return {day for day in readings if day}
