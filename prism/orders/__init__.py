"""Fills given share counts: their lots, gains, cash and breaches. No search, and no engine."""

from prism.orders.filling import fill
from prism.orders.result import Orders

__all__ = ["Orders", "fill"]
