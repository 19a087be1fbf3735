"""The parts of the benchmark, which the E9 notebook and ``nox -s bench`` share."""

from collections.abc import Sequence
from dataclasses import replace

from prism.evidence.experiments.start_up import IMPORT_CVXPY, cold_starts
from prism.evidence.harness import environment
from prism.evidence.harness.worker import PREPARATION
from prism.evidence.instances.families import DENSE_FAMILIES, Recipe
from prism.evidence.instances.regimes import REPORTING_SEEDS
from prism.evidence.study import Study

FAMILIES = ("transition", "tracking_rules", "transition_rules")
_LANES = ("native", "gradient")


def _race(study: Study, case: str, recipes: list[Recipe], ceiling: float | None = None) -> None:
    """On seeds that no tuning saw, and beside the cost of a gradient where there are factors."""
    recipes = [replace(recipe, seed=REPORTING_SEEDS[0] + recipe.seed) for recipe in recipes]
    for recipe in recipes:
        study.race(case, [recipe], ceiling=ceiling)
        if recipe.family not in DENSE_FAMILIES:
            study.compare(case, [recipe], ["gradient"])


def families(study: Study, sizes: Sequence[int]) -> None:
    for family in FAMILIES:
        _race(study, family, study.recipes(family, sizes))


def many_rows(study: Study, sizes: Sequence[int], ceiling: float) -> None:
    recipes = study.recipes("tracking_rules", sizes, k=100, rows=150)
    _race(study, "tracking_k100_m150", recipes, ceiling)


def dense(study: Study, sizes: Sequence[int]) -> None:
    _race(study, "dense", study.recipes("dense", sizes))


def wide(study: Study, sizes: Sequence[int], seeds: int) -> None:
    """PRISM alone. It and the gradient both have every core."""
    recipes, threads = study.recipes("transition", sizes, seeds), environment.cores()
    study.compare("wide", recipes, _LANES, peers=(), threads=threads, ceiling=PREPARATION)


def start_up(study: Study, repeats: int) -> None:
    cold_starts(study, "start_up", study.recipes("transition", [0], 1), repeats, [IMPORT_CVXPY])


def next_day(study: Study, sizes: Sequence[int]) -> None:
    for family in FAMILIES:
        for recipe in study.recipes(family, sizes, day=1):
            study.compare("next_day_cold", [recipe], peers=())
            study.compare("next_day_warm", [recipe], peers=(), warm=True)
