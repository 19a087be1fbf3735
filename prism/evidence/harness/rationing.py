"""The rules that keep the length of E1 to E8 in bounds."""

from collections import defaultdict

from prism.evidence.harness.calls import PRISM, Trial
from prism.evidence.harness.rows import COMPLETED, Row

FASTEST_SHARE = 8  # allowances, for the comparator that decides the ratio


class Rationing:
    """Decides which comparators are still worth their time in one case and lane."""

    def __init__(self, allowance: float) -> None:
        self._allowance = allowance
        self._given_up: dict[str, tuple[int, str]] = {}
        self._attempts: dict[int, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))

    def note(self, trial: Trial, row: Row) -> None:
        n = trial.recipe.n
        if trial.solver == PRISM:
            return
        if row["status"] in ("timeout", "allocation_failure"):
            what = "reached the ceiling" if row["status"] == "timeout" else "ran out of memory"
            self._given_up[trial.solver] = (n, f"it {what} at N = {n:,}")
        elif row.get("seconds") is not None:
            self._attempts[n][trial.solver].append(row)

    def refusal(self, trial: Trial) -> str:
        """Why this trial is skipped. Empty if it is not."""
        n, solver = trial.recipe.n, trial.solver
        if solver in self._given_up and n >= self._given_up[solver][0]:
            return self._given_up[solver][1]
        spent = sum(row["seconds"] for row in self._attempts[n][solver])
        allowance = self._allowance * (FASTEST_SHARE if solver == self._fastest(n) else 1)
        return "earlier seeds used up its allowance of time" if spent > allowance else ""

    def _fastest(self, n: int) -> str | None:
        means = {
            solver: sum(times) / len(times)
            for solver, rows in self._attempts[n].items()
            if (times := [row["seconds"] for row in rows if row["status"] in COMPLETED])
        }
        return min(means, key=means.__getitem__, default=None)
