"""The one place where labelled input is aligned with the risk model's assets."""

from collections.abc import Iterable, Mapping
from itertools import islice
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prism.model.errors import InputError
from prism.model.foreign_tables import read_table
from prism.model.frozen import Array, Frozen, Lazy, freeze
from prism.model.numbers import (
    Domain,
    is_float_array,
    is_pandas,
    is_sparse,
    require,
    require_given,
    to_floats,
)
from prism.model.shared import share, shared_extremes


def listed(names: Iterable[Any], total: int, most: int = 5) -> str:
    """The first few of `total` names, for a message."""
    shown = ", ".join(
        repr(n.item() if isinstance(n, np.generic) else n) for n in islice(names, most)
    )
    return shown + (f" and {total - most} more" if total > most else "")


def require_unique(field: str, index: Any) -> None:
    """Refuse a pandas index in which a label repeats."""
    if not index.is_unique:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"{field} repeats {listed(repeated, len(repeated))}; give each name once")


def as_series(value: Any) -> Any:
    """Whatever carries names, as a pandas Series or else a DataFrame; anything else unchanged."""
    if is_float_array(value):
        return value
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping) and not is_sparse(value):
        import pandas as pd

        return pd.Series(dict(value))
    values, rows, columns = read_table(value)
    if values is value or (rows is None and columns is None):
        return values
    import pandas as pd

    if rows is not None and values.shape[1:] in ((), (1,)):
        return pd.Series(values.ravel(), rows)
    if rows is None and len(values) == 1:
        return pd.Series(values[0], columns)
    return pd.DataFrame(values, rows, columns)


class Axis(Frozen):
    """An ordered set of assets, factors or rows, with or without labels."""

    size: int
    labels: Any
    noun: str

    def __init__(self, size: int, labels: Any = None, noun: str = "asset") -> None:
        self.__dict__.update(size=size, labels=labels, noun=noun)

    @Lazy
    def zeros(self) -> Array:
        """One vector shared by every field that is all zero."""
        return freeze(np.zeros(self.size))

    def name(self, position: int) -> str:
        """How a message refers to one member."""
        if self.labels is None:
            return f"{self.noun} {position}"
        return f"{self.noun} {listed([self.labels[position]], 1)}"

    def label(self, values: Array, name: str) -> Any:
        """`values` as a Series where there are labels, else as they are."""
        if self.labels is None:
            return values
        import pandas as pd

        return pd.Series(values, index=self.labels, name=name)

    def locate(self, field: str, index: Any, *, complete: bool) -> NDArray[np.intp] | None:
        """Where each label of `index` belongs, or None when the order is already ours."""
        if self.labels is None:
            if len(index) == self.size and list(index) == list(range(self.size)):
                return None
            raise InputError(
                f"{field} has labels, but the {self.noun}s have none to match them with; "
                "label the risk model too, or pass a plain array"
            )
        if index is self.labels or index.equals(self.labels):
            return None
        require_unique(field, index)
        positions = self.labels.get_indexer(index)
        unknown = index[positions < 0]
        if len(unknown):
            raise InputError(
                f"{field} names the unknown {self.noun} {listed(unknown, len(unknown))}; "
                f"correct or remove it (known: {listed(self.labels, self.size, 3)})"
            )
        if complete and len(index) < self.size:
            absent = self.labels[~self.labels.isin(index)]
            raise InputError(
                f"{field} has no value for {self.noun} {listed(absent, len(absent))}; give one "
                f"for every {self.noun}, for example with Series.reindex(..., fill_value=...)"
            )
        return positions

    def align(self, field: str, value: Any, *, absent_is_zero: bool = False) -> Array:
        """A scalar, array, mapping or Series as an unchecked array: 0-d, or in our order."""
        if is_float_array(value) and value.shape == (self.size,):
            return value.copy()
        value = as_series(value)
        if is_pandas(value, "DataFrame") and 1 in value.shape:
            value = self._only_line(value)
        values = to_floats(field, value)
        if is_sparse(value) and values.size == self.size == max(values.shape):
            values = values.ravel()
        if is_pandas(value, "Series"):
            positions = self.locate(field, value.index, complete=not absent_is_zero)
            if positions is not None:
                given, values = values, np.zeros(self.size)
                values[positions] = given
        if values.ndim and values.shape != (self.size,):
            raise InputError(
                f"{field} has shape {values.shape}; give one number, or {self.size} of them, "
                f"one per {self.noun}"
            )
        return values

    def _only_line(self, table: Any) -> Any:
        """The one column or row of a DataFrame, along whichever direction names our members."""
        rows, columns = table.shape
        across = columns > 1 or (
            rows == 1 and self.labels is not None and table.columns[0] in self.labels
        )
        return table.iloc[0] if across else table.iloc[:, 0]

    def vector(
        self, field: str, value: Any, domain: Domain, *, absent_is_zero: bool = False
    ) -> tuple[Array, float]:
        """A checked read-only vector in our order, and its largest magnitude."""
        if isinstance(value, float) and domain.lowest <= value <= domain.highest:
            return self._constant(float(value))
        if value is self.zeros:
            return value, 0.0
        require_given(field, value, domain)
        least, greatest = shared_extremes(value) or (nan, nan)
        if not (domain.lowest <= least and greatest <= domain.highest and len(value) == self.size):
            value = self.align(field, value, absent_is_zero=absent_is_zero)
            least, greatest = require(field, value, domain, self.name)
            share(value, (least, greatest))
        if least == greatest == 0.0 or value.ndim == 0:
            return self._constant(least)
        return value, max(-least, greatest)

    def _constant(self, value: float) -> tuple[Array, float]:
        if not value:
            return self.zeros, 0.0
        vector = np.empty(self.size)
        vector.fill(value)
        return share(vector, (value, value)), abs(value)


def axis_of(field: str, size: int, index: Any, noun: str = "asset") -> Axis:
    """The axis that a pandas index, or None, defines."""
    if index is not None:
        require_unique(field, index)
        index = index.copy(deep=True)
    return Axis(size, index, noun)


def read_unaligned(field: str, value: Any) -> tuple[Array, Axis]:
    """One number, or one per asset with any labels, given before the assets are known."""
    value = as_series(value)
    values = freeze(to_floats(field, value))
    if values.ndim > 1:
        raise InputError(f"{field} has shape {values.shape}; give one number per asset")
    return values, axis_of(field, values.size, value.index if is_pandas(value, "Series") else None)


def require_ordered(what: str, lower: Array, upper: Array, axis: Axis) -> None:
    """Refuse limits that cross."""
    crossed = lower > upper
    if np.count_nonzero(crossed):
        at = int(crossed.argmax())
        raise InputError(
            f"{what}lower ({lower[at]:g}) is above upper ({upper[at]:g}) for {axis.name(at)}; "
            "lower the first or raise the second"
        )
