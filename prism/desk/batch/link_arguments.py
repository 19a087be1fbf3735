"""The arguments that `rebalance` shares with `solve_jointly`, checked before any slow work."""

from collections.abc import Iterable, Iterator, Mapping
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from prism.desk.audit.inputs import plain_labels
from prism.desk.audit.links import SIDES, Limit, Links
from prism.desk.batch.entry import Job
from prism.model.errors import InputError
from prism.model.labels import listed, read_unaligned
from prism.model.numbers import ALLOWANCE, UPPER_LIMIT, is_pandas, to_floats, to_scalar
from prism.model.problem import Problem
from prism.model.trading import POSITIVE, Trading

if TYPE_CHECKING:  # a run from Python has no use for the readers
    from prism.desk.files.accounts.reader import Accounts


def with_names(accounts: Any) -> Any:
    """A Series of problems as a mapping. Anything else is left as it is."""
    if is_pandas(accounts, "Series") and all(isinstance(each, Problem) for each in accounts):
        return _by_name("accounts", accounts)
    return accounts


def read_links(households: Any, buy_limit: Any, sell_limit: Any, gains_budgets: Any) -> Links:
    """A household of one account, with no budget, ties it to nothing."""
    members = _read_households(households)
    budgets = {
        name: to_scalar(f"the gains budget of {name!r}", budget, UPPER_LIMIT)
        for name, budget in _by_name("gains_budgets", gains_budgets).items()
    }
    if unknown := [name for name in budgets if name not in members]:
        raise InputError(
            f"gains_budgets names {listed(unknown, len(unknown))}, which is not in households"
        )
    budgets = {name: budget for name, budget in budgets.items() if budget < inf and members[name]}
    limits = zip(SIDES, (buy_limit, sell_limit), strict=True)
    return Links(
        {name: own for name, own in members.items() if own[1:] or name in budgets},
        budgets,
        {side: own for side, given in limits if (own := _read_limit(f"{side}_limit", given))},
    )


def links_of(accounts: "Accounts") -> Links:
    """Those of a folder."""
    label, groups = accounts.universe.label, accounts.settings.identical if accounts.linked else ()
    return Links(
        {each.name: each.accounts for each in accounts.linked},
        {each.name: each.gains_allowed for each in accounts.linked if each.gains_allowed < inf},
        {side: Limit([*own.values()], [*own]) for side, own in accounts.trade_limits.items()},
        shares_trades=bool(accounts.linked or accounts.trade_limits),
        identical=[list(map(label, group)) for group in groups],
    )


def _by_name(field: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not (isinstance(given, Mapping) or is_pandas(given, "Series")):
        raise InputError(f"{field} is a {type(given).__name__}; give a mapping")
    named = {str(name): value for name, value in given.items()}
    if len(named) < len(given):
        raise InputError(f"{field} has two entries with one name; give each its own")
    return named


def _read_households(given: Any) -> dict[str, list[str]]:
    households, homes = {}, dict[str, str]()
    for name, members in _by_name("households", given).items():
        if isinstance(members, str) or not isinstance(members, Iterable):
            raise InputError(f"the household {name!r} is {members!r}; give a list of accounts")
        households[name] = sorted(set(map(str, members)))
        for account in households[name]:
            if (other := homes.setdefault(account, name)) != name:
                raise InputError(
                    f"{account!r} is in the households {other!r} and {name!r}; put it in one"
                )
    return households


def _read_limit(field: str, given: Any) -> Limit | None:
    if given is None or (isinstance(given, Mapping) and not given):
        return None
    values, axis = read_unaligned(field, given)
    for at in np.flatnonzero(~(values >= 0.0))[:1].tolist():
        to_scalar(
            f"{field} of {axis.name(at)}" if values.ndim else field, values.flat[at], ALLOWANCE
        )
    if not (is_finite := values < inf).any():
        return None
    if axis.labels is None:
        return Limit(values.tolist())
    return Limit(values[is_finite].tolist(), plain_labels(axis.labels[is_finite]))


class Terms:
    """What each account is worth and how it trades, where those are given apart from it."""

    def __init__(self, values: Any, trading: Any) -> None:
        self._value: float | None = None
        self._values: dict[Any, float] = {}  # by name, or else by position
        if isinstance(values, Mapping) or is_pandas(values, "Series"):
            self._values = _by_name("values", values)
        elif values is not None and (numbers := to_floats("values", values)).ndim:
            self._values = dict(enumerate(numbers.tolist()))
        elif values is not None:
            self._value = to_scalar("values", values, POSITIVE)
        for key, value in self._values.items():
            self._values[key] = to_scalar(f"values[{key!r}]", value, POSITIVE)
        self._trading = trading if isinstance(trading, Trading) else None
        self._tradings: dict[Any, Any] = {}  # likewise
        if isinstance(trading, list | tuple):
            self._tradings = dict(enumerate(trading))
        elif self._trading is None:
            self._tradings = _by_name("trading", trading)
        for name, each in self._tradings.items():
            if not isinstance(each, Trading | None):
                raise InputError(f"trading of {name!r} is a {type(each).__name__}; give a Trading")

    def require_known(self, accounts: list[str], links: Links) -> None:
        """For accounts whose names are known before the run."""
        known = set(accounts)
        for field, names in (
            ("households", links.household_of),
            ("values", [key for key in self._values if isinstance(key, str)]),
            ("trading", [key for key in self._tradings if isinstance(key, str)]),
        ):
            if unknown := [name for name in names if name not in known]:
                raise InputError(
                    f"{field} names {listed(unknown, len(unknown))}, which is not in accounts"
                )
        for field, given in (("values", self._values), ("trading", self._tradings)):
            if 0 in given and len(given) != len(accounts):
                raise InputError(
                    f"{field} has {len(given)} entries for {len(accounts)} accounts; "
                    "give one for each"
                )

    def given_to(self, jobs: Iterable[Job], links: Links, breaches: str) -> Iterator[Job]:
        for job in jobs:
            yield job._replace(
                breaches=breaches,
                value=self._values.get(job.name, self._values.get(job.position, self._value)),
                trading=self._tradings.get(
                    job.name, self._tradings.get(job.position, self._trading)
                ),
                may_be_linked=bool(links.limits) or job.name in links.household_of,
                has_losses=links.shares_trades and job.name in links.household_of,
            )
