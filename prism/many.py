"""Many problems in one call: those that share their matrices are solved and checked together."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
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
from prism.model.stack import can_stack
from prism.model.status import Status
from prism.solve import EXPLANATIONS, choose_device, figures_of, solve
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
    chunks, read = list(problems.chunks()), perf_counter()
    from prism.engine import entry as engine

    jobs: list[Sequence[int]] = []
    is_wide: dict[Any, bool] = {}  # for each kind of problem whose code has been loaded
    for rows in chunks:
        base = problems.base(rows[0])
        route, _ = choose_device(base, device)
        if (kind := (base.risk.size, route, can_stack(base) or base)) not in is_wide:
            is_wide[kind] = engine.load_for(engine.classify(base), route)
        if len(rows) > 1 and route == "cpu":
            engine.load_chunks(dense=isinstance(base.risk, DenseRisk))
            jobs.append(rows)
        else:
            jobs += [[at] for at in rows]
    call = _Call(problems, engine.now() + allowed - (read - called), device, gap)
    call.solutions._loading = perf_counter() - read
    # The main thread would spread a wide problem over the cores, which changes its rounding.
    run_on_threads(call.solve, jobs, threads, use_caller=not any(is_wide.values()))
    call.solutions._label()
    return call.solutions


class _Call:
    """Fills `solutions`, from any thread."""

    def __init__(self, problems: Problems, deadline: float, device: str, gap: float | None) -> None:
        self.problems, self.solutions = problems, Solutions(problems)
        self.deadline, self.device, self.gap = deadline, device, gap

    def solve(self, rows: Sequence[int]) -> None:
        from prism.engine.entry import now

        if len(rows) > 1 and now() <= self.deadline:
            with suppress(Exception):  # each row then shows its own fault, if it has one
                rows = self._solve_together(rows)
        for at in rows:
            if (left := self.deadline - now()) < 0.0:
                return
            problem = self.problems[at]
            try:
                solution = solve(problem, left, self.device, gap=self.gap)
            except Exception as error:
                reason = f"{type(error).__name__}: {error}"
                solution = Solution._of(problem, Status.NUMERICAL_FAILURE, reason)
            self.solutions._add(at, solution)

    def _solve_together(self, rows: Sequence[int]) -> list[int]:
        """Returns the rows that are not certified."""
        from prism.engine import entry as engine

        began, stack = perf_counter(), self.problems.stack(rows)
        results, multipliers, methods = engine.solve_stack(stack, engine.Effort(self.deadline))
        solved, weights = perf_counter(), results.weights
        certified, report = judge_together(stack, stack.as_columns(weights), multipliers)
        solving, checking = (solved - began) / len(rows), (perf_counter() - solved) / len(rows)
        timings = {"compile": 0.0, "solve": solving, "check": checking, "total": solving + checking}
        fields: Any = {"status": report.status, "explanation": EXPLANATIONS[report.status]}
        fields |= {"multipliers": multipliers, "steps": results.steps, "method": methods}
        fields |= {"timings": timings, "route": choose_device(stack.base, self.device)[1]}
        fields |= figures_of(report)
        self.solutions._add_together(Together(rows, fields), certified, weights)
        refused = []
        for at in np.flatnonzero(~certified).tolist():
            if not np.isnan(weights[at, 0]):
                own, problem, found = entry(fields, at), self.problems[rows[at]], weights[at].copy()
                alone = judge(problem, found, own["multipliers"])
                if alone.status is Status.CERTIFIED:
                    own |= figures_of(alone)
                    self.solutions._add(rows[at], Solution._of(problem, weight_vector=found, **own))
                    continue
            refused.append(rows[at])
        return refused
