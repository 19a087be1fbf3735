"""The generated block of the README."""

import textwrap

from prism.evidence.errors import EvidenceError
from prism.evidence.harness.race import ENTRANTS
from prism.evidence.publish import wording as say
from prism.evidence.publish.evidence import SHORT_PROGRAMS, Evidence
from prism.evidence.publish.tables.races import map_table
from prism.evidence.publish.typed import HEADLINE
from prism.evidence.publish.values import values

_OPENING = "{map_sentence} {map_losses}"
_CLOSING = (
    "The peers are {solvers} through their own interfaces, and two short "
    "programs where they apply. PRISM's time includes its certificate. The machine has {machine}.",
    "{queue_sentence} {orders_sentence} These use {data}, resampled for markets wider than the "
    "panel. {verdict_sentence} The [paper](paper/prism.pdf) has the protocol and each claim.",
)


def headline(evidence: Evidence) -> str:
    """The regime map, the queue, the orders and the verdicts, with their machine and data."""
    ran = evidence("e10").attempted().distinct("solver")
    solvers = [name for name in ENTRANTS if name in ran and name not in SHORT_PROGRAMS]
    text = values(evidence) | {"solvers": say.listed(solvers)}
    first, *last = (
        textwrap.fill(part.format_map(text), 100, break_on_hyphens=False)
        for part in (_OPENING, *_CLOSING)
    )
    return "\n\n".join([first, map_table(evidence).markdown(), *last])


def with_headline(readme: str, evidence: Evidence) -> str:
    """`readme` with a fresh block between its two markers."""
    block = headline(evidence)
    updated, found = HEADLINE.subn(lambda match: f"{match[1]}\n{block}\n{match[2]}", readme)
    if not found:
        raise EvidenceError(
            "README.md has no place for the figures; add the lines <!-- headline:start --> "
            "and <!-- headline:end -->"
        )
    return updated
