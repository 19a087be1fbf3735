"""All that `prism.solve` needs from the engine, and the loading of its compiled code."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from prism.compiler.clock import now
from prism.compiler.first_use import compiling
from prism.engine.convex import methods
from prism.engine.convex.chunks import solve_stack
from prism.engine.convex.fallbacks import candidates
from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete.loading import load_discrete
from prism.engine.discrete.shares import search_shares
from prism.engine.discrete.weights import search_weights
from prism.engine.explanation import describe_conflict, explain_ray
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.settings import Outcome
from prism.engine.program.structure import Structure, classify
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.risk import DenseRisk, FactorRisk
from prism.model.stack import Stack

__all__ = [
    "Answer",
    "Effort",
    "Outcome",
    "answers",
    "classify",
    "explain_conflict",
    "explain_ray",
    "now",
    "search_shares",
    "solve_stack",
]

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
        load_discrete()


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


@cache
def load_gpu() -> None:
    """Compile the CUDA kernels."""
    # On a full device the real solve fails too, and reports it as its status.
    with suppress(MemoryError):
        methods.load_newton("gpu")


def load_for(structure: Structure, device: str) -> bool:
    """Load all that solving this problem can need. Returns whether it would use several cores."""
    load()
    if structure.is_discrete:
        load_search()
    if device == "gpu":
        load_gpu()
    # Splitting assets into long and short parts can double their number.
    may_split = structure.leverage_rows or structure.short_cost is not None
    if is_wide := methods.uses_threads(len(structure.problem.holdings) * (2 if may_split else 1)):
        load_threaded()
    return is_wide


def answers(structure: Structure, effort: Effort, start: Answer | None) -> Iterator[Answer]:
    """What the engine proposes. Ask for another only if the checks refuse the last."""
    return candidates(_search if structure.is_discrete else solve_convex, structure, effort, start)


def explain_conflict(structure: Structure, certificate: Multipliers, effort: Effort) -> str:
    """Which constraints conflict, and the value to which one limit must move."""
    return describe_conflict(structure, certificate, effort, answers)


def _search(structure: Structure, effort: Effort, start: Answer | None) -> Answer:
    """The discrete search, on the constraints that can bind."""
    problem, kept = structure.problem, structure.kept
    if len(kept) == len(problem.constraints):
        return search_weights(problem, effort, start)
    reduced = problem.with_rules(problem.constraints[at] for at in kept)
    answer = search_weights(reduced, effort, start and replace(start, multipliers=None))
    if (found := answer.multipliers) is not None:
        rows = [np.zeros(len(constraint.row_limits)) for constraint in problem.constraints]
        for at, values in zip(kept, found.constraints, strict=True):
            rows[at] = values
        tangents = {kept[at]: tangent for at, tangent in found.tangents.items()}
        answer.multipliers = replace(found, constraints=tuple(rows), tangents=tangents)
    return answer
