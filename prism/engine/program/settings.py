"""How one run of a method behaves, and why it stopped.

Compiled code reads these, so they stand apart from the model.
"""

from enum import IntEnum
from math import inf
from typing import NamedTuple


class Settings(NamedTuple):
    """Give the flags by keyword. `convex/fallbacks.py` chooses them."""

    unit: float  # the size of a whole portfolio: 1 when weights are fractions
    deadline: float = inf
    # Start from given multipliers. The interior-point method then runs only its crossover.
    warm: bool = False
    # Take short, safe steps and never stop on suspicion that the problem has no optimum.
    safeguarded: bool = False
    # Let each constraint be violated, at a cost of half its squared relative violation.
    elastic: bool = False
    # Newton's method stalls after this many steps, or this much arithmetic in finding them.
    most_steps: float = inf
    most_pivoting: float = inf


class Outcome(IntEnum):
    """Why a run stopped. It is the engine's claim, and the checks award the status."""

    SOLVED = 0
    OUT_OF_TIME = 1
    STALLED = 2  # it gave up, and another method may do better
    INFEASIBLE = 3
    UNBOUNDED = 4
