"""Divides the joint limits among accounts, so that each can be finished alone. Whichever of them
then fail, the others keep every joint constraint."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from math import fsum, inf
from typing import Any, NamedTuple

import numpy as np

from prism.checks.joint import gains_tolerance, realised
from prism.compiler.clock import now
from prism.joint.search import Candidate
from prism.joint.work import Work
from prism.model.allocation import SELL, Allocation, by_side, forced_trades, within
from prism.model.frozen import Array
from prism.model.household import Household, Trades
from prism.model.joint import Amounts
from prism.model.problem import Problem
from prism.model.trading_terms import GRID_NOISE, Grid


class Made(NamedTuple):
    """An account's weights, or its orders."""

    result: Any
    trades: Array | None  # None if it will not trade
    is_sound: bool  # whether it keeps all of its constraints


Make = Callable[[int, Problem, Array], Made]  # of an account, its problem and trades to start from
NOTHING = Made(None, None, False)
# How often the limits are divided, each time with more accounts served first.
MOST_DIVISIONS = 4


class Rationing:
    """Each account is given about its `wanted` trades, within its sides and on any grid of its own,
    and `make` finishes it.

    One that then breaks a constraint is made with the multipliers as costs, in place of its part.
    The limits are divided again, and it gets those trades first. In the end, one that still breaks
    a constraint tries again with all that the others left. With `grids`, an account that has none
    keeps its trades.
    """

    def __init__(
        self, work: Work, best: Candidate, wanted: Trades, make: Make, grids: Mapping[int, Grid]
    ) -> None:
        self.joint, self.make, self.wanted, self.grids = work.joint, make, dict(wanted), grids
        self.made, self.gains = dict.fromkeys(wanted, NOTHING), dict.fromkeys(wanted, 0.0)
        self.allocations, accounts = dict[int, Allocation](), work.joint.accounts
        most = {at: np.minimum(best.most[at], accounts[at].base.most) for at in wanted}
        self.most = {at: _rounded_up(own, grids.get(at)) for at, own in most.items()}
        households = [
            work.joint.households[h] for h in sorted({work.joint.homes[at] for at in wanted})
        ]
        first = dict.fromkeys(at for at in wanted if grids and at not in grids)
        for count in range(1, MOST_DIVISIONS + 1):
            began, parts = now(), self._divide_trades(first)
            for household in households:
                self._divide_gains(household, parts, first)
            unfit = [at for at, part in parts.items() if not self._fits(at, part)]
            for at, found in zip(
                unfit, work.each(partial(self._try_part, parts), unfit), strict=True
            ):
                self.allocations[at], (self.made[at], self.gains[at]) = parts[at], found
            needy = [at for at in unfit if not (self.made[at].is_sound or at in first)]
            # A division that the deadline cut short would lose what the last one made.
            if count == MOST_DIVISIONS or not needy or work.left < 2.0 * (now() - began):
                break
            work.each(partial(self._find_need, best.dual.shared), needy)
            first |= dict.fromkeys(needy)
        self.used = self.joint.traded(self.trades)
        for household in households:
            self._mend(household)

    @property
    def trades(self) -> dict[int, Array]:
        return {at: each.trades for at, each in self.made.items() if each.trades is not None}

    @np.errstate(all="ignore")
    def _divide_trades(self, first: Collection[int]) -> dict[int, Allocation]:
        """Forced trades are served in order, after all the trades of the accounts that are `first`.
        The rest are scaled to fit, or share what is spare by value. What rounding takes from one
        account goes to the next that trades the asset."""
        accounts, room, parts = self.joint.accounts, self.joint.limits.trades.copy(), {}
        (extra, carried), served = np.zeros((2, *room.shape)), {}
        for at in (*first, *(at for at in self.wanted if at not in first)):
            account, sizes = accounts[at], by_side(self.wanted[at])
            forced = (
                sizes
                if at in first
                else _rounded_up(forced_trades(account.problem), self.grids.get(at))
            )
            served[at] = np.minimum(forced, room[:, account.places] / account.value)
            room[:, account.places] = np.maximum(
                room[:, account.places] - account.value * forced, 0
            )
            extra[:, account.places] += account.value * np.maximum(sizes - served[at], 0.0)
        scale = np.fmin(room / extra, 1.0)
        spare = np.maximum(room - extra, 0.0) / sum(accounts[at].value for at in self.wanted)
        for at, trades in self.wanted.items():
            account, own = accounts[at], accounts[at].places
            more = np.maximum(by_side(trades) - served[at], 0.0)
            most = share = served[at] + more * scale[:, own] + spare[:, own]
            if at in self.grids:
                offered = share + (more > 0.0) * carried[:, own] / account.value
                most = _rounded_down(offered, self.grids[at], account.given.holdings)
                carried[:, own] += account.value * np.nan_to_num(share - most)
            parts[at] = account.base._replace(most=np.minimum(most, self.most[at]))
        return parts

    def _divide_gains(
        self, household: Household, parts: dict[int, Allocation], first: Collection[int]
    ) -> None:
        """Each taxed member gets the gains that it wants. Those that are not `first` share what is
        spare, or lacking, by value."""
        members = household.members
        for at, shares in household.replacements(self.wanted).items():
            if at in parts:
                parts[at] = parts[at]._replace(replacements=shares)
        taxed = [at for at in members if at in parts and members[at].given.tax]
        if household.gains_budget < inf and taxed:
            gains = [
                realised(within(members[at].given, parts[at]), self.wanted[at]) for at in taxed
            ]
            values = np.array([members[at].value * (at not in first) for at in taxed])
            spare = (household.gains_budget - fsum(gains)) * values / (values.sum() or 1.0)
            for at, own in zip(taxed, (gains + spare).tolist(), strict=True):
                parts[at] = parts[at]._replace(gains=own)

    def _fits(self, at: int, part: Allocation) -> bool:
        """Whether what has been made for an account can stand."""
        _, trades, is_sound = self.made[at]
        if trades is None or not is_sound or self.gains[at] > part.gains:
            return False
        return bool((by_side(trades) <= part.most + GRID_NOISE).all())

    def _find_need(self, shared: Amounts, at: int) -> None:
        account = self.joint.accounts[at]
        free = self.allocations[at]._replace(most=self.most[at], gains=inf)
        problem = self.joint.charged(at, within(account.given, free), shared)
        found = self.make(at, problem, self.wanted[at])
        for trades in (self.made[at].trades, found.trades if found.is_sound else None):
            self.wanted[at] = self.wanted[at] if trades is None else trades

    def _try_part(self, parts: Mapping[int, Allocation], at: int) -> tuple[Made, float]:
        return self._try(at, parts[at])

    def _try(self, at: int, allocation: Allocation) -> tuple[Made, float]:
        """What is made, unless its trades pass `allocation`, and its gains."""
        problem = within(self.joint.accounts[at].given, allocation)
        if (made := self.make(at, problem, self.wanted[at])).trades is None:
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
        for at, shares in household.replacements(trades).items():
            if at in trades and not np.array_equal(shares, self.allocations[at].replacements):
                # What it has sold stays, since the shares that are washed follow from that.
                most, self.wanted[at] = by_side(trades[at]), trades[at]
                booked = self.allocations[at]._replace(most=most, replacements=shares)
                self._adopt(at, booked, *self._try(at, booked))

        def is_over() -> bool:
            gains = fsum(self.gains[at] for at in members)
            return gains > household.gains_budget + gains_tolerance(household)

        trading = [at for at in household.budgeted if self.made.get(at, NOTHING).trades is not None]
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
        if gains != first.gains or (most > first.most + GRID_NOISE).any():
            made, realises = self._try(at, allocation := first._replace(most=most, gains=gains))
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
