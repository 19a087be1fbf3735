"""What `prism.rebalance` returns."""

from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Any

from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.joint_summary import FIGURES, LIMIT_FIELDS
from prism.desk.audit.outputs import stored_portfolio
from prism.model.labels import Axis
from prism.model.status import Status


@dataclass(frozen=True, eq=False, repr=False)
class RunTotal:
    """`Run.total`: the outcome of the accounts that a household or a limit links.

    Attributes
    ----------
    status : Status
        ``certified`` or ``feasible`` if all of them are accepted, and else that of one that is not.
    explanation : str
        The status in words.
    objective, bound, gap : float
        In currency, for the weights of those that have a portfolio: the sum of each account's
        objective times its value, a value that no portfolios can beat, and their difference.
    limits : DataFrame
        ``ticker``, ``side``, ``limit``, ``used`` and ``multiplier``, as in ``blocks.csv``.
    households : DataFrame
        By name: its ``accounts``, the ``gains`` of its orders and their ``disallowed`` losses, its
        ``gains_budget`` and ``gains_multiplier``, and the securities ``washed`` of necessity.
    """

    status: Status
    explanation: str
    objective: float
    bound: float
    gap: float
    limits: Any
    households: Any

    def __repr__(self) -> str:
        return f"RunTotal({self.status}: {self.explanation})"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The outcome of `rebalance`, with one record for each account.

    Attributes
    ----------
    summary : dict
        The figures for the whole run, as in ``summary.json``: the count of each status, the
        timings, the notes and the breaches.
    records : dict
        Each account's audit record, by name, in the order given.
    folder : Path or None
        Where the audit trail and the tables were written, or None if no ``out`` was given.
    seal : str or None
        The digest that stands for the whole folder. Keep it somewhere else, to give to
        ``prism verify --seal``. None if no ``out`` was given.
    """

    summary: Record
    records: dict[str, Record]
    folder: Path | None
    seal: str | None
    _stored: Unpacker

    @property
    def total(self) -> RunTotal | None:
        """The joint outcome, or None for a run with neither households nor limits."""
        if (joint := self.summary.get("joint")) is None:
            return None
        import pandas as pd

        figures = {name: nan if joint[name] is None else joint[name] for name in FIGURES}
        return RunTotal(
            Status(joint["status"]),
            joint["explanation"],
            **figures,
            limits=pd.DataFrame(joint["limits"], columns=LIMIT_FIELDS),
            households=pd.DataFrame.from_dict(joint["households"], orient="index"),
        )

    def weights(self, account: Any) -> Any:
        """An account's new weights, or None unless it is ``certified`` or ``feasible``."""
        return self._vector(account, "weight")

    def trades(self, account: Any) -> Any:
        """Its new weights less its holdings, or None likewise."""
        return self._vector(account, "trade")

    def _vector(self, account: Any, name: str) -> Any:
        record, stored = self.records[str(account)], self._stored
        if record["status"] not in ACCEPTED:
            return None
        weights, holdings, risk = stored_portfolio(stored, record)
        values = weights - holdings if name == "trade" else weights
        return Axis(len(values), stored.labels(risk)).label(values, name)

    def __repr__(self) -> str:
        return f"Run({self.summary['accounts']} accounts: {self.summary['statuses']})"
