"""The one-dimensional search for the risk aversion at which the caps around a centre hold.

The notation is that of `risk_caps.py`. As the total aversion T rises, the deviation s of the
optimum falls and the caps' multiplier rises. While the active set (the *face* of the feasible set)
stays the same, ``s^2 = alpha + beta / T^2``, so two close trials give the answer exactly. Across
many faces, the rest of the objective is nearly quadratic in s. Its slope, of size T s, is then
nearly linear in s, which is the model for two trials that are far apart.
"""

from itertools import accumulate
from math import inf, sqrt
from operator import itemgetter
from typing import NamedTuple

from prism.engine import tuning
from prism.model.frozen import Array


class Caps(NamedTuple):
    """The caps around one centre, tightest first."""

    centre: Array
    indices: list[int]  # of their multipliers
    limits: list[float]
    penalties: list[float]  # inf for a hard cap

    def breakpoints(self) -> list[tuple[float, float]]:
        """Each limit, and the sum of the penalties up to it: the largest multiplier there."""
        return list(zip(self.limits, accumulate(self.penalties), strict=True))

    @property
    def hard_limit(self) -> float:
        return next((limit for limit, most in self.breakpoints() if most == inf), inf)

    def hard(self) -> "Caps":
        """The one cap that decides feasibility."""
        at = self.penalties.index(inf)
        return Caps(self.centre, [self.indices[at]], [self.limits[at]], [inf])

    def share(self, multiplier: float, deviation: float) -> dict[int, float]:
        """Divide `multiplier` among the caps that are reached, each up to its penalty."""
        shares = {}
        for index, limit, penalty in zip(*self[1:], strict=True):
            if deviation >= limit * (1.0 - 1e-6):
                shares[index] = min(multiplier, penalty)
                multiplier -= shares[index]
        return shares


class Trial(NamedTuple):
    """One solve of the search."""

    aversion: float  # in total
    deviation: float
    multiplier: float  # the extra aversion times the deviation


def relative_error(caps: Caps, trial: Trial, floor: float) -> float:
    """Positive if the aversion must rise, and negative if it must fall.

    It must rise while some limit is exceeded and the multiplier y is below the penalties there:
    the maximum over limits of ``min((s - limit) / max(limit, floor), (penalties - y) / scale)``.
    """
    scale = tuning.CAP_MULTIPLIER_ERROR * trial.aversion * trial.deviation
    return max(
        min(
            (trial.deviation - limit) / max(limit, floor),
            (most - trial.multiplier) / scale if 0.0 < scale < inf else inf,
        )
        for limit, most in caps.breakpoints()
    )


class Bracket:
    """A bracket on the total aversion: `own`, which is the problem's, plus an extra aversion."""

    def __init__(self, caps: Caps, own: float, guess: float) -> None:
        self.caps, self._own, self._guess = caps, own, guess
        self._low, self._high = own, inf
        self._trials: list[tuple[float, Trial]] = []
        self._tried_own, self._trials_above = False, 0.0

    def first(self) -> float:
        """The first extra aversion: zero, unless `own` is far too small to keep the caps."""
        return 0.0 if self._own > tuning.OWN_AVERSION_SHARE * self._guess else self._guess

    @property
    def closed(self) -> bool:
        return self._high - self._low <= 1e-15 * self._low

    @property
    def open_above(self) -> bool:
        return self._high == inf

    def should_test_feasibility(self) -> bool:
        """True once, when a rising aversion has long failed to bring the risk down to its limit."""
        if self._high < inf or self._trials_above < tuning.TRIALS_ABOVE_LIMIT:
            return False
        self._trials_above = -inf
        return True

    def next(self, trial: Trial, error: float) -> float:
        """Take in `trial`, whose `relative_error` is `error`, and choose an extra aversion."""
        own = self._own
        self._low, self._high = low, high = (
            (trial.aversion, self._high) if error > 0.0 else (self._low, trial.aversion)
        )
        self._tried_own |= trial.aversion == own
        if trial.aversion:
            self._trials.append((abs(error), trial))
        if trial.aversion == own and self.first() and high == inf:
            return self._guess
        estimate = self._estimate()
        if high == inf:
            self._trials_above += 2.0 if estimate == inf else 1.0
            return (min(estimate, tuning.GROWTH * low) if estimate > low else 2.0 * low) - own
        if low == own and not self._tried_own and estimate <= max(low, high / tuning.GROWTH):
            return 0.0
        if low == 0.0:
            return max(estimate, high / tuning.GROWTH) if estimate < high else 0.5 * high
        errors = [error for error, _ in self._trials]
        slow = len(errors) > 3 and min(errors[-2:]) > 0.5 * min(errors[:-2])
        if low < estimate < high and not slow:
            return estimate - own
        return 0.0 if low == own and not self._tried_own else sqrt(low * high) - own

    def _estimate(self) -> float:
        """Where the nearest trials put the answer. It may be zero, inf or outside the bracket."""
        nearest = [trial for _, trial in sorted(self._trials[::-1], key=itemgetter(0))[:2]]
        return max(
            min(_for_deviation(nearest, limit), _for_multiplier(nearest, most, self._own))
            for limit, most in self.caps.breakpoints()
        )


def _for_deviation(nearest: list[Trial], limit: float) -> float:
    """The aversion at which the deviation would equal `limit`."""
    if limit == 0.0:
        return inf
    if len(nearest) == 1:
        # Some of the risk cannot be removed, so a proportional step would fall short.
        return nearest[0].aversion * (nearest[0].deviation / limit) ** 2
    best, other = nearest
    if best.aversion == other.aversion:
        return best.aversion
    if (best.deviation - other.deviation) * (best.aversion - other.aversion) >= 0.0:
        return inf if best.deviation > limit else 0.0
    if abs(best.aversion / other.aversion - 1.0) < tuning.SAME_FACE:
        span = (best.aversion / other.aversion) ** 2 - 1.0
        fall = (other.deviation - best.deviation) * (other.deviation + best.deviation)
        left = 1.0 - (best.deviation - limit) * (best.deviation + limit) * span / fall
        return best.aversion / sqrt(left) if left > 0.0 else inf
    slope, further = best.aversion * best.deviation, other.aversion * other.deviation
    along = (limit - best.deviation) / (other.deviation - best.deviation)
    return max(slope + along * (further - slope), 0.0) / limit


def _for_multiplier(nearest: list[Trial], multiplier: float, own: float) -> float:
    """The aversion at which the caps would have this multiplier, by the secant."""
    best = nearest[0]
    if multiplier == inf or best.deviation == 0.0:
        return inf
    if len(nearest) == 1:
        return own + multiplier / best.deviation
    first, run = best.multiplier - nearest[1].multiplier, best.aversion - nearest[1].aversion
    if first * run <= 0.0:
        return inf if multiplier > best.multiplier else 0.0
    return best.aversion + (multiplier - best.multiplier) * run / first
