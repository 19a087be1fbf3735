"""What the engine is allowed, and what it hands back. It claims; the checks decide."""

from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import NamedTuple

from prism.engine.program.settings import Outcome
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers


class Mode(Enum):
    """How a solve proceeds. Each is tried once the checks have refused the last one's answer."""

    FAST = auto()
    SAFEGUARDED = auto()  # with short, safe steps, and multipliers that start from zero
    REFINE = auto()  # iterative refinement on that answer's own active set


class Effort(NamedTuple):
    """When to stop, on the clock of `prism.compiler.clock.now`, and how to work."""

    deadline: float = inf
    mode: Mode = Mode.FAST
    gap: float | None = None  # at which a discrete search ends; None for a fixed amount of work


@dataclass(eq=False, slots=True)
class Answer:
    """A candidate for the checks, in the problem's own terms."""

    outcome: Outcome
    weights: Array | None  # None when no portfolio was found
    multipliers: Multipliers | None  # a Farkas certificate if the outcome is INFEASIBLE
    steps: int = 0
    direction: Array | None = None  # a ray of unboundedness
    benchmark: Array | None = None  # of a start that answered another problem
    method: str = ""  # the one that finished
    final: bool = False  # if its weights are feasible, no later candidate is better

    @property
    def claims_optimum(self) -> bool:
        return self.outcome is Outcome.SOLVED

    @property
    def claims_conflict(self) -> bool:
        return self.outcome is Outcome.INFEASIBLE
