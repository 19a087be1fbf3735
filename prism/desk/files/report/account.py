"""One account in the report: what its orders change, what they break, and the orders."""

import math
from collections.abc import Callable, Iterator
from html import escape
from typing import NamedTuple

from prism.desk.files.report.breaches import Record, hard_breaches, soft_breaches
from prism.desk.files.report.markup import counted, money, table

ACCEPTED_WORDS = ("certified", "feasible")
_MOST_BREACHES = 50


class OrderLine(NamedTuple):
    ticker: str
    shares: float  # negative for a sale
    price: float
    order_id: str | None  # None in a run from before store format 3


OrdersOf = Callable[[Record], list[OrderLine]]


def account_section(record: Record, orders_of: OrdersOf, most_orders: int, opened: bool) -> str:
    accepted, orders, change = (
        record["status"] in ACCEPTED_WORDS,
        record["orders"],
        record["change"],
    )
    tone, state, facts = "good" if accepted else "bad", record["status"], []
    if accepted and hard_breaches(record):
        tone, state = "bad", "breaks a rule"
    if change and change["value"]:
        facts.append(f"value {money(change['value'])}")
    if accepted:
        facts.append(
            counted(orders["count"], "order") if orders else counted(record["trades"], "trade")
        )
    shown = " ".join(f'<span class="soft fact">&middot; {fact}</span>' for fact in facts)
    left = right = ""
    if not accepted:
        left = f"<p>{escape(record['explanation'])}</p>"
    elif change:
        left = _before_and_after(change) + _trading(record)
    left += _breaches(record)
    if accepted:
        right = _orders(orders_of(record), most_orders) if orders else _NO_ORDERS
        left += f'<p class="soft">{escape(_proof(record))}</p>'
    return (
        f"<details{' open' * opened}><summary><b>{escape(record['account'])}</b> "
        f'<span class="tag {tone}">{state}</span> {shown}</summary>'
        f'<div class="halves"><div>{left}</div><div>{right}</div></div></details>\n'
    )


_NO_ORDERS = '<p class="soft">No orders were made. The figures are those of trades.csv.</p>'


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
            yield _more(len(found) - _MOST_BREACHES, "breaches.csv")

    return "".join(parts())


def _orders(lines: list[OrderLine], most: int) -> str:
    """The sales and then the purchases, each with the largest first."""
    largest = sorted(lines, key=lambda line: -abs(line.shares) * line.price)[:most]
    listed = ""
    for side, sign in (("Sell", -1), ("Buy", 1)):
        rows = (
            (
                ticker,
                f"{abs(shares):,.12g}",
                f"{price:,.{2 if price >= 1 else 4}f}",
                money(abs(shares) * price),
            )
            for ticker, shares, price, _ in largest
            if sign * shares > 0
        )
        listed += table((side, "Shares", "Price", "Value"), rows)
    return (listed or "<p>Nothing to trade.</p>") + _more(len(lines) - most, "orders.csv")


def _more(count: int, file: str) -> str:
    return f'<p class="soft">{count:,} smaller ones are in {file}.</p>' if count > 0 else ""


def _proof(record: Record) -> str:
    what, source = ("orders", record["orders"]) if record["orders"] else ("weights", record)
    if source["status"] == "certified":
        proof = f"These {what} are proved to be the best."
    elif source["status"] == "feasible" and source["gap"] is not None:
        gap = max(math.ceil(1e6 * source["gap"]), 1) / 100
        proof = f"No {what} within the rules are better by more than {gap:,.2f} bp."
    else:
        proof = source["explanation"]
    return proof + (f" Method: {record['method']}." if record["method"] else "")
