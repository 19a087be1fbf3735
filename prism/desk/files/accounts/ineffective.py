"""Questions instructions that can have no effect, since each is likely a slip for one that has."""

import numpy as np
from numpy.typing import NDArray

from prism.desk.files.accounts.bounds import ACTIONS
from prism.desk.files.accounts.near_names import NearNames, lookalike
from prism.desk.files.accounts.roster import Roster
from prism.desk.files.accounts.rows_by_owner import EVERY, Columns, RowsByOwner
from prism.desk.files.accounts.settings import SETTINGS_FILE, AccountSettings, Settings
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask
from prism.model.labels import listed

_SOFTENED = ("turnover", "leverage", "tracking_error", "volatility", "sector_band", "factor_band")
# Each of these settings only qualifies another.
_QUALIFIES = {f"{name}_penalty": name for name in _SOFTENED} | {"banded_factors": "factor_band"}
_UNSET = AccountSettings()
_MOST_SHOWN = 20


def question_instructions(
    tables: dict[str, RowsByOwner], roster: Roster, universe: Assets, book: Settings, notes: Notes
) -> None:
    """One doubt for each kind of instruction, however many rows have it."""
    holdings = tables["holdings"]
    if "exclusions" in tables:
        _question_exclusions(tables["exclusions"], holdings, universe, notes)
    _question_households(roster, holdings, notes)
    _question_identical(tables.get("recent_trades"), universe, book, notes)
    used = {id(each): each for each in roster.settings.values()}
    if any(name not in roster.settings for name in holdings.owners):
        used[id(book.defaults)] = book.defaults
    _question_settings(list(used.values()), universe, notes)
    if roster.dormant:
        notes.skip(
            f"{tables['recent_trades'].label}: skipped as accounts with no holdings and only old "
            f"trades: {_shown(roster.dormant)}"
        )


def _shown(names: list[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return listed(distinct, len(distinct), _MOST_SHOWN)


def _question_exclusions(
    exclusions: RowsByOwner, holdings: RowsByOwner, universe: Assets, notes: Notes
) -> None:
    unknown: dict[str, str] = {}  # the first row of each ticker
    unheld: dict[str, str] = {}
    several = len(holdings.owners) > 1
    causes = (
        "an exclusion has no effect on what is not in the risk model",
        "no_sell has no effect on what is not held",
    )
    for owner in exclusions.owners:
        columns = exclusions.as_read(owner)
        tickers, rows = columns["ticker"], columns["row"]
        strange = (columns["asset"] < 0) & (tickers != "") & (tickers != EVERY)
        held = holdings.as_read(None if owner == EVERY else owner)["asset"]
        idle = strange, _keeps_nothing(columns, held, universe)
        for found, which, cause in zip((unknown, unheld), idle, causes, strict=True):
            own: dict[str, str] = {}
            for at in np.flatnonzero(which):
                name = tickers[at] or columns["sector"][at]
                own.setdefault(name, exclusions.origin.where(rows[at]))
                found.setdefault(name, own[name])
            if own and owner != EVERY and several:
                exclusions.doubt(owner, _misspelt(own, cause))
    for found, cause in zip((unknown, unheld), causes, strict=True):
        if found:
            notes.doubt(_misspelt(found, cause))


def _keeps_nothing(exclusions: Columns, held: NDArray[np.int32], universe: Assets) -> Mask:
    """The rows that forbid selling a name, or a sector, of which nothing is held."""
    kept = (exclusions["action"] == ACTIONS.index("no_sell")) & (len(held) > 0)
    if not kept.any():
        return kept
    idle = (exclusions["asset"] >= 0) & ~np.isin(exclusions["asset"], held)
    for at in np.flatnonzero(kept & (exclusions["ticker"] == "") & (exclusions["sector"] != "")):
        idle[at] = exclusions["sector"][at] not in universe.groups["sector"][held[held >= 0]]
    return kept & idle


def _misspelt(places: dict[str, str], cause: str) -> str:
    return f"{next(iter(places.values()))}: {cause}; check the spelling of {_shown(list(places))}"


def _question_households(roster: Roster, holdings: RowsByOwner, notes: Notes) -> None:
    if roster.idle:
        notes.doubt(
            f"{roster.places[roster.idle[0]]}: an account with neither holdings nor trades has no "
            f"effect on its household; check the spelling of {_shown(roster.idle)}"
        )
    households = roster.households
    near, lonely = NearNames(households), list[str]()
    for name, members in households.items():
        others = near.of(name)
        if members[1:]:
            others = [other for other in others if lookalike(other) == lookalike(name)]
        if others or not any(map(holdings.__contains__, members)):
            lonely.append(members[0])
    if lonely:
        notes.doubt(
            f"{roster.places.get(lonely[0], SETTINGS_FILE)}: a household is nearly the name of "
            f"another, or has no account with holdings; check the household of {_shown(lonely)}"
        )


def _question_identical(
    trades: RowsByOwner | None, universe: Assets, book: Settings, notes: Notes
) -> None:
    traded = set(trades.as_read()["ticker"]) if trades and book.identical else set()
    known = traded | {
        name for group in book.identical for name in group if name in universe.tickers
    }
    strange = [
        name
        for group in book.identical
        for name in group
        if name not in known and (len(known & set(group)) < 2 or universe.tickers.lookalike(name))
    ]
    if strange:
        notes.doubt(
            f"{SETTINGS_FILE}: identical has no effect on what is neither in the risk model nor "
            f"in the recent trades; check the spelling of {_shown(strange)}"
        )


def _question_settings(used: list[AccountSettings], universe: Assets, notes: Notes) -> None:
    def is_set(settings: AccountSettings, name: str) -> bool:
        return bool(getattr(settings, name) != getattr(_UNSET, name))

    for name, needed in _QUALIFIES.items():
        having = [each for each in used if is_set(each, name)]
        if having and not any(is_set(each, needed) for each in having):
            notes.doubt(f"{name} has no effect, since no account that has it has a {needed}")
    if universe.cash is None and any(each.min_cash > 0 for each in used):
        notes.doubt(f"min_cash has no effect, since {SETTINGS_FILE} names no cash")
