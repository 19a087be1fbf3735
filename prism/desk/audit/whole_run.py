"""What a run states about all of its accounts together: the blocks, and the summary."""

from typing import NamedTuple

from prism.desk.audit.blocks import blocks_of
from prism.desk.audit.chain import Record
from prism.desk.audit.inputs import Unpacker
from prism.desk.audit.joint_summary import joint_summary
from prism.desk.audit.links import Links
from prism.desk.audit.summary import summarise
from prism.desk.files.report.tables import Block


class WholeRun(NamedTuple):
    blocks: list[Block]
    summary: Record


def whole_run(
    records: dict[str, Record],
    totals: Record,
    stored: Unpacker,
    manifest: Record,
    *,
    audited: bool = True,
) -> WholeRun:
    """In the format of the run. `records` are in input order."""
    links, formats = Links.of_run(manifest), manifest["formats"]
    blocks = blocks_of(records, stored, links) if formats["store"] > 2 else []
    joint = joint_summary(records, stored, links, blocks)
    summary = summarise(records, totals, audited=audited, version=formats["audit"], joint=joint)
    return WholeRun(blocks, summary)
