"""Reads numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from prism.desk.files.parse.formulas import unguard

_BLANKS = {"", "-", "--", "---", "n/a", "#n/a", "na", "n.a.", "nan", "null", "none"}
_DASHES = str.maketrans("\u2212\u2013\u2014\u2019", "---'")
_CURRENCY = re.compile(r"(?:us)?\$|[€£¥₹]|usd|eur|gbp|chf|jpy|cad|aud")
_CURRENCY_CODES = {"$": "usd", "us$": "usd", "€": "eur", "£": "gbp", "¥": "jpy"}
_UNIT = re.compile(r"\s*(%|bps?)(?=[)-]?$)")
_SIGNED = re.compile(r"\((?P<a>.+)\)|-(?P<b>.+)|(?P<c>.+)-|\+?(?P<plus>.+)")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    indian = r"[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else western
    whole = rf"{western}|{indian}|\d+"
    return re.compile(rf"(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_DIGITS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# The commonest spellings, which take a short cut: a large table has millions of them.
_USUAL = {
    ".": re.compile(r"-?\$?(?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d+)?(?:[eE][+-]?\d\d?)?", re.ASCII),
    ",": re.compile(r"-?\$?(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d+)?(?:[eE][+-]?\d\d?)?", re.ASCII),
}
_FOR_FLOAT = {".": str.maketrans("", "", "$,"), ",": str.maketrans(",", ".", "$.")}
# Enough cells to tell which decimal mark a table uses.
_VOTES = 200


class Percentage(NamedTuple):
    """A workbook cell shown with a percent sign, whose value is already a fraction."""

    value: float


class _Parts(NamedTuple):
    sign: str
    digits: str
    shift: int | None  # the power of ten that the cell's own unit divides by


def _split(text: str) -> _Parts | None:
    """The sign, digits and unit of a cell; None if it is blank."""
    text = unicodedata.normalize("NFKC", unguard(text)).translate(_DASHES).strip().lower()
    if text in _BLANKS:
        return None
    text = _CURRENCY.sub("", text).strip()
    if text == "-":  # the accounting format's zero, "$ -"
        text = "0"
    unit = _UNIT.search(text)
    signed = _SIGNED.fullmatch(_UNIT.sub("", text, count=1))
    if signed is None:
        return _Parts("", text, None)
    shift = None if unit is None else 2 if unit[1] == "%" else 4
    return _Parts("" if signed["plus"] else "-", signed[signed.lastgroup or 0].strip(), shift)


def _marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits)]


def looks_numeric(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | Percentage)
    if _USUAL["."].fullmatch(cell):
        return True
    parts = _split(cell)
    return parts is not None and bool(_marks(parts.digits))


def currency(cell: Any) -> str:
    """The currency that a cell names, if any."""
    found = _CURRENCY.search(cell.lower()) if isinstance(cell, str) else None
    return _CURRENCY_CODES.get(found[0], found[0]) if found else ""


def currency_code(text: str) -> str:
    """A currency's code, from its code or its sign. Pence are not pounds."""
    text = unicodedata.normalize("NFKC", text).rstrip(".")
    return "GBX" if text == "GBp" else _CURRENCY_CODES.get(text.lower(), text).upper().strip("-")


def currency_marks(cells: Iterable[Any]) -> set[str]:
    """The signs and codes of currencies in some cells."""
    text = "\n".join(cell for cell in cells if isinstance(cell, str)).lower()
    return set(_CURRENCY.findall(text))


def mixes_currencies(cells: Iterable[Any]) -> bool:
    """Whether more than one currency is named."""
    return len(set(map(currency, currency_marks(cells)))) > 1


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark that most of the telling cells use; None if they do not settle it."""
    votes: Counter[str] = Counter()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            parts = _split(cell)
            if parts and len(marks := _marks(parts.digits)) == 1:
                votes[marks[0]] += 1
                if votes.total() == _VOTES:
                    break
    return None if votes["."] == votes[","] else votes.most_common(1)[0][0]


def to_number(cell: Any, decimal: str | None = ".", shift: int = 0) -> float:
    """The value of a cell, NaN if blank. Raises ValueError with the cause.

    `shift` is the column's unit as a power of ten (2 for percent). A cell's own unit wins.
    """
    if isinstance(cell, str) and decimal and not shift and _USUAL[decimal].fullmatch(cell):
        return float(cell.translate(_FOR_FLOAT[decimal]))
    if isinstance(cell, Percentage):
        return cell.value
    if isinstance(cell, bool) or not isinstance(cell, str | int | float):
        raise ValueError("is not a number")
    if not isinstance(cell, str):
        return float(f"{cell!r}") / 10**shift  # by way of text, so that no integer overflows
    parts = _split(cell)
    if parts is None:
        return math.nan
    if parts.digits in ("inf", "infinity"):
        return float(parts.sign + "inf")
    mark = _choose_mark(parts.digits, decimal)
    digits = re.sub(rf"[^\d{mark}e+-]", "", parts.digits).replace(",", ".")
    # Moving the exponent makes 4.5% exactly the float 0.045, which a division need not.
    mantissa, _, exponent = digits.partition("e")
    power = int(exponent or 0) - (shift if parts.shift is None else parts.shift)
    return float(f"{parts.sign}{mantissa}e{power}")


def _choose_mark(digits: str, decimal: str | None) -> str:
    marks = _marks(digits)
    if not marks:
        raise ValueError("is not a number")
    if decimal in marks:
        return str(decimal)
    if decimal is not None:
        raise ValueError(f"does not fit the decimal mark {decimal!r} of this file")
    if "." in digits or "," in digits:
        raise ValueError(
            'could have a decimal point or a decimal comma; set decimal = "." or "," '
            "under [reading], or for this table alone under [files]"
        )
    return "."
