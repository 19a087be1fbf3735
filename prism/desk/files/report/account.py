"""One account in the report: what its orders change, what they break, and the orders."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import NamedTuple

from prism.desk.files.report import wash_sales
from prism.desk.files.report.attention import ACCEPTED_WORDS, Concern, plain_notes
from prism.desk.files.report.breaches import Record, hard_breaches, soft_breaches
from prism.desk.files.report.markup import Markup, counted, money, more, table, tag
from prism.desk.files.report.tables import OrderLine, Restriction, Tables

_MOST_BREACHES = 50
_ORDER_COLUMNS = ("Side", "Ticker", "Shares", "Price", "Value", "Order")
_NO_ORDERS = '<p class="soft">No orders were made. The figures are those of trades.csv.</p>'


class Room(NamedTuple):
    """How much of each account the page shows."""

    orders: int
    restrictions: int
    opened: bool
    deferred: bool  # whether the browser builds an account only when it is opened


def anchor(record: Record) -> str:
    return f"account-{record['position']}"


def count_of_trades(record: Record) -> int:
    return record["orders"]["count"] if record["orders"] else record["trades"]


def state(record: Record, concerns: Sequence[Concern]) -> Markup:
    """A word for each reason to look at an account, or its status if there is none."""
    words = [
        tag(record["status"] if each is Concern.REFUSED else each.tag, each.tone)
        for each in concerns
    ]
    return Markup(", ".join(words) or tag(record["status"], "good"))


def account_section(
    record: Record,
    concerns: Mapping[Concern, Sequence[str]],
    restrictions: Sequence[Restriction],
    tables: Tables,
    room: Room,
) -> str:
    orders, change, facts = record["orders"], record["change"], []
    accepted = record["status"] in ACCEPTED_WORDS
    if change and change["value"]:
        facts.append(f"value {money(change['value'])}")
    left = right = ""
    if accepted:
        facts.append(counted(count_of_trades(record), "order" if orders else "trade"))
        left = _before_and_after(change) + _trading(record) if change else ""
        right = (
            _orders(tables.orders(record, room.orders), orders["count"]) if orders else _NO_ORDERS
        )
    left += _breaches(record) + wash_sales.of_account(restrictions, room.restrictions)
    if accepted and orders and orders["realised"] and (day := tables.date(record)):
        left += wash_sales.from_today(tables.sold_at_a_loss(record), day, room.orders)
    if accepted:
        left += f'<p class="soft">{escape(_proof(record))}</p>'
    shown = "".join(f" &middot; {fact}" for fact in facts)
    body = _remarks(record, concerns)
    body += f'<div class="halves"><div>{left}</div><div>{right}</div></div>'
    if room.deferred:
        # Without scripts this is shown as usual. With them it is one text, which report.js parses.
        body = f"<noscript>{body}</noscript>"
    # A browser opens a closed section when a link leads to something inside it.
    return (
        f'<details class="account"{" open" * room.opened}><summary>'
        f"<b>{escape(record['account'])}</b> {state(record, list(concerns))}"
        f'<span class="soft">{shown}</span></summary><div id="{anchor(record)}">{body}</div>'
        "</details>\n"
    )


def _remarks(record: Record, concerns: Mapping[Concern, Sequence[str]]) -> str:
    items = [
        f'<li class="{concern.tone}">{tag(concern.tag + ":", concern.tone)} {escape(text)}</li>'
        for concern, texts in concerns.items()
        for text in texts
    ]
    items += [f'<li class="plain">{escape(note.text)}</li>' for note in plain_notes([record])]
    return f"<ul>{''.join(items)}</ul>" if items else ""


def _before_and_after(change: Record) -> str:
    def shown(share: float) -> str:
        return f"{share:z.2%}" + (f"\n{money(share * change['value'])}" if change["value"] else "")

    names = {
        "active_risk": "Tracking error",
        "cash": "Cash",
        "deferred_tax": "Tax still in the lots",
    }
    rows = ((title, *map(shown, change[name])) for name, title in names.items() if change[name])
    return table(("", "Before", "After"), rows)


def _trading(record: Record) -> str:
    change, realised = record["change"], (record["orders"] or {}).get("realised")
    value, bought, sold = change["value"], change["bought"], change["sold"]
    shares = {"Bought": bought, "Sold": sold, "Turnover": bought + sold}
    if realised:
        shares["Short-term gain"] = realised["short_term"] / value
        shares["Long-term gain"] = realised["long_term"] / value
        if realised["disallowed"]:
            shares["Loss disallowed"] = realised["disallowed"] / value
        shares["Tax on these sales"] = realised["tax"] / value
    rows = (
        (title, *([money(share * value)] if value else []), f"{share:z.2%}")
        for title, share in shares.items()
    )
    return table(("", *(["Amount"] if value else []), "Of the account"), rows)


def _breaches(record: Record) -> str:
    def parts() -> Iterator[str]:
        value = (record["change"] or {}).get("value")
        for title, found in (
            ("Rule broken", hard_breaches(record)),
            ("Soft rule exceeded", soft_breaches(record)),
        ):
            rows = (
                (
                    each.rule,
                    each.amount
                    + (f"\n{money(each.size * value)}" if value and each.unit == "weight" else ""),
                )
                for each in found[:_MOST_BREACHES]
            )
            yield table((title, "By"), rows)
            yield more(len(found) - _MOST_BREACHES, "breaches.csv")

    return "".join(parts())


def _orders(lines: list[OrderLine], count: int) -> str:
    """The sales and then the purchases, each with the largest first. Every row states its side."""
    largest = sorted(lines, key=lambda line: -abs(line.shares) * line.price)
    listed = ""
    for side, sign in (("Sell", -1), ("Buy", 1)):
        rows = (
            (
                side,
                ticker,
                f"{abs(shares):,.12g}",
                f"{price:,.{2 if price >= 1 else 4}f}",
                money(abs(shares) * price),
                order_id or "",
            )
            for ticker, shares, price, order_id in largest
            if sign * shares > 0
        )
        listed += table(_ORDER_COLUMNS, rows, f"orders {side.lower()}")
    if len(lines) < count:
        note = f"The {len(lines):,} largest of {count:,} orders. All of them are in orders.csv."
        return f'<p class="soft">{note}</p>{listed}'
    return listed or "<p>Nothing to trade.</p>"


def _proof(record: Record) -> str:
    what, source = ("orders", record["orders"]) if record["orders"] else ("weights", record)
    if source["status"] == "certified":
        proof = f"These {what} are proved to be the best."
    elif source["status"] == "feasible" and source["gap"] is not None:
        gap = max(math.ceil(1e6 * source["gap"]), 1) / 100
        proof = f"No {what} within the rules are better by more than {gap:,.2f} bp."
    else:
        proof = source["explanation"]
    if record["orders"] and source["status"] in ("certified", "feasible"):
        # The explanation begins with the same verdict, and may go on to warn of unpaid costs.
        proof = f"{proof} {source.get('explanation', '').partition('. ')[2]}".rstrip()
    if "unit" in record:
        proof += " That is within its part of what it shares with other accounts."
    return proof + (f" Method: {record['method']}." if record["method"] else "")
