"""A run as one HTML page that needs no network and runs no script. It is ordered for a trader."""

from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files

from prism.desk.files.report import plots
from prism.desk.files.report.account import ACCEPTED_WORDS, OrdersOf, account_section
from prism.desk.files.report.breaches import Record, describe, hard_breaches, soft_breaches
from prism.desk.files.report.markup import counted, duration, item, money, some

# A gap is usual with tax losses. It is wide above a basis point and a tenth of the objective.
_WIDE_GAP, _WIDE_SHARE = 1e-4, 0.1
_MOST_OPENED = 5
_ORDERS_ON_THE_PAGE, _LEAST_ORDERS_EACH = 20_000, 5


def render_report(summary: Record, records: Sequence[Record], orders_of: OrdersOf) -> str:
    """The page for a run's summary and audit records."""
    accepted = [record for record in records if record["status"] in ACCEPTED_WORDS]
    concerns = {record["account"]: list(_concerns(record)) for record in records}
    flagged = [record for record in records if concerns[record["account"]]]
    tones = {tone for found in concerns.values() for tone, _, _ in found}
    tone = "bad" if "bad" in tones else "warn" if flagged or summary["doubts"] else "good"
    verdict = (
        "Check the inputs before you trade" if summary["doubts"] else "No account needs attention"
    )
    if flagged:
        verdict = f"{counted(len(flagged), 'account')} need{'s' * (len(flagged) == 1)} attention"
    most = max(_ORDERS_ON_THE_PAGE // max(len(records), 1), _LEAST_ORDERS_EACH)
    ordered = sorted(records, key=lambda record: not concerns[record["account"]])
    sections = {
        "Check the inputs": _notes(summary, records, "doubts", "warn"),
        "Needs attention": _attention(concerns),
        "Summary": _totals(accepted),
        "Accounts": "".join(
            account_section(record, orders_of, most, len(records) <= _MOST_OPENED)
            for record in ordered
        ),
        "Skipped or assumed": _notes(summary, records, "notes", "plain"),
        "Across the book": _book_plots(accepted),
        "Timings": _timings(summary, accepted),
    }
    body = "\n".join(f"<h2>{title}</h2>\n{part}" for title, part in sections.items() if part)
    style = files("prism.desk.files.report").joinpath("report.css").read_text("utf-8")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>PRISM: {verdict}</title>
<style>{style}</style>
</head>
<body>
<p class="soft">{_provenance(records)}</p>
<h1 class="{tone}">{verdict}</h1>
<p>{len(accepted):,} of {len(records):,} accounts accepted</p>
{body}
<footer class="soft">An account with orders is shown as if they were filled at the prices given,
with no commission. Tracking error is the volatility against the benchmark, over the risk model's
period. Turnover is buys plus sells, without cash. Tax is known only for accounts with lots, and is
negative where losses save it. To recheck this run, use <code>prism verify</code> on its
folder.</footer>
</body>
</html>
"""


def _provenance(records: Sequence[Record]) -> str:
    if not records:
        return "PRISM rebalance"
    last = max(records, key=lambda record: record["recorded"])
    when = last["recorded"][:19].replace("T", " ")
    return escape(f"PRISM {last['versions']['prism']} rebalance, {when} UTC")


def _concerns(record: Record) -> Iterator[tuple[str, str, str]]:
    """Each reason to look at an account: its tone, a word for it, and the reason."""
    if record["status"] not in ACCEPTED_WORDS:
        yield "bad", record["status"], f"Not to be traded. {record['explanation']}"
        return
    if found := hard_breaches(record):
        proved = record["orders"]["status"] == "infeasible"
        why = " No orders can keep every rule." if proved else ""
        yield "bad", "breaks a rule", f"Its orders break {describe(found, 3)}.{why}"
    if found := soft_breaches(record):
        yield "warn", "soft rule", f"It pays the penalty to exceed {describe(found, 3)}."
    answer, size = record["orders"] or record, sum(map(abs, record["terms"].values()))
    gap = answer["gap"]
    if answer["status"] == "feasible" and (gap is None or gap > max(_WIDE_GAP, _WIDE_SHARE * size)):
        by = "an unknown amount" if gap is None else f"up to {1e4 * gap:,.1f} bp"
        yield "warn", "wide gap", f"It meets the rules, but other trades may be better by {by}."
    if record["doubts"]:
        yield "warn", "inputs", "See the doubts about the inputs, above."


def _attention(concerns: dict[str, list[tuple[str, str, str]]]) -> str:
    accounts: dict[tuple[str, str, str], list[str]] = {}
    for name, found in concerns.items():
        for concern in found:
            accounts.setdefault(concern, []).append(name)
    worst_first = sorted(accounts, key=lambda concern: concern[0] != "bad")
    items = "".join(
        item(some(accounts[tone, tag, text]), tag, tone, text)
        for tone, tag, text in worst_first
        if tag != "inputs"
    )
    return items and f"<ul>{items}</ul>"


def _notes(summary: Record, records: Sequence[Record], kind: str, tone: str) -> str:
    """The doubts, or the other notes, each once with the accounts that it concerns."""

    def own(source: Record) -> list[str]:
        return [note for note in source[kind] if kind == "doubts" or note not in source["doubts"]]

    accounts: dict[str, list[str]] = {}
    for record in records:
        for note in own(record):
            accounts.setdefault(note, []).append(record["account"])
    items = [item("The folder", "", tone, note) for note in own(summary)]
    items += [item(some(names), "", tone, note) for note, names in accounts.items()]
    return f"<ul>{''.join(items)}</ul>" if items else ""


def _cards(cards: dict[str, str]) -> str:
    shown = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in cards.items())
    return f"<dl>{shown}</dl>"


def _totals(accepted: Sequence[Record]) -> str:
    traded = [record for record in accepted if record["orders"]]
    counts = [r["orders"]["count"] if r["orders"] else r["trades"] for r in accepted]
    cards = {"Accounts to trade": f"{sum(map(bool, counts)):,}"}
    if traded:
        cards["Orders"] = f"{sum(record['orders']['count'] for record in traded):,}"
        for side in ("bought", "sold"):
            amounts = (record["change"][side] * record["change"]["value"] for record in traded)
            cards[side.title()] = money(sum(amounts))
    if taxed := [gains for record in traded if (gains := record["orders"]["realised"])]:
        cards["Net gains"] = money(sum(each["short_term"] + each["long_term"] for each in taxed))
        cards["Tax on them"] = money(sum(each["tax"] for each in taxed))
    return _cards(cards)


def _book_plots(accepted: Sequence[Record]) -> str:
    changes = {record["account"]: record["change"] for record in accepted if record["change"]}
    if len(changes) <= _MOST_OPENED:
        return ""
    risks = [(name, *(100 * x for x in each["active_risk"])) for name, each in changes.items()]
    turnover = [100 * (each["bought"] + each["sold"]) for each in changes.values()]
    figures = (
        plots.scatter("Tracking error", ("before, %", "after, %"), risks),
        plots.histogram("Turnover", "% of the account", turnover),
    )
    return f'<div class="plots">{"".join(figures)}</div>'


def _timings(summary: Record, accepted: Sequence[Record]) -> str:
    cards = {
        "Wall time": duration(summary["wall_seconds"]),
        "p50 per account": duration(summary["p50_seconds"]),
        "p99 per account": duration(summary["p99_seconds"]),
        "Missed the window": f"{summary['missed_rate']:.1%}",
        "Audit coverage": f"{summary['audit_coverage']:.1%}",
    }
    stages = ", ".join(f"{name} {duration(time)}" for name, time in summary["seconds"].items())
    resumed = f" Resumed; attempts: {summary['attempts']}." if summary["attempts"] > 1 else ""
    text = (
        f'{_cards(cards)}<p class="soft">Window: {duration(summary["window_seconds"])}. '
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
