"""Rebalances many accounts inside a window."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from contextlib import AbstractContextManager, nullcontext
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from prism.desk.audit.blocks import BLOCKS, blocks_table
from prism.desk.audit.chain import FORMATS, REPORT, SUMMARY, Record, in_input_order
from prism.desk.audit.inputs import Packer, Unpacker
from prism.desk.audit.links import Links
from prism.desk.audit.run_writer import RunWriter, open_run
from prism.desk.audit.summary import earlier_wall, summary_json
from prism.desk.audit.tables import TableLines
from prism.desk.audit.whole_run import whole_run
from prism.desk.batch.chunks import Chunks, Handling
from prism.desk.batch.compiled_rows import CompiledAssetRows
from prism.desk.batch.dispatcher import Dispatcher
from prism.desk.batch.entry import Entry, Job, Solver
from prism.desk.batch.link_arguments import Terms, read_links, with_names
from prism.desk.batch.local import local_solver
from prism.desk.batch.options import RunOptions, read_options
from prism.desk.batch.recorder import MemoryWriter, Recorder
from prism.desk.batch.run import Run
from prism.desk.batch.stream import changed_inputs, jobs_from, require_same_files, unrecorded
from prism.desk.batch.table_writer import TableWriter
from prism.desk.batch.units import Units
from prism.desk.batch.window import Window
from prism.model.errors import InputError

_FINISH_ELSEWHERE = "Finish it with that release, or start a new run in another folder"


class Origin(NamedTuple):
    """What the command line knows about a folder beyond its accounts."""

    files: dict[str, str] | None = None  # the digest of each file that was read
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # the notes on what is legal but implausible
    seconds: float = 0.0  # spent reading what the accounts share; the window covers it
    report: Callable[[Record, list[Record], TableLines], str] | None = None
    # Gives the doubts about a run that has to be finished without the folder's links.
    review: Callable[[dict[str, Record], TableLines], Iterable[str]] | None = None
    as_of: date | None = None  # the trade date
    currency: str | None = None


def rebalance(
    accounts: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    window: Any = None,
    workers: int | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    device: str = "auto",
    progress: bool = False,
    breaches: str = "accept",
    values: Any = None,
    households: Mapping[Any, Any] | None = None,
    buy_limit: Any = None,
    sell_limit: Any = None,
    gains_budgets: Mapping[Any, float] | None = None,
    trading: Any = None,
) -> Run:
    """Solve many accounts in parallel, and give each exactly one record.

    A slow, infeasible or malformed account gets its own status, and holds up no other.
    Accounts that a household or a limit links are solved together, as by `solve_jointly`, and
    whichever of them fail, the others keep every joint constraint.

    Parameters
    ----------
    accounts : mapping, or iterable of (name, account)
        The accounts by name, consumed as a stream. An account is a `Problem`, an object with
        ``problem`` and ``trading``, or a callable that builds either, which is called on a
        worker thread. Accounts should share one risk model object.
    out : path, optional
        A new or empty folder for the audit trail and the tables, which ``prism verify``
        checks. Without it, every account's inputs and answer stay in memory.
    window : float, timedelta or str, optional
        Seconds, or text such as ``"25m"``, for reading, solving, checking and recording.
        It opens once the engine is loaded.
    workers : int, optional
        How many threads to use. By default, one per core. The answers do not depend on it.
    resume : bool
        Finish the interrupted run in `out`, in a new window. It is refused if a recorded
        account has changed.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the solving.
    device : {"auto", "cpu", "gpu"}
        Where each account is solved. ``"auto"`` chooses for each problem, as `solve` does.
    progress : bool
        Show a progress bar on standard error.
    breaches : {"accept", "reject"}
        What becomes of an account whose orders break a rule. A ``rejected`` one has no orders
        in the tables. An account's own attribute ``breaches`` comes first.
    values : mapping, Series or array, optional
        What each account is worth, in currency. A linked account needs it, unless its `Tax`, its
        `Trading` or its own attribute ``account_value`` says.
    households : mapping from name to accounts, optional
        No member buys what another sells at a loss. If one cannot be read, its recent trades are
        not known, so the others are ``invalid_input`` too.
    buy_limit, sell_limit : per-asset, optional
        In currency, on the sum over all accounts. A name that is left out has no limit.
    gains_budgets : mapping from household to float, optional
        The most net gain that its accounts may realise together, in currency.
    trading : mapping from account to Trading, or one Trading, optional
        The terms of the orders. An account's own attribute ``trading`` comes first.

    Returns
    -------
    Run
        With ``summary``, ``records``, ``weights(name)``, ``trades(name)``, ``total`` and
        ``seal``.

    Raises
    ------
    InputError
        For a bad argument, or an `out` that is taken. Never for one bad account.
    OSError
        When the disk or the cluster fails. What was recorded stays, and can be resumed.
    """
    options = read_options(out, window, workers, resume, scheduler, device, progress, breaches)
    links = read_links(households, buy_limit, sell_limit, gains_budgets)
    return run_accounts(with_names(accounts), options, Origin(), links, Terms(values, trading))


def run_accounts(
    accounts: Any, options: RunOptions, origin: Origin, links: Links, terms: Terms
) -> Run:
    jobs, review = jobs_from(accounts), None
    if isinstance(accounts, Mapping | list):
        terms.require_known([job.name for job in jobs_from(accounts)], links)
    packer, handling = Packer(), Handling(options.device, compare=origin.report is not None)
    total = len(accounts) if isinstance(accounts, Sized) else None
    with _solver(options, handling) as solver, _writer(options, origin, links) as writer:
        _load_compiled_code()
        window = Window(options.window, origin.seconds)
        if links and origin.review and writer.manifest["formats"] != FORMATS:
            links, review = Links(), origin.review  # an earlier format has no place for them
        jobs = terms.given_to(jobs, links, options.breaches)
        if isinstance(writer, RunWriter):
            jobs = _left_to_do(jobs, writer, origin, links, packer)
            if writer.seal is not None:
                return _sealed_run(writer, writer.seal)
            writer.begin()
        earlier, done = earlier_wall(writer.records), len(writer.records)
        bar = tqdm(total=total, initial=done, unit=" accounts", disable=not options.progress)
        with TableWriter(writer) if isinstance(writer, RunWriter) else nullcontext() as tables:
            recorder = Recorder(writer, window, partial(_announce, bar, tables))
            units = Units(links, solver, packer, window, handling.compare)
            units.resume(writer.records, Unpacker(writer.store).document)
            pieces = units.pieces(recorder.watch(jobs), list(writer.records))
            chunks, write = Chunks(window, handling), partial(_write_tables, window, tables)
            with bar, Dispatcher(pieces, units.work, chunks, solver, write) as dispatcher:
                recorder.drain(dispatcher, solver.require_working)
            records = in_input_order(writer.records)
            files = tables.finish(records) if tables else {}
        stored = Unpacker(writer.store)
        lines = TableLines(stored, writer.manifest)
        found = [*units.doubts, *(review(records, lines) if review else ())]
        totals: Record = {
            "accounts": recorder.accounts,
            "window": window.length,
            "workers": solver.workers,
            "wall": earlier + window.elapsed(),
            "reading": origin.seconds,
            "recording": recorder.seconds + (tables.seconds if tables else 0.0),
            "notes": [*found, *origin.notes],
            "doubts": [*found, *origin.doubts],
        }
        if not isinstance(writer, RunWriter):
            summary = whole_run(records, totals, stored, writer.manifest, audited=False).summary
            return Run(summary, records, None, None, stored)
        with writer.store.held_open():
            blocks, summary = whole_run(records, totals, stored, writer.manifest)
            if blocks:
                files[BLOCKS] = writer.write(BLOCKS, blocks_table(blocks))
            files[SUMMARY] = writer.write(SUMMARY, summary_json(summary))
            if origin.report is not None:
                page = origin.report(summary, list(records.values()), lines)
                files[REPORT] = writer.write(REPORT, page.encode("utf-8", "backslashreplace"))
        return Run(summary, records, writer.folder, writer.close(files, totals)["sha256"], stored)


def _load_compiled_code() -> None:
    """So that the window does not pay for a first compilation."""
    CompiledAssetRows([0])("", np.ones(1))


def _solver(options: RunOptions, handling: Handling) -> AbstractContextManager[Solver]:
    if options.scheduler is None:
        return local_solver(options.workers, options.device)
    from prism.desk.batch.cluster import cluster_solver

    return cluster_solver(options.scheduler, options.workers, handling, options.window)


def _writer(
    options: RunOptions, origin: Origin, links: Links
) -> AbstractContextManager[RunWriter | MemoryWriter]:
    as_of = origin.as_of and origin.as_of.isoformat()
    source: Record = {"files": origin.files, "as_of": as_of, "currency": origin.currency}
    if links:
        source["links"] = links.to_json()
    if options.out is None:
        return nullcontext(MemoryWriter(source))
    return open_run(options.out, options.resume, source)


def _left_to_do(
    jobs: Iterator[Job], writer: RunWriter, origin: Origin, links: Links, packer: Packer
) -> Iterator[Job]:
    # A run of an earlier store format is finished in that format, with its columns.
    formats = writer.manifest["formats"]
    if formats["audit"] != FORMATS["audit"] and writer.seal is None:
        raise InputError(
            f"cannot resume: an earlier release began this run, in audit format {formats['audit']} "
            f"and under its own rules for tax and orders. {_FINISH_ELSEWHERE}"
        )
    require_same_files(writer.manifest["source"]["files"], origin.files)
    earlier_folder_run = formats != FORMATS and origin.files is not None
    if earlier_folder_run and writer.seal is not None:
        return iter(())  # finished, from these very files, which may have been read in another way
    if links != Links.of_run(writer.manifest):
        raise changed_inputs("the households, their gains budgets or the limits differ")
    try:
        jobs = unrecorded(jobs, writer.records, packer)
    except InputError:
        if not earlier_folder_run:
            raise
        raise InputError(
            "cannot resume: an earlier release began this run, and read the same files in another "
            f"way. {_FINISH_ELSEWHERE}"
        ) from None
    if writer.seal is not None and (extra := next(jobs, None)):
        raise changed_inputs(f"the run is finished, and the account {extra.name!r} is new")
    return jobs


def _write_tables(window: Window, tables: TableWriter | None) -> None:
    # The tables have no deadline, so a run that may need all of its window leaves them for last.
    if tables and window.remaining() > 3 * window.elapsed():
        tables.take_turn()


def _announce(bar: tqdm, tables: TableWriter | None, group: list[Entry]) -> None:
    bar.update(len(group))
    if tables:
        tables.follow(group)


def _sealed_run(writer: RunWriter, seal: Record) -> Run:
    records, stored = in_input_order(writer.records), Unpacker(writer.store)
    with writer.store.held_open():
        summary = whole_run(records, seal["totals"], stored, writer.manifest).summary
    return Run(summary, records, writer.folder, seal["sha256"], stored)
