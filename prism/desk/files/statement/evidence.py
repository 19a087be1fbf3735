"""What the words in a row say happened, in whichever columns they are.

A column whose title promises a type or a status is believed in full, and a word in it that is not
known counts against the row. Any other column of text, such as a description, may hold a company's
name, so it counts only where a cell begins by telling an event.
"""

import re
from collections.abc import Callable
from enum import IntEnum, auto
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.parse.dates import is_date
from prism.desk.files.parse.exports import find, says, without
from prism.desk.files.parse.grid import Coded
from prism.desk.files.parse.table import Mask, Table

_WORD_BREAK = re.compile(r"_|(?<=[a-z])(?=[A-Z])")


class Event(IntEnum):
    """What a row of a history records. Each but the first two is a word of `exports.toml`."""

    BLANK = auto()  # or a word such as Trade or Margin, which tells nothing
    UNKNOWN = auto()
    CANCELLED = auto()
    REINVEST = auto()
    BUY = auto()
    SELL = auto()
    SPLIT = auto()  # or another corporate action that changes the shares
    INCOME = auto()
    TRANSFER = auto()
    NO_TRADE = auto()


class Status(IntEnum):
    """How far an order or a position has come. Each but the first two is a word too."""

    BLANK = auto()
    UNKNOWN = auto()
    PARTIAL = auto()
    VOID = auto()
    PENDING = auto()
    OPEN = auto()  # an order that is not filled, or a position that is held
    CLOSED = auto()
    DONE = auto()


def events_from(first: Event) -> list[Event]:
    """That event, and those that are listed after it."""
    return [event for event in Event if event >= first]


@lru_cache(4096)
def event_of(text: str) -> Event:
    """The event in a cell of types, such as SELL_TO_CLOSE or "You sold Best Buy"."""
    text = _WORD_BREAK.sub(" ", text)
    if not text.strip("-") or says("no_event", text):
        return Event.BLANK
    for event in (Event.CANCELLED, Event.REINVEST):
        if says(event.name.lower(), text):
            return event
    # The security's name may follow, so the first word counts.
    starts = {
        event: found.start()
        for event in events_from(Event.BUY)
        if (found := find(event.name.lower(), text))
    }
    return min(starts, key=starts.__getitem__, default=Event.UNKNOWN)


def _event_told(tickers: set[str], text: str) -> Event:
    """The event in free text, such as "Sold 100 OAK". Best Buy is none, nor is the ticker STC."""
    if says("reinvestment_phrase", text):
        return Event.REINVEST
    if says("split_phrase", text):
        return Event.SPLIT
    words = without("lead_in", _WORD_BREAK.sub(" ", text)).split()
    if not words or says("company", text) or len(words[0]) < 3 or words[0] in tickers:
        return Event.BLANK
    event = event_of(words[0])
    if event is Event.UNKNOWN or event is Event.BLANK:
        return Event.BLANK
    return Event.CANCELLED if says("cancelled", " ".join(words[:3])) else event


def _is_a_name(text: str) -> bool:
    return says("several_words", without("lead_in", text)) and not says("reinvestment_phrase", text)


def _status_of(text: str) -> Status:
    text = _WORD_BREAK.sub(" ", text)
    if not text.strip("-"):
        return Status.BLANK
    known = (each for each in Status if each > Status.UNKNOWN)
    return next((s for s in known if says(f"status_{s.name.lower()}", text)), Status.UNKNOWN)


class Readings(NamedTuple):
    """What each of some columns says in each row."""

    columns: list[int]
    codes: NDArray[np.int8]  # (columns, rows)

    @classmethod
    def of(cls, table: Table, columns: list[int], read: Callable[[str], int]) -> "Readings":
        names = map(table.names, columns)
        codes = [each.each(list(map(read, each.cells)), np.int8) for each in names]
        return cls(columns, np.array(codes, np.int8).reshape(len(columns), len(table)))

    def say(self, *codes: int) -> Mask:
        """The rows in which some column says one of `codes`."""
        return np.asarray(np.isin(self.codes, codes).any(axis=0))

    def saying(self, at: int, *codes: int) -> list[int]:
        """The columns that say so in one row."""
        return [c for c, code in zip(self.columns, self.codes[:, at], strict=True) if code in codes]


class Mark(NamedTuple):
    """A column of yes and no whose title is a status, such as Cancelled or Is Closed."""

    column: int
    status: Status
    yes: Mask
    no: Mask


class Evidence:
    """The types, the free text and the statuses of one table with one header."""

    def __init__(self, table: Table) -> None:
        self.table = table
        spoken = ("side", "direction", "description", "level", "status")
        places = [*(table.known[name] for name in spoken if name in table), *table.others]
        self.texts = [at for at in places if self._is_text(at)]
        statuses = [at for at in self.texts if self._is_status(at)]
        types = [at for at in self.texts if at not in statuses and self._is_type(at)]
        free = [at for at in self.texts if at not in (*statuses, *types)]
        self.typed = Readings.of(table, types, event_of)
        self.told = Readings.of(table, free, partial(_event_told, set(table.names("ticker").cells)))
        self.remarks = [at for at in free if says("remark_title", table.titles[at])]
        self.names = [at for at in free if says("name_title", table.titles[at])]
        for at, codes in zip(free, self.told.codes, strict=True):
            if at in self.names:  # "Dividend Achievers" is a fund, and "Dividend" an event
                codes[table.test(at, _is_a_name) & (codes != Event.SPLIT)] = Event.BLANK
            if at in self.remarks:  # "Buy back in January" records nothing
                codes[table.test(at, partial(says, "intention"))] = Event.BLANK
        self.status = Readings.of(table, statuses, _status_of)
        self.marks = self._marks()

    def words(self, at: int) -> set[str]:
        """The distinct texts in a column."""
        names = self.table.names(at)
        return {text for code in np.unique(names.codes) if (text := names.cells[code]).strip("-")}

    def _is_text(self, at: int) -> bool:
        column = self.table.columns[at]
        if not isinstance(column, Coded) or says("opinion_title", self.table.titles[at]):
            return False
        starts = (cell[:1] for cell in column.cells if isinstance(cell, str))
        return at == self.table.known.get("side") or any(map(str.isalpha, starts))

    def _is_status(self, at: int) -> bool:
        if at == self.table.known.get("status") or says("status_title", self.table.titles[at]):
            return True
        if at == self.table.known.get("side"):
            return False
        # Under another title, Open alone may tell what a trade did to a position.
        found = {_status_of(text) for text in self.words(at)}
        if says("state_title", self.table.titles[at]) and Status.DONE in found:
            return True
        return Status.UNKNOWN not in found and bool(found - {Status.OPEN})

    def _marks(self) -> list[Mark]:
        table, marks = self.table, []
        for at in table.others:
            status = _status_of(
                without("around_status", _WORD_BREAK.sub(" ", table.titles[at])).strip()
            )
            if status <= Status.UNKNOWN:
                continue
            yes, no = self._answers(at)
            if status is Status.VOID:  # the date of a cancellation is a yes
                yes |= table.test(at, is_date) & says("cancelled", table.titles[at])
            if yes.any() or no.any():
                marks.append(Mark(at, status, yes, no))
        return marks

    def _answers(self, at: int) -> tuple[Mask, Mask]:
        """The rows that say yes and those that say no, if a column says nothing else."""
        yes, no = (self.table.test(at, partial(says, word)) for word in ("yes", "no"))
        only = (yes | no | self.table.test(at, lambda text: not text.strip("-"))).all()
        # Zeros alone are more likely a count, as of the shares that are held for open orders.
        only &= yes.any() or self._is_text(at)
        return yes & only, no & only

    def marked(self, *statuses: Status) -> Mask:
        """The rows with a yes under a title that is one of `statuses`."""
        found = [mark.yes for mark in self.marks if mark.status in statuses]
        return np.asarray(np.any([np.zeros(len(self.table), bool), *found], axis=0))

    def _is_type(self, at: int) -> bool:
        if at == self.table.known.get("side") or says("type_title", self.table.titles[at]):
            return True
        return {text.upper() for text in self.words(at)} == {"B", "S"}

    def say(self, *events: Event) -> Mask:
        """The rows in which any column says one of `events`."""
        return self.typed.say(*events) | self.told.say(*events)

    def only_remarked(self, *events: Event) -> Mask:
        """The rows in which a remark says one of `events`, and no other column does."""
        said, is_remark = np.isin(self.told.codes, events), np.isin(self.told.columns, self.remarks)
        elsewhere = said[~is_remark].any(axis=0) | self.typed.say(*events)
        return np.asarray(said[is_remark].any(axis=0) & ~elsewhere)

    def saying(self, at: int, *events: Event) -> list[int]:
        """The columns that say so in one row."""
        return [*self.typed.saying(at, *events), *self.told.saying(at, *events)]

    def mention(self, word: str, columns: list[int] | None = None) -> Mask:
        """The rows that have a word anywhere in their text."""
        found = np.zeros(len(self.table), bool)
        for at in self.texts if columns is None else columns:
            found |= self.table.test(at, lambda text: says(word, _WORD_BREAK.sub(" ", text)))
        return found

    def quote(self, at: int, columns: list[int]) -> str:
        """Some cells of a row, under their titles."""
        table = self.table
        return " and ".join(f"{table.title(c)} {table.text(c, at)[:60]!r}" for c in columns)

    @property
    def used(self) -> list[str]:
        """The titles of the columns that said something."""
        parts = (self.typed, self.told, self.status)
        return [self.table.titles[mark.column] for mark in self.marks] + [
            self.table.titles[at]
            for part in parts
            for at, codes in zip(part.columns, part.codes, strict=True)
            if (codes > Event.UNKNOWN).any()
        ]
