"""A run that an earlier release began is finished with each account alone, as its records are."""

from collections.abc import Iterator

from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.tables import TableLines
from prism.desk.files.accounts.reader import Accounts
from prism.model.labels import listed


def doubts_when_alone(
    accounts: Accounts, records: dict[str, Record], tables: TableLines
) -> Iterator[str]:
    """What such a run does not keep, and each purchase that washes a loss of its household."""
    yield (
        "an earlier release began this run, so each account was solved alone, without its "
        "household's other orders or any limit on all accounts' trades; to keep those, start a "
        "new run in another folder"
    )
    tickers, security = accounts.universe.tickers, {}
    for group in accounts.settings.identical:
        names = [tickers.names[tickers.find(name)] for name in group if name in tickers]
        security.update(dict.fromkeys(names, group))
    for household in accounts.linked:
        members = [records[name] for name in household.accounts]
        members = [each for each in members if each["status"] in ACCEPTED and each["orders"]]
        for seller in members:
            losses = {security.get(name, name) for name in tables.sold_at_a_loss(seller)}
            for buyer in (each for each in members if losses and each is not seller):
                bought = [line.ticker for line in tables.orders(buyer) if line.shares > 0]
                if crossed := [name for name in bought if security.get(name, name) in losses]:
                    yield (
                        f"{buyer['account']} buys {listed(crossed, len(crossed), 20)}, which "
                        f"washes a loss that {seller['account']} of the same household takes today"
                    )
