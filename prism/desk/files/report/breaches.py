"""The rules that an account breaks, in words. The tables use them too, so the words stay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

Record = dict[str, Any]


class Breach(NamedTuple):
    rule: str
    size: float
    unit: str  # weight, volatility, currency, names, or exposure: the rule's own

    @property
    def amount(self) -> str:
        if self.unit == "currency":
            return f"{self.size:,.2f} in currency"
        if self.unit == "names":
            return f"{self.size:g} name{'' if self.size == 1 else 's'}"
        if self.unit == "weight":
            return f"{_percent(self.size)} of the account"
        if self.unit == "volatility":
            return f"{_percent(self.size)} of volatility"
        return f"{self.size:.3g} in the rule's own units"


def _percent(size: float) -> str:
    return f"{100 * size:,.0f}%" if size >= 1 else f"{100 * size:.3g}%"


def hard_breaches(record: Record) -> list[Breach]:
    """The rules that its orders break, largest first."""
    orders = record["orders"]
    return _listed(orders["breaches"], orders.get("breach_units", {})) if orders else []


def soft_breaches(record: Record) -> list[Breach]:
    """The rules with a penalty that its orders exceed, or its weights if it has no orders."""
    source = record["orders"] or record
    return _listed(source.get("soft_breaches", {}), source.get("breach_units", {}))


def _listed(sizes: dict[str, float], units: dict[str, str]) -> list[Breach]:
    ordered = sorted(sizes.items(), key=lambda item: -item[1])
    # Format 1 states no units.
    return [Breach(rule, size, units.get(rule, "exposure")) for rule, size in ordered]


def describe(breaches: Sequence[Breach], most: int = 5) -> str:
    more = f"; and {len(breaches) - most:,} more" if len(breaches) > most else ""
    return "; ".join(f"{each.rule} by {each.amount}" for each in breaches[:most]) + more
