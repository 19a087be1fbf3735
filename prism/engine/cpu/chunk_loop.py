"""Newton's method on each program of a chunk, as one compiled call."""

import numpy as np

from prism.compiler.options import compiled
from prism.engine.cpu.one_core import on_one_core
from prism.engine.program.chunk import UNIT, Chunk, Results, program_of
from prism.engine.program.settings import Outcome, Settings
from prism.model.frozen import Array


@compiled
def newton_over(chunk: Chunk, settings: Settings, room: Array, results: Results, first: int) -> int:
    """Solve the programs from `first` on, and return the first that is not solved. In a warm run
    each starts from the answer to the last."""
    factors, count = len(chunk.shared.rows.factors), len(results.steps)
    multipliers = np.zeros(factors + len(chunk.shared.limits))
    for row in range(first, count):
        program, warm = program_of(chunk, row), settings.warm and row > first
        if program.costs.aversion == 0.0 and factors:
            return row  # its factors must be left out
        weights = results.weights[row]
        for asset in range(len(weights)):
            weights[asset] = (
                results.weights[row - 1, asset] if warm else program.costs.holdings[asset]
            )
        for at in range(len(multipliers)):
            multipliers[at] *= warm
        own = Settings(chunk.numbers[row, UNIT], settings.deadline, warm, *settings[3:])
        outcome, results.steps[row], _ = on_one_core(program, own, room, weights, multipliers)
        if outcome != Outcome.SOLVED.value:
            return row
        for at in range(factors, len(multipliers)):
            results.multipliers[row, at - factors] = multipliers[at]
    return count
