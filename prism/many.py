"""Many problems in one call: those that share their matrices are solved and checked together."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from math import inf, nan
from time import perf_counter
from typing import Any

import numpy as np

from prism.checks.judge import judge, judge_together
from prism.model.numbers import ALLOWANCE, to_scalar
from prism.model.problem import Problem
from prism.model.problems import Problems, device_chunks
from prism.model.risk import DenseRisk
from prism.model.solution import Solution
from prism.model.solutions import Solutions, Together, entry
from prism.model.status import Status
from prism.solve import (
    EXPLANATIONS,
    choose_device,
    conclude,
    failure_of,
    figures_of,
    solve,
    timings_of,
)
from prism.workers import read_workers, run_on_threads

_CONCLUDED = 8  # of a GPU's answers, that a thread takes at once


def solve_many(
    problem: Problem | Iterable[Problem] | Mapping[Any, Problem],
    deadline: float | None = None,
    device: str = "auto",
    workers: int | None = None,
    gap: float | None = None,
    **varied: Any,
) -> Solutions:
    """Solve one problem for each row of `varied`, or each of many problems.

    Convex problems with one risk model and the same matrices, all of hard `Exposure`, `Policy` and
    `Turnover` constraints, are solved in a compiled loop and checked together. Any other goes to
    `solve`, and so does one whose answer the checks refuse. The same checks award every status.

    Parameters
    ----------
    problem : Problem, or a sequence or mapping of them
        With `varied`, what the rows have in common. A mapping's keys label the solutions.
    deadline : float, optional
        Seconds for the whole call, not counting the loading of the engine. A problem that was not
        solved by then is ``timeout``.
    device, gap
        As for `solve`. The GPU takes hundreds of problems in a launch. ``"auto"`` also sends it
        smaller problems, if a measurement on this machine says that so many of them pay.
    workers : int, optional
        How many threads to use; by default, one for each core. The answers do not depend on it.
    varied
        Keywords of `Problem`, each with a row for every problem: ``expected_return`` as an (M, N)
        array or frame, ``risk_aversion`` as M numbers, ``risk`` as M models. The index of a frame
        or a Series labels the solutions.

    Returns
    -------
    Solutions
        A problem whose solve raises an error is ``numerical_failure``, and the rest go on.

    Raises
    ------
    InputError
        Before anything is solved. It names the row.
    """
    called = perf_counter()
    allowed = inf if deadline is None else to_scalar("deadline", deadline, ALLOWANCE)
    gap = None if gap is None else to_scalar("gap", gap, ALLOWANCE)
    threads, problems = read_workers(workers), Problems(problem, varied)
    began = perf_counter()
    from prism.engine import entry as engine

    routes = _routes_to_gpu(problems, range(problems.axis.size), device)
    loading, chunks = perf_counter() - began, list(problems.chunks(without=routes))
    kinds = {_kind(each): each for each in problems.given[: problems.axis.size]}
    read, is_wide = perf_counter(), False
    for each in kinds.values():
        is_wide |= engine.load_for(engine.classify(each))
    for risk in {problems.base(rows[0]).risk for rows in chunks if len(rows) > 1}:
        engine.load_chunks(dense=isinstance(risk, DenseRisk))
    allowed -= read - called - loading
    call = Call(Solutions(problems), engine.now() + allowed, device, gap)
    call.solutions._loading = perf_counter() - read + loading
    # The main thread would spread a wide problem over the cores, which changes its rounding.
    spread = partial(run_on_threads, threads=threads, use_caller=not is_wide)
    # The host works on one chunk while the next is on the device.
    parts = device_chunks({at: problems.base(at).risk.size for at in routes})
    launched = (call.launch(rows, routes) for rows in parts)
    for (work, jobs), _ in pairwise(chain(launched, [(call.solve, chunks)])):
        spread(work, jobs)
    spread(call.solve, chunks)
    call.solutions._label()
    return call.solutions


def _routes_to_gpu(problems: Problems, rows: Sequence[int], device: str) -> dict[int, str]:
    """Those of the rows that go to the GPU, and why. It is loaded only if there are some."""
    from prism.engine.entry import load_gpu

    asked = rows[:1] if problems.arrays else rows  # rows of arrays are all alike
    # The measurement is of accounts. On the CPU, a sweep's warm starts make it far faster.
    batch = len(rows) if not problems.arrays or "holdings" in problems.arrays else 1
    found = {at: choose_device(problems.base(at), device, batch) for at in asked}
    routes = {at: route for at, (where, route) in found.items() if where == "gpu"}
    if routes and len(routes) < len(asked):  # the batch is then smaller, and may not pay
        return _routes_to_gpu(problems, list(routes), device)
    if not (routes and load_gpu()):
        return {}
    return dict.fromkeys(rows, routes[0]) if problems.arrays else routes


def _kind(problem: Problem) -> tuple[Any, ...]:
    """All that decides which compiled code a problem needs."""
    caps = [(c.kind, c.limit) for c in problem.constraints if c.kind in ("names", "leverage")]
    uses = problem.tax, problem.largest["min_holding"], problem.largest["short_cost"]
    return problem.risk.size, *map(bool, uses), *caps


@dataclass
class Call:
    """Fills `solutions`, from any thread. With `cold`, no row affects another: each starts cold and
    is checked alone, so that its `Solution` is that of `solve` to the last bit."""

    solutions: Solutions
    deadline: float  # on the engine's clock
    device: str
    gap: float | None = None
    cold: bool = False

    def solve(self, rows: Sequence[int]) -> None:
        from prism.engine.entry import now

        if len(rows) > 1 and now() <= self.deadline:
            with suppress(Exception):  # each row then shows its own fault, if it has one
                rows = self.solve_together(rows)
        for at in rows:
            if (left := self.deadline - now()) < 0.0:
                return
            self._add(at, self.solutions._problems[at], solve, left, self.device)

    def launch(self, rows: Sequence[int], routes: dict[int, str]) -> Any:
        """Start rows on the GPU. Returns the work that concludes them, and its jobs."""
        from prism.engine.entry import Batch, now

        rows = rows if now() <= self.deadline else ()
        problems = [self.solutions._problems[at] for at in rows]
        batch, places = Batch(problems, self.deadline), range(len(rows))

        def conclude_each(job: Sequence[int]) -> None:
            for place in job:
                if now() <= self.deadline:
                    at, row = rows[place], self.solutions._weights[rows[place]]
                    found = batch.proposal(place, into=row)
                    self._add(at, problems[place], conclude, found, routes[at], self.deadline)
                    if self.solutions._sources[at].weight_vector is None:
                        row.fill(nan)

        return conclude_each, [places[at : at + _CONCLUDED] for at in places[::_CONCLUDED]]

    def _add(self, at: int, problem: Problem, method: Callable[..., Solution], *given: Any) -> None:
        try:
            solution = method(problem, *given, gap=self.gap)
        except Exception as error:
            solution = failure_of(problem, error)
        self.solutions._add(at, solution)

    def solve_together(self, rows: Sequence[int]) -> Sequence[int]:
        """Takes one of the problems' chunks, and returns the rows that are not certified."""
        from prism.engine import entry as engine

        problems, began = self.solutions._problems, perf_counter()
        device, route = choose_device(problems.base(rows[0]), self.device)
        if device != "cpu":
            return rows
        stack, effort = problems.stack(rows), engine.Effort(self.deadline)
        (weights, _, steps), y, methods = engine.solve_stack(stack, effort, cold=self.cold)
        solved, certified = perf_counter(), np.zeros(len(rows), bool)
        solving = (solved - began) / len(rows)
        fields: Any = {"status": Status.CERTIFIED, "explanation": EXPLANATIONS[Status.CERTIFIED]}
        fields |= {"multipliers": y, "steps": steps, "method": methods, "route": route}
        if not self.cold:  # the rounding of these figures depends on the other rows
            certified, report = judge_together(stack, stack.as_columns(weights), y)
            timings = timings_of(solving, (perf_counter() - solved) / len(rows))
            together = Together(rows, fields | figures_of(report) | {"timings": timings})
            self.solutions._add_together(together, certified, weights)
        refused = []
        for at in np.flatnonzero(~certified).tolist():
            if not np.isnan(weights[at, 0]):
                own, problem, found = entry(fields, at), problems[rows[at]], weights[at].copy()
                began, alone = perf_counter(), judge(problem, found, own["multipliers"])
                if alone.status is Status.CERTIFIED:
                    own |= figures_of(alone) | {
                        "timings": timings_of(solving, perf_counter() - began)
                    }
                    self.solutions._add(rows[at], Solution._of(problem, weight_vector=found, **own))
                    continue
            refused.append(rows[at])
        return refused
