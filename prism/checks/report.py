"""The result of checking an answer."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import Any

from prism.model.multipliers import Multipliers
from prism.model.status import Status

_ALWAYS = ("budget", "box", "exposure", "turnover", "policy", "stationarity", "complementarity")
_RESIDUALS = (*_ALWAYS, "leverage", "tracking_error", "volatility", "names", "gains")


@dataclass(eq=False)
class Report:
    """What `prism.check` found. Residuals are in the problem's own units.

    Attributes
    ----------
    status : Status
        ``certified``, ``feasible``, ``infeasible``, ``unbounded`` or ``no_feasible_return``.
    budget, box, exposure, turnover, policy : float
        The largest violation of the budget, of the bounds, and of the hard constraints of the
        classes `Exposure`, `Turnover` and `Policy`.
    leverage, tracking_error, volatility, names, gains : float or None
        The same for these kinds, or None where the problem has no such hard constraint.
    stationarity : float
        The steepest descent of the Lagrangian that buying or selling any one asset gives.
    complementarity : float
        The largest product of a multiplier and the slack of its constraint.
    objective, terms, bound, gap, breaches
        As in `Solution`.
    multipliers : Multipliers or None
        Those that the weights were judged with: as given, or recovered from the weights.
    """

    status: Status
    budget: float = nan
    box: float = nan
    exposure: float = nan
    turnover: float = nan
    policy: float = nan
    stationarity: float = nan
    complementarity: float = nan
    objective: float = nan
    terms: dict[str, float] = field(default_factory=dict)
    bound: float = -inf
    gap: float = inf
    leverage: float | None = None
    tracking_error: float | None = None
    volatility: float | None = None
    names: float | None = None
    gains: float | None = None
    breaches: dict[str, float] = field(default_factory=dict)
    multipliers: Multipliers | None = None

    @property
    def residuals(self) -> dict[str, float]:
        """The seven residuals by name, and those of any other kinds of constraint in use."""
        fields, residuals = self.__dict__, {}
        for name in _RESIDUALS:
            if (value := fields.get(name)) is not None:
                residuals[name] = value
        return residuals

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"breaches": {}} | state)
