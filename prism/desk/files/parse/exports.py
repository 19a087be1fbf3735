"""The titles, words and layouts of `exports.toml`."""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from importlib.resources import files

_DATA = tomllib.loads(files(__package__).joinpath("exports.toml").read_text(encoding="utf-8"))
_UNITS = re.compile(r"\(.*\)|\[.*\]|[\s_](bps?|pct|usd)$| in (eur|gbp|chf|usd)$")


@lru_cache(4096)
def squash(title: str) -> str:
    """A column's name without case, punctuation or units."""
    return re.sub(r"[\W_]+", "", _UNITS.sub("", unicodedata.normalize("NFKC", title).casefold()))


@cache
def titles_of(column: str, fallback: bool = False) -> tuple[str, ...]:
    """What a column may be called, squashed, in order of preference."""
    given = _DATA["fallback_titles" if fallback else "titles"].get(column, "").split()
    return tuple(map(squash, given if fallback else [column, *given]))


@cache
def titles_in(table: str, column: str) -> tuple[str, ...]:
    """What a column may also be called in one kind of table."""
    return tuple(map(squash, _DATA["titles_in"].get(table, {}).get(column, "").split()))


@cache
def _patterns(word: str) -> list[re.Pattern[str]]:
    given = _DATA["words"][word]
    each = [given] if isinstance(given, str) else given
    return [re.compile(re.sub(r"\n *", "", text), re.IGNORECASE) for text in each]


def find(word: str, text: str) -> re.Match[str] | None:
    """Where `text` has one of the spellings of `word`."""
    return next(filter(None, (pattern.search(text) for pattern in _patterns(word))), None)


def says(word: str, text: str) -> bool:
    """Whether `text` has one of the spellings of `word`."""
    return find(word, text) is not None


def preferred(word: str, texts: Sequence[str]) -> list[bool]:
    """Which of `texts` have the earliest spelling of `word` that any of them has."""
    found = ([bool(pattern.search(text)) for text in texts] for pattern in _patterns(word))
    return next(filter(any, found), [False] * len(texts))


def without(word: str, text: str) -> str:
    """`text` less every spelling of `word`."""
    for pattern in _patterns(word):
        text = pattern.sub("", text)
    return text


@dataclass(frozen=True)
class Export:
    """A custodian's or a vendor's layout, and what its header alone would not tell."""

    name: str = ""
    titles: Sequence[str] = ()
    tables: Sequence[str] = ()  # those that it can serve as
    columns: Mapping[str, str] = field(default_factory=dict)  # "" for a column that it lacks
    assume: Mapping[str, str] = field(default_factory=dict)  # for a column that is absent
    only: Mapping[str, str] = field(default_factory=dict)  # by title: the rows that count
    cash_flows: bool = False  # the amount of a purchase is negative
    last_row: bool = False
    statement: bool = False  # the file's unknown tables hold no positions
    dates: str | None = None
    divide_by: float = 1.0
    blank_is_zero: bool = False
    ticker_suffix: str = ""  # left out of the tickers of prices
    joined_classes: bool = False  # BRK.B is written BRKB

    @cached_property
    def signature(self) -> frozenset[str]:
        return frozenset(map(squash, self.titles))


UNKNOWN_EXPORT = Export()
EXPORTS = tuple(Export(name, **given) for name, given in _DATA["layouts"].items())
KNOWN_TITLES = frozenset(
    {title for column in _DATA["titles"] for title in titles_of(column)}.union(
        *(export.signature for export in EXPORTS)
    )
)


def recognise(squashed: Collection[str], exports: Iterable[Export]) -> Export:
    """The layout that shares the most titles with a header; the earliest, if several do."""
    fitting = [each for each in exports if all(title in squashed for title in each.signature)]
    return max(fitting, key=lambda each: len(each.signature), default=UNKNOWN_EXPORT)
