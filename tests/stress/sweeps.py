"""Varies a hard instance, and says where `solve_many` and `solve` disagree, if anywhere."""

import numpy as np

import prism
from prism.checks.optimality import rounding_floor
from tests.stress.kinds import KINDS

_SCALED = ("expected_return", "buy_cost", "sell_cost", "impact", "risk_aversion", "ridge")


def variations(problem, rng, count, as_rows=False):
    """Some of the problem's arguments, each with `count` rows around its own value."""
    varied = {}
    for name in rng.choice([*_SCALED, "holdings", "benchmark", "upper"], rng.integers(1, 4), False):
        value = getattr(problem, name)
        factors = rng.uniform(0.5, 1.5, (count, *np.shape(value)))
        if name == "upper":
            varied[name] = value + 0.1 * factors * np.minimum(np.abs(value), problem.unit)
        else:
            varied[name] = value * (factors if name in _SCALED else 0.95 + 0.05 * factors)
        varied[name][0] = value
    if as_rows:
        return [{name: rows[at] for name, rows in varied.items()} for at in range(count)]
    return varied


def sweep_fault(kind, seed):
    problem = kind(seed).problem()
    varied = variations(problem, np.random.default_rng([seed, 2]), 5)
    for at, found in enumerate(prism.solve_many(problem, **varied)):
        own = problem.replace(**{name: rows[at] for name, rows in varied.items()})
        expected = prism.solve(own)
        report = prism.check(own, found.weights, found.multipliers, direction=found.direction)
        # Where `solve` stops within rounding of a proof, another start can reach one.
        if found.status != expected.status and expected.status != "feasible":
            return f"row {at} is {found.status}, but {expected.status} alone"
        if found.weights is not None and report.status != found.status:
            return f"row {at} is {found.status}, but {report.status} when checked again"
        if found.status in ("certified", "feasible"):
            allowed = found.gap + expected.gap + 1e-8 * sum(map(abs, expected.terms.values()))
            allowed += rounding_floor(own, expected.weight_vector, own.unit)  # it may be all zero
            if not abs(found.objective - expected.objective) <= allowed:
                return f"row {at} has the objective {found.objective!r}, not {expected.objective!r}"
    return None


def run(count, first):
    """Returns how many sweeps disagree."""
    failed = 0
    for seed in range(first, first + count):
        kind = KINDS[seed % len(KINDS)]
        if found := sweep_fault(kind, seed):
            failed += 1
            print(f"a sweep of {kind.__name__} {seed}: {found}")
    print(f"{count - failed} sweeps agree with solve, {failed} do not")
    return failed
