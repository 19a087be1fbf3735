"""The Hessian, the step and the line search, each against brute force."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prism.engine.cpu.threads import ThreadedPasses
from prism.engine.newton.dual import new_dual
from prism.engine.newton.line_search import search_line
from prism.engine.newton.step import find_step
from prism.engine.program.settings import Settings
from tests.gpu.cases import account, exact_program

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
seeds = st.integers(0, 10_000)
features = st.sampled_from(["plain", "impact", "dense", "sparse", "turnover"])
PROXIMAL = 0.5


def with_multipliers(feature, seed, size):
    """A program, and its dual at random multipliers of which some are zero."""
    program, random = exact_program(account(feature, size, seed)), np.random.default_rng(seed)
    count = len(program.rows.factors) + len(program.limits)
    multipliers = random.normal(0, 0.003, count) * (random.random(count) < 0.7)
    return program, new_dual(program, multipliers, False)


def passes_at(program, multipliers):
    with ThreadedPasses(program, program.costs.holdings.copy(), 2) as passes:
        passes.recentre(multipliers, PROXIMAL)
    return passes


def whole(passes):
    lower = np.tril(passes.hessian[: len(passes.values), : len(passes.values)])
    return lower + np.tril(lower, -1).T


def charge(dual, multipliers):
    """What the limits and the quadratic take from the dual."""
    limit = np.where(multipliers > 0, dual.upper, np.where(multipliers < 0, dual.lower, 0.0))
    return limit @ multipliers + 0.5 * dual.quadratic @ multipliers**2


@seeded
@given(features, seeds)
def test_the_hessian_is_the_slope_of_the_values_before_and_after_a_move(feature, seed):
    program, dual = with_multipliers(feature, seed, 150)
    step = np.abs(np.random.default_rng(seed).normal(0, 1e-4, len(dual.multipliers)))
    passes = passes_at(program, dual.multipliers)
    for length in (0.0, 1.0):
        passes.set_step(step)
        passes.move(length)
        multipliers = dual.multipliers + length * step
        fresh = passes_at(program, multipliers)
        nudged = [
            passes_at(program, multipliers + 1e-9 * unit).values
            for unit in np.eye(len(multipliers))
        ]
        slope = (fresh.values - np.array(nudged)) / 1e-9
        np.testing.assert_allclose(passes.values, fresh.values, atol=1e-13)
        np.testing.assert_allclose(whole(passes), slope, atol=1e-3 * np.abs(slope).max())


@seeded
@given(features, seeds)
def test_no_choice_of_binding_limits_gives_a_better_step(feature, seed):
    program, dual = with_multipliers(feature, seed, 30)
    passes = passes_at(program, dual.multipliers)
    find_step(dual, passes.hessian, passes.values.copy(), 0.01, 0.0, Settings(1.0))
    curvature = whole(passes) + np.diag(0.01 * dual.squares)

    def model(step):
        moved = np.where(np.abs(dual.multipliers + step) < 1e-17, 0.0, dual.multipliers + step)
        return passes.values @ step - 0.5 * step @ curvature @ step - charge(dual, moved)

    best, stiff = -np.inf, curvature + np.diag(dual.quadratic)
    for limits in product(*zip(dual.lower, dual.upper, [np.nan] * len(dual.lower), strict=True)):
        binds = np.isfinite(limits)
        step = np.where(binds, 0.0, -dual.multipliers)
        pull = passes.values - dual.quadratic * dual.multipliers - limits - stiff @ step
        step[binds] = np.linalg.solve(stiff[np.ix_(binds, binds)], pull[binds])
        best = max(best, model(step))
    assert model(dual.step) == pytest.approx(best, rel=1e-8, abs=1e-14)


@seeded
@given(features, seeds, st.sampled_from([1e-3, 0.01, 1.0]))
def test_the_line_search_stops_where_the_dual_stops_rising(feature, seed, damping):
    program, dual = with_multipliers(feature, seed, 30)
    passes = passes_at(program, dual.multipliers)
    find_step(dual, passes.hessian, passes.values.copy(), damping, 0.0, Settings(1.0))
    passes.set_step(dual.step)
    length = search_line(passes, dual, np.inf, np.inf, 0.0)

    def rise(end):
        """The dual's change, by integrating its slope."""
        grid = np.linspace(0, end, 40)
        slopes = [
            passes_at(program, dual.multipliers + at * dual.step).values @ dual.step for at in grid
        ]
        taken = charge(dual, dual.multipliers + end * dual.step) - charge(dual, dual.multipliers)
        return np.trapezoid(slopes, grid) - taken

    reached = rise(length * (1 - 1e-9))
    assert reached > 0.0
    assert reached >= 0.98 * max(rise(share * length) for share in (0.5, 0.999))
    signs_hold = (dual.multipliers * (dual.multipliers + 2 * length * dual.step) >= 0).all()
    assert not signs_hold or reached >= 0.95 * rise(2 * length)
