"""One row for many solves."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from prism.evidence.harness.rows import COMPLETED, RESIDUALS, Row


def tally(outcomes: Sequence[Row], accounts: int) -> Row:
    """Counts, quantiles, sums and worst residuals. An account with no outcome has timed out."""
    done = [outcome for outcome in outcomes if outcome["status"] in COMPLETED]
    others = Counter(
        outcome["status"] for outcome in outcomes if outcome["status"] not in COMPLETED
    )
    others += Counter(timeout=accounts - len(outcomes))
    row: Row = {
        "status": others.most_common(1)[0][0] if others else done[0]["status"],
        "reason": ", ".join(f"{count} {status}" for status, count in others.most_common()),
        "accounts": accounts,
        "completed": len(done),
        "certified": sum(outcome["status"] == "certified" for outcome in done),
    }
    if done:
        times = [outcome["seconds"] for outcome in done]
        p50, p99 = np.percentile(times, [50, 99], method="inverted_cdf").tolist()
        row |= {"p50_seconds": p50, "p99_seconds": p99, "solve_seconds": sum(times)}
    for name in ("objective", "gap"):
        parts = [outcome[name] for outcome in done if outcome.get(name) is not None]
        if len(parts) == accounts:
            row[name] = math.fsum(parts)
    for name in RESIDUALS:
        if values := [outcome[name] for outcome in done if outcome.get(name) is not None]:
            row[name] = max(values)
    return row
