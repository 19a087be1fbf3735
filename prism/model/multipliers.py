"""The multipliers of an account's constraints, which are its certificate."""

from dataclasses import dataclass, field
from typing import Any

from prism.model.frozen import Array


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Lagrange multipliers or, for an infeasible account, a Farkas certificate.

    Attributes
    ----------
    budget : float
        The budget's multiplier: for a range, positive at its high end and negative at its low.
    constraints : tuple of arrays
        One array per entry of ``Problem.constraints``, with one value per row: positive
        where the upper limit binds, negative where the lower one does. Each is the rate at
        which the objective would fall if the limit were raised, so a risk cap's is per unit of
        standard deviation. A soft constraint's is at most its penalty in size.
    anchor : array, shape (N,), optional
        The portfolio at which the bound linearises the risk, when that is not the
        portfolio being checked. Any anchor gives a valid bound.
    tangents : dict, optional
        Risk has no gradient where it is zero. For a risk cap met there, this maps the cap's
        position in ``Problem.constraints`` to the trade along which its tangent is taken.
    own_variance : array, shape (N,), optional
        Under dense risk, a diagonal D with Q - D semidefinite, whose curvature the bound may use.
    tree : dict of arrays, optional
        A branch-and-bound tree, with multipliers of its own at each leaf. The bound, or the proof
        of infeasibility, is then the tree's, and the multipliers above are the portfolio's own.
    """

    budget: float = 0.0
    constraints: tuple[Array, ...] = ()
    anchor: Array | None = None
    tangents: dict[int, Array] = field(default_factory=dict)
    own_variance: Array | None = None
    tree: dict[str, Array] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"tangents": {}} | state)
