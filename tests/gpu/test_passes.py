"""Each pass against the CPU's, over the ways in which work can be divided among blocks."""

import numpy as np
import pytest

from prism.engine.cpu.threads import ThreadedPasses
from prism.engine.program.pieces import Pieces
from prism.model.frozen import freeze
from tests.gpu.cases import account, exact_program, risk_model


def program_with_pieces(size, factors, bands):
    """Every kind of row. Two assets in three have pieces."""
    problem = account("everything", size, risk=risk_model(size, factors), bands=bands)
    pieced = np.arange(size) % 3 > 0
    ends = np.tile([-0.2 / size, 0.0, 0.1 / size, np.inf], (size, 1))
    offsets = np.tile([-0.02, -0.01, 0.0, 0.01], (size, 1))
    start = np.concatenate([[0], np.cumsum(4 * pieced)])
    pieces = Pieces(freeze(start), *(freeze(part[pieced].ravel()) for part in (ends, offsets)))
    return exact_program(problem)._replace(pieces=pieces)


def play(opened, program):
    """All that the loop would see in two rounds, and the weights that it would be left with."""
    random, seen = np.random.default_rng(0), {}
    count = len(program.rows.factors) + len(program.limits)
    multipliers, step = random.normal(0, 0.02, (2, count)) / np.sqrt(count)
    turnover_at = len(program.rows.factors) + len(program.rows.dense)
    multipliers[turnover_at], step[turnover_at] = 0.002, 0.001
    weights = program.costs.holdings * random.uniform(0.8, 1.0, len(program.costs.holdings))

    def note(name, gross):
        seen[f"{name} gross"], seen[f"{name} proximal_sums"] = gross, passes.proximal_sums()
        seen[f"{name} values"] = passes.values.copy()
        seen[f"{name} hessian"] = np.tril(passes.hessian[:count, :count])

    with opened(program, weights) as passes:
        note("first", passes.recentre(multipliers, 0.3 * len(weights)))
        passes.set_step(step)
        seen["trial"] = passes.trial(2.0)
        note("moved", passes.move(0.7))
        passes.keep()
        note("second", passes.recentre(multipliers + step, 0.4))
    return seen | {"weights": weights}


@pytest.mark.parametrize(
    ("size", "factors", "bands", "side", "limits"),
    [
        pytest.param(5, 0, 1, 3, {}, id="no factors, and idle threads"),
        pytest.param(37, 3, 3, 2, {"_MOST_BLOCKS": 3}, id="more assets than threads"),
        pytest.param(60, 4, 2, 5, {"_MOST_PARTIALS": 1}, id="no room for shares"),
        pytest.param(280, 14, 1, 16, {}, id="full-sized blocks"),
    ],
)
def test_every_pass_matches_the_cpu(gpu, monkeypatch, size, factors, bands, side, limits):
    from prism.engine.gpu import passes

    for name, value in (limits | {"SIDE": side}).items():
        monkeypatch.setattr(passes, name, value)
    compare(program_with_pieces(size, factors, bands))


def test_a_wide_account_on_hardware(gpu):
    if gpu:
        pytest.skip("too wide to simulate")
    compare(program_with_pieces(300_000, 40, 20))


def compare(program):
    from prism.engine.gpu.passes import open_passes

    expected = play(lambda *arguments: ThreadedPasses(*arguments, 2), program)
    for name, found in play(open_passes, program).items():
        largest = np.abs(expected[name]).max()
        assert largest > 0 or name == "second proximal_sums"
        np.testing.assert_allclose(found, expected[name], 0, 1e-11 * largest, err_msg=name)


def test_sums_repeat_bit_for_bit(gpu):
    from prism.engine.gpu.passes import open_passes

    program = program_with_pieces(20 if gpu else 100_000, 2, 1)
    np.testing.assert_equal(play(open_passes, program), play(open_passes, program))


def test_weights_are_untouched_unless_kept(gpu):
    from prism.engine.gpu.passes import open_passes

    program = exact_program(account("plain"))
    weights = program.costs.holdings.copy()
    with open_passes(program, weights) as passes:
        passes.recentre(np.zeros(3), 1.0)
    assert np.array_equal(weights, program.costs.holdings)
