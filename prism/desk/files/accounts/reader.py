"""A folder of accounts, read once. Each account's problem is built when it is asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from prism.desk.files.accounts.account import Account, trading_terms
from prism.desk.files.accounts.benchmarks import Benchmark, benchmark_weights
from prism.desk.files.accounts.bounds import Usual, restrict, usual_fields, with_limits
from prism.desk.files.accounts.closing import (
    is_closed,
    only_cash,
    require_all_sold,
    sells_everything,
)
from prism.desk.files.accounts.doubts import question_settings
from prism.desk.files.accounts.due_actions import DueActions
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.holdings import Position, position, with_cash_flow
from prism.desk.files.accounts.household_trades import bar_repurchases, household_of, trades_seen_by
from prism.desk.files.accounts.ineffective import question_instructions
from prism.desk.files.accounts.inspection import Inspection, inspection_of
from prism.desk.files.accounts.joint_limits import Household, read_households, trade_limits
from prism.desk.files.accounts.lots import exact_tax, proxy_cost
from prism.desk.files.accounts.price_checks import PriceChecks
from prism.desk.files.accounts.roster import Roster, list_accounts, match_accounts, read_roster
from prism.desk.files.accounts.rows_by_owner import EVERY, Columns, OwnRows, RowsByOwner
from prism.desk.files.accounts.rules import Cache, Rulebook
from prism.desk.files.accounts.settings import INF, AccountSettings, Settings, at
from prism.desk.files.accounts.tables import read_account_tables, read_positions
from prism.desk.files.accounts.universe import Assets
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.text import unknown
from prism.model.errors import InputError
from prism.model.frozen import Array, Flags
from prism.model.labels import listed
from prism.model.problem import SCALAR_FIELDS, Problem
from prism.model.risk import Risk
from prism.model.shared import share
from prism.model.tax import Tax


@dataclass(frozen=True, eq=False, repr=False)
class Accounts:
    """The accounts of a folder. It can be pickled, and shared between threads."""

    names: list[str]  # malformed accounts too
    digests: dict[str, str]  # by file name
    paths: dict[str, list[Path]]  # by table
    settings: Settings
    _notes: Notes
    universe: Assets
    actions: DueActions
    price_checks: PriceChecks
    roster: Roster
    tables: dict[str, RowsByOwner]
    _rulebook: Rulebook
    groups: list[Household]  # those that have an account to solve
    trade_limits: dict[str, dict[str, float]]  # by side and ticker
    _benchmarks: Cache = field(default_factory=Cache)
    _fields: Cache = field(default_factory=Cache)

    def __post_init__(self) -> None:
        """Report once the faults that no account could escape."""
        for name in ("limits", "exclusions"):
            self.rows(name, EVERY)
        benchmarks, settings = self.tables.get("benchmark"), self.settings
        if benchmarks is not None and len(benchmarks.owners) == 1:
            self._benchmark("", None)
        nothing = Benchmark(None, np.zeros(self.risk.size))
        profiles = {f"profiles.{name}": each for name, each in settings.profiles.items()}
        for section, each in {"defaults": settings.defaults, **profiles}.items():
            self._rulebook.constraints(at(section), each, nothing)
            if each.benchmark is not None and (
                benchmarks is None or each.benchmark not in benchmarks
            ):
                self._benchmark(at(section), each.benchmark)

    @property
    def risk(self) -> Risk:
        """The labelled risk model that every account shares."""
        return self.universe.risk

    @property
    def notes(self) -> list[str]:
        """The doubts, then what was skipped, then what was assumed."""
        return self._notes.all

    @property
    def doubts(self) -> list[str]:
        return self._notes.doubts

    @property
    def skipped(self) -> list[str]:
        return self._notes.skipped

    @property
    def assumed(self) -> list[str]:
        return self._notes.assumed

    @property
    def households(self) -> list[list[str]]:
        """The accounts of each household, with those that have only trades."""
        return list(self.roster.households.values())

    @cached_property
    def linked(self) -> list[Household]:
        """The households whose accounts are solved together. Only lots count for a budget."""
        lots, found = self.tables.get("lots", ()), []
        for each in self.groups:
            if any(
                n in lots and self.settings_of(n).tax in ("auto", "lots") for n in each.accounts
            ):
                found += [each] if each.accounts[1:] or each.gains_allowed < INF else []
            elif each.accounts[1:] and any(map(self._has_average_loss, each.accounts)):
                found.append(Household(each.name, each.accounts))
        return found

    def _has_average_loss(self, name: str) -> bool:
        try:
            held = self._position(name, Notes())
        except InputError:
            return False  # it will not trade
        return _average_losses(held, self.settings_of(name), self.universe) is not None

    @cached_property
    def household_by_account(self) -> dict[str, Household]:
        return {name: each for each in self.groups for name in each.accounts}

    @cached_property
    def _linked_accounts(self) -> set[str]:
        return {name for each in self.linked for name in each.accounts}

    def inspect(self, name: str) -> Inspection:
        """What one account holds, and why it cannot be solved if it cannot."""
        notes, held, error = Notes(), None, None
        try:
            held = self._position(name, notes)
            self._build(name, held, notes)
        except InputError as fault:
            error = self._explain(name, fault)
        return inspection_of(name, held, self.universe, error, notes)

    def account(self, name: str) -> Account:
        """Build one account. Raises InputError for a fault in this account alone."""
        notes = Notes()
        try:
            return self._build(name, self._position(name, notes), notes)
        except InputError as fault:
            raise InputError(self._explain(name, fault)) from None

    def _explain(self, name: str, fault: InputError) -> str:
        carried = name in self.actions.record.unread
        return f"{fault} (the account was carried over, not rolled)" if carried else str(fault)

    def settings_of(self, name: str) -> AccountSettings:
        """An account's settings, or the defaults if its row cannot be read."""
        settings = self.roster.settings.get(name, self.settings.defaults)
        return replace(settings, tax="none") if settings.retirement else settings

    def _position(self, name: str, notes: Notes) -> Position:
        if name in self.roster.faults:
            raise InputError(self.roster.faults[name])
        if name not in self.tables["holdings"]:
            raise unknown(self.tables["holdings"].label, "account", name, self.names)
        rows = self.tables["holdings"].of(name)
        return position(rows, self.universe, self.settings_of(name), notes)

    def _build(self, name: str, held: Position, notes: Notes) -> Account:
        universe, settings = self.universe, self.settings_of(name)
        where = self.roster.places.get(name, at("defaults"))
        benchmark = self._benchmark(where, settings.benchmark)
        notes.assumed += benchmark.notes
        if name in self.roster.inherited:
            question_settings(where, settings, self.roster.inherited[name], notes)
        self._question_rows(name, notes)
        self.price_checks.require_sound(held, universe)
        if selling := sells_everything(held, settings, universe):
            # Its limits are for an account that stays invested, and its weights are of the value
            # before the withdrawal, since none is left after it.
            budget = float(universe.cash is not None)
            settings = replace(settings, budget=budget, close_out=True)
            notes.assume("everything is sold, to be withdrawn")
        elif settings.cash_flow:
            held = with_cash_flow(where, held, settings.cash_flow, universe.cash)
            notes.assume(
                f"a cash flow of {settings.cash_flow:,.2f} makes it worth {held.value:,.2f}"
            )
        fields = with_limits(self._usual_fields(Usual.of(settings)), self.rows("limits", name))
        fields = only_cash(fields, universe) if selling else fields
        restrict(fields, held.weights, universe, self.rows("exclusions", EVERY, name), notes)
        self.price_checks.restrict(fields, held.weights)
        if settings.orders and held.value is not None:
            self.price_checks.leave_out_absent(fields, held, universe, notes)
        if selling:
            require_all_sold(where, fields, universe)
        if settings.tax == "proxy":
            fields["sell_cost"] = fields["sell_cost"] + proxy_cost(where, held, universe, settings)
        if universe.frozen.any() and (stuck := np.flatnonzero(universe.frozen * held.weights)).size:
            shown = listed(universe.risk.assets[stuck], stuck.size, 20)
            notes.assume(f"held as they are, being unmodelled or no longer priced: {shown}")
        tax = self._tax(name, where, held, settings, notes)
        if tax is None and (settings.household or settings.minds_own_losses):
            trades = self._trades(name)
            if trades is not None and settings.minds_own_losses:
                trades["elsewhere"] = np.ones(len(trades["row"]), bool)
            bar_repurchases(fields, held.weights, trades, universe, self.settings, notes)
        constraints = self._rulebook.constraints(where, settings, benchmark, tax is not None)
        numbers: dict[str, Any] = {each: getattr(settings, each) for each in SCALAR_FIELDS}
        numbers.update(fields)
        try:
            problem = Problem(
                universe.risk,
                holdings=held.weights,
                benchmark=benchmark.weights,
                tax=tax,
                constraints=[] if selling else constraints,
                **numbers,
            )
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        trading = trading_terms(held, universe, settings, fields, notes)
        self._question_shared_budget(name, held, settings, tax, notes)
        value = self._joint_value(name, where, held, notes)
        said, doubts = tuple(notes.all), tuple(notes.doubts)
        is_protected = tax is None and name in self._linked_accounts
        losses = _average_losses(held, settings, universe) if is_protected else None
        return Account(
            name, problem, said, trading, doubts, settings.breaches, held, settings, value, losses
        )

    def _question_shared_budget(
        self, name: str, held: Position, settings: AccountSettings, tax: Tax | None, notes: Notes
    ) -> None:
        household = self.household_by_account.get(name)
        uncounted = tax is None and settings.tax != "none" and self._is_invested(held)
        if household and household.gains_allowed < INF and uncounted:
            notes.doubt(
                "it has no lots, so its gains do not count against its household's budget; add "
                'them, or set tax = "none"'
            )

    def _joint_value(self, name: str, where: str, held: Position, notes: Notes) -> float | None:
        if held.value is None and self.trade_limits:
            raise InputError(
                f"{where}: the limits on trades are in currency, and its holdings are weights; "
                "set its account_value"
            )
        if held.value is None and name in self._linked_accounts:
            notes.assume("it has no account_value, so it gives way to the rest of its household")
            return 1.0
        return held.value

    def _question_rows(self, name: str, notes: Notes) -> None:
        """Mark an account, among several, with the folder's doubts that are about its rows."""
        household = household_of(name, self.roster, self.settings)
        for table, owners in (("exclusions", [name]), ("recent_trades", household)):
            if table in self.tables and len(self.names) > 1:
                for owner in owners:
                    notes.doubts += self.tables[table].doubts(owner)

    def rows(self, table: str, *owners: str) -> list[OwnRows]:
        """The rows that each of the `owners` has in a table, if any."""
        rows = self.tables.get(table)
        return [] if rows is None else [rows.of(owner) for owner in owners if owner in rows]

    def _usual_fields(self, usual: Usual) -> dict[str, Array]:
        limits = self.rows("limits", EVERY)
        return self._fields.get(usual, lambda: usual_fields(self.universe, usual, limits))

    def _benchmark(self, where: str, name: str | None) -> Benchmark:
        rows, size = self.tables.get("benchmark"), self.risk.size
        known = [] if rows is None else rows.owners
        if (name is None and not known) or (name or "").lower() == "none":
            return Benchmark(None, self.risk.axis.zeros)
        if name is None and len(known) > 1:
            raise InputError(f"{where}: set benchmark to one of {listed(known, len(known))}")
        chosen = known[0] if name is None else name
        if rows is None or chosen not in rows:
            raise unknown(where, "benchmark", chosen, [each for each in known if each != EVERY])

        def build() -> Benchmark:
            notes = Notes()
            weights = benchmark_weights(rows.of(chosen), size, notes)
            return Benchmark(chosen, share(weights), tuple(notes.all))

        return self._benchmarks.get(chosen, build)

    def _tax(
        self, name: str, where: str, held: Position, settings: AccountSettings, notes: Notes
    ) -> Tax | None:
        lots = self.tables.get("lots")
        if lots is not None and self.has_lots(name, held, settings):
            own, trades = lots.of(name), self._trades(name)
            return exact_tax(own, trades, held, self.universe, settings, self.settings, notes)
        if settings.tax == "lots":
            raise InputError(f'{where}: tax = "lots" needs a lots table')
        used = settings.household or settings.minds_own_losses
        if name in self.tables.get("recent_trades", ()) and not used:
            notes.skip("its recent trades are not used, since it is not taxed by lots")
        if settings.gains_allowed < INF and settings.tax != "none" and self._is_invested(held):
            budget = "gains_budget" if settings.gains_budget < INF else "yearly_gains_budget"
            raise InputError(f'{where}: {budget} needs lots; add them, or set tax = "none"')
        rated = settings.short_rate or settings.long_rate
        if settings.tax == "auto" and rated and self._is_invested(held):
            notes.doubt(
                'it has tax rates but no lots, so goes untaxed; add them, or set tax = "none"'
            )
        return None

    def _is_invested(self, held: Position) -> bool:
        return any(at != self.universe.cash for at in np.flatnonzero(held.weights != 0)[:2])

    def has_lots(self, name: str, held: Position, settings: AccountSettings) -> bool:
        """Whether it is taxed by lots. One that has sold everything still is."""
        if settings.tax != "auto":
            return settings.tax == "lots"
        rated = None not in (settings.short_rate, settings.long_rate, held.value)
        return name in self.tables["lots"] or (rated and not self._is_invested(held))

    def _trades(self, name: str) -> Columns | None:
        return trades_seen_by(name, self.roster, self.tables, self.universe, self.settings)

    def __repr__(self) -> str:
        return f"Accounts({len(self.names)} accounts, {self.risk!r})"


def _average_losses(held: Position, settings: AccountSettings, universe: Assets) -> Flags | None:
    """The securities that are held below their average cost, or None if there are none."""
    if settings.retirement or held.gain is None:
        return None
    losses = (held.gain < 0) & ~universe.frozen & (np.arange(len(held.gain)) != universe.cash)
    return losses if losses.any() else None


def read_accounts(folder: Path) -> Accounts:
    """Read an accounts folder. Raises InputError only for a fault that affects every account."""
    return accounts_in(Folder(Path(folder)))


def accounts_in(files: Folder) -> Accounts:
    """The accounts of an open folder."""
    settings, actions = files.settings, DueActions.of(files)
    universe, price_checks, tables = read_positions(files, actions)
    accounts = tables["holdings"].owners
    tables |= read_account_tables(files, universe, accounts, actions)
    roster = Roster()
    if "accounts" in files:
        table = files.table("accounts", tables["holdings"].__contains__)
        match_accounts(table, accounts, files.opened["holdings"].stated_accounts)
        roster = read_roster(table, settings)
    names = list_accounts(tables, roster, settings.defaults)
    names = [name for name in names if not is_closed(name, tables["holdings"], roster)]
    question_instructions(tables, roster, universe, settings, files.notes)
    if "lots" in files and "recent_trades" not in files:
        files.notes.doubt(
            "there are lots but no recent_trades table, so a security that was sold at a loss in "
            "the last 30 days may be bought back, which is a wash sale; add it, even if empty"
        )
    rulebook = Rulebook(universe, settings.rules, files.notes)
    return Accounts(
        names,
        files.digests,
        files.paths,
        settings,
        files.notes,
        universe,
        actions,
        price_checks,
        roster,
        tables,
        rulebook,
        read_households(files, roster, names),
        trade_limits(universe, settings, files.notes),
    )
