"""Accounts that are tied together by households, gains budgets and limits on their total trades."""

import copy
from collections.abc import Collection, Iterable, Mapping
from math import inf, isclose, nan
from typing import Any, NamedTuple

import numpy as np

from prism.model.allocation import by_side, charged
from prism.model.discrete_rules import counted
from prism.model.errors import InputError
from prism.model.frozen import Array, Flags
from prism.model.household import Account, Household, Trades, accounts_of
from prism.model.labels import Axis, as_series, listed
from prism.model.numbers import ALLOWANCE, UPPER_LIMIT, is_pandas, to_scalar
from prism.model.problem import Problem
from prism.model.problems import Problems
from prism.model.tax_schedule import Positions
from prism.model.trading import POSITIVE, Trading
from prism.model.trading_terms import TradingTerms, align_terms

SIDES = ("buy", "sell")


class Amounts(NamedTuple):
    """One number for each joint constraint: its limit, its use, or its multiplier."""

    trades: Array  # by side, for each asset
    gains: dict[int, float]  # by the position of each household that has a budget

    @property
    def vector(self) -> Array:
        return np.append(self.trades, list(self.gains.values()))


class Joint:
    """The arguments of `prism.solve_jointly`, validated and aligned.

    For an account that is taxed but has no lots, `losses` marks the assets that it holds at a loss.
    The groups of `identical` hold in every household, beside those of its members' `Tax`.
    """

    def __init__(
        self,
        problems: Any,
        values: Any,
        households: Any = None,
        buy_limit: Any = None,
        sell_limit: Any = None,
        gains_budgets: Any = None,
        trading: Any = None,
        losses: Mapping[int, Flags] | None = None,
        identical: Iterable[Any] = (),
    ) -> None:
        if isinstance(problems, Problem):
            raise InputError("problems is one Problem; give a mapping from accounts to problems")
        read = Problems(problems, {})
        self.axis = Axis(read.axis.size, read.axis.labels, "account")
        self.names = list(range(self.axis.size) if read.axis.labels is None else read.axis.labels)
        self._positions = {name: at for at, name in enumerate(self.names)}
        self.assets, places = _union(read.given)
        self.trading = self._read_trading(trading)
        worth = self._read_values(values, read.given)
        self.terms = {at: self._read_terms(at, read.given[at]) for at in self.trading}
        limits = [
            self._read_limit(*pair, read.given, places)
            for pair in enumerate((buy_limit, sell_limit))
        ]
        groups = self._read_households(households)
        budgets = _mapping("gains_budgets", gains_budgets)
        if unknown := [name for name in budgets if name not in groups]:
            raise InputError(
                f"gains_budgets names {listed(unknown, len(unknown))}, which is not in households"
            )
        inside = {at for members in groups.values() for at in members}
        singles = [(None, [at]) for at in range(self.axis.size) if at not in inside]
        self.households: list[Household] = []
        for name, members in [*groups.items(), *singles]:
            own: Any = ([each[at] for at in members] for each in (read.given, worth, places))
            accounts = accounts_of(self.assets, identical, *own)
            budget = to_scalar(f"the gains budget of {name!r}", budgets.get(name, inf), UPPER_LIMIT)
            by_position = dict(zip(members, accounts, strict=True))
            for at, at_loss in ((at, losses[at]) for at in members if losses and at in losses):
                by_position[at] = by_position[at]._replace(at_loss=at_loss)
            self.households.append(Household(name, by_position, budget, self.assets))
        self.accounts: dict[int, Account] = dict(
            sorted(pair for each in self.households for pair in each.members.items())
        )
        self.homes = {at: h for h, each in enumerate(self.households) for at in each.members}
        gains = {at: each.gains_budget for at, each in enumerate(self.households)}
        self.limits = Amounts(
            np.array(limits), {at: most for at, most in gains.items() if most < inf}
        )

    def _position(self, field: str, name: Any) -> int:
        if getattr(name, "__hash__", None) is None or name not in self._positions:
            raise InputError(f"{field} names the account {name!r}, which is not in problems")
        return self._positions[name]

    def _read_trading(self, given: Any) -> dict[int, Trading]:
        if isinstance(given, Trading):
            return dict.fromkeys(range(self.axis.size), given)
        if isinstance(given, list | tuple) and len(given) == self.axis.size:
            given = dict(zip(self.names, given, strict=True))
        found = {
            self._position("trading", n): each for n, each in _mapping("trading", given).items()
        }
        for at, each in found.items():
            if not isinstance(each, Trading | None):
                kind = type(each).__name__
                raise InputError(f"trading of {self.axis.name(at)} is a {kind}; give a Trading")
        return {at: found[at] for at in sorted(found) if found[at] is not None}

    def _read_values(self, given: Any, problems: list[Problem]) -> list[float]:
        """A `Tax` or a `Trading` may state a value too, and then `given` may be None."""
        values = [nan] * len(problems)
        if given is not None and problems:
            values = self.axis.vector("values", given, POSITIVE)[0].tolist()
        for at, problem in enumerate(problems):
            for source in (problem.tax, trading := self.trading.get(at)):
                if stated := source and source.account_value:
                    if given is not None and not isclose(stated, values[at], rel_tol=1e-6):
                        raise InputError(
                            f"{self.axis.name(at)} is worth {values[at]:.2f} in values and "
                            f"{stated:.2f} in its {type(source).__name__}; make them equal"
                        )
                    values[at] = stated
            if np.isnan(values[at]):
                raise InputError(
                    f"values is None, and nothing says what {self.axis.name(at)} is worth"
                )
            if trading is not None and trading.account_value is None:
                self.trading[at] = copy.copy(trading)
                self.trading[at]._set(account_value=values[at])
        return values

    def _read_terms(self, at: int, problem: Problem) -> TradingTerms:
        try:
            return align_terms(problem, self.trading[at])
        except InputError as error:
            raise InputError(f"for {self.axis.name(at)}, {error}") from None

    def _read_limit(self, side: int, given: Any, problems: list[Problem], places: Any) -> Array:
        field, given = f"{SIDES[side]}_limit", as_series(inf if given is None else given)
        if is_pandas(given, "Series") and self.assets.labels is not None:
            self.assets.locate(field, given.index, complete=False)
            given = given.astype(object).reindex(self.assets.labels, fill_value=inf)
        limit = self.assets.vector(field, given, ALLOWANCE)[0].copy()
        if np.ndim(given) == 0 and (limit < inf).any():  # one number is not meant for cash
            for at, own in enumerate(places):
                limit[own[~counted(problems[at])]] = inf
                if at in self.terms and (cash := self.terms[at].cash) is not None:
                    limit[own[cash]] = inf
        return limit

    def _read_households(self, given: Any) -> dict[Any, list[int]]:
        groups: dict[Any, list[int]] = {}
        homes: dict[int, Any] = {}
        for name, members in _mapping("households", given).items():
            if isinstance(members, str) or not isinstance(members, Iterable):
                raise InputError(f"the household {name!r} is {members!r}; give a list of accounts")
            groups[name] = sorted({self._position("households", each) for each in members})
            for at in groups[name]:
                if (other := homes.setdefault(at, name)) != name:
                    raise InputError(
                        f"{self.axis.name(at)} is in the households {other!r} and {name!r}; "
                        "put it in one"
                    )
        return groups

    def linked_sets(self) -> list[list[int]]:
        """The positions of accounts that must be solved together. The last set has all those that
        the limits on trades touch, and may be empty."""
        is_limited, sets, limited = self.limits.trades.min(axis=0) < inf, [], list[int]()
        for home, household in enumerate(self.households):
            if any(is_limited[each.places].any() for each in household.members.values()):
                limited += household.members
            elif len(household.members) + (home in self.limits.gains) > 1:
                sets.append(list(household.members))
        return [*sets, limited]

    def budgets_of(self, accounts: Collection[int]) -> list[int]:
        """The households whose gains budgets some of these accounts must keep."""
        members = ((home, self.households[home].budgeted) for home in self.limits.gains)
        return [home for home, own in members if any(at in accounts for at in own)]

    def whole_limits(self, at: int) -> Array:
        """By side, the limits on trades as weights of one account."""
        return self.limits.trades[:, self.accounts[at].places] / self.accounts[at].value

    def charged(self, at: int, problem: Problem, multipliers: Amounts) -> Problem:
        """An account's `problem`, with the costs that the joint constraints' multipliers add."""
        on_trades = multipliers.trades[:, self.accounts[at].places]
        return charged(problem, on_trades, multipliers.gains.get(self.homes[at], 0.0))

    def trades(self, weights: Mapping[int, Array]) -> dict[int, Array]:
        return {at: own - self.accounts[at].given.holdings for at, own in weights.items()}

    def traded(self, trades: Trades) -> Array:
        """By side, the accounts' total trade of each asset, in currency."""
        total = np.zeros((2, self.assets.size))
        for at, own in trades.items():
            total[:, self.accounts[at].places] += self.accounts[at].value * by_side(own)
        return total

    @property
    def no_multipliers(self) -> Amounts:
        return Amounts(np.zeros_like(self.limits.trades), {})

    def limit_names(self, marked: Amounts) -> list[str]:
        """What a message calls each constraint whose amount is not zero."""
        limits = self.limits.trades
        names = [
            f"the {SIDES[side]} limit of {limits[side, at]:,.2f} on {self.assets.name(at)}"
            for side, at in np.argwhere(marked.trades).tolist()
        ]
        budgets = [self.households[at] for at, amount in marked.gains.items() if amount]
        return names + [f"the gains budget of {h.gains_budget:,.2f} of {h.name!r}" for h in budgets]

    def describe(self, marked: Amounts) -> str:
        names = self.limit_names(marked)
        return " and ".join(names[:8] + [f"{len(names) - 8} more"] * (len(names) > 8))


def _mapping(field: str, given: Any) -> dict[Any, Any]:
    if not (given is None or isinstance(given, Mapping) or is_pandas(given, "Series")):
        raise InputError(f"{field} is a {type(given).__name__}; give a mapping")
    return {} if given is None else dict(given.items())


def _union(problems: list[Problem]) -> tuple[Axis, list[Positions]]:
    """All the accounts' assets, and where each account's are among them."""
    axes = list(dict.fromkeys(each.risk.axis for each in problems)) or [Axis(0)]
    labels = [axis.labels for axis in axes if axis.labels is not None]
    if len(labels) < len(axes) and (labels or len({axis.size for axis in axes}) > 1):
        raise InputError(
            "the accounts' assets differ, and some have no labels to match them by; "
            "label every risk model"
        )
    if all(each.equals(labels[0]) for each in labels[1:]):
        return axes[0], [np.arange(axes[0].size)] * len(problems)
    union = labels[0].append(labels[1:]).unique()
    places = {axis: union.get_indexer(axis.labels) for axis in axes}
    return Axis(len(union), union), [places[each.risk.axis] for each in problems]
