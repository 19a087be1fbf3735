"""The ``prism`` command. Each subcommand imports only what it needs, so `verify` has no engine."""

import argparse
import json
import os
import shlex
import sys
import traceback
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from prism import __version__
from prism.model.errors import InputError

ALL_ACCEPTED, SOME_NOT, COULD_NOT_RUN, INTERRUPTED = 0, 1, 2, 130
_MOST_LISTED = 10


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    try:
        return arguments.run(arguments)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as error:
        _say(f"prism: error: {str(error) or 'out of memory'}", file=sys.stderr)
        if not isinstance(error, InputError):
            _suggest_resume(arguments)
    except KeyboardInterrupt:
        _say("prism: interrupted", file=sys.stderr)
        _suggest_resume(arguments)
        return INTERRUPTED
    except Exception:
        # Python's own exit code, 1, would say that the run had finished.
        traceback.print_exc()
    return COULD_NOT_RUN


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="prism", description="Rebalance a book of accounts, with an audit trail."
    )
    parser.add_argument("--version", action="version", version=f"prism {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, purpose: str, codes: str, folder: str) -> Any:
        sub = commands.add_parser(
            name, help=purpose, description=purpose, epilog=codes, allow_abbrev=False
        )
        sub.add_argument("folder", metavar=folder, type=_path)
        sub.set_defaults(run=run)
        return sub.add_argument

    add = command("demo", _demo, "write an example accounts folder to copy and edit", "", "DIR")
    add("--accounts", type=int, default=12, metavar="M", help="default: %(default)s")
    add("--assets", type=int, default=200, metavar="N", help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add(
        "--taxable",
        action=argparse.BooleanOptionalAction,
        help="include tax lots and orders (default: only in a small book)",
    )

    codes = "Exit code: 0 all accounts read, 1 some not, 2 could not run."
    add = command(
        "inspect", _inspect, "show what is read from a folder, with no solve", codes, "DIR"
    )
    add("--json", action="store_true", help="a list with one object for each account")

    codes = "Exit code: 0 all accounts accepted, 1 some not, 2 could not run."
    add = command("rebalance", _rebalance, "solve every account in a folder", codes, "DIR")
    add("--out", required=True, metavar="RUN", help="a new or empty folder for the results")
    add("--window", metavar="TIME", help="time for the whole book, such as 90s, 25m or 1h30m")
    add("--workers", type=int, metavar="N", help="accounts in hand at once (default: all cores)")
    add("--resume", action="store_true", help="finish an interrupted run")
    add("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
    add("--device", choices=("auto", "cpu", "gpu"), default="auto", help="default: %(default)s")
    add("--no-progress", dest="progress", action="store_false", help="hide the progress bar")

    codes = "Exit code: 0 verified, 1 not verified, 2 could not run."
    add = command("verify", _verify, "recheck a run without the engine", codes, "RUN")
    add("--seal", metavar="DIGEST", help="the seal that the run printed when it finished")

    codes = "Exit code: 0 all accounts carried, 1 some could not be read, 2 could not run."
    purpose = "write the next day's folder, from a run's orders or their real fills"
    add = command("roll", _roll, purpose, codes, "DIR")
    add("source", metavar="RUN", type=_path, help="the finished run that was made from DIR")
    add("--out", dest="next", required=True, metavar="NEXT", type=_path, help="a new folder")
    add("--as-of", type=_day, metavar="YYYY-MM-DD", help="default: the next weekday")
    add("--fills", type=_path, metavar="FILE", help="what was traded (default: the run's orders)")

    purpose = "compile the engine into its cache, for an image or a cluster"
    commands.add_parser("compile", help=purpose, description=purpose).set_defaults(run=_compile)
    return parser


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2026-01-05") from None


def _demo(arguments: argparse.Namespace) -> int:
    from prism.desk.files.demo.example_folder import write_demo

    folder, accounts, assets = arguments.folder, arguments.accounts, arguments.assets
    write_demo(folder, accounts, assets, taxable=arguments.taxable, seed=arguments.seed)
    _say(f"Wrote {_counted(accounts)} over {assets:,} simulated assets to {folder}")
    _say(f"Next: prism rebalance {shlex.quote(str(folder))} --out run")
    return ALL_ACCEPTED


def _inspect(arguments: argparse.Namespace) -> int:
    from prism.desk.files.accounts.reader import read_accounts
    from prism.desk.files.report.inspection import as_json, as_text

    book = read_accounts(arguments.folder)
    accounts = [book.inspect(name) for name in book.names]
    if arguments.json:
        print(json.dumps([as_json(account) for account in accounts], indent=2))
        for note in book.notes:
            _say(f"note: {note}", file=sys.stderr)
    else:
        for line in as_text(book, accounts):
            _say(line)
    return SOME_NOT if any(account.error for account in accounts) else ALL_ACCEPTED


def _rebalance(arguments: argparse.Namespace) -> int:
    from prism.desk.audit.chain import ACCEPTED
    from prism.desk.batch.households import crossed_orders
    from prism.desk.batch.options import read_options
    from prism.desk.batch.rebalance import Origin, run_accounts
    from prism.desk.files.accounts.reader import read_accounts
    from prism.desk.files.report.breaches import describe, hard_breaches, soft_breaches
    from prism.desk.files.report.page import render_report

    names = "out", "window", "workers", "resume", "scheduler", "device", "progress"
    options = read_options(*(getattr(arguments, name) for name in names))
    began = perf_counter()
    book = read_accounts(arguments.folder)
    notes, doubts = tuple(book.notes), tuple(book.doubts)
    seconds, review = perf_counter() - began, partial(crossed_orders, book)
    as_of, currency = book.settings.as_of, book.settings.currency
    origin = Origin(book.digests, notes, doubts, seconds, render_report, review, as_of, currency)
    run = run_accounts(
        [(name, partial(book.account, name)) for name in book.names], options, origin
    )

    summary, records = run.summary, run.records.values()
    own_doubts = [f"{r['account']}: {doubt}" for r in records for doubt in r.get("doubts", ())]
    shared_doubts = summary.get("doubts", ())  # a finished run of format 1 has none
    _list([f"CHECK: {doubt}" for doubt in (*shared_doubts, *own_doubts)])
    _list([f"note: {note}" for note in summary["notes"] if note not in shared_doubts])
    refused = [record for record in records if record["status"] not in ACCEPTED]
    _list([f"{r['account']}: {r['status']}: {r['explanation']}" for r in refused])
    accepted = [record for record in records if record["status"] in ACCEPTED]
    broken = [record for record in accepted if hard_breaches(record)]
    _list(
        [f"{r['account']}: BREACH: its orders break {describe(hard_breaches(r))}" for r in broken]
    )
    soft = {r["account"]: found for r in accepted if (found := soft_breaches(r))}
    _list([f"{name}: soft rule: exceeds {describe(found)}" for name, found in soft.items()])
    _say(f"{_tally(summary['statuses'])} in {summary['wall_seconds']:.2f} s")
    if summary["completed"]:
        p50, p99 = 1e3 * summary["p50_seconds"], 1e3 * summary["p99_seconds"]
        _say(f"Per account: p50 {p50:.1f} ms, p99 {p99:.1f} ms")
    _say(f"Missed: {summary['missed_rate']:.1%}. Audit coverage: {summary['audit_coverage']:.1%}")
    if broken:
        _say(f"The orders of {_counted(len(broken))} break a rule; see breaches.csv")
    if noted := sum(bool(record["notes"]) for record in records):
        _say(f"The report has notes on {_counted(noted)}")
    _say(f"Report: {Path(arguments.out) / 'report.html'}")
    _say(f"Seal: {run.seal}")
    return SOME_NOT if refused else ALL_ACCEPTED


def _roll(arguments: argparse.Namespace) -> int:
    from prism.desk.ledger.roll import roll

    fills: dict[str, Any] = {"fills": arguments.fills} if arguments.fills else {}
    rolled = roll(arguments.folder, arguments.source, arguments.next, arguments.as_of, **fills)
    _list([f"note: {note}" for note in rolled.notes])
    _list([f"{name}: NOT ROLLED: {reason}" for name, reason in rolled.unread.items()])
    counts = {"traded": rolled.traded, "unchanged": rolled.unchanged, "not rolled": rolled.unread}
    tally = _tally({word: len(names) for word, names in counts.items() if names})
    _say(f"Wrote {tally} to {arguments.next}" + (f", as of {rolled.as_of}" if rolled.as_of else ""))
    _say("Bring its prices up to date before the next rebalance.")
    return SOME_NOT if rolled.unread else ALL_ACCEPTED


def _verify(arguments: argparse.Namespace) -> int:
    from prism.desk.audit.verify import verify

    found = verify(arguments.folder, arguments.seal)
    if found.faults:
        _say(f"NOT VERIFIED: {arguments.folder}")
        _list(found.faults)
        return SOME_NOT
    _say(f"Verified {_tally(Counter(record['status'] for record in found.records.values()))}")
    _say(f"Seal: {found.seal}")
    return ALL_ACCEPTED


def _compile(_: argparse.Namespace) -> int:
    from prism.compiler.cache import cache_folder
    from prism.solve import warm_up

    warm_up("auto")
    _say(f"The compiled engine is in {cache_folder()}")
    return ALL_ACCEPTED


def _suggest_resume(arguments: argparse.Namespace) -> None:
    out = getattr(arguments, "out", None)
    if out and Path(out, "run.json").exists():
        _say("Recorded accounts are safe; add --resume to finish the run.", file=sys.stderr)


def _counted(accounts: int) -> str:
    return f"{accounts:,} account{'' if accounts == 1 else 's'}"


def _tally(statuses: Mapping[str, int]) -> str:
    parts = ", ".join(f"{count:,} {status}" for status, count in sorted(statuses.items()))
    return f"{_counted(sum(statuses.values()))} ({parts or 'none'})"


def _list(items: list[str]) -> None:
    for item in items[:_MOST_LISTED]:
        _say(f"  {item}")
    if len(items) > _MOST_LISTED:
        _say(f"  and {len(items) - _MOST_LISTED:,} more")


def _say(text: str, file: Any = None) -> None:
    """Print users' text without letting it steer the terminal, in any console encoding."""
    file = file or sys.stdout
    text = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    encoding = getattr(file, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=file)
