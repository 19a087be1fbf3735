"""Turns what callers pass into checked float64 values."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from prism.model.errors import InputError
from prism.model.frozen import Array

# Squares of larger values overflow float64 once they are summed and multiplied.
_LARGEST = 1e100
_FLOAT = np.dtype(np.float64)


class Domain(NamedTuple):
    """The closed interval that a field must lie in, and how to say so."""

    lowest: float
    highest: float
    wanted: str


FINITE = Domain(-_LARGEST, _LARGEST, "a finite number (below 1e100 in size)")
NON_NEGATIVE = Domain(0.0, _LARGEST, "a finite number of at least zero (below 1e100)")
LOWER_LIMIT = Domain(-np.inf, _LARGEST, "a number, or -inf for no limit")
UPPER_LIMIT = Domain(-_LARGEST, np.inf, "a number, or inf for no limit")
ALLOWANCE = Domain(0.0, np.inf, "a number of at least zero, or inf for no limit")


def is_pandas(value: Any, kind: str) -> bool:
    """Whether `value` is a pandas `kind`, without paying for the import when it cannot be."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind, ()))


def is_sparse(value: Any) -> bool:
    """Whether `value` is a SciPy sparse matrix, again without paying for the import."""
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(value)


def require_given(field: str, value: Any, domain: Domain) -> None:
    if value is None:
        raise InputError(f"{field} is None; give {domain.wanted}")


def is_float_array(value: Any) -> bool:
    """Whether `value` is NumPy's own array of float64, which has no names and needs only a copy."""
    return type(value) is np.ndarray and value.dtype == _FLOAT


def to_floats(field: str, value: Any, *, transpose: bool = False) -> Array:
    """A private C-ordered copy of `value`, in which every missing entry is NaN."""
    if value is None:
        raise InputError(f"{field} is None; give it in numbers")
    if is_float_array(value):
        return (value.T if transpose else value).copy()
    try:
        if is_sparse(value):
            raw = value.toarray()
        elif is_pandas(value, "Series") or is_pandas(value, "DataFrame"):
            raw = value.to_numpy()
            if raw.dtype == object:
                raw = np.where(value.isna().to_numpy(), np.nan, raw)
        elif isinstance(value, np.ma.MaskedArray):
            raw = np.ma.filled(value.astype(np.result_type(value.dtype, float)), np.nan)
        else:
            raw = np.asarray(value)
        if raw.dtype.kind not in "biufO":
            raise TypeError(f"found {'text' if raw.dtype.kind in 'SUT' else raw.dtype}")
        return np.array(raw.T if transpose else raw, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{field} must hold only real numbers: {error}") from None


def require(
    field: str, values: Array, domain: Domain, where: Callable[..., str]
) -> tuple[float, float]:
    """Return the least and greatest value, or name the first one outside `domain`."""
    if values.size == 0:
        return 0.0, 0.0
    if values.flags.c_contiguous:  # these find a NaN too, and on few values they are far quicker
        least, greatest = values.item(values.argmin()), values.item(values.argmax())
    else:
        least, greatest = float(values.min()), float(values.max())
    if domain.lowest <= least and greatest <= domain.highest:
        return least, greatest
    bad = np.argwhere(~((values >= domain.lowest) & (values <= domain.highest)))
    found = float(values[tuple(bad[0])])
    place = f" for {where(*bad[0])}" if values.ndim else ""
    others = f" (and {len(bad) - 1} more)" if len(bad) > 1 else ""
    shown, why = f"{found:g}", ""
    if np.isnan(found):
        shown, why = "NaN", "None or an empty cell counts as NaN, so " * bool(values.ndim)
    raise InputError(f"{field} is {shown}{place}{others}; {why}give {domain.wanted}")


def to_scalar(field: str, value: Any, domain: Domain) -> float:
    """One checked number."""
    if isinstance(value, float) and domain.lowest <= value <= domain.highest:
        return float(value)
    require_given(field, value, domain)
    number = to_floats(field, value)
    if number.ndim:
        raise InputError(f"{field} must be one number, not an array of shape {number.shape}")
    return require(field, number, domain, str)[0]
