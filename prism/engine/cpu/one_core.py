"""The whole Newton loop as one compiled call."""

from typing import Any

from prism.compiler.options import ZERO, allocating, compiled

# The loop calls these as methods of a shard. The cache sees their edits only through this import.
from prism.engine.cpu import passes, screening_passes  # noqa: F401
from prism.engine.cpu.workspace import new_shard
from prism.engine.newton.dual import new_dual
from prism.engine.newton.loop import maximise
from prism.engine.newton.scales import estimate_scales
from prism.engine.program.arrays import Program, unpacked
from prism.engine.program.settings import Settings
from prism.model.frozen import Array


@allocating
def on_one_core(
    program: Program, settings: Settings, room: Array, weights: Array, multipliers: Array
) -> tuple[int, int, bool]:
    """Overwrite `weights` and `multipliers`. Returns the outcome, the steps, and whether it did."""
    shard: Any = new_shard(program, ZERO, room, weights)
    dual = new_dual(program, multipliers, settings.elastic)
    done = maximise(shard, dual, estimate_scales(program, settings), settings)
    return done.outcome.value, done.steps, dual.keeps[0] > 0.0


@compiled
def run_packed(
    given: Any, room: Array, weights: Array, multipliers: Array
) -> tuple[int, int, bool]:
    """`on_one_core` for Python, which gives the program and the settings `packed`."""
    return on_one_core(*unpacked(given), room, weights, multipliers)
