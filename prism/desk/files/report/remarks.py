"""Groups the notes that repeat, so that one kind of note cannot bury the others."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from prism.desk.files.report.markup import counted, some

_PARTICULAR = re.compile(
    r"""
      ^([^\s:]+\ ){0,3}[^\s:]+\.[a-z]{3,7}(,[^:]*)?(?=:\ )  # a place: "My lots.csv, row 7"
    | (?<!\w)('[^']*'|"[^"]*")(?!\w)                        # a quoted name
    | (?<!\S)[^\s\d]*\d[^\s,:;]*(,\d[^\s,:;]*)*             # a number or a date
    | (?<!\S)\S+\.[a-z]{3,7}\b                              # a file
    | \b[A-Z]{2,}\b                                         # a ticker
    """,
    re.VERBOSE,
)
_SEVERAL = re.compile(r"#(, #)*( and # more)?")


class Remark(NamedTuple):
    """A note and the accounts that it concerns. With none, it concerns the whole folder."""

    text: str
    accounts: tuple[str, ...] = ()


def grouped(remarks: Iterable[Remark]) -> list[list[Remark]]:
    """Equal texts become one remark, and those that differ only in names and numbers one group.

    Groups and their members keep the order in which they first appear.
    """
    merged: dict[tuple[str, bool], list[str]] = {}
    for text, accounts in remarks:
        merged.setdefault((text, bool(accounts)), []).extend(accounts)
    groups: dict[tuple[str, bool], list[Remark]] = {}
    for (text, owned), names in merged.items():
        remark = Remark(text, tuple(dict.fromkeys(names)))
        groups.setdefault((_pattern(text), owned), []).append(remark)
    return list(groups.values())


def _pattern(text: str) -> str:
    return _SEVERAL.sub("#", _PARTICULAR.sub("#", text))


def accounts_of(remarks: Iterable[Remark]) -> list[str]:
    return list(dict.fromkeys(name for remark in remarks for name in remark.accounts))


def as_line(remark: Remark, most: int = 5) -> str:
    """The text, after the first `most` of its accounts."""
    if not remark.accounts:
        return remark.text
    return f"{some(remark.accounts, most)}: {remark.text}"


def more_like_it(group: list[Remark]) -> str:
    """What stands for a group's remarks after the first."""
    names = accounts_of(group[1:])
    return f"{len(group) - 1:,} more like it" + (
        f", on {counted(len(names), 'account')}" if names else ""
    )


def as_lines(remarks: Iterable[Remark], label: str, repeats: int) -> Iterator[list[str]]:
    """Each group's lines for a terminal. One of up to `repeats` lines is given in full."""
    for group in grouped(remarks):
        each = [single for remark in group for single in _for_each_account(remark)]
        if len(each) <= repeats:
            yield [label + as_line(remark) for remark in each]
        else:
            rest = [f"  and {more_like_it(group)}"] if len(group) > 1 else []
            yield [label + as_line(group[0]), *rest]


def _for_each_account(remark: Remark) -> list[Remark]:
    if not remark.accounts:
        return [remark]
    return [Remark(remark.text, (name,)) for name in remark.accounts]
