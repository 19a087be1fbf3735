"""Questions what is legal but implausible, above all a percentage written without its sign."""

import numpy as np

from prism.desk.files.accounts.rows_by_owner import Columns
from prism.desk.files.accounts.settings import INF, AccountSettings, Settings, at
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Table
from prism.model.frozen import Array

# Beyond these, a fraction was most likely meant as a percentage or in basis points.
_PLAUSIBLE = {
    "upper": 1.0,
    "max_cash": 1.0,
    "min_holding": 0.5,
    "turnover": 2.0,
    "tracking_error": 0.5,
    "volatility": 1.0,
    "leverage": 10.0,
    "buy_cost": 0.04,
    "sell_cost": 0.04,
    "short_cost": 0.99,
    "expected_return": 1.0,
}
# The volatility of a typical asset: more than any market's in a year, and less than a year's.
_WILD, _CALM = 2.0, 0.05


def _question(name: str, value: float) -> str:
    unit = "bp" if name in ("buy_cost", "sell_cost") and value >= 1 else "%"
    meant = f"{value:g}{unit}"
    return f'{name} is {value:g}, which means {value:,.0%}; for {meant}, write "{meant}"'


def question_settings(
    where: str, settings: AccountSettings, usual: AccountSettings | None, notes: Notes
) -> None:
    """Question the settings that differ from the `usual` ones, which have had their turn."""
    for name, most in _PLAUSIBLE.items():
        value = getattr(settings, name, 0.0)
        # With short sales, weights and trades can be as large as they like.
        free = settings.lower < 0 and name in ("upper", "max_cash", "turnover")
        if most < value < INF and not free and value != getattr(usual, name, None):
            notes.doubt(f"{where}: {_question(name, value)}")
    short, long = settings.short_rate, settings.long_rate
    changed = usual is None or (short, long) != (usual.short_rate, usual.long_rate)
    if short is not None and long is not None and short < long and changed:
        notes.doubt(f"{where}: short_rate is below long_rate; check that they are not swapped")


def question_columns(table: Table, columns: Columns, notes: Notes) -> None:
    """Question the per-asset numbers of a table, given in the order of its rows."""
    for name in filter(columns.__contains__, _PLAUSIBLE):
        values = np.abs(columns[name]) if name == "expected_return" else columns[name]
        if (rows := np.flatnonzero((values > _PLAUSIBLE[name]) & (values < INF))).size:
            more = f" (and so in {rows.size - 1} more rows)" if rows.size > 1 else ""
            notes.doubt(f"{table.where(rows[0])}: {_question(name, columns[name][rows[0]])}{more}")


def question_book(settings: Settings, variance: Array, label: str, notes: Notes) -> None:
    """Question the settings file, and the units of the risk model in `label`."""
    question_settings(at("defaults"), settings.defaults, None, notes)
    for name, profile in settings.profiles.items():
        question_settings(at(f"profiles.{name}"), profile, settings.defaults, notes)
    for name, rule in settings.rules.items():
        limits = rule.upper.values() if isinstance(rule.upper, dict) else [rule.upper]
        wide = [limit for limit in limits if isinstance(limit, float) and 1 < limit < INF]
        if wide and (rule.group or rule.tickers):
            notes.doubt(f"{at(f'rules.{name}')}: {_question('upper', wide[0])}")
    typical = float(np.sqrt(np.median(variance[variance > 0]))) if variance.any() else np.nan
    said = f"{label}: a typical asset has a volatility of {typical:,.1%}"
    if typical > _WILD:
        notes.doubt(f"{said}; if the model is in percent squared, divide its variances by 10,000")
    every = (settings.defaults, *settings.profiles.values())
    if typical < _CALM and any(min(each.tracking_error, each.volatility) < INF for each in every):
        notes.doubt(f"{said}; limits on risk are in the model's own period, which may be a day")
