"""The time allowed for all the accounts of a run."""

import math
import re
from numbers import Real
from time import perf_counter
from typing import Any

from prism.model.errors import InputError

_UNITS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "": 1.0}
_PART = re.compile(r"(\d+\.?\d*|\.\d+)\s*(ms|min|s|m|h|\Z)\s*")


def read_window(value: Any) -> float | None:
    """Seconds, from a number, a timedelta, or text such as ``25m`` or ``1h30m``."""
    if value is None:
        return None
    seconds = value.total_seconds() if hasattr(value, "total_seconds") else value
    if isinstance(value, str):
        text = value.strip().lower()
        parts = _PART.findall(text)
        # The last number of "1h30" could be minutes or seconds.
        if parts and not _PART.sub("", text) and (len(parts) == 1 or parts[-1][1]):
            seconds = sum(float(number) * _UNITS[unit] for number, unit in parts)
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not float(seconds) > 0:
        raise InputError(
            f"window is {value!r}; give a time above zero, in seconds or as in 90s, 25m or 1h30m"
        )
    return float(seconds) if math.isfinite(seconds) else None


class Window:
    """A clock that started `spent` seconds ago, and closes after `length` seconds or never."""

    def __init__(self, length: float | None, spent: float = 0.0) -> None:
        self.length = length
        self._opened = perf_counter() - spent

    def elapsed(self) -> float:
        return perf_counter() - self._opened

    def remaining(self) -> float:
        return math.inf if self.length is None else self.length - self.elapsed()
