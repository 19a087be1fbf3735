"""Readers for single settings, which come from the TOML file or from a table's cells."""

import codecs
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import field, fields
from datetime import date
from typing import Any, TypeVar

from prism.desk.files.parse.dates import to_date
from prism.desk.files.parse.numerals import to_number
from prism.desk.files.parse.text import clean, nearest, unknown
from prism.model.errors import InputError

# A reader returns the checked value, or raises ValueError with the cause.
Reader = Callable[[Any], Any]
Section = TypeVar("Section")
RANGE = re.compile(r" to |;")


def setting(default: Any, reader: Reader) -> Any:
    """A dataclass field that `read_section` fills."""
    return field(default=default, metadata={"reader": reader})


def readers_of(section: Any) -> dict[str, Reader]:
    """The reader of each setting of a dataclass."""
    return {each.name: each.metadata["reader"] for each in fields(section)}


def read_values(where: str, given: Any, readers: Mapping[str, Reader]) -> dict[str, Any]:
    """The checked settings in one TOML table."""
    if not isinstance(given, dict):
        raise InputError(f"{where} must be a table of settings, not {given!r}")
    values = {}
    for name, value in given.items():
        if name not in readers:
            raise unknown(where, "setting", name, readers)
        try:
            values[name] = readers[name](value)
        except ValueError as error:
            raise InputError(f"{where}: {name} = {value!r} {error}") from None
    return values


def read_section(where: str, given: Any, section: type[Section]) -> Section:
    """One TOML table as a dataclass of settings."""
    return section(**read_values(where, given, readers_of(section)))


def number(least: float = -math.inf, most: float = math.inf, none: float | None = None) -> Reader:
    """A number in a range. A limit can be lifted with "none", which gives the value `none`."""

    def read(value: Any) -> float:
        if none is not None and (value == none or str(value).lower() == "none"):
            return none
        result = to_number(value)
        if not math.isfinite(result):
            raise ValueError("is not a finite number")
        if result < least:
            raise ValueError(f"is below {least:g}")
        if result > most:
            raise ValueError(f"is above {most:g}; for a percentage, write {result:g}%")
        return result

    return read


def number_or_range(value: Any) -> float | tuple[float, float] | None:
    """A number, "none", or the two ends of a range: a list, or in a cell "95% to 100%"."""
    if isinstance(value, str) and value.lower() == "none":
        return None
    ends = RANGE.split(value) if isinstance(value, str) else value
    if not isinstance(ends, list) or (isinstance(value, str) and len(ends) == 1):
        return number()(value)
    if len(ends) != 2:
        raise ValueError("must be one number, or the two ends of a range")
    low, high = number(none=-math.inf)(ends[0]), number(none=math.inf)(ends[1])
    if low > high:
        raise ValueError("has its low end above its high end")
    return low, high


def whole(least: int, none: float | None = None) -> Reader:
    """A whole number of at least `least`."""

    def read(value: Any) -> float:
        result = number(least, none=none)(value)
        if result == none:
            return result
        if not float(result).is_integer():
            raise ValueError("is not a whole number")
        return int(result)

    return read


def text(value: Any) -> str:
    """A name."""
    if not isinstance(value, str) or not clean(value):
        raise ValueError("must be text, in quotation marks")
    return clean(value)


def names(value: Any) -> tuple[str, ...]:
    """A list of names. In a cell they are separated by semicolons or commas."""
    if isinstance(value, str):
        value = [] if value.lower() == "none" else list(filter(str.strip, re.split("[;,]", value)))
    if not isinstance(value, list):
        raise ValueError("must be a list of names")
    return tuple(dict.fromkeys(map(text, value)))


def groups(value: Any) -> tuple[tuple[str, ...], ...]:
    """Lists of names."""
    if not isinstance(value, list) or not all(isinstance(g, list) and g[1:] for g in value):
        raise ValueError('must be lists of two or more names, as in [["GOOG", "GOOGL"]]')
    return tuple(map(names, value))


def texts(value: Any) -> dict[str, str]:
    """A TOML table of texts, which may be empty."""
    if not all(isinstance(each, str) for each in table(value).values()):
        raise ValueError("must hold only text, in quotation marks")
    return value


def choice(*options: str) -> Reader:
    """One of a few words."""

    def read(value: Any) -> str:
        if (word := str(value).strip().lower()) in options:
            return word
        close = nearest(word, options)
        hint = f"; did you mean {close!r}?" if close else ""
        raise ValueError(f"is not one of {', '.join(map(repr, options))}{hint}")

    return read


def flag(value: Any) -> bool:
    """Yes or no."""
    word = clean(value).lower()
    if word not in ("true", "yes", "y", "1", "false", "no", "n", "0"):
        raise ValueError("is neither true nor false")
    return word in ("true", "yes", "y", "1")


def day(value: Any) -> date:
    """A date."""
    try:
        result = to_date(value)
    except ValueError:
        result = None
    if result is None:
        raise ValueError("is not a date written as 2025-12-31")
    return result


def encoding(value: Any) -> str:
    """The name of a text encoding."""
    try:
        "a".encode(text(value))
    except LookupError:
        raise ValueError('is not an encoding; try "cp1252" or "utf-16"') from None
    return codecs.lookup(text(value)).name


def table(value: Any) -> dict[str, Any]:
    """A TOML table, to be read in its turn."""
    if not isinstance(value, dict):
        raise ValueError("must be a table, under a heading in square brackets")
    return value
