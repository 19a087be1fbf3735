"""Matches tickers with the risk model's, however case and share classes are written."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.parse.exports import without
from prism.desk.files.parse.grid import Coded

UNKNOWN = -1
_SEPARATOR = re.compile(r"[./\- ]+")
_OWN_SPELLING = re.compile(r"[A-Z0-9]+")
_PUNCTUATION = re.compile(r"[\W_]+")


def spelling(ticker: str) -> str:
    """What BRK.B, BRK/B, BRK-B and "brk b" have in common. Footnote marks do not count."""
    if ticker.isascii() and ticker.isalnum():
        return ticker.upper()
    return _SEPARATOR.sub(".", unicodedata.normalize("NFKC", ticker).upper().rstrip("*†‡. "))


def _letters(ticker: str) -> str:
    return _PUNCTUATION.sub("", without("market_mark", ticker).upper()).lstrip("0")


class Tickers:
    """An ordered set of tickers. An exact spelling wins; a loose one must fit just one."""

    def __init__(self, names: Sequence[str], aliases: dict[str, str] | None = None) -> None:
        self.names = list(names)
        self._exact = {name: at for at, name in enumerate(self.names)}
        self._aliases = aliases or {}
        for alias, name in self._aliases.items():
            self._exact[alias] = self._exact[name]

    def extended(self, names: list[str]) -> "Tickers":
        """These tickers, and then `names`."""
        return Tickers(self.names + names, self._aliases) if names else self

    def aliased(self, aliases: dict[str, str]) -> "Tickers":
        """These tickers, also known by the keys of `aliases`."""
        meant = {alias: self.names[self.find(name)] for alias, name in aliases.items()}
        return Tickers(self.names, self._aliases | meant) if aliases else self

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, ticker: str) -> bool:
        return ticker in self._exact or self.find(ticker) != UNKNOWN

    @cached_property
    def _loose(self) -> dict[str, int]:
        loose = dict(self._exact)
        for name in filterfalse(_OWN_SPELLING.fullmatch, self._exact):
            if loose.setdefault(spelling(name), self._exact[name]) != self._exact[name]:
                loose[spelling(name)] = UNKNOWN
        return loose

    def find(self, ticker: str) -> int:
        """The position of one ticker, or UNKNOWN."""
        at = self._exact.get(ticker)
        if at is None:
            return self._loose.get(spelling(ticker), UNKNOWN) if ticker else UNKNOWN
        return at

    def lookalike(self, ticker: str) -> str | None:
        """A ticker with the same letters and digits, as BRK.B is to BRKB and IBM to "IBM US"."""
        return self._by_letters.get(_letters(ticker))

    @cached_property
    def _by_letters(self) -> dict[str, str]:
        return {_letters(name): name for name in self._exact if _letters(name)}

    def locate(self, column: Coded) -> NDArray[np.int32]:
        """The position of each row's ticker."""
        exact = zip(column.cells, map(self._exact.get, column.cells), strict=True)
        return column.each([self.find(name) if at is None else at for name, at in exact], np.int32)
