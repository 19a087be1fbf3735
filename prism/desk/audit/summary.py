"""The figures for a whole run. They follow from its records and its sealed totals alone."""

import json
import math
from collections import Counter
from typing import Any

from prism.desk.audit.chain import ACCEPTED, FORMATS, MISSED, Record
from prism.desk.files.report.breaches import hard_breaches, soft_breaches

_STAGES = {
    "reading": "read",
    "solving": "solve",
    "checking": "check",
    "ordering": "orders",
    "recording": "record",
}


def summarise(
    records: dict[str, Record],
    totals: Record,
    *,
    audited: bool = True,
    version: int = FORMATS["audit"],
    joint: Record | None = None,
) -> Record:
    """`totals` holds what belongs to no one account: the count, the clock and shared work."""
    accounts = totals["accounts"]
    statuses = Counter(record["status"] for record in records.values())
    times = sorted(r["timings"]["total"] for r in records.values() if r["status"] in ACCEPTED)
    seconds = {
        stage: math.fsum([totals.get(stage, 0.0), *(r["timings"][key] for r in records.values())])
        for stage, key in _STAGES.items()
    }
    summary = {
        "accounts": accounts,
        "completed": len(times),
        "statuses": dict(sorted(statuses.items())),
        "p50_seconds": _percentile(times, 50),
        "p99_seconds": _percentile(times, 99),
        "missed_rate": sum(statuses[status] for status in MISSED) / max(accounts, 1),
        "wall_seconds": totals["wall"],
        "audit_coverage": (len(records) / accounts if accounts else 1.0) if audited else 0.0,
        "window_seconds": totals["window"],
        "workers": totals["workers"],
        "attempts": max((record["attempt"] for record in records.values()), default=1),
        "seconds": seconds,
        "notes": totals["notes"],
    }
    if version == 1:
        return summary
    if joint is not None:
        summary["joint"] = joint
    return summary | {
        "doubts": totals["doubts"],
        "breaches": {
            name: {each.rule: {"size": each.size, "unit": each.unit} for each in found}
            for name, record in records.items()
            if (found := hard_breaches(record))
        },
        "soft_breaches": {
            name: len(found) for name, record in records.items() if (found := soft_breaches(record))
        },
    }


def _percentile(ordered: list[float], percent: int) -> float | None:
    """By nearest rank, so that it is a time some account really took."""
    return ordered[-(-len(ordered) * percent // 100) - 1] if ordered else None


def earlier_wall(records: dict[str, Record]) -> float:
    """The time that interrupted attempts had used at their last record."""
    return math.fsum({r["attempt"]: r["elapsed"] for r in records.values()}.values())


def summary_json(summary: dict[str, Any]) -> bytes:
    return (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
