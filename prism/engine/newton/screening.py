"""Screening: a working set of assets, for a problem with very many that is almost linear.

After one proximal iteration nearly every asset is firmly at a bound or a kink. Those are fixed,
and the loop goes on with the rest. After each iteration, one pass asks whether a fixed asset would
move. If one would, the set is chosen afresh, or a last iteration is repeated with twice as many.

Beyond `Passes`, it needs `find_margins`, `restrict` and `merge` of `cpu/screening_passes.py`. An
asset's *margin* is the change in its reduced cost that would make it move.
"""

from math import inf
from typing import Any, NamedTuple

from prism.compiler.options import allocating, shared
from prism.engine import tuning
from prism.engine.newton.decisions import Progress
from prism.engine.newton.dual import Dual
from prism.engine.newton.scales import Scales
from prism.engine.program.settings import Outcome
from prism.model.frozen import Array


class Screen(NamedTuple):
    """The state of screening before a proximal iteration."""

    share: float  # of the assets to put in the working set; zero for no screening
    restricted: bool  # whether the iteration is on a working set
    proximal: float  # the iteration's proximal weight, in case it must be repeated
    keeps: float  # `dual.keeps` before it


@shared
def step_limit(scales: Scales, progress: Progress) -> int:
    """The most Newton steps of this iteration. Before screening, one is enough if the proximal
    weight is negligible."""
    is_first = scales.working_share > 0.0 and progress.iterations == 0
    return 1 if is_first and scales.proximal < scales.curvature else tuning.SUBPROBLEM_STEPS


@shared
def _copy(target: Array, source: Array) -> None:
    for row in range(len(source)):
        target[row] = source[row]


@shared
def _repeated(screen: Screen, progress: Progress) -> Progress:
    factor, steps, iterations = progress.damping_factor, progress.steps, progress.iterations
    return Progress(screen.proximal, factor, inf, steps, iterations, False, Outcome.STALLED)


@allocating
def choose_working_set(
    passes: Any, working: Any, dual: Dual, scales: Scales, screen: Screen, progress: Progress
) -> tuple[Any, Screen, Progress]:
    """After an iteration on `working`, choose the assets of the next: the same, others, or all."""
    share, renew = screen.share, False
    is_current = not screen.restricted  # whether every asset has responded to the multipliers
    if screen.restricted:
        has_kept = dual.keeps[0] > screen.keeps
        passes.merge(working, has_kept)
        too_few = progress.over and progress.outcome == Outcome.STALLED
        if too_few:
            _copy(dual.multipliers, dual.saved)
        if progress.outcome != Outcome.OUT_OF_TIME:
            renew = passes.find_margins(dual.multipliers, is_current) > 0 or too_few
        if renew and progress.over:
            share, progress = 2.0 * share, _repeated(screen, progress)
    elif not progress.over:
        if scales.proximal < scales.curvature:
            progress = _repeated(screen, progress)
        passes.find_margins(dual.multipliers, is_current)
        renew = True
    if share > tuning.MOST_WORKING:
        working, share = passes, 0.0
    elif renew:
        working = passes.restrict(share)
    _copy(dual.saved, dual.multipliers)
    restricted = screen.restricted or renew
    return working, Screen(share, restricted, progress.proximal, dual.keeps[0]), progress
