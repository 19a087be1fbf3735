"""Divides the joint limits among accounts, so that each can be finished alone. Whichever of them
then fail, the others keep every joint constraint."""

from collections.abc import Callable, Mapping
from math import fsum, inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.joint import gains_tolerance, realised
from prism.joint.work import Work
from prism.model.allocation import SELL, Allocation, by_side, forced_trades, within
from prism.model.frozen import Array
from prism.model.household import Household, Trades
from prism.model.problem import Problem
from prism.model.trading_terms import GRID_NOISE, Grid


class Made(NamedTuple):
    """An account's weights, or its orders."""

    result: Any
    trades: Array | None  # None if it will not trade
    is_sound: bool  # whether it keeps all of its constraints


Make = Callable[[int, Problem], Made]
NOTHING = Made(None, None, False)


class Rationing:
    """Each account is given about its `wanted` trades, within `most`, and on any grid of its own.
    `make` then finishes it. One that fails tries again with all that the others left."""

    def __init__(
        self, work: Work, wanted: Trades, most: Trades, make: Make, grids: Mapping[int, Grid]
    ) -> None:
        self.joint, self.make, self.gains = work.joint, make, dict[int, float]()
        self.most = {at: _rounded_up(most[at], grids.get(at)) for at in wanted}
        self.allocations = self._divide_trades(wanted, grids)
        households = [
            self.joint.households[h] for h in sorted({self.joint.homes[at] for at in wanted})
        ]
        for household in households:
            self._divide_gains(household, wanted)
        self.made = dict(zip(wanted, work.each(self._first_try, list(wanted)), strict=True))
        self.used = self.joint.traded(self.trades)
        for household in households:
            self._mend(household)

    @property
    def trades(self) -> dict[int, Array]:
        return {at: each.trades for at, each in self.made.items() if each.trades is not None}

    def _divide_trades(self, wanted: Trades, grids: Mapping[int, Grid]) -> dict[int, Allocation]:
        """Forced trades come first. The rest are scaled to fit, or share what is spare by value.
        What rounding takes from one account goes to the next that trades the asset."""
        accounts, limits, allocations = self.joint.accounts, self.joint.limits.trades, {}
        least, extra, carried = np.zeros((3, *limits.shape))

        def parts(at: int) -> tuple[Array, Array]:
            own, forced = by_side(wanted[at]), forced_trades(accounts[at].problem)
            forced = own if grids and at not in grids else _rounded_up(forced, grids.get(at))
            return forced, np.maximum(own - forced, 0.0)

        for at in wanted:
            for total, part in zip((least, extra), parts(at), strict=True):
                total[:, accounts[at].places] += accounts[at].value * part
        room, worth = np.maximum(limits - least, 0.0), sum(accounts[at].value for at in wanted)
        with np.errstate(all="ignore"):
            fits, scale = np.fmin(limits / least, 1.0), np.fmin(room / extra, 1.0)
            spare = np.maximum(room - extra, 0.0) / worth
            for at in wanted:
                account, (forced, more), own = accounts[at], parts(at), accounts[at].places
                most = share = forced * fits[:, own] + more * scale[:, own] + spare[:, own]
                if at in grids:
                    offered = share + (more > 0.0) * carried[:, own] / account.value
                    most = _rounded_down(offered, grids[at], account.given.holdings)
                    carried[:, own] += account.value * np.nan_to_num(share - most)
                most = np.minimum(np.minimum(most, self.most[at]), account.base.most)
                allocations[at] = account.base._replace(most=most)
        return allocations

    def _divide_gains(self, household: Household, wanted: Trades) -> None:
        """Each taxed member gets the gains that it wants, and a part of what is spare by value."""
        self._book_washes(household, wanted)
        members, given = household.members, self.allocations
        taxed = [at for at in members if at in wanted and members[at].given.tax]
        if household.gains_budget < inf and taxed:
            gains = np.array(
                [realised(within(members[at].given, given[at]), wanted[at]) for at in taxed]
            )
            values = np.array([members[at].value for at in taxed])
            gains += (household.gains_budget - gains.sum()) * values / values.sum()
            for at, own in zip(taxed, gains.tolist(), strict=True):
                given[at] = given[at]._replace(gains=own)

    def _book_washes(self, household: Household, trades: Trades) -> list[int]:
        """Returns the members whose replacement shares have changed."""
        changed = []
        for at, shares in household.replacements(trades).items():
            if at in trades and not np.array_equal(shares, self.allocations[at].replacements):
                self.allocations[at] = self.allocations[at]._replace(replacements=shares)
                changed.append(at)
        return changed

    def _first_try(self, at: int) -> Made:
        made, self.gains[at] = self._try(at, self.allocations[at])
        return made

    def _try(self, at: int, allocation: Allocation) -> tuple[Made, float]:
        """What is made, unless its trades pass `allocation`, and its gains."""
        problem = within(self.joint.accounts[at].given, allocation)
        if (made := self.make(at, problem)).trades is None:
            return made, 0.0
        if (by_side(made.trades) > allocation.most + GRID_NOISE).any():
            return NOTHING, 0.0
        return made, realised(problem, made.trades)

    def _mend(self, household: Household) -> None:
        members = [at for at in household.members if at in self.made]
        for at in members:
            if not self.made[at].is_sound:
                self._try_again(household, at)
        trades = {at: own for at in members if (own := self.made[at].trades) is not None}
        for at in self._book_washes(household, trades):
            self._adopt(at, self.allocations[at], *self._try(at, self.allocations[at]))

        def is_over() -> bool:
            gains = fsum(self.gains[at] for at in members)
            return gains > household.gains_budget + gains_tolerance(household)

        trading = [at for at in members if self.made[at].trades is not None]
        while trading and is_over():
            trading.sort(key=lambda at: -self.gains[at])
            for at in trading:
                if is_over():
                    self._try_again(household, at)
            if is_over():
                self._adopt(at := trading.pop(0), self.allocations[at], NOTHING, 0.0)

    def _try_again(self, household: Household, at: int) -> None:
        account, first, own = household.members[at], self.allocations[at], self.made[at].trades
        left = np.maximum(self.joint.limits.trades - self.used, 0.0)[:, account.places]
        most = np.minimum(
            left / account.value + (0.0 if own is None else by_side(own)), self.most[at]
        )
        others = fsum(self.gains.get(each, 0.0) for each in household.members if each != at)
        gains = household.gains_budget - others if account.given.tax else inf
        allocation = first._replace(most=np.minimum(most, account.base.most), gains=gains)
        if gains != first.gains or (allocation.most > first.most + GRID_NOISE).any():
            made, realises = self._try(at, allocation)
            if made.is_sound or (own is None and made.trades is not None):
                self._adopt(at, allocation, made, realises)

    def _adopt(self, at: int, allocation: Allocation, made: Made, gains: float) -> None:
        for sign, trades in ((-1.0, self.made[at].trades), (1.0, made.trades)):
            self.used += 0.0 if trades is None else sign * self.joint.traded({at: trades})
        self.allocations[at], self.made[at], self.gains[at] = allocation, made, gains


@np.errstate(all="ignore")
def _rounded_up(sizes: Array, grid: Grid | None) -> Array:
    """By side, the least orders of at least these sizes."""
    if grid is None:
        return sizes
    whole = np.maximum(np.ceil((sizes - GRID_NOISE) / grid.step) * grid.step, grid.smallest)
    whole[SELL] = np.minimum(whole[SELL], np.maximum(-grid.least, sizes[SELL]))
    return np.where((grid.step > 0.0) & (sizes > GRID_NOISE), whole, sizes)


@np.errstate(all="ignore")
def _rounded_down(sizes: Array, grid: Grid, holdings: Array) -> Array:
    """By side, the largest orders of at most these sizes."""
    whole = np.floor((sizes + GRID_NOISE) / grid.step) * grid.step
    whole = np.where(whole >= grid.smallest, whole, 0.0)
    may_exit = grid.exits & (holdings <= sizes[SELL] + GRID_NOISE)
    whole[SELL] = np.maximum(whole[SELL], holdings * may_exit)
    return np.where(grid.step > 0.0, whole, sizes)
