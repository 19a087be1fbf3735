"""One asset's response against a search over a fine grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prism.engine.program.pieces import Pieces
from prism.engine.program.response import respond, respond_in_pieces, respond_with_impact

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
multipliers, sizes = st.floats(-2, 2), st.floats(0, 1)
assets = st.tuples(multipliers, sizes, st.floats(0.1, 5), st.floats(-1, 1), sizes, sizes)


def state_of(asset):
    price, spread, reciprocal, least, room, impact = asset
    return price + spread, price - spread, reciprocal, least, least + room, impact


def cost(state, trades):
    up, down, reciprocal, _, _, impact = state
    slope = np.where(trades > 0, up, down)
    return slope * trades + trades**2 / (2 * reciprocal) + impact * np.abs(trades) ** 1.5


def assert_best(state, trade, total):
    least, most = state[3:5]
    assert least <= trade <= most
    assert total(np.array(trade)) <= total(np.linspace(least, most, 4001)).min() + 1e-12


@seeded
@given(assets)
def test_no_trade_costs_less(asset):
    state = state_of(asset)
    assert_best(state, respond_with_impact(*state)[0], lambda x: cost(state, x))
    assert_best(state, respond(*state[:5])[0], lambda x: cost((*state[:5], 0.0), x))


@seeded
@given(assets)
def test_the_gain_is_how_fast_the_trade_falls(asset):
    up, down, *rest = state_of(asset)
    (low, before), (_, inverse), (high, after) = (
        respond_with_impact(up + shift, down + shift, *rest) for shift in (-1e-7, 0.0, 1e-7)
    )
    if bool(before) == bool(inverse) == bool(after):
        assert inverse == pytest.approx((low - high) / 2e-7, abs=1e-3)


@seeded
@given(assets, st.lists(sizes, min_size=4, max_size=4), st.integers(0, 3))
def test_a_walk_from_any_piece_ends_at_the_best_trade(asset, rises, opening):
    state, offsets = state_of(asset), np.cumsum(rises) - 1.0
    ends = np.array([-0.4, 0.0, 0.3, np.inf])
    pieces = Pieces(np.array([0, 4]), ends, offsets)
    shifted = (state[0] + offsets[opening], state[1] + offsets[opening], *state[2:])
    trade, _, _ = respond_in_pieces(shifted, pieces, 0, opening)
    spans = list(zip(offsets, [-np.inf, *ends], ends, strict=False))

    def total(x):
        return cost(state, x) + sum(rate * np.clip(x, *span) for rate, *span in spans)

    assert_best(state, trade, total)
