"""The ``prism`` command. Each subcommand imports only what it needs, so `verify` has no engine."""

import argparse
import json
import os
import shlex
import sys
import traceback
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from prism import __version__
from prism.model.errors import InputError

if TYPE_CHECKING:
    from prism.desk.files.report.remarks import Remark

ALL_ACCEPTED, SOME_NOT, COULD_NOT_RUN, INTERRUPTED = 0, 1, 2, 130
_MOST_LISTED, _MOST_ALIKE = 10, 3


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
        prog="prism", description="Rebalance many accounts, with an audit trail."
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
        help="include tax lots and orders (default: only in a small folder)",
    )

    codes = "Exit code: 0 all accounts read, 1 some not, 2 could not run."
    add = command(
        "inspect", _inspect, "show what is read from a folder, with no solve", codes, "DIR"
    )
    add("--json", action="store_true", help="a list with one object for each account")

    codes = "Exit code: 0 all accounts accepted, 1 some not, 2 could not run."
    add = command("rebalance", _rebalance, "solve every account in a folder", codes, "DIR")
    add("--out", required=True, metavar="RUN", help="a new or empty folder for the results")
    add("--window", metavar="TIME", help="time for the whole run, such as 90s, 25m or 1h30m")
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

    accounts = read_accounts(arguments.folder)
    inspections = [accounts.inspect(name) for name in accounts.names]
    if arguments.json:
        print(json.dumps([as_json(each) for each in inspections], indent=2))
        for note in accounts.notes:
            _say(f"note: {note}", file=sys.stderr)
    else:
        for line in as_text(accounts, inspections):
            _say(line)
    return SOME_NOT if any(each.error for each in inspections) else ALL_ACCEPTED


def _rebalance(arguments: argparse.Namespace) -> int:
    from prism.desk.batch.link_arguments import Terms, links_of
    from prism.desk.batch.options import read_options
    from prism.desk.batch.rebalance import Origin, run_accounts
    from prism.desk.batch.solved_alone import doubts_when_alone
    from prism.desk.files.accounts.reader import read_accounts
    from prism.desk.files.report.page import render_report

    names = "out", "window", "workers", "resume", "scheduler", "device", "progress"
    options = read_options(*(getattr(arguments, name) for name in names))
    began = perf_counter()
    accounts = read_accounts(arguments.folder)
    as_of, currency = accounts.settings.as_of, accounts.settings.currency
    households = {each.name: each.accounts for each in accounts.groups}
    origin = Origin(
        files=accounts.digests,
        notes=tuple(accounts.notes),
        doubts=tuple(accounts.doubts),
        seconds=perf_counter() - began,
        report=partial(render_report, as_of=as_of, currency=currency, households=households),
        review=partial(doubts_when_alone, accounts),
        as_of=as_of,
        currency=currency,
    )
    builders = [(name, partial(accounts.account, name)) for name in accounts.names]
    run = run_accounts(builders, options, origin, links_of(accounts), Terms(None, None))
    _describe_run(run.summary, list(run.records.values()))
    _say(f"Report: {Path(arguments.out) / 'report.html'}")
    _say(f"Seal: {run.seal}")
    return ALL_ACCEPTED if run.summary["completed"] == len(run.records) else SOME_NOT


def _describe_run(summary: dict[str, Any], records: list[dict[str, Any]]) -> None:
    from prism.desk.files.report.attention import Concern, find_concerns, plain_notes, verdict
    from prism.desk.files.report.joint import joint_lines

    concerns = find_concerns(summary, records)

    def found(concern: Concern, label: str = "") -> list["Remark"]:
        return [each._replace(text=label + each.text) for each in concerns.get(concern, ())]

    _list_remarks([*found(Concern.WASH), *found(Concern.DOUBT)], "CHECK: ")
    _list_remarks(plain_notes([summary]), "note: ")
    _list_faults(found(Concern.REFUSED))
    _list_faults(broken := found(Concern.BREACH, "BREACH: "))
    _list_remarks(found(Concern.SOFT, "soft rule: "))
    _say(f"{_tally(summary['statuses'])} in {summary['wall_seconds']:.2f} s")
    if summary["completed"]:
        p50, p99 = 1e3 * summary["p50_seconds"], 1e3 * summary["p99_seconds"]
        _say(f"Per account: p50 {p50:.1f} ms, p99 {p99:.1f} ms")
    _say(f"Missed: {summary['missed_rate']:.1%}. Audit coverage: {summary['audit_coverage']:.1%}")
    for line in joint_lines(summary.get("joint")):
        _say(line)
    if broken:
        _say(f"The orders of {_counted(len(broken))} break a rule; see breaches.csv")
    if concerns:
        _say(verdict(concerns))
    if noted := sum(bool(record["notes"]) for record in records):
        _say(f"The report has notes on {_counted(noted)}")


def _roll(arguments: argparse.Namespace) -> int:
    from prism.desk.files.report.remarks import Remark
    from prism.desk.ledger.roll import roll

    rolled = roll(
        arguments.folder, arguments.source, arguments.next, arguments.as_of, arguments.fills
    )
    _list_remarks(map(Remark, rolled.doubts), "CHECK: ")
    _list_remarks(map(Remark, rolled.notes), "note: ")
    _list_faults([Remark(f"NOT ROLLED: {why}", (name,)) for name, why in rolled.unread.items()])
    counts = {
        "traded": rolled.traded,
        "unchanged": rolled.unchanged,
        "closed": rolled.closed,
        "not rolled": rolled.unread,
    }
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

    warm_up("auto", wide=True)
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


def _list_remarks(remarks: Iterable["Remark"], label: str = "", alike: int = _MOST_ALIKE) -> None:
    """More than `alike` remarks of one kind are shown as the first and a count."""
    from prism.desk.files.report.remarks import as_lines

    groups = list(as_lines(remarks, label, alike))
    for lines in groups[:_MOST_LISTED]:
        for line in lines:
            _say(f"  {line}")
    if len(groups) > _MOST_LISTED:
        _say(f"  and {len(groups) - _MOST_LISTED:,} more, each unlike those above")


def _list_faults(faults: list["Remark"]) -> None:
    """Each of these accounts needs its own remedy, so they are grouped only when they are many."""
    _list_remarks(faults, alike=_MOST_LISTED if len(faults) <= _MOST_LISTED else _MOST_ALIKE)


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
