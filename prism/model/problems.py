"""The many problems of one call: validated at once, built one by one on demand, and grouped."""

from collections.abc import Container, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from prism.model.errors import InputError
from prism.model.foreign_tables import read_table
from prism.model.frozen import Array, freeze
from prism.model.labels import Axis, axis_of
from prism.model.numbers import is_pandas, is_sparse, to_floats
from prism.model.problem import (
    ARGUMENTS,
    PER_ASSET_FIELDS,
    PORTFOLIOS,
    SCALAR_FIELDS,
    Problem,
    in_other_units,
)
from prism.model.stack import Stack, can_stack, share_matrices

# The fields whose rows can be tested together, and that leave a problem one that can be stacked.
_DOMAINS = PER_ASSET_FIELDS | SCALAR_FIELDS
del _DOMAINS["budget"], _DOMAINS["short_cost"], _DOMAINS["min_holding"]
# A chunk has about this many weights, so that the checks' arrays stay in the CPU's cache. It
# depends on the problems alone, and therefore so do the warm starts and the answers.
CHUNK_ENTRIES, LEAST_CHUNK = 2**15, 8
# A GPU's chunk has an account for each block of a large device at 10,000 assets, in about 100 MB.
DEVICE_ENTRIES, DEVICE_ACCOUNTS = 2**21 + 2**19, 2048


class Problems:
    """Either a problem for each row, or one problem and the arrays in which the rows differ."""

    def __init__(self, given: Any, varied: dict[str, Any]) -> None:
        if unknown := varied.keys() - ARGUMENTS:
            raise InputError(f"{min(unknown)} is not an argument of Problem, so it cannot vary")
        if isinstance(given, Problem) and not varied:
            raise InputError("nothing varies; give many problems, or an argument with many rows")
        named = varied if isinstance(given, Problem) else {"problem": given} | varied
        self.axis, rows = _read_rows(named)
        self.given: list[Problem] = list(rows.pop("problem", [given]))
        self.arrays: dict[str, Array] = {}
        if isinstance(given, Problem) and not self.axis.size:
            return  # `given` still has the assets, which are the columns of the weights
        for name in sorted(rows.keys() & PER_ASSET_FIELDS) if isinstance(given, Problem) else ():
            _refuse_one_vector(name, rows[name], self.axis, given.risk.axis)
        if isinstance(given, Problem) and given.tax is None and rows.keys() <= _DOMAINS.keys():
            arrays = {name: _to_array(name, value, given) for name, value in rows.items()}
            if all(array is not None for array in arrays.values()):
                self.arrays = arrays
                self._validate()
                return
        bases = self.given * self.axis.size if isinstance(given, Problem) else self.given
        rows = {name: getattr(value, "iloc", value) for name, value in rows.items()}
        self.given = [self._changed(base, rows, at) for at, base in enumerate(bases)]

    def _changed(self, base: Any, rows: Mapping[str, Any], at: int) -> Problem:
        if not isinstance(base, Problem):
            raise InputError(f"{self.axis.name(at)} is a {type(base).__name__}; give a Problem")
        try:
            return base.replace(**{name: each[at] for name, each in rows.items()}) if rows else base
        except InputError as error:
            raise InputError(f"in {self.axis.name(at)}, {error}") from None

    def _validate(self) -> None:
        """Build the first row that looks wrong, so that its error or warning is `Problem`'s own."""
        base, tests = self.given[0], []
        for name, array in self.arrays.items():
            lowest, highest, _ = _DOMAINS[name]
            if not (lowest <= array.min() and array.max() <= highest):
                tests.append(~((lowest <= array) & (array <= highest)))
        rows = {name: array.reshape(len(array), -1) for name, array in self.arrays.items()}
        if "lower" in rows or "upper" in rows:
            tests.append(rows.get("lower", base.lower) > rows.get("upper", base.upper))
        for name in rows.keys() & PORTFOLIOS:
            totals = rows[name].mean(axis=1) * base.risk.size
            tests.append(in_other_units(totals, base.budget_limits))
        for at in sorted({int(np.argwhere(wrong)[0, 0]) for wrong in tests if wrong.any()}):
            self[at]

    def __getitem__(self, at: int) -> Problem:
        return self._changed(self.given[0], self.arrays, at) if self.arrays else self.given[at]

    def chunks(self, without: Container[int] = ()) -> Iterator[Sequence[int]]:
        """The rows that can be solved together. Any other row is a chunk of its own. Of rows that
        are given as arrays, all or none may be left out."""
        groups: list[Any] = [range(self.axis.size)] if self.arrays and 0 not in without else []
        latest: dict[Any, list[int]] = {}
        for at, problem in enumerate([] if self.arrays else self.given[: self.axis.size]):
            if at in without:
                continue
            key = problem.risk, *(each.kind for each in problem.constraints)
            if not can_stack(problem):
                groups.append([at])
            elif key in latest and share_matrices(self.given[latest[key][0]], problem):
                latest[key].append(at)
            else:
                latest[key] = [at]
                groups.append(latest[key])
        for rows in filter(len, groups):
            base, count = self.base(rows[0]), len(rows)
            entries = base.risk.size + sum(len(each.row_limits) for each in base.constraints)
            most = CHUNK_ENTRIES // entries if can_stack(base) else 0
            if most < LEAST_CHUNK:  # then only a sweep's warm starts repay the stacking
                most = LEAST_CHUNK if self.arrays and can_stack(base) else 1
            parts = -(-count // most)
            if 1 < parts < count:  # a core would be idle during the last of an odd number
                parts += parts % 2
            for part in range(parts):
                yield rows[count * part // parts : count * (part + 1) // parts]

    def base(self, at: int) -> Problem:
        """A problem with the same assets and constraints as a row's, without building that."""
        return self.given[0 if self.arrays else at]

    def stack(self, rows: Sequence[int]) -> Stack:
        """One of the `chunks`."""
        if not self.arrays:
            return Stack.of([self.given[at] for at in rows])
        varied = {name: array[rows[0] : rows[-1] + 1] for name, array in self.arrays.items()}
        for name in varied.keys() & PER_ASSET_FIELDS:
            if varied[name].ndim == 1:
                varied[name] = varied[name][:, None].repeat(self.given[0].risk.size, axis=1)
        return Stack(self.given[0], len(rows), varied)


def device_chunks(sizes: Mapping[int, int]) -> Iterator[Sequence[int]]:
    """Rows with these numbers of assets, in chunks for a GPU."""
    chunk, entries = list[int](), 0
    for count, (at, size) in enumerate(sizes.items(), 1):
        chunk.append(at)
        entries += size
        if entries >= DEVICE_ENTRIES or len(chunk) == DEVICE_ACCOUNTS or count == len(sizes):
            yield chunk
            chunk, entries = [], 0


def _read_rows(named: dict[str, Any]) -> tuple[Axis, dict[str, Any]]:
    """The problems' axis, and each argument as a sequence, an array or a table in that order."""
    axis, rows = None, {}
    for name, value in named.items():
        value, labels = _with_labels(name, value)
        if axis is not None and len(value) != axis.size:
            raise InputError(
                f"{name} has {len(value)} rows, and {next(iter(rows))} has {axis.size}; "
                "give each a row for every problem"
            )
        if axis is None or (axis.labels is None and labels is not None):
            axis = axis_of(name, len(value), labels, "row")
        elif labels is not None and (to := axis.locate(name, labels, complete=True)) is not None:
            order = to.argsort()
            value = value.iloc[order] if hasattr(value, "iloc") else [value[at] for at in order]
        rows[name] = value
    assert axis is not None
    return axis, rows


def _refuse_one_vector(name: str, value: Any, rows: Axis, assets: Axis) -> None:
    """It would be read as N problems, in each of which all the assets have the same value."""
    by_asset = rows.size == assets.size > 1 and name in (*PORTFOLIOS, "expected_return")
    if not any(x.labels is None or is_pandas(x.labels, "RangeIndex") for x in (rows, assets)):
        levels = rows.labels, *getattr(rows.labels, "levels", ())
        by_asset = any(map(set(assets.labels).issuperset, levels))
    if by_asset and isinstance(getattr(value, "iloc", value)[0], Real):
        raise InputError(
            f"{name} has one number for each asset; give it a row for every problem, or give it "
            "to the Problem if it does not vary"
        )


def _with_labels(name: str, value: Any) -> tuple[Any, Any]:
    if isinstance(value, Mapping):
        import pandas as pd

        return list(value.values()), pd.Index(list(value))
    values, labels, columns = read_table(value.toarray() if is_sparse(value) else value)
    if values is not value and columns is not None:
        import pandas as pd

        values = pd.DataFrame(values, labels, columns)
    if isinstance(values, str | set) or not np.iterable(values):
        wanted = "prism.Problem, or many" if name == "problem" else "row for every problem"
        raise InputError(f"{name} is a {type(value).__name__}; give a {wanted}")
    return values if hasattr(values, "shape") else list(values), labels


def _to_array(name: str, value: Any, base: Problem) -> Any:
    """A number or a vector for each row, in the assets' order. None if rows must be read singly,
    because they have labels or masks of their own, or something is wrong with them."""
    kinds = set(map(type, value)) if isinstance(value, list) else ()
    if not all(kind in (list, np.ndarray) or issubclass(kind, Real) for kind in kinds):
        return None
    try:
        array = to_floats(name, value)
    except InputError:
        return None
    assets = base.risk.axis
    if is_pandas(value, "DataFrame") and name in PER_ASSET_FIELDS:
        complete = name not in PORTFOLIOS
        if (positions := assets.locate(name, value.columns, complete=complete)) is not None:
            given, array = array, np.zeros((len(array), assets.size))
            array[:, positions] = given
    fits = array.ndim == 1 or (name in PER_ASSET_FIELDS and array.shape[1:] == (assets.size,))
    return freeze(array) if fits else None
