"""Splits a file that holds several tables, and joins those that belong together."""

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.parse.exports import KNOWN_TITLES, says, squash
from prism.desk.files.parse.grid import Coded, Column, gather
from prism.desk.files.parse.layouts import Header, unit_shift
from prism.desk.files.parse.numerals import looks_numeric
from prism.desk.files.parse.table import IsName, Table
from prism.desk.files.parse.text import clean
from prism.model.errors import InputError

# Interactive Brokers starts each row with its table's name and this word, or with "Data".
_MARKER = "header"


def prefix_width(titles: list[str]) -> int:
    """How many cells at the start of each row only say which table it belongs to."""
    return 2 * any(title.lower() == _MARKER for title in titles[:2])


def split(table: Table, is_name: IsName) -> list[Table]:
    """The file's tables in order. Rows above the first header form one without titles.

    A header that is only repeated stays a row of its table.
    """
    parts = [table]
    if table.above:
        first = table.header_row - len(table.above)
        columns = gather(table.label, table.above, max(1, *map(len, table.above)))
        rows = np.arange(first, table.header_row, dtype=np.int32)
        parts.insert(0, table.like(Header([], {}), columns, rows, first))
    if parts[0].cells_of(0)[:1] == ["BOF"] if len(parts[0]) else False:
        for part in parts:
            part.keep(~part.test(0, lambda text: says("envelope", text) and text.isupper()))
    return [section for part in parts for section in _sections(part, is_name)]


def _sections(table: Table, is_name: IsName) -> list[Table]:
    starts, headers = [-1], [table.header]
    for at in _without_numbers(table).tolist():
        cells = [clean(table.cell(column, at)) for column in range(len(table.columns))]
        if _trimmed(cells) != _trimmed(headers[-1].titles) and _is_header(table, at, is_name):
            starts.append(at)
            headers.append(table.layout.match(_trimmed(cells)))
    if len(starts) == 1:
        return [table]
    sections = []
    for start, end, header in zip(starts, [*starts[1:], len(table)], headers, strict=True):
        span = slice(start + 1, end)
        columns = [_cut(column, span) for column in table.columns]
        row = table.header_row if start < 0 else int(table.rows[start])
        sections.append(table.like(header, columns, table.rows[span], row))
    return sections


def _trimmed(titles: list[str]) -> list[str]:
    return titles[: max((at + 1 for at, title in enumerate(titles) if title), default=0)]


def _without_numbers(table: Table) -> NDArray[np.intp]:
    """The rows that could be headers. The first column of numbers rules out nearly all."""
    first = [table.known[name] for name in table.layout.numbers if name in table]
    rows = np.arange(len(table))
    for at in dict.fromkeys([*first, *range(len(table.columns))]):
        column = table.columns[at]
        if isinstance(column, Coded):
            used, places = np.unique(column.codes[rows], return_inverse=True)
            numeric = np.array([looks_numeric(column.cells[code]) for code in used], bool)
            rows = rows[~numeric[places]]
        else:
            rows = rows[np.isnan(column[rows])]
    return rows


def _is_header(table: Table, at: int, is_name: IsName) -> bool:
    cells = table.cells_of(at)
    if len(cells) < 2:
        return False
    if prefix_width(cells):
        return True
    if len(cells) > 2 and "data" in (cells[0].lower(), cells[1].lower()):
        return False
    titles = {squash(cell) for cell in cells} & KNOWN_TITLES
    own = {squash(title) for title in table.layout.renamed.values()}
    own = own.union(*(export.signature for export in table.layout.exports))
    titles |= {squash(cell) for cell in cells} & own
    if len(titles) >= 2:
        return not all(is_name(cell) for cell in cells if squash(cell) in titles)
    apart = at == 0 or len(table.cells_of(at - 1)) <= 1
    followed = at + 1 < len(table) and any(map(looks_numeric, table.cells_of(at + 1)))
    short = all(len(cell.split()) <= 5 for cell in cells)
    return bool(titles) and apart and followed and short and not any(map(is_name, cells))


def _cut(column: Column, span: slice) -> Column:
    """Some rows, without the cells of the others: those would vote on decimals and dates."""
    if not isinstance(column, Coded):
        return column[span]
    used, codes = np.unique(column.codes[span], return_inverse=True)
    return Coded(codes.astype(np.int32), [*(column.cells[code] for code in used), ""])


def joined(tables: list[Table]) -> Table:
    """The rows of several tables, with their columns matched by meaning, else by title."""
    first = tables[0]
    if len(tables) == 1:
        return first
    titles: dict[object, str] = {}
    places = [_places(table) for table in tables]
    for table, own in zip(tables, places, strict=True):
        for key, at in own.items():
            title = titles.setdefault(key, table.titles[at])
            if key in table.known and unit_shift(title) != unit_shift(table.titles[at]):
                raise InputError(
                    f"{table.origin.where(table.header_row)}: {table.titles[at]!r} is not in the "
                    f"unit of {title!r} above it; write both alike"
                )
    # Cells beyond every title stay last, where they are refused.
    keys = sorted(titles, key=lambda key: isinstance(key, int))
    columns = [
        _stacked([_column(table, own.get(key)) for table, own in zip(tables, places, strict=True)])
        for key in keys
    ]
    header = Header(
        [titles[key] or ("" if isinstance(key, int) else "(no title)") for key in keys],
        {key: at for at, key in enumerate(keys) if isinstance(key, str)},
        first.header.export,
    )
    rows = np.concatenate([table.rows for table in tables])
    return first.like(header, columns, rows, first.header_row)


def _places(table: Table) -> dict[object, int]:
    meaning = {at: name for name, at in table.known.items()}
    last = len(_trimmed(table.titles))
    places: dict[object, int] = {}
    for at, title in enumerate(table.titles):
        key: object = meaning.get(at) or (at - last if at >= last else (title,))
        places[(title, at) if key in places else key] = at
    return places


def _column(table: Table, at: int | None) -> Column:
    return np.full(len(table), np.nan) if at is None else table.columns[at]


def _stacked(columns: list[Column]) -> Column:
    if not any(isinstance(column, Coded) for column in columns):
        return np.concatenate(columns)
    seen: dict[object, int] = {"": 0}
    codes = []
    for column in columns:
        coded = column if isinstance(column, Coded) else Coded.of(column)
        codes.append(coded.each([seen.setdefault(cell, len(seen)) for cell in coded.cells], "i"))
    return Coded(np.concatenate(codes), list(seen))


def table_of(like: Table, rows: list[int], columns: dict[str, list[object]]) -> Table:
    """A table of the given cells, to be joined with `like`."""
    titles = [like.title(name) if name in like else name for name in columns]
    header = Header(titles, {name: at for at, name in enumerate(columns)})
    coded: list[Column] = [Coded(np.arange(len(rows)), cells) for cells in columns.values()]
    return like.like(header, coded, np.array(rows, np.int32), like.header_row)
