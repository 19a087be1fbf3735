"""What an account holds, in shares and in currency, for a person to compare with a statement."""

from typing import NamedTuple

import numpy as np

from prism.desk.files.accounts.holdings import Position
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes


class Holding(NamedTuple):
    """One security in an account. What the files do not settle is None."""

    quantity: float | None
    value: float | None
    weight: float


class Inspection(NamedTuple):
    """What was read of one account."""

    account: str
    value: float | None
    cash: float | None
    positions: dict[str, Holding]
    error: str | None
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


def inspection_of(
    name: str, held: Position | None, universe: Assets, error: str | None, notes: Notes
) -> Inspection:
    """`held` is None if the account's holdings could not be read."""
    said = error, tuple(notes.all), tuple(notes.doubts)
    if held is None:
        return Inspection(name, None, None, {}, *said)
    shares = held.shares
    values = (held.weights * (np.nan if held.value is None else held.value)).round(6)
    positions = {
        universe.tickers.names[at]: Holding(
            _known(shares[at]), _known(values[at]), float(held.weights[at])
        )
        for at in np.flatnonzero(held.weights)
        if at != universe.cash
    }
    value = held.value and round(held.value, 6)
    cash = (value and 0.0) if universe.cash is None else _known(values[universe.cash])
    return Inspection(name, value, cash, positions, *said)


def _known(number: float) -> float | None:
    return None if np.isnan(number) else float(number)
