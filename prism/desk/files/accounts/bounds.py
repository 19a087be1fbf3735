"""An account's per-asset costs and bounds, with its limits and exclusions applied."""

from typing import NamedTuple

import numpy as np

from prism.desk.files.accounts.doubts import question_columns
from prism.desk.files.accounts.rows_by_owner import EVERY, Columns, OwnRows, RowsByOwner
from prism.desk.files.accounts.settings import AccountSettings
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.exports import says, squash
from prism.desk.files.parse.layouts import PER_ASSET
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.parse.text import fold, unknown
from prism.model.frozen import Array
from prism.model.shared import share

_COSTS = ("buy_cost", "sell_cost", "impact")
_UNSCALED = ("short_cost", "min_holding")
ACTIONS = ("sell", "no_buy", "no_sell", "hold")
_ACTION_WORDS = {"": "sell", "exclude": "sell", "donotbuy": "no_buy", "donotsell": "no_sell"}
_ACTION_WORDS |= {squash(action): action for action in ACTIONS}
_ACTION_CODES = {word: ACTIONS.index(action) for word, action in _ACTION_WORDS.items()}


def read_limits(table: Table, universe: Assets, notes: Notes) -> RowsByOwner:
    """Per-asset values that replace an account's usual ones."""
    columns: Columns = {"asset": universe.locate(table)}
    owners = table.names("account").codes.astype(np.int64)
    table.flag_repeats(owners * (universe.risk.size + 1) + columns["asset"], "ticker")
    for name in filter(table.__contains__, PER_ASSET):
        columns[name] = table.numbers(name, least=0 if name in (*_COSTS, *_UNSCALED) else None)
    if "lower" in table and "upper" in table:
        table.flag_cells(columns["lower"] > columns["upper"], "lower", "is above the upper limit")
    question_columns(table, columns, notes)
    return RowsByOwner(table, "account", columns)


def read_exclusions(table: Table, universe: Assets, notes: Notes) -> RowsByOwner:
    """Tickers or whole sectors that an account must sell, or may not buy or sell."""
    tickers, sectors, words = (table.names(name) for name in ("ticker", "sector", "action"))
    actions = words.each([_ACTION_CODES.get(squash(word), -1) for word in words.cells], np.int8)
    table.flag(actions < 0, lambda at: _cause("action", table.texts("action")[at], ACTIONS))
    _heed_other_columns(table, notes)
    ticker, sector = tickers.each(tickers.cells, object), sectors.each(sectors.cells, object)
    table.flag((ticker == "") & (sector == ""), lambda _: "give a ticker or a sector")
    # A star beside a sector is that sector, and a star for a sector is every name.
    ticker[(ticker == EVERY) & (sector != "")] = ""
    ticker[(ticker == "") & (sector == EVERY)] = EVERY
    known = {fold(name): name for name in set(universe.groups.get("sector", ())) if name}
    matched = sectors.each([known.get(fold(name), "") for name in sectors.cells], object)
    table.flag(
        (ticker == "") & (matched == ""),
        lambda at: _cause("sector", sector[at], tuple(sorted(known.values()))),
    )
    columns = {"ticker": ticker, "sector": matched, "action": actions}
    assets = universe.locate(table, any_ticker=True)
    return RowsByOwner(table, "account", {"asset": assets, **columns})


def _heed_other_columns(table: Table, notes: Notes) -> None:
    """A row with no action has its name sold off, which its other words may be meant to prevent."""
    unstated = ~table.filled("action")
    for at in table.others:
        table.flag_cells(
            unstated & table.test(at, lambda text: says("keeps_position", text)),
            at,
            "is not read, and with no action the name would all be sold; put sell, no_buy, "
            "no_sell or hold in a column called action",
        )
        if (ended := table.test(at, lambda text: says("rule_ended", text))).any():
            row = int(ended.argmax())
            notes.doubt(
                f"{table.where(row)}: {table.title(at)} {table.text(at, row)!r} is not heeded, and "
                "every exclusion applies; remove those that have ended"
            )


def _cause(noun: str, word: str, known: tuple[str, ...]) -> str:
    return str(unknown("", noun, word, known)).removeprefix(": ")


class Usual(NamedTuple):
    """The settings that decide an account's per-asset fields, before its own limits."""

    buy_cost: float
    sell_cost: float
    impact: float
    cost_scale: float
    short_cost: float
    min_holding: float
    lower: float
    upper: float
    min_cash: float
    max_cash: float

    @classmethod
    def of(cls, settings: AccountSettings) -> "Usual":
        return cls(*(getattr(settings, name) for name in cls._fields))


def usual_fields(universe: Assets, usual: Usual, limits: list[OwnRows]) -> dict[str, Array]:
    """Arrays for `Problem` that accounts share: from the settings, the assets table and limits."""
    fields = {name: universe.per_asset(name, getattr(usual, name)) for name in _COSTS}
    for values in fields.values():
        values *= usual.cost_scale
    fields |= {name: universe.per_asset(name, getattr(usual, name)) for name in _UNSCALED}
    fields["expected_return"] = universe.per_asset("expected_return", 0.0)
    fields["lower"] = np.maximum(universe.per_asset("lower", -np.inf), usual.lower)
    fields["upper"] = np.minimum(universe.per_asset("upper", np.inf), usual.upper)
    if (cash := universe.cash) is not None:
        fields["lower"][cash], fields["upper"][cash] = usual.min_cash, usual.max_cash
        for name in (*_COSTS, *_UNSCALED):
            fields[name][cash] = 0.0
    return {name: share(values) for name, values in with_limits(fields, limits).items()}


def with_limits(fields: dict[str, Array], limits: list[OwnRows]) -> dict[str, Array]:
    """A new mapping, with new arrays for the fields that the limits set."""
    fields = dict(fields)
    for rows in limits:
        for name in rows.columns.keys() & fields.keys():
            given = ~np.isnan(rows.columns[name])
            fields[name] = fields[name].copy()
            fields[name][rows.columns["asset"][given]] = rows.columns[name][given]
    return fields


def restrict(
    fields: dict[str, Array],
    held: Array,
    universe: Assets,
    exclusions: list[OwnRows],
    notes: Notes,
) -> None:
    """Apply exclusions to the bounds. They outrank the usual limits, and may not conflict."""
    if not exclusions and not universe.frozen.any():
        return
    masks = {action: np.zeros(len(held), bool) for action in ACTIONS}
    for rows in exclusions:
        _mark(masks, rows, universe, notes)
    fixed = masks["hold"] | universe.frozen
    no_buy, no_sell = masks["no_buy"] | fixed, masks["no_sell"] | fixed
    sold = masks["sell"].nonzero()[0]
    if (stuck := np.where(held[sold] > 0, no_sell[sold], no_buy[sold]) & (held[sold] != 0)).any():
        _refuse_conflict(int(sold[stuck.argmax()]), universe, exclusions)
    for name in ("lower", "upper"):
        bound = fields[name] = fields[name].copy()
        np.maximum(bound, held, out=bound, where=no_sell)
        np.minimum(bound, held, out=bound, where=no_buy)
        bound[sold] = 0.0
    if fixed.any() and fields["min_holding"].any():
        fields["min_holding"] = np.where(fixed, 0.0, fields["min_holding"])


def _mark(masks: dict[str, Mask], rows: OwnRows, universe: Assets, notes: Notes) -> None:
    assets, actions = rows.columns["asset"], rows.columns["action"]
    for code, mask in enumerate(masks.values()):
        mask[assets[(assets >= 0) & (actions == code)]] = True
    for at in np.flatnonzero(assets < 0):
        if (ticker := rows.columns["ticker"][at]) == EVERY:
            masks[ACTIONS[actions[at]]] |= _every_name(universe, ACTIONS[actions[at]])
        elif ticker:
            notes.assume(
                str(rows.error(at, f"{ticker!r} is not in the risk model, so is never traded"))
            )
        else:
            masks[ACTIONS[actions[at]]] |= universe.groups["sector"] == rows.columns["sector"][at]


def _every_name(universe: Assets, action: str) -> Mask:
    """What a star stands for. Cash must stay free to pay for the trades."""
    covered = ~universe.frozen if action == "sell" else np.ones(universe.risk.size, bool)
    if universe.cash is not None:
        covered[universe.cash] = False
    return covered


def _refuse_conflict(asset: int, universe: Assets, exclusions: list[OwnRows]) -> None:
    sector = universe.groups["sector"][asset] if "sector" in universe.groups else None
    why = (
        "it is unmodelled or no longer priced" if universe.frozen[asset] else "another row keeps it"
    )
    for rows in exclusions:
        columns = rows.columns
        named = (columns["asset"] == asset) | (columns["ticker"] == EVERY)
        named |= (columns["ticker"] == "") & (columns["sector"] == sector)
        if (found := named & (columns["action"] == ACTIONS.index("sell"))).any():
            ticker = universe.tickers.names[asset]
            raise rows.error(found.argmax(), f"{ticker!r} must be sold, but {why}; change one")
