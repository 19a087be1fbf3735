"""Accounts that share their limits, and the wash sales between those of one household.

A *security* is one asset, or one group of identical assets. Its number is the least position of
those among all the accounts' assets.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from prism.model.allocation import BUY, SELL, Allocation, by_side, forced_trades, within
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

    @property
    def budgeted(self) -> list[int]:
        """The members that must keep the gains budget: the taxed ones, if there are any."""
        return [at for at, each in self.members.items() if each.given.tax] or list(self.members)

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
        """Each member's `Allocation.replacements`. Today's purchases wash taxed sales in turn."""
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
                if count < 0.0 and self.members[at].given.tax and self.members[at].at_loss[asset]:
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


class _Purchase(NamedTuple):
    """The shares of a recent lot that have not yet replaced a sale."""

    member: int
    name: Any
    security: int
    day: Any
    shares: float


def accounts_of(
    assets: Axis,
    identical: Iterable[Any],
    problems: Sequence[Problem],
    values: Sequence[float],
    places: Sequence[Positions],
) -> list[Account]:
    """The members of one household, each bound by what the others traded in the last 30 days."""
    taxes = {at: each.tax for at, each in enumerate(problems) if each.tax is not None}
    groups = [*identical, *(group for tax in taxes.values() for group in tax.identical)]
    numbers, outside = _securities(groups, assets)
    lost, recent, accounts = set[int](), list[_Purchase](), []

    def security_of(name: Any) -> int:
        found = positions_of([name], assets).item()
        return outside.get(name, -1) if found < 0 else numbers.item(found)

    for at, tax in taxes.items() if len(problems) > 1 else ():
        lots, unused = tax.lot_table, tax.replacements.shares
        lost.update(map(security_of, tax._trades.ticker[tax._recent_losses()]))
        rows = np.flatnonzero(unused)
        for name, day, shares in zip(
            lots.tickers[lots.name[rows]], lots.acquired[rows], unused[rows], strict=True
        ):
            recent.append(_Purchase(at, name, security_of(name), day, shares))
    for at, (problem, value, own) in enumerate(zip(problems, values, places, strict=True)):
        axis, security = problem.risk.axis, numbers[own]
        most, replacements, at_loss = np.full((2, axis.size), inf), axis.zeros, axis.zeros > 0.0
        if lost:
            barred = np.isin(security, list(lost))
            most[BUY, barred] = forced_trades(problem)[BUY, barred]
        if at in taxes:
            at_loss = taxes[at]._at_loss(axis)
            replacements = _unlisted(at, problem, np.where(at_loss, security, -1), recent)
        base = Allocation(most, inf, replacements)
        accounts.append(
            Account(problem, value, own, security, at_loss, base, within(problem, base))
        )
    return accounts


def _unlisted(member: int, problem: Problem, losing: Positions, recent: list[_Purchase]) -> Array:
    """By asset, the recent purchases that wash a member's loss and that its `Tax` does not count.
    `losing` has the security of each asset at a loss. Assets that the `Tax` knows to be identical
    share their replacements, so only the first of them gets any."""
    tax, shares = problem.tax, np.zeros(len(losing))
    if not recent:
        return shares
    trades, known = tax._trades, tax.securities_of(problem.risk.axis)
    rows = trades.elsewhere & (trades.quantity > 0)
    listed_days = set(zip(trades.ticker[rows], trades.date[rows], strict=True))
    numbers = dict(zip(tax._securities, tax._security.tolist(), strict=True))
    for buyer, name, security, day, count in recent:
        washed = np.flatnonzero(losing == security)
        is_listed = buyer == member or (name, day) in listed_days
        for asset in washed[np.unique(known[washed], return_index=True)[1]]:
            if not (is_listed and numbers.get(name) == known[asset]):
                shares[asset] += count
    return shares


def _securities(groups: list[Any], assets: Axis) -> tuple[Positions, dict[Any, int]]:
    """The security of each asset, and of each name that is identical to one."""
    numbers, of_name = np.arange(assets.size), dict[Any, int]()
    if groups:
        from prism.model.tax_tables import read_groups  # it loads pandas

        for group in read_groups(groups):
            found = positions_of(group, assets)
            if len(found := found[found >= 0]):
                numbers[found] = found.min()
                of_name |= dict.fromkeys(group, int(found.min()))
    return numbers, of_name
