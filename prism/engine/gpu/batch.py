"""Solves a chunk of accounts on the device, while the caller's threads do other work."""

import threading
from collections.abc import Sequence
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from prism.compiler.clock import now
from prism.engine import tuning
from prism.engine.gpu.device import note_failure, recent_failure
from prism.engine.gpu.layout import KEEPS, MULTIPLIERS, OUTCOME, STEPS, Account, Shape
from prism.engine.gpu.packing import Plan, describe
from prism.engine.program.answer import Answer
from prism.engine.program.pieces import pieces_of
from prism.engine.program.settings import Outcome, Settings
from prism.engine.program.structure import Structure, classify
from prism.engine.program.task import Start, first_multipliers, without_idle_factors
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem

# An account of this many assets has every block. Below it, barriers across blocks would be a large
# part of a pass.
WHOLE_DEVICE_FROM = 2**15
# An account stalls after this much arithmetic in its pivots, most of which is one thread's.
_MOST_PIVOTING = 3e7
# Of the time that is left, the kernel may use the first share, and the host waits for the second.
# The rest is for the checks, and for the CPU to solve what a slow or busy device has not.
_KERNEL_SHARE, _WAITING_SHARE = 0.5, 0.75
# Words of an upload. Accounts with many rows of their own would pin gigabytes of the host's memory.
_MOST_STAGED = 2**26

_device_lock = threading.Lock()
# The deadline of the latest batch that was late. Until then no batch with a deadline is sent, or
# each chunk in turn would take its share of the time that was meant for the CPU.
_late_until = -inf


class Proposal(NamedTuple):
    """What the device made of one account."""

    answer: Answer | None
    failure: str  # why the CPU must solve it, unless the checks accept the answer
    seconds: float  # its share of the chunk's


_LATE = "the GPU did not finish in its share of the time"
_NOT_SENT = "the GPU was late with earlier accounts"
_FAILURES: dict[float, str] = {
    Outcome.SOLVED: "the checks refused the GPU's answer",
    Outcome.STALLED: "Newton's method stalled on the GPU",
    Outcome.OUT_OF_TIME: _LATE,
}


def _runtime() -> Any:
    """Importing it loads CuPy, which only a batch needs."""
    from prism.engine.gpu import runtime

    return runtime


def load_route(small: Structure) -> None:
    """Load all that a launch needs, compiling it if need be."""
    _runtime().opened()
    _account_of(small, None, {})


def _account_of(structure: Structure, start: Answer | None, known: dict[Any, Any]) -> Account:
    """The CPU's first run of Newton's method on a problem that the device covers."""
    program, lots = without_idle_factors(structure.task.program), structure.problem.tax_schedule
    if lots is not None:
        program = program._replace(pieces=pieces_of(lots))
    weights, begin = program.costs.holdings, None
    if start is not None and start.weights is not None:
        weights = start.weights
        begin = Start(weights, structure.to_vector(start.multipliers), start.benchmark)
    settings = Settings(
        structure.task.unit,
        warm=begin is not None,
        most_steps=tuning.FAST_STEPS,
        most_pivoting=_MOST_PIVOTING,
    )
    return describe(program, settings, weights, first_multipliers(program, begin), known)


class Batch:
    """Problems that the device covers, which a thread of their own takes there and back.

    An account's answer depends on the device, and not on the other accounts. Whatever goes wrong
    is a `Proposal` with no answer. `start` is a warm start for each.
    """

    def __init__(
        self, problems: Sequence[Problem], deadline: float, start: Answer | None = None
    ) -> None:
        self._problems, self._start, self._deadline = problems, start, deadline
        self._began = began = now()
        self._kernel_ends = began + _KERNEL_SHARE * (deadline - began)
        self._waiting_ends = began + _WAITING_SHARE * (deadline - began)
        # For each account, the last arguments of `_read`, or why there are none.
        self._results: list[Any] = [_LATE] * len(problems)
        self._done, self._seconds = threading.Event(), 0.0
        if began < _late_until and isfinite(deadline):
            self._results = [_NOT_SENT] * len(problems)
            self._done.set()
        else:
            threading.Thread(target=self._work, name="prism-gpu", daemon=True).start()

    def proposal(self, at: int, into: Array | None = None) -> Proposal:
        """Wait for the device, for as long as the deadline allows. The weights leave its pinned
        memory, which is too scarce for solutions to keep, for `into` or a new array."""
        global _late_until
        while not self._done.is_set() and (left := self._waiting_ends - now()) > 0.0:
            self._done.wait(min(left, 1.0))  # Windows lets Ctrl-C through only between waits
        found = self._results[at]
        answer, failure = (None, found) if isinstance(found, str) else _read(into, *found)
        if failure is _LATE:
            _late_until = max(_late_until, self._deadline)
        seconds = self._seconds if self._done.is_set() else self._waiting_ends - self._began
        return Proposal(answer, failure, max(seconds, 0.0) / len(self._problems))

    def _work(self) -> None:
        with _device_lock:
            began = now()
            try:
                if failure := recent_failure():
                    self._results = [failure] * len(self._problems)
                elif began < self._kernel_ends:
                    self._solve_all()
            except Exception as error:  # CUDA, CuPy and the compiler have many kinds
                failure = note_failure(error)
                self._results = [failure if each is _LATE else each for each in self._results]
            self._seconds = now() - began
        self._done.set()

    def _solve_all(self) -> None:
        device, known = _runtime().opened(), dict[Any, Any]()
        self._structures = [classify(problem) for problem in self._problems]
        accounts = [_account_of(structure, self._start, known) for structure in self._structures]
        teams = [device.blocks if each.shape.size >= WHOLE_DEVICE_FROM else 1 for each in accounts]
        for team in sorted(set(teams)):
            self._launch(
                device, {at: a for at, a in enumerate(accounts) if teams[at] == team}, team
            )

    def _launch(self, device: Any, accounts: dict[int, Account], team: int) -> None:
        """In one launch if there is memory for it, and otherwise by halves."""
        plan, places = Plan(list(accounts.values()), device.blocks, team), list(accounts)
        if now() >= self._kernel_ends:
            return
        if (plan.inputs <= _MOST_STAGED or len(places) == 1) and _runtime().fits(plan):
            answers = _runtime().run(device, plan, self._kernel_ends)
            for at, first in zip(places, plan.answer_at, strict=True):
                self._results[at] = answers[first:], accounts[at].shape, self._structures[at]
        elif len(places) == 1:
            self._results[places[0]] = note_failure(MemoryError())
        else:
            for half in places[: len(places) // 2], places[len(places) // 2 :]:
                self._launch(device, {at: accounts[at] for at in half}, team)


def _read(
    into: Array | None, words: Array, shape: Shape, structure: Structure
) -> tuple[Answer | None, str]:
    """The words of `layout.py` as an answer. Without one, `into` is left as it was."""
    outcome, steps = words.item(OUTCOME), words.item(STEPS)
    if outcome not in _FAILURES or not isfinite(steps):
        return None, "the GPU gave no answer"
    own = words[MULTIPLIERS + shape.dense_at : MULTIPLIERS + shape.rows].copy()
    if not (words.item(KEEPS) and isfinite(own.sum())):  # the checks presume finite multipliers
        return None, _FAILURES[outcome]
    weights = np.empty(shape.size) if into is None else into[: shape.size]
    weights[:] = words[MULTIPLIERS + shape.rows : MULTIPLIERS + shape.rows + shape.size]
    multipliers = Multipliers(own.item(0), structure.by_constraint(own))
    answer = Answer(Outcome(int(outcome)), weights, multipliers, int(steps), method="newton")
    return answer, _FAILURES[outcome]
