"""A new process, from its start to its first answer."""

import os
import pickle
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import prism
from prism.evidence.harness.calls import PRISM, Trial, instance
from prism.evidence.harness.process import run_python
from prism.evidence.harness.rows import Row
from prism.evidence.harness.timing import spread
from prism.evidence.harness.worker import PREPARATION, child_environment
from prism.evidence.instances.families import Recipe
from prism.evidence.study import Study

IMPORT_CVXPY = "import cvxpy"
_FIELDS = (
    *("holdings", "benchmark", "expected_return", "risk_aversion"),
    *("buy_cost", "sell_cost", "upper"),
)
_SCRIPTS = {
    IMPORT_CVXPY: "import cvxpy; print('measured')",
    PRISM: """
import pickle, sys, prism
kind, model, fields = pickle.load(open(sys.argv[1], "rb"))
problem = prism.Problem(getattr(prism, kind)(**model), **fields)
solution = prism.solve(problem, device=sys.argv[2])
print(solution.status if solution.device == sys.argv[2] else f"not_run {solution.route}")
""",
}


def cold_starts(
    study: Study, case: str, recipes: Sequence[Recipe], repeats: int, peers: Sequence[str] = ()
) -> None:
    """With the compiled engine, and every library's bytecode, already on disk."""
    with tempfile.TemporaryDirectory() as folder:
        for recipe in recipes:
            for solver, device in study.entrants("cold", peers):
                trial = Trial(recipe, "cold", solver, device, ceiling=PREPARATION)
                work = partial(study.call, trial, _warm_cache, trial, repeats, Path(folder))
                study.record(case, trial, work)


def first_compilation(study: Study, recipe: Recipe) -> None:
    """With an empty cache, as after installation."""
    trial = Trial(recipe, "cold", ceiling=PREPARATION)
    with tempfile.TemporaryDirectory() as folder:
        environment = child_environment(1) | {"NUMBA_CACHE_DIR": folder}
        work = partial(study.call, trial, _starts, trial, 1, Path(folder), environment)
        study.record("compile", trial, work)


def _warm_cache(trial: Trial, repeats: int, folder: Path) -> Row:
    """Each solver's first start is not timed, since it fills the caches."""
    environment = child_environment(trial.threads)
    if environment.pop("PYTHONDONTWRITEBYTECODE", ""):
        environment["PYTHONPYCACHEPREFIX"] = os.fspath(folder)
    started = folder / f"{trial.solver} {trial.device}"
    if not started.exists():
        _starts(trial, 1, folder, environment)
        started.touch()
    return _starts(trial, repeats, folder, environment)


def _starts(trial: Trial, repeats: int, folder: Path, environment: dict[str, str]) -> Row:
    account = folder / "account"
    account.write_bytes(pickle.dumps(_raw_inputs(instance(trial.recipe))))
    arguments = ["-c", _SCRIPTS[trial.solver], os.fspath(account), trial.device]
    runs = [run_python(arguments, environment, PREPARATION) for _ in range(repeats)]
    if code := next((run.code for run in runs if run.code), 0):
        return {"status": "numerical_failure", "reason": f"the process's exit code was {code}"}
    status, _, reason = runs[-1].first_line.partition(" ")
    if status == "not_run":
        return {"status": status, "reason": reason}
    return {"status": status} | spread([run.first_seconds for run in runs])


def _raw_inputs(problem: prism.Problem) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """Plain arrays, for an account without rules."""
    risk: Any = problem.risk
    if isinstance(risk, prism.DenseRisk):
        model = {"covariance": risk.covariance, "assume_psd": True}
    else:
        model = {"loadings": risk.loadings, "specific_variance": risk.specific_variance}
    return type(risk).__name__, model, {name: getattr(problem, name) for name in _FIELDS}
