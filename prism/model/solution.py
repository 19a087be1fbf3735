"""What a solve returns."""

from dataclasses import dataclass, field
from math import inf, isnan, nan, sqrt
from typing import Any, Self

import numpy as np

from prism.model import solution_display as display
from prism.model.frozen import Array, Lazy
from prism.model.labels import Axis
from prism.model.multipliers import Multipliers
from prism.model.old_pickles import with_current_names
from prism.model.problem import Problem
from prism.model.solution_display import Binding, amount, shortened
from prism.model.status import Status


@dataclass(eq=False, repr=False)
class Solution:
    """The outcome of `prism.solve`. Its status and figures come from `prism.check`.

    Attributes
    ----------
    status : Status
        How the solve ended.
    explanation : str
        The status in words. For an infeasible account, the constraints in conflict.
    weights, trades : array or Series, or None
        The new weights, and those less the holdings, as copies. None without a feasible portfolio.
    tracking_error : float
        ``sqrt(a'Qa)`` of the active weights, in the risk model's own period.
    turnover : float
        Buys plus sells.
    binding : DataFrame
        Each constraint with a nonzero multiplier: its ``side``, its ``limit``, and the multiplier
        as ``price``. Its size is the rate at which relaxing the limit lowers the objective.
    breaches : dict
        By how much each soft constraint is violated, if it is.
    objective : float
        The value of the `Problem`'s objective at the weights. NaN when there is no portfolio.
    terms : dict
        ``risk``, ``return``, ``cost``, ``impact``, ``tax`` and ``ridge``, which sum to `objective`
        with ``short_cost`` and ``penalty`` where the problem has them.
    bound, gap : float
        A value that no feasible portfolio can beat, and ``objective - bound``.
    residuals : dict
        ``budget``, ``box``, ``exposure``, ``turnover``, ``policy``, ``stationarity`` and
        ``complementarity``, in the problem's own units, and one more for each other kind of
        constraint that the problem has. `Report` defines them.
    multipliers : Multipliers or None
        The certificate of optimality, or the Farkas certificate of infeasibility.
    direction : array or Series, or None
        For an unbounded problem, the trade that improves it without limit.
    timings : dict
        Seconds: ``solve`` in the engine, ``check`` in the checks, and their ``total``.
        ``compile`` is spent loading or compiling the engine, before the deadline's clock starts.
    steps : int
        Newton steps, interior-point iterations and crossover faces, over all attempts.
    device, route : str
        ``"cpu"`` or ``"gpu"``, and the reason for that choice.
    method : str
        Which of the engine's methods finished the solve.
    problem : Problem or None
        What was solved. A pickle leaves it out, and keeps the figures that depend on it.
    """

    status: Status
    explanation: str
    axis: Axis
    holdings_vector: Array
    benchmark_vector: Array
    weight_vector: Array | None = None
    direction_vector: Array | None = None
    objective: float = nan
    terms: dict[str, float] = field(default_factory=dict)
    bound: float = -inf
    gap: float = inf
    residuals: dict[str, float] = field(default_factory=dict)
    multipliers: Multipliers | None = None
    timings: dict[str, float] = field(default_factory=dict)
    steps: int = 0
    device: str = "cpu"
    route: str = ""
    method: str = ""
    breaches: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.problem: Problem | None = None

    @classmethod
    def _of(cls, problem: Problem, status: Status, explanation: str, **fields: Any) -> Self:
        vectors = problem.risk.axis, problem.holdings, problem.benchmark
        solution = cls(status, explanation, *vectors, **fields)
        solution.problem = problem
        return solution

    def _labelled_copy(self, vector: Array | None, name: str) -> Any:
        return None if vector is None else self.axis.label(vector.copy(), name)

    @Lazy
    def weights(self) -> Any:
        return self._labelled_copy(self.weight_vector, "weight")

    @Lazy
    def trades(self) -> Any:
        if self.weight_vector is None:
            return None
        return self.axis.label(self.weight_vector - self.holdings_vector, "trade")

    @Lazy
    def direction(self) -> Any:
        return self._labelled_copy(self.direction_vector, "direction")

    @Lazy
    def turnover(self) -> float:
        if self.weight_vector is None:
            return nan
        return float(np.abs(self.weight_vector - self.holdings_vector).sum())

    @Lazy
    def tracking_error(self) -> float:
        if self.weight_vector is None or self.problem is None:
            return nan
        active = self.weight_vector - self.benchmark_vector
        return sqrt(max(float(self.problem.risk.times(active).dot(active)), 0.0))

    @Lazy
    def binding_rows(self) -> list[Binding]:
        """`binding` without pandas."""
        problem, given = self.problem, self.multipliers
        if problem is None or given is None or self.weight_vector is None:
            return []
        rows = [Binding.of("budget", *problem.budget_limits, given.budget)] if given.budget else []
        for constraint, y in zip(problem.constraints, given.constraints, strict=True):
            for row in np.flatnonzero(y).tolist():
                lower, upper, _ = constraint.row_limits[row].tolist()
                rows.append(Binding.of(constraint.row_name(row), lower, upper, float(y[row])))
        return rows

    @property
    def binding(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.binding_rows, columns=Binding._fields).set_index("rule")

    def __getstate__(self) -> dict[str, Any]:
        figures = {"tracking_error": self.tracking_error, "binding_rows": self.binding_rows}
        return self.__dict__ | figures | {"problem": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"problem": None, "breaches": {}} | with_current_names(state))

    def __repr__(self) -> str:
        figures = ""
        if self.weight_vector is not None:
            figures = (
                f" objective={self.objective:.6g}, gap={self.gap:.2g}, "
                f"tracking_error={self.tracking_error:.4g}, turnover={self.turnover:.4g}"
            )
        return f"Solution({self.status}: {self.explanation}{figures})"

    def __str__(self) -> str:
        return display.as_text(self.status, self.explanation, self._tables())

    def _repr_html_(self) -> str:
        return display.as_html(self.status, self.explanation, self._tables())

    def _tables(self) -> list[display.Table]:
        """What printing shows."""
        weights = self.weight_vector
        if weights is None:
            return []
        trades, fractions = weights - self.holdings_vector, np.abs(weights).sum() < 20.0
        bought, sold = np.count_nonzero(trades > 0), np.count_nonzero(trades < 0)
        figures = [["Objective", f"{self.objective:.6g}"]]
        figures += [[f"  {name}", f"{value:.6g}"] for name, value in self.terms.items() if value]
        figures.append(["Gap", f"{self.gap:.2g}"])
        if not isnan(self.tracking_error):
            name = "Tracking error" if self.benchmark_vector.any() else "Volatility"
            figures.append([name, amount(self.tracking_error, fractions)])
        figures.append(["Turnover", amount(self.turnover, fractions)])
        figures.append(["Names held", f"{np.count_nonzero(weights)} of {len(weights)}"])
        figures.append(["Bought, sold", f"{bought}, {sold}"])
        tables = [[["Figure", "Value"], *figures]]

        if binding := sorted(self.binding_rows, key=lambda row: -abs(row.price)):
            rows = [[rule, side, f"{at:.6g}", f"{price:.3g}"] for rule, side, at, price in binding]
            tables.append(shortened([["Binding rule", "Side", "Limit", "Price"], *rows], len(rows)))
        if self.breaches:
            rows = [[name, f"{size:.6g}"] for name, size in self.breaches.items()]
            tables.append(shortened([["Soft rule exceeded", "By"], *rows], len(rows)))
        if bought + sold:
            labels, rows = self.axis.labels, [["Largest trades", "Trade", "Weight"]]
            for at in np.argsort(-np.abs(trades), kind="stable")[
                : min(display.MOST_ROWS, bought + sold)
            ]:
                name = f"asset {at}" if labels is None else str(labels[at])
                rows.append(
                    [name, amount(trades[at], fractions, "+"), amount(weights[at], fractions)]
                )
            tables.append(shortened(rows, int(bought + sold)))
        return tables
