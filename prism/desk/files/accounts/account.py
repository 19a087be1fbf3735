"""One account as it goes to the solver: its problem, and the terms of its orders."""

from dataclasses import dataclass, field

import numpy as np

from prism.desk.files.accounts.holdings import Position
from prism.desk.files.accounts.settings import AccountSettings
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes
from prism.model.frozen import Array, Flags
from prism.model.labels import listed
from prism.model.problem import Problem
from prism.model.trading import Trading


@dataclass(frozen=True)
class Account:
    """A named problem, what was assumed in reading it, and how its weights become orders."""

    name: str
    problem: Problem
    notes: tuple[str, ...] = ()
    trading: Trading | None = None
    doubts: tuple[str, ...] = ()  # the notes on what is legal but implausible
    breaches: str = "accept"
    position: Position | None = None  # after its cash flow
    settings: AccountSettings = field(default_factory=AccountSettings)
    account_value: float | None = None  # by which it is weighed against the accounts linked to it
    losses: Flags | None = None  # without lots, the assets that it holds below their average cost

    @property
    def gap(self) -> float | None:
        """Where its discrete searches end, as in `prism.solve`."""
        return self.settings.gap if self.settings.gap >= 0.0 else None


def trading_terms(
    held: Position,
    universe: Assets,
    settings: AccountSettings,
    fields: dict[str, Array],
    notes: Notes,
) -> Trading | None:
    """How an account's weights become orders, or None if it is to have none."""
    if not settings.orders or held.value is None:
        return None
    fixed = (fields["lower"] == held.weights) & (fields["upper"] == held.weights)
    if (unpriced := np.flatnonzero(np.isnan(held.prices) & ~fixed)).size:
        shown = listed(universe.risk.assets[unpriced], unpriced.size)
        notes.doubt(f"no orders are made, for want of a price for {shown}")
        return None
    sized = "lotsize" in universe.numbers
    return Trading(
        held.prices,
        held.value,
        cash=None if universe.cash is None else universe.tickers.names[universe.cash],
        lot_size=universe.per_asset("lot_size", settings.lot_size) if sized else settings.lot_size,
        min_trade=settings.min_trade,
        close_out=settings.close_out,
    )
