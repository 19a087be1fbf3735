"""What every step of a joint solve shares: the accounts, the clock and the threads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple, Self

from prism.compiler.clock import now
from prism.model.errors import InputError
from prism.model.joint import Joint
from prism.model.problem import Problem
from prism.model.solution import Solution
from prism.model.solutions import NOT_REACHED
from prism.model.status import Status
from prism.ordering import make_orders
from prism.orders import Orders
from prism.solve import failure_of, solve
from prism.workers import run_on_threads

# With fewer accounts than this, a thread spends more in starting than it saves.
ACCOUNTS_PER_THREAD = 8


class Work(NamedTuple):
    joint: Joint
    deadline: float  # on the engine's clock
    threads: int
    gaps: Mapping[int, float]  # for the accounts whose last search has one
    strict: frozenset[int]  # the accounts that do not trade if their orders break a constraint
    hurry: float = inf  # on that clock, when to stop improving and finish what there is
    share: float = 1.0  # of the time left, that one of several steps in turn may take

    @property
    def left(self) -> float:
        return max(self.deadline - now(), 0.0)

    @property
    def is_hurried(self) -> bool:
        return now() > self.hurry or not self.left

    def divided(self, count: int) -> Self:
        """For one of `count` steps that share the threads. Few need twice their part."""
        return self._replace(share=min(2.0 * self.threads / max(count, 1), 1.0))

    def solve(
        self, problem: Problem, start: Solution | None = None, gap: float | None = None
    ) -> Solution:
        """Whatever goes wrong becomes the status."""
        if not self.left:
            return Solution._of(problem, Status.TIMEOUT, NOT_REACHED)
        try:
            return solve(problem, self.left, "cpu", start, gap)
        except Exception as error:
            return failure_of(problem, error)

    def orders(
        self, at: int, problem: Problem, solution: Solution, near: Any = None
    ) -> Orders | None:
        """From `solution`, or from other weights `near` it. None if there is no time, or after an
        error, which `solution` then explains."""
        start = solution if near is None else replace(solution, weight_vector=near)
        trading, gap, left = self.joint.trading[at], self.gaps.get(at), self.share * self.left
        try:
            return make_orders(problem, start, trading, deadline=left, gap=gap) if left else None
        except InputError as error:
            solution.explanation += f" No orders could be made: {error}."
            return None

    def each(
        self, function: Callable[[Any], Any], items: Sequence[Any], least: int = ACCOUNTS_PER_THREAD
    ) -> list[Any]:
        """`function` of each item. A thread takes `least` of them at a time."""
        if self.threads == 1 or len(items) <= least:
            return [function(item) for item in items]
        results: list[Any] = [None] * len(items)

        def apply(part: range) -> None:
            results[part.start : part.stop] = [function(items[at]) for at in part]

        parts = [range(len(items))[at : at + least] for at in range(0, len(items), least)]
        run_on_threads(apply, parts, self.threads, use_caller=True)
        return results
