"""The outcome of accounts that were solved together, and its certificate."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from prism.model.allocation import BUY, SELL, Allocation
from prism.model.frozen import Array, Flags
from prism.model.joint import SIDES, Amounts, Joint
from prism.model.multipliers import Multipliers
from prism.model.status import Status
from prism.model.trading import label_at

# An account's weights, and its multipliers under the costs that the shared multipliers add. Without
# weights, they are a Farkas certificate.
Answer = tuple[Array | None, Multipliers]


class Dual(NamedTuple):
    """Multipliers for the joint constraints, and each account's answer to them."""

    shared: Amounts
    answers: dict[int, Answer]


class JointCertificate(NamedTuple):
    dual: Dual  # which bounds the accounts that have a portfolio
    ray: Dual | None  # for the problems `without_objective`: a Farkas certificate for all accounts
    waived: dict[int, Flags]  # by household, the securities that had to be both bought and sold


@dataclass(eq=False, repr=False)
class Total:
    """`Solutions.total`. ``prism.check(solutions)`` recomputes its status and figures.

    Attributes
    ----------
    status : Status
        ``certified`` or ``feasible`` if every account has a portfolio, and ``infeasible`` if it is
        proved that one cannot. The portfolios that there are keep the joint constraints regardless.
    explanation : str
        The status in words. It names limits that cannot be met, and wash sales that were forced.
    objective, bound, gap : float
        In currency: the sum of each account's objective times its value, a value that no feasible
        portfolios can beat, and their difference.
    buy_multipliers, sell_multipliers : array or Series, shape (N,)
        The rate at which the objective falls as each limit rises. Every account trades the asset as
        if its cost were higher by this much.
    gains_multipliers : dict
        The same for each household's gains budget.
    limits : DataFrame
        One row for each limit on trades: ``ticker``, ``side``, ``limit``, ``used`` and
        ``multiplier``. What is used is that of the weights, in currency.
    """

    status: Status
    explanation: str
    objective: float
    bound: float
    gap: float
    _joint: Joint
    _certificate: JointCertificate
    _used: Array
    # By account, what its weights and its orders were held to. An unlinked account has neither.
    _allocations: dict[int, Allocation] = field(default_factory=dict)
    _order_allocations: dict[int, Allocation] = field(default_factory=dict)

    @property
    def buy_multipliers(self) -> Any:
        return self._joint.assets.label(self._certificate.dual.shared.trades[BUY].copy(), "buy")

    @property
    def sell_multipliers(self) -> Any:
        return self._joint.assets.label(self._certificate.dual.shared.trades[SELL].copy(), "sell")

    @property
    def gains_multipliers(self) -> dict[Any, float]:
        joint, found = self._joint, self._certificate.dual.shared.gains
        return {joint.households[at].name: found.get(at, 0.0) for at in joint.limits.gains}

    @property
    def limits(self) -> Any:
        import pandas as pd

        limits, multipliers = self._joint.limits.trades, self._certificate.dual.shared.trades
        asset, side = np.nonzero(np.inf > limits.T)
        columns = {"ticker": label_at(asset, self._joint.assets), "side": np.array(SIDES)[side]}
        amounts = {"limit": limits, "used": self._used, "multiplier": multipliers}
        return pd.DataFrame(columns | {name: each[side, asset] for name, each in amounts.items()})

    def __repr__(self) -> str:
        figures = f"objective={self.objective:.6g}, gap={self.gap:.2g}"
        return f"Total({self.status}: {self.explanation} {figures})"
