"""What a run asks of each account, read from its sealed files.

Every digest is checked. The proofs are not, since they decide nothing in the books, and
`prism verify` is there to check them.
"""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from prism.desk.audit.chain import (
    ACCEPTED,
    ARRAYS,
    SEAL,
    Chain,
    DamagedRun,
    Record,
    read_chain,
    read_manifest,
    read_seal,
)
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.outputs import Portfolio, stored_portfolio
from prism.desk.audit.store import Store
from prism.desk.audit.tables import TableLines
from prism.desk.batch.stream import changed_files
from prism.desk.files.accounts.corporate_actions import TABLE
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.parse.exports import squash
from prism.model.errors import InputError
from prism.model.labels import listed


@dataclass(eq=False, slots=True)
class Order:
    account: str
    ticker: str
    shares: float  # negative for a sale
    price: float
    name: str | None = None  # its order_id, which runs of formats 1 and 2 lack
    lots: list[int] = field(default_factory=list)  # the numbers of those to sell, in turn


@dataclass
class Outcome:
    """An accepted account has a portfolio, and perhaps orders."""

    status: str
    explanation: str
    portfolio: Portfolio | None = None
    orders: list[Order] | None = None


def read_run(run: Path, accounts: Accounts, folder: Path) -> dict[str, Outcome]:
    """The outcomes by account. Refuses a run that is damaged, or of another folder."""
    try:
        manifest = read_manifest(run)
        _require_made_from(manifest, run, accounts, folder)
        chain, store = read_chain(run, manifest), Store(run / ARRAYS)
        _require_sealed(run, chain)
        store.scan(chain.arrays_end)
        stored = Unpacker(store)
        tables = TableLines(stored, manifest)
        with store.held_open():
            return {
                name: _outcome(record, stored, tables, accounts)
                for name, record in chain.records.items()
            }
    except DamagedRun as error:
        raise InputError(f"{run} cannot be rolled, as it does not verify: {error}") from None


def _require_made_from(manifest: Record, run: Path, accounts: Accounts, folder: Path) -> None:
    files = manifest["source"]["files"]
    if files is None:
        raise InputError(f"{run} was made from Python, not from {folder}")
    # Tomorrow's corporate actions are often known only after today's run.
    free = {squash(TABLE), *(squash(path.stem) for path in accounts.paths.get(TABLE, ()))}
    if manifest["formats"]["store"] < 3:  # its release left a file of this name unread
        free.add("households")
    changed = changed_files(files, accounts.digests)
    if changed := [name for name in changed if squash(Path(name).stem) not in free]:
        raise InputError(
            f"{run} was made from another folder, or {folder} has changed since: they differ in "
            f"{listed(changed, len(changed))}"
        )


def _require_sealed(run: Path, chain: Chain) -> None:
    seal = read_seal(run, chain)
    if seal is None:
        raise DamagedRun(f"{SEAL} is missing: the run was interrupted, and can be resumed")
    for name, digest in seal["files"].items():
        if not (run / name).is_file():
            raise DamagedRun(f"{name} is missing")
        with (run / name).open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != digest:
                raise DamagedRun(f"{name} has been changed since it was sealed")


def _outcome(record: Record, stored: Unpacker, tables: TableLines, accounts: Accounts) -> Outcome:
    outcome = Outcome(record["status"], record["explanation"])
    if record["status"] not in ACCEPTED:
        return outcome
    outcome.portfolio = stored_portfolio(stored, record)
    if record["orders"]:
        label = accounts.universe.label
        outcome.orders = [
            Order(record["account"], label(line.ticker), line.shares, line.price, line.order_id)
            for line in tables.orders(record)
        ]
        arrays = stored.document(record["output_sha256"])["orders"]["arrays"]
        shares, assets, lots = (
            stored.array(arrays[n]) for n in ("shares", "sold_asset", "sold_lot")
        )
        places = np.searchsorted(np.flatnonzero(shares), assets)
        for place, lot in zip(places.tolist(), lots.tolist(), strict=True):
            outcome.orders[place].lots.append(lot)
    return outcome
