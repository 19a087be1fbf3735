"""The cells below a table's header, whatever kind of file they came from."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.parse import sizes
from prism.desk.files.parse.layouts import Header, Layout
from prism.model.errors import InputError
from prism.model.frozen import Array

# How far down a file its header is looked for.
HEAD_ROWS = 50
_CHUNK_CELLS = 200_000


class Coded(NamedTuple):
    """A column as its distinct cells, so that each is interpreted once."""

    codes: NDArray[Any]
    cells: list[Any]

    @classmethod
    def of(cls, cells: NDArray[Any]) -> "Coded":
        """An array of cells, in which NaN is blank."""
        codes, distinct = pd.factorize(cells)
        # NaN has the code -1, which picks the blank at the end.
        return cls(codes.astype(np.int32), [*distinct.tolist(), ""])

    def each(self, values: Sequence[Any], dtype: Any) -> NDArray[Any]:
        """One value per row, from one per distinct cell."""
        return np.array(values, dtype=dtype)[self.codes]


Column = Coded | Array


class Ending(NamedTuple):
    """The last row of a text file that has no line end after it."""

    cells: int
    after_separator: int  # the cells of the row before, if that ends with a separator, or else 0
    row: int = 0  # its number, once a table has given it one


class Grid(NamedTuple):
    """Columns of equal length. There may be more of them than the header has titles."""

    header: Header
    columns: list[Column]
    first_row: int  # as a spreadsheet numbers it
    usual_decimal: str | None  # assumed when no cell tells
    above: Sequence[Sequence[Any]] = ()  # the rows above the header
    ending: Ending | None = None


def choose_header(label: str, layout: Layout, at: int, header: Header) -> tuple[int, Header]:
    """The best candidate among the first rows, or none if a later table may be the one."""
    if layout.sectioned and any(header.titles) and layout.missing(header):
        return -1, Header([], {})
    require_header(label, layout.form_of(header), at, header)
    return at, header


def require_header(label: str, layout: Layout, at: int, header: Header) -> None:
    """Refuse a file whose best candidate for a header lacks a column."""
    if not any(header.titles):
        raise InputError(f"{label} is empty; export it again")
    sizes.require_at_most(label, len(header.titles), sizes.COLUMNS, "columns")
    if missing := layout.missing(header):
        found = ", ".join(repr(title[:40]) for title in header.titles[:8] if title)
        raise InputError(
            f"{label}, row {at + 1}: no column for {', nor for '.join(missing)} (found {found}); "
            f"rename it, or name it in `columns` under [files.{layout.name}]"
        )


def gather(label: str, rows: Iterable[Sequence[Any]], width: int) -> list[Column]:
    """Rows of any lengths as columns."""
    seen: list[dict[Any, int]] = []
    codes: list[array[int]] = []
    rows, count, width = iter(rows), 0, max(width, 1)
    while chunk := list(islice(rows, 1 + _CHUNK_CELLS // width)):
        width = max(width, *map(len, chunk))
        sizes.require_at_most(label, width, sizes.COLUMNS, "columns")
        sizes.require_at_most(label, width * (count + len(chunk)), sizes.CELLS, "cells or more")
        while len(seen) < width:
            seen.append({"": 0})
            codes.append(array("i", [0]) * count)
        columns = zip_longest(*chunk, [""] * width, fillvalue="")
        for known, coded, cells in zip(seen, codes, columns, strict=True):
            coded.extend([known.setdefault(cell, len(known)) for cell in cells[:-1]])
        count += len(chunk)
    if not count:
        return [Coded(np.zeros(0, np.intc), [""]) for _ in range(width)]
    return [Coded(np.frombuffer(c, np.intc), list(s)) for c, s in zip(codes, seen, strict=True)]
