"""What each solver has in hand when a deadline passes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from prism.evidence.harness.calls import PRISM, Trial
from prism.evidence.harness.rows import ACCEPTED, Row
from prism.evidence.harness.timing import measure
from prism.evidence.instances.families import Recipe
from prism.evidence.study import Study


def deadline_grid(study: Study, recipes: Sequence[Recipe], deadlines: Sequence[float]) -> None:
    """Time every solver with no deadline, then judge each against every deadline."""
    for row in study.compare("uncut", recipes):
        if row["solver"] != PRISM:
            for deadline in deadlines:
                study.add(judged(row, deadline) | {"case": "grid", "deadline": deadline})
    for recipe in recipes:
        for device in study.devices:
            ours = Trial(recipe, "native", device=device)
            for trial in (replace(ours, deadline=deadline) for deadline in deadlines):
                study.record("grid", trial, partial(_under_deadline, study, trial))


def judged(row: Row, deadline: float) -> Row:
    """The outcome of a timed call, for someone who needed it by `deadline`."""
    if row["status"] in ACCEPTED and row["seconds"] > deadline:
        return row | {"status": "late", "reason": f"{row['status']}, but after the deadline"}
    if row["status"] == "timeout" and row.get("seconds") is None and row["ceiling"] < deadline:
        return row | {"status": "not_run", "reason": "its ceiling came before this deadline"}
    return row


def _under_deadline(study: Study, trial: Trial) -> Row:
    row = study.call(trial, measure, trial, study.ceiling, study.parameters["repeat_below"])
    return judged(row | {"ceiling": study.ceiling}, trial.deadline or 0.0)
