"""Routes a problem, runs the engine, and has the checks award the status.

The engine is imported on first use, so that checking an answer never loads it.
"""

from __future__ import annotations

import os
from math import inf
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from prism.checks.check import check_as_given, zero_multipliers
from prism.checks.dust import without_dust
from prism.checks.judge import judge
from prism.checks.report import Report
from prism.model.discrete_rules import is_discrete
from prism.model.errors import InputError
from prism.model.numbers import ALLOWANCE, to_scalar
from prism.model.problem import Problem
from prism.model.risk import DenseRisk
from prism.model.solution import Solution
from prism.model.status import Status

if TYPE_CHECKING:
    from prism.engine.program.answer import Answer

_GPU_MIN_ASSETS = 200_000
_GPU_MOST_ROWS = 256

_UNPROVED = (Status.FEASIBLE, Status.NO_FEASIBLE_RETURN)

_EXPLANATIONS = {
    Status.CERTIFIED: "The portfolio is optimal, and its multipliers prove it.",
    Status.UNBOUNDED: "The riskless trade in `direction` improves the objective without limit; "
    "bound the positions that it uses.",
    Status.TIMEOUT: "The deadline came before any portfolio met the rules.",
    Status.NO_FEASIBLE_RETURN: "No portfolio that meets the rules was found, and no proof that "
    "there is none.",
    Status.ALLOCATION_FAILURE: "There is not enough memory for this account.",
}


def warm_up(device: str = "cpu") -> None:
    """Load or compile the engine now, so that no later window pays for it."""
    from prism.engine import entry as engine

    engine.load()
    engine.load_search()
    if device == "gpu" or (device == "auto" and not gpu_unavailable()):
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
) -> Solution:
    """Find the best portfolio, or prove that there is none.

    Parameters
    ----------
    problem : Problem
    deadline : float, optional
        Seconds allowed, not counting the first call's loading of the engine. When they run out,
        the result is the best portfolio so far that meets the rules, or else ``timeout``.
    device : {"auto", "cpu", "gpu"}
        ``"auto"`` takes a usable GPU for factor risk over at least ``PRISM_GPU_MIN_ASSETS``
        assets (an environment variable; 200,000 by default). ``"gpu"`` is an error where none
        is usable. Dense risk, and accounts with hundreds of rows, stay on the CPU even so.
    start : Solution, optional
        An earlier solution of a similar problem. It changes the work, not the optimum.

    Returns
    -------
    Solution
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; give a prism.Problem")
    allowed = inf if deadline is None else to_scalar("deadline", deadline, ALLOWANCE)
    called = perf_counter()
    device, route = _route(problem, device)
    from prism.engine import entry as engine

    engine.load()
    if is_discrete(problem):
        engine.load_search()
    if device == "gpu":
        engine.load_gpu()
    began = perf_counter()
    effort = engine.Effort(inf if deadline is None else engine.now() + allowed, device)
    solution = None
    try:
        for answer in engine.answers(problem, effort, _starting_point(problem, start)):
            solved = perf_counter()
            awarded = _award(problem, answer, late=engine.now() > effort.deadline)
            awarded.method = answer.method
            solution = awarded if solution is None else _better(solution, awarded)
            if solution.status not in _UNPROVED:
                break
        assert solution is not None
    except MemoryError:
        solved = perf_counter()
        solution = _without_portfolio(problem, Status.ALLOCATION_FAILURE)
    checked = perf_counter()
    if solution.status is Status.INFEASIBLE and solution.multipliers is not None:
        solution.explanation = engine.explain_conflict(problem, solution.multipliers, effort)
    total = perf_counter() - began
    solution.problem, solution.device, solution.route = problem, device, route
    solution.timings = {
        "compile": began - called,
        "solve": total - (checked - solved),
        "check": checked - solved,
        "total": total,
    }
    return solution


def _route(problem: Problem, device: str) -> tuple[str, str]:
    """The device, and the reason for it."""
    if device == "cpu":
        return "cpu", "asked for"
    if device == "gpu":
        if reason := gpu_unavailable():
            raise InputError(f'device is "gpu", but {reason}; use device="cpu" or "auto"')
        return _beyond_gpu(problem) or ("gpu", "asked for")
    if device != "auto":
        raise InputError(f'device is {device!r}; give "auto", "cpu" or "gpu"')
    setting = os.environ.get("PRISM_GPU_MIN_ASSETS")
    if setting and not setting.strip().isdecimal():
        raise InputError(f"PRISM_GPU_MIN_ASSETS is {setting!r}; give a whole number of assets")
    size, threshold = len(problem.holdings), int(setting or _GPU_MIN_ASSETS)
    if size < threshold:
        return "cpu", f"{size} assets, below the GPU threshold of {threshold}"
    if route := _beyond_gpu(problem):
        return route
    if reason := gpu_unavailable():
        return "cpu", reason
    return "gpu", f"{size} assets, at or above the GPU threshold of {threshold}"


def _beyond_gpu(problem: Problem) -> tuple[str, str] | None:
    """The route of an account that needs the interior-point method, which has no GPU passes."""
    if isinstance(problem.risk, DenseRisk):
        return "cpu", "dense risk stays on the CPU"
    if sum(len(rule.row_limits) for rule in problem.constraints) > _GPU_MOST_ROWS:
        return "cpu", f"more than {_GPU_MOST_ROWS} rows stay on the CPU"
    return None


def _starting_point(problem: Problem, start: Solution | None) -> Answer | None:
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


def _better(first: Solution, second: Solution) -> Solution:
    """Of two attempts, the one with a proof, or else the one with the lower objective."""
    proved = second.status in (Status.CERTIFIED, Status.INFEASIBLE, Status.UNBOUNDED)
    wins = proved or first.weight_vector is None or second.objective < first.objective
    best = second if wins else first
    best.steps = first.steps + second.steps
    return best


def _without_portfolio(problem: Problem, status: Status, steps: int = 0) -> Solution:
    explanation = _EXPLANATIONS.get(status, "")
    return Solution(
        status, explanation, problem.risk.axis, problem.holdings, problem.benchmark, steps=steps
    )


def _best_in_hand(problem: Problem, answer: Answer, complete: bool) -> Report:
    """The engine's portfolio or, if that breaks a rule or does worse, the untraded one."""
    report = Report(Status.NO_FEASIBLE_RETURN)
    if answer.multipliers is None:
        answer.multipliers = zero_multipliers(problem)
    if answer.weights is not None:
        if complete:
            report = judge(problem, answer.weights, answer.multipliers)
        if report.status is not Status.CERTIFIED or report.box:
            clean = without_dust(problem, answer.weights)
            if not (complete and np.array_equal(clean, answer.weights)):
                answer.weights, report = clean, judge(problem, clean, answer.multipliers)
        if report.status is Status.CERTIFIED or (complete and report.status is Status.FEASIBLE):
            return report
    holdings = problem.holdings
    low, high = problem.budget_limits
    if low - 1e-9 < holdings.sum() < high + 1e-9 and (holdings <= problem.ceiling).all():
        with np.errstate(all="ignore"):
            untraded = judge(problem, holdings, answer.multipliers)
        better = report.status is not Status.FEASIBLE or untraded.objective < report.objective
        if untraded.status is not Status.NO_FEASIBLE_RETURN and better and not untraded.box:
            answer.weights, report = holdings.copy(), untraded
    return report


def _award(problem: Problem, answer: Answer, *, late: bool) -> Solution:
    if answer.claims_conflict:
        report = check_as_given(problem, None, answer.multipliers)
        if report.status is Status.INFEASIBLE:
            solution = _without_portfolio(problem, report.status, answer.steps)
            solution.multipliers, solution.bound = answer.multipliers, report.bound
            return solution
    if answer.direction is not None and answer.weights is not None:
        report = check_as_given(problem, answer.weights, direction=answer.direction)
    else:
        report = _best_in_hand(problem, answer, answer.claims_optimum)
    status = report.status
    if status is Status.NO_FEASIBLE_RETURN:
        return _without_portfolio(problem, Status.TIMEOUT if late else status, answer.steps)
    if status is Status.FEASIBLE:
        cause = " when the deadline came" if late else ""
        explanation = f"The portfolio meets the rules; the gap was {report.gap:.3g}{cause}."
    else:
        explanation = _EXPLANATIONS[status]
    return Solution(
        status,
        explanation,
        problem.risk.axis,
        problem.holdings,
        problem.benchmark,
        answer.weights,
        answer.direction if status is Status.UNBOUNDED else None,
        report.objective,
        report.terms,
        report.bound,
        report.gap,
        report.residuals,
        answer.multipliers,
        breaches=report.breaches,
        steps=answer.steps,
    )
