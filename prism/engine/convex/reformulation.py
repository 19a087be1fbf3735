"""Reduces any convex problem to tasks, the one form that the methods solve, and maps back.

Leverage and short cost become linear once assets are split into long and short parts (`legs.py`).
A cap on risk becomes a search on the risk aversion (`risk_caps.py`).
"""

from prism.engine.convex.fallbacks import solve_task
from prism.engine.convex.legs import split_legs
from prism.engine.convex.risk_caps import CapSearch
from prism.engine.program.answer import Answer, Effort
from prism.engine.program.structure import Structure
from prism.engine.program.task import Attempt, Start


def solve_convex(structure: Structure, effort: Effort, start: Answer | None = None) -> Answer:
    """Solve the convex part of a problem, and answer in the problem's own terms."""
    begin = None
    if start is not None and start.weights is not None:
        begin = Start(start.weights, structure.to_vector(start.multipliers), start.benchmark)
    is_task = structure.short_cost is None and not (structure.leverage_rows or structure.centres)
    if is_task:
        found = solve_task(structure.task, effort, begin)
    else:
        found = solve_reformulated(structure, effort, begin)
    multipliers = structure.to_multipliers(found)
    return Answer(
        found.outcome, found.weights, multipliers, found.steps, found.direction, method=found.method
    )


def solve_reformulated(structure: Structure, effort: Effort, start: Start | None) -> Attempt:
    """Its multipliers are the vector that `Structure` describes."""
    task, legs = split_legs(structure.task, structure.short_cost, structure.leverage_rows)
    if start is not None:
        earlier = start.weights
        if start.benchmark is not None:  # share prices move weights and benchmark alike
            earlier = earlier + (structure.problem.benchmark - start.benchmark)
        start = Start(legs.split(earlier), start.multipliers)
    found = CapSearch(structure, legs, effort).solve(task, start)
    weights, direction = (v if v is None else legs.net(v) for v in (found.weights, found.direction))
    return found._replace(weights=weights, direction=direction)
