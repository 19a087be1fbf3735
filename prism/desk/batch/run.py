"""What `prism.rebalance` returns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prism.desk.audit.chain import ACCEPTED, Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.outputs import stored_portfolio
from prism.model.labels import Axis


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
