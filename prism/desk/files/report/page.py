"""A run as one HTML page that needs no network. It is ordered for a trader."""

from base64 import b64encode
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from datetime import date
from hashlib import sha256
from html import escape
from importlib.resources import files

from prism.desk.files.report import joint, overview, plots, wash_sales
from prism.desk.files.report.account import Room, account_section
from prism.desk.files.report.attention import (
    ACCEPTED_WORDS,
    Concern,
    Concerns,
    find_concerns,
    plain_notes,
    tally,
    verdict,
)
from prism.desk.files.report.breaches import Record
from prism.desk.files.report.markup import cards, duration, some
from prism.desk.files.report.remarks import Remark, grouped, more_like_it
from prism.desk.files.report.tables import Tables

_MOST_OPENED, _MOST_BUILT_AT_ONCE = 5, 1000
# Rows on the whole page, which decide how long a browser takes to open it.
_ORDER_ROWS, _RESTRICTION_ROWS, _LEAST_ROWS_EACH = 20_000, 5_000, 4
_MOST_UNFOLDED, _MOST_NAMED = 3, 5


def render_report(
    summary: Record,
    records: Sequence[Record],
    tables: Tables,
    *,
    as_of: date | None,
    currency: str | None,
    households: Mapping[str, Sequence[str]],
) -> str:
    """The page for a run's summary and audit records. The folder may state no date or currency."""
    accepted = [record for record in records if record["status"] in ACCEPTED_WORDS]
    concerns = find_concerns(summary, records)
    own = _by_account(concerns, records)
    rank = {concern: at for at, concern in enumerate(Concern)}
    urgency = {name: min(map(rank.__getitem__, own[name]), default=len(rank)) for name in own}
    homes = {account: name for name, members in households.items() for account in members}
    groups = _by_household(records, homes, urgency)
    ordered = [record for group in groups for record in group]
    traded = [record for record in accepted if record["orders"]]
    restricted = {r["account"]: tables.restrictions(r) for r in traded if r["orders"]["realised"]}
    room = Room(
        rows_each([record["orders"]["count"] for record in traded], _ORDER_ROWS),
        rows_each(list(map(len, restricted.values())), _RESTRICTION_ROWS),
        opened=len(records) <= _MOST_OPENED,
        deferred=len(records) > _MOST_BUILT_AT_ONCE,
    )

    def section(record: Record) -> str:
        name = record["account"]
        return account_section(record, own[name], restricted.get(name, ()), tables, room)

    details = "".join(
        _in_household(homes.get(group[0]["account"]), "".join(map(section, group)))
        for group in groups
    )
    sections = {
        "Needs attention": "".join(_attention(*each) for each in concerns.items()),
        "Summary": overview.totals(accepted, currency),
        "Solved together": joint.outcome(summary.get("joint"), currency),
        "Households": joint.household_list(households, records, summary.get("joint")),
        "Accounts": overview.account_list(ordered, {name: list(own[name]) for name in own}, homes)
        + overview.distributions(accepted, _MOST_OPENED),
        "Wash-sale restrictions": wash_sales.by_security(restricted),
        "Skipped or assumed": _remarks(plain_notes([summary, *records]), "plain"),
        "Orders by account": details and _HOW_TO_PRINT + details,
        "Timings": _timings(summary, accepted),
    }
    heading = verdict(concerns)
    tone = next(iter(concerns)).tone if concerns else "good"
    header = (
        f'<p class="soft">{_provenance(records)}</p>\n<h1 class="{tone}">{heading}</h1>\n'
        f'<p class="facts">{_facts(as_of, currency)}'
        f"<span>{len(accepted):,} of {len(records):,} accounts accepted</span></p>"
    )
    title = f"PRISM {as_of}: {heading}" if as_of else f"PRISM: {heading}"
    return _document(title, header, {name: part for name, part in sections.items() if part})


_HOW_TO_PRINT = '<p class="controls soft">The accounts that are open are the ones that print.</p>'


def _document(title: str, header: str, sections: dict[str, str]) -> str:
    style, script = (
        files("prism.desk.files.report").joinpath(name).read_text("utf-8")
        for name in ("report.css", "report.js")
    )
    # The browser runs this one script and no other, whatever a name in the page may hold.
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    ids = {name: name.lower().replace(" ", "-") for name in sections}
    links = "".join(f'<a href="#{ids[name]}">{name.lower()}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{ids[name]}"><h2>{name}</h2>\n{part}</section>'
        for name, part in sections.items()
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<header>{header}
<nav>Go to: {links}</nav></header>
<main>{body}</main>
<footer class="soft">An account with orders is shown as if they were filled at the prices given,
with no commission. Tracking error is the volatility against the benchmark, over the risk model's
period. Turnover is buys plus sells, without cash. Tax is known only for accounts with lots, and is
negative where losses save it. To recheck this run, use <code>prism verify</code> on its
folder.</footer>
<script>{script}</script>
</body>
</html>
"""


def rows_each(counts: Sequence[int], budget: int) -> int:
    """The most rows for one account at which all of them together stay within `budget`."""
    limits = range(1, max(counts, default=0) + 1)
    most = bisect_right(limits, budget, key=lambda limit: sum(min(n, limit) for n in counts))
    return max(most, _LEAST_ROWS_EACH)


def _by_household(
    records: Sequence[Record], homes: Mapping[str, str], urgency: Mapping[str, int]
) -> list[list[Record]]:
    """Each household's accounts, or an account alone. What most needs attention comes first."""
    groups: dict[str | int, list[Record]] = {}
    for record in sorted(records, key=lambda record: urgency[record["account"]]):
        groups.setdefault(homes.get(record["account"], record["position"]), []).append(record)
    return list(groups.values())


def _in_household(name: str | None, accounts: str) -> str:
    if name is None:
        return accounts
    return f'<div class="household"><h3>Household {escape(name)}</h3>{accounts}</div>'


def _by_account(
    concerns: Concerns, records: Sequence[Record]
) -> dict[str, dict[Concern, list[str]]]:
    own: dict[str, dict[Concern, list[str]]] = {record["account"]: {} for record in records}
    for concern, remarks in concerns.items():
        for remark in remarks:
            for name in remark.accounts:
                own[name].setdefault(concern, []).append(remark.text)
    return own


def _facts(as_of: date | None, currency: str | None) -> str:
    day = f"Trade date <b>{as_of}</b>" if as_of else "No trade date is stated (set as_of)"
    unit = "No currency is stated (set currency)"
    if currency:
        unit = f"Amounts in <b>{escape(currency)}</b>"
    return f"<span>{day}</span> <span>{unit}</span> "


def _provenance(records: Sequence[Record]) -> str:
    if not records:
        return "PRISM rebalance"
    last = max(records, key=lambda record: record["recorded"])
    when = last["recorded"][:19].replace("T", " ")
    return escape(f"PRISM {last['versions']['prism']} rebalance, {when} UTC")


def _attention(concern: Concern, remarks: list[Remark]) -> str:
    counts = " and ".join(words for _, words in tally(remarks))
    heading = f'<h3>{concern.heading}<span class="soft"> &middot; {counts}</span></h3>'
    return heading + _remarks(remarks, concern.tone)


def _remarks(remarks: list[Remark], tone: str) -> str:
    """A large group shows its first remark, and the rest on request."""
    items = []
    for group in grouped(remarks):
        shown = list(map(_remark, group))
        if len(group) > _MOST_UNFOLDED:
            rest = f"<summary>{more_like_it(group)}</summary>{''.join(shown[1:])}"
            shown = [f"{shown[0]}<details>{rest}</details>"]
        items += [f'<li class="{tone}">{each}</li>\n' for each in shown]
    return f"<ul>{''.join(items)}</ul>" if items else ""


def _remark(remark: Remark) -> str:
    whom, rest = some(remark.accounts, _MOST_NAMED), remark.accounts[_MOST_NAMED:]
    said = f"<p><b>{escape(whom or 'The folder')}</b>: {escape(remark.text)}</p>"
    if not rest:
        return said
    names = f"<summary>The other names</summary><p>{escape(', '.join(rest))}</p>"
    return f'{said}<details class="optional">{names}</details>'


def _timings(summary: Record, accepted: Sequence[Record]) -> str:
    shown = {
        "Wall time": duration(summary["wall_seconds"]),
        "p50 per account": duration(summary["p50_seconds"]),
        "p99 per account": duration(summary["p99_seconds"]),
        "Missed the window": f"{summary['missed_rate']:.1%}",
        "Audit coverage": f"{summary['audit_coverage']:.1%}",
    }
    stages = ", ".join(f"{name} {duration(time)}" for name, time in summary["seconds"].items())
    resumed = f" Resumed; attempts: {summary['attempts']}." if summary["attempts"] > 1 else ""
    text = (
        f'{cards(shown)}<p class="soft">Window: {duration(summary["window_seconds"])}. '
        f"Workers: {summary['workers']}.{resumed} Time over all workers: {stages}.</p>"
    )
    if not accepted:
        return text
    times = [1e3 * record["timings"]["total"] for record in accepted]
    moments, label = [record["elapsed"] for record in accepted], "seconds since the window opened"
    figures = (
        plots.histogram("Time per account", "milliseconds", times),
        plots.staircase("Accepted so far", label, moments, summary["window_seconds"]),
    )
    return f'{text}<div class="plots">{"".join(figures)}</div>'
