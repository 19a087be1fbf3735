"""Turns a file's bytes into UTF-8, and a cell into a name."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from prism.desk.files.parse.formulas import unguard
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import Percentage
from prism.model.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_SEQUENCE = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western text has accents here and there. Other scripts, read as Windows-1252, give long runs
# of them, or signs in the middle of words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xb1\xb3\xb9\xbf][a-z]"
)
_INVISIBLE = re.compile(r"[\u200b\u200e\u200f\u2060\ufeff]")
_ALREADY_CLEAN = re.compile(r"\w[\w./-]*", re.ASCII)
_EXCEL_TEXT = re.compile(r'="([^"]*)"')


def to_utf8(label: str, data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """`data` in UTF-8 with Unix line ends. A byte-order mark outranks `encoding`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(data) or encoding
    if encoding or not data.isascii():
        data = _decode(label, data, encoding, notes).encode()
    if b"\r" in data:
        codes = np.frombuffer(data + b"\n", np.uint8)
        if (codes[np.flatnonzero(codes == ord("\r")) + 1] == ord("\n")).all():
            data = data.translate(None, b"\r")  # several times faster than the general case
        else:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.replace(b"\0", b"").rstrip(b"\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 and 0 not in head[low::2]:
            return encoding
    return None


def _decode(label: str, data: bytes, encoding: str | None, notes: Notes) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
    if encoding or _NOT_WESTERN.search(data) or _UTF8_SEQUENCE.search(data):
        raise InputError(
            f"{label}, row {row}: the text is not {encoding or 'UTF-8'}; save the file as UTF-8, "
            'or name a table\'s code page under [reading], as in encoding = "cp1251"'
        )
    notes.assume(f"{label}, row {row}: the text is not UTF-8, and was read as Windows-1252")
    return data.decode("cp1252")


def clean(cell: Any) -> str:
    """A cell as a name: trimmed, with single spaces and composed accents."""
    if isinstance(cell, Percentage):
        return f"{100 * cell.value:.12g}%"
    if not isinstance(cell, str):
        whole = isinstance(cell, float) and cell.is_integer()
        return str(int(cell) if whole else cell)
    if _ALREADY_CLEAN.fullmatch(cell):
        return cell
    if wrapped := _EXCEL_TEXT.fullmatch(cell):
        cell = wrapped[1]
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", unguard(cell))).split())


def clean_all(cells: list[Any]) -> list[str]:
    """`clean` of each cell. One look at them all tells that a column of tickers needs none."""
    if set(map(type, cells)) == {str} and _ALREADY_CLEAN.fullmatch("".join(cells)):
        return cells
    return list(map(clean, cells))


def fold(name: str) -> str:
    """A name without its case, letter width or final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` most resembles, if any does."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def unknown(where: str, noun: str, word: str, known: Iterable[str]) -> InputError:
    """The error for a word that is not among the `known`, with the nearest that is."""
    known = list(known)
    if close := nearest(word, known):
        remedy = f"did you mean {close!r}?"
    else:
        shown = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
        remedy = f"choose from {shown}" if known else "none is defined"
    return InputError(f"{where}: unknown {noun} {word!r}; {remedy}")
