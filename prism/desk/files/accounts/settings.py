"""The settings file of an accounts folder, format 1."""

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from prism.desk.files.accounts import values as v
from prism.desk.files.accounts.values import read_section, read_values, readers_of, setting
from prism.desk.files.parse.dates import DAY_FIRST, MONTH_FIRST
from prism.desk.files.parse.exports import Export
from prism.desk.files.parse.layouts import BALANCES, LAYOUTS
from prism.desk.files.parse.text import clean, unknown
from prism.desk.files.statement.owners import ACCOUNTS, GROUPS
from prism.model.errors import InputError

SETTINGS_FILE = "prism.toml"
FORMAT = 1
INF = math.inf


def _penalty() -> Any:
    """What each unit of breach adds to the objective. An infinite one keeps the rule hard."""
    return setting(INF, v.number(0, none=INF))


@dataclass(frozen=True)
class AccountSettings:
    """What [defaults], a profile or a row of the accounts table can set."""

    benchmark: str | None = setting(None, v.text)
    risk_aversion: float = setting(1.0, v.number(0))
    return_weight: float = setting(1.0, v.number(0))
    ridge: float = setting(0.0, v.number(0))
    budget: float | tuple[float, float] | None = setting(1.0, v.number_or_range)
    buy_cost: float = setting(0.0, v.number(0))
    sell_cost: float = setting(0.0, v.number(0))
    impact: float = setting(0.0, v.number(0))
    short_cost: float = setting(0.0, v.number(0))
    cost_scale: float = setting(1.0, v.number(0))
    lower: float = setting(0.0, v.number(none=-INF))
    upper: float = setting(INF, v.number(none=INF))
    min_cash: float = setting(0.0, v.number(most=1, none=-INF))
    max_cash: float = setting(INF, v.number(none=INF))
    turnover: float = setting(INF, v.number(0, none=INF))
    sector_band: float = setting(INF, v.number(0, 1, none=INF))
    factor_band: float = setting(INF, v.number(0, none=INF))
    tracking_error: float = setting(INF, v.number(0, none=INF))
    volatility: float = setting(INF, v.number(0, none=INF))
    leverage: float = setting(INF, v.number(0, none=INF))
    turnover_penalty: float = _penalty()
    sector_band_penalty: float = _penalty()
    factor_band_penalty: float = _penalty()
    tracking_error_penalty: float = _penalty()
    volatility_penalty: float = _penalty()
    leverage_penalty: float = _penalty()
    max_names: float = setting(INF, v.whole(1, none=INF))
    min_holding: float = setting(0.0, v.number(0, 1))
    banded_factors: tuple[str, ...] | None = setting(None, v.names)
    rules: tuple[str, ...] | None = setting(None, v.names)
    tax: str = setting("auto", v.choice("auto", "lots", "proxy", "none"))
    short_rate: float | None = setting(None, v.number(0, 1))
    long_rate: float | None = setting(None, v.number(0, 1))
    gains_budget: float = setting(INF, v.number(none=INF))
    yearly_gains_budget: float = setting(INF, v.number(none=INF))
    realised_this_year: float = setting(0.0, v.number())
    min_loss: float = setting(0.0, v.number(0))
    min_loss_fraction: float = setting(0.0, v.number(0, 1))
    household: str | None = setting(None, v.text)
    retirement: bool = setting(False, v.flag)
    cash_flow: float = setting(0.0, v.number())
    closing: bool = setting(False, v.flag)
    account_value: float | None = setting(None, v.number(0.01))
    orders: bool = setting(True, v.flag)
    lot_size: float = setting(1.0, v.number(1e-9))
    close_out: bool = setting(False, v.flag)
    min_trade: float = setting(0.0, v.number(0))
    breaches: str = setting("accept", v.choice("accept", "reject"))
    gap: float = setting(-INF, v.number(0, none=-INF))

    @property
    def gains_allowed(self) -> float:
        """The most net gain that today's run may realise, under both budgets."""
        left = self.yearly_gains_budget - self.realised_this_year
        # A year's budget that fills have overspent bars further gains, and demands no losses.
        return min(self.gains_budget, left if self.yearly_gains_budget < 0 else max(left, 0.0))

    @property
    def minds_own_losses(self) -> bool:
        """Whether, even without lots, its sales are recorded and bar it from buying back."""
        return not self.retirement and (self.tax == "proxy" or self.household is not None)


@dataclass(frozen=True)
class RiskSettings:
    """How prices become a risk model."""

    model: str = setting("factor", v.choice("factor", "dense"))
    factors: int = setting(20, v.whole(0))
    lookback: int | None = setting(None, v.whole(2))
    periods_per_year: float | None = setting(None, v.number(1))
    min_history: int = setting(60, v.whole(2))
    stale_after: int = setting(5, v.whole(1))


@dataclass(frozen=True)
class Reading:
    """Settles what a file leaves ambiguous."""

    encoding: str | None = setting(None, v.encoding)
    decimal: str | None = setting(None, v.choice(".", ","))
    dates: str | None = setting(None, v.choice(DAY_FIRST, MONTH_FIRST))


def _paths(value: Any) -> tuple[str, ...]:
    given = value if isinstance(value, list) and value else [value]
    return tuple(each.strip().replace("\\", "/") for each in given if v.text(each))


@dataclass(frozen=True)
class TableFile(Reading):
    """Where one table is, and how to read it."""

    path: tuple[str, ...] = setting((), _paths)
    sheet: str | None = setting(None, v.text)
    columns: Mapping[str, str] | None = setting(None, v.table)
    headings: str | None = setting(None, v.choice(ACCOUNTS, GROUPS))
    repeats: str | None = setting(None, v.choice("add", "question"))


def _patterns(value: Any) -> dict[str, str]:
    for pattern in v.texts(value).values():
        try:
            re.compile(pattern)
        except re.error as error:
            raise ValueError(f"has no regular expression in {pattern!r}: {error}") from None
    return value


_EXPORT: dict[str, v.Reader] = {
    "titles": v.names,
    "tables": lambda value: tuple(map(v.choice(*LAYOUTS, BALANCES.name), v.names(value))),
    "columns": v.texts,
    "assume": v.texts,
    "only": _patterns,
    "dates": v.choice(DAY_FIRST, MONTH_FIRST),
    "ticker_suffix": v.text,
    "divide_by": v.number(1e-12),
    **dict.fromkeys(("last_row", "statement", "blank_is_zero", "joined_classes"), v.flag),
}


def _read_export(name: str, given: Any) -> Export:
    where = at(f"layouts.{name}")
    own = read_values(where, given, _EXPORT)
    if not own.get("titles") or "tables" not in own:
        raise InputError(f"{where}: give the titles that tell it, and the tables that it holds")
    known = {column for each in (*LAYOUTS.values(), BALANCES) for column in each.every_column}
    for column in {*own.get("columns", ()), *own.get("assume", ())} - known:
        raise unknown(where, "column", column, sorted(known))
    return Export(name, **own)


def _limit(none: float) -> v.Reader:
    read = v.number(none=none)
    return lambda value: (
        {clean(name): read(each) for name, each in value.items()}
        if isinstance(value, dict)
        else read(value)
    )


@dataclass(frozen=True)
class RuleSettings:
    """One named rule: what it measures, and its limits."""

    column: str | None = setting(None, v.text)
    group: str | None = setting(None, v.text)
    factors: tuple[str, ...] | None = setting(None, v.names)
    tickers: tuple[str, ...] | None = setting(None, v.names)
    lower: float | Mapping[str, float] = setting(-INF, _limit(-INF))
    upper: float | Mapping[str, float] = setting(INF, _limit(INF))
    relative: bool = setting(False, v.flag)
    turnover: float = setting(INF, v.number(0, none=INF))
    leverage: float = setting(INF, v.number(0, none=INF))
    penalty: float = _penalty()


@dataclass(frozen=True)
class Settings:
    """The whole file."""

    as_of: date | None
    cash: tuple[str, ...]
    currency: str | None
    unmodelled: str
    confirmed_prices: tuple[str, ...]
    identical: tuple[tuple[str, ...], ...]
    participation: float | None
    exports: tuple[Export, ...]
    aliases: dict[str, str]
    risk: RiskSettings
    reading: TableFile
    sources: dict[str, TableFile]
    defaults: AccountSettings
    profiles: dict[str, AccountSettings]
    rules: dict[str, RuleSettings]


_TOP_LEVEL: dict[str, v.Reader] = {
    "format": v.whole(1),
    "as_of": v.day,
    "cash": v.names,
    "confirmed_prices": v.names,
    "unmodelled": v.choice("refuse", "hold"),
    "currency": v.text,
    "identical": v.groups,
    "participation": v.number(0, 1),
    "aliases": v.table,
    "layouts": v.table,
    **dict.fromkeys(("reading", "files", "risk", "defaults", "profiles", "rules"), v.table),
}


def parse_settings(text: str) -> Settings:
    """Check every setting that can be checked without the tables."""
    try:
        given = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{SETTINGS_FILE} is not valid TOML: {error}") from None
    _require_format(given.get("format"))
    _refuse_misplaced(given)
    top = read_values(SETTINGS_FILE, given, _TOP_LEVEL)
    defaults = read_section(at("defaults"), top.get("defaults", {}), AccountSettings)
    account = readers_of(AccountSettings)
    reading = TableFile(**read_values(at("reading"), top.get("reading", {}), readers_of(Reading)))
    return Settings(
        as_of=top.get("as_of"),
        cash=top.get("cash", ()),
        unmodelled=top.get("unmodelled", "refuse"),
        confirmed_prices=top.get("confirmed_prices", ()),
        currency=top.get("currency"),
        identical=top.get("identical", ()),
        participation=top.get("participation"),
        exports=tuple(_read_export(*each) for each in top.get("layouts", {}).items()),
        aliases=_read_aliases(top.get("aliases", {})),
        risk=read_section(at("risk"), top.get("risk", {}), RiskSettings),
        reading=reading,
        sources=_read_sources(top.get("files", {}), reading),
        defaults=defaults,
        profiles={
            clean(name): replace(defaults, **read_values(at(f"profiles.{name}"), each, account))
            for name, each in top.get("profiles", {}).items()
        },
        rules={
            clean(name): read_section(at(f"rules.{name}"), each, RuleSettings)
            for name, each in top.get("rules", {}).items()
        },
    )


def at(section: str) -> str:
    """How a message refers to a section of the file."""
    return f"{SETTINGS_FILE}, [{section}]"


def _require_format(version: Any) -> None:
    if version is None:
        raise InputError(
            f"{SETTINGS_FILE} does not say its format; start it with format = {FORMAT}"
        )
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{SETTINGS_FILE} has format {version}, and this release reads up to {FORMAT}; "
            "upgrade prism-rebalance"
        )
    if str(version) != str(FORMAT):
        raise InputError(
            f"{SETTINGS_FILE}: format = {version!r} is unknown; write format = {FORMAT}"
        )


def _refuse_misplaced(given: dict[str, Any]) -> None:
    """A known setting under the wrong heading is better told its place than its nearest name."""
    sections = {"defaults": AccountSettings, "risk": RiskSettings, "reading": Reading}
    homes = {name: "" for name, read in _TOP_LEVEL.items() if read is not v.table}
    homes |= {name: home for home, kind in sections.items() for name in readers_of(kind)}
    for here, names in [("", given), *((name, given.get(name)) for name in sections)]:
        for name, value in names.items() if isinstance(names, dict) else ():
            home = homes.get(name, here)
            if home != here and not isinstance(value, dict):
                place = f"under [{home}]" if home else "above the first heading"
                raise InputError(f"{at(here) if here else SETTINGS_FILE}: {name} belongs {place}")


def _read_aliases(given: dict[str, Any]) -> dict[str, str]:
    for name, meant in given.items():
        if isinstance(meant, dict):
            raise InputError(
                f"{at('aliases')}: {name} has a dot after it; put the ticker in quotes"
            )
    read = read_values(at("aliases"), given, dict.fromkeys(given, v.text))
    return {clean(name): meant for name, meant in read.items()}


def _read_sources(files: dict[str, Any], common: TableFile) -> dict[str, TableFile]:
    sources = dict.fromkeys(LAYOUTS, common)
    for name, given in files.items():
        if name not in LAYOUTS:
            raise unknown(at("files"), "table", name, LAYOUTS)
        where = at(f"files.{name}")
        own = read_values(
            where,
            {"path": given} if isinstance(given, str | list) else given,
            readers_of(TableFile),
        )
        if "columns" in own:
            readers = dict.fromkeys(LAYOUTS[name].every_column, v.text)
            own["columns"] = read_values(f"{where} columns", own["columns"], readers)
        sources[name] = replace(common, **own)
    return sources
