"""The solver knows only the losses of lots, so one on an average cost is looked for afterwards."""

from collections.abc import Iterator

from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.tables import TableLines
from prism.desk.files.accounts.reader import Accounts
from prism.model.labels import listed


def washed_average_losses(
    accounts: Accounts, records: dict[str, Record], tables: TableLines
) -> Iterator[str]:
    """A doubt for each account without lots that sells at a loss what its household buys."""
    tickers, security = accounts.universe.tickers, {}
    for group in accounts.settings.identical:
        names = [tickers.names[tickers.find(name)] for name in group if name in tickers]
        security.update(dict.fromkeys(names, group))
    for household in accounts.groups:
        members = [records[name] for name in household.accounts]
        members = [each for each in members if each["status"] in ACCEPTED and each["orders"]]
        for seller in (each for each in members if members[1:] and not each["orders"]["realised"]):
            if not (losses := accounts.below_average_cost(seller["account"])):
                continue
            lines = [line for each in members if each is not seller for line in tables.orders(each)]
            bought = {security.get(line.ticker, line.ticker) for line in lines if line.shares > 0}
            sold = [line.ticker for line in tables.orders(seller) if line.shares < 0]
            if washed := [n for n in sold if n in losses and security.get(n, n) in bought]:
                yield (
                    f"{seller['account']!r} sells {listed(washed, len(washed), 20)} below its "
                    "average cost while its household buys, which is a wash sale; give it lots, "
                    "or set retirement = true if it is such an account"
                )
