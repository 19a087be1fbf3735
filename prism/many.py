"""Many problems in one call: those that share their matrices are solved and checked together."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from prism.checks.judge import judge, judge_together
from prism.model.numbers import ALLOWANCE, to_scalar
from prism.model.problem import Problem
from prism.model.problems import Problems
from prism.model.risk import DenseRisk
from prism.model.solution import Solution
from prism.model.solutions import Solutions, Together, entry
from prism.model.status import Status
from prism.solve import EXPLANATIONS, choose_device, figures_of, solve, timings_of
from prism.workers import read_workers, run_on_threads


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
        As for `solve`.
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
    chunks = list(problems.chunks())
    kinds = {_kind(each, device): each for each in problems.given[: problems.axis.size]}
    read, is_wide = perf_counter(), False
    from prism.engine import entry as engine

    for (route, *_), each in kinds.items():
        is_wide |= engine.load_for(engine.classify(each), route)
    for risk in {problems.base(rows[0]).risk for rows in chunks if len(rows) > 1}:
        engine.load_chunks(dense=isinstance(risk, DenseRisk))
    call = Call(Solutions(problems), engine.now() + allowed - (read - called), device, gap)
    call.solutions._loading = perf_counter() - read
    # The main thread would spread a wide problem over the cores, which changes its rounding.
    run_on_threads(call.solve, chunks, threads, use_caller=not is_wide)
    call.solutions._label()
    return call.solutions


def _kind(problem: Problem, device: str) -> tuple[Any, ...]:
    """The device, and all else that decides which compiled code a problem needs."""
    caps = [(c.kind, c.limit) for c in problem.constraints if c.kind in ("names", "leverage")]
    uses = problem.tax, problem.largest["min_holding"], problem.largest["short_cost"]
    return choose_device(problem, device)[0], problem.risk.size, *map(bool, uses), *caps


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
            problem = self.solutions._problems[at]
            try:
                solution = solve(problem, left, self.device, gap=self.gap)
            except Exception as error:
                reason = f"{type(error).__name__}: {error}"
                solution = Solution._of(problem, Status.NUMERICAL_FAILURE, reason)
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
