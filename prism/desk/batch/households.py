"""Accounts are solved one by one, so only the whole run shows a wash sale between two of them."""

from collections.abc import Iterator

from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.tables import TableLines
from prism.desk.files.accounts.reader import Accounts
from prism.model.labels import listed


def crossed_orders(
    accounts: Accounts, records: dict[str, Record], tables: TableLines
) -> Iterator[tuple[str, list[str]]]:
    """A doubt for each account that buys what another of its household sells at a loss.

    Each comes with the names of the buyer and the seller.
    """
    tickers, security = accounts.universe.tickers, {}
    for group in accounts.settings.identical:
        names = [tickers.names[tickers.find(name)] for name in group if name in tickers]
        security.update(dict.fromkeys(names, group))
    for household in accounts.households:
        members = [records[name] for name in household if name in records]
        members = [each for each in members if each["status"] in ACCEPTED and each["orders"]]
        for seller in members:
            losses = {security.get(name, name) for name in tables.sold_at_a_loss(seller)}
            for buyer in (each for each in members if losses and each is not seller):
                bought = [line.ticker for line in tables.orders(buyer) if line.shares > 0]
                if crossed := [name for name in bought if security.get(name, name) in losses]:
                    doubt = (
                        f"{buyer['account']} buys {listed(crossed, len(crossed), 20)}, which "
                        f"washes a loss that {seller['account']} of the same household takes "
                        "today; drop one side, or bar the purchase in exclusions and run again"
                    )
                    yield doubt, [buyer["account"], seller["account"]]
