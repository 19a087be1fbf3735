"""The accounts that were solved together: their outcome, their households and the limits."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

from prism.desk.files.report.account import anchor
from prism.desk.files.report.attention import ACCEPTED_WORDS
from prism.desk.files.report.breaches import Record
from prism.desk.files.report.markup import Markup, cards, counted, money, some, sortable, tag

# A smaller multiplier is rounding: it shows as 0.00 bp.
_LEAST_MULTIPLIER = 5e-7
# The multipliers are those of the best bound, which with tax losses can be zero on a full limit.
_FULL = 0.99
_MULTIPLIER = (
    "A multiplier is what one more unit of currency under the limit would save, and every account "
    "trades the name as if it cost that much more. Whole shares can leave a binding limit short "
    "of full. blocks.csv has every name and side."
)


def binding(joint: Record) -> list[Record]:
    """The limits on trades that have a multiplier or are full, the largest multiplier first."""
    found = [
        each
        for each in joint["limits"]
        if each["multiplier"] is not None
        and (each["multiplier"] > _LEAST_MULTIPLIER or 0.0 < _FULL * each["limit"] <= each["used"])
    ]
    return sorted(found, key=lambda each: -each["multiplier"])


def joint_lines(joint: Record | None) -> Iterator[str]:
    """For a terminal."""
    if joint is None:
        return
    households = f" in {counted(len(joint['households']), 'household')}" * bool(joint["households"])
    gap = "" if joint["gap"] is None else f", with a gap of {money(joint['gap'])}"
    if gap and joint["status"] not in ACCEPTED_WORDS:
        gap = f" for some{gap} for those that have a portfolio"
    accounts = counted(joint["accounts"], "account")
    yield f"Solved together: {accounts}{households}; {joint['status']}{gap}"
    if joint["limits"]:
        count = len(binding(joint))
        yield f"Limits on trades: {count:,} of {len(joint['limits']):,} binding; see blocks.csv"


def outcome(joint: Record | None, currency: str | None) -> str:
    if joint is None:
        return ""
    unit, is_accepted = f", {currency}" if currency else "", joint["status"] in ACCEPTED_WORDS
    shown = {
        "Joint outcome": str(tag(joint["status"], "good" if is_accepted else "bad")),
        "Accounts linked": f"{joint['accounts']:,}",
    }
    for name in ("objective", "gap"):
        if joint[name] is not None:
            shown[name.title() + unit] = money(joint[name])
    if joint["limits"]:
        shown["Binding limits"] = f"{len(binding(joint)):,} of {len(joint['limits']):,}"
    return f"{cards(shown)}<p>{escape(joint['explanation'])}</p>{_limits(joint)}"


def _limits(joint: Record) -> str:
    rows = [
        (
            str(each["ticker"]),
            each["side"].title(),
            money(each["limit"]),
            money(each["used"]),
            f"{each['used'] / each['limit']:.1%}" if each["limit"] else "",
            f"{1e4 * each['multiplier']:,.2f}",
        )
        for each in binding(joint)
    ]
    if not rows:
        return ""
    header = "Ticker", "Side", "Limit", "Used", "Share used", "Multiplier, bp"
    listed = sortable("Binding limits", header, rows, 2)
    return f'<h3>Binding limits</h3>{listed}<p class="soft">{_MULTIPLIER}</p>'


def household_list(
    households: Mapping[str, Sequence[str]], records: Sequence[Record], joint: Record | None
) -> str:
    """One row for each household, whether or not its accounts had to be solved together."""
    by_name, linked = {r["account"]: r for r in records}, joint["households"] if joint else {}
    rows = [
        _household_row(name, [by_name[each] for each in members], linked.get(name))
        for name, members in households.items()
    ]
    header = (
        *("Household", "Accounts", "Forced wash sales", "Value", "Orders", "Net gains"),
        *("Gains budget", "Multiplier, bp", "Loss disallowed", "Tax"),
    )
    return sortable("Households", header, rows, 3) if rows else ""


def _household_row(name: str, records: Sequence[Record], linked: Record | None) -> list[str]:
    links = (f'<a href="#{anchor(each)}">{escape(each["account"])}</a>' for each in records)
    value = sum(each["change"]["value"] or 0.0 for each in records if each["change"])
    orders = [r["orders"] for r in records if r["status"] in ACCEPTED_WORDS and r["orders"]]
    taxed = [each["realised"] for each in orders if each["realised"]]

    def total(*names: str) -> str:
        return money(sum(each[name] for each in taxed for name in names)) if taxed else ""

    budget, multiplier = ((linked or {}).get(key) for key in ("gains_budget", "gains_multiplier"))
    washed = some(list(map(str, linked["washed"]))) if linked and orders else ""
    return [
        name,
        Markup(", ".join(links)),
        tag(washed, "bad") if washed else "",
        money(value) if value else "",
        f"{sum(each['count'] for each in orders):,}",
        total("short_term", "long_term"),
        "" if budget is None else money(budget),
        "" if budget is None or multiplier is None else f"{1e4 * multiplier:,.2f}",
        total("disallowed"),
        total("tax"),
    ]
