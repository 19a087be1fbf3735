"""All that `prism.solve` needs from the engine, and the loading of its compiled code."""

import threading
from collections.abc import Iterator
from functools import cache

import numpy as np

from prism.compiler.clock import now
from prism.compiler.first_use import compiling
from prism.engine.convex import methods
from prism.engine.convex.chunks import solve_stack
from prism.engine.convex.fallbacks import candidates
from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete.domains import tax_pieces
from prism.engine.discrete.orders import OrderSearch
from prism.engine.discrete.weights import search_weights
from prism.engine.explanation import describe_conflict, explain_ray
from prism.engine.gpu.batch import Batch, Proposal, load_route
from prism.engine.gpu.device import note_failure, recent_failure
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure, classify
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.risk import DenseRisk, FactorRisk
from prism.model.solution import Solution
from prism.model.stack import Stack
from prism.model.status import Status
from prism.model.trading import Trading
from prism.model.trading_terms import align_terms, grid_of

__all__ = [
    "Answer",
    "Batch",
    "Effort",
    "OrderSearch",
    "Outcome",
    "Proposal",
    "answers",
    "classify",
    "explain_conflict",
    "explain_ray",
    "now",
    "solve_stack",
]

NO_ANSWER = Answer(Outcome.STALLED, None, None)
_lock = threading.Lock()


@cache
def load() -> None:
    """Solve a small task by each method. All problems reach them with the same types."""
    # Once glibc has freed a block this large, it stops returning smaller ones to the system,
    # and paging them in again on every solve. The block is never touched.
    np.empty(4_000_000)
    with _lock, compiling("the engine", aside=methods.load_interior):
        methods.load_newton()


@cache
def load_search() -> None:
    """What only orders and discrete problems need, so that no other waits for it."""
    load()
    with _lock, compiling("the discrete search"):
        # Every problem reaches compiled code with the same types as this one.
        problem, half = Problem(FactorRisk(np.ones((2, 1)), 1.0)), np.full(2, 0.5)
        grid = grid_of(problem, align_terms(problem, Trading([2.0, 3.0], 10.0)))
        solution = Solution(Status.FEASIBLE, "", problem.risk.axis, half, half, half)
        search = OrderSearch(classify(problem), grid, solution, half, Effort())
        search.answer()
        tax_pieces(search.form.model, search.form.model.first_interval[:-1], half)


@cache
def load_chunks(*, dense: bool) -> None:
    """The loop over many problems, for one kind of risk."""
    risk = DenseRisk(np.eye(2)) if dense else FactorRisk(np.eye(2), 1.0)
    with _lock, compiling("the loop over many problems"):
        solve_stack(Stack(Problem(risk), 1, {}), Effort())


@cache
def load_threaded() -> None:
    """What only a problem that is wide enough to share between cores needs."""
    with _lock, compiling("the passes for very wide accounts"):
        methods.load_threaded()


def load_gpu() -> bool:
    """The kernel, and the host's part of its route. False if the device cannot be used."""
    load()
    if not recent_failure():
        try:
            _load_gpu()
        except Exception as error:
            note_failure(error)
    return not recent_failure()


@cache
def _load_gpu() -> None:
    with _lock, compiling("the host's part of the GPU route"):
        load_route(classify(Problem(FactorRisk(np.ones((2, 1)), 1.0))))


def load_for(structure: Structure) -> bool:
    """Load all that solving this problem can need. Returns whether it would use several cores."""
    load()
    if structure.is_discrete:
        load_search()
    # Splitting assets into long and short parts can double their number.
    may_split = structure.leverage_rows or structure.short_cost is not None
    if is_wide := methods.uses_threads(len(structure.problem.holdings) * (2 if may_split else 1)):
        load_threaded()
    return is_wide


def answers(structure: Structure, effort: Effort, start: Answer | None) -> Iterator[Answer]:
    """What the engine proposes. Ask for another only if the checks refuse the last."""
    solver = search_weights if structure.is_discrete else solve_convex
    return candidates(solver, structure, effort, start)


def explain_conflict(structure: Structure, certificate: Multipliers, effort: Effort) -> str:
    """Which constraints conflict, and the value to which one limit must move."""
    return describe_conflict(structure, certificate, effort, answers)
