"""What a folder asks of several accounts together: households' budgets, and limits on trades."""

from typing import NamedTuple

import numpy as np

from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.roster import Roster
from prism.desk.files.accounts.settings import INF, SETTINGS_FILE, AccountSettings, Settings
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.currencies import limits_in_currency
from prism.desk.files.parse.exports import squash
from prism.desk.files.parse.layouts import BUDGETS, TRADE_LIMITS
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.text import fold, unknown
from prism.model.errors import InputError
from prism.model.labels import listed


class Household(NamedTuple):
    name: str  # as the accounts table spells it
    accounts: list[str]  # those to be solved, in the folder's order
    gains_budget: float = INF
    yearly_gains_budget: float = INF
    realised_this_year: float = 0.0  # by all of its accounts, closed and unmanaged ones too

    @property
    def gains_allowed(self) -> float:
        budgets = {name: getattr(self, name) for name in (*BUDGETS, "realised_this_year")}
        return AccountSettings(**budgets).gains_allowed


def read_households(files: Folder, roster: Roster, names: list[str]) -> list[Household]:
    """Every household that has an account to solve. An account is in the first that claims it."""
    budgets = _read_budgets(files, roster) if "households" in files else {}
    places, households = {name: at for at, name in enumerate(names)}, []
    for key, members in roster.households.items():
        own = sorted((name for name in members if name in places), key=places.__getitem__)
        for name in own:
            del places[name]
        settings = [roster.settings.get(name, files.settings.defaults) for name in members]
        spelt = (each.household for each in settings if fold(each.household or "") == key)
        household = Household(next(spelt, None) or key, own, *budgets.get(key, ()))
        if household.yearly_gains_budget < INF:
            household = _with_year_so_far(household, members, roster, files)
        households += [household] if own else []
    return households


def _with_year_so_far(
    household: Household, members: list[str], roster: Roster, files: Folder
) -> Household:
    settings = [roster.settings.get(name, files.settings.defaults) for name in members]
    realised = sum(each.realised_this_year for each in settings if not each.retirement)
    if unread := [name for name in members if name in roster.claims]:
        files.notes.doubt(
            f"{roster.places[unread[0]]}: the gains that {unread[0]!r} has realised this year are "
            f"not known, so the household {household.name!r} may realise no net gain today"
        )
        realised = max(realised, household.yearly_gains_budget)
    return household._replace(realised_this_year=realised)


def _read_budgets(files: Folder, roster: Roster) -> dict[str, tuple[float, float]]:
    table = files.table("households", lambda name: fold(name) in roster.households)
    files.account_for_other_columns(table)
    if not any(name in table for name in BUDGETS):
        raise InputError(f"{table.label} needs a column {' or '.join(BUDGETS)}")
    if "account" in map(squash, table.titles):
        raise InputError(
            f"{table.label} has a column of accounts; give one row for each household, and name "
            "each account's household in the accounts table"
        )
    keys = list(map(fold, table.texts("household")))
    table.flag_cells(~table.filled("household"), "household", "is missing")
    table.flag_repeats(np.unique(keys, return_inverse=True)[1], "household")
    columns = [limits_in_currency(table, name, files.settings.currency) for name in BUDGETS]
    table.require_clean()
    for at, key in enumerate(keys):
        if key not in roster.households:
            known = {each.household: None for each in roster.settings.values() if each.household}
            raise unknown(table.where(at), "household", table.text("household", at), known)
    amounts = np.nan_to_num(columns, nan=INF).T.tolist()
    return {key: (daily, yearly) for key, (daily, yearly) in zip(keys, amounts, strict=True)}


def trade_limits(universe: Assets, settings: Settings, notes: Notes) -> dict[str, dict[str, float]]:
    """By side and ticker, the most that all accounts together may trade, in currency."""
    names, shared = universe.tickers.names, np.full(universe.risk.size, INF)
    if settings.participation is not None:
        if squash("daily_volume") not in universe.numbers:
            raise InputError(
                f"{SETTINGS_FILE}: participation is a share of daily_volume; add that column to "
                "the assets table, in currency"
            )
        volume = universe.per_asset("daily_volume", INF)
        shared[volume < INF] = settings.participation * volume[volume < INF]
    limits = np.minimum([universe.per_asset(name, INF) for name in TRADE_LIMITS], shared)
    is_traded = ~universe.frozen & (np.arange(len(names)) != universe.cash)
    unlimited = np.flatnonzero(is_traded & (limits.min(axis=0) == INF))
    if settings.participation is not None and unlimited.size:
        shown = listed((names[at] for at in unlimited), unlimited.size, 20)
        notes.doubt(f"no daily_volume, so participation does not limit: {shown}")
    found = {
        side: {names[at]: float(own[at]) for at in np.flatnonzero(is_traded & (own < INF))}
        for side, own in zip(("buy", "sell"), limits, strict=True)
    }
    if tiny := {name: None for own in found.values() for name, most in own.items() if 0 < most < 1}:
        notes.doubt(
            "a limit on trades is in currency, and one below 1 bars every order: "
            f"{listed(tiny, len(tiny), 20)}"
        )
    return {side: own for side, own in found.items() if own}
