"""Accounts that share their limits, and the wash sales between those of one household.

A *security* is one asset, or one group of identical assets. Its number is the least position of
those among all the accounts' assets.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.model.allocation import BUY, SELL, Allocation, by_side, forced_trades, within
from prism.model.errors import InputError
from prism.model.frozen import Array, Flags
from prism.model.labels import Axis, listed
from prism.model.problem import Problem
from prism.model.tax_schedule import Positions
from prism.model.trading import label_at, positions_of

Trades = Mapping[int, Array]  # by the position of each account that has a portfolio


class Account(NamedTuple):
    given: Problem
    value: float
    places: Positions  # of its assets, among those of all accounts
    security: Positions
    at_loss: Flags  # the assets whose sale realises a loss
    base: Allocation  # what holds whatever the others trade today
    problem: Problem  # `given`, within `base`

    @property
    def worth(self) -> float:
        """The size of its whole portfolio, in currency."""
        return self.value * self.given.unit


class Household(NamedTuple):
    """An account that is in no household is the one member of a household with no name."""

    name: Any
    members: dict[int, Account]  # by position
    gains_budget: float
    assets: Axis  # those of all accounts

    def total(self, amounts: Mapping[int, Array]) -> Array:
        """From each member's amounts by side: the sum over each security's purchases, and over its
        sales at a loss."""
        sums = np.zeros((2, self.assets.size))
        for at, own in amounts.items():
            account = self.members[at]
            np.add.at(sums[BUY], account.security, own[BUY])
            np.add.at(sums[SELL], account.security[account.at_loss], own[SELL, account.at_loss])
        return sums

    def traded(self, trades: Trades) -> Array:
        """The `total` of the members' trades, in currency."""
        own = {at: account for at, account in self.members.items() if at in trades}
        return self.total({at: each.value * by_side(trades[at]) for at, each in own.items()})

    def washed(self, trades: Trades) -> Flags:
        """The securities that one member buys while another sells them at a loss."""
        if len(self.members) < 2:
            return np.zeros(self.assets.size, bool)
        return self.traded(trades).min(axis=0) > 0.0

    def named(self, securities: Flags) -> str:
        """For a message."""
        return listed(label_at(np.flatnonzero(securities), self.assets), securities.sum())

    def replacements(self, trades: Trades) -> dict[int, Array]:
        """Each member's `Allocation.replacements`. Today's purchases go to the sellers in order."""
        shares = {at: account.base.replacements.copy() for at, account in self.members.items()}
        for security in np.flatnonzero(self.washed(trades)).tolist():
            moves, price = [], self._prices(security)
            for at in filter(trades.__contains__, self.members):
                account = self.members[at]
                for asset in np.flatnonzero(account.security == security).tolist():
                    amount = account.value * trades[at][asset]
                    moves.append((at, asset, round(amount / price[account.places[asset]], 6)))
            left = sum(max(count, 0.0) for _, _, count in moves)
            for at, asset, count in moves:
                if count < 0.0 and self.members[at].at_loss[asset]:
                    shares[at][asset] += (taken := min(left, -count))
                    left -= taken
        return shares

    def _prices(self, security: int) -> Array:
        """Of all assets. One that no member has a price for takes that of an identical asset."""
        prices, known = np.full(self.assets.size, np.nan), np.nan
        for account in self.members.values():
            if (tax := account.given.tax) is not None:
                own = tax.quotes.over("prices", account.given.risk.axis)
                prices[account.places] = np.fmax(prices[account.places], own)
                known = np.fmax.reduce(own[account.security == security], initial=known)
        return np.where(np.isnan(prices), known, prices)


def accounts_of(
    assets: Axis, problems: Sequence[Problem], values: Sequence[float], places: Sequence[Positions]
) -> list[Account]:
    """The members of one household, each bound by what the others traded in the last 30 days."""
    taxes = [each.tax for each in problems if each.tax is not None]
    numbers, outside = _securities(taxes, assets)
    lost, bought = np.zeros(assets.size + 1, bool), []

    def security_of(tickers: Any) -> Any:
        found = positions_of(names := tickers.tolist(), assets)
        return np.where(found < 0, [outside.get(name, -1) for name in names], numbers[found])

    for tax in taxes if len(problems) > 1 else ():
        lots, unused = tax.lot_table, tax.replacements.shares
        lost[security_of(tax._trades.ticker[tax._recent_losses()]).astype(int)] = True
        recent = np.flatnonzero(unused)
        security = security_of(lots.tickers[lots.name[recent]]).astype(int)
        bought.append((tax, np.bincount(security, unused[recent], assets.size)))
    accounts = []
    for problem, value, own in zip(problems, values, places, strict=True):
        tax, axis, security = problem.tax, problem.risk.axis, numbers[own]
        most, replacements = np.full((2, axis.size), inf), axis.zeros
        most[BUY, lost[security]] = 0.0
        if (unmet := forced_trades(problem)[BUY] > most[BUY]).any():
            raise InputError(
                f"a lower bound forces the purchase of {axis.name(int(unmet.argmax()))}, which the "
                "household has just sold at a loss; lower the bound to the holding"
            )
        at_loss = axis.zeros > 0.0 if tax is None else tax._at_loss(axis)
        if tax is not None and not tax._trades.elsewhere.any():  # or else it lists them already
            others = sum(
                (shares[security] for each, shares in bought if each is not tax), axis.zeros
            )
            first = np.flatnonzero(at_loss)[np.unique(security[at_loss], return_index=True)[1]]
            replacements = np.bincount(first, others[first], axis.size).astype(float)
        base = Allocation(most, inf, replacements)
        accounts.append(
            Account(problem, value, own, security, at_loss, base, within(problem, base))
        )
    return accounts


def _securities(taxes: list[Any], assets: Axis) -> tuple[Positions, dict[Any, int]]:
    """The security of each asset, and of each name that is identical to one."""
    numbers, of_name = np.arange(assets.size), dict[Any, int]()
    if groups := [group for tax in taxes for group in tax.identical]:
        from prism.model.tax_tables import read_groups  # it loads pandas

        for group in read_groups(groups):
            found = positions_of(group, assets)
            if len(found := found[found >= 0]):
                numbers[found] = found.min()
                of_name |= dict.fromkeys(group, int(found.min()))
    return numbers, of_name
