"""Chooses a device, runs the engine, and has the checks award the status.

The engine proposes candidates, and `prism.checks` recomputes each one's feasibility and duality
gap. The first candidate with a proof is returned, or else the best feasible one.
The engine is imported on first use, so that checking an answer never loads it.
"""

from __future__ import annotations

import os
from math import inf, isclose
from time import perf_counter
from typing import TYPE_CHECKING, Any

from prism.checks.check import check_as_given, zero_multipliers
from prism.checks.judge import judge
from prism.checks.report import Report
from prism.checks.tolerances import RESIDUAL
from prism.model.errors import InputError
from prism.model.numbers import ALLOWANCE, to_scalar
from prism.model.problem import Problem, require_problem
from prism.model.solution import Solution
from prism.model.status import Status

if TYPE_CHECKING:
    from prism.engine.entry import Answer, Proposal

_GPU_MIN_ASSETS = 200_000

_PROVED = (Status.CERTIFIED, Status.INFEASIBLE, Status.UNBOUNDED)
_NOTHING = Report(Status.NO_FEASIBLE_RETURN)
_FIGURES = ("objective", "terms", "bound", "gap", "residuals", "breaches")

EXPLANATIONS = {
    Status.CERTIFIED: "The portfolio is optimal, and its multipliers prove it.",
    Status.TIMEOUT: "The deadline came before any portfolio met the rules.",
    Status.NO_FEASIBLE_RETURN: "No portfolio that meets the rules was found, and no proof that "
    "there is none.",
}
_NO_MEMORY = "There is not enough memory for this account."


def warm_up(device: str = "cpu", *, wide: bool = False) -> None:
    """Load or compile the engine now, so that no later time limit has to cover that.

    `wide` includes the code for an account of very many assets, and for many problems at once.
    """
    from prism.engine import entry as engine

    engine.load()
    engine.load_search()
    if wide:
        engine.load_threaded()
        engine.load_chunks(dense=True)
        engine.load_chunks(dense=False)
    if device in ("gpu", "auto") and not gpu_unavailable():
        engine.load_gpu()


def gpu_unavailable() -> str | None:
    """Why the GPU route cannot run here, or None if it can."""
    from prism.engine.gpu.device import unavailable

    return unavailable()


def solve(
    problem: Problem,
    deadline: float | None = None,
    device: str = "auto",
    start: Solution | None = None,
    gap: float | None = None,
) -> Solution:
    """Find the best portfolio, or prove that there is none.

    Parameters
    ----------
    problem : Problem
        The account's objective and constraints.
    deadline : float, optional
        Seconds allowed, not counting the first call's loading of the engine. When they run out,
        the result is the best feasible portfolio so far, or else ``timeout``.
    device : {"auto", "cpu", "gpu"}
        ``"auto"`` takes a usable GPU for factor risk over at least ``PRISM_GPU_MIN_ASSETS``
        assets (an environment variable; 200,000 by default). ``"gpu"`` is an error where none
        is usable. What the GPU does not cover, or does not finish, is solved on the CPU even so.
    start : Solution, optional
        An earlier solution of a similar problem. It changes the work, not the optimum.
    gap : float, optional
        A discrete search goes on until it is ``certified``, ``objective - bound`` is at most
        `gap`, the deadline comes, or its tree is full. By default it does a fixed amount of work.

    Returns
    -------
    Solution
        Its `status` says what was proved. A problem with no optimum is a status, not an error.
    """
    require_problem(problem)
    allowed = inf if deadline is None else to_scalar("deadline", deadline, ALLOWANCE)
    gap = None if gap is None else to_scalar("gap", gap, ALLOWANCE)
    called = perf_counter()
    device, route = choose_device(problem, device)
    if device == "gpu":
        return _solve_on_gpu(problem, allowed, route, start, gap)
    import prism.engine.entry as engine

    began, checking, compiling = perf_counter(), 0.0, 0.0
    best = last = engine.NO_ANSWER
    report = _NOTHING
    try:
        structure, classified = engine.classify(problem), perf_counter()
        engine.load_for(structure)
        compiling = perf_counter() - classified
        effort = engine.Effort(engine.now() + allowed - (classified - began), gap=gap)
        for last in engine.answers(structure, effort, _starting_point(problem, start)):
            proposed = perf_counter()
            verdict = _check(problem, last)
            checking += perf_counter() - proposed
            if (is_proved := verdict.status in _PROVED) or _is_better(verdict, report):
                best, report = last, verdict
            if is_proved or (last.final and report.status is Status.FEASIBLE):
                break
        judged = perf_counter()
        solution = solution_of(problem, best, report, late=engine.now() > effort.deadline)
        checking += perf_counter() - judged
        if solution.weight_vector is None and best.multipliers is not None:
            solution.explanation = engine.explain_conflict(structure, best.multipliers, effort)
        elif solution.direction_vector is not None:
            solution.explanation = engine.explain_ray(problem, solution.direction_vector)
    except MemoryError:
        solution = Solution._of(problem, Status.ALLOCATION_FAILURE, _NO_MEMORY)
    total = perf_counter() - began - compiling
    solution.device, solution.route = device, route
    solution.steps, solution.method = last.steps, best.method or last.method
    solution.timings = timings_of(total - checking, checking, began - called + compiling)
    return solution


def _solve_on_gpu(
    problem: Problem, allowed: float, route: str, start: Solution | None, gap: float | None
) -> Solution:
    from prism.engine import entry as engine

    called, near = perf_counter(), _starting_point(problem, start)
    engine.load_gpu()
    loading, deadline = perf_counter() - called, engine.now() + allowed
    proposal = engine.Batch([problem], deadline, near).proposal(0)
    solution = conclude(problem, proposal, route, deadline, start, gap)
    solution.timings["compile"] += loading
    return solution


def conclude(
    problem: Problem,
    proposal: Proposal,
    route: str,
    deadline: float,
    start: Solution | None = None,
    gap: float | None = None,
) -> Solution:
    """The GPU's answer if the checks certify it. Otherwise the CPU solves the problem by
    `deadline`, on the engine's clock, and the better answer is returned."""
    from prism.engine.entry import now

    began, answer, solution = perf_counter(), proposal.answer, None
    report = _NOTHING if answer is None else _check(problem, answer)
    timings = timings_of(proposal.seconds, perf_counter() - began)
    if report.status is not Status.CERTIFIED:
        solution = solve(problem, max(deadline - now(), 0.0), "cpu", start, gap)
        solution.route = f"{proposal.failure}, so the CPU solved it"
        timings = {name: each + solution.timings[name] for name, each in timings.items()}
    if answer is not None and (
        solution is None or (solution.status not in _PROVED and _is_better(report, solution))
    ):
        solution = solution_of(problem, answer, report, late=now() > deadline)
        solution.device, solution.route = "gpu", route
        solution.steps, solution.method = answer.steps, answer.method
    assert solution is not None
    solution.timings = timings
    return solution


def choose_device(problem: Problem, device: str, batch: int = 1) -> tuple[str, str]:
    """The device, and the reason for it, if `batch` accounts could go to the GPU together."""
    if device == "cpu":
        return "cpu", "asked for"
    if device == "gpu":
        if reason := gpu_unavailable():
            raise InputError(f'device is "gpu", but {reason}; use device="cpu" or "auto"')
        return _gpu_if_able(problem, "asked for")
    if device != "auto":
        raise InputError(f'device is {device!r}; give "auto", "cpu" or "gpu"')
    setting = os.environ.get("PRISM_GPU_MIN_ASSETS")
    if setting and not setting.strip().isdecimal():
        raise InputError(f"PRISM_GPU_MIN_ASSETS is {setting!r}; give a whole number of assets")
    size, threshold = len(problem.holdings), int(setting or _GPU_MIN_ASSETS)
    if size >= threshold:
        return _gpu_if_able(problem, f"{size} assets, at or above the GPU threshold of {threshold}")
    if batch > 1:
        from prism.engine.gpu import payoff

        if (least := payoff.least_batch(size)) <= batch:
            found = _gpu_if_able(problem, f"a batch of {least:.0f} or more was measured to pay")
            if found[0] == "cpu" or payoff.is_of_this_device():
                return found
    return "cpu", f"{size} assets, below the GPU threshold of {threshold}"


def _gpu_if_able(problem: Problem, route: str) -> tuple[str, str]:
    from prism.engine.gpu.device import recent_failure, uncovered

    reason = uncovered(problem) or gpu_unavailable() or recent_failure()
    return ("cpu", reason) if reason else ("gpu", route)


def _starting_point(problem: Problem, start: Solution | None) -> Answer | None:
    """`start` as the engine takes it, aligned with the problem's assets."""
    if start is None:
        return None
    if not isinstance(start, Solution):
        raise InputError(f"start is a {type(start).__name__}; give an earlier Solution or None")
    if start.weight_vector is None:
        return None
    assets, weights, benchmark = problem.risk.axis, start.weight_vector, start.benchmark_vector
    if assets.labels is not None and start.axis.labels is not None:
        if not assets.labels.equals(start.axis.labels):
            weights, benchmark = (
                start.axis.label(part, "start").reindex(assets.labels, fill_value=0.0).to_numpy()
                for part in (weights, benchmark)
            )
    elif len(weights) != assets.size:
        raise InputError(
            f"start has {len(weights)} assets and the problem {assets.size}; "
            "label both risk models, or leave start out"
        )
    from prism.engine.entry import Answer, Outcome

    return Answer(Outcome.SOLVED, weights, start.multipliers, benchmark=benchmark)


def _check(problem: Problem, answer: Answer) -> Report:
    """The checks' verdict on what a candidate claims."""
    if answer.claims_conflict:
        return check_as_given(problem, None, answer.multipliers)
    if answer.weights is None:
        return _NOTHING
    answer.multipliers = answer.multipliers or zero_multipliers(problem)
    if answer.direction is not None:
        return check_as_given(problem, answer.weights, answer.multipliers, answer.direction)
    return judge(problem, answer.weights, answer.multipliers)


def _is_better(new: Report, old: Report | Solution) -> bool:
    """Of two unproved answers, a feasible one is, and of two of those the lower objective. If the
    objectives differ only by rounding, it is the smaller gap."""
    if new.status is not Status.FEASIBLE or old.status is not Status.FEASIBLE:
        return new.status is Status.FEASIBLE
    is_tie = isclose(new.objective, old.objective, rel_tol=RESIDUAL)
    return new.gap < old.gap if is_tie else new.objective < old.objective


def solution_of(problem: Problem, answer: Answer, report: Report, *, late: bool) -> Solution:
    """`late` says that the deadline has passed."""
    status = Status.TIMEOUT if late and report is _NOTHING else report.status
    solution = Solution._of(problem, status, EXPLANATIONS.get(status, ""))
    solution.multipliers, solution.bound = answer.multipliers, report.bound
    if report.terms:  # it is about a portfolio
        solution.__dict__.update(figures_of(report))
        solution.weight_vector = answer.weights
    if status is Status.UNBOUNDED:
        solution.direction_vector = answer.direction
    elif status is Status.FEASIBLE:
        cause = " when the deadline came" if late else ""
        solution.explanation = (
            f"The portfolio meets the rules; the gap was {report.gap:.3g}{cause}."
        )
    return solution


def failure_of(problem: Problem, error: Exception) -> Solution:
    """For one of many problems, whose error must not stop the others."""
    return Solution._of(problem, Status.NUMERICAL_FAILURE, f"{type(error).__name__}: {error}")


def figures_of(report: Report) -> dict[str, Any]:
    """The fields that a `Solution` takes from the checks."""
    return {name: getattr(report, name) for name in _FIGURES}


def timings_of(solve: float, check: float, loading: float = 0.0) -> dict[str, float]:
    return {"compile": loading, "solve": solve, "check": check, "total": solve + check}
