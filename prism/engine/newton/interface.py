"""What the Newton loop asks of the CPU or the GPU: the passes over the assets."""

from typing import Protocol

from prism.model.frozen import Array


class Passes(Protocol):
    """The O(N) work. No vector of N entries crosses this interface.

    To *respond* is to give each asset the trade that minimises its term of the Lagrangian
    (`program/response.py`). An asset is *free* if that trade is at neither a bound nor a kink.
    """

    @property
    def values(self) -> Array:
        """The value of each factor and constraint at the current trades."""

    @property
    def hessian(self) -> Array:
        """The lower triangle of minus the dual's Hessian: the sum over the free assets of
        ``c c' / curvature``, where ``c`` is an asset's column of the matrix."""

    def recentre(self, multipliers: Array, proximal: float) -> float:
        """Centre the proximal term on the current trades, respond, and return ``sum(|w|)``."""

    def set_step(self, step: Array) -> None:
        """Find how a step in the multipliers changes each asset's reduced costs."""

    def trial(self, length: float) -> tuple[float, float]:
        """The assets' part of the change in the dual's slope at `length`, and of its curvature."""

    def move(self, length: float) -> float:
        """Take the step, respond, and return ``sum(|w|)``."""

    def proximal_sums(self) -> tuple[float, float]:
        """With g the gradient of the proximal term: ``sum(g^2)``, and the *displacement*
        ``sum(|g| / curvature)``, which is how far that term shifts the weights."""

    def keep(self) -> None:
        """Save the current weights as the answer."""
