"""What a run changes in an account, as a trader would put it: before, and after the orders."""

import numpy as np

from prism.desk.audit.chain import Record
from prism.desk.audit.outputs import active_risk
from prism.model.frozen import Array
from prism.model.problem import Problem
from prism.model.trading import Trading
from prism.model.trading_terms import align_terms
from prism.orders.result import Orders


def change(
    problem: Problem, weights: Array, trading: Trading | None, orders: Orders | None
) -> Record:
    """`value` is in currency, and the rest are fractions of it. A pair is before and after.

    An account with no orders is taken to reach `weights`.
    """
    held, value = problem.holdings, None
    if orders is not None and trading is not None:
        terms = align_terms(problem, trading)
        weights, value, at = orders.weight_vector, float(terms.value), terms.cash
        cash = [0.0 if at is None else float(held[at]), orders.cash / value]
    else:
        riskless = np.flatnonzero(problem.risk.variance == 0.0)
        at = int(riskless[0]) if len(riskless) == 1 else None
        cash = [] if at is None else [float(held[at]), float(weights[at])]
    trades = weights - held
    if at is not None:
        trades[at] = 0.0
    return {
        "value": value,
        "active_risk": [active_risk(problem, held), active_risk(problem, weights)],
        "cash": cash or None,
        "bought": float(np.maximum(trades, 0.0).sum()),
        "sold": float(np.maximum(-trades, 0.0).sum()),
        "deferred_tax": _deferred_tax(problem, orders),
    }


def _deferred_tax(problem: Problem, orders: Orders | None) -> list[float] | None:
    """The tax on the gains that the lots still hold, net of their losses."""
    tax = problem.tax
    if tax is None or orders is None:
        return None
    lots, rates = tax.lot_table, np.where(tax.long_term, tax.long_rate, tax.short_rate)
    before = float(rates @ (lots.quantity * (tax.lot_price - lots.cost)))
    return [amount / tax.account_value for amount in (before, before - orders.realised["tax"])]
