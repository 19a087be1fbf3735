"""Rounds the weights of an unfinished or refused answer to nearby bounds, holdings and zeros."""

import numpy as np

from prism.model.frozen import Array
from prism.model.problem import Problem

# One dollar in an account of a hundred million.
_NEAR = 1e-8


def snap_weights(problem: Problem, weights: Array) -> Array:
    """`weights` within their bounds, and exactly at any bound, holding or zero that is near.

    Interior-point iterates never reach a bound, so trades that should be zero are small instead.
    """
    lower, upper, near = problem.lower, problem.ceiling, _NEAR * problem.unit
    clean, free = weights, np.ones(len(weights), bool)
    for level in (0.0, problem.holdings, lower, upper):
        is_near = np.abs(weights - level) <= near
        clean, free = np.where(is_near, level, clean), free & ~is_near
    clean = np.clip(clean, lower, upper)
    if moved := float((weights - clean).sum()):
        # The traded asset with the most room takes up the difference, so the budget still holds.
        room = np.minimum(upper - clean, clean - lower)
        room = np.minimum(room, np.minimum(np.abs(clean), np.abs(clean - problem.holdings))) * free
        if room.max() > abs(moved) + near:
            clean[room.argmax()] += moved
    return clean
