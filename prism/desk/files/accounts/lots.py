"""An account's tax: exact from its lots and recent trades, or a convex proxy."""

from copy import copy
from datetime import date

import numpy as np

from prism.desk.files.accounts.holdings import Position
from prism.desk.files.accounts.rows_by_owner import Columns, OwnRows, RowsByOwner
from prism.desk.files.accounts.settings import AccountSettings, Settings
from prism.desk.files.accounts.trades import flags, past_days
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.currencies import flag_stated_currency, question_currencies
from prism.desk.files.parse.exports import says
from prism.desk.files.parse.non_data_rows import skip
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.numerals import currency_code
from prism.desk.files.parse.table import Table
from prism.model.errors import InputError
from prism.model.frozen import Array
from prism.model.labels import listed
from prism.model.tax import Tax

# How far the weight of a name's lots may be from its holding.
AGREEMENT = 1e-6


def read_lots(table: Table, universe: Assets, as_of: date | None, notes: Notes) -> RowsByOwner:
    """Every account's open lots."""
    if universe.risk.size > universe.modelled:
        # They are never sold, and a bond's or an option's quantity is not in shares.
        table = copy(table)  # the caller's keeps them, for a roll to carry
        held = universe.tickers.locate(table.names("ticker")) >= universe.modelled
        skip(table, held, "lots of what is neither bought nor sold", notes)
    quantity = table.numbers("quantity", required=True, least=0)
    if "cost_per_share" in table:
        cost = table.numbers("cost_per_share", required=True, least=0)
        _question_basis(table, quantity * cost, quantity, notes)
    else:
        cost = table.numbers("cost_basis", required=True, least=0) / np.where(
            quantity > 0, quantity, 1
        )
    table.flag_other_currency(universe.currency, quantity > 0)
    title = "cost_per_share" if "cost_per_share" in table else "cost_basis"
    flag_stated_currency(table, universe.currency, [title])
    of_costs = [at for at in table.others if says("cost_title", table.titles[at])]
    question_currencies(table, universe.currency, of_costs, "costs", notes)
    if says("pence", table.title(title)) and currency_code(universe.currency or "GBX") != "GBX":
        cause = f"is in pence, and not in {universe.currency}; convert the column"
        table.flag_cells(quantity > 0, title, cause)
    columns: Columns = {
        "quantity": quantity,
        "cost_per_share": cost,
        "acquired": past_days(table, "acquired", as_of),
    }
    if "lot_id" in table:
        columns["lot_id"] = np.array(table.texts("lot_id"), object)
    if "adjusted" in table:
        columns["adjusted"] = flags(table, "adjusted")
    return RowsByOwner(table, "account", {"asset": universe.locate(table), **columns})


def _question_basis(table: Table, paid: Array, quantity: Array, notes: Notes) -> None:
    basis = table.amounts("cost_basis")
    if (rows := np.flatnonzero(np.abs(basis - paid) > 0.01 * (1 + paid + quantity))).size:
        notes.doubt(
            f"{table.where(rows[0])}: the cost per share gives a basis of {paid[rows[0]]:,.2f} and "
            f"is used, but the row says {basis[rows[0]]:,.2f} ({rows.size} such rows)"
        )


def exact_tax(
    lots: OwnRows,
    trades: Columns | None,
    held: Position,
    universe: Assets,
    settings: AccountSettings,
    book: Settings,
    notes: Notes,
) -> Tax:
    """The `Tax` of one account."""
    needs = {
        "short_rate": settings.short_rate,
        "long_rate": settings.long_rate,
        "account_value": held.value,
    }
    if missing := [name for name, value in needs.items() if value is None]:
        raise InputError(
            f"{lots.label}: an account with lots needs the setting {' and '.join(missing)}"
        )
    labels = universe.risk.assets
    if trades is not None:
        if outside := list(dict.fromkeys(trades["ticker"][trades["asset"] < 0])):
            notes.assume(f"recent trades outside the risk model: {listed(outside, len(outside))}")
        trades = {name: each for name, each in trades.items() if name not in ("asset", "row")}
    table = {name: each for name, each in lots.columns.items() if name not in ("asset", "row")}
    _require_agreement(lots, held, universe)
    return Tax(
        {"ticker": labels[lots.columns["asset"]], **table},
        identical=[list(map(universe.label, group)) for group in book.identical],
        min_loss=settings.min_loss,
        min_loss_fraction=settings.min_loss_fraction,
        prices=universe.risk.axis.label(held.prices, "price"),
        as_of=book.as_of,
        recent_trades=trades,
        cash=None if universe.cash is None else labels[universe.cash],
        **needs,  # type: ignore[arg-type]
    )


def _require_agreement(lots: OwnRows, held: Position, universe: Assets) -> None:
    """`Problem` checks this too, but cannot name the row or count in shares."""
    assets, value = lots.columns["asset"], float(held.value or 0)
    if (unpriced := np.isnan(held.prices[assets])).any():
        raise lots.error(
            unpriced.argmax(), "a lot needs its ticker's price; add it to the assets table"
        )
    in_lots = np.bincount(assets, lots.columns["quantity"], len(held.weights))
    wrong = np.abs(in_lots * np.nan_to_num(held.prices) / value - held.weights) > AGREEMENT
    wrong &= ~universe.frozen | (in_lots > 0)
    if universe.cash is not None:
        wrong[universe.cash] = False
    if wrong.any():
        asset = int(wrong.argmax())
        shares = held.weights[asset] * value / held.prices[asset]
        cause = (
            f"the lots of {universe.tickers.names[asset]!r} add up to {in_lots[asset]:.10g} "
            f"shares, but the account holds {shares:.10g}; export both on the same day"
        )
        if not lots.size:
            raise InputError(f"{lots.label}: {cause}")
        raise lots.error((assets == asset).argmax(), cause)


def proxy_cost(where: str, held: Position, universe: Assets, settings: AccountSettings) -> Array:
    """The long-term tax on each holding's average gain, as a cost of selling. Losses save none."""
    if held.gain is None or settings.long_rate is None:
        raise InputError(
            f'{where}: tax = "proxy" needs long_rate, and a column cost_per_share or cost_basis '
            "in the holdings table"
        )
    gain = np.maximum(held.gain, 0.0)
    gain[universe.frozen & np.isnan(gain)] = 0.0
    if universe.cash is not None:
        gain[universe.cash] = 0.0
    if np.isnan(gain).any():
        ticker = universe.tickers.names[np.isnan(gain).argmax()]
        raise InputError(
            f'{where}: tax = "proxy" needs the cost and price of {ticker!r} in holdings'
        )
    return settings.long_rate * gain
