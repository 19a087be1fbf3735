"""Splits a CSV file, or its cousins with semicolons, tabs or bars, into cells."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

import pandas as pd

from prism.desk.files.parse import sizes
from prism.desk.files.parse.grid import (
    HEAD_ROWS,
    Coded,
    Column,
    Ending,
    Grid,
    choose_header,
    gather,
)
from prism.desk.files.parse.layouts import Header, Layout
from prism.model.errors import InputError

_DELIMITERS = ",;\t|"
_OTHER_FORMATS = {
    "an OFX or QFX statement": re.compile(r"OFXHEADER|(<\?xml[^>]*>\s*)?<\??OFX"),
    "a QIF file": re.compile(r"!(Type:|Account\n)"),
    "a web page or XML": re.compile(r"(?i)<(\?xml|!doctype|html|table|FlexQueryResponse)"),
    "JSON": re.compile(r'(\[\s*)?\{\s*"'),
}
# Before 3.1, pandas rounds the last digit of a number correctly only when asked to.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_delimited(label: str, data: bytes, layout: Layout, decimal: str | None) -> Grid:
    """The grid in `data`, which is UTF-8 with Unix line ends."""
    head = [line.decode() for line in islice(io.BytesIO(data), HEAD_ROWS)]
    _refuse_other_formats(label, head)
    found = {mark: layout.find_header(_split_head(head, mark)) for mark in _present(head)}
    delimiter = max(found, key=lambda mark: found[mark][0])
    at, header = choose_header(label, layout, *found[delimiter][1:])
    if at < 0:
        delimiter = max(found, key=lambda mark: sum(map(len, _split_head(head, mark))))
        # Titles may have stray quotation marks, and the first row of several cells ends them.
        widths = [len(cells) for cells in _split_head(head, delimiter)]
        at = next((row for row, width in enumerate(widths) if width > 2), 0) - 1
    above = list(_split_head(head[: at + (not header.titles)], delimiter))
    layout = layout.form_of(header)
    start = len("".join(head[: at + 1]).encode())
    lines = data.count(b"\n", start) + (start < len(data) and not data.endswith(b"\n"))
    sizes.require_at_most(label, lines * len(header.titles), sizes.CELLS, "cells")
    usual_decimal = "." if delimiter == "," else None
    # The fast parser knows only decimal points, and would take TRUE for the number one.
    plain = (decimal or usual_decimal) == "." and not re.search(
        r"(?i)\b(true|false)\b", "".join(head[at + 1 : at + 2])
    )
    numeric = _numeric_columns(layout, header) if plain else set()
    width = len(header.titles)
    columns = _parse_clean(data, start, delimiter, (lines, width), numeric) if width else None
    last = deque([header.titles], maxlen=2)
    if columns is None:
        # A quoted cell may span lines, so the last rows are known only by parsing them all.
        rows = _parse_any(label, data, start, delimiter, at + 2)
        columns = gather(label, _remembered(rows, last), width)
    else:
        last.extend(_split_head(_last_lines(data), delimiter))
    ending = None
    if lines and not data.endswith(b"\n"):
        ending = Ending(len(last[-1]), len(last[0]) * (last[0][-1:] == [""]))
    return Grid(header, columns, at + 2, usual_decimal, above, ending)


def _refuse_other_formats(label: str, head: list[str]) -> None:
    start = "".join(head[:3]).lstrip()
    for kind, mark in _OTHER_FORMATS.items():
        if mark.match(start):
            raise InputError(f"{label} is {kind}, which is not read; download it as CSV or xlsx")


def _last_lines(data: bytes) -> list[str]:
    start = data.rfind(b"\n", 0, max(data.rfind(b"\n"), 0)) + 1
    return data[start:].decode().split("\n")


def _remembered(rows: Iterable[list[str]], last: deque[list[str]]) -> Iterator[list[str]]:
    for row in rows:
        last.append(row)
        yield row


def _present(head: list[str]) -> list[str]:
    return [mark for mark in _DELIMITERS if any(mark in line for line in head)] or [","]


def _split_head(head: list[str], delimiter: str) -> Iterator[list[str]]:
    # Line by line, so that a stray quotation mark in a title cannot swallow the header.
    for line in head:
        try:
            yield next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            yield []


def _numeric_columns(layout: Layout, header: Header) -> set[int]:
    numbers = {at for name, at in header.known.items() if name in layout.numbers}
    if layout.matrix:
        numbers |= set(range(len(header.titles))) - set(header.known.values())
    return numbers


def _body(data: bytes, start: int) -> io.BytesIO:
    stream = io.BytesIO(data)
    stream.seek(start)
    return stream


def _parse_clean(
    data: bytes, start: int, delimiter: str, shape: tuple[int, int], numeric: set[int]
) -> list[Column] | None:
    """The columns of a rectangular file with plain numbers; None for any other."""
    try:
        frame = pd.read_csv(
            _body(data, start),
            sep=delimiter,
            header=None,
            # Not "category": pandas would make numbers of categories such as 007.
            dtype={at: float if at in numeric else object for at in range(shape[1])},
            keep_default_na=False,
            na_values={at: [""] for at in numeric},
            skip_blank_lines=False,
            skipinitialspace=True,
            **_EXACT,
        )
    except ValueError:
        return None
    if frame.shape != shape:
        return None
    return [
        column.to_numpy() if at in numeric else Coded.of(column.to_numpy())
        for at, column in frame.items()
    ]


def _parse_any(
    label: str, data: bytes, start: int, delimiter: str, row: int
) -> Iterator[list[str]]:
    # Some custodians write a space after each closing quotation mark.
    padded = re.compile(rb'" +(?=[%b\n]|\Z)' % delimiter.encode())
    body = io.BytesIO(padded.sub(b'"', data[start:]))
    text = io.TextIOWrapper(body, encoding="utf-8", newline="")
    try:
        for cells in csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True):
            yield cells
            row += 1
    except csv.Error as error:
        raise InputError(
            f"{label}, row {row}: the cells cannot be told apart ({error}); look for a "
            "quotation mark that is not closed, or not doubled inside a quoted cell"
        ) from None
