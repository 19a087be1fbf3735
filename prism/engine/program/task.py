"""What a convex method is given, and what it hands back."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from prism.engine.program.arrays import Program
from prism.engine.program.settings import Outcome
from prism.model.frozen import Array
from prism.model.risk import DenseRisk


class DenseTerm(NamedTuple):
    """The risk ``aversion / 2 a'Qa``, where ``a`` sums the active weights by their owner."""

    risk: DenseRisk
    owner: NDArray[np.int64] | None = None  # each variable's row in Q, if that is not its own


class Task(NamedTuple):
    """A convex problem in the form that both methods solve: a `Program`, plus any dense risk."""

    program: Program  # under dense risk it has no factors and no specific variance
    unit: float  # the size of a whole portfolio
    dense: DenseTerm | None = None


class Start(NamedTuple):
    """A warm start: the answer to a task like this one."""

    weights: Array
    multipliers: Array
    benchmark: Array | None = None  # that task's, if it had another


def without_idle_factors(program: Program) -> Program:
    """With no aversion to risk, the factors would have no multipliers."""
    if program.costs.aversion:
        return program
    return program._replace(rows=program.rows._replace(factors=program.rows.factors[:0]))


def first_multipliers(program: Program, start: Start | None) -> Array:
    """Those of the factors and the constraints, from which Newton's method begins."""
    costs, factors = program.costs, program.rows.factors
    if start is None:
        return np.zeros(len(factors) + len(program.limits))
    # Share prices move weights and benchmark alike, so the earlier active weights still serve.
    active = start.weights - (costs.benchmark if start.benchmark is None else start.benchmark)
    return np.concatenate([costs.aversion * factors.dot(active), start.multipliers])


class Attempt(NamedTuple):
    """The result of a run. It has one multiplier for each row of the program's `limits`."""

    outcome: Outcome
    weights: Array | None  # the latest feasible portfolio
    multipliers: Array  # a Farkas certificate if the outcome is INFEASIBLE
    steps: int
    method: str
    direction: Array | None = None  # a ray along which the objective falls without limit
    # Only under caps on risk, as in `Multipliers`. Tangents are by the index of a multiplier.
    anchor: Array | None = None
    tangents: tuple[tuple[int, Array], ...] = ()
