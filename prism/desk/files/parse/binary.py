"""Reads the cells of Excel workbooks and Parquet files, which need the `files` extra."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from importlib import import_module
from itertools import chain, islice, repeat, zip_longest
from typing import Any

import numpy as np

from prism.desk.files.parse import sizes
from prism.desk.files.parse.exports import says
from prism.desk.files.parse.grid import (
    HEAD_ROWS,
    Coded,
    Column,
    Grid,
    choose_header,
    gather,
    require_header,
)
from prism.desk.files.parse.layouts import Layout
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import Percentage
from prism.desk.files.parse.text import unknown
from prism.model.errors import InputError

EVERY_SHEET = "*"
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")
_LITERALS = re.compile(r'"[^"]*"|\\.')


def _library(label: str, name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"{label} needs {name.partition('.')[0]}; run `pip install '.[files]'` in the clone, "
            "or save the table as CSV"
        ) from None


@contextmanager
def _opening(label: str, kind: str) -> Iterator[None]:
    """A damaged file makes these libraries raise almost anything."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{label} cannot be read as {kind} ({error}); save it again, with no password"
        ) from None


def read_workbook(
    label: str, data: bytes, layout: Layout, sheet: str | None, notes: Notes
) -> dict[str, Grid]:
    """By title, the sheets that are asked for, else the one sheet that holds the table."""
    openpyxl = _library(label, "openpyxl")
    with _opening(label, "an xlsx workbook"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(part.file_size for part in archive.infolist())
        sizes.require_at_most(label, unpacked, sizes.WORKBOOK_BYTES, "bytes when unpacked")
        values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        formulas = None
        if any(_FORMULA_TAG.search(archive.read(part)) for part in archive.infolist()):
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
        visible = [page.title for page in values.worksheets if page.sheet_state == "visible"]
        filled = [title for title in visible if any(islice(_rows(values, None, title), HEAD_ROWS))]
        chosen = filled or visible
        if sheet != EVERY_SHEET:
            chosen = [_choose_sheet(label, values, formulas, layout, sheet)]
        if layout.name == "holdings" and sheet is None:
            chosen += [title for title in filled if says("cash", title) and title not in chosen]
        if sheet is None and (others := [title for title in filled if title not in chosen]):
            notes.skip(f"{label}: sheets not read for {layout.name}: {', '.join(others)}")
        return {title: _grid(label, _rows(values, formulas, title), layout) for title in chosen}


def _grid(label: str, rows: Iterator[list[Any]], layout: Layout) -> Grid:
    head = list(islice(rows, HEAD_ROWS))
    at, header = choose_header(label, layout, *layout.find_header(head)[1:])
    columns = gather(label, chain(head[at + 1 :], rows), len(header.titles))
    return Grid(header, columns, at + 2, ".", head[: max(at, 0)])


def _choose_sheet(label: str, values: Any, formulas: Any, layout: Layout, sheet: str | None) -> str:
    titles = {page.title.casefold(): page.title for page in values.worksheets}
    if (wanted := (sheet or layout.name).casefold()) in titles:
        return titles[wanted]
    if sheet is not None:
        raise unknown(label, "sheet", sheet, titles.values())
    visible = [page.title for page in values.worksheets if page.sheet_state == "visible"]
    fitting = []
    for title in visible:
        head = islice(_rows(values, formulas, title), HEAD_ROWS)
        header = layout.find_header(head)[2]
        if layout.form_of(header).fits(header):
            fitting.append(title)
    if len(fitting) > 1:
        raise InputError(
            f"{label}: the sheets {fitting[0]!r} and {fitting[1]!r} could both be the table; "
            f'set `sheet` under [files.{layout.name}], to one or to "{EVERY_SHEET}" for all'
        )
    return (fitting or visible)[0]


def _rows(values: Any, formulas: Any, title: str) -> Iterator[list[Any]]:
    def cells_of(workbook: Any, values_only: bool) -> Iterator[Any]:
        workbook[title].reset_dimensions()  # some exporters declare less than they fill
        return workbook[title].iter_rows(values_only=values_only)

    typed = repeat(()) if formulas is None else cells_of(formulas, True)
    for cells, sources in zip(cells_of(values, False), typed, strict=False):
        row = [_shown(cell, formula) for cell, formula in zip_longest(cells, sources)]
        while row and row[-1] == "":
            row.pop()
        yield row


def _shown(cell: Any, formula: Any) -> Any:
    value = cell.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell.
        return str(formula) if formula is not None and cell.data_type == "n" else ""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        style = _LITERALS.sub("", cell.number_format or "")
        if "%" in style:
            return Percentage(float(value))
        if isinstance(value, int) and re.fullmatch("00+", style):
            return str(value).zfill(len(style))
    return value


def read_parquet(label: str, data: bytes, layout: Layout) -> Grid:
    """The grid in a Parquet file, with a stored pandas index as its first column."""
    arrow, parquet = _library(label, "pyarrow"), _library(label, "pyarrow.parquet")
    with _opening(label, "Parquet"):
        file = parquet.ParquetFile(arrow.BufferReader(data))
        cells = file.metadata.num_rows * file.metadata.num_columns
        sizes.require_at_most(label, cells, sizes.CELLS, "cells")
        table = file.read()
        titles, stored = table.column_names, table.columns
        if "__index_level_0__" in titles:
            at = titles.index("__index_level_0__")
            titles, stored = ["", *titles[:at], *titles[at + 1 :]], [stored.pop(at), *stored]
        header = layout.match(titles)
        if layout.key not in header.known and not titles[0]:
            header.known[layout.key] = 0
        first = [column[0].as_py() for column in stored[:9]] if len(table) else []
        if layout.long and layout.long.is_header(titles, first):
            header = layout.long.match(titles)
        require_header(label, layout.form_of(header), 0, header)
        return Grid(header, [_from_arrow(arrow, column) for column in stored], 1, ".")


def _from_arrow(arrow: Any, column: Any) -> Column:
    if arrow.types.is_floating(column.type):
        return np.asarray(column.to_numpy(), dtype=float)
    if arrow.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if arrow.types.is_nested(column.type) or arrow.types.is_null(column.type):
        return Coded(
            np.zeros(len(column), np.intc), ["(a list)" * arrow.types.is_nested(column.type)]
        )
    coded = column.combine_chunks().dictionary_encode()
    cells = [float(c) if isinstance(c, Decimal) else c for c in coded.dictionary.to_pylist()]
    return Coded(coded.indices.fill_null(-1).to_numpy(), [*cells, ""])
