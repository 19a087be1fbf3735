"""Portfolio rebalancing with a proof of optimality that anyone can recheck.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import Any

from prism.checks.entry import check
from prism.checks.report import Report
from prism.jointly import solve_jointly
from prism.many import solve_many
from prism.model.constraints import Exposure, Leverage, Policy, TrackingError, Turnover, Volatility
from prism.model.discrete_rules import GainsBudget, MaxNames
from prism.model.errors import InputError, InputWarning
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem
from prism.model.risk import DenseRisk, FactorRisk
from prism.model.solution import Solution
from prism.model.solutions import Solutions
from prism.model.status import Status
from prism.sharpe import max_sharpe
from prism.solve import solve
from prism.tradeoff import frontier

__version__ = "0.1.0"

# Loaded on first use, so that a plain solve does not wait for pandas.
_LAZY = {
    "Tax": "prism.model.tax",
    "Trading": "prism.model.trading",
    "make_orders": "prism.ordering",
    "rebalance": "prism.desk.batch.rebalance",
}

__all__ = [
    "DenseRisk",
    "Exposure",
    "FactorRisk",
    "GainsBudget",
    "InputError",
    "InputWarning",
    "Leverage",
    "MaxNames",
    "Multipliers",
    "Policy",
    "Problem",
    "Report",
    "Solution",
    "Solutions",
    "Status",
    "Tax",
    "TrackingError",
    "Trading",
    "Turnover",
    "Volatility",
    "check",
    "frontier",
    "make_orders",
    "max_sharpe",
    "rebalance",
    "solve",
    "solve_jointly",
    "solve_many",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'prism' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
