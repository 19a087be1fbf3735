"""Finds, fingerprints and opens the files of an accounts folder."""

import glob
import hashlib
import io
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from copy import copy
from dataclasses import replace
from pathlib import Path

from prism.desk.files.accounts.settings import SETTINGS_FILE, TableFile, at, parse_settings
from prism.desk.files.parse import sizes
from prism.desk.files.parse.binary import EVERY_SHEET, read_parquet, read_workbook
from prism.desk.files.parse.delimited import read_delimited
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.grid import Grid
from prism.desk.files.parse.layouts import BUDGETS, LAYOUTS, Layout
from prism.desk.files.parse.non_data_rows import flag_overflow, remove_non_data, take_units
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import IsName, RowPlaces, Table
from prism.desk.files.parse.text import nearest, to_utf8
from prism.desk.files.parse.tickers import spelling
from prism.desk.files.statement.figures import Names
from prism.desk.files.statement.settle import settle
from prism.model.errors import InputError

# An .xls file is found so that it can be refused, or read when it is text in disguise.
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".gz", ".zip", ".ods")
_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}


_MANY_FILES = ("holdings", "lots", "recent_trades", "prices")
_ALIKE = 0.85  # how like a table's name a file's must be, to be taken for a slip


def _stem(path: Path) -> str:
    return squash(path.name.partition(".")[0])


def _first_bytes(path: Path) -> bytes:
    """Enough for a header, or nothing if the file cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(io.DEFAULT_BUFFER_SIZE)
    return b""


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and path.name[0] not in "~."


def _tables_in(folder: Path) -> list[Path]:
    return sorted(filter(_is_table, folder.glob("*")))


class Folder:
    """Each file is read once, so its digest covers exactly the bytes that were used."""

    def __init__(self, root: Path, settings: bytes | None = None) -> None:
        """`settings` stands for the settings file of a folder that is still being written."""
        self.root, self.notes = root, Notes()
        self.opened: dict[str, Table] = {}  # each table as its reader left it
        self.digests: dict[str, str] = {}  # the SHA-256 of each file read so far, by its name
        try:
            # Names that start with ~ or . are the lock files of open spreadsheets.
            files = sorted(path for path in root.iterdir() if path.name[0] not in "~.")
        except OSError as error:
            raise InputError(f"{root} cannot be opened as a folder: {error.strerror}") from None
        found = [path for path in files if path.name.lower() == SETTINGS_FILE]
        if not found and settings is None:
            raise InputError(f"{root} has no {SETTINGS_FILE}; `prism demo` writes a folder to copy")
        data = settings or self._read(found[0], SETTINGS_FILE, sizes.SETTINGS_BYTES)
        self.settings_text = to_utf8(SETTINGS_FILE, data, None, self.notes).decode()
        self.settings = parse_settings(self.settings_text)
        self.paths = self._find_tables(files)  # the files of each table

    def __contains__(self, name: str) -> bool:
        return name in self.paths

    def _find_tables(self, entries: list[Path]) -> dict[str, list[Path]]:
        files = [path for path in entries if path.suffix.lower() in _SUFFIXES]
        paths = {
            name: list(dict.fromkeys(p for each in s.path for p in self._named(name, each, files)))
            for name, s in self.settings.sources.items()
            if s.path
        }
        named = {path for each in paths.values() for path in each}
        # Desks keep tables of their own under this name, for another role or for none.
        for path in [path for path in files if nearest(_stem(path), ["households"], _ALIKE)]:
            if path in named or not self._may_have_budgets(path):
                files.remove(path)
        stray = [path for path in files if path not in named]
        for name in [name for name in LAYOUTS if name not in paths]:
            found = [
                path for path in files if squash(path.stem) == squash(name) and "(" not in path.stem
            ]
            if found and not any(path in stray for path in found):
                raise InputError(
                    f"{at('files')} gives {found[0].name} another role; if it is the {name} table "
                    f'as well, add {name} = "{found[0].name}", and otherwise rename it'
                )
            found = [path for path in found if path in stray]
            if len(found) > 1:
                raise InputError(
                    f"{found[0].name} and {found[1].name} could both be the {name} table; "
                    f"remove one, or choose in {at('files')}"
                )
            if found:
                paths[name] = found
                stray.remove(found[0])
            elif name in _MANY_FILES:
                inside = [_tables_in(path) for path in entries if squash(path.name) == squash(name)]
                if inside and inside[0] and not named.intersection(inside[0]):
                    paths[name] = inside[0]
        for path in stray:
            self._note_stray(path, paths)
        return paths

    def _may_have_budgets(self, path: Path) -> bool:
        """Whether a file is to be taken for the households table. If not, that is questioned."""
        layout = replace(self._layout("households"), needs=(("household", *BUDGETS),))
        try:
            table = self._probe(path, layout, self.settings.sources["households"], Notes())
            meant = (nearest(squash(title), map(squash, BUDGETS), 0.8) for title in table.titles)
            found = any(meant) or any(name in table for name in BUDGETS)
        except InputError:
            found = b"budget" in _first_bytes(path).lower()
        if not found:
            self.notes.doubt(
                f"{path.name} was not read, as no column {' or '.join(BUDGETS)} was found in it; "
                "an account joins a household by the column household of the accounts table"
            )
        return found

    def _note_stray(self, path: Path, paths: dict[str, list[Path]]) -> None:
        # A misspelt file of exclusions would otherwise lift them all without a word.
        meant = nearest(_stem(path), LAYOUTS, _ALIKE)
        if meant and meant not in paths:
            raise InputError(
                f"{path.name} is not a table's name; rename it to {meant}{path.suffix}, "
                f"name it in {at('files')}, or move it out of the folder"
            )
        if "cash" in path.stem.casefold():
            self.notes.doubt(f"{path.name} was not read; to count its cash, list it with holdings")
        else:
            self.notes.skip(f"{path.name} is not a table's name, and was not read")

    def _named(self, name: str, given: str, files: list[Path]) -> list[Path]:
        """The files that a name, a subfolder or a pattern with * stands for."""

        def folded(text: str) -> str:
            return unicodedata.normalize("NFC", text).casefold()

        found = [path for path in files if folded(path.name) == folded(given)]
        if len(found) != 1 and "\0" not in given:
            path, pattern = self.root / given, glob.escape(given).replace("[*]", "*")
            matches = (self.root / each for each in glob.glob(pattern, root_dir=self.root))
            found = (
                [path] if path.is_file() else _tables_in(path) or sorted(filter(_is_table, matches))
            )
        if not found:
            raise InputError(f"{at('files')}: the {name} table {given!r} does not exist")
        return found

    def _read(self, path: Path, label: str, limit: int) -> bytes:
        try:
            if not path.is_file():
                raise InputError(f"{label} is not a file, or links to one that is gone")
            sizes.require_at_most(label, path.stat().st_size, limit, "bytes")
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"{label} cannot be read: {error.strerror}") from None
        name = path.relative_to(self.root) if path.is_relative_to(self.root) else path
        self.digests[name.as_posix()] = hashlib.sha256(data).hexdigest()
        return data

    def other_file(self, name: str) -> bytes | None:
        """A file that is no table, if the folder has it."""
        path = self.root / name
        return self._read(path, name, sizes.TABLE_BYTES) if path.exists() else None

    def table(self, name: str, is_name: IsName | None = None) -> Table:
        """One table, with only its rows of data. See `remove_non_data` for `is_name`."""
        if LAYOUTS[name].sectioned and is_name:
            parts, source, cash = self._parts(name), self.settings.sources[name], self.settings.cash
            spelt = set(map(spelling, cash))
            table = settle(
                parts,
                parts[0].label if len(parts) == 1 else f"the {name} files",
                Names(is_name, lambda text: spelling(text) in spelt),
                self.notes,
                cash=cash[0] if cash else None,
                currency=self.settings.currency,
                headings=source.headings,
                repeats=source.repeats,
            )
            flag_overflow(table)
        else:
            table, *others = self.tables(name, is_name)
            if others:
                raise InputError(f"{at('files')}: the {name} table must be one file and one sheet")
        if not len(table):
            self.notes.assume(f"{table.label} has no rows below its header")
        self.opened[name] = table
        return table

    def plain_table(self, name: str) -> Table:
        """Every row of a table in one file, with none taken for a total or a heading."""
        (table,) = self._parts(name)
        return table

    def outside_table(self, path: Path, layout: Layout, notes: Notes) -> Table:
        """A file that is no part of the folder, read by the folder's settings for reading."""
        table = self._probe(path, layout, self.settings.reading, notes)
        take_units(table, notes)
        table.require_distinct_titles()
        remove_non_data(table, None, notes)
        flag_overflow(table)
        return table

    def _probe(self, path: Path, layout: Layout, source: TableFile, notes: Notes) -> Table:
        """A file's first sheet, read without taking its digest."""
        other = copy(self)
        other.digests, other.notes = {}, notes
        data = other._read(path, str(path), sizes.TABLE_BYTES)
        grid = next(iter(other._split(path.name, data, layout, source).values()))
        return Table(path.name, layout, grid, source.decimal, source.dates)

    def tables(self, name: str, is_name: IsName | None = None) -> list[Table]:
        """A plain table from each of its files or sheets."""
        tables = self._parts(name)
        for table in tables:
            table.require_distinct_titles()
            remove_non_data(table, is_name, self.notes)
            flag_overflow(table)
        return tables

    def _parts(self, name: str) -> list[Table]:
        if name not in self:
            raise InputError(
                f"{self.root} has no {name} table; add {name}.csv, .xlsx or .parquet, "
                f"or name the file in {at('files')}"
            )
        paths, source, layout = self.paths[name], self.settings.sources[name], self._layout(name)
        parts, origin = [], RowPlaces()
        for path in paths:
            label = (
                f"{path.parent.name}/" * (len(paths) > 1 and path.parent != self.root) + path.name
            )
            one_sheet = source.sheet not in (None, EVERY_SHEET)
            label = f"{label} [{source.sheet}]" if one_sheet else label
            grids = self._split(label, self._read(path, label, sizes.TABLE_BYTES), layout, source)
            for sheet, grid in grids.items():
                own = f"{label} [{sheet}]" if len(grids) > 1 else label
                parts.append(Table(own, layout, grid, source.decimal, source.dates, origin))
                take_units(parts[-1], self.notes)
        return parts

    def _split(self, label: str, data: bytes, layout: Layout, source: TableFile) -> dict[str, Grid]:
        if data.startswith(_ZIP):
            return read_workbook(label, data, layout, source.sheet, self.notes)
        if data.startswith(_PARQUET):
            return {"": read_parquet(label, data, layout)}
        for mark, kind in _UNREAD.items():
            if data.startswith(mark):
                raise InputError(f"{label} is {kind}; save it as CSV, xlsx or Parquet")
        data = to_utf8(label, data, source.encoding, self.notes)
        return {"": read_delimited(label, data, layout, source.decimal)}

    def _used_in_other_roles(self, table: Table) -> set[int]:
        """The columns that another table reads from the same file and sheet."""
        sources, used = self.settings.sources, set[int]()
        place = self.paths[table.layout.name], sources[table.layout.name].sheet
        for name, path in self.paths.items():
            if (path, sources[name].sheet) == place:
                used.update(self._layout(name).match(table.titles).known.values())
        return used

    def _layout(self, name: str) -> Layout:
        renamed = self.settings.sources[name].columns or {}
        return LAYOUTS[name].adapted(renamed, self.settings.exports)

    def account_for_other_columns(
        self,
        table: Table,
        used: Collection[str] = (),
        *,
        strict: bool = True,
        optional: Collection[str] = (),
        questioned: Collection[str] = (),
    ) -> None:
        """Note the unused columns. If `strict`, refuse a misspelt one: its limits would be lost.

        Nothing is lost with one of the `optional` columns. A title that resembles one of the
        `questioned` may well be a desk's own, such as buy_list, and does not stop the run.
        """
        lacking = (name for name in table.layout.columns if name not in table)
        absent = {squash(name): name for name in lacking if name not in optional}
        unused = sorted(set(table.others) - self._used_in_other_roles(table))
        titles = [table.titles[at] for at in unused if squash(table.titles[at]) not in used]
        for title in titles if strict else ():
            if close := nearest(squash(title), absent, cutoff=0.8):
                said = f"{table.label}: unknown column {title!r}; did you mean {absent[close]!r}?"
                if absent[close] not in questioned:
                    raise InputError(said)
                self.notes.doubt(f"{said} It is not used")
        if titles:
            self.notes.skip(f"{table.label}: columns not used: {', '.join(titles[:20])}")
