"""Gathers a stream's accounts into chunks for the GPU, and keeps one chunk ahead of the host."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

from prism.desk.batch.entry import Entry
from prism.desk.batch.window import Window
from prism.engine.gpu.device import recent_failure, uncovered
from prism.engine.gpu.payoff import least_batch
from prism.model.errors import InputError
from prism.model.problem import Problem
from prism.model.problems import DEVICE_ACCOUNTS, DEVICE_ENTRIES
from prism.model.solution import Solution
from prism.solve import choose_device, conclude

# A chunk waits for more accounts for this long, and for this share of what is left of the window.
_FILL_SECONDS, _FILL_SHARE = 1.0, 0.1


class Launches:
    """A part of `Chunks`, whose lock guards it.

    A chunk's accounts join `unfinished` when the next is launched, so that the threads check one
    while the device solves another. Those for which the GPU would not pay go to `refuse`.
    """

    def __init__(
        self, window: Window, device: str, refuse: Callable[[Entry], None], unfinished: deque[Entry]
    ) -> None:
        self._window, self._device = window, device
        self._refuse, self._unfinished = refuse, unfinished
        self._filling: list[Entry] = []
        self._on_device: list[Entry] = []
        self._endings: dict[Entry, Callable[..., Solution]] = {}
        self._weights, self._count, self._due = 0, 0, inf

    def __len__(self) -> int:
        return len(self._filling) + len(self._on_device)

    def accepts(self, entry: Entry) -> bool:
        """Take an account, if the GPU would solve it in a batch that is large enough."""
        if entry.problem is None or not (self._route(entry, 1) or self._may_pay(entry.problem)):
            return False
        if not self._filling:
            self._start_waiting()
        self._filling.append(entry)
        self._weights, self._count = self._weights + entry.problem.risk.size, self._count + 1
        if self._weights >= DEVICE_ENTRIES or len(self._filling) >= DEVICE_ACCOUNTS:
            self._launch()
        return True

    def advance(self, *, is_last: bool) -> None:
        """Launch a chunk that can wait no longer, or release the last if none follows it. While the
        threads have other work, the accounts that they were still reading can join the chunk."""
        while self and not self._unfinished and (is_last or self._window.elapsed() >= self._due):
            self._launch()

    def take_all(self) -> list[Entry]:
        waiting = self._on_device + self._filling
        self._on_device, self._filling, self._weights = [], [], 0
        return waiting

    def pop(self, entry: Entry) -> Callable[..., Solution] | None:
        """If the account was launched, what gives its solution from its problem and its gap."""
        return self._endings.pop(entry, None)

    def _may_pay(self, problem: Problem) -> bool:
        """Found without loading a GPU library, which a batch that stays small would not repay."""
        if self._device != "auto" or least_batch(problem.risk.size) == inf:
            return False
        return not (uncovered(problem) or recent_failure())

    def _route(self, entry: Entry, batch: int) -> str | None:
        with suppress(InputError):  # which `solve` raises again, as this account's status
            where, route = choose_device(entry.problem, self._device, batch)  # type: ignore[arg-type]
            return route if where == "gpu" else None
        return None

    def _start_waiting(self) -> None:
        patience = min(_FILL_SECONDS, _FILL_SHARE * self._window.remaining())
        self._due = self._window.elapsed() + patience

    def _launch(self) -> None:
        from prism.engine.entry import Batch, now

        self._unfinished.extend(self._on_device)
        # The stream's length is unknown, so the batch is all that the GPU could have had so far.
        routes = {entry: self._route(entry, self._count) for entry in self._filling}
        self._on_device = [entry for entry, route in routes.items() if route]
        self._filling, self._weights = [], 0
        for entry in (entry for entry, route in routes.items() if not route):
            self._refuse(entry)
        if problems := [entry.problem for entry in self._on_device if entry.problem]:
            self._start_waiting()
            deadline = now() + self._window.remaining()
            batch = Batch(problems, deadline)
            for at, entry in enumerate(self._on_device):
                self._endings[entry] = partial(_ending, batch, at, routes[entry], deadline)


def _ending(
    batch: Any, at: int, route: Any, deadline: float, problem: Problem, gap: float | None
) -> Solution:
    return conclude(problem, batch.proposal(at), route, deadline, gap=gap)
