"""The wash-sale restrictions in the report: by security for the run, and in each account."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from prism.desk.files.report.markup import counted, more, some, sortable, table
from prism.desk.files.report.tables import Restriction
from prism.model.tax_rules import WASH_WINDOW

_WORDS = {"no_buy": "Do not buy", "no_loss": "A loss would wash"}
_MOST_OPEN = 20


def by_security(restrictions: Mapping[str, Sequence[Restriction]]) -> str:
    """`restrictions` has an entry for each account that is taxed by lots and has orders."""
    if not restrictions:
        return ""
    ends: dict[tuple[str, str], list[str]] = {}
    for own in restrictions.values():
        for each in own:
            ends.setdefault((each.ticker, each.kind), []).append(each.until)
    if not ends:
        return "<p>No earlier trade restricts an account that is taxed by lots.</p>"
    rows = (
        (ticker, _WORDS[kind], max(days), f"{len(days):,}")
        for (ticker, kind), days in sorted(ends.items())
    )
    names = counted(len({ticker for ticker, _ in ends}), "name")
    accounts = counted(sum(map(bool, restrictions.values())), "account")
    header = "Ticker", "Restriction", "Until, at the latest", "Accounts"
    opened = " open" if len(ends) <= _MOST_OPEN else ""
    return (
        f"<p>Trades of the last 30 days restrict {names} in {accounts} with lots. A name that was "
        "sold at a loss may not be bought. In one that was bought, each share kept disallows the "
        "loss on one that is sold. Each account's restrictions are beside its orders, and in "
        "restricted.csv. What a household bars in an account without lots is in that account's "
        f'notes.</p><details class="optional"{opened}><summary>By name</summary>'
        f"{sortable('Restricted names', header, rows, 3)}</details>"
    )


def of_account(restrictions: Sequence[Restriction], most: int) -> str:
    """Those that bar a purchase come first."""
    shown = sorted(restrictions, key=lambda each: each.kind != "no_buy")[:most]
    rows = ((each.ticker, _WORDS[each.kind], each.until) for each in shown)
    listed = table(("Wash-sale rule", "Restriction", "Until"), rows)
    return listed + more(len(restrictions) - most, "restricted.csv")


def from_today(losses: set[str], day: str, most: int) -> str:
    """The restriction that an account's orders will add."""
    if not losses:
        return ""
    until = np.datetime64(day) + WASH_WINDOW
    return (
        f"<p>Sold at a loss today, and not to be bought through <time>{until}</time>: "
        f"{escape(some(sorted(losses), most))}.</p>"
    )
