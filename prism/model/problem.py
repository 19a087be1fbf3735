"""One account's rebalancing problem."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from prism.model.columns import least
from prism.model.constraints import KINDS, Constraint
from prism.model.errors import InputError, warn
from prism.model.frozen import Array, Frozen, Lazy, freeze
from prism.model.labels import require_ordered
from prism.model.numbers import FINITE, LOWER_LIMIT, NON_NEGATIVE, UPPER_LIMIT, to_scalar
from prism.model.risk import Risk
from prism.model.tax_schedule import TaxSchedule

PER_ASSET_FIELDS = {
    "holdings": FINITE,
    "benchmark": FINITE,
    "expected_return": FINITE,
    "buy_cost": NON_NEGATIVE,
    "sell_cost": NON_NEGATIVE,
    "impact": NON_NEGATIVE,
    "short_cost": NON_NEGATIVE,
    "lower": LOWER_LIMIT,
    "upper": UPPER_LIMIT,
    "min_holding": NON_NEGATIVE,
}
SCALAR_FIELDS = {
    "risk_aversion": NON_NEGATIVE,
    "return_weight": NON_NEGATIVE,
    "ridge": NON_NEGATIVE,
    "budget": FINITE,
}
PORTFOLIOS = ("holdings", "benchmark")  # a name that these leave out has weight zero
ARGUMENTS = frozenset((*PER_ASSET_FIELDS, *SCALAR_FIELDS, "risk", "tax", "constraints"))


class Problem(Frozen):
    """With trades ``x = w - holdings`` and active weights ``a = w - benchmark``::

        minimise   risk_aversion/2 a'Qa - return_weight expected_return'w
                   + buy_cost'max(x, 0) + sell_cost'max(-x, 0) + impact'|x|^1.5
                   + short_cost'max(-w, 0) + tax(x) + ridge/2 |w|^2
                   + the penalties of soft constraints
        subject to sum(w) = budget,  lower <= w <= upper,  and the hard constraints

    A per-asset value is a scalar, an array, a mapping or a pandas Series. Labels align with
    the risk model's. A name missing from `holdings` or `benchmark` has weight zero, and any
    other missing, unknown or repeated name is an error. The problem copies its inputs, and
    each argument can be read back as an attribute, in the risk model's order.

    Parameters
    ----------
    risk : FactorRisk or DenseRisk
        The covariance Q. It also fixes the assets, their order and their labels.
    holdings, benchmark : per-asset
        The weights held now, and those from which risk is measured.
    expected_return : per-asset
        Over the same period as Q.
    risk_aversion, return_weight : float, at least zero
        What half the active variance, and the expected return, are multiplied by.
    buy_cost, sell_cost : per-asset, at least zero
        The cost of each unit of weight bought, and sold: 0.001 is ten basis points.
    impact : per-asset, at least zero
        The coefficient of market impact, which grows as the trade to the power 1.5.
    short_cost : per-asset, at least zero
        The cost of borrowing each unit of weight held short, over the same period as Q.
    ridge : float, at least zero
        The coefficient of a quadratic penalty, which spreads the weights more evenly.
    tax : Tax, optional
        The account's lots. ``tax(x)`` is the tax on selling them, as a fraction of the account.
    budget : float, (low, high) or None
        The sum of the weights, a range for it, or no constraint on it.
    lower, upper : per-asset
        Bounds on the weights, which may be negative or infinite. Equal bounds fix a position.
    min_holding : per-asset, at least zero
        Each weight is zero, or at least this in size.
    constraints : iterable
        Exposure, Policy, Turnover, Leverage, TrackingError, Volatility, MaxNames and GainsBudget.

    Raises
    ------
    InputError
        Naming the field, the asset and the remedy.
    """

    risk: Risk
    holdings: Array
    benchmark: Array
    expected_return: Array
    risk_aversion: float
    return_weight: float
    buy_cost: Array
    sell_cost: Array
    impact: Array
    short_cost: Array
    ridge: float
    tax: Any
    budget: Any  # as given; arithmetic uses `budget_limits`
    budget_limits: tuple[float, float]
    lower: Array
    upper: Array
    min_holding: Array
    constraints: tuple[Constraint, ...]
    largest: dict[str, float]  # the largest magnitude in each per-asset field
    tax_schedule: TaxSchedule | None
    ceiling: Array  # `upper`, lowered to the holding where a wash sale forbids buying

    def __init__(
        self,
        risk: Risk,
        *,
        holdings: Any = 0.0,
        benchmark: Any = 0.0,
        expected_return: Any = 0.0,
        risk_aversion: float = 1.0,
        return_weight: float = 1.0,
        buy_cost: Any = 0.0,
        sell_cost: Any = 0.0,
        impact: Any = 0.0,
        short_cost: Any = 0.0,
        ridge: float = 0.0,
        tax: Any = None,
        budget: float | tuple[float, float] | None = 1.0,
        lower: Any = 0.0,
        upper: Any = np.inf,
        min_holding: Any = 0.0,
        constraints: Iterable[Constraint] = (),
    ) -> None:
        given = locals()
        if not isinstance(risk, Risk):
            raise InputError(
                f"risk is a {type(risk).__name__}; wrap it in prism.FactorRisk or prism.DenseRisk"
            )
        self.__dict__.update(risk=risk, largest={}, constraints=())
        self._read(given)

    def _read(self, given: dict[str, Any]) -> None:
        """Validate and store the arguments in `given`, and whatever depends on them."""
        fields, assets, largest = self.__dict__, self.risk.axis, self.largest
        if "budget" in given:
            fields["budget"], fields["budget_limits"] = _read_budget(given["budget"])
        for field in ("risk_aversion", "return_weight", "ridge"):
            if field in given:
                fields[field] = to_scalar(field, given[field], SCALAR_FIELDS[field])
        zeros = assets.zeros
        for field, domain in PER_ASSET_FIELDS.items():
            if field not in given:
                continue
            if type(value := given[field]) is float and not value:  # as most are by default
                fields[field], largest[field] = zeros, 0.0
            elif field == "sell_cost" and value is given.get("buy_cost", self):
                fields[field], largest[field] = self.buy_cost, largest["buy_cost"]
            else:
                fields[field], largest[field] = assets.vector(
                    field, value, domain, absent_is_zero=field in PORTFOLIOS
                )
        for field in PORTFOLIOS:
            if largest[field] and (field in given or "budget" in given):
                _warn_of_units(field, fields[field], self.budget_limits)
        if largest["lower"] or least(self.upper) < 0.0:
            require_ordered("", self.lower, self.upper, assets)
        if (listed := given.get("constraints", self.constraints)) is not self.constraints:
            fields["constraints"] = tuple([each._aligned(assets) for each in _listed(listed)])
        fields.update(
            tax=given.get("tax", fields.get("tax")), tax_schedule=None, ceiling=self.upper
        )
        if self.tax is not None:
            self._apply_tax()
        elif self.constraints and any(each.kind == "gains" for each in self.constraints):
            raise InputError(
                "a GainsBudget needs the lots that gains come from; give tax=prism.Tax(...)"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "short_cost" not in state:  # pickled by the first release
            zeros, limits = self.risk.axis.zeros, _read_budget(self.budget)[1]
            self._set(short_cost=zeros, min_holding=zeros, budget_limits=limits)
            self.largest.update(short_cost=0.0, min_holding=0.0)

    def _apply_tax(self) -> None:
        if not hasattr(self.tax, "_schedule_for"):
            raise InputError(f"tax is a {type(self.tax).__name__}; give a prism.Tax or None")
        schedule = self.tax._schedule_for(self)
        ceiling = np.where(schedule.no_buy, np.minimum(self.upper, self.holdings), self.upper)
        what = "a wash sale forbids buying, so the holding is the upper bound, and "
        require_ordered(what, self.lower, ceiling, self.risk.axis)
        shortable = schedule.has_lots & (self.lower < 0)
        if shortable.any():
            name = self.risk.axis.name(int(shortable.argmax()))
            raise InputError(
                f"lower is negative for {name}, which has tax lots; short sales of a taxed "
                "position are not modelled, so set its lower bound to zero or more"
            )
        self._set(tax_schedule=schedule, ceiling=freeze(ceiling))

    def replace(self, **changes: Any) -> Self:
        """A new problem, in which the arguments named in `changes` have new values."""
        if "risk" not in changes and changes.keys() <= ARGUMENTS:
            problem = self.__copy__()
            problem._set(largest=self.largest.copy())
            problem.__dict__.pop("unit", None)
            problem._read(changes)
            return problem
        fields = {name: getattr(self, name) for name in ARGUMENTS}
        for name in PER_ASSET_FIELDS:
            # One number serves any assets, but a portfolio has no weight in a new one.
            if (fields[name] == (value := 0.0 if name in PORTFOLIOS else fields[name][0])).all():
                fields[name] = value
            elif getattr(changes.get("risk"), "assets", None) is not None:
                fields[name] = self.risk.axis.label(fields[name], name)
        return type(self)(**(fields | changes))

    def with_rules(self, constraints: Iterable[Constraint]) -> Self:
        """A quick copy with other constraints, which must be aligned with the assets already."""
        problem = self.__copy__()
        problem._set(constraints=tuple(constraints))
        return problem

    @Lazy
    def unit(self) -> float:
        """The size of a whole portfolio: 1 when weights are fractions of the account."""
        largest = self.largest
        low, high = self.budget_limits
        # A limit such as (0, 1e9) says nothing about the size, so only what must be held counts.
        needed = max(low, -high, 0.0)
        return max(needed, largest["holdings"], largest["benchmark"]) or 1.0

    def row_name(self, position: int, row: int) -> str:
        """What results call one row of one constraint, with its position if the name is shared."""
        constraint = self.constraints[position]
        shared = sum(other.name == constraint.name for other in self.constraints) > 1
        return constraint.row_name(row) + f" (constraints[{position}])" * shared

    def extra_terms(self, weights: Array) -> dict[str, float]:
        """The objective's ``short_cost`` and ``penalty`` at `weights`, where it has them."""
        terms = {}
        if self.largest["short_cost"]:
            terms["short_cost"] = float(self.short_cost.dot(np.maximum(-weights, 0.0)))
        for each in self.constraints:
            if each.penalty is not None:
                paid = each.penalty * float(each.excess(each.values(self, weights)).sum())
                terms["penalty"] = terms.get("penalty", 0.0) + paid
        return terms

    def __repr__(self) -> str:
        return f"Problem({self.risk!r}, constraints={list(self.constraints)!r})"


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem is a {type(problem).__name__}; give a prism.Problem")


def _read_budget(budget: Any) -> tuple[Any, tuple[float, float]]:
    """The budget as it is read back, and its limits."""
    if budget is None:
        return None, (-np.inf, np.inf)
    if not (isinstance(budget, (tuple, list)) or getattr(budget, "shape", ()) != ()):
        total = to_scalar("budget", budget, FINITE)
        return total, (total, total)
    if len(budget) != 2:
        raise InputError(f"budget has {len(budget)} values; give a number, (low, high) or None")
    low, high = budget
    low = -np.inf if low is None else to_scalar("budget's low end", low, LOWER_LIMIT)
    high = np.inf if high is None else to_scalar("budget's high end", high, UPPER_LIMIT)
    if low > high:
        raise InputError(f"budget is ({low:g}, {high:g}); give the low end first")
    return (low, high), (low, high)


def in_other_units(total: Any, budget_limits: tuple[float, float]) -> Any:
    """Whether weights with this sum look like percentages or currency, and the budget not, or the
    reverse. No deposit, withdrawal or borrowing takes an account ten times past its budget."""
    low, high = budget_limits
    too_large = (high != 0.0) & (total > 10.0 * max(high, 1.0))
    return too_large | ((abs(total - 1.0) < 0.05) & (low > 50.0))


def _warn_of_units(field: str, weights: Array, budget_limits: tuple[float, float]) -> None:
    total, (low, high) = float(weights.sum()), budget_limits
    if in_other_units(total, budget_limits):
        budget = f"{low:g}" if low == high else f"{low:g} to {high:g}"
        warn(
            f"the weights in {field} sum to {total:g}, but the budget is {budget}; give both in "
            "one unit, such as fractions of the account rather than percentages or currency"
        )


def _listed(given: Any) -> list[Constraint]:
    constraints = list(given) if isinstance(given, Iterable) else [given]
    for position, each in enumerate(constraints):
        kind = getattr(each, "kind", "") if isinstance(each, Constraint) else ""
        if not isinstance(each, KINDS.get(kind, ())):
            *others, last = (f"prism.{known.__name__}" for known in KINDS.values())
            raise InputError(
                f"constraints[{position}] is a {type(each).__name__}; "
                f"give a {', '.join(others)} or {last}"
            )
    return constraints
