"""An account whose withdrawal leaves nothing to invest, so that it sells everything."""

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.accounts.holdings import Position
from prism.desk.files.accounts.roster import Roster
from prism.desk.files.accounts.rows_by_owner import RowsByOwner
from prism.desk.files.accounts.settings import AccountSettings
from prism.desk.files.accounts.universe import Assets
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed

_CENT = 0.01


def is_closing(held: Position, settings: AccountSettings) -> bool:
    """Whether all of the account is withdrawn: by its setting, or by its value to the cent."""
    flow = settings.cash_flow
    return settings.closing or (flow < 0 and abs((held.value or np.inf) + flow) < _CENT)


def sells_everything(held: Position, settings: AccountSettings, universe: Assets) -> bool:
    """Whether it is closing, or would keep too little for one lot of anything that it holds."""
    if is_closing(held, settings):
        return True
    if held.value is None or settings.cash_flow >= 0 or not settings.orders:
        return False
    securities = _securities(held, universe)
    lots = (held.prices * universe.per_asset("lot_size", settings.lot_size))[securities]
    return bool(securities.size and 0 < held.value + settings.cash_flow < lots.min())


def _securities(held: Position, universe: Assets) -> NDArray[np.intp]:
    at = np.flatnonzero(held.weights)
    return at[at != universe.cash]


def only_cash(fields: dict[str, Array], universe: Assets) -> dict[str, Array]:
    """`fields` with bounds that allow cash alone."""
    bound = np.zeros(universe.risk.size)
    if universe.cash is not None:
        bound[universe.cash] = np.inf
    return fields | {"lower": np.zeros(len(bound)), "upper": bound}


def require_all_sold(where: str, fields: dict[str, Array], universe: Assets) -> None:
    """Refuse to close an account in which the restrictions have kept a security."""
    if (kept := np.flatnonzero((fields["lower"] > 0) | (fields["upper"] < 0))).size:
        raise InputError(
            f"{where}: the withdrawal needs everything sold, but these are unmodelled, no longer "
            f"priced or kept by an exclusion: {listed(universe.risk.assets[kept], kept.size)}"
        )


def is_closed(name: str, holdings: RowsByOwner, roster: Roster) -> bool:
    """Whether an account was to close, and its rows in the holdings are all empty."""
    if name not in roster.settings or not roster.settings[name].closing or holdings.fault(name):
        return False
    values = holdings.as_read(name).get("value")
    return values is not None and not values.any()
