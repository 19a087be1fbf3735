"""A long table split by account or benchmark, so that a bad row affects only its owner."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from prism.desk.files.parse.table import RowPlaces, Table
from prism.model.errors import InputError

# The owner of rows that apply to every account, and of a table that names no owners.
EVERY = "*"

Columns = dict[str, NDArray[Any]]


class OwnRows(NamedTuple):
    """Some rows of a table, as arrays."""

    label: str
    columns: Columns
    origin: RowPlaces
    doubts: Sequence[str] = ()

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.columns["row"])

    def error(self, at: Any, cause: str) -> InputError:
        """The error for one of these rows."""
        return InputError(f"{self.origin.where(self.columns['row'][at])}: {cause}")


class RowsByOwner:
    """Keeps only the given arrays, grouped by the owner column, and each owner's first fault."""

    def __init__(self, table: Table, owner: str, columns: Columns) -> None:
        self.label, self.origin = table.label, table.origin
        self.dormant: set[str] = set()  # owners whose rows are all too old to matter
        owners = table.names(owner)
        codes, used = pd.factorize(owners.codes)
        names = [owners.cells[code] for code in used] if owner in table else [EVERY] * len(used)
        if "" in names:
            at = int((codes == names.index("")).argmax())
            raise InputError(
                f"{table.where(at)}: {table.title(owner)} is blank; name it on every row"
            )
        self._faults = {names[code]: text for code, text in table.faults_by(codes).items()}
        self._faults = {name or EVERY: text for name, text in table.refusals.items()} | self._faults
        self._doubts = {name or EVERY: texts for name, texts in table.doubts.items()}
        self._columns = {"row": table.rows, **columns}
        if (np.diff(codes) < 0).any():
            order = np.argsort(codes, kind="stable")
            self._columns = {name: values[order] for name, values in self._columns.items()}
        ends = np.cumsum(np.bincount(codes)).tolist()
        self._spans = dict(zip(names, map(slice, [0, *ends], ends), strict=False))

    @property
    def owners(self) -> list[str]:
        """In order of first appearance."""
        return list(self._spans)

    def __contains__(self, owner: str) -> bool:
        return owner in self._spans

    def doubt(self, owner: str, text: str) -> None:
        """Question one owner's rows."""
        self._doubts.setdefault(owner, []).append(text)

    def doubts(self, owner: str) -> Sequence[str]:
        """The questions about an owner's rows, even if none of them was kept."""
        return self._doubts.get(owner, ())

    def where(self, owner: str) -> str:
        """The file and first row of an owner."""
        return self.origin.where(self._columns["row"][self._spans[owner].start])

    def as_read(self, owner: str | None = None) -> Columns:
        """An owner's rows, or all rows, whatever faults they have."""
        span = slice(None) if owner is None else self._spans.get(owner, slice(0))
        return {name: values[span] for name, values in self._columns.items()}

    def fault(self, owner: str) -> str | None:
        """An owner's first fault, if it has one."""
        return self._faults.get(owner)

    def rename(self, old: str, new: str) -> None:
        """Give one owner's rows to a new one."""
        by_owner: tuple[dict[str, Any], ...] = (self._spans, self._faults, self._doubts)
        for each in by_owner:
            if old in each:
                each[new] = each.pop(old)

    def of(self, owner: str) -> OwnRows:
        """An owner's rows, which may be none. Raises its first fault."""
        if owner in self._faults:
            raise InputError(self._faults[owner])
        return OwnRows(self.label, self.as_read(owner), self.origin, self.doubts(owner))
