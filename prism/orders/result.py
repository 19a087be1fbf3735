"""What `make_orders` returns."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from prism.model.frozen import Array
from prism.model.labels import Axis
from prism.model.problem import Problem
from prism.model.status import Status
from prism.model.trading import label_at
from prism.model.trading_terms import TradingTerms
from prism.orders.lots import LotSales

# What the first release's pickles call these attributes.
_FIRST_NAMES = {
    "_assets": "axis",
    "_shares": "share_vector",
    "_prices": "price_vector",
    "_weights": "weight_vector",
    "_sales": "sales",
}


@dataclass(eq=False, repr=False)
class Orders:
    """Orders, and the portfolio that results once they are filled at the given prices.

    Attributes
    ----------
    status : Status
        ``certified`` or ``feasible`` when the orders meet every constraint. Otherwise
        ``infeasible``, if it is proved that no orders can, or ``no_feasible_return``.
    explanation : str
        The status in words. It also says so if the cash left cannot pay the trading costs.
    bound, gap : float
        A value that no feasible orders of the allowed sizes can beat, and
        ``objective - bound``. Orders from bare weights have no bound.
    certificate : dict of arrays, or None
        The branch-and-bound tree, with multipliers at its leaves, that proves the bound.
    table : DataFrame
        One row per order: ``ticker``, ``side``, ``quantity``, ``price`` and ``value``.
    lots : DataFrame
        One row per lot sold: ``ticker``, ``lot`` (its row in the lots, from zero), ``acquired``,
        ``quantity``, ``cost_per_share``, ``price``, ``term``, ``gain``, ``disallowed``, ``tax``
        and the custodian's ``lot_id``.
    realised : dict
        ``short_term`` and ``long_term`` gains without the ``disallowed`` losses, and their ``tax``.
    shares, weights : array or Series
        Per asset: the shares to buy, negative for a sale, and the resulting weight.
    cash : float
        The cash that remains of the budget, in currency.
    objective, terms
        Those of the resulting portfolio, as in `Solution`.
    breaches, soft_breaches : dict
        Each hard and each soft constraint that the resulting portfolio violates, and by how much.
    breach_units : dict
        The unit of each: ``weight``, ``exposure`` (the row's own), ``volatility``, ``names`` or
        ``currency``.
    """

    cash: float
    objective: float
    terms: dict[str, float]
    breaches: dict[str, float]
    axis: Axis
    share_vector: Array
    price_vector: Array
    weight_vector: Array
    sales: LotSales
    lot_ids: list[str]
    soft_breaches: dict[str, float]
    breach_units: dict[str, str]
    status: Status = Status.FEASIBLE
    explanation: str = ""
    bound: float = -inf
    gap: float = inf
    certificate: dict[str, Array] | None = None

    @cached_property
    def shares(self) -> Any:
        return self.axis.label(self.share_vector, "shares")

    @cached_property
    def weights(self) -> Any:
        return self.axis.label(self.weight_vector, "weight")

    @cached_property
    def realised(self) -> dict[str, float]:
        sales = self.sales
        counted = sales.gain + sales.disallowed
        return {
            "short_term": float(counted[~sales.long_term].sum()),
            "long_term": float(counted[sales.long_term].sum()),
            "disallowed": float(sales.disallowed.sum()),
            "tax": float(sales.tax.sum()),
        }

    @cached_property
    def table(self) -> Any:
        traded = np.flatnonzero(self.share_vector)
        shares, prices = self.share_vector[traded], self.price_vector[traded]
        return self._frame(
            traded,
            side=np.where(shares > 0, "buy", "sell"),
            quantity=np.abs(shares),
            price=prices,
            value=np.abs(shares) * prices,
        )

    @cached_property
    def lots(self) -> Any:
        columns = self.sales._asdict()
        columns["long_term"] = np.where(self.sales.long_term, "long", "short")
        columns["lot_id"] = np.array(self.lot_ids, object)
        return self._frame(columns.pop("asset"), **columns).rename(columns={"long_term": "term"})

    def _frame(self, positions: Any, **columns: Any) -> Any:
        import pandas as pd

        return pd.DataFrame({"ticker": label_at(positions, self.axis), **columns})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({_FIRST_NAMES.get(name, name): part for name, part in state.items()})
        if "lot_ids" not in state:
            self.lot_ids, self.soft_breaches = [""] * len(self.sales.lot), {}
            self.breach_units = dict.fromkeys(self.breaches, "exposure")
            self.status = Status.NO_FEASIBLE_RETURN if self.breaches else Status.FEASIBLE

    def __repr__(self) -> str:
        buys, sells = (self.share_vector > 0).sum(), (self.share_vector < 0).sum()
        return f"Orders({self.status}: {buys} buys, {sells} sells, {len(self.breaches)} breaches)"


def unpaid_costs(problem: Problem, terms: TradingTerms, orders: Orders) -> str:
    """A sentence for the explanation, if the orders leave too little to pay for themselves."""
    owed = (orders.terms["cost"] + orders.terms["impact"]) * terms.value
    # What a budget below one keeps back is cash too, and so is what the account may borrow.
    left = max(orders.cash, (1.0 - float(orders.weight_vector.sum())) * terms.value)
    if terms.cash is not None:
        left = orders.cash + max(1.0 - float(orders.weight_vector.sum()), 0.0) * terms.value
        left -= min(problem.lower.item(terms.cash), 0.0) * terms.value
    if owed < max(left, 0.0) + 0.005:
        return ""
    return (
        f" The cash left, {round(left, 2) + 0.0:,.2f}, cannot pay their trading costs of "
        f"{owed:,.2f}; keep a reserve with a lower bound on cash, or a lower budget."
    )
