"""The accounts side by side: the run's totals, a sortable list, and plots."""

from collections.abc import Mapping, Sequence
from html import escape

from prism.desk.files.report import plots
from prism.desk.files.report.account import anchor, count_of_trades, state
from prism.desk.files.report.attention import ACCEPTED_WORDS, Concern
from prism.desk.files.report.breaches import Record
from prism.desk.files.report.markup import Markup, cards, money, sortable

_FIGURES = (
    "Value",
    "Trades",
    "Tracking error before",
    "Tracking error after",
    "Turnover",
    "Net gains",
    "Tax",
)
_LOTS = (
    '<p class="notice"><b>Identify the lots to the broker.</b> These gains and this tax hold only '
    "if each sale is of the lots that gains.csv lists under its order_id. Without that "
    "instruction the broker sells by its default method, usually the oldest lots first.</p>"
)


def totals(accepted: Sequence[Record], currency: str | None) -> str:
    traded = [record for record in accepted if record["orders"]]
    shown = {"Accounts to trade": f"{sum(bool(count_of_trades(each)) for each in accepted):,}"}
    unit = f", {currency}" if currency else ""
    if traded:
        shown["Orders"] = f"{sum(record['orders']['count'] for record in traded):,}"
        for side in ("bought", "sold"):
            amounts = (record["change"][side] * record["change"]["value"] for record in traded)
            shown[side.title() + unit] = money(sum(amounts))
    if taxed := [gains for record in traded if (gains := record["orders"]["realised"])]:
        shown["Net gains" + unit] = money(sum(map(_net_gain, taxed)))
        shown["Tax on them" + unit] = money(sum(each["tax"] for each in taxed))
    return cards(shown) + (_LOTS if taxed else "")


def _net_gain(realised: Record) -> float:
    return realised["short_term"] + realised["long_term"]


def account_list(
    records: Sequence[Record], concerns: Mapping[str, Sequence[Concern]], homes: Mapping[str, str]
) -> str:
    """One row for each account, with its household if any has one. An unknown figure is blank."""
    rows = (
        (
            Markup(f'<a href="#{anchor(record)}">{escape(record["account"])}</a>'),
            state(record, concerns[record["account"]]),
            *([homes.get(record["account"], "")] if homes else []),
            *_figures(record),
        )
        for record in records
    )
    texts = ("Account", "State", *(["Household"] if homes else []))
    return sortable("Accounts", (*texts, *_FIGURES), rows, len(texts)) if records else ""


def _figures(record: Record) -> list[str]:
    change = record["change"]
    if not change:
        return [""] * len(_FIGURES)
    value, before = money(change["value"]) if change["value"] else "", change["active_risk"][0]
    if record["status"] not in ACCEPTED_WORDS:
        return [value, "", f"{before:.2%}", "", "", "", ""]
    realised = (record["orders"] or {}).get("realised")
    shares = *change["active_risk"], change["bought"] + change["sold"]
    taxes = [money(_net_gain(realised)), money(realised["tax"])] if realised else ["", ""]
    return [value, f"{count_of_trades(record):,}", *(f"{each:.2%}" for each in shares), *taxes]


def distributions(accepted: Sequence[Record], least: int) -> str:
    """Plots of tracking error and turnover, for more than `least` accounts."""
    changes = {record["account"]: record["change"] for record in accepted if record["change"]}
    if len(changes) <= least:
        return ""
    risks = [(name, *(100 * x for x in each["active_risk"])) for name, each in changes.items()]
    turnover = [100 * (each["bought"] + each["sold"]) for each in changes.values()]
    figures = (
        plots.scatter("Tracking error", ("before, %", "after, %"), risks),
        plots.histogram("Turnover", "% of the account", turnover),
    )
    return f'<div class="plots">{"".join(figures)}</div>'
