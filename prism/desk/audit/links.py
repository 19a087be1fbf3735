"""What ties a run's accounts together: households, their gains budgets, and limits on trades."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

from prism.desk.audit.blobs import exact
from prism.desk.audit.chain import Record
from prism.desk.audit.inputs import Unpacker
from prism.model.frozen import Flags
from prism.model.joint import Joint
from prism.model.problem import Problem

SIDES = ("buy", "sell")


class Limit(NamedTuple):
    """In currency: one amount for every asset, one for each in turn, or some by their labels."""

    amounts: float | list[float]
    assets: list[str | int] | None = None

    def among(self, known: set[Any]) -> Any:
        """As `Joint` takes it, for accounts that have the `known` assets."""
        if self.assets is None or not isinstance(self.amounts, list):
            return self.amounts
        pairs = zip(self.assets, self.amounts, strict=True)
        return {asset: amount for asset, amount in pairs if asset in known} or None


@dataclass(frozen=True)
class Links:
    """It is stored in ``run.json``, so a resumed run and `verify` see the same."""

    households: dict[str, list[str]] = field(default_factory=dict)
    gains_budgets: dict[str, float] = field(default_factory=dict)
    limits: dict[str, Limit] = field(default_factory=dict)  # by side
    # Whether each account was given its household's recent trades, as those of a folder are.
    shares_trades: bool = False
    # A folder's groups of identical names. From Python, only each account's `Tax` has them.
    identical: list[list[str]] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.households or self.limits)

    @cached_property
    def household_of(self) -> dict[str, str]:
        return {account: name for name, members in self.households.items() for account in members}

    @cached_property
    def limited_assets(self) -> set[Any]:
        return {asset for limit in self.limits.values() for asset in limit.assets or ()}

    def limits_any(self, assets: Iterable[Any]) -> bool:
        """Whether an account with these assets falls under a limit."""
        unnamed = any(limit.assets is None for limit in self.limits.values())
        return unnamed or (bool(self.limits) and not self.limited_assets.isdisjoint(assets))

    def among(self, accounts: Iterable[str]) -> "Links":
        """The limits, and the households of these accounts with no other members."""
        households: dict[str, list[str]] = {}
        for account in filter(self.household_of.__contains__, accounts):
            households.setdefault(self.household_of[account], []).append(account)
        budgets = {h: self.gains_budgets[h] for h in households if h in self.gains_budgets}
        return Links(households, budgets, self.limits, self.shares_trades, self.identical)

    def to_json(self) -> Record:
        def stored(amounts: float | list[float]) -> Any:
            return list(map(exact, amounts)) if isinstance(amounts, list) else exact(amounts)

        return {
            "households": self.households,
            "gains_budgets": self.gains_budgets,
            "limits": {
                side: {"amounts": stored(limit.amounts), "assets": limit.assets}
                for side, limit in self.limits.items()
            },
            "shares_trades": self.shares_trades,
            "identical": self.identical,
        }

    @classmethod
    def of_run(cls, manifest: Record) -> Self:
        def read(amounts: Any) -> float | list[float]:
            return list(map(float, amounts)) if isinstance(amounts, list) else float(amounts)

        if (stored := manifest["source"].get("links")) is None:
            return cls()
        limits = {
            s: Limit(read(own["amounts"]), own["assets"]) for s, own in stored["limits"].items()
        }
        return cls(**stored | {"limits": limits})


class Member(NamedTuple):
    """The stored inputs of a linked account."""

    problem: Problem
    trading: Any
    value: float | None
    losses: Flags | None

    @classmethod
    def read(cls, stored: Unpacker, digest: str) -> Self:
        problem = stored.problem(digest)
        trading = stored.trading(digest, problem)
        return cls(problem, trading, stored.value(digest), stored.losses(digest))


def joint_of(members: Mapping[str, Member], links: Links) -> Joint:
    """The joint problem of these accounts. Their order, and that of their households, is kept."""
    own = links.among(members)
    axes = {each.problem.risk.axis for each in members.values()} if own.limits else ()
    known = {label for axis in axes if axis.labels is not None for label in axis.labels.tolist()}
    buy, sell = (own.limits[s].among(known) if s in own.limits else None for s in SIDES)
    # A folder's budget is for the household's lots, whose accounts may all have been refused.
    taxed = {own.household_of.get(name) for name, each in members.items() if each.problem.tax}
    budgets = {h: x for h, x in own.gains_budgets.items() if h in taxed or not own.shares_trades}
    return Joint(
        {name: each.problem for name, each in members.items()},
        [each.value for each in members.values()],
        own.households,
        buy,
        sell,
        budgets,
        {name: each.trading for name, each in members.items() if each.trading},
        {at: each.losses for at, each in enumerate(members.values()) if each.losses is not None},
        own.identical,
    )
