"""Gathers linked accounts from the stream into units, each of which is one piece of work.

A household is complete when its last member arrives. Limits can touch any account, so their unit
is complete only when the whole stream has been read. Other accounts pass straight through.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from prism.desk.audit.blobs import Blobs
from prism.desk.audit.chain import Record
from prism.desk.audit.inputs import Packer, Rebuilt, plain_labels
from prism.desk.audit.links import Links
from prism.desk.audit.units import units_of
from prism.desk.batch.entry import Entry, Job, Solver, load, needs_recheck, read
from prism.desk.batch.stream import changed_inputs
from prism.desk.batch.unit_solver import UnitResult, UnitTask, solve_unit
from prism.desk.batch.window import Window
from prism.model.errors import InputError
from prism.model.labels import listed
from prism.workers import read_workers


class Household(NamedTuple):
    jobs: list[Job]


class EndOfStream:
    """Under limits, the last piece of work."""


Piece = Job | Household | EndOfStream
# Solves a household, given its accounts' entries.
SolveElsewhere = Callable[[UnitTask, list[Entry], Packer, Window], UnitResult]


class Units:
    """Stands between the dispatcher and the solver. Threads may share one."""

    def __init__(
        self, links: Links, solver: Solver, packer: Packer, window: Window, compare: bool
    ) -> None:
        self._links, self._solver, self._packer = links, solver, packer
        self._window, self._compare, self._models = window, compare, Rebuilt()
        self._elsewhere: SolveElsewhere | None = getattr(solver, "solve_household", None)
        self._lock = threading.Lock()
        self._unread = 1  # the pieces under limits that are yet to be read, and their end
        self._limited: list[Entry] = []
        self._assets: dict[str, list[Any]] = {}  # by the digest of each risk model
        self._limits_are_spent = False  # by an earlier attempt
        self._all_were_read = True
        self.doubts: list[str] = []

    def resume(self, records: Mapping[str, Record], documents: Callable[[str], Record]) -> None:
        """Take note of what an earlier attempt recorded."""
        self._all_were_read = not records
        if self._links.limits:
            self._limits_are_spent = any(documents(each)["limits"] for each in units_of(records))

    def pieces(self, jobs: Iterable[Job], recorded: Iterable[str]) -> Iterator[Piece]:
        links, arrived = self._links, dict[str, list[Job]]()
        awaited = {name: set(members) for name, members in links.households.items()}
        for account in filter(links.household_of.__contains__, recorded):
            awaited[links.household_of[account]].discard(account)
        for job in jobs:
            piece: Piece = job
            if (name := links.household_of.get(job.name)) is not None:
                arrived.setdefault(name, []).append(job)
                awaited[name].discard(job.name)
                if awaited[name]:
                    continue
                piece = Household(arrived.pop(name))
            with self._lock:
                self._unread += 1
            yield piece
        if absent := sorted(set().union(*awaited.values())):
            raise InputError(
                f"households names {listed(absent, len(absent))}, which is not in accounts"
            )
        if links.limits:
            yield EndOfStream()

    def work(self, pieces: list[Piece]) -> Iterator[Entry | list[Entry]]:
        """A list is a unit, whose records must be committed together."""
        alone, households = [], []
        for piece in pieces:
            if isinstance(piece, Household):
                households.append([self._read(job) for job in piece.jobs])
            elif isinstance(piece, Job):
                alone.append(piece)
        limited: list[Entry] = []
        if self._links.limits:
            alone, households, limited = self._set_apart(alone, households, len(pieces))
        if alone:
            yield from self._solver.work(alone, self._packer, self._window)
        for entries in households:
            yield self._solve(entries, self._elsewhere, 1)
        if limited:
            threads = read_workers(None if self._elsewhere else self._solver.workers)
            yield self._solve(limited, None, threads)

    def _read(self, job: Job) -> Entry:
        entry = read(job, self._packer)
        if entry.problem is None:
            self._all_were_read = False
        elif self._links.limits and entry.risk_digest not in self._assets:
            self._assets[entry.risk_digest] = plain_labels(entry.problem.risk.assets) or []
        return entry

    def _is_limited(self, entry: Entry) -> bool:
        return entry.problem is not None and self._links.limits_any(self._assets[entry.risk_digest])

    def _set_apart(
        self, jobs: list[Job], households: list[list[Entry]], pieces: int
    ) -> tuple[list[Job], list[list[Entry]], list[Entry]]:
        """What the limits do not touch; and all that they do, once the last piece has been read."""
        alone, free, limited = [], [], []
        for job in map(load, jobs):
            if self._is_limited(entry := self._read(job)):
                limited.append(entry)
            else:
                alone.append(job)
        for entries in households:
            if any(map(self._is_limited, entries)):
                limited += entries
            else:
                free.append(entries)
        if limited and self._limits_are_spent:
            name = limited[0].record["account"]
            raise changed_inputs(f"the limits have been divided, and the account {name!r} is new")
        with self._lock:
            self._limited += limited
            self._unread -= pieces
            if self._unread:
                return alone, free, []
        self._require_limited_assets()
        limited, self._limited = self._limited, []
        return alone, free, sorted(limited, key=lambda entry: entry.record["position"])

    def _require_limited_assets(self) -> None:
        """A misspelt name would lift its limit without a word."""
        strange = sorted(self._links.limited_assets.difference(*self._assets.values()), key=str)
        said = f"the limits name {listed(strange, len(strange))}, which no account has"
        if strange and self._all_were_read:
            raise InputError(f"{said}; correct or remove it")
        if strange and self._assets and not self._limits_are_spent:
            self.doubts.append(f"{said} among those that were read; check the spelling")

    def _solve(
        self, entries: list[Entry], elsewhere: SolveElsewhere | None, threads: int
    ) -> list[Entry]:
        by_name = {entry.record["account"]: entry for entry in entries}
        sound = [entry for entry in entries if entry.problem is not None]
        if not sound:
            return entries
        # A member that an earlier attempt recorded counts as one that could not be read.
        homes = self._links.among(by_name).households
        members = (name for home in homes for name in self._links.households[home])
        task = UnitTask(
            {entry.record["account"]: entry.record["input_sha256"] for entry in sound},
            self._links.among(members),
            self._compare,
            any(needs_recheck(entry) for entry in sound),
        )
        if elsewhere:
            result = elsewhere(task, sound, self._packer, self._window)
        else:
            blobs: Blobs = {}
            for entry in sound:
                blobs |= entry.blobs
                entry.problem = entry.trading = None
            result = solve_unit(task, blobs, self._models, self._window, threads)
        for name, entry in by_name.items():
            if name in result.records:
                entry.problem = None
                entry.merge(result.records[name], {})
            entry.record["unit"] = {"sha256": result.document, "records": len(entries)}
        entries[0].blobs |= result.blobs
        return entries
